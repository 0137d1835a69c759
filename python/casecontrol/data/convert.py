"""Conversions between the types of tallied data. None pools strata or loses a subject."""

from typing import TypeVar

import numpy as np

from casecontrol.data.checks import Array
from casecontrol.data.counts import Counts
from casecontrol.data.matched import (
    CohortPairs,
    MatchedPairs,
    MatchedSets,
    Paired,
    as_strata,
    set_tables,
)
from casecontrol.data.tables import CohortStrata, Strata, Stratified, Table

Kind = TypeVar("Kind", bound=Counts)

_COHORTS = {CohortPairs, CohortStrata}


def is_cohort(data: Counts) -> bool:
    return type(data) in _COHORTS


def convert(data: Counts, target: type[Kind], any_design: bool = False) -> Kind | None:
    """`data` as the `target` type, or None if that would lose something.

    Cohort and case-control data convert to each other only if `any_design`, as for a test.
    """
    source = type(data)
    if (source in _COHORTS) != (target in _COHORTS) and not any_design:
        return None
    labels = None
    counts: tuple[Array, ...] | None
    if source is target:
        counts, labels = data._counts, data._labels
    elif target is Strata or target is CohortStrata:
        counts = _strata(data)
        labels = None if source is MatchedSets else data._labels
    elif target is Table:
        counts = _one_table(_strata(data))
    elif target is MatchedSets:
        counts, labels = _sets(_strata(data))
    elif not issubclass(target, Paired):
        counts = None
    else:
        kinds = (CohortPairs if source in _COHORTS else MatchedPairs)._tables
        counts = data._counts if isinstance(data, Paired) else _count_kinds(_strata(data), kinds)
    return (
        None if counts is None else target._trusted(counts, data._batch, data._fractional, labels)
    )


def _strata(data: Counts) -> tuple[Array, ...]:
    if isinstance(data, Stratified):
        return data._counts
    if isinstance(data, Paired):
        return as_strata(data._tables, data._counts)
    return tuple([cell[:, None] for cell in data._counts])


def _one_table(strata: tuple[Array, ...]) -> tuple[Array, ...] | None:
    if strata[0].shape[1] != 1 or (len(strata) > 4 and (strata[4] > 1).any()):
        return None
    return tuple(
        cell[:, 0] * strata[4][:, 0] if len(strata) > 4 else cell[:, 0] for cell in strata[:4]
    )


def _count_kinds(
    strata: tuple[Array, ...], kinds: list[tuple[int, int, int, int]]
) -> tuple[Array, ...] | None:
    """How many strata are like each of `kinds`, or None if some stratum is like none."""
    data: Stratified = Strata._trusted(strata)
    a, b, c, d = data.cells
    alike = [(a == w) & (b == x) & (c == y) & (d == z) for w, x, y, z in kinds]
    if data.total(~np.any(alike, axis=0) & (a + b + c + d > 0)).any():
        return None
    return tuple(map(data.total, alike))


def _sets(strata: tuple[Array, ...]) -> tuple[tuple[Array, ...] | None, tuple[int, ...] | None]:
    data = Strata._trusted(strata)
    a, b, c, d = data.cells
    present = (data._repeats > 0) & (a + b + c + d > 0)
    ratios = tuple(int(ratio) for ratio in np.unique((c + d)[present]))
    if (a + b != 1)[present].any() or not ratios or ratios[0] < 1 or sum(ratios) > 10_000:
        return None, None
    kinds = set_tables(ratios)
    counts = _count_kinds(strata, kinds)
    return (None, None) if counts is None else (as_strata(kinds, counts), ratios)


def most_specific(data: Counts) -> Counts:
    """`data` as the type that says most about its design."""
    cohort = is_cohort(data)
    targets: list[type[Counts]] = [CohortPairs] if cohort else [Table, MatchedPairs, MatchedSets]
    converted = (convert(data, target) for target in targets)
    return next((found for found in converted if found is not None), data)
