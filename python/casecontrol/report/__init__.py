"""Whole analyses, for people to read."""

from casecontrol.report.analysis import Analysis
from casecontrol.report.matching import MatchingEvaluation, evaluate_matching
from casecontrol.report.workflow import analyze

__all__ = ["Analysis", "MatchingEvaluation", "analyze", "evaluate_matching"]
