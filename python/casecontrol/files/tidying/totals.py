"""Finding rows that are sums of other rows. A label suggests one, and the numbers confirm it.

A total has a label such as Total, Sum or All, or is the last row and has no label. It is removed
only if the sums are unlikely to agree by chance: under 1 in 100 if its label is just a word for
"total", and under 1 in 10,000 otherwise. Rows with the same label are all removed or all kept, so
a real category called "Both" is not lost. If some columns are known to be counts, all of them must
add up.
"""

import math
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
_TOTAL_WORD = re.compile(rf"\W*(grand )?{_TOTAL}\W*", re.IGNORECASE)
_COLUMNS_SEARCHED = 60
# A label in more rows than this names a category, and not a total.
_MOST_LABELLED = 5000
# How many rows at each end of a table are searched first for a label.
_ENDS = 10_000
_MOST_GROUPS = 200
_SHORT_TABLE = 20
# The largest probability of a chance match for a row that is labelled only with a word for "total".
_TOTAL_WORD_CHANCE = 1e-2
# The same for a row with any other label.
_OTHER_CHANCE = 1e-4


class Totals(NamedTuple):
    rows: list[int]
    # Rows that may be totals, by their label or their numbers, but were kept.
    doubted: list[int]


def figures(column: pl.Series) -> Floats:
    """Returns a column as floats, with NaN for anything that is not a number.

    A mark before three digits is taken as a thousands separator.
    """
    column = plainly_named(column)
    if column.dtype == pl.String:
        integers = column.cast(pl.Int64, strict=False)
        column = integers if integers.null_count() == column.null_count() else column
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
        """The values of the count columns, and of other columns that hold mostly numbers."""
        parsed = {name: figures(column) for name, column in self.columns.items()}
        return {
            name: values
            for name, values in parsed.items()
            if 2 * np.isfinite(values).sum() > self.columns[name].count() or name in self.counts
        }

    def groups(self, keys: Sequence[str]) -> Codes:
        if not keys:
            return np.zeros(len(next(iter(self.columns.values()))), np.int64)
        frame = pl.DataFrame([self.columns[name].alias(str(i)) for i, name in enumerate(keys)])
        ranks: Codes = frame.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy()
        return ranks.astype(np.int64)

    def chance(self, rows: Codes, data: Mask, groups: Codes, is_total_word: bool) -> float:
        """Returns the probability that `rows` equal the sums of their groups' `data` by chance.

        It is infinite if they do not equal those sums.
        """
        sizes = np.bincount(groups[data], minlength=groups.max() + 1)
        if not data.any() or sizes[np.unique(groups[rows])].sum() < 0.9 * data.sum():
            return math.inf
        chances = []
        shapes: list[Floats] = []
        filled = 0
        for name in self.counts or self.numbers:
            values = np.nan_to_num(self.numbers[name][data])
            candidates = self.numbers[name][rows]
            largest = np.zeros(len(sizes))
            np.maximum.at(largest, groups[data], values)
            excess = (candidates - largest[groups[rows]]).clip(0)
            sums = np.bincount(groups[data], values, len(sizes))[groups[rows]]
            # A total may count the rows. The excess rules out a column that only numbers them.
            counts_rows = (candidates == sizes[groups[rows]]).all() and (excess > 1).all()
            if np.allclose(candidates, sums, 1e-9, 1e-9) or (
                is_total_word and counts_rows and not self.counts
            ):
                # A chance match needs a number at least this large, which then equals the sum
                # exactly.
                as_large = 1 + len(values) - np.searchsorted(np.sort(values), candidates)
                chance = np.prod(as_large / (1 + len(values)) / (1 + excess))
                # A multiple of another column, as the controls may be of the cases, adds nothing.
                shape = values / (np.abs(values).sum() or 1)
                chances.append(
                    1 if any(np.allclose(shape, earlier, atol=0) for earlier in shapes) else chance
                )
                shapes.append(shape)
            filled += bool(np.isfinite(candidates).all())
        if not chances or len(chances) < len(self.counts):
            return math.inf
        if is_total_word and len(self.counts) > 2:
            return 0
        return math.comb(filled, len(chances)) * math.prod(chances)

    def groupings(self, rows: Codes, labelled: Sequence[str], data: Mask) -> list[Codes]:
        """Returns the ways to group the data that `rows` may be the totals of.

        There may be one total for each value of some other columns, or each total may be for the
        rows above it or below it.
        """
        if len(rows) == 1:
            return [self.groups([])]
        others = [
            name
            for name, column in self.columns.items()
            if name not in (*labelled, *self.counts) and not column.gather(rows).null_count()
        ]
        words = [name for name in others if name not in self.numbers]
        numbers = [name for name in others if name in self.numbers]
        flags = [name for name in numbers if len(np.unique(self.numbers[name][data])) <= 2]
        # A code, such as a year, also occurs in the data rows. A sum seldom does.
        codes = [n for n in numbers if np.isin(self.numbers[n][rows], self.numbers[n][data]).all()]
        runs = [np.searchsorted(rows, np.arange(len(data)), side) for side in ("left", "right")]
        return [*map(self.groups, [words, words + flags, words + codes, []]), *runs]


