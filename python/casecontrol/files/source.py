"""Opening a file, and handing it to the reader of its format."""

import io
import itertools
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from casecontrol.data.forking import require_polars
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.data.subjects.exposures.plink import refuse_other_genotypes
from casecontrol.errors import InputError, nearest
from casecontrol.files.contents import Contents
from casecontrol.files.formats import archives, columnar, statistical
from casecontrol.files.formats.detection import format_of, text_format_of
from casecontrol.files.hints import Hints
from casecontrol.files.limits import Budget, read_all
from casecontrol.files.text.decoding import as_utf8, line_blocks
from casecontrol.files.text.delimited import read_delimited
from casecontrol.files.tidying.cells import with_possible_dates
from casecontrol.files.tidying.header import NO_ROWS

STANDARD_INPUT = Path("-")

_MOST_LAYERS = 4
# How many times its size a file needs in memory, as Python's objects or as columns.
_AS_OBJECTS, _AS_COLUMNS = 15, 4


def _open(path: Path, stack: ExitStack) -> io.BufferedReader:
    if path == STANDARD_INPUT:
        if sys.stdin is None:
            raise InputError("it is closed")
        return io.BufferedReader(sys.stdin.buffer)  # type: ignore[arg-type]
    if path.is_dir():
        raise InputError("it is a folder. Name a file in it")
    if not path.exists():
        others = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        suggestion = nearest(path.name, others, "files in that folder") if others else ""
        raise InputError(f"there is no such file. {suggestion}")
    return stack.enter_context(path.open("rb"))


def _contents(path: Path, hints: Hints, origin: Origin, stack: ExitStack) -> Contents:
    stream = _open(path, stack)
    on_disk = path.absolute() if path.is_file() and path != STANDARD_INPUT else None
    for _ in range(_MOST_LAYERS):
        format = format_of(stream.peek(1024)[:1024])
        if format in archives.COMPRESSIONS:
            origin.fact(f"Compressed by {format}.")
            stream = archives.decompressed(stream, format, stack)
        elif format in ("zip", "workbook"):
            content = read_all(stream, 3)
            inner = format == "zip" and archives.table_in_zip(content, hints.sheet, origin, stack)
            if not inner:
                from casecontrol.files.formats.workbook import read_workbook

                return read_workbook(content, hints, origin)
            stream = inner
            hints = replace(hints, sheet=None)
        else:
            return _unpacked(stream, format, on_disk, hints, origin)
        on_disk = None
    raise InputError("it has too many layers of compression. Unpack it first")


def _unpacked(
    stream: io.BufferedReader, format: str, on_disk: Path | None, hints: Hints, origin: Origin
) -> Contents:
    if hints.sheet is not None and not format.startswith("R"):
        raise InputError("it is not a workbook, so leave out sheet= (--sheet)")
    if format == "text":
        return _text(stream, hints, origin)
    origin.fact(f"Format: {format}.")
    if format == "Parquet":
        return columnar.read_parquet(
            on_disk or read_all(stream, 2), hints.choose is not None, origin
        )
    if format in ("Feather", "Arrow stream"):
        return columnar.read_feather(read_all(stream, _AS_COLUMNS), format != "Feather", origin)
    content = read_all(stream, _AS_COLUMNS)
    if format in statistical.FORMATS:
        frame = statistical.read_statistical(content, format, on_disk, hints, origin)
        return Contents(iter([frame]), filled=True)
    from casecontrol.files.formats.r_objects import read_r

    return Contents(iter([read_r(content, format == "R workspace", hints, origin)]), filled=True)


def _text(stream: io.BufferedReader, hints: Hints, origin: Origin) -> Contents:
    blocks = line_blocks(stream, hints.encoding, origin)
    start = next(blocks, b"")
    if len(start) < 4096:
        start += next(blocks, b"")
    if text_format_of(start) == "text":
        decoded = (as_utf8(block, origin) for block in blocks)
        return read_delimited(as_utf8(start, origin), decoded, hints, origin)
    from casecontrol.files.formats.records import read_json

    origin.fact("Format: JSON.")
    budget, parts = Budget(), []
    for block in itertools.chain([start], blocks):
        budget.spend(0, _AS_OBJECTS * len(block))
        parts.append(block)
    return read_json(as_utf8(b"".join(parts), origin).decode())


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Turns a failure to read into an `InputError` that names the file."""
    name = "standard input" if path == STANDARD_INPUT else path
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot read {name}: {error}".strip()) from None
    except MemoryError:
        raise InputError(f"cannot read {name}: it does not fit in memory") from None
    except (Exception, pl.exceptions.PanicException) as error:
        if not _is_damage(error):
            raise
        cause = getattr(error, "strerror", None) or f"it is damaged ({error})".splitlines()[0]
        raise InputError(f"cannot read {name}: {cause}") from None


def _is_damage(error: BaseException) -> bool:
    from lzma import LZMAError
    from zipfile import BadZipFile

    polars = pl.exceptions.PolarsError, pl.exceptions.PanicException
    return isinstance(error, (OSError, EOFError, zlib.error, LZMAError, BadZipFile, *polars))


@contextmanager
def opened(path: Path, hints: Hints, origin: Origin) -> Iterator[Contents]:
    """Yields the file's contents, which have at least one block and no empty block.

    Every error in reading them names the file.
    """

    def blocks() -> Iterator[pl.DataFrame]:
        with _naming(path):
            has_rows = False
            for block in filter(len, contents.blocks):
                has_rows = True
                yield with_possible_dates(block, origin)
            if not has_rows:
                raise InputError(NO_ROWS)

    require_polars("Reading a file")
    refuse_other_genotypes(path)
    with ExitStack() as stack:
        with _naming(path):
            contents = _contents(path, hints, origin, stack)
        yield contents._replace(blocks=blocks())
