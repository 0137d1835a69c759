"""How each column was read, for people and plugins."""

from typing import Any, NamedTuple

from casecontrol.data.order import natural_order
from casecontrol.data.subjects.columns.column import Column, Kind, for_each
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.roles import NOUNS
from casecontrol.display import numbers

# A column that names matched sets can have millions of levels.
MOST_LEVELS_LISTED = 1000
_MOST_LEVELS_IN_SUMMARY = 8


class CodebookEntry(NamedTuple):
    """How `Subjects` read one column.

    Attributes:
        name: The column's name in the frame.
        role: `"case"`, `"exposure"`, `"covariate"`, `"strata"`, `"by"`, `"cluster"`, `"count"` or
            `"repeats"`; and for person-time, `"events"` or `"time"`.
        kind: `"flag"` (a yes/no column), `"number"`, `"category"` or `"label"`.
        levels: Its values, in their declared order, or in natural order if none is declared. For a
            flag, the "no" values come first. It is empty for a number, and for a column with more
            than 1,000 levels.
        reference: The level that the others are compared with, for a flag or categories.
        missing: How many rows have no value.
        notes: Doubts about the column, and notes on how its values were read.
        summary: Everything except the notes, in one line.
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
        """Return every field in a dict that is ready for JSON."""
        return {name: numbers.jsonable(value) for name, value in self._asdict().items()}


def entry_for(column: Column, snapshot: Snapshot, reference: str | None = None) -> CodebookEntry:
    """Returns the column's entry. `reference` is the reference level of a categorical column."""
    present = column.present()
    levels: list[str] = []
    if column.kind != "number" and len(column.labels.values) <= MOST_LEVELS_LISTED:
        names = column.labels.names()
        levels = names if column.declared else natural_order(names)
    if column.kind == "flag":
        side = dict(zip(column.labels.names(), column.sides or (), strict=True))
        no, yes = ([name for name in levels if side[name] == which] for which in (False, True))
        levels, reference = no + yes, next(iter(no), None)
        description = _flag(column.role, yes, no)
    elif column.kind == "number":
        description = _number(column, column.values[present])
    elif column.kind == "category":
        description = _categories(levels, len(column.labels.values), reference)
    elif column.refusal:
        description = "cannot be used in a model as it is"
    else:
        description = numbers.counted(len(column.labels.values), *NOUNS.get(column.role, ["label"]))
    missing = snapshot.count_rows(~present)
    gaps = f", {missing:,} missing" if missing else ""
    return CodebookEntry(
        column.name,
        column.role,
        column.kind,
        tuple(levels),
        reference,
        missing,
        (*column.doubts, *column.notes, *column.codebook_notes),
        f"{column.name}: {description}{gaps}",
    )


def entry_for_matrix(
    exposures: int, meaning: str, flags: bool, notes: tuple[str, ...]
) -> CodebookEntry:
    """Returns one entry for all the exposures, since a matrix is read only when it is needed."""
    description = f"exposed = {meaning or 1}" if flags else f"numbers, for {meaning or 'each unit'}"
    summary = f"{numbers.counted(exposures, 'exposure')}: {description}"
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
        if len(known) and known.min() == known.max():
            span = f"always {known[0]:.6g}"
        return f"{NOUNS[column.role][0]}, {span}"
    return f"a number, {span}, {for_each(column.unit)}"


def _categories(levels: list[str], count: int, reference: str | None) -> str:
    against = "" if reference is None else f", against {reference}"
    if count > _MOST_LEVELS_IN_SUMMARY:
        return f"{count:,} categories{against}"
    return f"categories{against} ({', '.join(levels)})"
