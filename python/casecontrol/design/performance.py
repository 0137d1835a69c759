"""`Simulation`, which `simulate` returns, and the `Performance` of each method in it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from casecontrol.design.rows import ByScenario, Tabular, rows_of
from casecontrol.design.scenario import Scenario, scenario_row
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, View
from casecontrol.display.plots import coverage_plot, histograms
from casecontrol.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _quotient(amount: float, count: float) -> float:
    return amount / count if count > 0 else math.nan


def performance_row(sums: Mapping[str, float], truth: float, replicates: int) -> dict[str, Any]:
    """Returns a method's performance, from the sums that the core accumulates."""
    n = sums["finite"]
    bias, second, third, fourth = (
        _quotient(sums[name], n) for name in ("errors", "errors2", "errors3", "errors4")
    )
    variance = max(second - bias**2, 0.0)
    sd = math.sqrt(_quotient(variance * n, n - 1))
    # This turns the fourth moment about the true value into the moment about the mean.
    fourth -= bias * (4 * third - bias * (6 * second - 3 * bias**2))
    coverage = _quotient(sums["covered"], sums["intervals"])
    rejection = _quotient(sums["rejected"], sums["tested"])
    length = _quotient(sums["lengths"], sums["bounded"])
    length_variance = max(_quotient(sums["lengths2"], sums["bounded"]) - length**2, 0.0)
    return {
        "truth": truth,
        "mean": truth + bias,
        "bias": bias,
        "sd": sd,
        "coverage": coverage,
        "mean_length": length,
        "rejection_rate": rejection,
        "undefined": replicates - int(sums["tested" if math.isnan(truth) else "intervals"]),
        "unbounded": int(sums["intervals"] - sums["bounded"]),
        "not_finite": 0 if math.isnan(truth) else replicates - int(n),
        "mean_se": _quotient(sd, math.sqrt(n)),
        "bias_se": _quotient(sd, math.sqrt(n)),
        "sd_se": _quotient(math.sqrt(_quotient(max(fourth - variance**2, 0.0), n)), 2 * sd),
        "coverage_se": math.sqrt(_quotient(coverage * (1 - coverage), sums["intervals"])),
        "mean_length_se": math.sqrt(_quotient(length_variance, sums["bounded"] - 1)),
        "rejection_rate_se": math.sqrt(_quotient(rejection * (1 - rejection), sums["tested"])),
    }


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Performance(ByScenario):
    """How well one method performed in a simulation.

    Fields are numbers for one scenario, and arrays for a list. A field whose name ends in `_se` is
    the Monte Carlo standard error of the field with the rest of that name.

    Attributes:
        truth: The true value, in the scenario, of the measure that the method estimates.
        mean: The mean of the finite estimates.
        bias: `mean` minus `truth`.
        sd: The standard deviation of the finite estimates.
        coverage: The proportion of intervals that contain `truth`, among replicates that have one.
        mean_length: The mean length of the finite intervals.
        rejection_rate: The proportion of p-values that are at most 1 − confidence level, among
            replicates that have one. For a method without p-values, it is the proportion of
            intervals that exclude the null value.
        undefined: The number of replicates with no interval or, for a test, no p-value.
        unbounded: The number of replicates with an interval of infinite length.
        not_finite: The number of replicates with an estimate that is infinite or NaN.
        options: The options of the method.
        estimates: Every estimate, if they were kept.
    """

    method: str
    truth: Any
    mean: Any
    bias: Any
    sd: Any
    coverage: Any
    mean_length: Any
    rejection_rate: Any
    undefined: Any
    unbounded: Any
    not_finite: Any
    mean_se: Any
    bias_se: Any
    sd_se: Any
    coverage_se: Any
    mean_length_se: Any
    rejection_rate_se: Any
    options: dict[str, Any]
    estimates: Any = field(repr=False)

    def _view(self) -> View:
        rows = self._rows()
        return View(
            numbers.with_options(self.method, self.options),
            _grid("scenario", [str(i + 1) for i in range(len(rows))], rows),
            _left_out_notes(rows),
        )


