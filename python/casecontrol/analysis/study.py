"""The data of an analysis, with all that is decided about it before any method is chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from casecontrol.analysis.facts import AMPLE, FEWEST_CLUSTERS, LevelFacts
from casecontrol.analysis.request import Request
from casecontrol.analysis.shapes import Shape
from casecontrol.analysis.study_type import (
    Exposure,
    StudyType,
)
from casecontrol.analysis.variables import (
    Variable,
)
from casecontrol.data import Counts, Data, Floats, Subjects
from casecontrol.data.convert import most_specific
from casecontrol.data.sampling import COHORT
from casecontrol.data.subjects.codebook import CodebookEntry
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.subjects import reading_of


@dataclass(frozen=True, eq=False)
class Study:
    type: StudyType
    # The data with their subgroups, and as one study. For a screen, the two are the same.
    given: Data
    whole: Data
    # None for a list or a batch.
    exposure: Variable | None = None
    covariates: Sequence[Variable] = ()
    # The reference levels that the user named, by the frame's own names.
    references: Mapping[str, object] = field(default_factory=dict)
    # Whether each of the exposure's few levels is to have a ratio of its own.
    is_by_level: bool = False
    # Whether `compute`, given the column as it is, would use a reference other than the lowest.
    has_another_default: bool = False
    # The reference that sorting gave, if a level that means no exposure took its place.
    sorted_reference: str = ""
    # Whether each stratum of person-time was chosen for having an event, so there are no rates.
    has_only_cases: bool = False
    # Whether the events vary more than Poisson counts do, and the user chose no correction.
    is_overdispersed: bool = False
    # What a formula makes of a numeric exposure.
    shape: Shape | None = None
    # For a mixed list, the study of each exposure alone.
    parts: Sequence["Study"] = ()
    codebook: tuple[CodebookEntry, ...] = ()
    # The warnings about the data.
    doubts: Sequence[str] = ()

    @property
    def reading(self) -> Reading | None:
        return reading_of(self.whole) if isinstance(self.whole, Subjects) else None

    @property
    def is_from_risk_sets(self) -> bool:
        return bool(self.reading and self.reading.is_from_risk_sets)

    @property
    def is_clustered(self) -> bool:
        return bool(self.reading and self.reading.is_clustered)

    @cached_property
    def group_sizes(self) -> Floats:
        """The numbers of cases and controls whose set is known, or NaN for a batch of counts."""
        if self.reading:
            people = self.reading.people
            return np.array(people.totals(people.present()), float)
        return (
            self.exposure.summaries[""].people.sum(axis=0) if self.exposure else np.full(2, np.nan)
        )

    @property
    def has_a_small_subgroup(self) -> bool:
        """Whether a subgroup that is shown has too few cases or controls for a regression."""
        summaries = self.exposure.summaries.items() if self.exposure else ()
        totals = [x.people.sum(axis=0) for name, x in summaries if name]
        return any((x[0] if self.type.sampling.has_time else x.min()) < AMPLE for x in totals)

    def level_facts(self, variable: Variable, request: Request) -> LevelFacts:
        in_model = [x for x in (self.exposure, *self.covariates) if x]
        return LevelFacts(
            variable.summaries[""].people,
            terms=sum(max(len(x.levels) - 1, 1) for x in in_model)
            + (len(self.shape.labels) - 1 if self.shape else 0),
            enough_sets=not self.type.conditional or self.type.grouping.size >= FEWEST_CLUSTERS,
            share=variable.informative_share if self.type.sampling is COHORT else 1.0,
            is_flag=variable.kind is Exposure.FLAG,
            ordered=variable.kind is Exposure.ORDERED,
            is_overdispersed=self.is_overdispersed,
            is_clustered=self.is_clustered,
            is_overruled=request.options.get("conditional") not in (None, self.type.conditional),
        )

    @cached_property
    def counts(self) -> Counts | None:
        """The study's counts, or None for an exposure that only regression can use."""
        if not isinstance(self.whole, Subjects):
            return most_specific(self.whole)
        reading = reading_of(self.whole)
        if self.is_by_level:
            return self.whole.tally() if reading.has_doses and not self.type.is_adjusted else None
        countable = not reading.exposures.from_matrix and reading.is_binary
        return self.whole.tally() if countable else None
