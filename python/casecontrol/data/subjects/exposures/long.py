"""A long table, with one row per person and code, as a sparse matrix."""

from typing import Any

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats
from casecontrol.data.subjects.columns.ids import code_cells, id_cells, labels_in
from casecontrol.data.subjects.columns.meaning import read_numbers
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.exposures.groups import Grouping, Groups, groups_of, of_letter_case
from casecontrol.data.subjects.exposures.sources import Sparse
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, warn


def from_records(
    frame: Any, id: str, name: str, value: str | None, grouping: Grouping
) -> tuple[Sparse, list[str], list[str], list[str]]:
    """Returns the matrix, its names, its subjects' ids, and what was doubtful."""
    snapshot = Snapshot(frame)
    arguments = {"id (--id)": id, "name (--name)": name} | (
        {} if value is None else {"value": value}
    )
    columns = [snapshot.find(column, argument) for argument, column in arguments.items()]
    if len({*columns}) < len(columns):
        raise InputError("id, name and value must be different columns of the records")
    person, ids = labels_in(id_cells(snapshot, columns[0]))
    codes, doubts = code_cells(snapshot, columns[1])
    keys, names = labels_in(codes)
    del codes
    values = None if value is None else read_numbers(columns[2], snapshot.cells(columns[2]))
    known = (person >= 0) & (keys >= 0)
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
    doubts += of_letter_case(names)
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
    matrix = Sparse(starts, (keys % len(ids)).astype(np.int32), values, len(ids))
    if grouping is not None:
        groups, unused = groups_of(names, grouping)
        matrix, names, doubts = _grouped(matrix, groups), [*groups], doubts + unused
    for doubt in doubts:
        warn(doubt)
    return matrix, names, ids, doubts


def _grouped(matrix: Sparse, groups: Groups) -> Sparse:
    """Returns a column for each group: the sum of amounts, or whether any of its flags is 1."""
    values = np.ones(len(matrix.members)) if matrix.values is None else matrix.values
    are_flags = bool(((values == 0) | (values == 1) | np.isnan(values)).all())
    members, totals = [], []
    for codes in groups.values():
        spans = [np.arange(*matrix.starts[code : code + 2]) for code in codes]
        entries = np.concatenate([*spans, np.arange(0)])
        people, places = np.unique(matrix.members[entries], return_inverse=True)
        sums = np.bincount(places, values[entries], len(people)).astype(float)
        if are_flags:
            sums[places[values[entries] == 1]] = 1
        members.append(people)
        totals.append(sums)
    return Sparse(
        np.cumsum([0, *map(len, members)]),
        np.concatenate(members),
        None if matrix.values is None else np.concatenate(totals),
        matrix.subjects,
    )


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
