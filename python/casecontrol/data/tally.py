"""Counting subjects into strata."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats, Mask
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


class Losses(NamedTuple):
    """What some studies left out, or kept despite its having only one of the two groups."""

    studies: int = 0
    missing_rows: int = 0
    lopsided_sets: float = 0
    their_people: float = 0

    def plus(self, other: "Losses") -> "Losses":
        return Losses(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]

    def notes(self, cohort: bool, kept: bool, ungrouped: int) -> list[str]:
        scope = "" if self.studies == 1 else f", summed over {self.studies:,} studies"
        notes = missing_notes(self.missing_rows, ungrouped, scope)
        if self.lopsided_sets:
            verb = "Kept despite" if kept else "Dropped for"
            lacking = "no exposed or no unexposed subject" if cohort else "no case or no control"
            sets, people = counted(self.lopsided_sets, "set"), counted(self.their_people, "subject")
            notes.append(f"{verb} having {lacking}{scope}: {sets}, with {people}.")
        return notes


class Tally(NamedTuple):
    """Subjects as counts, with a name for each study of a batch and what each dropped."""

    data: Counts
    labels: tuple[str, ...] | None
    dropped_rows: Array
    dropped_sets: Array
    losses: Losses


def tally_of(
    tables: Floats,
    missing: Codes,
    *,
    cohort: bool,
    stratified: bool,
    keep_lopsided: bool,
    names: tuple[str, ...] | None,
    labels: tuple[str, ...] | None,
) -> Tally:
    """`names` are the strata's, and `labels` those of the studies if they are a batch."""
    a, b, c, d, repeats = tables
    times, losses = repeats, Losses(len(a), int(missing.sum()))
    dropped_sets = np.zeros(len(a), np.int64)
    if stratified:
        first, second = (a + c, b + d) if cohort else (a + b, c + d)
        people = first + second
        times = repeats * (people > 0)
        lopsided = times * (first * second == 0)
        losses = losses._replace(
            lopsided_sets=float(lopsided.sum()), their_people=float((lopsided * people).sum())
        )
        if losses.lopsided_sets and not keep_lopsided:
            times, dropped_sets = times - lopsided, lopsided.sum(axis=1).astype(np.int64)
    arrays: tuple[Array, ...] = (a, b, c, d, times)
    if names is None and stratified and (occurs := times.any(axis=0)).any() and not occurs.all():
        arrays = tuple(np.ascontiguousarray(x[:, occurs]) for x in arrays)
    held = Held(arrays[:4] if (arrays[4] == 1).all() else arrays, labels is not None, False, names)
    data: Counts = holding(CohortStrata, held) if cohort else holding(Strata, held)
    return Tally(data, labels, missing, dropped_sets, losses)


def missing_notes(rows: int, ungrouped: int = 0, scope: str = "") -> list[str]:
    notes = []
    if rows:
        notes.append(f"Dropped for a missing value{scope}: {counted(rows, 'row')}.")
    if ungrouped:
        notes.append(f"Dropped for a missing subgroup: {counted(ungrouped, 'row')}.")
    return notes
