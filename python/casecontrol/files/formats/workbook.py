"""Excel and OpenDocument workbooks."""

import polars as pl

from casecontrol import _core
from casecontrol.data.names import unnamed
from casecontrol.data.spelling import folded
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed, nearest
from casecontrol.files.contents import Contents
from casecontrol.files.formats.detection import refusal
from casecontrol.files.formats.opendocument import merged_ranges
from casecontrol.files.formats.sheets import Sheet
from casecontrol.files.hints import Hints
from casecontrol.files.limits import CELL_BYTES, MOST_WORKBOOK_CELLS, memory
from casecontrol.files.tidying.header import ROWS_SEARCHED, column_names, find_header, has_wanted

# The parts that identify other files stored in the same container as an old workbook.
_OTHERS = {
    "EncryptedPackage": "a workbook with a password",
    "WordDocument": "a Word document",
    "PowerPoint Document": "a PowerPoint presentation",
}
# While it is read, a cell is held in a list as well as in its column.
_CELL_BYTES = 3 * CELL_BYTES


def _sheet(book: _core.Workbook, name: str, rows: int = 2**32 - 1) -> Sheet:
    most_cells = int(min(MOST_WORKBOOK_CELLS, memory() / _CELL_BYTES + 1))
    cells = book.cells(name, rows, most_cells + 1)
    if len(cells[0]) > MOST_WORKBOOK_CELLS:
        raise InputError(
            f"it has more than {most_cells:,} cells, which is the limit. Save it as CSV"
        )
    if len(cells[0]) > most_cells:
        raise InputError(
            f"it has more than {most_cells:,} cells, which is the limit for this computer's memory"
        )
    return Sheet(*cells)


def _choose_sheet(book: _core.Workbook, hints: Hints) -> str:
    names = [name for name, _, _ in book.sheets()]
    if hints.sheet is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        known = numbered | {folded(name): name for name in names}
        if (name := known.get(folded(str(hints.sheet)))) is None:
            raise InputError(
                f"it has no sheet {hints.sheet!r}. {nearest(hints.sheet, names, 'sheets')}"
            )
        return name
    is_visible = {name: shown for name, shown, has_cells in book.sheets() if has_cells}
    if not is_visible:
        raise InputError("it is empty")
    if len(is_visible) == 1:
        return min(is_visible)
    first_rows = {name: _sheet(book, name, ROWS_SEARCHED).first_rows() for name in is_visible}
    tables = [
        name
        for name, rows in first_rows.items()
        if sum(sum(map(bool, row)) > 1 for row in rows) > 1
    ]
    tables = [
        name for name in tables if any(has_wanted(row, hints) for row in first_rows[name])
    ] or tables
    tables = [name for name in tables if is_visible[name]] or tables
    if len(tables) > 1:
        raise InputError(
            f"it has tables on the sheets {listed(tables)}. Choose one with sheet= (--sheet), or"
            " choose several to combine their rows"
        )
    return tables[0] if tables else max(first_rows, key=lambda name: len(first_rows[name]))


def read_workbook(content: bytes, hints: Hints, origin: Origin) -> Contents:
    try:
        book = _core.Workbook(content)
        name = _choose_sheet(book, hints)
        sheet = _sheet(book, name)
        merged = book.merged(name) or merged_ranges(content, name)
    except InputError:
        raise
    except ValueError as error:
        for part, description in _OTHERS.items():
            if part.encode("utf-16-le") in content:
                raise refusal(description) from None
        raise InputError(
            f"it cannot be opened as a workbook ({error}). Remove any password, or save it again"
        ) from None
    origin.fact(f"Read from the sheet {name!r} of a workbook.")
    if sheet.unsaved:
        origin.doubt(
            f"Read as missing: {counted(sheet.unsaved, 'formula')} with no saved result. Open the"
            " workbook in a spreadsheet program, and save it again."
        )
    header = find_header(sheet.first_rows(), hints, origin)
    if filled := sheet.fill_down(merged, header.first):
        origin.fact(
            "Copied the value of merged cells to each of their rows, in"
            f" {counted(filled, 'range')}."
        )
    places = (sheet.columns - sheet.columns[0]).tolist()
    cells = [cell or unnamed(place) for cell, place in zip(header.cells, places, strict=True)]
    names = column_names(cells, origin)
    columns = [sheet.column(place, header.first) for place in range(len(names))]
    frame = pl.DataFrame(
        [column.alias(name) for name, (column, _) in zip(names, columns, strict=True)]
    )
    exact = {
        name: numbers
        for name, (_, numbers) in zip(names, columns, strict=True)
        if numbers is not None
    }
    unknown = {name: sheet.unknown(i, header.first) for i, name in enumerate(names) if hints.blank}
    return Contents(iter([frame]), "", exact=exact, unknown=unknown, sheet=name)
