"""Calling a method on one block of studies, and checking what it returns."""

from collections.abc import Iterable, Mapping, Sequence
from contextvars import Context
from dataclasses import dataclass, field
from itertools import accumulate, chain
from typing import Any

import numpy as np

from casecontrol._core import ready_columns
from casecontrol.data import Floats, Mask
from casecontrol.data.checks import Codes
from casecontrol.data.counts import held
from casecontrol.data.subjects.labels import Term, TermLabel
from casecontrol.engine.estimates import FIELDS, Estimates, Status
from casecontrol.engine.registry import Entry
from casecontrol.engine.settings import Settings
from casecontrol.errors import CaseControlError, PluginError, StudyError

_NO_DIRECTION = "This test has no direction, so `alternative` changes nothing."
# NumPy keeps its error state in a context. Entering a ready one costs a tenth of `np.errstate`.
QUIET = Context()
QUIET.run(np.seterr, all="ignore")


@dataclass(slots=True)
class Figures:
    """`Estimates`, checked: `fields`, `notes` and `status` hold arrays of `rows` entries."""

    rows: int
    fields: dict[str, Floats]
    details: dict[str, Any]
    notes: dict[str, Mask]
    status: dict[Status, Mask]
    labels: tuple[str, ...] | None = None
    # Each row's study in a batch of `Subjects`, unless there is one row for each study.
    studies: Codes | None = None
    # What each row compares, for the rows whose labels came from `Subjects.terms`.
    terms: dict[int, Term] = field(default_factory=dict)
    # For each column of subgroups, its value in each row.
    subgroup_keys: dict[str, Any] = field(default_factory=dict)

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Restores a pickle, which may lack fields that were added later."""
        Figures.__init__(self, **state[1])


def evaluate(
    entry: Entry, data: Any, settings: Settings, options: Mapping[str, Any], first_row: int | None
) -> Figures:
    """Calls the method on one block, and returns its checked results.

    `first_row` is the block's position in its batch, or None if there is no batch.
    """
    method = entry.method
    try:
        found = QUIET.copy().run(method.function, data, settings, **options)
    except StudyError as error:
        row = None if first_row is None or error.row is None else first_row + error.row
        raise StudyError(error.reason, row) from None
    except CaseControlError:
        raise
    except Exception as error:
        where = "" if first_row is None else f", on rows {first_row} to {first_row + len(data) - 1}"
        error.add_note(f"Raised by the method {method.name} of {entry.provider}{where}.")
        raise
    if not isinstance(found, Estimates):
        raise broken_contract(entry, f"returned {type(found).__name__}, not Estimates")

    if method.splittable:
        labels, rows = None, len(held(data).arrays[0])
    else:
        labels = None if found.labels is None else tuple(map(str, found.labels))
        rows = 1 if labels is None else len(labels)
    fields = ready_columns(found, FIELDS, rows) or _columns(entry, found, (rows,))
    figures = Figures(rows, fields, {}, {}, {}, labels, None, {})
    if found.details or found.notes or found.status:
        _add_remarks(entry, found, figures)
    if not method.splittable:
        _add_keys(entry, found, figures)
    if settings.alternative != "two-sided" and not method.directional:
        figures.notes[_NO_DIRECTION] = np.ones(rows, bool)
    return figures


def _add_keys(entry: Entry, found: Estimates, figures: Figures) -> None:
    if found.studies is not None:
        figures.studies = _column(entry, "studies", found.studies, (figures.rows,), np.int64)
    labels = enumerate(() if found.labels is None else found.labels)
    figures.terms = {row: label.term for row, label in labels if isinstance(label, TermLabel)}


def _columns(entry: Entry, found: Estimates, shape: tuple[int]) -> dict[str, Floats]:
    given = ((name, getattr(found, name)) for name in FIELDS)
    return {name: _column(entry, name, v, shape, float) for name, v in given if v is not None}


def _add_remarks(entry: Entry, found: Estimates, figures: Figures) -> None:
    shape = (figures.rows,)
    for name, value in (found.details or {}).items():
        by_row = entry.method.splittable
        figures.details[name] = _column(entry, name, value, shape, None) if by_row else value
    figures.notes = _flags(entry, found.notes or {}, shape)
    figures.status = _flags(entry, found.status or {}, shape)
    if not all(status in list(Status) for status in figures.status):
        raise broken_contract(entry, "returned a status that is not a member of Status")


def broken_contract(entry: Entry, fault: str) -> PluginError:
    return PluginError(f"The method {entry.method.name} of {entry.provider} {fault}")


def _column(entry: Entry, name: str, value: Any, shape: tuple[int], dtype: type | None) -> Any:
    try:
        column = np.asarray(value, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise broken_contract(
            entry, f"returned {name} that is not an array of numbers: {error}"
        ) from None
    if column.shape != shape and (column.ndim or entry.method.splittable):
        raise broken_contract(
            entry, f"returned {name} of shape {column.shape}, not {shape}: one row per study"
        )
    return column.reshape(shape) if column.size == shape[0] else np.full(shape, column)


def _flags(entry: Entry, flags: Mapping[Any, Any], shape: tuple[int]) -> dict[Any, Mask]:
    masks = {}
    for key, rows in flags.items():
        # Most flags concern no row, and counting is several times quicker than `any`.
        if np.count_nonzero(rows):
            masks[key] = _column(
                entry, repr(key), np.full(shape, rows) if np.ndim(rows) == 0 else rows, shape, bool
            )
    return masks


def note_on_every_row(figures: Figures, notes: Iterable[str]) -> None:
    """Adds the notes to every row, before the method's own notes."""
    figures.notes = dict.fromkeys(notes, np.ones(figures.rows, bool)) | figures.notes


