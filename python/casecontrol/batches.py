"""Running a method on a data frame that has one table per row."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from casecontrol.data import Floats
from casecontrol.data.forking import require_polars
from casecontrol.data.names import find_column
from casecontrol.data.subjects.columns.meaning import read_numbers
from casecontrol.data.subjects.columns.snapshot import Snapshot, without_views
from casecontrol.data.subjects.columns.storage import Numbers
from casecontrol.display.frames import Backend, checked_flag, to_frame, with_nulls
from casecontrol.engine import Alternative
from casecontrol.engine.adjustment import BY_P_VALUES
from casecontrol.engine.calls import Call, check_for_null_tables
from casecontrol.engine.long_rows import Groups, Tables
from casecontrol.engine.rows import count_columns, result_name
from casecontrol.errors import InputError, listed, missing_extra


class _Job(NamedTuple):
    tables: Tables
    # The columns of the counts, and of the studies' keys.
    counts: Sequence[str]
    by: Sequence[str]
    nan_to_null: bool

    def among(self, columns: Sequence[str]) -> "_Job":
        """Returns the job with its columns spelt as the frame spells them."""
        counts = [find_column(name, columns, "columns") for name in self.counts]
        by = [find_column(name, columns, "by") for name in self.by]
        if len({*counts, *by}) < len(counts) + len(by):
            argument = "columns: each count" if len({*counts}) < len(counts) else "by: each key"
            raise InputError(f"{argument} needs a column of its own")
        return self._replace(counts=counts, by=by)

    @property
    def why_whole(self) -> str:
        """What needs every row at once, if anything does."""
        method = self.tables.call.entry.method.name if self.tables.needs_every_row else ""
        return "adjust" if self.tables.adjustment else "by" if self.by else method

    def on_frame(self, frame: Any) -> Any:
        snapshot = Snapshot(frame)
        tables, counts, by, _ = self.among([*snapshot.names])
        groups = Groups.of(snapshot, by) if by else None
        results = tables.columns(_counts(snapshot, counts), groups)
        if groups:
            frame = _keys(frame, [snapshot.names[name] for name in by], groups.firsts)
        return self.beside(frame, self.renamed(results, by or [*snapshot.names]))

    def sample(self) -> dict[str, Any]:
        """Returns the results of one table, for a library that needs their types in advance."""
        return self.tables.columns(dict.fromkeys(self.counts, np.ones(1)))

    def of_part(
        self, part: Any, taken: Sequence[Any], first_row: int | None = None
    ) -> dict[str, Any]:
        """Returns the results of some rows of a lazy frame, in the sample's columns."""
        try:
            columns = self.tables.columns(_counts(Snapshot(part), self.counts))
        except InputError as error:
            if error.row is None or first_row == 0:
                raise
            start = "" if first_row is None else f", which starts at row {first_row:,}"
            raise InputError(
                f"{error}. Rows are counted within one part of the frame{start}"
            ) from None
        lacking = np.full(len(part), np.nan)
        return self.renamed({name: columns.get(name, lacking) for name in self.sample()}, taken)

    def renamed(self, results: Mapping[str, Any], taken: Sequence[Any]) -> dict[str, Any]:
        return {result_name(self.tables.call, name, taken): x for name, x in results.items()}

    def as_frame(self, results: Mapping[str, Any], backend: Backend) -> Any:
        return to_frame(results, backend, self.nan_to_null)

    def beside(self, frame: Any, results: Mapping[str, Any]) -> Any:
        if isinstance(frame, Mapping):
            return {**frame, **(with_nulls(results) if self.nan_to_null else results)}
        if _is_a(frame, "polars", "DataFrame"):
            return frame.hstack(self.as_frame(results, "polars"))
        if _is_a(frame, "pandas", "DataFrame"):
            joined = frame.copy(deep=False)
            for name, column in self.as_frame(results, "pandas").items():
                joined[name] = column.array
            return joined
        added = self.as_frame(results, "pyarrow")
        is_table = _is_a(frame, "pyarrow", "Table")
        for name, column in zip(added.column_names, added.columns, strict=True):
            frame = frame.append_column(name, column if is_table else column.combine_chunks())
        return frame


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


def _keys(frame: Any, names: list[Any], rows: Any) -> Any:
    """Returns those columns and rows of the frame."""
    if isinstance(frame, Mapping):
        return {name: np.asarray(frame[name], object)[rows].tolist() for name in names}
    if _is_a(frame, "pandas", "DataFrame"):
        return frame[names].iloc[rows].reset_index(drop=True)
    if _is_a(frame, "polars", "DataFrame"):
        return type(frame)([frame.get_column(name).gather(rows) for name in names])
    return without_views(frame.select(names)).take(rows)


