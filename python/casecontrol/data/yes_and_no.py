"""The words that mean yes and no."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from casecontrol.data.spelling import meaning_of


class Words(NamedTuple):
    yes: frozenset[float | str]
    no: frozenset[float | str]

    @classmethod
    def of(cls, yes: str, no: str) -> "Words":
        return cls(*(frozenset(map(meaning_of, words.split("|"))) for words in (yes, no)))

    def sides(self, meanings: Sequence[float | str]) -> tuple[bool, ...] | None:
        known = all(meaning in self.yes or meaning in self.no for meaning in meanings)
        return tuple(meaning in self.yes for meaning in meanings) if known else None


# Only these words make a covariate a flag. With other words, its terms name its levels.
PLAIN = Words.of("1|true|yes|y|case|exposed", "0|false|no|n|control|unexposed")
# A column must use only one of these families, since a single letter has a different meaning in
# each.
_FAMILIES = [
    PLAIN,
    Words.of("yes|exposed", "no|unexposed|not exposed|non-exposed|nonexposed|non exposed"),
    Words.of(
        "case|cases|ill|sick|diseased",
        "control|controls|well|healthy|not ill|not sick|noncase|non-case|not a case",
    ),
    Words.of("true|t", "false|f"),
    Words.of("positive|pos|+|+ve", "negative|neg|-|−|–|-ve"),
    Words.of("checked", "unchecked"),
    Words.of("x|✓|✔", "no|0"),
    Words.of("present", "absent"),
    Words.of("ja|j|wahr", "nein|n|nee|nej|nei|falsch"),
    Words.of("oui|vrai", "non|faux"),
    Words.of("sí|si|sì|sim", "no|não|nao"),
]
_CODE_AND_WORD = [
    re.compile(r"\(?(?P<code>-?\d+)(?: ?[-–:.=),] ?| )(?P<word>\D+)"),
    re.compile(r"(?P<word>\D+?) ?[(\[=](?P<code>-?\d+)[)\]]?"),
]


def code_and_word(name: str) -> tuple[float | str, float | str]:
    """Splits a value such as "1 - Yes" into code and word. Any other value serves as both."""
    for pattern in _CODE_AND_WORD:
        if match := pattern.fullmatch(name):
            return meaning_of(match["code"]), meaning_of(match["word"])
    return meaning_of(name), meaning_of(name)


def plain_sides(names: Sequence[str]) -> tuple[bool, ...] | None:
    """Returns whether each value means yes, or None unless all are among the `PLAIN` words."""
    return PLAIN.sides([meaning_of(name) for name in names])


def known_sides(names: Sequence[str]) -> tuple[bool, ...] | None:
    """Returns whether each value means yes, or None if the words are not all of one family."""
    words = [code_and_word(name)[1] for name in names]
    for family in _FAMILIES:
        if (sides := family.sides(words)) is not None:
            return sides
    return None


def unexpected_values(names: Sequence[str]) -> list[str]:
    """Returns the other values of a column that has a known yes and a known no."""
    words = [code_and_word(name)[1] for name in names]
    for yes, no in _FAMILIES:
        if not yes.isdisjoint(words) and not no.isdisjoint(words):
            return [name for name, word in zip(names, words, strict=True) if word not in yes | no]
    return []


class ZeroAndWords(NamedTuple):
    zero: str
    yes: str
    no: str


def zero_and_words(names: Sequence[str]) -> ZeroAndWords | None:
    """Returns the three values of a column that holds only 0, a word for yes and a word for no.

    Such a column arises when empty cells are filled with 0, as by pandas's `fillna(0)`.
    """
    zeros = [name for name in names if meaning_of(name) == 0]
    words = [name for name in names if isinstance(meaning_of(name), str)]
    sides = known_sides(words)
    if len(names) != 3 or len(zeros) != 1 or sides not in ((True, False), (False, True)):
        return None
    yes, no = words if sides[0] else words[::-1]
    return ZeroAndWords(zeros[0], yes, no)
