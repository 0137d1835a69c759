"""A study of many outcomes, each of which has matched sets of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from casecontrol.data.checks import Codes, Floats, Mask
from casecontrol.data.subjects.codebook import CodebookEntry
from casecontrol.data.subjects.columns.ids import code_cells, labels_in
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.data.subjects.reading import Reading
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError

FOR_ONE_OUTCOME = (
    "Pass them to screen, with the column that says which as outcome= (--outcome). For the report"
    " of one, match again with only its records as event= (--event): the same seed gives it the"
    " same sets"
)


def several_outcomes(count: int) -> InputError:
    return InputError(
        f"the sets are for {count:,} outcomes, which only screen accepts. {FOR_ONE_OUTCOME}"
    )


@dataclass(frozen=True, eq=False)
class OutcomeRows:
    """It gives the engine what `OutcomeSet` does."""

    column: str
    names: Sequence[str]
    # Each outcome's rows, in increasing order.
    rows: Sequence[Codes]
    doubts: Sequence[str] = ()

    @classmethod
    def of(cls, reading: Reading, column: str) -> Self:
        cells, doubts = code_cells(reading.snapshot, column)
        codes, names = labels_in(cells)
        if (codes < 0).any():
            row = int(np.argmax(codes < 0))
            raise InputError(
                f"column {column!r}, row {row} is empty: every row needs an outcome", row=row
            )
        order = np.argsort(codes, kind="stable")
        return cls(column, names, np.split(order, np.cumsum(np.bincount(codes))[:-1]), doubts)

    def with_names(self, names: Sequence[str]) -> Self:
        """Returns the outcomes in that order, including any that have no rows."""
        rows = dict.fromkeys(names, np.arange(0)) | dict(zip(self.names, self.rows, strict=True))
        return replace(self, names=[*rows], rows=[*rows.values()])

    def __len__(self) -> int:
        return len(self.names)

    def part(self, start: int, stop: int) -> Self:
        return replace(self, names=self.names[start:stop], rows=self.rows[start:stop])

    def with_bits(self, threads: int) -> Self:
        return self

    @property
    def entry(self) -> CodebookEntry:
        summary = f"{self.column}: {counted(len(self), 'outcome')}"
        return CodebookEntry(self.column, "case", "flag", (), None, 0, (*self.doubts,), summary)

    def problem(self, place: int) -> str:
        return f"outcome {self.names[place]!r} has no cases"

    def sizes(self, reading: Reading, rows: Mask, threads: int) -> Floats:
        """Returns each outcome's numbers of cases and people in `rows`."""
        totals = np.array([reading.people.take(own).totals(rows[own]) for own in self.rows], float)
        return np.array([totals[:, 0], totals.sum(axis=1)])

    def study_of(self, place: int, reading: Reading) -> Reading:
        if not len(self.rows[place]):
            raise InputError(self.problem(place))
        study = reading.of_rows(self.rows[place])
        return study.with_case(study.case._replace(name=self.names[place]))


AnyOutcomes: TypeAlias = OutcomeSet | OutcomeRows
