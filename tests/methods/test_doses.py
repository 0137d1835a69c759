"""Trends, exact logistic regression and Zelen's test, against whole-number arithmetic."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import casecontrol as cc
import sums

COUNT = st.integers(0, 6)


def figures(result):
    return np.array([result.estimate, result.low, result.high, result.p_value])


def as_groups(cases, controls, scores):
    return [
        [((x,), a, a + b) for x, a, b in zip(scores, *pair, strict=True)]
        for pair in zip(cases, controls, strict=True)
    ]


@pytest.mark.parametrize(
    ("cases", "controls", "scores", "expected"),
    [
        # StatXact's example of a stratified trend, and Graubard and Korn's (1987) malformations.
        (
            [[0, 0, 0, 1], [0, 1, 0, 1], [1, 1, 1, 2]],
            [[7, 10, 6, 8], [11, 9, 13, 14], [29, 26, 28, 20]],
            [0, 1, 5, 50],
            [1.0254121137528, 0.99254688061801, 1.0585165446949, 0.13019559094474, 1.7394138142264],
        ),
        (
            [48, 38, 5, 1, 1],
            [17066, 14464, 788, 126, 37],
            [0, 0.5, 1.5, 4, 8],
            [1.3366025388296, 1.032654894488, 1.6184253594438, 0.031537394959773, 2.6605579807896],
        ),
    ],
)
def test_published_trends(cases, controls, scores, expected):
    doses = cc.Doses(cases, controls, scores)
    ours = [*figures(cc.compute("or.trend", doses)), cc.compute("test.trend", doses).statistic]
    assert_allclose(ours, expected, rtol=1e-10)


@given(
    st.lists(st.lists(COUNT, min_size=8, max_size=8), min_size=1, max_size=3),
    st.lists(st.sampled_from([-7, -1, 0, 1, 2, 3, 10, 40, 900]), min_size=4, max_size=4),
    st.booleans(),
)
@pytest.mark.slow
def test_a_trend_is_that_of_whole_numbers(rows, scores, mid_p):
    cases, controls = [row[:4] for row in rows], [row[4:] for row in rows]
    result = cc.compute("or.trend", cc.Doses(cases, controls, scores), mid_p=mid_p)
    right = sums.inference(
        sums.conditional(as_groups(cases, controls, scores), 0), 0.5 if mid_p else 1
    )
    if right is None:
        assert result.status == "no_information"
    else:
        assert_allclose(figures(result), right[:4], rtol=1e-10)


@pytest.mark.parametrize(
    ("cases", "controls", "scores"),
    [
        ([30, 41, 22], [55, 30, 9], [0, 1, 2]),
        ([0, 45, 0], [400, 1, 30], [0, 1, 300]),
        ([1, 0, 60], [70, 3, 0], [0, 2, 5]),
        ([0, 0, 50], [70, 30, 10], [0, 2, 5]),
    ],
)
def test_large_strata_gaps_and_far_tails(cases, controls, scores):
    right = sums.inference(sums.conditional(as_groups([cases], [controls], scores), 0))
    assert_allclose(
        figures(cc.compute("or.trend", cc.Doses(cases, controls, scores))), right[:4], rtol=1e-10
    )


@pytest.mark.parametrize("size", [1, 30, 10**3, 10**5, 10**7, 10**9])
@pytest.mark.parametrize("side", ["two-sided", "less"])
def test_two_levels_give_the_exact_odds_ratio_at_any_size(rng, size, side):
    cells = rng.poisson(size * rng.uniform(0.9, 1.1, (4, 6, 2)) * [[[1]], [[2]], [[3]], [[6]]])
    cells[0, 0], cells[0, 1] = 0, 3
    sets = cc.MatchedSets(
        [rng.poisson(size * np.array([4, 5, 2]))], [rng.poisson(size * np.array([5, 5, 1]))]
    )
    for study in (cc.Strata(*cells), sets):
        trend, right = (
            cc.compute(name, study, alternative=side) for name in ("or.trend", "or.exact")
        )
        assert_allclose(figures(trend)[:3], figures(right)[:3], rtol=1e-10)
        assert_allclose(trend.log_p_value, right.log_p_value, rtol=1e-9, atol=1e-9)


def test_a_rare_odd_score_between_even_ones_is_seen_in_a_huge_study():
    """The one subject at 1 is a case or a control, so the rest are one of two 2×2 tables."""
    a, b, c, d = 400_000, 600_000, 399_000, 601_000
    result = cc.compute(
        "or.trend", cc.Doses([b, 1, a], [d, 0, c], [0, 1, 2]), alternative="greater"
    )
    n, m = a + b + c + d, a + b
    as_case, as_control = (stats.hypergeom(n, a + c, cases) for cases in (m, m + 1))
    share = (m + 1) / (n + 1)
    assert result.p_value == pytest.approx(
        share * as_case.sf(a - 1) + (1 - share) * as_control.sf(a), rel=1e-8
    )


def test_scores_may_be_shifted_scaled_or_turned_round():
    def log_figures(scores):
        return np.log(figures(cc.compute("or.trend", cc.Doses([3, 5, 9], [12, 7, 3], scores))))

    plain = log_figures([0, 2, 7])
    assert_allclose(log_figures([1990, 1990.2, 1990.7]), plain * [10, 10, 10, 1], rtol=1e-10)
    assert_allclose(
        log_figures([0, -2 / 3, -7 / 3]), plain[[0, 2, 1, 3]] * [-3, -3, -3, 1], rtol=1e-10
    )
    with pytest.raises(
        cc.InputError, match=r"Round them to multiples of 0\.01, as in 0, 0\.69, 1\.1"
    ):
        log_figures(np.log([1, 2, 3]))


def test_the_tests_on_one_table_are_the_textbooks():
    cases, controls = np.array([48, 38, 5]), np.array([170, 144, 78])
    doses, n = cc.Doses(cases, controls), 483
    pearson = stats.chi2_contingency([cases, controls]).statistic
    assert cc.compute("test.levels", doses).statistic == pytest.approx(
        pearson * (n - 1) / n, rel=1e-12
    )
    x, y = np.repeat([0, 1, 2, 0, 1, 2], [*cases, *controls]), np.arange(n) < 91
    assert cc.compute("test.trend", doses).statistic == pytest.approx(
        np.corrcoef(x, y)[0, 1] * (n - 1) ** 0.5
    )


def subjects_of(strata, **more):
    rows = [
        (index, ill, n, *values)
        for index, groups in enumerate(strata)
        for values, cases, people in groups
        for ill, n in [(1, cases), (0, people - cases)]
    ]
    names = [f"x{j}" for j in range(len(rows[0]) - 3)]
    frame = pl.DataFrame(rows, schema=["set", "ill", "n", *names], orient="row")
    kinds = dict.fromkeys([*names, "n"], "number")
    return cc.Subjects(
        frame,
        case="ill",
        exposure="x0",
        covariates=names[1:],
        strata="set",
        count="n",
        kinds=kinds,
        **more,
    )


GROUP = st.tuples(
    st.tuples(st.integers(0, 1), st.integers(-1, 2), st.integers(0, 1)),
    st.integers(0, 3),
    st.integers(0, 3),
)


@given(st.lists(st.lists(GROUP, min_size=2, max_size=6), min_size=1, max_size=3), st.booleans())
def test_exact_regression_is_that_of_whole_numbers(drawn, mid_p):
    strata = [[(values, a, a + b) for values, a, b in groups] for groups in drawn]
    strata[0] += [((0, 0, 0), 1, 2)]
    result = cc.compute("or.exact_logistic", subjects_of(strata), mid_p=mid_p)
    for term in range(3):
        right = sums.inference(sums.conditional(strata, term), 0.5 if mid_p else 1)
        if right is None:
            assert result[term].status == "no_information"
            assert "only one value" in " ".join(result[term].notes)
        else:
            assert_allclose(
                [*figures(result[term]), result.details["median_unbiased"][term]], right, rtol=1e-10
            )


def test_a_flag_as_covariate_is_a_stratum_even_when_counts_would_overflow():
    (a, b, c, d), strata = np.array([[900, 700], [20, 300], [30, 500], [950, 800]]), [[]]
    for z in (0, 1):
        strata[0] += [((1, z), a[z], a[z] + c[z]), ((0, z), b[z], b[z] + d[z])]
    regression, right = (
        cc.compute("or.exact_logistic", subjects_of(strata))[0],
        cc.compute("or.exact", cc.Strata(a, b, c, d)),
    )
    assert_allclose(
        [*figures(regression)[:3], regression.log_p_value],
        [*figures(right)[:3], right.log_p_value],
        rtol=1e-10,
    )


def test_exact_regression_refuses_what_is_too_large_or_not_whole(rng):
    frame = pl.DataFrame(rng.integers(0, 30, (600, 5)), schema=[*"vwxyz"]).with_columns(
        ill=pl.int_range(600) % 2
    )
    with pytest.raises(cc.InputError, match=r"limit on its size.*firth=True"):
        cc.compute(
            "or.exact_logistic", cc.Subjects(frame, case="ill", exposure="v", covariates=[*"wxyz"])
        )
    with pytest.raises(cc.InputError, match=r"term 'v', row 0 is \d+\.5"):
        cc.compute(
            "or.exact_logistic",
            cc.Subjects(frame.with_columns(pl.col("v") + 0.5), case="ill", exposure="v"),
        )


@given(st.lists(st.tuples(COUNT, COUNT, COUNT, COUNT), min_size=1, max_size=3))
def test_the_median_unbiased_estimate(tables):
    right = sums.inference(
        sums.conditional([[((1,), a, a + c), ((0,), b, b + d)] for a, b, c, d in tables], 0), 0.5
    )
    result = cc.compute("or.median_unbiased", cc.Strata(*np.transpose(tables)))
    assert_allclose(
        figures(result)[:3], [right[4], *right[1:3]] if right else [np.nan, 0, np.inf], rtol=1e-10
    )


@given(st.lists(st.tuples(COUNT, COUNT, COUNT, COUNT), min_size=2, max_size=5), st.integers(1, 2))
def test_zelens_test_is_the_sum_over_every_outcome(tables, times):
    repeats = [times] + [1] * (len(tables) - 1)
    result = cc.compute("homogeneity.zelen", cc.Strata(*np.transpose(tables), repeats=repeats))
    assert_allclose(result.p_value, sums.zelen(tables + tables[: times - 1]) or np.nan, rtol=1e-10)


def test_zelens_test_keeps_a_far_tail():
    tables = [(150, 3, 4, 160), (2, 140, 155, 5), (20, 21, 22, 19)]
    result = cc.compute("homogeneity.zelen", cc.Strata(*np.transpose(tables)))
    assert result.p_value == pytest.approx(sums.zelen(tables), rel=1e-9, abs=0)


def test_zelens_test_of_twenty_strata_agrees_with_sampling(rng):
    cases, exposed = rng.integers(14, 26, (2, 20))
    a = rng.hypergeometric(exposed, 40 - exposed, cases)
    result = cc.compute(
        "homogeneity.zelen", cc.Strata(a, cases - a, exposed - a, 40 - cases - exposed + a)
    )
    draws = rng.hypergeometric(exposed, 40 - exposed, cases, (600_000, 20))
    draws = draws[draws.sum(axis=1) == a.sum()]
    logs = stats.hypergeom.logpmf(np.arange(41)[:, None], 40, exposed, cases)
    share = np.mean(logs[draws, np.arange(20)].sum(axis=1) <= logs[a, np.arange(20)].sum())
    assert result.p_value == pytest.approx(share, abs=2 / len(draws) ** 0.5)
    assert result.details["p_high"] - result.details["p_low"] < 2e-3
    assert "too many to list" in result.notes[0]


def test_the_advice_on_rounding_keeps_the_levels_apart():
    doses = cc.Doses([3, 5, 9, 4, 2], [12, 7, 3, 4, 1], [0, 1.37, 70.52, 190.03, 1000.01])
    with pytest.raises(cc.InputError, match="multiples of 1, as in 0, 1, 71, 190, 1000"):
        cc.compute("or.trend", doses)
