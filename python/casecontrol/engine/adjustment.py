"""P-values adjusted for the number of tests, from the p-values alone."""

from typing import Any, Literal

import numpy as np

from casecontrol._core import exp
from casecontrol.data import Floats
from casecontrol.data.checks import Codes
from casecontrol.data.subjects.columns.ids import labels_in
from casecontrol.data.subjects.columns.meaning import read_numbers
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.errors import InputError, listed

BY_P_VALUES = ("bh", "by", "holm")
# P-values within this share of each other are taken as equal, since they have ten digits.
TIED = 1e-9


def adjusted_log_p(log_p: Floats, adjustment: str) -> Floats:
    """Adjusts log p-values for multiple testing, in place, and returns them.

    A NaN does not count as a test, and stays NaN.
    """
    tests = len(log_p) - int(np.isnan(log_p).sum())
    order = np.argsort(log_p)[:tests]
    ordered, log_ranks = log_p[order], np.arange(1.0, tests + 1)
    if adjustment == "by" and tests:
        ordered += np.log(harmonic_sum(tests))
    np.log(log_ranks, out=log_ranks)
    if adjustment == "holm":
        ordered += log_ranks[::-1]
        np.maximum.accumulate(ordered, out=ordered)
    elif tests:
        ordered -= log_ranks
        ordered += log_ranks[-1]
        np.minimum.accumulate(ordered[::-1], out=ordered[::-1])
    log_p[order] = np.minimum(ordered, 0, out=ordered)
    return log_p


def as_p_values(log_p: Floats) -> Floats:
    """Returns the p-values. One within rounding of a level such as 0.05 is that level."""
    p_values = exp(log_p)
    levels = p_values.round(9)
    return np.where(np.abs(p_values - levels) < 1e-14 * p_values, levels, p_values)


def harmonic_sum(tests: int) -> float:
    return float(np.reciprocal(np.arange(1.0, tests + 1)).sum())


def adjusted_within(log_p: Floats, adjustment: str, families: Codes | None) -> Floats:
    """Does what `adjusted_log_p` does, in each family separately."""
    if adjustment not in [*BY_P_VALUES]:
        needs_data = adjustment in ["permutation", "discrete_bh"]
        raise InputError(
            f"method (--method) must be one of {listed(BY_P_VALUES)}, not {adjustment!r}"
            + (
                ". That one needs the data, so give it to screen (screen --adjust)"
                if needs_data
                else ""
            )
        )
    if families is None:
        return adjusted_log_p(log_p, adjustment)
    order = np.argsort(families, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(families[order])) + 1):
        log_p[rows] = adjusted_log_p(log_p[rows], adjustment)
    return log_p


def checked_p_values(snapshot: Snapshot, column: str) -> Floats:
    values = read_numbers(column, snapshot.cells(column))
    if len(invalid := np.flatnonzero((values < 0) | (values > 1))):
        row = int(invalid[0])
        raise InputError(
            f"column {column!r}, row {row} is {values[row]:g}, but a p-value lies between 0 and 1",
            row=row,
        )
    return values


def families_in(snapshot: Snapshot, column: str) -> Codes:
    families = labels_in(snapshot.cells(column))[0]
    if (families < 0).any():
        row = int(np.argmax(families < 0))
        raise InputError(f"column {column!r}, row {row} is empty: each needs a family", row=row)
    return families


def adjust(p_values: Any, method: Literal["bh", "by", "holm"] = "bh", within: Any = None) -> Floats:
    """Return p-values adjusted for multiple testing, as for results that were computed in parts.

    Args:
        p_values: An array, a list or a column. NaN or null is no test, and gives NaN.
        method: `"bh"` or `"by"` for the false discovery rate (Benjamini and Hochberg 1995;
            Benjamini and Yekutieli 2001), or `"holm"` for the chance of any false discovery (Holm
            1979). The last two hold however the tests depend on each other.
        within: One label per p-value. Those that share a label are a family, and each family is
            adjusted separately.

    >>> adjust([0.01, 0.04, float("nan")]).round(6).tolist()
    [0.02, 0.04, nan]
    """
    columns = {"p_values": p_values} | ({} if within is None else {"within": within})
    for name, values in columns.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or np.ndim(values) != 1:
            raise InputError(
                f"{name} must be an array, a list or a column, with one entry per test"
            )
    snapshot = Snapshot(columns)
    with np.errstate(divide="ignore"):
        log_p = np.log(checked_p_values(snapshot, "p_values"))
    families = None if within is None else families_in(snapshot, "within")
    return as_p_values(adjusted_within(log_p, method, families))
