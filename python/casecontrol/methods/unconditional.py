"""Exact tests that fix only the sizes of the two groups."""

from bisect import bisect_left
from typing import TypeAlias

import numpy as np

from casecontrol import _core
from casecontrol.data import CohortStrata, Floats, Mask, Table
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.catalog import method

# The successes and failures of one group, and then of the other.
Groups: TypeAlias = tuple[Floats, Floats, Floats, Floats]


def _groups(data: Table | CohortStrata) -> Groups:
    a, b, c, d = map(np.ravel, data.cells)
    return (a, c, b, d) if isinstance(data, CohortStrata) else (a, b, c, d)


def _for_core(
    groups: Groups, rows: slice | list[int]
) -> tuple[Floats, Floats, Floats, Floats, None]:
    a, b, c, d = (cell[rows, None] for cell in groups)
    return a, b, c, d, None


def _pooled_z(groups: Groups) -> Floats:
    a, b, c, d = groups
    margins = (a + b) * (c + d) * (a + c) * (b + d)
    return np.where(margins > 0, (a * d - b * c) * np.sqrt((a + b + c + d) / margins), 0.0)


def _test(groups: Groups, settings: Settings, by_z: bool) -> Estimates:
    (log_p,) = _core.unconditional(_for_core(groups, slice(None)), settings, by_z)
    a, b, c, d = groups
    empty = (a + b) * (c + d) * (a + c) * (b + d) == 0
    return Estimates(log_p_value=log_p, status={Status.NO_INFORMATION: empty})


def _rejected(
    groups: Groups, order: Floats, settings: Settings, log_alpha: float, by_z: bool
) -> Mask:
    """Returns which tables are rejected.

    Among tables with the same group sizes, the p-value rises with `order`, so bisection finds the
    boundary.
    """

    def is_accepted(row: int) -> bool:
        (log_p,) = _core.unconditional(_for_core(groups, [row]), settings, by_z)
        return bool(log_p[0] > log_alpha)

    a, b, c, d = groups
    sizes, rejected = a + b + 1j * (c + d), np.zeros(len(a), bool)
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        rows = rows[np.argsort(order[rows])]
        rejected[rows[: bisect_left(rows, True, key=is_accepted)]] = True
    return rejected


def _barnard_rejects(data: Table | CohortStrata, settings: Settings, log_alpha: float) -> Mask:
    groups = _groups(data)
    z = _pooled_z(groups)
    order = {"less": z, "greater": -z, "two-sided": -np.abs(z)}[settings.alternative]
    return _rejected(groups, order, settings, log_alpha, by_z=True)


def _boschloo_rejects(data: Table | CohortStrata, settings: Settings, log_alpha: float) -> Mask:
    if settings.alternative == "two-sided":
        less, greater = (
            _boschloo_rejects(data, settings._replace(alternative=side), log_alpha - np.log(2))
            for side in ("less", "greater")
        )
        return less | greater
    groups = _groups(data)
    (order,) = _core.fisher(_for_core(groups, slice(None)), settings)
    return _rejected(groups, order, settings, log_alpha, by_z=False)


@method(
    "test.barnard",
    Table,
    "Barnard 1945",
    "The unconditional exact test, ordered by z",
    exact=True,
    holds_when_sparse=True,
    keeps_cohorts=True,
    rejects=_barnard_rejects,
    title="Barnard's unconditional exact test",
)
def barnard(data: Table | CohortStrata, settings: Settings) -> Estimates:
    """Barnard's (1945) unconditional exact test.

    The p-value is the probability of a pooled z statistic at least as extreme as the observed one,
    maximised over the proportion that the two groups share. The groups of fixed size are the cases
    and the controls or, in a cohort, the exposed and the unexposed. The statistic is z. A two-sided
    test orders the tables by its absolute value.

    >>> round(cc.compute("test.barnard", cc.Table(1, 5, 4, 2)).p_value, 4)
    0.146
    """
    groups = _groups(data)
    result = _test(groups, settings, True)
    result.statistic = _pooled_z(groups)
    return result


@method(
    "test.boschloo",
    Table,
    "Boschloo 1970",
    "The unconditional exact test, ordered by Fisher's p",
    exact=True,
    holds_when_sparse=True,
    keeps_cohorts=True,
    rejects=_boschloo_rejects,
    title="Boschloo's unconditional exact test",
)
def boschloo(data: Table | CohortStrata, settings: Settings) -> Estimates:
    """Boschloo's (1970) unconditional exact test.

    It works like `test.barnard`, but orders the tables by Fisher's one-sided p-value. Its one-sided
    p-value is never larger than Fisher's. The two-sided p-value is twice the smaller one-sided one.

    >>> round(cc.compute("test.boschloo", cc.Table(10, 25, 24, 37)).p_value, 4)
    0.3026
    """
    return _test(_groups(data), settings, False)
