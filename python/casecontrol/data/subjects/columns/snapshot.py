"""A frame as it stood when `Subjects` was built from it."""

import copy
import sys
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from casecontrol.data.checks import Array
from casecontrol.data.names import find_column
from casecontrol.data.subjects.columns.origin import origin_of
from casecontrol.data.subjects.columns.storage import (
    Cells,
    Texts,
    from_arrow,
    from_pandas,
    from_polars,
)
from casecontrol.errors import InputError

_MANY_COLUMNS = 64


def _collected(native: Any) -> Any:
    import narwhals.stable.v2 as nw

    try:
        frame = nw.from_native(native)
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"the frame has duplicate column names: rename them. {error}") from None
    except TypeError:
        frame = None
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise InputError(
            f"frame must be a pandas, polars or Arrow data frame, not {type(native).__name__}. "
            "For a file, pass casecontrol.read(path)"
        )
    return frame


def _copies_on_write() -> bool:
    import pandas as pd

    return int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True


def _from_pandas_at_once(frame: Any, names: list[Any]) -> list[Array | None]:
    """Taking a column at a time would cost more than packing it."""
    columns = frame.iloc[:, frame.columns.get_indexer(names)]
    dtypes, arrays = columns.dtypes.tolist(), list[Array | None]([None] * len(names))
    for dtype in {
        dtype for dtype in dtypes if isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    }:
        places = [place for place, other in enumerate(dtypes) if other == dtype]
        alike = columns if len(places) == len(names) else columns.iloc[:, places]
        for place, array in zip(places, np.ascontiguousarray(alike.to_numpy().T), strict=True):
            arrays[place] = array
    return arrays


def _from_polars_at_once(columns: list[Any]) -> list[Array | None]:
    import polars as pl

    whole = {pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64}
    quick = whole | {pl.Float32, pl.Float64}
    return [
        series.to_numpy()
        if (kind := type(series.dtype)) in quick or (kind is pl.Boolean and not series.null_count())
        else None
        for series in columns
    ]


def _from_plain_arrow(column: Any) -> Any:
    """As a polars series, which is empty and of no type unless the column holds numbers."""
    import polars as pl
    import pyarrow as pa

    types = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
    return pl.Series(column) if any(holds(column.type) for holds in types) else pl.Series([])


class Snapshot:
    """Polars and Arrow never change a column in place, and pandas 3 copies it first.

    So only an older pandas frame has its values copied.
    """

    def __init__(self, native: Any) -> None:
        # Importing narwhals takes longer than a small study does.
        is_polars = type(native) is getattr(sys.modules.get("polars"), "DataFrame", None)
        frame = native if is_polars else _collected(native)
        self.rows = self.rows_given = len(frame)
        self.origin = origin_of(native)
        self.names = {str(name): name for name in frame.columns}
        if is_polars:
            self._library, self._frame = "polars", frame.clone()
        elif frame.implementation.is_pandas():
            self._library = "pandas"
            self._frame = frame.to_native().copy(deep=not _copies_on_write())
        elif frame.implementation.is_pyarrow():
            self._library, self._frame = "arrow", frame.to_native()
        else:
            self._library, self._frame = "polars", frame.to_polars().clone()

    def is_as_read(self) -> bool:
        """Whether it holds just what `read` gave."""
        return self.origin.as_read is not None and bool(self._frame.equals(self.origin.as_read))

    @property
    def index(self) -> Any:
        """That of a pandas frame, or None."""
        return self._frame.index if self._library == "pandas" else None

    def find(self, name: str, argument: str) -> str:
        return (
            name
            if type(name) is str and name in self.names
            else find_column(name, self.names, argument)
        )

    def cells(self, found: str) -> Cells:
        name = self.names[found]
        try:
            if self._library == "pandas":
                return from_pandas(self._frame[name])
            if self._library == "arrow":
                return from_arrow(self._frame[name], self._was_categorical(name))
            cells = from_polars(self._frame.get_column(name))
        except TypeError:
            raise InputError(f"column {found!r} must hold numbers or text") from None
        if isinstance(cells, Texts) and cells.categorical:
            ordered = cells.ordered and found not in self.origin.unordered
            return cells._replace(label_codes=self.origin.codes.get(found), ordered=ordered)
        return cells

    def plain_numbers(self, found: Sequence[str]) -> list[Array | None]:
        """Those columns that are quick to have as arrays, with NaN for what is missing."""
        names = [self.names[name] for name in found]
        if self._library == "pandas":
            return _from_pandas_at_once(self._frame, names)
        if self._library == "arrow":
            columns = [_from_plain_arrow(self._frame[name]) for name in names]
        elif len(names) == 1:
            columns = [self._frame.get_column(names[0])]
        else:
            columns = [*map(self._polars_columns.__getitem__, names)]
        return _from_polars_at_once(columns)

    def arrow_stream(self, found: Sequence[str]) -> tuple[object, list[int]] | None:
        """The whole frame and the places of those columns, if they are many and most of it."""
        if self._library != "polars" or len(found) < max(_MANY_COLUMNS, len(self.names) / 2):
            return None
        import polars as pl

        # A frame in several pieces would be copied whole.
        if self._frame.n_chunks() > 1 or pl.Object in {*map(type, self._frame.dtypes)}:
            return None
        places = dict(zip(self.names, range(len(self.names)), strict=True))
        return self._frame.__arrow_c_stream__(), [*map(places.__getitem__, found)]

    @cached_property
    def _polars_columns(self) -> dict[str, Any]:
        """All at once, which is quicker than one by one."""
        return dict(zip(self.names, self._frame.get_columns(), strict=True))

    def without_values(self) -> "Snapshot":
        """For another process, which needs only the columns' names."""
        light = copy.copy(self)
        vars(light).update(_frame=None, _polars_columns={})
        return light

    def _was_categorical(self, name: str) -> bool:
        described = (self._frame.schema.pandas_metadata or {}).get("columns", [])
        return any(one["name"] == name and one["pandas_type"] == "categorical" for one in described)
