"""A study's exposures, from the frame's own columns."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np

from casecontrol.data.spelling import meaning_of
from casecontrol.data.subjects.columns.column import Column, Override
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.columns.meaning import read_exposure
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Cells, from_values
from casecontrol.data.subjects.exposures.bits import Bits, pack_columns, pack_stream
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet, packable_flags
from casecontrol.data.subjects.exposures.sources import Packed
from casecontrol.data.yes_and_no import PLAIN
from casecontrol.errors import InputError

Reader: TypeAlias = Callable[[str, Cells, Override | None, object], Column]

# Columns that are packed at once, since taking one from a frame may copy it.
_COLUMNS_AT_ONCE = 256
_BOOLEAN = Column("", "", "flag", None, Levels(np.zeros(0), np.array([False, True])), (False, True))


class _Packing:
    """Packs the simple columns: those that hold 0 and 1, booleans, or a yes and a no."""

    def __init__(self, snapshot: Snapshot, names: Sequence[str]) -> None:
        self._snapshot, self._names = snapshot, names
        self.bits = Bits.unread(len(names), snapshot.rows)
        # By index, for each column that is not coded 0 and 1, a column with the same levels.
        self.patterns: dict[int, Column] = {}

    def from_streams(self, read: Callable[[Cells], Column]) -> None:
        @cache
        def pattern(*words: str) -> Column | None:
            """Returns a flag column read from `words` by the usual rules, or None if not simple.

            A column with only "yes" must be read whole, so that it gets its warnings.
            """
            try:
                column = read(from_values(words))
            except InputError:
                return None
            is_simple = column.kind == "flag" and not (column.doubts or column.notes)
            return column if is_simple and sorted(column.flags()) == [0, 1][: len(words)] else None

        for places, stream, within in self._snapshot.arrow_streams(self._names):
            bits, texts, booleans = pack_stream(stream, within, self._snapshot.rows)
            self.patterns |= {places[at]: _BOOLEAN for at in booleans}
            inverted = []
            for at, words in texts:
                if (column := pattern(*words)) is None:
                    bits.first_invalid[at] = 0
                    continue
                self.patterns[places[at]] = column
                # The first word was packed as 0.
                if column.flags()[0]:
                    inverted.append(at)
            bits.invert(inverted)
            if len(places) == len(self._names):
                self.bits = bits
            else:
                self.bits.put(places, bits)

    def from_arrays(self) -> None:
        """Packs, from arrays, the columns that no stream supplied."""
        places, rows = np.flatnonzero(self.bits.first_invalid >= 0).tolist(), self._snapshot.rows
        unusable = np.full(rows, 2, np.int8)
        for first in range(0, len(places), _COLUMNS_AT_ONCE):
            part = places[first : first + _COLUMNS_AT_ONCE]
            arrays, booleans, gaps = self._snapshot.column_arrays([self._names[at] for at in part])
            self.patterns |= {part[at]: _BOOLEAN for at in booleans}
            bits = pack_columns([unusable if array is None else array for array in arrays], rows)
            if gaps:
                bits.add_gaps([*gaps], pack_columns([*gaps.values()], rows).ones)
            self.bits.put(part, bits)


def from_frame(
    snapshot: Snapshot,
    names: Sequence[str],
    kinds: Mapping[str, Override],
    positive: object,
    reader: Reader = read_exposure,
) -> ExposureSet:
    """Returns the named columns as exposures. Only those that are not simple are read slowly."""

    def read_column(name: str) -> Column:
        return snapshot.read(name, lambda cells: reader(name, cells, kinds.get(name), positive))

    packing = _Packing(snapshot, names)
    if positive is None or meaning_of(positive) in PLAIN.yes:
        packing.from_streams(lambda cells: reader("", cells, None, positive))
        packing.from_arrays()
    bits, read = packing.bits, {}
    if kinds:
        bits.first_invalid[[name in kinds for name in names]] = 0
    for place in np.flatnonzero(bits.first_invalid >= 0).tolist():
        name = names[place]
        try:
            column = read_column(name)
        except InputError as error:
            if len(names) == 1:
                raise
            # The error is raised only when a method needs this column, so the other columns can
            # still be analysed.
            nothing = np.full(snapshot.rows, np.nan)
            column = Column(
                name, "exposure", "number", nothing, not_a_flag=str(error), refusal=error
            )
        read[place] = column
        bits.put([place], pack_columns([packable_flags(column)], snapshot.rows, -1))
    return ExposureSet(names, Packed(bits), read, packing.patterns)
