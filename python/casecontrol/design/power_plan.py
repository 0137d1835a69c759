"""`Power`, which `power` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from casecontrol.design.plan_text import (
    assumptions,
    enrolment_sentence,
    group_sizes,
    plan_view,
    study_named,
)
from casecontrol.design.rows import ByScenario, varying
from casecontrol.design.tested_study import TestedStudy
from casecontrol.design.textbook import SOURCES
from casecontrol.display import numbers
from casecontrol.display.grid import View
from casecontrol.display.plots import power_curves
from casecontrol.engine import Alternative
from casecontrol.engine.registry import REGISTRY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_POINTS = 30
_MOST_CURVES = 8
_MOST_STRATA_LISTED = 8


def _percentage(value: float) -> str:
    if value > 0.9995:
        return "over 99.9%"
    return f"{value:.1%}" if value >= 0.001 or value == 0 else f"{100 * value:.2g}%"


def _significance_level(row: dict[str, Any]) -> str:
    return f"{100 * (1 - row['confidence_level']):.6g}%"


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
        enrol_cases: The number of cases to enrol, allowing for `dropout`.
        enrol_controls: The number of controls to enrol, allowing for `dropout`.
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
        null = self.options.get("null", 1)
        of_null = f" of an odds ratio of {null:g}," if null != 1 else ""
        effect = f"{row['odds_ratio']:.4g}"
        if row["odds_ratio_below"] < row["odds_ratio"]:
            effect += f" (or of {row['odds_ratio_below']:.4g})"
        text = (
            f"With {group_sizes(row['cases'], row['controls'])}, {design} has"
            f" {_percentage(row['power'])} power to detect an odds ratio of {effect}, by a {side}"
            f" test{of_null} at the {_significance_level(row)} level. This assumes"
            f" {assumptions(self.design, row)}."
        )
        if self.shares:
            text += f" {self._strata_sentence()}"
        text += f" {self._method_sentences(row)}{enrolment_sentence(self.design, row)}"
        return " ".join([text, *row["notes"]])

    def _strata_sentence(self) -> str:
        if len(self.shares) > _MOST_STRATA_LISTED:
            least, most = min(self.stratum_exposures), max(self.stratum_exposures)
            return (
                f"Depending on the stratum, {100 * least:.3g}% to {100 * most:.3g}% of controls are"
                " exposed."
            )
        strata = "; ".join(
            f"{100 * share:.3g}% of the subjects, with {100 * exposure:.3g}% of controls exposed"
            for share, exposure in zip(self.shares, self.stratum_exposures, strict=True)
        )
        return f"The strata contain {strata}."

    def _method_sentences(self, row: dict[str, Any]) -> str:
        """Returns how the power was calculated, and the method's type I error rate."""
        method = REGISTRY.find(self.method).method
        options = {name: value for name, value in self.options.items() if name in method.options}
        name = f"{numbers.with_options(self.method, options)} ({method.reference})"
        size = _percentage(row["size"])
        if self.algorithm != "normal":
            return (
                f"The stated power is the true power of the method {name}, whose true size (type I"
                f" error rate) is {size}."
            )
        corrected = ", corrected for continuity" if self.options.get("continuity") else ""
        return (
            f"The stated power is from the normal formula of {SOURCES[self.design]}{corrected}. In"
            f" this study, the method {name} has a true power of {_percentage(row['true_power'])},"
            f" and a true size (type I error rate) of {size}."
        )

    def _view(self) -> View:
        rows = self._rows()
        titles = {"odds_ratio": "OR"}
        if any(row["odds_ratio_below"] < row["odds_ratio"] for row in rows):
            titles["odds_ratio_below"] = "OR below 1"
        titles["control_exposure"] = "exposure"
        side: str = self.alternative
        if not varying(rows, "confidence_level"):
            side = f"{_significance_level(rows[0])} {side}"
        caption = f"{numbers.with_options(self.method, self.options)}, {side}, {self.design}"
        probabilities = {"power": "power", "size": "size"}
        if self.algorithm == "normal":
            probabilities = {"power": "power", "true_power": "true", "size": "size"}
            caption += f", by the formula of {SOURCES[self.design]}"
        figures = {
            title: [f"{row[name]:.4f}" for row in rows] for name, title in probabilities.items()
        }
        return plan_view(caption, rows, titles, figures)

    def _curve(
        self, row: dict[str, Any], most: int, fixed: str | None
    ) -> list[tuple[float, float]]:
        """Returns a scenario's power at sizes up to `most`. `fixed` names a group that is fixed."""
        arguments = row | {"case_exposure": None, "cases": None, "controls": None}
        arguments["ratio"] = row["controls"] / row["cases"]
        arguments["control_exposure"] = self.stratum_exposures or row["control_exposure"]
        if fixed:
            arguments[fixed] = row[fixed]
        shared = self.method, self.design, self.alternative, self.algorithm, self.options
        study = TestedStudy(*shared, arguments, self.shares or (1.0,))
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
        varying_groups = varying(rows, "cases", "controls")
        group = "controls" if varying_groups == ["controls"] else "cases"
        fixed = (
            {"cases": "controls", "controls": "cases"}[group] if len(varying_groups) == 1 else None
        )
        assumed = ["odds_ratio", "control_exposure", "confidence_level", "correlation"]
        assumed = varying(rows, *assumed, *([] if fixed else ["ratio"]))

        def label(row: dict[str, Any], fields: list[str]) -> str:
            return ", ".join(f"{field.replace('_', ' ')} {row[field]:.4g}" for field in fields)

        lines: dict[str, list[tuple[float, float]]] = {}
        if len({label(row, assumed) for row in rows}) > _MOST_CURVES:
            others = [field for field in [*assumed, *varying_groups[:1]] if field != "odds_ratio"]
            for row in rows:
                lines.setdefault(label(row, others), []).append((row["odds_ratio"], row["power"]))
            return power_curves(lines, [], "Odds ratio", self.method, [])
        most = round(1.5 * max(row[group] for row in rows))
        for row in rows:
            if label(row, assumed) not in lines:
                lines[label(row, assumed)] = self._curve(row, most, fixed)
        marks = [(row[group], row["power"]) for row in rows]
        return power_curves(
            lines, marks, group.capitalize(), self.method, [row["target_power"] for row in rows]
        )
