"""Formatting numbers for people to read, and for JSON."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

MISSING = "-"


def count(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else f"{value:,.2f}"


def number(value: float, digits: int = 4) -> str:
    """Returns `value` with `digits` significant digits."""
    if math.isnan(value):
        return MISSING
    if math.isinf(value) or value == 0:
        return f"{value + 0.0:g}"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}"
    rounded = float(f"{value:.{digits - 1}e}")
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def interval_digits(low: float, high: float) -> int:
    """Returns the number of significant digits that distinguishes two limits, from 4 to 10."""
    size, width = max(abs(low), abs(high)), high - low
    if not 0 < width < math.inf:
        return 4
    return min(10, max(4, math.ceil(math.log10(size / width)) + 2))


def p_value(log_p: float) -> str:
    """Returns a p-value as text. It takes the natural log, which does not underflow."""
    if math.isnan(log_p):
        return MISSING
    if log_p in (0, -math.inf):
        return f"{math.exp(log_p):g}"
    if log_p >= math.log(1e-4):
        return number(math.exp(log_p), 2 if log_p < math.log(0.01) else 3)
    exponent, fraction = divmod(log_p / math.log(10), 1)
    mantissa = round(10**fraction, 1)
    if mantissa == 10:
        mantissa, exponent = 1, exponent + 1
    return f"{mantissa:.1f}e{exponent:.0f}"


def percent(share: float) -> str:
    return f"{100 * share:.14g}%"


def counted(amount: "float | np.integer", noun: str, plural: str = "") -> str:
    """Returns text such as "1 case" or "1,200 cases"."""
    return f"{count(float(amount))} {noun if amount == 1 else plural or noun + 's'}"


def jsonable(value: Any) -> Any:
    """Returns `value` in JSON's types, with NaN as None and infinities as "inf" and "-inf"."""
    if value is None or type(value) is str or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return value if value is None or isinstance(value, int | float) else str(value)


def options_text(options: Mapping[str, Any]) -> str:
    """Returns the options as they would be written in a call."""
    return ", ".join(f"{name}={jsonable(value)!r}" for name, value in options.items())


def with_options(method: str, options: Mapping[str, Any]) -> str:
    return f"{method} ({options_text(options)})" if options else method


def with_limits(estimate: float, low: float, high: float) -> str:
    """Returns text such as 7.95 (3.43 to 21.5), with more digits if the limits need them."""
    if math.isnan(estimate):
        return MISSING
    digits = max(3, interval_digits(low, high) - 1) if number(low, 3) == number(high, 3) else 3
    texts = [number(value, digits) for value in (estimate, low, high)]
    return texts[0] if math.isnan(low) or math.isnan(high) else "{} ({} to {})".format(*texts)


def _decimals_needed(estimate: float, low: float, high: float) -> int:
    """Returns the decimals that give each figure three digits, or two for a limit under 0.1."""

    def needed(value: float, digits: int) -> int:
        return len(number(value, digits).partition(".")[2]) if _is_plain(value) else 0

    decimals = max(needed(estimate, 3), *(needed(x, 2 + (abs(x) >= 0.1)) for x in (low, high)))
    while (
        low < high
        and decimals < 10
        and _is_plain(low)
        and round(low, decimals) == round(high, decimals)
    ):
        decimals += 1
    # A limit of 1.00 would not show on which side of 1 it is.
    return decimals + (decimals == 2 and any(0 < abs(x - 1) < 0.005 for x in (low, high)))


def _is_plain(value: float) -> bool:
    return 1e-4 <= abs(value) < 1e7


def in_one_precision(intervals: Sequence[Sequence[float]]) -> list[str]:
    """Returns each estimate with its limits, all to the same number of decimals."""
    known = [interval for interval in intervals if not math.isnan(interval[0])]
    decimals = max((_decimals_needed(*interval) for interval in known), default=0)

    def text(interval: Sequence[float]) -> str:
        texts = [f"{x:.{decimals}f}" if _is_plain(x) else number(x, 3) for x in interval]
        return texts[0] if any(map(math.isnan, interval)) else "{} ({} to {})".format(*texts)

    return [*map(text, intervals)]


def in_words(names: Sequence[str]) -> str:
    """Returns the names joined by commas, with "and" before the last."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def amount(value: float) -> str:
    """Returns an amount of time, which need not be whole, with at least three digits."""
    # Sums in different orders must round alike.
    value = float(f"{value:.12g}")
    return f"{value:,.0f}" if value >= 100 or value == round(value) else number(value, 3)
