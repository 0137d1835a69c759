"""Running one job, which gives a part of the result."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from casecontrol.data import Doses, Subjects
from casecontrol.data.subjects.building import check_groups
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.losses import Losses
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.data.subjects.reading import Reading, notes_on
from casecontrol.data.subjects.subjects import subjects_from
from casecontrol.data.subjects.tally import Tally
from casecontrol.engine.calls import Call, on_counts
from casecontrol.engine.counting import as_scores, tallies_for
from casecontrol.engine.figures import Figures, blank, by_study, evaluate, joined, note_on_every_row
from casecontrol.engine.fitting import keeps_one_group
from casecontrol.engine.jobs import Job
from casecontrol.engine.keys import RowKeys, Shape
from casecontrol.engine.totals import Totals, totals_of, totals_of_outcomes, with_dosages
from casecontrol.errors import InputError, StudyError

_UNUSABLE = "The exposure cannot be used as it is, so it has no result."


class Part(NamedTuple):
    figures: Figures
    # None unless it is part of a screen.
    totals: Totals | None
    # The method's name, or an empty string if none was run.
    method: str
    # Why each exposure could not be used, by its name; and each outcome, by its index.
    problems: Mapping[str, str] = {}
    outcome_problems: Mapping[int, str] = {}


def parts_from(job: Job) -> list[Part]:
    """Returns a job's results, with their keys in the whole batch."""
    if job.outcomes is None:
        part = _of_one_of_many(job) if job.may_fail else _of_one_outcome(job)
    elif (at_once := _of_outcomes_at_once(job)) is None:
        return [part for single in job.of_each_outcome() for part in parts_from(single)]
    else:
        part = at_once
    figures, transposed = part.figures, job.reading.transposed
    figures.keys = figures.row_keys.within(job.whole, job.outcome, job.exposure, transposed)
    return [part]


def _of_one_of_many(job: Job) -> Part:
    """Returns an outcome's results. If it has none, its rows have only their totals."""
    reading, problems = job.reading, {}
    if job.wanted.all():
        try:
            check_groups(reading)
            return _of_one_outcome(job)
        except InputError as error:
            problems = {job.outcome: str(error)}
    shape, threads = Shape.of(reading), job.choice.settings.threads
    totals = Totals.unknown(shape.studies)
    if job.census:
        exposures = reading.exposures.with_bits(threads, doses=True)
        totals = totals_of(job.census, reading.with_exposures(exposures), threads)
    figures = Figures(shape.studies, {}, {}, {}, {}, reading.labels, keys=RowKeys(shape))
    return Part(figures, totals, "", {}, problems)


def _of_outcomes_at_once(job: Job) -> Part | None:
    """Returns the results of one call for all the job's outcomes, if its method can give them."""
    if not isinstance(job.outcomes, OutcomeSet) or not job.can_be_fitted_at_once():
        return None
    call = job.choice.call_for(job.reading)
    threads = call.settings.threads
    reading = job.reading.with_exposures(job.reading.exposures.with_bits(threads, doses=True))
    outcomes = job.outcomes.with_bits(threads)
    subjects = subjects_from(reading, outcomes.without(np.flatnonzero(~job.wanted).tolist()))
    try:
        figures = evaluate(call.entry, subjects, call.settings, call.options, None)
    except InputError:
        return None
    keys = figures.row_keys
    figures.losses = _losses_of_models(figures, reading)
    totals = totals_of_outcomes(reading, outcomes, threads).take(keys.study)
    not_binary = outcomes.held.bits(1).first_invalid >= 0
    return Part(figures, totals.without(not_binary[keys.outcome]), call.entry.method.name)


def _of_one_outcome(job: Job) -> Part:
    reading, call = job.reading, job.choice.call_for(job.reading)
    method, threads, counted = call.entry.method, call.settings.threads, None
    if method.accepts is Subjects:
        if reading.screen:
            reading = reading.with_exposures(reading.exposures.with_bits(threads, doses=True))
        figures, problems = _fitted(call, reading, job.is_screen)
        figures.losses = _losses_of_models(figures, reading)
    else:
        doses = method.accepts is Doses
        if reading.screen or doses:
            reading = reading.with_exposures(reading.exposures.for_counting(threads, doses))
        tallies, problems = tallies_for(method, reading, call.options, threads, job.is_screen)
        figures, counted = _counted(call, reading, tallies, job.is_screen), tallies[0].counted
    if "dropped_rows" in figures.details:
        # A method counts the rows that it received, and the user wants those of the frame.
        dropped = figures.details["dropped_rows"]
        figures.details["dropped_rows"] = reading.snapshot.frame_rows(dropped)
    if job.census is None:
        return Part(figures, None, method.name)

    keys, totals = figures.row_keys, totals_of(job.census, reading, threads, counted)
    totals = with_dosages(totals, reading, call.options)
    if keys.numbered is None and not problems:
        return Part(figures, totals, method.name)
    if (keys.study < 0).any():
        raise InputError(
            "a screen needs a method that gives one row per exposure: use compute instead"
        )
    unusable = np.isin(keys.exposure, list(problems))
    # The totals do not apply to an exposure's further rows, such as an interaction's.
    is_further_row = np.append(False, np.diff(keys.study) == 0)
    totals = totals.take(keys.study).without(unusable | is_further_row)
    if not problems or reading.transposed:
        return Part(figures, totals, method.name)
    blank(figures, unusable, _UNUSABLE)
    names = reading.exposures.names
    return Part(figures, totals, method.name, {names[at]: why for at, why in problems.items()})


