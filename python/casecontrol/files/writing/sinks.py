"""Writing blocks of rows as they come, in bounded memory."""

import gzip
import io
import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import polars as pl

from casecontrol.display import numbers
from casecontrol.display.grid import Grid
from casecontrol.files.tidying.cells import plainly_named
from casecontrol.files.writing.safely import FORMULA, NUMBER, inert

Blocks = Iterable[pl.DataFrame]


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """Raises a failure to write, such as a full disk, as Python does. Polars gives its text."""
    try:
        yield
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        if not (number := re.search(r"os error (\d+)|Os \{ code: (\d+)", str(error))):
            raise
        code = int(number[1] or number[2])
        raise OSError(code, os.strerror(code)) from None


def spill(blocks: Blocks, folder: Path, name: str) -> list[Path]:
    """Writes each block to a Parquet file in `folder`, and returns their paths."""
    parts = []
    for index, block in enumerate(blocks):
        parts.append(folder / f"{name}-{index}.parquet")
        with _as_os_errors():
            block.write_parquet(parts[-1], compression="lz4", statistics=False)
    return parts


def restore(parts: Iterable[Path]) -> Iterator[pl.DataFrame]:
    return (pl.read_parquet(part, glob=False) for part in parts)


def write_parquet(blocks: Blocks, path: Path) -> None:
    parts = spill(blocks, path.parent, "part")
    with _as_os_errors():
        pl.scan_parquet(parts, glob=False, low_memory=True).sink_parquet(path, row_group_size=2**16)


def _as_cells(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():
        return column.fill_nan(None)
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
        column = pl.Series([x if x is None else str(x) for x in column.to_list()], dtype=pl.String)
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return column
    text = column.cast(pl.String)
    if not (is_formula := text.str.contains(FORMULA)).any():
        return text
    return ("'" + text).zip_with((is_formula & ~text.str.contains(NUMBER)).fill_null(False), text)


def write_csv(blocks: Blocks, stream: IO[bytes], separator: str = ",", null: str = "") -> None:
    for index, block in enumerate(blocks):
        safe = pl.DataFrame(
            [_as_cells(plainly_named(column)).alias(inert(column.name)) for column in block]
        )
        if null:
            safe = safe.with_columns(pl.col(pl.String).replace("", None))
        text = io.BytesIO()
        safe.write_csv(text, include_header=index == 0, separator=separator, null_value=null)
        stream.write(text.getbuffer())


def write_json(blocks: Blocks, stream: IO[bytes]) -> None:
    opening = '{"results": [\n'
    for block in blocks:
        rows = (json.dumps(numbers.jsonable(row)) for row in block.iter_rows(named=True))
        stream.write((opening + ",\n".join(rows)).encode())
        opening = ",\n"
    stream.write(b"\n]}\n")


def write_table(blocks: Blocks, stream: IO[bytes]) -> None:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return numbers.number(value)
        return "" if value is None else str(value)

    for block in blocks:
        grid = Grid(block.columns, [list(map(cell, row)) for row in block.iter_rows()])
        stream.write(f"{grid.text(width=10**6)}\n".encode())


def write(blocks: Blocks, path: Path | None, format: str) -> None:
    """Writes the blocks to `path`, or to standard output if there is no `path`."""
    if path and format == "parquet":
        write_parquet(blocks, path)
        if path.suffix.lower() == ".gz":
            uncompressed = path.rename(path.with_name("plain"))
            with uncompressed.open("rb") as source, gzip.open(path, "wb") as packed:
                shutil.copyfileobj(source, packed)
        return
    # Programs for meta-analysis split at any run of white space, so no cell of a TSV is empty.
    write_tsv = partial(write_csv, separator="\t", null="NA")
    writers: Any = {"csv": write_csv, "tsv": write_tsv, "json": write_json, "table": write_table}
    writer = writers[format]
    if path is None:
        writer(blocks, sys.stdout.buffer)
        return
    opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "wb") as stream:
        writer(blocks, stream)
