"""Calling a method on one block of studies, and checking what it returns."""

from collections.abc import Iterable, Mapping, Sequence
from contextvars import Context
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from casecontrol._core import ready_columns
from casecontrol.data import Floats, Mask, Subjects
from casecontrol.data.counts import held
from casecontrol.data.subjects.labels import TermLabel
from casecontrol.data.subjects.losses import Losses
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.subjects import parts_of
from casecontrol.engine.estimates import FIELDS, Estimates, Status
from casecontrol.engine.keys import RowKeys, Shape
from casecontrol.engine.registry import Entry
from casecontrol.engine.settings import Settings
from casecontrol.errors import CaseControlError, InputError, PluginError, StudyError

_NO_DIRECTION = "This test has no direction, so `alternative` has no effect."
# NumPy keeps its error state in a context. Entering a prepared context takes a tenth of the time of
# `np.errstate`.
QUIET = Context()
QUIET.run(np.seterr, all="ignore")


@dataclass(slots=True)
class Figures:
    """Checked `Estimates`. `fields`, `notes` and `status` hold arrays of `rows` entries."""

    rows: int
    fields: dict[str, Floats]
    details: dict[str, Any]
    notes: dict[str, Mask]
    status: dict[Status, Mask]
    labels: tuple[str, ...] | None = None
    # For each column of subgroups, its value in each row.
    subgroup_keys: dict[str, Any] = field(default_factory=dict)
    # The result of `Subjects` has these two.
    keys: RowKeys | None = None
    losses: Losses | None = None

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Restores a pickle. An older one may lack fields, or have others, which are empty."""
        Figures.__init__(self, **{k: x for k, x in state[1].items() if k in Figures.__slots__})

    @property
    def row_keys(self) -> RowKeys:
        assert self.keys is not None
        return self.keys


def evaluate(
    entry: Entry, data: Any, settings: Settings, options: Mapping[str, Any], first_row: int | None
) -> Figures:
    """Calls the method on one block, and returns its checked results.

    `first_row` is the block's position in its batch, or None if there is no batch.
    """
    method = entry.method
    try:
        estimates = QUIET.copy().run(method.function, data, settings, **options)
    except StudyError as error:
        row = None if first_row is None or error.row is None else first_row + error.row
        raise StudyError(error.reason, row) from None
    except CaseControlError:
        raise
    except Exception as error:
        where = "" if first_row is None else f", on rows {first_row} to {first_row + len(data) - 1}"
        error.add_note(f"Raised by the method {method.name} of {entry.provider}{where}.")
        raise
    if not isinstance(estimates, Estimates):
        raise broken_contract(entry, f"returned {type(estimates).__name__}, not Estimates")

    if method.splittable:
        labels, rows = None, len(held(data).arrays[0])
    else:
        labels = None if estimates.labels is None else tuple(map(str, estimates.labels))
        rows = _unlabelled_rows(estimates, data) if labels is None else len(labels)
    fields = ready_columns(estimates, FIELDS, rows) or _columns(entry, estimates, (rows,))
    figures = Figures(rows, fields, {}, {}, {}, labels, {})
    if estimates.details or estimates.notes or estimates.status:
        _add_details_notes_and_status(entry, estimates, figures)
    if method.accepts is Subjects:
        _add_keys(entry, estimates, figures, data)
    if settings.alternative != "two-sided" and not method.directional:
        figures.notes[_NO_DIRECTION] = np.ones(rows, bool)
    return figures


def _unlabelled_rows(estimates: Estimates, data: Any) -> int:
    """Returns how many rows a method that is not splittable gave: one per study, or else one."""
    studies = Shape.of(parts_of(data)[0]).studies if isinstance(data, Subjects) else len(data)
    return studies if any(np.shape(getattr(estimates, x)) == (studies,) for x in FIELDS) else 1


def by_study(entry: Entry, figures: Figures, studies: int) -> Figures:
    """Returns the figures of a method that must have given one row, with details, per study."""
    if entry.method.splittable:
        return figures
    if figures.rows != studies:
        raise InputError(
            f"{entry.method.name} gives {figures.rows:,} rows for {studies:,} studies, and not one"
            " for each: use compute instead"
        )
    shapes = ((), (studies,))
    details = {
        name: np.asarray(x)
        for name, x in figures.details.items()
        if np.isscalar(x) or isinstance(x, np.ndarray)
    }
    figures.details = {
        name: np.resize(x, studies) for name, x in details.items() if x.shape in shapes
    }
    figures.labels = None
    return figures


def _add_keys(entry: Entry, estimates: Estimates, figures: Figures, subjects: Subjects) -> None:
    """Gives the rows of a method on `Subjects` their keys, and their subgroups' names."""
    reading, outcomes = parts_of(subjects)
    shape = Shape.of(reading, len(outcomes) if outcomes else 1)
    labels = enumerate(() if estimates.labels is None else estimates.labels)
    terms = {row: label.term for row, label in labels if isinstance(label, TermLabel)}
    if estimates.studies is None:
        # Labels of its own may name terms, unless the method promises rows for each exposure.
        if figures.labels is None and figures.rows == shape.studies > 1:
            figures.labels = reading.labels
        is_by_study = figures.rows == shape.studies and (
            figures.labels == reading.labels or (reading.screen and entry.method.by_exposure)
        )
        if entry.method.by_exposure and reading.by and shape.studies > 1 and not is_by_study:
            raise _lacks_studies(entry, reading)
        studies = np.full(figures.rows, 0 if shape.studies == 1 else -1)
        figures.keys = RowKeys(shape, None if is_by_study else studies, terms)
        return
    studies = _column(entry, "studies", estimates.studies, (figures.rows,), np.int64)
    if not ((studies >= 0) & (studies < shape.studies)).all():
        raise broken_contract(
            entry, "returned a value in studies that is not the index of a study in the batch"
        )
    if (reading.by or entry.method.by_exposure) and not np.bincount(
        studies, None, shape.studies
    ).all():
        raise _lacks_studies(entry, reading)
    keys = figures.keys = RowKeys(shape, studies, terms)
    if reading.by and figures.labels:
        # A row for a whole exposure gets its study's label. Any other gets its subgroup's prefix.
        names, groups, of_study = reading.exposures.names, [*reading.subgroups], reading.labels
        assert of_study is not None
        rows = zip(figures.labels, keys.label, keys.exposure, keys.subgroup, strict=True)
        figures.labels = tuple(
            of_study[study] if label == names[exposure] else f"{groups[group]}: {label}"
            for label, study, exposure, group in rows
        )


