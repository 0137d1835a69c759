"""Tests that the effect is the same in every subgroup or stratum."""

import numpy as np

from casecontrol import InputError, _core
from casecontrol.data import CohortStrata, Counts, Floats, MatchedPairs, Strata, stratum_arrays
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.catalog import method
from casecontrol.methods.cohort import ratio_with_variance
from casecontrol.methods.stratified import mantel_haenszel_sums
from casecontrol.methods.wald import withhold

NOTHING_LEFT = "Fewer than two subgroups or strata are left to compare, so there is no p-value."
_SUBGROUPS_ALL_EXTREME = (
    "The ratio is 0 in every subgroup, or infinite in every subgroup, so there is nothing to"
    " compare and no p-value."
)
_STRATA_ALL_EXTREME = (
    "The odds ratio is 0 in every stratum, or infinite in every stratum, so there is no p-value."
)
_USE_SCORE = "homogeneity.score can also compare ratios that are 0 or infinite."
_SMALL_STRATA = (
    "The strata are too small for this test's χ² approximation. Compare subgroups instead."
)
_TOO_LARGE = "The study is too large for this test. Use homogeneity.breslow_day."
_INVERTED = (
    "The possible results are too many to list, so the p-value comes from their characteristic"
    " function and has fewer than ten correct digits. It certainly lies between p_low and p_high"
    " in details."
)


def chi_square_log_p(statistic: Floats, df: Floats) -> Floats:
    """Returns the log of the upper tail of the χ² distribution.

    Where the tail would underflow, it uses Legendre's continued fraction.
    """
    from scipy.special import chdtrc, gammaln

    log_p: Floats = np.log(chdtrc(df, statistic))
    far = log_p < -600
    if far.any():
        a, x, fraction = df[far] / 2, statistic[far] / 2, np.zeros(far.sum())
        # This far into the tail, the kth term adds less than k/1000 of the previous one.
        for k in range(8, 0, -1):
            fraction = k * (k - a) / (x + 2 * k + 1 - a - fraction)
        log_p[far] = a * np.log(x) - x - gammaln(a) - np.log(x + 1 - a - fraction)
    return log_p


def chi_square_test(statistic: Floats, groups: Floats) -> Estimates:
    """Returns the χ² test across informative `groups`. Fewer than two give no information."""
    df = np.maximum(groups - 1, 0)
    statistic = np.where(df > 0, np.maximum(statistic, 0), 0.0)
    return Estimates(
        statistic=statistic,
        log_p_value=np.where(df > 0, chi_square_log_p(statistic, df), 0.0),
        details={"df": df.astype(int)},
        status={Status.NO_INFORMATION: df == 0},
    )


def _across_subgroups(
    statistic: float,
    used: int,
    data: Counts,
    reason: str,
    dropped_information: bool = False,
) -> Estimates:
    if len(data) < 2:
        raise InputError(
            "this test compares subgroups: give a batch with one study per subgroup, or Subjects"
            " with by=. To compare strata, use homogeneity.breslow_day"
        )
    result = chi_square_test(np.array([statistic]), np.array([float(used)]))
    result.details = {"df": max(used - 1, 0)}
    if dropped_information:
        result.status = {}
    left_out = f"Left out for {reason}: {len(data) - used} of {len(data)} subgroups."
    result.notes = {**(result.notes or {}), left_out: used < len(data)}
    return withhold(result, np.array([used < 2]), NOTHING_LEFT)


def _inverse_variance(estimate: Floats, weight: Floats, data: Counts) -> Estimates:
    """Tests that the ratios are equal (Rothman 1986, 12-60).

    The log of each ratio has the variance 1 / `weight`.
    """
    used = (weight > 0) & np.isfinite(weight)
    log, weight = np.log(estimate[used]), weight[used]
    statistic = np.sum(weight * (log - np.sum(weight * log) / weight.sum()) ** 2)
    any_extreme = bool(((estimate == 0) | np.isinf(estimate)).any())
    result = _across_subgroups(statistic, len(log), data, "having no finite log ratio", any_extreme)
    result.notes = {**(result.notes or {}), _USE_SCORE: any_extreme}
    return result


@method(
    "homogeneity.discordant",
    MatchedPairs,
    "Rothman 1986",
    "Compares subgroups' discordant pairs",
    splittable=False,
    title="the χ² test of discordant pairs",
)
def discordant(pairs: MatchedPairs, settings: Settings) -> Estimates:
    """Tests whether the odds ratio of matched pairs is the same in all subgroups.

    The statistic is the χ² of association between the subgroup and the kind of discordant pair
    (Rothman 1986, table 13-9). It is Pearson's χ² times (N − 1)/N. For two subgroups, it is the
    square of Rothman's χ.

    >>> by_sex = cc.MatchedPairs(0, [31, 9], [15, 5], 0)
    >>> round(cc.compute("homogeneity.discordant", by_sex).p_value, 2)
    0.83
    """
    _, r, s, _ = pairs.cells
    r, s = r[r + s > 0], s[r + s > 0]
    spread = np.sum((r * s.sum() - s * r.sum()) ** 2 / (r + s))
    statistic = spread / (r.sum() * s.sum()) * (1 - 1 / np.sum(r + s)) if spread else 0.0
    return _across_subgroups(statistic, len(r), pairs, "having no discordant pair")


