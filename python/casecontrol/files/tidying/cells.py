"""Tidying a frame of cells."""

from collections.abc import Mapping

import polars as pl

from casecontrol.data.names import is_unnamed
from casecontrol.files.tidying.header import BLANKS


def plainly_named(column: pl.Series) -> pl.Series:
    """Polars reads a name like `*` or `^a$` as a pattern, even in a column's own methods."""
    return column.alias("values")


def with_columns(frame: pl.DataFrame, changed: Mapping[str, pl.Series]) -> pl.DataFrame:
    if not changed:
        return frame
    return pl.DataFrame([changed[c.name].alias(c.name) if c.name in changed else c for c in frame])


def stripped(frame: pl.DataFrame) -> pl.DataFrame:
    """Without stray spaces; a blank cell is null."""
    text = pl.col(pl.String).str.strip_chars(BLANKS)
    return frame.with_columns(pl.when(text != "").then(text))


def without_blank_rows(frame: pl.DataFrame) -> pl.DataFrame:
    if min(frame.null_count().row(0)) == 0:
        return frame
    return frame.filter(pl.any_horizontal(pl.all().is_not_null()))


def without_padding(frame: pl.DataFrame) -> pl.DataFrame:
    """Without the columns that have neither a name nor a value."""
    blank = (column for column in frame if is_unnamed(column.name))
    return frame.drop(column.name for column in blank if column.null_count() == len(column))
