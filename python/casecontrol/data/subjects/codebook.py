"""How each column was read, for people and plugins."""

from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.order import natural_order
from casecontrol.data.subjects.columns.column import Column, Kind
from casecontrol.data.subjects.roles import NOUNS
from casecontrol.display import numbers

# A column of sets can have millions.
MOST_LEVELS_LISTED = 1000
_MOST_LEVELS_SAID = 8


class CodebookEntry(NamedTuple):
    """How `Subjects` read one column.

    Attributes:
        name: As the frame has it.
        role: `"case"`, `"exposure"`, `"covariate"`, `"strata"`, `"by"`, `"count"` or
            `"repeats"`; and for person-time, `"events"` or `"time"`.
        kind: `"flag"`, `"number"`, `"category"` or `"label"`.
        levels: Its values, in their declared or else their natural order; a flag's no comes first.
            It is empty for a number, and past 1,000 levels.
        reference: The level that the others are compared with, for a flag or categories.
        missing: How many rows have no value.
        notes: What was doubtful, and what was done about spelling.
        summary: All but the notes, in a line.
    """

    name: str
    role: str
    kind: Kind
    levels: tuple[str, ...]
    reference: str | None
    missing: int
    notes: tuple[str, ...]
    summary: str

    def __repr__(self) -> str:
        return self.summary

    def to_dict(self) -> dict[str, Any]:
        """Every field, ready for JSON."""
        return {name: numbers.jsonable(value) for name, value in self._asdict().items()}


def entry_for(column: Column, reference: str | None = None) -> CodebookEntry:
    """`reference` is that of a column of categories."""
    present = column.present()
    levels: list[str] = []
    if column.kind != "number" and len(column.labels.values) <= MOST_LEVELS_LISTED:
        names = column.labels.names()
        levels = names if column.declared else natural_order(names)
    if column.kind == "flag":
        side = dict(zip(column.labels.names(), column.sides or (), strict=True))
        no, yes = ([name for name in levels if side[name] == which] for which in (False, True))
        levels, reference = no + yes, next(iter(no), None)
        how = _flag(column.role, yes, no)
    elif column.kind == "number":
        how = _number(column, column.values[present])
    elif column.kind == "category":
        how = _categories(levels, len(column.labels.values), reference)
    else:
        how = numbers.counted(len(column.labels.values), *NOUNS.get(column.role, ["label"]))
    missing = len(present) - int(np.count_nonzero(present))
    gaps = f", {missing:,} missing" if missing else ""
    return CodebookEntry(
        column.name,
        column.role,
        column.kind,
        tuple(levels),
        reference,
        missing,
        (*column.doubts, *column.notes, *column.asides),
        f"{column.name}: {how}{gaps}",
    )


def entry_for_matrix(
    exposures: int, meaning: str, flags: bool, notes: tuple[str, ...]
) -> CodebookEntry:
    """One for them all, since a matrix is not read until a method needs it."""
    how = f"exposed = {meaning or 1}" if flags else f"numbers, for {meaning or 'each unit'}"
    summary = f"{numbers.counted(exposures, 'exposure')}: {how}"
    return CodebookEntry(
        "exposures", "exposure", "flag" if flags else "number", (), None, 0, notes, summary
    )


def _flag(role: str, yes: list[str], no: list[str]) -> str:
    if role == "covariate":
        return f"{' or '.join(yes) or 'yes'} against {' or '.join(no) or 'no'}"
    word = "case" if role == "case" else "exposed"
    return f"{word} = {' or '.join(yes)}" if yes else f"{word} = nobody"


def _number(column: Column, known: Any) -> str:
    span = f"{known.min():.6g} to {known.max():.6g}" if len(known) else "no values"
    if column.role in NOUNS:
        return f"{NOUNS[column.role][0]}, {span}"
    return f"a number, {span}, for each {column.unit}"


def _categories(levels: list[str], count: int, reference: str | None) -> str:
    against = "" if reference is None else f", against {reference}"
    if count > _MOST_LEVELS_SAID:
        return f"{count:,} categories{against}"
    return f"categories{against} ({', '.join(levels)})"
