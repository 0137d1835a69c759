import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import casecontrol as cc
from casecontrol.data.convert import convert
from studies import ALCOHOL, BLADDER, COFFEE, COFFEE_ROWS, LIDDELL, PREGNANCIES, figures


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cc.Table(1, -2, 3, 4), "unexposed_cases is -2: a count cannot be negative"),
        (lambda: cc.Table([1, np.nan], 2, 3, 4), "exposed_cases, row 1 is missing"),
        (lambda: cc.Table([1, None], 2, 3, 4), "row 1 is missing"),
        (lambda: cc.Table(pd.array([1, None]), 2, 3, 4), "row 1 is missing"),
        (lambda: cc.Table(np.ma.array([1, 2], mask=[0, 1]), 2, 3, 4), "row 1 is missing"),
        (lambda: cc.Table(1, 2, 3.5, 4), "exposed_controls is 3.5.*fractional=True"),
        (lambda: cc.Table(1, 2, 3, 10**400), "at most 10\\^12"),
        (lambda: cc.Table(1, [2, 6e11], 3, 5e11), "row 1 has 1,100,000,000,004 subjects"),
        (lambda: cc.Table(np.r_[np.ones(99_999, np.int8), -1], 1, 1, 1), "row 99999 is -1"),
        (lambda: cc.Table("1", 2, 3, 4), "must be a count"),
        (lambda: cc.Table([1, 2], [1, 2, 3], 3, 4), "same length"),
        (lambda: cc.Table([[1, 2]], 2, 3, 4), "shape \\(1, 2\\)"),
        (lambda: cc.Table.from_array([[1, 2, 3], [4, 5, 6]]), "shape \\(2, 3\\); it must be 2×2"),
        (lambda: cc.Strata.from_array(np.ones((2, 2, 3))), "\\(strata, 2, 2\\)"),
        (lambda: cc.Strata([[1, 2], [3]], 1, 1, 1), "ragged"),
        (lambda: cc.Strata([[1, 2], [3, -1]], 1, 1, 1), "row 1, stratum 1 is -1"),
        (lambda: cc.Strata([5], [5], [5], [5], repeats=[10**11]), "at most 10\\^12"),
        (lambda: cc.Strata([1, 2], 1, 1, 1, labels=["a"]), "1 name for 2 strata"),
        (lambda: cc.MatchedPairs(0, 3e11, 3e11, 0), "at most 10\\^12"),
        (lambda: cc.MatchedSets([[1, 2]], [[1, 2, 3]]), "rows of length \\[2\\]"),
        (lambda: cc.MatchedSets([[1]], [[1]]), "fewer than 2"),
        (lambda: cc.MatchedSets(3, 4), "one row of R \\+ 1 counts for each matching ratio"),
        (lambda: cc.MatchedSets([np.ones((5, 3))], [np.ones((5, 3))]), "ambiguous"),
        (lambda: cc.MatchedSets([[1, 2]], [[1, -2]]), "unexposed\\[0\\]\\[1\\] is -2"),
    ],
)
def test_invalid_counts_are_named(build, message):
    with pytest.raises(ValueError, match=message) as caught:
        build()
    assert isinstance(caught.value, cc.CaseControlError)


@pytest.mark.parametrize(
    "data", [ALCOHOL, BLADDER, COFFEE, LIDDELL, PREGNANCIES, cc.Table([1, 2], 3, 4, 5)]
)
def test_data_is_immutable_and_pickles(data):
    copy = pickle.loads(pickle.dumps(data))
    assert copy == data
    assert repr(copy) == repr(data)
    with pytest.raises(AttributeError):
        data.exposed_cases = 1
    with pytest.raises(ValueError, match="read-only"):
        copy.cells[0][0] = 1


def test_small_arrays_are_copied_and_large_ones_borrowed():
    small, large = np.ones(10), np.ones(200_000, np.int16)[::2]
    table = cc.Table(small, 1, 1, 1)
    small[0] = 7
    assert table.exposed_cases[0] == 1
    assert np.shares_memory(cc.Table(large, 1, 1, 1).exposed_cases, large)


def test_a_borrowed_array_that_is_spoilt_later_is_refused():
    large = np.ones(100_000)
    table = cc.Table(large, 1, 1, 1)
    large[-1] = np.nan
    with pytest.raises(cc.InputError, match="leave an array unchanged"):
        cc.compute("or.exact", table)


@pytest.mark.parametrize(
    "kind",
    [
        lambda x: x.astype(np.uint8),
        lambda x: x.astype(">i4"),
        lambda x: x.astype(np.float32),
        lambda x: np.repeat(x, 3).astype(float)[::3],
        lambda x: np.frombuffer(b"0" + x.astype(float).tobytes(), float, offset=1),
        pd.Series,
        lambda x: pd.Series(x, dtype="Int64"),
        pl.Series,
        pa.array,
        lambda x: pa.chunked_array([x[:5], x[5:]]),
    ],
)
@pytest.mark.parametrize("rows", [10, 70_000])
def test_any_array_of_counts_gives_the_same_bits(kind, rows, rng):
    cells = rng.integers(0, 200, (4, rows))
    expected = figures(cc.compute("or.exact", cc.Table(*cells)))
    assert_array_equal(figures(cc.compute("or.exact", cc.Table(*map(kind, cells)))), expected)


def test_from_array_has_cases_in_the_first_row():
    assert cc.Table.from_array([[96, 104], [109, 666]]) == ALCOHOL
    assert ALCOHOL.unexposed_cases == 104
    stack = cc.Strata.from_array([[[1, 2], [3, 4]], [[5, 6], [7, 8]]], axis=0)
    assert stack == cc.Strata([1, 5], [2, 6], [3, 7], [4, 8])


def test_matched_sets_give_back_their_rows_and_make_batches():
    assert (COFFEE.exposed, COFFEE.unexposed) == COFFEE_ROWS
    batch = cc.MatchedSets([[[1, 2], 3, 4]], [[5, 6, [7, 8]]])
    assert batch[1] == cc.MatchedSets([2, 3, 4], [5, 6, 8])


def test_conversions_lose_nothing():
    assert convert(convert(COFFEE, cc.Strata), cc.MatchedSets) == COFFEE
    assert convert(cc.MatchedSets([[29, 27]], [[4, 3]]), cc.MatchedPairs) == LIDDELL
    assert convert(cc.Strata([96], [104], [109], [666]), cc.Table) == ALCOHOL
    assert convert(convert(PREGNANCIES, cc.CohortStrata), cc.CohortPairs) == PREGNANCIES


def test_conversions_that_would_lose_something_are_refused():
    assert convert(BLADDER, cc.Table) is None
    assert convert(cc.Strata([1], [2], [3], [4], repeats=[2]), cc.Table) is None
    assert convert(COFFEE, cc.MatchedPairs) is None
    assert convert(ALCOHOL, cc.CohortStrata) is None
    assert convert(PREGNANCIES, cc.MatchedPairs) is None


def test_labels_stay_text():
    data = cc.Strata([1], [2], [3], [4], labels=["<b>\x1b[2J"])
    assert "<b>" not in data._repr_html_()
    assert "\x1b" not in repr(data)


def test_one_study_of_very_many_strata_may_be_of_any_type():
    ones = np.ones(70_000, np.int8)
    merged = cc.Strata([2], [1], [1], [1], repeats=[70_000])
    for method in ["or.exact", "or.mantel_haenszel"]:
        actual = cc.compute(method, cc.Strata(2 * ones, ones, ones, ones))
        assert figures(actual) == pytest.approx(figures(cc.compute(method, merged)), rel=1e-12)
