"""`Records`, and the windows that are made from them."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from casecontrol.data.forking import require_polars
from casecontrol.data.spelling import shown
from casecontrol.data.subjects.columns.ids import NOBODY, id_cells
from casecontrol.data.subjects.columns.native import as_series
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.times import TimeReader
from casecontrol.data.subjects.dated.store import read_store
from casecontrol.data.subjects.dated.windows import Chosen, Definition, recency_of, window_of
from casecontrol.data.subjects.exposures.groups import Grouping, fitting_codes, groups_of
from casecontrol.display.numbers import capitalised, counted
from casecontrol.display.progress import Progress
from casecontrol.errors import InputError, listed, nearest, warn

if TYPE_CHECKING:
    from datetime import timedelta

    import polars as pl


class Records:
    """Dated records, such as prescriptions or diagnoses: who had which code, and when.

    `records[name]` gives the records of one name, or of a pattern such as `"M01A*"` taken together,
    under that name. A list gives several names. Times are numbers or dates. With dates, every
    length of time is in days.

    Args:
        frame: A pandas, polars or Arrow frame with one row per record. A lazy polars frame is read
            a block at a time.
        id: The column that identifies each person.
        name: The column of codes. Codes are text, and letter case matters.
        time: The column that says when.
        until: The column of times to which the records last, which are included.
        value: A column of amounts, for a window that sums them.
        groups: A mapping from a new name to a code, a pattern or a list of them. Or a list of
            lengths, which makes a group of each prefix of each length. The names are then the
            groups, in sorted order. A code may be in several.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates in text that could be read two ways.
        progress: True for a progress bar, or a function that is called with the number of records
            read and the total number.

    >>> drugs = {"id": [1, 1, 2], "atc": ["M01AE01", "C10AA01", "M01AB05"], "day": [90, 10, 20]}
    >>> records = Records(drugs, id="id", name="atc", time="day")
    >>> records["M01A*"].window(30).at([1, 2], [100, 100])["M01A*"].to_list()
    [True, False]
    """

    __slots__ = ("_chosen",)

    def __init__(
        self,
        frame: Any,
        *,
        id: str,
        name: str,
        time: str,
        until: str | None = None,
        value: str | None = None,
        groups: Grouping = None,
        date_order: Literal["dmy", "mdy", "ymd"] | None = None,
        progress: Progress = None,
    ) -> None:
        if None in (id, name, time):
            raise InputError("records need a column for each of id, name and time")
        columns = {"id": id, "name": name, "time": time, "until": until, "value": value}
        store = read_store(frame, columns, date_order, progress)
        if groups is None:
            self._chosen = Chosen(store, {store.codes[code]: [code] for code in store.order})
        else:
            self._chosen = Chosen(store, *groups_of(store.codes, groups), groups)
        for doubt in self._chosen.all_doubts:
            warn(doubt)

    @property
    def names(self) -> tuple[str, ...]:
        """The codes or groups, in sorted order."""
        return tuple(self._chosen.groups)

    def __contains__(self, name: object) -> bool:
        return shown(name) in self._chosen.groups

    # Python would otherwise iterate by asking for the names 0, 1 and so on.
    __iter__ = None

    def __getitem__(self, name: Any) -> "Records":
        groups, chosen = self._chosen.groups, {}
        is_list = isinstance(name, Iterable) and not isinstance(name, str)
        for wanted in name if is_list else [name]:
            if not (names := fitting_codes(wanted, groups)):
                raise InputError(
                    f"no record has the name {wanted!r}. {nearest(wanted, groups, 'names')}"
                )
            chosen[shown(wanted)] = sorted({code for fit in names for code in groups[fit]})
        if not chosen:
            raise InputError("give at least one name of the records")
        part = object.__new__(Records)
        keys = (*self._chosen.keys, [*chosen] if is_list else shown(name))
        part._chosen = self._chosen._replace(groups=dict(sorted(chosen.items())), keys=keys)
        return part

    def window(
        self,
        lookback: "float | timedelta | None" = None,
        lag: "float | timedelta" = 0,
        summary: Literal["any", "count", "sum"] = "any",
    ) -> "Window":
        """Return the records of a stretch of time before each index time, as an exposure.

        At the index time t, a record counts if it starts before t − `lag`, and lasts until
        t − `lookback` or later. So the index day never counts, and windows that share an end do not
        overlap.

        Args:
            lookback: How far back the window reaches. None has no limit.
            lag: How much of the time just before the index time is left out.
            summary: Whether there is `"any"` record, their `"count"`, or the `"sum"` of `value`.
        """
        return Window(window_of(self._chosen, lookback, lag, summary))

    def recency(
        self, lookbacks: Mapping[str, "float | timedelta | None"], lag: "float | timedelta" = 0
    ) -> "Window":
        """Return how recent the last record of one name is, such as current, recent or past use.

        The value is the first label whose lookback has a record, or else `"none"`. The levels are
        ordered from `"none"`, the reference, to the most recent.

        Args:
            lookbacks: Each label's lookback, from the shortest, as in
                `{"current": 30, "recent": 90, "past": None}`.
            lag: As for `window`.
        """
        return Window(recency_of(self._chosen, lookbacks, lag))

    def __repr__(self) -> str:
        store, groups = self._chosen[:2]
        is_chosen = np.zeros(len(store.codes) + 1, bool)
        is_chosen[[code for codes in groups.values() for code in codes]] = True
        rows = is_chosen[np.minimum(store.code, len(store.codes))] & (store.person != NOBODY)
        has_any = np.zeros(len(store.ids), bool)
        has_any[store.person[rows]] = True
        return (
            f"Records: {counted(np.count_nonzero(rows), 'record')} of"
            f" {counted(np.count_nonzero(has_any), 'person', 'people')}, with"
            f" {counted(len(groups), 'name')} ({listed(groups, 3)})"
        )


class Window:
    """An exposure that depends on an index time, as `Records.window` and `Records.recency` give.

    Pass it to `Subjects` or to a sample's `subjects` as the exposure, or to `with_columns`.
    """

    __slots__ = ("_definition",)

    def __init__(self, definition: Definition) -> None:
        self._definition = definition

    @property
    def names(self) -> tuple[str, ...]:
        """The codes or groups, each of which is an exposure."""
        return tuple(self._definition.chosen.groups)

    def at(self, ids: Any, times: Any) -> "pl.DataFrame":
        """Return a polars frame with one column per name, and one row per pair of id and time.

        A row whose id or time is missing has nulls.
        """
        import polars as pl

        require_polars("Making a polars frame")
        definition, pairs = self._definition, Snapshot({"ids": ids, "times": times})
        reader = TimeReader(pairs, definition.chosen.store.arguments.get("date_order"))
        members = definition.chosen.members(id_cells(pairs, "ids"), "times", reader.read("times"))
        for doubt in (*reader.doubts, *members.doubts):
            warn(doubt)
        columns = zip(self.names, definition.cells(members), strict=True)
        return pl.DataFrame([as_series(cells, "polars").alias(name) for name, cells in columns])

    def __repr__(self) -> str:
        return f"Window: {capitalised(self._definition.in_words())}"


def regrouped(records: Records, groups: Grouping) -> Records:
    """Returns the same records in other groups of their codes."""
    store, other = chosen_by(records).store, object.__new__(Records)
    other._chosen = chosen = Chosen(store, *groups_of(store.codes, groups), groups)
    for doubt in chosen.doubts:
        warn(doubt)
    return other


def chosen_by(records: Records) -> Chosen:
    return records._chosen  # noqa: SLF001


def definition_of(window: Window) -> Definition:
    return window._definition  # noqa: SLF001
