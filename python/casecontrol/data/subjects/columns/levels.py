"""A column as its distinct values, with the spellings of each made one."""

import string
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.checks import Array, Codes, Mask
from casecontrol.data.spelling import MISSING_WORDS, label_key, number_in, shown
from casecontrol.data.subjects.columns.storage import Cells, Numbers, Texts, ranked, recoded

# Two alleles of each of one or more genes, as in Aa, A/a or AaBb.
_GENOTYPE = "(?:" + "|".join(f"{letter}[/|]?{letter}" for letter in string.ascii_lowercase) + ")+"


class Levels(NamedTuple):
    codes: Array
    # An array of numbers, or a polars series of texts, since there may be millions.
    values: Any
    verbatim: bool = False

    def name(self, code: int) -> str:
        value = self.values[int(code)]
        return str(value) if self.verbatim and isinstance(value, str) else shown(value)

    def names(self) -> list[str]:
        return [self.name(code) for code in range(len(self.values))]

    def rows_of_each(self) -> Codes:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.values))

    def in_order(self, order: Any) -> "Levels":
        """With the levels that `order` lists, in that order. Any other becomes missing."""
        order, places = np.asarray(order, np.int64), np.full(len(self.values), -1)
        places[order] = np.arange(len(order))
        return Levels(recoded(self.codes, places), self.values[order], self.verbatim)

    def find(self, value: object) -> int | None:
        """The level spelt as `value` is, or else the only one that is so apart from spelling."""
        names = self.names()
        for key in (str, shown, label_key):
            found = [code for code, name in enumerate(names) if key(name) == key(value)]
            if len(found) == 1:
                return found[0]
        return None


class Merges(NamedTuple):
    """One example of each thing that was done with spellings that are alike."""

    by_case: Sequence[str] = ()
    by_spacing: Sequence[str] = ()
    kept_apart: Sequence[str] = ()
    # How many spellings gave way to another.
    merged: int = 0


def number_levels(numbers: Array, present: Mask | None = None) -> Levels:
    known = numbers if present is None else numbers[present]
    small = len(known) and known.min() >= 0 and known.max() <= 4 * len(known)
    if small and ((whole := known.astype(np.int64, copy=False)) is known or (whole == known).all()):
        # Counting is several times quicker than sorting.
        occurs = np.bincount(whole) > 0
        values = np.flatnonzero(occurs).astype(numbers.dtype)
        places = whole.copy() if occurs.all() else (np.cumsum(occurs) - 1)[whole]
    else:
        values, places = np.unique(known, return_inverse=True)
    if present is None:
        return Levels(places, values)
    codes = np.full(len(numbers), -1)
    codes[present] = places
    return Levels(codes, values)


def levels_of(cells: Cells, verbatim: bool = False) -> tuple[Levels, Merges]:
    """In the order of their values if all are numbers, and else of their letters."""
    if isinstance(cells, Numbers):
        return number_levels(*cells), Merges()
    skipped = [""] if verbatim else MISSING_WORDS
    places, examples = ranked(cells.spellings, skipped, spacing=False, case=False)
    merges = Merges()
    if len(examples) == len(places) and (places[1:] > places[:-1]).all():
        return _by_value(Levels(cells.codes, cells.spellings, verbatim)), merges
    if len(examples) < np.count_nonzero(places >= 0):
        places, examples, merges = _settle_alike(cells, places, verbatim)
    levels = Levels(recoded(cells.codes, places), cells.spellings.gather(examples), verbatim)
    return _by_value(levels), merges


def _by_value(levels: Levels) -> Levels:
    import polars as pl

    if not len(levels.values) or None in (
        number_in(levels.values[0]),
        number_in(levels.values[-1]),
    ):
        return levels
    numbers = levels.values.str.strip_chars().cast(pl.Float64, strict=False)
    if numbers.null_count() or numbers.is_sorted():
        return levels
    return levels.in_order(np.argsort(numbers.to_numpy(), kind="stable"))


def _alleles(texts: Texts, alike: Codes) -> Codes:
    """A code for each spelling's genotype, in which letter case tells alleles apart; or else 0."""
    word = texts.spellings.str.extract(rf"(?i)(?:^|[^a-z])({_GENOTYPE})(?:$|[^a-z])").fill_null("")
    heterozygous = word.str.contains("[A-Z]") & word.str.contains("[a-z]")
    stands_alone = texts.spellings.str.contains(rf"(?i)(^|[\s:(]){_GENOTYPE}($|[\s)])")
    # II is more often a stage, and 10 mm a size.
    other = texts.spellings.str.contains(r"(?i)\bi+\b|^\s*[\d.]+\s+\w\w\s*$")
    is_genotype = np.isin(alike, alike[(heterozygous | (stands_alone & ~other)).to_numpy()])
    return np.where(is_genotype, ranked(word)[0], 0)


def _settle_alike(texts: Texts, alike: Codes, verbatim: bool) -> tuple[Codes, Codes, Merges]:
    """Each spelling's level and each level's spelling, where some spellings fold alike."""
    spaced, _ = ranked(texts.spellings, spacing=verbatim)
    apart = spaced if verbatim else _alleles(texts, alike)
    places = number_levels(alike * len(alike) + apart, alike >= 0).codes
    # The commonest spelling names its level, so that the order of the rows does not matter.
    rows = Levels(texts.codes, texts.spellings).rows_of_each()
    order = np.lexsort((-rows, places))
    examples = order[np.flatnonzero(np.diff(places[order], prepend=-1))]

    def example(groups: Codes, differs: Mask) -> list[str]:
        first = groups[differs].min(initial=len(alike))
        return list(texts.spellings.gather(np.flatnonzero(groups == first)))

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
    """A code for each combination of the columns that occurs, in order; -1 if any is missing."""
    codes = columns[0].codes
    for column in columns[1:]:
        present = (codes >= 0) & (column.codes >= 0)
        codes = number_levels(codes * len(column.values) + column.codes, present).codes
    return codes


def combination_names(columns: Sequence[Levels], codes: Codes) -> list[str]:
    """The name of each code that `crossed` gave."""
    rows = np.zeros(int(codes.max()) + 2, np.int64)
    rows[codes] = np.arange(len(codes))
    return [", ".join(column.name(column.codes[row]) for column in columns) for row in rows[:-1]]
