"""A long table, with one row per person and code, as a sparse matrix."""

from typing import Any

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats
from casecontrol.data.spelling import shown
from casecontrol.data.subjects.columns.column import read_numbers
from casecontrol.data.subjects.columns.levels import number_levels
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Cells, Numbers, recoded
from casecontrol.data.subjects.exposures.sources import Sparse
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, warn


def labels_in(cells: Cells) -> tuple[Codes, list[str]]:
    """Returns each row's index into the sorted labels, or -1, and those labels as text.

    Labels are compared exactly, except for the spaces around them.
    """
    if isinstance(cells, Numbers):
        codes, values, _ = number_levels(*cells)
        return codes, [*map(str if values.dtype.kind in "iu" else shown, values.tolist())]
    spellings = cells.spellings.stripped()
    if spellings == cells.spellings:
        return cells.codes, spellings.texts
    places, examples = spellings.ranked([""])
    return recoded(cells.codes, places), spellings[examples].texts


def from_records(
    frame: Any, id: str, name: str, value: str | None
) -> tuple[Sparse, list[str], list[str], list[str]]:
    """Returns the matrix, its names, its subjects' ids, and what was doubtful."""
    snapshot = Snapshot(frame)
    arguments = {"id (--id)": id, "name (--name)": name} | (
        {} if value is None else {"value": value}
    )
    columns = [snapshot.find(column, argument) for argument, column in arguments.items()]
    if len({*columns}) < len(columns):
        raise InputError("id, name and value must be different columns of the records")
    person, ids = labels_in(snapshot.cells(columns[0]))
    keys, names = labels_in(snapshot.cells(columns[1]))
    values = None if value is None else read_numbers(columns[2], snapshot.cells(columns[2]))
    known, doubts = (person >= 0) & (keys >= 0), []
    if not known.any():
        raise InputError(f"no record has a value in both {columns[0]!r} and {columns[1]!r}")
    keys = keys * len(ids) + person
    del person
    if incomplete := len(known) - int(np.count_nonzero(known)):
        doubts.append(
            f"Left out for having no {columns[0]} or no {columns[1]}:"
            f" {counted(incomplete, 'record')}."
        )
        keys, values = keys[known], None if values is None else values[known]
    spellings: dict[str, str] = {}
    if alike := [x for x in names if spellings.setdefault(x.casefold(), x) != x]:
        doubts.append(
            "Codes that differ only in letter case were treated as different codes, such as"
            f" {alike[0]!r} and {spellings[alike[0].casefold()]!r}. If they are the same code,"
            " spell them the same way."
        )
    if values is None:
        keys.sort()
    else:
        order = np.argsort(keys, kind="stable")
        keys, values = keys[order], values[order]
    first = np.append(True, keys[1:] != keys[:-1])
    if values is not None:
        doubts += _repeated_values(keys, values, first, ids, names)
        values = values[first]
    keys = keys[first]
    starts = np.searchsorted(keys, len(ids) * np.arange(len(names) + 1))
    for doubt in doubts:
        warn(doubt)
    return Sparse(starts, (keys % len(ids)).astype(np.int32), values, len(ids)), names, ids, doubts


def _repeated_values(
    keys: Codes, values: Floats, first: Array, ids: list[str], names: list[str]
) -> list[str]:
    """Checks repeated records: raises if their values differ, and warns of repeated amounts.

    A flag may be repeated. Only the user knows whether amounts should be added.
    """
    repeated = np.flatnonzero(~first)
    current, previous = values[repeated], values[repeated - 1]
    advice = "Give each person one record per name, such as the sum or the largest of the values"

    def example(row: int) -> str:
        name, person = divmod(int(keys[row]), len(ids))
        amounts = f"{values[row - 1]:g} and {values[row]:g}"
        return f"person {ids[person]!r} has the values {amounts} for {names[name]!r}"

    if len(
        differing := repeated[(current != previous) & ~(np.isnan(current) & np.isnan(previous))]
    ):
        raise InputError(f"value: {example(differing[0])}. {advice}")
    if len(amounts := repeated[(current != 0) & (current != 1) & ~np.isnan(current)]):
        return [
            "Identical records were counted once, and their values were not added:"
            f" {example(amounts[0])}. {advice}."
        ]
    return []
