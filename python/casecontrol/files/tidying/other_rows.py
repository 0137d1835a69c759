"""Setting aside the rows of a file that are not data, and saying so."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from casecontrol.data.names import find_column
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError
from casecontrol.files.tidying.footnotes import ends_with_means, footnotes_in
from casecontrol.files.tidying.header import KEEP_THEM
from casecontrol.files.tidying.missing import as_text
from casecontrol.files.tidying.totals import figures, totals_in

_LONGEST_QUOTED = 50


def _quoted(frame: pl.DataFrame, row: int) -> str:
    cells = [cell for cell in frame[row, :12].row(0) if cell is not None]
    text = ", ".join(f"{cell:.10g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return repr(text if len(text) <= _LONGEST_QUOTED else text[:_LONGEST_QUOTED] + "...")


def _count_columns(counts: Sequence[str], frame: pl.DataFrame) -> list[str]:
    with suppress(InputError):
        return [find_column(name, frame.columns, "") for name in counts]
    return []


def data_rows(
    frame: pl.DataFrame, counts: Sequence[str], origin: Origin, ends_file: bool = True
) -> pl.Series | None:
    """Returns a mask of the rows that are data, or None if all are."""
    notes = footnotes_in(frame) if ends_file else []
    above = frame[: len(frame) - len(notes)]
    totals = totals_in(above, _count_columns(counts, frame))
    for rows, kind in [(totals.rows, "totals"), (notes, "notes under the table")]:
        if rows:
            origin.doubt(
                f"Set aside as {kind}: {counted(len(rows), 'row')} ({_quoted(frame, rows[0])})."
                f" {KEEP_THEM}"
            )
    if totals.doubted:
        origin.doubt(
            f"Kept as data: {counted(len(totals.doubted), 'row')} that may hold totals"
            f" ({_quoted(frame, totals.doubted[0])}). The numbers do not prove this. Delete any"
            " row that is a total; if there is none, give all_rows= (--all-rows)."
        )
    if ends_file and ends_with_means(above):
        origin.doubt(
            f"Kept as data: a row that seems to hold means ({_quoted(above, len(above) - 1)})."
            " Delete it if it does; otherwise, give all_rows= (--all-rows)."
        )
    if not totals.rows and not notes:
        return None
    kept = np.ones(len(frame), bool)
    kept[totals.rows + notes] = False
    return pl.Series(kept)


def data_blocks(
    blocks: Iterator[pl.DataFrame], counts: Sequence[str], origin: Origin
) -> Iterator[pl.DataFrame]:
    """Yields each block with only its data rows, for a file that is never held whole.

    One added row of sums represents the earlier blocks, so that totals can be recognised.
    """
    sums: dict[str, float] = {}
    block = next(blocks, None)
    while block is not None:
        following = next(blocks, None)
        earlier = block.clear(1 if sums else 0)
        if sums:
            earlier = pl.DataFrame([_holding(sums.get(column.name), column) for column in earlier])
        both = pl.concat([earlier, block], how="vertical_relaxed") if sums else block
        kept = data_rows(both, counts, origin, following is None)
        block = block if kept is None else block.filter(kept[len(earlier) :])
        for name in _count_columns(counts, block) if following is not None else ():
            sums[name] = sums.get(name, 0) + float(np.nansum(figures(block.get_column(name))))
        if len(block):
            yield block
        block = following


def _holding(value: float | None, column: pl.Series) -> pl.Series:
    """Returns a column of one row that holds `value`, or `column` itself if there is no value."""
    if value is None:
        return column
    number = pl.Series(column.name, [value])
    return (
        number if column.dtype.is_numeric() else as_text(number.alias("values")).alias(column.name)
    )
