"""What a file holds, before any column has a role."""

from typing import Any, NamedTuple

import numpy as np

from casecontrol.cli.subjects import with_first_row
from casecontrol.data.order import natural_order
from casecontrol.data.subjects.columns.column import FEW_VALUES, Column
from casecontrol.data.subjects.columns.meaning import read_covariate, read_exposure
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.display import numbers
from casecontrol.display.frames import Framed
from casecontrol.display.grid import Grid, wrapped
from casecontrol.errors import InputError

MOST_COLUMNS_SHOWN = 200
_MOST_VALUES_SHOWN = 8


class Described(NamedTuple):
    name: str
    kind: str
    missing: int
    values: str
    notes: list[str]


def _values(column: Column, codes: dict[str, Any]) -> str:
    if column.kind == "number":
        known = np.unique(column.values[column.present()])
        if len(known) <= _MOST_VALUES_SHOWN:
            return ", ".join(f"{value:.6g}" for value in known)
        return f"{known[0]:.7g} to {known[-1]:.7g}"
    levels = column.labels
    if len(levels.values) > FEW_VALUES:
        return f"{len(levels.values):,} values, such as {levels.name(0)}"
    rows = dict(zip(levels.names(), levels.rows_of_each().tolist(), strict=True))
    names = list(rows) if column.declared else natural_order(list(rows))
    coded = {
        name: f"{codes[name]:g} = " for name in names if isinstance(codes.get(name), float | int)
    }
    more = len(names) - _MOST_VALUES_SHOWN
    shown = (f"{coded.get(name, '')}{name} ({rows[name]:,})" for name in names[:_MOST_VALUES_SHOWN])
    return ", ".join(shown) + (f" and {more} more" if more > 0 else "")


def _described(snapshot: Snapshot, name: str) -> Described:
    try:
        cells = snapshot.cells(name)
    except InputError as error:
        return Described(name, "other", 0, "", [str(error)])
    column = read_exposure(name, cells, None, None)
    if column.kind != "flag":
        column = read_covariate(name, cells, None)
    missing = int(np.count_nonzero(~column.present()))
    notes = [*column.doubts, *column.notes, *map(with_first_row, filter(None, [column.refusal]))]
    if missing == snapshot.rows:
        return Described(name, "empty", missing, "", [])
    kind = "date" if getattr(cells, "temporal", False) else column.kind
    values = _values(column, snapshot.origin.codes.get(name, {}))
    return Described(name, kind, missing, values, [] if kind == "date" else notes)


class Overview(Framed):
    """A summary of a file's columns. At most `most_columns` columns are described."""

    def __init__(self, frame: Any, most_columns: int | None = None) -> None:
        snapshot = Snapshot(frame)
        self.rows = snapshot.rows
        self.width = len(snapshot.names)
        self.origin = snapshot.origin
        self.columns = [_described(snapshot, name) for name in list(snapshot.names)[:most_columns]]

    def to_dict(self) -> dict[str, Any]:
        return {
            "reading": self.origin.facts,
            "rows": self.rows,
            "columns": [column._asdict() for column in self.columns],
            "notes": self.origin.doubts,
        }

    def _columns(self) -> dict[str, list[Any]]:
        fields = {
            name: [getattr(column, name) for column in self.columns] for name in Described._fields
        }
        return fields | {"notes": [" ".join(notes) for notes in fields["notes"]]}

    def __repr__(self) -> str:
        size = f"{numbers.counted(self.rows, 'row')} and {numbers.counted(self.width, 'column')}."
        rows = [[column.name, column.kind, f"{column.missing:,}"] for column in self.columns]
        starts = Grid(["column", "kind", "missing"], rows).text(width=44).splitlines()
        indent = " " * (max(map(len, starts)) + 2)
        values = ["values (rows)", *(column.values for column in self.columns)]
        lines = [
            f"{start}  {wrapped(text, width=80 - len(indent))}".rstrip().replace(
                "\n", "\n" + indent
            )
            for start, text in zip(starts, values, strict=True)
        ]
        if len(self.columns) < self.width:
            hidden = numbers.counted(self.width - len(self.columns), "more column")
            lines.append(f"To see {hidden}, give --format json or --format csv.")
        notes = [*self.origin.doubts]
        if doubts := [note for column in self.columns for note in column.notes]:
            notes += ["If the columns are used as they are, these notes apply:", *doubts]
        parts = [[wrapped(" ".join([*self.origin.facts, size]))], lines, [*map(wrapped, notes)]]
        return "\n\n".join("\n".join(part) for part in parts if part)
