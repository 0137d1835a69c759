"""Slow exact inference in whole numbers and 40 digits, sharing nothing with the product."""

import functools
import math
from fractions import Fraction

import mpmath
import numpy as np
from mpmath import mpf
from scipy.optimize import brentq

mpmath.mp.dps = 40


def root(f, start=0):
    """The root of an increasing function, inside a bracket that doubles until it holds one."""
    step = 1
    while f(start - step) > 0 or f(start + step) < 0:
        step *= 2
        assert step < 2000
    return brentq(lambda x: float(f(x)), start - step, start + step, xtol=1e-15, rtol=1e-15)


class Exact:
    """The distribution of the exposed cases, from `(a, b, c, d)` or `(a, b, c, d, repeats)`."""

    def __init__(self, strata):
        weights, self.observed = np.array([1], dtype=object), 0
        for a, b, c, d, *repeats in ([int(x) for x in stratum] for stratum in strata):
            # From the lowest outcome up, scaled so that every weight is a whole number.
            lowest, span = min(a, d), min(a, d) + min(b, c)
            a, b, c, d = a - lowest, b + lowest, c + lowest, d - lowest
            terms = [
                math.perm(b, k)
                * math.perm(c, k)
                * math.perm(a + span, span - k)
                * math.perm(d + span, span - k)
                for k in range(span + 1)
            ]
            divisor = math.gcd(*terms)
            terms = [term // divisor for term in terms]
            for _ in range(repeats[0] if repeats else 1):
                weights = np.convolve(weights, np.array(terms, dtype=object))
                self.observed += lowest
        self.weights = list(weights)
        self.reals = [mpf(w) for w in self.weights]
        self.top = len(self.weights) - 1

    def __eq__(self, other):
        return (self.observed, self.reals) == (other.observed, other.reals)

    def __hash__(self):
        return hash((self.observed, self.top, self.reals[-1]))

    def terms(self, log_psi):
        psi, power, terms = mpmath.exp(log_psi), mpf(1), []
        for weight in self.reals:
            terms.append(weight * power)
            power *= psi
        return terms

    def tails(self, log_psi, share):
        terms, x = self.terms(log_psi), self.observed
        total, own = mpmath.fsum(terms), share * terms[x]
        return (mpmath.fsum(terms[:x]) + own) / total, (mpmath.fsum(terms[x + 1 :]) + own) / total

    def estimate(self):
        x = self.observed
        if x in (0, self.top):
            return math.nan if self.top == 0 else 0.0 if x == 0 else math.inf

        def balance(log_psi):
            pulls = [(k - x) * term for k, term in enumerate(self.terms(log_psi))]
            return mpmath.log(mpmath.fsum(pulls[x:]) / -mpmath.fsum(pulls[:x]))

        return float(mpmath.exp(root(balance)))

    def variance(self, psi):
        terms = self.terms(mpmath.log(psi))
        return float(
            mpmath.fsum((k - self.observed) ** 2 * t for k, t in enumerate(terms))
            / mpmath.fsum(terms)
        )

    def limits(self, level, share=1):
        log_tail, low, high = mpmath.log((1 - mpf(level)) / 2), 0.0, math.inf
        if self.observed > 0:
            low = mpmath.exp(root(lambda t: mpmath.log(self.tails(t, share)[1]) - log_tail))
        if self.observed < self.top:
            high = mpmath.exp(root(lambda t: log_tail - mpmath.log(self.tails(t, share)[0])))
        return float(low), float(high)

    def log_p(self, alternative="two-sided", share=1, null=1):
        lower, upper = self.tails(mpmath.log(null), share)
        p = {"less": lower, "greater": upper, "two-sided": min(1, 2 * min(lower, upper))}
        return float(mpmath.log(p[alternative]))

    def ordered_p(self, ordering, psi=1):
        """Sterne's or Blaker's p-value, as an exact fraction."""
        top, bottom = Fraction(psi).as_integer_ratio()
        terms = np.array(
            [w * top**k * bottom ** (self.top - k) for k, w in enumerate(self.weights)],
            dtype=object,
        )
        rank = terms
        if ordering == "blaker":
            rank = np.minimum(np.cumsum(terms), np.cumsum(terms[::-1])[::-1])
        return Fraction(terms[rank <= rank[self.observed]].sum(), terms.sum())

    def fisher_log_p(self):
        p = self.ordered_p("sterne")
        return float(mpmath.log(mpf(p.numerator) / p.denominator))


class Wide(Exact):
    """One huge table, or `pairs`, on the outcomes within `width` of the observed one."""

    def __init__(self, a, b, c=None, d=None, *, width):
        def ratio(k):
            pairs = mpf(b - k) / (a + k + 1)
            return pairs if c is None else pairs * (c - k) / (d + k + 1)

        self.reals = [mpf(1)]
        for k in range(-width, width):
            self.reals.append(self.reals[-1] * ratio(k))
        self.observed, self.top = width, 2 * width

    def fisher_log_p(self):
        bound = self.reals[self.observed] * (1 + mpf(10) ** -30)
        return float(
            mpmath.log(mpmath.fsum(w for w in self.reals if w <= bound) / mpmath.fsum(self.reals))
        )


def saddle_point_log_upper(strata, psi):
    """For small strata with many repeats. Lugannani and Rice (1980) err by about 1 / variance."""
    parts = [(Exact([cells]), repeats) for *cells, repeats in strata]
    x = sum(repeats * one.observed for one, repeats in parts) - mpf(0.5)

    def cumulants(s):
        return sum(r * mpmath.log(mpmath.fsum(one.terms(mpmath.log(psi) + s))) for one, r in parts)

    s = mpmath.findroot(lambda s: mpmath.diff(cumulants, s) - x, 0, tol=1e-50, verify=False)
    w = mpmath.sign(s) * mpmath.sqrt(2 * (s * x - cumulants(s) + cumulants(0)))
    u = 2 * mpmath.sinh(s / 2) * mpmath.sqrt(mpmath.diff(cumulants, s, 2))
    return float(mpmath.log(mpmath.ncdf(-w) + mpmath.npdf(w) * (1 / u - 1 / w)))


def random_strata(rng, most_strata=5, largest=12):
    """Synthetic strata with many zeros, some matched sets and some repeats."""
    strata = []
    for _ in range(rng.integers(1, most_strata + 1)):
        cells = rng.integers(0, rng.choice([2, 4, largest]) + 1, 4)
        strata.append((*cells.tolist(), int(rng.choice([1, 1, 1, 2, 5]))))
    return strata


def one_group_strata(rng):
    """Synthetic strata whose cells run from 0 to 10^10, with up to 100 outcomes each."""
    strata, count = [], rng.integers(1, 4)
    while len(strata) < count:
        a, b, c, d = (int(10 ** rng.uniform(0, rng.choice([0.5, 2, 10]))) - 1 for _ in range(4))
        if min(a, d) + min(b, c) <= 100:
            strata.append((a, b, c, d, int(rng.choice([1, 1, 2]))))
    return strata


def error(got, expected):
    """The relative error; 0 where both are the same NaN, 0 or infinity."""
    if got == expected or (math.isnan(got) and math.isnan(expected)):
        return 0.0
    return abs(got / expected - 1) if expected and math.isfinite(got + expected) else math.inf


@functools.lru_cache(maxsize=4096)
def _interval(exact, level, share):
    """Many small tables have the same weights."""
    return exact.estimate(), *exact.limits(level, share)


def worst_error(data, exact, level=0.95, null=1, **options):
    """Of the exact methods on `data`, over estimates, limits and p-values."""
    import casecontrol as cc

    errors = []

    def compare_p(got, expected):
        # Relative in p, or in its log where p underflows.
        errors.append(abs(got - expected) / max(1, abs(expected) / 100))

    for method, share in [("or.exact", 1), ("or.mid_p", 0.5)]:
        result = cc.compute(method, data, confidence_level=level, null=null, **options)
        errors += map(
            error,
            (result.estimate, result.low, result.high),
            _interval(exact, level, share),
        )
        for side in ["two-sided", "less", "greater"]:
            result = cc.compute(method, data, alternative=side, null=null, **options)
            compare_p(result.log_p_value, exact.log_p(side, share, null))
    compare_p(cc.compute("test.fisher", data).log_p_value, exact.fisher_log_p())
    return max(math.inf if math.isnan(e) else e for e in errors)
