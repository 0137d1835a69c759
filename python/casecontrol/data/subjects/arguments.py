"""Checking the arguments of `Subjects`, before any column is read."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias, get_args

from casecontrol.data.sampling import DESIGNS, NESTED
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.dated.records import Records, Window
from casecontrol.data.subjects.exposures.matrix import Exposures, Labelled, Outcomes
from casecontrol.data.subjects.layouts import Layout
from casecontrol.errors import InputError, listed, nearest

Columns: TypeAlias = str | Sequence[str] | None


_BELONG_TO = {
    **dict.fromkeys(["missing", "blank", "sheet", "encoding", "delimiter", "decimal"], "read"),
    **dict.fromkeys(["formula", "reference", "interaction", "methods"], "analyze"),
}


def refuse_misplaced(names: Iterable[str]) -> None:
    """Raises for any argument that `Subjects` does not have, and says whose it is."""
    for name in names:
        if name in _BELONG_TO:
            raise InputError(f"{name}= is an argument of {_BELONG_TO[name]}, and not of Subjects")
        hint = nearest(name, [field.name for field in fields(Arguments)], "arguments")
        raise TypeError(f"Subjects got an unexpected keyword argument {name!r}. {hint}")


def as_list(names: Any) -> Any:
    """Returns a list for names that come in an array, an index or an iterator."""
    is_flat = isinstance(names, Iterable) and getattr(names, "ndim", 1) == 1
    if not is_flat or isinstance(names, str | list | tuple):
        return names
    return names.tolist() if hasattr(names, "tolist") else list(names)


def as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def columns_named(
    snapshot: Snapshot, columns: Any, argument: str, several: bool = True
) -> list[str]:
    """Returns the frame's names for the columns that an argument gives."""
    if columns is None:
        return []
    names = columns if several and not isinstance(columns, str | int) else [columns]
    return snapshot.find_all(names, argument)


@dataclass(frozen=True)
class Arguments:
    """The arguments of `Subjects`, apart from the frame. Any of them may be wrong."""

    case: Any
    exposure: Any
    strata: Columns
    covariates: Columns
    count: str | None
    repeats: str | None
    by: Columns
    id: str | None
    time: str | None
    design: str
    case_value: object
    exposed_value: object
    kinds: Any
    layout: Layout
    control: Columns
    total: str | None
    scores: Any
    per: Any
    index_time: str | None
    outcome: str | None
    cluster: str | None
    quantiles: Any

    @property
    def is_timed(self) -> bool:
        """Whether a person may have several rows, each at a time of its own."""
        return self.design == NESTED or self.index_time is not None

    @property
    def has_outcomes(self) -> bool:
        is_list = hasattr(self.case, "__len__") and not isinstance(self.case, str)
        return is_list or isinstance(self.case, Outcomes)

    def given(self, defaults: Mapping[str, Any]) -> dict[str, Any]:
        """Returns those that differ from their defaults, for a report to repeat the analysis."""
        return {"case": self.case} | {
            name: None if isinstance(value, Exposures | Window) else copy.copy(value)
            for name, value in vars(self).items()
            if name in defaults
            and value is not None
            and not (isinstance(value, str) and value == defaults[name])
        }

    def check(self) -> None:
        self._check_layout()
        if not isinstance(self.design, str) or self.design not in DESIGNS:
            raise InputError(
                f"design must be one of {listed(DESIGNS)}, not {self.design!r}. For matched sets or"
                " strata, give their column as strata= (--strata)"
            )
        if not DESIGNS[self.design].has_time:
            if self.time is not None:
                raise InputError("time (--time) is for rates: give design='person-time' (--design)")
        elif self.has_outcomes or self.layout != "people":
            raise InputError(
                "design 'person-time' takes one column of events as case (--case), and no layout"
                " (--layout). A row may already stand for a person, a period or a group"
            )
        self._check_matrices()
        self._check_times()

    def _check_times(self) -> None:
        if isinstance(self.exposure, Records):
            raise InputError(
                "exposure must say which of the records count: give a window, such as"
                " records.window(30)"
            )
        if isinstance(self.exposure, list | tuple) and Window in map(type, self.exposure):
            raise InputError(
                "exposure takes one window, which may have several names, as in"
                " records[['A01', 'B01']].window(30). For different windows, add each as a column"
                " with a sample's with_columns"
            )
        others = (self.case, self.covariates, self.strata, self.by)
        if any(isinstance(x, Records | Window) for given in others for x in as_tuple(given)):
            raise InputError(
                "only exposure takes a window. Add any other as a column, with a sample's"
                " with_columns or from the window's at(ids, times)"
            )
        if isinstance(self.exposure, Window) and None in (self.id, self.index_time):
            raise InputError(
                "a window is taken for each row's person at the row's own time: give those columns"
                " as id= (--id) and index_time= (--index-time)"
            )
        if self.index_time is not None and self.id is None:
            raise InputError("index_time (--index-time) needs the column of ids: give id= (--id)")
        if self.design == NESTED and self.strata is None and self.layout != "sets":
            raise InputError(
                "design 'nested' compares people within risk sets: give the column of sets as"
                " strata= (--strata)"
            )
        if self.layout != "people" and (self.index_time is not None or self.outcome is not None):
            raise InputError("index_time and outcome need one row per person, and no layout")
        if self.outcome is not None and (self.has_outcomes or self.strata is None):
            raise InputError(
                "outcome (--outcome) says which outcome each matched set is for. Give it with one"
                " column as case (--case), and with the sets as strata (--strata)"
            )

    def _check_matrices(self) -> None:
        for argument, kind in (("exposure", Exposures), ("case", Outcomes)):
            value = getattr(self, argument)
            is_other_kind = isinstance(value, Labelled) and not isinstance(value, kind)
            if is_other_kind or getattr(value, "ndim", 1) > 1:
                raise InputError(
                    f"{argument} must name columns. For a matrix, pass {kind.__name__}(matrix)"
                )
        if isinstance(self.case, Outcomes) and self.case_value is not None:
            raise InputError(
                "case_value applies only to a frame's columns: in Outcomes, 1 means a case"
            )

    def _check_layout(self) -> None:
        layout, control = self.layout, self.control if self.total is None else self.total
        if self.total is not None and layout != "counts":
            raise InputError("total (--total) needs layout='counts' (--layout counts)")
        if self.total is not None and self.control is not None:
            raise InputError("give total (--total) or control (--control), but not both")
        if layout not in get_args(Layout):
            raise InputError(
                f"layout (--layout) must be one of {listed(get_args(Layout))}, not {layout!r}"
            )
        if layout == "people":
            if control is not None:
                raise InputError("control (--control) is for layout (--layout) 'sets' or 'counts'")
            return
        if self.has_outcomes:
            raise InputError(f"layout (--layout) {layout!r} takes one column as case (--case)")
        if control is None or (not isinstance(control, str | int) and not len(control)):
            raise InputError(
                f"layout (--layout) {layout!r} needs the controls' column: give control (--control)"
                + (", or total (--total)" if layout == "counts" else "")
            )
        if self.case_value is not None or isinstance(self.exposure, Exposures):
            raise InputError(
                f"layout (--layout) {layout!r} cannot be used with case_value or Exposures"
            )
        if layout == "sets" and self.design == "cohort":
            raise InputError(
                "layout (--layout) 'sets' is for case-control studies. For a matched cohort, give"
                " one row per person, or give the counts as CohortPairs"
            )
