"""What kind of study the data are. It is worked out once, and later code asks this record."""

from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from casecontrol.data import Counts, Doses, Floats
from casecontrol.data.checks import Array
from casecontrol.data.convert import strata_of
from casecontrol.data.counts import sampling_of
from casecontrol.data.doses import repeats_of_doses
from casecontrol.data.sampling import Sampling
from casecontrol.data.subjects.reading import Reading, sets_within_subgroups
from casecontrol.data.subjects.strata_sizes import strata_can_be_terms
from casecontrol.data.tables import repeats_of

# Strata are matched sets if this proportion have one index subject. A few may have been merged.
_MOSTLY = 0.9
# A few strata with more than this many people per index subject are not matched sets.
_MOST_PARTNERS, _FEW_STRATA = 20, 10


class Exposure(Enum):
    FLAG = auto()
    LEVELS = auto()
    ORDERED = auto()
    NUMBER = auto()
    # A list of exposures that get a row each, in a screen.
    MANY = auto()
    # A short list that has several kinds, each analysed as if it were alone.
    MIXED = auto()
    # Counts of several studies.
    BATCH = auto()


class Grouping(NamedTuple):
    # How many sets or strata; 1 if there are none.
    size: float = 1
    # For matched sets, each number of controls that a case has. It is empty for strata.
    ratios: tuple[int, ...] = ()

    @property
    def is_matched(self) -> bool:
        return bool(self.ratios)

    @property
    def is_stratified(self) -> bool:
        """Whether there are several strata or matched sets."""
        return self.size > 1 or self.is_matched


class StudyType(NamedTuple):
    sampling: Sampling
    grouping: Grouping
    exposure: Exposure
    is_adjusted: bool = False
    # Whether a regression must condition on the strata, which are too small to be terms.
    conditional: bool = False
    # The columns of the strata, and of the subgroups.
    strata: tuple[str, ...] = ()
    by: tuple[str, ...] = ()


def _grouping(index: Array, others: Array, repeats: Floats) -> Grouping:
    """Returns how people are grouped into strata or sets.

    `index` counts each stratum's cases or, in a cohort, its exposed people.
    """
    repeats = repeats * (index + others > 0)
    whole = repeats * (index * others > 0)
    singles = (whole > 0) & (index == 1)
    if whole.sum() > 1 and whole[singles].sum() >= _MOSTLY * whole.sum():
        ratios = np.unique(others[singles]).astype(int).tolist()
        if ratios[0] <= _MOST_PARTNERS or whole.sum() > _FEW_STRATA:
            uniform = whole[singles].sum() == whole.sum()
            # A ratio of 0 stands for the sets that have several cases.
            return Grouping(float(whole.sum()), (*([] if uniform else [0]), *ratios))
    return Grouping(max(float(repeats.sum()), 1))


def strata_sizes(counts: Counts, sampling: Sampling) -> tuple[Floats, Floats, Floats]:
    """Returns the first study's two groups, as that sampling has them, and its repeats."""
    if isinstance(counts, Doses):
        cases, controls = (cell[0].sum(axis=1) for cell in counts[:1].cells)
        return cases, controls, repeats_of_doses(counts)[0]
    strata = strata_of(counts[:1])
    repeats, cells = repeats_of(strata)[0], (cell[0] for cell in strata.cells)
    first, second = sampling.groups_compared(*cells) or (0 * repeats, repeats)
    return first, second, repeats


def grouping_of_counts(counts: Counts) -> Grouping:
    """Returns how the counts are grouped into strata or sets. A batch uses its first study."""
    return (
        _grouping(*strata_sizes(counts, sampling_of(type(counts)))) if len(counts) else Grouping()
    )


def needs_conditioning(reading: Reading) -> bool:
    """Whether the strata are too small to be terms, among the people that a model can use."""
    people = reading.people
    if not reading.strata:
        return False
    if reading.by:
        people = replace(people, stratum=sets_within_subgroups(reading))
    exposures = [] if reading.screen else list(reading.exposures)
    return not strata_can_be_terms(people, reading.complete([*exposures, *reading.covariates]))


def grouping_of_people(reading: Reading) -> Grouping:
    if not reading.strata:
        return Grouping()
    if reading.sampling.has_time:
        return Grouping(max(reading.people.sets_among(reading.people.present()), 1))
    if reading.is_binary and not reading.is_batch:
        # The methods need these counts too.
        return grouping_of_counts(reading.tally(keep_one_group=True).data)
    people = reading.people
    rows = reading.complete([] if reading.screen else reading.exposures) & people.counted()
    strata, count = people.stratum[rows], None if people.count is None else people.count[rows]
    length = strata.max(initial=0) + 1
    repeats = np.ones(length)
    if people.repeats is not None:
        repeats[strata] = people.repeats[rows]
    if reading.sampling.follows_up:
        # Nothing says who was matched to whom, so only pairs can be recognised as matched.
        sizes = np.bincount(strata, count, length)
        partners = (sizes == 2) * (sizes.max() == 2)
        return _grouping(sizes - partners, partners, repeats)
    others, indexes = (
        np.bincount(2 * strata + people.case[rows], count, 2 * length).reshape(-1, 2).T
    )
    return _grouping(indexes, others, repeats)
