"""The flags that say how to read a file, and the command that shows how it was read."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from casecontrol.cli import options as o
from casecontrol.data.names import is_pattern, name_key
from casecontrol.files.hints import EVERY_COLUMN, Hints

if TYPE_CHECKING:
    import polars as pl

_FORMATS = (
    "The data file: CSV, Excel, Parquet, JSON, Stata, SPSS, SAS, R and more. Write"
    " - for standard input."
)

File = Annotated[Path, typer.Argument(metavar="FILE", help=_FORMATS)]
Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE", help=f"{_FORMATS} The rows of several files are combined."),
]
Sheet = Annotated[str | None, o.flag("The name or number of the workbook sheet to read.", "NAME")]
Sheets = Annotated[
    list[str] | None,
    o.flag(
        "The name or number of the workbook sheet to read. Repeat the flag to combine"
        " the rows of several sheets.",
        "NAME",
    ),
]
Encoding = Annotated[
    str | None, o.flag("The encoding of a text file, such as cp1250 or shift-jis.", "NAME")
]
Delimiter = Annotated[
    str | None,
    o.flag("The character that separates values. Write tab for the tab character.", "CHAR"),
]
Decimal = Annotated[str | None, o.flag("The decimal mark: a point (.) or a comma (,).", "CHAR")]
HeaderRow = Annotated[
    int | None,
    o.flag(
        "The number of the row with the column names. The first row is 1. Write 0 if"
        " there is no such row.",
        "N",
    ),
]
AllRows = Annotated[
    bool, typer.Option("--all-rows", help="Keep rows that look like totals, notes or headings.")
]
Missing = Annotated[
    list[str] | None,
    o.flag(
        "A code that means a missing value: smoker=9 for one column, or 9 for all"
        " columns. May be repeated.",
        "[COL=]VALUE",
    ),
]
Blank = Annotated[
    list[str] | None,
    o.flag(
        "The value that an empty cell means in a column, such as smoker=no. May be repeated.",
        "COL=VALUE",
    ),
]


class FileFlags(NamedTuple):
    encoding: Encoding = None
    delimiter: Delimiter = None
    decimal: Decimal = None
    header_row: HeaderRow = None
    all_rows: AllRows = False
    missing: Missing = None
    blank: Blank = None
    # The columns of any file of records, which `missing` and `blank` may name too.
    elsewhere: Sequence[str] = ()

    def of_columns(self, columns: Sequence[str]) -> "FileFlags":
        """Returns the flags, with only those codes and blanks that name one of `columns`."""

        def own(texts: list[str] | None) -> list[str]:
            keys = {*map(name_key, columns)}
            return [x for x in texts or () if "=" in x and name_key(x.partition("=")[0]) in keys]

        return self._replace(missing=own(self.missing), blank=own(self.blank))

    def _codes(self) -> dict[str, list[str]]:
        codes: dict[str, list[str]] = {}
        for text in self.missing or ():
            column, code = text.split("=", 1) if "=" in text else (EVERY_COLUMN, text)
            codes.setdefault(column.strip(), []).append(code)
        return codes

    def columns(self) -> list[str]:
        """Returns the columns that the flags name."""
        names = [*self._codes(), *dict(o.assignments(self.blank, "--blank"))]
        return [name for name in names if name != EVERY_COLUMN and not is_pattern(name)]

    def hints(
        self,
        wanted: Sequence[str] = (),
        counts: Sequence[str] = (),
        choose: Callable[[Sequence[str]], Collection[str]] | None = None,
        keys: Callable[[Sequence[str]], list[str]] | None = None,
    ) -> Hints:
        return Hints(
            encoding=self.encoding,
            delimiter=self.delimiter,
            decimal=self.decimal,
            header_row=self.header_row,
            missing=self._codes(),
            blank=dict(o.assignments(self.blank, "--blank")),
            all_rows=self.all_rows,
            counts=counts,
            wanted=wanted,
            choose=choose,
            keys=keys,
            elsewhere=self.elsewhere,
        )


def load(files: Sequence[Path], sheets: Sequence[str] | None, hints: Hints) -> "pl.DataFrame":
    from casecontrol.files import loading

    return loading.load(files, sheets or [], hints)


def show_overview(frame: "pl.DataFrame", format: o.Format) -> None:
    from casecontrol.cli.overview import MOST_COLUMNS_SHOWN, Overview

    o.show(Overview(frame, MOST_COLUMNS_SHOWN if format is o.Format.TABLE else None), format)


def describe(
    files: Files,
    format: o.FormatFlag = o.Format.TABLE,
    sheet: Sheets = None,
    *,
    flags: FileFlags,
) -> None:
    """Show how a file is read.

    For each column, it shows the kind of data, the values and the number of missing values.

    \b
    Example:
      casecontrol describe study.xlsx
    """
    show_overview(load(files, sheet, flags.hints()), format)
