"""What was done, in sentences that could go into a manuscript; and its references."""

import platform
from collections.abc import Iterable, Sequence

import numpy as np

from casecontrol.analysis.findings import Exposure, Finding, Findings, Purpose, Sample
from casecontrol.data.subjects.codebook import CodebookEntry
from casecontrol.data.subjects.reading import Reading
from casecontrol.display import numbers
from casecontrol.display.numbers import counted, in_words
from casecontrol.engine.measure import ASSOCIATION, HOMOGENEITY, Measure, is_test
from casecontrol.engine.method import citations_of, options_in_words
from casecontrol.report.description import MOST_EXPOSURES_LISTED
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.phrases import (
    adjusted_for,
    kind_of_study,
    of_risk_sets,
    title_of,
    with_article,
)

_INTERACTION = {
    "mover": "the method of variance estimates recovery (Zou 2008)",
    "delta": "the delta method (Hosmer and Lemeshow 1992)",
}
_CITATIONS = {
    "mover": "Zou GY. On the estimation of additive interaction by use of the four-by-two table and"
    " beyond. Am J Epidemiol 2008;168:212-224.",
    "delta": "Hosmer DW, Lemeshow S. Confidence interval estimation of interaction. Epidemiology"
    " 1992;3:452-456.",
    "screen": "Benjamini Y, Hochberg Y. Controlling the false discovery rate: a practical and"
    " powerful approach to multiple testing. J R Stat Soc B 1995;57:289-300.",
    "e_value": "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing"
    " the E-value. Ann Intern Med 2017;167:268-274.",
}
_SIDES = {
    "two-sided": "two-sided",
    "greater": "one-sided, for a value above that of no effect",
    "less": "one-sided, for a value below that of no effect",
}


def _cited(findings: Sequence[Finding]) -> str:
    """Returns the methods as a phrase to follow "by". If they differ, it names their variables."""
    uses: dict[str, list[str]] = {}
    for one in findings:
        method, variable = one.step.method, one.step.variable
        words = options_in_words(method, one.step.options)
        using = f", using {in_words(words)}" if words else ""
        name = "" if variable is None else f"{'the trend in ' * one.step.of_trend}{variable.name}"
        uses.setdefault(f"{title_of(method)} ({method.reference}){using}", []).append(name)
    differ = len(uses) > 1 and len({name for names in uses.values() for name in names}) > 1
    phrases = [
        f"{how}, for {in_words([*dict.fromkeys(names)])}" if differ else how
        for how, names in uses.items()
    ]
    return "; and by ".join(filter(None, ["; by ".join(phrases[:-1]), *phrases[-1:]]))


def _coded(entry: CodebookEntry, found: Findings) -> str:
    variables = [
        one
        for part in (found.study, *found.study.parts)
        for one in (part.exposure, *part.covariates)
    ]
    variable = next((one for one in variables if one and one.name == entry.name), None)
    if variable and variable.kind is Exposure.ORDERED:
        scores = in_words([f"{x:g}" for x in variable.scores or ()])
        levels = f"at the levels {in_words(variable.levels)}, against {variable.reference}"
        return f"{levels}, and scored {scores} for a trend"
    if entry.kind == "number":
        return "as a number" + (
            f", for each {variable.unit}" if variable and variable.unit != "unit" else ""
        )
    if variable and variable.kind is Exposure.FLAG:
        return "as {} against {}".format(*variable.single_contrast)
    if entry.kind == "flag":
        others = [level for level in entry.levels if level != entry.reference]
        return f"as {' or '.join(others) or 'yes'} against {entry.reference or 'no'}"
    return f"as categories, against {entry.reference}"


def _data(found: Findings, reading: Reading) -> list[str]:
    study, layout = found.study, reading.arguments.get("layout", "people")
    case, said = study.codebook[0], []
    marks = " or ".join(level for level in case.levels if level != case.reference)
    if study.type.sampling.has_time:
        time = reading.column_in("time")
        at_risk = f"the time at risk by {time.name}" if time else "each row had one unit of time"
        said.append(f"Events were given by {case.name}, and {at_risk}.")
    elif layout == "people" and marks:
        who = "The ill" if study.type.sampling.follows_up else "Cases"
        said.append(f"{who} were those with {case.name} = {marks}.")
    if reading.selection:
        said += [*reading.selection.sentences, *of_risk_sets(found)]
    elif study.type.strata and layout != "sets":
        groups = "Matched sets" if study.type.grouping.is_matched else "Strata"
        said.append(f"{groups} were defined by {in_words(study.type.strata)}.")
    many = len(reading.exposures) > MOST_EXPOSURES_LISTED or reading.exposures.from_matrix
    alike: dict[str, list[str]] = {}
    for entry in study.codebook:
        if entry.role == "covariate" or (entry.role == "exposure" and not many):
            alike.setdefault(_coded(entry, found), []).append(entry.name)
    takings = [
        f"{in_words(names)}{' each' * (len(names) > 1)} {how}" for how, names in alike.items()
    ]
    said += [f"We took {'; '.join(takings)}."] if takings else []
    fillings = reading.snapshot.origin.fillings
    said += fillings[:MOST_EXPOSURES_LISTED]
    if further := fillings[MOST_EXPOSURES_LISTED:]:
        said.append(f"Empty cells were filled likewise in {counted(len(further), 'more column')}.")
    if found.sample is None:
        return [*said, "People who lacked a value were left out for that exposure only."]
    return said + _people(found, found.sample)


