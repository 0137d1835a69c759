"""Running a method on `Subjects`. A single study is treated as a screen of one exposure."""

from collections.abc import Iterable
from contextlib import closing
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casecontrol.data import Doses, Subjects
from casecontrol.data.checks import Codes
from casecontrol.data.subjects.census import AnyCensus
from casecontrol.data.subjects.dose_counts import DoseCounter
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.exposures.plink import Bed
from casecontrol.data.subjects.overdispersion import overdispersion_notes
from casecontrol.data.subjects.reading import Reading, notes_on
from casecontrol.data.subjects.subjects import subjects_from
from casecontrol.data.subjects.tally import Losses, Tally
from casecontrol.engine.blocks import Progress, in_order, reporting
from casecontrol.engine.calls import Assembly, Call, on_counts
from casecontrol.engine.counting import as_scores, loss_notes, tallies_for, with_genotypes_as_doses
from casecontrol.engine.figures import (
    Figures,
    blank,
    broken_contract,
    evaluate,
    joined,
    note_on_every_row,
)
from casecontrol.engine.fitting import refuse_unused_roles
from casecontrol.engine.method import Method
from casecontrol.engine.totals import Totals, census_of_totals, totals_of
from casecontrol.errors import InputError, StudyError

if TYPE_CHECKING:
    from concurrent.futures import Executor

# These sizes keep a block's bits and tables in the CPU cache. Blocks are the same with or without
# an executor.
_BLOCK_BITS, _BLOCK_TABLES = 2**24, 2**16
# A block of models must be large enough to justify the fit that they share, and small enough to
# leave work for several workers.
_FEWEST_MODELS, _MOST_MODELS, _MODEL_BITS = 256, 2048, 2**26

UNUSABLE = "The exposure cannot be used as it is, so it has no result."


class Screened(NamedTuple):
    figures: Figures
    losses: Losses
    # None unless the totals were asked for.
    totals: Totals | None
    # For each exposure that could not be used, by name, the reason.
    problems: dict[str, str]


def can_screen(method: Method) -> bool:
    return method.splittable or method.by_exposure


def studies_of(figures: Figures) -> Codes:
    """Returns the index of each row's study in the batch."""
    return np.arange(figures.rows) if figures.studies is None else figures.studies


def on_subjects(
    call: Call,
    reading: Reading,
    executor: "Executor | None",
    progress: Progress,
    with_totals: bool = False,
) -> Screened:
    """Runs a method on `Subjects`, one block of exposures at a time.

    With `with_totals`, it also returns the totals, and continues past an unusable exposure.
    """
    method = call.entry.method
    refuse_unused_roles(method, reading)
    reading = with_genotypes_as_doses(method, reading, call.options)
    exposures, step = reading.exposures, exposures_per_block(method, reading)
    census = census_of_totals(reading, call.options) if with_totals else None
    starts, snapshot = range(0, len(exposures), step), reading.snapshot
    if executor is not None:
        call = call.for_executor()
        if can_screen(method) and not call.options.get("formula"):
            snapshot = snapshot.without_values()
    parts: Iterable[Reading] = [reading]
    if len(starts) > 1 or executor is not None:
        # These are computed here, so that the blocks share them.
        _ = reading.subgroups, reading.stratum_names
        parts = (
            reading.with_exposures(exposures.part(start, start + step), snapshot=snapshot)
            for start in starts
        )
    blocks: Any = in_order(_block, ((call, part, census) for part in parts), executor)
    results: list[Screened] = []
    groups = max(len(reading.subgroups), 1)
    # With one row per study, results are written straight into the output, and never held twice.
    assembly = None
    if method.splittable and len(starts) > 1:
        assembly = Assembly(call.entry, len(exposures) * groups)
    with reporting(progress, len(exposures) * groups, method.name) as report, closing(blocks):
        for start, block in zip(starts, blocks, strict=True):
            if assembly:
                assembly.add(start * groups, block.figures)
                block = block._replace(figures=assembly.figures)
            results.append(block)
            report(min(start + step, len(exposures)) * groups)

    if assembly:
        figures = assembly.figures
        figures.labels = reading.labels
    else:
        figures = joined([block.figures for block in results])
    if any(block.figures.studies is not None for block in results):
        studies = zip(starts, (studies_of(block.figures) for block in results), strict=True)
        figures.studies = np.concatenate([start * groups + in_block for start, in_block in studies])
    if reading.by and (method.splittable or figures.studies is not None):
        figures.subgroup_keys = reading.subgroup_keys(studies_of(figures))
    losses = reduce(Losses.plus, (block.losses for block in results))
    problems = {name: reason for block in results for name, reason in block.problems.items()}
    # A warning about how an exposure was fitted does not apply if it could not be used.
    unused_doubts = {
        doubt
        for column in exposures.read.values()
        if column.name in problems
        for doubt in column.doubts
    }
    notes = [note for note in reading.notes if note not in unused_doubts]
    if method.accepts is not Subjects:
        notes += overdispersion_notes(reading)
    note_on_every_row(figures, notes + loss_notes(method, reading, losses))
    totals = Totals.joined([block.totals for block in results if block.totals]) if census else None
    return Screened(figures, losses, totals, problems)