@method(
    "homogeneity.wald",
    Strata,
    "Rothman 1986",
    "Compares subgroups' log odds ratios",
    exact=True,
    splittable=False,
    title="the Wald test of equal odds ratios",
)
def wald(strata: Strata, settings: Settings) -> Estimates:
    """The Wald test that the odds ratio is the same in all subgroups (Rothman 1986, 12-60, 13-36).

    The χ² compares the logs of the conditional maximum likelihood estimates, with inverse-variance
    weights. A subgroup whose estimate is 0, infinite or undefined gets no weight, and a note gives
    the number of such subgroups.

    >>> by_sex = cc.MatchedPairs(0, [31, 9], [15, 5], 0)
    >>> round(cc.compute("homogeneity.wald", by_sex).statistic, 4)
    0.0465
    """
    estimate, weight = _core.conditional_mle(stratum_arrays(strata), settings)
    return _inverse_variance(estimate, weight, strata)


@method(
    "homogeneity.score",
    Strata,
    "Liang and Self 1985",
    "Compares subgroups, even with zero cells",
    options={"continuity": (False, True, "sparse"), "ratio": ("odds", "risk")},
    exact=True,
    splittable=False,
    keeps_cohorts=True,
    title="the score test of equal ratios",
)
def score(
    strata: Strata | CohortStrata,
    settings: Settings,
    *,
    continuity: bool | str = False,
    ratio: str = "odds",
) -> Estimates:
    """The score test that the odds ratio is the same in all subgroups (Liang and Self 1985).

    The statistic is Σ (observed − expected)² / variance, for the exposed cases in each subgroup.
    The expectation and variance are conditional on all margins, and use the conditional maximum
    likelihood estimate of the common odds ratio. So a subgroup does not need a finite estimate of
    its own.

    `continuity=True` reduces each difference by ½. `continuity="sparse"` does so only where the
    variance is below 1. For a cohort, `ratio="risk"` compares risk ratios, using the scores of
    `rr.miettinen_nurminen`.

    >>> opposite = cc.Table([20, 5], [10, 25], [0, 20], [30, 10])
    >>> round(cc.compute("homogeneity.score", opposite).statistic, 2)
    44.22
    """
    if ratio == "risk" and not isinstance(strata, CohortStrata):
        raise InputError(
            'ratio="risk" needs a cohort, since a case-control study has no risks. Leave it out, or'
            ' for a follow-up study use CohortStrata or design="cohort"'
        )
    finite, excess, variance = (
        _risk_scores(strata) if ratio == "risk" else _odds_scores(strata, settings)
    )
    used = variance > 0
    corrected = variance < 1 if continuity == "sparse" else bool(continuity)
    excess = np.maximum(np.abs(excess) - 0.5 * corrected, 0)
    statistic = float(np.sum(excess[used] ** 2 / variance[used]))
    result = _across_subgroups(statistic, int(used.sum()), strata, "having no information")
    return withhold(result, np.array([not finite and used.sum() > 1]), _SUBGROUPS_ALL_EXTREME)


def _odds_scores(strata: Strata | CohortStrata, settings: Settings) -> tuple[bool, Floats, Floats]:
    """Returns whether the common odds ratio is finite, and each subgroup's excess and variance.

    The excess and variance are computed at the common odds ratio, or at 1 if it is 0 or infinite.
    """
    a, b, c, d, repeats = (
        np.reshape(counts, (1, -1)) for counts in (*strata.cells, strata.repeats)
    )
    common = _core.conditional_mle((a, b, c, d, repeats), settings)[0].item()
    finite = 0 < common < np.inf
    excess, variance = _core.moments(stratum_arrays(strata), settings, common if finite else 1.0)
    return finite, excess, variance


