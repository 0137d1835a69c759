"""Methods that theory says must agree, and what they do with awkward data."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import casecontrol as cc
from oracle import Exact, random_strata
from studies import ALCOHOL, BLADDER, BLADDER_KNOWN, COFFEE, LIDDELL, figures, strata_of


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize(
    ("method", "equivalent", "kind", "least"),
    [
        ("or.mantel_haenszel", "or.woolf", cc.Table, 0),
        ("or.mantel_haenszel", "or.conditional_mle", cc.MatchedPairs, 0),
        ("rd.mantel_haenszel", "rd.wald", cc.CohortPairs, 0),
        ("rr.mantel_haenszel", "rr.wald", cc.CohortPairs, 0),
        (
            "rd.mantel_haenszel",
            "rd.crude",
            lambda *cells: cc.CohortStrata(*np.array(cells)[..., None]),
            1,
        ),
        ("ar.mantel_haenszel", "ar.log", cc.Table, 1),
        ("test.mantel_haenszel", "test.mcnemar", cc.MatchedPairs, 0),
    ],
)
def test_methods_that_theory_says_are_equal_agree(
    rng, method, equivalent, kind, least, alternative
):
    data = kind(*(least + rng.poisson(10 ** rng.uniform(-0.5, 4.3, (4, 600)))))
    computed, expected = (
        figures(cc.compute(m, data, alternative=alternative)) for m in (method, equivalent)
    )
    assert_allclose(computed, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (name, {})
        for name in cc.available_methods()
        if name[:2] in ("or", "rd", "rr", "ar")
        and name not in ("or.sterne", "or.blaker")
        and cc.available_methods()[name].accepts is not cc.Subjects
    ]
    + [("or.wilson", {"continuity": True})],
)
def test_one_sided_limits_are_two_sided_ones_and_go_with_the_p_value(rng, method, options):
    kind = cc.available_methods()[method].accepts
    kind, cells = cc.Strata if kind is cc.Doses else kind, rng.integers(0, 25, (4, 500, 2))
    data = kind(*cells) if kind in (cc.Strata, cc.CohortStrata) else kind(*cells[..., 0])
    both = cc.compute(method, data, confidence_level=0.8, **options)
    null = 1 if method[:2] in ("or", "rr") else 0
    for side, limit in [("greater", "low"), ("less", "high")]:
        result = cc.compute(method, data, confidence_level=0.9, alternative=side, **options)
        assert_allclose(getattr(result, limit), getattr(both, limit), rtol=1e-10, atol=1e-13)
        known = ~np.isnan([result.p_value, result.low, result.high]).any(axis=0)
        if method == "ar.conservative":
            known &= cells[0].any(axis=1)
        assert_array_equal(
            ((result.low > null) | (result.high < null))[known], result.p_value[known] < 0.1
        )


def test_the_conditional_information_agrees_with_the_oracle(rng):
    wide = [[(1, 0, 0, 1, 700), (0, 1, 1, 0, 600)], [(345, 455, 260, 345, 1)]]
    for rows in [random_strata(rng) for _ in range(20)] + wide:
        result = cc.compute("or.conditional_mle", strata_of(rows))
        if result.status == "ok":
            assert result.standard_error**-2 == pytest.approx(
                Exact(rows).variance(result.estimate), rel=1e-10
            )


@pytest.mark.parametrize(
    ("method", "data", "expected"),
    [
        ("or.gart", ALCOHOL, (5.6207860872605, 3.990093768141, 7.9179182431746)),
        ("or.simple", ALCOHOL, (5.6400846859562, 3.7029557642532, 7.5772136076593)),
        ("or.simple_half", ALCOHOL, (5.6207860872605, 3.69478553622, 7.546786638301)),
        ("or.mantel_haenszel", BLADDER, (1.963216747004, 1.2762595071459, 3.0199344052967)),
        ("ar.mantel_haenszel", BLADDER, (0.41624005278641, 0.17439906952728, 0.58723922976238)),
    ],
)
def test_independently_computed_values(method, data, expected):
    assert figures(cc.compute(method, data))[:3] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("method", "data", "expected", "status"),
    [
        ("or.woolf", cc.Table(9, 0, 4, 2), (math.inf, 0, math.inf), "boundary"),
        ("or.woolf", cc.Table(0, 0, 4, 2), (math.nan, 0, math.inf), "no_information"),
        ("or.simple", cc.Table(9, 0, 4, 2), (math.inf, math.nan, math.nan), "undefined"),
        ("or.test_based", cc.MatchedPairs(1, 9, 0, 1), (math.inf, math.nan, math.nan), "undefined"),
        ("or.wilson", cc.MatchedPairs(1, 0, 0, 1), (math.nan, 0, math.inf), "no_information"),
        ("rd.wald", cc.CohortPairs(5, 0, 0, 7), (0, math.nan, math.nan), "undefined"),
        ("ar.logit", cc.Table(1, 3, 2, 2), (-0.5, math.nan, math.nan), "undefined"),
        ("ar.wald", cc.Strata([5, 1], [5, 1], [2, 0], [8, 0]), (math.nan,) * 3, "undefined"),
        (
            "ar.population",
            cc.CohortStrata([5, 1], [5, 0], [2, 3], [8, 0]),
            (math.nan,) * 3,
            "undefined",
        ),
    ],
)
def test_zero_cells(method, data, expected, status):
    result = cc.compute(method, data)
    assert_array_equal(figures(result)[:3], expected)
    assert result.status == status
    assert result.notes


@pytest.mark.parametrize("anchor", ["conditional_mle", "mantel_haenszel"])
def test_test_based_limits_survive_an_odds_ratio_of_one(anchor):
    result = cc.compute("or.test_based", cc.MatchedPairs(0, 8, 8, 0), anchor=anchor)
    assert result.standard_error == pytest.approx(math.sqrt(1 / 8 + 1 / 8))


def test_strata_are_never_pooled_silently():
    with pytest.raises(cc.InputError, match=r"'or\.mantel_haenszel'.*use or\.crude"):
        cc.compute("or.woolf", LIDDELL)


def test_whittemores_estimator_has_a_note_where_it_fails():
    assert any("too small for Whittemore" in note for note in cc.compute("ar.wald", COFFEE).notes)
    assert cc.compute("ar.wald", BLADDER).notes == ()
    halved = cc.compute("ar.log", cc.Table(19, 1, 20, 0))
    assert halved.estimate == pytest.approx(1 - 20 * 1 / (20 * 0.5))
    assert "½" in halved.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"disease_rates": BLADDER_KNOWN["disease_rates"]}, "both"),
        ({"disease_rates": [0.1], "population": [1]}, "one entry per stratum"),
        (BLADDER_KNOWN | {"disease_rates": [30, 51, 56, 120, 180, 220]}, "between 0 and 1"),
    ],
)
def test_known_rates_are_checked(options, message):
    with pytest.raises(cc.InputError, match=message):
        cc.compute("ar.wald", BLADDER, **options)


@pytest.mark.parametrize("method", ["ar.population", "ar.levin"])
def test_the_delta_method_agrees_with_numerical_derivatives(method):
    cells = np.array([[60.0, 57], [16, 11], [194, 943], [394, 999]])

    def risk(cells):
        a, b, c, d = cells if method == "ar.population" else cells.sum(axis=1)
        return 1 - np.sum((a + b + c + d) * b / (b + d)) / np.sum(a + b)

    slopes = [risk(cells + 1e-20j * step).imag / 1e-20 for step in np.eye(8).reshape(8, 4, 2)]
    expected = math.sqrt(cells.ravel() @ np.square(slopes))
    assert cc.compute(method, cc.CohortStrata(*cells)).standard_error == pytest.approx(expected)


@pytest.mark.parametrize(
    ("tarone", "statistic", "p"),
    [(False, 4.8034872695518, 0.44033069817524), (True, 4.8026818078889, 0.44043282444648)],
)
def test_breslow_day_on_the_bladder_data(tarone, statistic, p):
    result = cc.compute("homogeneity.breslow_day", BLADDER, tarone=tarone)
    assert (result.statistic, result.p_value) == pytest.approx((statistic, p), rel=1e-10)
    assert "too small" in cc.compute("homogeneity.breslow_day", COFFEE).notes[0]


def test_a_chi_square_p_value_does_not_underflow():
    result = cc.compute(
        "homogeneity.wald", cc.MatchedPairs(0, [9000, 100, 50, 70], [1000, 9000, 50, 0], 0)
    )
    expected = mpmath.log(mpmath.gammainc(1, result.statistic / 2, regularized=True))
    assert result.log_p_value == pytest.approx(float(expected), rel=1e-12)
    assert result.log_p_value < -800
    assert "1 of 4 subgroups" in result.notes[0]
    with pytest.raises(cc.InputError, match="compares subgroups"):
        cc.compute("homogeneity.wald", COFFEE)


@pytest.mark.parametrize("z", [-40, *np.arange(-9, 9, 0.7), 40, 1e5])
def test_normal_tails_keep_their_digits(z):
    (log_p,) = cc._core.normal_log_p(np.array([z], float), "greater")
    expected = mpmath.log(mpmath.ncdf(-z)) if z > 0 else mpmath.log1p(-mpmath.ncdf(z))
    assert log_p == pytest.approx(float(expected), rel=1e-13, abs=0)