def _grid(title: str, names: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> Grid:
    def percentage(value: float) -> str:
        return numbers.MISSING if math.isnan(value) else f"{value:.1%}"

    lines = [
        [
            name,
            *(numbers.number(row[figure], 3) for figure in ("truth", "mean", "sd")),
            percentage(row["coverage"]),
            numbers.number(row["mean_length"], 3),
            percentage(row["rejection_rate"]),
            numbers.count(row["undefined"]),
        ]
        for name, row in zip(names, rows, strict=True)
    ]
    return Grid([title, "truth", "mean", "sd", "covers", "length", "rejects", "undef."], lines)


def _left_out_notes(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    notes = []
    for method in dict.fromkeys(row["method"] for row in rows):
        estimates, intervals = (
            sum(row[name] for row in rows if row["method"] == method)
            for name in ("not_finite", "unbounded")
        )
        omissions = []
        if estimates:
            not_finite = numbers.counted(estimates, "infinite or undefined estimate")
            omissions.append(f"the mean and sd leave out {not_finite}")
        if intervals:
            unbounded = numbers.counted(intervals, "unbounded interval")
            omissions.append(f"the length leaves out {unbounded}")
        if omissions:
            notes.append(f"{method}: {', and '.join(omissions)}.")
    return notes


def _describe(scenario: Mapping[str, Any]) -> str:
    """Returns a scenario's label, such as "100:100 50:20% 10m"."""
    design = (
        "sets" if scenario["design"] == "sets" else f"{scenario['strata']}{scenario['design'][0]}"
    )
    exposed = (f"{100 * scenario[name]:.3g}" for name in ("case_exposure", "control_exposure"))
    return f"{scenario['cases']}:{scenario['controls']} {':'.join(exposed)}% {design}"


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Tabular, Mapping[str, Performance]):
    """The result of `simulate`: a mapping from each method's name to its `Performance`.

    Attributes:
        scenarios: The scenarios that were simulated.
        replicates: The number of simulated studies per scenario.
        seed: The seed that repeats this run.
        confidence_level: The confidence level of the intervals.
    """

    _by_method: dict[str, Performance]
    scenarios: list[Scenario]
    replicates: int
    seed: int
    confidence_level: float

    def __getitem__(self, method: str) -> Performance:
        return self._by_method[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_method)

    def __len__(self) -> int:
        return len(self._by_method)

    def _rows(self) -> list[dict[str, Any]]:
        run = {
            "replicates": self.replicates,
            "seed": self.seed,
            "confidence_level": self.confidence_level,
        }
        by_scenario = zip(self.scenarios, *map(rows_of, self.values()), strict=True)
        return [
            scenario_row(scenario) | run | row for scenario, *rows in by_scenario for row in rows
        ]

    def _view(self) -> View:
        rows = self._rows()
        grid = _grid("method", [row["method"] for row in rows], rows)
        lines: list[Sequence[str]] = []
        for index, line in enumerate(grid.rows):
            if index % len(self) == 0:
                lines.append([_describe(rows[index]), *[""] * (len(line) - 1)])
            lines.append([f"  {line[0]}", *line[1:]])
        error = math.sqrt(self.confidence_level * (1 - self.confidence_level) / self.replicates)
        key = (
            "A scenario's label gives cases:controls, the percentage exposed in each group, and"
            " the number of strata, with m for a matched design or s for a stratified design."
        )
        if not all(math.isnan(row["coverage"]) for row in rows):
            key += (
                " Coverage is calculated from the replicates that have an interval, and has a Monte"
                f" Carlo error of about {100 * error:.2g}%."
            )
        options = [
            f"{name}: {numbers.options_text(performance.options)}."
            for name, performance in self.items()
            if performance.options
        ]
        caption = (
            f"{numbers.counted(self.replicates, 'replicate')}, seed {self.seed},"
            f" {numbers.percent(self.confidence_level)} intervals"
        )
        return View(caption, Grid(grid.header, lines), [*options, key, *_left_out_notes(rows)])

    def plot(self, kind: Literal["estimates", "coverage"] | None = None) -> "Figure":
        """Plots the distribution of the estimates, or the coverage against the true value.

        The default is the distribution if there is one scenario and its estimates were kept, and
        the coverage otherwise. It needs the `plot` extra.
        """
        if kind not in (None, "estimates", "coverage"):
            raise InputError(f"kind must be 'estimates' or 'coverage', not {kind!r}")
        results = [result for result in self.values() if not np.isnan(result.truth).all()]
        if not results:
            raise InputError("plot needs a method that gives an interval, such as or.exact")
        kept = len(self.scenarios) == 1 and all(result.estimates is not None for result in results)
        if kind == "estimates" and not kept:
            raise InputError(
                "to plot the estimates, simulate one scenario with keep_estimates=True"
            )
        if kept and kind != "coverage":
            return histograms(
                {
                    result.method: (np.ravel(result.estimates), np.ravel(result.truth)[0])
                    for result in results
                }
            )
        coverages = {result.method: (result.truth, result.coverage) for result in results}
        return coverage_plot(coverages, self.confidence_level)