def absent(like: Any, rows: int) -> Any:
    """Returns a detail for rows that lack it: NaN if it is a number, and otherwise None."""
    return np.full(rows, np.nan if np.asarray(like).dtype.kind in "biuf" else None)


def taken(figures: Figures, rows: Any, with_details: bool = True) -> Figures:
    """Returns those rows. Unless `with_details`, the details are kept whole."""

    def of(columns: dict[Any, Any]) -> dict[Any, Any]:
        return {name: column[rows] for name, column in columns.items()}

    places = range(figures.rows)[rows] if isinstance(rows, slice) else rows
    return Figures(
        len(places),
        of(figures.fields),
        of(figures.details) if with_details else figures.details,
        of(figures.notes),
        of(figures.status),
        figures.labels and tuple(figures.labels[row] for row in places),
        subgroup_keys=of(figures.subgroup_keys),
    )


def blank(figures: Figures, rows: Mask, why: str) -> None:
    """Sets those rows to NaN and marks them as not estimable, with `why` as a note."""
    figures.fields = {name: np.where(rows, np.nan, x) for name, x in figures.fields.items()}
    figures.notes = {
        note: where if where.all() else where & ~rows for note, where in figures.notes.items()
    }
    figures.status = {status: where & ~rows for status, where in figures.status.items()}
    figures.notes[why] = rows
    figures.status[Status.NOT_ESTIMABLE] = figures.status.get(Status.NOT_ESTIMABLE, rows) | rows


def joined(parts: Sequence[Figures]) -> Figures:
    """Concatenates the parts. To save memory, each part loses its arrays as they are copied."""
    if len(parts) == 1:
        return parts[0]

    def columns(kind: str) -> dict[Any, Any]:
        each, found = [getattr(part, kind) for part in parts], {}
        for key, like in {
            key: np.empty(0, np.asarray(x).dtype) for own in each for key, x in own.items()
        }.items():
            is_flag = kind in ("notes", "status")
            found[key] = np.concatenate(
                [
                    own.pop(key)
                    if key in own
                    else np.zeros(part.rows, bool)
                    if is_flag
                    else absent(like, part.rows)
                    for own, part in zip(each, parts, strict=True)
                ]
            )
        return found

    starts = [0, *accumulate(part.rows for part in parts)]
    return Figures(
        starts[-1],
        columns("fields"),
        columns("details"),
        columns("notes"),
        columns("status"),
        labels=tuple(chain.from_iterable(part.labels or () for part in parts)),
        terms={
            start + row: term
            for start, part in zip(starts, parts, strict=False)
            for row, term in part.terms.items()
        },
    )
