"""How a text file is laid out: its delimiter, its header, and where its data start."""

import re
from collections import Counter
from typing import NamedTuple

from casecontrol import _core
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import InputError
from casecontrol.files.hints import Hints
from casecontrol.files.limits import check_width
from casecontrol.files.tidying.header import (
    BLANKS,
    ROWS_SEARCHED,
    column_names,
    find_header,
    has_wanted,
)

# In order of preference: a comma may be a decimal one, or part of a name.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_DECLARED = re.compile(rb'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_QUOTED_CELL = re.compile(rb'(?<![^\n\t;|, ])"(?:[^"]++|"")*+"(?![^\n\t;|, ])')
_COMMA_BESIDE_A_WORD = re.compile(rb"(?<!\d),|,(?!\d)")
_SNIFFED_BYTES = 2**17


class Dialect(NamedTuple):
    delimiter: str
    names: list[str]
    # The header as it was written; and the place in the first block where the data start.
    heading: str
    start: int
    # The first rows of data.
    sample: list[list[str]]


def _rows(text: bytes, delimiter: str) -> list[list[str]]:
    return [row for row, _ in _core.first_rows(text, ord(delimiter), ROWS_SEARCHED)]


def _find_delimiter(text: bytes, hints: Hints) -> str:
    # Enough for a few rows of a wide file. What stands in quotes says nothing of the delimiter.
    text = text[: max(_SNIFFED_BYTES, 10 * text.find(b"\n"))]
    bare = _QUOTED_CELL.sub(b"x", text)

    def merit(delimiter: str) -> tuple[bool, int]:
        widths = Counter(len(row) for row in _rows(bare, delimiter) if len(row) > 1)
        rows = _rows(text, delimiter)[:30] if len(hints.wanted) > 1 else []
        return any(has_wanted(row, hints) for row in rows), max(widths.values(), default=0)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    named, rows = merits[best]
    spaced = (False, 0) if named else merit(" ")
    # Spaces are the last resort, unless the commas are all decimal ones, or just a note's.
    weak = 4 * rows < spaced[1] or (best == "," and not _COMMA_BESIDE_A_WORD.search(bare))
    lines = bare.strip(b"\n").split(b"\n")[:ROWS_SEARCHED]
    aligned = best.encode() not in lines[0] and all(b"  " in line for line in lines[:-1])
    if spaced[0] or (weak and spaced[1] > rows) or (aligned and spaced[1] > len(lines) / 2):
        return " "
    if not rows and _rows(text, best) and text.decode(errors="ignore").strip(BLANKS):
        raise InputError(
            "it has only one column. If some character separates the values, name it with"
            " delimiter= (--delimiter)"
        )
    return best


def _has_row_names(header: list[str], sample: list[list[str]], delimiter: str) -> bool:
    """Whether each row has one value more than the header, as R writes them."""
    rows = [row for row in sample if len(row) > 1]
    longer = [row for row in rows if len(row) == len(header) + 1]
    # In aligned text a blank leaves no cell, and the last row may be a note.
    enough = len(rows) / 2 if delimiter == " " else max(len(rows) - 1, 1)
    if len(longer) < enough or 2 * sum(bool(row[-1].strip(BLANKS)) for row in longer) <= len(
        longer
    ):
        return False
    if len({row[0] for row in longer}) == len(longer):
        return True
    if delimiter == " ":
        return False
    raise InputError(
        "every row has one value more than the header has names. Add the name that is missing, or"
        f" put quotes round any value that holds {delimiter!r}"
    )


def _aligned_names(heading: str, cells: list[str], sample: list[list[str]]) -> list[str]:
    """Names of several words, where wider gaps part them and the rows have that many values."""
    names = re.split(r"[ \t]{2,}|\t", heading.strip())
    widths = Counter(map(len, sample))
    return names if widths[len(names)] > widths[len(cells)] and '"' not in heading else cells


def find_dialect(start: bytes, hints: Hints, origin: Origin) -> Dialect:
    declared = _DECLARED.match(start)
    skipped = declared.end() - 1 if declared else 0
    text = start[skipped:]
    delimiter = hints.delimiter or (
        declared[1].decode() if declared else _find_delimiter(text, hints)
    )
    separator = (_DELIMITERS | {" ": "spaces"}).get(delimiter, repr(delimiter))
    origin.fact(f"Text, with its values separated by {separator}.")
    # A wide file shows its layout in fewer rows.
    most = ROWS_SEARCHED if text.count(delimiter.encode(), 0, text.find(b"\n")) < 1000 else 25
    found = _core.first_rows(
        text, ord(delimiter), max(most, min(hints.header_row or 0, ROWS_SEARCHED))
    )
    rows, starts = [row for row, _ in found], [0, *(end for _, end in found)]
    if not any(map(any, rows)) and b'"' in text[starts[-1] :]:
        raise InputError(
            f"line {len(rows) + 1} opens a quote that is never closed: close or remove it"
        )
    check_width(max(map(len, rows), default=0))

    widest = max(map(len, rows), default=0)
    first = next((index for index, row in enumerate(rows) if 2 * len(row) > widest), 0)
    if rows and delimiter == " ":
        heading = text[starts[first] : starts[first + 1]].decode()
        rows[first] = _aligned_names(heading, rows[first], rows[first + 1 :])
    header = find_header(rows, hints, origin)
    cells, sample = header.cells, rows[header.first :]
    heading = text[starts[header.row] : starts[header.row + 1]].decode() if header.row >= 0 else ""
    if heading and _has_row_names(cells, sample, delimiter):
        cells = ["", *cells]
        told = (
            "Every row has one value more than the header has names, so the first column was taken"
            " as row names, as R writes them."
        )
        # R quotes its names unless it is told not to.
        numbered = [row[:1] for row in sample[:2]] in ([["0"], ["1"]], [["1"], ["2"]])
        if heading.startswith('"') or (numbered and delimiter in "\t "):
            origin.fact(told)
        else:
            origin.doubt(f"{told} If another name is missing, add it.")
    return Dialect(
        delimiter, column_names(cells, origin), heading, skipped + starts[header.first], sample
    )