def exposures_per_block(method: Method, reading: Reading) -> int:
    exposures = reading.exposures
    if len(exposures) == 1 or not can_screen(method):
        return len(exposures)
    subjects = max(len(reading.people.case), exposures.matrix.subjects if exposures.matrix else 0)
    if method.accepts is Subjects:
        third = -(-len(exposures) // 3)
        bits, most_exposures = _MODEL_BITS, min(max(third, _FEWEST_MODELS), _MOST_MODELS)
    elif method.accepts is Doses and exposures.genotypes.all():
        bits, most_exposures = _BLOCK_BITS, _BLOCK_TABLES // DoseCounter(reading).tables
    elif method.accepts is Doses:
        # Each exposure takes one byte per subject, and identical sets are not merged.
        bits, most_exposures = _BLOCK_BITS // 8, _BLOCK_TABLES // DoseCounter(reading).tables
    else:
        bits, most_exposures = _BLOCK_BITS, _BLOCK_TABLES // reading.census.most_tables
    if isinstance(exposures.source, Bed) and method.accepts is not Subjects:
        # Genotypes are counted from the file, one variant at a time.
        bits *= 8
    return max(1, min(max(bits // subjects, 8), most_exposures))


def _block(call: Call, reading: Reading, census: AnyCensus | None) -> Screened:
    """Runs the method on one block. A `census` is given if a table needs the totals."""
    method, threads, losses = call.entry.method, call.settings.threads, Losses()
    with_totals, counted = census is not None, None
    if method.accepts is Subjects and reading.screen:
        reading = reading.with_exposures(reading.exposures.with_bits(threads, doses=True))
    elif reading.screen or method.accepts is Doses:
        doses = method.accepts is Doses
        reading = reading.with_exposures(reading.exposures.for_counting(threads, doses))
    if method.accepts is Subjects:
        figures, problems = _fitted(call, reading, with_totals)
    else:
        tallies, problems = tallies_for(method, reading, call.options, threads, with_totals)
        figures = joined([_counted(call, tally) for tally in tallies])
        losses = reduce(Losses.plus, (tally.losses for tally in tallies))
        counted = tallies[0].counted
    if census is None:
        return Screened(figures, losses, None, {})
    if figures.studies is None and figures.rows != len(reading.labels or ()):
        raise InputError(
            "a screen needs a method that gives one row per exposure: use compute instead"
        )
    exposures, studies = reading.exposures, studies_of(figures)
    exposure_indices = studies // max(len(reading.subgroups), 1)
    unusable = np.isin(exposure_indices, list(problems))
    # The totals do not apply to an exposure's further rows, such as an interaction's.
    is_further_row = np.append(False, studies[1:] == studies[:-1])
    totals = totals_of(census, reading, threads, counted)
    if problems or figures.studies is not None:
        totals = totals.take(studies).without(unusable | is_further_row)
    if problems:
        blank(figures, unusable, UNUSABLE)
    problems_by_name = {exposures.names[index]: reason for index, reason in problems.items()}
    return Screened(figures, losses, totals, problems_by_name)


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
    if reading.snapshot.copies_per_row > 1 and "dropped_rows" in figures.details:
        # The method counted the rows that it received, and the user wants those of the frame.
        dropped = figures.details["dropped_rows"]
        figures.details["dropped_rows"] = dropped // reading.snapshot.copies_per_row
    if figures.studies is not None:
        _name_rows(call, reading, figures)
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


def _name_rows(call: Call, reading: Reading, figures: Figures) -> None:
    """Adds the subgroups to the row labels.

    A row for a whole exposure gets its study's label. Any other row gets its subgroup as a prefix.
    """
    studies, groups = studies_of(figures), [*reading.subgroups]
    names, labels = reading.exposures.names, reading.labels or ()
    if not ((studies >= 0) & (studies < max(len(labels), 1))).all():
        raise broken_contract(
            call.entry, "returned a value in studies that is not the index of a study in the batch"
        )
    if groups and figures.labels:
        figures.labels = tuple(
            labels[study]
            if term == names[study // len(groups)]
            else f"{groups[study % len(groups)]}: {term}"
            for study, term in zip(studies.tolist(), figures.labels, strict=True)
        )


def _counted(call: Call, tally: Tally) -> Figures:
    try:
        figures = on_counts(call, tally.data)
    except StudyError as error:
        if not tally.labels:
            raise
        raise StudyError(f"{tally.labels[error.row or 0]!r}: {error.reason}") from None
    if call.entry.method.splittable:
        figures.details.setdefault("dropped_rows", tally.dropped_rows)
        figures.details.setdefault("dropped_sets", tally.dropped_sets)
        figures.labels = tally.labels
    note_on_every_row(figures, tally.notes)
    return figures
