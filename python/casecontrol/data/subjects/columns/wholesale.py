"""Many of a frame's columns at once. Taking them one by one would cost more than packing them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from casecontrol.data.checks import Array
from casecontrol.data.forking import polars_would_hang


class Plain(NamedTuple):
    # Each column that is quick to have as an array, with NaN for what is missing.
    arrays: list[Array | None]
    # The indices of the boolean columns.
    truths: Sequence[int] = ()
    # By column index, which rows are missing, if the array itself does not show it.
    gaps: Mapping[int, Array] = {}


# Some columns' indices among those wanted, an Arrow stream, and their indices in the stream.
Stream: TypeAlias = tuple[Sequence[int], object, list[int]]

MANY_COLUMNS = 64
# A frame in several chunks must be copied into one. This many columns are copied at once.
_COPIED_AT_ONCE = 256


def _stored(frame: Any, names: list[Any]) -> list[Any]:
    """Returns each column's array. The public pandas way takes ten times as long as packing."""
    public = lambda place: frame.iloc[:, place].values  # noqa: E731
    column = getattr(frame, "_get_column_array", public)
    return [*map(column, frame.columns.get_indexer(names).tolist())]


def _pandas_arrays(frame: Any, names: list[Any]) -> Plain:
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
    return Plain(
        arrays, [at for at, x in enumerate(arrays) if x is not None and x.dtype == bool], gaps
    )


def _dense(sparse: Any) -> Array | None:
    known, fill = sparse.sp_values, sparse.fill_value
    is_zero = isinstance(fill, int | float | np.number | np.bool_) and fill == 0
    if known.dtype.kind not in "biuf" or not (
        is_zero or (known.dtype.kind == "f" and isinstance(fill, float))
    ):
        return None
    dense = np.full(len(sparse), fill, known.dtype)
    dense[sparse.sp_index.indices] = known
    return dense


def _polars_arrays(frame: Any, names: list[Any]) -> Plain:
    import polars as pl

    columns = [*map(frame.get_column, names)]
    whole = {pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64}
    quick, kinds = whole | {pl.Float32, pl.Float64}, [type(series.dtype) for series in columns]
    arrays = [
        series.to_numpy()
        if kind in quick or (kind is pl.Boolean and not series.null_count())
        else None
        for series, kind in zip(columns, kinds, strict=True)
    ]
    return Plain(arrays, [place for place, kind in enumerate(kinds) if kind is pl.Boolean])


def _arrow_arrays(table: Any, names: list[Any]) -> Plain:
    from pyarrow import types

    arrays = [
        column.to_numpy()
        if types.is_integer(column.type)
        or column.type in ("float", "double")
        or (types.is_boolean(column.type) and not column.null_count)
        else None
        for column in map(table.column, names)
    ]
    return Plain(arrays, [at for at, x in enumerate(arrays) if x is not None and x.dtype == bool])


def _in_parts(count: int) -> Iterator[range]:
    return (range(at, min(at + _COPIED_AT_ONCE, count)) for at in range(0, count, _COPIED_AT_ONCE))


def _polars_streams(frame: Any, names: list[Any], columns: list[Any]) -> Iterator[Stream]:
    import polars as pl

    places = [*map(dict(zip(columns, range(len(columns)), strict=True)).__getitem__, names)]
    if pl.Object in {*map(type, frame.dtypes)} or polars_would_hang():
        return
    # A stream ends each column's name with a NUL, so no name may hold one.
    if 2 * len(names) > len(columns) and frame.n_chunks() == 1 and "\0" not in "".join(columns):
        yield range(len(names)), frame.__arrow_c_stream__(), places
        return
    series = frame.get_columns()
    for part in _in_parts(len(names)):
        some = pl.DataFrame([series[places[at]].alias(str(at)) for at in part]).rechunk()
        yield part, some.__arrow_c_stream__(), [*range(len(part))]


def _arrow_streams(table: Any, names: list[Any], columns: list[Any]) -> Iterator[Stream]:
    for part in _in_parts(len(names)):
        some = table.select(names[part.start : part.stop]).combine_chunks()
        some = some.rename_columns([*map(str, part)])
        yield part, some.__arrow_c_stream__(), [*range(len(part))]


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


def _no_arrays(columns: Any, names: list[Any]) -> Plain:
    return Plain([None] * len(names))


ARRAYS = {
    "dict": _no_arrays,
    "pandas": _pandas_arrays,
    "polars": _polars_arrays,
    "arrow": _arrow_arrays,
}
STREAMS = {"pandas": _pandas_streams, "polars": _polars_streams, "arrow": _arrow_streams}
