"""The people from whom cases and controls are taken, with their columns read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from casecontrol.controls.events import Events, of_cases, of_times
from casecontrol.controls.follow_up import FollowUp, read_follow_up
from casecontrol.controls.identity import Identity, read_identity
from casecontrol.controls.roles import Roles
from casecontrol.data.checks import Codes, Floats, Mask
from casecontrol.data.subjects.columns import doubts
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels, crossed, levels_of
from casecontrol.data.subjects.columns.meaning import read_case, read_label
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Numbers
from casecontrol.data.subjects.columns.times import (
    TimeReader,
    codes_among_times,
    length_of,
    slack_of,
)
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError

# A warning is given if this share of the rows or of the cases, and this many, lack a value.
_MANY_MISSING, _FEWEST_MISSING = 0.1, 5


class Limit(NamedTuple):
    """A column in `within`, and the largest difference allowed between a case and a control."""

    values: Floats
    largest: float
    # The limit as it is written in a sentence.
    words: str


class Requested(NamedTuple):
    """The arguments of `match` that say how to read the cohort."""

    case_value: object
    washout: Any
    date_order: str | None


@dataclass(frozen=True)
class Cohort:
    snapshot: Snapshot
    roles: Roles
    requested: Requested
    identity: Identity
    # None if the cases come from times of events.
    case: Column | None
    # Which rows are a case of any outcome.
    is_case: Mask
    # People who share all exact values share a stratum. It is -1 for those who lack a value.
    strata: Codes
    limits: Mapping[str, Limit]
    # Both are None without times.
    follow_up: FollowUp | None
    events: Events | None
    # The rows that lack a value, for each column that has any.
    gaps: Mapping[str, Mask]
    doubts: Sequence[str]


def _doubts_of_numbers(name: str, known: Floats) -> list[str]:
    """Returns a warning if the numbers seem to include a code for unknown, or to be dates."""
    if doubts.codes_in(known, False):
        return [
            f"Column {name!r} has values from {known.min():g} to {known.max():g}, and one of these"
            " two lies far from the other values. If it is a code for unknown, name it with"
            " read(..., missing=) (--missing)."
        ]
    if known.min() > 1800_00_00 and known.max() < 2200_00_00 and (known % 10_000 <= 1231).all():
        return [
            f"Column {name!r} was matched as a number. If {known[0]:.0f} is a date, write it as in"
            " 2024-01-31, so that its limit is in days."
        ]
    return []


def _limit(reader: TimeReader, name: str, requested: Any, warnings: list[str]) -> Limit:
    """Returns a column of `within` with its limit, and adds any doubts to `warnings`."""
    values, is_date, _ = column = reader.read(name)
    limit, words = length_of(f"within (--within): the limit of {name!r}", requested, is_date)
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise InputError(f"column {name!r}, row {row} is infinite: correct it", row=row)
    known = values[~np.isnan(values)]
    if is_date:
        warnings += codes_among_times(name, column)
    elif len(known):
        warnings += _doubts_of_numbers(name, known)
        limit += slack_of(known, limit) if (known != np.floor(known)).any() else 0
    return Limit(values, limit, words)


def _read_case(snapshot: Snapshot, roles: Roles, case_value: object) -> Column | None:
    if roles.case is None:
        if case_value is not None:
            raise InputError("case_value (--case-value) is for case (--case): leave it out")
        return None
    case = read_case(roles.case, snapshot.cells(roles.case), None, case_value)
    if not (case.flags() == 1).any():
        raise InputError(
            f"column {roles.case!r} has no cases. Check that it is the right column, and that"
            " case_value= (--case-value) is right if you gave it"
        )
    return case


def _of_many_missing(roles: Roles, gaps: Mapping[str, Mask], is_case: Mask) -> list[str]:
    """Returns a warning if many of the rows, or many of the cases, lack a value."""
    lacking = np.logical_or.reduce([*gaps.values(), np.zeros(len(is_case), bool)])
    rows, cases = np.count_nonzero(lacking), np.count_nonzero(lacking & is_case)
    shares = ((rows, len(lacking)), (cases, np.count_nonzero(is_case)))
    if not any(count >= max(_MANY_MISSING * total, _FEWEST_MISSING) for count, total in shares):
        return []
    worst = max(gaps, key=lambda name: np.count_nonzero(gaps[name]))
    advice = "The result can be biased if they differ from the others."
    if worst == roles.exit:
        advice = (
            "If an empty exit means that a person is still observed, fill in the study's end, as"
            " with read(..., blank=) (--blank). That fills only cells with nothing in them, so"
            " replace any other mark, such as a point or a code, in the data."
        )
        if roles.case is not None:
            advice += " If it says when people fell ill, give it as event= (--event)."
    return [
        f"Left out for a missing value: {rows:,} of {counted(len(lacking), 'row')}, including"
        f" {counted(cases, 'case')}. Column {worst!r} is empty most often. {advice}"
    ]


def read_cohort(snapshot: Snapshot, roles: Roles, requested: Requested) -> Cohort:
    if not snapshot.rows:
        raise InputError("the data has column names but no rows")
    if requested.washout is not None and roles.entry is None:
        raise InputError(
            "washout (--washout) is counted from each person's entry: give entry (--entry)"
        )
    reader = TimeReader(snapshot, requested.date_order)
    case = _read_case(snapshot, roles, requested.case_value)
    identity = read_identity(snapshot, roles.id)
    exact = [read_label(name, "exact", snapshot.cells(name), None) for name in roles.exact]
    labelled = [*filter(None, [case]), *exact]
    warnings = [
        f"In column {column.name!r}, values that differ only in letter case were treated as the"
        " same value. If they are different, recode them."
        for column in labelled
        if column.doubts
    ]
    limits = {name: _limit(reader, name, x, warnings) for name, x in roles.within.items()}
    gaps = {column.name: ~column.present() for column in labelled}
    gaps |= {name: np.isnan(limit.values) for name, limit in limits.items()}
    follow_up, events, is_case = None, None, np.zeros(snapshot.rows, bool)
    if roles.has_times:
        follow_up = read_follow_up(reader, roles, identity, requested.washout)
        events = (
            of_cases(case, roles, identity, follow_up)
            if case
            else of_times(roles, identity, follow_up)
        )
        is_case[events.rows[events.is_case]] = True
        ends = ((roles.entry, follow_up.entries), (roles.exit, follow_up.exits))
        gaps |= {name: np.isnan(times) for name, times in ends if name is not None}
        warnings += [*follow_up.doubts, *events.doubts]
    elif case:
        identity.refuse_repeats("Give each person one row")
        is_case = case.flags() == 1
    reader.check_order_was_needed()

    gaps = {name: rows for name, rows in gaps.items() if rows.any()}
    complete = ~np.logical_or.reduce([*gaps.values(), np.zeros(snapshot.rows, bool)])
    labels = [Levels(complete.astype(np.int64) - 1, np.zeros(1)), *(x.labels for x in exact)]
    # A limit of 0 is an exact match.
    labels += [levels_of(Numbers(x.values, complete))[0] for x in limits.values() if not x.largest]
    return Cohort(
        snapshot=snapshot,
        roles=roles,
        requested=requested,
        identity=identity,
        case=case,
        is_case=is_case,
        strata=crossed(labels),
        limits=limits,
        follow_up=follow_up,
        events=events,
        gaps=gaps,
        doubts=[
            *dict.fromkeys([*reader.doubts, *warnings]),
            *_of_many_missing(roles, gaps, is_case),
        ],
    )
