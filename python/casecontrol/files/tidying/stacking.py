"""Stacking several files or sheets, one under another."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from casecontrol.data.names import name_key
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import InputError, listed
from casecontrol.files.hints import Hints
from casecontrol.files.tidying.cells import plainly_named
from casecontrol.files.tidying.missing import as_text


class Part(NamedTuple):
    path: Path
    sheet: str | int | None

    def __str__(self) -> str:
        return self.path.name if self.sheet is None else f"{self.path.name}, {self.sheet}"


def labels_of(parts: Sequence[Part]) -> dict[str, list[str]]:
    """The columns that say where a row came from, each with its value for each part."""
    labels, paths = {}, {part.path for part in parts}
    if len(paths) > 1:
        stems = [part.path.name.partition(".")[0] for part in parts]
        distinct = len({*filter(None, stems)}) == len(paths)
        labels["file"] = stems if distinct else [str(part.path) for part in parts]
    if len(paths) < len(parts):
        labels["sheet"] = [str(part.sheet) for part in parts]
    if len({*zip(*labels.values(), strict=True)}) < len(parts):
        raise InputError("a sheet is given twice, which would count its rows twice")
    return labels


def concatenated(pieces: Sequence[pl.Series]) -> pl.Series:
    dtypes = [piece.dtype for piece in pieces if piece.count()] or [pieces[0].dtype]
    dtype: pl.DataType = dtypes[0]
    if all(isinstance(one, pl.Enum) for one in dtypes):
        levels = (level for one in dtypes if isinstance(one, pl.Enum) for level in one.categories)
        dtype, pieces = pl.Enum(list(dict.fromkeys(levels))), [*map(as_text, pieces)]
    elif any(one != dtype for one in dtypes):
        if all(one.is_numeric() or one == pl.Boolean for one in dtypes):
            dtype = pl.Float64() if any(one.is_float() for one in dtypes) else pl.Int64()
        else:
            dtype, pieces = pl.String(), [*map(as_text, pieces)]
    empty = pl.Series("values", dtype=dtype)
    return pl.concat(
        [p.cast(dtype) if p.count() else empty.extend_constant(None, len(p)) for p in pieces]
    )


def stacked(
    frames: Sequence[pl.DataFrame], labels: Mapping[str, list[str]], hints: Hints, origin: Origin
) -> pl.DataFrame:
    """Columns are matched by name, in any letter case, and keep their first spelling."""
    parts = [", ".join(values) for values in zip(*labels.values(), strict=True)]
    columns: dict[str, dict[int, pl.Series]] = {}
    spellings: dict[str, str] = {}
    for index, frame in enumerate(frames):
        for column in frame:
            name = spellings.setdefault(name_key(column.name), column.name)
            if column.name in columns or name in frame.columns or index in columns.get(name, {}):
                name = column.name
            columns.setdefault(name, {})[index] = plainly_named(column)

    found, used = [], hints.in_use(list(columns))
    for name, pieces in columns.items():
        if name in used and len(pieces) < len(frames):
            lacking = [part for index, part in enumerate(parts) if index not in pieces]
            origin.doubt(f"Column {name!r} is not in {listed(lacking)}, so it is missing there.")
        blanks = (
            pl.Series("values", dtype=pl.Null).extend_constant(None, len(one)) for one in frames
        )
        found.append(
            concatenated([pieces.get(i, blank) for i, blank in enumerate(blanks)]).alias(name)
        )
    for label, values in labels.items():
        name = label
        while name_key(name) in spellings:
            name = f"source {name}"
        if name != label:
            origin.doubt(f"The data have a column {label!r}, so each row's {label} is in {name!r}.")
        origin.fact(f"Stacked, with each row's {label} in the column {name!r}.")
        repeated = (
            pl.repeat(value, len(one), eager=True)
            for value, one in zip(values, frames, strict=True)
        )
        found.append(pl.concat(repeated).alias(name))
    return pl.DataFrame(found)
