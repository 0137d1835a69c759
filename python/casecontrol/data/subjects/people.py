"""What is known of each row, apart from its exposures and covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats, Mask


@dataclass(frozen=True)
class People:
    """Each row's outcome, stratum and weights. A missing code is -1, and a missing count is NaN."""

    case: Array
    stratum: Codes
    count: Floats | None
    repeats: Floats | None
    # For person-time. The `case` of a row then says whether it has any event.
    events: Floats | None = None
    time: Floats | None = None
    # Who each row is, if a person may have several.
    persons: Codes | None = None
    clusters: Codes | None = None

    def take(self, rows: Any) -> "People":
        others = (self.count, self.repeats, self.events, self.time, self.persons, self.clusters)
        return People(
            self.case[rows], self.stratum[rows], *(x if x is None else x[rows] for x in others)
        )

    def present(self) -> Mask:
        present: Mask = (self.case >= 0) & (self.stratum >= 0)
        for weight in (self.count, self.repeats, self.time):
            if weight is not None:
                present &= ~np.isnan(weight)
        return present if self.clusters is None else present & (self.clusters >= 0)

    def weights(self) -> Floats | None:
        """Returns how many people each row stands for in all, or None if there are no weights."""
        if self.count is None or self.repeats is None:
            return self.repeats if self.count is None else self.count
        return self.count * self.repeats

    def counted(self) -> Mask:
        """Returns a mask of the rows whose count, repeats and time are all above 0."""
        is_counted = np.ones(len(self.case), bool)
        for weight in (self.count, self.repeats, self.time):
            if weight is not None:
                is_counted &= weight > 0
        return is_counted

    def events_and_time(self, rows: Mask) -> tuple[Floats, Floats]:
        """Returns each row's totals, with 0 outside `rows` and where they are unknown."""
        assert self.events is not None
        assert self.time is not None
        weights = self.weights()
        copies = rows * (1.0 if weights is None else weights)
        return np.nan_to_num(self.events * copies), np.nan_to_num(self.time * copies)

    def among(self, rows: Mask) -> int:
        """Returns how many people the rows stand for."""
        weights = self.weights()
        return int(np.count_nonzero(rows) if weights is None else np.nansum(weights[rows]))

    def different_among(self, rows: Mask) -> int | None:
        """Returns how many different people the rows are, or None if that is not known."""
        if self.persons is None or self.weights() is not None or (self.persons[rows] < 0).any():
            return None
        return int(np.count_nonzero(np.bincount(self.persons[rows])))

    def totals(self, rows: Mask) -> tuple[float, float]:
        """Returns the cases and the controls among the rows, or their events and their time."""
        if self.time is None:
            return self.among(rows & (self.case == 1)), self.among(rows & (self.case == 0))
        events, time = self.events_and_time(rows)
        return float(events.sum()), float(time.sum())

    def totals_by(self, codes: Array, levels: int, rows: Mask) -> Floats:
        """Returns the `totals` at each level. A last pair has those of the rows with no level."""
        places = np.where(codes < 0, levels, codes.astype(np.int32))
        if self.time is not None:
            amounts = self.events_and_time(rows)
            return np.transpose([np.bincount(places, x, levels + 1) for x in amounts])
        cells, weights = 2 * places + (1 - self.case), self.weights()
        if not rows.all():
            cells, weights = cells[rows], None if weights is None else weights[rows]
        return np.bincount(cells, weights, 2 * levels + 2).reshape(-1, 2).astype(float)

    def means_and_deviations(self, values: Floats, rows: Mask) -> Floats:
        """Returns the means in the cases and the controls, and then their standard deviations.

        For person-time the means are weighted by events and by time, and have no deviations.
        """
        if self.time is None:
            groups = (rows & (self.case == group) for group in (1, 0))
            return np.transpose([self.mean_and_deviation(values, group) for group in groups])
        amounts = np.array(self.events_and_time(rows & np.isfinite(values)))
        with np.errstate(invalid="ignore"):
            return np.array(
                [
                    amounts @ np.where(np.isfinite(values), values, 0) / amounts.sum(axis=1),
                    [np.nan] * 2,
                ]
            )

    def sets_among(self, rows: Mask) -> int:
        """Returns how many sets or strata the rows are in. Each row must have a stratum."""
        if (last := self.stratum.max()) == 0 and self.repeats is None:
            return int(rows.any())
        repeats = np.zeros(last + 1)
        repeats[self.stratum[rows]] = 1 if self.repeats is None else self.repeats[rows]
        return int(repeats.sum())

    def mean_and_deviation(self, values: Floats, rows: Mask) -> tuple[float, float]:
        """Returns the mean and standard deviation of the known values in `rows`; NaN if too few."""
        # An infinite value is in no model, because a model that has one is refused.
        rows = rows & self.counted() & np.isfinite(values)
        people, weights = self.among(rows), self.weights()
        if not people:
            return np.nan, np.nan
        known, weights = values[rows], None if weights is None else weights[rows]
        mean = np.average(known, weights=weights)
        squares = np.average((known - mean) ** 2, weights=weights) * people
        return float(mean), float(np.sqrt(squares / (people - 1))) if people > 1 else np.nan

    def quantiles(self, values: Floats, rows: Mask, shares: Any) -> Floats:
        """Returns what `np.quantile` would, if each of the rows were repeated for its people."""
        known, weights = values[rows], self.weights()
        if weights is None:
            return np.asarray(np.quantile(known, shares))
        order = np.argsort(known)
        ends = np.cumsum(weights[rows][order])
        places = (ends[-1] - 1) * np.asarray(shares)
        below, above = (
            known[order][np.searchsorted(ends, x(places), "right")] for x in (np.floor, np.ceil)
        )
        return np.asarray(below + (above - below) * (places % 1))

    def in_sets_with_both(self, rows: Mask, group: Array | None = None) -> Mask:
        """Returns the `rows` whose set has cases and controls, or both values of any `group`."""
        sets = np.where(rows, self.stratum, -1)
        has_group = np.zeros((2, sets.max() + 2), bool)
        has_group[self.case if group is None else group, sets] = True
        kept: Mask = rows & (has_group[0] & has_group[1])[sets]
        return kept
