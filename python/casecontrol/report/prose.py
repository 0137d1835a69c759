"""The finding and the methods, in sentences that could go into a manuscript."""

import math
import platform
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from casecontrol._core import __version__
from casecontrol.data import Subjects
from casecontrol.data.columns.codebook import CodebookEntry
from casecontrol.data.reading import Reading
from casecontrol.data.subjects import reading_of
from casecontrol.display import numbers
from casecontrol.display.numbers import counted, in_words
from casecontrol.engine import Result
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import outcome_of
from casecontrol.report.description import MOST_EXPOSURES_LISTED
from casecontrol.report.flow import sizes, stages
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.run import Run
from casecontrol.report.sensitivity import e_value
from casecontrol.report.table_rows import PER_SCORE, PER_UNIT, Ratio, Row

# Past this risk an odds ratio is no longer near the risk ratio (VanderWeele and Ding 2017).
_RARE = 0.15
_OPTIONS = {
    ("firth", True): "Firth's penalised likelihood",
    ("robust", True): "robust (sandwich) standard errors",
    ("interval", "profile"): "profile-likelihood limits",
    ("interval", "wald"): "Wald limits",
    ("continuity", True): "a continuity correction",
    ("continuity", "sparse"): "a continuity correction in sparse subgroups",
    ("mid_p", True): "mid-P limits",
    ("tarone", False): "no correction by Tarone",
    ("ratio", "risk"): "risk ratios in place of odds ratios",
}
_VALUED_OPTIONS = {
    "formula": "the formula {}",
    "null": "a null odds ratio of {}",
    "scores": "the scores {}",
}
_INTERACTION = {
    "mover": "the method of variance estimates recovery (Zou 2008)",
    "delta": "the delta method (Hosmer and Lemeshow 1992)",
}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def title_of(result: Result) -> str:
    """What a paper calls its method."""
    method = REGISTRY.find(result.method).method
    return method.title or f"the method {method.name}"


def short_title(result: Result) -> str:
    return capitalised(title_of(result).removeprefix("the ").removeprefix("a "))


def options_in_words(result: Result) -> list[str]:
    """The reference levels are left to the coding."""
    options, words = result.options, []
    if "interval" in REGISTRY.find(result.method).method.options and not options.get("interval"):
        options["interval"] = "profile" if options.get("firth") else "wald"
    for name, value in options.items():
        if known := next(
            (text for key, text in _OPTIONS.items() if key[0] == name and key[1] == value), ""
        ):
            words.append(known)
        elif name != "reference" and value is not None and value is not False:
            words.append(
                _VALUED_OPTIONS.get(name, f"{name} set to {{}}").format(numbers.jsonable(value))
            )
    return words


def _cited(results: Iterable[Result], uses: Mapping[str, Sequence[str]] | None = None) -> str:
    """As it follows "by". `uses` has the variables that each method was for."""
    phrases = []
    for result in results:
        words = options_in_words(result)
        using = f", using {in_words(words)}" if words else ""
        using += f", for {in_words(uses[result.method])}" if uses else ""
        phrases.append(
            f"{title_of(result)} ({REGISTRY.find(result.method).method.reference}){using}"
        )
    phrases = list(dict.fromkeys(phrases))
    return "; by ".join(phrases[:-1]) + "; and by " * (len(phrases) > 1) + "".join(phrases[-1:])


def _names(run: Run, role: str) -> list[str]:
    return [entry.name for entry in run.codebook if entry.role == role]


def heading(run: Run) -> str:
    if not run.reading:
        return capitalised(run.design)
    names = run.reading.exposures.names
    exposure = in_words(names) if len(names) <= 3 else counted(len(names), "exposure")
    kind = "cohort" if run.cohort else "case-control"
    return f"{exposure}: {_with_article(f'{kind} study' if run.reading.screen else run.design)}"


def _with_article(design: str) -> str:
    return f"{'an' if design[0] in 'aeiou' else 'a'} {design}"


def headline(table: PaperTable) -> tuple[Row, Ratio] | None:
    """The exposure's last level, or a list's first row."""
    ratios = [
        (row, row.adjusted if table.is_adjusted else row.crude)
        for row in table.rows
        if row.is_exposure
    ]
    found = [(row, ratio) for row, ratio in ratios if ratio and ratio.result is not None]
    levels = [one for one in found if not one[0].level.startswith(PER_UNIT)] or found
    return levels[0 if table.is_list else -1] if levels else None


def _estimate(ratio: Ratio, level: float) -> str:
    text = numbers.with_limits(*ratio[:3]).replace("(", f"({numbers.percent(level)} CI ")
    p = "" if math.isnan(ratio.log_p) else f"p = {numbers.p_value(ratio.log_p)}"
    if text.endswith(")"):
        return f"{text[:-1]}; {p})" if p else text
    return f"{text} ({p})" if p else text


def _conditions(run: Run, table: PaperTable) -> str:
    strata, covariates = _names(run, "strata"), _names(run, "covariate")
    said = []
    if table.stratification != "Crude":
        within = "within matched sets" if table.stratification == "Matched" else "within strata"
        said.append(f"{within} of {in_words(strata)}" if strata and "strata" in within else within)
    said += [f"adjusted for {in_words(covariates)}"] if covariates else []
    return f", {' and '.join(said)}," if said else ""


