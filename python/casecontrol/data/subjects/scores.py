"""An exposure as levels in their order, each with a score."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from casecontrol.data.checks import Array
from casecontrol.data.doses import Scores, checked_scores
from casecontrol.data.order import evident_order, means_unknown, misspells, natural_order
from casecontrol.data.spelling import number_in, shown
from casecontrol.data.subjects.columns import doubts
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels, number_levels
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.labels import CodingNote
from casecontrol.data.yes_and_no import plain_sides, unexpected_values
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed, warn

MOST_LEVELS = 1000
# A value is taken as a typing error if it is in at most this many rows, and the commonest value is
# this many times as frequent.
_TYPO_ROWS, _TYPO_RATIO = 2, 10
_CODE_BESIDE_BANDS = re.compile(r"-1|-9+|9+[789]|88+")


class DoseScale(NamedTuple):
    column: str
    # Each row's level, or -1.
    codes: Array
    names: list[str]
    scores: tuple[float, ...]
    # Whether the scores are meaningful, and whether they are the column's own values.
    ordered: bool
    own_scores: bool
    # Whether the order of the levels was declared, even if they are not ordinal.
    declared: bool = False
    # Whether a list of scores was assigned to labels that have no order of their own.
    order_is_guessed: bool = False

    @property
    def scoring(self) -> str:
        return ", ".join(f"{name} = {x:g}" for name, x in zip(self.names, self.scores, strict=True))

    @property
    def notes(self) -> list[str]:
        if self.own_scores:
            return []
        return [CodingNote(f"The scores of {self.column} are {self.scoring}.")]

    def warn_of_order(self) -> None:
        """Warns if the scores follow an order that may not be the user's scale."""
        if self.order_is_guessed:
            warn(
                f"The labels of column {self.column!r} have no order, so the scores were assigned"
                f" in alphabetical order: {self.scoring}. To choose the order, give each score"
                " with its label."
            )
        elif not self.ordered:
            other = (
                (", although its labels suggest another order") if evident_order(self.names) else ""
            )
            warn(
                f"Column {self.column!r} is not marked as ordered, and was scored in the order of"
                f" its categories{other}: {self.scoring}. To set the scores, give scores="
                " (--scores)."
            )

    def as_number(self, column: Column) -> Column:
        """Returns `column` with each level replaced by its score."""
        scores = np.array([*self.scores, np.nan])[self.codes]
        why = (
            f"column {self.column!r} has scores (--scores): use or.trend, test.trend or regression"
        )
        return Column(
            self.column,
            "exposure",
            "number",
            scores,
            not_a_flag=why,
            notes=(*column.notes, *self.notes),
        )

    def without_order(self) -> InputError:
        return InputError(
            f"column {self.column!r} has {listed(self.names)}, which have no clear order. Give"
            " each level a score with scores= (--scores"
            f" '{self.names[0]}=0,{self.names[-1]}=1,...')"
        )


def _in_order(column: Column) -> tuple[Levels, bool, bool]:
    """Returns the ordered levels, whether they are ordinal, and whether the order is declared."""
    levels, names = column.labels, column.labels.names()
    # Numbers that were declared to be categories are codes.
    evident = None if levels.are_numbers else evident_order(names)
    if column.has_chosen_order or (column.declared and column.scale):
        return levels, bool(column.scale) or evident == names, True
    order = evident or natural_order(names)
    return levels.in_order([names.index(name) for name in order]), evident is not None, False


