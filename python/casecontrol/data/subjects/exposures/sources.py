"""Where a matrix of exposures is kept. A part of a file pickles as its name and its place."""

import mmap
import os
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Array, Codes, Floats
from casecontrol.data.subjects.exposures.bits import Bits, pack_matrix
from casecontrol.errors import InputError

# How much of a file is mapped at once. What has been read counts as memory until it is unmapped.
_MAPPED_BYTES = 2**24


class Source(Protocol):
    def part(self, start: int, stop: int) -> Self:
        """Those exposures."""

    def bits(self, threads: int) -> Bits: ...

    def numbers(self, places: Codes) -> Floats:
        """Those exposures' values, a row each, with NaN for what is missing."""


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
    """Whether the file of its name is the one that is mapped, and has not replaced that."""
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
    # Where the system does not say, its first bytes must show it.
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
    # Tells the file from another that has taken its name.
    inode: int

    @classmethod
    def of(cls, matrix: Array, missing: float) -> "Mapped | None":
        """None unless the matrix is a view of a file that holds the same values."""
        whole: Any = matrix
        while isinstance(whole.base, np.ndarray):
            whole = whole.base
        if not (isinstance(whole, np.memmap) and isinstance(whole.base, mmap.mmap)):
            return None
        if whole.mode == "c" or min(matrix.strides) <= 0 or not _is_still_there(whole):
            return None
        offset = whole.offset + matrix.ctypes.data - whole.ctypes.data
        shape, strides = (matrix.shape[0], matrix.shape[1]), (matrix.strides[0], matrix.strides[1])
        path = os.path.abspath(str(whole.filename))
        return cls(path, offset, shape, strides, matrix.dtype, missing, os.stat(path).st_ino)

    def part(self, start: int, stop: int) -> Self:
        shape = (self.shape[0], min(stop, self.shape[1]) - start)
        return replace(self, offset=self.offset + start * self.strides[1], shape=shape)

    def _view(self) -> Array:
        try:
            if os.stat(self.path).st_ino != self.inode:
                raise OSError("another file has its name")
            whole = np.memmap(self.path, np.uint8, "r")
            return np.ndarray(self.shape, self.dtype, whole, self.offset, self.strides)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"cannot read {self.path}, which has gone or been cut short: {error}"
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


@dataclass(frozen=True)
class Sparse:
    """SciPy's, by columns, and with no entry twice."""

    matrix: Any
    missing: float

    def part(self, start: int, stop: int) -> Self:
        return replace(self, matrix=self.matrix[:, start:stop])

    def bits(self, threads: int) -> Bits:
        matrix, (subjects, exposures) = self.matrix, self.matrix.shape
        entries = (
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            matrix.data.astype(np.float64),
        )
        return Bits.filled(
            exposures,
            subjects,
            lambda room: _core.pack_sparse(entries, subjects, self.missing, room, threads),
        )

    def numbers(self, places: Codes) -> Floats:
        return _floats(self.matrix[:, places].toarray().T, self.missing)
