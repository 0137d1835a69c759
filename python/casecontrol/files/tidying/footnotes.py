"""Notes and summaries under a table."""

import re
from typing import Any

import polars as pl

from casecontrol.data.names import is_unnamed

# How a note starts.
NOTE = (
    r"(sources?|notes?|footnotes?|key|legend|abbreviations?|quelle|fuente|fonte|n\.?b\.?) ?:"
    r"|[*†‡§¹²³]+ ?[^\W\d]|# |```|\(\d+ (rows?|observations?)"
)
_SUMMARY = re.compile(r"(mean|average|median|sd|std\.? ?dev\.?|min|max|n|count|%|percent):?", re.I)
_MOST_ROWS = 30
# A lone cell of this many words is a sentence, and not somebody's label.
_FEWEST_WORDS = 4


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(re.fullmatch(r"[-+]?[\d.,]*\d", cell))


def footnotes_in(frame: pl.DataFrame) -> list[int]:
    """The places of the last rows, as far up as they are not data."""
    rows = frame.tail(2 * _MOST_ROWS)[:, :100].rows()
    body = rows[: max(len(rows) // 2, 1)]
    numeric = [
        any(cell is not None for cell in column)
        and all(_is_number(cell) for cell in column if cell is not None)
        for column in zip(*body, strict=True)
    ]

    def is_note(row: tuple[Any, ...]) -> bool:
        cells = {place: cell for place, cell in enumerate(row) if cell is not None}
        place, first = next(iter(cells.items()), (0, None))
        if len(cells) == 1 and place > 0 and is_unnamed(frame.columns[place]):
            return True
        if not isinstance(first, str) or _is_number(first):
            return False
        if re.match(NOTE, first, re.IGNORECASE):
            return (
                numeric[place]
                or not any(map(_is_number, cells.values()))
                or 2 * len(cells) <= len(row)
            )
        if numeric[place] and _SUMMARY.fullmatch(first):
            return True
        is_sentence = len(first.split()) >= _FEWEST_WORDS
        if len(cells) == 1 < len(row):
            return numeric[place] or is_sentence
        return is_sentence and numeric[place] and not any(map(_is_number, cells.values()))

    count = 0
    while count < min(_MOST_ROWS, len(rows) - 1) and is_note(rows[-1 - count]):
        count += 1
    return list(range(len(frame) - count, len(frame)))
