"""The main result in a few sentences, and its E-value."""

import math

import numpy as np

from casecontrol.analysis.findings import Exposure, Finding, Findings, Purpose, Ratio, Variable
from casecontrol.display import numbers
from casecontrol.display.numbers import counted, in_words
from casecontrol.engine.measure import ODDS_RATIO, RATE_RATIO, is_test
from casecontrol.engine.method import option_phrases
from casecontrol.report.phrases import (
    conditions,
    estimate_in_words,
    level_in_words,
    of_risk_sets,
    p_in_words,
    title_of,
)
from casecontrol.report.table_rows import compares_levels

MOST_CONTRASTS_QUOTED = 6


def finding(found: Findings) -> list[str]:
    """Returns the main result, and then why it is by that method."""
    leading, study = found.leading, found.study
    if study.parts:
        return [
            f"The table has each exposure alone{conditions(found).rstrip(',')}. The p-values"
            " are not adjusted for the number of exposures."
        ]
    said = _of_screen(found) if leading.screen else []
    known = [ratio for ratio in found.quoted if not math.isnan(ratio.estimate)]
    if not known:
        return said or _without_an_estimate(found)
    if study.exposure and study.exposure.has_levels and known[0].key.reference:
        said += _of_levels(found, study.exposure)
    else:
        subject = _subject(found, known[0])
        said.append(f"The {leading.measure.title}{subject} is {estimate_in_words(known[0])}.")
    words = in_words(option_phrases(leading.step.method, leading.step.options))
    why = f", using {words}" if words else ""
    if leading.step.reason:
        why += f"{'. That' if words else ', which'} is recommended because {leading.step.reason}"
    pronoun = "They are" if known[1:] else "It is"
    return [" ".join([*said, f"{pronoun} by {title_of(leading.step.method)}{why}."])]


def _of_screen(found: Findings) -> list[str]:
    screen, reading = found.screen, found.study.reading
    if screen is None or reading is None or not screen.tested:
        method = title_of(found.leading.step.method)
        return [f"There are no p-values by {method}, so nothing was tested."]
    alpha = 1 - found.settings.confidence_level
    tested = "exposure" if len(screen) == len(reading.exposures) else "comparison"
    passed = int(np.count_nonzero(screen.p_adjusted <= alpha))
    return [
        f"Of {counted(screen.tested, tested)} tested, {passed:,}"
        f" {'has' if passed == 1 else 'have'} an adjusted p-value of {alpha:.2g} or less."
    ]


def _subject(found: Findings, ratio: Ratio) -> str:
    """Returns what the one ratio is for, and what it allows for."""
    variable, level, reference, subgroup, _ = ratio.key
    allowing = conditions(found)
    if not found.study.reading:
        variable, reference = "the exposure", ""
        level = level if found.study.is_by_level else ""
    if not compares_levels(ratio.finding):
        level = reference = ""
    subject = f"for {variable} ({level} against {reference})" if reference else f"for {variable}"
    if level and not reference:
        subject = f"{level} of {variable}"
    if subgroup:
        subject += f" in the subgroup {subgroup} of {in_words(found.study.type.by)}"
    if ratio.finding.screen:
        subject += ", which has the smallest p-value" + ("" if allowing else ",")
    return f" {subject}{allowing}"


def _of_levels(found: Findings, variable: Variable) -> list[str]:
    """Returns sentences on the trend or overall test, then on each level against the reference."""
    name = variable.name if found.study.reading else "the exposure"
    trends = [one for one in found.of(Purpose.TREND) if one.step.reason]
    overall = found.of(Purpose.OVERALL)
    said = []
    if trends and (p := p_in_words(trends[0].ratio(0), "p for trend")):
        said.append(f"Over the levels of {name}, {p}, by {title_of(trends[0].step.method)}.")
    elif overall and (p := p_in_words(overall[0].ratio(0))):
        result = overall[0].result
        figures = f"χ² {numbers.number(result.statistic, 3)} on {result.details['df']} df"
        said.append(f"For any difference between the levels of {name}, {p} ({figures}).")
    elif test := found.leading.term_tests.get(variable.name):
        p = numbers.p_value(test["log_p_value"])
        said.append(
            f"For any difference between the levels of {name}, p = {p} by the likelihood ratio."
        )
    quoted, rest = [one for one in found.quoted if one.key.reference], ""
    if len(quoted) > MOST_CONTRASTS_QUOTED:
        sizes = dict(zip(variable.levels, variable.summaries[""].people.sum(axis=1), strict=True))
        commonest = sorted(quoted, key=lambda one: -sizes.get(one.key.level, 0))[:3]
        quoted = [one for one in quoted if one in commonest]
        rest = " Those are the commonest levels, and the table has the rest."
    contrasts = [
        ("not estimable" if math.isnan(one.estimate) else estimate_in_words(one, False))
        + f" for {level_in_words(one.key.level)}"
        for one in quoted
    ]
    reference = level_in_words(quoted[0].key.reference)
    against = f"Against {reference}, the {found.leading.measure.title} for {name}"
    return [*said, f"{against}{conditions(found)} is {in_words(contrasts)}.{rest}"]


def _without_an_estimate(found: Findings) -> list[str]:
    leading = found.leading
    if terms := found.further_terms:
        return [
            f"The formula gives the exposure the {'terms' if terms[1:] else 'term'}"
            f" {in_words(terms)}, so no one {leading.measure.title} compares the exposed with the"
            " rest. The table has each term's."
        ]
    method = title_of(leading.step.method)
    if is_test(leading.measure) and len(tests := found.quoted or leading.ratios) == 1:
        return [f"By {method}, {p_in_words(tests[0]) or 'there is no p-value'}."]
    if found.quoted and not is_test(leading.measure):
        return [f"The data give no estimate of the exposure's {leading.measure.title}."]
    is_batch = found.study.type.exposure is Exposure.BATCH
    return [] if is_batch else [f"The results of {method} are below."]


def interaction_test(test: Finding) -> list[str]:
    """Returns a sentence on whether the subgroups differ."""
    p = p_in_words(test.ratio(0), "p for interaction") or "there is no p-value for interaction"
    compared = "trends" if test.step.of_trend else "ratios"
    return [f"Between the subgroups' {compared}, {p}, by {title_of(test.step.method)}."]


def sensitivity(found: Findings) -> list[str]:
    if found.sensitivity is None:
        return []
    ratio, value, rare = found.sensitivity
    limit = "The interval already holds 1."
    if value.limit > 1:
        limit = f"To move the interval to 1 would take {numbers.number(value.limit, 3)}."
    assumed = ""
    if ratio.finding.measure is ODDS_RATIO:
        assumed = " This assumes a rare illness." if rare else " This allows for a common illness."
    if of_risk_sets(found) or ratio.finding.measure is RATE_RATIO:
        assumed = " This takes the rate ratio for a risk ratio, as it nearly is for a rare illness."
    level = level_in_words(ratio.key.level)
    which = f" for {level}, the commonest of those levels," if found.quoted[1:] else ""
    return [
        f"The E-value{which} is {numbers.number(value.estimate, 3)}: to explain this estimate away,"
        " an unmeasured confounder would need that risk ratio with both the exposure and the"
        f" illness. {limit}{assumed}"
    ]
