"""P-values by the score's saddlepoint tail, and limits that agree with them."""

from collections.abc import Sequence

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.regression.rows import NOT_CONVERGED
from casecontrol.methods.wald import sources

_NO_VARIANCE = (
    "Given the strata and covariates, the exposure does not vary, or the covariates alone tell the"
    " cases from the controls. So there is no test."
)


def score_test(score: Sequence[Floats], settings: Settings) -> Estimates:
    """Returns the score test, from the core's figures in `score`."""
    (statistic, deviate, bound, converged, *_), side = score, settings.alternative
    log_p, far = _core.normal_log_p(statistic, side), np.flatnonzero(~np.isnan(bound))
    # Where there is no saddle point the deviate is NaN or far too small, and the bound is exact.
    tail = np.fmin(_core.normal_log_p(deviate[far], "greater"), bound[far])
    if side == "two-sided":
        log_p[far] = np.minimum(tail + np.log(2), 0)
    else:
        towards = (statistic[far] > 0) == (side == "greater")
        log_p[far] = np.where(towards, tail, np.log1p(-np.exp(tail)))
    untested = np.isnan(statistic)
    return Estimates(
        statistic=statistic,
        log_p_value=np.where(untested, np.nan, log_p),
        notes={_NO_VARIANCE: untested, NOT_CONVERGED: converged == 0},
        status={Status.NO_INFORMATION: untested, Status.NOT_CONVERGED: converged == 0},
    )


def with_score_test(found: Estimates, score: Sequence[Floats], settings: Settings) -> Estimates:
    """Returns a fit with the score test instead of Wald's, and limits that agree where sparse."""
    test, status, notes = score_test(score, settings), {**(found.status or {})}, found.notes or {}
    lost, separated = (np.asarray(status[key]) for key in (Status.NOT_ESTIMABLE, Status.SEPARATION))
    found.statistic, found.log_p_value = (
        np.where(lost, np.nan, figure) for figure in (test.statistic, test.log_p_value)
    )
    low, high = np.exp(score[4:])
    sparse = ~np.isnan(low + high) & ~lost
    # The wider of the two limits, unless it is Wald's and would hold 1 against the p-value.
    is_found = found.log_p_value < np.log1p(-settings.confidence_level)
    above, below = is_found & (found.statistic > 0), is_found & (found.statistic < 0)
    low = np.where(separated | (above & (found.low <= 1)), low, np.fmin(low, found.low))
    high = np.where(separated | (below & (found.high >= 1)), high, np.fmax(high, found.high))
    found.low = np.where(sparse, np.fmin(low, found.estimate), found.low)
    found.high = np.where(sparse, np.fmax(high, found.estimate), found.high)

    untested = np.isnan(found.statistic) & ~lost
    found.status = status | {Status.NO_INFORMATION: untested}
    found.notes = {**notes, _NO_VARIANCE: untested}
    by = sources("saddlepoint score test", ["Wald", "saddlepoint"], sparse)
    found.details = {**(found.details or {}), **by}
    return found
