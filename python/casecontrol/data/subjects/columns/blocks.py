"""A long frame, which may be lazy, as snapshots of a block of rows each."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

from casecontrol.data.forking import require_polars
from casecontrol.data.names import find_column
from casecontrol.data.subjects.columns.origin import origin_of
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.errors import InputError

ROWS_AT_ONCE = 2**20


class Blocks:
    def __init__(self, frame: Any) -> None:
        is_lazy = isinstance(frame, getattr(sys.modules.get("polars"), "LazyFrame", ()))
        self._lazy, self.origin = frame, origin_of(frame)
        # None for a lazy polars frame, which is never held whole.
        self.whole = None if is_lazy else Snapshot(frame)
        self.rows = self.whole.rows if self.whole else None

    def find(self, name: str, argument: str) -> str:
        if self.whole:
            return self.whole.find(name, argument)
        require_polars("Collecting a lazy frame")
        return find_column(name, self._lazy.collect_schema().names(), argument)

    def of(self, columns: Sequence[str]) -> Iterator[Snapshot]:
        """Yields the blocks, which have at least those columns."""
        if self.whole:
            yield from self.whole.in_blocks(columns, ROWS_AT_ONCE)
            return
        import polars as pl

        names = self._lazy.collect_schema().names()
        # By position, since polars reads a name like `*` as a pattern.
        wanted = self._lazy.select(pl.nth([*map(names.index, columns)]))
        try:
            # An older polars cannot give its batches.
            if hasattr(wanted, "collect_batches"):
                yield from map(Snapshot, wanted.collect_batches(chunk_size=ROWS_AT_ONCE))
            else:
                yield from Snapshot(wanted).in_blocks(columns, ROWS_AT_ONCE)
        except pl.exceptions.PolarsError as error:
            raise InputError(f"the lazy frame could not be read: {error}") from None
