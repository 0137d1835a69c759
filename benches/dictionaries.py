"""Exact inference on a sum by a plain recursion over dictionaries, as the baseline."""

import math
from collections import defaultdict

from scipy.optimize import brentq


def ways_by_sums(strata):
    """For strata of groups `(values, cases, people)`: the weight of each tuple of the cases' sums."""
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
        own = {key[1:]: weight for key, weight in states.items() if key[0] == total}
        scale, grown = sum(own.values()), defaultdict(float)
        for sums, weight in ways.items():
            for more, own_weight in own.items():
                grown[tuple([x + y for x, y in zip(sums, more, strict=True)])] += (
                    weight * own_weight / scale
                )
        ways = grown
    return ways


def ways_by_score(strata):
    """Likewise for one term, in sets of one case, where whole numbers will do as keys."""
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
    """Each term's, given the sums of the others."""
    seen = [
        sum(g[0][j] * g[1] for groups in strata for g in groups)
        for j in range(len(strata[0][0][0]))
    ]
    limits = []
    for term in range(len(seen)):
        own = {
            sums[term] - seen[term]: math.log(weight)
            for sums, weight in ways.items()
            if weight
            and all(x == y for j, (x, y) in enumerate(zip(sums, seen, strict=True)) if j != term)
        }

        def excess(tilt, own=own):
            top = max(log + tilt * x for x, log in own.items())
            weights = {x: math.exp(log + tilt * x - top) for x, log in own.items()}
            return sum(w for x, w in weights.items() if x >= 0) / sum(weights.values()) - 0.025

        limits.append(math.exp(brentq(excess, -30, 30, xtol=1e-13)) if min(own) < 0 else 0.0)
    return limits
