"""The phrases for a design, a method, an estimate and its adjustments."""

import math

from casecontrol.analysis.findings import Exposure, Finding, Findings, Ratio
from casecontrol.data.spelling import number_in
from casecontrol.display import numbers
from casecontrol.display.numbers import capitalised, counted, in_words
from casecontrol.engine.measure import ODDS_RATIO
from casecontrol.engine.method import Method


def title_of(method: Method) -> str:
    return method.title or f"the method {method.name}"


def short_title(method: Method) -> str:
    return capitalised(title_of(method).removeprefix("the ").removeprefix("a "))


def with_article(words: str) -> str:
    return f"{'an' if words[0] in 'aeiou' else 'a'} {words}"


def level_in_words(level: str) -> str:
    """Returns a level's name, with "level" before a number so that it is not read as a result."""
    return level if number_in(level) is None else f"level {level}"


def kind_of_study(analysis: Findings) -> str:
    study = analysis.study.type
    kind = f"{study.sampling} study"
    if study.grouping.is_matched:
        return f"matched {kind}"
    return (
        kind if study.grouping.is_stratified or study.sampling.follows_up else f"unmatched {kind}"
    )


def design_of(analysis: Findings) -> str:
    """Returns the study design as a phrase for a sentence, without an article."""
    study, design = analysis.study, kind_of_study(analysis)
    if study.type.exposure is Exposure.BATCH:
        return f"batch of {counted(len(study.counts or ()), 'study', 'studies')}"
    size, ratios = study.type.grouping
    link = "of"
    if study.exposure and study.is_by_level:
        design, link = f"{design} of {len(study.exposure.levels)} levels of exposure", "in"
    if ratios == (1,):
        return f"{design} {link} {counted(size, 'pair')}"
    if not ratios:
        return f"{design} in {numbers.count(size)} strata" if size > 1 else design
    kinds = [f"1:{ratio}" for ratio in ratios if ratio]
    sets = " and ".join(kinds) if len(kinds) < 3 else f"{kinds[0]} to {kinds[-1]}"
    return f"{design} {link} {counted(size, 'set')} ({'' if ratios[0] else 'mostly '}{sets})"


def heading(analysis: Findings) -> str:
    if not (reading := analysis.study.reading):
        return capitalised(design_of(analysis))
    names = reading.exposures.names
    exposure = in_words(names) if len(names) <= 3 else counted(len(names), "exposure")
    return f"{exposure}: {with_article(kind_of_study(analysis))}"


def qualifier(analysis: Findings, finding: Finding) -> str:
    """Returns the word before a ratio's name, or none if its method does not say what it does."""
    method, grouping = finding.step.method, analysis.study.type.grouping
    if finding.step.question.adjusted:
        return "adjusted" if method.uses_covariates else ""
    in_one_stratum = finding.keys[0].subgroup and {*analysis.study.type.strata} <= {
        *analysis.study.type.by
    }
    if method.pools_strata or in_one_stratum or not grouping.is_stratified:
        return "crude"
    if method.pools_strata is None:
        return ""
    return "matched" if grouping.is_matched and method.within_strata else "stratified"


def adjusted_for(analysis: Findings) -> tuple[list[str], list[str]]:
    """Returns the covariates that the leading model could use, and those that it could not."""
    study, leading = analysis.study, analysis.leading
    if not (leading.step.method.uses_covariates and leading.step.question.adjusted):
        return [], []
    names = [entry.name for entry in study.codebook if entry.role == "covariate"]
    usable: dict[str, bool] = {}
    for row, term in leading.terms.items() if study.exposure else ():
        for name in term.made_from:
            usable[name] = usable.get(name, False) or not math.isnan(leading.ratio(row).estimate)
    return [x for x in names if usable.get(x, True)], [x for x in names if not usable.get(x, True)]


def conditions(analysis: Findings, exposure: str = "") -> str:
    """Returns a phrase, between commas, on the strata and covariates of the leading ratio.

    `exposure` is the one that the ratio is for, if a screen's formula may name it.
    """
    method, study, phrases = analysis.leading.step.method, analysis.study.type, []
    if study.grouping.is_stratified and method.pools_strata:
        phrases.append("ignoring the sets or strata")
    elif study.grouping.is_stratified and method.pools_strata is False:
        strata = f"strata of {in_words(study.strata)}" if study.strata else "strata"
        matched = study.grouping.is_matched and method.within_strata
        phrases.append(f"within {'matched sets' if matched else strata}")
    if covariates := [name for name in adjusted_for(analysis)[0] if name != exposure]:
        phrases.append(f"adjusted for {in_words(covariates)}")
    return f", {' and '.join(phrases)}," if phrases else ""


def side_of(finding: Finding) -> str:
    one_sided = finding.result.alternative != "two-sided" and finding.step.method.directional
    return "one-sided " if one_sided else ""


def p_in_words(ratio: Ratio, name: str = "p") -> str:
    """Returns the p-value as a phrase, or an empty string if there is none."""
    if math.isnan(ratio.log_p):
        return ""
    measure = ratio.finding.measure
    null = ratio.finding.step.options.get("null", measure.null)
    against = "" if null == measure.null else f" against {with_article(measure.title)} of {null}"
    return f"{side_of(ratio.finding)}{name} = {numbers.p_value(ratio.log_p)}{against}"


def estimate_in_words(ratio: Ratio, with_p: bool = True) -> str:
    """Returns a phrase such as 7.95 (95% CI 3.43 to 21.5; p = 0.001)."""
    result = ratio.finding.result
    estimate, _, limits = numbers.with_limits(*ratio[:3]).replace("inf", "infinity").partition(" (")
    side = "" if result.alternative == "two-sided" else "one-sided "
    interval = limits and f"{side}{numbers.percent(result.confidence_level)} CI {limits[:-1]}"
    inside = "; ".join(filter(None, [interval, p_in_words(ratio) if with_p else ""]))
    return f"{estimate} ({inside})" if inside else estimate


def of_risk_sets(analysis: Findings) -> list[str]:
    """Returns what the odds ratio estimates, if it compares within sets sampled from risk sets."""
    leading = analysis.leading
    within_sets = leading.measure is ODDS_RATIO and leading.step.method.within_strata
    if not (analysis.study.is_from_risk_sets and within_sets):
        return []
    return [
        "The controls were sampled from risk sets, so the matched odds ratio estimates the rate"
        " ratio, with no assumption that the illness is rare."
    ]


def of_clusters(analysis: Findings) -> list[str]:
    reading = analysis.study.reading
    if not (reading and (cluster := reading.column_in("cluster"))):
        return []
    if analysis.leading.step.options.get("robust") is False:
        return [f"The standard errors ignore the clusters of {cluster.name}, as was asked."]
    return [f"The standard errors are robust, and allow for clustering by {cluster.name}."]


def rows_shown(shown: int, total: int, by_p_value: bool) -> str:
    """Returns a sentence on which rows a shortened table shows."""
    if by_p_value:
        return f"The table shows the {shown} of {total:,} rows that have the smallest p-values."
    return f"The table shows the first {shown} of {total:,} rows."
