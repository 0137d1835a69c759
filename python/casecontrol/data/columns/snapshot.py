"""A frame as it stood when `Subjects` was built from it."""

from typing import Any

from casecontrol.data.columns.storage import Cells, from_arrow, from_pandas, from_polars
from casecontrol.data.names import find_column
from casecontrol.errors import InputError


def _collected(native: Any) -> Any:
    import narwhals.stable.v2 as nw

    try:
        frame = nw.from_native(native)
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"the frame has duplicate column names: rename them. {error}") from None
    except TypeError:
        frame = None
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise InputError(
            f"frame must be a pandas, polars or Arrow data frame, not {type(native).__name__}. "
            "For a file, pass casecontrol.read(path)"
        )
    return frame


def _copies_on_write() -> bool:
    import pandas as pd

    return int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True


class Snapshot:
    """Polars and Arrow never change a column in place, and pandas 3 copies it first.

    So only an older pandas frame has its values copied.
    """

    def __init__(self, native: Any) -> None:
        frame = _collected(native)
        self.rows = len(frame)
        self.names = {str(name): name for name in frame.columns}
        if frame.implementation.is_pandas():
            self._library = "pandas"
            self._frame = frame.to_native().copy(deep=not _copies_on_write())
        elif frame.implementation.is_pyarrow():
            self._library, self._frame = "arrow", frame.to_native()
        else:
            self._library, self._frame = "polars", frame.to_polars().clone()

    def find(self, name: str, argument: str) -> str:
        return find_column(name, self.names, argument)

    def cells(self, found: str) -> Cells:
        name = self.names[found]
        try:
            if self._library == "pandas":
                return from_pandas(self._frame[name])
            if self._library == "arrow":
                return from_arrow(self._frame[name], self._was_categorical(name))
            return from_polars(self._frame.get_column(name))
        except TypeError:
            raise InputError(f"column {found!r} must hold numbers or text") from None

    def _was_categorical(self, name: str) -> bool:
        described = (self._frame.schema.pandas_metadata or {}).get("columns", [])
        return any(one["name"] == name and one["pandas_type"] == "categorical" for one in described)
