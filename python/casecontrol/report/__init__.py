"""Whole analyses, for people to read."""

from casecontrol.report.analysis import Analysis
from casecontrol.report.joint_effects import Interaction, interaction
from casecontrol.report.matching import MatchingEvaluation, evaluate_matching
from casecontrol.report.screening import Screen, screen
from casecontrol.report.sensitivity import EValue, e_value
from casecontrol.report.workflow import analyze

__all__ = [
    "Analysis",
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
