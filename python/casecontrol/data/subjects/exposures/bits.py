"""Exposures stored as one bit per subject, which is how the core counts them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from casecontrol import _core
from casecontrol.data.checks import Array, Codes, Floats, Mask

Words = NDArray[np.uint64]

_PACKED_AS_THEY_ARE = frozenset(map(np.dtype, ["i1", "u1", "i2", "i4", "i8", "f4", "f8"]))


def _empty_planes(exposures: int, subjects: int) -> tuple[Words, Words]:
    """Allocates the two bit planes separately, since the one for missing values is rarely used."""
    shape = exposures, -(-subjects // 64)
    return np.zeros(shape, np.uint64), np.zeros(shape, np.uint64)


class Bits(NamedTuple):
    """Packed exposures. Each array has one entry per exposure.

    The two bit planes hold 64 subjects per word.
    """

    ones: Words
    gaps: Words
    has_gaps: Mask
    # The first subject whose value is not 0, 1 or missing, or -1 if there is none. The bits are
    # valid only if it is -1.
    first_invalid: Codes
    subjects: int
    # If these are set, `gaps` is valid for every exposure. All the bits are valid for doses,
    # whose values are 0, 1 and 2.
    twos: Words | None = None
    doses: Mask | None = None

    @classmethod
    def filled(cls, exposures: int, subjects: int, fill: Callable[[Any], Any]) -> "Bits":
        """Returns bits filled by a core function, which is given the two bit planes."""
        planes = _empty_planes(exposures, subjects)
        has_gaps, first_invalid = fill(planes)
        return cls(*planes, has_gaps, first_invalid, subjects)

    @classmethod
    def unread(cls, exposures: int, subjects: int) -> "Bits":
        """Returns bits in which each exposure is marked as not binary, until it is `put`."""
        nothing = np.zeros(exposures, bool), np.zeros(exposures, np.int64)
        return cls.filled(exposures, subjects, lambda _: nothing)

    @classmethod
    def joined(cls, parts: Sequence["Bits"]) -> "Bits":
        ones, gaps, has_gaps, first_invalid, subjects, twos, doses = zip(*parts, strict=True)
        join = np.concatenate
        bits = cls(join(ones), join(gaps), join(has_gaps), join(first_invalid), subjects[0])
        has_doses = all(plane is not None for plane in twos)
        return bits._replace(twos=join(twos), doses=join(doses)) if has_doses else bits

    @property
    def for_core(self) -> tuple[Words, Words, Mask, Words | None]:
        return self.ones, self.gaps, self.has_gaps, self.twos

    @property
    def fully_packed(self) -> Mask:
        """A mask of the exposures whose values are fully described by their bits."""
        return (
            self.first_invalid < 0 if self.doses is None else (self.first_invalid < 0) | self.doses
        )

    def take(self, exposures: Any) -> "Bits":
        return Bits(*(x[exposures] if isinstance(x, np.ndarray) else x for x in self))  # type: ignore[arg-type]

    def copy(self) -> "Bits":
        return self.take(np.arange(len(self.ones)))

    def with_doses(self, parts: Iterable[tuple[Codes, Floats]]) -> "Bits":
        """Returns a copy with doses. `parts` has the non-binary exposures' indices and values."""
        twos, doses = np.zeros(self.ones.shape, np.uint64), np.zeros(len(self.ones), bool)
        bits = self.copy()._replace(twos=twos, doses=doses)
        for places, values in parts:
            is_one, is_two, is_missing = values == 1, values == 2, np.isnan(values)
            bits.ones[places], twos[places], bits.gaps[places] = map(
                words_of, (is_one, is_two, is_missing)
            )
            bits.has_gaps[places] = is_missing.any(axis=1)
            doses[places] = (is_one | is_two | is_missing | (values == 0)).all(axis=1)
        return bits

    def cleared(self, exposures: Sequence[int]) -> "Bits":
        """Returns a copy in which nobody has those exposures."""
        bits = self.copy()
        bits.ones[exposures], bits.has_gaps[exposures], bits.first_invalid[exposures] = 0, False, -1
        if bits.twos is not None:
            bits.twos[exposures] = 0
        return bits

    def put(self, exposures: Sequence[int], others: "Bits") -> None:
        """Replaces those exposures."""
        places = np.asarray(exposures, np.intp)
        # Most exposures have no missing values, so their `gaps` are untouched and take no memory.
        touched = others.has_gaps | self.has_gaps[places]
        self.ones[places], self.gaps[places[touched]] = others.ones, others.gaps[touched]
        self.has_gaps[places], self.first_invalid[places] = others.has_gaps, others.first_invalid

    def add_gaps(self, exposures: Sequence[int], gaps: Words) -> None:
        self.gaps[exposures] |= gaps
        self.ones[exposures] &= ~gaps
        self.has_gaps[exposures] |= gaps.any(axis=1)

    def invert(self, exposures: Sequence[int]) -> None:
        """Exchanges the ones and the zeros of those binary exposures."""
        everybody = words_of(np.ones((1, self.subjects), bool))
        self.ones[exposures] ^= everybody & ~self.gaps[exposures]

    def gathered(self, rows: Codes, threads: int) -> "Bits":
        """Returns the bits of the subjects that `rows` names, in that order."""

        def gather(plane: Words) -> Bits:
            source = plane, self.gaps, self.has_gaps, None
            return Bits.filled(
                len(plane),
                len(rows),
                lambda planes: _core.gather_bits(source, self.subjects, rows, planes, threads),
            )

        twos = None if self.twos is None else gather(self.twos).ones
        return gather(self.ones)._replace(
            first_invalid=self.first_invalid, twos=twos, doses=self.doses
        )

    def flags(self, exposure: int) -> NDArray[np.int8]:
        """Returns one exposure's values: 1, 0, or -1 where missing."""

        def plane(words: Words) -> NDArray[np.int8]:
            as_bytes = words[exposure].astype("<u8", copy=False).view(np.uint8)
            return np.unpackbits(as_bytes, count=self.subjects, bitorder="little").view(np.int8)

        return plane(self.ones) - plane(self.gaps) if self.has_gaps[exposure] else plane(self.ones)

    def numbers(self, exposure: int) -> Floats:
        values: Floats = np.array([0.0, 1.0, np.nan])[self.flags(exposure)]
        return values


