"""Reading CSV, TSV and similar files as blocks of rows of text."""

import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator

import polars as pl

from casecontrol import _core
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError
from casecontrol.files.contents import Contents
from casecontrol.files.hints import Hints
from casecontrol.files.limits import CELL_BYTES, MOST_ROW_BYTES, Budget
from casecontrol.files.text.aligned import PHRASE, Columns
from casecontrol.files.text.dialect import Dialect, find_dialect
from casecontrol.files.text.guards import unguarded, unguarded_name
from casecontrol.files.text.wide import FEWEST_COLUMNS, Wide, read_wide
from casecontrol.files.tidying.cells import stripped, without_blank_rows
from casecontrol.files.tidying.footnotes import NOTE
from casecontrol.files.tidying.header import ROWS_SEARCHED
from casecontrol.files.tidying.missing import by_column

_WIDE_SAMPLE = 20


class _Regulariser:
    """Rewrites blocks so that each row has one cell per column, and names any faulty line."""

    def __init__(self, dialect: Dialect, start: bytes, origin: Origin) -> None:
        self.delimiter = dialect.delimiter
        self.width = len(dialect.names)
        self.origin = origin
        self.line = start.count(b"\n", 0, dialect.start) + 1
        # The lines of short rows whose values cannot be assigned to columns.
        self.unplaced: list[int] = []
        self.columns = None
        if self.delimiter == " ":
            lines = start[dialect.start :].split(b"\n", 10 * ROWS_SEARCHED)[:-1]
            self.columns = Columns(dialect.heading, [line.decode() for line in lines], self.width)

    def blocks(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        unfinished = b""
        first_line = self.line
        for block in blocks:
            # A block that has no quote cannot close an open quote.
            if unfinished and b'"' not in block and len(unfinished) <= MOST_ROW_BYTES:
                unfinished += block
                continue
            text, unfinished = self._regular(unfinished + block)
            if len(unfinished) > MOST_ROW_BYTES:
                raise InputError(
                    f"line {self.line} opens a quote that is never closed, or is longer than the"
                    f" limit of {MOST_ROW_BYTES >> 20} MB"
                )
            yield text
        if unfinished:
            raise InputError(
                f"line {self.line} opens a quote that is never closed: close or remove it"
            )
        self._report_unplaced(self.line - first_line)

    def _regular(self, block: bytes) -> tuple[bytes, bytes]:
        """Returns the block's complete rows in regular form, and the unfinished row after them."""
        if self.columns and self.columns.aligned and PHRASE.search(block):
            block = b"\n".join(map(self._with_phrases_joined, block.split(b"\n")))
        text, used, irregular = _core.regular_rows(block, ord(self.delimiter), self.width)
        lines = block.count(b"\n", 0, used)
        unfinished = block[used:]
        if irregular:
            parts, at, line = [], 0, self.line
            for start, end, cells, swallows_rows in irregular:
                line += block.count(b"\n", at, start)
                parts += [
                    block[at:start],
                    self._mended(block[start:end], cells, swallows_rows, line),
                ]
                line += block.count(b"\n", start, end)
                at = end
            mended = b"".join([*parts, block[at:used]])
            text, _, _ = _core.regular_rows(mended, ord(self.delimiter), self.width)
        self.line += lines
        return text, unfinished

    def _with_phrases_joined(self, line: bytes) -> bytes:
        """Returns the line with each value of several words joined into one cell.

        Otherwise a blank cell and a two-word value would give a row the right number of values.
        """
        assert self.columns is not None
        if not PHRASE.search(line) or b'"' in line:
            return line
        rewritten = self.columns.rewritten(line.decode())
        return rewritten.encode() if rewritten else line

    def _mended(self, row: bytes, cells: int, swallows_rows: bool, line: int) -> bytes:
        if swallows_rows:
            raise InputError(
                f"line {line} opens a quote that seems to enclose several rows: close or remove"
                " it. If the cell really contains line breaks, save the file in Excel format"
            )
        text = row.decode()
        if re.match(NOTE, text.strip(), re.IGNORECASE):
            note = '"' + text.replace('"', '""') + '"'
            return self.delimiter.join([note, *['""'] * (self.width - 1)]).encode()
        if self.columns and (rewritten := self.columns.rewritten(text)):
            return rewritten.encode()
        if cells > self.width:
            raise InputError(
                f"line {line} has {cells} values for {self.width} columns. Put quotes around any"
                f" value that contains {self.delimiter!r}, or check delimiter= (--delimiter)"
            )
        self.unplaced.append(line)
        return b""

    def _report_unplaced(self, lines: int) -> None:
        if not self.unplaced:
            return
        rows = f"{counted(len(self.unplaced), 'row')}, from line {self.unplaced[0]}"
        advice = "Write NA for a missing value, or save the file as CSV"
        if 2 * len(self.unplaced) > lines:
            raise InputError(f"there are fewer values than columns in {rows}. {advice}")
        self.origin.doubt(
            f"Dropped {rows}: there are fewer values than columns, and it is not clear which value"
            f" is missing. {advice}."
        )


def _measured(blocks: Iterable[bytes], row_bytes: float, growth: float) -> Iterator[bytes]:
    budget = Budget()
    for block in blocks:
        rows = block.count(b"\n")
        budget.spend(rows, rows * row_bytes + growth * len(block))
        yield block


def _frames(blocks: Iterable[bytes], dialect: Dialect) -> Iterator[pl.DataFrame]:
    schema = dict.fromkeys(dialect.names, pl.String)
    # Polars takes the width from the first row, so an empty row of full width goes first.
    first = dialect.delimiter.encode() * (len(schema) - 1) + b"\n"
    for block in filter(None, blocks):
        frame = pl.read_csv(
            first + block, has_header=False, separator=dialect.delimiter, schema=schema
        )
        frame = unguarded(frame) if b"'" in block else frame
        untidy = any(mark in block for mark in b' \t\0"' if mark != ord(dialect.delimiter))
        yield without_blank_rows(
            stripped(frame[1:]) if untidy or not block.isascii() else frame[1:]
        )


def read_delimited(start: bytes, blocks: Iterator[bytes], hints: Hints, origin: Origin) -> Contents:
    """Returns the rows under the header. `start` is the first block."""
    # The header and its first rows may be longer than a block.
    while (
        start.count(b"\n", 0, MOST_ROW_BYTES) < ROWS_SEARCHED and len(start) < MOST_ROW_BYTES // 4
    ):
        if (following := next(blocks, None)) is None:
            break
        start += following
    if start and b"\n" not in start:
        raise InputError(f"line 1 is longer than the limit of {MOST_ROW_BYTES >> 20} MB")
    dialect = find_dialect(start, hints, origin)
    if len({*map(unguarded_name, dialect.names)}) == len(dialect.names):
        dialect = dialect._replace(names=[*map(unguarded_name, dialect.names)])
    names, delimiter = dialect.names, dialect.delimiter
    body: Iterable[bytes] = itertools.chain([start[dialect.start :]], blocks)
    regulariser = _Regulariser(dialect, start, origin)
    if hints.choose is None:
        return Contents(_frames(regulariser.blocks(body), dialect), delimiter)

    if len(names) >= FEWEST_COLUMNS and delimiter != " ":
        chosen = hints.in_use(names)
        blank = dict(by_column(hints.blank, names))
        wide = Wide(delimiter, names, dialect.sample[:_WIDE_SAMPLE], chosen, blank)
        body = _measured(body, wide.row_bytes(), 0)
        frame = read_wide(regulariser.blocks(body), wide)
        return Contents(iter([stripped(unguarded(frame))]), delimiter)
    # Bytes need far less memory than cells, so every block is measured before any is parsed.
    held = deque(_measured(body, CELL_BYTES * len(names), 2))
    body = (held.popleft() for _ in range(len(held)))
    return Contents(_frames(regulariser.blocks(body), dialect), delimiter)
