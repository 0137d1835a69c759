"""Counting `Subjects` into the type of data that a method accepts."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from casecontrol.data import Doses, Subjects
from casecontrol.data.sampling import CASE_CONTROL
from casecontrol.data.subjects.columns.genotypes import are_genotypes
from casecontrol.data.subjects.columns.meaning import as_genotypes
from casecontrol.data.subjects.dose_counts import (
    DoseCounter,
    dose_scale_of_copies,
    exposure_dose_scale,
    tally_of_copies,
)
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.losses import Losses
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.scores import DoseScale
from casecontrol.data.subjects.tally import Tally
from casecontrol.engine.fitting import keeps_one_group, needs_order
from casecontrol.engine.method import Method
from casecontrol.errors import InputError


def _dose_scale_for(
    method: Method, reading: Reading, index: int, options: Mapping[str, Any]
) -> DoseScale:
    exposures = reading.exposures
    if exposures.from_matrix and reading.scores is None and exposures.bits(1).fully_packed[index]:
        return dose_scale_of_copies(
            exposures.names[index], exposures.numbers(np.array([index]))[0], None
        )
    dose_scale = exposure_dose_scale(reading, index, options.get("scores"))
    if column := exposures.read.get(index):
        reading.warn_if_delayed(column.doubts)
    if not needs_order(method) or (reading.dose_scale and "scores" not in options):
        return dose_scale._replace(own_scores=True)
    if not dose_scale.ordered and not dose_scale.declared:
        raise dose_scale.without_order()
    dose_scale.warn_of_order()
    return dose_scale


def _each_dose_scale(
    reading: Reading, dose_scale_at: Callable[[int], DoseScale], lenient: bool
) -> Iterator[tuple[DoseScale, dict[int, str]]]:
    """Yields each exposure's levels, with any error message keyed by its index.

    If `lenient`, an unusable exposure has everyone at one level. Otherwise its error is raised.
    """
    for index, name in enumerate(reading.exposures.names):
        try:
            dose_scale, problem = dose_scale_at(index), {}
        except InputError as error:
            if not lenient:
                raise
            dose_scale = dose_scale_of_copies(name, np.zeros(len(reading.people.case)), None)
            problem = {index: str(error)}
        yield dose_scale, problem


def _dose_scales_for(
    method: Method, reading: Reading, options: Mapping[str, Any], lenient: bool
) -> tuple[list[DoseScale], dict[int, str]]:
    dose_scales, problems = [], {}
    dose_scale_at = partial(_dose_scale_for, method, reading, options=options)
    for dose_scale, problem in _each_dose_scale(reading, dose_scale_at, lenient):
        dose_scales.append(dose_scale)
        problems.update(problem)
    return dose_scales, problems


def _dose_tallies(method: Method, reading: Reading, dose_scales: list[DoseScale]) -> list[Tally]:
    """Returns one tally for each run of consecutive exposures that have the same levels."""
    counter, tallies, start = DoseCounter(reading), [], 0
    for _, same_levels in itertools.groupby(
        dose_scales, lambda dose_scale: (dose_scale.names, dose_scale.scores)
    ):
        run = list(same_levels)
        run_labels = reading.labels_of(reading.exposures.names[start : start + len(run)])
        notes = run[0]._replace(column="each").notes if len(run) > 1 else run[0].notes
        tallies.append(
            counter.tally(run, run_labels, keeps_one_group(method))._replace(notes=notes)
        )
        start += len(run)
    if len(tallies) > 1 and not method.splittable:
        raise InputError(
            f"{method.name} needs all its data at once, so all exposures must have the same levels"
        )
    return tallies


def _are_copies(reading: Reading, threads: int) -> bool:
    """Returns whether every exposure has the levels 0, 1 and 2, and can be counted from bits."""
    exposures = reading.exposures
    have_default_scores = (
        exposures.from_matrix and reading.scores is None
    ) or exposures.genotypes.all()
    return bool(
        reading.screen and have_default_scores and exposures.bits(threads).fully_packed.all()
    )


def with_genotypes_as_doses(
    method: Method, reading: Reading, options: Mapping[str, Any]
) -> Reading:
    """Returns the reading with genotypes such as AA, AG and GG as doses, for a trend."""
    has_scores = options.get("scores", reading.scores) is not None
    if method.accepts is not Doses or not needs_order(method) or has_scores:
        return reading
    columns = {
        column.name: as_genotypes(column)
        for column in reading.exposures.read.values()
        if column.kind == "category" and not column.declared and are_genotypes(column.labels)
    }
    return reading.with_exposures(reading.exposures.with_columns(columns)) if columns else reading


def as_scores(reading: Reading, lenient: bool) -> tuple[Reading, dict[int, str]]:
    """Returns a screen with each exposure replaced by its scores, and any problems by index."""
    columns, problems = [], {}
    dose_scales = _each_dose_scale(reading, partial(exposure_dose_scale, reading), lenient)
    for column, (dose_scale, problem) in zip(reading.exposures, dose_scales, strict=True):
        problems.update(problem)
        notes = tuple(dose_scale._replace(column="each exposure").notes)
        columns.append(dose_scale.as_number(column)._replace(notes=notes))
    return replace(reading, exposures=ExposureSet.of(columns), scores=None), problems


def tallies_for(
    method: Method, reading: Reading, options: Mapping[str, Any], threads: int, lenient: bool
) -> tuple[list[Tally], dict[int, str]]:
    """Returns the tallies and, if `lenient`, the reason that each unusable exposure fails."""
    if method.accepts is Doses:
        if _are_copies(reading, threads):
            dose_scale = dose_scale_of_copies("each", np.zeros(0), reading.scores)
            tally = tally_of_copies(reading, dose_scale, keeps_one_group(method), threads)
            return [tally._replace(notes=dose_scale.notes)], {}
        dose_scales, problems = _dose_scales_for(method, reading, options, lenient)
        return _dose_tallies(method, reading, dose_scales), problems
    if not reading.screen:
        return [reading.tally(keeps_one_group(method))], {}
    exposures = reading.exposures
    bits = exposures.bits(threads)
    problems = {index: str(error) for index, error in exposures.uncountable(bits) if lenient}
    reading = reading.with_exposures(exposures.with_nobody_exposed(list(problems), bits))
    return [reading.tally(keeps_one_group(method), threads)], problems


def loss_notes(method: Method, reading: Reading, losses: Losses) -> list[str]:
    """Returns the notes on who was dropped. A method on `Subjects` has those of its own models."""
    # Doses compare cases with controls, even in a cohort.
    sampling = CASE_CONTROL if method.accepts is Doses else reading.sampling
    losses = Losses() if method.accepts is Subjects else losses
    return losses.notes(sampling, keeps_one_group(method), reading.ungrouped)
