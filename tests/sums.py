"""Exact inference on a sum by whole-number arithmetic and 40-digit roots, slowly."""

import itertools
from collections import Counter
from decimal import Decimal, localcontext
from fractions import Fraction
from math import comb, prod


def ways_by_sums(strata):
    """For strata of groups `(values, cases, people)`: the ways to each tuple of the cases' sums."""
    width = len(strata[0][0][0])
    ways = Counter({(0,) * width: 1})
    for groups in strata:
        total, states = (
            sum(cases for _, cases, _ in groups),
            Counter({(0, *k): n for k, n in ways.items()}),
        )
        for values, _, people in groups:
            grown = Counter()
            for (used, *sums), n in states.items():
                for k in range(min(people, total - used) + 1):
                    grown[used + k, *(s + k * x for s, x in zip(sums, values, strict=True))] += (
                        n * comb(people, k)
                    )
            states = grown
        ways = Counter({key[1:]: n for key, n in states.items() if key[0] == total})
    return ways


def conditional(strata, term):
    """The ways to each distance of the term's sum from the observed, given the other sums."""
    seen = [
        sum(g[0][j] * g[1] for groups in strata for g in groups)
        for j in range(len(strata[0][0][0]))
    ]
    return {
        sums[term] - seen[term]: n
        for sums, n in ways_by_sums(strata).items()
        if all(sums[j] == seen[j] for j in range(len(seen)) if j != term)
    }


def inference(ways, share=1, tail=0.025):
    """The estimate, the limits, the two-sided p-value and the median-unbiased estimate."""
    if len(ways) == 1:
        return None
    with localcontext(prec=40):
        return _inference(ways, Decimal(share), Decimal(tail))


def _inference(ways, share, tail):
    half = Decimal("0.5")
    ways = {x: +Decimal(n) for x, n in ways.items()}

    def mean(ratio, function):
        weights = {x: n * ratio**x for x, n in ways.items()}
        return sum(w * function(x) for x, w in weights.items()) / sum(weights.values())

    def root(rising):
        low, high = Decimal(-64).exp(), Decimal(64).exp()
        for _ in range(52):
            middle = (low * high).sqrt()
            low, high = (middle, high) if rising(middle) < 0 else (low, middle)
        return float(low)

    def upper(ratio, share):
        return mean(ratio, lambda x: share if x == 0 else x > 0)

    def lower(ratio, share):
        return mean(ratio, lambda x: share if x == 0 else x < 0)

    is_least, is_greatest, inf = min(ways) == 0, max(ways) == 0, float("inf")
    median = 1 if is_greatest else 0 if is_least else half
    return [
        0 if is_least else inf if is_greatest else root(lambda r: mean(r, lambda x: x)),
        0 if is_least else root(lambda r: upper(r, share) - tail),
        inf if is_greatest else root(lambda r: tail - lower(r, share)),
        float(min(1, 2 * min(upper(Decimal(1), share), lower(Decimal(1), share)))),
        root(lambda r: upper(r, median) - half),
    ]


def zelen(tables):
    """By listing every outcome."""
    choices = [
        [
            (x, comb(a + b, x) * comb(c + d, a + c - x))
            for x in range(max(0, a - d), a + min(b, c) + 1)
        ]
        for a, b, c, d in tables
    ]
    total, seen = (
        sum(t[0] for t in tables),
        prod(comb(a + b, a) * comb(c + d, c) for a, b, c, d in tables),
    )
    ways = [
        prod(n for _, n in outcome)
        for outcome in itertools.product(*choices)
        if sum(x for x, _ in outcome) == total
    ]
    return float(Fraction(sum(n for n in ways if n <= seen), sum(ways))) if len(ways) > 1 else None
