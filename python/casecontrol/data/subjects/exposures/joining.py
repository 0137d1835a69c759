"""A matrix of exposures or outcomes, joined to the frame by its rows' order or by their ids."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from casecontrol.data.checks import Codes
from casecontrol.data.subjects.columns.ids import (
    id_cells,
    near_misses,
    spellings_in,
)
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.columns.storage import recoded
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.exposures.held import Matrix
from casecontrol.data.subjects.exposures.matrix import Labelled, held_by
from casecontrol.data.subjects.exposures.sources import Sparse
from casecontrol.data.subjects.labels import CodingNote
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed


class Ids(NamedTuple):
    """The frame's column of ids. `codes` has each row's index into `labels`, or -1."""

    column: str
    codes: Codes
    labels: Spellings

    def places_in(self, ids: Spellings) -> Codes:
        """Returns each row's place among the ids, or -1."""
        has_as_many = len(ids) == len(self.codes) and (self.codes >= 0).all()
        # The same ids in the same order are quicker to recognise than to look up.
        if has_as_many and self.labels[self.codes] == ids:
            return np.arange(len(ids))
        return recoded(self.codes, ids.places_of(self.labels))

    def of_rows(self, rows: Codes) -> list[str]:
        return [self.labels[code] if code >= 0 else "" for code in self.codes[rows].tolist()]


def ids_in(
    snapshot: Snapshot, id: str | None, matrices: Sequence[Labelled], is_timed: bool
) -> Ids | None:
    """Returns the ids, which either join a matrix or show who is in several timed rows."""
    with_ids = [type(matrix).__name__ for matrix in matrices if held_by(matrix).ids is not None]
    if id is None and with_ids:
        raise InputError(
            f"these {with_ids[0]} have subject ids: give the frame's column of ids as id= (--id)"
        )
    if id is None:
        return None
    if not (matrices or is_timed):
        raise InputError(
            "id (--id) is for joining the frame to Exposures, Outcomes or a window, or for use with"
            " index_time: leave it out. For data"
            " with one row per person and code, use Exposures.from_long (screen --records)"
        )
    if not (with_ids or is_timed):
        kind = type(matrices[0]).__name__
        raise InputError(f"id (--id) needs {kind} that have subject ids: give them ids=")
    column = snapshot.find(id, "id (--id)")
    return Ids(column, *spellings_in(id_cells(snapshot, column)))


def from_matrix(
    labelled: Labelled, snapshot: Snapshot, frame_ids: Ids | None, is_sample: bool = False
) -> ExposureSet:
    """Returns the joined matrix. `is_sample` says that the frame rightly lacks most people."""
    source, names, ids, matrix = held_by(labelled)
    noun = type(labelled).__name__.lower()
    notes = [CodingNote(f"The exposure is {matrix.meaning}.")] if matrix.meaning else []
    exposures = ExposureSet(names, source, matrix=matrix, notes=tuple(notes))
    if ids is None or frame_ids is None:
        return replace(exposures, doubts=_of_order(matrix, snapshot, noun))
    rows = frame_ids.places_in(ids)
    if not (rows >= 0).any():
        raise InputError(
            f"id (--id): no value of column {frame_ids.column!r} names a subject of the {noun}."
            f" The column has {listed(frame_ids.labels, 2)}, and the {noun} have {listed(ids, 2)}"
        )
    unjoined = np.flatnonzero((rows < 0) & (frame_ids.codes >= 0))
    tried = frame_ids.of_rows(unjoined[:: len(unjoined) // 1000 + 1])
    doubts = near_misses(tried, len(unjoined), {*frame_ids.labels}, {*ids}, ids[0]) if tried else []
    unused = np.ones(len(ids), bool)
    unused[rows[rows >= 0]] = False
    if matrix.of_records:
        assert isinstance(source, Sparse)
        exposures = replace(
            exposures, source=source.by_row(rows), matrix=matrix._replace(subjects=len(rows))
        )
        rows = np.where(frame_ids.codes < 0, -1, np.arange(len(rows)))
    if len(unmatched := np.flatnonzero(rows < 0)):
        doubts.append(
            f"Dropped for having no {noun} under their id:"
            f" {counted(len(unmatched), 'row')} ({listed(frame_ids.of_rows(unmatched), 3)})."
        )
    if (others := np.flatnonzero(unused).tolist()) and not is_sample:
        doubts.append(
            f"Left out for having {noun} but no row in the data:"
            f" {counted(len(others), 'subject')} ({listed([ids[row] for row in others], 3)})."
        )
    assert exposures.matrix is not None
    in_order = np.array_equal(rows, np.arange(exposures.matrix.subjects))
    return replace(
        exposures,
        rows=None if in_order else rows,
        doubts=tuple(doubts),
        notes=(*notes, *matrix.doubts),
    )


def _of_order(matrix: Matrix, snapshot: Snapshot, noun: str) -> tuple[str, ...]:
    """Checks a matrix whose rows are matched to the frame's by order. Returns any warning."""
    if matrix.subjects != snapshot.rows:
        raise InputError(
            f"the matrix has {matrix.subjects:,} rows and the frame has {snapshot.rows:,}. The"
            " matrix needs one row per subject, in the frame's order. Otherwise, give ids= and id="
        )
    if matrix.index is None or snapshot.index is None or matrix.index.equals(snapshot.index):
        return ()
    return (
        f"The index of the {noun} differs from the frame's, and rows were matched by position, not"
        " by index. To match by index, give the matrix as matrix.loc[frame.index].",
    )
