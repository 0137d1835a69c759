"""The one loop over the outcomes, exposures and subgroups of `Subjects`.

A single study is treated as a screen of one exposure.
"""

from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casecontrol.data import Floats, Subjects
from casecontrol.data.subjects.formulas.parsing import parse_formula
from casecontrol.data.subjects.labels import DroppedNote
from casecontrol.data.subjects.losses import Losses
from casecontrol.data.subjects.outcome_rows import AnyOutcomes
from casecontrol.data.subjects.overdispersion import overdispersion_notes
from casecontrol.data.subjects.reading import Reading, notes_on
from casecontrol.display.numbers import counted
from casecontrol.display.progress import Progress, reporting
from casecontrol.engine.calls import Assembly
from casecontrol.engine.counting import loss_notes, with_genotypes_as_doses
from casecontrol.engine.figures import Figures, blank, joined, note_on_every_row, taken
from casecontrol.engine.fitting import refuse_unused_roles
from casecontrol.engine.jobs import Choice, Job, jobs_of
from casecontrol.engine.keys import RowKeys, Shape
from casecontrol.engine.parts import Part, parts_from
from casecontrol.engine.sharing import on_executor
from casecontrol.engine.totals import NO_TOTALS, Totals, rows_in_use
from casecontrol.errors import StudyError, listed, warn

if TYPE_CHECKING:
    from concurrent.futures import Executor

_UNUSABLE = "The outcome could not be used, so it has no result."
_MISSING = DroppedNote(
    "People with a missing value were dropped for that outcome and exposure only. The columns"
    " dropped_rows and dropped_sets count them."
)


class Screening(NamedTuple):
    """Asks for a screen, which has totals, and goes on past what it cannot use."""

    outcomes: AnyOutcomes | None = None
    min_cases: int = 0

    def job(self, choice: Choice, reading: Reading) -> Job:
        """Returns the whole screen, with every outcome wanted."""
        count = len(self.outcomes) if self.outcomes else 1
        wanted = np.ones(count, bool)
        return Job(choice, reading, Shape.of(reading, count), True, 0, 0, self.outcomes, wanted)


class Rows(NamedTuple):
    """The rows of a result. Only a screen has the fields after the first."""

    figures: Figures
    totals: Totals
    # The name of each row's method, or an empty string.
    methods: Any
    # The reason why an exposure or an outcome could not be used, by its name.
    problems: Mapping[str, str]
    outcome_problems: Mapping[str, str]


def on_subjects(
    choice: Choice,
    reading: Reading,
    screening: Screening | None,
    executor: "Executor | None" = None,
    progress: Progress = None,
) -> Rows:
    """Runs a method on each outcome, exposure and subgroup."""
    call, (outcomes, min_cases) = choice.call_for(reading), screening or Screening()
    method = call.entry.method
    refuse_unused_roles(method, reading)
    reading = with_genotypes_as_doses(method, reading, call.options)
    if outcomes is None:
        job = Job(call, reading, Shape.of(reading), screening is not None)
        rows = _rows_of(job, executor, progress)
        notes = [] if method.accepts is Subjects else overdispersion_notes(reading)
        notes += loss_notes(method, reading, rows.figures.losses or Losses())
    else:
        sizes = outcomes.sizes(reading, rows_in_use(reading, call.options), call.settings.threads)
        job = Screening(outcomes).job(choice, reading)._replace(wanted=sizes[0] >= min_cases)
        rows = _rows_of(job, executor, progress)
        rows = _without_unusable_outcomes(rows, job, sizes, min_cases)
        notes = _general_notes_on_losses(rows.figures, reading)

    figures = rows.figures
    if reading.by and (figures.row_keys.subgroup >= 0).all():
        figures.subgroup_keys = reading.subgroup_keys(figures.row_keys.subgroup)
    # A note about how an exposure was fitted does not apply if it could not be used.
    columns = reading.exposures.read.values()
    of_unused = {*notes_on(x for x in columns if x.name in rows.problems)}
    if of_unused:
        of_unused -= {*notes_on(x for x in columns if x.name not in rows.problems)}
    notes += _of_exposures_in_the_formula(reading, call.options.get("formula"))
    note_on_every_row(figures, [x for x in reading.notes if x not in of_unused] + notes)
    return rows


def _of_exposures_in_the_formula(reading: Reading, formula: object) -> list[str]:
    """Issues and returns a warning if the formula names one of several exposures."""
    if not (isinstance(formula, str) and formula and len(reading.exposures) > 1):
        return []
    columns = parse_formula(formula, reading.snapshot).columns
    if not (named := [name for name in columns if name in reading.exposures.names]):
        return []
    doubt = (
        "The formula applies to every exposure's model, so the other exposures are adjusted for"
        f" {listed(named)}. To transform one exposure only, analyse it alone."
    )
    warn(doubt)
    return [doubt]


