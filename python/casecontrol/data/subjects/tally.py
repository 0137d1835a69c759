"""Counting subjects into strata."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats, Mask
from casecontrol.data.convert import GENERAL
from casecontrol.data.counts import Counts, Held, holding
from casecontrol.data.sampling import Sampling
from casecontrol.data.subjects.labels import DroppedNote
from casecontrol.display.numbers import counted

# With more strata than this, names are dropped and identical strata are counted together.
MOST_NAMED_STRATA = 200


@dataclass(frozen=True)
class People:
    """Each row's outcome, stratum and weights. A missing code is -1, and a missing count is NaN."""

    case: Array
    stratum: Codes
    count: Floats | None
    repeats: Floats | None
    # For person-time. The `case` of a row then says whether it has any event.
    events: Floats | None = None
    time: Floats | None = None

    def take(self, rows: Any) -> "People":
        others = (self.count, self.repeats, self.events, self.time)
        return People(
            self.case[rows], self.stratum[rows], *(x if x is None else x[rows] for x in others)
        )

    def present(self) -> Mask:
        present: Mask = (self.case >= 0) & (self.stratum >= 0)
        for weight in (self.count, self.repeats, self.time):
            if weight is not None:
                present &= ~np.isnan(weight)
        return present

    def weights(self) -> Floats | None:
        """Returns how many people each row stands for in all, or None if there are no weights."""
        if self.count is None or self.repeats is None:
            return self.repeats if self.count is None else self.count
        return self.count * self.repeats

    def counted(self) -> Mask:
        """Returns a mask of the rows whose count, repeats and time are all above 0."""
        is_counted = np.ones(len(self.case), bool)
        for weight in (self.count, self.repeats, self.time):
            if weight is not None:
                is_counted &= weight > 0
        return is_counted

    def events_and_time(self, rows: Mask) -> tuple[Floats, Floats]:
        """Returns each row's totals, with 0 outside `rows` and where they are unknown."""
        assert self.events is not None
        assert self.time is not None
        weights = self.weights()
        copies = rows * (1.0 if weights is None else weights)
        return np.nan_to_num(self.events * copies), np.nan_to_num(self.time * copies)

    def among(self, rows: Mask) -> int:
        """Returns how many people the rows stand for."""
        weights = self.weights()
        return int(np.count_nonzero(rows) if weights is None else np.nansum(weights[rows]))

    def sets_among(self, rows: Mask) -> int:
        """Returns how many sets or strata the rows are in. Each row must have a stratum."""
        if (last := self.stratum.max()) == 0 and self.repeats is None:
            return int(rows.any())
        repeats = np.zeros(last + 1)
        repeats[self.stratum[rows]] = 1 if self.repeats is None else self.repeats[rows]
        return int(repeats.sum())

    def mean_and_deviation(self, values: Floats, rows: Mask) -> tuple[float, float]:
        """Returns the mean and standard deviation of the known values in `rows`; NaN if too few."""
        rows = rows & self.counted() & ~np.isnan(values)
        people, weights = self.among(rows), self.weights()
        if not people:
            return np.nan, np.nan
        known, weights = values[rows], None if weights is None else weights[rows]
        mean = np.average(known, weights=weights)
        squares = np.average((known - mean) ** 2, weights=weights) * people
        return float(mean), float(np.sqrt(squares / (people - 1))) if people > 1 else np.nan

    def in_sets_with_both(self, rows: Mask, group: Array | None = None) -> Mask:
        """Returns the `rows` whose set has cases and controls, or both values of any `group`."""
        sets = np.where(rows, self.stratum, -1)
        has_group = np.zeros((2, sets.max() + 2), bool)
        has_group[self.case if group is None else group, sets] = True
        kept: Mask = rows & (has_group[0] & has_group[1])[sets]
        return kept


class Losses(NamedTuple):
    """What the studies dropped, and the sets with only one of the two groups, dropped or kept."""

    studies: int = 0
    missing_rows: int = 0
    one_group_sets: float = 0
    their_people: float = 0

    def plus(self, other: "Losses") -> "Losses":
        return Losses(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]

    def notes(self, sampling: Sampling, kept: bool, ungrouped: int) -> list[str]:
        scope = "" if self.studies == 1 else f", summed over {self.studies:,} analyses"
        notes = missing_notes(self.missing_rows, ungrouped, scope)
        if self.one_group_sets:
            verb = "Kept despite" if kept else "Dropped for"
            sets = counted(self.one_group_sets, "set")
            people = counted(self.their_people, "subject")
            notes.append(
                DroppedNote(f"{verb} having {sampling.lacking}{scope}: {sets}, with {people}.")
            )
        return notes


class Tally(NamedTuple):
    """Subjects as counts, with a name for each study of a batch and what each dropped."""

    data: Counts
    labels: tuple[str, ...] | None
    dropped_rows: Array
    dropped_sets: Array
    losses: Losses
    # How the exposure was scored.
    notes: Sequence[str] = ()
    # If it is from a census: its cells and repeats, before any set was dropped.
    counted: Floats | None = None


def tally_of(
    tables: Floats,
    missing: Codes,
    *,
    sampling: Sampling,
    stratified: bool,
    keep_one_group: bool,
    names: tuple[str, ...] | None,
    labels: tuple[str, ...] | None,
) -> Tally:
    """Returns the tally of `tables`. `names` names the strata, and `labels` a batch's studies."""
    a, b, c, d, repeats = tables
    times, losses = repeats, Losses(len(a), int(missing.sum()))
    dropped_sets = np.zeros(len(a), np.int64)
    if stratified and not sampling.has_time:
        first, second = (a + c, b + d) if sampling.follows_up else (a + b, c + d)
        people = first + second
        times = repeats * (people > 0)
        one_group = times * (first * second == 0)
        losses = losses._replace(
            one_group_sets=float(one_group.sum()), their_people=float((one_group * people).sum())
        )
        if losses.one_group_sets and not keep_one_group:
            times, dropped_sets = times - one_group, one_group.sum(axis=1).astype(np.int64)
    arrays: tuple[Array, ...] = (a, b, c, d, times)
    if names is None and stratified and (occurs := times.any(axis=0)).any() and not occurs.all():
        arrays = tuple(np.ascontiguousarray(x[:, occurs]) for x in arrays)
    held = Held(arrays[:4] if (arrays[4] == 1).all() else arrays, labels is not None, False, names)
    return Tally(
        holding(GENERAL[sampling], held), labels, missing, dropped_sets, losses, (), tables
    )


def missing_notes(rows: int, ungrouped: int = 0, scope: str = "") -> list[str]:
    notes = []
    if rows:
        notes.append(f"Dropped for a missing value{scope}: {counted(rows, 'row')}.")
    if ungrouped:
        notes.append(f"Dropped for a missing subgroup: {counted(ungrouped, 'row')}.")
    return [*map(DroppedNote, notes)]
