"""Where a Wald interval and its test fail, and what to use there instead."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from casecontrol import _core
from casecontrol.data import Counts, Floats, Mask, stratum_arrays
from casecontrol.engine import Estimates, Settings

# The normal deviates for two-sided p-values of 0.5, 0.05 and 0.001.
_NO_EVIDENCE, _SIGNIFICANT, _DECISIVE = 0.6745, 1.96, 3.29
# If the exact p-value is over 0.5, the score test's χ is under √3 (Cantelli's inequality). This
# factor times √3 is less than `_DECISIVE`.
_LARGEST_WALD_TO_SCORE = 1.85
# The same words as in `Estimates.normal`. They are not public, so a plugin cannot import them.
NO_VARIANCE = "The estimated variance is 0, which would imply certainty, so there are no limits."


def wald_ratio(estimate: Floats, variance: Floats, settings: Settings, instead: str) -> Estimates:
    """Returns `Estimates.log_normal`, with a note to use `instead` where a count is zero."""
    result = Estimates.log_normal(estimate, variance, settings)
    error, known = result.standard_error, ~np.isnan(estimate)
    note = (
        f"A count is zero, so there is no p-value and the limits are uninformative. Use {instead}."
    )
    result.notes = {NO_VARIANCE: known & (error == 0), note: known & np.isinf(error)}
    return result


def withhold(result: Estimates, rows: Mask, note: str, limits: bool = True) -> Estimates:
    """Returns `result` with `note`, and without the test or, by default, the limits in `rows`.

    It is for rows whose data do carry information, but on which the method fails. It changes
    `result` in place.
    """
    if not np.count_nonzero(rows):
        return result
    for name in ("statistic", "log_p_value", *(("low", "high") if limits else ())):
        if (figures := getattr(result, name)) is not None:
            figures[rows] = np.nan
    result.notes = {**(result.notes or {}), note: rows}
    return result


def checked_by_score(
    result: Estimates, data: Counts, settings: Settings, instead: str
) -> Estimates:
    return checked_against(result, _core.null_score(stratum_arrays(data), settings), instead)


def checked_against(result: Estimates, null_score: Sequence[Floats], instead: str) -> Estimates:
    """Removes Wald results that the score test clearly contradicts, where a count is 0 or 1.

    A zero adds nothing to an estimated variance, so one person can seem decisive. A count of 1 can
    inflate the variance until no result is significant.
    """
    excess, variance, smallest_count, *_ = null_score
    if not (smallest_count <= 1).any():
        return result
    wald = np.abs(result.statistic)
    score = np.where(variance > 0, np.abs(excess) / np.sqrt(variance), 0)
    overstated = (
        (wald > _SIGNIFICANT) & (wald > _LARGEST_WALD_TO_SCORE * score) & (score < _DECISIVE)
    )
    understated = (wald < _NO_EVIDENCE) & (score > _DECISIVE)
    cause = "A count of 0 or 1 makes this method's variance unreliable, so there is no"
    withhold(
        result, (smallest_count == 0) & overstated, f"{cause} interval or p-value. Use {instead}."
    )
    note = f"{cause} p-value. Use {instead}."
    return withhold(result, (smallest_count <= 1) & understated, note, limits=False)


def source_details(p_value_by: str, limits_by: Sequence[str], sparse: Mask) -> dict[str, Any]:
    """Returns the details that say how each row's p-value and limits were computed.

    A `sparse` row gets the second name in `limits_by`, and any other row gets the first.
    """
    return {
        "p_value_by": np.full(len(sparse), p_value_by, object),
        "limits_by": np.array(limits_by, object)[sparse.astype(np.intp)],
    }
