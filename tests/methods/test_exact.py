"""The exact methods against the slow oracle, and against values computed in 50 digits."""

import math

import mpmath
import pytest

import casecontrol as cc
from oracle import Exact, Wide, one_group_strata, random_strata, saddle_point_log_upper, worst_error
from studies import BLADDER, COFFEE, coffee_times, strata_of

TEN_DIGITS = 1e-10


@pytest.mark.parametrize("algorithm", ["convolve", "enumerate"])
def test_random_studies_agree_with_the_oracle(rng, algorithm):
    for _ in range(40):
        rows = random_strata(rng, most_strata=4 if algorithm == "convolve" else 2, largest=9)
        level, null = rng.choice([0.01, 0.9, 0.95, 1 - 1e-12]), rng.choice([1, 1, 0.3, 1e9])
        error = worst_error(strata_of(rows), Exact(rows), level, null, algorithm=algorithm)
        assert error < TEN_DIGITS, rows


def test_unbalanced_studies_agree_with_the_oracle_at_any_null(rng):
    for _ in range(15):
        rows, null = one_group_strata(rng), 10 ** rng.uniform(-30, 30)
        assert worst_error(strata_of(rows), Exact(rows), null=null) < TEN_DIGITS, rows


@pytest.mark.parametrize("level", [0.95, 1 - 1e-12])
@pytest.mark.parametrize(
    "rows",
    [
        pytest.param([(22, 0, 0, 102, 1)], id="two zero cells"),
        pytest.param([(0, 60, 60, 0, 1)], id="fewest possible"),
        pytest.param([(18, 16, 12, 14, 1)], id="tied weights"),
        pytest.param([(75, 285, 1, 1140, 1)], id="extreme odds ratio"),
        pytest.param([(1, 78, 1406551982, 2642326796, 1)], id="past 32 bits"),
        pytest.param([(345, 455, 260, 345, 1)], id="trimmed window"),
        pytest.param([(400, 20, 20, 400, 2)], id="p-value underflows"),
        pytest.param(
            [(0, 2, 28398378464, 0, 1), (34, 0, 0, 22929, 1), (38, 30, 34, 38, 1)],
            id="one stratum moves far",
        ),
        pytest.param(
            [(1, 0, 0, 1, 700), (0, 1, 1, 0, 500), (9, 4, 6, 8, 1)], id="contour integral"
        ),
        pytest.param(
            [(0, 50, 50, 10**10, 1), (50, 50, 10**10, 10**10, 0), (50, 0, 10**10, 50, 1)],
            id="weights underflow",
        ),
        pytest.param([(0, 40, 10**10, 0, 1), (40, 0, 0, 10**10, 1)], id="strata disagree wholly"),
    ],
)
def test_awkward_studies_agree_with_the_oracle(rows, level):
    assert worst_error(strata_of(rows), Exact(rows), level) < TEN_DIGITS


@pytest.mark.parametrize(
    ("cells", "width"),
    [
        ((20_300, 20_000, 20_000, 20_000), 1100),
        ((70_900, 2 * 10**11, 70_000, 2 * 10**11), 2800),
        ((301_500, 300_000, 300_000, 300_000), 3800),
        ((201_500, 200_000), 4200),
    ],
)
@pytest.mark.slow
def test_large_studies_agree_with_the_oracle(cells, width):
    data = cc.Table(*cells) if len(cells) == 4 else cc.MatchedPairs(0, *cells, 0)
    assert worst_error(data, Wide(*cells, width=width)) < TEN_DIGITS


@pytest.mark.parametrize(
    ("data", "low", "high", "log_p"),
    [
        (BLADDER, 1.2518258563834, 3.1097462850037, -5.9463719959507),
        (coffee_times(100), 1.8885833290262, 2.0834907783127, -393.71499666483),
        (coffee_times(10**6), 1.9825559229921, 1.9844919157024, -3904975.7893223),
        (cc.Table(781, 23171, 4963, 2455001), 15.42446684333, 18.003811461566, -1404.0969086366),
    ],
)
def test_values_computed_in_fifty_digits(data, low, high, log_p):
    result = cc.compute("or.exact", data)
    computed = result.low, result.high, result.log_p_value
    assert computed == pytest.approx((low, high, log_p), rel=TEN_DIGITS)


def test_the_largest_studies_meet_their_normal_limit():
    # With symmetric margins, the corrected normal tail errs by about z^4 / 12n: here 1e-11.
    n, excess = 10**11, 200_000
    for data, variance in [
        (cc.Table(n + excess, n - excess, n - excess, n + excess), n**2 / (4 * n - 1)),
        (cc.MatchedPairs(0, n + excess, n - excess, 0), n / 2),
    ]:
        expected = float(2 * mpmath.ncdf(-(excess - 0.5) / mpmath.sqrt(variance)))
        for method in ["or.exact", "test.fisher"]:
            assert cc.compute(method, data).p_value == pytest.approx(expected, rel=TEN_DIGITS)


