"""The command that tests many exposures."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from casecontrol.analysis import screening
from casecontrol.cli import file_flags as r
from casecontrol.cli import options as o
from casecontrol.cli import subjects as s
from casecontrol.cli import tell, tell_notes
from casecontrol.data import Exposures, Subjects
from casecontrol.data.names import is_pattern
from casecontrol.data.subjects.exposures import plink as plink_files
from casecontrol.data.subjects.exposures.matrix import ids_of
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError
from casecontrol.files.writing.safely import format_of, refuse_to_overwrite, replacing

if TYPE_CHECKING:
    import polars as pl


class Adjustment(StrEnum):
    BH = "bh"
    HOLM = "holm"
    NONE = "none"


def screen(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...", help="A row a person. With --plink, the default is the .fam."
        ),
    ] = None,
    case: Annotated[str | None, o.flag("The column that marks cases.", "COL")] = None,
    exposure: Annotated[
        s.Columns, o.flag("A column, or a pattern such as 'drug_*'; may be repeated.", "COL")
    ] = None,
    plink: Annotated[
        Path | None, o.flag("Take the exposures from PLINK's .bed, .bim and .fam.", "PREFIX")
    ] = None,
    id: Annotated[str | None, o.flag("The column of PLINK's IID.", "COL")] = None,
    coding: Annotated[
        str | None, o.flag("dominant (the default), recessive or additive.", "NAME")
    ] = None,
    strata: s.Strata = None,
    covariate: s.Covariates = None,
    by: s.By = None,
    count: s.Count = None,
    repeats: s.Repeats = None,
    kind: s.Kinds = None,
    reference: s.References = None,
    per: s.Per = None,
    case_value: s.CaseValue = None,
    exposed_value: s.ExposedValue = None,
    design: s.Design = "case-control",
    method: Annotated[str | None, o.flag("If not the one that suits the study.", "NAME")] = None,
    option: o.Options = None,
    adjust: Annotated[Adjustment, o.flag("By Benjamini-Hochberg or Holm.")] = Adjustment.BH,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    threads: o.Threads = None,
    format: Annotated[
        o.Format | None, o.flag("If not a table of the top rows, or as the output's name says.")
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
    """Test many exposures, and adjust their p-values.

    \b
    Example:
      casecontrol screen study.csv --case ill --exposure 'drug_*' --output drugs.csv
    """
    if bool(exposure) == bool(plink):
        raise InputError("give the exposures by --exposure or by --plink, and not both")
    if coding and not plink:
        raise InputError("--coding is for the genotypes of --plink: leave it out")
    if (case if files else plink) is None:
        raise InputError("give a FILE with a row a person, and its --case column")
    for source in [*(files or []), *(plink_files.paths_of(plink) if plink else [])]:
        for path in (output, plot):
            refuse_to_overwrite(path, source)
    written = output and format_of(output, format and format.value)
    o.check_plot(plot)
    options = s.with_references(o.method_options(option), reference)
    kinds = dict(o.assignments(kind, "--kind"))
    for name in options.keys() & {"adjust", "executor", "progress", "subjects"}:
        raise InputError(f"{name} is not a method's own option: see --help for its flag")
    others = [
        *(strata or []),
        *(covariate or []),
        *(by or []),
        *filter(None, [case, count, repeats, id]),
    ]

    exposures: Any = plink and Exposures.from_plink(plink, coding or "dominant")  # type: ignore[arg-type]
    if not files:
        assert plink is not None
        frame, case, id = _fam(plink), case or "phenotype", "id"
        if case_value is None and case == "phenotype":
            case_value = "2"
    else:
        flags = r.FileFlags(encoding, delimiter, decimal, header_row, all_rows, missing, blank)
        choose = s.chooser(
            [*others, *kinds, *flags.columns()], exposure or [], options.get("formula")
        )
        frame = r.load(files, sheet, flags.hints(others, [count] if count else [], choose))
    assert case is not None
    with s.explaining_rows():
        subjects = Subjects(
            frame,
            case=case,
            exposure=exposures or s.matching(exposure or [], frame.columns, others),
            strata=strata,
            covariates=covariate,
            by=by,
            id=id,
            per=s.amounts_in(per),
            count=count,
            repeats=repeats,
            kinds={name: how for given, how in kinds.items() for name in _named(given, frame)},  # type: ignore[misc]
            design=design,  # type: ignore[arg-type]
            case_value=case_value,
            exposed_value=exposed_value,
        )
        found = screening.screen(
            subjects,
            method,
            adjust=adjust.value,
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


def _named(given: str, frame: "pl.DataFrame") -> list[str]:
    return s.matching([given], frame.columns, flag="--kind") if is_pattern(given) else [given]


def _fam(prefix: Path) -> "pl.DataFrame":
    """In PLINK's files 2 is a case and 1 a control, 1 is male and 2 female, and 0 is unknown."""
    import polars as pl

    path = plink_files.paths_of(prefix)[2]
    fam = plink_files.read_fields(path, plink_files.FAM_COLUMNS)
    phenotypes = set(fam["phenotype"].unique())
    if not {"1", "2"} <= phenotypes <= {"1", "2", "0", "-9", "NA"}:
        raise InputError(
            f"{path} does not mark cases by 2 and controls by 1: give a FILE that has them"
        )
    return fam.with_columns(
        pl.col("phenotype").replace_strict({"2": 2, "1": 1}, default=None),
        pl.col("sex").replace_strict({"1": "male", "2": "female"}, default=None),
        id=pl.Series(ids_of(fam)),
    )


def _write(found: screening.Screen, output: Path, format: str) -> None:
    from casecontrol.files.writing import sinks

    with replacing(output) as path:
        sinks.write([found.to_frame()], path, format)
