"""What `Exposures` and `Outcomes` hold, and how some of their columns are taken or joined."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.checks import Codes
from casecontrol.data.names import told_apart
from casecontrol.data.spelling import shown
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.exposures.plink import CODINGS
from casecontrol.data.subjects.exposures.sources import Joined, Source
from casecontrol.data.subjects.exposures.variants import Variants
from casecontrol.errors import InputError


class Matrix(NamedTuple):
    """What is known of a matrix, apart from its values and labels."""

    subjects: int
    variants: Variants | None = None
    # For genotypes: how the copies are coded, and which allele is counted.
    coding: str = ""
    allele: str = ""
    # The sex codes of a .fam file: 1 for male, 2 for female and 0 for unknown.
    sexes: Codes | None = None
    # The index, if the matrix was a pandas frame.
    index: Any = None
    # Whether it came from a list of records, so that anyone not listed has 0 in every column.
    of_records: bool = False
    doubts: Sequence[str] = ()
    # Whether it holds counts or sums, even where they happen to be 0 and 1.
    of_amounts: bool = False
    # The levels of the tree, if its columns are the prefixes of codes.
    prefix_lengths: Sequence[int] = ()

    @property
    def meaning(self) -> str:
        """What 1 means, for the codebook."""
        return self.coding and f"{CODINGS[self.coding]} of the {self.allele} allele"

    def take(self, places: Codes) -> "Matrix":
        return self._replace(variants=self.variants and self.variants.take(places))


class Held(NamedTuple):
    source: Source
    names: tuple[str, ...]
    ids: Spellings | None
    matrix: Matrix

    def take(self, places: Codes) -> "Held":
        """Returns some of the columns, without reading them."""
        names = tuple(self.names[place] for place in places.tolist())
        return Held(Joined.taken(self.source, places), names, self.ids, self.matrix.take(places))

    @classmethod
    def joined(cls, parts: Sequence["Held"], files: Sequence[object]) -> "Held":
        """Returns the columns of several files, which must have the same subjects."""
        first = parts[0]
        for part, file in zip(parts[1:], files[1:], strict=True):
            if part.matrix.subjects != first.matrix.subjects or part.ids != first.ids:
                raise InputError(
                    f"{file} and {files[0]} do not list the same people in the same order. Screen"
                    " them separately, and combine the results with casecontrol adjust"
                )
            if part.matrix.coding != first.matrix.coding or part.matrix.of_records:
                raise InputError(f"{file} and {files[0]} are of different kinds")
        if len(parts) == 1:
            return first
        known = [part.matrix.variants for part in parts if part.matrix.variants]
        variants = Variants.joined(known) if known else None
        names = variants.names() if variants else told_apart(x for y in parts for x in y.names)
        doubts = [doubt for part in parts for doubt in part.matrix.doubts]
        ends = np.cumsum([len(part.names) for part in parts])
        matrix = first.matrix._replace(variants=variants, doubts=doubts)
        return cls(Joined([part.source for part in parts], ends), tuple(names), first.ids, matrix)


def checked_labels(argument: str, values: Any, count: int, axis: str) -> tuple[str, ...]:
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != count:
        raise InputError(
            f"{argument} must be a list with one entry for each of the matrix's {count:,} {axis}"
        )
    labels = tuple(values)
    if {*map(type, labels)} != {str}:
        # HDF5 gives its text as bytes.
        decoded = (x.decode(errors="replace") if isinstance(x, bytes) else x for x in labels)
        labels = tuple(label if type(label) is str else shown(label) for label in decoded)
    if len(set(labels)) < count:
        duplicate = next(
            label for label, apart in zip(labels, told_apart(labels), strict=True) if label != apart
        )
        raise InputError(
            f"{argument} must all be different, but {duplicate!r} occurs more than once"
        )
    return labels
