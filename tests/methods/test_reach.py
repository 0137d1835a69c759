"""The exact methods on studies too large for their simplest algorithms, against slow calculations."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import casecontrol as cc

MEDIANS = np.array([0, 137, 482, 1255, 3891])


def tails(ways, observed, log_ratio):
    """Returns both tail probabilities of `observed`. `ways` has each sum's log weight."""
    logs = ways + log_ratio * (np.arange(len(ways)) - observed)
    return np.exp([logsumexp(logs[: observed + 1]), logsumexp(logs[observed:])] - logsumexp(logs))


def assert_exact(result, ways, observed, unit=1):
    at = [tails(ways, observed, math.log(x) / unit) for x in (result.high, result.low, 1)]
    expected = [0.025, 0.025, result.p_value]
    assert [at[0][0], at[1][1], min(2 * at[2].min(), 1)] == pytest.approx(expected, rel=1e-9)


def test_a_trend_with_uneven_scores_agrees_with_adding_one_set_at_a_time(rng):
    cases, controls = rng.multinomial(1, [0.2] * 5, 120), rng.multinomial(4, [0.2] * 5, 120)
    probabilities = np.ones(1)
    for people in cases + controls:
        more = np.zeros(len(probabilities) + MEDIANS[-1])
        for score, count in zip(MEDIANS, people, strict=True):
            more[score : score + len(probabilities)] += probabilities * count / 5
        probabilities = more
    result = cc.compute("or.trend", cc.Doses(cases, controls, MEDIANS / 100))
    with np.errstate(divide="ignore"):
        assert_exact(result, np.log(probabilities), int(cases.sum(axis=0) @ MEDIANS), 100)


@pytest.mark.parametrize("times", [10**6, 10**9])
def test_a_trend_keeps_ten_digits_with_many_repeats(times):
    repeats = [times, 3]
    exact = cc.compute("or.exact", cc.Strata([1, 0], [0, 1], [0, 1], [3, 2], repeats=repeats))
    trend = cc.compute("or.trend", cc.Doses([[0, 1], [1, 0]], [[3, 0], [2, 1]], repeats=repeats))
    assert (trend.low, trend.high) == pytest.approx((exact.low, exact.high), rel=1e-10)


def test_exact_regression_on_many_flags_is_unchanged_by_recoding_the_others(rng):
    flags = (rng.random((6, 200)) < 0.3).astype(int)

    def exposure(columns):
        rows = {f"x{j}": column for j, column in enumerate(columns)} | {"ill": np.arange(200) % 2}
        study = cc.Subjects(rows, case="ill", exposure="x0", covariates=[*rows][1:6])
        result = cc.compute("or.exact_logistic", study, terms="exposure")
        assert result.labels == ("x0",)
        return result[0].low, result[0].high, result[0].p_value

    assert exposure(flags) == pytest.approx(exposure([flags[0], *(1 - flags[:0:-1])]), rel=1e-10)


def zelen_by_hand(tables):
    """Returns Zelen's p-value for kinds of strata that have two possible results each.

    Each kind is `(odds, number of strata, number with the higher result)`.
    """
    odds, strata, observed = map(np.array, zip(*tables, strict=True))
    free = np.array([*itertools.product(*(range(n + 1) for n in strata[:-1]))])
    counts = np.column_stack([free, observed.sum() - free.sum(axis=1)])
    counts = counts[(counts[:, -1] >= 0) & (counts[:, -1] <= strata[-1])]
    ways = [np.array([math.log(math.comb(n, k)) for k in range(n + 1)]) for n in strata.tolist()]
    log_weights = counts @ np.log(odds)
    logs = log_weights + sum(
        of_kind[column] for of_kind, column in zip(ways, counts.T, strict=True)
    )
    return np.exp(logsumexp(logs[log_weights <= observed @ np.log(odds) + 1e-7]) - logsumexp(logs))


@pytest.mark.parametrize("higher", [(1400, 800), (1420, 760), (1250, 950)])
def test_zelen_on_thousands_of_matched_sets(higher):
    # Sets of 1:2 with one exposed member, and with two.
    sets = cc.MatchedSets([[higher[0], higher[1], 0]], [[0, 2800 - higher[0], 1000 - higher[1]]])
    expected = zelen_by_hand([(0.5, 2800, higher[0]), (2, 1000, higher[1])])
    result = cc.compute("homogeneity.zelen", sets)
    slack = 1 + 1e-8
    assert result.details["p_low"] / slack <= expected <= result.details["p_high"] * slack
    assert result.p_value == pytest.approx(expected, rel=1e-6)


def test_zelen_on_any_pairs_is_1():
    assert cc.compute("homogeneity.zelen", cc.MatchedPairs(5, 10**6, 70_000, 3)).p_value == 1


def test_risk_ratios_are_compared_only_in_a_cohort():
    with pytest.raises(cc.InputError, match="needs a cohort"):
        cc.compute("homogeneity.score", cc.Table([20, 20], 10, [10, 200], [20, 400]), ratio="risk")


def test_power_and_simulate_both_reject_a_p_value_that_equals_the_level():
    study = {"cases": 3, "controls": 3, "control_exposure": 0.05, "case_exposure": 0.95}
    assert cc.power("test.fisher", **study, confidence_level=0.9).power == pytest.approx(0.95**6)
    simulated = cc.simulate(
        "test.fisher", cc.Scenario(**study), replicates=5000, seed=2, confidence_level=0.9
    )
    assert simulated["test.fisher"].rejection_rate == pytest.approx(0.95**6, abs=0.03)


def zelen_by_series(tables, terms):
    """The square wave's Fourier series in the log probability, with no tilt and a Gaussian taper."""
    a, b, c, d = np.transpose(tables)
    tilt = math.log(np.sum(a * d / (a + b + c + d)) / np.sum(b * c / (a + b + c + d)))
    odd, period = np.arange(1, 2 * terms, 2), 120 + 3 * len(tables)
    frequencies, product = np.append(0, 2 * np.pi * odd / period), 1
    for a, b, c, d in tables:
        x = np.arange(-min(a, d), min(b, c) + 1)
        logs = stats.hypergeom.logpmf(a + x, a + b + c + d, a + b, a + c) + tilt * x
        waves = np.exp(logs - logsumexp(logs) + 1j * np.outer(frequencies, logs[x == 0] - logs))
        product = product * (waves @ np.exp(2j * np.pi * np.outer(x, np.arange(200)) / 200))
    means = product.mean(axis=1)
    taper = np.exp(-16 * (odd / odd[-1]) ** 8)
    return 0.5 + 2 / np.pi * np.sum(taper * (means[1:] / means[0]).imag / odd)


def random_strata(strata, most, rng, spread=0.0):
    cases, controls = rng.integers(most // 3, most, (2, strata))
    share = rng.uniform(0.25, 0.55, strata)
    a = rng.binomial(cases, share + spread * rng.uniform(-1, 1, strata))
    c = rng.binomial(controls, share)
    return np.column_stack([a, cases - a, c, controls - c]).tolist()


@pytest.mark.parametrize(("strata", "spread"), [(20, 0), (20, 0.25), (45, 0)])
def test_zelen_keeps_six_digits_where_it_cannot_list_the_outcomes(strata, spread, rng):
    tables = random_strata(strata, 60, rng, spread)
    result = cc.compute("homogeneity.zelen", cc.Strata(*np.transpose(tables)))
    assert result.details["p_low"] < result.p_value < result.details["p_high"]
    assert result.p_value == pytest.approx(zelen_by_series(tables, 3000), rel=1e-6)
