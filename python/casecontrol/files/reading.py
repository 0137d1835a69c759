"""A whole file as a data frame."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from casecontrol.data.spelling import label_key
from casecontrol.errors import InputError
from casecontrol.files.hints import Hints

if TYPE_CHECKING:
    import polars as pl


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: Mapping[str, object] | None = None,
) -> "pl.DataFrame":
    """A polars frame from CSV, TSV, Excel or Parquet; or Stata, SPSS or SAS (`formats` extra).

    The format is told from the content, which may be gzipped. Where a file is ambiguous, an error
    names the argument to give.

    Args:
        path: The file, or `"-"` for standard input.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: For text that is not Unicode or Windows-1252.
        delimiter: The character between values.
        decimal: `"."` or `","`.
        header_row: The row of column names, from 1.
        missing: The code or codes that mean missing in each column, as in
            `{"smoker": 9, "age": [999, "?"]}`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}")
    hints = Hints(
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
        missing=_codes_by_column({} if missing is None else missing),
    )
    return read_with(Path(path).expanduser(), hints, widen=True)


def _codes_by_column(missing: Mapping[str, object]) -> dict[str, list[object]]:
    if not isinstance(missing, Mapping):
        raise InputError("missing must map columns to their codes, as in {'smoker': 9}")
    return {
        name: list(codes) if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
        for name, codes in missing.items()
    }


def read_with(path: Path, hints: Hints, widen: bool = False) -> "pl.DataFrame":
    """A wide file's small numbers take a byte each, unless they are widened for arithmetic."""
    import polars as pl

    from casecontrol.files.cells import typed, without_padding
    from casecontrol.files.missing import without_codes
    from casecontrol.files.source import opened

    with opened(path, hints if hints.choose else replace(hints, choose=list)) as source:
        frame = pl.concat(source.blocks)
    if source.delimiter is not None:
        # First as text, since a code like "?" would keep a column from being numbers.
        # By label, since the decimal mark is not yet known.
        frame = without_codes(without_padding(frame), hints.missing, label_key)
        frame = typed(frame, hints.decimal, source.delimiter)
        if widen and source.delimiter:
            frame = frame.with_columns(pl.col(pl.Int8).cast(pl.Int64))
    return without_codes(frame, hints.missing)
