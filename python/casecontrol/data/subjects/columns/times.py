"""A column of numbers or dates, as numbers that can be compared and subtracted."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from casecontrol.data.checks import Floats
from casecontrol.data.spelling import MISSING_WORDS, folded, number_in
from casecontrol.data.subjects.columns.column import read_numbers
from casecontrol.data.subjects.columns.storage import Cells, Numbers
from casecontrol.errors import InputError

MICROSECOND = timedelta(microseconds=1)
_ZONE = re.compile(r":.*(Z|[-+][\d:]+)$")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FORMATS = (
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%Y/%m/%d",
    "%d%b%Y",
    "%d-%b-%Y",
)


class Measured(NamedTuple):
    # NaN where missing. Dates are whole microseconds from 1970, so that their ties are exact.
    values: Floats
    is_date: bool
    has_zone: bool = False


def _parsed(texts: Sequence[str | None], parse: Callable[[str], datetime]) -> list[float] | None:
    def microseconds(text: str) -> float:
        moment = parse(text)
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / MICROSECOND

    try:
        return [np.nan if text is None else microseconds(text) for text in texts]
    except ValueError:
        return None


def _by_format(format: str) -> Callable[[str], datetime]:
    return lambda text: datetime.strptime(text, format)


def read_measured(name: str, cells: Cells) -> Measured:
    """Returns a column of numbers or dates as numbers.

    Dates that are written as text must all have the same format, and must not be ambiguous.
    """
    if isinstance(cells, Numbers):
        if cells.values.dtype.kind in "iu" and np.abs(cells.values).max(initial=0) > 2**53:
            raise InputError(
                f"column {name!r} has numbers of more than 15 digits: use a larger unit"
            )
        return Measured(read_numbers(name, cells), False)
    texts = [None if folded(text) in MISSING_WORDS else text.strip() for text in cells.spellings]
    known = [text for text in texts if text is not None]
    if 2 * sum(number_in(text) is not None for text in known[:100]) >= len(known[:100]):
        return Measured(read_numbers(name, cells), False)
    parsers = [datetime.fromisoformat, *map(_by_format, _FORMATS)]
    readings = [values for parse in parsers if (values := _parsed(texts, parse))]
    if any(values != readings[0] for values in readings):
        raise InputError(
            f"column {name!r} has dates such as {known[0]!r}, in which the day could come before"
            " or after the month. Write them in the form 2024-01-31"
        )
    if not readings:
        best = max(parsers, key=lambda parse: sum(bool(_parsed([x], parse)) for x in known[:100]))
        code = next(code for code, text in enumerate(texts) if not _parsed([text], best))
        row = int(np.argmax(cells.codes == code))
        raise InputError(
            f"column {name!r}, row {row} is {texts[code]!r}: it must be a number, or a date such"
            " as 2024-01-31. Give a duration as a number, such as a number of days",
            row=row,
        )
    has_zone = bool(_ZONE.search(known[0]))
    return Measured(np.array([*readings[0], np.nan])[cells.codes], True, has_zone)
