"""What was done in a run, in sentences that could go into a manuscript."""

import math
import platform
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from casecontrol._core import __version__
from casecontrol.data.columns.codebook import CodebookEntry
from casecontrol.data.reading import Reading
from casecontrol.display import numbers
from casecontrol.display.numbers import counted, in_words
from casecontrol.engine import Result
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import outcome_of
from casecontrol.report.description import MOST_EXPOSURES_LISTED
from casecontrol.report.finding import sensitivity
from casecontrol.report.flow import sizes, stages
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.phrases import (
    adjusted_for,
    kind_of_study,
    names_in_role,
    options_in_words,
    title_of,
    with_article,
)
from casecontrol.report.run import Run
from casecontrol.report.table_rows import PER_SCORE

_INTERACTION = {
    "mover": "the method of variance estimates recovery (Zou 2008)",
    "delta": "the delta method (Hosmer and Lemeshow 1992)",
}


def _cited(results: Iterable[Result], uses: Mapping[str, Sequence[str]] | None = None) -> str:
    """As it follows "by". `uses` has the variables that each method was for."""
    phrases = []
    for result in results:
        words = options_in_words(result)
        using = f", using {in_words(words)}" if words else ""
        using += f", for {in_words(uses[result.method])}" if uses and result.method in uses else ""
        phrases.append(
            f"{title_of(result)} ({REGISTRY.find(result.method).method.reference}){using}"
        )
    phrases = list(dict.fromkeys(phrases))
    if len(phrases) < 2:
        return "".join(phrases)
    return f"{'; by '.join(phrases[:-1])}; and by {phrases[-1]}"


def _coded(entry: CodebookEntry, run: Run) -> str:
    others = [level for level in entry.levels if level != entry.reference]
    levels = run.levels if entry.role == "exposure" else None
    if levels:
        scores = "" if levels.scores is None else in_words([f"{x:g}" for x in levels.scores])
        trend = f", and scored {scores} for a trend" if scores else ""
        against = f"against {levels.names[levels.reference]}"
        return f"at the levels {in_words(levels.names)}, {against}{trend}"
    if entry.kind == "number":
        return "as a number"
    if entry.kind == "flag":
        return f"as {' or '.join(others) or 'yes'} against {entry.reference or 'no'}"
    return f"as categories, against {entry.reference}"


def _data(run: Run, reading: Reading) -> list[str]:
    case, layout = run.codebook[0], reading.arguments.get("layout", "people")
    marks = " or ".join(level for level in case.levels if level != case.reference)
    said = (
        [f"{'The ill' if run.cohort else 'Cases'} were those with {case.name} = {marks}."]
        if layout == "people" and marks
        else []
    )
    if strata := [column.name for column in reading.strata if layout != "sets"]:
        said.append(f"Sets or strata were defined by {in_words(strata)}.")
    many = len(reading.exposures) > MOST_EXPOSURES_LISTED or reading.exposures.from_matrix
    entries = [
        e for e in run.codebook if e.role == "covariate" or (e.role == "exposure" and not many)
    ]
    alike: dict[str, list[str]] = {}
    for entry in entries:
        alike.setdefault(_coded(entry, run), []).append(entry.name)
    takings = [
        f"{in_words(names)}{' each' if len(names) > 1 else ''} {how}"
        for how, names in alike.items()
    ]
    said += [f"We took {'; '.join(takings)}."] if takings else []
    fillings = reading.snapshot.origin.fillings
    said += fillings[:MOST_EXPOSURES_LISTED]
    if further := fillings[MOST_EXPOSURES_LISTED:]:
        said.append(f"Empty cells were filled likewise in {counted(len(further), 'more column')}.")
    if reading.screen:
        return [
            *said,
            "People who lacked a value were left out for that exposure only.",
        ]
    left = stages(run, reading)
    read, complete, *used = (sizes(reading, rows) for rows in left.values())
    lacking = read[2] - complete[2]
    said.append(
        f"We left out {counted(lacking, 'person', 'people')} who lacked a value."
        if lacking
        else "Nobody was left out of the main analysis for a missing value."
    )
    if used and (lost := complete[3] - used[0][3]):
        people = counted(complete[2] - used[0][2], "person", "people")
        lacks = list(left)[-1].removeprefix("Dropped with a set that has ")
        said.append(f"We left out {counted(lost, 'set')}, of {people}, that had {lacks}.")
    cases, controls, *_ = (used or [complete])[0]
    groups = f"{counted(cases, 'case')} and {counted(controls, 'control')}"
    if run.cohort:
        everybody = counted(cases + controls, "person", "people")
        groups = f"{everybody}, of whom {numbers.count(cases)} fell ill"
    return [*said, f"The main analysis has {groups}."]


