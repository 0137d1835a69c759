"""Rows that are the sums of others. A label raises the question, and the figures settle it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from casecontrol.data.checks import Codes, Floats, Mask
from casecontrol.files.tidying.cells import plainly_named

_TOTAL = "(sub-?)?(total[set]?|totaal|totaux|(ins)?gesamt|sum(me|a)?|somme|итого|合計|合计)"
_LABEL = rf"(?i)\b{_TOTAL}\b|^(all|overall|combined|pooled|both)\b"
_NOTHING_ELSE = re.compile(rf"\W*(grand )?{_TOTAL}\W*", re.IGNORECASE)
_COLUMNS_SEARCHED = 60
# Past this many, the label is some category's.
_MOST_LABELLED = 5000
_ENDS = 10_000
_MOST_GROUPS = 200
# With this many rows, one figure that is their sum is no accident.
_MANY_ROWS = 10


class Totals(NamedTuple):
    rows: list[int]
    # Those whose label is just that of a total, and whose figures are not the sums.
    doubted: list[int]


def figures(column: pl.Series) -> Floats:
    """NaN for what is no number. A mark before three digits is taken to be for thousands."""
    column = plainly_named(column)
    if column.dtype == pl.String:
        whole = column.cast(pl.Int64, strict=False)
        column = whole if whole.null_count() == column.null_count() else column
    if _is_text(column.dtype):
        text = column.cast(pl.String)
        grouped = text.str.contains(r"^[1-9]\d{0,2}([., ']\d{3})+$").fill_null(False)
        column = text.str.replace_all("[., ']", "").zip_with(grouped, text.str.replace(",", "."))
    return column.cast(pl.Float64, strict=False).fill_null(np.nan).to_numpy()


def _is_text(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum)


class _Table:
    def __init__(self, columns: dict[str, pl.Series], counts: Sequence[str]) -> None:
        self.columns, self.counts = columns, counts

    @cached_property
    def numbers(self) -> dict[str, Floats]:
        """Of the columns that mostly hold them."""
        found = {name: figures(column) for name, column in self.columns.items()}
        return {
            name: values
            for name, values in found.items()
            if 2 * np.isfinite(values).sum() > self.columns[name].count() or name in self.counts
        }

    def groups(self, keys: Sequence[str]) -> Codes:
        if not keys:
            return np.zeros(len(next(iter(self.columns.values()))), np.int64)
        frame = pl.DataFrame([self.columns[name].alias(str(i)) for i, name in enumerate(keys)])
        found: Codes = frame.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy()
        return found.astype(np.int64)

    def are_sums(self, rows: Codes, data: Mask, keys: Sequence[str], fewest: int = 1) -> bool:
        """Whether `rows` add up the `data`, each for the rows that share its keys."""
        groups, names = self.groups(keys), self.counts or self.numbers
        sizes = np.bincount(groups[data], minlength=groups.max() + 1)
        if not data.any() or sizes[np.unique(groups[rows])].sum() < 0.9 * data.sum():
            return False
        filled = [n for n in names if n not in keys and np.isfinite(self.numbers[n][rows]).all()]
        matched = telling = 0
        for name in filled:
            values, given = np.nan_to_num(self.numbers[name][data]), self.numbers[name][rows]
            sums = np.bincount(groups[data], values, len(sizes))[groups[rows]]
            largest = np.zeros(len(sizes))
            np.maximum.at(largest, groups[data], values)
            counts_rows = (
                not self.counts
                and (given == sizes[groups[rows]]).all()
                and given.sum() >= _MANY_ROWS
            )
            if counts_rows or np.allclose(given, sums, rtol=1e-9, atol=1e-9):
                matched += 1
                # A sum of one value and some zeros shows little.
                telling += bool((given > largest[groups[rows]]).any())
        if self.counts:
            return matched == len(self.counts) and (telling > 0 or matched > 2)
        return telling >= fewest and (2 * matched >= len(filled) or sizes.max() >= _MANY_ROWS)

    def choices_of_keys(self, rows: Codes, labelled: Sequence[str], data: Mask) -> list[list[str]]:
        """A block of totals has a row for each value of some other columns."""
        if len(rows) == 1:
            return [[]]
        others = [
            name
            for name, column in self.columns.items()
            if name not in (*labelled, *self.counts) and not column.gather(rows).null_count()
        ]
        words = [name for name in others if name not in self.numbers]
        numbers = [name for name in others if name in self.numbers]
        flags = [name for name in numbers if len(np.unique(self.numbers[name][data])) <= 2]
        # Codes, such as a year's, recur among the data as sums seldom do.
        codes = [n for n in numbers if np.isin(self.numbers[n][rows], self.numbers[n][data]).all()]
        return [words, words + flags, words + codes, []]


def _labelled(columns: dict[str, pl.Series]) -> dict[int, dict[str, str]]:
    """For each row with a total's label, the cells that have it."""
    found: dict[int, dict[str, str]] = defaultdict(dict)
    for name, column in columns.items():
        if not _is_text(column.dtype):
            continue
        text = column.cast(pl.String)
        # A long table with totals has one near an end.
        ends = pl.concat([text.head(_ENDS), text.tail(_ENDS)])
        if not ends.str.contains(_LABEL).any():
            continue
        rows = text.str.contains(_LABEL).arg_true()
        if len(rows) <= _MOST_LABELLED:
            for row, label in zip(rows, text.gather(rows), strict=True):
                found[row][name] = label
    return dict(sorted(found.items()))


