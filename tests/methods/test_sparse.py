"""Zero cells: Wald tests that would mislead, and the methods that work instead."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import casecontrol as cc
from studies import figures


@pytest.mark.parametrize(
    "data",
    [cc.Table(10, 20, 30, 0), cc.CohortStrata(0, 15, 60, 45), cc.MatchedPairs(2, 19, 0, 4)],
    ids=["table", "cohort", "pairs"],
)
def test_no_method_gives_a_large_p_value_for_a_strong_effect(data):
    for name, method in cc.available_methods(data).items():
        if method.measure != "homogeneity":
            assert not cc.compute(name, data).p_value > 0.5, name


@pytest.mark.parametrize(
    ("method", "data", "instead"),
    [
        ("or.woolf", cc.Table(10, 20, 30, 0), "or.exact"),
        ("rr.wald", cc.CohortPairs(0, 9, 0, 5), "rr.tang"),
        ("ar.mantel_haenszel", cc.MatchedPairs(30, 1, 0, 20), "ar.conservative"),
        ("ar.log", cc.Table(25, 25, 0, 1), "ar.conservative"),
        ("ar.population", cc.CohortStrata(0, 1, 25, 25), "rr.miettinen_nurminen"),
        ("rd.mantel_haenszel", cc.CohortStrata(1, 25, 0, 25), "rd.miettinen_nurminen"),
        ("or.gart", cc.Table(0, 1, 0, 10**6), "or.exact"),
    ],
)
def test_a_withheld_p_value_names_a_method_that_has_one(method, data, instead):
    result = cc.compute(method, data)
    assert math.isnan(result.p_value)
    assert result.status != "ok"
    assert any(f"Use {instead}." in note for note in result.notes)
    assert 0 < cc.compute(instead, data).p_value <= 1


@pytest.mark.parametrize("kind", [cc.Table, cc.MatchedPairs, cc.CohortPairs, cc.CohortStrata])
def test_no_method_gives_a_tiny_p_value_where_there_is_no_evidence(kind):
    cells = np.array([*itertools.product((0, 1, 40, 5000), repeat=4)]).T
    data = kind(*(cells[..., None] if kind is cc.CohortStrata else cells))
    no_evidence = cc.compute("test.fisher", data).p_value > 0.5
    for name, method in cc.available_methods(data).items():
        # A method that pools the pairs tests a different hypothesis.
        if method.measure != "homogeneity" and not (
            "Pairs" in kind.__name__ and "Strata" in method.accepts.__name__
        ):
            wrong = no_evidence & (cc.compute(name, data).p_value < 1e-3) & (cells.min(axis=0) == 0)
            assert not wrong.any(), (name, cells.T[wrong])


def slow_score(strata, ratio, difference):
    """Miettinen and Nurminen's statistic in 40 digits, with each fit found by bisection."""
    score = variance = 0
    for a, b, c, d in (map(mpmath.mpf, stratum) for stratum in strata):
        low, high = mpmath.mpf(max(0, -difference)), min(1, (1 - mpmath.mpf(difference)) / ratio)
        for _ in range(130):
            p0 = (low + high) / 2
            p1 = ratio * p0 + difference
            rising = ratio * (a / p1 - c / (1 - p1)) + b / p0 - d / (1 - p0) > 0
            low, high = (p0, high) if rising else (low, p0)
        n1, n0, n = a + c, b + d, a + b + c + d
        weight = n1 * n0 / n
        score += weight * (a / n1 - ratio * b / n0 - difference)
        variance += weight**2 * (p1 * (1 - p1) / n1 + ratio**2 * p0 * (1 - p0) / n0) * n / (n - 1)
    return float(score / mpmath.sqrt(variance))


@pytest.mark.parametrize(
    "strata",
    [
        [(0, 0, 101, 105)],
        [(0, 12, 50, 38)],
        [(7, 30, 0, 2)],
        [(9, 0, 0, 4)],
        [(3, 1, 10**11, 10**10)],
        [(10**9, 10**8, 2, 7)],
        [(4, 0, 6, 9), (0, 0, 3, 5), (20, 11, 1, 30)],
    ],
)
def test_score_limits_solve_a_slow_calculation(strata):
    data = cc.CohortStrata(*np.array(strata).T)
    with mpmath.workdps(50):
        for name, ends in [("rr", (0, math.inf)), ("rd", (-1, 1))]:
            result = cc.compute(f"{name}.miettinen_nurminen", data)
            for limit, side in [(result.low, 1), (result.high, -1)]:
                if limit not in ends:
                    at = (limit, 0) if name == "rr" else (1, limit)
                    assert slow_score(strata, *at) == pytest.approx(side * 1.959963984540054, 1e-7)


