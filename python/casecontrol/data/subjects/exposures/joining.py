"""A study's exposures, from the frame's columns or from a matrix that is joined to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from casecontrol.data.checks import Array, Codes
from casecontrol.data.spelling import meaning_of
from casecontrol.data.subjects.columns.column import Column, Override, read_exposure
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Cells, recoded
from casecontrol.data.subjects.exposures.bits import Bits, pack_columns, pack_in_parts, pack_stream
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet, flags_or_strays
from casecontrol.data.subjects.exposures.matrix import Labelled, Matrix, held_by
from casecontrol.data.subjects.exposures.records import labels_in
from casecontrol.data.subjects.exposures.sources import Packed, Sparse
from casecontrol.data.subjects.labels import CodingNote
from casecontrol.data.yes_and_no import PLAIN
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed

Reader: TypeAlias = Callable[[str, Cells, Override | None, object], Column]

# Columns that are packed at once, since taking one from a frame may copy it.
_COLUMNS_AT_ONCE = 256


def from_frame(
    snapshot: Snapshot,
    names: Sequence[str],
    kinds: Mapping[str, Override],
    positive: object,
    reader: Reader = read_exposure,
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
        name = names[place]
        try:
            column = reader(name, snapshot.cells(name), kinds.get(name), positive)
        except InputError as error:
            if len(names) == 1:
                raise
            # It does not stop the others, until a method needs it.
            nothing = np.full(snapshot.rows, np.nan)
            column = Column(
                name, "exposure", "number", nothing, not_a_flag=str(error), refusal=error
            )
        read[place] = column
        bits.put([place], pack_columns([flags_or_strays(column)], snapshot.rows, -1))
    return ExposureSet(names, Packed(bits), read, frozenset(truths))


class Ids(NamedTuple):
    """The frame's column of people: each row's place among its labels, or -1."""

    column: str
    codes: Codes
    labels: Sequence[str]

    def of_rows(self, rows: Codes) -> list[str]:
        return [self.labels[code] if code >= 0 else "" for code in self.codes[rows].tolist()]


def ids_in(snapshot: Snapshot, id: str | None, matrices: Sequence[Labelled]) -> Ids | None:
    naming = [type(one).__name__ for one in matrices if held_by(one).ids is not None]
    if id is None and naming:
        raise InputError(
            f"these {naming[0]} name their subjects: give the column of those as id= (--id)"
        )
    if id is None:
        return None
    if not matrices:
        raise InputError(
            "id (--id) is for joining the frame to Exposures or Outcomes: leave it out. For a row a"
            " person and code, use Exposures.from_long (screen --records)"
        )
    if not naming:
        kind = type(matrices[0]).__name__
        raise InputError(f"id (--id) needs {kind} that name their subjects: give them ids=")
    column = snapshot.find(id, "id (--id)")
    return Ids(column, *labels_in(snapshot.cells(column)))


def from_matrix(given: Labelled, snapshot: Snapshot, own: Ids | None) -> ExposureSet:
    (source, names, ids, matrix), noun = held_by(given), type(given).__name__.lower()
    notes = [CodingNote(f"The exposure is {matrix.meaning}.")] if matrix.meaning else []
    found = ExposureSet(names, source, matrix=matrix, notes=tuple(notes))
    if ids is None or own is None:
        return replace(found, doubts=_of_order(matrix, snapshot, noun))
    places = dict(zip(ids, range(len(ids)), strict=True))
    rows = recoded(own.codes, [places.get(label, -1) for label in own.labels])
    if not (rows >= 0).any():
        raise InputError(
            f"id (--id): no value of column {own.column!r} names a subject of the {noun}. It has"
            f" {listed(own.labels, 2)}, and they have {listed(ids, 2)}"
        )
    unused = np.ones(len(ids), bool)
    unused[rows[rows >= 0]] = False
    if matrix.of_records:
        assert isinstance(source, Sparse)
        found = replace(
            found, source=source.by_row(rows), matrix=matrix._replace(subjects=len(rows))
        )
        rows = np.where(own.codes < 0, -1, np.arange(len(rows)))
    doubts = []
    if len(lacking := np.flatnonzero(rows < 0)):
        doubts.append(
            f"Dropped for having no {noun} under their id:"
            f" {counted(len(lacking), 'row')} ({listed(own.of_rows(lacking), 3)})."
        )
    if others := np.flatnonzero(unused).tolist():
        doubts.append(
            f"Left out for having {noun} but no row in the data:"
            f" {counted(len(others), 'subject')} ({listed([ids[row] for row in others], 3)})."
        )
    assert found.matrix is not None
    in_order = np.array_equal(rows, np.arange(found.matrix.subjects))
    return replace(
        found,
        rows=None if in_order else rows,
        doubts=tuple(doubts),
        notes=(*notes, *matrix.doubts),
    )


def _of_order(matrix: Matrix, snapshot: Snapshot, noun: str) -> tuple[str, ...]:
    """For a matrix that is taken to have the frame's rows."""
    if matrix.subjects != snapshot.rows:
        raise InputError(
            f"the matrix has {matrix.subjects:,} rows and the frame {snapshot.rows:,}."
            " It needs a row a subject, in the frame's order; or else give ids= and id="
        )
    if matrix.index is None or snapshot.index is None or matrix.index.equals(snapshot.index):
        return ()
    return (
        f"The index of the {noun} differs from the frame's, and rows were matched by their order,"
        " not by it. To match by it, give the matrix as matrix.loc[frame.index].",
    )
