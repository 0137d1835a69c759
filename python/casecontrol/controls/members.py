"""The members of the sets, as a frame."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from casecontrol.controls.cohort import Cohort
from casecontrol.controls.drawing import Sets
from casecontrol.data.checks import Array, Floats
from casecontrol.data.subjects.columns.dates import DAY
from casecontrol.data.subjects.columns.native import as_series
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.columns.storage import Numbers, Texts, taken
from casecontrol.data.subjects.columns.times import Measured, are_multiples


class Members:
    """One entry for each member of a set: its case, and then its controls."""

    def __init__(self, cohort: Cohort, sets: Sets) -> None:
        self._cohort, self._sets = cohort, sets
        kept = np.flatnonzero(sets.sizes)
        # Each member's set, counted from 0 among those with a control, and its place in `sets`.
        self._set = np.repeat(np.arange(len(kept)), sets.sizes[kept] + 1)
        self._place = kept[self._set]
        self.is_case = np.diff(self._set, prepend=-1) > 0
        self.rows = sets.cases[self._place]
        self.rows[~self.is_case] = sets.controls

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def times(self) -> Measured:
        follow_up = self._cohort.follow_up
        assert follow_up is not None
        return Measured(self._sets.times[self._place], follow_up.is_date, follow_up.has_zone)

    @cached_property
    def history(self) -> Floats:
        """The percentiles of the time for which members had been observed; none without entry."""
        if self._cohort.roles.entry is None or not (self._cohort.follow_up and len(self)):
            return np.zeros(0)
        observed = np.sort(self.times.values - self._cohort.follow_up.since[self.rows])
        return observed[np.arange(100) * len(observed) // 100]

    @cached_property
    def noncase_row(self) -> int | None:
        """The row of a non-case, or None.

        Its value in the case column is used to mark a later case who serves as a control.
        """
        cohort = self._cohort
        rows = np.flatnonzero(cohort.case.flags() == 0) if cohort.case else np.arange(0)
        return int(rows[cohort.identity.person[rows].argmin()]) if len(rows) else None

    @cached_property
    def _index_times(self) -> Array:
        """Each set's time, as a date, a moment or a number."""
        times, follow_up = self._sets.times, self._cohort.follow_up
        if follow_up and follow_up.is_date:
            moments = times.astype(np.int64).view("M8[us]")
            is_daily = are_multiples(times, DAY) and not follow_up.has_zone
            return moments.astype("M8[D]") if is_daily else moments
        return (
            times.astype(np.int64)
            if are_multiples(times) and (np.abs(times) < 2**53).all()
            else times
        )

    def frame(
        self, added: Mapping[str, Any], part: slice = slice(None), as_dates: bool = False
    ) -> Any:
        """Returns some members as a frame of the cohort's own library, wrapped by narwhals.

        `as_dates` asks for index times that need no parsing, even if the exits are text.
        """
        import narwhals.stable.v2 as nw

        cohort, roles, sets = self._cohort, self._cohort.roles, self._sets
        rows, place, is_case = self.rows[part], self._place[part], self.is_case[part]
        frame, follow_up = cohort.snapshot.taken(rows), cohort.follow_up

        def new(name: str, values: Any) -> Any:
            if not isinstance(values, Numbers | Texts):
                return nw.new_series(name, values, backend=frame.implementation)
            series = as_series(values, cohort.snapshot.library)
            return nw.from_native(series, series_only=True).alias(name)

        def of_rows(name: str, rows: Array) -> Any:
            return cohort.snapshot.taken(rows, [name]).get_column(name)

        columns = [new("set", self._set[part] + 1), new("eligible", sets.eligible[place])]
        if isinstance(cohort.identity.cells, Texts) and frame.schema[roles.id].is_float():
            columns.append(new(roles.id, taken(cohort.identity.cells, rows)))
        if follow_up and roles.case and roles.exit and not (as_dates and follow_up.is_date):
            columns.append(of_rows(roles.exit, sets.cases[place]).alias("index_time"))
        elif follow_up:
            times = new("index_time", self._index_times[place])
            columns.append(times.dt.replace_time_zone("UTC") if follow_up.has_zone else times)
        if follow_up and roles.case:
            columns.append(frame.get_column(roles.case).alias(f"ever_{roles.case}"))
        if follow_up and cohort.case and self.noncase_row is not None:
            is_later_case = (cohort.case.flags()[rows] == 1) & ~is_case
            columns.append(of_rows(roles.marker, np.where(is_later_case, self.noncase_row, rows)))
        elif follow_up:
            columns.append(new(roles.marker, is_case.astype(np.int64)))
        if roles.outcomes:
            columns.append(
                new("outcome", Texts(sets.outcomes[place], Spellings.of(roles.outcomes)))
            )
        for name, values in added.items():
            is_cells = isinstance(values, Numbers | Texts)
            columns.append(new(name, taken(values, part) if is_cells else values[part]))
        return frame.with_columns(columns)
