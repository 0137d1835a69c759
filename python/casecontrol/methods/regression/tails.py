"""Saddlepoint p-values for the score test, and limits that agree with them."""

import numpy as np

from casecontrol import _core
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.regression.models import Screened
from casecontrol.methods.regression.rows import NOT_CONVERGED
from casecontrol.methods.wald import source_details

_NO_VARIANCE = (
    "There is no test, because the exposure does not vary given the strata and covariates, or"
    " because the covariates alone separate the cases from the controls."
)


def score_test(score: Screened, settings: Settings) -> Estimates:
    """Returns the score test, from the core's figures in `score`."""
    statistic, deviate, bound = score["statistic"], score["deviate"], score["log_bound"]
    converged = score["null_converged"]
    side = settings.alternative
    log_p = _core.normal_log_p(statistic, side)
    in_tail = np.flatnonzero(~np.isnan(bound))
    # Where there is no saddle point the deviate is NaN or far too small, and the bound is exact.
    tail = np.fmin(_core.normal_log_p(deviate[in_tail], "greater"), bound[in_tail])
    if side == "two-sided":
        log_p[in_tail] = np.minimum(tail + np.log(2), 0)
    else:
        towards = (statistic[in_tail] > 0) == (side == "greater")
        log_p[in_tail] = np.where(towards, tail, np.log1p(-np.exp(tail)))
    untested = np.isnan(statistic)
    return Estimates(
        statistic=statistic,
        log_p_value=np.where(untested, np.nan, log_p),
        notes={_NO_VARIANCE: untested, NOT_CONVERGED: converged == 0},
        status={Status.NO_INFORMATION: untested, Status.NOT_CONVERGED: converged == 0},
    )


def with_score_test(result: Estimates, score: Screened, settings: Settings) -> Estimates:
    """Returns a fit with the score test in place of the Wald test.

    Where counts are sparse, the limits are made to agree with the score test.
    """
    test = score_test(score, settings)
    status = {**(result.status or {})}
    not_estimable = np.asarray(status[Status.NOT_ESTIMABLE])
    separated = np.asarray(status[Status.SEPARATION])
    result.statistic, result.log_p_value = (
        np.where(not_estimable, np.nan, figure) for figure in (test.statistic, test.log_p_value)
    )
    low, high = np.exp([score["saddle_low"], score["saddle_high"]])
    sparse = ~np.isnan(low + high) & ~not_estimable
    # The wider of the two limits is used, unless it is a Wald limit that would include 1 although
    # the test is significant.
    is_significant = result.log_p_value < np.log1p(-settings.confidence_level)
    above, below = is_significant & (result.statistic > 0), is_significant & (result.statistic < 0)
    low = np.where(separated | (above & (result.low <= 1)), low, np.fmin(low, result.low))
    high = np.where(separated | (below & (result.high >= 1)), high, np.fmax(high, result.high))
    result.low = np.where(sparse, np.fmin(low, result.estimate), result.low)
    result.high = np.where(sparse, np.fmax(high, result.estimate), result.high)

    untested = np.isnan(result.statistic) & ~not_estimable
    result.status = status | {Status.NO_INFORMATION: untested}
    result.notes = {**(result.notes or {}), _NO_VARIANCE: untested}
    how_computed = source_details("saddlepoint score test", ["Wald", "saddlepoint"], sparse)
    result.details = {**(result.details or {}), **how_computed}
    return result
