"""What `power` returns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from casecontrol.design.rows import (
    ByScenario,
    assumptions,
    enrolment_sentence,
    study_named,
    varying,
    with_groups,
)
from casecontrol.design.tested_study import TestedStudy
from casecontrol.design.textbook import SOURCES
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, View
from casecontrol.display.plots import power_curves
from casecontrol.engine import Alternative
from casecontrol.engine.registry import REGISTRY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_POINTS, _MOST_CURVES, _MOST_STRATA_LISTED = 30, 8, 8


def _chance(value: float) -> str:
    if value > 0.9995:
        return "over 99.9%"
    return f"{value:.1%}" if value >= 0.001 or value == 0 else f"{100 * value:.2g}%"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Power(ByScenario):
    """The sample size, odds ratio and power of a planned study.

    Fields are numbers for one scenario, and arrays for a grid of scenarios.

    Attributes:
        cases: The number of cases who must give data.
        controls: The number of controls who must give data.
        odds_ratio: The true odds ratio. If it was solved for, it is above 1, unless only a value
            below 1 reaches the power.
        odds_ratio_below: If the odds ratio was solved for, the value below 1 that has the same
            power.
        power: The power, as computed by `algorithm`.
        true_power: The power of the method itself. It differs from `power` only for
            `algorithm="normal"`.
        size: The type I error rate: the probability that the method rejects when there is no
            effect.
        power_se: The Monte Carlo standard error of `true_power`, or 0 if it was not simulated.
        size_se: The Monte Carlo standard error of `size`, or 0 if it was not simulated.
        left_out: The total probability of the possible results that were left out of the sum. It is
            an upper bound on the error.
        target_power: The power that was asked for.
        control_exposure: The probability that a control is exposed. With strata, this and
            `case_exposure` are means over the strata.
        enrol_cases: The cases to enrol, allowing for `dropout`.
        enrol_controls: The controls to enrol, allowing for `dropout`.
        notes: Remarks on the result. For a grid, it is a list with the notes of each scenario.
        options: The options of the method.
    """

    method: str
    design: str
    alternative: Alternative
    algorithm: str
    confidence_level: Any
    odds_ratio: Any
    odds_ratio_below: Any
    case_exposure: Any
    control_exposure: Any
    correlation: Any
    shares: tuple[float, ...]
    stratum_exposures: tuple[float, ...]
    target_power: Any
    cases: Any
    controls: Any
    power: Any
    true_power: Any
    size: Any
    power_se: Any
    size_se: Any
    left_out: Any
    dropout: Any
    enrol_cases: Any
    enrol_controls: Any
    dropout_cases: Any
    dropout_controls: Any
    notes: Any
    options: dict[str, Any]

    def _columns(self) -> dict[str, list[Any]]:
        columns = super()._columns()
        for name in ("shares", "stratum_exposures"):
            columns[name] = [" ".join(f"{x:g}" for x in values) for values in columns[name]]
        return columns

    def summary(self) -> str:
        """Returns one paragraph per scenario, for a study protocol."""
        return "\n\n".join(map(self._paragraph, self._rows()))

    def _paragraph(self, row: dict[str, Any]) -> str:
        design = study_named(self.design, row, len(self.shares))
        side = "two-sided" if self.alternative == "two-sided" else "one-sided"
        level = f"{100 * (1 - row['confidence_level']):.6g}%"
        source = REGISTRY.find(self.method).method.reference
        own = REGISTRY.find(self.method).method.options
        options = {name: value for name, value in self.options.items() if name in own}
        method = f"{numbers.with_options(self.method, options)} ({source})"
        null = f" of an odds ratio of {options['null']:g}," if options.get("null", 1) != 1 else ""
        effect = f"{row['odds_ratio']:.4g}"
        if row["odds_ratio_below"] < row["odds_ratio"]:
            effect += f" (or of {row['odds_ratio_below']:.4g})"
        text = (
            f"{with_groups(row)}, {design} has"
            f" {_chance(row['power'])} power to detect an odds ratio of {effect}, by a {side}"
            f" test{null} at the {level} level. This assumes {assumptions(self.design, row)}."
        )
        if len(self.shares) > _MOST_STRATA_LISTED:
            least, most = min(self.stratum_exposures), max(self.stratum_exposures)
            text += (
                f" In a stratum, {100 * least:.3g}% to {100 * most:.3g}% of controls are exposed."
            )
        elif self.shares:
            each = zip(self.shares, self.stratum_exposures, strict=True)
            strata = "; ".join(
                f"{100 * share:.3g}% of the subjects, with {100 * p:.3g}% of controls exposed"
                for share, p in each
            )
            text += f" The strata hold {strata}."
        if self.algorithm == "normal":
            corrected = ", corrected for continuity" if self.options.get("continuity") else ""
            text += (
                f" That is by the normal formula of {SOURCES[self.design]}{corrected}. The method"
                f" {method} has a true power of {_chance(row['true_power'])} there, and a true"
                f" size of {_chance(row['size'])}."
            )
        else:
            text += f" That is the true power of the method {method},"
            text += f" whose true size is {_chance(row['size'])}."
        return " ".join([text + enrolment_sentence(self.design, row), *row["notes"]])

    def _view(self) -> View:
        rows = self._rows()
        shown = {"odds_ratio": "OR"}
        if any(row["odds_ratio_below"] < row["odds_ratio"] for row in rows):
            shown["odds_ratio_below"] = "OR below 1"
        optional = {"confidence_level": "level", "correlation": "corr.", "dropout": "dropout"}
        shown |= {"control_exposure": "exposure"} | {
            name: optional[name] for name in varying(rows, *optional)
        }
        chances = {"power": "power"} | (
            {"true_power": "true"} if self.algorithm == "normal" else {}
        )
        chances["size"], enrolling = "size", any(row["dropout"] for row in rows)

        def line(row: dict[str, Any]) -> list[str]:
            cells = [
                numbers.MISSING if math.isnan(row[name]) else f"{row[name]:.4g}" for name in shown
            ]
            cells += [numbers.count(row[name]) for name in ("cases", "controls")]
            cells += [f"{row[name]:.4f}" for name in chances]
            if enrolling:
                cells.append(f"{row['enrol_cases']:,} + {row['enrol_controls']:,}")
            return cells

        header = [*shown.values(), "cases", "controls", *chances.values()]
        header += ["enrol"] if enrolling else []
        level = f"{100 * (1 - rows[0]['confidence_level']):.6g}%"
        side = self.alternative if "confidence_level" in shown else f"{level} {self.alternative}"
        how = f", by the formula of {SOURCES[self.design]}" if self.algorithm == "normal" else ""
        caption = f"{numbers.with_options(self.method, self.options)}, {side}, {self.design}{how}"
        notes = dict.fromkeys(note for row in rows for note in row["notes"])
        return View(caption, Grid(header, [*map(line, rows)]), list(notes))

    def _curve(
        self, row: dict[str, Any], most: int, fixed: str | None
    ) -> list[tuple[float, float]]:
        given = row | {"case_exposure": None, "cases": None, "controls": None}
        given["ratio"] = row["controls"] / row["cases"]
        given["control_exposure"] = self.stratum_exposures or row["control_exposure"]
        given |= {fixed: row[fixed]} if fixed else {}
        shared = self.method, self.design, self.alternative, self.algorithm, self.options
        study = TestedStudy(*shared, given, self.shares or (1.0,))
        sizes = {
            *np.linspace(most / _CURVE_POINTS, most, _CURVE_POINTS).clip(1).astype(int).tolist()
        }
        sizes.add(row[study.groups.free])
        return [(n, study.power(*study.groups.at(n), study.exposures(), 1e-4).value) for n in sizes]

    def plot(self) -> "Figure":
        """Plots power against sample size, with one curve per assumption.

        The planned studies are marked. With many odds ratios, it plots power against the odds
        ratio. It needs the `plot` extra.
        """
        rows = [row | {"ratio": round(row["controls"] / row["cases"], 1)} for row in self._rows()]
        moving = varying(rows, "cases", "controls")
        size = "controls" if moving == ["controls"] else "cases"
        fixed = {"cases": "controls", "controls": "cases"}[size] if len(moving) == 1 else None
        assumed = ["odds_ratio", "control_exposure", "confidence_level", "correlation"]
        assumed = varying(rows, *assumed, *([] if fixed else ["ratio"]))

        def name(row: dict[str, Any], names: list[str]) -> str:
            return ", ".join(f"{one.replace('_', ' ')} {row[one]:.4g}" for one in names)

        lines: dict[str, list[tuple[float, float]]] = {}
        if len({name(row, assumed) for row in rows}) > _MOST_CURVES:
            others = [one for one in [*assumed, *moving[:1]] if one != "odds_ratio"]
            for row in rows:
                lines.setdefault(name(row, others), []).append((row["odds_ratio"], row["power"]))
            return power_curves(lines, [], "Odds ratio", self.method, [])
        most = round(1.5 * max(row[size] for row in rows))
        for row in rows:
            if name(row, assumed) not in lines:
                lines[name(row, assumed)] = self._curve(row, most, fixed)
        marks = [(row[size], row["power"]) for row in rows]
        return power_curves(
            lines, marks, size.capitalize(), self.method, [row["target_power"] for row in rows]
        )
