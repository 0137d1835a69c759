"""Signs that a column may have been misread."""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from casecontrol.data.checks import Array, Floats
from casecontrol.data.spelling import number_in, shown
from casecontrol.data.subjects.columns.levels import Merges
from casecontrol.data.yes_and_no import ZeroAndWords
from casecontrol.display.numbers import counted
from casecontrol.errors import listed

# What studies use for unknown or refused: 9, 99, 999.9; and less often 7, 88, 97, 998.
_NINES = re.compile(r"9+(\.9+)?")
_NEAR_NINES = re.compile(r"9*[678]|7+|8+|6+")
# A repeated value is taken as a code if its chance in a smooth tail is below 1 in this many.
_HEAP_ODDS = 1000
_BAND = re.compile(r"[<>≤≥+]|\d ?(-|–|to) ?\d|\d[a-d]$|\d (or|and) |(than|over|under) \d", re.I)
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{2}")
MOST_SMALL_CODES = 10


def kind_flag(column: str, kind: str) -> str:
    return f"kinds= (--kind {shlex.quote(f'{column}={kind}')})"


def missing_flag(column: str, *values: str) -> str:
    flags = (f"--missing {shlex.quote(f'{column}={value}')}" for value in values)
    return f"read(..., missing=) ({' '.join(flags)})"


def merged_spellings(column: str, merges: Merges) -> list[str]:
    if not merges.by_case:
        return []
    return [
        f"In column {column!r}, values that differ only in letter case were treated as one value,"
        f" such as {listed(merges.by_case)} ({counted(merges.merged, 'spelling')} merged). If they"
        f" are different values, say so with {kind_flag(column, 'verbatim')}."
    ]


def spelling_notes(column: str, merges: Merges) -> list[str]:
    """Returns notes on spellings that were merged or kept apart, where no warning is needed."""
    notes = []
    if merges.by_spacing and not merges.by_case:
        notes.append(
            f"In column {column!r}, values that differ only in spacing were treated as one value,"
            f" such as {listed(merges.by_spacing)}."
        )
    if merges.kept_apart:
        notes.append(
            f"In column {column!r}, {listed(merges.kept_apart)} look like genotypes, so they were"
            " treated as different values."
        )
    return notes


def two_numbers(column: str, values: Sequence[float], is_exposure: bool) -> str:
    low, high = map(shown, values)
    if is_exposure:
        advice = "say which is exposed with exposed_value= (--exposed-value)"
    else:
        advice = f"say so with {kind_flag(column, 'category')}"
    return (
        f"Column {column!r} has only the values {low} and {high}, and was fitted as a number: its"
        f" ratio is per unit of increase from {low} to {high}. If the values are codes, {advice};"
        f" if not, use {kind_flag(column, 'number')}."
    )


def two_words(column: str, names: Sequence[str]) -> str:
    return (
        f"Column {column!r} has the values {listed(names)}, which do not say who is exposed, and"
        " was fitted as categories. Say which value means exposed with exposed_value="
        " (--exposed-value)."
    )


def only_ticks(column: str, value: str) -> str:
    return (
        f"Column {column!r} has only {value!r} and empty cells. The empty cells were treated as"
        " missing. If an empty cell means no, say so with read(..., blank=) (--blank"
        f" {shlex.quote(f'{column}=no')})."
    )


def beside_yes_and_no(column: str, unexpected: Sequence[str]) -> str:
    return (
        f"Column {column!r} has {listed(unexpected)} as well as yes and no, and was fitted as"
        f" categories. If {unexpected[0]!r} means unknown, declare it with"
        f" {missing_flag(column, unexpected[0])}; if not, use {kind_flag(column, 'category')}."
    )


def zero_as_a_level(column: str, values: ZeroAndWords) -> str:
    zero, yes, no = values
    return (
        f"Column {column!r} has {zero!r} as well as {yes!r} and {no!r}, and {zero!r} was taken as a"
        f" third level. If it means {no!r}, recode it. If it means unknown, declare it with"
        f" {missing_flag(column, zero)}. If it is a real level, use"
        f" {kind_flag(column, 'category')}."
    )


def zero_as_no(column: str, values: ZeroAndWords) -> str:
    zero, yes, no = values
    return (
        f"Column {column!r} has {zero!r} as well as {yes!r} and {no!r}. Wherever it is used as a"
        f" yes/no column, {zero!r} is counted as {no!r}. If {zero!r} means unknown, declare it with"
        f" {missing_flag(column, zero)}."
    )


def digits_as_categories(column: str, names: Sequence[str]) -> str:
    return (
        f"Column {column!r} holds numbers written as text ({listed(names, 4)}), and was taken as"
        f" {counted(len(names), 'category', 'categories')}. If they are quantities, use"
        f" {kind_flag(column, 'number')}; if they are codes, give the kind 'category'."
    )


def unexpected_words(names: Sequence[str]) -> list[str]:
    """Returns the words in a column of numbers, except bands such as 3+ beside 0, 1 and 2."""
    words = [name for name in names if number_in(name.replace(",", ".").rstrip("% ")) is None]
    return [word for word in words if not _BAND.search(word)] if len(names) > len(words) + 1 else []


