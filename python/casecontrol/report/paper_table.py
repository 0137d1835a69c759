"""The table that a case-control paper has: who was exposed, and the crude and adjusted ratios."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from casecontrol.analysis.findings import Exposure, Finding, Findings, Ratio
from casecontrol.display import numbers
from casecontrol.display.grid import INDENT, Grid
from casecontrol.display.numbers import capitalised, in_words
from casecontrol.engine.method import option_phrases
from casecontrol.report.phrases import qualifier, rows_shown
from casecontrol.report.table_rows import COLUMNS, MISSING, Row, compares_levels, rows_of

_GROUPS = ("cases", "controls")
# A name stands alone before these levels, since the footnote says what its ratio is for.
PLAIN_LEVELS = ("", "for each unit")


def _ratio_text(row: Row, column: str) -> str:
    ratio = row.ratios.get(column)
    if ratio is None:
        return ""
    return (
        f"{ratio.estimate:g} (reference)" if row.is_reference else numbers.with_limits(*ratio[:3])
    )


def _share(part: float, whole: float) -> float:
    return 100 * part / whole if whole > 0 else math.nan


def _described(row: Row, group: int) -> str:
    people, mean = row.people[group], row.means[group]
    if not math.isnan(mean):
        deviation = row.deviations[group]
        # The deviation gets two significant digits, and at least one decimal if it is under 100.
        size = deviation if deviation > 0 else abs(mean) or 1
        places = min(max(1 - math.floor(math.log10(size)), int(size < 100)), 8)
        return f"{mean:,.{places}f}" + (
            "" if math.isnan(deviation) else f" ({deviation:,.{places}f})"
        )
    if math.isnan(people):
        return ""
    share = _share(people, row.known[group])
    return numbers.count(people) + ("" if math.isnan(share) else f" ({share:.1f}%)")


def _attack_rate(ill: float, well: float) -> str:
    if not ill + well > 0:
        return ""
    return f"{numbers.count(ill)}/{numbers.count(ill + well)} ({_share(ill, ill + well):.1f}%)"


def _rate(events: float, time: float) -> str:
    return numbers.number(1000 * events / time, 3) if time > 0 else ""


def _cells_of_rates(row: Row) -> dict[str, str]:
    """Returns a row's cells for person-time.

    A numeric variable shows its means over the events and over the time.
    """
    events, time = row.people
    if math.isnan(events):
        means = ("" if math.isnan(x) else numbers.number(x, 3) for x in row.means)
        return dict(zip(_GROUPS, means, strict=True))
    return {
        "cases": numbers.count(events),
        "controls": numbers.amount(time),
        "rate": _rate(events, time),
        "rate_unexposed": _rate(row.known[0] - events, row.known[1] - time),
    }


class PaperTable:
    """The table for a paper: of the whole study, or of its subgroups if `rows` is given."""

    def __init__(self, analysis: Findings, rows: list[Row] | None = None) -> None:
        self._analysis, self._sampling = analysis, analysis.study.type.sampling
        self._of_subgroups = rows is not None
        self.rows = rows_of(analysis) if rows is None else rows
        # Whether a row is a whole exposure, or a whole study, and not a level.
        self.is_list = analysis.study.type.exposure in (Exposure.MANY, Exposure.BATCH)

    @cached_property
    def findings(self) -> dict[str, list[Finding]]:
        """The findings behind each column that has at least one ratio."""
        by_column: dict[str, dict[Finding, None]] = {column: {} for column in COLUMNS}
        for row in self.rows:
            for column, ratio in row.ratios.items():
                if compares_levels(ratio.finding) and not (
                    self.is_list and math.isnan(ratio.estimate)
                ):
                    by_column[column][ratio.finding] = None
        return {column: [*group] for column, group in by_column.items() if group}

    def name_of(self, column: str, short: bool = False) -> str:
        """Returns what its ratios are, as in "Matched OR" or "Matched odds ratio"."""
        first = self.findings[column][0]
        name = first.measure.abbreviation if short else first.measure.title
        return capitalised(f"{qualifier(self._analysis, first)} {name}".strip())

    def _cells(self, row: Row) -> dict[str, str]:
        cells = {name: _described(row, group) for group, name in enumerate(_GROUPS)}
        if self._sampling.has_time:
            cells = _cells_of_rates(row)
        elif self._sampling.follows_up and row.level != MISSING:
            others = (row.known[0] - row.people[0], row.known[1] - row.people[1])
            cells["attack_rate"] = _attack_rate(*row.people)
            cells["attack_rate_unexposed"] = _attack_rate(*others)
        last = row.ratios.get("adjusted") or row.ratios.get("crude")
        log_adjusted = math.log(row.p_adjusted or 5e-324)
        return cells | {
            "missing": "" if math.isnan(row.missing) else numbers.count(row.missing),
            **{column: _ratio_text(row, column) for column in COLUMNS},
            "p": numbers.p_value(last.log_p) if last and not row.is_reference else "",
            "p_adjusted": "" if math.isnan(log_adjusted) else numbers.p_value(log_adjusted),
        }

    def _headings(self, rows: Sequence[Row]) -> dict[str, str]:
        analysis, headings = self._analysis, {}
        for key, name, size in zip(
            _GROUPS, self._sampling.groups, analysis.study.group_sizes, strict=True
        ):
            whole = not (
                self._of_subgroups or math.isnan(size) or (self.is_list and analysis.study.type.by)
            )
            headings[key] = f"{name} (N = {numbers.count(size)})" if whole else name
        if self._sampling.has_time:
            headings = dict(zip(_GROUPS, self._sampling.groups, strict=True))
            headings["rate"] = "Rate per 1,000"
            headings |= {"rate_unexposed": "In the unexposed"} if self.is_list else {}
        elif self._sampling.follows_up and self.is_list:
            headings = {
                "attack_rate": "Ill among exposed",
                "attack_rate_unexposed": "Ill among unexposed",
            }
        elif self._sampling.follows_up:
            headings["attack_rate"] = "Attack rate"
        if self.is_list and all(math.isnan(row.people[0]) for row in rows):
            headings = {}
        if any(row.missing > 0 for row in rows):
            headings["missing"] = "Missing"
        headings |= {column: self.name_of(column, short=True) for column in self.findings}
        if self.is_list or self._of_subgroups or analysis.study.parts:
            headings["p"] = "p"
        return headings | ({"p_adjusted": "Adjusted p"} if self.is_list and analysis.screen else {})

    def grid(self, most: int | None = None, corner: str = "") -> Grid:
        """Returns the table as a grid. For a list of exposures, `most` limits the rows."""
        rows = self.rows[:most] if self.is_list else self.rows
        headings, lines = self._headings(rows), []
        for variable, variable_rows in itertools.groupby(rows, lambda row: row.variable):
            for place, row in enumerate(variable_rows):
                name, cells = INDENT + row.level, self._cells(row)
                if place == 0 and row.level in PLAIN_LEVELS:
                    name = variable
                elif self.is_list:
                    name = f"{variable}, {row.level}"
                elif place == 0:
                    lines.append([variable, *[""] * len(headings)])
                if row.ratios or not row.trends:
                    lines.append([name, *(cells.get(key, "") for key in headings)])
                trends = {
                    column: numbers.p_value(trend.log_p) for column, trend in row.trends.items()
                }
                if trends.keys() & headings.keys() and not self._of_subgroups:
                    lines.append(
                        [f"{INDENT}p for trend", *(trends.get(key, "") for key in headings)]
                    )
        return Grid([corner, *headings.values()], lines)

    def footnotes(self, most: int | None = None) -> list[str]:
        analysis, study, result = (
            self._analysis,
            self._analysis.study,
            self._analysis.leading.result,
        )
        has_means = any(not math.isnan(row.means[0]) for row in self.rows)
        figures = "Figures are n (%) exposed" if self.is_list else "Figures are n (%)"
        if self._sampling.follows_up and self.is_list:
            figures = "Figures are attack rates"
        sentences = [f"{figures}{', or mean (SD)' * has_means}, among people with a known value."]
        if self._sampling.has_time:
            sentences = [
                f"Rates are events per 1,000 units of time{', among the exposed' * self.is_list}."
            ]
            if has_means:
                sentences.append(
                    "For a numeric variable, the figures are its means weighted by events and by"
                    " time."
                )
        if self.is_list and all(math.isnan(row.people[0]) for row in self.rows):
            sentences = []
        side = "" if result.alternative == "two-sided" else "one-sided "
        for measure in dict.fromkeys(group[0].measure for group in self.findings.values()):
            sentences.append(
                f"{measure.abbreviation} is the {measure.title}, with its"
                f" {side}{numbers.percent(result.confidence_level)} confidence interval."
            )
        uncounted = (
            any(math.isnan(row.people[0]) for row in self.rows) and self.is_list and analysis.screen
        )
        if self.findings and (uncounted or any(row.level == PLAIN_LEVELS[1] for row in self.rows)):
            sentences.append(
                "The ratio of a numeric variable is per unit, unless stated otherwise."
            )
        sentences += self._of_the_models() + self.of_the_options()
        if analysis.leading.step.method.pools_strata and study.type.grouping.is_stratified:
            sentences.append("The ratio ignores the sets or strata.")
        if self.is_list and study.type.by:
            sentences.append(
                f"The text after each colon is the subgroup of {in_words(study.type.by)}."
            )
        if study.reading and not self.is_list and not study.reading.people.present().all():
            unknown = (
                "group, set, count or time" if self._sampling.has_time else "group, set or count"
            )
            sentences.append(f"Rows with a missing {unknown} are not included.")
        if self.is_list and most is not None and len(self.rows) > most:
            sentences.append(
                rows_shown(most, len(self.rows), by_p_value=analysis.screen is not None)
            )
        return [" ".join(sentences)]

    def of_the_options(self) -> list[str]:
        """Returns a sentence for each column whose methods were run with options."""
        sentences = []
        for column, findings in self.findings.items():
            phrases = [
                [*option_phrases(finding.step.method, finding.step.options)] for finding in findings
            ]
            if words := [*dict.fromkeys(text for of_finding in phrases for text in of_finding)]:
                all_alike = all(of_finding == phrases[0] for of_finding in phrases)
                which = "The method" if all_alike else "Where possible, the method"
                sentences.append(
                    f"{which} for each {self.name_of(column).lower()} uses {in_words(words)}."
                )
        return sentences

    def _of_the_models(self) -> list[str]:
        analysis, sentences = self._analysis, []
        if "adjusted" not in self.findings or self.is_list:
            return []
        if "crude" in self.findings:
            sentences.append(f"Each {self.name_of('crude').lower()} is for its variable alone.")
        if not analysis.leading.step.method.uses_covariates:
            return [*sentences, f"The last column comes from {analysis.leading.result.method}."]
        if analysis.study.parts:
            return [
                *sentences,
                "Each exposure's adjusted ratios come from its own model, with the covariates.",
            ]
        sentences.append(
            "The adjusted ratios come from one model of the people with no missing value."
        )
        if any(finding is not analysis.leading for finding in self.findings["adjusted"]):
            sentences.append(
                "The trend comes from a second model, with scores in place of the levels."
            )
        if any(not row.level for row in self.rows):
            sentences.append(
                "If a variable is also part of another term, read their ratios together."
            )
        return sentences

    def columns(self) -> dict[str, list[Any]]:
        """Returns the columns: first the text of the cells, and then the numbers behind it."""
        rows, cells = self.rows, [*map(self._cells, self.rows)]
        texts = [*_GROUPS, *COLUMNS]
        if self._sampling.follows_up and not self._sampling.has_time:
            texts += ["attack_rate", "attack_rate_unexposed"] if self.is_list else ["attack_rate"]
        columns: dict[str, list[Any]] = {
            "variable": [row.variable for row in rows],
            "level": [row.level for row in rows],
        }
        columns |= {name: [row_cells.get(name, "") for row_cells in cells] for name in texts}
        if self._sampling.has_time:
            del columns["cases"], columns["controls"]
            columns["events"], columns["time"] = (
                [float(x.people[i]) for x in rows] for i in (0, 1)
            )
            columns["rate_per_1000"] = [10 * _share(*row.people) for row in rows]
        for group, name in enumerate(() if self._sampling.has_time else _GROUPS):
            columns[f"{name}_n"] = [float(row.people[group]) for row in rows]
            columns[f"{name}_percent"] = [
                _share(row.people[group], row.known[group]) for row in rows
            ]
            columns[f"{name}_mean"] = [row.means[group] for row in rows]
            columns[f"{name}_sd"] = [row.deviations[group] for row in rows]
        for name in COLUMNS:
            ratios = [row.ratios.get(name) for row in rows]
            for place, figure in enumerate(Ratio._fields[:3]):
                columns[f"{name}_{figure}"] = [
                    ratio[place] if ratio else math.nan for ratio in ratios
                ]
            columns[f"{name}_p_value"] = [
                math.exp(ratio.log_p) if ratio else math.nan for ratio in ratios
            ]
            columns[f"{name}_method"] = [
                ratio.finding.result.method if ratio and not row.is_reference else ""
                for row, ratio in zip(rows, ratios, strict=True)
            ]
        if self._analysis.screen:
            columns["missing"] = [row.missing for row in rows]
            columns["p_adjusted"] = [float(row.p_adjusted) for row in rows]
        if any(row.trends for row in rows):
            for name in COLUMNS:
                trends = [row.trends.get(name) for row in rows]
                columns[f"{name}_p_for_trend"] = [
                    math.exp(trend.log_p) if trend else math.nan for trend in trends
                ]
        return columns