def _on_lazy_polars(job: _Job, frame: Any) -> Any:
    import polars as pl

    require_polars("A lazy frame")
    taken = frame.collect_schema().names()
    job = job.among(taken)
    schema = job.as_frame(job.renamed(job.sample(), taken), "polars").schema

    def of_part(counts: pl.Series) -> pl.Series:
        results = job.as_frame(job.of_part(counts.struct.unnest(), taken), "polars")
        return results.cast(schema).to_struct()  # type: ignore[no-any-return]

    counts = pl.struct(pl.nth([taken.index(name) for name in job.counts]))
    results = counts.map_batches(of_part, pl.Struct(schema), is_elementwise=True)
    struct_name = result_name(job.tables.call, "results", [*taken, *schema])
    return frame.with_columns(results.alias(struct_name)).unnest(struct_name)


def _on_dask(job: _Job, frame: Any) -> Any:
    # Dask's scheduler decides how the cores are used.
    tables = job.tables._replace(call=job.tables.call.for_executor())
    job, empty = job._replace(tables=tables).among([*map(str, frame.columns)]), frame._meta  # noqa: SLF001
    # Dask would take a tuple apart, so the job goes inside the function.
    on_partition = partial(_on_partition, job)
    return frame.map_partitions(on_partition, meta=on_partition(empty))


def _on_partition(job: _Job, part: Any) -> Any:
    return job.beside(part, job.of_part(part, [*part.columns]))


def _on_stream(job: _Job, stream: Any) -> Any:
    try:
        import pyarrow as pa
    except ImportError:
        raise missing_extra("An Arrow stream", "formats", "pyarrow") from None
    reader = pa.RecordBatchReader.from_stream(stream)
    job, taken = job.among(reader.schema.names), reader.schema.names
    if job.why_whole:
        return job.on_frame(reader.read_all()).to_reader()
    added = job.as_frame(job.renamed(job.sample(), taken), "pyarrow").schema
    schema = pa.schema([*reader.schema, *added], reader.schema.metadata)

    def parts() -> Iterator[Any]:
        first_row = 0
        for rows in filter(len, reader):
            table = pa.Table.from_batches([rows])
            yield from (
                job.beside(table, job.of_part(table, taken, first_row)).cast(schema).to_batches()
            )
            first_row += len(rows)

    return pa.RecordBatchReader.from_batches(schema, parts())


def batch(
    frame: Any,
    method: str,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    *,
    by: str | Sequence[str] | None = None,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    adjust: Literal["bh", "by", "discrete_bh", "holm"] | None = None,
    nan_to_null: bool = False,
    threads: int | None = None,
    **options: Any,
) -> Any:
    """Run a method on each row of a frame of counts, and return the frame with the results added.

    Args:
        frame: A pandas, polars, Arrow or Dask frame, or a dict of columns, with one table per row.
            It is not changed. A lazy frame stays lazy, and is computed one part at a time. Any
            other Arrow stream, such as a DuckDB relation, gives a `pyarrow.RecordBatchReader`.
        method: A name from `available_methods()`.
        columns: The columns of the four counts, in the order that the data type takes them, or a
            mapping from the counts' names to columns. By default each column is named after its
            count, such as `exposed_cases`.
        by: The rows that share these columns are the strata of one study. The result has these
            columns, and one row per study in order of first appearance.
        confidence_level: As for `compute`.
        alternative: As for `compute`.
        adjust: `"bh"`, `"by"`, `"discrete_bh"` or `"holm"`, as for `screen`, to add adjusted
            p-values. Every row that has a p-value counts as a test.
        nan_to_null: Whether a figure that is missing is null, and not NaN. A row with a null count
            then has null figures, and is not an error.
        threads: As for `compute`.
        **options: The method's own options.

    `by`, `adjust` and a method whose rows depend on each other need all the rows at once. A lazy
    frame is then refused, and a stream is read whole. If the frame already has a column with a
    result's name, the new column gets the method's name as a prefix.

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
    keys = [] if by is None else [*by] if isinstance(by, list | tuple) else [by]
    tables = Tables(call, kind, options, adjust, checked_flag("nan_to_null", nan_to_null))
    job = _Job(tables, [*wanted.values()], keys, nan_to_null)  # type: ignore[arg-type]
    is_lazy = _is_a(frame, "polars", "LazyFrame")
    if is_lazy or _is_a(frame, "dask.dataframe", "DataFrame"):
        if job.why_whole:
            raise InputError(
                f"{job.why_whole} needs every row at once: collect or compute the frame first"
            )
        return _on_lazy_polars(job, frame) if is_lazy else _on_dask(job, frame)
    if isinstance(frame, Mapping) or any(
        _is_a(frame, module, "DataFrame", "Table", "RecordBatch")
        for module in ("pandas", "polars", "pyarrow")
    ):
        return job.on_frame(frame)
    if hasattr(frame, "__arrow_c_stream__") and not hasattr(frame, "dtype"):
        return _on_stream(job, frame)
    raise InputError(
        "frame must be a pandas, polars, Arrow or Dask frame, an Arrow stream or a dict of columns,"
        f" not {type(frame).__name__}. For a file, pass casecontrol.read(path)"
    )