def words_among_numbers(column: str, names: Sequence[str]) -> list[str]:
    if not (words := unexpected_words(names)):
        return []
    return [
        f"Column {column!r} has {listed(words, 4)} among numbers, so it was taken as categories."
        f" If {words[0]!r} means unknown, declare it with {missing_flag(column, words[0])}; if"
        f" not, use {kind_flag(column, 'category')}."
    ]


def small_codes(column: str, values: Sequence[float]) -> list[str]:
    small = all(float(value).is_integer() and 0 <= value <= MOST_SMALL_CODES for value in values)
    if not small or not 2 < len(values) <= MOST_SMALL_CODES:
        return []
    return [
        f"Its values are {', '.join(map(shown, values))}. If they are codes for categories, say so"
        f" with {kind_flag(column, 'category')}."
    ]


def _is_code(value: float) -> bool:
    text = f"{abs(value):.7g}"
    return bool(_NINES.fullmatch(text) or _NEAR_NINES.fullmatch(text))


def _high_outlying_codes(values: Floats, rows: Array) -> Floats:
    """Returns the highest few values, if they look like codes and lie far from the others.

    `values` must be distinct and in increasing order.
    """
    if values[:2].tolist() in ([0, 1], [1, 2]) and len(values) == 3 and values[2] >= values[1] + 4:
        return values[2:]
    first = len(values)
    while first > 2 and _is_code(values[first - 1]):
        first -= 1
    for start in range(first, len(values)):
        lower, gap = values[:start], values[start] - values[start - 1]
        nines = any(_NINES.fullmatch(f"{abs(value):.7g}") for value in values[start:])
        far = gap > (1 if nines else 3) * (lower[-1] - lower[0])
        places_skipped = gap / np.median(np.diff(lower[-10:]))
        coded_rows = rows[start:].sum()
        heaped = places_skipped >= 3 and coded_rows * np.log(places_skipped) >= np.log(_HEAP_ODDS)
        if far or (heaped and coded_rows >= 3):
            return values[start:]
    return values[:0]


def outlying_codes(values: Floats, rows: Array) -> list[float]:
    """Returns the values that look like codes for unknown, from distinct, sorted `values`."""
    negative = values[values < 0]
    if 0 < len(negative) <= len(values) - 2 and all(x == -1 or _is_code(x) for x in negative):
        below = negative
    else:
        below = -_high_outlying_codes(-values[::-1], rows[::-1])
        below = below[below < 0]
    remaining = ~np.isin(values, below)
    return [*below, *(x for x in _high_outlying_codes(values[remaining], rows[remaining]) if x > 0)]


def codes_in(known: Floats, few: bool) -> list[float]:
    """Returns the values that look like codes for unknown.

    `known` has no NaN. `few` says that it has few distinct values.
    """
    lowest, highest = float(known.min(initial=np.inf)), float(known.max(initial=-np.inf))
    # Most measurements end here, without a sort.
    if not (few or _is_code(highest) or lowest == -1 or (lowest < 0 and _is_code(lowest))):
        return []
    values, rows = np.unique(known, return_counts=True)
    if len(values) < 3 or not np.isfinite([lowest, highest]).all():
        return []
    return outlying_codes(values, rows)


def far_off_codes(column: str, known: Floats, few: bool) -> list[str]:
    """Returns a warning if `codes_in` finds any."""
    if not (codes := codes_in(known, few)):
        return []
    values, rows = np.unique(known, return_counts=True)
    coded = np.isin(values, codes)
    others, names = values[~coded], [f"{code:.7g}" for code in codes]
    if len(names) == 1:
        advice = "If that is a code for unknown, declare it"
    else:
        advice = "If those are codes for unknown, declare them"
    return [
        f"Column {column!r} has {' and '.join(names)} in {counted(rows[coded].sum(), 'row')}, far"
        f" from its other values ({others[0]:z.7g} to {others[-1]:z.7g}), and was fitted as a"
        f" number. {advice} with {missing_flag(column, *names)}; if not, use"
        f" {kind_flag(column, 'number')}."
    ]


def dates_as_categories(column: str, names: Sequence[str]) -> list[str]:
    if len(names) < 2 or not all(map(_DATE.match, names)):
        return []
    return [
        f"Column {column!r} holds dates, and was taken as"
        f" {counted(len(names), 'category', 'categories')}. Convert it to a number, such as years."
        f" If each date is a group, use {kind_flag(column, 'category')}."
    ]


def set_labels_reused(strata: Sequence[str], by: Sequence[str]) -> str:
    return (
        f"The same labels of {listed(strata)} identify complete matched sets in different"
        " subgroups. The analysis of the whole study treated sets with the same label as one set."
        f" If sets are numbered separately in each subgroup, add {listed(by)} to strata="
        " (--strata)."
    )


def count_by_set(column: str) -> str:
    return (
        f"Column {column!r} is the same throughout each set, and was taken as the number of people"
        " that a row stands for, which makes the sets larger. If it says how often the whole set"
        " occurs, give it as repeats= (--repeats) in place of count; if not, use"
        f" {kind_flag(column, 'number')}."
    )
