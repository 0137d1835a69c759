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

# In order of preference: a comma may be a decimal mark, or part of a name.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_DECLARED = re.compile(rb'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_QUOTED_CELL = re.compile(rb'(?<![^\n\t;|, ])"(?:[^"]++|"")*+"(?![^\n\t;|, ])')
_COMMA_BESIDE_A_WORD = re.compile(rb"(?<!\d),|,(?!\d)")
_SNIFFED_BYTES = 2**17


class Dialect(NamedTuple):
    delimiter: str
    names: list[str]
    # The header as it was written.
    heading: str
    # The position in the first block where the data start.
    start: int
    # The first rows of data.
    sample: list[list[str]]


def _rows(text: bytes, delimiter: str) -> list[list[str]]:
    return [row for row, _ in _core.first_rows(text, ord(delimiter), ROWS_SEARCHED)]


def _has_mixed_spaces(text: bytes) -> bool:
    """Returns whether every line has the same number of values, but tabs alone do not give it."""
    lines = [line for line in text.split(b"\n")[:-1] if line.strip()]
    widths = {len(line.split()) for line in lines}
    has_others = any(mark in lines[0] for mark in b',;|"') if lines else True
    by_tabs = {line.strip().count(b"\t") + 1 for line in lines}
    return not has_others and len(widths) == 1 and by_tabs != widths and b"\t" in text


def _find_delimiter(text: bytes, hints: Hints) -> str:
    # This is enough for a few rows of a wide file. Quoted text is no evidence of the delimiter.
    text = text[: max(_SNIFFED_BYTES, 10 * text.find(b"\n"))]
    unquoted = _QUOTED_CELL.sub(b"x", text)

    def merit(delimiter: str) -> tuple[bool, int]:
        """Returns whether a row has the wanted names, and how many rows have the usual width."""
        widths = Counter(len(row) for row in _rows(unquoted, delimiter) if len(row) > 1)
        rows = _rows(text, delimiter)[:30] if len(hints.wanted) > 1 else []
        return any(has_wanted(row, hints) for row in rows), max(widths.values(), default=0)

    if hints.any_spaces and _has_mixed_spaces(text):
        return " "
    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    has_names, rows = merits[best]
    spaced_has_names, spaced_rows = (False, 0) if has_names else merit(" ")
    # Spaces are the last resort, unless the commas are all decimal marks, or only in a note.
    weak = 4 * rows < spaced_rows or (best == "," and not _COMMA_BESIDE_A_WORD.search(unquoted))
    lines = unquoted.strip(b"\n").split(b"\n")[:ROWS_SEARCHED]
    aligned = best.encode() not in lines[0] and all(b"  " in line for line in lines[:-1])
    if (
        spaced_has_names
        or (weak and spaced_rows > rows)
        or (aligned and spaced_rows > len(lines) / 2)
    ):
        return " "
    if not rows and _rows(text, best) and text.decode(errors="ignore").strip(BLANKS):
        raise InputError(
            "it has only one column. If a character separates the values, give it with delimiter="
            " (--delimiter). If the file really has one column, give a comma"
        )
    return best


def _has_row_names(header: list[str], sample: list[list[str]], delimiter: str) -> bool:
    """Returns whether each row has one value more than the header, as in files from R."""
    rows = [row for row in sample if len(row) > 1]
    longer = [row for row in rows if len(row) == len(header) + 1]
    # In aligned text a blank leaves no cell, and the last row may be a note.
    enough = len(rows) / 2 if delimiter == " " else max(len(rows) - 1, 1)
    with_last_value = sum(bool(row[-1].strip(BLANKS)) for row in longer)
    if len(longer) < enough or 2 * with_last_value <= len(longer):
        return False
    if len({row[0] for row in longer}) == len(longer):
        return True
    if delimiter == " ":
        return False
    raise InputError(
        "every row has one value more than the header. Add the missing column name, or put quotes"
        f" around any value that contains {delimiter!r}"
    )


def _aligned_names(heading: str, cells: list[str], sample: list[list[str]]) -> list[str]:
    """Returns the heading split at its wider gaps if that fits more rows, or else `cells`.

    This keeps names of several words together.
    """
    names = re.split(r"[ \t]{2,}|\t", heading.strip())
    widths = Counter(map(len, sample))
    rows_fitting_cells = widths[len(cells)]
    # An indented heading may be above a column of row names, which gives each row one more value.
    if heading.startswith(" "):
        rows_fitting_cells = max(rows_fitting_cells, widths[len(cells) + 1])
    return names if widths[len(names)] > rows_fitting_cells and '"' not in heading else cells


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
    rows_to_read = (
        ROWS_SEARCHED if text.count(delimiter.encode(), 0, text.find(b"\n")) < 1000 else 25
    )
    parsed = _core.first_rows(
        text, ord(delimiter), max(rows_to_read, min(hints.header_row or 0, ROWS_SEARCHED))
    )
    rows = [row for row, _ in parsed]
    starts = [0, *(end for _, end in parsed)]
    if not any(map(any, rows)) and b'"' in text[starts[-1] :]:
        raise InputError(
            f"line {len(rows) + 1} opens a quote that is never closed: close or remove it"
        )
    widest = max(map(len, rows), default=0)
    check_width(widest)

    first = next((index for index, row in enumerate(rows) if 2 * len(row) > widest), 0)
    if rows and delimiter == " ":
        heading = text[starts[first] : starts[first + 1]].decode()
        rows[first] = _aligned_names(heading, rows[first], rows[first + 1 :])
    header = find_header(rows, hints, origin)
    cells, sample = header.cells, rows[header.first :]
    heading = text[starts[header.row] : starts[header.row + 1]].decode() if header.row >= 0 else ""
    if heading and _has_row_names(cells, sample, delimiter):
        cells = ["", *cells]
        message = (
            "Every row has one value more than the header, so the first column was read as row"
            " names, as in files from R."
        )
        # R quotes its names unless it is told not to.
        numbered = [row[:1] for row in sample[:2]] in ([["0"], ["1"]], [["1"], ["2"]])
        if heading.startswith('"') or (numbered and delimiter in "\t "):
            origin.fact(message)
        else:
            origin.doubt(f"{message} If a column name is missing instead, add it.")
    return Dialect(
        delimiter, column_names(cells, origin), heading, skipped + starts[header.first], sample
    )
