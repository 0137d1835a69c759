"""The data types, their checks and their conversions."""

from typing import TypeAlias

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.convert import stratum_arrays
from casecontrol.data.counts import Counts
from casecontrol.data.doses import Doses
from casecontrol.data.matched import CohortPairs, MatchedPairs, MatchedSets
from casecontrol.data.rates import PersonTime
from casecontrol.data.subjects.codebook import CodebookEntry
from casecontrol.data.subjects.dated.records import Records, Window
from casecontrol.data.subjects.exposures.matrix import Exposures, Outcomes
from casecontrol.data.subjects.exposures.values import ExposureValues
from casecontrol.data.subjects.subjects import Subjects
from casecontrol.data.subjects.terms import Terms
from casecontrol.data.tables import CohortStrata, Strata, Table

Data: TypeAlias = Counts | Subjects

__all__ = [
    "CodebookEntry",
    "CohortPairs",
    "CohortStrata",
    "Counts",
    "Data",
    "Doses",
    "ExposureValues",
    "Exposures",
    "Floats",
    "Mask",
    "MatchedPairs",
    "MatchedSets",
    "Outcomes",
    "PersonTime",
    "Records",
    "Strata",
    "Subjects",
    "Table",
    "Terms",
    "Window",
    "stratum_arrays",
]
