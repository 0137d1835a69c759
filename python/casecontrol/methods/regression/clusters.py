"""The sandwich covariance of a fit whose rows fall into independent clusters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Mask
from casecontrol.methods.regression.models import (
    FEWEST_CLUSTERS,
    FEWEST_IN_A_STRATUM,
    Choices,
    Codes,
    People,
)

# A yes/no term needs this many clusters on each side.
_FEWEST_ON_A_SIDE = 15
# Clusters of unequal size must be worth this many equal ones, by Kish's (Σn)² / Σn².
_FEWEST_EFFECTIVE = 25

_JOINED = "Clusters that share a matched set or a small stratum were joined into one."
_FEW = (
    "There are few clusters, so the limits are too narrow and the p-values too small. They need"
    f" {FEWEST_CLUSTERS} clusters for each degree of freedom, and {_FEWEST_ON_A_SIDE} on each side"
    " of a comparison."
)
_UNEQUAL = (
    "A few clusters hold most of the people, so the limits are too narrow and the p-values too"
    " small. If the clusters are people who were drawn for several risk sets, leave out cluster="
    " (--cluster), because such sets need no allowance."
)
_TOO_FEW = "Clustered standard errors need more clusters than terms, so they cannot be calculated."


class Clusters:
    """The independent units of one model's rows."""

    def __init__(self, people: People, choices: Choices, used: Mask, sets: Codes) -> None:
        assert people.clusters is not None
        self._people, self._choices, self._used = people, choices, used
        self._sets = np.unique(sets[used], return_inverse=True)[1]
        self._units = np.unique(people.clusters[used], return_inverse=True)[1]
        given, strata = (x.max(initial=-1) + 1 for x in (self._units, self._sets))
        are_small = people.weights(used).sum() < FEWEST_IN_A_STRATUM * strata and strata > 1
        if choices.conditional and (are_small or not choices.poisson) and given:
            self._units = _joined(self._units, self._sets)
        self.count = int(self._units.max(initial=-1)) + 1
        self._were_joined = self.count < given
        sizes = np.bincount(self._units, people.weights(used))
        self._are_unequal = bool(
            self.count >= FEWEST_CLUSTERS and sizes.sum() ** 2 < _FEWEST_EFFECTIVE * (sizes @ sizes)
        )

    def sandwich(self, fit: dict[str, Any], columns: Sequence[Floats]) -> Floats:
        """Returns the covariance, with no factor for a small number of clusters."""
        matrix, covariance = np.array([x[self._used] for x in columns]), np.array(fit["covariance"])
        if self.count <= np.isfinite(np.diag(covariance)).sum():
            return np.full_like(covariance, np.nan)
        influence = np.array(fit["inverse"]) @ self._scores(matrix, fit["stopped_at"] @ matrix)
        return np.where(np.isnan(covariance), np.nan, influence @ influence.T)

    def _scores(self, matrix: Floats, predictor: Floats) -> Floats:
        """Returns each column's score in each cluster."""
        people, used, sets, units = self._people, self._used, self._sets, self._units
        weights, (events, time) = people.weights(used), people.events_and_time(used)
        if not self._choices.conditional:
            terms = matrix * weights * (events - (1 + np.tanh(predictor / 2)) / 2)
        elif self._choices.poisson:
            highest = np.full(sets.max() + 1, -np.inf)
            np.maximum.at(highest, sets, predictor)
            shares = weights * time * np.exp(predictor - highest[sets])
            shares /= np.bincount(sets, shares)[sets]
            residuals = weights * events - shares * np.bincount(sets, weights * events)[sets]
            terms = np.array([x - np.bincount(sets, shares * x)[sets] for x in matrix]) * residuals
        else:
            count = None if people.count is None else people.count[used]
            rows = people.case[used], sets, True, count, None
            terms = np.array([_core.set_scores(rows, predictor, x) for x in matrix])
            units = units[np.unique(sets, return_index=True)[1]]
        return np.array([np.bincount(units, x, self.count) for x in terms])

    def are_few_for(self, columns: Sequence[Floats]) -> Mask:
        """Returns which columns rest on too few clusters."""

        def are_few(values: Floats) -> bool:
            is_flag = np.isin(values, (0, 1)).all() and np.ptp(values) > 0
            sides = [self._units[values == side] for side in (0, 1) if is_flag]
            return any(len(np.unique(side)) < _FEWEST_ON_A_SIDE for side in sides)

        is_few = self.count < FEWEST_CLUSTERS or self._are_unequal
        return np.array([is_few or are_few(x[self._used]) for x in columns], bool)

    def notes(self, are_few: Any, terms: int) -> dict[str, Any]:
        return {
            f"The standard errors allow for {self.count:,} independent clusters.": (
                self.count > terms and not self._people.are_screened
            ),
            _JOINED: self._were_joined,
            (_UNEQUAL if self._are_unequal else _FEW): are_few & (self.count > terms),
            _TOO_FEW: self.count <= terms,
        }


def _joined(clusters: Codes, sets: Codes) -> Codes:
    """Returns the rows' clusters, after joining any that have members in the same set."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = clusters.max() + sets.max() + 2
    links = coo_array((np.ones(len(sets)), (clusters, clusters.max() + 1 + sets)), (size, size))
    joined: Codes = connected_components(links, directed=False)[1][clusters]
    return joined
