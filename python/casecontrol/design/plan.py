"""What `sample_size` and `precision` return."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from casecontrol.design.rows import (
    ByScenario,
    assumptions,
    enrolment_sentence,
    study_named,
    varying,
    with_groups,
)
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, View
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
        low: Its lower limit.
        high: Its upper limit.
        target_width: The width that was asked for.
        enrol_cases: The cases to enrol, allowing for `dropout`.
        enrol_controls: The controls to enrol, allowing for `dropout`.
        dropout_cases: The cases expected to drop out.
        dropout_controls: Likewise.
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
            f"{with_groups(row)}, {design} is expected to"
            f" give {interval}, by the method {numbers.with_options(self.method, self.options)}"
            f" ({REGISTRY.find(self.method).method.reference}). This assumes an odds ratio of"
            f" {row['odds_ratio']:.4g}, with {assumptions(self.design, row)}."
        )
        if not math.isnan(row["assurance"]):
            text += (
                f" The chance that the interval is at most {row['target_width']:g} wide is"
                f" {row['assurance']:.1%}."
            )
        if vaccine_efficacy:
            efficacy, least, most = (
                f"{1 - row[name]:.1%}" for name in ("odds_ratio", "high", "low")
            )
            limits = {
                "two-sided": f"{least} to {most}",
                "less": f"at least {least}",
                "greater": f"at most {most}",
            }
            text += f" That is a vaccine efficacy of {efficacy} ({limits[self.alternative]})."
        return " ".join([text + enrolment_sentence(self.design, row), *row["notes"]])

    def _view(self) -> View:
        rows = self._rows()
        assumed = {"odds_ratio": "OR", "control_exposure": "exposure"}
        optional = {"confidence_level": "level", "correlation": "corr.", "dropout": "dropout"}
        assumed |= {name: optional[name] for name in varying(rows, *optional)}
        enrolling = any(row["dropout"] for row in rows)
        assured, lines = not math.isnan(rows[0]["assurance"]), []
        for row in rows:
            line = [f"{row[name]:.4g}" for name in assumed]
            line += [numbers.count(row[name]) for name in ("cases", "controls")]
            line += [numbers.number(row[name]) for name in ("width", "low", "high")]
            line += [f"{row['assurance']:.4f}"] if assured else []
            if enrolling:
                line.append(f"{row['enrol_cases']:,} + {row['enrol_controls']:,}")
            lines.append(line)
        header = [*assumed.values(), "cases", "controls", "width", "low", "high"]
        header += ["assurance"] if assured else []
        header += ["enrol"] if enrolling else []
        level = numbers.percent(rows[0]["confidence_level"])
        side = self.alternative if "confidence_level" in assumed else f"{level} {self.alternative}"
        notes = dict.fromkeys(note for row in rows for note in row["notes"])
        return View(
            f"{numbers.with_options(self.method, self.options)}, {side}, {self.design}",
            Grid(header, lines),
            list(notes),
        )

    def plot(self) -> "Figure":
        """Plots sample size against width, with one line per assumption.

        It needs the `plot` extra.
        """
        rows = self._rows()
        assumed = varying(rows, "odds_ratio", "control_exposure", "confidence_level", "correlation")
        # The group that was solved for, and whatever else tells one curve from another.
        size = "controls" if varying(rows, "cases", "controls") == ["controls"] else "cases"
        ratios = [round(row["controls"] / row["cases"], 1) for row in rows]
        by_ratio = len(varying(rows, "cases", "controls")) == 2 and 1 < len(set(ratios)) < len(rows)
        along, title = "width", "Width of the interval"
        if not math.isnan(rows[0]["assurance"]):
            along, title = "assurance", f"Chance of a width of {rows[0]['target_width']:g} or less"
            if varying(rows, "target_width"):
                along, title = "target_width", "Width that is assured"
        lines: dict[str, list[tuple[float, float]]] = {}
        for row, ratio in zip(rows, ratios, strict=True):
            names = [f"{name.replace('_', ' ')} {row[name]:.4g}" for name in assumed]
            names += [f"ratio {ratio:g}"] if by_ratio else []
            if along == "target_width":
                names.append(f"assurance at least {math.floor(20 * row['assurance']) / 20:g}")
            lines.setdefault(", ".join(names), []).append((row[along], row[size]))
        figure, axes = curves(lines, f"{title} ({self.method})", size.capitalize())
        axes.set_ylim(bottom=0)
        return figure
