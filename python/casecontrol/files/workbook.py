"""Excel and OpenDocument workbooks."""

from typing import Any

import fastexcel
import polars as pl

from casecontrol.data.spelling import folded
from casecontrol.errors import InputError, listed, nearest
from casecontrol.files.header import ROWS_SEARCHED, column_names, find_header, has_wanted
from casecontrol.files.hints import Hints


def _cells(book: Any, name: str, skip: int = 0, **options: Any) -> pl.DataFrame:
    # Every row is sampled: a type guessed from the first rows turns later text into nulls.
    sheet = book.load_sheet(
        name, header_row=None, skip_rows=skip, schema_sample_rows=None, **options
    )
    return pl.DataFrame(sheet.to_polars() if sheet.width else None)


def _top(book: Any, name: str) -> list[list[str]]:
    rows = _cells(book, name, dtypes="string").head(ROWS_SEARCHED).rows()
    return [[cell or "" for cell in row] for row in rows]


def _body(book: Any, name: str, skip: int) -> pl.DataFrame:
    """fastexcel rounds numbers to 9 places in a column that also has text. This restores them."""
    try:
        frame = _cells(book, name, skip)
    except (fastexcel.CalamineCellError, fastexcel.UnsupportedColumnTypeCombinationError):
        # One #NAME?, or a date among durations, stops the guessing of types.
        frame = _cells(book, name, skip, dtypes="string")
    mixed = {
        column.name: rounded
        for column in frame
        if column.dtype == pl.String and (rounded := column.cast(pl.Float64, strict=False)).count()
    }
    exact = _cells(book, name, skip, dtypes="float") if mixed else frame
    return frame.with_columns(
        pl.when(exact[key] != rounded).then(exact[key].cast(pl.String)).otherwise(key).alias(key)
        for key, rounded in mixed.items()
    )


def _is_visible(book: Any, name: str) -> bool:
    return bool(book.load_sheet(name, n_rows=1, dtypes="string").visible == "visible")


def _choose_sheet(book: Any, hints: Hints) -> tuple[str, list[list[str]]]:
    names: list[str] = book.sheet_names
    if hints.sheet is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        known = numbered | {folded(name): name for name in names}
        if (name := known.get(folded(str(hints.sheet)))) is None:
            raise InputError(
                f"it has no sheet {hints.sheet!r}. {nearest(hints.sheet, names, 'sheets')}"
            )
        return name, _top(book, name)
    tops = {name: _top(book, name) for name in names}
    tables = [
        name for name, rows in tops.items() if sum(sum(map(bool, row)) > 1 for row in rows) > 1
    ]
    tables = [
        name for name in tables if any(has_wanted(row, hints) for row in tops[name])
    ] or tables
    if len(tables) > 1:
        tables = [name for name in tables if _is_visible(book, name)] or tables
    if len(tables) > 1:
        raise InputError(
            f"it has tables on the sheets {listed(tables)}. Choose one with sheet= (--sheet)"
        )
    name = tables[0] if tables else max(tops, key=lambda name: len(tops[name]))
    return name, tops[name]


def read_workbook(content: bytes, hints: Hints) -> pl.DataFrame:
    try:
        book = fastexcel.read_excel(content)
        name, top = _choose_sheet(book, hints)
        header = find_header(top, hints)
        frame = _body(book, name, skip=header + 1)
    except fastexcel.FastExcelError as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"it cannot be opened as a workbook ({cause}). Unzip it, remove its password, or save"
            " it again"
        ) from None
    names = column_names(top[header], len(top[header]))
    return frame.rename(dict(zip(frame.columns, names, strict=False)))
