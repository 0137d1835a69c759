"""R's .rds and .RData files, through the `formats` extra."""

import struct
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import InputError, listed, missing_extra, nearest
from casecontrol.files.hints import Hints
from casecontrol.files.limits import CELL_BYTES, Budget
from casecontrol.files.tidying.header import column_names
from casecontrol.files.tidying.labels import Labels, with_labels

_MILLISECONDS = {"Date": 86_400_000, "POSIXct": 1000}
_VECTORS = ("LGL", "INT", "REAL", "STR")
# R's code for one text, and its flags for that text's encoding.
_CHAR, _LATIN1, _UTF8 = 9, 4, 8
_HEAD = struct.Struct(">ii")


def _parsed(content: bytes, is_workspace: bool) -> Any:
    """Returns the file as the rdata package parses it, with texts as pairs of flags and bytes.

    The package makes objects for each text, which takes 50 times as long as R does.
    """
    from rdata import parser
    from rdata.parser._xdr import ParserXDR

    start = content.find(b"X\n\0", 0, 8) + 2
    if start < 2:
        return parser.parse_data(content, extension=".rda" if is_workspace else ".rds")

    class Quick(ParserXDR):
        def _parse_vector_value(self, *references: Any) -> list[Any]:
            at = start + self.file.tell()
            count, flags = _HEAD.unpack(content[at : at + 8].ljust(8, b"\0"))
            if count <= 0 or flags & 0xFF != _CHAR:
                return super()._parse_vector_value(*references)
            Budget().spend(count, 8 * CELL_BYTES * count)
            texts, at = [], at + 4
            for _ in range(count):
                flags, size = _HEAD.unpack_from(content, at)
                at += 8 + max(size, 0)
                texts.append((flags >> 12, content[at - size : at] if size >= 0 else None))
            self.file.seek(at - start)
            return texts

    return Quick(
        memoryview(content)[start:],
        expand_altrep=True,
        altrep_constructor_dict=parser.DEFAULT_ALTREP_MAP,
    ).parse_all()


class _Object:
    """An R object, whose parts are converted only when they are asked for.

    The rdata package's conversion stops at any unknown object, and drops value labels.
    """

    def __init__(self, parsed: Any, encoding: str) -> None:
        self._parsed, self._encoding = parsed.referenced_object or parsed, encoding
        self.type: str = self._parsed.info.type.name

    def _child(self, parsed: Any) -> "_Object":
        return _Object(parsed, self._encoding)

    def pairs(self) -> Iterator[tuple[str, "_Object"]]:
        node = self._parsed
        while node.info.type.name == "LIST":
            yield str(self._child(node.tag).converted()), self._child(node.value[0])
            node = node.value[1]

    def attribute(self, name: str) -> "_Object | None":
        attributes = self._parsed.attributes
        return None if attributes is None else dict(self._child(attributes).pairs()).get(name)

    def listed(self, name: str) -> list[Any]:
        """Returns an attribute's values as a list."""
        attribute = self.attribute(name)
        return [] if attribute is None else attribute.vector().to_list()

    def members(self) -> list["_Object"]:
        return [*map(self._child, self._parsed.value)] if self.type == "VEC" else []

    def converted(self) -> Any:
        import rdata

        bare = replace(self._parsed, attributes=None, info=replace(self._parsed.info, object=False))
        return rdata.conversion.convert(bare, {}, default_encoding=self._encoding)

    def vector(self) -> pl.Series:
        if self.type == "STR":
            return self._texts()
        values, gaps = np.ma.getdata(self._parsed.value), np.ma.getmaskarray(self._parsed.value)
        if self.type == "REAL" and "integer64" in self.listed("class"):
            values = values.view(np.int64)
            gaps = values == np.iinfo(np.int64).min
        elif self.type == "REAL":
            return pl.Series(np.where(gaps, np.nan, values), nan_to_null=True)
        dtype = pl.Boolean if self.type == "LGL" else pl.Int64
        return pl.Series(values).cast(dtype).scatter(np.flatnonzero(gaps), None)

    def _texts(self) -> pl.Series:
        def decoded(flags: int, text: bytes | None) -> str | None:
            encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self._encoding
            # R reads Latin-1 as Windows-1252, which leaves five bytes undefined.
            errors = "replace" if flags & _LATIN1 else "strict"
            return None if text is None else text.decode(encoding, errors)

        items = self._parsed.value
        pairs = (
            items if items and type(items[0]) is tuple else [(x.info.gp, x.value) for x in items]
        )
        return pl.Series([decoded(*pair) for pair in pairs], dtype=pl.String)

    def is_tagged(self) -> pl.Series:
        """Returns which values are haven's tagged missing values.

        Such a value is a NaN with a letter in its fifth byte.
        """
        bits = np.ma.getdata(self._parsed.value).view(np.uint64)
        return pl.Series(np.isnan(bits.view(float)) & ((bits >> 32) & 0xFF > 0))


