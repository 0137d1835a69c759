"""Who each row of a cohort is."""

from typing import NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Array, Codes, Floats, Mask
from casecontrol.data.spelling import shown
from casecontrol.data.subjects.columns.ids import id_cells, labels_in
from casecontrol.data.subjects.columns.levels import Levels, number_levels
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.columns.storage import Cells, Numbers, recoded, taken
from casecontrol.errors import InputError, listed


class Identity(NamedTuple):
    column: str
    # The ids as they were typed.
    cells: Cells
    # Each row's person, numbered in the order of the ids, and the key for their random draws.
    person: Codes
    keys: Array
    people: int
    # Where the rows came from, as words for an error.
    place: str

    @property
    def repeats(self) -> bool:
        return self.people < len(self.person)

    def any_of(self, rows: Mask) -> Mask:
        """Returns, for each person, whether any of their rows is among `rows`."""
        has_any = np.zeros(self.people, bool)
        has_any[self.person[rows]] = True
        return has_any

    def least_of(self, values: Floats) -> Floats:
        """Returns, for each row, the least known value among its person's rows."""
        if not self.repeats:
            return values
        least = np.full(self.people, np.nan)
        np.fmin.at(least, self.person, values)
        return least[self.person]

    def repeated(self, first: int, row: int, advice: str) -> InputError:
        first, row = sorted([first, row])
        codes, labels = labels_in(taken(self.cells, np.array([row])))
        id = labels[codes[0]]
        return InputError(
            f"{self.place}column {self.column!r}, row {row} repeats the id {id!r} of row"
            f" {first}{advice}",
            row=row,
        )

    def refuse_repeats(self, advice: str) -> None:
        if self.repeats:
            person = self.person[(np.bincount(self.person) > 1)[self.person].argmax()]
            first, row = np.flatnonzero(self.person == person)[:2].tolist()
            raise self.repeated(first, row, f". {advice}")


def read_identity(snapshot: Snapshot, name: str) -> Identity:
    cells = snapshot.cells(name)
    if isinstance(cells, Numbers):
        levels = number_levels(*cells)
        values = levels.values
        if ((np.abs(values) < 2**63) & (values == np.floor(values))).all():
            keys = _core.id_keys(values.astype(np.int64))
        else:
            keys = _core.id_keys(Spellings.of([*map(shown, values.tolist())]).joined)
    else:
        spellings = cells.spellings.stripped()
        places, examples = spellings.ranked([""])
        levels = Levels(recoded(cells.codes, places), spellings[examples])
        keys = _core.id_keys(levels.values.joined)
    files = [file.path.name for file in snapshot.origin.files if file.stamp]
    place = f"in {listed(files, 3)}, " if files else ""
    if (levels.codes < 0).any():
        row = int(np.argmax(levels.codes < 0))
        raise InputError(
            f"{place}column {name!r}, row {row} is empty: every person needs an id", row=row
        )
    typed = id_cells(snapshot, name, cells)
    return Identity(name, typed, levels.codes, keys[levels.codes], len(levels.values), place)