def _may_be_bare_total(columns: dict[str, pl.Series]) -> bool:
    """Whether the last row has a gap, and two figures that are larger than those just above."""
    if all(column[-1] is not None for column in columns.values()):
        return False
    tails = [figures(column.tail(50)) for column in columns.values()]
    return (
        sum(len(tail) > 2 and bool(tail[-1] > np.nan_to_num(tail[:-1]).max()) for tail in tails) > 1
    )


def totals_in(frame: pl.DataFrame, counts: Sequence[str]) -> Totals:
    """If `counts` names the columns that count people, those and only those must add up."""
    names = dict.fromkeys([*frame.columns[:_COLUMNS_SEARCHED], *counts])
    columns = {name: plainly_named(frame.get_column(name)) for name in names}
    columns = {
        name: column
        for name, column in columns.items()
        if _is_text(column.dtype) or column.dtype.is_numeric() or column.dtype == pl.Boolean
    }
    if not columns or len(frame) < 2:
        return Totals([], [])
    table, labelled = (
        _Table(columns, [name for name in counts if name in columns]),
        _labelled(columns),
    )
    last = len(frame) - 1
    if not labelled and not _may_be_bare_total(columns):
        return Totals([], [])
    is_total, plain = np.zeros(len(frame), bool), np.ones(len(frame), bool)
    plain[list(labelled)] = False

    alike = defaultdict(list)
    for row, labels in labelled.items():
        alike[tuple((name, label.casefold()) for name, label in labels.items())].append(row)
    for key, rows in list(alike.items())[:_MOST_GROUPS]:
        others = ~is_total
        others[rows] = False
        # Other rows with such a label may be totals too, or data.
        is_total[rows] = any(
            table.are_sums(np.array(rows), data, keys)
            for data in (plain, others)
            for keys in table.choices_of_keys(np.array(rows), list(dict(key)), data)
        )
    _mark_subtotals(table, list(labelled)[:_MOST_GROUPS], is_total)
    if not is_total[last] and (last in labelled or _may_be_bare_total(columns)):
        above = ~is_total & (np.arange(len(frame)) < last)
        is_total[last] = table.are_sums(np.array([last]), above, [], 1 if last in labelled else 2)

    doubted = [
        row
        for key, rows in alike.items()
        if (counts or len(rows) == 1) and any(_NOTHING_ELSE.fullmatch(label) for _, label in key)
        for row in rows
        if not is_total[row]
    ]
    return Totals(np.flatnonzero(is_total).tolist(), doubted)


def _mark_subtotals(table: _Table, labelled: list[int], is_total: Mask) -> None:
    """Each adds up the rows between it and the label before, or the one after."""
    bounds = [-1, *labelled, len(is_total)]
    for before, row, after in zip(bounds, bounds[1:], bounds[2:], strict=False):
        for start, stop in [(before + 1, row), (row + 1, after)]:
            if stop > start and not is_total[row]:
                part = {
                    name: column[min(start, row) : max(stop, row + 1)]
                    for name, column in table.columns.items()
                }
                data = np.arange(min(start, row), max(stop, row + 1)) != row
                is_total[row] = _Table(part, table.counts).are_sums(
                    np.flatnonzero(~data), data, [], 2
                )
