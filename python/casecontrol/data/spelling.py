"""Comparing typed values, whose letter case, spacing and number format may vary."""

import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SPREADSHEET_ERRORS = {"#n/a", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
MISSING_WORDS = frozenset({"", ".", "na", "n/a", "nan", "null", "<na>"} | _SPREADSHEET_ERRORS)


def caseless(text: str) -> str:
    """Returns `text` in Unicode normal form NFKC, with its letter case folded."""
    return unicodedata.normalize("NFKC", text).casefold()


def folded(text: str) -> str:
    """Returns `caseless(text)` with extra spaces removed."""
    return " ".join(caseless(text).split())


def number_in(value: Any) -> float | None:
    try:
        return None if isinstance(value, str) and "_" in value else float(value)
    except (TypeError, ValueError):
        return None


def meaning_of(value: object) -> float | str:
    """Returns a key that is the same for 1, 1.0, "1.0" and True, and for "Yes" and " yes"."""
    number = number_in(value)
    return folded(str(value)) if number is None else number


def shown(value: object) -> str:
    """Returns a value as text, with extra spaces removed and a float such as 2.0 written as 2."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return " ".join(str(value).split())


def label_key(value: object) -> str:
    """Returns a key that is the same for every spelling of a label.

    Unlike `meaning_of`, it distinguishes "1.000" from 1.
    """
    return folded(shown(value))


def as_decimals(values: NDArray[Any]) -> NDArray[np.float64]:
    """Returns doubles. A number of less precision becomes the shortest decimal that rounds to it.

    For example, 99.9 in single precision becomes 99.9, as it was typed, and not 99.90000153.
    """
    doubles = values.astype(np.float64, order="C")
    if values.dtype.kind != "f" or values.itemsize >= 8:
        return doubles
    flat = doubles.reshape(-1)
    remaining = np.flatnonzero(np.isfinite(flat) & (flat != np.rint(flat)))
    # Nine digits distinguish any two numbers of single precision.
    for digits in range(np.finfo(values.dtype).precision, 10):
        exact = flat[remaining]
        scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(exact))))
        rounded = np.rint(exact * scale) / scale
        fits = rounded.astype(values.dtype) == exact
        flat[remaining[fits]] = rounded[fits]
        remaining = remaining[~fits]
    return doubles
