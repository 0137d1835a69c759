"""Labels such as AA, AG and GG, as the copies of an allele."""

import re

import numpy as np

from casecontrol.data.checks import Floats
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.errors import InputError, listed

# I and D stand for an insertion and a deletion, and B for an array's second allele.
_PAIR = re.compile(r"([ACGTIDB])([ACGTIDB])|([ACGT]+|[IDB])[/|:_ -]([ACGT]+|[IDB])")
_NO_CALL = re.compile(r"[-0N.?][/|:_ ]?[-0N.?]|NC|NO ?CALL")


def _pairs(levels: Levels) -> dict[str, tuple[str, ...] | None]:
    """Each label's alleles; none for a failed call, and None for a label that is no genotype."""

    def pair(text: str) -> tuple[str, ...] | None:
        if found := _PAIR.fullmatch(text):
            return tuple(filter(None, found.groups()))
        return () if _NO_CALL.fullmatch(text) else None

    return {name: pair(name.upper()) for name in levels.names()}


def are_genotypes(levels: Levels) -> bool:
    """Whether the labels are pairs of two alleles, and some pair has one of each."""
    if len(levels.values) > 8 or None in (pairs := _pairs(levels).values()):
        return False
    sets = [{*pair} for pair in pairs if pair]
    return len(set().union(*sets)) == 2 and any(len(alleles) == 2 for alleles in sets)


def copies_in(column: str, levels: Levels) -> tuple[Floats, tuple[str, str]]:
    """Returns each row's copies of the rarer allele; and that allele, and the other."""
    pairs, copies = _pairs(levels), dict[str, int]()
    for (name, pair), rows in zip(pairs.items(), levels.rows_of_each().tolist(), strict=True):
        if pair is None:
            raise InputError(
                f"column {column!r} has {name!r}, which is no genotype such as AG or A/G. Correct"
                " it, or name it with read(..., missing=) (--missing)"
            )
        for allele in pair:
            copies[allele] = copies.get(allele, 0) + rows
    if len(copies) > 2:
        raise InputError(f"column {column!r} has the alleles {listed(copies)}, and may have two")
    minor, major = ["", "", *sorted(copies, key=lambda allele: (copies[allele], allele))][-2:]
    counts = [pair.count(minor) if pair else np.nan for pair in pairs.values()]
    return np.array([*counts, np.nan])[levels.codes], (minor, major)