def _by_measure(results: Sequence[Result], also: set[str]) -> list[str]:
    """`also` has the measures that a sentence has been about."""
    subjects = {"association": "Association", "homogeneity": "Homogeneity between the strata"}
    said = []
    for measure in dict.fromkeys(outcome_of(result).source.measure for result in results):
        own = _cited(result for result in results if outcome_of(result).source.measure == measure)
        subject = subjects.get(measure, f"The {measure.replace('_', ' ')}")
        said.append(
            f"{subject} was{' also' if measure in also else ''}"
            f" {'tested' if measure in subjects else 'estimated'} by {own}."
        )
    return said


def _uses(table: PaperTable) -> dict[str, list[str]]:
    """The variables whose crude ratios each method gave."""
    uses: dict[str, list[str]] = {}
    for row in table.rows:
        if row.crude and row.crude.result is not None and not math.isnan(row.crude.estimate):
            name = f"the trend in {row.variable}" if row.level == PER_SCORE else row.variable
            if name not in (names := uses.setdefault(row.crude.result.method, [])):
                names.append(name)
    return uses


def _analyses(run: Run, table: PaperTable) -> list[str]:
    crude, adjusted = table.results("crude"), table.results("adjusted")
    kind = f"{table.stratification} {table.measure}s"
    uses = _uses(table) if len(crude) > 1 else None
    said = (
        [f"{kind} were estimated by {_cited(crude, uses)}."]
        if crude and outcome_of(crude[0]).scale
        else []
    )
    if adjusted and outcome_of(adjusted[0]).scale:
        covariates = adjusted_for(run, table)
        terms = f", with terms for {in_words(covariates)}" if covariates else ""
        said.append(f"Adjusted {table.measure}s were estimated by {_cited(adjusted)}{terms}.")
        if unused := [name for name in names_in_role(run, "covariate") if name not in covariates]:
            said.append(f"No effect could be estimated for {in_words(unused)}.")
    told = [result for result in (*crude, *adjusted) if outcome_of(result).scale]
    shown = [run.leading] if run.screen and not run.named else run.whole
    others = [one.result for one in shown if not any(one.result is result for result in told)]
    said += _by_measure(others, {outcome_of(result).source.measure for result in told})
    by = in_words(run.subgroup_columns)
    if by and table.is_list:
        said.append(f"Each exposure was analysed in each subgroup of {by}.")
    if run.subgroups:
        tests = [one.result for one in run.subgroups if one.measure == "homogeneity"]
        each = [one.result for one in run.subgroups if one.measure != "homogeneity"]
        said += [f"Each subgroup of {by} was analysed by {_cited(each)}."] if each else []
        said += [f"The subgroups were compared by {_cited(tests)}."] if tests else []
    if joint := run.interaction:
        said.append(
            f"The joint effects of {in_words(joint.exposures)} were estimated by"
            f" {_cited([joint.joint])}, and the limits for additive interaction by"
            f" {_INTERACTION[joint.interval]}. They rest on {counted(sum(joint.cases), 'case')} and"
            f" {counted(sum(joint.controls), 'control')} who lacked no value."
        )
    if run.screen and run.screen.tested > 1:
        said.append(
            f"P-values were adjusted for the {counted(run.screen.tested, 'test')} by the method of"
            " Benjamini and Hochberg (1995)."
        )
    return said


def methods_paragraph(run: Run, table: PaperTable) -> str:
    first, reading = run.leading.result, run.reading
    said = [f"We analysed {with_article(kind_of_study(run))}."]
    said += _data(run, reading) if reading else []
    said += _analyses(run, table)
    sides = {
        "two-sided": "two-sided",
        "greater": "one-sided, for an increase in risk",
        "less": "one-sided, for a decrease in risk",
    }
    said.append(
        f"Confidence intervals are at the {numbers.percent(first.confidence_level)} level, and"
        f" they and the p-values are {sides[first.alternative]}."
    )
    if sensitivity(run, table):
        said.append("The E-value is that of VanderWeele and Ding (2017).")
    providers = [
        f"casecontrol {__version__}",
        *(one.result.provider for one in run.whole + run.subgroups),
    ]
    said.append(
        f"The analysis was done with {in_words(list(dict.fromkeys(providers)))}, on Python"
        f" {platform.python_version()} and NumPy {np.__version__}."
    )
    return " ".join(said)
