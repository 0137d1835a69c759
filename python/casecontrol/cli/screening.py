"""The command that tests many exposures."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from casecontrol.analysis import screening
from casecontrol.analysis.screen_table import Screen, frame_of
from casecontrol.cli import file_flags as r
from casecontrol.cli import options as o
from casecontrol.cli import subjects as s
from casecontrol.cli import tell, tell_notes
from casecontrol.cli.screen_sources import Roles, Sources
from casecontrol.data import Subjects
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError
from casecontrol.files.writing.safely import format_of, refuse_to_overwrite, replacing

_ROWS_AT_ONCE = 2**15


class Adjustment(StrEnum):
    BH = "bh"
    HOLM = "holm"
    NONE = "none"


def screen(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...",
            help="A file with one row per person. Several files are joined by --id. If they hold"
            " different people, their rows are combined."
            " With --plink, the default is the .fam file.",
        ),
    ] = None,
    case: Annotated[
        s.Columns,
        o.flag(
            "The column that says who is a case. For many outcomes, repeat the flag or give"
            " a pattern.",
            "COL",
        ),
    ] = None,
    exposure: Annotated[
        s.Columns,
        o.flag("An exposure column, or a pattern such as 'drug_*'. May be repeated.", "COL"),
    ] = None,
    plink: Annotated[
        Path | None,
        o.flag("Read the exposures from the PLINK files .bed, .bim and .fam.", "PREFIX"),
    ] = None,
    id: Annotated[
        str | None,
        o.flag(
            "The column that identifies each person, used to join files. With --plink, the"
            " default is IID.",
            "COL",
        ),
    ] = None,
    coding: Annotated[
        str | None,
        o.flag("The genetic model: dominant (the default), recessive or additive.", "NAME"),
    ] = None,
    allele: Annotated[
        str | None, o.flag("The allele to count: first (the default) or minor.", "NAME")
    ] = None,
    records: Annotated[
        Path | None,
        o.flag(
            "Read the exposures from a file in long format, where each row has one person"
            " and one code.",
            "FILE",
        ),
    ] = None,
    outcome_records: Annotated[
        Path | None,
        o.flag(
            "Read the outcomes from a file in long format, where each row has one person"
            " and one code.",
            "FILE",
        ),
    ] = None,
    name: Annotated[
        str | None, o.flag("The column with the codes in --records and --outcome-records.", "COL")
    ] = None,
    outcome_name: Annotated[
        str | None,
        o.flag("The column with the codes in --outcome-records, if it differs from --name.", "COL"),
    ] = None,
    value: Annotated[
        str | None, o.flag("The column with the amount of exposure in --records.", "COL")
    ] = None,
    strata: s.Strata = None,
    covariate: s.Covariates = None,
    by: s.By = None,
    count: s.Count = None,
    repeats: s.Repeats = None,
    time: s.Time = None,
    kind: s.Kinds = None,
    scores: s.Scores = None,
    reference: s.References = None,
    per: s.Per = None,
    case_value: s.CaseValue = None,
    exposed_value: s.ExposedValue = None,
    design: s.Design = "case-control",
    method: Annotated[
        str | None,
        o.flag("The method to run. By default, one that suits the study is chosen.", "NAME"),
    ] = None,
    option: o.Options = None,
    adjust: Annotated[
        Adjustment,
        o.flag(
            "How to adjust p-values for multiple testing: bh (Benjamini-Hochberg), holm or none."
        ),
    ] = Adjustment.BH,
    min_cases: Annotated[
        int | None, o.flag("Do not test an outcome that has fewer than N cases.", "N")
    ] = None,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    threads: o.Threads = None,
    format: Annotated[
        o.Format | None,
        o.flag(
            "The output format. By default, the rows with the smallest p-values are printed"
            " as a table, and the format of --output follows its file extension."
        ),
    ] = None,
    output: Annotated[
        Path | None, o.flag("Write every row to a .csv, .csv.gz, .json or .parquet file.", "FILE")
    ] = None,
    plot: o.Plot = None,
    sheet: r.Sheets = None,
    encoding: r.Encoding = None,
    delimiter: r.Delimiter = None,
    decimal: r.Decimal = None,
    header_row: r.HeaderRow = None,
    all_rows: r.AllRows = False,
    missing: r.Missing = None,
    blank: r.Blank = None,
) -> None:
    """Test many exposures or outcomes, with adjusted p-values.

    \b
    Example:
      casecontrol screen study.csv --case ill --exposure 'drug_*' --output drugs.csv
    """
    sources = Sources(
        files or [], id, plink, coding, allele, records, outcome_records, name, outcome_name, value
    )
    sources.check(has_exposures=bool(exposure), has_cases=bool(case))
    for source in sources.paths():
        for path in (output, plot):
            refuse_to_overwrite(path, source)
    written = output and format_of(output, format and format.value)
    o.check_plot(plot)
    options = s.with_references(o.method_options(option), reference)
    kinds = dict(o.assignments(kind, "--kind"))
    for taken in options.keys() & {"adjust", "executor", "progress", "subjects", "min_cases"}:
        raise InputError(f"{taken} is not a method's own option: see --help for its flag")
    fixed = [*(strata or []), *(by or []), *filter(None, [count, repeats, time])]
    roles = Roles(case or [], exposure or [], covariate or [], fixed, [*kinds])
    flags = r.FileFlags(encoding, delimiter, decimal, header_row, all_rows, missing, blank)
    frame, arguments = sources.read(roles, flags, sheet, options.get("formula"), count, case_value)
    with s.explaining_rows():
        subjects = Subjects(
            frame,
            **arguments,
            strata=strata,
            by=by,
            scores=s.scores_in(scores),
            per=s.amounts_in(per),
            count=count,
            repeats=repeats,
            time=time,
            kinds=s.kinds_for(kinds, frame.columns),
            design=design,  # type: ignore[arg-type]
            exposed_value=exposed_value,
        )
        found = screening.screen(
            subjects,
            method,
            adjust=adjust.value,
            min_cases=min_cases,
            confidence_level=level,
            alternative=alternative.value,
            threads=threads,
            progress=sys.stderr.isatty(),
            **options,
        )
    if output and written:
        _write(found, output, written)
        tell(f"Wrote {counted(len(found), 'row')} to {output}")
    o.save_plot(found, plot)
    shown = o.Format.TABLE if output or format is None else format
    o.show(found, shown)
    if shown is o.Format.CSV:
        tell_notes(found.notes)


def _write(found: Screen, output: Path, format: str) -> None:
    from casecontrol.files.writing import sinks

    with replacing(output) as path:
        starts = range(0, len(found), _ROWS_AT_ONCE)
        sinks.write((frame_of(found, slice(at, at + _ROWS_AT_ONCE)) for at in starts), path, format)
