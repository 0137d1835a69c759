"""Converting frames with one row per set or per group to one row per person."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np

from casecontrol.data.checks import Array
from casecontrol.data.subjects.columns.column import Override
from casecontrol.data.subjects.columns.doubts import kind_flag
from casecontrol.data.subjects.columns.meaning import read_weight
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Cells, Numbers, concatenated, taken
from casecontrol.data.subjects.columns.unfolded import Unfolded
from casecontrol.data.subjects.roles import Named
from casecontrol.errors import InputError

Layout: TypeAlias = Literal["people", "sets", "counts"]

_CASE_WORDS = {"case", "cases", "patient", "patients", "proband", "index", "ca"}
_CONTROL_WORDS = {"control", "controls", "ctrl", "ctl", "referent", "sibling", "twin", "co"}

_NONCASE_WORDS = {"non", "not", "noncases", "well", "healthy", "unaffected", "without"}
_TOTAL_WORDS = {"total", "totals", "tot", "ntotal", "ntot", "trials", "denominator", "population"}
_SIZE_WORDS = {"n", "all", "size", "group", "sample", "at", "risk", "atrisk", "subjects", "pop"}
# Columns with such a name and a number are not taken as one question that was asked of two people.
_GENERIC_STEMS = {"column", "col", "var", "variable", "item", "question", "field"}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _present(cells: Cells) -> Array:
    if isinstance(cells, Numbers):
        return np.ones(len(cells.values), bool) if cells.present is None else cells.present
    return np.asarray(cells.codes >= 0)


def _check_distinct(roles: Named, controls: Sequence[str]) -> None:
    members = [*roles["case"], *controls]
    others = {name for role, names in roles.items() if role != "case" for name in names}
    for name in members:
        if members.count(name) > 1 or name in others:
            raise InputError(f"column {name!r} is given twice: give it one role")


def from_sets(
    base: Snapshot, roles: Named, controls: Sequence[str], kinds: Mapping[str, Override]
) -> tuple[Snapshot, Named, dict[str, Override]]:
    if roles["exposure"]:
        raise InputError(
            "with layout 'sets' (--layout), the columns of the case and the controls hold the"
            " exposure: leave out exposure (--exposure)"
        )
    if roles["count"] and roles["repeats"]:
        raise InputError(
            "with layout 'sets' (--layout), each row is a set, so give count (--count) or repeats"
            " (--repeats), not both"
        )
    _check_distinct(roles, controls)
    members = [base.cells(name) for name in (*roles["case"], *controls)]
    occurs = np.concatenate([np.ones(base.rows, bool), *map(_present, members[1:])])
    places = np.flatnonzero(occurs)
    people = Unfolded(base, places % max(base.rows, 1))
    shared = [
        word for word in _words(*roles["case"]) if all(word in _words(name) for name in controls)
    ]
    exposure = people.add(" ".join(shared) or "exposure", taken(concatenated(members), places))
    people.sources[exposure] = [*roles["case"], *controls]
    unfolded = roles | {
        "case": [people.add("is case", Numbers(places < base.rows, None))],
        "exposure": [exposure],
        "strata": [*roles["strata"], people.add("row", Numbers(places % max(base.rows, 1), None))],
        "count": [],
        "repeats": roles["count"] or roles["repeats"],
    }
    exposure_kinds = [
        (exposure, kinds[name]) for name in (*roles["case"], *controls) if name in kinds
    ]
    return people, unfolded, {**kinds, **dict(exposure_kinds)}


def _count(base: Snapshot, name: str) -> Array:
    return read_weight(name, "count", base.cells(name), None).values


def from_counts(
    base: Snapshot,
    roles: Named,
    controls: Sequence[str],
    kinds: Mapping[str, Override],
    of_total: bool,
) -> tuple[Snapshot, Named, dict[str, Override]]:
    """Converts a frame with one row per group into counted rows of cases and of controls.

    If `of_total`, the column in `controls` counts the cases too.
    """
    if len(controls) > 1 or roles["count"]:
        raise InputError(
            "with layout 'counts' (--layout), one column counts the cases and one the controls:"
            " give control (--control) once, and leave out count (--count)"
        )
    _check_distinct(roles, controls)
    groups = [*roles["case"], *controls]
    cases, others = (_count(base, name) for name in groups)
    if of_total:
        if (others < cases).any():
            row = int(np.argmax(others < cases))
            raise InputError(
                f"column {groups[1]!r}, row {row} is {others[row]:g}, which is less than the row's"
                f" number of cases, {cases[row]:g}. If the column counts the controls, give it as"
                " control (--control)",
                row=row,
            )
        others = others - cases
    # Keeping a group's cases without its controls would bias the ratio, so both are dropped.
    counts = np.where(np.isnan(cases + others), np.nan, [cases, others]).ravel()
    people = Unfolded(base, np.tile(np.arange(base.rows), 2))
    people.copies_per_row = 2
    count = people.add(" and ".join(groups), Numbers(counts, ~np.isnan(counts)))
    case = people.add("is case", Numbers(np.arange(len(counts)) < base.rows, None))
    return people, roles | {"case": [case], "count": [count]}, {**kinds, count: "number"}


def total_doubts(
    base: Snapshot, case: str, controls: Sequence[str], kinds: Mapping[str, Override]
) -> list[str]:
    """Returns a warning if the controls' column has the name of a total, and could be one."""
    if len(controls) != 1 or controls[0] in kinds:
        return []
    name, words = controls[0], {*_words(controls[0])}
    suggests_total = words & _TOTAL_WORDS or (words and words <= _SIZE_WORDS)
    if not suggests_total or words & (_CONTROL_WORDS | _NONCASE_WORDS):
        return []
    if (_count(base, name) < _count(base, case)).any():
        return []
    return [
        f"Column {name!r} was taken to count only the controls. If it counts the cases too, give"
        f" it as total= (--total); if not, say so with {kind_flag(name, 'number')}."
    ]


def pair_doubts(case: str, exposure: str) -> list[str]:
    """Returns a warning if the names suggest one question asked of a case and its control."""
    first, second = _words(case), _words(exposure)
    only_first, only_second = {*first} - {*second}, {*second} - {*first}
    by_role = bool(only_first & _CASE_WORDS and only_second & _CONTROL_WORDS)
    by_role = by_role and (only_first | only_second) <= _CASE_WORDS | _CONTROL_WORDS | {"1"}
    stem = " ".join(word for word in first if word in second)
    numbered = len(only_first) == len(only_second) == 1 and only_first | only_second in (
        {"0", "1"},
        {"1", "2"},
        {"a", "b"},
    )
    if not by_role and not (numbered and len(stem) > 2 and stem not in _GENERIC_STEMS):
        return []
    return [
        f"Each row was taken as one person, with {case!r} marking the cases. If a row is a pair,"
        f" and {case!r} and {exposure!r} hold its members' exposures, the result is not the"
        " study's odds ratio. In that case, use layout='sets' with control= (--layout sets"
        " --control). If the two columns count people, use layout='counts'."
    ]
