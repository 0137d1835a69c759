"""Describing the findings of an analysis. Nothing here runs a method."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from casecontrol.analysis.interaction_table import Interaction
    from casecontrol.analysis.joint_effects import interaction
    from casecontrol.analysis.matching import MatchingEvaluation, evaluate_matching
    from casecontrol.analysis.screen_table import Screen
    from casecontrol.analysis.screening import screen
    from casecontrol.analysis.sensitivity import EValue, e_value
    from casecontrol.comparing import Comparison
    from casecontrol.workflow import Analysis, analyze
else:
    # These are public names of this package, though they are defined outside it.
    _HOMES = {
        "analysis.interaction_table": ["Interaction"],
        "analysis.joint_effects": ["interaction"],
        "analysis.matching": ["MatchingEvaluation", "evaluate_matching"],
        "analysis.screen_table": ["Screen"],
        "analysis.screening": ["screen"],
        "analysis.sensitivity": ["EValue", "e_value"],
        "comparing": ["Comparison"],
        "workflow": ["Analysis", "analyze"],
    }

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"casecontrol.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "Analysis",
    "Comparison",
    "EValue",
    "Interaction",
    "MatchingEvaluation",
    "Screen",
    "analyze",
    "e_value",
    "evaluate_matching",
    "interaction",
    "screen",
]