def words_of(marks: Mask) -> Words:
    """Packs each row of a boolean matrix into 64-bit words."""
    padded = np.zeros((len(marks), 8 * -(-marks.shape[1] // 64)), np.uint8)
    padded[:, : -(-marks.shape[1] // 8)] = np.packbits(marks, axis=1, bitorder="little")
    return padded.view("<u8")


def packable(values: Array) -> Array:
    """Returns the values in a type that the core takes, with each row contiguous in memory."""
    if values.dtype not in _PACKED_AS_THEY_ARE:
        values = values.view(np.int8) if values.dtype == bool else values.astype(np.float64)
    is_contiguous = values.strides[-1] == values.itemsize and values.flags.aligned
    return values if is_contiguous else np.array(values, order="C")


def pack_columns(
    columns: Sequence[Array], subjects: int, missing: float = np.nan, threads: int = 1
) -> Bits:
    """Packs columns into bits. Each is one exposure, or a matrix with one row per exposure."""
    lines = [*map(packable, columns)]
    exposures = sum(len(array) if array.ndim == 2 else 1 for array in lines)
    return Bits.filled(
        exposures,
        subjects,
        lambda planes: _core.pack(lines, subjects, False, missing, planes, threads),
    )


def pack_stream(
    stream: object, places: list[int], subjects: int
) -> tuple[Bits, list[tuple[int, list[str]]], list[int]]:
    """Packs some columns of an Arrow stream.

    Returns the bits, the words of each text column, and the indices of the boolean columns.

    In a column of two words, the second to occur is packed as 1. A column of any other kind is
    marked as not binary.
    """
    planes = _empty_planes(len(places), subjects)
    checks, (words, booleans) = _core.pack_frame(stream, places, subjects, planes)
    return Bits(*planes, *checks, subjects), words, booleans


def pack_matrix(matrix: Array, missing: float, threads: int) -> Bits:
    """Packs a matrix of subjects by exposures, reading it in its order in memory."""
    subjects, exposures = matrix.shape
    if exposures == 1 or abs(matrix.strides[0]) <= abs(matrix.strides[1]):
        return pack_columns([matrix.T], subjects, missing, threads)
    lines = [packable(matrix)]
    return Bits.filled(
        exposures,
        subjects,
        lambda planes: _core.pack(lines, exposures, True, missing, planes, threads),
    )
