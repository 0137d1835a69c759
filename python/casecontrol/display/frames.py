"""Columns as a data frame of the user's library."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, get_args

from casecontrol.errors import InputError, listed

Backend: TypeAlias = Literal["polars", "pandas", "pyarrow"]


def to_frame(columns: Mapping[str, Any], backend: Backend) -> Any:
    import narwhals.stable.v2 as nw

    if backend not in get_args(Backend):
        raise InputError(f"backend must be one of {listed(get_args(Backend))}, not {backend!r}")
    return nw.from_dict(columns, backend=backend).to_native()
