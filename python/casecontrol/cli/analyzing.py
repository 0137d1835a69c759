"""The commands that analyse one study."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from casecontrol.cli import comparing, file_flags, tell, tell_notes
from casecontrol.cli import options as o
from casecontrol.cli import records as r
from casecontrol.cli import subjects as s
from casecontrol.cli.matching_file import Matching, with_matching
from casecontrol.cli.roles import RoleFlags
from casecontrol.data import Data, Doses, MatchedPairs, PersonTime, Subjects, Table
from casecontrol.data.names import is_pattern
from casecontrol.errors import InputError, warn
from casecontrol.files.writing.safely import refuse_to_overwrite


def _run(
    data: Data,
    methods: s.Columns,
    level: float,
    side: o.Side,
    options: dict[str, Any],
    format: o.ReportFormat,
    report: Path | None,
    interaction: str | tuple[str, str] | None = None,
    threads: int | None = None,
) -> None:
    # This imports all the code for reports, which the other commands do not need.
    from casecontrol import workflow

    analysis = workflow.analyze(
        data,
        methods=methods,
        confidence_level=level,
        alternative=side.value,
        interaction=interaction,
        threads=threads,
        **options,
    )
    if report is not None:
        workflow.save_report(analysis, report, shlex.join(["casecontrol", *sys.argv[1:]]))
        tell(f"Wrote {report}")
    if format is o.ReportFormat.MARKDOWN:
        print(workflow.markdown_of(analysis))
    else:
        o.show(analysis, o.Format(format))
    if format in (o.ReportFormat.CSV, o.ReportFormat.MARKDOWN):
        tell_notes(analysis.notes)


def analyze(
    *,
    files: file_flags.Files,
    case: Annotated[str | None, o.flag("The column that says who is a case.", "COL")] = None,
    exposure: Annotated[
        s.Columns,
        o.flag(
            "The exposure column. For several exposures, repeat the flag or give a pattern"
            " such as 'food_*'. With --records, it is a code, or a pattern of codes that are taken"
            " together.",
            "COL",
        ),
    ] = None,
    roles: RoleFlags,
    interaction: Annotated[
        str | None,
        o.flag(
            "A column that may modify the ratio, which is then given at each of its levels. If it"
            " and the exposure both have two values, their joint effects are estimated too. Write"
            " COL=VALUE to say which value means exposed.",
            "COL",
        ),
    ] = None,
    id: Annotated[
        str | None,
        o.flag("The column that identifies each person, for --design nested or --records.", "COL"),
    ] = None,
    matching: Matching = None,
    records: Annotated[
        Path | None,
        o.flag("Read the exposure from a file of dated records: who, which code and when.", "FILE"),
    ] = None,
    name: Annotated[str | None, o.flag("The column with the codes in --records.", "COL")] = None,
    record_id: r.RecordId = None,
    until: r.Until = None,
    value: r.Value = None,
    groups: r.Groups = None,
    window: r.WindowFlags,
    date_order: r.DateOrder = None,
    layout: s.Layout = "people",
    control: s.Controls = None,
    total: s.Total = None,
    quantiles: s.Quantiles = None,
    cluster: s.Cluster = None,
    model: comparing.Models = None,
    imputation: comparing.Imputation = None,
    method: o.Methods = None,
    option: o.Options = None,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    threads: o.Threads = None,
    format: o.ReportFormatFlag = o.ReportFormat.TABLE,
    report: o.Report = None,
    sheet: file_flags.Sheets = None,
    flags: file_flags.FileFlags,
) -> None:
    """Analyse a study from a data file.

    Give the columns with --case and --exposure. Without them, the command lists the columns of the
    file.

    \b
    Example:
      casecontrol analyze coffee.csv --case mi --exposure coffee --strata set
    """
    for file in [*files, *filter(None, [records, matching])]:
        refuse_to_overwrite(report, file)
    dated = r.RecordFlags(
        records, record_id or id, name, roles.time, groups, date_order, until, value
    )
    if records and not roles.index_time:
        raise InputError(
            "--records are counted before each row's own time: give that column as --index-time."
            " For records without times, use screen"
        )
    if window.check(dated, roles.index_time):
        roles = roles._replace(time=None)
    else:
        r.refuse_unused(
            {"name": name, "record_id": record_id, "value": value, "groups": groups}, "--records"
        )
    options = s.with_references(o.method_options(option), roles.reference)
    kinds, covariates = roles.kinds(), roles.covariate or []
    flags = flags._replace(elsewhere=dated.columns)
    if case is None or not (exposure or control or total or records):
        frame = file_flags.load(files, sheet, flags.hints())
        file_flags.show_overview(frame, o.Format(format.replace("markdown", "table")))
        raise InputError(_what_to_add(case, layout))
    case_columns = [case, *(control or []), *filter(None, [total])]
    exposures = [] if records else exposure or []
    others = [
        *roles.design_columns(),
        *covariates,
        *filter(None, [id, cluster, imputation]),
        *(s.levels_in(quantiles) or ()),
    ]
    models = comparing.models_in(model)
    others += [name for names in models.values() for name in names]
    if interaction:
        others.append(interaction.partition("=")[0])
    choose = s.chooser(
        [*case_columns, *others, *kinds, *flags.columns()], exposures, options.get("formula")
    )
    counts = case_columns if layout == "counts" else [*filter(None, [roles.count or roles.repeats])]
    frame = file_flags.load(files, sheet, flags.hints([*case_columns, *exposures], counts, choose))
    if any(map(is_pattern, covariates)):
        in_roles = [*case_columns, *exposures, *(name for name in others if name not in covariates)]
        covariates = s.matching(covariates, frame.columns, in_roles, "--covariate")
        others += covariates
    if any(map(is_pattern, exposures)):
        exposure = exposures = s.matching(exposures, frame.columns, [*case_columns, *others])
    with s.explaining_rows():
        of_records = window.of(dated.read(flags, exposure)) if records else None

        def study_of(rows: Any, more: Sequence[str] = ()) -> Subjects:
            lacked, shared = comparing.lacked_by(more, models), roles.arguments(frame.columns)
            shared["per"] = comparing.without(shared["per"], lacked)
            subjects = Subjects(
                rows,
                case=case,
                cluster=cluster,
                quantiles=comparing.without(s.levels_in(quantiles), lacked),
                exposure=of_records or (exposures[0] if len(exposures) == 1 else exposure),
                id=id,
                layout=layout,  # type: ignore[arg-type]
                control=control,
                total=total,
                covariates=[*covariates, *more] or None,
                **shared,
            )
            return with_matching(subjects, matching, roles.design)

        if models or imputation:
            if roles.by or interaction:
                raise InputError(
                    "--model and --imputation cannot be used with --by or --interaction"
                )
            arguments: dict[str, Any] = {
                "methods": method,
                "confidence_level": level,
                "threads": threads,
            }
            arguments |= {"alternative": alternative.value, **options}
            compared = comparing.compared(frame, study_of, models, imputation, arguments)
            if roles.scores and any(compared.to_dict()["reference"]):
                warn(
                    "The table compares levels, so --scores gives it no trend. For the ratio per"
                    " unit of score, name the regression with --method."
                )
            comparing.show(compared, format, report)
            return
        subjects = study_of(frame)
        second_exposure: str | tuple[str, str] | None = interaction
        if interaction and "=" in interaction and interaction not in frame.columns:
            second_exposure = o.assignments([interaction], "--interaction")[0]
        _run(
            subjects, method, level, alternative, options, format, report, second_exposure, threads
        )


def _what_to_add(case: str | None, layout: str) -> str:
    if layout != "people":
        exposure = " --exposure COL" if layout == "counts" else ""
        return (
            f"--layout {layout} needs to know which columns to use: add --case COL --control"
            f" COL{exposure}"
        )
    needed = "--exposure COL, the column with the exposure"
    if case is None:
        needed = f"--case COL, the column that marks the cases, and {needed}"
    return (
        f"add {needed}. For matched sets or strata, add --strata COL too. If a row is a matched set"
        " or a group, and not a person, see --layout"
    )


def _count(name: str, help: str) -> Any:
    return typer.Argument(metavar=name, help=help)


def table(
    a: Annotated[int, _count("A", "Exposed cases.")],
    b: Annotated[int, _count("B", "Unexposed cases.")],
    c: Annotated[int, _count("C", "Exposed controls.")],
    d: Annotated[int, _count("D", "Unexposed controls.")],
    method: o.Methods = None,
    option: o.Options = None,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    format: o.ReportFormatFlag = o.ReportFormat.TABLE,
    report: o.Report = None,
) -> None:
    """Analyse one 2×2 table.

    \b
    Example:
      casecontrol table 96 104 109 666
    """
    _run(Table(a, b, c, d), method, level, alternative, o.method_options(option), format, report)


def pairs(
    both: Annotated[
        int, _count("BOTH", "Pairs in which both the case and the control are exposed.")
    ],
    case_only: Annotated[int, _count("CASE_ONLY", "Pairs in which only the case is exposed.")],
    control_only: Annotated[
        int, _count("CONTROL_ONLY", "Pairs in which only the control is exposed.")
    ],
    neither: Annotated[int, _count("NEITHER", "Pairs in which neither person is exposed.")],
    method: o.Methods = None,
    option: o.Options = None,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    format: o.ReportFormatFlag = o.ReportFormat.TABLE,
    report: o.Report = None,
) -> None:
    """Analyse the four counts of a matched-pair study.

    \b
    Example:
      casecontrol pairs 27 29 3 4 --method or.liddell
    """
    data = MatchedPairs(both, case_only, control_only, neither)
    _run(data, method, level, alternative, o.method_options(option), format, report)


def rates(
    a: Annotated[int, _count("A", "Events among the exposed.")],
    b: Annotated[int, _count("B", "Events among the unexposed.")],
    t1: Annotated[float, _count("T1", "Person-time of the exposed.")],
    t0: Annotated[float, _count("T0", "Person-time of the unexposed.")],
    method: o.Methods = None,
    option: o.Options = None,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    format: o.ReportFormatFlag = o.ReportFormat.TABLE,
    report: o.Report = None,
) -> None:
    """Compare two incidence rates.

    For strata or covariates, use analyze with --design person-time.

    \b
    Example:
      casecontrol rates 41 15 28010 19017
    """
    data = PersonTime(a, b, t1, t0)
    _run(data, method, level, alternative, o.method_options(option), format, report)


def doses(
    cases: Annotated[
        list[str],
        o.flag(
            "The number of cases at each exposure level. Give the flag once per stratum.", "N,N,..."
        ),
    ],
    controls: Annotated[
        list[str],
        o.flag(
            "The number of controls at each exposure level. Give the flag once per stratum.",
            "N,N,...",
        ),
    ],
    scores: s.Scores = None,
    labels: Annotated[str | None, o.flag("The names of the exposure levels.", "NAME,...")] = None,
    reference: Annotated[
        str | None,
        o.flag("The reference level, with which the other levels are compared.", "LEVEL"),
    ] = None,
    method: o.Methods = None,
    option: o.Options = None,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    format: o.ReportFormatFlag = o.ReportFormat.TABLE,
    report: o.Report = None,
) -> None:
    """Analyse counts at several levels of an exposure.

    \b
    Example:
      casecontrol doses --cases 48,38,5 --controls 170,144,78
    """
    if len(cases) != len(controls):
        raise InputError("give --cases and --controls once for each stratum")
    case_counts = [s.numbers_in(text, "--cases") for text in cases]
    control_counts = [s.numbers_in(text, "--controls") for text in controls]
    if len(levels := {len(counts) for counts in (*case_counts, *control_counts)}) > 1:
        raise InputError(
            "--cases and --controls need one number for each level, but one list has"
            f" {max(levels)} numbers and another has {min(levels)}"
        )
    data = Doses(
        case_counts,
        control_counts,
        s.scores_in(scores),
        labels=None if labels is None else labels.split(","),
    )
    options = s.with_references(
        o.method_options(option), None if reference is None else [f"level={reference}"]
    )
    _run(data, method, level, alternative, options, format, report)
