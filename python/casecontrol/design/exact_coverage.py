"""The true coverage of an interval, summed over the outcomes of a study."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from casecontrol.data import Counts, Floats, MatchedPairs, Table
from casecontrol.data.counts import Held, holding
from casecontrol.design.rows import ByScenario, from_rows
from casecontrol.design.scenario import Population, Scenario, as_scenarios, exposure_in
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, View
from casecontrol.display.plots import coverage_plot
from casecontrol.engine import Alternative, Result
from casecontrol.engine.calls import BLOCK_TABLES, Call
from casecontrol.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Outcomes less likely than this are left out, and their probability is reported.
NEGLIGIBLE = 1e-16
MOST_OUTCOMES = 10**8
# About how many σ from its mean an outcome is negligible.
_RADIUS = 7.5


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Coverage(ByScenario):
    """What `coverage` found: numbers for one scenario, arrays for a list.

    Attributes:
        truth: The scenario's value of the method's measure.
        coverage: The chance that the interval holds it, given that there is an interval.
        undefined: The chance that there is none.
        left_out: The chance of the outcomes that were not summed, which bounds the error.
        outcomes: How many were summed.
        options: The method's own.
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
        """Coverage against the truth. It needs the `plot` extra."""
        return coverage_plot({self.method: (self.truth, self.coverage)}, self.confidence_level)


def _binomial(trials: float, p: float) -> tuple[Floats, Floats]:
    """Outcomes and their probabilities, out to where Bernstein's bound on the rest is 1e-21."""
    if p in (0, 1):
        return np.array([trials * p]), np.ones(1)
    reach = 10 * math.sqrt(trials * p * (1 - p)) + 34
    outcomes = np.arange(
        max(0, math.floor(trials * p - reach)), min(trials, trials * p + reach) + 1.0
    )
    logs = np.cumsum(np.log(p * (trials - outcomes[:-1]) / ((1 - p) * outcomes[1:])))
    weights = np.exp(np.append(0, logs) - logs.max(initial=0))
    return outcomes, weights / weights.sum()


def _grid(
    first: tuple[float, float], second: tuple[float, float], scale: float = 1.0
) -> Iterator[tuple[Floats, ...]]:
    """Blocks of the joint outcomes of two binomials, with `scale` times their probabilities."""
    (x, p), (y, q) = _binomial(*first), _binomial(*second)
    step = max(1, BLOCK_TABLES // len(y))
    for start in range(0, len(x), step):
        rows = slice(start, start + step)
        yield (
            np.repeat(x[rows], len(y)),
            np.tile(y, len(x[rows])),
            np.outer(scale * p[rows], q).ravel(),
        )


def _outcomes(scenario: Scenario) -> Iterator[tuple[Counts, Floats]]:
    cases, controls, exposure = scenario.cases, scenario.controls, exposure_in(scenario)
    if scenario.design == "sets" and controls == cases:
        case_only, both, neither, control_only = exposure.kinds_of_set(1)
        discordant = case_only + control_only
        variances = [
            cases * discordant * (1 - discordant),
            cases * case_only * control_only / discordant,
        ]
        _refuse_many([*variances, cases * both * neither / (both + neither)])
        for n, scale in zip(*_binomial(cases, discordant), strict=True):
            for r, t, chance in _grid(
                (n, case_only / discordant), (cases - n, both / (both + neither)), scale
            ):
                yield holding(MatchedPairs, Held((t, r, n - r, cases - n - t))), chance
    elif scenario.design != "sets" and scenario.strata == 1:
        groups = (cases, exposure.cases), (controls, exposure.controls)
        _refuse_many([n * p * (1 - p) for n, p in groups])
        for a, c, chance in _grid(*groups):
            yield holding(Table, Held((a, cases - a, c, controls - c))), chance
    else:
        raise InputError(
            "coverage sums over one table or over pairs. For other designs, use simulate"
        )


def _refuse_many(variances: list[float]) -> None:
    outcomes = math.prod(2 * _RADIUS * math.sqrt(variance) + 1 for variance in variances)
    if outcomes > MOST_OUTCOMES:
        raise InputError(
            f"this scenario has some {outcomes:.0e} likely outcomes, and the limit is 10^8. Use"
            " simulate"
        )


def _sum(call: Call, scenario: Scenario) -> dict[str, Any]:
    truth = Population(scenario).truth(call.entry.method.measure)
    if math.isnan(truth):
        raise InputError(f"{call.entry.method.name} has no interval for a case-control study")
    covered = undefined = left_out = 0.0
    outcomes = 0
    for studies, chance in _outcomes(scenario):
        likely = chance >= NEGLIGIBLE
        left_out += chance[~likely].sum()
        if likely.any():
            result, chance = Result(call.on(studies[likely])), chance[likely]
            covered += chance[(result.low <= truth) & (truth <= result.high)].sum()
            undefined += chance[np.isnan(result.low) | np.isnan(result.high)].sum()
            outcomes += len(chance)
    share = min(1.0, covered / (1 - undefined)) if undefined < 1 - 1e-9 else math.nan
    return {
        "truth": truth,
        "coverage": float(share),
        "undefined": float(undefined),
        "left_out": float(left_out) + 1e-20,
        "outcomes": outcomes,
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
    """The chance that a method's interval holds the truth, summed over all outcomes that matter.

    A scenario must be one table, or pairs: `design="sets"` with as many controls as cases.

    >>> scenario = Scenario(cases=20, controls=20, control_exposure=0.3, odds_ratio=2)
    >>> coverage("or.exact", scenario).coverage > 0.95
    True
    """
    call = Call.checked(method, confidence_level, alternative, threads, options)
    rows = [_sum(call, one) for one in as_scenarios(scenario)]
    many = not isinstance(scenario, Scenario)
    return from_rows(
        Coverage,
        rows,
        many,
        method=method,
        confidence_level=call.settings.confidence_level,
        options=options,
    )
