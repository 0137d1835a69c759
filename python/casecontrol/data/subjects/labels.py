"""Text that keeps its meaning when a method passes it on, so that nothing has to parse it."""

from typing import NamedTuple


class DroppedNote(str):
    """Says who was left out. A report says that once, however many results have such a note."""


class CodingNote(str):
    """Says a reference level, a unit or scores, which a report has in its table."""


class Term(NamedTuple):
    """What one row of a model compares."""

    # Its column, if it is no more than that column or one of its levels.
    variable: str = ""
    level: str = ""
    reference: str = ""
    # The frame's columns that it is made from. A stratum's term has none.
    made_from: frozenset[str] = frozenset()
    label: str = ""


class TermLabel(str):
    term: Term


def labelled(label: str, term: Term) -> TermLabel:
    found = TermLabel(label)
    found.term = term._replace(label=label)
    return found
