"""Score limits, against the papers' statistics in 60 digits."""

import itertools
import math

import mpmath
import pytest
from mpmath import mpf, sqrt

import casecontrol as cc
from studies import ALCOHOL

COUNTS = [
    *itertools.product((0, 1, 12), repeat=4),
    (10**9, 10**9, 10**9, 10**9 + 1),
    (0, 10**9, 3, 10**9),
    (10**9, 1, 2, 10**9),
    (10**9, 0, 0, 5),
    (2, 10**9, 10**9, 1),
    (1, 3, 2, 10**9),
]


def fitted(psi, a, b, c, d):
    """Returns the fitted proportions of cases and controls exposed (PASS, chapter 208)."""
    square, linear = (c + d) * (psi - 1), (a + b) * psi + c + d - (a + c) * (psi - 1)
    controls = (-linear + sqrt(linear**2 + 4 * square * (a + c))) / (2 * square)
    return controls * psi / (1 + controls * (psi - 1)), controls


def farrington_manning(psi, side, a, b, c, d):
    p1, p2 = fitted(psi, a, b, c, d)
    v1, v2 = p1 * (1 - p1), p2 * (1 - p2)
    return ((a / (a + b) - p1) / v1 - (c / (c + d) - p2) / v2) / sqrt(
        1 / ((a + b) * v1) + 1 / ((c + d) * v2)
    )


def miettinen_nurminen(psi, side, *cells):
    return farrington_manning(psi, side, *cells) * sqrt(1 - 1 / sum(cells))


def fleiss(psi, side, a, b, c, d):
    shift = fitted(psi, a, b, c, d)[0] * (a + b) - a
    return (-shift - side / 2) * sqrt(
        1 / (a + shift) + 1 / (b - shift) + 1 / (c - shift) + 1 / (d + shift)
    )


def tango(delta, side, both, r, s, neither):
    n = both + r + s + neither
    linear = -r - s + (2 * n - r + s) * delta
    q = (sqrt(linear**2 + 8 * n * s * delta * (1 - delta)) - linear) / (4 * n)
    return (r - s - n * delta) / sqrt(n * (2 * q + delta * (1 - delta)))


def tang(phi, side, both, r, s, neither):
    ill, linear = both + r + s, (both + s) * phi**2 - (both + r + 2 * s)
    q = (sqrt(linear**2 - 4 * (1 + phi) * s * (1 - phi) * ill) - linear) / (2 * (1 + phi))
    return (both + r - (both + s) * phi) / sqrt((1 + phi) * q + (phi - 1) * ill)


@pytest.mark.parametrize("level", [0.5, 0.95, 1 - 1e-9])
@pytest.mark.parametrize(
    ("method", "statistic"),
    [
        ("or.farrington_manning", farrington_manning),
        ("or.miettinen_nurminen", miettinen_nurminen),
        ("or.fleiss", fleiss),
        ("rd.tango", tango),
        ("rr.tang", tang),
    ],
)
def test_the_statistic_crosses_z_within_ten_digits_of_each_limit(method, statistic, level):
    z = sqrt(2) * mpmath.erfinv(level)
    for counts in COUNTS:
        a, b, c, d = counts
        data = cc.Table(*counts) if method.startswith("or") else cc.CohortPairs(*counts)
        result = cc.compute(method, data, confidence_level=level)
        ends, open_ends = {
            "or": ((0, math.inf), (a * d == 0, b * c == 0)),
            "rr": ((0, math.inf), (a + b == 0, a + c == 0)),
            "rd": ((-1, 1), (a + b + d == 0, a + c + d == 0)),
        }[method[:2]]
        for limit, side, end, is_open in zip(
            [result.low, result.high], [1, -1], ends, open_ends, strict=True
        ):
            if is_open:
                assert limit == end, counts
                continue
            near = [mpf(limit) + sign * abs(limit) * 1e-10 for sign in (-1, 1)]
            if ends[0] < near[0] and near[1] < ends[1]:
                with mpmath.workdps(60):
                    before, after = (statistic(x, side, *map(mpf, counts)) for x in near)
                assert before > side * z > after, counts


def test_fleiss_gives_the_ratio_of_proportions_in_the_fitted_tables():
    result = cc.compute("or.fleiss", ALCOHOL)
    for limit in ("low", "high"):
        p1, p2 = fitted(mpf(getattr(result, limit)), 96, 104, 109, 666)
        assert result.details[f"risk_ratio_{limit}"] == pytest.approx(float(p1 / p2), rel=1e-10)
