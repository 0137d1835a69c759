"""Times from a library's own storage, and cells back into it."""

from typing import Any

import numpy as np

from casecontrol.data.checks import Array, Floats
from casecontrol.data.forking import polars_would_hang
from casecontrol.data.subjects.columns.storage import Cells, Numbers, Texts, recoded


def _stored_times(column: Any) -> tuple[Array, bool] | None:
    library = type(column).__module__.partition(".")[0]
    if library == "polars":
        is_moment = str(column.dtype).startswith("Date") and not polars_would_hang()
        return (
            (column.to_numpy(), bool(getattr(column.dtype, "time_zone", 0))) if is_moment else None
        )
    if library == "pyarrow":
        is_moment = str(column.type).startswith(("date", "timestamp"))
        return (np.asarray(column), bool(getattr(column.type, "tz", 0))) if is_moment else None
    dtype = getattr(column, "dtype", None)
    if getattr(dtype, "tz", None) and hasattr(column, "dt"):
        return column.dt.tz_convert(None).to_numpy(), True
    is_moment = isinstance(dtype, np.dtype) and dtype.kind == "M"
    return (np.asarray(column), False) if is_moment else None


def moments_in(column: Any) -> tuple[Floats, bool] | None:
    """Returns the microseconds since 1970 and whether there is a zone; None if it has no dates."""
    if (stored := _stored_times(column)) is None:
        return None
    times, has_zone = stored
    moments = times.astype("M8[us]", copy=False).view(np.int64).astype(np.float64)
    moments[np.isnat(times)] = np.nan
    return moments, has_zone


def _of_numbers(cells: Numbers, library: str) -> Any:
    values, present = cells
    if library == "pandas":
        import pandas as pd

        return pd.Series(values if present is None else np.where(present, values, np.nan))
    if library == "arrow":
        import pyarrow as pa

        return pa.chunked_array([pa.array(values, mask=None if present is None else ~present)])
    import polars as pl

    return (
        pl.Series(values) if present is None else pl.Series(values).set(pl.Series(~present), None)
    )


def _of_texts(cells: Texts, library: str) -> Any:
    levels, codes, has_order = cells.spellings.texts, cells.codes, cells.order is not None
    if cells.order is not None:
        places = {level: place for place, level in enumerate(cells.order)}
        levels, codes = [*cells.order], recoded(codes, [places[text] for text in levels])
    if library == "pandas":
        import pandas as pd

        series = pd.Series(pd.Categorical.from_codes(codes, levels, ordered=cells.ordered))
        return series if has_order else series.astype(object)
    if library == "arrow":
        import pyarrow as pa

        indices, texts = pa.array(codes, mask=codes < 0), pa.array(levels, pa.large_string())
        if has_order:
            return pa.chunked_array([pa.DictionaryArray.from_arrays(indices, texts, ordered=True)])
        return pa.chunked_array([texts.take(indices)])
    import polars as pl

    distinct = pl.Series([*levels, None], dtype=pl.Enum(levels) if has_order else pl.String)
    return distinct.gather(np.where(codes < 0, len(levels), codes))


def as_series(cells: Cells, library: str) -> Any:
    """Returns the cells as a column of `"polars"`, `"pandas"` or `"arrow"`."""
    return _of_numbers(cells, library) if isinstance(cells, Numbers) else _of_texts(cells, library)
