"""Power by the normal formulas that other programs use."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from casecontrol.design.exposure import Exposure
from casecontrol.engine import Settings

SOURCES = {
    "unmatched": "Fleiss 1981",
    "sets": "Dupont 1988",
    "strata": "Woolson, Bean and Rojas 1986",
}

# The exposed cases' mean excess over what no effect would give; its variance then; and its own.
Moments = tuple[float, float, float]


def of_strata(
    cases: int, controls: int, exposures: Sequence[Exposure], shares: Sequence[float]
) -> Moments:
    """Returns the expected excess of exposed cases, and its null and true variances.

    With one stratum, this gives Fleiss's formula.
    """
    p1, p0 = np.array([one[:2] for one in exposures]).T
    ill = cases / (cases + controls)
    weights, pooled = np.array(shares) * controls * ill, ill * p1 + (1 - ill) * p0
    own = (1 - ill) * p1 * (1 - p1) + ill * p0 * (1 - p0)
    return (
        float(weights @ (p1 - p0)),
        float(weights @ (pooled * (1 - pooled))),
        float(weights @ own),
    )


def of_sets(cases: int, ratio: int, exposure: Exposure) -> Moments:
    exposed, unexposed = np.split(exposure.kinds_of_set(ratio), 2)
    sets, members = cases * (exposed[:-1] + unexposed[1:]), np.arange(1, ratio + 1)
    odds = exposure.odds_ratio * members
    null, own = members / (ratio + 1), odds / (odds + ratio + 1 - members)
    return (
        float(sets @ (own - null)),
        float(sets @ (null * (1 - null))),
        float(sets @ (own * (1 - own))),
    )


def normal_power(moments: Moments, settings: Settings, continuity: bool) -> float:
    """Returns the power by the normal approximation.

    As in the textbooks, rejections on the wrong side of a two-sided test are not counted.
    """
    excess, at_null, own = moments
    excess = {"two-sided": abs(excess), "greater": excess, "less": -excess}[settings.alternative]
    margin = excess - 0.5 * continuity - settings.z * math.sqrt(at_null)
    return NormalDist().cdf(margin / math.sqrt(max(own, 1e-300)))
