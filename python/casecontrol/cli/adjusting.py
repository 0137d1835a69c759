"""The command that adjusts the p-values of results that were computed in parts."""

from pathlib import Path
from typing import Annotated, Any

import typer

from casecontrol.cli import options as o
from casecontrol.cli import tell
from casecontrol.display.numbers import counted
from casecontrol.files.writing.safely import refuse_to_overwrite


def adjust(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="A file with one test per row.")
    ],
    method: Annotated[
        str,
        o.flag(
            "The adjustment: bh (Benjamini-Hochberg), by (Benjamini-Yekutieli) or holm.", "NAME"
        ),
    ] = "bh",
    column: Annotated[str, o.flag("The column of p-values.", "COL")] = "p_value",
    within: Annotated[
        str | None, o.flag("A column whose values are adjusted separately.", "COL")
    ] = None,
    format: o.RowsFormat = None,
    output: o.RowsOutput = None,
    nan_to_null: o.NanToNull = False,
) -> None:
    """Adjust the p-values of several files together.

    The output has the rows of all the files, with the column p_adjusted added or replaced. A row
    with no p-value is no test. In the files that screen writes, the rows that count as tests are
    those that one screen of them all would count.

    \b
    Example:
      casecontrol adjust part1.csv part2.csv --output all.csv
    """
    from casecontrol.readjusting import Readjustment

    output = o.file_or_none(output)
    for file in files:
        refuse_to_overwrite(output, file)
    chosen: Any = format and format.value
    rows, tests = Readjustment(method, column, within, nan_to_null).run(files, output, chosen)
    tell(f"Adjusted for {counted(tests, 'test')}.")
    if output:
        o.tell_written(rows, output)