def _risk_scores(strata: Strata | CohortStrata) -> tuple[bool, Floats, Floats]:
    """Returns the same as `_odds_scores`, for the risk ratio (Miettinen and Nurminen 1985).

    The unit is the change caused by one case moving to the other exposure group.
    """
    a, b, c, d = strata.cells
    exposed, unexposed, n = a + c, b + d, a + b + c + d
    numerator, denominator = strata.total(a * unexposed / n), strata.total(b * exposed / n)
    finite = bool(numerator.sum() * denominator.sum() > 0)
    ratio = numerator.sum() / denominator.sum() if finite else 1.0
    along, across = ratio * (a + b + c), a + b + d
    risk = 2 * (a + b) / (along + across + np.sqrt((along - across) ** 2 + 4 * ratio * c * d))
    spread = unexposed * np.maximum(1 - ratio * risk, 0) + ratio * exposed * np.maximum(1 - risk, 0)
    weight = exposed * unexposed / n
    variance = strata.total(weight * ratio * risk * spread / (n - 1))
    excess, slope = numerator - ratio * denominator, strata.total(weight * risk)
    # The Mantel-Haenszel ratio is not the best-fitting one, so the scores are corrected by one step
    # towards the best fit.
    used = variance > 0
    excess -= (
        slope * np.sum((excess * slope / variance)[used]) / np.sum((slope**2 / variance)[used])
    )
    step = strata.total(weight * risk * (unexposed + ratio * exposed) / n) / slope
    return finite, excess / step, variance / step**2


@method(
    "homogeneity.breslow_day",
    Strata,
    "Breslow and Day 1980; Tarone 1985",
    "Compares the odds ratios of strata",
    options={"tarone": (True, False)},
    title="the Breslow-Day test",
)
def breslow_day(strata: Strata, settings: Settings, *, tarone: bool = True) -> Estimates:
    """The Breslow-Day test that the odds ratio is the same in all strata (Breslow and Day 1980).

    The statistic is Σ (a − A)² / Var(A), where A is the number of exposed cases fitted at the
    Mantel-Haenszel odds ratio. Tarone's (1985) correction gives it a χ² distribution in large
    samples. The test needs enough people in every stratum.

    >>> strata = cc.Strata([24, 35, 31], [1, 2, 5], [22, 35, 38], [4, 4, 3])
    >>> cc.compute("homogeneity.breslow_day", strata).details
    {'df': 2}
    """
    numerator, denominator = mantel_haenszel_sums(strata)
    squares, excess, variance, groups = _core.residuals(
        stratum_arrays(strata), settings, numerator / denominator
    )
    statistic = np.where(
        numerator * denominator > 0, squares - tarone * excess**2 / variance, np.nan
    )
    result = chi_square_test(statistic, groups)
    # A variance of less than ½ per stratum means fitted cells of about two subjects.
    result.notes = {**(result.notes or {}), _SMALL_STRATA: (variance < 0.5 * groups) & (groups > 1)}
    several = strata.total(sum(strata.cells) > 0) > 1
    return withhold(result, several & (groups < 2), NOTHING_LEFT)


@method(
    "homogeneity.zelen",
    Strata,
    "Zelen 1971",
    "Compares the odds ratios of strata exactly",
    exact=True,
    holds_when_sparse=True,
    title="Zelen's exact test",
)
def zelen(strata: Strata, settings: Settings) -> Estimates:
    """Zelen's (1971) exact test that the odds ratio is the same in all strata.

    The p-value is the probability of all sets of tables that are no more probable than the observed
    set, given the total number of exposed cases. It is valid even for very small strata. If there
    are too many possible results to list, the p-value is computed from their characteristic
    function. A note then says so, and `details` has bounds on the p-value.

    >>> strata = cc.Strata([8, 14, 25, 39], [1, 2, 3, 3], [11, 18, 42, 22], [1, 0, 2, 6])
    >>> round(cc.compute("homogeneity.zelen", strata).p_value, 4)
    0.0689
    """
    log_p, low, high, informative = _core.zelen(stratum_arrays(strata), settings)
    too_large = log_p == np.inf
    return Estimates(
        log_p_value=np.where(too_large, np.nan, log_p),
        details={"strata": informative.astype(int), "p_low": np.exp(low), "p_high": np.exp(high)},
        status={Status.NO_INFORMATION: np.isnan(log_p), Status.NOT_ESTIMABLE: too_large},
        notes={
            NOTHING_LEFT: informative < 2,
            _STRATA_ALL_EXTREME: np.isnan(log_p) & (informative >= 2),
            _TOO_LARGE: too_large,
            _INVERTED: low < high,
            "The p-value is below 1e-200, so it is given as 0.": log_p == -np.inf,
        },
    )


@method(
    "homogeneity.risk_ratio",
    CohortStrata,
    "Rothman 1986",
    "Compares subgroups' log risk ratios",
    splittable=False,
    title="the Wald test of equal risk ratios",
)
def risk_ratio(cohort: CohortStrata, settings: Settings) -> Estimates:
    """The Wald test that the risk ratio is the same in all subgroups (Rothman 1986, 12-60).

    It works like `homogeneity.wald`, on the `rr.mantel_haenszel` estimate of each subgroup.

    >>> alike = cc.CohortPairs([28, 56], [85, 170], [61, 122], [284, 568])
    >>> round(cc.compute("homogeneity.risk_ratio", alike).p_value, 6)
    1.0
    """
    estimate, variance = ratio_with_variance(cohort)
    return _inverse_variance(estimate, 1 / variance, cohort)
