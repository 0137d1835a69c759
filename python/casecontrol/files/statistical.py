"""Stata, SPSS and SAS files, through the `formats` extra."""

import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from casecontrol.data.columns.origin import Origin
from casecontrol.data.spelling import label_key
from casecontrol.errors import InputError, listed, missing_extra
from casecontrol.files.hints import Hints
from casecontrol.files.missing import by_column, with_blanks_filled, without_codes

# As pyreadstat names them.
FORMATS = {
    "Stata": "dta",
    "SPSS": "sav",
    "SPSS portable": "por",
    "SAS": "sas7bdat",
    "SAS transport": "xport",
}

Labels = Mapping[Any, str]


def _labelled(column: pl.Series, labels: Labels, used: bool, origin: Origin) -> pl.Series:
    """Labels in place of codes, if every code has one."""
    if not labels:
        return column
    codes = column.drop_nulls().unique().sort().to_list()
    named = {code: labels[code] for code in codes if code in labels}
    if named and len(named) == len(codes):
        levels = list(dict.fromkeys(named.values()))
        if len(levels) == len(codes):
            origin.codes[column.name] = dict(zip(levels, codes, strict=True))
        return column.replace_strict(named, return_dtype=pl.Enum(levels))
    if named and used and set(codes) != {0, 1}:
        origin.doubt(
            f"Column {column.name!r} keeps its numbers, since only some have labels "
            f"({listed(f'{code}: {label}' for code, label in named.items())}). "
            "If those mean missing, say so with missing= (--missing)."
        )
    return column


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

    def code_for(name: str, value: object) -> object:
        codes = (
            c for c, label in labels.get(name, {}).items() if label_key(label) == label_key(value)
        )
        return next(codes, value)

    blank = {name: code_for(name, value) for name, value in by_column(hints.blank, frame.columns)}
    frame = without_codes(with_blanks_filled(frame, blank), hints, origin)
    used = hints.in_use(frame.columns)
    return pl.DataFrame(
        [_labelled(one, labels.get(one.name, {}), one.name in used, origin) for one in frame]
    )
