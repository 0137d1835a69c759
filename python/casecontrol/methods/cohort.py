"""Risk differences and risk ratios, for matched and stratified follow-up studies."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from casecontrol import InputError, _core
from casecontrol.data import CohortPairs, CohortStrata, Floats, stratum_arrays
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.association import (
    discordant_test,
    ratio_from_test,
    variance_from_test,
    with_interval,
)
from casecontrol.methods.catalog import CONTINUITY, method
from casecontrol.methods.wald import checked_by_score, source_details, wald_ratio

# Score limits agree with the exact test if the margins allow this many more exposed cases, and this
# many fewer.
_SPARSE_BELOW = 10


def _difference(estimate: Floats, variance: Floats, settings: Settings) -> Estimates:
    result = Estimates.normal(estimate, variance, settings)
    result.low, result.high = np.clip(result.low, -1, 1), np.clip(result.high, -1, 1)
    return result


def pooled(cohort: CohortStrata) -> CohortStrata:
    a, b, c, d = (cohort.total(cell)[:, None] for cell in cohort.cells)
    return CohortStrata(a, b, c, d, fractional=True)


def _as_columns(pairs: CohortPairs) -> Any:
    return (*(cell[:, None] for cell in pairs.cells), None)


def _paired_difference(pairs: CohortPairs) -> Floats:
    both, r, s, neither = pairs.cells
    return (r - s) / (both + r + s + neither)


def _paired_ratio(pairs: CohortPairs) -> tuple[Floats, Floats]:
    """Returns the risk ratio, and the variance of its log (Rothman 1986, 13-48, 13-50)."""
    both, r, s, _ = pairs.cells
    return (both + r) / (both + s), (r + s) / ((both + r) * (both + s))


def ratio_with_variance(cohort: CohortStrata) -> tuple[Floats, Floats]:
    """Returns the Mantel-Haenszel ratio and the variance of its log (Greenland and Robins 1985)."""
    a, b, c, d = cohort.cells
    exposed, unexposed, n = a + c, b + d, a + b + c + d
    numerator = cohort.total(a * unexposed / n)
    denominator = cohort.total(b * exposed / n)
    spread = cohort.total((a * d * exposed + b * c * unexposed) / n**2)
    return numerator / denominator, spread / (numerator * denominator)


def _common_difference(cohort: CohortStrata) -> tuple[Floats, Floats]:
    """Returns the Mantel-Haenszel risk difference, and the sum of its weights."""
    a, b, c, d = cohort.cells
    n = a + b + c + d
    weight = cohort.total((a + c) * (b + d) / n)
    return cohort.total((a * d - b * c) / n) / weight, weight


def _score_limits(
    cohort: CohortStrata, settings: Settings, estimate: Floats, ratio: bool, continuity: bool
) -> Estimates:
    low, high, greater, less = _core.risk_limits(
        stratum_arrays(cohort), settings, ratio, continuity
    )
    by_side = {"greater": greater, "less": less}
    statistic = by_side.get(settings.alternative, np.maximum(greater, 0) + np.minimum(less, 0))
    log_p = _core.normal_log_p(statistic, settings.alternative)
    return Estimates(estimate, low, high, statistic=statistic, log_p_value=log_p)


@method(
    "rd.wald",
    CohortPairs,
    "Rothman 1986",
    "Risk difference of pairs, normal limits",
    title="Wald limits for pairs",
)
def difference_wald(pairs: CohortPairs, settings: Settings) -> Estimates:
    """The risk difference for matched pairs, with Wald limits (Rothman 1986, 13-49).

    For T pairs, with r and s discordant pairs of the two kinds, the estimate is (r − s) / T. Its
    variance is (T (r + s) − (r − s)²) / T³.

    >>> result = cc.compute("rd.wald", cc.CohortPairs(28, 85, 61, 284), confidence_level=0.9)
    >>> round(result.low, 3), round(result.high, 3)
    (0.009, 0.096)
    """
    both, r, s, neither = pairs.cells
    variance = ((both + neither) * (r + s) + 4 * r * s) / (both + r + s + neither) ** 3
    result = _difference(_paired_difference(pairs), variance, settings)
    return checked_by_score(result, pairs, settings, "rd.tango")


@method(
    "rd.test_based",
    CohortPairs,
    "Rothman 1986",
    "Risk difference, limits from McNemar's χ",
    title="test-based limits for pairs",
)
def difference_from_test(pairs: CohortPairs, settings: Settings) -> Estimates:
    """The risk difference, with test-based limits (Rothman 1986, example 13-3).

    The limits are the estimate times 1 ± z/χ.

    >>> round(cc.compute("rd.test_based", cc.CohortPairs(28, 85, 61, 284)).statistic, 3)
    1.986
    """
    both, r, s, neither = pairs.cells
    estimate, chi = _paired_difference(pairs), discordant_test(pairs, settings).statistic
    variance = variance_from_test(estimate, chi, (r + s) / (both + r + s + neither) ** 2)
    return _difference(estimate, variance, settings)


@method(
    "rd.crude",
    CohortStrata,
    "Rothman 1986",
    "Risk difference, ignoring strata or matching",
    within_strata=False,
    pools_strata=True,
    title="the pooled table, with normal limits",
)
def difference_crude(cohort: CohortStrata, settings: Settings) -> Estimates:
    """The crude risk difference, from the pooled data (Rothman 1986, 11-17).

    The limits use the binomial variances of the two risks.

    >>> round(cc.compute("rd.crude", cc.CohortPairs(28, 85, 61, 284)).standard_error ** 2, 6)
    0.000748
    """
    a, b, c, d = map(cohort.total, cohort.cells)
    estimate = (a * d - b * c) / ((a + c) * (b + d))
    result = _difference(estimate, a * c / (a + c) ** 3 + b * d / (b + d) ** 3, settings)
    return checked_by_score(result, pooled(cohort), settings, "rd.miettinen_nurminen")


@method(
    "rd.tango",
    CohortPairs,
    "Tango 1998",
    "Risk difference of pairs, score limits",
    title="Tango's score method for pairs",
)
def tango(pairs: CohortPairs, settings: Settings) -> Estimates:
    """The risk difference for matched pairs, with Tango's (1998) score limits.

    The interval contains the differences that the score test does not reject. For a difference of
    0, the test is McNemar's test.

    >>> result = cc.compute("rd.tango", cc.CohortPairs(28, 85, 61, 284), confidence_level=0.9)
    >>> round(result.low, 4), round(result.high, 4)
    (0.0091, 0.0958)
    """
    low, high = _core.paired_limits(_as_columns(pairs), settings, False)
    return with_interval(discordant_test(pairs, settings), _paired_difference(pairs), low, high)


@method(
    "rd.mantel_haenszel",
    CohortStrata,
    "Sato 1989",
    "Risk difference common to strata",
    title="the Mantel-Haenszel method",
)
def difference_mantel_haenszel(cohort: CohortStrata, settings: Settings) -> Estimates:
    """The Mantel-Haenszel risk difference, with Sato's (1989) variance.

    It is the mean of the risk differences in the strata, weighted by n₁n₀/n.

    >>> cohort = cc.CohortStrata([450, 10], [45, 1], [89550, 9990], [89955, 9999])
    >>> round(cc.compute("rd.mantel_haenszel", cohort).estimate, 5)
    0.00414
    """
    a, b, c, d = cohort.cells
    exposed, unexposed, n = a + c, b + d, a + b + c + d
    estimate, weight = _common_difference(cohort)
    p = cohort.total((exposed**2 * (b - d) - unexposed**2 * (a - c)) / (2 * n**2))
    q = cohort.total((a * d + b * c) / (2 * n))
    # Where the two sums cancel, only rounding error remains.
    variance = np.where(estimate * p + q > 1e-14 * q, estimate * p + q, 0) / weight**2
    result = _difference(estimate, variance, settings)
    return checked_by_score(result, cohort, settings, "rd.miettinen_nurminen")


@method(
    "rr.wald",
    CohortPairs,
    "Rothman 1986",
    "Risk ratio of pairs, normal limits on its log",
    title="Wald limits for pairs, on the log scale",
)
def ratio_wald(pairs: CohortPairs, settings: Settings) -> Estimates:
    """The risk ratio for matched pairs, with Wald limits (Rothman 1986, 13-50).

    The variance of the log risk ratio takes the pairing into account.

    >>> cc.compute("rr.wald", cc.CohortPairs(28, 85, 61, 284), confidence_level=0.9)
    rr.wald, 90% two-sided
      estimate    low   high       p
         1.270  1.041  1.548  0.0475
    """
    result = wald_ratio(*_paired_ratio(pairs), settings, "rr.tang")
    return checked_by_score(result, pairs, settings, "rr.tang")


@method(
    "rr.test_based",
    CohortPairs,
    "Rothman 1986",
    "Risk ratio, limits from McNemar's χ",
    title="test-based limits for pairs",
)
def risk_ratio_from_test(pairs: CohortPairs, settings: Settings) -> Estimates:
    """The risk ratio, with test-based limits (Rothman 1986, example 13-3).

    The limits are the estimate raised to the power 1 ± z/χ.

    >>> round(cc.compute("rr.test_based", cc.CohortPairs(28, 85, 61, 284)).estimate, 2)
    1.27
    """
    estimate, variance = _paired_ratio(pairs)
    return ratio_from_test(estimate, discordant_test(pairs, settings), variance, settings)


@method(
    "rr.crude",
    CohortStrata,
    "Rothman 1986",
    "Risk ratio, ignoring strata or matching",
    within_strata=False,
    pools_strata=True,
    title="the pooled table, with limits on the log scale",
)
def ratio_crude(cohort: CohortStrata, settings: Settings) -> Estimates:
    """The crude risk ratio, with normal limits on its log (Rothman 1986, 11-18).

    The two risks come from the pooled data.

    >>> round(cc.compute("rr.crude", cc.CohortPairs(28, 85, 61, 284)).standard_error ** 2, 4)
    0.0157
    """
    a, b, c, d = map(cohort.total, cohort.cells)
    variance = c / (a * (a + c)) + d / (b * (b + d))
    result = wald_ratio(a * (b + d) / (b * (a + c)), variance, settings, "rr.miettinen_nurminen")
    return checked_by_score(result, pooled(cohort), settings, "rr.miettinen_nurminen")


@method(
    "rr.tang",
    CohortPairs,
    "Tang, Tang and Chan 2003",
    "Risk ratio of pairs, score limits",
    title="Tang's score method for pairs",
)
def tang(pairs: CohortPairs, settings: Settings) -> Estimates:
    """The risk ratio for matched pairs, with the score limits of Tang, Tang and Chan (2003).

    The interval contains the ratios that the score test does not reject. For a ratio of 1, the test
    is McNemar's test.

    >>> cc.compute("rr.tang", cc.CohortPairs(28, 85, 61, 284), confidence_level=0.9)
    rr.tang, 90% two-sided
      estimate    low   high       p
         1.270  1.042  1.549  0.0470
    """
    low, high = _core.paired_limits(_as_columns(pairs), settings, True)
    return with_interval(discordant_test(pairs, settings), _paired_ratio(pairs)[0], low, high)


@method(
    "rr.mantel_haenszel",
    CohortStrata,
    "Greenland and Robins 1985",
    "Risk ratio common to strata",
    title="the Mantel-Haenszel method",
)
def ratio_mantel_haenszel(cohort: CohortStrata, settings: Settings) -> Estimates:
    """The Mantel-Haenszel risk ratio, Σ(a n₀/n) / Σ(b n₁/n).

    The limits use the variance of its log from Greenland and Robins (1985).

    >>> cohort = cc.CohortStrata([450, 10], [45, 1], [89550, 9990], [89955, 9999])
    >>> round(cc.compute("rr.mantel_haenszel", cohort).estimate, 5)
    10.0
    """
    result = wald_ratio(*ratio_with_variance(cohort), settings, "rr.miettinen_nurminen")
    return checked_by_score(result, cohort, settings, "rr.miettinen_nurminen")


@method(
    "rd.miettinen_nurminen",
    CohortStrata,
    "Miettinen and Nurminen 1985",
    "Risk difference common to strata, score limits",
    options=CONTINUITY,
    title="the Miettinen-Nurminen score method",
)
def difference_score(
    cohort: CohortStrata, settings: Settings, *, continuity: bool = False
) -> Estimates:
    """The risk difference, with score limits (Miettinen and Nurminen 1985).

    The interval contains the differences that the score test does not reject. The variance in each
    stratum is computed at the maximum likelihood risks for the tested difference, and multiplied by
    N/(N − 1). Strata are weighted by n₁n₀/n, so the estimate equals `rd.mantel_haenszel` and the
    test equals `test.mantel_haenszel`.

    `continuity=True` reduces the score by half of the largest change that one person can cause.

    >>> result = cc.compute("rd.miettinen_nurminen", cc.CohortStrata(0, 12, 50, 38))
    >>> round(result.low, 4), round(result.high, 4)
    (-0.3749, -0.1426)
    """
    return _score_limits(cohort, settings, _common_difference(cohort)[0], False, continuity)


def _has_exact_tail(options: Mapping[str, Any]) -> bool:
    return options.get("tail") == "exact"


def _exact_test(options: Mapping[str, Any]) -> str:
    return "central" if _has_exact_tail(options) else ""


@method(
    "rr.miettinen_nurminen",
    CohortStrata,
    "Miettinen and Nurminen 1985",
    "Risk ratio common to strata, score limits",
    options=CONTINUITY | {"tail": ("normal", "exact")},
    holds_when_sparse=_has_exact_tail,
    exact_test=_exact_test,
    title="the Miettinen-Nurminen score method",
)
def ratio_score(
    cohort: CohortStrata, settings: Settings, *, continuity: bool = False, tail: str = "normal"
) -> Estimates:
    """The risk ratio, with score limits computed as in `rd.miettinen_nurminen`.

    The limits exist even when one group has no cases.

    `tail="exact"` gives the p-value of `or.exact`, which is valid for rare exposures. If a cell has
    an observed or expected count below 10, the limits are then made to agree with that p-value:
    they are widened to the risk ratios of the tables fitted at the limits of `or.exact` (Thomas and
    Gart 1977).

    >>> round(cc.compute("rr.miettinen_nurminen", cc.CohortStrata(0, 12, 50, 38)).high, 4)
    0.3046
    """
    result = _score_limits(cohort, settings, ratio_with_variance(cohort)[0], True, continuity)
    return _with_exact_tail(result, cohort, settings) if tail == "exact" else result


def _ratio_at(odds_ratio: Floats, cohort: CohortStrata) -> Floats:
    """Returns the common risk ratio of the tables that have these margins and this odds ratio."""
    a, b, c, d = cohort.cells
    exposed, unexposed, cases = a + c, b + d, a + b
    psi = odds_ratio.clip(1e-100, 1e100)[:, None]

    def fitted(psi: Floats, group: Floats, others: Floats) -> Floats:
        """Returns the fitted cases in `group`, by a stable form of the quadratic root."""
        linear = psi * (group + cases) + others - cases
        root = np.sqrt(np.maximum(linear**2 - 4 * psi * (psi - 1) * group * cases, 0))
        return np.where(
            linear > 0, 2 * psi * group * cases / (linear + root), (linear - root) / (2 * (psi - 1))
        )

    n = exposed + unexposed
    numerator = cohort.total(fitted(psi, exposed, unexposed) * unexposed / n)
    denominator = cohort.total(fitted(1 / psi, unexposed, exposed) * exposed / n)
    ratio = numerator / denominator
    return np.select([ratio < 1e-50, ratio > 1e50], [0, np.inf], ratio)


def _with_exact_tail(result: Estimates, cohort: CohortStrata, settings: Settings) -> Estimates:
    a, b, c, d = cohort.cells
    if any((cell % 1).any() for cell in (a, b, c, d)):
        raise InputError("tail='exact' needs counts that are whole numbers")
    _, *odds_limits, result.log_p_value = _core.exact(stratum_arrays(cohort), settings, False, 1.0)
    smallest_count = np.minimum(cohort.total(np.minimum(a, d)), cohort.total(np.minimum(b, c)))
    # The smallest expected count is also taken into account.
    smallest_margins = np.minimum(a + b, c + d) * np.minimum(a + c, b + d)
    smallest_count = np.minimum(smallest_count, cohort.total(smallest_margins / (a + b + c + d)))
    low, high = (_ratio_at(limit, cohort) for limit in odds_limits)
    sparse = (smallest_count < _SPARSE_BELOW) & ~np.isnan(low + high)
    # The wider of the two limits is used, unless only the score limit would include 1.
    low = np.where((low > 1) & (result.low <= 1), low, np.fmin(low, result.low))
    high = np.where((high < 1) & (result.high >= 1), high, np.fmax(high, result.high))
    result.low = np.where(sparse, np.fmin(low, result.estimate), result.low)
    result.high = np.where(sparse, np.fmax(high, result.estimate), result.high)
    result.details = source_details("exact test", ["score", "exact"], sparse)
    return result