def _people(found: Findings, sample: Sample) -> list[str]:
    lacking, lost = sample.read.less(sample.complete).people, sample.complete.less(sample.used)
    in_sets = " in the sets" if found.study.reading and found.study.reading.selection else ""
    said = [f"Nobody{in_sets} was left out of the main analysis for a missing value."]
    if lacking:
        said = [f"We left out {counted(lacking, 'person', 'people')} who lacked a value."]
    if lost.sets and sample.compared:
        size = f"{counted(lost.sets, 'set')}, of {counted(lost.people, 'person', 'people')}"
        said.append(f"We left out {size}, that had {sample.compared.lacking}.")
    cases, controls = sample.used[:2]
    groups = f"{counted(cases, 'case')} and {counted(controls, 'control')}"
    if found.study.type.sampling.has_time:
        said = [f"We left out {counted(lacking, 'row')} that lacked a value."] if lacking else said
        groups = f"{counted(cases, 'event')} in {numbers.amount(controls)} units of time"
    elif found.study.type.sampling.follows_up:
        groups = f"{counted(cases + controls, 'person', 'people')}, of whom {cases:,} fell ill"
    return [*said, f"The main analysis has {groups}."]


def shown(found: Findings) -> list[Finding]:
    """Returns the findings that a report has any figure of."""
    if found.leading.screen and not found.named:
        return found.of(Purpose.MAIN, Purpose.CRUDE)
    return [
        one
        for one in found.findings
        if one.purpose is not Purpose.SCREEN
        and not one.step.is_superseded
        and (
            one.purpose is not Purpose.OTHER
            or found.study.exposure is None
            or not one.keys[0].subgroup
        )
    ]


def _by_measure(findings: Iterable[Finding], told: set[Measure]) -> list[str]:
    groups: dict[Measure, list[Finding]] = {}
    for one in findings:
        groups.setdefault(one.measure, []).append(one)
    subjects = {ASSOCIATION: "Association", HOMOGENEITY: "Homogeneity"}
    return [
        f"{subjects.get(measure, f'The {measure.title}')} was{' also' * (measure in told)}"
        f" {'tested' if is_test(measure) else 'estimated'} by {_cited(own)}."
        for measure, own in groups.items()
    ]


def _analyses(found: Findings, table: PaperTable) -> list[str]:
    said, (covariates, unused) = [], adjusted_for(found)
    for column, findings in table.findings.items():
        name = table.name_of(column)
        known = [one for one in findings if not np.isnan(one.result.estimate).all()]
        said.append(
            f"Each {name[:1].lower()}{name[1:]} was estimated by {_cited(known or findings)}."
        )
    if covariates:
        said.append(f"The adjustment was for {in_words(covariates)}.")
    if unused:
        said.append(f"No effect could be estimated for {in_words(unused)}.")
    told = [one for findings in table.findings.values() for one in findings]
    others = (Purpose.MAIN, Purpose.TREND, Purpose.OVERALL, Purpose.OTHER)
    rest = [one for one in shown(found) if one.purpose in others and one not in told]
    said += _by_measure(rest, {one.measure for one in told})
    by = in_words(found.study.type.by)
    if by and table.is_list:
        said.append(f"Each exposure was analysed in each subgroup of {by}.")
    if each := found.of(Purpose.SUBGROUP):
        said.append(f"Each subgroup of {by} was analysed by {_cited(each)}.")
    if tests := found.of(Purpose.HOMOGENEITY):
        said.append(f"The subgroups were compared by {_cited(tests)}.")
    if joint := found.interaction:
        said.append(
            f"The joint effects of {in_words(joint.exposures)} were estimated by"
            f" {_cited(found.of(Purpose.INTERACTION)[:1])}, and the limits for additive interaction"
            f" by {_INTERACTION[joint.interval]}. They rest on {counted(sum(joint.cases), 'case')}"
            f" and {counted(sum(joint.controls), 'control')} who lacked no value."
        )
    if _tests_adjusted_for(found) > 1:
        said.append(
            f"P-values were adjusted for the {counted(_tests_adjusted_for(found), 'test')} by the"
            " method of Benjamini and Hochberg (1995)."
        )
    return said


def _tests_adjusted_for(found: Findings) -> int:
    return found.leading.screen.tested if found.leading.screen else 0


def methods_paragraph(found: Findings, table: PaperTable) -> str:
    reading, settings = found.study.reading, found.settings
    is_batch = found.study.type.exposure is Exposure.BATCH
    said = [
        f"We analysed {'a batch of studies' if is_batch else with_article(kind_of_study(found))}."
    ]
    said += _data(found, reading) if reading else []
    said += _analyses(found, table)
    has_no_side = settings.alternative != "two-sided" and any(
        not one.step.method.directional or one.term_tests for one in shown(found)
    )
    said.append(
        f"Confidence intervals are at the {numbers.percent(settings.confidence_level)} level, and"
        f" they and the p-values are {_SIDES[settings.alternative]}"
        f"{', apart from tests that have no direction' * has_no_side}."
    )
    if found.sensitivity:
        said.append("The E-value is that of VanderWeele and Ding (2017).")
    providers = dict.fromkeys([found.version, *(one.result.provider for one in found.findings)])
    said.append(
        f"The analysis was done with {in_words([*providers])}, on Python"
        f" {platform.python_version()} and NumPy {np.__version__}."
    )
    return " ".join(said)


def references(found: Findings) -> list[str]:
    """Returns the sources of the methods paragraph, in full where a method gives them so."""
    steps = [one.step for one in shown(found) if one.purpose is not Purpose.MATCHING]
    cited = [text for step in steps for text in citations_of(step.method, step.options)]
    others = {"screen": _tests_adjusted_for(found) > 1, "e_value": found.sensitivity}
    others |= {found.interaction.interval: True} if found.interaction else {}
    return sorted({*cited, *(_CITATIONS[name] for name, used in others.items() if used)})
