"""A column of numbers or dates, as numbers that can be compared and subtracted."""

import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from functools import cache
from numbers import Real
from typing import Any, NamedTuple, get_args

import numpy as np

from casecontrol.data.checks import Floats
from casecontrol.data.spelling import MISSING_WORDS, folded, number_in
from casecontrol.data.subjects.columns import doubts
from casecontrol.data.subjects.columns.dates import (
    DAY,
    FIRST_SHORT_YEAR,
    DateOrder,
    Day,
    possible_orders,
    written,
)
from casecontrol.data.subjects.columns.meaning import read_numbers
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Cells, Numbers, Texts
from casecontrol.errors import InputError, listed

# The largest rounding error in a difference of two decimals, relative to the larger decimal.
ROUNDING = 4 * np.finfo(float).eps
# The range in which a number such as 20240131 may be a date, and the one that means no end.
_FIRST_COMPACT, _LAST_COMPACT, _NO_END = 1800_01_01, 2200_12_31, 9999_12_31
# Programs write these days for a date that is unknown.
_PLACEHOLDERS = ("0001-01-01", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01")
_MOST_CHECKED = 2**21


class Measured(NamedTuple):
    # NaN where missing. Dates are in microseconds from 1970.
    values: Floats
    is_date: bool
    has_zone: bool = False


class Length(NamedTuple):
    """A length of time or a difference, in the units of `Measured` and as it is written."""

    size: float
    words: str


def length_of(argument: str, value: Any, is_date: bool) -> Length:
    """Returns the value of an argument, which is in days if the times are dates."""
    if isinstance(value, np.timedelta64):
        value = value.astype("m8[us]").item()
    if is_date and isinstance(value, timedelta):
        value = value / timedelta(days=1)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        number = "a number of days" if is_date else "a number"
        raise InputError(f"{argument} must be {number} that is 0 or more, not {value!r}")
    size = float(value)
    if is_date:
        return Length(round(size * DAY), f"{size:.10g} {'day' if size == 1 else 'days'}")
    return Length(size, f"{size:.10g}")


def are_multiples(values: Floats, unit: float = 1) -> bool:
    """Returns whether every finite value is a whole number of units."""
    parts = (values[at : at + _MOST_CHECKED] / unit for at in range(0, len(values), _MOST_CHECKED))
    return not any((np.floor(part) < part).any() for part in parts)


def slack_of(times: Floats, length: float) -> float:
    """Returns the most that rounding changes a sum of a time and a length.

    25.3 is within 2 of 23.3, though their difference in binary is not.
    """
    if not length or (length == int(length) and are_multiples(times)):
        return 0.0
    largest = np.abs(times[np.isfinite(times)]).max(initial=length)
    # An outlying value must not change the length by more than this proportion.
    return float(min(ROUNDING * largest, 1e-7 * length))


class TimeReader:
    """Reads a frame's columns of numbers or dates, and gathers what is doubtful in them."""

    def __init__(self, snapshot: Snapshot, order: object = None) -> None:
        if order is not None and (not isinstance(order, str) or order not in get_args(DateOrder)):
            raise InputError(
                f"date_order (--date-order) must be one of {listed(get_args(DateOrder))}, not"
                f" {order!r}"
            )
        self._snapshot = snapshot
        self._order: Any = order
        self.has_met_dates = False
        self.doubts: list[str] = []

    def read(self, name: str) -> Measured:
        if stored := self._snapshot.moments(name):
            self.has_met_dates = True
            return Measured(stored[0], True, stored[1])
        return self.of_cells(name, self._snapshot.cells(name))

    def of_cells(self, name: str, cells: Cells, beside: Sequence[Texts] = ()) -> Measured:
        """Returns the cells as numbers. `beside` has more columns that may show a date's order."""
        if isinstance(cells, Numbers):
            if cells.values.dtype.kind in "iu" and np.abs(cells.values).max(initial=0) > 2**53:
                raise InputError(
                    f"column {name!r} has numbers of more than 15 digits: use a larger unit"
                )
            return Measured(read_numbers(name, cells), False)
        texts = _known(cells)
        first = [*texts.values()][:100]
        if 2 * sum(number_in(text) is not None for text in first) >= len(first):
            return Measured(read_numbers(name, cells), False)
        self.has_met_dates = True
        dates = {code: written(text, self._order == "ymd") for code, text in texts.items()}
        days = {date.day for date in dates.values() if date}
        order = self._order or self._order_of(name, [*days], texts, beside)
        since_1970 = {day: day.days(order) for day in days}
        values = np.full(len(cells.spellings) + 1, np.nan)
        for code, date in dates.items():
            if date is None or (count := since_1970[date.day]) is None:
                raise self._not_a_date(name, cells, code, order if date else None)
            values[code] = count * DAY + date.clock
        if any(day.has_short_year for day in days):
            self.doubts += _of_short_years(name, values)
        has_zone = any(date.has_zone for date in dates.values() if date)
        return Measured(values[cells.codes], True, has_zone)

    def _not_a_date(self, name: str, cells: Texts, code: int, order: str | None) -> InputError:
        row = int(np.argmax(cells.codes == code))
        advice = (
            "it must be a number, or a date such as 2024-01-31. Give a duration as a number, such"
            " as a number of days. Declare a code for unknown with read(..., missing=) (--missing)"
        )
        if order:
            source = "date_order (--date-order) gives" if self._order else "most of the others have"
            advice = f"there is no such date in the order that {source} ({order}). Correct it"
            advice += ", or declare it as a code for unknown with read(..., missing=) (--missing)"
        text = cells.spellings[code].strip()
        return InputError(f"column {name!r}, row {row} is {text!r}: {advice}", row=row)

    def _order_of(
        self, name: str, days: list[Day], texts: Mapping[int, str], beside: Sequence[Texts]
    ) -> DateOrder:
        def is_settled(orders: list[DateOrder]) -> bool:
            return len({tuple(day.days(order) for day in days) for order in orders}) == 1

        orders = possible_orders(days)
        if not orders:
            # The caller then names a date that does not fit.
            usual: list[DateOrder] = ["dmy", "mdy"]
            return min(usual, key=lambda x: sum(day.days(x) is None for day in days))
        if not is_settled(orders):
            for others in self._orders_elsewhere(name, beside):
                orders = [order for order in orders if order in others]
        if not is_settled(orders):
            example = next(x for x in texts.values() if (y := written(x)) and not y.day.order)
            raise InputError(
                f"column {name!r} has dates such as {example!r}, in which the day could come before"
                " or after the month, or the year. State the order with date_order= (--date-order),"
                " as dmy, mdy or ymd"
            )
        return orders[0]

    def _orders_elsewhere(self, name: str, beside: Sequence[Texts]) -> Iterator[list[DateOrder]]:
        """Yields the possible orders of each other column that holds nothing but dates."""
        for cells in (*beside, *self._snapshot.text_columns(besides=name)):
            days = []
            for text in _known(cells).values():
                if (date := written(text)) is None:
                    break
                days.append(date.day)
            else:
                yield possible_orders(days) or [*get_args(DateOrder)]

    def check_order_was_needed(self) -> None:
        if self._order and not self.has_met_dates:
            raise InputError("date_order (--date-order) is given, but no column in use holds dates")


def _known(cells: Texts) -> dict[int, str]:
    spellings = enumerate(cells.spellings)
    return {at: x.strip() for at, x in spellings if len(x) > 9 or folded(x) not in MISSING_WORDS}


def _of_short_years(name: str, values: Floats) -> list[str]:
    """Returns a warning if some years of two digits may belong to another century."""
    earliest, latest = np.nanmin(values), np.nanmax(values)
    # A column of births reaches back to the start of the range, and its oldest come out latest.
    wraps = earliest < _moment(f"{FIRST_SHORT_YEAR + 5}-01-01") and latest > _moment("2015-01-01")
    if not wraps and latest < time.time() * 1e6:
        return []
    return [
        f"Column {name!r} has years of two digits, which were taken to be from {FIRST_SHORT_YEAR}"
        f" to {FIRST_SHORT_YEAR + 99}. Its dates then run from {_day_of(earliest)} to"
        f" {_day_of(latest)}. If that is wrong, write the years in full."
    ]


def _moment(day: str) -> float:
    return float(np.datetime64(day, "us").astype(np.int64))


def _day_of(moment: float) -> str:
    return str(np.datetime64(int(moment // DAY), "D"))


@cache
def _compact_days() -> Floats:
    """Returns the date that each number from `_FIRST_COMPACT` spells, and then that of no end."""
    days = np.arange("1800-01-01", "2201-01-01", dtype="M8[D]")
    years, months = days.astype("M8[Y]"), days.astype("M8[M]")
    spelt = (1970 + years.astype(int)) * 10_000 + (1 + (months - years).astype(int)) * 100
    table = np.full(_LAST_COMPACT - _FIRST_COMPACT + 2, np.nan)
    table[spelt + 1 + (days - months).astype(int) - _FIRST_COMPACT] = days.astype(int) * DAY
    table[-1] = _moment("9999-12-31")
    return table


def _as_dates(column: Measured) -> Measured | None:
    """Returns a column of dates, or of numbers such as 20240131, as dates. Otherwise None."""
    values = column.values
    if column.is_date or np.isnan(lowest := np.fmin.reduce(values, initial=np.nan)):
        return column._replace(is_date=True)
    if lowest < _FIRST_COMPACT or not are_multiples(values):
        return None
    dates = np.full(len(values), np.nan)
    for start in range(0, len(values), _MOST_CHECKED):
        part = values[start : start + _MOST_CHECKED]
        known = (part <= _LAST_COMPACT) | (part == _NO_END)
        places = np.minimum(part[known], _LAST_COMPACT + 1).astype(np.int64) - _FIRST_COMPACT
        dates[start : start + _MOST_CHECKED][known] = _compact_days()[places]
    return Measured(dates, True) if np.array_equal(np.isnan(dates), np.isnan(values)) else None


def on_one_axis(columns: Mapping[str, Measured]) -> list[Measured]:
    """Returns columns of times that can be compared. Each is keyed by the words that name it."""
    given = [*columns.values()]
    filled = {name: x for name, x in columns.items() if not np.isnan(x.values).all()}
    dates = {name: _as_dates(column) for name, column in columns.items()}
    with_dates = [name for name, column in filled.items() if column.is_date]
    if with_numbers := [name for name, column in dates.items() if column is None]:
        if with_dates:
            raise InputError(
                f"{with_dates[0]} and {with_numbers[0]} must both hold numbers, or both hold dates."
                " If the numbers count days from a start, as in SAS (1 January 1960) or Excel (30"
                " December 1899), save them as dates"
            )
        return [column._replace(is_date=False) for column in given]
    zones = {column.has_zone: name for name, column in filled.items()}
    if len(zones) > 1:
        raise InputError(
            f"only one of {zones[True]} and {zones[False]} has a time zone. Give both a zone, or"
            " neither"
        )
    return [x._replace(has_zone=True in zones) for x in dates.values() if x] if filled else given


def codes_among_times(name: str, column: Measured, may_be_open: bool = False) -> list[str]:
    """Returns a warning if a time looks like a code for unknown.

    `may_be_open` says that the times are ends, so that a date far ahead rightly means none.
    """
    values = column.values[:: len(column.values) // _MOST_CHECKED + 1]
    values = values[np.isfinite(values)]
    if not len(values):
        return []
    lowest, highest = np.fmin.reduce(column.values), np.fmax.reduce(column.values)
    advice = (
        "If that is a code for unknown, declare it, spelt as it is in the file, with"
        " read(..., missing=) (--missing)."
    )
    if not column.is_date:
        if len(column.values) > _MOST_CHECKED:
            values = np.append(values, [x for x in (lowest, highest) if np.isfinite(x)])
        # A time of one digit is too ordinary to be doubted.
        codes = [code for code in doubts.codes_in(values, few=False) if not 0 <= code < 10]
        found = [f"{code:.7g}" for code in codes]
    else:
        found = [_day_of(lowest)] if _day_of(lowest) in _PLACEHOLDERS else []
        found += [_day_of(highest)] if highest >= _moment("2099-01-01") and not may_be_open else []
    if not found:
        return []
    return [f"Column {name!r} has {' and '.join(found)}, which was taken as a time. {advice}"]
