"""Which of a column's values mean yes."""

from collections.abc import Mapping, Sequence
from typing import Any

from casecontrol.data.spelling import meaning_of, shown
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.yes_and_no import (
    PLAIN,
    code_and_word,
    known_sides,
    plain_sides,
    unexpected_values,
)
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed


def distinct_values(levels: Levels) -> list[str]:
    """Returns the distinct values, sorted, counting 1 and 1.0 as the same value."""
    by_meaning: dict[object, str] = {}
    for name in levels.names():
        meaning = meaning_of(name)
        by_meaning.setdefault(name if isinstance(meaning, str) else meaning, name)
    return sorted(by_meaning.values())


def _matching(names: Sequence[str], positive: object) -> tuple[bool, ...]:
    """Returns which names match `positive`, by the strictest comparison that matches any."""
    wanted = meaning_of(positive)
    for matches in (
        [isinstance(wanted, str) and name == shown(positive) for name in names],
        [meaning_of(name) == wanted for name in names],
        [wanted in code_and_word(name) for name in names],
    ):
        if any(matches):
            break
    return tuple(matches)


def _by_code(
    names: Sequence[str], codes: Mapping[str, Any], positive: object
) -> tuple[bool, ...] | None:
    """Returns which labels mean yes by a file's codes, or None if the codes do not decide."""
    codes = {shown(label): code for label, code in codes.items()}
    if not {*names} <= codes.keys() or len(codes) > 2:
        return None
    if positive is None:
        are_binary_codes = {*codes.values()} <= {0, 1} and known_sides(names) is None
        return tuple(codes[name] == 1 for name in names) if are_binary_codes else None
    wanted = meaning_of(positive)
    by_words = plain_sides(names) is not None and wanted in PLAIN.yes | PLAIN.no
    if (
        by_words
        or wanted in map(meaning_of, names)
        or wanted not in map(meaning_of, codes.values())
    ):
        return None
    return tuple(meaning_of(codes[name]) == wanted for name in names)


def sides_of(
    column: str, levels: Levels, argument: str, positive: object, codes: Mapping[str, Any] | None
) -> tuple[bool, ...]:
    """Returns whether each level means yes. `positive` is what the user gave for `argument`."""
    if codes and (by_code := _by_code(levels.names(), codes, positive)) is not None:
        return by_code
    names, flag = levels.names(), "--" + argument.replace("_", "-")
    sides = known_sides(names) if positive is None else plain_sides(names)
    if sides is not None and (positive is None or meaning_of(positive) in PLAIN.yes):
        return sides
    if sides is not None and meaning_of(positive) in PLAIN.no:
        return tuple(not side for side in sides)
    values = distinct_values(levels)
    if len(values) > 2:
        advice = (
            "Recode the column to two values, or declare a code for unknown with read(...,"
            " missing=) (--missing)"
        )
        raise InputError(
            f"column {column!r} has {len(values)} values: {listed(values)}. {_rarest(levels)}"
            f" {advice}"
        )
    if positive is None:
        raise InputError(
            f"column {column!r} has the values {listed(values)}. Say which means"
            f" {argument.removesuffix('_value')!r} with {argument}= ({flag})"
        )
    sides = _matching(names, positive)
    # If the only value is another word for yes, it must not be taken as no.
    lone_synonym = len(values) == 1 and known_sides([shown(positive), *values]) == (True, True)
    if sum(sides) in (0, len(sides)) and len(values) == 2:
        raise InputError(
            f"{argument} ({flag}) is {positive!r}, but column {column!r} has {listed(values)}"
        )
    return tuple(side or lone_synonym for side in sides)


def _rarest(levels: Levels) -> str:
    """Returns a sentence about the value that is most likely to be a typing error."""
    names = levels.names()
    suspects = unexpected_values(names) or [name for name in names if plain_sides([name]) is None]
    rows = dict(zip(names, levels.rows_of_each().tolist(), strict=True))
    rarest = min(suspects or names, key=rows.__getitem__)
    return f"{rarest!r} is in {counted(rows[rarest], 'row')}."
