"""Running a method on a data frame that has one table per row."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, cast

import numpy as np

from casecontrol._core import exp
from casecontrol.data import Counts, Floats
from casecontrol.data.forking import require_polars
from casecontrol.data.names import find_column
from casecontrol.data.subjects.columns.column import read_numbers
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Numbers
from casecontrol.display.frames import to_frame
from casecontrol.engine import Alternative
from casecontrol.engine.adjustment import BY_P_VALUES
from casecontrol.engine.calls import Call, check_for_null_tables, on_counts
from casecontrol.engine.computed import Computed
from casecontrol.engine.discrete import adjusted_batch
from casecontrol.engine.rows import count_columns, result_name, studies_in_rows
from casecontrol.errors import InputError, listed

Frame = TypeVar("Frame")


@dataclass(frozen=True)
class _Job:
    call: Call
    kind: type[Counts]
    # The options as the user gave them.
    options: Mapping[str, Any]

    def results(self, counts: Mapping[str, Any], adjust: str | None = None) -> dict[str, Any]:
        studies = studies_in_rows(self.kind, counts)
        figures = on_counts(self.call, studies)
        computed = Computed(self.call.entry.source, self.call.settings, figures, True, self.options)
        columns = computed.columns()
        if adjust and not computed.has_test:
            raise InputError(f"adjust needs p-values, and {computed.source.method} gives none")
        if adjust:
            log_p = adjusted_batch(self.call, [studies], np.array(columns["log_p_value"]), adjust)
            columns |= {"p_adjusted": exp(log_p), "log_p_adjusted": log_p}
        return columns

    def sample(self, names: Sequence[str]) -> dict[str, Any]:
        """Returns the results of one table, for a library that needs their types in advance."""
        return self.results(dict.fromkeys(names, np.ones(1)))

    def of_part(self, part: Any, names: Sequence[str]) -> dict[str, Any]:
        """Returns the results of some rows of a lazy frame, in the sample's columns."""
        try:
            columns = self.results(_counts(Snapshot(part), names))
        except InputError as error:
            if error.row is None:
                raise
            raise InputError(f"{error}. Rows are counted within one part of the frame") from None
        return {name: columns.get(name, np.full(len(part), np.nan)) for name in self.sample(names)}

    def renamed(self, results: Mapping[str, Any], taken: Sequence[Any]) -> dict[str, Any]:
        return {result_name(self.call, name, taken): values for name, values in results.items()}


def _counts(snapshot: Snapshot, names: Sequence[str]) -> dict[str, Floats]:
    counts = {}
    for name in names:
        cells = snapshot.cells(name)
        if isinstance(cells, Numbers) and cells.present is None:
            counts[name] = cells.values
        else:
            counts[name] = read_numbers(name, cells)
    return counts


def _is_a(frame: object, module: str, *classes: str) -> bool:
    """Returns whether `frame` is of one of these classes, without importing their library."""
    library = sys.modules.get(module)
    return any(isinstance(frame, getattr(library, name, ())) for name in classes)


def _beside(frame: Any, results: Mapping[str, Any]) -> Any:
    if isinstance(frame, Mapping):
        return {**frame, **results}
    if _is_a(frame, "polars", "DataFrame"):
        return frame.hstack(to_frame(results, "polars"))
    if _is_a(frame, "pandas", "DataFrame"):
        joined = frame.copy(deep=False)
        for name, column in to_frame(results, "pandas").items():
            joined[name] = column.array
        return joined
    added = to_frame(results, "pyarrow")
    is_table = _is_a(frame, "pyarrow", "Table")
    for name, column in zip(added.column_names, added.columns, strict=True):
        frame = frame.append_column(name, column if is_table else column.combine_chunks())
    return frame


def _on_lazy_polars(job: _Job, frame: Any, names: Sequence[str]) -> Any:
    import polars as pl

    require_polars("A lazy frame")
    taken = frame.collect_schema().names()
    schema = to_frame(job.renamed(job.sample(names), taken), "polars").schema

    def of_part(counts: pl.Series) -> pl.Series:
        results = job.renamed(job.of_part(counts.struct.unnest(), names), taken)
        return to_frame(results, "polars").cast(schema).to_struct()  # type: ignore[no-any-return]

    counts = pl.struct(pl.nth([taken.index(name) for name in names]))
    results = counts.map_batches(of_part, pl.Struct(schema), is_elementwise=True)
    struct_name = result_name(job.call, "results", [*taken, *schema])
    return frame.with_columns(results.alias(struct_name)).unnest(struct_name)