@pytest.mark.parametrize("null", [1, 1.37])
@pytest.mark.parametrize(
    ("high", "low"),
    [((1, 0, 0, 2), (0, 1, 1, 1)), ((2, 0, 1, 2), (1, 1, 2, 1))],
    ids=["1:2", "2:3"],
)
def test_a_p_value_keeps_its_digits_on_a_hundred_billion_sets(high, low, null):
    # The number of `high` sets is about 15σ above its expected value at the null.
    single_set, sets = Exact([low]), 10**11
    terms = single_set.terms(mpmath.log(null))
    share = sum(k * term for k, term in enumerate(terms)) / sum(terms) - single_set.observed
    count = int(sets * share) + 2_500_000
    rows = [(*high, count), (*low, sets - count)]
    result = cc.compute("or.exact", strata_of(rows), alternative="greater", null=null)
    assert result.log_p_value == pytest.approx(saddle_point_log_upper(rows, null), abs=1e-11, rel=0)
    assert -300 < result.log_p_value < -50


def test_fisher_tells_apart_weights_that_differ_by_a_hundred_millionth():
    # Outcomes 0 and 1 have weights n + 1 and n. Only the less likely one has p below 1.
    n = 10**8
    assert cc.compute("test.fisher", cc.Table(0, 1, n, n + 1)).p_value == 1
    assert cc.compute("test.fisher", cc.Table(1, 0, n - 1, n + 2)).p_value == pytest.approx(
        n / (2 * n + 2)
    )


def test_fisher_agrees_whether_it_walks_to_the_other_tail_or_searches_for_it():
    # Excesses on both sides of 40, and short walks whose weights overflow.
    tables = [(100 + k, 100 - k, 150 - k, 150 + k) for k in range(36, 45)]
    tables += [(a, 0, 1, 10**power) for a in (3, 20, 39) for power in (4, 8, 11)]
    result = cc.compute("test.fisher", cc.Table(*zip(*tables, strict=True)))
    expected = [Exact([table]).fisher_log_p() for table in tables]
    assert result.log_p_value == pytest.approx(expected, rel=1e-13)


def test_enumeration_counts_the_terms_that_rothman_counts():
    result = cc.compute("or.exact", COFFEE, algorithm="enumerate")
    assert result.details == {"tail_terms": 3522, "tied_terms": 279, "outcomes": 12 * 39 * 27}
    other_side = cc.compute("or.exact", COFFEE, algorithm="enumerate", alternative="less")
    assert other_side.details["tail_terms"] == 12 * 39 * 27 - 3522 + 279


def test_enumeration_survives_a_p_value_that_underflows():
    result = cc.compute("or.exact", strata_of([(900, 100, 100, 900, 2)]), algorithm="enumerate")
    assert result.log_p_value == pytest.approx(-1473.6997886743, rel=TEN_DIGITS)


def test_an_endless_enumeration_is_refused_with_its_row():
    with pytest.raises(cc.InputError, match=r"^algorithm.*10\^8.*default algorithm"):
        cc.compute("or.exact", coffee_times(100), algorithm="enumerate")
    with pytest.raises(cc.InputError, match=r"^row 1: "):
        cc.compute("or.exact", cc.MatchedPairs(0, [3, 10**9], 3, 0), algorithm="enumerate")


@pytest.mark.parametrize("method", ["or.exact", "or.mid_p"])
@pytest.mark.parametrize(
    "data", [cc.MatchedPairs(5, 0, 0, 7), cc.Table(0, 0, 3, 5), cc.Strata([], [], [], [])]
)
def test_no_information_is_a_result(method, data):
    result = cc.compute(method, data)
    assert math.isnan(result.estimate)
    assert (result.low, result.high, result.p_value) == (0, math.inf, 1)
    assert result.status == cc.compute("test.fisher", data).status == "no_information"


@pytest.mark.parametrize("n", [300, 1870, 10**5])
@pytest.mark.parametrize("m", [10**4, 2_754_292, 10**9])
def test_a_null_far_beyond_the_window_is_not_summed_inside_it(n, m):
    # Each stratum is the one most extreme of its C(m + n, n) equally likely arrangements.
    log_ways = float(mpmath.log(mpmath.binomial(m + n, n)))
    twice = cc.compute("or.exact", strata_of([(m, 0, 0, n, 2)]), alternative="greater")
    assert twice.log_p_value == pytest.approx(-2 * log_ways, rel=TEN_DIGITS)
    assert cc.compute("or.sterne", cc.Table(m, 0, 0, n)).log_p_value == pytest.approx(
        -log_ways, rel=TEN_DIGITS
    )
