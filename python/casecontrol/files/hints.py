"""What the user said about a file, to resolve what the file itself leaves unclear."""

import codecs
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from casecontrol.engine.settings import positive_integer
from casecontrol.errors import InputError

# A key that stands for every column. No file can have a column of this name.
EVERY_COLUMN = "\0"


@dataclass(frozen=True, kw_only=True)
class Hints:
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    missing: Mapping[str, Sequence[object]] = field(default_factory=dict)
    blank: Mapping[str, object] = field(default_factory=dict)
    all_rows: bool = False
    # Columns that count people, whose sums show which rows are totals.
    counts: Sequence[str] = ()
    # Columns that the caller needs, which help to find the header and the sheet.
    wanted: Sequence[str] = ()
    # Takes the column names and returns those in use. If it is set, the whole file is held at once.
    choose: Callable[[Sequence[str]], Collection[str]] | None = None
    # Takes the column names and returns those that identify a person, for joining files.
    keys: Callable[[Sequence[str]], list[str]] | None = None
    # Columns of codes, which stay as they were typed.
    verbatim: Sequence[str] = ()
    # Columns of another file, which `missing` and `blank` may name though this file lacks them.
    elsewhere: Sequence[str] = ()
    # Whether spaces and tabs may be mixed between the values, as in PLINK's files.
    any_spaces: bool = False

    def in_use(self, columns: Sequence[str]) -> Collection[str]:
        return set(self.choose(columns) if self.choose else columns)

    def __post_init__(self) -> None:
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and (
            len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n'
        ):
            raise InputError("delimiter (--delimiter) must be one character, such as ';', or 'tab'")
        if self.decimal not in (None, ".", ","):
            raise InputError("decimal (--decimal) must be '.' or ','")
        if self.header_row not in (None, 0):
            positive_integer("header_row (--header-row)", self.header_row)
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(
                f"encoding (--encoding) {self.encoding!r} is not a known encoding. Try 'cp1252'"
            ) from None
