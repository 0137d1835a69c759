"""The flags that commands share, and what they print."""

import json
import sys
from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from casecontrol.display.frames import columns_of
from casecontrol.errors import InputError
from casecontrol.files.writing.safely import csv_text, replacing

if TYPE_CHECKING:
    from casecontrol.cli.overview import Overview
    from casecontrol.design.rows import Tabular
    from casecontrol.report import Analysis, Screen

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
Level = Annotated[float, flag("The confidence level.")]
SideFlag = Annotated[
    Side,
    flag(
        "The alternative hypothesis, for tests and confidence intervals. less and"
        " greater are one-sided."
    ),
]
Methods = Annotated[
    list[str] | None,
    flag("A method to run. May be repeated. For the list, run: casecontrol methods.", "NAME"),
]
Options = Annotated[
    list[str] | None,
    flag(
        "An option of the method, such as continuity=true. May be repeated. A formula"
        " (formula=...) is run as Python code, so do not take one from a stranger.",
        "NAME=VALUE",
    ),
]
Report = Annotated[
    Path | None, flag("Also write a report to this file: .html, or .docx for Word.", "FILE")
]
Plot = Annotated[Path | None, flag("Also save a plot to this file: .png, .svg or .pdf.", "FILE")]
Threads = Annotated[int | None, flag("The maximum number of threads to use.")]


def assignments(given: Sequence[str] | None, name: str) -> list[tuple[str, str]]:
    found: dict[str, str] = {}
    for text in given or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{name} takes NAME=VALUE, not {text!r}")
        if found.setdefault(key.strip(), value) != value:
            raise InputError(f"{name} has two values for {key.strip()!r}: give one")
    return list(found.items())


def method_options(given: Sequence[str] | None) -> dict[str, Any]:
    """Returns the options, with each value parsed as JSON if possible, and otherwise as text."""

    def value(text: str) -> Any:
        try:
            return json.loads(text.lower() if text.lower() in ("true", "false") else text)
        except ValueError:
            return text

    options = {name: value(text) for name, text in assignments(given, "--option")}
    for name in options.keys() & _NOT_OPTIONS:
        raise InputError(f"{name} is not a method's own option: see --help for its flag")
    return options


def print_csv(columns: Mapping[str, Sequence[Any]]) -> None:
    """Prints CSV in UTF-8, whatever the terminal's encoding, so that no character is lost."""
    sys.stdout.flush()
    sys.stdout.buffer.write(csv_text(columns).encode(errors="backslashreplace"))


def show(found: "Analysis | Screen | Tabular | Overview", format: Format) -> None:
    if format is Format.JSON:
        print(json.dumps(found.to_dict(), indent=2, allow_nan=False))
    elif format is Format.CSV:
        print_csv(columns_of(found))
    else:
        print(found)


def check_plot(path: Path | None) -> None:
    """Checks that the plot can be drawn, so that a long run does not fail at its end."""
    if path is not None:
        from casecontrol.display.plots import new_axes

        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot {path} must end in .png, .svg or .pdf")
        new_axes("")


def save_plot(found: Any, path: Path | None) -> None:
    if path is not None:
        with replacing(path) as temporary:
            found.plot().savefig(temporary, dpi=150)
