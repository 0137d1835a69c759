"""The commands."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from casecontrol import Subjects, available_methods, compute
from casecontrol.files import read

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


@app.command()
def analyze(
    file: Path,
    case: Annotated[str, typer.Option(help="The column that marks cases.")],
    exposure: Annotated[str, typer.Option(help="The column that marks the exposed.")],
    strata: Annotated[str | None, typer.Option(help="The column of matched sets.")] = None,
    method: Annotated[list[str] | None, typer.Option(help="A method; repeat for more.")] = None,
    level: Annotated[float, typer.Option(help="The confidence level.")] = 0.95,
    format: Format = Format.TABLE,
) -> None:
    """Analyse a CSV file with a row a person."""
    subjects = Subjects(read(file), case=case, exposure=exposure, strata=strata)
    names = method or ["or.exact", "or.mid_p"]
    results = [compute(name, subjects, confidence_level=level) for name in names]
    if format is Format.JSON:
        print(json.dumps({"results": [result.to_dict() for result in results]}, indent=2))
    else:
        print(subjects, *results, sep="\n\n")


@app.command()
def methods() -> None:
    """List the methods."""
    for name, method in available_methods().items():
        print(f"{name:24}{method.summary}")
