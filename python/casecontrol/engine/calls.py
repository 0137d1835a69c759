"""Running a checked call on a batch, one block at a time."""

import dataclasses
from collections.abc import Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casecontrol.data import Counts, Doses, Subjects
from casecontrol.data.counts import block_of, held
from casecontrol.display.progress import Progress, reporting
from casecontrol.engine.blocks import in_order
from casecontrol.engine.computed import Computed
from casecontrol.engine.figures import Figures, absent, broken_contract, evaluate
from casecontrol.engine.fitting import prepared
from casecontrol.engine.method import (
    checked_options,
    description_of,
    may_give_each_study,
    measure_of,
)
from casecontrol.engine.registry import REGISTRY, Entry
from casecontrol.engine.settings import Alternative, Settings, checked_settings
from casecontrol.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor

# The number of tables in a block. The allocator reuses temporary arrays this small, and the calls
# into Python remain few.
BLOCK_TABLES = 2**14

# glibc keeps up to twice the largest allocation yet freed, and returns the rest to the system.
# Without this allocation, every block's temporaries are paged in again, which takes a fifth of a
# simulation's time.
np.empty(32 * BLOCK_TABLES)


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
        if entry.method.accepts is Subjects or not may_give_each_study(entry.method):
            raise InputError(
                f"{method} needs all its data at once, so it cannot run on a batch of studies"
            )
        settings = checked_settings(level, alternative, threads)
        arguments = ("confidence_level", "alternative", "threads")
        return cls(entry, settings, checked_options(entry.method, options, arguments))

    def call_for(self, reading: object) -> "Call":
        """Returns itself, since a method that was named serves for every outcome."""
        return self

    def for_executor(self) -> "Call":
        """Returns the call for an executor, which uses one thread unless told otherwise.

        Option checkers and report wording are left out, so they need not be picklable.
        """
        described = description_of(self.entry.method, self.options)
        method = dataclasses.replace(described, function=self.entry.method.function)
        entry = Entry(method, self.entry.provider)
        return Call(entry, self.settings._replace(threads=self.settings.threads or 1), self.options)

    def on(self, block: Counts) -> Computed:
        """Runs the method on a batch of floats that is small enough to be one block."""
        figures = evaluate(
            self.entry, prepared(self.entry.method, block), self.settings, self.options, 0
        )
        return Computed(self.entry.source, self.settings, figures, True, self.options)


def check_for_null_tables(call: Call, adjustment: str) -> None:
    """Refuses a call for an adjustment that needs its p-value for each table, under no effect."""
    method, measure = call.entry.method, measure_of(call.entry.method)
    if method.accepts in (Subjects, Doses) or not method.splittable:
        raise InputError(
            f"the adjustment {adjustment!r} needs a method that tests one 2×2 table or its strata,"
            " such as"
            f" or.exact, and not {method.name}. For doses or genotypes, make each exposure yes or"
            " no, as the dominant coding does. Or use the adjustment 'holm' or 'bh'"
        )
    if call.options.get("null", measure.null) != measure.null and "null" in call.options:
        raise InputError(f"the adjustment {adjustment!r} is for tests of no effect: leave out null")


def in_blocks(
    call: Call, studies: Counts, batch: bool, executor: "Executor | None", progress: Progress
) -> Figures:
    """Runs the method on the studies, one block at a time.

    `batch` says whether the user gave a batch, in which case an error names its row.
    """
    rows = len(studies)
    step = max(16, BLOCK_TABLES // max(1, held(studies).arrays[0][:1].size))
    if executor is not None:
        call, step = call.for_executor(), min(step, max(256, rows // 32))
    entry, settings, options = call
    starts = range(0, max(rows, 1), step)
    tasks = (
        (entry, block_of(studies, i, i + step), settings, options, i if batch else None)
        for i in starts
    )
    assembly = Assembly(entry, rows)
    blocks: Any = in_order(evaluate, tasks, executor)
    with reporting(progress, rows, entry.method.name) as report, closing(blocks):
        for start, block in zip(starts, blocks, strict=True):
            assembly.add(start, block)
            report(start + block.rows)
    return assembly.figures


class Assembly:
    """Gathers the figures of a batch from its blocks, which may come in any order."""

    def __init__(self, entry: Entry, rows: int) -> None:
        self._entry = entry
        self._started = False
        self.figures = Figures(rows, {}, {}, {}, {})

    def add(self, start: int, block: Figures) -> None:
        assembled = self.figures
        if self._started and block.fields.keys() != assembled.fields.keys():
            raise broken_contract(
                self._entry, "returned different figures for different blocks of a batch"
            )
        end = start + block.rows
        # A detail is NaN in the blocks that lack it.
        for name, values in block.details.items():
            if self._started and name not in assembled.details:
                assembled.details[name] = absent(values, assembled.rows)
        for name in assembled.details.keys() - block.details.keys():
            block.details[name] = absent(assembled.details[name], block.rows)
        self._started = True
        parts: list[tuple[dict[Any, Any], dict[Any, Any]]] = [
            (assembled.fields, block.fields),
            (assembled.details, block.details),
            (assembled.notes, block.notes),
            (assembled.status, block.status),
        ]
        for columns, block_columns in parts:
            for name, values in block_columns.items():
                if name not in columns:
                    columns[name] = np.zeros(assembled.rows, values.dtype)
                elif not np.can_cast(values.dtype, columns[name].dtype):
                    columns[name] = columns[name].astype(np.result_type(values, columns[name]))
                columns[name][start:end] = values


def on_counts(
    call: tuple[Entry, Settings, Mapping[str, Any]],
    data: Any,
    executor: "Executor | None" = None,
    progress: Progress = None,
) -> Figures:
    """Runs a method on counts. `call` may be a plain tuple, which is quicker to make."""
    entry, settings, options = call
    studies = prepared(entry.method, data)
    if not entry.method.splittable:
        return evaluate(entry, block_of(studies, 0, len(studies)), settings, options, None)
    if data.is_batch or executor is not None or progress is not None:
        return in_blocks(Call(*call), studies, data.is_batch, executor, progress)
    # A single study is already stored as floats, so it is passed as it is.
    return evaluate(entry, studies, settings, options, None)
