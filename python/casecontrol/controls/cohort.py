"""The people from whom cases and controls are taken, with their columns read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Array, Codes, Floats, Mask
from casecontrol.data.spelling import shown
from casecontrol.data.subjects.columns import doubts
from casecontrol.data.subjects.columns.column import Column, read_case, read_label
from casecontrol.data.subjects.columns.levels import Levels, crossed, levels_of, number_levels
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.columns.storage import Numbers, recoded
from casecontrol.data.subjects.columns.times import MICROSECOND, read_measured
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError

_DAY = timedelta(days=1) / MICROSECOND
# The largest rounding error in a difference of two decimals, relative to the larger decimal.
_ROUNDING = 4 * np.finfo(float).eps
# An outlying value must not widen the limit by more than this proportion.
_MOST_ROUNDING = 1e-7


class Roles(NamedTuple):
    """The columns in each role, named as the frame spells them."""

    case: str
    id: str
    entry: str | None
    exit: str | None
    exact: Sequence[str]
    within: Mapping[str, object]

    @property
    def columns(self) -> list[str]:
        times = filter(None, [self.entry, self.exit])
        return [*dict.fromkeys([self.case, *times, *self.exact, *self.within])]


class Limit(NamedTuple):
    """A column in `within`, and the largest difference allowed between a case and a control."""

    values: Floats
    largest: float
    # The limit as it is written in a sentence.
    words: str


@dataclass(frozen=True)
class Cohort:
    snapshot: Snapshot
    roles: Roles
    case: Column
    is_case: Mask
    # Each row's rank by id, and the key from which its random draws are derived.
    id_ranks: Codes
    keys: Array
    # People who share all exact values share a stratum. It is -1 for those who lack a value.
    strata: Codes
    limits: Mapping[str, Limit]
    times: tuple[Floats, Floats] | None
    # The rows that lack a value, for each column that has any.
    gaps: Mapping[str, Mask]
    doubts: Sequence[str]


def _first(rows: Mask) -> int | None:
    return int(rows.argmax()) if rows.any() else None


def _ids(snapshot: Snapshot, name: str) -> tuple[Codes, Array]:
    """Returns each row's rank by id, and the key for its random draws."""
    cells = snapshot.cells(name)
    if isinstance(cells, Numbers):
        levels = number_levels(*cells)
        values = levels.values
        if ((np.abs(values) < 2**63) & (values == np.floor(values))).all():
            keys = _core.id_keys(values.astype(np.int64))
        else:
            keys = _core.id_keys(Spellings.of([*map(shown, values.tolist())]).joined)
    else:
        spellings = cells.spellings.stripped()
        places, examples = spellings.ranked([""])
        levels = Levels(recoded(cells.codes, places), spellings[examples])
        keys = _core.id_keys(levels.values.joined)
    if (row := _first(levels.codes < 0)) is not None:
        raise InputError(f"column {name!r}, row {row} is empty: every person needs an id", row=row)
    if len(levels.values) < snapshot.rows:
        code = int(levels.codes[(levels.rows_of_each() > 1)[levels.codes].argmax()])
        first, row = np.flatnonzero(levels.codes == code)[:2].tolist()
        raise InputError(
            f"column {name!r}, row {row} repeats the id {levels.name(code)!r} of row {first}. Give"
            " each person one row",
            row=row,
        )
    return levels.codes, keys[levels.codes]


def _doubts_of_numbers(name: str, known: Floats) -> list[str]:
    """Returns a warning if the numbers seem to include a code for unknown, or to be dates."""
    if doubts.far_off_codes(name, known, False):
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


def _limit(snapshot: Snapshot, name: str, requested: Any, warnings: list[str]) -> Limit:
    """Returns a column of `within` with its limit, and adds any doubts to `warnings`."""
    values, is_date, _ = read_measured(name, snapshot.cells(name))
    if isinstance(requested, np.timedelta64):
        requested = requested.astype("m8[us]").item()
    if is_date and isinstance(requested, timedelta):
        requested = requested / timedelta(days=1)
    if (
        isinstance(requested, bool)
        or not isinstance(requested, Real)
        or not 0 <= float(requested) < np.inf
    ):
        number = "a number of days" if is_date else "a number"
        raise InputError(
            f"within (--within): the limit of {name!r} must be {number} that is 0 or more, not"
            f" {requested!r}"
        )
    if (row := _first(np.isinf(values))) is not None:
        raise InputError(f"column {name!r}, row {row} is infinite: correct it", row=row)
    limit = float(requested)
    known = values[~np.isnan(values)]
    if is_date:
        unit = "day" if limit == 1 else "days"
        return Limit(values, round(limit * _DAY), f"{limit:.10g} {unit}")
    if len(known):
        warnings += _doubts_of_numbers(name, known)
    words = f"{limit:.10g}"
    if limit and (known != np.floor(known)).any():
        # 25.3 is within 2 of 23.3, though their difference in binary is not.
        limit += min(_ROUNDING * max(np.abs(known).max(), limit), _MOST_ROUNDING * limit)
    return Limit(values, limit, words)


