"""A column as floats, including numbers that are written as text."""

import re

import numpy as np

from casecontrol.data.checks import Floats
from casecontrol.data.spelling import number_in
from casecontrol.data.subjects.columns.levels import Levels, levels_of
from casecontrol.data.subjects.columns.storage import Cells, Texts, recoded
from casecontrol.errors import InputError

_UNCLEAR_MARK = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+")
NUMERAL = re.compile(r"[-+]?[\d.,]*\d ?%?")


def numbers_in(names: list[str]) -> list[float | None]:
    """Returns each text as a number, or None if it is not one.

    A decimal comma is allowed. So is a percent sign, if every number except 0 has one.
    """
    bare = [text.removesuffix("%").rstrip() for text in names]
    if all(text.endswith("%") or not number_in(text) for text in names):
        names = bare
    return [number_in(x.replace(",", ".") if DECIMAL_COMMA.fullmatch(x) else x) for x in names]


def _parsed(name: str, levels: Levels, advice: str) -> Floats:
    """Returns texts as numbers, with NaN where missing. `advice` ends the error about a word."""
    names = levels.names()
    refuse_unclear_marks(name, names)
    numbers = numbers_in(names)
    if None in numbers:
        # A word is the more likely error: it can stop the marks in the numbers from being parsed.
        unparsed = [number is None for number in numbers]
        words = [bad and not NUMERAL.fullmatch(x) for bad, x in zip(unparsed, names, strict=True)]
        row = int(np.argmax(recoded(levels.codes, words if any(words) else unparsed) == 1))
        raise InputError(
            f"column {name!r}, row {row} is {names[levels.codes[row]]!r}: {advice}", row=row
        )
    values: Floats = np.array([*numbers, np.nan])[levels.codes]
    return values


def refuse_unclear_marks(name: str, names: list[str]) -> None:
    marked = [text for text in names if not text.lstrip("-").isdigit()]
    if marked and all(map(_UNCLEAR_MARK.fullmatch, marked)):
        raise InputError(
            f"column {name!r} has {marked[0]!r}, in which the point or comma could mark decimals"
            " or thousands. Give the decimal mark with read(..., decimal=) (--decimal)"
        )


def floats_of(name: str, cells: Cells, advice: str) -> Floats:
    """Returns a read-only copy of the cells as floats. `advice` ends the error about a word."""
    if isinstance(cells, Texts):
        numbers = _parsed(name, levels_of(cells)[0], advice)
    else:
        # Always a copy: a polars or Arrow column may be a view of an array that can change.
        numbers = cells.values.astype(np.float64)
        if cells.present is not None:
            numbers[~cells.present] = np.nan
    numbers.flags.writeable = False
    return numbers
