"""A frame with its rows repeated or chosen, and columns added, without a copy."""

from collections.abc import Callable, Sequence
from functools import cached_property

from casecontrol.data.checks import Codes
from casecontrol.data.names import unused_name
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Cells, taken
from casecontrol.data.subjects.columns.wholesale import ColumnArrays
from casecontrol.errors import listed


class Unfolded(Snapshot):
    """A snapshot in which the frame's rows are repeated or chosen, and columns are added.

    The frame's own columns are read whole, so an error gives the row's number in the frame.
    """

    def __init__(self, base: Snapshot, rows: Codes) -> None:
        self._base, self._rows, self._made = base, rows, dict[str, Cells]()
        self._library, self.origin = "unfolded", base.origin
        self.copies_per_row = base.copies_per_row
        # For a new column, the frame's columns whose values it holds.
        self.sources: dict[str, list[str]] = {}
        self.rows, self.rows_given, self.names = len(rows), base.rows, dict(base.names)

    @cached_property
    def is_as_read(self) -> bool:
        return self._base.is_as_read

    def add(self, name: str, cells: Cells) -> str:
        """Adds a column and returns its name, which gets apostrophes if it is already in use."""
        name = unused_name(name, self.names)
        self.names[name], self._made[name] = name, cells
        return name

    def cells(self, column: str) -> Cells:
        if column in self._made:
            return self._made[column]
        return taken(self._base.cells(column), self._rows)

    def moments(self, column: str) -> None:
        return None

    def read(self, column: str, reader: Callable[[Cells], Column]) -> Column:
        if column not in self._made:
            # Reading before the rows are repeated makes a warning count the rows of the frame.
            return self._base.read(column, reader).take(self._rows)
        result = reader(self._made[column])
        if result.not_a_flag and column in self.sources:
            message = f"{result.not_a_flag.rstrip('.')}{self.advice_on(column)}"
            return result._replace(not_a_flag=message)
        return result

    def advice_on(self, column: str) -> str:
        if column not in self.sources:
            return ""
        return (
            f". The column {column!r} is made from {listed(self.sources[column])}, so use those"
            " names in its place"
        )

    def column_arrays(self, columns: Sequence[str]) -> ColumnArrays:
        return ColumnArrays([None] * len(columns))

    def without_values(self) -> Snapshot:
        return self
