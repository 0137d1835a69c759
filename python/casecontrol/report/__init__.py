"""Whole analyses, for people to read."""

from casecontrol.report.analysis import Analysis
from casecontrol.report.joint_effects import Interaction, interaction
from casecontrol.report.matching import MatchingEvaluation, evaluate_matching
from casecontrol.report.screening import Screen, screen
from casecontrol.report.workflow import analyze

__all__ = [
    "Analysis",
    "Interaction",
    "MatchingEvaluation",
    "Screen",
    "analyze",
    "evaluate_matching",
    "interaction",
    "screen",
]
