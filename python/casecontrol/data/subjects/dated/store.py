"""A table of dated records as a few arrays, read a block at a time to bound the memory."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from casecontrol.data.checks import Array, Floats
from casecontrol.data.subjects.columns.blocks import Blocks
from casecontrol.data.subjects.columns.dates import DAY
from casecontrol.data.subjects.columns.doubts import codes_in
from casecontrol.data.subjects.columns.ids import NOBODY, Register, code_cells, id_cells
from casecontrol.data.subjects.columns.meaning import read_numbers
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Numbers, Texts
from casecontrol.data.subjects.columns.times import (
    Measured,
    TimeReader,
    are_multiples,
    codes_among_times,
    on_one_axis,
)
from casecontrol.data.subjects.exposures.groups import of_letter_case
from casecontrol.display.numbers import counted
from casecontrol.display.progress import Progress, reporting
from casecontrol.errors import InputError

_MOST_CHECKED = 2**20


@dataclass(frozen=True, eq=False)
class Store:
    ids: Register
    # The codes in order of appearance, and their indices in sorted order.
    codes: Sequence[str]
    order: Sequence[int]
    # One entry per record. A record that cannot be used has the code `NOBODY`.
    person: Array
    code: Array
    start: Measured
    end: Floats
    value: Floats | None
    # The arguments of `Records`, with the columns as the frame spells them.
    arguments: Mapping[str, Any]
    origin: Origin
    is_as_read: bool
    doubts: Sequence[str]

    @cached_property
    def span(self) -> tuple[float, float]:
        return float(np.fmin.reduce(self.start.values)), float(np.fmax.reduce(self.end))

    @cached_property
    def has_whole_days(self) -> bool:
        return self.start.is_date and all(
            are_multiples(x, DAY) for x in (self.start.values, self.end)
        )


class _Growing:
    """An array that grows in place, where joining its blocks at the end would hold it twice."""

    def __init__(self, dtype: type) -> None:
        self._bytes, self._dtype = bytearray(), np.dtype(dtype)

    def add(self, values: Array) -> None:
        self._bytes += np.ascontiguousarray(values, self._dtype).data

    def array(self) -> Array:
        return np.frombuffer(self._bytes, self._dtype)


class _Times:
    """A column of times. Text is parsed once at the end, when all of it can show a date's order."""

    def __init__(self, name: str) -> None:
        self.name, self._values, self._spellings = name, _Growing(np.float64), Register()
        self._is_text, self._is_date, self._has_zone = False, False, False

    def add(self, block: Snapshot) -> None:
        values: Array
        if stored := block.moments(self.name):
            values, self._has_zone, self._is_date = *stored, True
        elif isinstance(cells := block.cells(self.name), Numbers):
            values = TimeReader(block).of_cells(self.name, cells).values
        else:
            values, self._is_text = self._spellings.add(cells), True
        self._values.add(values)

    @property
    def distinct(self) -> Texts:
        return Texts(np.arange(len(self._spellings)), self._spellings.labels)

    def measured(self, reader: TimeReader, beside: Sequence[Texts]) -> Measured:
        values = self._values.array()
        if not self._is_text:
            return Measured(values, self._is_date, self._has_zone)
        with suppress(InputError):
            each = reader.of_cells(self.name, self.distinct, beside)
            table = np.append(each.values, np.nan)
            for start in range(0, len(values), _MOST_CHECKED):
                part = values[start : start + _MOST_CHECKED]
                part[:] = table[np.minimum(part, len(table) - 1).astype(np.int64)]
            return each._replace(values=values)
        # With every row, the error can name the right one.
        codes = np.where(values == NOBODY, -1, values).astype(np.int64)
        return reader.of_cells(self.name, self.distinct._replace(codes=codes), beside)


