"""The record that the reader of each format returns."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import polars as pl


class Contents(NamedTuple):
    """A file's rows in blocks."""

    blocks: Iterator[pl.DataFrame]
    # None if the format stores each column's type. Otherwise a column of text may hold numbers.
    # It is "" for a format that has no delimiter, such as a workbook.
    delimiter: str | None = None
    rows: int | None = None
    # For each column of text, the cells that were stored as numbers. Only for a single block.
    exact: Mapping[str, pl.Series] = {}
    # For each column, the cells that hold an error, and so are missing but not blank.
    unknown: Mapping[str, pl.Series] = {}
    # Whether blanks have been filled, as they must be before labels replace codes.
    filled: bool = False
    sheet: str | None = None
