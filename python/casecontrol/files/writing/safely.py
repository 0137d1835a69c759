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

# A spreadsheet would run text with this start as a formula, unless it is a plain number.
FORMULA = r"^(\s*[=+\-@]|[\t\r])"
NUMBER = r"^[-+]([0-9]+[.,]?[0-9]*|[.,][0-9]+|inf)([eE][-+]?[0-9]+)?$"
_MOST_LINKS = 40
_FORMATS = {".parquet": "parquet", ".json": "json", ".csv": "csv", ".tsv": "tsv", "": "csv"}
STANDARD_OUTPUT = Path("-")


def refuse_to_overwrite(output: Path | None, source: Path) -> None:
    if output in (None, STANDARD_OUTPUT) or not (output and output.exists()):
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
    """Returns the file descriptor that a name such as /dev/stdout stands for, or None.

    Opening that name again would empty a file to which the descriptor appends.
    """
    if path == STANDARD_OUTPUT:
        return 1
    for _ in range(_MOST_LINKS):
        place = f"{os.path.realpath(path.parent)}/{path.name}"
        if match := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", place):
            return int(match[1])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def check_writable(path: Path) -> None:
    """Raises now, if `replacing` would be unable to write the file at the end of a long run."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder. Name a file")
    if _descriptor_of(path) is None and (path.is_file() or not path.exists()):
        try:
            os.rmdir(tempfile.mkdtemp(prefix=".casecontrol-", dir=path.resolve().parent))
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary file to write, which replaces `path` only if there is no error.

    It is alone in a folder, which the caller may also use for scratch files.
    """
    check_writable(path)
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
    """Returns `text`, with an apostrophe before it if a spreadsheet would run it as a formula."""
    return f"'{text}" if re.match(FORMULA, text) and not re.fullmatch(NUMBER, text) else text


def csv_text(columns: Mapping[str, Sequence[Any]]) -> str:
    """Returns the columns as CSV, with empty cells for NaN and None."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return inert(value)
        return value if value == value else None

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, columns))
    writer.writerows(map(cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def format_by_name(output: Path, advice: str = "") -> str:
    """Returns the format that the file's extension stands for. `advice` is added to the error."""
    suffix = Path(output.name.lower().removesuffix(".gz")).suffix
    if suffix not in _FORMATS:
        raise InputError(
            f"cannot write {output}: its name must end in .csv, .csv.gz, .tsv, .tsv.gz, .json or"
            f" .parquet{advice}"
        )
    return _FORMATS[suffix]


def format_of(output: Path | None, chosen: str | None) -> str:
    """Returns the format to write, for a command that has the flag --format."""
    if chosen:
        return chosen
    return format_by_name(output, ", unless --format is given") if output else "csv"
