"""The true coverage of an interval, summed over the possible results of a study."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from casecontrol.data import Counts, Mask
from casecontrol.design.rows import ByScenario, from_rows
from casecontrol.design.sample_space import SampleSpace
from casecontrol.design.scenario import Population, Scenario, as_scenarios, exposure_in
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, View
from casecontrol.display.plots import coverage_plot
from casecontrol.engine import Alternative
from casecontrol.engine.calls import Call
from casecontrol.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_RESULTS = 10**8


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Coverage(ByScenario):
    """The result of `coverage`. Fields are numbers for one scenario, and arrays for a list.

    Attributes:
        truth: The true value, in the scenario, of the measure that the method estimates.
        coverage: The probability that the interval contains `truth`, given that there is an
            interval.
        undefined: The probability that there is no interval.
        left_out: The total probability of the possible results that were left out of the sum. It is
            an upper bound on the error.
        outcomes: The number of possible results in the sum.
        options: The options of the method.
    """

    method: str
    confidence_level: float
    truth: Any
    coverage: Any
    undefined: Any
    left_out: Any
    outcomes: Any
    options: dict[str, Any]

    def __float__(self) -> float:
        return float(self.coverage)

    def _view(self) -> View:
        lines = [
            [
                numbers.number(row["truth"]),
                f"{row['coverage']:.6f}",
                f"{row['undefined']:.2g}",
                f"{row['left_out']:.0e}",
                f"{row['outcomes']:,}",
            ]
            for row in self._rows()
        ]
        header = ["truth", "coverage", "undefined", "left out", "outcomes"]
        method = numbers.with_options(self.method, self.options)
        return View(f"{method}, {numbers.percent(self.confidence_level)}", Grid(header, lines))

    def plot(self) -> "Figure":
        """Plots the coverage against the true value. It needs the `plot` extra."""
        return coverage_plot({self.method: (self.truth, self.coverage)}, self.confidence_level)


def _sample_space(scenario: Scenario) -> SampleSpace:
    paired = scenario.design == "sets"
    if scenario.strata > 1 or (paired and scenario.controls != scenario.cases):
        raise InputError(
            "coverage needs a scenario with a single table or with matched pairs. For other"
            " designs, use simulate"
        )
    space = SampleSpace(scenario.cases, scenario.controls, exposure_in(scenario), paired)
    if space.approximate_size > MOST_RESULTS:
        raise InputError(
            f"this scenario has about {space.approximate_size:.0e} possible results to sum, and the"
            " limit is 10^8. Use simulate"
        )
    return space


def _coverage_row(call: Call, scenario: Scenario) -> dict[str, Any]:
    truth = Population(scenario).truth(call.entry.source.measure)
    if math.isnan(truth):
        raise InputError(
            f"{call.entry.method.name} has no interval for a case-control study, or its"
            " Measure does not define a true value. Use a method such as or.exact"
        )

    def events(studies: Counts) -> list[Mask]:
        low, high = map(call.on(studies).column, ["low", "high"])
        return [(low <= truth) & (truth <= high), np.isnan(low) | np.isnan(high)]

    (covered, undefined), left_out, results = _sample_space(scenario).summed(events)
    covered_if_defined = min(1.0, covered / (1 - undefined)) if undefined < 1 - 1e-9 else math.nan
    return {
        "truth": truth,
        "coverage": float(covered_if_defined),
        "undefined": float(undefined),
        "left_out": left_out,
        "outcomes": results,
    }


def coverage(
    method: str,
    scenario: Scenario | Iterable[Scenario],
    *,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    threads: int | None = None,
    **options: Any,
) -> Coverage:
    """Returns the probability that a method's confidence interval contains the true value.

    It sums over all possible results of the study, except those of negligible probability. A
    scenario must be a single table or matched pairs. For pairs, use `design="sets"` with as many
    controls as cases.

    >>> scenario = Scenario(cases=20, controls=20, control_exposure=0.3, odds_ratio=2)
    >>> coverage("or.exact", scenario).coverage > 0.95
    True
    """
    call = Call.checked(method, confidence_level, alternative, threads, options)
    rows = [_coverage_row(call, planned) for planned in as_scenarios(scenario)]
    many = not isinstance(scenario, Scenario)
    return from_rows(
        Coverage,
        rows,
        many,
        method=method,
        confidence_level=call.settings.confidence_level,
        options=options,
    )