def _losses_of_models(figures: Figures, reading: Reading) -> Losses:
    """Returns what a method on `Subjects` says that it dropped, summed over its studies."""
    study = figures.row_keys.study
    first_rows = np.append(True, study[1:] != study[:-1])

    def total(name: str) -> int:
        counts = figures.details.get(name, 0)
        return int(np.nansum(counts[first_rows]) if isinstance(counts, np.ndarray) else counts)

    rows = reading.snapshot.frame_rows(total("dropped_rows"))
    return Losses(int(first_rows.sum()), rows, total("dropped_sets"), np.nan)


def _fitted(call: Call, reading: Reading, lenient: bool) -> tuple[Figures, dict[int, str]]:
    """Returns the results of a method on `Subjects`, and why each unusable exposure fails.

    Unless `lenient`, an unusable exposure raises its error.
    """
    problems, score_notes = dict[int, str](), list[str]()
    if reading.screen and reading.scores is not None:
        reading, problems = as_scores(reading, lenient)
        score_notes = notes_on(reading.exposures.read.values())
    elif lenient:
        exposures = reading.exposures
        bits = exposures.bits(call.settings.threads)
        problems = {index: str(error) for index, error in exposures.unfittable(bits)}
        reading = reading.with_exposures(exposures.with_nobody_exposed(list(problems), bits))
    try:
        figures = _evaluated(call, reading, reading.exposures)
    except InputError:
        if not lenient or len(reading.exposures) == 1:
            raise
        failures, exposures = _failures(call, reading), reading.exposures
        cleared = exposures.with_nobody_exposed([*failures], exposures.bits(1))
        figures, problems = _evaluated(call, reading, cleared), problems | failures
    note_on_every_row(figures, score_notes)
    return figures, problems


def _evaluated(call: Call, reading: Reading, exposures: ExposureSet) -> Figures:
    if exposures is not reading.exposures:
        reading = reading.with_exposures(exposures)
    return evaluate(call.entry, subjects_from(reading), call.settings, call.options, None)


def _failures(call: Call, reading: Reading) -> dict[int, str]:
    """Returns why each failing exposure's model fails, by the exposure's index.

    An error that would occur with any exposure is raised instead.
    """
    exposures, reasons = reading.exposures, {}
    first = exposures.part(0, 1)
    _evaluated(call, reading, first.with_nobody_exposed([0], first.bits(1)))
    for index, name in enumerate(exposures.names):
        try:
            _evaluated(call, reading, exposures.part(index, index + 1))
        except InputError as error:
            reasons[index] = f"among the people with a value for {name!r}, {error}"
    return reasons


def _counted(call: Call, reading: Reading, tallies: list[Tally], is_screen: bool) -> Figures:
    figures, shape = joined([_of_tally(call, x, is_screen) for x in tallies]), Shape.of(reading)
    is_by_study = call.entry.method.splittable or (
        figures.rows == shape.studies and figures.labels == reading.labels and reading.is_batch
    )
    figures.keys = RowKeys(shape, None if is_by_study else np.full(figures.rows, -1))
    losses = (tally.losses.total(reading.snapshot) for tally in tallies)
    figures.losses = reduce(Losses.plus, losses)
    return figures


def _of_tally(call: Call, tally: Tally, is_screen: bool) -> Figures:
    try:
        figures = on_counts(call, tally.data)
    except StudyError as error:
        if not tally.labels:
            raise
        raise StudyError(f"{tally.labels[error.row or 0]!r}: {error.reason}") from None
    method, studies = call.entry.method, len(tally.labels or [""])
    is_unnamed = figures.labels is None and figures.rows == studies > 1
    figures = by_study(call.entry, figures, studies) if is_screen else figures
    if method.splittable or is_screen or is_unnamed:
        missing, one_group, _ = tally.losses
        sets = 0 * missing if keeps_one_group(method) else one_group.sum(axis=1)
        figures.details.setdefault("dropped_rows", missing)
        figures.details.setdefault("dropped_sets", sets.astype(np.int64))
        figures.labels = tally.labels
    note_on_every_row(figures, tally.notes)
    return figures