def _column(
    column: _Object, name: str, rows: int, unknown: dict[str, pl.Series], origin: Origin
) -> tuple[pl.Series, Labels]:
    """Returns a column and its value labels. Adds its declared missing cells to `unknown`."""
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
    declared = column.is_tagged() if values.dtype.is_float() else pl.Series(np.zeros(rows, bool))
    if codes := column.listed("na_values"):
        declared |= values.is_in(pl.Series(codes).cast(values.dtype).implode()).fill_null(False)
    if bounds := column.listed("na_range"):
        declared |= values.is_between(*bounds).fill_null(False)
    if declared.any():
        values = values.set(declared, None)
        unknown[name] = declared
    labels = column.attribute("labels")
    if labels is None:
        return values.alias(name), {}
    label_of_code = dict(zip(column.listed("labels"), labels.listed("names"), strict=False))
    return values.alias(name), label_of_code


def _frame(data_frame: _Object, hints: Hints, origin: Origin) -> pl.DataFrame:
    row_names = data_frame.listed("row.names")
    # R stores the row names 1 to n as the pair NA and n, with either sign.
    rows = abs(row_names[1]) if len(row_names) == 2 and row_names[0] is None else len(row_names)
    named_rows = any(isinstance(name, str) and not name.isdigit() for name in row_names)
    names = column_names(
        [""] * named_rows + [name or "" for name in data_frame.listed("names")], origin
    )
    columns = [pl.Series(names.pop(0), row_names)] if named_rows else []
    Budget().spend(rows, rows * len(names) * CELL_BYTES)
    members = zip(data_frame.members(), names, strict=True)
    unknown: dict[str, pl.Series] = {}
    converted = [_column(member, name, rows, unknown, origin) for member, name in members]
    frame = pl.DataFrame(columns + [values for values, _ in converted])
    return with_labels(
        frame, {values.name: labels for values, labels in converted}, unknown, hints, origin
    )


def read_r(content: bytes, is_workspace: bool, hints: Hints, origin: Origin) -> pl.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = _parsed(content, is_workspace)
    except ImportError:
        raise missing_extra("Reading R's files", "formats", "rdata") from None
    except (InputError, MemoryError):
        raise
    except Exception:
        raise InputError(
            "it is damaged, or holds an object that cannot be read, such as a fitted model. In R,"
            " save the data frame alone, with saveRDS()"
        ) from None
    root = _Object(parsed.object, hints.encoding or parsed.extra.encoding or "utf-8")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")
            objects = dict(root.pairs()) if is_workspace else {"": root}
            if not is_workspace and "data.frame" not in root.listed("class"):
                objects = dict(zip(root.listed("names"), root.members(), strict=False))
            frames = [
                name for name, item in objects.items() if "data.frame" in item.listed("class")
            ]
            return _frame(objects[_chosen(frames, hints.sheet, origin)], hints, origin)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AssertionError):
        raise InputError(
            "it is damaged, or its text has another encoding. Try encoding= (--encoding)"
        ) from None


def _chosen(names: list[str], wanted: object, origin: Origin) -> str:
    if not names:
        raise InputError(
            "it holds no data frame. In R, convert the data with as.data.frame(), and save them"
            " again"
        )
    if wanted is not None and wanted not in names:
        raise InputError(
            f"it has no data frame {wanted!r}. {nearest(wanted, names, 'data frames')}"
        )
    if wanted is None and len(names) > 1:
        raise InputError(
            f"it has the data frames {listed(names)}. Choose one with sheet= (--sheet)"
        )
    name = names[0] if wanted is None else str(wanted)
    if name:
        origin.fact(f"Read from the data frame {name!r}.")
    return name
