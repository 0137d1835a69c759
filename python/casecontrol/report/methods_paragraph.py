"""The methods paragraph for a manuscript, and its references."""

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
from casecontrol.report import curve
from casecontrol.report.description import MOST_EXPOSURES_LISTED, windows_of
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.phrases import (
    adjusted_for,
    kind_of_study,
    of_clusters,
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
    "greater": "one-sided, for a value above the null value",
    "less": "one-sided, for a value below the null value",
}


def _cited(findings: Sequence[Finding]) -> str:
    """Returns the methods as a phrase to follow "by". If they differ, it names their variables."""
    uses: dict[str, list[str]] = {}
    # These come last in a list, so that "the trend in" is not read as applying to the other names.
    trends = set()
    for finding in findings:
        method, variable = finding.step.method, finding.step.variable
        words = options_in_words(method, finding.step.options)
        using = f", using {in_words(words)}" if words else ""
        name = (
            "" if variable is None else f"{'the trend in ' * finding.step.of_trend}{variable.name}"
        )
        if finding.step.of_trend:
            trends.add(name)
        uses.setdefault(f"{title_of(method)} ({method.reference}){using}", []).append(name)
    differ = len(uses) > 1 and len({name for names in uses.values() for name in names}) > 1
    phrases = [
        f"{how}, for {in_words(sorted(dict.fromkeys(names), key=trends.__contains__))}"
        if differ
        else how
        for how, names in uses.items()
    ]
    return "; and by ".join(filter(None, ["; by ".join(phrases[:-1]), *phrases[-1:]]))


def _coded(entry: CodebookEntry, analysis: Findings) -> str:
    variables = [
        candidate
        for part in (analysis.study, *analysis.study.parts)
        for candidate in (part.exposure, *part.covariates)
    ]
    variable = next(
        (candidate for candidate in variables if candidate and candidate.name == entry.name), None
    )
    if variable and variable.kind is Exposure.ORDERED:
        scores = in_words([f"{x:g}" for x in variable.scores or ()])
        levels = f"as the levels {in_words(variable.levels)}, against {variable.reference}"
        return f"{levels}, with the scores {scores} for the trend"
    if (shape := analysis.study.shape) and entry.role == "exposure":
        return "as a curve" if shape.is_curve else f"as {shape.labels[0]}"
    if any(x.is_basis and x.made_from == {entry.name} for x in analysis.leading.terms.values()):
        return "as a curve"
    if entry.kind == "number":
        return (
            f"as a number, for each {variable.unit}"
            if variable and variable.unit
            else "as a number"
        )
    if variable and variable.kind is Exposure.FLAG:
        return "as {} against {}".format(*variable.single_contrast)
    if entry.kind == "flag":
        others = [level for level in entry.levels if level != entry.reference]
        return f"as {' or '.join(others) or 'yes'} against {entry.reference or 'no'}"
    return f"as categories, against {entry.reference}"


def _data(analysis: Findings, reading: Reading) -> list[str]:
    study, layout = analysis.study, reading.arguments.get("layout", "people")
    case, sentences = study.codebook[0], []
    marks = " or ".join(level for level in case.levels if level != case.reference)
    if case.role == "events":
        time = reading.column_in("time")
        at_risk = f"the time at risk from {time.name}" if time else "each row had one unit of time"
        sentences.append(f"The events were read from {case.name}, and {at_risk}.")
    elif layout == "people" and marks and not (reading.selection and reading.selection.has_events):
        who = "Ill people" if study.type.sampling.follows_up else "Cases"
        sentences.append(f"{who} were those with {case.name} = {marks}.")
    if reading.selection:
        sentences += reading.selection.sentences
    elif study.type.strata and layout != "sets":
        groups = "Matched sets" if study.type.grouping.is_matched else "Strata"
        sentences.append(f"{groups} were defined by {in_words(study.type.strata)}.")
    sentences += [*of_risk_sets(analysis), *windows_of(analysis)]
    many = len(reading.exposures) > MOST_EXPOSURES_LISTED or reading.exposures.from_matrix
    alike: dict[str, list[str]] = {}
    for entry in study.codebook:
        if entry.role == "covariate" or (entry.role == "exposure" and not many):
            alike.setdefault(_coded(entry, analysis), []).append(entry.name)
    codings = [
        f"{in_words(names)}{' each' * (len(names) > 1)} {how}" for how, names in alike.items()
    ]
    sentences += [f"We coded {'; '.join(codings)}."] if codings else []
    sentences += [
        x for entry in study.codebook if entry.name in reading.quantiles for x in entry.notes[-1:]
    ]
    fillings = reading.snapshot.origin.fillings
    sentences += fillings[:MOST_EXPOSURES_LISTED]
    if further := fillings[MOST_EXPOSURES_LISTED:]:
        sentences.append(f"Empty cells were also filled in {counted(len(further), 'more column')}.")
    if analysis.sample is None:
        return [
            *sentences,
            "People with a missing value were left out of the analyses that needed it.",
        ]
    return sentences + _people(analysis, analysis.sample)


