"""The columns of a regression model, from the reading of a frame and perhaps a formula."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.columns.codebook import CodebookEntry, entry_for
from casecontrol.data.columns.column import Column
from casecontrol.data.columns.levels import Levels, number_levels
from casecontrol.data.formulas import Variable, formula_terms, parse_formula
from casecontrol.data.reading import Reading, notes_on
from casecontrol.data.spelling import number_in
from casecontrol.data.tally import missing_notes
from casecontrol.errors import InputError, listed, warn

MOST_TERMS = 500


@dataclass(frozen=True, eq=False)
class Terms:
    """What `Subjects.terms` returns.

    Attributes:
        columns: Each term's values by its label, the exposure's first. Each is a read-only array
            of floats with an entry a row, and NaN where the row has no value.
        complete: Which rows lack no value that the model needs, of the `rows` that were asked for.
        notes: What was dropped, the reference levels, and doubts about a formula's columns.
    """

    columns: dict[str, Floats]
    complete: Mask
    notes: list[str]


def _checked_rows(rows: ArrayLike, length: int) -> Mask:
    mask = np.asarray(rows)
    if mask.dtype != bool or mask.shape != (length,):
        raise InputError(f"rows must be an array of {length:,} truth values, one for each row")
    return mask


def _reference(reading: Reading, column: Column, rows: Mask, wanted: object) -> int | None:
    if wanted is None:
        return reading.reference(column, rows)
    levels = column.labels
    occurs = np.bincount(levels.codes[rows], minlength=len(levels.values)) > 0
    code = levels.find(wanted)
    if code is None or not occurs[code]:
        names = [levels.name(code) for code in np.flatnonzero(occurs).tolist()]
        raise InputError(
            f"reference: {column.name!r} has no level {wanted!r} among the rows in use, only"
            f" {listed(names)}"
        )
    return code


def _categories(reading: Reading, column: Column, rows: Mask, wanted: object) -> Levels:
    """The levels that occur in `rows`, the reference first."""
    levels = column.labels
    occurring = np.flatnonzero(np.bincount(levels.codes[rows]))
    if len(occurring) > MOST_TERMS:
        raise InputError(
            f"column {column.name!r} has {len(occurring):,} levels, and the limit is {MOST_TERMS}."
            " Make it a stratum, or group its levels. If it holds numbers, say so with kinds="
            " (--kind)"
        )
    reference = _reference(reading, column, rows, wanted)
    return levels.in_order(sorted(occurring, key=lambda code: code != reference))


def _as_categories(column: Column) -> Column:
    """A column of numbers that was given a reference level."""
    levels = number_levels(column.values, column.present())
    return Column(column.name, column.role, "category", levels=levels)


def _variable(reading: Reading, column: Column, rows: Mask, wanted: object) -> Variable:
    if column.kind == "number" and wanted is None:
        return column.values
    if column.kind == "number":
        column = _as_categories(column)
    if column.kind == "flag" and wanted is None:
        flags = column.flags()
        return np.where(flags < 0, np.nan, flags)
    return _categories(reading, column, rows, wanted)


def _wanted_references(
    reading: Reading, reference: Mapping[str, object], columns: Mapping[str, Column]
) -> dict[str, object]:
    wanted = {reading.snapshot.find(name, "reference"): level for name, level in reference.items()}

    def has_level(name: str) -> bool:
        if name not in columns or columns[name].kind != "number":
            return name in columns
        return bool((columns[name].values == number_in(wanted[name])).any())

    unusable = [name for name in wanted if not has_level(name)]
    if unusable:
        raise InputError(
            f"reference: {listed(unusable)} is not a text or categorical term of the model"
        )
    return wanted


def _model_columns(reading: Reading, named: Mapping[str, str]) -> dict[str, Column]:
    columns = {column.name: column for column in (*reading.exposures, *reading.covariates)}
    return columns | {name: reading.variable(name) for name in named.values()}


def model_terms(
    reading: Reading, formula: str | None, reference: Mapping[str, object], rows: ArrayLike | None
) -> Terms:
    parsed, spellings = parse_formula(formula, reading.snapshot) if formula else (None, {})
    read = _model_columns(reading, spellings)
    said = reading.first_doubts
    for column in read.values():
        if column.refusal:
            raise column.refusal
        for doubt in column.doubts:
            if doubt not in said:
                warn(doubt)
    complete = reading.complete(read.values())
    lacking = len(complete) - int(np.count_nonzero(complete))
    if rows is not None:
        complete &= _checked_rows(rows, len(complete))
    used = complete & reading.people.counted()
    wanted = _wanted_references(reading, reference, read)
    variables = {name: _variable(reading, read[name], used, wanted.get(name)) for name in read}

    # The formula builds the terms of the columns that it names; any others come in as they are.
    columns: dict[str, Floats] = {}
    for name, values in variables.items():
        if name not in spellings.values():
            columns |= _expanded(name, values)
    if parsed is not None:
        named = {spelling: variables[name] for spelling, name in spellings.items()}
        exposure = {s for s, name in spellings.items() if name == reading.exposures[0].name}
        own, others = formula_terms(parsed, named, used, exposure)
        columns = own | columns | others
    _check(columns, used)

    known = reading.notes
    notes = [note for note in notes_on(read.values()) if note not in known]
    notes += missing_notes(lacking)
    for name, values in variables.items():
        if isinstance(values, Levels) and len(values.values):
            notes.append(f"The reference level of {name} is {values.name(0)}.")
    for array in (complete, *columns.values()):
        array.flags.writeable = False
    return Terms(columns, complete, notes)


def model_codebook(
    reading: Reading, formula: str | None, reference: Mapping[str, object]
) -> tuple[CodebookEntry, ...]:
    """The reading's, with the columns and the reference levels of this model."""
    if not (formula or reference):
        return reading.codebook
    read = _model_columns(reading, parse_formula(formula, reading.snapshot)[1] if formula else {})
    used = reading.complete(read.values()) & reading.people.counted()
    wanted = _wanted_references(reading, reference, read)
    entries = []
    for name, column in read.items():
        values = _variable(reading, column, used, wanted.get(name))
        if isinstance(values, Levels) and len(values.values):
            levels = _as_categories(column) if column.kind == "number" else column
            entries.append(entry_for(levels._replace(kind="category"), values.name(0)))
        else:
            entries.append(entry_for(column))
    case, *others = (e for e in reading.codebook if e.role not in ("exposure", "covariate"))
    return (case, *entries, *others)


def _check(columns: Mapping[str, Floats], used: Mask) -> None:
    if not 0 < len(columns) <= MOST_TERMS:
        raise InputError(
            f"the model has {len(columns):,} terms, and must have from 1 to {MOST_TERMS}"
        )
    for label, values in columns.items():
        if (broken := used & ~np.isfinite(values)).any():
            row = int(broken.argmax())
            raise InputError(
                f"term {label!r}, row {row} is {values[row]}: it must be finite", row=row
            )


def _expanded(name: str, values: Variable) -> dict[str, Floats]:
    if not isinstance(values, Levels):
        return {name: values}
    names = values.names()
    gaps = np.where(values.codes < 0, np.nan, 0.0)
    indicators = {
        f"{name}: {names[code]} vs {names[0]}": (values.codes == code) + gaps
        for code in range(1, len(names))
    }
    return indicators or {name: gaps}
