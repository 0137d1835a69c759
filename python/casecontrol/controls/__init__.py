"""Choosing controls from a cohort or a registry."""

from casecontrol.controls.choosing import match
from casecontrol.controls.sample import MatchedSample

__all__ = ["MatchedSample", "match"]
