"""A study's exposures, which may be too many to hold a `Column` for each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from casecontrol.data.checks import Codes, Floats, Mask
from casecontrol.data.names import find_column
from casecontrol.data.subjects.columns.column import FEW_VALUES, Column
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.columns.meaning import read_exposure
from casecontrol.data.subjects.columns.storage import Numbers
from casecontrol.data.subjects.exposures.bits import Bits, pack_columns
from casecontrol.data.subjects.exposures.held import Matrix
from casecontrol.data.subjects.exposures.sources import Countable, Packed, Scaled, Source, Sparse
from casecontrol.errors import InputError, listed

# How many exposures of a matrix are sampled to decide whether it holds flags or doses.
_SAMPLE = 64
# The most values that are held as floats at once (16 MB).
_MOST_NUMBERS = 2**21


@dataclass(frozen=True, eq=False)
class ExposureSet:
    names: Sequence[str]
    source: Source
    # By index, the frame's columns that hold something other than plain 0 and 1.
    read: Mapping[int, Column] = field(default_factory=dict)
    # By index, for each flag that is not coded 0 and 1, a column with the same levels.
    patterns: Mapping[int, Column] = field(default_factory=dict)
    # None if the exposures are columns of the frame.
    matrix: Matrix | None = None
    # The matrix's subject for each row of the frame, or -1; None if they are the same.
    rows: Codes | None = None
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # The source's bits, once a block has read them.
    loaded: Bits | None = None

    @classmethod
    def of(cls, columns: Sequence[Column]) -> "ExposureSet":
        bits = pack_columns(
            [packable_flags(column) for column in columns], len(columns[0].present()), -1
        )
        return cls([column.name for column in columns], Packed(bits), dict(enumerate(columns)))

    @property
    def from_matrix(self) -> bool:
        return self.matrix is not None

    @property
    def of_amounts(self) -> bool:
        return self.matrix is not None and self.matrix.of_amounts

    def tree_levels(self, heading: str, places: Codes) -> dict[str, Codes]:
        """Returns a column of those exposures' prefix lengths, if they are a tree of codes."""
        if self.matrix is None or not (lengths := self.matrix.prefix_lengths):
            return {}
        # A code that is shorter than a length is its own group at that length.
        levels = np.searchsorted(lengths, [*map(len, self.names)])
        return {heading: np.array(lengths, np.int64)[levels][places]}

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Column]:
        return (self[place] for place in range(len(self)))

    def __getitem__(self, place: int) -> Column:
        if place in self.read:
            return self.read[place]
        if self.from_matrix:
            values = self.numbers(np.array([place]))[0]
            return read_exposure(self.names[place], Numbers(values, ~np.isnan(values)), None, None)
        flags = self.bits(1).flags(place)
        sides = [side for side in (False, True) if (flags == side).any()]
        pattern = self.patterns.get(place)
        if pattern is None:
            values = np.array(sides, np.int64)
        else:
            values = pattern.labels.values[[(pattern.sides or ()).index(side) for side in sides]]
        levels = Levels(flags if False in sides else np.minimum(flags, 0), values)
        return Column(self.names[place], "exposure", "flag", None, levels, tuple(sides))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def named(self, name: str) -> Column:
        return self[self._places[find_column(name, self._places, "exposure")]]

    def refuse_namesakes(self, columns: Sequence[str]) -> None:
        """Raises if a matrix's exposure has the name of one of `columns`.

        A model identifies its terms by name, so it would confuse the two.
        """
        if self.from_matrix and columns and (both := {*columns}.intersection(self.names)):
            raise InputError(
                "an exposure in Exposures and a column to adjust for have the same name"
                f" ({listed(sorted(both))}): rename the column"
            )

    def with_columns(self, columns: Mapping[str, Column]) -> "ExposureSet":
        """Returns a frame's exposures, with the named ones replaced by `columns`."""
        read = {self._places[name]: column for name, column in columns.items()}
        bits = self.bits(1).copy()
        bits.put([*read], self.of([*read.values()]).bits(1))
        return replace(self, source=Packed(bits), read={**self.read, **read}, loaded=None)

    def part(self, start: int, stop: int) -> "ExposureSet":
        def within(columns: Mapping[int, Column]) -> dict[int, Column]:
            places = range(start, stop) if columns else ()
            return {place - start: columns[place] for place in places if place in columns}

        return replace(
            self,
            names=self.names[start:stop],
            source=self.source.part(start, stop),
            read=within(self.read),
            patterns=within(self.patterns),
            matrix=self._matrix_of_a_part,
            loaded=None,
        )

    @cached_property
    def _matrix_of_a_part(self) -> Matrix | None:
        return self.matrix and self.matrix._replace(variants=None, index=None)

    def share(self, number: int, count: int) -> "ExposureSet":
        """Returns one of so many equal runs of the exposures, counted from 1, with its variants."""
        start, stop = (len(self) * end // count for end in (number - 1, number))
        if len(self) < count:
            raise InputError(f"--part: {len(self):,} exposures cannot make {count:,} parts")
        matrix = self.matrix and self.matrix.take(np.arange(start, stop))
        return replace(self.part(start, stop), matrix=matrix)

    def of_rows(self, rows: Codes) -> "ExposureSet":
        """Returns the exposures of some of the frame's rows, which are in increasing order."""
        read = {place: column.take(rows) for place, column in self.read.items()}
        part = replace(self, read=read, loaded=None)
        if self.matrix is None:
            return replace(part, source=Packed(self.bits(1).gathered(rows, 1)))
        if self.rows is None and isinstance(self.source, Sparse):
            matrix = self.matrix._replace(subjects=len(rows))
            return replace(part, source=self.source.of_subjects(rows), matrix=matrix)
        return replace(part, rows=rows if self.rows is None else self.rows[rows])

    def bits(self, threads: int) -> Bits:
        """Returns the bits, in the order of the source's subjects."""
        return self.source.bits(threads) if self.loaded is None else self.loaded

    def bits_by_row(self, threads: int) -> Bits:
        bits = self.bits(threads)
        return bits if self.rows is None else bits.gathered(self.rows, threads)

    def with_bits(self, threads: int, doses: bool = False) -> "ExposureSet":
        """Returns the set with its bits loaded. With `doses`, values of 2 are packed too."""
        bits = self.bits(threads)
        if doses and bits.twos is None and len(others := np.flatnonzero(bits.first_invalid >= 0)):
            bits = bits.with_doses((part, self._as_stored(part)) for part in self._parts(others))
        return replace(self, loaded=bits)

    def for_counting(self, threads: int, doses: bool) -> "ExposureSet":
        """Does what `with_bits` does, except that genotypes are left for the census to read."""
        has_an_order = self.rows is None or self.row_of_each_subject() is not None
        if isinstance(self.source, Countable) and self._is_additive == doses and has_an_order:
            return replace(self, loaded=self.source.outline())
        return self.with_bits(threads, doses)

    @property
    def is_counted_from_a_file(self) -> bool:
        return isinstance(self.part(0, 1).source, Countable)

    @property
    def unread(self) -> Countable | None:
        """The file, if `for_counting` has left it unread."""
        is_outline = self.loaded is not None and not self.loaded.ones.shape[1]
        return self.source if is_outline and isinstance(self.source, Countable) else None

    def _as_stored(self, places: Codes) -> Floats:
        """Returns the exposures' values, in the order of the source's subjects.

        For a categorical exposure, it gives only -1 if a value is present and NaN if not.
        """
        if self.from_matrix:
            return self.source.numbers(places)
        columns = (self.read[place] for place in places.tolist())
        return np.array(
            [
                np.where(x.present(), -1, np.nan) if x.numbers is None else x.in_units
                for x in columns
            ]
        )

    def row_of_each_subject(self) -> Codes | None:
        """Returns the frame's row for each subject of the matrix, or -1 for one with no row.

        Returns None if the two are in the same order, or if a subject has several rows.
        """
        if self.rows is None or self.matrix is None:
            return None
        rows, row_of = np.flatnonzero(self.rows >= 0), np.full(self.matrix.subjects, -1)
        row_of[self.rows[rows]] = rows
        return row_of if np.count_nonzero(row_of >= 0) == len(rows) else None

    def numbers(self, places: Codes) -> Floats:
        """Returns binary or numeric exposures, one row each, with an entry per frame row."""
        if not self.from_matrix:
            bits = self.bits(1)
            numeric = {place for place, column in self.read.items() if column.numbers is not None}
            return np.array(
                [
                    self.read[index].in_units if index in numeric else bits.numbers(index)
                    for index in places
                ]
            )
        numbers = self.source.numbers(places)
        if self.rows is not None:
            numbers = numbers.take(self.rows, axis=1)
            numbers[:, self.rows < 0] = np.nan
        return np.ascontiguousarray(numbers)

    @cached_property
    def _not_flags(self) -> float:
        """The proportion that are not binary. A matrix is judged by its first exposures."""
        if self.of_amounts:
            return 1.0
        sample = self.part(0, _SAMPLE) if self.from_matrix else self
        return float(np.mean(sample.bits(1).first_invalid >= 0))

    @property
    def are_flags(self) -> bool:
        return self._not_flags == 0

    @property
    def mostly_flags(self) -> bool:
        """Whether most exposures are binary, allowing for a few errors or a code for unknown."""
        if not self.from_matrix or self.are_flags or self.of_amounts:
            return self._not_flags <= 0.5
        sample = self.part(0, _SAMPLE).with_bits(1, doses=True)
        bits = sample.bits(1)
        assert bits.doses is not None
        if self._is_additive or np.count_nonzero(bits.doses) > max(1, len(sample) / 10):
            return False
        values = sample.numbers(np.flatnonzero(bits.first_invalid >= 0)[:8])
        non_binary = values[(values != 0) & (values != 1) & ~np.isnan(values)]
        codes = np.unique(non_binary)
        are_codes = len(codes) <= 2 and ((codes < 0) | (codes > 5)).all() and (values == 1).any()
        return self._not_flags <= 0.5 or bool(are_codes and len(non_binary) < values.size / 10)

    @property
    def genotypes(self) -> Mask:
        """Which exposures count the copies of an allele."""
        is_genotype = np.full(len(self), self._is_additive)
        is_genotype[[place for place, column in self.read.items() if column.alleles]] = True
        return is_genotype

    @property
    def _is_additive(self) -> bool:
        coding = self.matrix.coding if self.matrix else ""
        return coding == "additive" and not isinstance(self.source, Scaled)

    def uncountable(self, bits: Bits) -> Iterator[tuple[int, InputError]]:
        """Yields the index of each exposure that is not binary, with an error that says why."""
        for place in np.flatnonzero(bits.first_invalid >= 0).tolist():
            yield place, self._why_not_a_flag(place, int(bits.first_invalid[place]))

    def _why_not_a_flag(self, place: int, row: int) -> InputError:
        if place in self.read:
            return InputError(self.read[place].not_a_flag)
        regression = "use test.trend, or.trend or regression"
        if self._is_additive:
            return InputError(
                f"the additive coding has three values: choose another coding, or {regression}"
            )
        if self.of_amounts:
            return InputError(
                f"a count or a sum has many values: use summary='any' (--summary), or {regression}"
            )
        value = self.source.numbers(np.array([place]))[0, row]
        return InputError(
            f"exposure {self.names[place]!r}, row {row} is {value:g}, but it must be 0 or 1. If"
            " that is a code for unknown, declare it with Exposures(..., missing=). For doses,"
            f" {regression}",
            row=row,
        )

    def unfittable(self, bits: Bits) -> Iterator[tuple[int, InputError]]:
        """Yields the index of each exposure that a regression screen cannot use, with the error."""
        for place, column in self.read.items():
            if column.refusal:
                yield place, column.refusal
            elif column.kind == "category" and len(column.labels.values) > FEW_VALUES:
                message = f"column {column.name!r} has more than {FEW_VALUES} categories"
                yield place, InputError(message)
        places = [
            place
            for place in np.flatnonzero(~(bits.fully_packed | self._is_additive)).tolist()
            if place not in self.read or self.read[place].kind == "number"
        ]
        for part, numbers in self.in_parts(np.array(places, np.int64)):
            for index in np.flatnonzero(np.isinf(numbers).any(axis=1)):
                yield int(part[index]), not_finite(self.names[part[index]], numbers[index])

    def _parts(self, places: Codes) -> Iterator[Codes]:
        rows = self.matrix.subjects if self.matrix else self.bits(1).subjects
        step = max(1, _MOST_NUMBERS // rows)
        return (places[start : start + step] for start in range(0, len(places), step))

    def in_parts(self, places: Codes) -> Iterator[tuple[Codes, Floats]]:
        """Yields `places` in parts, each with its `numbers`."""
        return ((part, self.numbers(part)) for part in self._parts(places))

    def with_nobody_exposed(self, places: Sequence[int], bits: Bits) -> "ExposureSet":
        """Returns a copy with nobody exposed at `places`, to replace unusable exposures."""
        read = {place: column for place, column in self.read.items() if place not in places}
        return replace(self, read=read, loaded=bits.cleared(places) if places else bits)


def not_finite(name: str, values: Floats) -> InputError:
    row = int(np.isinf(values).argmax())
    return InputError(f"term {name!r}, row {row} is {values[row]}: it must be finite", row=row)


def packable_flags(column: Column) -> Any:
    """Returns the column's flags for packing, with -1 for missing, or all 2 if it is not binary."""
    return np.full(len(column.present()), 2, np.int8) if column.sides is None else column.flags()
