"""Stata, SPSS and SAS files, through the `formats` extra."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from casecontrol.data.spelling import as_decimals
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import InputError, missing_extra
from casecontrol.files.hints import Hints
from casecontrol.files.limits import CELL_BYTES, Budget
from casecontrol.files.tidying.cells import with_columns
from casecontrol.files.tidying.labels import with_labels
from casecontrol.files.tidying.missing import by_column

# Each format's name in pyreadstat.
FORMATS = {
    "Stata": "dta",
    "SPSS": "sav",
    "SPSS portable": "por",
    "SAS": "sas7bdat",
    "SAS transport": "xport",
}
# The formats that can declare a missing-value code, which differs from an empty cell.
_DECLARE_MISSING = ("dta", "sav", "sas7bdat")
# The library holds each cell as a Python object before it makes the frame.
_CELL_BYTES = 2 * CELL_BYTES


def _frame(read: Callable[..., Any], origin: Origin) -> tuple[pl.DataFrame, Any]:
    metadata = read(metadataonly=True, output_format="dict")[1]
    rows = max(metadata.number_rows or 0, 0)
    Budget().spend(rows, _CELL_BYTES * rows * metadata.number_columns)
    try:
        frame, metadata = read(output_format="polars")
    except (OverflowError, ValueError, pl.exceptions.PanicException) as error:
        if isinstance(error, UnicodeError):
            raise
        frame, metadata = read(output_format="polars", disable_datetime_conversion=True)
        origin.doubt(
            "At least one date is impossible, so all dates were read as the numbers that the file"
            " stores."
        )
    single_precision = [
        name for name, kind in metadata.readstat_variable_types.items() if kind == "float"
    ]
    decimals = {
        name: pl.Series(as_decimals(frame[name].to_numpy().astype("f4")), nan_to_null=True)
        for name in single_precision
        if frame.schema[name] == pl.Float64
    }
    return with_columns(frame, decimals), metadata


def _declared(
    read: Callable[..., Any], frame: pl.DataFrame, names: list[str]
) -> dict[str, pl.Series]:
    """Returns the cells that are null because they hold a declared missing-value code.

    Only a second reading of the file shows which cells these are.
    """
    options = {"user_missing": True, "disable_datetime_conversion": True, "output_format": "dict"}
    coded = read(usecols=names, **options)[0] if names else {}
    return {
        name: frame[name].is_null() & pl.Series([x not in (None, "") and x == x for x in values])
        for name, values in coded.items()
    }


def read_statistical(
    content: bytes, format: str, on_disk: Path | None, hints: Hints, origin: Origin
) -> pl.DataFrame:
    """Returns the frame of a Stata, SPSS or SAS file.

    SAS's value labels are read from a catalog in the same folder as the file `on_disk`.
    """
    try:
        import pyreadstat
    except ImportError:
        raise missing_extra("Reading Stata, SPSS and SAS files", "formats", "pyreadstat") from None
    kind = FORMATS[format]
    options = {"encoding": hints.encoding} if hints.encoding and kind != "por" else {}
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyreadstat")
            path = Path(folder, "data")
            path.write_bytes(content)
            read = partial(getattr(pyreadstat, f"read_{kind}"), str(path), **options)
            frame, metadata = _frame(read, origin)
            filled = [*dict(by_column(hints.blank, frame.columns))]
            unknown = _declared(read, frame, filled) if kind in _DECLARE_MISSING else {}
        labels = metadata.variable_value_labels
        if on_disk and kind == "sas7bdat":
            catalogs = [on_disk.with_suffix(".sas7bcat"), on_disk.with_name("formats.sas7bcat")]
            if catalog := next((str(path) for path in catalogs if path.is_file()), None):
                formats = pyreadstat.read_sas7bcat(catalog, output_format="polars")[1].value_labels
                labels = {
                    name: formats.get(x, {}) for name, x in metadata.variable_to_label.items()
                }
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(
            f"it is damaged, or its text has another encoding ({error}). Try encoding= (--encoding)"
        ) from None
    return with_labels(frame, labels, unknown, hints, origin)
