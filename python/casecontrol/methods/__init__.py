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
from casecontrol.methods.genotypes import casecontrol_read_exposures

__all__ = [
    "association",
    "attributable",
    "casecontrol_methods",
    "casecontrol_read_exposures",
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
