"""The flags of `analyze` that ask for several models, or for pooled imputations."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from casecontrol.cli import options as o
from casecontrol.cli import tell, tell_notes
from casecontrol.data import Subjects
from casecontrol.data.names import find_column
from casecontrol.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from casecontrol.comparing import Comparison

Models = Annotated[
    list[str] | None,
    o.flag(
        "A model to show beside the others, with its further covariates, as in 'Model 2=age,bmi'"
        " or 'Crude='. May be repeated.",
        "NAME=COLS",
    ),
]
Imputation = Annotated[
    str | None,
    o.flag(
        "The column that says which imputed data set a row is in. Their results are pooled.", "COL"
    ),
]


def models_in(texts: Sequence[str] | None) -> dict[str, list[str]]:
    models = {}
    for text in texts or ():
        heading, sign, columns = text.partition("=")
        if not (heading and sign) or heading in models:
            raise InputError(
                "--model takes a heading of its own and columns, as in 'Model 2=age,bmi', not"
                f" {text!r}"
            )
        models[heading] = [*filter(None, map(str.strip, columns.split(",")))]
    return models


def compared(
    frame: "pl.DataFrame",
    study_of: Callable[["pl.DataFrame", Sequence[str]], Subjects],
    models: Mapping[str, Sequence[str]],
    imputation: str | None,
    arguments: Mapping[str, Any],
) -> "Comparison":
    from casecontrol import comparing
    from casecontrol.workflow import analyze

    if imputation is None:
        return comparing.compare(
            {name: analyze(study_of(frame, more), **arguments) for name, more in models.items()}
        )
    column = frame[find_column(imputation, frame.columns, "--imputation")]
    if column.has_nulls() or not 2 <= column.n_unique() <= len(column) / 10:
        raise InputError(
            f"--imputation: column {column.name!r} must put every row in one of two or more data"
            " sets"
        )
    parts = frame.partition_by(column.name)

    def pooled(more: Sequence[str]) -> Any:
        studies = [study_of(part, more) for part in parts]
        if len({tuple(entry.missing for entry in study.codebook) for study in studies}) > 1:
            raise InputError(
                "--imputation: some data sets have more missing values than others. If the file"
                " has the data before imputation too, remove those rows"
            )
        return comparing.pooled([analyze(study, **arguments) for study in studies])

    return comparing.compare({name: pooled(x) for name, x in (models or {"Pooled": []}).items()})


def show(comparison: "Comparison", format: o.ReportFormat, report: Path | None) -> None:
    from casecontrol import comparing

    if report is not None:
        comparison.save_report(report)
        tell(f"Wrote {report}")
    if format is o.ReportFormat.MARKDOWN:
        print(comparing.markdown_of(comparison))
    else:
        o.show(comparison, o.Format(format))
    if format is o.ReportFormat.CSV:
        tell_notes(comparison.to_dict()["notes"])
