"""Columns as a data frame of the user's library."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, get_args

from casecontrol.errors import InputError, listed

Backend: TypeAlias = Literal["polars", "pandas", "pyarrow"]


def to_frame(columns: Mapping[str, Any], backend: Backend) -> Any:
    if backend not in get_args(Backend):
        raise InputError(f"backend must be one of {listed(get_args(Backend))}, not {backend!r}")
    if backend == "polars":
        import polars as pl

        return pl.DataFrame(dict(columns))
    import narwhals.stable.v2 as nw

    return nw.from_dict(columns, backend=backend).to_native()


class Framed:
    """Can be a frame, or a CSV file without the cost of importing a frame's library."""

    __slots__ = ()

    def _columns(self) -> dict[str, list[Any]]:
        raise NotImplementedError


def columns_of(framed: Framed) -> dict[str, list[Any]]:
    return framed._columns()  # noqa: SLF001
