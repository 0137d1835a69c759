"""Whole analyses, for people to read."""

from casecontrol.report.analysis import Analysis
from casecontrol.report.analyzing import analyze
from casecontrol.report.matching import MatchingEvaluation, evaluate_matching

__all__ = ["Analysis", "MatchingEvaluation", "analyze", "evaluate_matching"]
