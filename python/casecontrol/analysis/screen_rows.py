"""Running a screen, for one outcome or for each of many."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casecontrol.analysis.screen_methods import Choice
from casecontrol.data import Doses, Mask, Subjects
from casecontrol.data.checks import Codes
from casecontrol.data.subjects.building import check_groups
from casecontrol.data.subjects.labels import DroppedNote
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.subjects import subjects_from
from casecontrol.display.numbers import counted
from casecontrol.engine.blocks import Progress, in_order, reporting
from casecontrol.engine.calls import Call
from casecontrol.engine.figures import Figures, blank, evaluate, joined, note_on_every_row, taken
from casecontrol.engine.fitting import refuse_unused_roles
from casecontrol.engine.subjects import UNUSABLE, exposures_per_block, on_subjects, studies_of
from casecontrol.engine.totals import (
    Totals,
    census_of_totals,
    rows_in_use,
    totals_of,
    totals_of_outcomes,
)
from casecontrol.errors import InputError, StudyError

if TYPE_CHECKING:
    from concurrent.futures import Executor

# This many outcomes share the cost of preparing the covariates, or of sending them to a worker.
_OUTCOMES_AT_ONCE = 100
_UNUSABLE = "The outcome could not be used, so it has no result."
_DROPPED = DroppedNote(
    "People with a missing value were dropped for that outcome and exposure only. The columns"
    " dropped_rows and dropped_sets count them."
)


class ScreenRows(NamedTuple):
    """The rows of a screen. Each array has one entry per row."""

    figures: Figures
    totals: Totals
    # The index of the row's exposure and subgroup within one outcome, and the index of its outcome.
    studies: Codes
    outcomes: Codes
    # The name of the row's method, or an empty string.
    methods: Any
    # The reason why an exposure or an outcome could not be used, by its name.
    problems: Mapping[str, str]
    outcome_problems: Mapping[str, str]


def of_one_outcome(
    call: Call, reading: Reading, executor: "Executor | None" = None, progress: Progress = None
) -> ScreenRows:
    figures, _, totals, problems = on_subjects(call, reading, executor, progress, with_totals=True)
    assert totals is not None
    methods = np.broadcast_to(np.array(call.entry.method.name, object), figures.rows)
    places = np.broadcast_to(np.int64(0), figures.rows)
    return ScreenRows(figures, totals, studies_of(figures), places, methods, problems, {})


class _Work(NamedTuple):
    """What is the same for every outcome."""

    choice: Choice
    reading: Reading

    @property
    def studies(self) -> int:
        return len(self.reading.exposures) * max(len(self.reading.subgroups), 1)

    def untested(self, study: Reading | None) -> ScreenRows:
        """Returns the rows of an outcome that has no result, with counts if `study` is given."""
        rows, threads = self.studies, self.choice.settings.threads
        totals = Totals(*np.full((len(Totals._fields), rows), np.nan))
        if study:
            census = census_of_totals(study, self.choice.options)
            step = exposures_per_block(self.choice.call_for(study).entry.method, study)
            parts = (
                study.exposures.part(at, at + step) for at in range(0, len(study.exposures), step)
            )
            readings = (study.with_exposures(part.with_bits(threads, True)) for part in parts)
            totals = Totals.joined([totals_of(census, reading, threads) for reading in readings])
        figures = Figures(rows, {}, {}, {}, {}, self.reading.labels)
        places, methods = np.zeros(rows, np.int64), np.full(rows, "", object)
        return ScreenRows(figures, totals, np.arange(rows), places, methods, {}, {})

    def each(
        self, outcomes: OutcomeSet, first: int, wanted: Mask, executor: "Executor | None" = None
    ) -> list[ScreenRows]:
        """Screens the outcomes one by one. An outcome that fails does not stop the others."""
        outcomes, parts = outcomes.with_bits(self.choice.settings.threads), []
        for place, name in enumerate(outcomes.held.names):
            study = None
            try:
                study = outcomes.study_of(place, self.reading)
                if wanted[place]:
                    check_groups(study)
                    rows = of_one_outcome(self.choice.call_for(study), study, executor)
                else:
                    rows = self.untested(study)
            except InputError as error:
                rows = self.untested(study)._replace(outcome_problems={name: str(error)})
            parts.append(rows._replace(outcomes=rows.outcomes + first + place))
        return parts

    def together(self, outcomes: OutcomeSet, first: int, wanted: Mask) -> list[ScreenRows]:
        """Screens the outcomes in one call, for a method that takes many outcomes at once."""
        call, reading = self.choice.call_for(self.reading), self.reading
        outcomes = outcomes.with_bits(call.settings.threads)
        subjects = subjects_from(reading, outcomes.without(np.flatnonzero(~wanted).tolist()))
        try:
            figures = evaluate(call.entry, subjects, call.settings, call.options, None)
        except InputError:
            return self.each(outcomes, first, wanted)
        places, studies = np.divmod(studies_of(figures), self.studies)
        totals = totals_of_outcomes(reading, outcomes, call.settings.threads)
        totals = totals.take(studies_of(figures))
        totals = totals.without((outcomes.held.bits(1).first_invalid >= 0)[places])
        if np.any(figures.details.get("dropped_rows", 0)):
            note_on_every_row(figures, [_DROPPED])
        methods = np.full(figures.rows, call.entry.method.name, object)
        return [ScreenRows(figures, totals, studies, places + first, methods, {}, {})]

    def _can_be_together(self, outcomes: OutcomeSet) -> bool:
        reading, options = self.reading, self.choice.options
        is_plain = not (reading.strata or reading.by or options.get("formula"))
        return (
            self.choice.call_for(reading).entry.method.by_outcome
            and is_plain
            and reading.scores is None
            and len(outcomes) > len(reading.exposures)
            and not any(reading.exposures.unfittable(reading.exposures.bits(1)))
        )

    def by_outcome(
        self, outcomes: OutcomeSet, wanted: Mask, executor: "Executor | None"
    ) -> Iterator[list[ScreenRows]]:
        """Yields the rows by outcome.

        Each worker takes whole outcomes, unless each outcome has several blocks of exposures to
        share.
        """
        reading, method = self.reading, self.choice.call_for(self.reading).entry.method
        has_blocks = exposures_per_block(method, reading) < len(reading.exposures)
        together = not has_blocks and self._can_be_together(outcomes)
        if has_blocks or (executor is None and not together):
            for at in range(len(outcomes)):
                yield self.each(outcomes.part(at, at + 1), at, wanted[at : at + 1], executor)
            return
        exposures = reading.exposures.with_bits(1, doses=True) if together else reading.exposures
        snapshot = reading.snapshot
        light = snapshot if self.choice.options.get("formula") else snapshot.without_values()
        choice = self.choice if executor is None else self.choice.for_executor()
        work = _Work(choice, reading.with_exposures(exposures, snapshot=light))
        step = min(_OUTCOMES_AT_ONCE, len(outcomes) if executor is None else -(-len(outcomes) // 8))
        tasks = (
            (outcomes.part(at, at + step), at, wanted[at : at + step])
            for at in range(0, len(outcomes), step)
        )
        yield from in_order(work.together if together else work.each, tasks, executor)

    def is_quicker_by_exposure(self, outcomes: OutcomeSet) -> bool:
        exposures, method = self.reading.exposures, self.choice.call_for(self.reading).entry.method
        counts = method.accepts not in (Subjects, Doses)
        return (
            counts
            and len(outcomes) > len(exposures)
            and (exposures.bits(1).first_invalid < 0).all().item()
        )

    def by_exposure(
        self, outcomes: OutcomeSet, executor: "Executor | None"
    ) -> Iterator[list[ScreenRows]]:
        """Yields the rows by exposure, for a method on counts that is the same for all outcomes."""
        reading, groups = self.reading, max(len(self.reading.subgroups), 1)
        call, labels = self.choice.call_for(reading), reading.labels or ()
        for place in range(len(reading.exposures)):
            rows = of_one_outcome(call, outcomes.by_exposure(place, reading), executor)
            studies = place * groups + rows.studies % groups
            rows.figures.labels = tuple(labels[study] for study in studies.tolist())
            rows.figures.notes.pop(UNUSABLE, None)
            yield [rows._replace(studies=studies, outcomes=rows.studies // groups, problems={})]


def of_each_outcome(
    choice: Choice,
    reading: Reading,
    outcomes: OutcomeSet,
    min_cases: int,
    executor: "Executor | None",
    progress: Progress,
) -> ScreenRows:
    """Returns the rows of all outcomes, in the order of the outcomes."""
    work, threads = _Work(choice, reading), choice.settings.threads
    refuse_unused_roles(choice.call_for(reading).entry.method, reading)
    in_use = rows_in_use(reading, choice.options)
    cases, people = outcomes.sizes(reading, in_use, threads)
    wanted = cases >= min_cases
    with reporting(progress, len(outcomes) * work.studies, "outcomes") as report:

        def gathered(pieces: Any) -> list[ScreenRows]:
            gathered_rows, done = [], 0
            with closing(pieces):
                for some in pieces:
                    gathered_rows += some
                    done += sum(len(np.unique(x.outcomes * work.studies + x.studies)) for x in some)
                    report(done)
            return gathered_rows

        parts = None
        if work.is_quicker_by_exposure(outcomes):
            # If a study is too large for the method, only the slow way finds its outcome.
            with suppress(StudyError):
                parts = gathered(work.by_exposure(outcomes, executor))
        rows = _joined(parts or gathered(work.by_outcome(outcomes, wanted, executor)), reading)

    names = outcomes.held.names
    one_group = ((cases == 0) | (cases == people)) & (not reading.sampling.follows_up)
    problems = {
        names[place]: f"outcome {names[place]!r} has no {'controls' if cases[place] else 'cases'}"
        for place in np.flatnonzero(one_group & wanted).tolist()
    }
    problems |= {names[at]: outcomes.problem(at) for at in np.flatnonzero(np.isnan(cases)).tolist()}
    problems = {**rows.outcome_problems, **problems}
    unusable = np.array([name in problems for name in names])
    few = f"The outcome has fewer than {counted(min_cases, 'case')}, so it was not tested."
    for left_out, why in ((~wanted & ~unusable, few), (unusable, _UNUSABLE)):
        if left_out.any():
            blank(rows.figures, left_out[rows.outcomes], why)
            rows.methods[left_out[rows.outcomes]] = ""
    return rows._replace(outcome_problems={x: problems[x] for x in names if x in problems})


def _joined(parts: Sequence[ScreenRows], reading: Reading) -> ScreenRows:
    """Joins the parts, with one general note on dropped people instead of one per outcome."""
    notes = [*reading.notes]
    for part in parts:
        part_notes = part.figures.notes
        notes += [_DROPPED for note in part_notes if isinstance(note, DroppedNote)][:1]
        part.figures.notes = {
            note: rows
            for note, rows in part_notes.items()
            if not (isinstance(note, DroppedNote) or note in reading.notes)
        }
    figures = joined([part.figures for part in parts])
    studies, outcomes, methods = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("studies", "outcomes", "methods")
    )
    order = np.argsort(outcomes, kind="stable")
    figures = taken(figures, order)
    note_on_every_row(figures, notes)
    return ScreenRows(
        figures,
        Totals.joined([part.totals for part in parts]).take(order),
        studies[order],
        outcomes[order],
        methods[order],
        {name: why for part in parts for name, why in part.problems.items()},
        {name: why for part in parts for name, why in part.outcome_problems.items()},
    )
