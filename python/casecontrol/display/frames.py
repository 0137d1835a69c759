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


def to_frame(columns: Mapping[str, Any], backend: Backend) -> Any:
    _check_backend(backend)
    columns = {name: _typed(values) for name, values in columns.items()}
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
