"""Running a method on many exposures, a block of them at a time."""

from contextlib import closing
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casecontrol.data import Doses, Floats, Subjects
from casecontrol.data.dosing import DoseCounter
from casecontrol.data.reading import Reading
from casecontrol.data.subjects import subjects_from
from casecontrol.data.tally import Losses, Tally
from casecontrol.engine.blocks import Progress, in_order, reporting
from casecontrol.engine.calls import Call, in_blocks
from casecontrol.engine.dosed import dose_tallies, ladders_for
from casecontrol.engine.estimates import Status
from casecontrol.engine.figures import Figures, evaluate, joined, note_on_every_row
from casecontrol.engine.fitting import keeps_lopsided, prepared, refuse_covariates
from casecontrol.engine.method import Method
from casecontrol.errors import InputError, StudyError

if TYPE_CHECKING:
    from concurrent.futures import Executor

# A block's bits and its tables stay in the cache. Blocks are the same with or without an executor.
_BLOCK_BITS, _BLOCK_TABLES = 2**24, 2**16
# A block of models must repay the fit that they share, and still leave work for several workers.
_BLOCK_MODELS, _MODEL_BITS = range(256, 2049), 2**26

UNUSABLE = "The exposure cannot be used as it is, and has no result."


class Screened(NamedTuple):
    figures: Figures
    losses: Losses
    # If asked for: each row's exposed cases, cases, exposed controls and controls, and each row's
    # exposure's place; and by its name, why an exposure could not be used.
    totals: Floats | None
    places: Any
    problems: dict[str, str]


def can_screen(method: Method) -> bool:
    return method.splittable or method.by_exposure


def screened(
    call: Call,
    reading: Reading,
    executor: "Executor | None",
    progress: Progress,
    for_a_table: bool = False,
) -> Screened:
    """`for_a_table` asks for the totals, and goes on past an exposure that cannot be used."""
    method, exposures = call.entry.method, reading.exposures
    subjects = max(len(reading.people.case), exposures.matrix.subjects if exposures.matrix else 0)
    if method.accepts is Subjects:
        bits, most = (
            _MODEL_BITS,
            min(max(-(-len(exposures) // 3), _BLOCK_MODELS[0]), _BLOCK_MODELS[-1]),
        )
    else:
        refuse_covariates(method, reading)
        bits, most = _BLOCK_BITS, _BLOCK_TABLES // reading.census.most_tables
        if method.accepts is Doses:
            # Each exposure takes a byte a subject, and its equal sets are not counted together.
            bits, most = _BLOCK_BITS // 8, _BLOCK_TABLES // DoseCounter(reading).tables
    step = max(1, min(max(bits // subjects, 8), most))
    # Worked out here, so that the blocks share them.
    _ = reading.subgroups, reading.stratum_names, for_a_table and reading.census_of_totals
    snapshot = reading.snapshot
    if executor is not None:
        call = call.for_executor()
        snapshot = snapshot if call.options.get("formula") else snapshot.without_values()

    starts = range(0, len(exposures), step)
    parts = (
        reading.with_exposures(exposures.part(start, start + step), snapshot=snapshot)
        for start in starts
    )
    blocks: Any = in_order(_block, ((call, part, for_a_table) for part in parts), executor)
    found, losses, problems = [], Losses(), dict[str, str]()
    with reporting(progress, len(exposures), method.name) as report, closing(blocks):
        for start, block in zip(starts, blocks, strict=True):
            found.append(block._replace(places=block.places + start))
            losses = losses.plus(block.losses)
            problems.update(block.problems)
            report(min(start + step, len(exposures)))

    # What a doubt says was fitted, was not if its exposure could not be used.
    unused = {
        doubt for one in exposures.read.values() if one.name in problems for doubt in one.doubts
    }
    figures = joined([block.figures for block in found])
    notes = [note for note in reading.notes if note not in unused]
    if method.accepts is not Subjects:
        notes += losses.notes(
            reading.cohort and method.accepts is not Doses,
            keeps_lopsided(method),
            reading.ungrouped,
        )
    note_on_every_row(figures, notes)
    if not for_a_table:
        return Screened(figures, losses, None, None, problems)
    totals = np.concatenate([block.totals for block in found], axis=1)
    return Screened(
        figures, losses, totals, np.concatenate([block.places for block in found]), problems
    )


def _block(call: Call, reading: Reading, for_a_table: bool) -> Screened:
    method, exposures, threads = call.entry.method, reading.exposures, call.settings.threads
    bits, problems = exposures.bits(threads), {}
    if for_a_table and method.accepts is not Doses:
        faults = exposures.unfittable if method.accepts is Subjects else exposures.uncountable
        problems = {place: str(error) for place, error in faults(bits)}
    reading = reading.with_exposures(exposures.with_nobody_exposed(list(problems), bits))
    if method.accepts is Subjects:
        figures = evaluate(call.entry, subjects_from(reading), call.settings, call.options, None)
        losses = Losses()
    else:
        if method.accepts is Doses:
            ladders, problems = ladders_for(method, reading, call.options, for_a_table)
            tallies = dose_tallies(method, reading, ladders)
        else:
            tallies = [(reading.tally(keeps_lopsided(method), threads), [])]
        figures = joined([_counted(call, *one) for one in tallies])
        losses = reduce(Losses.plus, (tally.losses for tally, _ in tallies))
    if not for_a_table:
        figures.details.pop("study", None)
        return Screened(figures, losses, None, 0, {})

    studies = _studies_of_rows(figures, reading)
    places = studies // max(len(reading.subgroups), 1)
    a, b, c, d, _ = reading.census_of_totals.count(reading.exposures, threads)[0][..., 0]
    totals = np.array([a, a + b, c, c + d])[:, studies]
    unusable = np.isin(places, list(problems))
    # An exposure's further rows, as for an interaction, are not what was counted.
    further = np.append(False, studies[1:] == studies[:-1])
    totals[:, unusable | further | (bits.strays >= 0)[places]] = np.nan
    if problems:
        _blank(figures, unusable)
    return Screened(
        figures,
        losses,
        totals,
        places,
        {exposures.names[place]: why for place, why in problems.items()},
    )


def _counted(call: Call, tally: Tally, notes: list[str]) -> Figures:
    method = call.entry.method
    try:
        figures = in_blocks(call, prepared(method, tally.data), True, None, None)
    except StudyError as error:
        label = (tally.labels or ())[error.row or 0]
        raise InputError(f"exposure {label!r}: {error.reason}") from None
    figures.details |= {"dropped_rows": tally.dropped_rows, "dropped_sets": tally.dropped_sets}
    figures.labels = tally.labels
    note_on_every_row(figures, notes)
    return figures


def _studies_of_rows(figures: Figures, reading: Reading) -> Any:
    """An exposure of categories has several rows, and its method says whose each is."""
    studies = figures.details.pop("study", None)
    if studies is None and figures.rows != len(reading.labels or ()):
        raise InputError("a screen needs a method with a row an exposure: use compute instead")
    return np.arange(figures.rows) if studies is None else studies


def _blank(figures: Figures, rows: Any) -> None:
    figures.fields = {
        name: np.where(rows, np.nan, values) for name, values in figures.fields.items()
    }
    figures.notes = {
        note: where if where.all() else where & ~rows for note, where in figures.notes.items()
    }
    figures.status = {status: where & ~rows for status, where in figures.status.items()}
    figures.notes[UNUSABLE] = rows
    figures.status[Status.NOT_ESTIMABLE] = figures.status.get(Status.NOT_ESTIMABLE, rows) | rows
