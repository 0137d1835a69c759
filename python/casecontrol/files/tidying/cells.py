"""Tidying a frame of cells."""

from collections.abc import Mapping

import polars as pl

from casecontrol.data.names import is_unnamed
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.display.numbers import counted
from casecontrol.files.tidying.header import BLANKS

# The first day of the year 1 and the last day of the year 9999, counted from 1970.
_POSSIBLE_DAYS = -719_162, 2_932_896
_PER_DAY = {"day": 1, "ms": 864 * 10**5, "us": 864 * 10**8, "ns": 864 * 10**11}


def plainly_named(column: pl.Series) -> pl.Series:
    """Returns the column under a name that is safe to use.

    Polars reads a name like `*` or `^a$` as a pattern, even in a column's own methods.
    """
    return column.alias("values")


def with_columns(frame: pl.DataFrame, changed: Mapping[str, pl.Series]) -> pl.DataFrame:
    if not changed:
        return frame
    return pl.DataFrame([changed[c.name].alias(c.name) if c.name in changed else c for c in frame])


def stripped(frame: pl.DataFrame) -> pl.DataFrame:
    """Returns the frame with its text stripped of outer spaces, and blank cells as null."""
    text = pl.col(pl.String).str.strip_chars(BLANKS)
    return frame.with_columns(pl.when(text != "").then(text))


def without_blank_rows(frame: pl.DataFrame) -> pl.DataFrame:
    if min(frame.null_count().row(0)) == 0:
        return frame
    return frame.filter(pl.any_horizontal(pl.all().is_not_null()))


def without_padding(frame: pl.DataFrame) -> pl.DataFrame:
    """Returns the frame without the columns that have neither a name nor a value."""
    blank = (column for column in frame if is_unnamed(column.name))
    return frame.drop(column.name for column in blank if column.null_count() == len(column))


def with_possible_dates(frame: pl.DataFrame, origin: Origin) -> pl.DataFrame:
    """Returns the frame with null for dates outside the years 1 to 9999, Python's range."""
    changed = {}
    for name, dtype in frame.schema.items():
        if dtype in (pl.Date, pl.Datetime):
            column = plainly_named(frame.get_column(name))
            per_day = _PER_DAY[getattr(dtype, "time_unit", "day")]
            possible = (column.to_physical() // per_day).is_between(*_POSSIBLE_DAYS).fill_null(True)
            if impossible := int((~possible).sum()):
                changed[name] = pl.select(pl.when(possible).then(column)).to_series()
                origin.doubt(
                    f"Read as missing: {counted(impossible, 'impossible date')} in {name!r}."
                )
    return with_columns(frame, changed)
