"""Which outcome, exposure, subgroup and term each row of a result is about."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.checks import Codes
from casecontrol.data.subjects.labels import Term
from casecontrol.data.subjects.reading import Reading


class Shape(NamedTuple):
    """How many of each a batch has. A study without subgroups counts as having one."""

    outcomes: int = 1
    exposures: int = 1
    subgroups: int = 1

    @classmethod
    def of(cls, reading: Reading, outcomes: int = 1) -> "Shape":
        return cls(outcomes, len(reading.exposures), max(len(reading.subgroups), 1))

    @property
    def studies(self) -> int:
        return math.prod(self)


class RowKeys(NamedTuple):
    """The keys of a result's rows. Each is an index, or -1 if a row is not about any one study."""

    shape: Shape
    # Each row's study, counted by outcome, then exposure, then subgroup. None means that there is
    # one row for each, which takes no memory.
    numbered: Codes | None = None
    # What each row compares, for the rows whose labels came from `Subjects.terms`.
    terms: Mapping[int, Term] = {}

    @property
    def study(self) -> Codes:
        return np.arange(self.shape.studies) if self.numbered is None else self.numbered

    @property
    def studies_covered(self) -> int:
        """How many studies have a row. A row that is about no one study stands for them all."""
        if self.numbered is None or (self.numbered < 0).any():
            return self.shape.studies
        return int(np.count_nonzero(np.diff(self.numbered, prepend=-1)))

    def _key(self, studies_in_each: int, count: int) -> Codes:
        study = self.study
        if self.shape == (1, 1, 1):
            return study
        if count == 1 and self.numbered is None:
            return np.broadcast_to(np.int64(0), len(study))
        return np.where(study < 0, -1, study // studies_in_each % count)

    @property
    def outcome(self) -> Codes:
        return self._key(self.shape.exposures * self.shape.subgroups, self.shape.outcomes)

    @property
    def exposure(self) -> Codes:
        return self._key(self.shape.subgroups, self.shape.exposures)

    @property
    def subgroup(self) -> Codes:
        return self._key(1, self.shape.subgroups)

    @property
    def label(self) -> Codes:
        """The index of each row's study in `Subjects.labels`, which ignores the outcome."""
        return self._key(1, self.shape.exposures * self.shape.subgroups)

    def within(self, whole: Shape, outcome: int, exposure: int, transposed: bool) -> "RowKeys":
        """Returns a block's keys in the whole batch, where it starts at that outcome and exposure.

        If the block is `transposed`, its exposures are the batch's outcomes.
        """
        if whole == self.shape and not transposed:
            return self
        outcomes, exposures = self.outcome, self.exposure
        if transposed:
            outcomes, exposures = exposures, outcomes
        keys = (outcomes + outcome, exposures + exposure, self.subgroup)
        return RowKeys(whole, np.asarray(np.ravel_multi_index(keys, whole)), self.terms)

    def take(self, rows: Any) -> "RowKeys":
        """Returns the keys of some rows, which are a range or a sequence of indices."""
        rows = np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows
        places = enumerate(rows if self.terms else ())
        terms = {place: self.terms[row] for place, row in places if row in self.terms}
        studies = np.asarray(rows, np.int64) if self.numbered is None else self.numbered[rows]
        return RowKeys(self.shape, studies, terms)

    @classmethod
    def joined(cls, parts: Sequence["RowKeys"]) -> "RowKeys":
        """Joins the keys of blocks that are `within` the same batch."""
        studies = [part.study for part in parts]
        starts = zip(accumulate(map(len, studies), initial=0), parts, strict=False)
        terms = {start + row: term for start, part in starts for row, term in part.terms.items()}
        return cls(parts[0].shape, np.concatenate(studies), terms)
