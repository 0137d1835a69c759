"""Finding the row that names the columns, below any title."""

import re
from collections import Counter
from collections.abc import Sequence

from casecontrol.data.names import name_key
from casecontrol.errors import InputError, listed
from casecontrol.files.hints import Hints

Rows = Sequence[Sequence[str]]

ROWS_SEARCHED = 200
# Spaces of every kind, and the invisible marks that come with pasted text.
BLANKS = "\0 \t\r\n\u00a0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff"
NO_ROWS = "it has a header but no rows of data"

_NUMBER = re.compile(r"[-+]?[\d.,]*\d")


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def has_wanted(row: Sequence[str], hints: Hints) -> bool:
    return bool(hints.wanted) and {*map(name_key, hints.wanted)} <= {
        name_key(cell.strip(BLANKS)) for cell in row
    }


def find_header(rows: Rows, hints: Hints) -> int:
    """The row with the columns wanted; or the likeliest above the first that looks like data."""
    rows = [[cell.strip(BLANKS) for cell in row] for row in rows[:ROWS_SEARCHED]]
    if hints.header_row is not None:
        if hints.header_row > len(rows) or not any(rows[hints.header_row - 1]):
            raise InputError(
                f"header_row (--header-row) is {hints.header_row}, but that row is empty or too far"
                " down"
            )
        return hints.header_row - 1
    fullest = max(map(_filled, rows), default=0)
    if fullest == 0:
        raise InputError("it is empty")
    named = [index for index, row in enumerate(rows) if has_wanted(row, hints)]
    if named:
        return named[0]

    best = _likeliest(rows, fullest)
    if best is None:
        raise InputError(
            "no row looks like column names. Add one, or give its number with header_row="
            " (--header-row)"
        )
    return best


def _likeliest(rows: Rows, fullest: int) -> int | None:
    # A cell looks like data if it is a number, or recurs in its column in a different row.
    recurrences = Counter(cell for row in set(map(tuple, rows)) for cell in enumerate(row))

    def data_cells(row: Sequence[str]) -> int:
        return sum(
            bool(_NUMBER.fullmatch(cell)) or recurrences[i, cell] > 1
            for i, cell in enumerate(row)
            if cell
        )

    full = [index for index, row in enumerate(rows) if 2 * _filled(row) > fullest]
    if not any(map(data_cells, rows)):
        return full[0]
    best = None
    for index in full:
        filled, data = _filled(rows[index]), data_cells(rows[index])
        if 2 * data >= filled:
            if best is not None:
                break
        elif best is None or (filled >= _filled(rows[best]) and data <= data_cells(rows[best])):
            best = index
    return best


def column_names(header: Sequence[str], width: int) -> list[str]:
    """Trimmed, and with a name for each of `width` columns that lacks one."""
    given = [" ".join(cell.strip(BLANKS).split()) for cell in header]
    twice = [name for name, times in Counter(filter(None, given)).items() if times > 1]
    if twice:
        raise InputError(f"it has duplicate column names: {listed(twice)}. Rename all but one")
    return [
        name or unnamed(index) for index, name in enumerate(given + [""] * (width - len(given)))
    ]


def unnamed(index: int) -> str:
    return f"(column {index + 1})"
