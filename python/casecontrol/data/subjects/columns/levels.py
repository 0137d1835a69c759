"""A column as its distinct values, with different spellings of a value merged."""

import re
import string
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.checks import Array, Codes, Mask
from casecontrol.data.spelling import MISSING_WORDS, label_key, number_in, shown
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.columns.storage import Cells, Numbers, Texts, recoded

# Two alleles of each of one or more genes, as in Aa, A/a or AaBb.
_GENOTYPE = "(?:" + "|".join(f"{letter}[/|]?{letter}" for letter in string.ascii_lowercase) + ")+"

_GENOTYPE_WORD = re.compile(rf"(?i)(?:^|[^a-z])({_GENOTYPE})(?:$|[^a-z])")
_GENOTYPE_ALONE = re.compile(rf"(?i)(^|[\s:(]){_GENOTYPE}($|[\s)])")
# II is more often a stage than a genotype, and 10 mm is a size.
_NO_GENOTYPE = re.compile(r"(?i)\bi+\b|^\s*[\d.]+\s+\w\w\s*$")


class Levels(NamedTuple):
    codes: Array
    # An array of numbers, or `Spellings`.
    values: Any
    verbatim: bool = False

    @property
    def are_numbers(self) -> bool:
        return isinstance(self.values, np.ndarray)

    def name(self, code: int) -> str:
        value = self.values[int(code)]
        return str(value) if self.verbatim and isinstance(value, str) else shown(value)

    def names(self) -> list[str]:
        return [self.name(code) for code in range(len(self.values))]

    def rows_of_each(self) -> Codes:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.values))

    def in_order(self, order: Any) -> "Levels":
        """Returns the levels that `order` lists, in that order. Any other becomes missing."""
        order, places = np.asarray(order, np.int64), np.full(len(self.values), -1)
        places[order] = np.arange(len(order))
        return Levels(recoded(self.codes, places), self.values[order], self.verbatim)

    def find(self, value: object) -> int | None:
        """Returns the code of the level that `value` names, or None unless there is exactly one.

        An exact match is tried first. Then spacing is ignored, and then letter case too.
        """
        names = self.names()
        for key in (str, shown, label_key):
            matches = [code for code, name in enumerate(names) if key(name) == key(value)]
            if len(matches) == 1:
                return matches[0]
        return None


class Merges(NamedTuple):
    """One example of each way in which similar spellings were merged or kept separate."""

    by_case: Sequence[str] = ()
    by_spacing: Sequence[str] = ()
    kept_apart: Sequence[str] = ()
    # How many spellings were merged into another.
    merged: int = 0


def number_levels(numbers: Array, present: Mask | None = None) -> Levels:
    known = numbers if present is None else numbers[present]
    small = len(known) and known.min() >= 0 and known.max() <= 4 * len(known)
    if small and (
        (integers := known.astype(np.int64, copy=False)) is known or (integers == known).all()
    ):
        # Counting is several times quicker than sorting.
        occurs = np.bincount(integers) > 0
        values = np.flatnonzero(occurs).astype(numbers.dtype)
        places = integers.copy() if occurs.all() else (np.cumsum(occurs) - 1)[integers]
    else:
        values, places = np.unique(known, return_inverse=True)
    if present is None:
        return Levels(places, values)
    codes = np.full(len(numbers), -1)
    codes[present] = places
    return Levels(codes, values)


def levels_of(cells: Cells, verbatim: bool = False) -> tuple[Levels, Merges]:
    """Returns the levels, sorted by value if all are numbers, and otherwise alphabetically."""
    if isinstance(cells, Numbers):
        return number_levels(*cells), Merges()
    skipped = [""] if verbatim else MISSING_WORDS
    places, examples = cells.spellings.ranked(skipped, spacing=False, case=False)
    merges = Merges()
    if len(examples) == len(places) and (places[1:] > places[:-1]).all():
        return _by_value(Levels(cells.codes, cells.spellings, verbatim)), merges
    if len(examples) < np.count_nonzero(places >= 0):
        places, examples, merges = _merge_spellings(cells, places, verbatim)
    levels = Levels(recoded(cells.codes, places), cells.spellings[examples], verbatim)
    return _by_value(levels), merges


