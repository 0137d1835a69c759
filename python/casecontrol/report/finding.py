"""The main result in a few sentences, and its E-value."""

import math

import numpy as np

from casecontrol.analysis.findings import Exposure, Finding, Findings, Purpose, Ratio, Variable
from casecontrol.display import numbers
from casecontrol.display.numbers import capitalised, counted, in_words
from casecontrol.engine.measure import ODDS_RATIO, RATE_RATIO, is_test
from casecontrol.engine.method import option_phrases
from casecontrol.report import curve
from casecontrol.report.phrases import (
    conditions,
    estimate_in_words,
    level_in_words,
    of_clusters,
    of_risk_sets,
    p_in_words,
    title_of,
)
from casecontrol.report.table_rows import compares_levels

MOST_CONTRASTS_QUOTED = 6
_RATE_AS_RISK = (
    " The E-value uses the rate ratio in place of the risk ratio, which is close to it if the"
    " illness is rare."
)


def main_finding(analysis: Findings) -> list[str]:
    """Returns the main result, and its method."""
    leading, study = analysis.leading, analysis.study
    if study.parts:
        return [
            f"The table shows each exposure separately{conditions(analysis).rstrip(',')}. The"
            " p-values are not adjusted for the number of exposures."
        ]
    sentences = _of_screen(analysis) if leading.screen else []
    known = [ratio for ratio in analysis.quoted if not math.isnan(ratio.estimate)]
    if points := analysis.of(Purpose.CURVE):
        sentences += curve.sentences(analysis, points[0])
    elif not known:
        return sentences or _without_an_estimate(analysis)
    elif study.exposure and study.exposure.has_levels and known[0].key.reference:
        sentences += _of_levels(analysis, study.exposure)
    else:
        subject = _subject(analysis, known[0])
        sentences.append(f"The {leading.measure.title}{subject} is {estimate_in_words(known[0])}.")
    method = title_of(leading.step.method)
    sentences.append(f"{'They were' if known[1:] else 'It was'} estimated by {method}.")
    if options := in_words(option_phrases(leading.step.method, leading.step.options)):
        sentences.append(f"Here the method uses {options}.")
    sentences += of_clusters(analysis)
    if not (leading.step.reason or analysis.named) and (
        study.is_overdispersed or leading.is_unreliable
    ):
        sentences.append("The method is not reliable for these data, as the notes explain.")
    return [" ".join(sentences)]


def _of_screen(analysis: Findings) -> list[str]:
    screen, reading = analysis.screen, analysis.study.reading
    if screen is None or reading is None or not screen.tested:
        method = title_of(analysis.leading.step.method)
        return [f"Nothing was tested, because {method} gave no p-values."]
    alpha = 1 - analysis.settings.confidence_level
    tested = "exposure" if len(screen) == len(reading.exposures) else "comparison"
    passed = int(np.count_nonzero(screen.p_adjusted <= alpha))
    return [
        f"Of {counted(screen.tested, tested)} tested, {passed:,}"
        f" {'has' if passed == 1 else 'have'} an adjusted p-value of {alpha:.2g} or less."
    ]


def _subject(analysis: Findings, ratio: Ratio) -> str:
    """Returns a phrase that says what the ratio compares, and what it is adjusted for."""
    variable, level, reference, subgroup = ratio.key[:4]
    allowing = conditions(analysis, ratio.key.exposure)
    if analysis.study.shape:
        return f" {analysis.study.shape.contrast}{allowing}"
    if not analysis.study.reading:
        variable, reference = "the exposure", ""
        level = level if analysis.study.is_by_level else ""
    if not compares_levels(ratio.finding):
        level = reference = ""
    subject = f"for {variable} ({level} against {reference})" if reference else f"for {variable}"
    if level and not reference:
        subject = f"{level} of {variable}"
    if subgroup:
        subject += f" in the subgroup {subgroup} of {in_words(analysis.study.type.by)}"
    if ratio.finding.screen:
        subject += ", which has the smallest p-value" + ("" if allowing else ",")
    return f" {subject}{allowing}"


