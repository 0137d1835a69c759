"""Exact inference on a common odds ratio, given every margin of every stratum."""

from numbers import Real

import numpy as np

from casecontrol import _core
from casecontrol.data import Mask, Strata, stratum_arrays
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.catalog import method


def checked_null(value: object) -> float:
    """Returns the option `null`, which is the ratio that the p-value tests."""
    if not isinstance(value, Real) or not 1e-50 <= float(value) <= 1e50:
        raise ValueError("it must be a single ratio between 1e-50 and 1e50")
    return float(value)


_ZERO_COUNT = (
    "A count of zero makes the maximum likelihood odds ratio 0 or infinite. This estimate is the"
    " odds ratio at which the observed data have probability ½. It adds little to the one finite"
    " limit."
)
_NULL = {"null": checked_null}
_OPTIONS = {**_NULL, "algorithm": ("convolve", "enumerate")}
# A little more than log 2, to allow for rounding.
_LOG_TWO_BOUND = 0.7


def _central(
    strata: Strata, settings: Settings, mid_p: bool, null: float, algorithm: str
) -> Estimates:
    if algorithm == "convolve":
        estimate, low, high, log_p = _core.exact(stratum_arrays(strata), settings, mid_p, null)
        return Estimates(estimate, low, high, log_p_value=log_p)
    estimate, low, high, log_p, *counts = _core.enumerate(
        stratum_arrays(strata), settings, mid_p, null
    )
    names = ["tail_terms", "tied_terms", "outcomes"]
    details = {name: count.astype(int) for name, count in zip(names, counts, strict=True)}
    return Estimates(estimate, low, high, log_p_value=log_p, details=details)


@method(
    "or.exact",
    Strata,
    "Rothman 1986",
    "Conditional MLE, exact Fisher limits",
    options=_OPTIONS,
    exact=True,
    exact_test="central",
    holds_when_sparse=True,
    title="conditional maximum likelihood, with exact limits",
)
def exact(
    strata: Strata, settings: Settings, *, null: float = 1.0, algorithm: str = "convolve"
) -> Estimates:
    """The conditional maximum likelihood odds ratio, with exact limits.

    At each limit, the probability of the observed number of exposed cases, or a more extreme
    number, is α/2 (Rothman 1986, 13-32, 13-33). The p-value tests whether the odds ratio equals
    `null`.

    `algorithm="enumerate"` lists every permutation of Rothman's k_m. `details` then has the number
    of permutations in the tail, the number tied with the data, and the total.

    >>> coffee = cc.MatchedSets([[8, 8], [16, 23, 4]], [[8, 3], [20, 22, 3]])
    >>> cc.compute("or.exact", coffee, confidence_level=0.9)
    or.exact, 90% two-sided
      estimate    low   high       p
         1.984  1.283  3.096  0.0075
    """
    return _central(strata, settings, False, null, algorithm)


@method(
    "or.mid_p",
    Strata,
    "Rothman 1986",
    "Conditional MLE, exact mid-P limits",
    options=_OPTIONS,
    exact=True,
    exact_test="mid_p",
    holds_when_sparse=True,
    title="conditional maximum likelihood, with mid-P limits",
)
def mid_p(
    strata: Strata, settings: Settings, *, null: float = 1.0, algorithm: str = "convolve"
) -> Estimates:
    """The estimate of `or.exact`, with mid-P limits (Rothman 1986, 13-34, 13-35).

    Each tail includes only half the probability of the observed result. The interval is narrower
    than the exact one. Its coverage matches the confidence level on average, but can be lower.

    >>> cc.compute("or.mid_p", cc.MatchedPairs(8, 8, 3, 8), confidence_level=0.9)
    or.mid_p, 90% two-sided
      estimate     low   high      p
         2.667  0.8876  9.308  0.146
    """
    return _central(strata, settings, True, null, algorithm)


@method(
    "or.median_unbiased",
    Strata,
    "Hirji, Tsiatis and Mehta 1989",
    "Median-unbiased estimate, exact mid-P limits",
    options=_NULL,
    exact=True,
    exact_test="mid_p",
    holds_when_sparse=True,
    title="the median-unbiased estimate, with mid-P limits",
)
def median_unbiased(strata: Strata, settings: Settings, *, null: float = 1.0) -> Estimates:
    """The median-unbiased odds ratio (Hirji, Tsiatis and Mehta 1989).

    It is the odds ratio at which the two mid-P tails are equal. If a cell is zero, it is the odds
    ratio at which the observed result has probability ½, so it is still finite.

    >>> round(cc.compute("or.median_unbiased", cc.Table(9, 0, 4, 2)).estimate, 3)
    4.175
    """
    result = mid_p(strata, settings, null=null)
    # Each limit of this interval leaves half of the probability beyond it.
    half = Settings(0.5, "greater", 0.0, settings.threads)
    is_infinite, is_zero = result.estimate == np.inf, result.estimate == 0
    median = np.where(np.isnan(result.estimate), np.nan, mid_p(strata, half).low)
    if (is_infinite | is_zero).any():
        full_tail = exact(strata, half)
        median = np.select([is_infinite, is_zero], [full_tail.low, full_tail.high], median)
    result.estimate = median
    result.notes = {_ZERO_COUNT: is_infinite | is_zero}
    return result


