"""Conversions between the types of counts. No conversion pools strata or loses a subject."""

from typing import Any, cast

import numpy as np

from casecontrol.data.checks import Array
from casecontrol.data.counts import Counts, Held, Kind, held, holding, sampling_of
from casecontrol.data.doses import Doses, doses_from
from casecontrol.data.matched import (
    PAIR_TABLES,
    CohortPairs,
    MatchedPairs,
    MatchedSets,
    Paired,
    as_strata,
    set_tables,
)
from casecontrol.data.rates import PersonTime
from casecontrol.data.sampling import CASE_CONTROL, COHORT, PERSON_TIME, Sampling
from casecontrol.data.tables import CohortStrata, Strata, Stratified, Table, repeats_of

# For each kind of sampling: the type that holds any such study, and the more specific types.
GENERAL: dict[Sampling, type[Stratified]] = {
    CASE_CONTROL: Strata,
    COHORT: CohortStrata,
    PERSON_TIME: PersonTime,
}
_SPECIFIC: dict[Sampling, list[type[Counts]]] = {
    CASE_CONTROL: [Table, MatchedPairs, MatchedSets],
    COHORT: [CohortPairs],
    PERSON_TIME: [],
}
COUNT_TYPES = (*GENERAL.values(), *(kind for kinds in _SPECIFIC.values() for kind in kinds), Doses)
_COLUMN = np.s_[:, None]


def convert(
    data: Counts, target: type[Kind], any_design: bool = False, as_batch: bool = False
) -> Kind | None:
    """Returns `data` as the `target` type, or None if that would lose information.

    Cohort and case-control data convert to each other only if `any_design`, as for a test.
    Person-time data never convert to or from another type.
    """
    source, stored = type(data), held(data)
    if source is Table and target is Strata:
        # A shortcut for the commonest single call. The general path would take 10% of its time.
        a, b, c, d = stored.arrays
        cells = a[_COLUMN], b[_COLUMN], c[_COLUMN], d[_COLUMN]
        return holding(target, Held(cells, stored.batch or as_batch, stored.fractional))
    if source is not target and sampling_of(source).has_time | sampling_of(target).has_time:
        return None
    if not (source is target or any_design or sampling_of(source) is sampling_of(target)):
        return None
    labels = None
    counts: tuple[Array, ...] | None
    if source is target:
        counts, labels = stored.arrays, stored.labels
    elif source is Doses or target is Doses:
        return _with_doses(data, target, as_batch)
    elif target in GENERAL.values():
        counts = _strata(data)
        # The labels of matched sets are their ratios, and not names.
        labels = None if source is MatchedSets else stored.labels
    elif target is Table:
        counts = _one_table(_strata(data))
    elif target is MatchedSets:
        counts, labels = _sets(_strata(data))
    elif not issubclass(target, Paired):
        counts = None
    elif isinstance(data, Paired):
        counts = stored.arrays
    else:
        kinds = PAIR_TABLES[CohortPairs if sampling_of(source) is COHORT else MatchedPairs]
        counts = _count_kinds(_strata(data), kinds)
    if counts is None:
        return None
    return holding(target, Held(counts, stored.batch or as_batch, stored.fractional, labels))


def _with_doses(data: Counts, target: type[Kind], as_batch: bool) -> Kind | None:
    """Converts to or from `Doses`, whose two levels are the unexposed and the exposed."""
    batch = data.is_batch or as_batch
    if isinstance(data, Doses):
        if data.cells[0].shape[2] > 2 or not data.scores[0] < data.scores[-1]:
            return None
        return convert(holding(Strata, Held(held(data.by_level()).arrays, batch)), target, True)
    if held(data).fractional:
        return None
    a, b, c, d, *repeats = _strata(data)
    counts = np.stack([b, a], axis=2), np.stack([d, c], axis=2), *repeats
    return cast(Kind, doses_from(counts, (0.0, 1.0), None, batch))


def strata_of(data: Counts) -> Stratified:
    """Returns the data as `Strata`, `CohortStrata` or `PersonTime`, according to its sampling."""
    strata = convert(data, GENERAL[sampling_of(type(data))])
    assert strata is not None
    return strata


def stratum_arrays(data: Counts) -> Any:
    """Returns the 2×2 tables of a method's batch as five arrays, for a compiled routine.

    They are the four cells and the repeats, as floats with one row per study and one column per
    stratum. The repeats are None if every stratum occurs once. Pairs become four strata.
    """
    arrays = held(data).arrays if type(data) is Strata else _strata(data)
    return arrays if len(arrays) > 4 else (*arrays, None)


def _strata(data: Counts) -> tuple[Array, ...]:
    arrays = held(data).arrays
    if isinstance(data, Stratified):
        return arrays
    if isinstance(data, Paired):
        return as_strata(PAIR_TABLES[type(data)], arrays)
    return tuple([cell[:, None] for cell in arrays])


def _one_table(strata: tuple[Array, ...]) -> tuple[Array, ...] | None:
    if strata[0].shape[1] != 1 or (len(strata) > 4 and (strata[4] > 1).any()):
        return None
    return tuple(
        cell[:, 0] * strata[4][:, 0] if len(strata) > 4 else cell[:, 0] for cell in strata[:4]
    )


def _count_kinds(
    strata: tuple[Array, ...], kinds: list[tuple[int, int, int, int]]
) -> tuple[Array, ...] | None:
    """Returns how many strata match each of `kinds`, or None if some stratum matches none."""
    data = holding(Strata, Held(strata))
    a, b, c, d = data.cells
    alike = [(a == w) & (b == x) & (c == y) & (d == z) for w, x, y, z in kinds]
    if data.total(~np.any(alike, axis=0) & (a + b + c + d > 0)).any():
        return None
    return tuple(map(data.total, alike))


def _sets(strata: tuple[Array, ...]) -> tuple[tuple[Array, ...] | None, tuple[int, ...] | None]:
    """Returns the arrays and the matching ratios of `MatchedSets`, or None for both."""
    data = holding(Strata, Held(strata))
    a, b, c, d = data.cells
    present = (repeats_of(data) > 0) & (a + b + c + d > 0)
    ratios = tuple(int(ratio) for ratio in np.unique((c + d)[present]))
    if (a + b != 1)[present].any() or not ratios or ratios[0] < 1 or sum(ratios) > 10_000:
        return None, None
    kinds = set_tables(ratios)
    counts = _count_kinds(strata, kinds)
    return (None, None) if counts is None else (as_strata(kinds, counts), ratios)


def most_specific(data: Counts) -> Counts:
    """Returns `data` as the most specific type that fits its design."""
    converted = (convert(data, target) for target in _SPECIFIC[sampling_of(type(data))])
    return next((candidate for candidate in converted if candidate is not None), data)
