"""Rate ratios and differences, from events in person-time."""

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, PersonTime, stratum_arrays
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.catalog import method
from casecontrol.methods.exact import checked_null
from casecontrol.methods.homogeneity import NOTHING_LEFT, chi_square_test
from casecontrol.methods.wald import wald_ratio, withhold

# The core accepts no larger time. It uses only the ratio of two times, so they can be rescaled.
_LONGEST = 1e12
_FEW_EVENTS = (
    "A group has fewer than 5 events, so these limits can be far too narrow. Use irr.exact, which"
    " gives exact limits for the rate ratio."
)
_SPARSE_STRATA = (
    "The strata have too few events for this test's χ² approximation. Combine some of them."
)
_ALL_EXTREME = "The ratio is 0 in every stratum, or infinite in every stratum, so there is no test."


def _exact(rates: PersonTime, settings: Settings, mid_p: bool, null: float) -> Estimates:
    a, b, t1, t0, repeats = stratum_arrays(rates)
    if max(t1.max(initial=0), t0.max(initial=0)) > _LONGEST:
        exponent = np.frexp(np.maximum(t1, t0))[1]
        t1, t0 = np.ldexp(t1, -exponent), np.ldexp(t0, -exponent)
    estimate, low, high, log_p = _core.exact_rates((a, b, t1, t0, repeats), settings, mid_p, null)
    return Estimates(estimate, low, high, log_p_value=log_p)


@method(
    "irr.exact",
    PersonTime,
    "Rothman 1986",
    "Rate ratio by conditional MLE, exact limits",
    options={"null": checked_null},
    exact=True,
    exact_test="central",
    holds_when_sparse=True,
    within_strata=False,
    title="conditional maximum likelihood, with exact limits",
)
def exact(rates: PersonTime, settings: Settings, *, null: float = 1.0) -> Estimates:
    """The rate ratio R that is common to all strata, with exact limits (Rothman 1986).

    Given the m events in a stratum, the number among the exposed is Binomial(m, R t₁ / (R t₁ +
    t₀)). At each limit, the probability of the observed total of exposed events, or a more extreme
    total, is α/2. The p-value tests whether R equals `null`.

    >>> cc.compute("irr.exact", cc.PersonTime(41, 15, 28010, 19017))
    irr.exact, 95% two-sided
      estimate    low   high       p
         1.856  1.006  3.609  0.0477
    """
    return _exact(rates, settings, False, null)


@method(
    "irr.mid_p",
    PersonTime,
    "Rothman 1986",
    "Rate ratio by conditional MLE, mid-P limits",
    options={"null": checked_null},
    exact=True,
    exact_test="mid_p",
    holds_when_sparse=True,
    within_strata=False,
    title="conditional maximum likelihood, with mid-P limits",
)
def mid_p(rates: PersonTime, settings: Settings, *, null: float = 1.0) -> Estimates:
    """The estimate of `irr.exact`, with mid-P limits (Rothman 1986).

    Each tail includes only half the probability of the observed result.

    >>> round(cc.compute("irr.mid_p", cc.PersonTime(41, 15, 28010, 19017)).low, 4)
    1.0411
    """
    return _exact(rates, settings, True, null)


def _time_fractions(rates: PersonTime) -> tuple[Floats, Floats]:
    """Returns the fractions of each stratum's time that are exposed and unexposed."""
    _, _, t1, t0 = rates.cells
    return t1 / (t1 + t0), t0 / (t1 + t0)


@method(
    "irr.mantel_haenszel",
    PersonTime,
    "Greenland and Robins 1985",
    "Mantel-Haenszel rate ratio",
    within_strata=False,
    title="the Mantel-Haenszel method",
)
def mantel_haenszel(rates: PersonTime, settings: Settings) -> Estimates:
    """The Mantel-Haenszel rate ratio (Greenland and Robins 1985).

    The estimate is U / V, where U = Σ a t₀/T and V = Σ b t₁/T. The variance of its log is Σ (m t₁
    t₀ / T²) / (U V), where m = a + b and T = t₁ + t₀.

    >>> round(cc.compute("irr.mantel_haenszel", cc.PersonTime([4, 6], [1, 2], 10, 20)).estimate, 4)
    6.6667
    """
    a, b, _, _ = rates.cells
    exposed, unexposed = _time_fractions(rates)
    numerator, denominator = rates.total(a * unexposed), rates.total(b * exposed)
    variance = rates.total((a + b) * exposed * unexposed) / (numerator * denominator)
    return wald_ratio(numerator / denominator, variance, settings, "irr.exact")


@method(
    "ird.mantel_haenszel",
    PersonTime,
    "Greenland and Robins 1985",
    "Mantel-Haenszel rate difference",
    within_strata=False,
    title="the Mantel-Haenszel method",
)
def difference(rates: PersonTime, settings: Settings) -> Estimates:
    """The Mantel-Haenszel rate difference, in events per unit of time (Greenland and Robins 1985).

    It is the mean of the rate differences in the strata, weighted by w = t₁ t₀ / T. Its variance is
    Σ w² (a/t₁² + b/t₀²) / (Σ w)².

    >>> round(cc.compute("ird.mantel_haenszel", cc.PersonTime(30, 10, 100, 100)).estimate, 4)
    0.2
    """
    a, b, t1, _ = rates.cells
    exposed, unexposed = _time_fractions(rates)
    weight = rates.total(t1 * unexposed)
    estimate = rates.total(a * unexposed - b * exposed) / weight
    variance = rates.total(a * unexposed**2 + b * exposed**2) / weight**2
    result = Estimates.normal(estimate, variance, settings)
    fewest = np.minimum(rates.total(a * (unexposed > 0)), rates.total(b * (exposed > 0)))
    result.notes = {**(result.notes or {}), _FEW_EVENTS: (fewest < 5) & (variance > 0)}
    return result


@method(
    "homogeneity.rates",
    PersonTime,
    "Breslow and Day 1987",
    "Compares the rate ratios of strata",
    exact=True,
    within_strata=False,
    title="the score test of equal rate ratios",
)
def homogeneity(rates: PersonTime, settings: Settings) -> Estimates:
    """Tests whether the rate ratio is the same in all strata (Breslow and Day 1987).

    The statistic is Σ (a − A)² / Var(A), where A is the number of exposed events fitted at the
    common rate ratio. A stratum does not need a finite ratio of its own, but the χ² approximation
    needs several events in each stratum.

    >>> rates = cc.PersonTime([30, 10], [10, 30], 100, 100)
    >>> round(cc.compute("homogeneity.rates", rates).statistic, 6)
    20.0
    """
    a, b, _, _ = rates.cells
    exposed, unexposed = _time_fractions(rates)
    ratio = _exact(rates, settings, False, 1.0).estimate[:, None]
    p, q = (x / (ratio * exposed + unexposed) for x in (ratio * exposed, unexposed))
    variance = (a + b) * p * q
    statistic = rates.total((a * q - b * p) ** 2 / variance)
    strata = rates.total((a + b) * exposed * unexposed > 0)
    result = chi_square_test(statistic, strata)
    result.notes = {_SPARSE_STRATA: (rates.total(variance) < 0.5 * strata) & (statistic > 0)}
    is_extreme = (strata > 1) & ~((ratio[:, 0] > 0) & (ratio[:, 0] < np.inf))
    withhold(result, is_extreme, _ALL_EXTREME)
    return withhold(result, (rates.total(exposed >= 0) > 1) & (strata < 2), NOTHING_LEFT)
