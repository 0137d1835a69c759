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
    """Returns the columns that say where a row came from, with their value for each part."""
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
    """Returns the pieces as one column, of a type that can hold them all."""
    dtypes = [piece.dtype for piece in pieces if piece.count()] or [pieces[0].dtype]
    common: pl.DataType = dtypes[0]
    enums = [dtype for dtype in dtypes if isinstance(dtype, pl.Enum)]
    if len(enums) == len(dtypes):
        levels = (level for enum in enums for level in enum.categories)
        common = pl.Enum(list(dict.fromkeys(levels)))
        pieces = [*map(as_text, pieces)]
    elif any(dtype != common for dtype in dtypes):
        if all(dtype.is_numeric() or dtype == pl.Boolean for dtype in dtypes):
            common = pl.Float64() if any(dtype.is_float() for dtype in dtypes) else pl.Int64()
        else:
            common = pl.String()
            pieces = [*map(as_text, pieces)]
    empty = pl.Series("values", dtype=common)
    return pl.concat(
        [
            piece.cast(common) if piece.count() else empty.extend_constant(None, len(piece))
            for piece in pieces
        ]
    )


def stacked(
    frames: Sequence[pl.DataFrame], labels: Mapping[str, list[str]], hints: Hints, origin: Origin
) -> pl.DataFrame:
    """Returns the frames one under another, with the columns of `labels` added.

    Columns are matched by name, in any letter case, and keep their first spelling.
    """
    parts = [", ".join(values) for values in zip(*labels.values(), strict=True)]
    columns: dict[str, dict[int, pl.Series]] = {}
    spellings: dict[str, str] = {}
    for index, frame in enumerate(frames):
        for column in frame:
            name = spellings.setdefault(name_key(column.name), column.name)
            if column.name in columns or name in frame.columns or index in columns.get(name, {}):
                name = column.name
            columns.setdefault(name, {})[index] = plainly_named(column)

    combined = []
    used = hints.in_use(list(columns))
    for name, pieces in columns.items():
        if name in used and len(pieces) < len(frames):
            lacking = [part for index, part in enumerate(parts) if index not in pieces]
            origin.doubt(f"Column {name!r} is not in {listed(lacking)}, so it is missing there.")
        blanks = (
            pl.Series("values", dtype=pl.Null).extend_constant(None, len(frame)) for frame in frames
        )
        combined.append(
            concatenated([pieces.get(i, blank) for i, blank in enumerate(blanks)]).alias(name)
        )
    for label, values in labels.items():
        name = label
        while name_key(name) in spellings:
            name = f"source {name}"
        if name != label:
            origin.doubt(
                f"The data already have a column {label!r}, so each row's {label} is in the column"
                f" {name!r}."
            )
        origin.fact(f"The rows were combined, with each row's {label} in the column {name!r}.")
        repeated = (
            pl.repeat(value, len(frame), eager=True)
            for value, frame in zip(values, frames, strict=True)
        )
        combined.append(pl.concat(repeated).alias(name))
    return pl.DataFrame(combined)