def _rows_of(whole: Job, executor: "Executor | None", progress: Progress) -> Rows:
    title = "outcomes" if whole.outcomes else whole.method.name
    with reporting(progress, whole.whole.studies, title) as report:

        def parts(transposed: bool) -> Iterator[Part]:
            jobs, done = jobs_of(whole, executor is not None, transposed), 0
            results = (
                (parts_from(x) for x in jobs) if executor is None else on_executor(jobs, executor)
            )
            with closing(results):
                for part in (part for of_job in results for part in of_job):
                    done += part.figures.row_keys.studies_covered if progress else 0
                    yield part
                    report(done)

        if whole.outcomes and whole.can_be_transposed():
            # If a study is too large for the method, only the slow way finds its outcome.
            with suppress(StudyError):
                return _gathered(parts(transposed=True), whole)
        return _gathered(parts(transposed=False), whole)


def _gathered(results: Iterator[Part], whole: Job) -> Rows:
    """Joins the parts, in the order of the outcomes."""
    call, parts, losses = whole.choice.call_for(whole.reading), [], []
    has_a_row_each = call.entry.method.splittable and not whole.outcomes
    # With one row per study, results are written straight into the output, and never held twice.
    assembly = Assembly(call.entry, whole.whole.studies) if has_a_row_each else None
    for part in results:
        losses.append(part.figures.losses or Losses())
        if assembly and part.figures.rows < whole.whole.studies:
            assembly.add(int(part.figures.row_keys.study[0]), part.figures)
            part = part._replace(figures=assembly.figures)
        parts.append(part)

    if has_a_row_each:
        figures = parts[0].figures
        figures.labels, figures.keys = whole.reading.labels, RowKeys(whole.whole)
    else:
        figures = joined([part.figures for part in parts])
    figures.losses = reduce(Losses.plus, losses)
    if not whole.is_screen:
        return Rows(figures, NO_TOTALS, None, {}, {})
    names = np.array([part.method for part in parts], object)
    totals = Totals.joined([part.totals for part in parts if part.totals])
    problems = {name: why for part in parts for name, why in part.problems.items()}
    if whole.outcomes is None:
        return Rows(figures, totals, np.broadcast_to(names[:1], figures.rows), problems, {})

    if call.entry.method.accepts is not Subjects:
        labels = whole.reading.labels or ()
        figures.labels = tuple(labels[study] for study in figures.row_keys.label.tolist())
    order = np.argsort(figures.row_keys.outcome, kind="stable")
    methods, outcomes = (
        np.repeat(names, [part.figures.rows for part in parts]),
        whole.outcomes.names,
    )
    failed = {outcomes[at]: why for part in parts for at, why in part.outcome_problems.items()}
    return Rows(taken(figures, order), totals.take(order), methods[order], problems, failed)


def _without_unusable_outcomes(rows: Rows, whole: Job, sizes: Floats, min_cases: int) -> Rows:
    """Blanks the rows of outcomes that cannot be used, or that have too few cases."""
    assert whole.outcomes is not None
    (cases, people), names = sizes, whole.outcomes.names
    problems = dict(rows.outcome_problems)
    if not whole.reading.sampling.follows_up:
        for place in np.flatnonzero(((cases == 0) | (cases == people)) & whole.wanted).tolist():
            lacking = "controls" if cases[place] else "cases"
            problems[names[place]] = f"outcome {names[place]!r} has no {lacking}"
    for place in np.flatnonzero(np.isnan(cases)).tolist():
        problems[names[place]] = whole.outcomes.problem(place)
    unusable, outcome = np.array([x in problems for x in names]), rows.figures.row_keys.outcome
    few = f"The outcome has fewer than {counted(min_cases, 'case')}, so it was not tested."
    for left_out, why in ((~whole.wanted & ~unusable, few), (unusable, _UNUSABLE)):
        if left_out.any():
            blank(rows.figures, left_out[outcome], why)
            rows.methods[left_out[outcome]] = ""
    return rows._replace(outcome_problems={x: problems[x] for x in names if x in problems})


def _general_notes_on_losses(figures: Figures, reading: Reading) -> list[str]:
    """Removes each outcome's notes on who was dropped, and returns one for each reason."""
    figures.notes = {
        note: rows
        for note, rows in figures.notes.items()
        if not (isinstance(note, DroppedNote) or note in reading.notes)
    }
    notes: list[str] = [_MISSING] if (figures.losses or Losses()).missing_rows else []
    if np.any(np.asarray(figures.details.get("dropped_sets", 0)) > 0):
        sets = (
            "Sets that lack one of the two groups were dropped for that outcome and exposure only"
        )
        notes.append(DroppedNote(f"{sets}. The column dropped_sets counts them."))
    return notes + Losses().notes(ungrouped=reading.ungrouped)