def _people(analysis: Findings, sample: Sample) -> list[str]:
    sampling, reading = analysis.study.type.sampling, analysis.study.reading
    sentences, repeats = [], reading is not None and reading.may_repeat_people

    def members(rows: float) -> str:
        return counted(rows, "set member") if repeats else sampling.people_in_words(rows)

    if lacking := sample.read.less(sample.complete).people:
        sentences.append(f"We left out {members(lacking)} with a missing value.")
    if sample.uncounted_rows:
        sentences.append(
            f"We left out {counted(sample.uncounted_rows, 'row')} with a missing count."
        )
    if not sentences:
        in_sets = " in the sets" if reading and reading.selection else ""
        sentences.append(
            f"Nobody{in_sets} was left out of the main analysis because of a missing value."
        )
    if sample.compared and (sets := sample.losses.one_group_sets):
        lost = f"{counted(sets, 'set')} ({members(sample.losses.their_people)})"
        sentences.append(f"We left out {lost} that had {sample.compared.lacking}.")
    included = sampling.totals_in_words(*sample.used[:2])
    sentences.append(f"The main analysis included {included}.")
    if sample.different_controls and analysis.study.is_from_risk_sets:
        people = counted(sample.different_controls, "person", "different people")
        sentences.append(f"Those controls were {people}.")
    return sentences


def shown(analysis: Findings) -> list[Finding]:
    """Returns the findings whose figures appear in a report."""
    if analysis.leading.screen and not analysis.named:
        return analysis.of(Purpose.MAIN, Purpose.CRUDE)
    return [
        finding
        for finding in analysis.findings
        if finding.purpose is not Purpose.SCREEN
        and (
            finding.purpose is not Purpose.OTHER
            or analysis.study.exposure is None
            or not finding.keys[0].subgroup
        )
    ]


def _by_measure(findings: Iterable[Finding], tabulated: set[Measure]) -> list[str]:
    groups: dict[Measure, list[Finding]] = {}
    for finding in findings:
        groups.setdefault(finding.measure, []).append(finding)
    subjects = {ASSOCIATION: "Association", HOMOGENEITY: "Homogeneity"}
    return [
        f"{subjects.get(measure, f'The {measure.title}')} was{' also' * (measure in tabulated)}"
        f" {'tested' if is_test(measure) else 'estimated'} by {_cited(group)}."
        for measure, group in groups.items()
    ]


