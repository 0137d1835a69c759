"""The command that chooses controls."""

import shlex
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from casecontrol.cli import file_flags, tell
from casecontrol.cli import options as o
from casecontrol.cli import records as r
from casecontrol.cli import subjects as s
from casecontrol.cli.matching_file import path_beside, write_matching
from casecontrol.cli.roles import CaseValue
from casecontrol.data.spelling import number_in
from casecontrol.data.subjects.columns.origin import origin_of
from casecontrol.data.subjects.dated.records import regrouped
from casecontrol.display.grid import Grid
from casecontrol.errors import InputError, listed
from casecontrol.files.writing.safely import (
    STANDARD_OUTPUT,
    check_writable,
    format_by_name,
    refuse_to_overwrite,
)

if TYPE_CHECKING:
    import polars as pl

    from casecontrol.controls import MatchedSample


def _write(blocks: "Iterable[pl.DataFrame]", output: Path, source: "pl.DataFrame") -> None:
    """Writes rows that were taken from `source`. In CSV, a number stays as it was typed."""
    from casecontrol.files.tidying.spellings import with_typed_columns

    format, spellings = format_by_name(output), origin_of(source).spellings
    if format in ("csv", "tsv"):
        blocks = (with_typed_columns(block, spellings, spellings) for block in blocks)
    o.write_quietly(blocks, output, format)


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
    *,
    files: file_flags.Files,
    id: Annotated[str, o.flag("The column that identifies each person.", "COL")],
    output: Annotated[
        Path,
        o.flag("The file to write the matched sets to: .csv, .csv.gz, .json or .parquet.", "FILE"),
    ],
    case: Annotated[str | None, o.flag("The column that says who is a case.", "COL")] = None,
    event: Annotated[
        s.Columns,
        o.flag(
            "In place of --case, the column that says when each person fell ill. With"
            " --outcome-records, it is a code, or a pattern of codes that are taken together;"
            " repeat it for several outcomes, or leave it out for every code.",
            "COL",
        ),
    ] = None,
    outcome_records: Annotated[
        Path | None,
        o.flag("A file of dated diagnoses. A person's first record is the event.", "FILE"),
    ] = None,
    name: Annotated[str | None, o.flag("The column with the records' codes.", "COL")] = None,
    time: Annotated[str | None, o.flag("The column with the records' times.", "COL")] = None,
    record_id: r.RecordId = None,
    groups: r.Groups = None,
    history: Annotated[
        s.Columns,
        o.flag(
            "Add a column that says whether one of these codes was recorded before the index time,"
            " as in 'ulcer=K25*,K26*'. May be repeated.",
            "NAME=CODES",
        ),
    ] = None,
    washout: Annotated[
        float | None,
        o.flag(
            "A case or a control must have been observed for longer than this, in days if the times"
            " are dates.",
            "N",
        ),
    ] = None,
    date_order: r.DateOrder = None,
    entry: Annotated[
        str | None, o.flag("The column with the time when follow-up starts.", "COL")
    ] = None,
    exit: Annotated[
        str | None,
        o.flag(
            "The column with the time when follow-up ends. With --case, that is when a case"
            " becomes ill.",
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
    case_value: CaseValue = None,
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
    flags: file_flags.FileFlags,
) -> None:
    """Choose controls for each case, and write the matched sets.

    With --event or --exit, controls are sampled from the people who were at risk when the case
    became ill (risk-set sampling). Otherwise each control is used only once. --plot draws the
    standardised differences between cases and controls, before and after matching.

    \b
    Example:
      casecontrol match cohort.csv --case ill --id id --entry start --exit end
        --exact sex --within born=2 --ratio 4 --output sets.csv
    """
    from casecontrol import controls
    from casecontrol.controls.sample import blocks_of, selection_of

    dated = r.RecordFlags(outcome_records, record_id or id, name, time, groups, date_order)
    if not outcome_records:
        r.refuse_unused(
            {
                "name": name,
                "record_id": record_id,
                "time": time,
                "groups": groups,
                "history": history,
            },
            "--outcome-records",
        )
        if len(event or ()) > 1:
            raise InputError(
                "--event takes one column. For several outcomes, give --outcome-records"
            )
    elif case:
        raise InputError("give the cases by --case or by --outcome-records, and not both")
    has_times = bool(event or exit or outcome_records)
    # A device or a pipe has no place beside it.
    is_file = o.file_or_none(output) and (output.is_file() or not output.exists())
    matching = path_beside(output) if has_times and is_file and not output.is_symlink() else None
    outputs = [path for path in (output, unmatched, plot, matching) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--output, --unmatched and --plot need different files")
    for path in outputs:
        for file in [*files, *filter(None, [outcome_records])]:
            refuse_to_overwrite(path, file)
    for path in filter(None, [output, unmatched]):
        format_by_name(path)
        check_writable(path)
    o.check_plot(plot)
    limits: dict[str, Any] = {
        name: text if number_in(text) is None else number_in(text)
        for name, text in o.assignments(within, "--within")
    }
    flags = flags._replace(elsewhere=dated.columns)
    frame = file_flags.load(files, sheet, flags.hints([*filter(None, [case]), id]))
    with s.explaining_rows():
        records = dated.read(flags, None) if outcome_records else None
        events: Any = records or (event and event[0])
        sample = controls.match(
            frame,
            case=case,
            event=r.named(records, event) if records and event else events,
            washout=washout,
            date_order=date_order,  # type: ignore[arg-type]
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
        if records and history:
            earlier = r.named_codes(history, "--history")
            histories = regrouped(records, earlier)
            sample = sample.with_columns(**{x: histories[x].window() for x in earlier})
        differences = sample.balance(balance or None) if balance or plot else None

    # The files are written first, so that whatever happens to the output cannot lose them.
    rows, blocks = blocks_of(sample)
    if unmatched:
        _write([sample.unmatched], unmatched, frame)
    if rows:
        _write(blocks, output, frame)
        if matching:
            command = shlex.join(["casecontrol", *sys.argv[1:]])
            write_matching(matching, selection_of(sample), rows, command)
        o.save_plot(differences, plot)
    with suppress(BrokenPipeError):
        show: Any = tell if STANDARD_OUTPUT in (output, unmatched) else print
        show(sample)
        if differences is not None:
            show(f"\n{_balance_text(differences)}")
        sys.stdout.flush()
    if unmatched:
        o.tell_written(len(sample.unmatched), unmatched)
    if not rows:
        raise InputError(
            "no control was found for any case. Widen the limits, or match on fewer columns"
        )
    o.tell_written(rows, output)
    ordered = [column for column, dtype in frame.schema.items() if hasattr(dtype, "categories")]
    if ordered and format_by_name(output) != "parquet":
        tell(f"note: only a .parquet file keeps the order of the levels of {listed(ordered)}.")
    _tell_next(sample, output, case or "case", id if has_times else None, matching)


def _tell_next(
    sample: "MatchedSample", output: Path, case: str, id: str | None, matching: Path | None
) -> None:
    """Prints the command that analyses the sets. `id` is None unless they are risk sets."""
    from casecontrol.controls.sample import case_value_of, selection_of

    value, has_many = case_value_of(sample), bool(selection_of(sample).outcomes)
    words = ["casecontrol", "screen" if has_many else "analyze", str(output), "--case", case]
    words += [*([] if value is None else ["--case-value", value]), "--strata", "set"]
    if id is not None:
        words += ["--design", "nested", "--id", id, "--index-time", "index_time"]
        words += ["--outcome", "outcome"] if has_many else []
        words += ["--matching", str(matching)] if matching else []
        tell(
            "For exposures in dated records, add --records FILE --name COL --time COL --lookback N"
            " to the next command. Then --exposure is a code, and without it every code is tested."
        )
    tell(f"Next: {shlex.join(words)} --exposure COL")