def _on_dask(job: _Job, frame: Any, names: Sequence[str]) -> Any:
    # Dask's scheduler decides how the cores are used.
    job = _Job(job.call.for_executor(), job.kind, job.options)
    empty = frame._meta  # noqa: SLF001
    return frame.map_partitions(_on_partition, job, names, meta=_on_partition(empty, job, names))


def _on_partition(part: Any, job: _Job, names: Sequence[str]) -> Any:
    return _beside(part, job.renamed(job.of_part(part, names), [*part.columns]))


def batch(
    frame: Frame,
    method: str,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    *,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    adjust: Literal["bh", "by", "discrete_bh", "holm"] | None = None,
    threads: int | None = None,
    **options: Any,
) -> Frame:
    """Run a method on each row of a frame of counts, and return the frame with the results added.

    Args:
        frame: A pandas, polars, Arrow or Dask frame, or a dict of columns, with one table per row.
            It is not changed. A lazy frame stays lazy, and is computed one part at a time.
        method: A name from `available_methods()`.
        columns: The columns of the four counts, in the order that the data type takes them, or a
            mapping from the counts' names to columns. By default each column is named after its
            count, such as `exposed_cases`.
        confidence_level: As for `compute`.
        alternative: As for `compute`.
        adjust: `"bh"`, `"by"`, `"discrete_bh"` or `"holm"`, as for `screen`, to add adjusted
            p-values. Every row that has a p-value counts as a test. It needs all the rows at once,
            so a lazy frame is refused.
        threads: As for `compute`.
        **options: The method's own options.

    If the frame already has a column with a result's name, the new column gets the method's name as
    a prefix.

    >>> counts = {"a": [9], "b": [1], "c": [5], "d": [5]}
    >>> batch(counts, "or.woolf", ["a", "b", "c", "d"])["estimate"].round(6).tolist()
    [9.0]
    """
    if adjust not in (allowed := (*BY_P_VALUES, "discrete_bh", None)):
        advice = ". Shuffles need the people, so use screen" if str(adjust) == "permutation" else ""
        raise InputError(f"adjust must be one of {listed(allowed)}, not {adjust!r}{advice}")
    call = Call.checked(method, confidence_level, alternative, threads, options)
    if adjust == "discrete_bh":
        check_for_null_tables(call, adjust)
    kind, wanted = count_columns(call, {} if columns is None else columns, "columns")
    job = _Job(call, kind, options)
    is_dask = _is_a(frame, "dask.dataframe", "DataFrame")
    is_lazy = _is_a(frame, "polars", "LazyFrame")
    native: Any = frame
    if is_dask or is_lazy:
        if adjust:
            raise InputError("adjust needs every row at once: collect or compute the frame first")
        known = native.collect_schema().names() if is_lazy else [*map(str, native.columns)]
        names = _distinct([find_column(name, known, "columns") for name in wanted.values()])
        native = _on_lazy_polars(job, native, names) if is_lazy else _on_dask(job, native, names)
    elif isinstance(frame, Mapping) or any(
        _is_a(frame, module, "DataFrame", "Table", "RecordBatch")
        for module in ("pandas", "polars", "pyarrow")
    ):
        snapshot = Snapshot(frame)
        names = _distinct(snapshot.find_all([*wanted.values()], "columns"))
        results = job.results(_counts(snapshot, names), adjust)
        native = _beside(frame, job.renamed(results, [*snapshot.names]))
    else:
        raise InputError(
            "frame must be a pandas, polars, Arrow or Dask frame, or a dict of columns, not"
            f" {type(frame).__name__}. For a file, pass casecontrol.read(path)"
        )
    return cast(Frame, native)


def _distinct(names: list[str]) -> list[str]:
    if len({*names}) < len(names):
        raise InputError("columns: each count needs a column of its own")
    return names