def finding(run: Run, table: PaperTable) -> list[str]:
    """The main result in a sentence, and then why it is by that method."""
    result, found = run.leading.result, headline(table)
    said = []
    if run.screen:
        alpha = 1 - result.confidence_level
        passed = int(np.count_nonzero(run.screen.p_adjusted <= alpha))
        said.append(
            f"Of {counted(run.screen.tested, 'exposure')} tested, {passed:,}"
            f" {'has' if passed == 1 else 'have'} an adjusted p-value of {alpha:.2g} or less."
        )
    elif table.is_list:
        return []
    if found is None or math.isnan(found[1].estimate):
        if outcome_of(result).scale is None and not outcome_of(result).batch:
            return [f"By {title_of(result)}, p = {numbers.p_value(result.log_p_value)}."]
        return said or [f"The data give no estimate of the {table.measure}."]
    row, ratio = found
    references = [
        one.level
        for one in table.rows
        if one.is_exposure and one.crude and one.crude.result is None
    ]
    contrast = (
        f"{row.variable} ({row.level} against {references[0]})" if references else row.variable
    )
    if row.level.startswith(PER_UNIT):
        contrast = f"{row.level.removeprefix('for ')} of {row.variable}"
    if not run.reading:
        contrast = f"level {row.level} against {references[0]}" if run.levels else "the exposure"
    if run.screen:
        contrast += ", which has the smallest p-value" + ("" if _conditions(run, table) else ",")
    said.append(
        f"The {table.measure} for {contrast}{_conditions(run, table)} is"
        f" {_estimate(ratio, result.confidence_level)}."
    )
    if any(not one.level for one in table.rows) and not table.is_list:
        said.append("The model has further terms, and this ratio must be read with them.")
    why = f", which is recommended because {run.leading.reason}" if run.leading.reason else ""
    return [" ".join([*said, f"It is by {title_of(result)}{why}."])]


def _is_rare(run: Run, table: PaperTable, row: Row) -> bool:
    return (
        not run.cohort or table.measure == "risk ratio" or not row.known[0] > _RARE * sum(row.known)
    )


def sensitivity(run: Run, table: PaperTable) -> list[str]:
    found = headline(table)
    if found is None or not 0 < found[1].estimate < math.inf or math.isnan(found[1].low):
        return []
    row, (estimate, low, high, *_) = found
    if not low <= estimate <= high or (table.is_list and not run.screen):
        return []
    rare = _is_rare(run, table, row)
    value = e_value((estimate, low, high), rare=rare)
    limit = "The interval already holds 1."
    if value.limit > 1:
        limit = f"To move the interval to 1 would take {numbers.number(value.limit, 3)}."
    assumed = ""
    if table.measure == "odds ratio":
        assumed = " This assumes a rare illness." if rare else " This allows for a common illness."
    return [
        f"The E-value is {numbers.number(value.estimate, 3)}: to explain this estimate away, an"
        " unmeasured confounder would need that risk ratio with both the exposure and the illness."
        f" {limit}{assumed}"
    ]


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
    takings = [f"{in_words(names)} {how}" for how, names in alike.items()]
    said += [f"We took {'; '.join(takings)}."] if takings else []
    if reading.screen:
        return [
            *said,
            "People who lacked a value were left out for that exposure only, and nothing was"
            " imputed.",
        ]
    read, complete, *used = (sizes(reading, rows) for rows in stages(run, reading).values())
    lacking = read[2] - complete[2]
    said.append(
        f"We left out {counted(lacking, 'person', 'people')} who lacked a value, and imputed"
        f" nothing."
        if lacking
        else "Nobody lacked a value."
    )
    if used and (lost := complete[3] - used[0][3]):
        said.append(f"We also left out {counted(lost, 'set')} that lacked one of the two groups.")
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
            f"{subject} was{' also' * (measure in also)}"
            f" {'tested' if measure in subjects else 'estimated'} by {own}."
        )
    return said


def _uses(table: PaperTable) -> dict[str, list[str]]:
    """The variables whose crude ratios each method gave."""
    uses: dict[str, list[str]] = {}
    for row in table.rows:
        if row.crude and row.crude.result is not None:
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
        covariates = _names(run, "covariate")
        terms = f", with terms for {in_words(covariates)}" if covariates else ""
        said.append(f"Adjusted {table.measure}s were estimated by {_cited(adjusted)}{terms}.")
    told = [result for result in (*crude, *adjusted) if outcome_of(result).scale]
    shown = [run.leading] if run.screen and not run.named else run.whole
    others = [one.result for one in shown if not any(one.result is result for result in told)]
    said += _by_measure(others, {outcome_of(result).source.measure for result in told})
    if run.subgroups and isinstance(given := run.given, Subjects):
        by = in_words([column.name for column in reading_of(given).by])
        tests = [one.result for one in run.subgroups if one.measure == "homogeneity"]
        each = [one.result for one in run.subgroups if one.measure != "homogeneity"]
        said += [f"Each subgroup of {by} was analysed by {_cited(each)}."] if each else []
        said += [f"The subgroups were compared by {_cited(tests)}."] if tests else []
    if joint := run.interaction:
        said.append(
            f"The joint effects of {in_words(joint.exposures)} were estimated by"
            f" {_cited([joint.joint])}, and the limits for additive interaction by"
            f" {_INTERACTION[joint.interval]}."
        )
    if run.screen:
        said.append(
            f"P-values were adjusted for the {counted(run.screen.tested, 'test')} by the method of"
            " Benjamini and Hochberg (1995)."
        )
    return said


def methods_paragraph(run: Run, table: PaperTable) -> str:
    first, reading = run.leading.result, run.reading
    design = (
        f"{'cohort' if run.cohort else 'case-control'} study"
        if reading and reading.screen
        else run.design
    )
    said = [f"We analysed {_with_article(design)}.", *(_data(run, reading) if reading else [])]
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
