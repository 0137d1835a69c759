"""`Plan`, which `sample_size` and `precision` return."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from casecontrol.design.plan_text import (
    assumptions,
    enrolment_sentence,
    group_sizes,
    plan_view,
    study_named,
)
from casecontrol.design.rows import ByScenario, varying
from casecontrol.display import numbers
from casecontrol.display.grid import View
from casecontrol.display.plots import curves
from casecontrol.engine import Alternative
from casecontrol.engine.registry import REGISTRY

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Plan(ByScenario):
    """The sample size and precision of a planned study.

    Fields are numbers for one scenario, and arrays for a grid of scenarios.

    Attributes:
        cases: The number of cases who must give data.
        controls: The number of controls who must give data.
        width: The width of the confidence interval, computed from the expected counts.
        low: The lower limit of that interval.
        high: The upper limit of that interval.
        target_width: The width that was asked for.
        enrol_cases: The number of cases to enrol, allowing for `dropout`.
        enrol_controls: The number of controls to enrol, allowing for `dropout`.
        dropout_cases: The number of cases expected to drop out.
        dropout_controls: The number of controls expected to drop out.
        notes: Remarks on the result. For a grid, it is a list with the notes of each scenario.
        options: The options of the method.
        assurance: The probability that the interval of a real study is no wider than
            `target_width`, if that was requested.
        assurance_se: The Monte Carlo standard error of `assurance`, or 0 if it was not simulated.
    """

    method: str
    design: str
    alternative: Alternative
    confidence_level: Any
    odds_ratio: Any
    case_exposure: Any
    control_exposure: Any
    correlation: Any
    target_width: Any
    cases: Any
    controls: Any
    width: Any
    low: Any
    high: Any
    dropout: Any
    enrol_cases: Any
    enrol_controls: Any
    dropout_cases: Any
    dropout_controls: Any
    notes: Any
    options: dict[str, Any]
    assurance: Any
    assurance_se: Any

    def summary(self, *, vaccine_efficacy: bool = False) -> str:
        """Returns one paragraph per scenario, for a study protocol.

        With `vaccine_efficacy=True`, it also states the efficacy, 1 − OR.
        """
        return "\n\n".join(self._paragraph(row, vaccine_efficacy) for row in self._rows())

    def _paragraph(self, row: dict[str, Any], vaccine_efficacy: bool) -> str:
        digits = numbers.interval_digits(row["low"], row["high"])
        width, low, high = (numbers.number(row[name], digits) for name in ("width", "low", "high"))
        design = study_named(self.design, row)
        level = numbers.percent(row["confidence_level"])
        interval = {
            "two-sided": f"a two-sided {level} confidence interval {width} wide ({low} to {high})",
            "greater": f"a lower {level} confidence limit of {low}, {width} below the estimate",
            "less": f"an upper {level} confidence limit of {high}, {width} above the estimate",
        }[self.alternative]
        text = (
            f"With {group_sizes(row['cases'], row['controls'])}, {design} is expected to"
            f" give {interval}, by the method {numbers.with_options(self.method, self.options)}"
            f" ({REGISTRY.find(self.method).method.reference}). This assumes an odds ratio of"
            f" {row['odds_ratio']:.4g}, with {assumptions(self.design, row)}."
        )
        if not math.isnan(row["assurance"]):
            text += (
                f" The probability that the interval is at most {row['target_width']:g} wide is"
                f" {row['assurance']:.1%}."
            )
        if vaccine_efficacy:
            efficacy, least, most = (
                f"{1 - row[name]:z.1%}" for name in ("odds_ratio", "high", "low")
            )
            limits = {
                "two-sided": f"{least} to {most}",
                "less": f"at least {least}",
                "greater": f"at most {most}",
            }
            text += (
                f" The odds ratio corresponds to a vaccine efficacy of {efficacy}"
                f" ({limits[self.alternative]})."
            )
        return " ".join([text + enrolment_sentence(self.design, row), *row["notes"]])

    def _view(self) -> View:
        rows = self._rows()
        figures = {
            name: [numbers.number(row[name]) for row in rows] for name in ("width", "low", "high")
        }
        if not math.isnan(rows[0]["assurance"]):
            figures["assurance"] = [f"{row['assurance']:.4f}" for row in rows]
        level = numbers.percent(rows[0]["confidence_level"])
        side = (
            self.alternative if varying(rows, "confidence_level") else f"{level} {self.alternative}"
        )
        caption = f"{numbers.with_options(self.method, self.options)}, {side}, {self.design}"
        return plan_view(
            caption, rows, {"odds_ratio": "OR", "control_exposure": "exposure"}, figures
        )

    def plot(self) -> "Figure":
        """Plots sample size against width, with one line per assumption.

        It needs the `plot` extra.
        """
        rows = self._rows()
        assumed = varying(rows, "odds_ratio", "control_exposure", "confidence_level", "correlation")
        # The y axis shows the group that was solved for.
        group = "controls" if varying(rows, "cases", "controls") == ["controls"] else "cases"
        ratios = [round(row["controls"] / row["cases"], 1) for row in rows]
        by_ratio = len(varying(rows, "cases", "controls")) == 2 and 1 < len(set(ratios)) < len(rows)
        x_field, title = "width", "Width of the interval"
        if not math.isnan(rows[0]["assurance"]):
            x_field = "assurance"
            title = f"Probability of a width of {rows[0]['target_width']:g} or less"
            if varying(rows, "target_width"):
                x_field, title = "target_width", "Target width"
        lines: dict[str, list[tuple[float, float]]] = {}
        for row, ratio in zip(rows, ratios, strict=True):
            names = [f"{name.replace('_', ' ')} {row[name]:.4g}" for name in assumed]
            names += [f"ratio {ratio:g}"] if by_ratio else []
            if x_field == "target_width":
                names.append(f"assurance at least {math.floor(20 * row['assurance']) / 20:g}")
            lines.setdefault(", ".join(names), []).append((row[x_field], row[group]))
        figure, axes = curves(lines, f"{title} ({self.method})", group.capitalize())
        axes.set_ylim(bottom=0)
        return figure
