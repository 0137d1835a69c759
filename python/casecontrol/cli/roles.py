"""The flags that give columns their roles and meanings, in both analyze and screen."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

from casecontrol.cli import options as o
from casecontrol.cli.records import IndexTime
from casecontrol.cli.subjects import Columns, Scores, amounts_in, kinds_for, scores_in

Strata = Annotated[
    Columns,
    o.flag("The column that identifies the matched set or stratum. May be repeated.", "COL"),
]
Covariates = Annotated[
    Columns, o.flag("A column to adjust for, or a pattern such as 'PC*'. May be repeated.", "COL")
]
By = Annotated[Columns, o.flag("The column that defines the subgroups to compare.", "COL")]
Count = Annotated[
    str | None, o.flag("The column with the number of people that each row represents.", "COL")
]
Repeats = Annotated[
    str | None,
    o.flag("The column with the number of identical matched sets that each set represents.", "COL"),
]
Time = Annotated[
    str | None,
    o.flag(
        "The column with the time at risk, for --design person-time. With --index-time, it is the"
        " column of --records that says when.",
        "COL",
    ),
]
Kinds = Annotated[
    Columns,
    o.flag(
        "How to read a column. KIND is number, category, verbatim (labels exactly as"
        " typed) or genotype. May be repeated.",
        "COL=KIND",
    ),
]
CaseValue = Annotated[
    str | None, o.flag("The value in the case column that means a case.", "VALUE")
]
ExposedValue = Annotated[
    str | None, o.flag("The value in the exposure column that means exposed.", "VALUE")
]
References = Annotated[
    Columns,
    o.flag(
        "The reference level of a column, with which its other levels are compared. May"
        " be repeated. For a curve, give a value. The word lowest alone compares every ordered"
        " column with its lowest level.",
        "COL=LEVEL",
    ),
]
Per = Annotated[
    Columns,
    o.flag(
        "Report the ratio for a numeric column per N units (age=10) or per standard"
        " deviation (age=sd). May be repeated.",
        "COL=N",
    ),
]
Design = Annotated[
    str,
    o.flag(
        "The study design: case-control, nested (from risk sets), cohort or person-time.", "NAME"
    ),
]


class RoleFlags(NamedTuple):
    strata: Strata = None
    covariate: Covariates = None
    by: By = None
    count: Count = None  # type: ignore[assignment]  # The flag's name hides a method of tuples.
    repeats: Repeats = None
    time: Time = None
    index_time: IndexTime = None
    kind: Kinds = None
    scores: Scores = None
    reference: References = None
    per: Per = None
    case_value: CaseValue = None
    exposed_value: ExposedValue = None
    design: Design = "case-control"

    def kinds(self) -> dict[str, str]:
        return dict(o.assignments(self.kind, "--kind"))

    def design_columns(self) -> list[str]:
        """Returns the columns that have a role, apart from the covariates."""
        single = [self.count, self.repeats, self.time, self.index_time]
        return [*(self.strata or []), *(self.by or []), *filter(None, single)]

    def arguments(self, columns: Sequence[str]) -> dict[str, Any]:
        """Returns the arguments of `Subjects`, apart from the covariates, for such a frame."""
        return {
            "strata": self.strata,
            "by": self.by,
            "count": self.count,
            "repeats": self.repeats,
            "time": self.time,
            "index_time": self.index_time,
            "kinds": kinds_for(self.kinds(), columns),
            "scores": scores_in(self.scores),
            "per": amounts_in(self.per),
            "case_value": self.case_value,
            "exposed_value": self.exposed_value,
            "design": self.design,
        }
