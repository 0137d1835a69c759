"""Reading what users saved."""

from pathlib import Path
from typing import Any

from casecontrol.errors import InputError


def read(path: Path) -> Any:
    import polars as pl

    try:
        return pl.read_csv(path.read_bytes(), infer_schema=False)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"cannot read {path} as CSV: {error}") from None
