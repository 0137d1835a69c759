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

# Some phrases are empty: a report's table shows the reference levels, and `Method.interval` names
# the interval.
_PHRASES: dict[str, str | dict[Any, str]] = {
    "firth": {True: "Firth's penalised likelihood", False: ""},
    "robust": {True: "robust (sandwich) standard errors", False: ""},
    "interval": "",
    "scaled": {True: "standard errors scaled by the dispersion", False: ""},
    "sparse": {True: "exact tail probabilities where a ratio is 0 or infinite", False: ""},
    "reference": "",
    "terms": "",
    "conditional": {True: "conditioning on the sets", False: "", None: ""},
    "continuity": {
        True: "a continuity correction",
        "sparse": "a continuity correction where counts are sparse",
        False: "",
    },
    "mid_p": {True: "mid-P limits", False: ""},
    "tarone": {False: "the statistic without Tarone's correction", True: ""},
    "ratio": {"risk": "risk ratios in place of odds ratios", "odds": ""},
    "tail": {
        "exact": "exact p-values (where counts are sparse, the limits are widened to agree)",
        "saddlepoint": "saddlepoint p-values from the score test",
        "normal": "",
    },
    "formula": "the formula {}",
    "null": "p-values that test a ratio of {}",
    "scores": "the scores {}",
}


def method(
    name: str, accepts: type, reference: str, summary: str, **fields: Any
) -> Callable[[Function], Function]:
    """Returns a decorator that adds a function to the catalog. The name's prefix gives the measure.

    `fields` are further fields of `Method`. Nearly every built-in method compares people within
    strata, so that is the default here.
    """
    options = fields.get("options", ())
    defaults: dict[str, Any] = {
        "within_strata": True,
        "pools_strata": False,
        "holds_when_sparse": False,
        "citations": partial(citations_for, reference),
        "uses_covariates": accepts is Subjects,
        "option_phrases": {option: _PHRASES[option] for option in options if option in _PHRASES},
    }

    def add(function: Function) -> Function:
        CATALOG.append(
            Method(
                name=name,
                measure=_MEASURES[name.partition(".")[0]],
                accepts=accepts,
                function=function,
                summary=summary,
                reference=reference,
                **(defaults | fields),
            )
        )
        return function

    return add
