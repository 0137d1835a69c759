"""Notes and summaries under a table.

A row of means is recognised only if its label is in a column of numbers, or if it has a fraction in
a column of 0 and 1. A row that starts with a mark such as * is data if its other cells are like
those above.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from casecontrol.data.names import is_unnamed
from casecontrol.data.spelling import MISSING_WORDS, folded
from casecontrol.files.tidying.totals import figures

# How a note starts.
NOTE = (
    r"(sources?|notes?|footnotes?|key|legend|abbreviations?|quelle|fuente|fonte|n\.?b\.?) ?:"
    r"|[*†‡§¹²³]+ ?[^\W\d]|# |```|\(\d+ (rows?|observations?)"
)
_SUMMARY = re.compile(r"(mean|average|median|sd|std\.? ?dev\.?|min|max|n|count|%|percent):?", re.I)
_MEAN = re.compile(r"(means?|averages?):?", re.I)
# A mean is usually written with at least one decimal.
_ROUNDING = 0.0501
_ZERO_AND_ONE = {"0", "1", "0.0", "1.0", "None"}
_MOST_ROWS = 30
# A lone cell of this many words is a sentence, and not a person's label.
_FEWEST_WORDS = 4


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(re.fullmatch(r"[-+]?[\d.,]*\d", cell))


def _has_new_fraction(row: Sequence[Any], body: Sequence[Sequence[Any]]) -> bool:
    """Returns whether the row has a fraction in a column of 0 and 1, as a row of means has."""
    return any(
        re.fullmatch(r"0[.,]\d*[1-9]\d*", str(cell)) and {*map(str, column)} <= _ZERO_AND_ONE
        for cell, column in zip(row, zip(*body, strict=True), strict=True)
    )


def footnotes_in(frame: pl.DataFrame) -> list[int]:
    """Returns the positions of the rows at the end of the frame that are not data."""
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
        if not isinstance(first, str) or _is_number(first) or folded(first) in MISSING_WORDS:
            return False
        if note := re.match(NOTE, first, re.IGNORECASE):
            others = [(i, cell) for i, cell in cells.items() if i != place]
            has_answers = any(
                _is_number(cell) if numeric[i] else any(cell == above[i] for above in body)
                for i, cell in others
            )
            if len(cells) < len(row):
                return note[0].endswith(":") or not has_answers
            return not has_answers and (len(row) == 1 or any(numeric))
        if _SUMMARY.fullmatch(first) and (numeric[place] or _has_new_fraction(row, body)):
            return True
        is_sentence = len(first.split()) >= _FEWEST_WORDS
        if len(cells) == 1 < len(row):
            return (place == 0 and (numeric[0] or is_sentence)) or (numeric[place] and is_sentence)
        return is_sentence and numeric[place] and not any(map(_is_number, cells.values()))

    count = 0
    while count < min(_MOST_ROWS, len(rows) - 1) and is_note(rows[-1 - count]):
        count += 1
    return list(range(len(frame) - count, len(frame)))


def ends_with_means(frame: pl.DataFrame) -> bool:
    """Returns whether the last row is labelled as means, and holds the means of the rows above."""
    last = frame[-1:, :100]
    labels = [cell for row in last.rows() for cell in row if isinstance(cell, str)]
    if len(frame) < 3 or not any(map(_MEAN.fullmatch, labels)):
        return False
    differences, has_fraction = [], False
    for name in last.columns:
        values = figures(frame.get_column(name))
        above = values[:-1][np.isfinite(values[:-1])]
        if np.isfinite(values[-1]) and len(above):
            differences.append(abs(above.mean() - values[-1]))
            has_fraction |= bool(values[-1] % 1 and not (above % 1).any())
    # A person's row could match the means, but would have no fraction in a column of integers.
    return has_fraction and max(differences) <= _ROUNDING
