"""`match`: its arguments, and the call that draws the sets."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np

from casecontrol import _core
from casecontrol.controls.cohort import Cohort, Roles, read_cohort
from casecontrol.controls.sample import MatchedSample, Rule, Sets, added_columns
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.engine.blocks import Progress, reporting
from casecontrol.engine.settings import positive_integer
from casecontrol.errors import InputError, listed, warn

MOST_ROWS = 50_000_000
# A drawn seed is short enough to copy by hand.
_SEED_BITS = 31


def _roles(
    snapshot: Snapshot,
    case: str,
    id: str,
    entry: str | None,
    exit: str | None,
    exact: Any,
    within: Any,
) -> Roles:
    """Returns the columns in each role, after checking that the roles do not conflict."""
    if entry is not None and exit is None:
        raise InputError(
            "entry (--entry) needs exit (--exit), the column of times at which each person fell"
            " ill or left"
        )
    if not isinstance(within, Mapping | None):
        raise InputError("within must map columns to their limits, as in {'born': 2}")
    find = snapshot.find
    if exact is None:
        exact = []
    elif isinstance(exact, str) or not isinstance(exact, Iterable):
        exact = [exact]
    roles = Roles(
        find(case, "case (--case)"),
        find(id, "id (--id)"),
        None if entry is None else find(entry, "entry (--entry)"),
        None if exit is None else find(exit, "exit (--exit)"),
        [*dict.fromkeys(find(name, "exact (--exact)") for name in exact)],
        {find(name, "within (--within)"): limit for name, limit in (within or {}).items()},
    )
    matched_on = [*roles.exact, *roles.within]
    twice = {roles.case} & {roles.id, roles.entry, roles.exit, *matched_on}
    twice |= {roles.id, *roles.within} & {*roles.exact}
    if roles.exit and roles.exit == roles.entry:
        twice.add(roles.exit)
    # Two spellings in `within` may name the same column.
    limited = [find(name, "within (--within)") for name in within or {}]
    twice |= {name for name in limited if limited.count(name) > 1}
    if twice:
        raise InputError(f"column {min(twice)!r} is given twice: give it only one role")
    if taken := [name for name in added_columns(roles) if name in snapshot.names]:
        columns, them = ("a column", "it") if len(taken) == 1 else ("columns", "them")
        raise InputError(
            f"match adds {columns} {listed(taken)} to the sets, but the frame already has {them}:"
            f" rename {them} in the frame"
        )
    return roles


def _rule(ratio: int | None, nearest: bool, seed: int | None, roles: Roles) -> Rule:
    if not isinstance(nearest, bool | np.bool_):
        raise InputError(f"nearest must be True or False, not {nearest!r}")
    if nearest and not roles.within:
        raise InputError(
            "nearest (--nearest) needs a column in which to measure distance: give one in within"
            " (--within)"
        )
    if seed is None:
        seed = secrets.randbits(_SEED_BITS)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**64:
        raise InputError(f"seed (--seed) must be a whole number from 0 to 2^64 - 1, not {seed!r}")
    checked_ratio = None if ratio is None else positive_integer("ratio (--ratio)", ratio)
    return Rule(checked_ratio, bool(nearest), int(seed))


def _drawn(cohort: Cohort, rule: Rule, threads: int, progress: Progress) -> Sets:
    """Returns the sets, sorted by the case's time and id. A set's controls are sorted by id."""
    total = int(np.count_nonzero(cohort.is_case & (cohort.strata >= 0)))
    # Sorted by name, so that the order of the arguments does not change the draw.
    limits = [
        (limit.values, limit.largest) for _, limit in sorted(cohort.limits.items()) if limit.largest
    ]
    ratio = min(rule.ratio or MOST_ROWS, MOST_ROWS)
    with reporting(progress, total, "Choosing controls") as report:
        drawn = _core.choose_controls(
            (cohort.strata, cohort.is_case, cohort.keys),
            limits,
            cohort.times,
            (ratio, rule.nearest, rule.seed, max(MOST_ROWS - total, 0)),
            threads,
            report,
        )
        report(total)
    if drawn is None:
        raise InputError(
            f"the sets would have more than {MOST_ROWS:,} rows, which is the limit. Give a smaller"
            " ratio (--ratio)"
        )
    cases, eligible, sizes, controls = (column.astype(np.int64) for column in drawn)
    ranks = cohort.id_ranks
    order = np.lexsort((ranks[cases], *([cohort.times[1][cases]] if cohort.times else [])))
    set_of_control = np.repeat(np.argsort(order), sizes)
    controls = controls[np.argsort(set_of_control * len(ranks) + ranks[controls])]
    return Sets(cases[order], eligible[order], sizes[order], controls)


def match(
    frame: Any,
    *,
    case: str,
    id: str,
    entry: str | None = None,
    exit: str | None = None,
    exact: str | Sequence[str] | None = None,
    within: Mapping[str, float | timedelta] | None = None,
    ratio: int | None = 1,
    nearest: bool = False,
    seed: int | None = None,
    case_value: object = None,
    threads: int | None = None,
    progress: Progress = None,
) -> MatchedSample:
    """Returns controls for each case, chosen from a frame with one row per person.

    With `exit`, controls are drawn from each case's risk set: those who had entered before the
    case's exit, had not left before it, and did not become a case at that time. People who become
    cases later are eligible, and a person may serve in several sets.

    Without `exit`, controls are drawn from the people who are not cases, and none is used twice. As
    many cases as possible get one control, then as many as possible get a second, and so on.

    Args:
        frame: Anything that `Subjects` takes.
        case: The column that marks the cases.
        id: The column that names each person. No id may occur twice.
        entry: The column of times at which follow-up starts, as numbers or dates. Without it,
            everyone is followed from the start.
        exit: The column of times at which a case falls ill, or anyone else leaves.
        exact: The column or columns in which a control must equal the case.
        within: For numeric or date columns, the largest difference allowed between a case and a
            control. The limit is inclusive. For dates it is a number of days, or a `timedelta`.
        ratio: The maximum number of controls per case, or None for all that are available.
        nearest: True to prefer the closest controls, by Euclidean distance in units of each limit.
        seed: The same seed gives the same sets, in any order of rows and in every later release.
            Without one, a seed is drawn and reported.
        case_value: As for `Subjects`.
        threads: The maximum number of threads. Each thread takes one stratum of the `exact` values
            at a time.
        progress: True for a progress bar, or a function that is called with the number of cases
            done and the total number.

    >>> people = {"id": list("ABCD"), "ill": [1, 0, 0, 0], "born": [1950, 1951, 1960, 1948]}
    >>> sample = match(people, case="ill", id="id", within={"born": 2}, ratio=4, seed=1)
    >>> sample.to_frame()["id"].to_list()
    ['A', 'B', 'D']
    """
    snapshot = Snapshot(frame)
    roles = _roles(snapshot, case, id, entry, exit, exact, within)
    rule = _rule(ratio, nearest, seed, roles)
    workers = 0 if threads is None else min(positive_integer("threads", threads), 1024)
    cohort = read_cohort(snapshot, roles, case_value)
    for doubt in cohort.doubts:
        warn(doubt)
    return MatchedSample(cohort, rule, _drawn(cohort, rule, workers, progress), case_value)