def _by_value(levels: Levels) -> Levels:
    spellings = levels.values
    if None in map(number_in, spellings.first_and_last()) or "_" in spellings.joined:
        return levels
    try:
        numbers = np.array(spellings.texts, float)
    except ValueError:
        return levels
    is_sorted = (numbers[1:] >= numbers[:-1]).all()
    return levels if is_sorted else levels.in_order(np.argsort(numbers, kind="stable"))


def _alleles(texts: Texts, alike: Codes) -> Codes:
    """Returns a code for each spelling that is a case-sensitive genotype, and 0 for others."""
    rows = np.flatnonzero(np.bincount(alike + 1)[alike + 1] > 1)
    words, shows_genotype = [], []
    for text in texts.spellings[rows]:
        word = match[1] if (match := _GENOTYPE_WORD.search(text)) else ""
        heterozygous = word not in (word.lower(), word.upper())
        stands_alone = _GENOTYPE_ALONE.search(text) and not _NO_GENOTYPE.search(text)
        words.append(word)
        shows_genotype.append(heterozygous or bool(stands_alone))
    codes = np.zeros(len(alike), np.int64)
    codes[rows] = Spellings.of(words).ranked()[0]
    return np.where(np.isin(alike, alike[rows[shows_genotype]]), codes, 0)


def _merge_spellings(texts: Texts, alike: Codes, verbatim: bool) -> tuple[Codes, Codes, Merges]:
    """Resolves spellings that differ only in letter case or spacing.

    Returns each spelling's level, each level's spelling, and what was merged.
    """
    spaced, _ = texts.spellings.ranked(spacing=verbatim)
    apart = spaced if verbatim else _alleles(texts, alike)
    places = number_levels(alike * len(alike) + apart, alike >= 0).codes
    # The commonest spelling names its level, so that the order of the rows does not matter.
    rows = Levels(texts.codes, texts.spellings).rows_of_each()
    order = np.lexsort((-rows, places))
    examples = order[np.flatnonzero(np.diff(places[order], prepend=-1))]

    def example(groups: Codes, differs: Mask) -> list[str]:
        first = groups[differs].min(initial=len(alike))
        return list(texts.spellings[np.flatnonzero(groups == first)])

    in_use, named_by = places >= 0, examples[places]
    merged = in_use & (named_by != np.arange(len(alike)))
    shares_letters = np.bincount(alike[examples])[alike] > 1
    merges = Merges(
        by_case=example(places, merged & (spaced != spaced[named_by])),
        by_spacing=example(places, merged),
        kept_apart=() if verbatim else example(alike, in_use & shares_letters),
        merged=int(merged.sum()),
    )
    return places, examples, merges


def in_declared_order(levels: Levels, declared: Sequence[str]) -> Levels:
    rank = {label_key(name): place for place, name in enumerate(declared)}
    rank |= {shown(name): place for place, name in enumerate(declared)}
    places = [rank.get(shown(name), rank.get(label_key(name), 0)) for name in levels.names()]
    return levels.in_order(np.argsort(places, kind="stable"))


def crossed(columns: Sequence[Levels]) -> Codes:
    """Returns each row's code for its combination of levels, in order; -1 if any is missing."""
    codes = columns[0].codes
    for column in columns[1:]:
        present = (codes >= 0) & (column.codes >= 0)
        codes = number_levels(codes * len(column.values) + column.codes, present).codes
    return codes


def combination_names(columns: Sequence[Levels], codes: Codes) -> list[str]:
    """Returns the name of each code that `crossed` gave."""
    rows = np.zeros(int(codes.max()) + 2, np.int64)
    rows[codes] = np.arange(len(codes))
    return [", ".join(column.name(column.codes[row]) for column in columns) for row in rows[:-1]]
