"""Ids and codes, which are compared as they were typed."""

import re
from collections.abc import Container, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from casecontrol import _core
from casecontrol.data.checks import Codes
from casecontrol.data.spelling import shown
from casecontrol.data.subjects.columns.levels import number_levels
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.spellings import END, Spellings
from casecontrol.data.subjects.columns.storage import Cells, Numbers, recoded
from casecontrol.display.numbers import counted

# The number of an id or a code that is missing or unknown.
NOBODY = 2**32 - 1


def labels_in(cells: Cells) -> tuple[Codes, list[str]]:
    codes, spellings = spellings_in(cells)
    return codes, spellings.texts


def spellings_in(cells: Cells) -> tuple[Codes, Spellings]:
    """Returns each row's index into the sorted labels, or -1, and those labels as text.

    Labels are compared exactly, except for the spaces around them.
    """
    if isinstance(cells, Numbers):
        codes, values, _ = number_levels(*cells)
        spell = str if values.dtype.kind in "iu" else shown
        return codes, Spellings.of([*map(spell, values.tolist())])
    spellings = cells.spellings.stripped()
    if spellings == cells.spellings:
        return cells.codes, spellings
    places, examples = spellings.ranked([""])
    return recoded(cells.codes, places), spellings[examples]


def _are_whole(cells: Numbers) -> bool:
    values = cells.values if cells.present is None else cells.values[cells.present]
    if values.dtype.kind == "f":
        return bool(((np.abs(values) < 2**53) & (values == np.floor(values))).all())
    return values.dtype.kind == "i" or (values.dtype.kind == "u" and values.max(initial=0) < 2**63)


def id_cells(snapshot: Snapshot, name: str, cells: Cells | None = None) -> Cells:
    """Returns ids as they were typed, except that 7.0 among whole numbers is 7."""
    cells = cells or snapshot.cells(name)
    if isinstance(cells, Numbers) and _are_whole(cells):
        return cells
    return snapshot.as_typed(name, cells)


def code_cells(snapshot: Snapshot, name: str) -> tuple[Cells, list[str]]:
    """Returns codes as they were typed, and a warning if their last zeros may have been lost."""
    cells = snapshot.as_typed(name, snapshot.cells(name))
    has_decimals = isinstance(cells, Numbers) and cells.values.dtype.kind == "f"
    if not has_decimals or snapshot.origin.files or _are_whole(cells):  # type: ignore[arg-type]
        return cells, []
    return cells, [
        f"Column {name!r} holds its codes as numbers, so a code such as 250.10 cannot be told from"
        " 250.1. If there are such codes, give the frame just as casecontrol.read returned it, or"
        " read the column as text, as polars' read_csv does with infer_schema=False."
    ]


class Register:
    """Numbers the distinct ids or codes of a table, which may come a block at a time."""

    def __init__(self, joined: str = "") -> None:
        self._numbering = _core.Numbering()
        self._numbering.add(joined)

    def __reduce__(self) -> tuple[Any, ...]:
        return Register, (self._numbering.joined(),)

    def __len__(self) -> int:
        return len(self._numbering)

    @property
    def labels(self) -> Spellings:
        return Spellings(self._numbering.joined(), len(self))

    def add(self, cells: Cells) -> NDArray[np.uint32]:
        return _numbered(cells, self._numbering.add)

    def find(self, cells: Cells) -> NDArray[np.uint32]:
        return _numbered(cells, self._numbering.find)

    def __contains__(self, label: object) -> bool:
        return bool(self._numbering.find(f"{label}{END}")[0] != NOBODY)


def _numbered(cells: Cells, number: Any) -> NDArray[np.uint32]:
    if isinstance(cells, Numbers) and _are_whole(cells):
        rows = slice(None) if cells.present is None else cells.present
        numbers = np.full(len(cells.values), NOBODY, np.uint32)
        numbers[rows] = number(np.ascontiguousarray(cells.values[rows], np.int64))
        return numbers
    if isinstance(cells, Numbers):
        codes, spellings = spellings_in(cells)
    else:
        codes, spellings = cells.codes, cells.spellings.stripped()
    of_rows: NDArray[np.uint32] = np.append(number(spellings.joined), np.uint32(NOBODY))[codes]
    return of_rows


def near_misses(
    unmatched: Sequence[str], rows: int, own: Container[str], others: Container[str], example: str
) -> list[str]:
    """Returns a warning if ids that found no partner are among `others` in another spelling.

    They are a sample from that many `rows`. `own` has all the ids of their side, and `example` is
    one of the others.
    """
    pairs = []
    for label in unmatched:
        spellings = [label.lstrip("0"), label.zfill(len(example)), label.upper(), label.lower()]
        if re.fullmatch(r"\d+(\.\d+)?", label):
            bare = label.rstrip("0").rstrip(".") if "." in label else label
            spellings += [bare, *(f"{bare}{'.' * ('.' not in bare)}{'0' * n}" for n in (1, 2, 3))]
        if other := next((x for x in spellings if x in others and x not in own), None):
            pairs.append((label, other))
    if not pairs:
        return []
    return [
        f"The id {pairs[0][0]!r} was not joined to {pairs[0][1]!r}, because ids are compared as"
        " they were typed. That happened in about"
        f" {counted(round(rows * len(pairs) / len(unmatched)), 'row')}. If such ids are one person,"
        " write the ids of both tables the same way."
    ]
