"""Fetching many of a frame's columns at once.

Fetching them one by one would take longer than packing them into bits.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from casecontrol.data.checks import Array
from casecontrol.data.forking import polars_would_hang


class ColumnArrays(NamedTuple):
    # Each column as an array with NaN for missing values, or None if that would be slow.
    arrays: list[Array | None]
    # The indices of the boolean columns.
    booleans: Sequence[int] = ()
    # By column index, which rows are missing, if the array itself does not show it.
    gaps: Mapping[int, Array] = {}


# Some columns' indices among those wanted, an Arrow stream, and their indices in the stream.
Stream: TypeAlias = tuple[Sequence[int], object, list[int]]

MANY_COLUMNS = 64
# A frame in several chunks must be copied into one. This many columns are copied at once.
_COPIED_AT_ONCE = 256


def _stored(frame: Any, names: list[Any]) -> list[Any]:
    """Returns each column's array. The public pandas API takes ten times as long as packing."""
    public = lambda place: frame.iloc[:, place].values  # noqa: E731
    column = getattr(frame, "_get_column_array", public)
    return [*map(column, frame.columns.get_indexer(names).tolist())]


def _boolean_indices(arrays: Sequence[Array | None]) -> list[int]:
    return [at for at, array in enumerate(arrays) if array is not None and array.dtype == bool]


def _pandas_arrays(frame: Any, names: list[Any]) -> ColumnArrays:
    stored, gaps = _stored(frame, names), {}
    arrays: list[Array | None] = [None] * len(names)
    for place, values in enumerate(stored):
        if hasattr(values, "sp_values"):
            arrays[place] = _dense(values)
        elif values.dtype.kind not in "biuf":
            continue
        elif isinstance(values, np.ndarray):
            arrays[place] = values
        elif hasattr(values, "_mask") and hasattr(values, "_data"):
            arrays[place], gaps[place] = values._data, values._mask  # noqa: SLF001
    return ColumnArrays(arrays, _boolean_indices(arrays), gaps)


def _dense(sparse: Any) -> Array | None:
    known, fill = sparse.sp_values, sparse.fill_value
    is_zero = isinstance(fill, int | float | np.number | np.bool_) and fill == 0
    fill_fits = is_zero or (known.dtype.kind == "f" and isinstance(fill, float))
    if known.dtype.kind not in "biuf" or not fill_fits:
        return None
    dense = np.full(len(sparse), fill, known.dtype)
    dense[sparse.sp_index.indices] = known
    return dense


def _polars_arrays(frame: Any, names: list[Any]) -> ColumnArrays:
    import polars as pl

    columns = [*map(frame.get_column, names)]
    integers = {pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64}
    numeric = integers | {pl.Float32, pl.Float64}
    kinds = [type(series.dtype) for series in columns]
    arrays = [
        series.to_numpy()
        if kind in numeric or (kind is pl.Boolean and not series.null_count())
        else None
        for series, kind in zip(columns, kinds, strict=True)
    ]
    return ColumnArrays(arrays, [place for place, kind in enumerate(kinds) if kind is pl.Boolean])


def _arrow_arrays(table: Any, names: list[Any]) -> ColumnArrays:
    from pyarrow import types

    arrays = [
        column.to_numpy()
        if types.is_integer(column.type)
        or column.type in ("float", "double")
        or (types.is_boolean(column.type) and not column.null_count)
        else None
        for column in map(table.column, names)
    ]
    return ColumnArrays(arrays, _boolean_indices(arrays))


def _in_parts(count: int) -> Iterator[range]:
    return (range(at, min(at + _COPIED_AT_ONCE, count)) for at in range(0, count, _COPIED_AT_ONCE))


def _polars_streams(frame: Any, names: list[Any], columns: list[Any]) -> Iterator[Stream]:
    import polars as pl

    places = [*map(dict(zip(columns, range(len(columns)), strict=True)).__getitem__, names)]
    if pl.Object in {*map(type, frame.dtypes)} or polars_would_hang():
        return
    # A stream ends each column's name with a NUL, so no name may hold one.
    if 4 * len(names) > len(columns) and frame.n_chunks() == 1 and "\0" not in "".join(columns):
        yield range(len(names)), frame.__arrow_c_stream__(), places
        return
    series = frame.get_columns()
    for part in _in_parts(len(names)):
        chunk = pl.DataFrame([series[places[at]].alias(str(at)) for at in part]).rechunk()
        yield part, chunk.__arrow_c_stream__(), [*range(len(part))]


def _arrow_streams(table: Any, names: list[Any], columns: list[Any]) -> Iterator[Stream]:
    for part in _in_parts(len(names)):
        chunk = table.select(names[part.start : part.stop]).combine_chunks()
        chunk = chunk.rename_columns([*map(str, part)])
        yield part, chunk.__arrow_c_stream__(), [*range(len(part))]


def _pandas_streams(frame: Any, names: list[Any], columns: list[Any]) -> Iterator[Stream]:
    """Yields streams of the pandas columns that are stored in Arrow, such as text columns."""
    dtypes = dict(zip(columns, frame.dtypes.tolist(), strict=True))
    in_arrow = [getattr(dtypes[name], "storage", "") == "pyarrow" for name in names]
    if places := np.flatnonzero(in_arrow).tolist():
        import pyarrow as pa

        keys, stored = [*map(str, places)], _stored(frame, [names[at] for at in places])
        table = pa.table([values.__arrow_array__() for values in stored], keys)
        for part, stream, within in _arrow_streams(table, keys, keys):
            yield [places[at] for at in part], stream, within


def _no_arrays(columns: Any, names: list[Any]) -> ColumnArrays:
    return ColumnArrays([None] * len(names))


ARRAYS = {
    "dict": _no_arrays,
    "pandas": _pandas_arrays,
    "polars": _polars_arrays,
    "arrow": _arrow_arrays,
}
STREAMS = {"pandas": _pandas_streams, "polars": _polars_streams, "arrow": _arrow_streams}
