"""Exact inference on a sum by a plain recursion over dictionaries, as the baseline."""

import math
from collections import defaultdict

from scipy.optimize import brentq


def ways_by_sums(strata):
    """Returns the weight of each tuple of the cases' sums.

    Each stratum is a list of groups `(values, cases, people)`.
    """
    ways = {(0,) * len(strata[0][0][0]): 1.0}
    for groups in strata:
        total, states = sum(group[1] for group in groups), {(0,) * (1 + len(groups[0][0])): 1.0}
        for values, _, people in groups:
            grown = defaultdict(float)
            for (used, *sums), weight in states.items():
                for k in range(min(people, total - used) + 1):
                    key = (used + k, *[s + k * x for s, x in zip(sums, values, strict=True)])
                    grown[key] += weight * math.comb(people, k)
            states = grown
        in_stratum = {key[1:]: weight for key, weight in states.items() if key[0] == total}
        scale, grown = sum(in_stratum.values()), defaultdict(float)
        for sums, weight in ways.items():
            for stratum_sums, stratum_weight in in_stratum.items():
                grown[tuple([x + y for x, y in zip(sums, stratum_sums, strict=True)])] += (
                    weight * stratum_weight / scale
                )
        ways = grown
    return ways


def ways_by_score(strata):
    """Returns the same for one term and sets with one case, using integers as keys on the way."""
    ways = {0: 1.0}
    for groups in strata:
        size, grown = sum(group[2] for group in groups), defaultdict(float)
        for (score,), _, people in groups:
            share = people / size
            for total, weight in ways.items():
                grown[total + score] += weight * share
        ways = grown
    return {(total,): weight for total, weight in ways.items()}


def lower_limits(strata, ways):
    """Returns each term's exact lower limit, conditional on the sums of the other terms."""
    observed = [
        sum(group[0][j] * group[1] for groups in strata for group in groups)
        for j in range(len(strata[0][0][0]))
    ]
    limits = []
    for term in range(len(observed)):
        log_weights = {
            sums[term] - observed[term]: math.log(weight)
            for sums, weight in ways.items()
            if weight
            and all(
                x == y for j, (x, y) in enumerate(zip(sums, observed, strict=True)) if j != term
            )
        }

        def excess(tilt, log_weights=log_weights):
            largest = max(log + tilt * x for x, log in log_weights.items())
            weights = {x: math.exp(log + tilt * x - largest) for x, log in log_weights.items()}
            return sum(w for x, w in weights.items() if x >= 0) / sum(weights.values()) - 0.025

        limits.append(
            math.exp(brentq(excess, -30, 30, xtol=1e-13)) if min(log_weights) < 0 else 0.0
        )
    return limits
