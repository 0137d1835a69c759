"""Labels that name ranges (bands) of one quantity, such as `<5`, `5-9` and `(9,Inf]`."""

import math
import re
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from casecontrol.data.spelling import folded

_END = r" ?([-+]?(?:inf|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)) ?"
# Intervals as R, pandas and polars write them.
_INTERVAL = re.compile(rf"[(\[]{_END},{_END}[)\]]")
_BELOW = r"<=?|≤|=<|under|below|less than|up to|at most"
_ABOVE = r">=?|≥|=>|over|above|more than|at least"
_OR_LESS = r"(?:or|and) (?:less|fewer|under|below|younger)"
_OR_MORE = r"\+|plus|(?:or|and) (?:more|over|above|older|up)"
_UNIT = r"[^\d<>≤≥=+(),.–—-]*?(?:(?<=/m)2)?"
_SCALE = re.compile(r"(?:q|t|quartile|tertile|quintile|stage|grade|level|dose) ?(?=\d)")
# Of two neighbouring bands, one may lack the other's unit. They are taken to share it only if the
# upper band starts within this factor of the lower band's end.
_WIDEST_GAP = 5


class Band(NamedTuple):
    low: float
    high: float
    unit: str


@cache
def _pattern(decimal: str) -> re.Pattern[str]:
    grouping = "[, '’]" if decimal == "." else "[. '’]"
    integer = rf"(?:[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+|\d+)"
    number = rf"-?(?:[1-9][/⁄](?:10|[2-9])(?!\d)|{integer}(?:[{decimal}]\d+)?|[{decimal}]\d+)"
    return re.compile(
        rf"(?:(?P<below>{_BELOW})|(?P<above>{_ABOVE}))? ?[$€£¥]?(?P<first>{number})"
        rf"(?: ?(?P<inner>{_UNIT}) ?(?:[-–—]|to) ?(?:{_BELOW})? ?[$€£¥]?(?P<second>{number}))?"
        rf" ?(?P<plus>{_OR_MORE})? ?(?P<unit>{_UNIT})\.?"
        rf" ?(?:(?P<less>{_OR_LESS})|(?P<more>{_OR_MORE}))?"
    )


def _number(text: str, decimal: str) -> float:
    if fraction := re.fullmatch(r"(-?\d)[/⁄](\d+)", text):
        value = int(fraction[1]) / int(fraction[2])
        return value if abs(value) < 1 else math.nan
    return float(re.sub(rf"[^-\d{decimal}]", "", text).replace(",", "."))


def _band(label: str, decimal: str) -> Band | None:
    text = folded(label).replace("−", "-")
    if interval := _INTERVAL.fullmatch(text):
        return Band(float(interval[1]), float(interval[2]), "")
    if scale := _SCALE.match(text):
        # A rank may be followed by what it stands for, as in Q1 (<20).
        text = re.sub(r" ?(\(.*\)|:.*)$", "", text[scale.end() :])
    parts = _pattern(decimal).fullmatch(text)
    if parts is None:
        return None
    low = _number(parts["first"], decimal)
    high = _number(parts["second"], decimal) if parts["second"] else low
    if not low <= high:
        return None
    if parts["below"] or parts["less"]:
        low = -math.inf
    if parts["plus"] or parts["more"] or (parts["above"] and not parts["second"]):
        high = math.inf
    units = {(parts[name] or "").strip().removesuffix("s") for name in ("inner", "unit")} - {""}
    return Band(low, high, "".join(units)) if len(units) <= 1 else None


def _follows(lower: Band, upper: Band) -> bool:
    if lower.unit != upper.unit and 0 < _WIDEST_GAP * lower.high < upper.low:
        return False
    return lower[:2] != upper[:2] and lower.high <= upper.low


def _order(labels: Sequence[str], decimal: str) -> tuple[str, ...] | None:
    bands = {}
    for label in labels:
        if (band := _band(label, decimal)) is None:
            return None
        bands[label] = band
    if len({band.unit for band in bands.values()} - {""}) > 1:
        return None
    if any(band[:2] == (0, 0) for band in bands.values()):
        # If 0 is a label of its own, the band <10 starts at 0.
        for label, band in bands.items():
            if band.low == -math.inf and band.high > 0:
                bands[label] = band._replace(low=0)
    order = tuple(sorted(bands, key=bands.__getitem__))
    return order if all(_follows(bands[a], bands[b]) for a, b in pairwise(order)) else None


def band_order(labels: Sequence[str]) -> list[str] | None:
    """Returns the labels from lowest to highest, if they are bands in one unit that do not overlap.

    A point or a comma may mark decimals or thousands. Both readings are tried, and if both give an
    order, the orders must agree.
    """
    orders = {order for decimal in ".," if (order := _order(labels, decimal))}
    return list(orders.pop()) if len(orders) == 1 else None
