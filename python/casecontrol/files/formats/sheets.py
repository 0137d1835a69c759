"""A sheet's cells, without its empty rows and columns."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from casecontrol.files.limits import CELL_BYTES, Budget, check_width
from casecontrol.files.tidying.header import BLANKS, ROWS_SEARCHED
from casecontrol.files.tidying.missing import as_text

# The kinds of cell, as the core numbers them.
_EMPTY, _NUMBER, _TEXT, _TRUTH, _DATE, _DURATION, _ERROR, _UNSAVED = range(8)


class Sheet:
    def __init__(self, rows: Any, columns: Any, kinds: Any, values: Any, texts: list[str]) -> None:
        self.texts = pl.Series([text.strip(BLANKS) or None for text in texts], dtype=pl.String)
        known = kinds < _ERROR
        self._unknown_rows, self._unknown_columns = rows[~known], columns[~known]
        self.unsaved = int(np.count_nonzero(kinds == _UNSAVED))
        rows, columns, kinds, values = rows[known], columns[known], kinds[known], values[known]
        # The numbers, from 0, of the rows and columns that hold anything.
        self.rows, row_places = np.unique(rows, return_inverse=True)
        self.columns, column_places = np.unique(columns, return_inverse=True)
        shape = len(self.columns), len(self.rows)
        check_width(shape[0])
        Budget().spend(shape[1], CELL_BYTES * shape[0] * shape[1])
        self.kinds, self.values = np.zeros(shape, np.uint8), np.zeros(shape)
        self.kinds[column_places, row_places] = kinds
        self.values[column_places, row_places] = values

    def first_rows(self) -> list[list[str]]:
        """Returns the first rows as text, including those that are empty."""
        count = int(np.searchsorted(self.rows, ROWS_SEARCHED))
        columns = [
            self._text(place, slice(count)).fill_null("") for place in range(len(self.columns))
        ]
        by_number = dict(zip(self.rows[:count].tolist(), zip(*columns, strict=True), strict=False))
        return [list(by_number.get(row, ())) for row in range(max(by_number, default=-1) + 1)]

    def fill_down(self, merged: Iterable[tuple[int, int, int]], first_row: int) -> int:
        """Copies each merged range's value to all its rows, and returns how many it filled."""
        filled = 0
        for top, bottom, column in merged:
            start, stop = np.searchsorted(self.rows, np.array([top, bottom + 1], self.rows.dtype))
            place = np.searchsorted(self.columns, self.columns.dtype.type(column))
            known = place < len(self.columns) and self.columns[place] == column
            if known and top >= first_row and stop > start + 1 and self.rows[start] == top:
                for grid in (self.kinds, self.values):
                    grid[place, start:stop] = grid[place, start]
                filled += 1
        return filled

    def column(self, place: int, first_row: int) -> tuple[pl.Series, pl.Series | None]:
        """Returns a column and, if it is text, its cells that are stored as numbers."""
        rows = slice(int(np.searchsorted(self.rows, first_row)), None)
        kinds = set(np.unique(self.kinds[place, rows]).tolist()) - {_EMPTY}
        if kinds == {_NUMBER, _TRUTH}:
            return self._values_of(place, rows, kinds), None
        if len(kinds) == 1:
            return self._typed(place, rows, min(kinds)), None
        numbers = self._values_of(place, rows, {_NUMBER}) if _NUMBER in kinds else None
        return self._text(place, rows), numbers

    def unknown(self, place: int, first_row: int) -> pl.Series:
        """Returns which of a column's cells hold an error, or a formula without its result."""
        rows = self._unknown_rows[self._unknown_columns == self.columns[place]]
        return pl.Series(np.isin(self.rows[self.rows >= first_row], rows))

    def _values_of(self, place: int, rows: slice, kinds: set[int]) -> pl.Series:
        chosen: NDArray[np.bool_] = np.isin(self.kinds[place, rows], list(kinds))
        return pl.Series(np.where(chosen, self.values[place, rows], np.nan), nan_to_null=True)

    def _typed(self, place: int, rows: slice, kind: int) -> pl.Series:
        values = self._values_of(place, rows, {kind})
        if kind == _NUMBER:
            return values
        integers = values.cast(pl.Int64)
        if kind == _TEXT:
            return self.texts.gather(integers)
        dtypes = {_TRUTH: pl.Boolean(), _DATE: pl.Datetime("ms"), _DURATION: pl.Duration("ms")}
        return integers.cast(dtypes[kind])

    def _text(self, place: int, rows: slice) -> pl.Series:
        kinds = self.kinds[place, rows]
        text = pl.Series(dtype=pl.String).extend_constant(None, len(kinds))
        for kind in set(np.unique(kinds).tolist()) - {_EMPTY}:
            cells = self._typed(place, rows, kind)
            if kind == _DATE:
                cells = cells.dt.to_string("%Y-%m-%d %H:%M:%S")
            elif kind == _DURATION:
                cells = cells.dt.to_string("polars")
            text = as_text(cells).zip_with(cells.is_not_null(), text)
        return text
