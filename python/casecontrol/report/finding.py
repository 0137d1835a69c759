"""The title, the main result in a sentence, and its E-value."""

import math

import numpy as np

from casecontrol.display import numbers
from casecontrol.display.numbers import counted, in_words
from casecontrol.engine import Result
from casecontrol.engine.method import RATIO
from casecontrol.engine.result import outcome_of
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.phrases import (
    adjusted_for,
    capitalised,
    kind_of_study,
    names_in_role,
    title_of,
    with_article,
)
from casecontrol.report.run import Run
from casecontrol.report.sensitivity import e_value
from casecontrol.report.table_rows import PER_UNIT, Ratio, Row

# Past this risk an odds ratio is no longer near the risk ratio (VanderWeele and Ding 2017).
_RARE = 0.15


def heading(run: Run) -> str:
    if not run.reading:
        return capitalised(run.design)
    names = run.reading.exposures.names
    exposure = in_words(names) if len(names) <= 3 else counted(len(names), "exposure")
    return f"{exposure}: {with_article(kind_of_study(run))}"


def headline(run: Run, table: PaperTable) -> tuple[Row, Ratio] | None:
    """The exposure's last level, or its commonest if they have no order; or a list's first row."""
    if table.further_terms_of_exposure:
        return None
    ratios = [
        (row, row.adjusted if table.is_adjusted else row.crude)
        for row in table.rows
        if row.is_exposure
    ]
    found = [(row, ratio) for row, ratio in ratios if ratio and ratio.result is not None]
    levels = [one for one in found if not one[0].level.startswith(PER_UNIT)] or found
    if run.levels and run.levels.scores is None:
        levels.sort(key=lambda one: sum(one[0].people))
    return levels[0 if table.is_list else -1] if levels else None


def _p_value(log_p: float, result: Result) -> str:
    if math.isnan(log_p):
        return ""
    side = "" if result.alternative == "two-sided" else "one-sided "
    null = result.options.get("null", 1)
    against = "" if null == 1 else f" against an odds ratio of {null:g}"
    return f"{side}p = {numbers.p_value(log_p)}{against}"


def _estimate(ratio: Ratio, result: Result) -> str:
    side = "" if result.alternative == "two-sided" else "one-sided "
    text = numbers.with_limits(*ratio[:3]).replace("inf", "infinity")
    text = text.replace("(", f"({side}{numbers.percent(result.confidence_level)} CI ")
    p = _p_value(ratio.log_p, result)
    if text.endswith(")"):
        return f"{text[:-1]}; {p})" if p else text
    return f"{text} ({p})" if p else text


def _conditions(run: Run, table: PaperTable) -> str:
    strata, covariates = names_in_role(run, "strata"), adjusted_for(run, table)
    said = ["ignoring the sets or strata"] if run.pools_strata and strata else []
    if table.stratification != "Crude":
        within = "within matched sets" if table.stratification == "Matched" else "within strata"
        said.append(f"{within} of {in_words(strata)}" if strata and "strata" in within else within)
    said += [f"adjusted for {in_words(covariates)}"] if covariates else []
    return f", {' and '.join(said)}," if said else ""


def _without_a_ratio(run: Run, table: PaperTable) -> str:
    result, outcome = run.leading.result, outcome_of(run.leading.result)
    if terms := table.further_terms_of_exposure:
        return (
            f"The formula gives the exposure the {'terms' if terms[1:] else 'term'}"
            f" {in_words(terms)}, so no one odds ratio compares the exposed with the rest. The"
            f" table has each term's."
        )
    first = Ratio(*(outcome.column(name)[0] for name in ("estimate", "low", "high", "log_p_value")))
    measure = run.leading.measure.replace("_", " ")
    if outcome.scale is None and len(result) == 1:
        return f"By {title_of(result)}, {_p_value(first.log_p, result) or 'there is no p-value'}."
    if len(result) == 1 and not math.isnan(first.estimate):
        return f"The {measure} is {_estimate(first, result)}, by {title_of(result)}."
    if outcome.scale is RATIO or len(result) == 1:
        return f"The data give no estimate of the exposure's {measure}."
    return f"The results of {title_of(result)} are below."


def finding(run: Run, table: PaperTable) -> list[str]:
    """The main result in a sentence, and then why it is by that method."""
    result, found = run.leading.result, headline(run, table)
    said = []
    if run.screen:
        alpha = 1 - result.confidence_level
        one_each = run.reading and len(run.screen) == len(run.reading.exposures)
        tested = "exposure" if one_each else "comparison"
        passed = int(np.count_nonzero(run.screen.p_adjusted <= alpha))
        said.append(
            f"Of {counted(run.screen.tested, tested)} tested, {passed:,}"
            f" {'has' if passed == 1 else 'have'} an adjusted p-value of {alpha:.2g} or less."
        )
    elif table.is_list:
        return []
    if found is None or math.isnan(found[1].estimate):
        return said or [_without_a_ratio(run, table)]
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
    if run.screen and (by := run.subgroup_columns):
        exposure, _, subgroup = row.variable.rpartition(": ")
        contrast = f"{exposure} in the subgroup {subgroup} of {in_words(by)}"
    conditions = _conditions(run, table)
    if run.screen:
        contrast += ", which has the smallest p-value" + ("" if conditions else ",")
    said.append(f"The {table.measure} for {contrast}{conditions} is {_estimate(ratio, result)}.")
    if run.levels and run.levels.scores is None:
        said.append("That is the commonest level besides the reference; the table has the rest.")
    why = f", which is recommended because {run.leading.reason}" if run.leading.reason else ""
    return [" ".join([*said, f"It is by {title_of(result)}{why}."])]


def _is_rare(run: Run, table: PaperTable, row: Row) -> bool:
    return (
        not run.cohort or table.measure == "risk ratio" or not row.known[0] > _RARE * sum(row.known)
    )


def sensitivity(run: Run, table: PaperTable) -> list[str]:
    found = headline(run, table)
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
