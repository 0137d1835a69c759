"""Rates, against sums in 40 digits and hand arithmetic."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import casecontrol as cc

# Doll and Hill 1966: coronary deaths of smokers and of others, and their years, by age.
DOCTORS = cc.PersonTime(
    [32, 104, 206, 186, 102],
    [2, 12, 28, 28, 31],
    [52407, 43248, 28612, 12663, 5317],
    [18790, 10673, 5710, 2585, 1462],
)


def probabilities(strata, ratio):
    """Returns the probability of each total number of exposed events."""
    total = np.array([mp.mpf(1)])
    for a, b, t1, t0 in strata:
        p = mp.mpf(ratio) * t1 / (mp.mpf(ratio) * t1 + t0)
        in_stratum = [math.comb(a + b, x) * p**x * (1 - p) ** (a + b - x) for x in range(a + b + 1)]
        total = np.convolve(total, np.array(in_stratum))
    return total


@pytest.mark.parametrize(("method", "weight"), [("irr.exact", 1), ("irr.mid_p", 0.5)])
@pytest.mark.parametrize("size", [1, 2, 7])
def test_exact_ratios_solve_their_equations(method, weight, size, rng):
    for _ in range(4):
        cells = [*rng.integers(1, 14, (2, size)).tolist(), *rng.lognormal(3, 2, (2, size)).tolist()]
        strata, observed = list(zip(*cells, strict=True)), sum(cells[0])
        result = cc.compute(method, cc.PersonTime(*cells), null=1.7)
        with mp.workdps(40):
            at = [probabilities(strata, x) for x in (result.estimate, result.low, result.high, 1.7)]
            above = [p[observed + 1 :].sum() + weight * p[observed] for p in at]
            below = [p[:observed].sum() + weight * p[observed] for p in at]
            p_value = min(2 * above[3], 2 * below[3], 1)
            slow = [at[0] @ np.arange(len(at[0])), above[1], below[2], p_value]
        assert [*map(float, slow)] == pytest.approx(
            [observed, 0.025, 0.025, result.p_value], rel=1e-10
        )


@pytest.mark.parametrize("events", [3, 10**3, 10**6, 10**9])
def test_one_stratum_has_clopper_and_pearsons_limits(events):
    a, b = events, 2 * events + 1
    low, high = stats.beta.ppf(0.025, a, b + 1), stats.beta.ppf(0.975, a + 1, b)
    result = cc.compute("irr.exact", cc.PersonTime(a, b, 0.5, 3.5))
    expected = [7 * a / b, 7 * low / (1 - low), 7 * high / (1 - high)]
    assert [result.estimate, result.low, result.high] == pytest.approx(expected, rel=1e-10)


def test_strata_with_one_split_of_time_are_one_stratum():
    apart = cc.PersonTime([4 * 10**8, 7], [10**8, 5], [2, 6], [1, 3], repeats=[3, 1000])
    pooled = cc.PersonTime(12 * 10**8 + 7000, 3 * 10**8 + 5000, 2, 1)
    stratified, combined = (cc.compute("irr.exact", x) for x in (apart, pooled))
    assert (stratified.low, stratified.high) == pytest.approx(
        (combined.low, combined.high), rel=1e-10
    )


def test_the_doctors_have_their_published_figures():
    # Rothman and Greenland 1998, chapter 15.
    ratio = cc.compute("irr.mantel_haenszel", DOCTORS)
    assert (ratio.estimate, ratio.low, ratio.high) == pytest.approx((1.42, 1.15, 1.76), abs=0.005)
    difference = cc.compute("ird.mantel_haenszel", DOCTORS)
    assert difference.estimate * 10_000 == pytest.approx(11.4, abs=0.05)
    assert cc.compute("homogeneity.rates", DOCTORS).statistic == pytest.approx(11.15, abs=0.01)


@pytest.mark.parametrize("method", ["irr.exact", "irr.mid_p", "irr.mantel_haenszel"])
def test_a_batch_equals_its_single_calls_in_any_unit(method, rng):
    events, time = rng.poisson(4, (2, 30, 2)), rng.lognormal(0, 1, (2, 30, 2))
    batch = cc.compute(method, cc.PersonTime(*events, *time))
    alone = [
        cc.compute(method, cc.PersonTime(*events[:, row], *time[:, row] * 3e13)).high
        for row in range(30)
    ]
    assert batch.high == pytest.approx(alone, rel=1e-10)


def test_time_and_people_are_never_exchanged():
    for method, data in [("or.exact", DOCTORS), ("irr.exact", cc.Table(1, 2, 3, 4))]:
        with pytest.raises(cc.InputError):
            cc.compute(method, data)


@pytest.mark.parametrize("years", [0, -1])
def test_impossible_time_names_its_row(years):
    with pytest.raises(cc.InputError, match="row 1"):
        cc.PersonTime([[1], [2]], 1, [[1], [years]], 1)


def test_person_time_survives_pickling():
    assert pickle.loads(pickle.dumps(DOCTORS)) == DOCTORS
