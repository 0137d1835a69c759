"""The command that runs a method on a file with one table per row."""

import sys
from dataclasses import replace
from typing import Annotated

from casecontrol.cli import file_flags, tell
from casecontrol.cli import options as o
from casecontrol.display.numbers import counted
from casecontrol.engine.calls import Call, check_for_null_tables
from casecontrol.engine.rows import count_columns
from casecontrol.errors import InputError
from casecontrol.files.writing.safely import refuse_to_overwrite


def batch(
    *,
    file: file_flags.File,
    method: Annotated[str, o.flag("The method to run.", "NAME")] = "or.exact",
    output: o.RowsOutput = None,
    column: Annotated[
        list[str] | None,
        o.flag(
            "The column that holds a count, such as exposed_cases=a. May be repeated.", "COUNT=COL"
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        o.flag(
            "The rows that share this column are the strata of one study, which gets one row of"
            " results. May be repeated.",
            "COL",
        ),
    ] = None,
    adjust: Annotated[
        o.Adjustment | None,
        o.flag(
            "Add p-values adjusted for multiple testing: bh (Benjamini-Hochberg), by"
            " (Benjamini-Yekutieli), discrete_bh (for sparse tables) or holm.",
            "NAME",
        ),
    ] = None,
    option: o.Options = None,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    threads: o.Threads = None,
    format: o.RowsFormat = None,
    nan_to_null: o.NanToNull = False,
    sheet: file_flags.Sheet = None,
    flags: file_flags.FileFlags,
) -> None:
    """Run one method on a file with one 2×2 table per row.

    The output has the rows of the file, with the results added. The file is processed in parts, so
    memory use stays limited.

    The counts must be in the columns exposed_cases, unexposed_cases, exposed_controls and
    unexposed_controls. For a method on matched pairs, the columns are both, case_only, control_only
    and neither. Use --column if your columns have other names.

    \b
    Example:
      casecontrol batch tables.parquet --method test.fisher --adjust bh --output out.parquet
    """
    from casecontrol.streaming import Job

    refuse_to_overwrite(output := o.file_or_none(output), file)
    if adjust is o.Adjustment.PERMUTATION:
        raise InputError("--adjust permutation needs the people: use casecontrol screen")
    if adjust is o.Adjustment.NONE:
        adjust = None
    call = Call.checked(method, level, alternative.value, threads, o.method_options(option))
    if adjust is o.Adjustment.DISCRETE_BH:
        check_for_null_tables(call, adjust.value)
    kind, columns = count_columns(call, dict(o.assignments(column, "--column")), "--column")
    counts = list(columns.values())
    hints = replace(flags.hints(counts, counts), sheet=sheet)
    # A progress bar would be mixed with the rows if both went to the same terminal.
    progress = sys.stderr.isatty() and (output is not None or not sys.stdout.isatty())
    job = Job(call, kind, columns, hints, adjust and adjust.value, progress, by or [], nan_to_null)
    written = job.run(file, output, format and format.value)
    for note, rows in written.notes.items():
        tell(f"note: {counted(rows, 'row')}: {note}")
    if output:
        o.tell_written(written.rows, output)
