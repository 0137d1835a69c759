"""What counting needs to know about the rows, computed once and shared by all exposures."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Codes, Floats
from casecontrol.data.subjects.columns.levels import number_levels
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.people import People
from casecontrol.data.subjects.tally import MOST_NAMED_STRATA


class Census:
    """Counts exposures into tables. `subgroups` has each subgroup's rows, if there are any."""

    def __init__(self, people: People, subgroups: Sequence[Codes], exposures: ExposureSet) -> None:
        present, strata = people.present(), max(int(people.stratum.max()) + 1, 1)
        self._merging = strata > MOST_NAMED_STRATA
        unit = people.stratum
        self._incomplete = np.array([len(present) - np.count_nonzero(present)])
        if subgroups:
            group = np.full(len(present), -1)
            for place, rows in enumerate(subgroups):
                group[rows] = place
            self._incomplete = np.bincount(group[~present & (group >= 0)], minlength=len(subgroups))
            unit, present = unit + strata * group, present & (group >= 0)
        unit = unit if present.all() else np.where(present, unit, -1)
        starts = strata * np.arange(len(self._incomplete) + 1)
        if subgroups and self._merging:
            # A set is usually in one subgroup, so only the combinations that occur are counted.
            unit, occurring, _ = number_levels(unit, present)
            starts = np.searchsorted(occurring, starts)
        self._starts, self._repeats = starts.tolist(), np.ones(starts[-1])
        if people.repeats is not None:
            self._repeats[unit[present]] = people.repeats[present]
        self._case, self._unit, self._count = people.case == 1, unit, people.count
        row_of = exposures.row_of_each_subject()
        self._by_row = row_of is None
        if row_of is not None:
            self._follow_the_matrix(row_of)

    def _follow_the_matrix(self, row_of: Codes) -> None:
        """Puts the design in the matrix's order, which is quicker than reordering each exposure."""
        self._case, self._unit = self._case[row_of], np.where(row_of < 0, -1, self._unit[row_of])
        self._count = None if self._count is None else self._count[row_of]

    @cached_property
    def _counter(self) -> _core.Census:
        unit = self._unit.astype(np.int64, copy=False)
        return _core.Census(
            self._case, unit, self._count, self._repeats, self._starts, self._merging
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_counter"}

    @property
    def most_tables(self) -> int:
        """About how many tables one exposure can give, as a guide to the size of a block."""
        return max(self._counter.most_rows(), 1)

    def count(
        self, exposures: ExposureSet, threads: int, doses: bool = False
    ) -> tuple[Floats, Codes]:
        """Returns the cells and repeats of each study's tables, and how many rows each left out.

        The cells of `doses` are the cases with 0, 1 and 2, and then the controls.
        """
        if bed := exposures.unread:
            tables, gaps = bed.counted_by(self._counter, threads)
        else:
            bits = exposures.bits_by_row(threads) if self._by_row else exposures.bits(threads)
            count = self._counter.count_doses if doses else self._counter.count
            tables, gaps = count(bits.for_core, threads)
        return tables, gaps + np.tile(self._incomplete, len(exposures))


class RateCensus:
    """Like `Census`, but counts events and person-time instead of cases and controls."""

    def __init__(self, people: People, subgroups: Sequence[Codes]) -> None:
        present = people.present()
        self._group = np.full(len(present), -1 if subgroups else 0)
        self._stratum = np.zeros(len(present), np.int64)
        for place, rows in enumerate(subgroups):
            self._group[rows] = place
        self._used = present & (self._group >= 0)
        self._stratum[self._used] = people.stratum[self._used]
        if people.stratum.max() >= MOST_NAMED_STRATA:
            # A stratum is usually in one subgroup, so only the combinations that occur are counted.
            for rows in subgroups:
                self._stratum[rows] = number_levels(self._stratum[rows]).codes
        named = int(people.stratum.max()) if people.stratum.max() < MOST_NAMED_STRATA else 0
        self._shape = max(len(subgroups), 1), max(int(self._stratum.max()), named) + 1
        self._unit = self._stratum + self._shape[1] * self._group.clip(0)
        self._amounts = replace(people, repeats=None).events_and_time(self._used)
        self._repeats = np.ones(self.most_tables)
        if people.repeats is not None:
            self._repeats[self._unit[self._used]] = people.repeats[self._used]

    @property
    def most_tables(self) -> int:
        return self._shape[0] * self._shape[1]

    def count(
        self, exposures: ExposureSet, threads: int, doses: bool = False
    ) -> tuple[Floats, Codes]:
        if exposures.unread:
            exposures = replace(exposures, loaded=None)
        bits, tables, dropped = exposures.bits_by_row(threads), [], []
        for place in range(len(exposures)):
            levels = bits.flags(place).astype(np.int64)
            if doses and bits.twos is not None:
                levels[bits._replace(ones=bits.twos).flags(place) == 1] = 2
            # The fourth level takes the rows that lack the exposure.
            cells, size = 4 * self._unit + levels % 4, 4 * self.most_tables
            sums = [np.bincount(cells, x, size).reshape(-1, 4).T for x in self._amounts]
            order = [0, 1, 2] if doses else [1, 0]
            tables.append(np.vstack([*(amount[order] for amount in sums), self._repeats]))
            left_out = (self._group >= 0) & ~(self._used & (levels >= 0))
            dropped.append(np.bincount(self._group[left_out], minlength=self._shape[0]))
        stacked = np.hstack(tables).reshape(len(tables[0]), -1, self._shape[1])
        return stacked, np.concatenate(dropped)


AnyCensus: TypeAlias = Census | RateCensus


def census_of(people: People, subgroups: Sequence[Codes], exposures: ExposureSet) -> AnyCensus:
    if people.time is None:
        return Census(people, subgroups, exposures)
    return RateCensus(people, subgroups)
