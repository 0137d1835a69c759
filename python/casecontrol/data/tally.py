"""Counting subjects into strata."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats, Mask
from casecontrol.data.columns.levels import number_levels
from casecontrol.data.counts import Counts, Held, holding
from casecontrol.data.tables import CohortStrata, Strata
from casecontrol.display.numbers import counted

# More strata than this lose their names, and equal ones are counted together.
MOST_NAMED_STRATA = 200


@dataclass(frozen=True)
class People:
    """What each row is, apart from its exposure. A missing code is -1, and a missing count NaN."""

    case: Array
    stratum: Codes
    count: Floats | None
    repeats: Floats | None

    def take(self, rows: Any) -> "People":
        count, repeats = (None if x is None else x[rows] for x in (self.count, self.repeats))
        return People(self.case[rows], self.stratum[rows], count, repeats)

    def present(self) -> Mask:
        present: Mask = (self.case >= 0) & (self.stratum >= 0)
        for weight in (self.count, self.repeats):
            if weight is not None:
                present &= ~np.isnan(weight)
        return present

    def weights(self) -> Floats | None:
        """How many people each row stands for in all, unless that is one."""
        if self.count is None or self.repeats is None:
            return self.repeats if self.count is None else self.count
        return self.count * self.repeats

    def counted(self) -> Mask:
        """The rows that stand for somebody."""
        somebody = np.ones(len(self.case), bool)
        for weight in (self.count, self.repeats):
            if weight is not None:
                somebody &= weight > 0
        return somebody


class Study(NamedTuple):
    """One exposure in one subgroup: its tables, how often each occurs, and the rows left out."""

    tables: Floats
    repeats: Floats
    missing_rows: int


class Tally(NamedTuple):
    """Subjects as counts, with a name for each study of a batch and what each dropped."""

    data: Counts
    labels: tuple[str, ...] | None
    dropped_rows: Array
    dropped_sets: Array
    notes: tuple[str, ...]


class Tallies(NamedTuple):
    """A method takes the one that suits it."""

    every_stratum: Tally
    with_both_groups: Tally


def count_study(people: People, exposed: Array, strata: int) -> Study:
    case, stratum, count, repeats = people.case, people.stratum, people.count, people.repeats
    present = people.present() & (exposed >= 0)
    missing = len(present) - int(np.count_nonzero(present))
    rows = present if missing else slice(None)
    cell = 4 * stratum + (3 - 2 * case - exposed)
    counts = np.bincount(cell[rows], None if count is None else count[rows], 4 * strata)
    times = np.ones(strata)
    if repeats is not None:
        times[stratum[rows]] = repeats[rows]
    study = Study(counts.reshape(strata, 4).astype(float), times, missing)
    return _merged(study) if strata > MOST_NAMED_STRATA else study


def _merged(study: Study) -> Study:
    """With equal tables made one, so that a million matched sets are a dozen strata."""
    sizes = study.tables.max(axis=0) + 1
    if sizes.prod() < 2**53:
        shape = tuple(sizes.astype(np.int64))
        kinds = number_levels(np.ravel_multi_index(tuple(study.tables.T.astype(np.int64)), shape))
        tables, which = np.transpose(np.unravel_index(kinds.values, shape)), kinds.codes
    else:
        tables, which = np.unique(study.tables, axis=0, return_inverse=True)
    if len(tables) == len(study.tables):
        return study
    repeats = np.bincount(which.ravel(), study.repeats).astype(float)
    return Study(tables.astype(float), repeats, study.missing_rows)


def _stacked(studies: Sequence[Study]) -> Floats:
    """Cells and repeats with a row a study, padded with strata that occur no times."""
    counts = np.zeros((5, len(studies), max(len(study.tables) for study in studies)))
    for row, study in enumerate(studies):
        counts[:4, row, : len(study.tables)] = study.tables.T
        counts[4, row, : len(study.tables)] = study.repeats
    return counts


def tallies_of(
    studies: Sequence[Study],
    cohort: bool,
    stratified: bool,
    names: tuple[str, ...] | None,
    labels: tuple[str, ...] | None,
    ungrouped: int,
) -> Tallies:
    """`names` are the strata's, and `labels` those of the studies if they are a batch."""
    a, b, c, d, repeats = _stacked(studies)
    first, second = (a + c, b + d) if cohort else (a + b, c + d)
    every = repeats * (first + second > 0) if stratified else repeats
    both = repeats * (first * second > 0) if stratified else repeats
    lopsided = every - both
    missing = np.array([study.missing_rows for study in studies])
    scope = "" if len(studies) == 1 else f", summed over {len(studies):,} studies"

    def tally(times: Floats, verb: str) -> Tally:
        arrays: tuple[Array, ...] = (a, b, c, d, times)
        if names is None and stratified and times.any():
            arrays = tuple(np.ascontiguousarray(x[:, times.any(axis=0)]) for x in arrays)
        held = Held(
            arrays[:4] if (arrays[4] == 1).all() else arrays, labels is not None, False, names
        )
        notes = missing_notes(int(missing.sum()), ungrouped, scope)
        if lopsided.any():
            lacking = "no exposed or no unexposed subject" if cohort else "no case or no control"
            people = counted(float((lopsided * (first + second)).sum()), "subject")
            sets = counted(float(lopsided.sum()), "set")
            notes.append(f"{verb} having {lacking}{scope}: {sets}, with {people}.")
        data: Counts = holding(CohortStrata, held) if cohort else holding(Strata, held)
        dropped_sets = (every - times).sum(axis=1).astype(np.int64)
        return Tally(data, labels, missing, dropped_sets, tuple(notes))

    return Tallies(tally(every, "Kept despite"), tally(both, "Dropped for"))


def missing_notes(rows: int, ungrouped: int = 0, scope: str = "") -> list[str]:
    notes = []
    if rows:
        notes.append(f"Dropped for a missing value{scope}: {counted(rows, 'row')}.")
    if ungrouped:
        notes.append(f"Dropped for a missing subgroup: {counted(ungrouped, 'row')}.")
    return notes
