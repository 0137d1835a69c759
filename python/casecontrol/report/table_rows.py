"""The rows of a paper's table. Every ratio in them is a row of a finding."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from casecontrol.analysis.findings import (
    Basis,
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
    # Whether it is the ratio for each unit of a number, which the footnote explains.
    is_per_unit: bool = False
    # Whether it counts the people who have no value, and so is not a level.
    is_of_missing: bool = False

    @property
    def stands_alone(self) -> bool:
        """Whether its variable's name says enough."""
        return self.is_per_unit or not self.level

    @property
    def widened(self) -> list[str]:
        """The columns whose limits were widened."""
        return [] if self.is_reference else [k for k, x in self.ratios.items() if x.is_widened]

    def name(self, separator: str) -> str:
        return self.variable if self.stands_alone else f"{self.variable}{separator}{self.level}"


def column_of(finding: Finding) -> str:
    return "adjusted" if finding.step.question.adjusted else "crude"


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
        row = Row(name, whole[0], NOBODY, known, summary.means, summary.deviations, at(*whole))
        rows.append(row._replace(is_per_unit=variable.is_per_unit))
    levels = [*zip(variable.levels, summary.people, strict=False)]
    if variable.basis is Basis.MEANING:
        levels.sort(key=lambda level: level[0] != variable.reference)
    for level, people in levels:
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
    if any(summary.missing):
        rows.append(Row(name, "missing", summary.missing, is_of_missing=True))
    return rows


def rows_of(analysis: Findings) -> list[Row]:
    study = analysis.study
    if study.type.exposure is Exposure.BATCH:
        return _rows_of_batch(analysis)
    if study.type.exposure is Exposure.MANY:
        return _rows_of_screen(analysis)
    variables = [part.exposure for part in study.parts or [study]] + [*study.covariates]
    rows = [
        row
        for variable in filter(None, variables)
        for row in _rows_in_the_study(variable, analysis)
    ]
    return rows if study.parts else rows + _rows_of_other_terms(analysis.leading, rows)


def _rows_in_the_study(variable: Variable, analysis: Findings) -> list[Row]:
    points = [x for x in analysis.of(Purpose.CURVE) if x.step.variable is variable]
    # A crude ratio for each unit would assume the straight line that a curve does not.
    ratios = [] if points else _ratios_of(variable, analysis)
    rows = rows_of_variable(variable, variable.summaries[""], ratios)
    along = [
        Row(variable.name, f"{x.key.level} vs {x.key.reference}", ratios=_by_column([x]))
        for finding in points
        for x in finding.ratios
    ]
    return [*rows[:1], *along, *rows[1:]]


def _ratios_of(variable: Variable, analysis: Findings) -> list[Ratio]:
    """Returns a variable's results in the whole study, from its own steps and the leading model."""
    leading = None if analysis.study.parts else analysis.leading
    return [
        ratio
        for finding in analysis.of(Purpose.MAIN, Purpose.CRUDE, Purpose.TREND)
        if finding is leading or finding.step.variable is variable
        for ratio in finding.ratios
        if ratio.key.variable == variable.name and not ratio.key.subgroup
    ]


def _rows_of_other_terms(leading: Finding, rows: list[Row]) -> list[Row]:
    """Returns a row for each term of a formula that is not a level or a variable of `rows`."""
    if leading.keys[0].subgroup or not compares_levels(leading):
        return []
    placed = [ratio for row in rows if not row.is_reference for ratio in row.ratios.values()]
    keys = {ratio.key for ratio in placed if ratio.finding is leading}
    of_strata = {row for row, term in leading.terms.items() if not term.made_from}
    return [
        Row(label, "", ratios=_by_column([leading.ratio(row)]))
        for row, label in enumerate(leading.result.labels or ())
        if leading.keys[row] not in keys and row not in of_strata and row in leading.rows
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
    study, labels = analysis.study, screen.result.labels or ()
    is_unknown = study.type.by or study.type.sampling.has_time
    everybody = math.nan if is_unknown else float(study.group_sizes.sum())
    rows = []
    for i in leading.computed.column("log_p_value").argsort(kind="stable").tolist():
        ratio, known = leading.ratio(i), (screen.cases[i], screen.controls[i])
        rows.append(
            Row(
                labels[i],
                "" if ratio.key.reference or ratio.key.is_per_unit else ratio.key.level,
                (screen.exposed_cases[i], screen.exposed_controls[i]),
                known,
                ratios=_by_column(filter(None, [crude.get(ratio.key), ratio])),
                p_adjusted=screen.p_adjusted[i],
                missing=everybody - sum(known),
            )
        )
    return rows


def rows_of_subgroups(
    variable: Variable, findings: Iterable[Finding], summaries: Mapping[str, Summary]
) -> list[Row]:
    """Returns the variable's rows in each subgroup, under the subgroup's name."""
    ratios = [
        ratio
        for finding in findings
        for ratio in finding.ratios
        if ratio.key.variable == variable.name
    ]
    return [
        row._replace(variable=subgroup)
        for subgroup, summary in summaries.items()
        if ratios
        for row in rows_of_variable(
            variable, summary, [x for x in ratios if x.key.subgroup == subgroup]
        )
    ]