def _times(snapshot: Snapshot, roles: Roles, is_case: Mask) -> tuple[Floats, Floats] | None:
    """Returns each person's entry and exit times, or None if no times were given."""
    if roles.exit is None:
        return None
    exits, exit_is_date, exit_has_zone = read_measured(roles.exit, snapshot.cells(roles.exit))
    if (row := _first(np.isinf(exits) & is_case)) is not None:
        raise InputError(
            f"column {roles.exit!r}, row {row} is infinite, but a case needs a finite exit time:"
            " correct it",
            row=row,
        )
    if roles.entry is None:
        return np.full(len(exits), -np.inf), exits
    entries, entry_is_date, entry_has_zone = read_measured(roles.entry, snapshot.cells(roles.entry))
    if exit_is_date != entry_is_date:
        raise InputError(
            f"entry and exit: {roles.entry!r} and {roles.exit!r} must both hold numbers, or both"
            " hold dates"
        )
    if exit_has_zone != entry_has_zone:
        raise InputError(
            f"entry and exit: only one of {roles.entry!r} and {roles.exit!r} has a time zone. Give"
            " both a zone, or neither"
        )
    if (row := _first(exits < entries)) is not None:
        raise InputError(
            f"row {row} has its exit ({roles.exit}) before its entry ({roles.entry}): correct it,"
            " or leave the row out",
            row=row,
        )
    return entries, exits


def read_cohort(snapshot: Snapshot, roles: Roles, case_value: object) -> Cohort:
    if not snapshot.rows:
        raise InputError("the data has column names but no rows")
    case = read_case(roles.case, snapshot.cells(roles.case), None, case_value)
    is_case = case.flags() == 1
    if not is_case.any():
        raise InputError(
            f"column {roles.case!r} has no cases. Check that it is the right column, and that"
            " case_value= (--case-value) is right if you gave it"
        )
    id_ranks, keys = _ids(snapshot, roles.id)
    exact = [read_label(name, "exact", snapshot.cells(name), None) for name in roles.exact]
    warnings = [
        f"In column {column.name!r}, values that differ only in letter case were treated as the"
        " same value. If they are different, recode them."
        for column in (case, *exact)
        if column.doubts
    ]
    limits = {
        name: _limit(snapshot, name, requested, warnings)
        for name, requested in roles.within.items()
    }
    times = _times(snapshot, roles, is_case)

    gaps = {column.name: ~column.present() for column in (case, *exact)}
    gaps |= {name: np.isnan(limit.values) for name, limit in limits.items()}
    for name, values in zip((roles.entry, roles.exit), times or (), strict=False):
        if name:
            gaps[name] = np.isnan(values)
    complete = ~np.logical_or.reduce([*gaps.values()])
    labels = [
        Levels(complete.astype(np.int64) - 1, np.zeros(1)),
        *(column.labels for column in exact),
    ]
    # A limit of 0 is an exact match.
    labels += [
        levels_of(Numbers(limit.values, complete))[0]
        for limit in limits.values()
        if not limit.largest
    ]
    if times and (never_at_risk := int(np.count_nonzero(is_case & (times[0] == times[1])))):
        warnings.append(
            f"Exit equals entry for {counted(never_at_risk, 'case')}. Such cases were kept,"
            " although they were never at risk. If they were already ill at entry, leave them out."
        )
    gaps = {name: rows for name, rows in gaps.items() if rows.any()}
    return Cohort(
        snapshot=snapshot,
        roles=roles,
        case=case,
        is_case=is_case,
        id_ranks=id_ranks,
        keys=keys,
        strata=crossed(labels),
        limits=limits,
        times=times,
        gaps=gaps,
        doubts=warnings,
    )
