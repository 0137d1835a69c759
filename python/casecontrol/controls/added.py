"""The columns that `with_columns` adds to the sets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.controls.cohort import Cohort
from casecontrol.controls.members import Members
from casecontrol.data import Records, Window
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Texts, taken
from casecontrol.data.subjects.dated.described import Described
from casecontrol.data.subjects.dated.records import definition_of
from casecontrol.errors import InputError, listed


class Added(NamedTuple):
    # Cells, or an array of dates.
    values: Any
    described: Described | None = None
    doubts: Sequence[str] = ()


def no_index_times() -> InputError:
    return InputError(
        "a window is taken at each set's index time, but these sets have none: give match event="
        " (--event) or exit= (--exit)"
    )


def _of_window(name: str, window: Window, cohort: Cohort, members: Members) -> Added:
    if cohort.follow_up is None:
        raise no_index_times()
    if len(window.names) > 1:
        raise InputError(
            f"with_columns: the window for {name!r} has several names ({listed(window.names, 3)})."
            f" Choose one, as in records[{window.names[0]!r}], or take them together with a"
            " pattern such as records['*']"
        )
    definition, identity = definition_of(window), cohort.identity
    chosen = definition.chosen
    rows = chosen.members(taken(identity.cells, members.rows), "index_time", members.times)
    doubts = [*rows.doubts]
    if len(members):
        chosen.require_somebody(
            chosen.store.ids.find(identity.cells), identity.column, identity.cells
        )
        doubts += chosen.of_distant_times(rows.times, "index_time")
    (cells,) = definition.cells(rows)
    return Added(cells, definition.described(), doubts)


def added_column(name: str, values: Any, cohort: Cohort, members: Members) -> Added:
    if name in cohort.snapshot.names or name in cohort.roles.added:
        raise InputError(
            f"with_columns: the sets already have a column {name!r}. Choose another name"
        )
    if isinstance(values, Window):
        return _of_window(name, values, cohort, members)
    if isinstance(values, Records):
        raise InputError(
            f"with_columns: {name!r} must say which of the records count: give a window, such as"
            " records.window()"
        )
    column = Snapshot({name: values})
    if column.rows != len(members):
        raise InputError(
            f"with_columns: {name!r} has {column.rows:,} values, but it needs one for each of the"
            f" {len(members):,} rows of to_frame()"
        )
    cells = column.cells(name)
    if isinstance(cells, Texts):
        return Added(np.array(values) if column.moments(name) else cells)
    # A copy, because the user's array may change.
    return Added(taken(cells, np.arange(column.rows)))
