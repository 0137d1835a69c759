"""Where a matrix of exposures is kept. Part of a file is pickled as its name and position."""

import copy
import mmap
import os
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Array, Codes, Floats
from casecontrol.data.subjects.columns.storage import Numbers
from casecontrol.data.subjects.exposures.bits import Bits, pack_columns, pack_matrix
from casecontrol.errors import InputError

# How much of a file is mapped at once. What has been read counts as memory until it is unmapped.
_MAPPED_BYTES = 2**24
# How many values of a sliced array are read at once.
_SLICED_VALUES = 2**23


class Source(Protocol):
    def part(self, start: int, stop: int) -> "Source":
        """Returns the exposures from `start` up to `stop`."""

    def bits(self, threads: int) -> Bits: ...

    def numbers(self, places: Codes) -> Floats:
        """Returns the values of the exposures at `places`, one row each, with NaN for missing."""


@runtime_checkable
class Countable(Protocol):
    """A source that a census can count straight from its file, which is quicker than by bits."""

    def outline(self) -> Bits:
        """Returns `Bits` with empty planes."""

    def counted_by(self, census: _core.Census, threads: int) -> tuple[Floats, Codes]: ...


def _floats(by_exposure: Array, missing: float) -> Floats:
    numbers = np.array(by_exposure, np.float64, order="C")
    numbers[numbers == missing] = np.nan
    return numbers


@dataclass(frozen=True)
class Packed:
    """A frame's columns, which were packed when they were read."""

    packed: Bits

    def part(self, start: int, stop: int) -> Self:
        return replace(self, packed=self.packed.take(slice(start, stop)))

    def bits(self, threads: int) -> Bits:
        return self.packed

    def numbers(self, places: Codes) -> Floats:
        return np.array([self.packed.numbers(place) for place in places])


@dataclass(frozen=True, eq=False)
class Scaled:
    """Another source, with each exposure divided by the amount that its ratio is for."""

    source: Source
    divisors: Floats

    def part(self, start: int, stop: int) -> Self:
        return replace(
            self, source=self.source.part(start, stop), divisors=self.divisors[start:stop]
        )

    def bits(self, threads: int) -> Bits:
        bits, is_scaled = self.source.bits(threads), self.divisors != 1
        doses = None if bits.doses is None else bits.doses & ~is_scaled
        return bits._replace(first_invalid=np.where(is_scaled, 0, bits.first_invalid), doses=doses)

    def numbers(self, places: Codes) -> Floats:
        return self.source.numbers(places) / self.divisors[places, None]


@dataclass(frozen=True)
class Dense:
    matrix: Array
    missing: float

    def part(self, start: int, stop: int) -> Self:
        return replace(self, matrix=self.matrix[:, start:stop])

    def bits(self, threads: int) -> Bits:
        return pack_matrix(self.matrix, self.missing, threads)

    def numbers(self, places: Codes) -> Floats:
        return _floats(self.matrix.T[places], self.missing)


def _is_still_there(mapped: Any) -> bool:
    """Returns whether the mapped file still exists under its name, and has not been replaced."""
    if not os.path.isfile(mapped.filename or ""):
        return False
    try:
        with open("/proc/self/maps", "rb") as maps:
            for line in maps:
                span, _, _, _, inode = line.split()[:5]
                start, end = (int(address, 16) for address in span.split(b"-"))
                if start <= mapped.ctypes.data < end:
                    return int(inode) == os.stat(mapped.filename).st_ino
    except OSError:
        pass
    # If the system does not give the inode, compare the first bytes.
    first = mapped.ravel("K").view(np.uint8)[:_MAPPED_BYTES]
    return np.array_equal(
        first, np.fromfile(mapped.filename, np.uint8, len(first), offset=mapped.offset)
    )


