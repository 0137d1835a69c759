import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import casecontrol as cc
from casecontrol.design.scenario import Population

TABLE = cc.Scenario(cases=20, controls=30, control_exposure=0.2, odds_ratio=2.5)
PAIRS = cc.Scenario(
    cases=40, controls=40, control_exposure=0.3, odds_ratio=2, design="sets", correlation=0.2
)


def assert_binomial(drawn, trials, p):
    """Checks the distribution by χ², on twenty bins of about equal probability."""
    edges = np.unique(stats.binom.ppf(np.linspace(0.05, 0.95, 19), trials, p))
    expected = np.diff([0, *stats.binom.cdf(edges, trials, p), 1]) * len(drawn)
    observed = np.bincount(np.searchsorted(edges, drawn), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > 1e-4


@pytest.mark.parametrize("design", ["stratified", "matched"])
@pytest.mark.parametrize(("cases", "strata"), [(30, 1), (30, 5), (700, 3), (10**6, 4)])
def test_draws_are_multinomial(design, cases, strata):
    scenario = replace(TABLE, cases=cases, controls=2 * cases, strata=strata, design=design)
    a, b, c, d = Population(scenario).draw(1, 0, 50_000, 0).cells
    assert ((a + b).sum(axis=1) == cases).all()
    assert ((c + d).sum(axis=1) == 2 * cases).all()
    assert_binomial(a.sum(axis=1), cases, 5 / 13)
    assert_binomial(b[:, -1], cases, 8 / 13 / strata)
    assert_binomial(c.sum(axis=1), 2 * cases, 0.2)
    if design == "matched":
        assert (c + d == 2 * (a + b)).all()
    else:
        assert_binomial(d[:, 0], 2 * cases, 0.8 / strata)


def test_sets_are_drawn_with_their_probabilities():
    sets = Population(replace(PAIRS, controls=80, correlation=0)).draw(1, 0, 50_000, 0)
    assert_binomial(sets.exposed[0][1], 40, 6 / 13 * 2 * 0.3 * 0.7)
    assert_binomial(sets.unexposed[0][2], 40, 7 / 13 * 0.3**2)


def test_the_summary_equals_numpy_on_the_same_draws():
    performance = cc.simulate("or.exact", TABLE, replicates=40_000, seed=5, keep_estimates=True)[
        "or.exact"
    ]
    result = cc.compute("or.exact", Population(TABLE).draw(5, 0, 40_000, 0))
    assert_array_equal(performance.estimates, result.estimate)
    finite, lengths = result.estimate[np.isfinite(result.estimate)], result.high - result.low
    expected = {
        "mean": finite.mean(),
        "sd": finite.std(ddof=1),
        "mean_se": stats.sem(finite),
        "sd_se": np.std((finite - finite.mean()) ** 2)
        / math.sqrt(len(finite))
        / (2 * finite.std(ddof=1)),
        "coverage": np.mean((result.low <= 2.5) & (result.high >= 2.5)),
        "mean_length": lengths[np.isfinite(lengths)].mean(),
        "rejection_rate": np.mean(result.p_value < 0.05),
        "not_finite": 40_000 - len(finite),
        "unbounded": np.isinf(lengths).sum(),
    }
    assert performance.not_finite > 0
    assert {name: getattr(performance, name) for name in expected} == pytest.approx(expected)


def test_a_seed_gives_the_same_bits_whatever_else_is_run():
    big = replace(TABLE, cases=200, controls=200, strata=10)
    alone = cc.simulate("ar.wald", big, replicates=30_000, seed=7, threads=1)
    among = cc.simulate(["or.crude", "ar.wald"], [TABLE, big], replicates=30_000, seed=7, threads=3)
    assert among.to_dict()["results"][-1] == alone.to_dict()["results"][0]
    assert (
        cc.simulate("ar.wald", big, replicates=30_000, seed=8)["ar.wald"].mean
        != alone["ar.wald"].mean
    )
    unseeded = cc.simulate("ar.wald", TABLE)
    assert cc.simulate("ar.wald", TABLE, seed=unseeded.seed).to_dict() == unseeded.to_dict()


@pytest.mark.parametrize(
    ("method", "scenario"),
    [
        ("or.exact", TABLE),
        ("or.peto", TABLE),
        ("ar.logit", TABLE),
        ("or.wilson", PAIRS),
        ("ar.mantel_haenszel", PAIRS),
    ],
)
def test_coverage_and_simulation_agree(peto, method, scenario):
    exact = cc.coverage(method, scenario)
    drawn = cc.simulate(method, scenario, replicates=100_000, seed=3)[method]
    assert drawn.coverage == pytest.approx(exact.coverage, abs=4 * drawn.coverage_se)
    assert drawn.undefined == pytest.approx(
        1e5 * exact.undefined, abs=4 * math.sqrt(1e5 * exact.undefined) + 1
    )
    assert exact.left_out < 1e-11


def test_coverage_equals_a_sum_over_every_table():
    a, c = np.indices((21, 31)).reshape(2, -1)
    result = cc.compute("or.woolf", cc.Table(a, 20 - a, c, 30 - c))
    chance = stats.binom.pmf(a, 20, 5 / 13) * stats.binom.pmf(c, 30, 0.2)
    expected = chance[(result.low <= 2.5) & (result.high >= 2.5)].sum()
    assert cc.coverage("or.woolf", TABLE).coverage == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_exact_limits_never_cover_less_than_their_level(level):
    grid = itertools.product([5, 40], [0.05, 0.5], [0.3, 1, 1.7, 9], ["stratified", "sets"])
    scenarios = [
        cc.Scenario(cases=n, controls=n, control_exposure=p, odds_ratio=psi, design=design)
        for n, p, psi, design in grid
    ]
    assert cc.coverage("or.exact", scenarios, confidence_level=level).coverage.min() >= level
    assert cc.coverage("or.mid_p", scenarios, confidence_level=level).coverage.min() < level


def test_the_printed_table_counts_what_it_leaves_out():
    simulation = cc.simulate(
        "or.exact", replace(TABLE, control_exposure=1e-9, odds_ratio=1e9), replicates=1, seed=1
    )
    assert (
        "leave out 1 infinite or undefined estimate, and the length leaves out 1 unbounded interval."
        in " ".join(repr(simulation).split())
    )


def test_tests_get_their_power_and_methods_their_options():
    simulation = cc.simulate(
        {"test.mcnemar": {"continuity": True}, "test.mantel_haenszel": {}}, PAIRS, seed=1
    )
    assert (
        0
        < simulation["test.mcnemar"].rejection_rate
        < simulation["test.mantel_haenszel"].rejection_rate
    )
    assert simulation["test.mcnemar"].undefined == 0
    assert max(map(len, repr(simulation).splitlines())) <= 80


def test_the_plots_draw_what_was_found():
    kept = cc.simulate(["ar.wald", "ar.log", "or.gart"], TABLE, seed=1, keep_estimates=True)
    assert [sum(bar.get_height() for bar in axes.patches) for axes in kept.plot().axes] == [
        pytest.approx(1000, abs=10)
    ] * 2
    exact = cc.coverage("or.exact", [TABLE, replace(TABLE, odds_ratio=4)])
    assert_array_equal(
        exact.plot().axes[0].lines[0].get_xydata(), np.c_[[2.5, 4], 100 * exact.coverage]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(TABLE, control_exposure=1.2), "control_exposure must be"),
        (lambda: replace(TABLE, case_exposure=0.3), "both were given"),
        (lambda: replace(TABLE, odds_ratio=None), "neither was given"),
        (lambda: replace(TABLE, cases=0), "cases must be"),
        (lambda: replace(TABLE, design="matched"), "whole multiple"),
        (lambda: replace(PAIRS, correlation=-0.95), "impossible"),
        (lambda: cc.simulate("or.exact", TABLE, replicates=0), "replicates must be"),
        (lambda: cc.simulate("or.exact", {"cases": 3}), "must be a Scenario"),
        (lambda: cc.simulate("homogeneity.wald", TABLE), "needs all its data at once"),
        (lambda: cc.simulate("rd.wald", PAIRS), "takes CohortPairs"),
        (lambda: cc.coverage("or.exact", replace(TABLE, strata=2)), "use simulate"),
        (
            lambda: cc.coverage("or.exact", replace(TABLE, cases=10**9, controls=10**9)),
            "Use simulate",
        ),
        (lambda: cc.coverage("test.fisher", TABLE), "has no interval"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(cc.InputError, match=message):
        call()
