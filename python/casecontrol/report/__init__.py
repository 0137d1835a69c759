"""Whole analyses, for people to read."""

from casecontrol.report.matching import MatchingEvaluation, evaluate_matching

__all__ = ["MatchingEvaluation", "evaluate_matching"]
