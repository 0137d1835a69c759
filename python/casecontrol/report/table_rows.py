"""The rows of a paper's table. Every ratio in them is a row of a finding."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from casecontrol.analysis.findings import (
    Exposure,
    Finding,
    Findings,
    Purpose,
    Ratio,
    Summary,
    Variable,
)
from casecontrol.data import Doses
from casecontrol.data.convert import strata_of
from casecontrol.data.tables import pooled
from casecontrol.engine.measure import ATTRIBUTABLE_RISK, is_test

MISSING = "missing"
NOBODY = (math.nan, math.nan)
COLUMNS = ("crude", "adjusted")


class Row(NamedTuple):
    """One row of the table. Each pair holds the cases first, and then the controls."""

    variable: str
    level: str
    people: Any = NOBODY
    # The people whose value of the variable is not missing.
    known: Any = NOBODY
    means: Any = NOBODY
    deviations: Any = NOBODY
    # The key is the column: crude or adjusted.
    ratios: Mapping[str, Ratio] = {}
    is_reference: bool = False
    # The tests for trend, on the trend's row.
    trends: Mapping[str, Ratio] = {}
    # Only a screen has these two.
    p_adjusted: float = math.nan
    missing: float = math.nan


def column_of(finding: Finding) -> str:
    return "adjusted" if finding.step.is_adjusted else "crude"


def compares_levels(finding: Finding) -> bool:
    """Whether the finding compares levels, which a test or an attributable risk does not."""
    return not is_test(finding.measure) and finding.measure is not ATTRIBUTABLE_RISK


def _by_column(ratios: Iterable[Ratio]) -> dict[str, Ratio]:
    return {column_of(ratio.finding): ratio for ratio in ratios}


def rows_of_variable(variable: Variable, summary: Summary, ratios: list[Ratio]) -> list[Row]:
    """Returns a variable's rows. `ratios` has all its results, including tests for trend."""
    name, known = variable.name, summary.people.sum(axis=0)
    estimates = [ratio for ratio in ratios if compares_levels(ratio.finding)]

    def at(level: str, reference: str) -> dict[str, Ratio]:
        return _by_column(ratio for ratio in estimates if ratio.key[1:3] == (level, reference))

    rows, whole = [], variable.single_contrast
    if variable.kind is Exposure.NUMBER:
        rows.append(
            Row(name, whole[0], NOBODY, known, summary.means, summary.deviations, at(*whole))
        )
    for level, people in zip(variable.levels, summary.people, strict=False):
        is_reference = level == variable.reference
        level_ratios = at(level, variable.reference)
        if is_reference:
            compared = _by_column(ratio for ratio in estimates if ratio.key.reference == level)
            level_ratios = {
                column: ratio._replace(
                    estimate=ratio.finding.measure.null, low=math.nan, high=math.nan, log_p=math.nan
                )
                for column, ratio in compared.items()
            }
        rows.append(Row(name, level, people, known, ratios=level_ratios, is_reference=is_reference))
    tests = _by_column(
        ratio for ratio in ratios if ratio.key[1:3] == whole and is_test(ratio.finding.measure)
    )
    if variable.has_levels and (at(*whole) or tests):
        rows.append(Row(name, whole[0], ratios=at(*whole), trends=at(*whole) | tests))
    return rows + ([Row(name, MISSING, summary.missing)] if any(summary.missing) else [])


def rows_of(analysis: Findings) -> list[Row]:
    study = analysis.study
    if study.type.exposure is Exposure.BATCH:
        return _rows_of_batch(analysis)
    if study.type.exposure is Exposure.MANY:
        return _rows_of_screen(analysis)
    shown = [
        finding
        for finding in analysis.of(Purpose.MAIN, Purpose.CRUDE, Purpose.TREND)
        if not finding.keys[0].subgroup
    ]
    # A model's covariates come only from the leading model, as the footnote says.
    ratios = [
        ratio
        for finding in shown
        for ratio in finding.ratios
        if (finding is analysis.leading and not study.parts)
        or (finding.step.variable and ratio.key.variable == finding.step.variable.name)
    ]
    variables = [part.exposure for part in study.parts or [study]] + [*study.covariates]
    rows = [
        row
        for variable in variables
        if variable
        for row in rows_of_variable(
            variable,
            variable.summaries[""],
            [ratio for ratio in ratios if ratio.key.variable == variable.name],
        )
    ]
    if study.parts or analysis.leading not in shown or not compares_levels(analysis.leading):
        return rows
    placed = {
        ratio.key
        for row in rows
        if not row.is_reference
        for ratio in row.ratios.values()
        if ratio.finding is analysis.leading
    }
    of_strata = {row for row, term in analysis.leading.terms.items() if not term.made_from}
    labels = analysis.leading.result.labels or ()
    return rows + [
        Row(label, "", ratios=_by_column([ratio]))
        for row, (label, ratio) in enumerate(zip(labels, analysis.leading.ratios, strict=False))
        if ratio.key not in placed and row not in of_strata
    ]


def _rows_of_batch(analysis: Findings) -> list[Row]:
    counts, leading = analysis.study.counts, analysis.leading
    if counts is None or len(leading.keys) != len(counts) or not compares_levels(leading):
        return []
    rows = [Row(ratio.key.variable, "", ratios={"crude": ratio}) for ratio in leading.ratios]
    if isinstance(counts, Doses):
        return rows
    cells = zip(rows, *pooled(strata_of(counts)), strict=True)
    return [row._replace(people=(a, c), known=(a + b, c + d)) for row, a, b, c, d in cells]


def _rows_of_screen(analysis: Findings) -> list[Row]:
    """Returns the rows of a screen, with the smallest p-value first."""
    screen, leading = analysis.screen, analysis.leading
    if screen is None:
        return []
    crude = {ratio.key: ratio for finding in analysis.of(Purpose.CRUDE) for ratio in finding.ratios}
    everybody, labels = float(analysis.study.group_sizes.sum()), screen.result.labels or ()
    are_everybody = not (analysis.study.type.by or analysis.study.type.sampling.has_time)
    rows = []
    for i in leading.computed.column("log_p_value").argsort(kind="stable").tolist():
        ratio, known = leading.ratio(i), (screen.cases[i], screen.controls[i])
        rows.append(
            Row(
                labels[i],
                ""
                if ratio.key.reference or ratio.key.level == "for each unit"
                else ratio.key.level,
                (screen.exposed_cases[i], screen.exposed_controls[i]),
                known,
                ratios=_by_column(filter(None, [crude.get(ratio.key), ratio])),
                p_adjusted=screen.p_adjusted[i],
                missing=everybody - sum(known) if are_everybody else math.nan,
            )
        )
    return rows


def rows_of_subgroups(analysis: Findings, variable: Variable) -> list[Row]:
    """Returns the variable's rows in each subgroup, under the subgroup's name."""
    findings = [
        finding for finding in analysis.of(Purpose.SUBGROUP) if finding.step.variable is variable
    ]
    ratios = [
        ratio
        for finding in findings
        for ratio in finding.ratios
        if ratio.key.variable == variable.name
    ]
    return [
        row._replace(variable=subgroup)
        for subgroup, summary in variable.summaries.items()
        if subgroup and ratios
        for row in rows_of_variable(
            variable, summary, [x for x in ratios if x.key.subgroup == subgroup]
        )
    ]
