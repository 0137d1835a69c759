"""R's .rds and .RData files, through the `formats` extra."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from casecontrol.data.columns.origin import Origin
from casecontrol.errors import InputError, listed, missing_extra, nearest
from casecontrol.files.header import column_names
from casecontrol.files.hints import Hints


def _times(per_unit: int, unit: str) -> Any:
    def construct(values: Any, attributes: Mapping[str, Any]) -> Any:
        numbers = np.ma.filled(np.ma.asarray(values).astype(float), np.nan) * per_unit
        return numbers.astype(f"datetime64[{unit}]")

    return construct


def read_r(content: bytes, is_workspace: bool, hints: Hints, origin: Origin) -> pl.DataFrame:
    try:
        import pandas as pd
        import rdata
    except ImportError:
        raise missing_extra("Reading R's files", "formats", "rdata") from None
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP}
    classes |= {"Date": _times(86_400_000, "ms"), "POSIXct": _times(1000, "ms")}
    try:
        # It warns of each class that it does not know, such as a tibble's.
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
            found = rdata.conversion.convert(parsed, classes, default_encoding=hints.encoding)
    except Exception as error:
        raise InputError(
            f"it is damaged, needs encoding= (--encoding), or holds more than data frames"
            f" ({error!r})"
        ) from None
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(name): one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
    frame = frames[_chosen(list(frames), hints.sheet, origin)]
    if not pd.api.types.is_numeric_dtype(frame.index) and not all(map(str.isdigit, frame.index)):
        frame = frame.rename_axis("").reset_index()
    names = column_names([*map(str, frame.columns)])
    return pl.DataFrame([_series(frame.iloc[:, i]).alias(name) for i, name in enumerate(names)])


def _chosen(names: list[str], wanted: object, origin: Origin) -> str:
    if not names:
        raise InputError("it holds no data frame. In R, save as.data.frame() of the data")
    if wanted is not None and wanted not in names:
        raise InputError(f"it has no data frame {wanted!r}. {nearest(wanted, names, 'frames')}")
    if wanted is None and len(names) > 1:
        raise InputError(
            f"it has the data frames {listed(names)}. Choose one with sheet= (--sheet)"
        )
    name = names[0] if wanted is None else str(wanted)
    if name:
        origin.fact(f"The data frame {name!r}.")
    return name


def _series(column: Any) -> pl.Series:
    kind = column.dtype.kind
    if kind == "M":
        return pl.Series(column.to_numpy("datetime64[ms]"))
    if kind == "f":
        return pl.Series(column.to_numpy(float, na_value=np.nan)).fill_nan(None)
    values = column.astype(object).where(column.notna(), None).tolist()
    if kind in "biu":
        return pl.Series(values, dtype=pl.Boolean if kind == "b" else pl.Int64)
    text = pl.Series([x if x is None else str(x) for x in values], dtype=pl.String)
    if column.dtype == "category":
        return text.cast(pl.Enum([*map(str, column.dtype.categories)]))
    return text
