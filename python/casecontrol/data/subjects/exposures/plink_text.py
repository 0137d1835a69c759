"""PLINK's two files of text: .bim for the variants and .fam for the subjects."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from casecontrol.data.names import told_apart
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError

if TYPE_CHECKING:
    import polars as pl

FAM_COLUMNS = ("FID", "IID", "father", "mother", "sex", "phenotype")
BIM_COLUMNS = ("chromosome", "variant", "centimorgans", "position", "allele", "other_allele")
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


def _fields_in_parts(
    path: Path, names: tuple[str, ...], coded: tuple[str, ...]
) -> Iterator["pl.DataFrame"]:
    """Yields a whitespace-separated file in parts: `coded` columns as categories, others text."""
    import polars as pl

    schema = {name: pl.Categorical if name in coded else pl.String for name in names}
    is_empty = True
    try:
        with path.open("rb") as file:
            while text := file.read(_BYTES_AT_ONCE) + file.readline():
                if text.isspace():
                    continue
                is_empty = False
                text = text.translate(bytes.maketrans(b"\t", b" "), b"\r")
                if (fields := _parsed(text, schema)) is None:
                    lines = (b" ".join(line.split()) for line in text.splitlines() if line.strip())
                    fields = _parsed(b"\n".join(lines), schema)
                if fields is None:
                    raise _uneven(path, names)
                yield fields
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if is_empty:
        raise InputError(f"{path} is empty")


def read_people(path: Path) -> "pl.DataFrame":
    import polars as pl

    return pl.concat(_fields_in_parts(path, FAM_COLUMNS, ()), rechunk=False)


def _uneven(path: Path, names: tuple[str, ...]) -> InputError:
    widths = (
        (line, len(row.split())) for line, row in enumerate(path.read_bytes().splitlines(), 1)
    )
    line, width = next(
        ((line, width) for line, width in widths if width not in (0, len(names))), (1, 0)
    )
    return InputError(
        f"{path}, line {line} has {counted(width, 'value')}, but it must have {len(names)}"
    )


def read_variants(path: Path) -> tuple[tuple[str, ...], "pl.DataFrame"]:
    """Returns the variants' names, and a frame of their chromosomes, positions and alleles."""
    import polars as pl

    names, hashes, parts = [], [], []
    for fields in _fields_in_parts(path, BIM_COLUMNS, ("chromosome", "allele", "other_allele")):
        variants, position_texts = fields["variant"], fields["position"]
        if (unnamed := variants == ".").any():
            variants = (fields["chromosome"].cast(pl.String) + ":" + position_texts).zip_with(
                unnamed, variants
            )
        positions = position_texts.cast(pl.Int64, strict=False)
        if positions.null_count():
            positions = position_texts.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
        names += variants.to_list()
        hashes.append(variants.hash().to_numpy())
        columns = [fields["chromosome"], positions, fields["allele"], fields["other_allele"]]
        parts.append(pl.DataFrame(columns))
    # Equal names have equal hashes, which are quicker to compare.
    are_distinct = np.diff(np.sort(np.concatenate(hashes))).all()
    return tuple(names if are_distinct else told_apart(names)), pl.concat(parts)
