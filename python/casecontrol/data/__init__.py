"""The data types, their checks and their conversions."""

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.counts import Counts
from casecontrol.data.doses import Doses
from casecontrol.data.exposures.matrix import Exposures
from casecontrol.data.matched import CohortPairs, MatchedPairs, MatchedSets
from casecontrol.data.subjects import Subjects
from casecontrol.data.tables import CohortStrata, Strata, Table

Data = Counts | Subjects

__all__ = [
    "CohortPairs",
    "CohortStrata",
    "Counts",
    "Data",
    "Doses",
    "Exposures",
    "Floats",
    "Mask",
    "MatchedPairs",
    "MatchedSets",
    "Strata",
    "Subjects",
    "Table",
]
