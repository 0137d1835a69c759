"""Power by the normal formulas that other programs use."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from casecontrol.design.exposure import Exposure
from casecontrol.engine import Settings

SOURCES = {
    "unmatched": "Fleiss 1981",
    "sets": "Dupont 1988",
    "strata": "Woolson, Bean and Rojas 1986",
}


class Moments(NamedTuple):
    """The mean and variances of the number of exposed cases beyond that expected with no effect."""

    excess: float
    null_variance: float
    true_variance: float


def of_strata(
    cases: int, controls: int, exposures: Sequence[Exposure], shares: Sequence[float]
) -> Moments:
    """Returns the expected excess of exposed cases, and its null and true variances.

    With one stratum, this gives Fleiss's formula.
    """
    p1, p0 = np.array([exposure[:2] for exposure in exposures]).T
    case_share = cases / (cases + controls)
    weights = np.array(shares) * controls * case_share
    pooled = case_share * p1 + (1 - case_share) * p0
    variances = (1 - case_share) * p1 * (1 - p1) + case_share * p0 * (1 - p0)
    return Moments(
        float(weights @ (p1 - p0)),
        float(weights @ (pooled * (1 - pooled))),
        float(weights @ variances),
    )


def of_sets(cases: int, ratio: int, exposure: Exposure) -> Moments:
    """Returns the same moments as `of_strata`, for matched sets (Dupont 1988)."""
    exposed, unexposed = np.split(exposure.kinds_of_set(ratio), 2)
    sets = cases * (exposed[:-1] + unexposed[1:])
    exposed_members = np.arange(1, ratio + 1)
    odds = exposure.odds_ratio * exposed_members
    # The probability that the case is exposed, with no effect and with the true odds ratio.
    null = exposed_members / (ratio + 1)
    true = odds / (odds + ratio + 1 - exposed_members)
    return Moments(
        float(sets @ (true - null)),
        float(sets @ (null * (1 - null))),
        float(sets @ (true * (1 - true))),
    )


def normal_power(moments: Moments, settings: Settings, continuity: bool) -> float:
    """Returns the power by the normal approximation.

    As in the textbooks, rejections on the wrong side of a two-sided test are not counted.
    """
    excess, null_variance, true_variance = moments
    excess = {"two-sided": abs(excess), "greater": excess, "less": -excess}[settings.alternative]
    margin = excess - 0.5 * continuity - settings.z * math.sqrt(null_variance)
    return NormalDist().cdf(margin / math.sqrt(max(true_variance, 1e-300)))
