"""Approximate intervals for an odds ratio that is common to strata or matched sets."""

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Strata, stratum_arrays
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.association import excess_and_variance, ratio_from_test, z_test
from casecontrol.methods.catalog import method
from casecontrol.methods.unmatched import woolf_of_cells
from casecontrol.methods.wald import wald_ratio


def mantel_haenszel_sums(strata: Strata) -> tuple[Floats, Floats]:
    """Returns the numerator and denominator of the Mantel-Haenszel odds ratio."""
    a, b, c, d = strata.cells
    n = a + b + c + d
    return strata.total(a * d / n), strata.total(b * c / n)


def mantel_haenszel_with_variance(strata: Strata) -> tuple[Floats, Floats]:
    """Returns the estimate, and the variance of its log (Robins, Breslow and Greenland 1986)."""
    a, b, c, d = strata.cells
    n = a + b + c + d
    p, q, r, s = (a + d) / n, (b + c) / n, a * d / n, b * c / n
    numerator, denominator = mantel_haenszel_sums(strata)
    mixed = strata.total(p * s + q * r) / (numerator * denominator)
    variance = (
        strata.total(p * r) / numerator**2 + mixed + strata.total(q * s) / denominator**2
    ) / 2
    return numerator / denominator, variance


@method(
    "or.conditional_mle",
    Strata,
    "Miettinen 1970",
    "Conditional MLE, Wald limits",
    exact=True,
    title="conditional maximum likelihood, with Wald limits",
)
def conditional_mle(strata: Strata, settings: Settings) -> Estimates:
    """The estimate of `or.exact`, with normal limits on its log (Rothman 1986, 13-36, 13-46).

    The variance of the log is the inverse of the conditional information at the estimate.

    >>> cc.compute("or.conditional_mle", cc.MatchedPairs(8, 8, 3, 8), confidence_level=0.9)
    or.conditional_mle, 90% two-sided
      estimate     low   high      p
         2.667  0.8757  8.121  0.147
    """
    estimate, information = _core.conditional_mle(stratum_arrays(strata), settings)
    return wald_ratio(estimate, 1 / information, settings, "or.exact")


@method(
    "or.mantel_haenszel",
    Strata,
    "Robins, Breslow and Greenland 1986",
    "Mantel-Haenszel, with Robins-Breslow-Greenland limits",
    title="the Mantel-Haenszel method",
)
def mantel_haenszel(strata: Strata, settings: Settings) -> Estimates:
    """The Mantel-Haenszel odds ratio, Σ(ad/n) / Σ(bc/n), with normal limits on its log.

    The variance is valid both for a few large strata and for many small strata (Rothman 1986, 13-9,
    13-39 to 13-44).

    >>> ectopic = cc.MatchedSets([[3, 5, 3, 0, 1]], [[5, 1, 0, 0, 0]])
    >>> cc.compute("or.mantel_haenszel", ectopic, confidence_level=0.9)
    or.mantel_haenszel, 90% two-sided
      estimate    low   high       p
         33.00  4.349  250.4  0.0045
    """
    return wald_ratio(*mantel_haenszel_with_variance(strata), settings, "or.exact")


@method(
    "or.test_based",
    Strata,
    "Rothman 1986",
    "Limits from the Mantel-Haenszel χ",
    options={"anchor": ("conditional_mle", "mantel_haenszel")},
    exact=True,
    title="Miettinen's test-based limits",
)
def from_test(strata: Strata, settings: Settings, *, anchor: str = "conditional_mle") -> Estimates:
    """The odds ratio, with test-based limits (Rothman 1986, 13-30).

    `anchor` chooses the estimate, and the limits are that estimate raised to the power 1 ± z/χ.
    They are too narrow when the odds ratio is far from 1.

    >>> ectopic = cc.MatchedSets([[3, 5, 3, 0, 1]], [[5, 1, 0, 0, 0]])
    >>> cc.compute("or.test_based", ectopic, confidence_level=0.9, anchor="mantel_haenszel")
    or.test_based (anchor='mantel_haenszel'), 90% two-sided
      estimate    low   high       p
         33.00  7.836  139.0  6.3e-5
    """
    excess, variance = excess_and_variance(strata)
    if anchor == "mantel_haenszel":
        numerator, denominator = mantel_haenszel_sums(strata)
        estimate = numerator / denominator
        null_variance = variance / np.square(denominator)
    else:
        estimate = _core.conditional_mle(stratum_arrays(strata), settings)[0]
        null_variance = 1 / variance
    return ratio_from_test(estimate, z_test(excess, variance, settings), null_variance, settings)


@method(
    "or.crude",
    Strata,
    "Woolf 1955",
    "The pooled table, ignoring strata or matching",
    within_strata=False,
    pools_strata=True,
    title="the pooled table, with Woolf's limits",
)
def crude(strata: Strata, settings: Settings) -> Estimates:
    """The crude odds ratio: `or.woolf` on the pooled strata (Rothman 1986).

    In a matched study it is biased, usually towards 1.

    >>> ectopic = cc.MatchedSets([[3, 5, 3, 0, 1]], [[5, 1, 0, 0, 0]])
    >>> cc.compute("or.crude", ectopic).estimate
    7.0
    """
    return woolf_of_cells(map(strata.total, strata.cells), settings)
