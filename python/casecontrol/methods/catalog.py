"""Describing a built-in method where it is defined."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from casecontrol.data import Subjects
from casecontrol.engine import Estimates, Method
from casecontrol.methods.sources import citations_for

Function = TypeVar("Function", bound=Callable[..., Estimates])

CATALOG: list[Method] = []
CONTINUITY = {"continuity": (False, True)}

_MEASURES = {
    "or": "odds_ratio",
    "rr": "risk_ratio",
    "rd": "risk_difference",
    "irr": "rate_ratio",
    "ird": "rate_difference",
    "ar": "attributable_risk",
    "test": "association",
    "homogeneity": "homogeneity",
}

# The reference levels are in a report's table, and an interval has a field of its own.
_PHRASES: dict[str, str | dict[Any, str]] = {
    "firth": {True: "Firth's penalised likelihood", False: ""},
    "robust": {True: "robust (sandwich) standard errors", False: ""},
    "interval": "",
    "scaled": {True: "standard errors scaled by the dispersion", False: ""},
    "sparse": {True: "exact tails where a ratio is 0 or infinite", False: ""},
    "reference": "",
    "terms": "",
    "continuity": {
        True: "a continuity correction",
        "sparse": "a continuity correction where counts are sparse",
        False: "",
    },
    "mid_p": {True: "mid-P limits", False: ""},
    "tarone": {False: "no correction by Tarone", True: ""},
    "ratio": {"risk": "risk ratios in place of odds ratios", "odds": ""},
    "tail": {
        "exact": "exact p-values, with limits that agree with them where counts are sparse",
        "saddlepoint": "p-values by the score test with a saddlepoint tail",
        "normal": "",
    },
    "formula": "the formula {}",
    "null": "p-values that test a ratio of {}",
    "scores": "the scores {}",
}


def method(
    name: str, accepts: type, reference: str, summary: str, **rest: Any
) -> Callable[[Function], Function]:
    """Adds the decorated function to the catalog. The name's prefix gives its measure.

    Nearly every method compares within strata, so here it is the others that must say so.
    """
    usual: dict[str, Any] = {
        "within_strata": True,
        "pools_strata": False,
        "holds_when_sparse": False,
        "citations": partial(citations_for, reference),
    }
    phrases = {name: _PHRASES[name] for name in rest.get("options", ()) if name in _PHRASES}
    rest = usual | {"uses_covariates": accepts is Subjects, "option_phrases": phrases} | rest

    def add(function: Function) -> Function:
        measure = _MEASURES[name.partition(".")[0]]
        described: dict[str, Any] = {
            "accepts": accepts,
            "summary": summary,
            "reference": reference,
            **rest,
        }
        CATALOG.append(Method(name=name, measure=measure, function=function, **described))
        return function

    return add
