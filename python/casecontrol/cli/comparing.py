"""The flags of `analyze` that ask for several models, or for pooled imputations."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from casecontrol.cli import options as o
from casecontrol.cli import tell, tell_notes
from casecontrol.data import Subjects
from casecontrol.data.names import find_column, name_key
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


def lacked_by(own: Sequence[str], models: Mapping[str, Sequence[str]]) -> list[str]:
    """Returns the covariates that only other models have."""
    keys = {*map(name_key, own)}
    return [name for names in models.values() for name in names if name_key(name) not in keys]


def without(given: Mapping[str, Any] | None, names: Sequence[str]) -> dict[str, Any] | None:
    keys = {*map(name_key, names)}
    return {k: x for k, x in (given or {}).items() if name_key(k) not in keys} or None


def _for_model(arguments: Mapping[str, Any], lacked: Sequence[str]) -> dict[str, Any]:
    """Returns the arguments without the reference levels of columns that the model lacks."""
    given = {**arguments}
    if isinstance(given.get("reference"), Mapping) and (
        kept := without(given.pop("reference"), lacked)
    ):
        given["reference"] = kept
    return given


def compared(
    frame: "pl.DataFrame",
    study_of: Callable[["pl.DataFrame", Sequence[str]], Subjects],
    models: Mapping[str, Sequence[str]],
    imputation: str | None,
    arguments: Mapping[str, Any],
) -> "Comparison":
    from casecontrol import comparing
    from casecontrol.pooling import pool
    from casecontrol.workflow import analyze, findings_in

    words = {*map(name_key, re.findall(r"\w+", str(arguments.get("formula", ""))))}
    if named := [
        x for own in models.values() for x in lacked_by(own, models) if name_key(x) in words
    ]:
        raise InputError(
            f"the formula applies to every model, so it may not name {named[0]!r}, which only some"
            " of them have. Compare such models in Python"
        )

    if imputation is None:
        return comparing.compare(
            {
                name: analyze(
                    study_of(frame, more), **_for_model(arguments, lacked_by(more, models))
                )
                for name, more in models.items()
            }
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
        given = _for_model(arguments, lacked_by(more, models))
        first = analyze(studies[0], **given)
        if (
            given["methods"]
            or "standard_error" in findings_in(first).leading.computed.figures.fields
        ):
            return pool(chain([first], (analyze(study, **given) for study in studies[1:])))
        # An exact method has no standard error, and this asks for the regression instead.
        given["interval"] = "wald"
        return pool(analyze(study, **given) for study in studies)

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
