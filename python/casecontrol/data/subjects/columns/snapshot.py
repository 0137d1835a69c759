"""A frame as it stood when `Subjects` was built from it."""

import copy
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats, Mask, warn_of_indexes
from casecontrol.data.forking import polars_would_hang, require_polars
from casecontrol.data.names import find_column
from casecontrol.data.subjects.columns import wholesale
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.native import moments_in
from casecontrol.data.subjects.columns.origin import origin_of
from casecontrol.data.subjects.columns.storage import (
    Cells,
    Numbers,
    Texts,
    from_any,
    from_arrow,
    from_pandas,
    from_polars,
    spelt,
    with_usual_units,
)
from casecontrol.errors import InputError


def _collected(native: Any) -> Any:
    import narwhals.stable.v2 as nw

    if isinstance(native, getattr(sys.modules.get("pyarrow"), "RecordBatch", ())):
        native = sys.modules["pyarrow"].Table.from_batches([native])
    try:
        frame = nw.from_native(native)
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"the frame has duplicate column names: rename them. {error}") from None
    except TypeError:
        frame = None
    if isinstance(frame, nw.LazyFrame):
        if frame.implementation.is_polars():
            require_polars("Collecting a lazy frame")
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise InputError(
            f"frame must be a pandas, polars or Arrow data frame, or a dict of columns, not"
            f" {type(native).__name__}. For a file, pass casecontrol.read(path)"
        )
    return frame


def _copied_columns(columns: Mapping[Any, Any]) -> dict[Any, Any]:
    copied = {}
    for name, values in columns.items():
        is_column = hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1
        if not is_column or isinstance(values, str | bytes | Mapping | Set):
            raise InputError(f"column {name!r} must be a list or an array, with one value per row")
        copied[name] = copy.copy(values)
    lengths = {len(values): name for name, values in copied.items()}
    if len(lengths) > 1:
        sizes = [f"{name!r} has {length:,}" for length, name in lengths.items()]
        raise InputError(f"the columns must have the same number of rows: {' and '.join(sizes)}")
    warn_of_indexes({f"column {name!r}": values for name, values in columns.items()})
    return copied


def without_views(table: Any) -> Any:
    """Returns an Arrow table whose text is stored in a form from which rows can be taken."""
    import pyarrow as pa

    def plain(kind: Any) -> Any:
        if pa.types.is_dictionary(kind):
            return pa.dictionary(kind.index_type, plain(kind.value_type), kind.ordered)
        views = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
        return views.get(str(kind), kind)

    for place, field in enumerate(table.schema):
        if (kind := plain(field.type)) != field.type:
            table = table.set_column(place, field.with_type(kind), table.column(place).cast(kind))
    return table


def _copies_on_write() -> bool:
    import pandas as pd

    return int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True


