"""The call to the core that draws the sets."""

from typing import NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.controls.cohort import Cohort
from casecontrol.data.checks import Codes, Floats
from casecontrol.display.progress import Progress, reporting
from casecontrol.errors import InputError

MOST_ROWS = 50_000_000


class Rule(NamedTuple):
    ratio: int | None
    nearest: bool
    seed: int


class Sets(NamedTuple):
    """The sets, as row numbers of the cohort.

    Every case with no missing value is included, even if it got no control.
    """

    cases: Codes
    eligible: Codes
    sizes: Codes
    # The controls of the first case, then those of the next, and so on.
    controls: Codes
    outcomes: Codes
    # Without times, these are 0.
    times: Floats


def draw(cohort: Cohort, rule: Rule, threads: int, progress: Progress) -> Sets:
    """Returns the sets, sorted by outcome, time and id. A set's controls are sorted by id."""
    follow_up, events, keys, for_core = cohort.follow_up, cohort.events, cohort.identity.keys, None
    rows = np.flatnonzero(cohort.is_case)
    if follow_up and events:
        # Each period has a key of its own, so that the order of the rows never breaks a tie.
        keys, rows = keys + follow_up.period.astype(np.uint64), events.rows[events.is_case]
        indices = (events.rows.astype(np.uint32), events.outcomes.astype(np.uint32))
        of_events = (*indices, events.times, events.is_case, events.keys)
        for_core = follow_up.at_risk_from, follow_up.exits, of_events
    total = int(np.count_nonzero(cohort.strata[rows] >= 0))
    # Sorted by name, so that the order of the arguments does not change the draw.
    limits = [(x.values, x.largest) for _, x in sorted(cohort.limits.items()) if x.largest]
    ratio = min(rule.ratio or MOST_ROWS, MOST_ROWS)
    with reporting(progress, total, "Choosing controls") as report:
        drawn = _core.choose_controls(
            (cohort.strata, cohort.is_case, keys),
            limits,
            for_core,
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
    outcomes, times = np.zeros(len(cases), np.int64), np.zeros(len(cases))
    if events:
        cases, outcomes, times = events.rows[cases], events.outcomes[cases], events.times[cases]
    person = cohort.identity.person
    order = np.lexsort((person[cases], times, outcomes))
    set_of_control = np.repeat(np.argsort(order), sizes)
    controls = controls[np.argsort(set_of_control * len(person) + person[controls])]
    return Sets(
        cases[order], eligible[order], sizes[order], controls, outcomes[order], times[order]
    )
