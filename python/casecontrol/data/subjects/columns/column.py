"""One column of a frame, as it was read."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from casecontrol.data.checks import Array, Floats, Mask
from casecontrol.data.subjects.columns.levels import (
    Levels,
)
from casecontrol.data.subjects.columns.storage import recoded
from casecontrol.errors import InputError

Kind: TypeAlias = Literal["flag", "number", "category", "label"]
Override: TypeAlias = Literal["number", "category", "verbatim", "genotype"]

# A column with more values than this is not searched for a yes and a no.
FEW_VALUES = 50


class Column(NamedTuple):
    """One column as it was read.

    A number has `numbers`, and any other kind has `levels`. A column of 0 and 1 may have both.
    """

    name: str
    role: str
    kind: Kind
    numbers: Floats | None = None
    levels: Levels | None = None
    # Whether each level means yes, if the column can be counted as a flag. If it cannot,
    # `not_a_flag` says why.
    sides: tuple[bool, ...] | None = None
    not_a_flag: str = ""
    # The error to raise if no model can use the column.
    refusal: InputError | None = None
    # Whether the frame gave the order of the levels.
    declared: bool = False
    # If the frame declares the levels ordinal: all of them in order, including unused ones.
    scale: Sequence[str] = ()
    # All three go into the codebook, the first two into results, and `doubts` are also issued as
    # warnings.
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    codebook_notes: tuple[str, ...] = ()
    # For a number: how many of its units one ratio is for and, unless it is one, that in words.
    per: float = 1.0
    unit: str = ""
    # For genotypes: the allele whose copies the numbers are, and the other.
    alleles: tuple[str, str] | None = None
    # For quantiles: the median of each level, which is its score.
    medians: tuple[float, ...] = ()

    @property
    def labels(self) -> Levels:
        assert self.levels is not None
        return self.levels

    @property
    def values(self) -> Floats:
        assert self.numbers is not None
        return self.numbers

    @property
    def in_units(self) -> Floats:
        """The numbers divided by `per`, which is how a model uses them."""
        return self.values if self.per == 1 else self.values / self.per

    @property
    def has_chosen_order(self) -> bool:
        """Whether the levels have a declared order, other than the libraries' alphabetical one."""
        if not self.declared:
            return False
        names = self.labels.names()
        return names not in (sorted(names), sorted(names, key=str.casefold))

    def present(self) -> Mask:
        return self.labels.codes >= 0 if self.numbers is None else ~np.isnan(self.numbers)

    def flags(self) -> Array:
        """Returns each row's value: 1, 0, or -1 where missing."""
        return recoded(self.labels.codes, self.sides, np.int8)

    def take(self, rows: Array) -> "Column":
        numbers = None if self.numbers is None else self.numbers[rows]
        levels = self.levels and self.levels._replace(codes=self.levels.codes[rows])
        return self._replace(numbers=numbers, levels=levels)


def for_each(unit: str) -> str:
    return f"for each {unit or 'unit'}"
