"""The flags that commands share, and what they print."""

import json
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from casecontrol.cli import tell
from casecontrol.display.frames import columns_of
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError
from casecontrol.files.writing.safely import STANDARD_OUTPUT, check_writable, csv_text, replacing

if TYPE_CHECKING:
    import polars as pl

    from casecontrol.cli.overview import Overview
    from casecontrol.comparing import Comparison
    from casecontrol.design.rows import Tabular
    from casecontrol.report import Analysis, Screen

# Arguments of the library that --option must not set.
_NOT_OPTIONS = {
    "confidence_level",
    "alternative",
    "threads",
    "method",
    "methods",
    "data",
    "interaction",
}


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


class ReportFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    MARKDOWN = "markdown"


class Adjustment(StrEnum):
    BH = "bh"
    BY = "by"
    DISCRETE_BH = "discrete_bh"
    HOLM = "holm"
    PERMUTATION = "permutation"
    NONE = "none"


class Side(StrEnum):
    TWO_SIDED = "two-sided"
    LESS = "less"
    GREATER = "greater"


def flag(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar)


FormatFlag = Annotated[Format, flag("How to print the results.")]
ReportFormatFlag = Annotated[
    ReportFormat, flag("How to print the results. Choose markdown to get the table for a paper.")
]
Level = Annotated[float, flag("The confidence level, between 0 and 1.")]
SideFlag = Annotated[
    Side,
    flag(
        "The alternative hypothesis, for tests and confidence intervals. The values less and"
        " greater are one-sided."
    ),
]
Methods = Annotated[
    list[str] | None,
    flag("A method to run. May be repeated. The command 'casecontrol methods' lists them.", "NAME"),
]
Options = Annotated[
    list[str] | None,
    flag(
        "An option of the method, such as continuity=true. May be repeated. A formula"
        " (formula=...) is run as Python code, so use only formulas that you trust.",
        "NAME=VALUE",
    ),
]
Report = Annotated[
    Path | None, flag("Also write a report to this file: .html, or .docx for Word.", "FILE")
]
Plot = Annotated[Path | None, flag("Also save a plot to this file: .png, .svg or .pdf.", "FILE")]
RowsOutput = Annotated[
    Path | None,
    flag(
        "The file to write: .csv, .tsv, either with .gz, .json or .parquet. The default, or -, is"
        " standard output.",
        "FILE",
    ),
]
RowsFormat = Annotated[
    Format | None,
    flag(
        "The output format. By default it follows the file extension of --output, or is CSV if"
        " there is no --output."
    ),
]
NanToNull = Annotated[
    bool,
    typer.Option("--nan-to-null", help="In Parquet, write a missing figure as null and not NaN."),
]
Threads = Annotated[int | None, flag("The maximum number of threads to use.")]


def assignments(texts: Sequence[str] | None, flag_name: str) -> list[tuple[str, str]]:
    """Returns the name and value of each NAME=VALUE that was given to a flag."""
    values: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{flag_name} takes NAME=VALUE, not {text!r}")
        if values.setdefault(key.strip(), value) != value:
            raise InputError(f"{flag_name} has two values for {key.strip()!r}: give one")
    return list(values.items())


def method_options(texts: Sequence[str] | None, reserved: Collection[str] = ()) -> dict[str, Any]:
    """Returns the options, with each value parsed as JSON if possible, and otherwise as text.

    `reserved` has the names of the command's other arguments, which are refused as options.
    """

    def value(text: str) -> Any:
        try:
            return json.loads(text.lower() if text.lower() in ("true", "false") else text)
        except ValueError:
            return text

    options = {name: value(text) for name, text in assignments(texts, "--option")}
    for name in options.keys() & {*_NOT_OPTIONS, *reserved}:
        raise InputError(
            f"{name} cannot be set with --option, which is only for a method's own options. See"
            " --help for the command's flags"
        )
    return options


def print_csv(columns: Mapping[str, Sequence[Any]]) -> None:
    """Prints CSV in UTF-8, whatever the terminal's encoding, so that no character is lost."""
    sys.stdout.flush()
    sys.stdout.buffer.write(csv_text(columns).encode(errors="backslashreplace"))


def show(results: "Analysis | Comparison | Screen | Tabular | Overview", format: Format) -> None:
    if format is Format.JSON:
        print(json.dumps(results.to_dict(), indent=2, allow_nan=False))
    elif format is Format.CSV:
        print_csv(columns_of(results))
    else:
        print(results)


def write_quietly(blocks: "Iterable[pl.DataFrame]", output: Path, format: str) -> None:
    from casecontrol.files.writing import sinks

    with replacing(output) as path:
        sinks.write(blocks, path, format)


def file_or_none(output: Path | None) -> Path | None:
    """Returns None for the name that means standard output."""
    return None if output == STANDARD_OUTPUT else output


def tell_written(rows: int, output: Path) -> None:
    tell(f"Wrote {counted(rows, 'row')} to {file_or_none(output) or 'standard output'}")


def check_plot(path: Path | None) -> None:
    """Checks that the plot can be drawn, so that a long run does not fail at its end."""
    if path is not None:
        from casecontrol.display.plots import new_axes

        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot {path} must end in .png, .svg or .pdf")
        check_writable(path)
        new_axes("")


def save_plot(results: Any, path: Path | None) -> None:
    if path is not None:
        with replacing(path) as temporary:
            results.plot().savefig(temporary, dpi=150)