def _of_levels(analysis: Findings, variable: Variable) -> list[str]:
    """Returns sentences on the trend or overall test, then on each level against the reference."""
    name = variable.name if analysis.study.reading else "the exposure"
    trends = [finding for finding in analysis.of(Purpose.TREND) if finding.step.reason]
    overall = analysis.of(Purpose.OVERALL)
    sentences = []
    if departure := analysis.departure_of(variable):
        sentences, trends = [departure_from_trend(departure, name)], []
    if trends and (p := p_in_words(trends[0].ratio(0), "p for trend")):
        sentences.append(f"Across the levels of {name}, {p}, by {title_of(trends[0].step.method)}.")
    elif overall and (p := p_in_words(overall[0].ratio(0))):
        result = overall[0].result
        figures = f"χ² {numbers.number(result.statistic, 3)} on {result.details['df']} df"
        sentences.append(
            f"The test for any difference between the levels of {name} gives {p} ({figures})."
        )
    elif test := analysis.leading.term_tests.get(variable.name):
        p = numbers.p_value(test["log_p_value"])
        sentences.append(
            f"The likelihood ratio test for any difference between the levels of {name} gives"
            f" p = {p}."
        )
    quoted, remark = [ratio for ratio in analysis.quoted if ratio.key.reference], ""
    if len(quoted) > MOST_CONTRASTS_QUOTED:
        sizes = dict(zip(variable.levels, variable.summaries[""].people.sum(axis=1), strict=True))
        commonest = sorted(quoted, key=lambda ratio: -sizes.get(ratio.key.level, 0))[:3]
        quoted = [ratio for ratio in quoted if ratio in commonest]
        remark = " These are the most common levels. The table shows the others."
    contrasts = [
        ("not estimable" if math.isnan(ratio.estimate) else estimate_in_words(ratio, False))
        + f" for {level_in_words(ratio.key.level)}"
        for ratio in quoted
    ]
    reference = level_in_words(quoted[0].key.reference)
    against = f"Compared with {reference}, the {analysis.leading.measure.title} for {name}"
    return [*sentences, f"{against}{conditions(analysis)} is {in_words(contrasts)}.{remark}"]


def departure_from_trend(test: Ratio, name: str) -> str:
    p = p_in_words(test, "p for departure")
    return f"The ratios do not follow a straight trend across the levels of {name} ({p})."


def _without_an_estimate(analysis: Findings) -> list[str]:
    leading = analysis.leading
    if (terms := analysis.further_terms) and any(x.is_basis for x in leading.terms.values()):
        return [
            f"The exposure is in the formula's curves or interactions, so no single"
            f" {leading.measure.title} describes its effect. To see a curve, use a regression with"
            " no interaction of the exposure."
        ]
    if terms:
        return [
            f"The exposure is part of the formula's {'terms' if terms[1:] else 'term'}"
            f" {in_words(terms)}, so no single {leading.measure.title} describes its effect."
            " The table shows one for each term."
        ]
    method = title_of(leading.step.method)
    if is_test(leading.measure) and len(tests := analysis.quoted or leading.ratios) == 1:
        return [f"{capitalised(method)} gives {p_in_words(tests[0]) or 'no p-value'}."]
    if analysis.quoted and not is_test(leading.measure):
        return [f"The data give no estimate of the exposure's {leading.measure.title}."]
    is_batch = analysis.study.type.exposure is Exposure.BATCH
    return [] if is_batch else [f"The results of {method} are below."]


def interaction_test(test: Finding) -> list[str]:
    """Returns a sentence on whether the subgroups differ."""
    p = p_in_words(test.ratio(0), "p for interaction") or "no p-value for interaction"
    compared = "trends" if test.step.of_trend else "ratios"
    return [f"Comparing the subgroups' {compared} by {title_of(test.step.method)} gives {p}."]


def sensitivity(analysis: Findings) -> list[str]:
    if analysis.sensitivity is None:
        return []
    ratio, value, rare = analysis.sensitivity
    needed = numbers.number(value.limit, 3)
    limit = f" To make its confidence interval include 1, it would need a risk ratio of {needed}."
    if value.limit <= 1:
        limit = " The estimate's confidence interval already includes 1."
    # The limits and the p-value may come from different approximations.
    is_significant = ratio.log_p < math.log1p(-analysis.settings.confidence_level)
    if is_significant != (value.limit > 1) and not math.isnan(ratio.log_p):
        limit = ""
    assumption = ""
    if of_risk_sets(analysis) or ratio.finding.measure is RATE_RATIO:
        assumption = _RATE_AS_RISK
    elif ratio.finding.measure is ODDS_RATIO and rare:
        assumption = " The E-value assumes a rare illness."
    elif ratio.finding.measure is ODDS_RATIO:
        assumption = (
            " The illness is common, so the E-value uses the square root of the odds ratio."
        )
    level = level_in_words(ratio.key.level)
    which = ""
    if analysis.quoted[1:]:
        which = f" for {level}, the most common level apart from the reference,"
    if ratio.finding.screen:
        which = f" for {ratio.key.variable}"
        assumption += " It does not allow for the number of tests."
    return [
        f"The E-value{which} is {numbers.number(value.estimate, 3)}. To explain the estimate"
        " completely, an unmeasured confounder would need a risk ratio of that size with both the"
        f" exposure and the illness.{limit}{assumption}"
    ]