class Snapshot:
    """A frame that later changes to the original do not affect.

    Polars and Arrow never change a column in place, and pandas 3 copies it first. Of the data
    frames, only an older pandas frame therefore has its values copied.
    """

    # How many times each row of the frame is held. The counts layout holds a row once for its cases
    # and once for its controls, and the two copies are always kept or dropped together.
    copies_per_row = 1

    def __init__(self, native: Any) -> None:
        self.origin = origin_of(native)
        self._frame: Any
        if isinstance(native, Mapping):
            self._library, self._frame = "dict", _copied_columns(native)
            self.rows = self.rows_given = max(map(len, self._frame.values()), default=0)
            self.names = {str(name): name for name in native}
            return
        # Importing narwhals takes longer than a small study does.
        is_polars = type(native) is getattr(sys.modules.get("polars"), "DataFrame", None)
        frame = native if is_polars else _collected(native)
        self.rows = self.rows_given = len(frame)
        columns = frame.columns
        self.names = dict(zip(columns if is_polars else map(str, columns), columns, strict=True))
        if is_polars:
            self._library, self._frame = "polars", frame.clone()
        elif frame.implementation.is_pandas():
            self._library = "pandas"
            self._frame = frame.to_native().copy(deep=not _copies_on_write())
        elif frame.implementation.is_pyarrow():
            self._library, self._frame = "arrow", frame.to_native()
        else:
            self._library, self._frame = "polars", frame.to_polars().clone()

    def __getstate__(self) -> dict[str, Any]:
        # A pickled origin has no frame to compare with.
        return vars(self) | {"is_as_read": self.is_as_read}

    @cached_property
    def is_as_read(self) -> bool:
        """Whether the frame holds exactly what `read` returned."""
        return self.origin.as_read is not None and bool(self._frame.equals(self.origin.as_read))

    def frame_rows(self, held: Any) -> Any:
        """Returns how many rows of the user's frame are behind that many of the rows held here."""
        return held // self.copies_per_row

    def count_rows(self, rows: Mask) -> int:
        """Returns how many rows of the user's frame a mask includes."""
        return int(self.frame_rows(np.count_nonzero(rows)))

    def read(self, column: str, reader: Callable[[Cells], Column]) -> Column:
        """Returns the column as `reader` interprets its cells."""
        return reader(self.cells(column))

    def advice_on(self, column: str) -> str:
        """Returns a sentence to add to a message about a column that is not in the user's frame."""
        return ""

    @property
    def index(self) -> Any:
        """The index of a pandas frame, or None for any other frame."""
        return self._frame.index if self._library == "pandas" else None

    def find(self, name: str, argument: str) -> str:
        if type(name) is str and name in self.names:
            return name
        return find_column(name, self.names, argument)

    def find_all(self, names: Sequence[str], argument: str) -> list[str]:
        exact = isinstance(names, list) and {*map(type, names)} == {str}
        if exact and self.names.keys() >= {*names}:
            return [*names]
        return [self.find(name, argument) for name in names]

    def cells(self, column: str) -> Cells:
        name = self.names[column]
        try:
            if self._library == "dict":
                return from_any(self._frame[name])
            if self._library == "pandas":
                return from_pandas(self._frame[name])
            if self._library == "arrow":
                return from_arrow(
                    self._frame[name], self._was_categorical(name), self._was_enum(name)
                )
            cells = from_polars(self._frame.get_column(name))
        except TypeError:
            raise InputError(f"column {column!r} must hold numbers or text") from None
        except OverflowError:
            raise InputError(f"column {column!r} has an impossible date: correct it") from None
        if isinstance(cells, Texts) and cells.categorical:
            ordered = cells.ordered and column not in self.origin.unordered
            return cells._replace(label_codes=self.origin.codes.get(column), ordered=ordered)
        return cells

    def as_typed(self, column: str, cells: Cells) -> Cells:
        """Returns a column's cells as text, if a file had more in them than their numbers show."""
        if not isinstance(cells, Numbers) or not len(self.origin.spellings.get(column, ())):
            return cells
        return spelt(cells, self.origin.spellings_of(column))

    def moments(self, column: str) -> tuple[Floats, bool] | None:
        """Returns a column that is stored as dates or times, as `moments_in` does."""
        return moments_in(self._frame[self.names[column]])

    def text_columns(self, besides: str) -> Iterator[Texts]:
        for column in self.names:
            with suppress(InputError):
                if column != besides and isinstance(cells := self.cells(column), Texts):
                    yield cells

    def in_blocks(self, columns: Sequence[str], size: int) -> Iterator["Snapshot"]:
        """Yields blocks of rows, or the whole if a block of `columns` could be read differently."""
        if self._library == "pandas":
            is_one = any(self._frame[self.names[name]].dtype == object for name in columns)
        else:
            is_one = self._library == "dict" or polars_would_hang()
        if is_one:
            yield self
            return
        for start in range(0, self.rows, size):
            block, frame = copy.copy(self), self._frame
            rows = (frame.iloc if self._library == "pandas" else frame)[start : start + size]
            vars(block).update(_frame=rows, rows=len(rows))
            yield block

    @property
    def library(self) -> str:
        """The library of the frames that `taken` gives."""
        return "polars" if self._library == "dict" else self._library

    def taken(self, rows: Codes, wanted: Sequence[str] | None = None) -> Any:
        """Returns `rows` of the `wanted` columns, or of all columns, as a narwhals frame."""
        import narwhals.stable.v2 as nw

        frame, names = self._frame, [*(self.names if wanted is None else wanted)]
        if self._library == "pandas":
            part = frame if wanted is None else frame[[self.names[name] for name in names]]
            part = part.take(rows).reset_index(drop=True).set_axis(names, axis=1)
            # Only pandas can hold a sparse column.
            dense = {x: part[x].sparse.to_dense() for x in names if hasattr(part[x], "sparse")}
            return nw.from_native(part.assign(**dense))
        if self._library == "arrow":
            return nw.from_native(without_views(frame.select(names)).take(rows))
        import polars as pl

        require_polars("Taking rows from a polars frame or a dict")
        columns = [
            pl.Series(name, with_usual_units(frame[self.names[name]]), strict=False)
            for name in names
        ]
        return nw.from_native(pl.DataFrame(columns)[rows])

    def numbers_at(self, name: str, rows: list[int]) -> Array | None:
        """Returns `rows` of a column in the frame's own type, or None if that is not numeric."""
        if self._library not in ("pandas", "polars", "arrow"):
            return None
        column = self._frame[self.names[name]]
        values = np.asarray(column[rows] if self._library == "polars" else column.take(rows))
        return values if values.dtype.kind in "biuf" else None

    def column_arrays(self, columns: Sequence[str]) -> wholesale.ColumnArrays:
        return wholesale.ARRAYS[self._library](self._frame, [self.names[name] for name in columns])

    def arrow_streams(self, columns: Sequence[str]) -> Iterator[wholesale.Stream]:
        """Yields Arrow streams of the columns that allow it, if many columns are asked for."""
        if len(columns) >= wholesale.MANY_COLUMNS and self._library in wholesale.STREAMS:
            names = [*map(self.names.__getitem__, columns)]
            yield from wholesale.STREAMS[self._library](self._frame, names, [*self.names.values()])

    def without_values(self) -> "Snapshot":
        """Returns a copy without the frame, for a process that needs only the column names."""
        light = copy.copy(self)
        vars(light).update(_frame=None)
        return light

    def _was_categorical(self, name: str) -> bool:
        columns = (self._frame.schema.pandas_metadata or {}).get("columns", [])
        return any(
            column["name"] == name and column["pandas_type"] == "categorical" for column in columns
        )

    def _was_enum(self, name: str) -> bool:
        """Whether the column came from a polars Enum, which older polars does not mark ordered."""
        metadata = self._frame.schema.field(name).metadata or {}
        return any(key.startswith(b"_PL_ENUM_VALUES") for key in metadata)
