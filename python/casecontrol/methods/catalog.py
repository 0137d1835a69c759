"""Describing a built-in method where it is defined."""

from collections.abc import Callable
from typing import Any, TypeVar

from casecontrol.engine import Estimates, Method
from casecontrol.engine.method import Measure

Function = TypeVar("Function", bound=Callable[..., Estimates])

CATALOG: list[Method] = []
CONTINUITY = {"continuity": (False, True)}

_MEASURES: dict[str, Measure] = {
    "or": "odds_ratio",
    "rr": "risk_ratio",
    "rd": "risk_difference",
    "ar": "attributable_risk",
    "test": "association",
    "homogeneity": "homogeneity",
}


def method(
    name: str, accepts: type, reference: str, summary: str, **rest: Any
) -> Callable[[Function], Function]:
    """Adds the decorated function to the catalog. The name's prefix gives its measure.

    Nearly every method compares within strata, so here it is the others that must say so.
    """
    rest = {"within_strata": True} | rest

    def add(function: Function) -> Function:
        measure = _MEASURES[name.partition(".")[0]]
        described = {"accepts": accepts, "summary": summary, "reference": reference, **rest}
        CATALOG.append(Method(name=name, measure=measure, function=function, **described))
        return function

    return add
