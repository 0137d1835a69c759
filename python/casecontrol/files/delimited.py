"""CSV, TSV and their kin, as blocks of rows of text."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import IO, NamedTuple

import polars as pl

from casecontrol.errors import InputError
from casecontrol.files.cells import stripped, trimmed
from casecontrol.files.decoding import line_blocks
from casecontrol.files.header import BLANKS, ROWS_SEARCHED, column_names, find_header, has_wanted
from casecontrol.files.hints import Hints
from casecontrol.files.wide import FEWEST_COLUMNS, Wide, read_wide

# In order of preference: a comma may be a decimal one, or part of a name.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(rb'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_QUOTED_CELL = re.compile(r'(?<![^\n\t;|,])"(?:[^"]++|"")*+"(?![^\n\t;|,])')
_SAMPLE_BYTES = 2**21
_SNIFFED_CHARACTERS = 2**17
_WIDE_SAMPLE = 20
MOST_COLUMNS = 100_000


class Layout(NamedTuple):
    delimiter: str
    names: list[str]


def _sample(text: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in itertools.islice(reader, ROWS_SEARCHED):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # Reading the whole file meets the fault again, and names its line.
    return rows, ends


def _find_delimiter(text: str, hints: Hints) -> str:
    # What stands in quotes says nothing of the delimiter.
    bare = _QUOTED_CELL.sub("x", text[:_SNIFFED_CHARACTERS]) + text[_SNIFFED_CHARACTERS:]

    def merit(delimiter: str) -> tuple[bool, int]:
        widths = Counter(len(row) for row in _sample(bare, delimiter)[0] if len(row) > 1)
        rows = _sample(text, delimiter)[0] if hints.wanted else []
        return any(has_wanted(row, hints) for row in rows), max(widths.values(), default=0)

    best = max(_DELIMITERS, key=merit)
    if merit(best)[1] == 0 and text.strip(BLANKS):
        raise InputError(
            "it has only one column. If a character such as a space separates the values, name it"
            " with delimiter= (--delimiter)"
        )
    return best


def _parse_slowly(block: bytes, layout: Layout, first_line: int) -> pl.DataFrame:
    """For stray quotes, line breaks in cells and ragged rows; a fault gets its line number."""
    text, width = block.decode(), len(layout.names)
    reader = csv.reader(
        io.StringIO(text + "\n\0"), delimiter=layout.delimiter, skipinitialspace=True
    )
    rows, line = [], first_line
    unclosed = "opens a quote that is never closed: close or remove it"
    try:
        for row in reader:
            if any(cell.strip(BLANKS) for cell in row[width:]):
                raise InputError(
                    f"line {line} has {len(row)} values for {width} columns. Put quotes round any "
                    f"value that holds {layout.delimiter!r}, or check delimiter= (--delimiter)"
                )
            # The NUL that was added stands alone only if every quote was closed.
            if row and row[-1].endswith("\n\0"):
                raise InputError(f"line {line} {unclosed}")
            if reader.line_num > line - first_line + 1 and _swallows_rows(row, layout):
                raise InputError(
                    f"line {line} opens a quote that takes in what look like further rows: close "
                    "or remove it. If the cell does hold line breaks, save the file as Excel"
                )
            rows.append((row + [""] * width)[:width])
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"line {line} {unclosed}") from None
    return pl.DataFrame(rows[:-1], schema=dict.fromkeys(layout.names, pl.String), orient="row")


def _swallows_rows(row: list[str], layout: Layout) -> bool:
    """Whether a cell holds what look like whole rows, as between two stray quotes."""
    lines, width = layout.delimiter.join(row).split("\n"), len(layout.names)
    # A row that is short of cells may have begun on a short line.
    whole = lines[1:] if len(row) < width else lines
    return width > 2 and all(line.count(layout.delimiter) == width - 1 for line in whole)


def _parse(block: bytes, layout: Layout, first_line: int) -> pl.DataFrame:
    # The first row sets polars's idea of the width, so a full and empty one goes first.
    padded = layout.delimiter.encode() * (len(layout.names) - 1) + b"\n" + block
    if layout.delimiter != " " and b' "' not in block:
        try:
            schema = dict.fromkeys(layout.names, pl.String)
            frame = pl.read_csv(padded, has_header=False, separator=layout.delimiter, schema=schema)
            if len(frame) == block.count(b"\n") + 1:
                return frame[1:]
        except pl.exceptions.PolarsError:
            pass
    return _parse_slowly(block, layout, first_line)


def read_delimited(stream: IO[bytes], hints: Hints) -> tuple[str, Iterator[pl.DataFrame]]:
    """The delimiter, and the rows under the header."""
    blocks = line_blocks(stream, hints.encoding)
    start = next(blocks, b"")
    declared = _DECLARED.match(start)
    text = start[:_SAMPLE_BYTES].decode(errors="ignore")
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = hints.delimiter or (
        declared[1].decode() if declared else _find_delimiter(text, hints)
    )
    rows, ends = _sample(text, delimiter)
    header = find_header(rows, hints)
    width = len(rows[header])
    if width > MOST_COLUMNS:
        raise InputError(f"it has {width:,} columns, and the limit is {MOST_COLUMNS:,}")
    names = rows[header]
    below = {len(row) for row in rows[header + 1 : -1] if any(row)}
    if below == {width + 1} and all(row[-1].strip() for row in rows[header + 1 : -1] if any(row)):
        raise InputError(
            "every row has one value more than the header has names. If the first is a row "
            "name, add a name for it to the header"
        )
    layout = Layout(delimiter, column_names(names, width))
    body = b"".join(start.split(b"\n", ends[header])[ends[header] :])

    def whole() -> Iterator[pl.DataFrame]:
        assert hints.choose is not None
        chosen = set(hints.choose(layout.names))
        wide = Wide(
            delimiter,
            layout.names,
            rows[header + 1 :][:_WIDE_SAMPLE],
            [name in chosen for name in layout.names],
        )
        yield stripped(
            read_wide(
                itertools.chain([body], blocks),
                wide,
                lambda block, before: _parse(block, layout, ends[header] + 1 + before),
            )
        )

    def frames() -> Iterator[pl.DataFrame]:
        line = ends[header] + 1
        for block in itertools.chain([body], blocks):
            yield trimmed(_parse(block, layout, line))
            line += block.count(b"\n")

    is_wide = hints.choose is not None and width >= FEWEST_COLUMNS and delimiter != " "
    return delimiter, whole() if is_wide else frames()
