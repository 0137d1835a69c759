"""Who was used and who was dropped. Methods, notes and reports all take their counts from here."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.checks import Array, Floats, Mask
from casecontrol.data.sampling import CASE_CONTROL, Sampling
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.labels import DroppedNote
from casecontrol.data.subjects.people import People
from casecontrol.display.numbers import counted


class Losses(NamedTuple):
    """What some studies dropped, and their sets with only one of the two groups, dropped or kept.

    The rows are those of the user's frame.
    """

    studies: int = 0
    missing_rows: int = 0
    one_group_sets: float = 0
    their_people: float = 0

    def plus(self, other: "Losses") -> "Losses":
        return Losses(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]

    def notes(
        self, sampling: Sampling = CASE_CONTROL, kept: bool = False, ungrouped: int = 0
    ) -> list[str]:
        """Returns a note for each reason. `ungrouped` counts the rows that are in no subgroup."""
        scope = "" if self.studies == 1 else f", summed over {self.studies:,} analyses"
        notes = []
        if self.missing_rows:
            rows = counted(self.missing_rows, "row")
            notes.append(f"Dropped for a missing value{scope}: {rows}.")
        if ungrouped:
            notes.append(f"Dropped for a missing subgroup: {counted(ungrouped, 'row')}.")
        if self.one_group_sets:
            verb = "Kept despite" if kept else "Dropped for"
            sets = counted(self.one_group_sets, "set")
            people = counted(self.their_people, "subject")
            notes.append(f"{verb} having {sampling.lacking}{scope}: {sets}, with {people}.")
        return [*map(DroppedNote, notes)]


class TableLosses(NamedTuple):
    """What each study of a batch of tables lost."""

    # How many of the rows that were counted lack a value.
    missing: Array
    # For each table, how many sets have only one group, and how many people are in each.
    one_group: Floats
    people: Any = 0

    @classmethod
    def of(
        cls, missing: Array, groups: tuple[Floats, Floats] | None, repeats: Floats
    ) -> "TableLosses":
        """`groups` has the sizes of each table's two groups, or is None if no set needs both."""
        if groups is None:
            return cls(missing, np.zeros((len(missing), 1)))
        first, second = groups
        people = first + second
        return cls(missing, repeats * ((people > 0) & (first * second == 0)), people)

    def total(self, snapshot: Snapshot) -> Losses:
        rows, sets = snapshot.frame_rows(int(self.missing.sum())), float(self.one_group.sum())
        people = float((self.one_group * self.people).sum()) if sets else 0
        return Losses(len(self.missing), rows, sets, people)


class Sizes(NamedTuple):
    # For person-time, the events and the time.
    cases: float
    controls: float
    # This includes the people whose group is unknown.
    people: int
    sets: int

    def less(self, other: "Sizes") -> "Sizes":
        differences: Any = [mine - theirs for mine, theirs in zip(self, other, strict=True)]
        return Sizes(*differences)


class Sample(NamedTuple):
    """The flow of people through one study."""

    read: Sizes
    # The people with no missing value, and those of them in a set that the method can use.
    complete: Sizes
    used: Sizes
    losses: Losses
    # Says which two groups a set must have; None if the method drops no set.
    compared: Sampling | None
    # The rows with a missing count. Their people cannot be included in the sizes above.
    uncounted_rows: int
    # How many different people the controls in use are, if a person may have several rows.
    different_controls: int | None = None

    @property
    def notes(self) -> list[str]:
        return self.losses.notes(self.compared or CASE_CONTROL)


@dataclass(frozen=True, eq=False)
class Inclusion:
    """Which rows one study uses."""

    people: People
    snapshot: Snapshot
    # The study's rows that have every value that it needs, and those that do not.
    complete: Mask
    incomplete: Mask
    # Says which two groups a set must have; None if no set is dropped.
    compared: Sampling | None = None
    # Each row's group, if the groups are not the cases and the controls.
    groups: Array | None = None

    @cached_property
    def _eligible(self) -> Mask:
        return self.complete & self.people.counted()

    @cached_property
    def used(self) -> Mask:
        if self.compared is None:
            return self._eligible
        return self.people.in_sets_with_both(self._eligible, self.groups)

    @cached_property
    def in_lost_sets(self) -> Mask:
        return self._eligible & ~self.used

    @cached_property
    def losses(self) -> Losses:
        rows, lost = self.snapshot.count_rows(self.incomplete), self.in_lost_sets
        if not lost.any():
            return Losses(1, rows)
        return Losses(1, rows, self.people.sets_among(lost), self.people.among(lost))

    def counts(self) -> dict[str, int]:
        """Returns the counts for a method's details. They are of the rows that the method has."""
        return {
            "sets": self.people.sets_among(self.used),
            "subjects": self.people.among(self.used),
            "dropped_rows": int(np.count_nonzero(self.incomplete)),
            "dropped_sets": int(self.losses.one_group_sets),
        }

    def _sizes(self, rows: Mask) -> Sizes:
        people = self.people
        in_sets = rows & people.counted() & (people.stratum >= 0)
        return Sizes(*people.totals(rows), people.among(rows), people.sets_among(in_sets))

    def sample(self) -> Sample:
        read, weights = self._sizes(self.complete | self.incomplete), self.people.weights()
        complete = self._sizes(self.complete) if self.losses.missing_rows else read
        used = self._sizes(self.used) if self.losses.one_group_sets else complete
        uncounted = 0 if weights is None else self.snapshot.count_rows(np.isnan(weights))
        different = self.people.different_among(self.used & (self.people.case == 0))
        return Sample(read, complete, used, self.losses, self.compared, uncounted, different)
