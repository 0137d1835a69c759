"""`match` and its arguments."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal

import numpy as np

from casecontrol.controls.cohort import Requested, read_cohort
from casecontrol.controls.drawing import Rule, draw
from casecontrol.controls.roles import Roles, roles_of
from casecontrol.controls.sample import MatchedSample
from casecontrol.data import Records
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.display.progress import Progress
from casecontrol.engine.settings import checked_seed, checked_threads, positive_integer
from casecontrol.errors import InputError, warn


def _rule(ratio: int | None, nearest: bool, seed: int | None, roles: Roles) -> Rule:
    if not isinstance(nearest, bool | np.bool_):
        raise InputError(f"nearest must be True or False, not {nearest!r}")
    if nearest and not roles.within:
        raise InputError(
            "nearest (--nearest) needs a column in which to measure distance: give one in within"
            " (--within)"
        )
    checked_ratio = None if ratio is None else positive_integer("ratio (--ratio)", ratio)
    return Rule(checked_ratio, bool(nearest), checked_seed(seed))


def match(
    frame: Any,
    *,
    case: str | None = None,
    event: str | Records | None = None,
    id: str,
    entry: str | None = None,
    exit: str | None = None,
    washout: float | timedelta | None = None,
    exact: str | Sequence[str] | None = None,
    within: Mapping[str, float | timedelta] | None = None,
    ratio: int | None = 1,
    nearest: bool = False,
    seed: int | None = None,
    case_value: object = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    threads: int | None = None,
    progress: Progress = None,
) -> MatchedSample:
    """Returns controls for each case, chosen from a frame with one row per person or period.

    With `event` or `exit`, controls are drawn from each case's risk set: those who had entered
    before the case fell ill, had not left before it, and had not fallen ill by then. People who
    become cases later are eligible, and a person may serve in several sets.

    Without times, controls are drawn from the people who are not cases, and none is used twice. As
    many cases as possible get one control, then as many as possible get a second, and so on.

    Args:
        frame: Anything that `Subjects` takes.
        case: The column that marks the cases. With times, a case falls ill at its exit.
        event: In place of `case`: a column that says when each person fell ill, and is empty for
            the others. Or `Records`, in which a person's first record is the event. Records of
            several names give sets for each. Someone whose event is at or before their entry is
            left out as prevalent.
        id: The column that names each person. With `entry` and `exit`, the rows of a repeated id
            are that person's periods of observation, which must not overlap.
        entry: The column of times at which observation starts, as numbers or dates. Without it,
            everyone is followed from the start.
        exit: The column of times at which observation ends.
        washout: A case or a control must have been observed, without a break, for longer than this.
        exact: The column or columns in which a control must equal the case.
        within: For numeric or date columns, the largest difference allowed between a case and a
            control. The limit is inclusive. For dates it is a number of days, or a `timedelta`.
        ratio: The maximum number of controls per case, or None for all that are available.
        nearest: True to prefer the closest controls, by Euclidean distance in units of each limit.
        seed: The same seed gives the same sets, in any order of rows and in every later release.
            Without one, a seed is drawn and reported.
        case_value: As for `Subjects`.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates in text that could be read two ways.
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
    roles = roles_of(snapshot, case, event, id, entry, exit, exact, within)
    rule = _rule(ratio, nearest, seed, roles)
    workers = checked_threads(threads)
    cohort = read_cohort(snapshot, roles, Requested(case_value, washout, date_order))
    for doubt in cohort.doubts:
        warn(doubt)
    return MatchedSample(cohort, rule, draw(cohort, rule, workers, progress))
