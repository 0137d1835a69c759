"""What the reader of any format gives."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import polars as pl


class Contents(NamedTuple):
    """A file's rows in blocks."""

    blocks: Iterator[pl.DataFrame]
    # None if the format has types. Otherwise its text may be numbers, and "" is for no delimiter.
    delimiter: str | None = None
    rows: int | None = None
    # For columns of text in a file of one block, those cells that were stored as numbers.
    exact: Mapping[str, pl.Series] = {}
    # By column, the cells that hold an error, and so are missing but not blank.
    unknown: Mapping[str, pl.Series] = {}
    # Whether blanks have been filled, as they must be before labels replace codes.
    filled: bool = False
    sheet: str | None = None
