"""PLINK's files of text: .bim for the variants, and .fam or .psam for the subjects."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from casecontrol.data.subjects.exposures.variants import Coded, Variants
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError

if TYPE_CHECKING:
    import polars as pl

FAM_COLUMNS = ("FID", "IID", "father", "mother", "sex", "phenotype")
BIM_COLUMNS = ("chromosome", "variant", "centimorgans", "position", "allele", "other_allele")
_PSAM_NAMES = {"PAT": "father", "MAT": "mother", "SEX": "sex"}
_SEXES = {"1": "1", "M": "1", "m": "1", "2": "2", "F": "2", "f": "2"}
# How much of a .bim is read at once, which keeps the temporary memory small.
_BYTES_AT_ONCE = 2**21


def _parsed(text: bytes, schema: Any) -> "pl.DataFrame | None":
    """Returns the fields, or None unless every line has all its values, one space apart."""
    import polars as pl

    layout: Any = {"has_header": False, "separator": " ", "quote_char": None}
    try:
        fields = pl.read_csv(text, **layout, schema=schema, encoding="utf8-lossy")
    except pl.exceptions.PolarsError:
        return None
    return None if any(column.null_count() for column in fields) else fields


def _start(path: Path) -> tuple[list[str], int, int]:
    """Returns the names in any header, where the first line of data starts, and its width."""
    header, start = b"", 0
    with path.open("rb") as file:
        for line in file:
            if line.startswith((b"#FID", b"#IID")):
                header = line[1:]
            elif not (line.isspace() or line.startswith(b"#")):
                return header.decode(errors="replace").split(), start, len(line.split())
            start += len(line)
    raise InputError(f"{path} is empty")


def _fields_in_parts(
    path: Path, usual: Sequence[str], optional: str, coded: Sequence[str]
) -> Iterator["pl.DataFrame"]:
    """Yields a whitespace-separated file in parts: `coded` columns as categories, others text.

    Without a header it has the `usual` columns, of which it may lack the `optional` one.
    """
    import polars as pl

    try:
        header, start, width = _start(path)
        names = [_PSAM_NAMES.get(name, name) for name in header] or [
            name for name in usual if name != optional or width != len(usual) - 1
        ]
        if len({*names}) < len(names):
            raise InputError(f"{path} has two columns of the same name")
        schema = {name: pl.Categorical if name in coded else pl.String for name in names}
        with path.open("rb") as file:
            file.seek(start)
            while text := file.read(_BYTES_AT_ONCE) + file.readline():
                if text.isspace():
                    continue
                text = text.translate(bytes.maketrans(b"\t", b" "), b"\r")
                if (fields := _parsed(text, schema)) is None:
                    lines = (b" ".join(line.split()) for line in text.splitlines() if line.strip())
                    fields = _parsed(b"\n".join(lines), schema)
                if fields is None:
                    raise _uneven(path, len(names))
                yield fields
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _uneven(path: Path, wanted: int) -> InputError:
    lines = enumerate(path.read_bytes().splitlines(), 1)
    widths = ((line, len(row.split())) for line, row in lines if not row.startswith(b"#"))
    line, width = next(((line, x) for line, x in widths if x not in (0, wanted)), (1, 0))
    return InputError(
        f"{path}, line {line} has {counted(width, 'value')}, but it must have {wanted}"
    )


def read_people(path: Path) -> "pl.DataFrame":
    """Returns at least the columns FID, IID, sex (1, 2 or 0) and phenotype, as text.

    The phenotype of a .psam is the first that it has.
    """
    import polars as pl

    people = pl.concat(_fields_in_parts(path, FAM_COLUMNS, "phenotype", ()), rechunk=False)
    if "IID" not in people:
        raise InputError(f"{path} has no column IID")
    others = [name for name in people.columns if name not in (*FAM_COLUMNS, "SID")]
    lacking = {"FID": pl.lit("0"), "sex": pl.lit("0")}
    lacking["phenotype"] = pl.nth(people.columns.index(others[0])) if others else pl.lit("NA")
    people = people.with_columns(**{name: x for name, x in lacking.items() if name not in people})
    return people.with_columns(pl.col("sex").replace_strict(_SEXES, default="0"))


def _coded(column: "pl.Series") -> Coded:
    distinct = column.unique()
    codes = np.zeros(distinct.to_physical().to_numpy().max() + 1, np.uint32)
    codes[distinct.to_physical().to_numpy()] = np.arange(len(distinct))
    return Coded(distinct.to_list(), codes[column.to_physical().to_numpy()])


def read_variants(path: Path) -> Variants:
    import polars as pl

    parts, coded = [], ("chromosome", "allele", "other_allele")
    for fields in _fields_in_parts(path, BIM_COLUMNS, "centimorgans", coded):
        positions = fields["position"].cast(pl.Int64, strict=False)
        if positions.null_count():
            numbers = fields["position"].cast(pl.Float64, strict=False)
            positions = numbers.cast(pl.Int64, strict=False)
        chromosome, allele, other = (_coded(fields[name]) for name in coded)
        ids = tuple(fields["variant"].to_list())
        parts.append(Variants(ids, chromosome, positions.to_numpy(), allele, other))
    return Variants.joined(parts)
