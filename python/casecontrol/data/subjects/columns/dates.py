"""Dates that are written as text. No other code parses one."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
# A date or a time is held as whole microseconds from 1970, so that ties are exact.
MICROSECOND = timedelta(microseconds=1)
DAY = timedelta(days=1) / MICROSECOND
# A year of two digits is taken to be from 1930 to 2029, as Excel takes it.
FIRST_SHORT_YEAR = 1930

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"(?:[\sT:,_]+|\s+at\s+)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"|(?=\s*[ap]\.?m))\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<utc>Z|UTC|GMT)?"
    r"\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$",
    re.IGNORECASE,
)
_FILLERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b")
_NUMBERS = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?|(\d{4})()(\d\d)(\d\d)")
_WITH_A_NAME = re.compile(r"[-/., ]*(?:(\d{1,4}|[a-z]{3,9})[-/., ]*){3}")
_PARTS = re.compile(r"\d+|[a-z]+")


class Day(NamedTuple):
    """The three fields of a date, in the order in which they were written."""

    fields: tuple[int, ...]
    # The order of the fields, if the spelling leaves no doubt.
    order: DateOrder | None
    has_short_year: bool
    separator: str = ""

    def days(self, order: DateOrder) -> int | None:
        """Returns the days since 1970, or None if there is no such date in that order."""
        order = self.order or order
        if order == "ymd" and not (self.order or self.has_short_year):
            return None
        year, month, day = (self.fields[order.index(field)] for field in "ymd")
        if self.has_short_year:
            year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
        try:
            return (date(year, month, day) - _EPOCH.date()).days
        except ValueError:
            return None


class Written(NamedTuple):
    day: Day
    # Microseconds after that day's midnight in UTC.
    clock: float
    has_zone: bool


@lru_cache(2**12)
def _day(text: str, year_is_first: bool) -> Day | None:
    text = _FILLERS.sub("", text.lower()).strip(" ,.")
    if match := _NUMBERS.fullmatch(text):
        first, separator, middle, last = (x for x in match.groups() if x is not None)
        fields = int(first), int(middle), int(last)
        if len(first) == 4 and len(last) <= 2:
            return Day(fields, "ymd", False)
        is_date = len(first) <= 2 and (len(last) in (2, 4) or year_is_first)
        return Day(fields, None, len(last) <= 2, separator) if is_date else None
    parts = _PARTS.findall(text)
    numbers = [part for part in parts if part.isdecimal()]
    if not _WITH_A_NAME.fullmatch(text) or len(parts) != 3 or len(numbers) != 2:
        return None
    (name,) = (part for part in parts if not part.isdecimal())
    month = next((at for at, x in enumerate(_MONTHS, 1) if x.startswith(name)), 0)
    day, year = numbers
    if len(day) == 4 or (year_is_first and len(year) <= 2):
        day, year = year, day
    is_date = month > 0 and len(year) in (2, 4)
    return Day((int(year), month, int(day)), "ymd", len(year) == 2) if is_date else None


def _clock(match: re.Match[str]) -> float | None:
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else 24) or minute > 59 or second >= 61:
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    ahead = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    local = timedelta(hours=hour, minutes=minute, seconds=second)
    return (local + ahead if match["sign"] == "-" else local - ahead) / MICROSECOND


def written(text: str, year_is_first: bool = False) -> Written | None:
    """Returns the parts of a date with or without a time, or None if the text is not one."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        text = " ".join(text.split())
        match = _CLOCK.search(text)
        day = _day(text[: match.start()] if match else text, year_is_first)
        clock = _clock(match) if match else 0.0
        if day is None or clock is None:
            return None
        return Written(day, clock, bool(match and (match["utc"] or match["sign"])))
    midnight = datetime(moment.year, moment.month, moment.day, tzinfo=UTC)
    clock = (moment.replace(tzinfo=moment.tzinfo or UTC) - midnight) / MICROSECOND
    day = Day((moment.year, moment.month, moment.day), "ymd", False)
    return Written(day, clock, moment.tzinfo is not None)


def possible_orders(days: Sequence[Day]) -> list[DateOrder]:
    """Returns the orders in which all these are dates, or none if no order suits them all."""
    unclear = [day for day in {*days} if day.order is None]
    orders: list[DateOrder] = ["dmy", "mdy", "ymd"]
    orders = [x for x in orders if all(day.days(x) is not None for day in unclear)]
    if not unclear or len(orders) == 1:
        return orders
    # Nearly any 31/01/13 can also be read with the year first, but days vary more than years do.
    firsts, _, lasts = map(set, zip(*(day.fields for day in unclear), strict=True))
    if len(lasts) <= len(firsts):
        orders = [order for order in orders if order != "ymd"]
    # Nobody who writes dates with points puts the month first.
    if "dmy" in orders and all(day.separator == "." for day in unclear):
        orders = [order for order in orders if order != "mdy"]
    return orders
