"""Counting subjects by the levels of an exposure."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats
from casecontrol.data.doses import Doses, Scores, checked_scores, doses_from
from casecontrol.data.subjects.columns.levels import number_levels
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.losses import TableLosses
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.scores import DoseScale, dose_scale_of, refuse_suspect_values
from casecontrol.data.subjects.tally import Tally
from casecontrol.errors import InputError

MOST_CELLS = 100_000_000


def dose_scale_of_copies(name: str, values: Floats, scores: Scores | None) -> DoseScale:
    """Returns the levels of an exposure with values 0, 1 and 2.

    All three levels are included even if some do not occur, so such exposures make one batch.
    """
    codes, names = np.nan_to_num(values, nan=-1).astype(np.int8), [*"012"]
    level_scores = (0.0, 1.0, 2.0) if scores is None else checked_scores(scores, names)
    return DoseScale(name, codes, names, level_scores, True, scores is None)


def exposure_dose_scale(reading: Reading, place: int, scores: Scores | None = None) -> DoseScale:
    """Returns an exposure's levels and scores. `scores` overrides the study's own scores."""
    if reading.dose_scale:
        stored = reading.dose_scale
        return (
            stored
            if scores is None
            else stored._replace(scores=checked_scores(scores, stored.names))
        )
    column, scores = reading.exposures[place], reading.scores if scores is None else scores
    if reading.exposures.genotypes[place] and column.per == 1:
        return dose_scale_of_copies(
            column.name, reading.exposures.numbers(np.array([place]))[0], scores
        )
    if scores is None and column.name not in reading.kinds:
        refuse_suspect_values(column, reading.snapshot)
    return dose_scale_of(column, scores)


def with_scores(reading: Reading, scores: Scores) -> Reading:
    """Returns the reading with a single exposure replaced by its scores, for every method.

    A screen only stores the scores.
    """
    if reading.screen:
        return replace(reading, scores=copy.copy(scores))
    dose_scale = exposure_dose_scale(reading, 0, scores)
    dose_scale.warn_of_order()
    exposures = ExposureSet.of([dose_scale.as_number(reading.exposures[0])])
    return replace(reading, exposures=exposures, scores=dose_scale.scores, dose_scale=dose_scale)


class _Units(NamedTuple):
    # Each row's stratum, numbered consecutively across subgroups, or -1 if it is left out.
    unit: Codes
    strata: int
    subgroup: Codes


class DoseCounter:
    """Counts subjects by dose, holding what is the same for every exposure of a study."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._people = reading, reading.people
        self._groups = max(len(reading.subgroups), 1)

    @cached_property
    def _units(self) -> _Units:
        people, present = self._people, self._people.present()
        subgroup = np.full(len(present), -1 if self._reading.by else 0)
        unit = np.full(len(present), -1)
        for place, rows in enumerate(self._reading.subgroups.values() or [np.arange(len(present))]):
            subgroup[rows] = place
            unit[rows] = number_levels(people.stratum[rows], present[rows]).codes
        strata = max(int(unit.max()) + 1, 1)
        return _Units(np.where(unit < 0, -1, unit + strata * subgroup), strata, subgroup)

    @property
    def tables(self) -> int:
        """The number of tables for one exposure."""
        return self._groups * self._units.strata

    def counts(self, dose_scale: DoseScale) -> tuple[list[Floats], Array]:
        """Returns each subgroup's cases, controls and repeats, and its count of dropped rows."""
        (unit, strata, subgroup), people, levels = self._units, self._people, len(dose_scale.names)
        if self.tables * levels > MOST_CELLS:
            raise InputError(
                f"column {dose_scale.column!r} has {levels:,} levels in {self.tables:,} strata,"
                " which exceeds the limit for doses. Group its levels, or use regression"
            )
        used = (unit >= 0) & (dose_scale.codes >= 0)
        rows = slice(None) if used.all() else used
        cell = 2 * (levels * unit[rows] + dose_scale.codes[rows]) + people.case[rows]
        weights = None if people.count is None else people.count[rows]
        cells = np.bincount(cell, weights, 2 * levels * self.tables).astype(float)
        cells = cells.reshape(self._groups, strata, levels, 2)
        repeats = np.ones(self.tables)
        if people.repeats is not None:
            repeats[unit[rows]] = people.repeats[rows]
        left_out = ~used & (subgroup >= 0)
        dropped = np.bincount(subgroup[left_out], minlength=self._groups)
        return [cells[..., 1], cells[..., 0], repeats.reshape(self._groups, strata)], dropped

    def tally(
        self, dose_scales: list[DoseScale], labels: tuple[str, ...] | None, keep_one_group: bool
    ) -> Tally:
        """Returns the tally of exposures that have the same scores."""
        parts, dropped = zip(*map(self.counts, dose_scales), strict=True)
        cases, controls, repeats = map(np.concatenate, zip(*parts, strict=True))
        counts, missing = [cases, controls, repeats], np.concatenate(dropped)
        return tally_of_doses(
            self._reading, counts, missing, dose_scales[0], labels, keep_one_group
        )


def tally_of_doses(
    reading: Reading,
    counts: list[Floats],
    missing: Array,
    dose_scale: DoseScale,
    labels: tuple[str, ...] | None,
    keep_one_group: bool,
) -> Tally:
    """Returns the tally of `counts`, which has the cases, the controls and the repeats."""
    cases, controls, repeats = counts
    sides = cases.sum(axis=2), controls.sum(axis=2)
    losses = TableLosses.of(missing, sides if reading.strata else None, repeats)
    repeats = repeats * (sides[0] + sides[1] > 0) - (0 if keep_one_group else losses.one_group)
    arrays = [cases, controls, repeats]
    doses = doses_from(arrays, dose_scale.scores, dose_scale.names, labels is not None)
    return Tally(doses, labels, losses)


def tally_of_copies(
    reading: Reading, dose_scale: DoseScale, keep_one_group: bool, threads: int
) -> Tally:
    """Returns the tally of exposures that are all doses, counted from their bits."""
    cells, missing = reading.census.count(reading.exposures, threads, doses=True)
    cases, controls = (np.stack(list(group), axis=2) for group in (cells[:3], cells[3:6]))
    counts = [cases, controls, cells[6]]
    tally = tally_of_doses(reading, counts, missing, dose_scale, reading.labels, keep_one_group)
    return tally._replace(counted=cells)


def doses_of(reading: Reading, dose_scale: DoseScale, keep_one_group: bool = True) -> Doses:
    """Returns the `Doses` of a study with one exposure."""
    doses = DoseCounter(reading).tally([dose_scale], reading.labels, keep_one_group).data
    assert isinstance(doses, Doses)
    return doses
