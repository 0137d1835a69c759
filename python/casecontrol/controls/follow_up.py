"""When each row of a cohort is observed, and when it is at risk."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.controls.identity import Identity
from casecontrol.controls.roles import Roles
from casecontrol.data.checks import Codes, Floats
from casecontrol.data.subjects.columns.dates import DAY
from casecontrol.data.subjects.columns.times import (
    Length,
    TimeReader,
    are_multiples,
    codes_among_times,
    length_of,
    on_one_axis,
    slack_of,
)
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError


class FollowUp(NamedTuple):
    """Each array has one entry per row. A time that is missing is NaN."""

    entries: Floats
    exits: Floats
    # The start of the unbroken observation that the row is part of.
    since: Floats
    # The row is at risk after this time, and up to its exit.
    at_risk_from: Floats
    # How many of the person's periods come earlier.
    period: Codes
    # The column of event times, if there is one.
    event: Floats | None
    washout: Length | None
    is_date: bool
    has_zone: bool
    # Whether entry or exit is given, and has no times of day.
    has_whole_days: bool
    doubts: Sequence[str]


def _periods(
    identity: Identity, entries: Floats, exits: Floats, has_whole_days: bool
) -> tuple[Floats, Floats, Codes, list[str]]:
    """Returns each period's entry, the start of its unbroken observation, and its number."""
    period = np.zeros(len(entries), np.int64)
    rows = np.flatnonzero(~np.isnan(entries) & ~np.isnan(exits)) if identity.repeats else period[:0]
    if not len(rows):
        return entries, entries, period, []
    rows = rows[np.lexsort((exits[rows], entries[rows], identity.person[rows]))]
    earlier, later = rows[:-1], rows[1:]
    is_same = identity.person[earlier] == identity.person[later]
    with np.errstate(invalid="ignore"):
        gaps = np.where(is_same, entries[later] - exits[earlier], np.inf)
    if (
        overlaps := (gaps < 0)
        | (is_same & (exits[earlier] == exits[later]) & (entries[earlier] == entries[later]))
    ).any():
        place = int(overlaps.argmax())
        raise identity.repeated(
            int(earlier[place]),
            int(later[place]),
            ", and their times overlap. Give each person one row, or periods that do not overlap",
        )
    # A period that starts on the day after another ends leaves no day unobserved.
    touches = gaps <= (DAY if has_whole_days else 0)
    entries, since, places = entries.copy(), entries.copy(), np.arange(len(rows))
    entries[later[touches]] = exits[earlier[touches]]
    since[rows] = entries[rows[np.maximum.accumulate(places * np.append(True, ~touches))]]
    period[rows] = places - np.maximum.accumulate(places * np.append(True, ~is_same))
    doubts = []
    if 2 * (short := int(np.count_nonzero(gaps == 1))) > np.count_nonzero(is_same):
        doubts.append(
            f"The entry of {counted(short, 'period')} is 1 after the exit of the one before, which"
            " was taken as a break in observation. If there was no break, make that entry equal to"
            " the exit before it."
        )
    return entries, since, period, doubts


def read_follow_up(reader: TimeReader, roles: Roles, identity: Identity, washout: Any) -> FollowUp:
    names = [name for name in (roles.entry, roles.exit, roles.event) if name is not None]
    columns = {repr(name): reader.read(name) for name in names}
    times = on_one_axis(columns | (roles.records.axis if roles.records else {}))
    read, (_, is_date, has_zone) = dict(zip(names, times, strict=False)), times[0]
    reader.has_met_dates |= is_date
    doubts = [x for name in names for x in codes_among_times(name, read[name], name == roles.exit)]
    entries, exits = (
        np.full(len(identity.person), default) if name is None else read[name].values
        for name, default in ((roles.entry, -np.inf), (roles.exit, np.inf))
    )
    if (backwards := exits < entries).any():
        row = int(backwards.argmax())
        raise InputError(
            f"row {row} has its exit ({roles.exit}) before its entry ({roles.entry}): correct it,"
            " or leave the row out",
            row=row,
        )
    if roles.entry is None or roles.exit is None:
        identity.refuse_repeats(
            "Give each person one row, or give the start and end of each of their periods as entry"
            " (--entry) and exit (--exit)"
        )
    has_whole_days = (
        is_date
        and (roles.entry, roles.exit) != (None, None)
        and all(are_multiples(x, DAY) for x in (entries, exits))
    )
    entries, since, period, of_periods = _periods(identity, entries, exits, has_whole_days)
    length, at_risk_from = None, entries
    if washout is not None:
        length = length_of("washout (--washout)", washout, is_date)
        slack = 0 if is_date else slack_of(since, length.size)
        at_risk_from = np.maximum(entries, since + length.size + slack)
    return FollowUp(
        entries,
        exits,
        since,
        at_risk_from,
        period,
        None if roles.event is None else read[roles.event].values,
        length,
        is_date,
        has_zone,
        has_whole_days,
        doubts + of_periods,
    )
