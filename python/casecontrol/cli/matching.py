"""The command that chooses controls."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from casecontrol.cli import file_flags, tell
from casecontrol.cli import options as o
from casecontrol.cli import subjects as s
from casecontrol.data.spelling import number_in
from casecontrol.display.grid import Grid
from casecontrol.errors import InputError, listed
from casecontrol.files.writing.safely import format_by_name, refuse_to_overwrite

if TYPE_CHECKING:
    import polars as pl

_ROWS_AT_ONCE = 2**17


def _write(frame: "pl.DataFrame", output: Path) -> None:
    starts = range(0, max(len(frame), 1), _ROWS_AT_ONCE)
    blocks = (frame.slice(start, _ROWS_AT_ONCE) for start in starts)
    o.write_rows(blocks, len(frame), output, format_by_name(output))


def _ratio(text: str) -> Any:
    """Returns the value of --ratio. Invalid text is passed on, so that `match` refuses it."""
    if text == "all":
        return None
    return int(text) if text.isdecimal() else text


def _balance_text(table: "pl.DataFrame") -> str:
    def row(place: int) -> list[str]:
        name, level, *differences = table.row(place)
        figures = [f"{x:z.3f}" if x == x else "-" for x in differences]
        return [f"{name}: {level}" if level else name, *figures]

    return Grid(
        ["standardised difference", "before", "after"], [*map(row, range(len(table)))]
    ).text()


def match(
    files: file_flags.Files,
    case: Annotated[str, o.flag("The column that says who is a case.", "COL")],
    id: Annotated[str, o.flag("The column that identifies each person.", "COL")],
    output: Annotated[
        Path,
        o.flag("The file to write the matched sets to: .csv, .csv.gz, .json or .parquet.", "FILE"),
    ],
    entry: Annotated[
        str | None, o.flag("The column with the time when follow-up starts.", "COL")
    ] = None,
    exit: Annotated[
        str | None,
        o.flag(
            "The column with the time when a case becomes ill, or when follow-up ends for"
            " any other person.",
            "COL",
        ),
    ] = None,
    exact: Annotated[
        s.Columns,
        o.flag(
            "A column in which a control must have the same value as its case. May be repeated.",
            "COL",
        ),
    ] = None,
    within: Annotated[
        s.Columns,
        o.flag(
            "The largest difference allowed between a case and its control in a column"
            " (caliper). For dates, N is in days. May be repeated.",
            "COL=N",
        ),
    ] = None,
    ratio: Annotated[
        str,
        o.flag(
            "The maximum number of controls per case. Write all to take every eligible control.",
            "N",
        ),
    ] = "1",
    nearest: Annotated[
        bool,
        typer.Option(
            "--nearest", help="Prefer the closest controls within the limits of --within."
        ),
    ] = False,
    seed: Annotated[
        int | None, o.flag("The random seed. The same seed gives the same matched sets.")
    ] = None,
    case_value: s.CaseValue = None,
    balance: Annotated[
        s.Columns,
        o.flag(
            "A column in which to compare cases and controls, before and after matching."
            " May be repeated.",
            "COL",
        ),
    ] = None,
    plot: o.Plot = None,
    unmatched: Annotated[
        Path | None,
        o.flag("Also write the cases that have no control to this file, with the reason.", "FILE"),
    ] = None,
    threads: o.Threads = None,
    sheet: file_flags.Sheets = None,
    encoding: file_flags.Encoding = None,
    delimiter: file_flags.Delimiter = None,
    decimal: file_flags.Decimal = None,
    header_row: file_flags.HeaderRow = None,
    all_rows: file_flags.AllRows = False,
    missing: file_flags.Missing = None,
    blank: file_flags.Blank = None,
) -> None:
    """Choose controls for each case, and write the matched sets.

    With --exit, controls are sampled from the people who were at risk when the case became ill
    (risk-set sampling). Without --exit, each control is used only once. --plot draws the
    standardised differences between cases and controls, before and after matching.

    \b
    Example:
      casecontrol match cohort.csv --case ill --id id --entry start --exit end
        --exact sex --within born=2 --ratio 4 --output sets.csv
    """
    from casecontrol import controls
    from casecontrol.controls.sample import case_value_of

    outputs = [path for path in (output, unmatched, plot) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--output, --unmatched and --plot need different files")
    for path in outputs:
        for file in files:
            refuse_to_overwrite(path, file)
    for path in filter(None, [output, unmatched]):
        format_by_name(path)
    o.check_plot(plot)
    limits: dict[str, Any] = {
        name: text if number_in(text) is None else number_in(text)
        for name, text in o.assignments(within, "--within")
    }
    flags = file_flags.FileFlags(encoding, delimiter, decimal, header_row, all_rows, missing, blank)
    frame = file_flags.load(files, sheet, flags.hints([case, id]))
    with s.explaining_rows():
        sample = controls.match(
            frame,
            case=case,
            id=id,
            entry=entry,
            exit=exit,
            exact=exact,
            within=limits,
            ratio=_ratio(ratio),
            nearest=nearest,
            seed=seed,
            case_value=case_value,
            threads=threads,
            progress=sys.stderr.isatty(),
        )
        differences = sample.balance(balance or None) if balance or plot else None
    print(sample)
    if differences is not None:
        print(f"\n{_balance_text(differences)}")
    sys.stdout.flush()
    if unmatched:
        _write(sample.unmatched, unmatched)
    if not len(sets := sample.to_frame()):
        raise InputError(
            "no control was found for any case. Widen the limits, or match on fewer columns"
        )
    _write(sets, output)
    ordered = [name for name, dtype in sets.schema.items() if hasattr(dtype, "categories")]
    if ordered and format_by_name(output) != "parquet":
        tell(f"note: only a .parquet file keeps the order of the levels of {listed(ordered)}.")
    o.save_plot(differences, plot)
    value = case_value_of(sample)
    case_flags = ["--case", case, *([] if value is None else ["--case-value", value])]
    command = shlex.join(["casecontrol", "analyze", str(output), *case_flags, "--strata", "set"])
    tell(f"Next: {command} --exposure COL")
