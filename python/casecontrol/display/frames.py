"""Columns as a data frame of the user's library."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from casecontrol.errors import InputError, listed

Backend: TypeAlias = Literal["polars", "pandas", "pyarrow"]


def _typed(values: Any) -> Any:
    """Returns an empty list or object array as text, since a library could not infer its type."""
    is_untyped = isinstance(values, list) or getattr(values, "dtype", None) == np.dtype(object)
    return np.array([], str) if is_untyped and not len(values) else values


def _check_backend(backend: Backend) -> None:
    if backend not in get_args(Backend):
        raise InputError(f"backend must be one of {listed(get_args(Backend))}, not {backend!r}")


def converted(frame: Any, backend: Backend, alone: bool = False) -> Any:
    """Returns a frame that narwhals wraps, converted to the library that `backend` names.

    `alone` asks for a slower way that uses none of polars' threads.
    """
    _check_backend(backend)
    if backend == "pandas":
        return frame.to_pandas().copy()
    if frame.implementation.is_pandas():
        frame = _without_mixed_columns(frame.to_native())
    if backend == "pyarrow":
        return frame.to_arrow()
    if not alone:
        return frame.to_polars().clone()
    import polars as pl

    columns = frame.to_arrow().to_pydict()
    return pl.DataFrame([pl.Series(name, values, strict=False) for name, values in columns.items()])


def _without_mixed_columns(frame: Any) -> Any:
    """Converts columns that mix numbers and text to text. Only pandas can hold such columns."""
    import narwhals.stable.v2 as nw
    from pandas.api.types import infer_dtype

    mixed = [name for name in frame if infer_dtype(frame[name]) in ("mixed", "mixed-integer")]
    return nw.from_native(frame.astype(dict.fromkeys(mixed, "string")))


def checked_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def with_nulls(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the columns, with those of floats as arrays in which NaN is masked."""

    def of_column(values: Any) -> Any:
        if isinstance(values, list) and values and all(isinstance(x, float) for x in values):
            values = np.array(values)
        is_float = isinstance(values, np.ndarray) and values.dtype.kind == "f"
        return np.ma.masked_where(np.isnan(np.ma.getdata(values)), values) if is_float else values

    return {name: of_column(values) for name, values in columns.items()}


def as_series(values: Any, backend: Backend) -> Any:
    """Returns a masked array as a column of that library with nulls, and anything else as it is."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    data, mask = np.ascontiguousarray(values.data), np.ma.getmaskarray(values)
    if backend == "pyarrow":
        import pyarrow as pa

        return pa.array(data, mask=mask)
    if backend == "pandas":
        import pandas as pd

        return pd.Series(pd.array(data, "Float64" if data.dtype.kind == "f" else None)).mask(mask)
    import polars as pl

    series = pl.Series(data.tolist() if data.dtype == object else data)
    return series.clone().scatter(np.flatnonzero(mask), None) if mask.any() else series


def to_frame(columns: Mapping[str, Any], backend: Backend, nan_to_null: bool = False) -> Any:
    _check_backend(backend)
    columns = with_nulls(columns) if checked_flag("nan_to_null", nan_to_null) else columns
    columns = {name: as_series(_typed(values), backend) for name, values in columns.items()}
    if backend == "polars":
        import polars as pl

        return pl.DataFrame(dict(columns))
    import narwhals.stable.v2 as nw

    return nw.from_dict(columns, backend=backend).to_native()


class Framed:
    """A result that can become a frame, or a CSV file without importing a data frame library."""

    __slots__ = ()

    def _columns(self) -> dict[str, list[Any]]:
        raise NotImplementedError


def columns_of(framed: Framed) -> dict[str, list[Any]]:
    return framed._columns()  # noqa: SLF001


def with_subgroup_keys(columns: dict[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """Returns `columns` with the subgroups' keys added. A name that is taken gets a prefix."""
    for name, values in keys.items():
        while name in columns:
            name = f"by_{name}"
        columns[name] = values
    return columns
