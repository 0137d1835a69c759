"""The built-in plugin. Importing each module adds its methods to the catalog."""

from casecontrol.engine import Method, hookimpl
from casecontrol.methods import (
    association,
    attributable,
    cohort,
    exact,
    homogeneity,
    pairs,
    rates,
    regression,
    stratified,
    trend,
    unconditional,
    unmatched,
)
from casecontrol.methods.catalog import CATALOG

__all__ = [
    "association",
    "attributable",
    "casecontrol_methods",
    "cohort",
    "exact",
    "homogeneity",
    "pairs",
    "rates",
    "regression",
    "stratified",
    "trend",
    "unconditional",
    "unmatched",
]


@hookimpl
def casecontrol_methods() -> list[Method]:
    return CATALOG
