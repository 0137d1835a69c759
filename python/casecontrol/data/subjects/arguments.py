"""Checking the arguments of `Subjects`, before any column is read."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias, get_args

from casecontrol.data.sampling import SAMPLINGS
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.exposures.matrix import Exposures, Labelled, Outcomes
from casecontrol.data.subjects.layouts import Layout
from casecontrol.errors import InputError, listed

Columns: TypeAlias = str | Sequence[str] | None


def as_list(names: Any) -> Any:
    """Returns a list for names that come in an array, an index or an iterator."""
    is_flat = isinstance(names, Iterable) and getattr(names, "ndim", 1) == 1
    if not is_flat or isinstance(names, str | list | tuple):
        return names
    return names.tolist() if hasattr(names, "tolist") else list(names)


def columns_named(
    snapshot: Snapshot, columns: Any, argument: str, several: bool = True
) -> list[str]:
    """Returns the frame's names for the columns that an argument gives."""
    if columns is None:
        return []
    names = columns if several and not isinstance(columns, str | int) else [columns]
    return snapshot.find_all(names, argument)


def check_matrices(exposure: object, case: object, case_value: object) -> None:
    for argument, value, kind in (("exposure", exposure, Exposures), ("case", case, Outcomes)):
        if getattr(value, "ndim", 1) > 1 or (
            isinstance(value, Labelled) and not isinstance(value, kind)
        ):
            raise InputError(
                f"{argument} must name columns. For a matrix, pass {kind.__name__}(matrix)"
            )
    if isinstance(case, Outcomes) and case_value is not None:
        raise InputError(
            "case_value applies only to a frame's columns: in Outcomes, 1 means a case"
        )


def check_layout(
    layout: str,
    control: Columns,
    exposure: object,
    case_value: object,
    design: str,
    has_outcomes: bool,
) -> None:
    if layout not in get_args(Layout):
        raise InputError(
            f"layout (--layout) must be one of {listed(get_args(Layout))}, not {layout!r}"
        )
    if layout == "people":
        if control is not None:
            raise InputError("control (--control) is for layout (--layout) 'sets' or 'counts'")
        return
    if has_outcomes:
        raise InputError(f"layout (--layout) {layout!r} takes one column as case (--case)")
    if control is None or (not isinstance(control, str | int) and not len(control)):
        raise InputError(
            f"layout (--layout) {layout!r} needs the controls' column: give control (--control)"
            + (", or total (--total)" if layout == "counts" else "")
        )
    if case_value is not None or isinstance(exposure, Exposures):
        raise InputError(
            f"layout (--layout) {layout!r} cannot be used with case_value or Exposures"
        )
    if layout == "sets" and design == "cohort":
        raise InputError(
            "layout (--layout) 'sets' is for case-control studies. For a matched cohort, give one"
            " row per person, or give the counts as CohortPairs"
        )


def check_person_time(design: str, time: str | None, layout: str, has_outcomes: bool) -> None:
    if not SAMPLINGS[design].has_time:
        if time is not None:
            raise InputError("time (--time) is for rates: give design='person-time' (--design)")
    elif has_outcomes or layout != "people":
        raise InputError(
            "design 'person-time' takes one column of events as case (--case), and no layout"
            " (--layout). A row may already stand for a person, a period or a group"
        )