def read_store(
    frame: Any, given: Mapping[str, str | None], date_order: object, progress: Progress
) -> Store:
    blocks = Blocks(frame)
    columns = {
        x: blocks.find(name, f"{x} (--{x})") for x, name in given.items() if name is not None
    }
    if len({*columns.values()}) < len(columns):
        raise InputError(f"{', '.join(columns)} must all be different columns of the records")
    ids, codes, doubts = Register(), Register(), list[str]()
    person, code, value = _Growing(np.uint32), _Growing(np.uint32), _Growing(np.float64)
    times = [_Times(columns[role]) for role in ("time", "until") if role in columns]
    rows, first, are_numbers = 0, None, True
    with reporting(progress, blocks.rows, "Reading records") as report:
        for block in blocks.of([*columns.values()]):
            first = first or block
            cells, of_codes = code_cells(block, columns["name"])
            doubts, are_numbers = doubts or of_codes, are_numbers and isinstance(cells, Numbers)
            person.add(ids.add(id_cells(block, columns["id"])))
            code.add(codes.add(cells))
            for column in times:
                column.add(block)
            if "value" in columns:
                value.add(_amounts(block, columns["value"], rows))
            report(rows := rows + block.rows)
    if first is None or not rows:
        raise InputError("the records have column names but no rows")

    reader = TimeReader(blocks.whole or first, date_order)
    beside = [column.distinct for column in times]
    measured = on_one_axis({repr(x.name): x.measured(reader, beside) for x in times})
    reader.has_met_dates |= measured[0].is_date
    reader.check_order_was_needed()
    doubts += reader.doubts
    for column, read in zip(times, measured, strict=True):
        doubts += codes_among_times(column.name, read, may_be_open=column is not times[0])
    start, end = measured[0].values, measured[-1].values
    doubts += _set_aside(columns, person.array(), code.array(), start)
    if "until" in columns:
        doubts += _check_ends(columns, start, end)
    if "value" in columns:
        doubts += _of_amounts(columns["value"], value.array())
    labels = codes.labels.texts
    key: Any = float if are_numbers and not {"True", "False"} & {*labels} else str
    return Store(
        ids,
        labels,
        sorted(range(len(labels)), key=lambda place: key(labels[place])),
        person.array(),
        code.array(),
        measured[0],
        end,
        value.array() if "value" in columns else None,
        columns | ({"date_order": date_order} if date_order else {}),
        replace(blocks.origin, as_read=None, spellings={}),
        bool(blocks.whole and blocks.whole.is_as_read),
        [*doubts, *of_letter_case(labels)],
    )


def _amounts(block: Snapshot, name: str, first_row: int) -> Floats:
    try:
        values = read_numbers(name, block.cells(name))
    except InputError as error:
        if error.row is None:
            raise
        row = first_row + error.row
        raise InputError(str(error).replace(f"row {error.row}", f"row {row}", 1), row=row) from None
    if np.isinf(values).any():
        row = first_row + int(np.isinf(values).argmax())
        raise InputError(f"column {name!r}, row {row} is infinite: correct it", row=row)
    return values


def _set_aside(columns: Mapping[str, str], person: Array, code: Array, start: Floats) -> list[str]:
    """Marks the records that lack an id, a code or a time, and returns a warning if any do."""
    gaps = {"id": person == NOBODY, "name": code == NOBODY, "time": ~np.isfinite(start)}
    lacking = " or ".join(f"no {columns[role]}" for role, rows in gaps.items() if rows.any())
    incomplete = gaps["id"] | gaps["name"] | gaps["time"]
    if incomplete.all():
        raise InputError(f"no record can be used: each has {lacking}")
    code[incomplete] = NOBODY
    records = counted(int(np.count_nonzero(incomplete)), "record")
    return [f"Left out for having {lacking}: {records}."] if lacking else []


def _check_ends(columns: Mapping[str, str], start: Floats, end: Floats) -> list[str]:
    """Gives a record with no end its own time, and returns a warning if there was one."""
    if (backwards := end < start).any():
        row = int(backwards.argmax())
        raise InputError(
            f"row {row} of the records ends ({columns['until']}) before it starts"
            f" ({columns['time']}): correct it, or leave the row out",
            row=row,
        )
    if not (unknown := np.isnan(end) & ~np.isnan(start)).any():
        return []
    end[unknown] = start[unknown]
    return [
        f"Column {columns['until']!r} is empty in {counted(np.count_nonzero(unknown), 'record')}."
        f" Such a record counts only at its {columns['time']}. If it means that the record still"
        " lasts, fill in a time after the study's end, as with read(..., blank=) (--blank)."
    ]


def _of_amounts(name: str, values: Floats) -> list[str]:
    doubts, sample = [], values[:: len(values) // _MOST_CHECKED + 1]
    if unknown := int(np.count_nonzero(np.isnan(values))):
        doubts.append(
            f"Column {name!r} is empty in {counted(unknown, 'record')}. A sum that includes such a"
            " record is missing."
        )
    if found := codes_in(sample[~np.isnan(sample)], few=False):
        doubts.append(
            f"Column {name!r} has {found[0]:.7g}, far from its other values. If that is a code for"
            " unknown, declare it with read(..., missing=) (--missing)."
        )
    return doubts
