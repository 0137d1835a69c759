"""Approximate tests of association, and the intervals that are based on their statistics."""

import numpy as np

from casecontrol._core import normal_log_p
from casecontrol.data import Counts, Floats, MatchedPairs, Strata
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.catalog import CONTINUITY, method
from casecontrol.methods.wald import NO_VARIANCE

# Below this χ, an estimate divided by χ is mostly rounding error, so the null variance is used.
_SMALLEST_CHI = 1e-6


def z_test(
    excess: Floats, variance: Floats, settings: Settings, continuity: bool = False
) -> Estimates:
    """Returns the z test of a count's `excess` over its expected value."""
    if continuity and settings.alternative == "two-sided":
        excess = np.sign(excess) * np.maximum(np.abs(excess) - 0.5, 0)
    elif continuity:
        excess = excess + (0.5 if settings.alternative == "less" else -0.5)
    informative = variance > 0
    statistic = np.where(informative, excess / np.sqrt(variance), 0.0)
    return Estimates(
        statistic=statistic,
        log_p_value=normal_log_p(statistic, settings.alternative),
        status={Status.NO_INFORMATION: ~informative},
    )


def with_interval(test: Estimates, estimate: Floats, low: Floats, high: Floats) -> Estimates:
    """Returns the interval, with the statistic and p-value of the test that it inverts."""
    return Estimates(
        estimate=estimate,
        low=low,
        high=high,
        statistic=test.statistic,
        log_p_value=test.log_p_value,
    )


def null_moments(tables: Counts, unbiased: bool = True) -> tuple[Floats, Floats]:
    """Returns each table's excess of exposed cases and its variance, if exposure has no effect."""
    a, b, c, d = tables.cells
    n = a + b + c + d
    return (a * d - b * c) / n, (a + b) * (c + d) * (a + c) * (b + d) / (n * n * (n - unbiased))


def excess_and_variance(strata: Strata) -> tuple[Floats, Floats]:
    """Returns the excess of exposed cases and its null variance, each summed over the strata."""
    excess, variance = null_moments(strata)
    return strata.total(excess), strata.total(variance)


def discordant_test(pairs: Counts, settings: Settings, continuity: bool = False) -> Estimates:
    """Returns McNemar's test, for case-control pairs or cohort pairs."""
    _, r, s, _ = pairs.cells
    return z_test((r - s) / 2, (r + s) / 4, settings, continuity)


def variance_from_test(effect: Floats, chi: Floats, null_variance: Floats) -> Floats:
    """Returns the variance that puts `effect` at `chi` standard errors from 0.

    This is equation 13-30 of Rothman (1986).
    """
    return np.where(np.abs(chi) < _SMALLEST_CHI, null_variance, (effect / chi) ** 2)


def ratio_from_test(
    estimate: Floats, test: Estimates, null_variance: Floats, settings: Settings
) -> Estimates:
    """Returns the limits `estimate ** (1 ± z / χ)`. An estimate of 0 or infinity has none."""
    variance = variance_from_test(np.log(estimate), test.statistic, null_variance)
    result = Estimates.log_normal(estimate, variance, settings)
    is_extreme = (estimate == 0) | np.isinf(estimate)
    result.low, result.high = (
        np.where(is_extreme, np.nan, limit) for limit in (result.low, result.high)
    )
    result.statistic, result.log_p_value = test.statistic, test.log_p_value
    result.notes, result.status = {NO_VARIANCE: result.standard_error == 0}, None
    return result


@method(
    "test.mantel_haenszel",
    Strata,
    "Mantel and Haenszel 1959",
    "The stratified χ test",
    options=CONTINUITY,
    title="the Mantel-Haenszel test",
)
def mantel_haenszel_test(
    strata: Strata, settings: Settings, *, continuity: bool = False
) -> Estimates:
    """The Mantel-Haenszel test of association (Rothman 1986, 13-18).

    The statistic is the signed χ: the observed minus the expected number of exposed cases, divided
    by its standard deviation. `continuity=True` reduces the size of that difference by ½.

    >>> ectopic = cc.MatchedSets([[3, 5, 3, 0, 1]], [[5, 1, 0, 0, 0]])
    >>> round(cc.compute("test.mantel_haenszel", ectopic).statistic, 2)
    4.0
    """
    return z_test(*excess_and_variance(strata), settings, continuity)


@method(
    "test.mcnemar",
    MatchedPairs,
    "McNemar 1947",
    "The z test on discordant pairs",
    options=CONTINUITY,
    title="McNemar's test",
)
def mcnemar(pairs: MatchedPairs, settings: Settings, *, continuity: bool = False) -> Estimates:
    """McNemar's test for matched pairs (Rothman 1986, 13-12).

    The statistic is (r − s) / √(r + s), where r and s count the two kinds of discordant pair.
    `continuity=True` reduces the size of the difference by 1. The square of the statistic is then
    equation 5 of Liddell (1983).

    >>> round(cc.compute("test.mcnemar", cc.MatchedPairs(8, 8, 3, 8)).statistic, 2)
    1.51
    """
    return discordant_test(pairs, settings, continuity)
