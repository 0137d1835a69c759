"""Where a Wald interval and its test fail, and what to use there instead."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from casecontrol import _core
from casecontrol.data import Counts, Floats, Mask, stratum_arrays
from casecontrol.engine import Estimates, Settings

# The normal deviates of two-sided p-values of 0.5, 0.05 and 0.001.
_NOTHING, _SIGNIFICANT, _DECISIVE = 0.6745, 1.96, 3.29
# If the exact p is over 0.5, the score's χ is under √3 (Cantelli). This times that is not decisive.
_MOST_EXCESS = 1.85
NO_VARIANCE = "The estimated variance is 0, which would claim certainty, so there are no limits."


def wald_ratio(estimate: Floats, variance: Floats, settings: Settings, instead: str) -> Estimates:
    """`Estimates.log_normal`, with a note that names the method to use `instead` at a zero."""
    found = Estimates.log_normal(estimate, variance, settings)
    error, known = found.standard_error, ~np.isnan(estimate)
    note = f"A count of zero leaves no p-value, and limits that say nothing. Use {instead}."
    found.notes = {NO_VARIANCE: known & (error == 0), note: known & np.isinf(error)}
    return found


def withhold(found: Estimates, rows: Mask, note: str, limits: bool = True) -> Estimates:
    """Removes the test, and by default the limits, in `rows` whose data do have information."""
    if not np.count_nonzero(rows):
        return found
    for name in ("statistic", "log_p_value", *(("low", "high") if limits else ())):
        if (figures := getattr(found, name)) is not None:
            figures[rows] = np.nan
    found.notes = {**(found.notes or {}), note: rows}
    return found


def checked_by_score(found: Estimates, data: Counts, settings: Settings, instead: str) -> Estimates:
    return checked_against(found, _core.null_score(stratum_arrays(data), settings), instead)


def checked_against(found: Estimates, at_null: Sequence[Floats], instead: str) -> Estimates:
    """Removes Wald results that the score test clearly contradicts, where a count is 0 or 1.

    A zero adds nothing to an estimated variance, so one person can seem decisive. A count of 1 can
    inflate the variance until no result is significant.
    """
    excess, variance, least, *_ = at_null
    if not (least <= 1).any():
        return found
    wald, score = (
        np.abs(found.statistic),
        np.where(variance > 0, np.abs(excess) / np.sqrt(variance), 0),
    )
    too_sure = (wald > _SIGNIFICANT) & (wald > _MOST_EXCESS * score) & (score < _DECISIVE)
    too_unsure = (wald < _NOTHING) & (score > _DECISIVE)
    cause = "A count of 0 or 1 upsets this method's variance, so it has no"
    withhold(found, (least == 0) & too_sure, f"{cause} limits or p-value. Use {instead}.")
    note = f"{cause} p-value. Use {instead}."
    return withhold(found, (least <= 1) & too_unsure, note, limits=False)


def sources(p_value_by: str, limits_by: Sequence[str], sparse: Mask) -> dict[str, Any]:
    """Details on where each row's figures come from. A `sparse` row has the second limits."""
    return {
        "p_value_by": np.full(len(sparse), p_value_by, object),
        "limits_by": np.array(limits_by, object)[sparse.astype(np.intp)],
    }
