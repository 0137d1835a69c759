"""The one way to run a method."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from casecontrol.data import Data, Doses, Subjects
from casecontrol.data.counts import block_of
from casecontrol.data.subjects import reading_of
from casecontrol.engine.blocks import Progress
from casecontrol.engine.calls import Call, in_blocks
from casecontrol.engine.dosed import dose_tallies, ladders_for
from casecontrol.engine.figures import Figures, evaluate, note_on_every_row
from casecontrol.engine.fitting import keeps_lopsided, prepared, refuse_covariates
from casecontrol.engine.method import checked_options
from casecontrol.engine.outcome import Outcome
from casecontrol.engine.registry import REGISTRY, Entry
from casecontrol.engine.result import Result
from casecontrol.engine.screens import can_screen, screened
from casecontrol.engine.settings import Alternative, Settings, checked_settings
from casecontrol.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor


def compute(
    method: str,
    data: Data,
    *,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    threads: int | None = None,
    executor: "Executor | None" = None,
    progress: Progress = None,
    **options: Any,
) -> Result:
    """Run a method on one study or a batch.

    Args:
        method: A name from `available_methods()`.
        data: It is converted to the type that the method accepts, if nothing is lost.
        confidence_level: Between 0 and 1.
        alternative: `"greater"` gives that one-sided p-value, and the interval from `low` to the
            measure's upper end; `"less"` the reverse.
        threads: The most threads to use. The default is one a core, or one a block on an executor.
        executor: A `concurrent.futures.Executor` to run the blocks of a batch.
        progress: True for a bar, or a function called with the studies done and their total.
        **options: The method's own.

    Neither `threads` nor `executor` changes a bit of the result.

    >>> from casecontrol import MatchedPairs
    >>> compute("or.exact", MatchedPairs(27, 29, 3, 4))
    or.exact, 95% two-sided
      estimate    low   high       p
         9.667  2.996  49.59  2.6e-6
    """
    entry = REGISTRY.find(method)
    settings = checked_settings(confidence_level, alternative, threads)
    checked = checked_options(entry.method, options) if options else options
    if isinstance(data, Subjects):
        figures, batch = _on_subjects(entry, data, settings, checked, executor, progress)
    else:
        figures, batch = _on_counts(entry, data, settings, checked, executor, progress)
    return Result(Outcome(entry.source, settings, figures, batch, options))


def _on_counts(
    entry: Entry,
    data: Any,
    settings: Settings,
    options: Mapping[str, Any],
    executor: "Executor | None",
    progress: Progress,
) -> tuple[Figures, bool]:
    """The figures, and whether they are a batch."""
    studies = prepared(entry.method, data)
    if not entry.method.splittable:
        figures = evaluate(entry, block_of(studies, 0, len(studies)), settings, options, None)
        return figures, figures.labels is not None
    batch = data.is_batch
    if batch or executor is not None or progress is not None:
        return in_blocks(Call(entry, settings, options), studies, batch, executor, progress), batch
    # One study is floats already, so it needs no block cut from it.
    return evaluate(entry, studies, settings, options, None), False


def _on_subjects(
    entry: Entry,
    data: Any,
    settings: Settings,
    options: Mapping[str, Any],
    executor: "Executor | None",
    progress: Progress,
) -> tuple[Figures, bool]:
    reading = reading_of(data)
    method = entry.method
    if reading.screen and reading.scores is not None and method.accepts is not Doses:
        raise InputError(
            f"{method.name} takes no scores for a list of exposures: recode them, or use a trend"
        )
    if reading.screen and can_screen(method):
        return screened(Call(entry, settings, options), reading, executor, progress).figures, True
    if method.accepts is Subjects:
        figures = evaluate(entry, data, settings, options, None)
        if method.by_exposure:
            figures.details.pop("study", None)
        note_on_every_row(figures, reading.notes)
        return figures, figures.labels is not None

    refuse_covariates(method, reading)
    if method.accepts is Doses:
        ladders, _ = ladders_for(method, reading, options, lenient=False)
        (tally, scoring), *others = dose_tallies(method, reading, ladders)
        if others:
            raise InputError(
                f"{method.name} takes its data whole, so its exposures must have the same levels"
            )
    else:
        tally, scoring = reading.tally(keeps_lopsided(method)), []
    figures, batch = _on_counts(entry, tally.data, settings, options, executor, progress)
    losses = tally.losses.notes(
        reading.cohort and method.accepts is not Doses, keeps_lopsided(method), reading.ungrouped
    )
    note_on_every_row(figures, [*reading.notes, *scoring, *losses])
    if method.splittable:
        figures.details |= {"dropped_rows": tally.dropped_rows, "dropped_sets": tally.dropped_sets}
        figures.labels = tally.labels
    return figures, batch
