"""Writing files so that nothing is lost, and text stays text."""

import csv
import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from casecontrol.errors import InputError

# A spreadsheet would run text that starts so as a formula, unless it is a plain number.
FORMULA = r"^(\s*[=+\-@]|[\t\r])"
NUMBER = r"^[-+]([0-9]+[.,]?[0-9]*|[.,][0-9]+|inf)([eE][-+]?[0-9]+)?$"
_MOST_LINKS = 40
_FORMATS = {".parquet": "parquet", ".json": "json", ".csv": "csv", "": "csv"}


def refuse_to_overwrite(output: Path | None, source: Path) -> None:
    if output is None or not output.exists():
        return
    try:
        same = os.path.samestat(
            output.stat(), os.fstat(0) if source == Path("-") else source.stat()
        )
    except OSError:
        return
    if same and output.is_file():
        raise InputError(f"{output} is the input, which is never overwritten. Choose another name")


def _descriptor_of(path: Path) -> int | None:
    """For a name such as /dev/stdout. Opening it afresh would empty a file that it appends to."""
    for _ in range(_MOST_LINKS):
        place = f"{os.path.realpath(path.parent)}/{path.name}"
        if found := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", place):
            return int(found[1])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file to write, which becomes `path` only if all goes well.

    It is alone in a folder, which is also the place for any scratch files.
    """
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder. Name a file")
    # A link is followed, and a device or pipe is written to, so that neither is replaced.
    descriptor = _descriptor_of(path)
    special = descriptor is not None or (path.exists() and not path.is_file())
    target = path if special else path.resolve()
    try:
        with tempfile.TemporaryDirectory(
            prefix=".casecontrol-", dir=None if special else target.parent
        ) as folder:
            temporary = Path(folder, f"output{path.suffix}")
            yield temporary
            with temporary.open("rb+") as written:
                if special:
                    with open(target if descriptor is None else os.dup(descriptor), "wb") as device:
                        shutil.copyfileobj(written, device)
                    return
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        # Windows cannot replace a file that is open or mapped.
        may_be_open = isinstance(error, PermissionError) and target.is_file()
        advice = ". If another program has it open, close it there" if may_be_open else ""
        raise InputError(f"cannot write {path}: {error.strerror or error}{advice}") from None


def inert(text: str) -> str:
    """`text` with an apostrophe before it, if a spreadsheet would run it."""
    return f"'{text}" if re.match(FORMULA, text) and not re.fullmatch(NUMBER, text) else text


def csv_text(columns: Mapping[str, Sequence[Any]]) -> str:
    """NaN and None are empty cells."""

    def cell(value: Any) -> Any:
        return inert(value) if isinstance(value, str) else value if value == value else None

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, columns))
    writer.writerows(map(cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def format_of(output: Path | None, given: str | None) -> str:
    suffix = Path(output.name.lower().removesuffix(".gz")).suffix if output else ""
    format = given or _FORMATS.get(suffix)
    if format is None:
        raise InputError("--output must end in .csv, .json or .parquet, unless --format is given")
    return format
