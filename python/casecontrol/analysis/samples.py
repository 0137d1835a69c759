"""How many people and sets were read, dropped and used."""

from typing import Any, NamedTuple

import numpy as np

from casecontrol.analysis.steps import Step
from casecontrol.data import Doses, Mask, Subjects
from casecontrol.data.sampling import CASE_CONTROL, Sampling
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.tally import Losses, People
from casecontrol.data.subjects.terms import complete_for


class Sizes(NamedTuple):
    # For person-time, the events and the time.
    cases: float
    controls: float
    # This includes the people whose group is unknown.
    people: int
    sets: int

    @classmethod
    def of(cls, people: People, rows: Mask) -> "Sizes":
        cases, controls = (people.among(rows & (people.case == group)) for group in (1, 0))
        amounts: Any = cases, controls
        if people.time is not None:
            amounts = [float(x.sum()) for x in people.events_and_time(rows)]
        in_sets = rows & people.counted() & (people.stratum >= 0)
        return cls(amounts[0], amounts[1], people.among(rows), people.sets_among(in_sets))

    def less(self, other: "Sizes") -> "Sizes":
        differences: Any = [mine - theirs for mine, theirs in zip(self, other, strict=True)]
        return Sizes(*differences)


class Sample(NamedTuple):
    read: Sizes
    # The people with no missing value, and those of them in a set that the method can use.
    complete: Sizes
    used: Sizes
    incomplete_rows: int
    # Says which two groups a set must have; None if the method drops no set.
    compared: Sampling | None
    # The rows with a missing count. Their people cannot be included in the sizes above.
    uncounted_rows: int

    @property
    def notes(self) -> list[str]:
        lost = self.complete.less(self.used)
        losses = Losses(1, self.incomplete_rows, lost.sets, lost.people)
        return losses.notes(self.compared or CASE_CONTROL, kept=False, ungrouped=0)


def sample_of(step: Step, reading: Reading) -> Sample:
    """Counts the people read and used, by the same rules as the method's own terms or tallies."""
    people, method, formula = reading.people, step.method, step.options.get("formula")
    complete = (
        complete_for(reading, formula)
        if formula
        else reading.complete([*reading.exposures, *reading.covariates])
    )
    used, compared = complete, None
    if reading.strata and method.within_strata:
        counts_flags = method.accepts not in (Subjects, Doses) and reading.is_binary
        compared = reading.sampling if counts_flags else CASE_CONTROL
        group = reading.exposures[0].flags() if compared.follows_up else None
        used = people.in_sets_with_both(complete & people.counted(), group)
    incomplete = reading.snapshot.count_rows(~complete)
    read = Sizes.of(people, np.ones(len(complete), bool))
    known = Sizes.of(people, complete) if incomplete else read
    in_use = known if np.array_equal(used, complete) else Sizes.of(people, used)
    weights = people.weights()
    uncounted = 0 if weights is None else reading.snapshot.count_rows(np.isnan(weights))
    return Sample(read, known, in_use, incomplete, compared, uncounted)
