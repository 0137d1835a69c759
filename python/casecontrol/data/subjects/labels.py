"""Text that carries its meaning in its type, so that no code has to parse it."""

from typing import NamedTuple


class DroppedNote(str):
    """A note on who was left out. A report shows it once, however many results have it."""


class CodingNote(str):
    """A note on a reference level, a unit or scores, which a report shows in its table."""


def reference_note(column: str, level: object) -> CodingNote:
    return CodingNote(f"The reference level of {column} is {level}.")


class KnotsNote(CodingNote):
    """A note on where a spline's knots are."""


class Term(NamedTuple):
    """What one row of a model compares."""

    # The term's column, if the term is simply that column or one of its levels.
    variable: str = ""
    level: str = ""
    reference: str = ""
    # The frame's columns that it is made from. A stratum's term has none.
    made_from: frozenset[str] = frozenset()
    label: str = ""
    # Whether it is one of several terms that make a curve, so that alone it compares nothing.
    is_basis: bool = False


class TermLabel(str):
    term: Term


def labelled(label: str, term: Term) -> TermLabel:
    term_label = TermLabel(label)
    term_label.term = term._replace(label=label)
    return term_label
