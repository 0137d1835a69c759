"""The one way to run a method."""

import dataclasses
import warnings
from collections.abc import Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casecontrol.data import Counts, Data, Subjects
from casecontrol.data.convert import convert, is_cohort, most_specific
from casecontrol.data.tally import Tally
from casecontrol.engine.blocks import Progress, in_order, reporting
from casecontrol.engine.figures import Assembly, Figures, evaluate
from casecontrol.engine.method import Method, checked_options
from casecontrol.engine.registry import REGISTRY, Entry
from casecontrol.engine.result import Result
from casecontrol.engine.settings import Alternative, Settings, checked_settings
from casecontrol.errors import InputError, listed

if TYPE_CHECKING:
    from concurrent.futures import Executor

# Tables in a block: the allocator reuses temporaries this small, and calls into Python stay few.
BLOCK_TABLES = 2**14


class Call(NamedTuple):
    """A method with its settings and options checked, for callers that run it many times."""

    entry: Entry
    settings: Settings
    options: Mapping[str, Any]

    @classmethod
    def checked(
        cls,
        method: str,
        level: float,
        alternative: Alternative,
        threads: int | None,
        options: Mapping[str, Any],
    ) -> "Call":
        entry = REGISTRY.find(method)
        if not entry.method.splittable:
            raise InputError(
                f"{method} takes its data whole, so it cannot run on a batch of studies"
            )
        settings = checked_settings(level, alternative, threads)
        return cls(entry, settings, checked_options(entry.method, options))

    def for_executor(self) -> "Call":
        """The executor owns the cores. Option checkers stay behind, since they need not pickle."""
        entry = Entry(dataclasses.replace(self.entry.method, options={}), self.entry.provider)
        return Call(entry, self.settings._replace(threads=self.settings.threads or 1), self.options)

    def on(self, block: Counts) -> Result:
        """For a batch of floats that is small enough to be one block."""
        figures = evaluate(
            self.entry, _prepared(self.entry.method, block), self.settings, self.options, 0
        )
        return Result(self.entry, self.settings, figures, True)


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
    entry = REGISTRY.entries.get(method) if type(method) is str else None
    if entry is None:
        entry = REGISTRY.find(method)
    settings = checked_settings(confidence_level, alternative, threads)
    record = entry.method
    if options:
        options = checked_options(record, options)
    if record.accepts is Subjects and isinstance(data, Subjects):
        figures = evaluate(entry, data, settings, options, None)
        return Result(entry, settings, figures, figures.labels is not None)

    tally = _tally_for(record, data) if type(data) is Subjects else None
    studies = _prepared(record, data if tally is None else tally.data)
    batch = studies._batch
    if not batch and executor is None and progress is None:
        # One study is floats already, so it needs no block cut from it.
        studies._batch = True
        figures = evaluate(entry, studies, settings, options, None)
    elif record.splittable:
        figures = _in_blocks(Call(entry, settings, options), studies, executor, progress)
    else:
        figures = evaluate(entry, studies._block(0, len(studies)), settings, options, None)
    if not record.splittable:
        batch = figures.labels is not None
    if tally is not None:
        figures = _with_tally(figures, tally, record.splittable)
    return Result(entry, settings, figures, batch)


def _tally_for(method: Method, data: Subjects) -> Tally:
    if data._covariates:
        raise InputError(
            f"{method.name} cannot adjust for covariates. Use or.conditional_logistic, "
            "make them strata, or leave them out"
        )
    return data._tally()


def _prepared(method: Method, data: Any) -> Counts:
    """A new object of the type that the method accepts."""
    if not isinstance(data, Counts):
        raise InputError(
            "data must be a Table, Strata, MatchedPairs, MatchedSets, CohortPairs, CohortStrata "
            f"or Subjects, not {type(data).__name__}. For [[a, b], [c, d]], use Table.from_array"
        )
    studies = convert(data, method.accepts, method.measure == "association")
    if studies is None:
        raise _misfit(method, data)
    if method.exact and studies._fractional:
        raise InputError(
            f"{method.name} needs whole counts. Round them, or use an approximate method"
        )
    return studies


def _misfit(method: Method, data: Counts) -> InputError:
    fitting = _fitting(data)
    alike = [name for name, other in fitting.items() if other.measure == method.measure]
    advice = f"Methods that fit it: {listed(alike or fitting, 20)}."
    if method.accepts.__name__ == "Table" and not is_cohort(data):
        advice += " Strata are never pooled silently; to pool them on purpose, use or.crude."
    elif method.accepts.__name__.startswith("Cohort") and not is_cohort(data):
        advice += ' For a follow-up study, use CohortPairs, CohortStrata or design="cohort".'
    kinds = f"{method.accepts.__name__} data, and this is {type(most_specific(data)).__name__}"
    return InputError(f"{method.name} takes {kinds}. {advice}")


def _in_blocks(
    call: Call, studies: Counts, executor: "Executor | None", progress: Progress
) -> Figures:
    rows = len(studies)
    step = max(16, BLOCK_TABLES // max(1, studies._counts[0][:1].size))
    if executor is not None:
        call, step = call.for_executor(), min(step, max(256, rows // 32))
    entry, settings, options = call
    starts = range(0, max(rows, 1), step)
    tasks = (
        (entry, studies._block(i, i + step), settings, options, i if studies._batch else None)
        for i in starts
    )
    assembly = Assembly(entry, rows)
    blocks: Any = in_order(evaluate, tasks, executor)
    with reporting(progress, rows, entry.method.name) as report, closing(blocks):
        for start, block in zip(starts, blocks, strict=True):
            assembly.add(start, block)
            report(start + block.rows)
    return assembly.figures


def _with_tally(figures: Figures, tally: Tally, by_study: bool) -> Figures:
    notes = {note: np.ones(figures.rows, bool) for note in tally.notes} | figures.notes
    if not by_study:
        return dataclasses.replace(figures, notes=notes)
    dropped = {"dropped_rows": tally.dropped_rows, "dropped_sets": tally.dropped_sets}
    return dataclasses.replace(
        figures, notes=notes, details=figures.details | dropped, labels=tally.labels
    )


def _fitting(data: Data) -> dict[str, Method]:
    def fits(method: Method) -> bool:
        if isinstance(data, Subjects):
            if method.accepts is Subjects:
                return True
            counts = None if data._tallied is None or data._covariates else data._tallied.data
        else:
            counts = data
        return (
            counts is not None
            and not (method.exact and counts._fractional)
            and (method.splittable or method.measure != "homogeneity" or len(counts) > 1)
            and convert(counts, method.accepts, method.measure == "association") is not None
        )

    REGISTRY.load_all()
    return {name: e.method for name, e in sorted(REGISTRY.entries.items()) if fits(e.method)}


def available_methods(data: Data | None = None) -> dict[str, Method]:
    """The methods by name: all of them, or those that fit `data`.

    A plugin that could not be loaded is reported in a warning.

    >>> available_methods()["or.exact"].measure
    'odds_ratio'
    """
    REGISTRY.load_all()
    for problem in REGISTRY.problems:
        warnings.warn(problem, RuntimeWarning, stacklevel=2)
    if data is None:
        return {name: entry.method for name, entry in sorted(REGISTRY.entries.items())}
    if not isinstance(data, Counts | Subjects):
        raise InputError(f"data must be one of casecontrol's data types, not {type(data).__name__}")
    return _fitting(data)