def _analyses(analysis: Findings, table: PaperTable) -> list[str]:
    sentences, (covariates, unused) = [], adjusted_for(analysis)
    for column, findings in table.findings.items():
        name = table.name_of(column)
        known = [finding for finding in findings if not np.isnan(finding.result.estimate).all()]
        sentences.append(
            f"Each {name[:1].lower()}{name[1:]} was estimated by {_cited(known or findings)}."
        )
    if covariates:
        sentences.append(f"We adjusted for {in_words(covariates)}.")
    if unused:
        sentences.append(f"No effect could be estimated for {in_words(unused)}.")
    tabulated = [finding for findings in table.findings.values() for finding in findings]
    sentences += curve.methods(analysis) + of_clusters(analysis)
    others = [Purpose.MAIN, Purpose.TREND, Purpose.OTHER]
    others += [] if analysis.study.shape else [Purpose.OVERALL]
    untabulated = [
        finding
        for finding in shown(analysis)
        if finding.purpose in others and finding not in tabulated and finding.rows
    ]
    sentences += _by_measure(untabulated, {finding.measure for finding in tabulated})
    if (departures := analysis.of(Purpose.NONLINEAR)) and not analysis.study.shape:
        sentences.append(
            f"The trend was compared with the separate levels by {_cited(departures)}."
        )
    by = in_words(analysis.study.type.by)
    if by and table.is_list:
        sentences.append(f"Each exposure was analysed in each subgroup of {by}.")
    if each := analysis.of(Purpose.SUBGROUP):
        sentences.append(f"Each subgroup of {by} was analysed by {_cited(each)}.")
    if tests := analysis.of(Purpose.HOMOGENEITY):
        sentences.append(f"The subgroups were compared by {_cited(tests)}.")
    if analysis.modifier:
        ratios, *tests = analysis.of_modifier
        compared = "".join(
            f" They were compared by {curve.test_in_words(analysis, x)}." for x in tests
        )
        sentences.append(
            f"The ratios at each level of {analysis.modifier.name} came from one model, by"
            f" {_cited([ratios])}.{compared}"
        )
    if joint := analysis.interaction:
        totals = analysis.study.type.sampling.totals_in_words(sum(joint.cases), sum(joint.controls))
        sentences.append(
            f"The joint effects of {in_words(joint.exposures)} were estimated by"
            f" {_cited(analysis.of(Purpose.INTERACTION)[:1])}, and the limits for additive"
            f" interaction by {_INTERACTION[joint.interval]}. With no missing value, this"
            f" analysis had {totals}."
        )
        if covariates:
            sentences.append("The model of the joint effects included the covariates.")
    if (tested := _tests_adjusted_for(analysis)) > 1:
        sentences.append(
            f"P-values were adjusted for the {counted(tested, 'test')} by the method of Benjamini"
            " and Hochberg (1995)."
        )
    return sentences


def _tests_adjusted_for(analysis: Findings) -> int:
    return analysis.leading.screen.tested if analysis.leading.screen else 0


def methods_paragraph(analysis: Findings, table: PaperTable) -> str:
    reading, settings = analysis.study.reading, analysis.settings
    is_batch = analysis.study.type.exposure is Exposure.BATCH
    study = "a batch of studies" if is_batch else with_article(kind_of_study(analysis))
    sentences = [f"We analysed {study}."]
    sentences += _data(analysis, reading) if reading else []
    sentences += _analyses(analysis, table)
    has_no_side = settings.alternative != "two-sided" and any(
        not finding.step.method.directional or finding.term_tests for finding in shown(analysis)
    )
    sentences.append(
        f"Confidence intervals are at the {numbers.percent(settings.confidence_level)} level. The"
        f" intervals and p-values are {_SIDES[settings.alternative]}"
        f"{', apart from tests that have no direction' * has_no_side}."
    )
    if analysis.sensitivity:
        sentences.append("The E-value was calculated as in VanderWeele and Ding (2017).")
    providers = dict.fromkeys(
        [analysis.version, *(finding.result.provider for finding in analysis.findings)]
    )
    sentences.append(
        f"The analysis was done with {in_words([*providers])}, on Python"
        f" {platform.python_version()} and NumPy {np.__version__}."
    )
    return " ".join(sentences)


def references(analysis: Findings) -> list[str]:
    """Returns the sources of the methods paragraph, in full where a method gives them so."""
    steps = [finding.step for finding in shown(analysis) if finding.purpose is not Purpose.MATCHING]
    cited = [text for step in steps for text in citations_of(step.method, step.options)]
    others = {"screen": _tests_adjusted_for(analysis) > 1, "e_value": analysis.sensitivity}
    others |= {analysis.interaction.interval: True} if analysis.interaction else {}
    return sorted({*cited, *(_CITATIONS[name] for name, used in others.items() if used)})
