"""How many people and sets were read, dropped and used."""

import numpy as np

from casecontrol.data import Mask
from casecontrol.data.reading import Reading
from casecontrol.data.terms import complete_for
from casecontrol.display import numbers
from casecontrol.display.grid import Grid
from casecontrol.report.run import Run, method_behind


def stages(run: Run, reading: Reading) -> dict[str, Mask]:
    """The rows that are left after each step of the leading analysis, by what that step drops."""
    people, formula = reading.people, run.runner.options.get("formula")
    complete = reading.complete([*reading.exposures, *reading.covariates])
    if formula:
        complete = complete_for(reading, formula)
    found = {"Read": np.ones(len(complete), bool), "Dropped for a missing value": complete}
    method = method_behind(run.leading)
    if reading.strata and method.within_strata:
        by_exposure = run.cohort and method.accepts.__name__.startswith("Cohort")
        group = reading.exposures[0].flags() if by_exposure else people.case
        rows, has = complete & people.counted(), np.zeros((2, people.stratum.max() + 2), bool)
        has[group[rows], people.stratum[rows]] = True
        lacking = "exposed or no unexposed" if by_exposure else "case or no control"
        found[f"Dropped with a set that has no {lacking}"] = (
            rows & (has[0] & has[1])[people.stratum]
        )
    return found


def sizes(reading: Reading, rows: Mask) -> list[float]:
    """The cases, the controls, all people, and the sets."""
    people = reading.people
    weights = people.weights()
    each = rows * (1.0 if weights is None else np.nan_to_num(weights))
    in_sets = (each > 0) & (people.stratum >= 0)
    repeats = np.zeros(people.stratum.max() + 2)
    repeats[people.stratum[in_sets]] = 1 if people.repeats is None else people.repeats[in_sets]
    return [float(x.sum()) for x in (each[people.case == 1], each[people.case == 0], each, repeats)]


def flow_grid(run: Run, reading: Reading) -> Grid:
    left = {name: np.array(sizes(reading, rows)) for name, rows in stages(run, reading).items()}
    names, counts = list(left), list(left.values())
    steps = [
        (name, before - after)
        for name, before, after in zip(names[1:], counts, counts[1:], strict=False)
    ]
    lines = [("Read", counts[0]), *steps, ("Analysed", counts[-1])]
    header = ["Ill", "Not ill"] if run.cohort else ["Cases", "Controls"]
    header += ["All", "Sets or strata"] if reading.strata else ["All"]
    return Grid(
        ["", *header], [[name, *map(numbers.count, row[: len(header)])] for name, row in lines]
    )