def _labelled(columns: dict[str, pl.Series]) -> dict[int, dict[str, str]]:
    """Returns, for each row that is labelled as a total, the cells that hold the label."""
    labels: dict[int, dict[str, str]] = defaultdict(dict)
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
                labels[row][name] = label
    return dict(sorted(labels.items()))


def _may_be_bare_total(columns: dict[str, pl.Series]) -> bool:
    """Returns whether the last row has an empty cell, and two numbers larger than those above."""
    if all(column[-1] is not None for column in columns.values()):
        return False
    tails = [figures(column.tail(50)) for column in columns.values()]
    return (
        sum(len(tail) > 2 and bool(tail[-1] > np.nan_to_num(tail[:-1]).max()) for tail in tails) > 1
    )


def totals_in(frame: pl.DataFrame, counts: Sequence[str]) -> Totals:
    """Returns the rows that are totals, and the rows that may be.

    If `counts` names the columns that count people, those and only those must add up.
    """
    names = dict.fromkeys([*frame.columns[:_COLUMNS_SEARCHED], *counts])
    columns = {name: plainly_named(frame.get_column(name)) for name in names}
    columns = {
        name: column
        for name, column in columns.items()
        if _is_text(column.dtype) or column.dtype.is_numeric() or column.dtype == pl.Boolean
    }
    if not columns or len(frame) < 2:
        return Totals([], [])
    table = _Table(columns, [name for name in counts if name in columns])
    labelled = _labelled(columns)
    last = len(frame) - 1
    if not labelled and not _may_be_bare_total(columns):
        return Totals([], [])
    is_total = np.zeros(len(frame), bool)
    unlabelled = np.ones(len(frame), bool)
    unlabelled[list(labelled)] = False
    doubted = set()

    def judge(rows: list[int], others: Mask, is_total_word: bool) -> None:
        """Marks all of `rows` as totals, or none, since a category's rows add up only by chance."""
        places = np.array(rows)
        others[places] = False
        # Other rows with such a label may be totals too, or data.
        chance = min(
            table.chance(places, data, groups, is_total_word)
            for data in (unlabelled & others, others)
            for groups in table.groupings(places, [*labelled.get(rows[0], ())], data)
        )
        is_total[places] = chance <= (_TOTAL_WORD_CHANCE if is_total_word else _OTHER_CHANCE)
        stands_out = rows in ([0], [last]) or (len(rows) == 1 and len(frame) <= _SHORT_TABLE)
        if chance <= _TOTAL_WORD_CHANCE or (is_total_word and (counts or stands_out)):
            doubted.update(rows)

    rows_by_label = defaultdict(list)
    rows_by_word: dict[object, list[int]] = defaultdict(list)
    for row, labels in labelled.items():
        rows_by_label[tuple((name, label.casefold()) for name, label in labels.items())].append(row)
    for key, rows in list(rows_by_label.items())[:_MOST_GROUPS]:
        judge(rows, ~is_total, any(_TOTAL_WORD.fullmatch(label) for _, label in key))
        # Subtotals may each be named after their part, as in "Total for men".
        rows_by_word[re.findall(_LABEL, key[0][1])[0]] += [] if is_total[rows[0]] else rows
    if not is_total[last] and (last in labelled or _may_be_bare_total(columns)):
        judge([last], ~is_total, False)
    for rows in rows_by_word.values():
        if len(rows := [row for row in sorted(rows) if not is_total[row]]) > 1:
            judge(rows, ~is_total, False)
    return Totals(
        np.flatnonzero(is_total).tolist(),
        [index for index in sorted(doubted) if not is_total[index]],
    )
