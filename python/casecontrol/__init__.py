"""Exact and approximate analysis of case-control and matched studies."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from casecontrol._core import __version__
from casecontrol.data import (
    CohortPairs,
    CohortStrata,
    Doses,
    Exposures,
    MatchedPairs,
    MatchedSets,
    Outcomes,
    PersonTime,
    Records,
    Strata,
    Subjects,
    Table,
)
from casecontrol.engine import (
    Estimates,
    Measure,
    Method,
    Result,
    Settings,
    Status,
    adjust,
    available_methods,
    compute,
    hookimpl,
    read_exposures,
    register,
)
from casecontrol.errors import CaseControlError, InputError, PluginError

if TYPE_CHECKING:
    from casecontrol.batches import batch
    from casecontrol.comparing import compare
    from casecontrol.controls import match
    from casecontrol.design import Scenario, coverage, power, precision, sample_size, simulate
    from casecontrol.files import read
    from casecontrol.pooling import pool
    from casecontrol.report import (
        Analysis,
        Screen,
        analyze,
        e_value,
        evaluate_matching,
        interaction,
        screen,
    )
else:
    # These are imported on first use. They take a third of the import time, and a pipeline needs
    # none of them.
    _LAZY_IMPORTS = {
        "batches": ["batch"],
        "comparing": ["compare"],
        "controls": ["match"],
        "design": ["Scenario", "coverage", "power", "precision", "sample_size", "simulate"],
        "files": ["read"],
        "pooling": ["pool"],
        "report": [
            "Analysis",
            "Screen",
            "analyze",
            "e_value",
            "evaluate_matching",
            "interaction",
            "screen",
        ],
    }

    def __getattr__(name: str) -> object:
        for package, names in _LAZY_IMPORTS.items():
            if name == package or name in names:
                module = _import_module(f"casecontrol.{package}")
                return module if name == package else getattr(module, name)
        raise AttributeError(f"module 'casecontrol' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Analysis",
    "CaseControlError",
    "CohortPairs",
    "CohortStrata",
    "Doses",
    "Estimates",
    "Exposures",
    "InputError",
    "MatchedPairs",
    "MatchedSets",
    "Measure",
    "Method",
    "Outcomes",
    "PersonTime",
    "PluginError",
    "Records",
    "Result",
    "Scenario",
    "Screen",
    "Settings",
    "Status",
    "Strata",
    "Subjects",
    "Table",
    "__version__",
    "adjust",
    "analyze",
    "available_methods",
    "batch",
    "compare",
    "compute",
    "coverage",
    "e_value",
    "evaluate_matching",
    "hookimpl",
    "interaction",
    "match",
    "pool",
    "power",
    "precision",
    "read",
    "read_exposures",
    "register",
    "sample_size",
    "screen",
    "simulate",
]
