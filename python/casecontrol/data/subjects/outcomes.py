"""A study of many outcomes, each of which is analysed separately."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from casecontrol.data.checks import Codes, Floats, Mask
from casecontrol.data.subjects.census import Census
from casecontrol.data.subjects.codebook import CodebookEntry
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.exposures.bits import pack_columns
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.exposures.sources import Packed
from casecontrol.data.subjects.exposures.values import ExposureValues
from casecontrol.data.subjects.people import People
from casecontrol.data.subjects.reading import Reading
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError

_BLOCK_BITS = 2**28


def case_column(name: str, flags: np.typing.NDArray[np.int8]) -> Column:
    return Column(name, "case", "flag", None, Levels(flags, np.arange(2)), (False, True))


@dataclass(frozen=True, eq=False)
class OutcomeSet:
    """Many outcomes, stored like exposures, as one bit per subject."""

    held: ExposureSet

    def __len__(self) -> int:
        return len(self.held)

    @property
    def names(self) -> Sequence[str]:
        return self.held.names

    def part(self, start: int, stop: int) -> "OutcomeSet":
        return OutcomeSet(self.held.part(start, stop))

    def with_bits(self, threads: int) -> "OutcomeSet":
        return OutcomeSet(self.held.with_bits(threads))

    @property
    def doubts(self) -> list[str]:
        columns = self.held.read.values()
        return [*self.held.doubts, *(doubt for column in columns for doubt in column.doubts)]

    @property
    def entry(self) -> CodebookEntry:
        summary = counted(len(self), "outcome")
        return CodebookEntry("outcomes", "case", "flag", (), None, 0, (*self.doubts,), summary)

    def _blocks(self, threads: int) -> Iterator["OutcomeSet"]:
        subjects = self.held.matrix.subjects if self.held.matrix else 1
        step = max(_BLOCK_BITS // subjects, 1)
        for start in range(0, len(self), step):
            yield self.part(start, min(start + step, len(self))).with_bits(threads)

    def problem(self, place: int) -> str:
        """Returns the reason why an outcome is not binary, or "" if it is binary."""
        invalid_row = int(self.held.part(place, place + 1).bits(1).first_invalid[0])
        if invalid_row < 0:
            return ""
        if column := self.held.read.get(place):
            return column.not_a_flag
        value = self.held.source.numbers(np.array([place]))[0, invalid_row]
        return (
            f"outcome {self.held.names[place]!r}, row {invalid_row} is {value:g}, but it must be 0"
            " or 1. If that is a code for unknown, declare it with Outcomes(..., missing=)"
        )

    def values(self) -> ExposureValues:
        """Returns the outcomes' values. An outcome that is not binary is given no cases."""
        bits, rows = self.held.bits_by_row(1), self.held.rows
        bits = bits.cleared(np.flatnonzero(bits.first_invalid >= 0).tolist())
        if rows is not None:
            bits.add_gaps(range(len(self)), pack_columns([rows < 0], len(rows)).ones)
        return ExposureValues(ExposureSet(self.held.names, Packed(bits)), 1, ())

    def without(self, places: Sequence[int]) -> "OutcomeSet":
        """Returns a copy with no cases for those outcomes, so that they take no time."""
        return OutcomeSet(self.held.with_nobody_exposed(places, self.held.bits(1)))

    def by_level(self, level: Codes, reading: Reading, threads: int) -> Floats:
        """Returns the numbers of cases and of controls, by outcome and by `level` (0 to 2)."""
        used = level >= 0 if self.held.rows is None else (level >= 0) & (self.held.rows >= 0)
        people = People(np.where(used, 1, -1), level, reading.people.weights(), None)
        cells = Census(people, [], self.held).count(self.held, threads)[0][:2]
        return np.pad(cells, [(0, 0), (0, 0), (0, 3 - cells.shape[2])])

    def sizes(self, reading: Reading, rows: Mask, threads: int) -> Floats:
        """Returns each outcome's numbers of cases and people in `rows`; NaN if it is not binary."""

        def sizes_of(part: OutcomeSet) -> Floats:
            cases, others = part.by_level(np.where(rows, 0, -1), reading, threads)[..., 0]
            return np.where(
                part.held.bits(threads).first_invalid < 0, [cases, cases + others], np.nan
            )

        return np.hstack([sizes_of(part) for part in self._blocks(threads)])

    def study_of(self, place: int, reading: Reading) -> Reading:
        """Returns the reading with that outcome as its case."""
        if self.held.bits(1).first_invalid[place] >= 0:
            raise InputError(self.problem(place))
        flags, rows = self.held.bits(1).flags(place), self.held.rows
        flags = flags if rows is None else np.where(rows < 0, -1, flags[rows]).astype(np.int8)
        return reading.with_case(case_column(self.held.names[place], flags))

    def by_exposure(self, place: int, reading: Reading) -> Reading:
        """Returns the study of one binary exposure and all the outcomes, with the roles swapped.

        This is much quicker, since counting reads the case column once and the rest as bits.
        """
        flags = reading.exposures.part(place, place + 1).bits_by_row(1).flags(0)
        flags = np.where(reading.people.case < 0, -1, flags).astype(np.int8)
        case = case_column(reading.exposures.names[place], flags)
        held = replace(self.held, doubts=(), notes=())
        return replace(reading, case=case, exposures=held, screen=True, transposed=True)