def dose_scale_of(column: Column, scores: Scores | None) -> DoseScale:
    if column.refusal:
        raise column.refusal
    if column.kind == "flag":
        sides = dict(zip(column.sides or (), column.labels.names(), strict=True))
        codes, names = column.flags(), [sides.get(False, "no"), sides.get(True, "yes")]
        values, ordered, declared = [0.0, 1.0], True, False
    else:
        is_number = column.kind == "number"
        levels = number_levels(column.values, column.present()) if is_number else column.labels
        if len(levels.values) > MOST_LEVELS:
            raise InputError(
                f"column {column.name!r} has {len(levels.values):,} values, but doses may have at"
                f" most {MOST_LEVELS:,} levels. Round or group the values, or use regression"
            )
        levels, ordered, declared = (levels, True, False) if is_number else _in_order(column)
        codes, names = levels.codes, levels.names()
        values = (
            (levels.values / column.per).tolist() if is_number else [*map(float, range(len(names)))]
        )
        ranks = {shown(name): float(rank) for rank, name in enumerate(column.scale)}
        if column.scale and {*names} <= ranks.keys():
            values = [ranks[name] for name in names]
            if isinstance(scores, list | tuple | np.ndarray) and len(scores) == len(ranks):
                scores = dict(zip(ranks, scores, strict=True))
        values = [*column.medians] or values
        if not names or not np.isfinite(values).all():
            raise InputError(
                f"column {column.name!r} must have at least one value, and all of its values must"
                " be finite"
            )
    if scores is not None and column.per != 1:
        raise InputError(
            f"{column.name!r} has both per (--per) and scores (--scores): give only one of them"
        )
    if scores is not None:
        checked = checked_scores(scores, names)
        by_position = not (isinstance(scores, Mapping) or hasattr(scores, "iloc"))
        unsure = by_position and not (ordered or declared or column.labels.are_numbers)
        return DoseScale(column.name, codes, names, checked, True, False, order_is_guessed=unsure)
    return DoseScale(
        column.name, codes, names, tuple(values), ordered, column.kind != "category", declared
    )


def refuse_suspect_values(column: Column, snapshot: Snapshot) -> None:
    """Raises if a value looks like a typing error or a code for unknown, rather than a dose."""
    if column.kind == "flag" or column.refusal:
        return
    is_number = column.kind == "number"
    levels = number_levels(column.values, column.present()) if is_number else column.labels
    if len(levels.values) <= 2:
        raise InputError(column.not_a_flag)
    names = levels.names()
    rows = dict(zip(names, levels.rows_of_each().tolist(), strict=True))
    most_rows = min(_TYPO_ROWS, max(rows.values()) / _TYPO_RATIO)
    rare = [name for name in names if rows[name] <= most_rows]
    if is_number:
        others = [name for name in names if plain_sides([name]) is None]
        suspects = [
            f"{code:.7g}" for code in doubts.outlying_codes(levels.values, levels.rows_of_each())
        ]
        suspects += others if len(names) == 3 and len(others) == 1 and others[0] in rare else []
    else:
        has_words = sum(name.isdigit() for name in names) < 2
        suspects = [*filter(means_unknown, names), *(unexpected_values(names) if has_words else [])]
        if all(name.removeprefix("-").isdigit() for name in names) and not column.declared:
            codes = doubts.outlying_codes(np.array(names, float), levels.rows_of_each())
            suspects += [f"{code:.7g}" for code in codes]
        if evident_order(names) is None:
            suspects += doubts.unexpected_words(names)
        elif not column.scale and None in map(number_in, names):
            suspects += filter(_CODE_BESIDE_BANDS.fullmatch, names)
        suspects += [
            name for name in rare[:20] if any(misspells(name, other) for other in names[:100])
        ]
    if suspects:
        value, kind = suspects[0], "number" if is_number else "category"
        occurrences = snapshot.frame_rows(rows.get(value, 0))
        raise InputError(
            f"column {column.name!r} has {len(names)} values: {listed(names)}. {value!r} is in"
            f" {counted(occurrences, 'row')}, and looks like a typing error or a code for"
            " unknown. Correct it, or declare it as missing with"
            f" {doubts.missing_flag(column.name, value)}. If it is a real level, say so with"
            f" {doubts.kind_flag(column.name, kind)}{snapshot.advice_on(column.name)}"
        )
