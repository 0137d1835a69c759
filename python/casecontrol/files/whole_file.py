"""Reading a whole file as a data frame."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from casecontrol.data.subjects.columns.origin import origin_of
from casecontrol.errors import InputError
from casecontrol.files.hints import EVERY_COLUMN, Hints

if TYPE_CHECKING:
    import polars as pl


def read(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    sheet: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: object = None,
    blank: Mapping[str, object] | None = None,
    all_rows: bool = False,
) -> "pl.DataFrame":
    """Read a data file into a polars frame.

    It reads text, Excel, Parquet, Feather and JSON. With the `formats` extra, it also reads Stata,
    SPSS, SAS and R files.

    The format is detected from the content, which may be compressed. Totals and footnotes are left
    out, with a warning. If a file is ambiguous, a warning or an error names the argument to give.

    Args:
        path: The file, or `"-"` for standard input. Several files in a list are stacked, with an
            added column `file`.
        sheet: A workbook's sheet (by name, or by number from 1), a file in a zip archive, or a data
            frame in an R workspace. Several in a list are stacked, with an added column `sheet`.
        encoding: The text's encoding, if it is not Unicode or Windows-1252.
        delimiter: The character between values.
        decimal: The decimal mark, `"."` or `","`.
        header_row: The number of the row with the column names, from 1; or 0 if there is none.
        missing: The code or codes for a missing value. A list such as `[-9, "?"]` applies to every
            column. A mapping such as `{"smoker": 9, "age": [999, "?"]}` gives codes by column. A
            column's name may be a pattern, such as `drug_*`.
        blank: What an empty cell means in some columns, as in `{"smoker": "no"}`.
        all_rows: True if every row below the column names is data, even if it looks like a total, a
            note or another heading.
    """
    from casecontrol.files.loading import load

    paths = _as_list(path)
    if not paths or not all(isinstance(file, str | os.PathLike) for file in paths):
        raise InputError(
            f"path must be a file name or a list of file names, not {type(path).__name__}"
        )
    if not isinstance(blank, Mapping | None):
        raise InputError("blank must map columns to a value, as in {'smoker': 'no'}")
    arguments: dict[str, object] = {
        "path": [*map(os.fspath, paths)] if len(paths) > 1 else os.fspath(paths[0]),
        "sheet": sheet,
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
        "header_row": header_row,
        "missing": missing,
        "blank": blank,
        "all_rows": all_rows or None,
    }
    if missing is not None and not isinstance(missing, Mapping):
        missing = {EVERY_COLUMN: missing}
    hints = Hints(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
        all_rows=all_rows,
        missing={str(name): _as_list(codes) for name, codes in (missing or {}).items()},
        blank={str(name): value for name, value in (blank or {}).items()},
    )
    sheets = [] if sheet is None else _as_list(sheet)
    frame = load([Path(file).expanduser() for file in paths], sheets, hints, widen=True)
    origin_of(frame).arguments = {
        name: value for name, value in arguments.items() if value is not None
    }
    return frame


def _as_list(value: object) -> list[Any]:
    is_single = isinstance(value, str | bytes) or hasattr(value, "read")
    return list(value) if isinstance(value, Iterable) and not is_single else [value]
