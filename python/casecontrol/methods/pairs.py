"""Intervals for the odds ratio r/s of matched pairs, from the binomial proportion r / (r + s)."""

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, MatchedPairs, stratum_arrays
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.association import discordant_test, with_interval
from casecontrol.methods.catalog import CONTINUITY, method
from casecontrol.methods.wald import checked_by_score


@method(
    "or.liddell",
    MatchedPairs,
    "Liddell 1983",
    "Exact limits and test by the F distribution",
    exact=True,
    holds_when_sparse=True,
    title="the ratio of discordant pairs, with Liddell's exact limits",
)
def liddell(pairs: MatchedPairs, settings: Settings) -> Estimates:
    """The odds ratio r/s of matched pairs, with Liddell's (1983) exact limits and test.

    r and s count the two kinds of discordant pair. The limits are r / ((s + 1) F) and (r + 1) F /
    s, where each F is a quantile of an F distribution. The test statistic is F = r / (s + 1), with
    r and s exchanged if r < s. `details` has its degrees of freedom. The results equal those of
    `or.exact`.

    >>> result = cc.compute("or.liddell", cc.MatchedPairs(27, 29, 3, 4))
    >>> round(result.low, 4), round(result.high, 3), result.statistic
    (2.9964, 49.589, 7.25)
    """
    _, r, s, _ = pairs.cells
    upward = r >= s if settings.alternative == "two-sided" else settings.alternative == "greater"
    more, fewer = np.where(upward, r, s), np.where(upward, s, r)
    # The limits from F equal the exact binomial limits, which the core computes at any level.
    _, low, high, log_p = _core.exact(stratum_arrays(pairs), settings, False, 1.0)
    test = Estimates(statistic=more / (fewer + 1), log_p_value=log_p)
    result = with_interval(test, r / s, low, high)
    result.details = {"numerator_df": 2 * (fewer + 1), "denominator_df": 2 * more}
    return result


@method(
    "or.wilson",
    MatchedPairs,
    "Wilson 1927",
    "Score limits for the proportion of discordant pairs",
    options=CONTINUITY,
    title="the ratio of discordant pairs, with Wilson's limits",
)
def wilson(pairs: MatchedPairs, settings: Settings, *, continuity: bool = False) -> Estimates:
    """The odds ratio r/s of matched pairs, with Wilson's limits (Rothman 1986, 13-26).

    The limits for the proportion r / (r + s) are converted to odds. The test is McNemar's test.
    `continuity=True` gives equation 5.10 of Breslow and Day (1980).

    >>> cc.compute("or.wilson", cc.MatchedPairs(8, 8, 3, 8), confidence_level=0.9)
    or.wilson, 90% two-sided
      estimate     low   high      p
         2.667  0.9213  7.719  0.132
    """
    _, r, s, _ = pairs.cells

    def lower_limit(r: Floats, s: Floats) -> Floats:
        # The root of r − sψ = z √((r + s) ψ), a quadratic in √ψ.
        spread, half = settings.z * np.sqrt(r + s), 0.5 * continuity
        root = np.sqrt(spread**2 + 4 * (r - half) * (s + half))
        if settings.z >= 0:
            root = 2 * (r - half) / (root + spread)
        else:
            root = (root - spread) / (2 * (s + half))
        return np.where((r <= half) & (continuity or settings.z >= 0) | (r + s == 0), 0.0, root**2)

    test = discordant_test(pairs, settings, continuity)
    return with_interval(test, r / s, lower_limit(r, s), 1 / lower_limit(s, r))


@method(
    "or.binomial_wald",
    MatchedPairs,
    "Rothman 1986",
    "Wald limits for the proportion of discordant pairs",
    title="the ratio of discordant pairs, with Wald limits",
)
def binomial_wald(pairs: MatchedPairs, settings: Settings) -> Estimates:
    """The odds ratio r/s of matched pairs, with binomial Wald limits.

    Normal limits for the proportion r / (r + s) are truncated at 0 and 1, and converted to odds
    (Rothman 1986, 13-23 to 13-25). They are inaccurate unless there are many discordant pairs of
    both kinds.

    >>> cc.compute("or.binomial_wald", cc.MatchedPairs(8, 8, 3, 8), confidence_level=0.9)
    or.binomial_wald, 90% two-sided
      estimate    low   high       p
         2.667  1.026  18.29  0.0905
    """
    _, r, s, _ = pairs.cells
    result = Estimates.normal(np.where(r + s > 0, (r - s) / 2, np.nan), r * s / (r + s), settings)
    margin = settings.z * np.where(r * s > 0, result.standard_error, np.nan)
    low, high = (np.maximum(r + shift, 0) / np.maximum(s - shift, 0) for shift in (-margin, margin))
    low[r + s == 0], high[r + s == 0] = 0, np.inf
    result.estimate, result.low, result.high = r / s, low, high
    result.standard_error = None
    return checked_by_score(result, pairs, settings, "or.exact")
