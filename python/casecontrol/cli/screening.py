"""The command that tests many exposures."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from casecontrol.analysis import screening
from casecontrol.analysis.screen_table import frame_of
from casecontrol.cli import file_flags, tell, tell_notes
from casecontrol.cli import options as o
from casecontrol.cli import records as r
from casecontrol.cli import subjects as s
from casecontrol.cli.matching_file import Matching, with_matching
from casecontrol.cli.roles import RoleFlags
from casecontrol.cli.screen_sources import Roles, Sources
from casecontrol.data import Subjects
from casecontrol.data.subjects.subjects import parts_of, subjects_from
from casecontrol.errors import InputError
from casecontrol.files.writing.safely import (
    STANDARD_OUTPUT,
    check_writable,
    format_of,
    refuse_to_overwrite,
)

_ROWS_AT_ONCE = 2**15
# Arguments of `screen` that --option must not set.
_NOT_OPTIONS = ("adjust", "executor", "progress", "subjects", "min_cases", "min_exposed")


def screen(
    *,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE",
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
        o.flag(
            "An exposure column, or a pattern such as 'drug_*'. May be repeated. With dated"
            " --records, it is a code, or a pattern of codes that are taken together.",
            "COL",
        ),
    ] = None,
    plink: Annotated[
        list[Path] | None,
        o.flag(
            "Read the exposures from PLINK's files: PREFIX.bed, .bim and .fam, or PREFIX.pgen,"
            " .pvar and .psam. May be repeated, as for each chromosome.",
            "PREFIX",
        ),
    ] = None,
    exposure_file: Annotated[
        list[Path] | None,
        o.flag("Read the exposures from a file that a plugin can read. May be repeated.", "FILE"),
    ] = None,
    extract: Annotated[
        Path | None,
        o.flag("Screen only the variants or exposures that this file names, one per line.", "FILE"),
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
            " and one code. For dated records, give --time and --index-time too.",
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
    value: r.Value = None,
    record_id: r.RecordId = None,
    until: r.Until = None,
    groups: r.Groups = None,
    window: r.WindowFlags,
    date_order: r.DateOrder = None,
    outcome: Annotated[
        str | None,
        o.flag("If the matched sets are for many outcomes, the column that says which.", "COL"),
    ] = None,
    matching: Matching = None,
    roles: RoleFlags,
    method: Annotated[
        str | None,
        o.flag("The method to run. By default, one that suits the study is chosen.", "NAME"),
    ] = None,
    option: o.Options = None,
    adjust: Annotated[
        o.Adjustment,
        o.flag(
            "How to adjust p-values for multiple testing. For the false discovery rate: bh"
            " (Benjamini-Hochberg), by (Benjamini-Yekutieli) or discrete_bh (for rare exposures)."
            " For the chance of any false discovery: holm or permutation. Or none.",
            "NAME",
        ),
    ] = o.Adjustment.BH,
    permutations: Annotated[
        int | None, o.flag("How many shuffles --adjust permutation uses. The default is 9999.")
    ] = None,
    seed: Annotated[
        int | None, o.flag("The seed of the shuffles. By default, one is drawn and reported.")
    ] = None,
    min_cases: Annotated[
        int | None, o.flag("Do not test an outcome that has fewer than N cases.", "N")
    ] = None,
    min_exposed: Annotated[
        int | None, o.flag("Do not test an exposure that fewer than N people have.", "N")
    ] = None,
    part: Annotated[
        str | None,
        o.flag(
            "Screen only the K-th of N equal runs of the exposures. Combine the parts with"
            " casecontrol adjust.",
            "K/N",
        ),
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
        Path | None,
        o.flag(
            "Write every row to this file: .csv, .tsv, either with .gz, .json or .parquet. For"
            " standard output, give -.",
            "FILE",
        ),
    ] = None,
    nan_to_null: o.NanToNull = False,
    plot: o.Plot = None,
    sheet: file_flags.Sheets = None,
    flags: file_flags.FileFlags,
) -> None:
    """Test many exposures or outcomes, with adjusted p-values.

    \b
    Example:
      casecontrol screen study.csv --case ill --exposure 'drug_*' --output drugs.csv
    """
    dated = r.RecordFlags(
        records, record_id or id, name, roles.time, groups, date_order, until, value
    )
    is_dated = window.check(dated, roles.index_time)
    if records and roles.time and not is_dated and roles.design != "person-time":
        raise InputError(
            "dated records are counted before each row's own time: give that column as --index-time"
        )
    if is_dated:
        roles = roles._replace(time=None)
    long = records, outcome_records, name, outcome_name, value, groups, record_id
    sources = Sources(
        files or [], id, plink or [], exposure_file or [], extract, coding, allele, *long, is_dated
    )
    sources.check(has_exposures=bool(exposure), has_cases=bool(case))
    for source in [*sources.paths(), *filter(None, [matching])]:
        for path in (output, plot):
            refuse_to_overwrite(path, source)
    output_format = output and format_of(output, format and format.value)
    if output:
        check_writable(output)
    elif nan_to_null:
        raise InputError("--nan-to-null is used only with --output: leave it out")
    o.check_plot(plot)
    share = part and _part_in(part)
    options = s.with_references(o.method_options(option, _NOT_OPTIONS), roles.reference)
    for argument, given in {"permutations": permutations, "seed": seed}.items():
        if given is not None and options.setdefault(argument, given) != given:
            raise InputError(f"--{argument} and --option {argument} differ: give one")
    other_columns = [*roles.design_columns(), *filter(None, [outcome])]
    exposures = [] if is_dated else exposure or []
    columns = Roles(case or [], exposures, roles.covariate or [], other_columns, [*roles.kinds()])
    flags = flags._replace(elsewhere=dated.columns)
    frame, arguments = sources.read(
        columns, flags, sheet, options.get("formula"), roles.count, roles.case_value
    )
    with s.explaining_rows():
        if is_dated:
            arguments["exposure"] = window.of(dated.read(flags, exposure))
        subjects = Subjects(frame, outcome=outcome, **roles.arguments(frame.columns) | arguments)
        reading, outcomes = parts_of(with_matching(subjects, matching, roles.design))
        results = screening.screen(
            subjects_from(reading.with_exposures(reading.exposures, part=share or None), outcomes),
            method,
            adjust=adjust.value,
            min_cases=min_cases,
            min_exposed=min_exposed,
            confidence_level=level,
            alternative=alternative.value,
            threads=threads,
            progress=sys.stderr.isatty(),
            **options,
        )
    if output and output_format:
        starts = range(0, len(results), _ROWS_AT_ONCE)
        blocks = (
            frame_of(results, slice(start, start + _ROWS_AT_ONCE), nan_to_null) for start in starts
        )
        o.write_quietly(blocks, output, output_format)
        o.tell_written(len(results), output)
    o.save_plot(results, plot)
    printed_format = o.Format.TABLE if output or format is None else format
    if output != STANDARD_OUTPUT:
        o.show(results, printed_format)
    if printed_format is o.Format.CSV or output == STANDARD_OUTPUT:
        tell_notes(results.notes)
    if share and share[1] > 1:
        tell(
            f"note: p_adjusted allows only for the tests of part {part}. When all the parts are"
            " written, give their files to casecontrol adjust."
        )


def _part_in(text: str) -> tuple[int, int]:
    number, _, count = text.partition("/")
    if not (number.isdecimal() and count.isdecimal() and 1 <= int(number) <= int(count)):
        raise InputError(f"--part takes K/N, with K from 1 to N, such as 2/10, and not {text!r}")
    return int(number), int(count)