@method(
    "test.fisher",
    Strata,
    "Fisher 1935",
    "Fisher's exact test, as R and SciPy give it",
    exact=True,
    exact_test="fisher",
    holds_when_sparse=True,
    title="Fisher's exact test",
)
def fisher(strata: Strata, settings: Settings) -> Estimates:
    """Fisher's exact test (Fisher 1935).

    The two-sided p-value is the total probability of all results that are no more probable than the
    observed one. The one-sided p-value is that of `or.exact`.

    >>> round(cc.compute("test.fisher", cc.Table(9, 0, 4, 2)).p_value, 4)
    0.1429
    """
    (log_p,) = _core.fisher(stratum_arrays(strata), settings)
    empty = log_p == np.inf
    log_p[empty] = 0.0
    return Estimates(log_p_value=log_p, status={Status.NO_INFORMATION: empty})


@method(
    "test.mid_p",
    Strata,
    "Rothman 1986",
    "The exact mid-P test",
    exact=True,
    exact_test="mid_p",
    holds_when_sparse=True,
    title="the exact mid-P test",
)
def mid_p_test(strata: Strata, settings: Settings) -> Estimates:
    """The mid-P test, whose p-value is that of `or.mid_p` (Rothman 1986, 13-11, 13-14).

    It also applies to matched follow-up studies.

    >>> pairs = cc.CohortPairs(8, 8, 3, 8)
    >>> round(cc.compute("test.mid_p", pairs, alternative="greater").p_value, 3)
    0.073
    """
    result = mid_p(strata, settings)
    return Estimates(
        log_p_value=result.log_p_value, status={Status.NO_INFORMATION: np.isnan(result.estimate)}
    )


def _shortest(strata: Strata, settings: Settings, by_tail: bool, null: float) -> Estimates:
    estimate, low, high, log_p = _core.shortest(stratum_arrays(strata), settings, by_tail, null)
    rejected = log_p <= np.log(1 - settings.confidence_level)
    gap_note = (
        f"The test rejects an odds ratio of {null:g}, although the interval contains it. The odds"
        " ratios that the test does not reject have a gap, and the limits are the smallest and"
        " largest of them."
    )
    notes = {gap_note: rejected & (low < null) & (null < high) & ~np.isnan(estimate)}
    return Estimates(estimate=estimate, low=low, high=high, log_p_value=log_p, notes=notes)


def _sterne_rejects(
    strata: Strata, settings: Settings, log_alpha: float, null: float = 1.0
) -> Mask:
    result = fisher(strata, settings) if null == 1 else _shortest(strata, settings, False, null)
    rejected: Mask = result.log_p_value <= log_alpha
    return rejected


def _blaker_rejects(
    strata: Strata, settings: Settings, log_alpha: float, null: float = 1.0
) -> Mask:
    """Returns which studies Blaker's test rejects.

    Its p-value lies between that of `or.exact` and half of it, which decides most studies.
    """
    log_p = exact(strata, settings, null=null).log_p_value
    undecided = (log_alpha < log_p) & (log_p < log_alpha + _LOG_TWO_BOUND)
    if settings.alternative == "two-sided" and undecided.any():
        (log_p[undecided],) = _core.blaker(stratum_arrays(strata[undecided]), settings, null)
    rejected: Mask = log_p <= log_alpha
    return rejected


@method(
    "or.sterne",
    Strata,
    "Sterne 1954",
    "Exact limits that agree with test.fisher",
    options=_NULL,
    exact=True,
    exact_test="fisher",
    holds_when_sparse=True,
    rejects=_sterne_rejects,
    title="conditional maximum likelihood, with Sterne's exact limits",
)
def sterne(strata: Strata, settings: Settings, *, null: float = 1.0) -> Estimates:
    """The odds ratio, with Sterne's (1954) exact limits.

    The limits are the smallest and largest odds ratios that the exact test does not reject, when
    the possible results are ordered by their probability. One-sided results equal `or.exact`.

    >>> cc.compute("or.sterne", cc.Table(4, 11, 50, 569))
    or.sterne, 95% two-sided
      estimate    low   high       p
         4.122  1.173  14.17  0.0317
    """
    return _shortest(strata, settings, False, null)


@method(
    "or.blaker",
    Strata,
    "Blaker 2000",
    "Exact limits, never wider than or.exact's",
    options=_NULL,
    exact=True,
    exact_test="blaker",
    holds_when_sparse=True,
    rejects=_blaker_rejects,
    title="conditional maximum likelihood, with Blaker's exact limits",
)
def blaker(strata: Strata, settings: Settings, *, null: float = 1.0) -> Estimates:
    """The odds ratio, with Blaker's (2000) exact limits.

    The limits are the smallest and largest odds ratios that Blaker's test does not reject. Its
    p-value is the smaller tail probability, plus the largest probability of an opposite tail that
    does not exceed it. One-sided results equal `or.exact`.

    >>> cc.compute("or.blaker", cc.Table(4, 11, 50, 569))
    or.blaker, 95% two-sided
      estimate    low   high       p
         4.122  1.173  14.22  0.0317
    """
    return _shortest(strata, settings, True, null)
