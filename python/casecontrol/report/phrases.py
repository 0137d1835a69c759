"""What a paper calls a method, its options and a design."""

import math
import re

from casecontrol.display import numbers
from casecontrol.engine import Result
from casecontrol.engine.registry import REGISTRY
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.run import Run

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


def names_in_role(run: Run, role: str) -> list[str]:
    return [entry.name for entry in run.codebook if entry.role == role]


def kind_of_study(run: Run) -> str:
    """For `Subjects` it has no count of sets, which the flow gives at each stage."""
    if run.reading and run.reading.screen:
        return f"{'cohort' if run.cohort else 'case-control'} study"
    return (
        re.sub(r" (of|in) [\d,]+ (set|pair|strat).*", "", run.design) if run.reading else run.design
    )


def with_article(design: str) -> str:
    return f"{'an' if design[0] in 'aeiou' else 'a'} {design}"


def adjusted_for(run: Run, table: PaperTable) -> list[str]:
    """The covariates, less those that the model could not use."""
    terms = [(row.variable, row.adjusted) for row in table.rows]
    fitted = [(name, ratio) for name, ratio in terms if ratio and ratio.result is not None]
    unused = {name for name, _ in fitted} - {
        name for name, x in fitted if not math.isnan(x.estimate)
    }
    return [name for name in names_in_role(run, "covariate") if name not in unused]
