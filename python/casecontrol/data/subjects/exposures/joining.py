"""A study's exposures, from the frame's columns or from a matrix that is joined to it."""

from collections.abc import Mapping, Sequence

import numpy as np

from casecontrol.data.checks import Array, Codes
from casecontrol.data.spelling import meaning_of, shown
from casecontrol.data.subjects.columns.column import Column, Override, read_exposure
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Numbers
from casecontrol.data.subjects.exposures.bits import Bits, pack_columns, pack_in_parts, pack_stream
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet, flags_or_strays
from casecontrol.data.subjects.exposures.matrix import Exposures, held_by
from casecontrol.data.subjects.exposures.sources import Packed
from casecontrol.data.yes_and_no import PLAIN
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed

# Columns that are packed at once, since taking one from a frame may copy it.
_COLUMNS_AT_ONCE = 256


def from_frame(
    snapshot: Snapshot, names: Sequence[str], kinds: Mapping[str, Override], positive: object
) -> ExposureSet:
    """One pass finds the columns of plain 0 and 1. Only the others need the slow reading."""
    plain = positive is None or meaning_of(positive) in PLAIN.yes
    truths: set[int] = set()
    unusable = np.full(snapshot.rows, 2, np.int8)

    def packed(places: Sequence[int]) -> Bits:
        def numbers(first: int) -> list[Array]:
            part = places[first : first + _COLUMNS_AT_ONCE]
            these = [names[place] for place in part]
            arrays = snapshot.plain_numbers(these) if plain else [None] * len(these)
            truths.update(
                place
                for place, array in zip(part, arrays, strict=True)
                if array is not None and array.dtype.kind == "b"
            )
            return [
                unusable if array is None or name in kinds else array
                for name, array in zip(these, arrays, strict=True)
            ]

        return pack_in_parts(len(places), snapshot.rows, _COLUMNS_AT_ONCE, numbers)

    stream = snapshot.arrow_stream(names) if plain and kinds.keys().isdisjoint(names) else None
    if stream is None:
        bits = packed(range(len(names)))
    else:
        bits = pack_stream(*stream, snapshot.rows)
        if passed_over := np.flatnonzero(bits.strays >= 0).tolist():
            bits.put(passed_over, packed(passed_over))
    read = {}
    for place in np.flatnonzero(bits.strays >= 0).tolist():
        read[place] = column = _read(snapshot, names[place], kinds, positive, len(names) > 1)
        bits.put([place], pack_columns([flags_or_strays(column)], snapshot.rows, -1))
    return ExposureSet(names, Packed(bits), read, frozenset(truths))


def _read(
    snapshot: Snapshot,
    name: str,
    kinds: Mapping[str, Override],
    positive: object,
    among_others: bool,
) -> Column:
    """One that cannot be read does not stop the others, until a method needs it."""
    try:
        return read_exposure(name, snapshot.cells(name), kinds.get(name), positive)
    except InputError as error:
        if not among_others:
            raise
        nothing = np.full(snapshot.rows, np.nan)
        return Column(name, "exposure", "number", nothing, not_a_flag=str(error), refusal=error)


def from_matrix(exposures: Exposures, snapshot: Snapshot, id_column: str | None) -> ExposureSet:
    source, names, ids, matrix = held_by(exposures)
    if ids is None and id_column is not None:
        raise InputError("id (--id) needs Exposures that name their subjects: give them ids=")
    if ids is not None and id_column is None:
        raise InputError(
            "these Exposures name their subjects: give the column of those as id= (--id)"
        )
    if ids is None or id_column is None:
        if matrix.subjects != snapshot.rows:
            raise InputError(
                f"the matrix has {matrix.subjects:,} rows and the frame {snapshot.rows:,}."
                " It needs a row a subject, in the frame's order; or else give ids= and id="
            )
        return ExposureSet(names, source, matrix=matrix)
    own, rows = _joined(snapshot, id_column, ids)
    if not (rows >= 0).any():
        raise InputError(
            f"id (--id): no value of column {id_column!r} names a subject of the exposures. It has"
            f" {listed(own, 2)}, and they have {listed(ids, 2)}"
        )
    unused = np.ones(len(ids), bool)
    unused[rows[rows >= 0]] = False
    doubts = []
    if lacking := np.flatnonzero(rows < 0).tolist():
        examples = listed([own[row] for row in lacking], 3)
        doubts.append(
            f"Dropped for having no exposures under their id:"
            f" {counted(len(lacking), 'row')} ({examples})."
        )
    if others := np.flatnonzero(unused).tolist():
        examples = listed([ids[row] for row in others], 3)
        doubts.append(
            f"Left out for having exposures but no row in the data:"
            f" {counted(len(others), 'subject')} ({examples})."
        )
    in_order = len(rows) == len(ids) and (rows == np.arange(len(ids))).all()
    return ExposureSet(
        names, source, matrix=matrix, rows=None if in_order else rows, doubts=tuple(doubts)
    )


def _joined(snapshot: Snapshot, column: str, ids: Sequence[str]) -> tuple[list[str], Codes]:
    """Each row's id as text, and its place among `ids` or -1. They must match to the letter."""
    cells, places = snapshot.cells(column), {name: place for place, name in enumerate(ids)}
    if isinstance(cells, Numbers):
        own = [shown(value) for value in cells.values.tolist()]
        for row in () if cells.present is None else np.flatnonzero(~cells.present):
            own[row] = ""
    else:
        spellings = [*cells.spellings.str.strip_chars().to_list(), ""]
        own = [spellings[code] for code in cells.codes.tolist()]
    return own, np.array([places.get(name, -1) if name else -1 for name in own], np.int64)
