"""What is known of each genetic variant. It is held in NumPy, which works in a forked process."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.checks import Array, Codes, Mask
from casecontrol.data.names import told_apart


class Coded(NamedTuple):
    """A column of text with few distinct values."""

    labels: Sequence[str]
    codes: Array

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Coded":
        places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        return cls([*places], np.fromiter(map(places.__getitem__, texts), np.uint32, len(texts)))

    @classmethod
    def joined(cls, parts: Sequence["Coded"]) -> "Coded":
        labels, codes = cls.of([label for part in parts for label in part.labels])
        starts = np.cumsum([0, *(len(part.labels) for part in parts)])
        recoded = (codes[start:][part.codes] for start, part in zip(starts, parts, strict=False))
        return cls(labels, np.concatenate([*recoded]))

    def take(self, places: Any) -> "Coded":
        return Coded(self.labels, self.codes[places])


class Variants(NamedTuple):
    # As the file has them, where they may be repeated or be a dot.
    ids: Sequence[str]
    chromosome: Coded
    # Integers, unless one is unknown and so NaN.
    position: Array
    allele: Coded
    other_allele: Coded

    @classmethod
    def joined(cls, parts: Sequence["Variants"]) -> "Variants":
        if len(parts) == 1:
            return parts[0]
        ids, chromosome, position, allele, other = zip(*parts, strict=True)
        return cls(
            tuple(one for part in ids for one in part),
            Coded.joined(chromosome),
            np.concatenate(position),
            Coded.joined(allele),
            Coded.joined(other),
        )

    def take(self, places: Codes) -> "Variants":
        return Variants(
            tuple(self.ids[place] for place in places.tolist()),
            self.chromosome.take(places),
            self.position[places],
            self.allele.take(places),
            self.other_allele.take(places),
        )

    def turned(self, which: Mask) -> "Variants":
        """Returns the variants with the two alleles of some exchanged."""
        labels, codes = Coded.joined([self.allele, self.other_allele])
        first, second = np.split(codes, 2)
        return self._replace(
            allele=Coded(labels, np.where(which, second, first)),
            other_allele=Coded(labels, np.where(which, first, second)),
        )

    def columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields[1:]}

    def names(self) -> tuple[str, ...]:
        """Returns a different name for each. A variant with no id is named for its position."""
        names = tuple(self.ids)
        if "." in names:
            chromosomes = (self.chromosome.labels[code] for code in self.chromosome.codes.tolist())
            places = zip(names, chromosomes, self.position.tolist(), strict=True)
            names = tuple(f"{one}:{at:.0f}" if x == "." else x for x, one, at in places)
        # Equal names have equal hashes, which need less memory than a set.
        hashes = np.sort(np.fromiter(map(hash, names), np.int64, len(names)))
        return names if np.diff(hashes).all() else tuple(told_apart(names))
