"""Exact and approximate analysis of case-control and matched studies."""

from casecontrol._core import __version__
from casecontrol.data import (
    CohortPairs,
    CohortStrata,
    MatchedPairs,
    MatchedSets,
    Strata,
    Subjects,
    Table,
)
from casecontrol.design import Scenario, coverage, precision, sample_size, simulate
from casecontrol.engine import (
    Estimates,
    Method,
    Result,
    Settings,
    Status,
    available_methods,
    compute,
    hookimpl,
    register,
)
from casecontrol.errors import CaseControlError, InputError, PluginError
from casecontrol.files import read
from casecontrol.report import analyze, evaluate_matching

__all__ = [
    "CaseControlError",
    "CohortPairs",
    "CohortStrata",
    "Estimates",
    "InputError",
    "MatchedPairs",
    "MatchedSets",
    "Method",
    "PluginError",
    "Result",
    "Scenario",
    "Settings",
    "Status",
    "Strata",
    "Subjects",
    "Table",
    "__version__",
    "analyze",
    "available_methods",
    "compute",
    "coverage",
    "evaluate_matching",
    "hookimpl",
    "precision",
    "read",
    "register",
    "sample_size",
    "simulate",
]