@dataclass(frozen=True)
class Mapped:
    path: str
    offset: int
    shape: tuple[int, int]
    strides: tuple[int, int]
    dtype: Any
    missing: float
    # Distinguishes the file from another that has replaced it under the same name.
    inode: int

    @classmethod
    def of(cls, matrix: Array, missing: float) -> "Mapped | None":
        """Returns the matrix's source, or None unless it is a view of a file with those values."""
        root: Any = matrix
        while isinstance(root.base, np.ndarray):
            root = root.base
        if not (isinstance(root, np.memmap) and isinstance(root.base, mmap.mmap)):
            return None
        if root.mode == "c" or min(matrix.strides) <= 0 or not _is_still_there(root):
            return None
        offset = root.offset + matrix.ctypes.data - root.ctypes.data
        shape, strides = (matrix.shape[0], matrix.shape[1]), (matrix.strides[0], matrix.strides[1])
        path = os.path.abspath(str(root.filename))
        return cls(path, offset, shape, strides, matrix.dtype, missing, os.stat(path).st_ino)

    def part(self, start: int, stop: int) -> Self:
        shape = (self.shape[0], min(stop, self.shape[1]) - start)
        return replace(self, offset=self.offset + start * self.strides[1], shape=shape)

    def _view(self) -> Array:
        try:
            if os.stat(self.path).st_ino != self.inode:
                raise OSError("another file has its name")
            file = np.memmap(self.path, np.uint8, "r")
            return np.ndarray(self.shape, self.dtype, file, self.offset, self.strides)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"cannot read {self.path}, which has been removed, replaced or truncated: {error}"
            ) from None

    def matrix(self) -> Array:
        if self.strides[0] <= self.strides[1]:
            return self._view()
        # Each subject's values lie together, so these exposures are spread over the whole file.
        matrix, step = np.empty(self.shape, self.dtype), max(1, _MAPPED_BYTES // self.strides[0])
        for start in range(0, len(matrix), step):
            matrix[start : start + step] = self._view()[start : start + step]
        return matrix

    def bits(self, threads: int) -> Bits:
        return pack_matrix(self.matrix(), self.missing, threads)

    def numbers(self, places: Codes) -> Floats:
        first = int(places.min())
        return _floats(
            self.part(first, int(places.max()) + 1).matrix().T[places - first], self.missing
        )


@dataclass(frozen=True, eq=False)
class Sparse:
    """A sparse matrix, stored by exposure, with no duplicate entries.

    `starts` says where each exposure's entries start, and `members` gives each entry's subject.
    """

    starts: Codes
    members: Array
    # None if every value is 1.
    values: Array | None
    subjects: int
    missing: float = np.nan

    def part(self, start: int, stop: int) -> Self:
        starts = self.starts[start : stop + 1]
        entries = slice(starts[0], starts[-1])
        values = None if self.values is None else self.values[entries]
        return replace(
            self, starts=starts - starts[0], members=self.members[entries], values=values
        )

    def take(self, places: Codes) -> Self:
        sizes = np.diff(self.starts)[places]
        starts = np.append(0, np.cumsum(sizes))
        entries = np.arange(starts[-1]) + np.repeat(self.starts[places] - starts[:-1], sizes)
        values = None if self.values is None else self.values[entries]
        return replace(self, starts=starts, members=self.members[entries], values=values)

    def bits(self, threads: int) -> Bits:
        values = np.ones(len(self.members)) if self.values is None else self.values
        entries = self.starts, self.members.astype(np.int64), values.astype(np.float64)
        return Bits.filled(
            len(self.starts) - 1,
            self.subjects,
            lambda planes: _core.pack_sparse(entries, self.subjects, self.missing, planes, threads),
        )

    def numbers(self, places: Codes) -> Floats:
        dense = np.zeros((len(places), self.subjects))
        for values, place in zip(dense, places.tolist(), strict=True):
            entries = slice(*self.starts[place : place + 2])
            values[self.members[entries]] = 1 if self.values is None else self.values[entries]
        return _floats(dense, self.missing)

    @cached_property
    def _by_subject(self) -> tuple[Codes, Codes]:
        """The entries in order of their subjects, and where each subject's start."""
        sizes = np.bincount(self.members, minlength=self.subjects)
        return np.argsort(self.members, kind="stable"), np.append(0, np.cumsum(sizes))

    def of_subjects(self, subjects: Codes) -> Self:
        """Returns the matrix of some subjects, in increasing order, without reading the others."""
        order, firsts = self._by_subject
        sizes = firsts[subjects + 1] - firsts[subjects]
        skipped = np.repeat(firsts[subjects] - (np.cumsum(sizes) - sizes), sizes)
        entries = np.sort(order[np.arange(len(skipped)) + skipped])
        return replace(
            self,
            starts=np.searchsorted(entries, self.starts),
            members=np.searchsorted(subjects, self.members[entries]),
            values=None if self.values is None else self.values[entries],
            subjects=len(subjects),
        )

    def by_row(self, subject_of_row: Codes) -> Self:
        """Returns the matrix with one subject per row of a frame. A row of -1 has no entries."""
        rows = np.flatnonzero(subject_of_row >= 0)
        rows = rows[np.argsort(subject_of_row[rows], kind="stable")]
        sizes = np.bincount(subject_of_row[rows], minlength=self.subjects).astype(np.int32)
        firsts, copies = np.cumsum(sizes) - sizes, sizes[self.members]
        ends = np.append(0, np.cumsum(copies))
        places = np.repeat(firsts[self.members], copies)
        if sizes.max() > 1:
            places += np.arange(len(places)) - np.repeat(ends[:-1], copies)
        return replace(
            self,
            starts=ends[self.starts],
            members=rows.astype(np.int32)[places],
            values=None if self.values is None else np.repeat(self.values, copies),
            subjects=len(subject_of_row),
        )


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of a frame that has several column types, or nulls."""

    columns: Sequence[Numbers]
    missing: float

    def part(self, start: int, stop: int) -> Self:
        return replace(self, columns=self.columns[start:stop])

    def _values(self, place: int) -> Array:
        values, present = self.columns[place]
        if values.dtype.kind == "f":
            # Compare in the column's own precision, which rounds a code such as -9.9.
            values = np.where(values == values.dtype.type(self.missing), np.nan, values)
        return values if present is None else np.where(present, values, np.nan)

    def bits(self, threads: int) -> Bits:
        columns = [*map(self._values, range(len(self.columns)))]
        return pack_columns(columns, len(columns[0]), self.missing, threads)

    def numbers(self, places: Codes) -> Floats:
        return _floats(np.array([*map(self._values, places.tolist())]), self.missing)


@dataclass(frozen=True, eq=False)
class Sliced:
    """Some columns of an array that is read only by `matrix[:, start:stop]`."""

    matrix: Any
    columns: range
    missing: float

    def part(self, start: int, stop: int) -> Self:
        return replace(self, columns=self.columns[start:stop])

    def __reduce__(self) -> tuple[Any, ...]:
        """An open HDF5 file cannot go to another process, so this part's values go instead."""
        try:
            pickle.dumps(self.matrix)
        except (TypeError, AttributeError, pickle.PicklingError):
            return copy.copy, (self._read(self.columns),)
        return Sliced, (self.matrix, self.columns, self.missing)

    def _read(self, columns: range) -> Dense:
        block = self.matrix[:, columns.start : columns.stop]
        block = block.toarray() if hasattr(block, "toarray") else block
        is_masked = isinstance(block, np.ma.MaskedArray)
        block = np.ma.filled(block.astype(float), np.nan) if is_masked else np.asarray(block)
        if block.shape != (self.matrix.shape[0], len(columns)) or block.dtype.kind not in "biuf":
            raise InputError(
                f"matrix[:, {columns.start}:{columns.stop}] must give those columns as numbers, but"
                f" it has the shape {block.shape} and the type {block.dtype}"
            )
        # Compare in the matrix's own precision, which rounds a code such as -9.9.
        is_float = block.dtype.kind == "f"
        return Dense(block, float(block.dtype.type(self.missing)) if is_float else self.missing)

    @property
    def _step(self) -> int:
        return max(_SLICED_VALUES // int(self.matrix.shape[0]), 1)

    def bits(self, threads: int) -> Bits:
        step = self._step
        runs = (self.columns[at : at + step] for at in range(0, len(self.columns), step))
        return Bits.joined([self._read(run).bits(threads) for run in runs])

    def numbers(self, places: Codes) -> Floats:
        runs = np.split(places, np.flatnonzero(np.diff(places // self._step)) + 1)
        blocks = (self._read(self.columns[run.min() : run.max() + 1]) for run in runs)
        return np.concatenate(
            [x.numbers(run - run.min()) for x, run in zip(blocks, runs, strict=True)]
        )


@dataclass(frozen=True, eq=False)
class Joined:
    """Several sources side by side. `ends` has the number of exposures up to the end of each."""

    sources: Sequence[Source]
    ends: Codes

    @classmethod
    def taken(cls, source: Source, places: Codes) -> Source:
        """Returns the source's exposures at `places`."""
        if isinstance(source, Sparse):
            return source.take(places)
        runs = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)
        parts = [source.part(int(run[0]), int(run[-1]) + 1) for run in runs]
        return parts[0] if len(parts) == 1 else cls(parts, np.cumsum([*map(len, runs)]))

    def _start(self, index: int) -> int:
        return int(self.ends[index - 1]) if index else 0

    def part(self, start: int, stop: int) -> Source:
        stop = min(stop, int(self.ends[-1]))
        first, last = np.searchsorted(self.ends, [start, stop - 1], side="right").tolist()
        parts = [
            self.sources[at].part(
                max(start - self._start(at), 0), min(stop, int(self.ends[at])) - self._start(at)
            )
            for at in range(first, last + 1)
        ]
        ends = np.minimum(self.ends[first : last + 1], stop) - start
        return parts[0] if len(parts) == 1 else Joined(parts, ends)

    def bits(self, threads: int) -> Bits:
        return Bits.joined([source.bits(threads) for source in self.sources])

    def numbers(self, places: Codes) -> Floats:
        indices = np.searchsorted(self.ends, places, side="right")
        cuts = np.flatnonzero(np.diff(indices)) + 1
        runs = zip(indices[np.append(0, cuts)].tolist(), np.split(places, cuts), strict=True)
        return np.concatenate([self.sources[at].numbers(run - self._start(at)) for at, run in runs])
