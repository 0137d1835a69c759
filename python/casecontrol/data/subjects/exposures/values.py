"""The exposures' values, for methods that accept `Subjects`."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from casecontrol.data.checks import Codes, Floats, Mask
from casecontrol.data.names import name_key
from casecontrol.data.subjects.columns.doubts import far_off_codes
from casecontrol.data.subjects.exposures.bits import Bits
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet, not_finite
from casecontrol.data.subjects.exposures.sources import Sparse
from casecontrol.errors import warn


def _first_unexpected_row(values: Floats) -> int | None:
    """Returns the first row whose value is neither 0 nor 1, if all such rows have the same value.

    Several such values mean that the exposure is a dose.
    """
    rows = np.flatnonzero((values != 0) & (values != 1) & ~np.isnan(values))
    return int(rows[0]) if len(np.unique(values[rows])) == 1 else None


def _sparse_of(bits: Bits, rows: Codes | None) -> Any:
    """Returns packed exposures as a CSC array. `rows` has each frame row's subject, or -1."""
    from scipy import sparse

    shape, gaps = (bits.subjects, len(bits.ones)), bits.gaps * bits.has_gaps[:, None]
    matrix = sparse.csc_array(shape)
    for value, plane in [(1.0, bits.ones), (2.0, bits.twos), (np.nan, gaps)]:
        if plane is not None and plane.any():
            columns, words = np.nonzero(plane)
            as_bytes = plane[columns, words].astype("<u8", copy=False).view(np.uint8)
            which, bit = np.divmod(np.flatnonzero(np.unpackbits(as_bytes, bitorder="little")), 64)
            starts = np.searchsorted(columns[which], np.arange(shape[1] + 1))
            matrix += sparse.csc_array(
                (np.full(len(bit), value), 64 * words[which] + bit, starts), shape
            )
    if rows is None:
        return matrix
    # A row with no subject takes the last row here, in which every value is missing.
    nobody = sparse.csr_array(np.full((1, shape[1]), np.nan))
    return sparse.vstack([matrix, nobody], "csr")[rows].tocsc()


class ExposureValues:
    """The exposures' values, as `Subjects.exposure_values` returns them.

    `numpy.asarray` gives a matrix with the frame's rows and one column per exposure.

    A value that is missing is NaN, as is every value of an exposure that is not `numeric`.

    Attributes:
        numeric: Which exposures are binary or numeric, and so make one term each.
        has_gaps: Which of them may lack a value in some row.
        doubts: Warnings about each exposure's values, by its index. `blocks` adds to it, and issues
            each warning.
    """

    def __init__(self, exposures: ExposureSet, threads: int, categories: Collection[str]) -> None:
        # The core follows the matrix's order, which is quicker than reordering each exposure.
        self._exposures, self._order = exposures, exposures.row_of_each_subject()
        self._bits = (exposures.bits_by_row if self._order is None else exposures.bits)(threads)
        self.numeric: Mask = np.ones(len(exposures), bool)
        self.has_gaps: Mask = self._bits.has_gaps.copy()
        if self._bits.twos is None:
            self.has_gaps |= self._bits.first_invalid >= 0
        is_plain = exposures.matrix is not None and not exposures.matrix.coding
        self._may_have_codes = is_plain and not exposures.of_amounts
        self._among_flags = self._may_have_codes and np.mean(self._bits.first_invalid < 0) > 0.9
        self.doubts: dict[int, tuple[str, ...]] = {}
        for place, column in exposures.read.items():
            self.numeric[place] = column.kind in ("flag", "number") and not column.refusal
            self.has_gaps[place] = not column.present().all()
            self.doubts[place] = column.doubts
        if named := {name_key(str(name)) for name in categories}:
            self.numeric &= [name_key(name) not in named for name in exposures.names]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        rows = self._exposures.rows
        values = np.full(
            (self._bits.subjects if rows is None else len(rows), len(self.numeric)), np.nan
        )
        for places, numbers in self._exposures.in_parts(np.flatnonzero(self.numeric)):
            values[:, places] = numbers.T
        return values

    def sparse(self) -> Any:
        """Returns the same matrix as a SciPy CSC array, with NaN stored where a value is missing.

        No dense copy is made, so its cost follows the number of values that are not 0.
        """
        from scipy import sparse

        exposures, source = self._exposures, self._exposures.source
        if isinstance(source, Sparse) and exposures.rows is None and self.numeric.all():
            values = np.ones(len(source.members)) if source.values is None else source.values
            values = np.where(values == source.missing, np.nan, values).astype(float, copy=False)
            shape = source.subjects, len(exposures)
            return sparse.csc_array((values, source.members, source.starts), shape, copy=True)
        bits, rows = exposures.bits(1), exposures.rows
        as_bits = self.numeric & bits.fully_packed
        parts = [(np.flatnonzero(as_bits), _sparse_of(bits.take(as_bits), rows))]
        for places, numbers in exposures.in_parts(np.flatnonzero(self.numeric & ~as_bits)):
            parts.append((places, sparse.csc_array(numbers.T)))
        others = np.flatnonzero(~self.numeric)
        parts.append(
            (others, sparse.csc_array(np.full((parts[0][1].shape[0], len(others)), np.nan)))
        )
        indices, blocks = zip(*parts, strict=True)
        return sparse.hstack(blocks, "csc")[:, np.argsort(np.concatenate(indices))]

    def blocks(self, wanted: Mask) -> Iterator[tuple[Codes, Any]]:
        """Yields the `wanted` exposures in blocks: their indices, and their packed values.

        Only the built-in methods can read the packed values. A plugin should use `sparse` or
        `numpy.asarray`.
        """
        # A 2 among binary exposures is suspect, like any other unexpected value.
        as_bits = self._bits.first_invalid < 0 if self._among_flags else self._bits.fully_packed
        if len(places := np.flatnonzero(wanted & as_bits)):
            self._warn(places)
            bits = self._bits if len(places) == len(wanted) else self._bits.take(places)
            yield places, (bits.for_core, self._order)
        for places, numbers in self._exposures.in_parts(np.flatnonzero(wanted & ~as_bits)):
            for place, values in zip(places.tolist(), numbers, strict=True):
                self._check(place, values)
            self._warn(places)
            yield places, numbers

    def _warn(self, places: Codes) -> None:
        for place in sorted(self.doubts.keys() & places.tolist()):
            for doubt in self.doubts[place]:
                warn(doubt)

    def _check(self, place: int, values: Floats) -> None:
        name = self._exposures.names[place]
        lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
        if np.isinf(lowest) or np.isinf(highest):
            raise not_finite(name, values)
        if self._among_flags and (row := _first_unexpected_row(values)) is not None:
            self.doubts[place] = (
                f"Exposure {name!r}, row {row} is {values[row]:g}, although most exposures hold"
                " only 0 and 1. The exposure was fitted as a number. If that value is a typing"
                " error or a code, correct it.",
            )
        # A frame's columns were checked earlier. A missing-value code is a whole number far from
        # the other values.
        if (
            self._may_have_codes
            and (lowest < 0 or highest > 2)
            and not (lowest % 1 and highest % 1)
        ):
            known = values[~np.isnan(values)]
            if far_off_codes(name, known, len(np.unique(known[:200])) < 10):
                row = int(np.nanargmin(values) if lowest < 0 else np.nanargmax(values))
                self.doubts[place] = (
                    f"Exposure {name!r}, row {row} is {values[row]:g}, far from its other values."
                    " The exposure was fitted as a number. If that value is a code for unknown,"
                    " declare it with Exposures(..., missing=).",
                )
