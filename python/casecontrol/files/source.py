"""Opening a file, and telling its format from its first bytes."""

import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import polars as pl

from casecontrol.errors import InputError, nearest
from casecontrol.files.cells import trimmed
from casecontrol.files.delimited import read_delimited
from casecontrol.files.header import NO_ROWS
from casecontrol.files.hints import Hints

STANDARD_INPUT = Path("-")
PARQUET_ROWS = 2**17

_SIGNATURES = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******": "xport",
    # Stata before version 13: a release number, a byte order, and 1.
    **{bytes([release, order, 1, 0]): "dta" for release in range(104, 116) for order in (1, 2)},
}


class Source(NamedTuple):
    """A file's rows in blocks. `delimiter` is None unless every cell is text."""

    blocks: Iterator[pl.DataFrame]
    delimiter: str | None = None
    rows: int | None = None


def _open(path: Path, stack: ExitStack) -> io.BufferedReader:
    if path == STANDARD_INPUT:
        return io.BufferedReader(sys.stdin.buffer)  # type: ignore[arg-type]
    if path.is_dir():
        raise InputError("it is a folder. Name a file in it")
    if not path.exists():
        others = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(
            "there is no such file."
            f" {nearest(path.name, others, 'files beside it') if others else ''}"
        )
    return stack.enter_context(path.open("rb"))


def _parquet(source: Path | IO[bytes]) -> Source:
    scan = (
        pl.scan_parquet(source, glob=False)
        if isinstance(source, Path)
        else pl.read_parquet(source).lazy()
    )
    rows = scan.select(pl.len()).collect().item()
    return Source(
        (scan.slice(start, PARQUET_ROWS).collect() for start in range(0, rows, PARQUET_ROWS)),
        rows=rows,
    )


def _source(path: Path, hints: Hints, stack: ExitStack) -> Source:
    stream, on_disk = _open(path, stack), path.is_file() and path != STANDARD_INPUT
    if stream.peek(2).startswith(b"\x1f\x8b"):
        stream = io.BufferedReader(stack.enter_context(gzip.GzipFile(fileobj=stream)))
        on_disk = False
    start = stream.peek(32)
    kind = next(
        (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None
    )
    if hints.sheet is not None and kind != "workbook":
        raise InputError("it is not a workbook, so leave out sheet= (--sheet)")
    if kind == "parquet":
        return _parquet(path.absolute() if on_disk else io.BytesIO(stream.read()))
    if kind == "workbook":
        from casecontrol.files.workbook import read_workbook

        return Source(iter([trimmed(read_workbook(stream.read(), hints))]), "")
    if kind is not None:
        from casecontrol.files.statistical import read_statistical

        return Source(
            iter([read_statistical(stream.read(), kind, path if on_disk else None, hints)])
        )
    delimiter, blocks = read_delimited(stream, hints)
    return Source(blocks, delimiter)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    name = "standard input" if path == STANDARD_INPUT else path
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot read {name}: {error}".strip()) from None
    except (OSError, EOFError, zlib.error, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged ({str(error).splitlines()[0]})"
        raise InputError(f"cannot read {name}: {cause}") from None


@contextmanager
def opened(path: Path, hints: Hints) -> Iterator[Source]:
    """Its blocks are not empty, and there is at least one. Any fault names the file."""

    def blocks() -> Iterator[pl.DataFrame]:
        with _naming(path):
            found = False
            for block in filter(len, source.blocks):
                found = True
                yield block
            if not found:
                raise InputError(NO_ROWS)

    with ExitStack() as stack:
        with _naming(path):
            source = _source(path, hints, stack)
        yield source._replace(blocks=blocks())
