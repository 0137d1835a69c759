"""Which column has which role in `match`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from casecontrol.data import Records
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.dated.records import chosen_by
from casecontrol.data.subjects.dated.windows import Chosen
from casecontrol.errors import InputError, listed


class Roles(NamedTuple):
    """The columns in each role, named as the frame spells them."""

    # One of `case`, `event` and `records` says who the cases are.
    case: str | None
    event: str | None
    records: Chosen | None
    id: str
    entry: str | None
    exit: str | None
    exact: Sequence[str]
    within: Mapping[str, object]

    @property
    def has_times(self) -> bool:
        return self.case is None or self.exit is not None

    @property
    def outcomes(self) -> list[str]:
        """The names of the outcomes, if there are several."""
        return [*self.records.groups] if self.records and len(self.records.groups) > 1 else []

    @property
    def marker(self) -> str:
        """The column of the sets that marks their cases."""
        return "case" if self.case is None else self.case

    @property
    def added(self) -> list[str]:
        """The columns that the sets have besides the frame's."""
        if not self.has_times:
            return ["set", "eligible"]
        of_cases = "case" if self.case is None else f"ever_{self.case}"
        return ["set", "eligible", "index_time", of_cases, *(["outcome"] if self.outcomes else [])]


def _check_times(case: Any, event: Any, entry: Any, exit: Any) -> None:
    if (case is None) == (event is None):
        raise InputError(
            "give exactly one of case (--case), the column that marks the cases, and event"
            " (--event), which says when each person fell ill"
        )
    if isinstance(case, Records):
        raise InputError("case must name a column. Give records of the illness as event=")
    if not isinstance(event, Records | str | int | None):
        raise InputError(
            f"event must be Records or the name of a column, not {type(event).__name__}"
        )
    if entry is not None and exit is None and event is None:
        raise InputError(
            "entry (--entry) needs exit (--exit), the column of times at which each person fell"
            " ill or left"
        )


def roles_of(
    snapshot: Snapshot,
    case: Any,
    event: Any,
    id: str,
    entry: Any,
    exit: Any,
    exact: Any,
    within: Any,
) -> Roles:
    """Returns the columns in each role, after checking that the roles do not conflict."""
    _check_times(case, event, entry, exit)
    if not isinstance(within, Mapping | None):
        raise InputError("within must map columns to their limits, as in {'born': 2}")

    def find(name: Any, argument: str) -> str:
        return snapshot.find(name, f"{argument} (--{argument})")

    if exact is None:
        exact = []
    elif isinstance(exact, str) or not isinstance(exact, Iterable):
        exact = [exact]
    roles = Roles(
        None if case is None else find(case, "case"),
        None if isinstance(event, Records | None) else find(event, "event"),
        chosen_by(event) if isinstance(event, Records) else None,
        find(id, "id"),
        None if entry is None else find(entry, "entry"),
        None if exit is None else find(exit, "exit"),
        [*dict.fromkeys(find(name, "exact") for name in exact)],
        {find(name, "within"): limit for name, limit in (within or {}).items()},
    )
    if roles.event is not None and roles.event == roles.exit:
        raise InputError(
            f"column {roles.event!r} is given as both event (--event) and exit (--exit). With"
            " event, exit is the end of everyone's observation: give that column, or leave exit out"
        )
    matched_on = [*roles.exact, *roles.within]
    twice = {roles.case, roles.event} & {roles.id, roles.entry, roles.exit, *matched_on}
    twice |= {roles.id, *roles.within} & {*roles.exact}
    twice |= {roles.exit} & {roles.entry}
    # Two spellings in `within` may name the same column.
    limited = [find(name, "within") for name in within or {}]
    twice |= {name for name in limited if limited.count(name) > 1}
    if repeated := sorted(filter(None, twice)):
        raise InputError(f"column {repeated[0]!r} is given twice: give it only one role")
    if taken := [name for name in roles.added if name in snapshot.names]:
        columns, them = ("a column", "it") if len(taken) == 1 else ("columns", "them")
        raise InputError(
            f"match adds {columns} {listed(taken)} to the sets, but the frame already has {them}:"
            f" rename {them} in the frame"
        )
    return roles
