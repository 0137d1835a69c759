"""Labels such as AA, AG and GG, as the number of copies of an allele."""

import re

import numpy as np

from casecontrol.data.checks import Floats
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.errors import InputError, listed

# I and D stand for an insertion and a deletion, and B for an array's second allele.
_PAIR = re.compile(r"([ACGTIDB])([ACGTIDB])|([ACGT]+|[IDB])[/|:_ -]([ACGT]+|[IDB])")
_TWO_LETTERS = re.compile(r"([A-Za-z])[/|]?([A-Za-z])")
_NO_CALL = re.compile(r"[-0N.?][/|:_ ]?[-0N.?]|NC|NO ?CALL")


def _pairs(levels: Levels) -> dict[str, tuple[str, ...] | None]:
    """Returns each label's alleles: () for a failed call, and None if it is not a genotype."""
    names = levels.names()
    # In AA, Aa and aa, the letter case distinguishes the alleles.
    letters = {letter for name in names for letter in name if letter.isalpha()}
    by_case = len(letters) == 2 and len({*map(str.upper, letters)}) == 1

    def pair(text: str) -> tuple[str, ...] | None:
        if match := (_TWO_LETTERS.fullmatch(text) if by_case else _PAIR.fullmatch(text.upper())):
            return tuple(filter(None, match.groups()))
        return () if _NO_CALL.fullmatch(text.upper()) else None

    return {name: pair(name) for name in names}


def are_genotypes(levels: Levels) -> bool:
    """Returns whether the labels are genotypes with at most two alleles.

    Alleles other than A, C, G and T are accepted only if one label has all of them.
    """
    if len(levels.values) > 8 or None in (pairs := _pairs(levels).values()):
        return False
    sets = [{*pair} for pair in pairs if pair]
    alleles: set[str] = set().union(*sets)
    return 0 < len(alleles) <= 2 and (alleles <= {*"ACGT"} or alleles in sets)


def as_categories_doubts(column: str, levels: Levels) -> list[str]:
    """Returns a warning if a failed call would be a level, or AG and GA would be two levels."""
    if not are_genotypes(levels):
        return []
    sets = [frozenset(pair or ()) for pair in _pairs(levels).values()]
    if all(sets) and len({*sets}) == len(sets):
        return []
    return [
        f"Column {column!r} looks like genotypes, and each of {listed(levels.names())} was taken"
        " as a category. To count the copies of an allele, and drop failed calls, give the column"
        " the kind 'genotype' with kinds= (--kind)."
    ]


def copies_in(column: str, levels: Levels) -> tuple[Floats, tuple[str, str]]:
    """Returns each row's number of copies of the minor allele, and the minor and major alleles."""
    pairs = _pairs(levels)
    copies: dict[str, int] = {}
    for (name, pair), rows in zip(pairs.items(), levels.rows_of_each().tolist(), strict=True):
        if pair is None:
            raise InputError(
                f"column {column!r} has {name!r}, which is not a genotype such as AG or A/G."
                " Correct it, or declare it as missing with read(..., missing=) (--missing)"
            )
        for allele in pair:
            copies[allele] = copies.get(allele, 0) + rows
    if len(copies) > 2:
        raise InputError(
            f"column {column!r} has the alleles {listed(copies)}, but it may have at most two"
        )
    minor, major = ["", "", *sorted(copies, key=lambda allele: (copies[allele], allele))][-2:]
    counts = [pair.count(minor) if pair else np.nan for pair in pairs.values()]
    return np.array([*counts, np.nan])[levels.codes], (minor, major)