@pytest.mark.parametrize("name", ["rr", "rd"])
def test_the_score_methods_have_mantel_and_haenszels_estimate_and_test(name, rng):
    data = cc.CohortStrata(*rng.poisson(4, (4, 300, 3)))
    result = cc.compute(f"{name}.miettinen_nurminen", data)
    assert_allclose(result.estimate, cc.compute(f"{name}.mantel_haenszel", data).estimate)
    assert_allclose(result.p_value, cc.compute("test.mantel_haenszel", data).p_value)
    corrected = cc.compute(f"{name}.miettinen_nurminen", data, continuity=True)
    assert ((corrected.low < result.low) & (result.high < corrected.high)).all()


def test_the_score_test_of_homogeneity_agrees_with_scipys_moments():
    tables = [(20, 10, 0, 30), (5, 25, 20, 10), (3, 4, 5, 6)]

    def moments(psi):
        laws = [stats.nchypergeom_fisher(a + b + c + d, a + b, a + c, psi) for a, b, c, d in tables]
        return np.array(
            [(t[0] - law.mean(), law.var()) for t, law in zip(tables, laws, strict=True)]
        ).T

    excess, variance = moments(optimize.brentq(lambda psi: moments(psi)[0].sum(), 0.1, 10))
    result = cc.compute("homogeneity.score", cc.Table(*np.transpose(tables)))
    assert (result.statistic, result.details["df"]) == (pytest.approx(sum(excess**2 / variance)), 2)


@pytest.mark.parametrize(
    ("method", "data"),
    [
        ("homogeneity.wald", cc.Table([20, 5], [10, 25], [0, 20], [30, 10])),
        ("homogeneity.discordant", cc.MatchedPairs(3, [0, 5], [0, 2], 4)),
        ("homogeneity.score", cc.MatchedPairs(3, [4, 5], 0, 4)),
        ("homogeneity.breslow_day", cc.Strata([5, 0], [4, 7], [3, 0], [9, 8])),
    ],
)
def test_with_nothing_left_to_compare_there_is_no_p_value(method, data):
    result = cc.compute(method, data)
    assert math.isnan(result.p_value)
    assert any("no p-value" in note for note in result.notes)


def test_conservative_attributable_risk_by_hand():
    share = stats.binomtest(12, 20).proportion_ci()
    low = stats.binomtest(9, 9).proportion_ci().low
    result = cc.compute("ar.conservative", cc.MatchedPairs(3, 9, 0, 8))
    assert figures(result)[:3] == pytest.approx([0.6, share.low * (2 - 1 / low), share.high])
    # No exposed case: the unexposed are all of the cases, and 47/50 of the controls.
    assert cc.compute("ar.conservative", cc.Table(0, 50, 3, 47)).estimate == pytest.approx(-3 / 47)


def test_whittemores_limits_get_a_note_only_where_they_alone_exclude_0():
    assert "exclude 0" in cc.compute("ar.whittemore", cc.Table(82, 18, 75, 25)).notes[0]
    assert cc.compute("ar.whittemore", cc.Table(235, 42, 220, 74)).notes == ()


@pytest.mark.parametrize("level", [1e-12, 0.3, 1 - 1e-12])
def test_one_sided_liddell_limits_leave_the_stated_binomial_tail(level):
    pairs = cc.MatchedPairs(0, 29, 3, 0)
    low = cc.compute("or.liddell", pairs, alternative="greater", confidence_level=level).low
    with mpmath.workdps(40):
        below = mpmath.betainc(4, 29, 0, 1 / (1 + mpmath.mpf(low)), regularized=True)
        assert (float(below), float(1 - below)) == pytest.approx(
            (level, 1 - level), rel=1e-9, abs=0
        )