def _lacks_studies(entry: Entry, reading: Reading) -> PluginError:
    if not reading.by:
        return broken_contract(entry, "did not return a row for each exposure")
    return broken_contract(
        entry,
        "did not return a row for each subgroup of each exposure, so it seems not to know of by="
        " (--by). Run it on each subgroup's people separately",
    )


def _columns(entry: Entry, estimates: Estimates, shape: tuple[int]) -> dict[str, Floats]:
    return {
        name: _column(entry, name, values, shape, float)
        for name in FIELDS
        if (values := getattr(estimates, name)) is not None
    }


def _add_details_notes_and_status(entry: Entry, estimates: Estimates, figures: Figures) -> None:
    shape = (figures.rows,)
    for name, value in (estimates.details or {}).items():
        by_row = entry.method.splittable
        figures.details[name] = _column(entry, name, value, shape, None) if by_row else value
    figures.notes = _flags(entry, estimates.notes or {}, shape)
    figures.status = _flags(entry, estimates.status or {}, shape)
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
            entry, f"returned {name} of shape {column.shape}, not {shape}: give one row per study"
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
    """Returns the selected rows. Unless `with_details`, the details are left unchanged."""

    def selected(columns: dict[Any, Any]) -> dict[Any, Any]:
        return {name: column[rows] for name, column in columns.items()}

    indices = range(figures.rows)[rows] if isinstance(rows, slice) else rows
    return Figures(
        len(indices),
        selected(figures.fields),
        selected(figures.details) if with_details else figures.details,
        selected(figures.notes),
        selected(figures.status),
        figures.labels and tuple(figures.labels[row] for row in indices),
        selected(figures.subgroup_keys),
        figures.keys and figures.keys.take(indices),
        figures.losses,
    )


_OF_THE_FIT = ("coefficients", "score", "variance")


def blank(figures: Figures, rows: Mask, reason: str) -> None:
    """Sets those rows to NaN and marks them as not estimable, with `reason` as a note."""
    figures.fields = {name: np.where(rows, np.nan, x) for name, x in figures.fields.items()}
    figures.notes = {
        note: where if where.all() else where & ~rows for note, where in figures.notes.items()
    }
    figures.status = {status: where & ~rows for status, where in figures.status.items()}
    figures.details = {
        name: np.where(rows, np.nan, x) if name in _OF_THE_FIT and np.shape(x) == rows.shape else x
        for name, x in figures.details.items()
    }
    figures.notes[reason] = rows
    figures.status[Status.NOT_ESTIMABLE] = figures.status.get(Status.NOT_ESTIMABLE, rows) | rows


def _concatenated(parts: Sequence[Figures], attribute: str) -> dict[Any, Any]:
    """Returns one attribute's arrays, joined across the parts, and removes them from the parts."""
    dtypes = {
        key: np.asarray(values).dtype
        for part in parts
        for key, values in getattr(part, attribute).items()
    }

    def removed(part: Figures, key: Any) -> Any:
        arrays = getattr(part, attribute)
        if key in arrays:
            return arrays.pop(key)
        if attribute in ("notes", "status"):
            return np.zeros(part.rows, bool)
        return absent(np.empty(0, dtypes[key]), part.rows)

    return {key: np.concatenate([removed(part, key) for part in parts]) for key in dtypes}


def joined(parts: Sequence[Figures]) -> Figures:
    """Concatenates the parts. To save memory, each part loses its arrays as they are copied."""
    if len(parts) == 1:
        return parts[0]
    keys = [part.keys for part in parts if part.keys]
    return Figures(
        sum(part.rows for part in parts),
        _concatenated(parts, "fields"),
        _concatenated(parts, "details"),
        _concatenated(parts, "notes"),
        _concatenated(parts, "status"),
        labels=tuple(chain.from_iterable(part.labels or () for part in parts)),
        keys=RowKeys.joined(keys) if keys else None,
    )
