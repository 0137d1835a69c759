"""The table that a case-control paper has: who was exposed, and the crude and adjusted ratios."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from casecontrol.analysis.findings import Exposure, Finding, Findings, Purpose, Ratio
from casecontrol.display import numbers
from casecontrol.display.grid import INDENT, Grid
from casecontrol.display.numbers import capitalised, in_words
from casecontrol.engine.method import option_phrases
from casecontrol.report.group_columns import GROUP_COLUMNS
from casecontrol.report.phrases import qualifier, rows_shown
from casecontrol.report.table_rows import COLUMNS, Row, compares_levels, rows_of


def _ratio_texts(row: Row) -> dict[str, str]:
    texts = numbers.in_one_precision([ratio[:3] for ratio in row.ratios.values()])
    if row.is_reference:
        texts = [f"{ratio.estimate:g} (reference)" for ratio in row.ratios.values()]
    return dict.fromkeys(COLUMNS, "") | dict(zip(row.ratios, texts, strict=True))


def _p_value(ratio: Ratio | None) -> float:
    return math.exp(ratio.log_p) if ratio else math.nan


def _figures_of_ratios(rows: Sequence[Row], column: str) -> dict[str, list[Any]]:
    ratios = [row.ratios.get(column) for row in rows]
    figures: dict[str, list[Any]] = {
        figure: [getattr(ratio, figure, math.nan) for ratio in ratios]
        for figure in ("estimate", "low", "high")
    }
    figures["p_value"] = [*map(_p_value, ratios)]
    figures["method"] = [
        ratio.finding.result.method if ratio and not row.is_reference else ""
        for row, ratio in zip(rows, ratios, strict=True)
    ]
    return {f"{column}_{name}": values for name, values in figures.items()}


class PaperTable:
    """The table for a paper: of the whole study, or of its subgroups if `rows` is given."""

    def __init__(self, analysis: Findings, rows: list[Row] | None = None) -> None:
        self._analysis, sampling = analysis, analysis.study.type.sampling
        self._of_subgroups = rows is not None
        self.rows = rows_of(analysis) if rows is None else rows
        # Whether a row is a whole exposure, or a whole study, and not a level.
        self.is_list = analysis.study.type.exposure in (Exposure.MANY, Exposure.BATCH)
        self._groups = GROUP_COLUMNS[sampling](
            sampling, self.is_list, analysis.study.has_only_cases
        )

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
        last = row.ratios.get("adjusted") or row.ratios.get("crude")
        log_adjusted = math.log(row.p_adjusted or 5e-324)
        return self._groups.cells(row) | {
            "missing": "" if math.isnan(row.missing) else numbers.count(row.missing),
            **_ratio_texts(row),
            "p": numbers.p_value(last.log_p) if last and not row.is_reference else "",
            "p_adjusted": "" if math.isnan(log_adjusted) else numbers.p_value(log_adjusted),
        }

    def _headings(self, rows: Sequence[Row]) -> dict[str, str]:
        analysis = self._analysis
        is_by_subgroup = self._of_subgroups or (self.is_list and analysis.study.type.by)
        sizes = [math.nan] * 2 if is_by_subgroup else analysis.study.group_sizes.tolist()
        headings = self._groups.headings(sizes)
        if self.is_list and all(math.isnan(row.people[0]) for row in rows):
            headings = {}
        if "means" in headings and all(math.isnan(row.means[0]) for row in rows):
            del headings["means"]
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
                cells |= {column: f"{cells[column]}†" for column in row.widened}
                if self.is_list or (place == 0 and row.stands_alone):
                    name = row.name(", ")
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
        analysis = self._analysis
        study, result = analysis.study, analysis.leading.result
        sentences = self._groups.footnote(any(not math.isnan(row.means[0]) for row in self.rows))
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
        if self.findings and (uncounted or any(row.is_per_unit for row in self.rows)):
            sentences.append(
                "The ratio of a numeric variable is per unit, unless stated otherwise."
            )
        sentences += self._of_the_models() + self._of_curves() + self.of_the_options(most)
        if analysis.leading.step.method.pools_strata and study.type.grouping.is_stratified:
            sentences.append("The ratio ignores the sets or strata.")
        if self.is_list and study.type.by:
            sentences.append(
                f"The text after each colon is the subgroup of {in_words(study.type.by)}."
            )
        if study.reading and not self.is_list and not study.reading.people.present().all():
            needed = study.type.sampling.needed + ", or cluster," * study.is_clustered
            sentences.append(f"Rows with a missing {needed} are not included.")
        if self.is_list and most is not None and len(self.rows) > most:
            sentences.append(
                rows_shown(most, len(self.rows), by_p_value=analysis.screen is not None)
            )
        return [" ".join(sentences)]

    def of_the_options(self, most: int | None = None) -> list[str]:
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
        if any(row.widened for row in (self.rows[:most] if self.is_list else self.rows)):
            sentences.append(
                "† The counts are sparse, so the limits were made to agree with the p-value."
            )
        return sentences

    def _of_curves(self) -> list[str]:
        """Returns a sentence on the columns that have a curve, and no ratio to show for it."""
        analysis, terms = self._analysis, self._analysis.leading.terms.values()
        names = {
            name
            for term in terms
            if term.is_basis and len(term.made_from) == 1
            for name in term.made_from
        }
        names -= {key.variable for points in analysis.of(Purpose.CURVE) for key in points.keys}
        if not names or self.is_list:
            return []
        return [f"The model has a curve for {in_words(sorted(names))}, whose terms are not ratios."]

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
        assert analysis.sample is not None
        people = analysis.study.type.sampling.totals_in_words(*analysis.sample.used[:2])
        sentences.append(f"The adjusted ratios come from one model, of {people}.")
        if any(x.step.of_trend and x is not analysis.leading for x in self.findings["adjusted"]):
            sentences.append(
                "The trend comes from a second model, with scores in place of the levels."
            )
        if any(not row.level for row in self.rows) and not (
            analysis.study.shape and analysis.quoted
        ):
            sentences.append(
                "If a variable is also part of another term, read their ratios together."
            )
        return sentences

    def columns(self) -> dict[str, list[Any]]:
        """Returns the columns: first the text of the cells, and then the numbers behind it."""
        rows, cells = self.rows, [*map(self._cells, self.rows)]
        before, after = self._groups.texts()
        columns: dict[str, list[Any]] = {
            "variable": [row.variable for row in rows],
            "level": [row.level for row in rows],
        }
        columns |= {name: [x.get(name, "") for x in cells] for name in (*before, *COLUMNS, *after)}
        columns |= self._groups.figures(rows)
        for name in COLUMNS:
            columns |= _figures_of_ratios(rows, name)
        if self._analysis.screen:
            columns["missing"] = [row.missing for row in rows]
            columns["p_adjusted"] = [float(row.p_adjusted) for row in rows]
        if any(row.trends for row in rows):
            for name in COLUMNS:
                columns[f"{name}_p_for_trend"] = [_p_value(row.trends.get(name)) for row in rows]
        return columns
