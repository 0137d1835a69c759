"""Text files with hundreds of columns or more, most of which hold a digit or two."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from casecontrol import _core
from casecontrol.files.limits import CELL_BYTES
from casecontrol.files.tidying.header import BLANKS

FEWEST_COLUMNS = 200

_SKIP, _DIGITS, _TEXT = range(3)
_FEW_DIGITS = re.compile(r"[1-9]?[0-9]|NA|\.|")
# The core's codes for cells that hold no number, from -1 down.
_WITHOUT_A_NUMBER = [None, "NA", "."]


class Wide(NamedTuple):
    delimiter: str
    names: list[str]
    # The first rows, which show what each column holds.
    sample: Sequence[Sequence[str]]
    # The columns to read.
    kept: Collection[str]
    # The columns in which a blank must be distinguished from NA.
    as_text: Collection[str]

    def uses(self) -> bytes:
        return bytes(_use(self, place) for place in range(len(self.names)))

    def row_bytes(self) -> int:
        uses = self.uses()
        return 3 * uses.count(_DIGITS) + CELL_BYTES * uses.count(_TEXT)


def read_wide(blocks: Iterable[bytes], wide: Wide) -> pl.DataFrame:
    """Returns the frame of these blocks, whose rows must each have one cell per column.

    Columns of one or two digits are Int8, and the others are text.
    """
    delimiter, names, uses = wide.delimiter, wide.names, wide.uses()
    schema = dict.fromkeys(
        ["", *(name for name, use in zip(names, uses, strict=True) if use == _TEXT)], pl.String
    )
    digits, texts = [], []
    # The cells of digit columns that hold something else, by column and then by row.
    others: dict[int, dict[int, bytes]] = {}
    rows = 0
    for block in blocks:
        split = _core.split_wide(block, ord(delimiter), uses)
        assert split is not None
        matrix, count, cells, text = split
        for place, row, cell in cells:
            others.setdefault(place, {})[rows + row] = cell
        digits.append(matrix[:, :count])
        texts.append(text)
        rows += count
    if not rows:
        return pl.DataFrame()
    text_columns = pl.read_csv(
        b"".join(texts), has_header=False, separator=delimiter, schema=schema
    )
    by_column = enumerate(np.concatenate(digits, axis=1))
    del digits

    def column(name: str, use: int) -> pl.Series:
        if use == _TEXT:
            return text_columns.get_column(name)
        place, codes = next(by_column)
        return _as_text(name, codes, others[place]) if place in others else _as_numbers(name, codes)

    return pl.DataFrame(
        [column(name, use) for name, use in zip(names, uses, strict=True) if use != _SKIP]
    )


def _use(wide: Wide, place: int) -> int:
    if wide.names[place] not in wide.kept:
        return _SKIP
    if wide.names[place] in wide.as_text:
        return _TEXT
    cells = {row[place].strip(BLANKS) for row in wide.sample if place < len(row)}
    return _DIGITS if cells - {""} and all(map(_FEW_DIGITS.fullmatch, cells)) else _TEXT


def _as_numbers(name: str, codes: NDArray[np.int8]) -> pl.Series:
    numbers = pl.Series(name, codes)
    return numbers.scatter(np.flatnonzero(codes < 0), None) if codes.min() < 0 else numbers


def _as_text(name: str, codes: NDArray[np.int8], others: dict[int, bytes]) -> pl.Series:
    """Returns a column as text, when it holds more kinds of value than its first rows showed."""
    cells = np.array([*map(str, range(100)), None, *_WITHOUT_A_NUMBER[::-1]], object)[codes]
    for row, cell in others.items():
        text = cell.decode()
        cells[row] = text[1:-1].replace('""', '"') if text.startswith('"') else text
    return pl.Series(name, cells.tolist(), dtype=pl.String)
