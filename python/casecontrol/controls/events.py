"""Who becomes a case, of which outcome, and when."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from casecontrol.controls.follow_up import FollowUp
from casecontrol.controls.identity import Identity
from casecontrol.controls.roles import Roles
from casecontrol.data.checks import Array, Codes, Floats, Mask
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.dates import DAY
from casecontrol.data.subjects.columns.times import are_multiples
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError


class Fate(IntEnum):
    """What becomes of an event: the first of these that any of its person's rows gives."""

    CASE = 0
    IN_WASHOUT = 1
    PREVALENT = 2
    # A time is missing, so the event may have been observed.
    UNKNOWN = 3
    UNOBSERVED = 4
    # The event's fate stands with another of the person's rows.
    ELSEWHERE = 5


class Events(NamedTuple):
    """From its time on, an event keeps its row from being a control for that outcome."""

    rows: Codes
    outcomes: Codes
    times: Floats
    fates: Array
    # The key for the random draws of each case.
    keys: Array
    doubts: Sequence[str] = ()

    @property
    def is_case(self) -> Mask:
        is_case: Mask = (self.fates == Fate.CASE) | (self.fates == Fate.UNKNOWN)
        return is_case


def _refuse_infinite(name: str | None, is_infinite: Mask) -> None:
    if is_infinite.any():
        row = int(is_infinite.argmax())
        raise InputError(
            f"column {name!r}, row {row} is infinite, but a case needs a finite time: correct it",
            row=row,
        )


def of_cases(case: Column, roles: Roles, identity: Identity, follow_up: FollowUp) -> Events:
    """Returns an event at the exit of each row that is marked as a case."""
    flags, exits, doubts = case.flags(), follow_up.exits, []
    _refuse_infinite(roles.exit, np.isinf(exits) & (flags == 1))
    if (flags == 0).any() and np.isnan(exits[flags == 0]).all():
        raise InputError(
            f"exit (--exit): column {roles.exit!r} is empty for everyone who is not a case, so"
            " every control would be a future case, and the ratios would be wrong. If it says when"
            f" people fell ill, give event={roles.exit!r} (--event) in place of case, and give the"
            " end of everyone's observation as exit"
        )
    rows = np.flatnonzero(flags == 1)
    rows = rows[np.lexsort((follow_up.period[rows], identity.person[rows]))]
    is_first, places = np.diff(identity.person[rows], prepend=-1) != 0, np.arange(len(rows))
    keys = identity.keys[rows] + (places - np.maximum.accumulate(places * is_first)).astype("u8")
    fates = np.full(len(rows), Fate.CASE)
    if follow_up.washout is not None:
        fates[exits[rows] <= follow_up.at_risk_from[rows]] = Fate.IN_WASHOUT
    elif never_at_risk := int(np.count_nonzero(follow_up.entries[rows] == exits[rows])):
        doubts.append(
            f"Exit equals entry for {counted(never_at_risk, 'case')}. Such cases were kept,"
            " although they were never at risk. If they were already ill at entry, leave them out."
        )
    if identity.repeats:
        last_period = -identity.least_of(-follow_up.period.astype(float))
        if later := len(
            np.unique(identity.person[rows[follow_up.period[rows] < last_period[rows]]])
        ):
            doubts.append(
                f"For {counted(later, 'person', 'people')}, a period that ends as a case"
                f" ({roles.case}) is followed by another, in which they were at risk again. If the"
                " column marks people and not the period in which they fell ill, give the time of"
                " illness as event= (--event)."
            )
    return Events(rows, np.zeros(len(rows), np.int64), exits[rows], fates, keys, doubts)


def _check_column(name: str, times: Floats) -> list[str]:
    """Refuses a column that does not seem to hold times, and returns a warning if none is empty."""
    _refuse_infinite(name, np.isinf(times))
    known = times[~np.isnan(times)]
    if len(known) < len(times):
        return []
    if np.isin(known, [0, 1]).all():
        raise InputError(
            f"event (--event): column {name!r} has only 0 and 1, but it must say when each person"
            " fell ill. If it marks the cases, give it as case (--case)"
        )
    if len(known) > 2 and 2 * np.count_nonzero(known == known.min()) > len(known):
        raise InputError(
            f"event (--event): most people have the same, earliest time in column {name!r}, and"
            " nobody has none. If that value means no event, declare it with read(..., missing=)"
            " (--missing)"
        )
    return [
        f"Everyone has a time in column {name!r}, so each was taken to fall ill then. If it is also"
        " the time at which others left, give it as exit (--exit), and mark the cases with case"
        " (--case)."
    ]


def of_times(roles: Roles, identity: Identity, follow_up: FollowUp) -> Events:
    """Returns each person's first event of each outcome, from a column or from records."""
    if roles.records:
        people, doubts = roles.records.people(identity.cells)
        roles.records.require_somebody(people, identity.column, identity.cells)
        first = roles.records.earliest(people)
        assert first.values is not None
        rows, times = first.members.astype(np.int64), first.values
        outcomes = np.repeat(np.arange(len(first.starts) - 1), np.diff(first.starts))
    else:
        assert roles.event is not None
        assert follow_up.event is not None
        of_rows = identity.least_of(follow_up.event)
        doubts, rows = _check_column(roles.event, of_rows), np.flatnonzero(~np.isnan(of_rows))
        times, outcomes = of_rows[rows], np.zeros(len(rows), np.int64)
    if follow_up.has_whole_days and not are_multiples(times, DAY):
        # Otherwise an event on the day of exit would come after it.
        times = np.floor(times / DAY) * DAY

    entries, exits = follow_up.entries[rows], follow_up.exits[rows]
    is_observed = (entries < times) & (times <= exits)
    # A period whose exit is missing may continue an earlier one, so its washout is not known.
    earliest = entries if identity.repeats else follow_up.at_risk_from[rows]
    fates = np.select(
        [
            is_observed & (follow_up.at_risk_from[rows] < times),
            is_observed,
            times <= identity.least_of(follow_up.entries)[rows],
            (np.isnan(entries) | np.isnan(exits)) & ~(times > exits) & ~(times <= earliest),
        ],
        [Fate.CASE, Fate.IN_WASHOUT, Fate.PREVALENT, Fate.UNKNOWN],
        Fate.UNOBSERVED,
    )
    if identity.repeats:
        events = outcomes * identity.people + identity.person[rows]
        order = np.lexsort((fates, events))
        fates[order[np.diff(events[order], prepend=-1) == 0]] = Fate.ELSEWHERE
    found = Events(rows, outcomes, times, fates, identity.keys[rows], doubts)
    if not found.is_case.any():
        raise _no_cases(found)
    return found


def _no_cases(events: Events) -> InputError:
    reasons = {
        Fate.PREVALENT: "at or before entry",
        Fate.IN_WASHOUT: "within the washout",
        Fate.UNOBSERVED: "outside observation",
    }
    counts = {words: int(np.count_nonzero(events.fates == fate)) for fate, words in reasons.items()}
    where = ", ".join(f"{count:,} {words}" for words, count in counts.items() if count)
    return InputError(
        f"event (--event): there are no cases, because the first events are: {where}. Check that"
        " all the times are in the same unit, and are counted from the same start"
        if where
        else "event (--event): there are no cases, because nobody in the cohort has an event"
    )
