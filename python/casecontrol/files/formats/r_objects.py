"""R's .rds and .RData files, through the `formats` extra."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import InputError, listed, missing_extra, nearest
from casecontrol.files.hints import Hints
from casecontrol.files.tidying.header import column_names
from casecontrol.files.tidying.labels import Labels, with_labels

_MILLISECONDS = {"Date": 86_400_000, "POSIXct": 1000}
_VECTORS = {"LGL": pl.Boolean, "INT": pl.Int64, "REAL": pl.Float64, "STR": pl.String}


class _Object:
    """One of R's, converted only as far as it is asked for.

    The package's own conversion stops at any object that it does not know, and drops value labels.
    """

    def __init__(self, parsed: Any, encoding: str | None) -> None:
        self._parsed, self._encoding = parsed.referenced_object or parsed, encoding
        self.type: str = self._parsed.info.type.name

    def _own(self, parsed: Any) -> "_Object":
        return _Object(parsed, self._encoding)

    def pairs(self) -> Iterator[tuple[str, "_Object"]]:
        node = self._parsed
        while node.info.type.name == "LIST":
            yield str(self._own(node.tag).plain()), self._own(node.value[0])
            node = node.value[1]

    def attribute(self, name: str) -> "_Object | None":
        given = self._parsed.attributes
        return None if given is None else dict(self._own(given).pairs()).get(name)

    def listed(self, name: str) -> list[Any]:
        """An attribute's values."""
        found = self.attribute(name)
        return [] if found is None else found.vector().to_list()

    def members(self) -> list["_Object"]:
        return [*map(self._own, self._parsed.value)] if self.type == "VEC" else []

    def plain(self) -> Any:
        import rdata

        bare = replace(self._parsed, attributes=None, info=replace(self._parsed.info, object=False))
        return rdata.conversion.convert(bare, {}, default_encoding=self._encoding)

    def vector(self) -> pl.Series:
        values, dtype = self.plain(), _VECTORS[self.type]
        if self.type == "REAL":
            return pl.Series(np.ma.filled(values, np.nan).astype(float), nan_to_null=True)
        return pl.Series(values.tolist(), dtype=dtype)


def _column(column: _Object, name: str, rows: int, origin: Origin) -> tuple[pl.Series, Labels]:
    classes = column.listed("class")
    values = column.vector() if column.type in _VECTORS else None
    if values is None or len(values) != rows:
        origin.doubt(f"Column {name!r} is a list or a matrix in R, and was read as empty.")
        return pl.Series(name, [None] * rows, pl.String), {}
    if "factor" in classes:
        levels = column.listed("levels")
        if "ordered" not in classes:
            origin.unordered.add(name)
        known = pl.Enum([*dict.fromkeys(level for level in levels if level is not None)])
        values = pl.Series(levels, dtype=pl.String).gather(values - 1).cast(known)
    for kind in _MILLISECONDS.keys() & classes:
        values = (values * _MILLISECONDS[kind]).cast(pl.Int64, strict=False).cast(pl.Datetime("ms"))
    if codes := column.listed("na_values"):
        values = values.set(
            values.is_in(pl.Series(codes).cast(values.dtype).implode()).fill_null(False), None
        )
    if bounds := column.listed("na_range"):
        values = values.set(values.is_between(*bounds).fill_null(False), None)
    labels = column.attribute("labels")
    named = (
        {}
        if labels is None
        else dict(zip(column.listed("labels"), labels.listed("names"), strict=False))
    )
    return values.alias(name), named


def _frame(found: _Object, hints: Hints, origin: Origin) -> pl.DataFrame:
    row_names = found.listed("row.names")
    # R stores the numbers from 1 as NA and their count.
    rows = abs(row_names[1]) if len(row_names) == 2 and row_names[0] is None else len(row_names)
    named_rows = any(isinstance(name, str) and not name.isdigit() for name in row_names)
    names = column_names([""] * named_rows + [name or "" for name in found.listed("names")], origin)
    columns = [pl.Series(names.pop(0), row_names)] if named_rows else []
    read = [
        _column(one, name, rows, origin) for one, name in zip(found.members(), names, strict=True)
    ]
    frame = pl.DataFrame(columns + [values for values, _ in read])
    return with_labels(frame, {values.name: labels for values, labels in read}, hints, origin)


def read_r(content: bytes, is_workspace: bool, hints: Hints, origin: Origin) -> pl.DataFrame:
    try:
        import rdata
    except ImportError:
        raise missing_extra("Reading R's files", "formats", "rdata") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
    except Exception:
        raise InputError(
            "it is damaged, or holds an object that cannot be read, such as a fitted model. In R,"
            " save the data frame alone, with saveRDS()"
        ) from None
    whole = _Object(parsed.object, hints.encoding or parsed.extra.encoding or "utf-8")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")
            objects = dict(whole.pairs()) if is_workspace else {"": whole}
            if not is_workspace and "data.frame" not in whole.listed("class"):
                objects = dict(zip(whole.listed("names"), whole.members(), strict=False))
            frames = [name for name, one in objects.items() if "data.frame" in one.listed("class")]
            return _frame(objects[_chosen(frames, hints.sheet, origin)], hints, origin)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AssertionError):
        raise InputError("it is damaged, or its text needs encoding= (--encoding)") from None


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
