"""Stata, SPSS and SAS files, through the `formats` extra."""

import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

import polars as pl

from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import InputError, missing_extra
from casecontrol.files.hints import Hints
from casecontrol.files.tidying.labels import Labels, with_labels

# As pyreadstat names them.
FORMATS = {
    "Stata": "dta",
    "SPSS": "sav",
    "SPSS portable": "por",
    "SAS": "sas7bdat",
    "SAS transport": "xport",
}


def _read(
    content: bytes, kind: str, beside: Path | None, encoding: str | None
) -> tuple[pl.DataFrame, Mapping[str, Labels]]:
    try:
        import pyreadstat
    except ImportError:
        raise missing_extra("Reading Stata, SPSS and SAS files", "formats", "pyreadstat") from None
    # Declared missing codes arrive as nulls unless they are asked for.
    options = {"output_format": "polars"}
    if encoding and kind != "por":
        options["encoding"] = encoding
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            path = Path(folder, "data")
            path.write_bytes(content)
            frame, meta = getattr(pyreadstat, f"read_{kind}")(str(path), **options)
        labels = meta.variable_value_labels
        catalogs = (
            []
            if beside is None or kind != "sas7bdat"
            else [beside.with_suffix(".sas7bcat"), beside.with_name("formats.sas7bcat")]
        )
        if catalog := next((path for path in catalogs if path.is_file()), None):
            formats = pyreadstat.read_sas7bcat(str(catalog), output_format="polars")[1].value_labels
            labels = {name: formats.get(used, {}) for name, used in meta.variable_to_label.items()}
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(f"it is damaged, or needs encoding= (--encoding): {error}") from None
    return frame, labels


def read_statistical(
    content: bytes, format: str, beside: Path | None, hints: Hints, origin: Origin
) -> pl.DataFrame:
    """SAS's labels are in a catalog `beside` the file."""
    frame, labels = _read(content, FORMATS[format], beside, hints.encoding)

    return with_labels(frame, labels, hints, origin)
