"""What the user said about a file, to settle what it leaves open."""

import codecs
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from casecontrol.engine.settings import positive_integer
from casecontrol.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Hints:
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    missing: Mapping[str, Sequence[object]] = field(default_factory=dict)
    # Columns that the caller needs, which single out the header and the sheet.
    wanted: Sequence[str] = ()
    # Given a wide file's columns, those to read. With it, such a file comes as one block.
    choose: Callable[[Sequence[str]], Collection[str]] | None = None

    def __post_init__(self) -> None:
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and (
            len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n'
        ):
            raise InputError("delimiter (--delimiter) must be one character, such as ';', or 'tab'")
        if self.decimal not in (None, ".", ","):
            raise InputError("decimal (--decimal) must be '.' or ','")
        if self.header_row is not None:
            positive_integer("header_row (--header-row)", self.header_row)
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(
                f"encoding (--encoding) {self.encoding!r} is unknown: try 'cp1252'"
            ) from None
