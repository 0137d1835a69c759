"""The order that labels show, and the order that a user declares."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import casecontrol as cc
from casecontrol.data.order import evident_order


@pytest.mark.parametrize(
    "labels",
    [
        ["(0,200]", "(200,240]", "(240,1e+03]", "(1e+03,Inf]"],
        ["[-Inf,-2)", "[-2,-0.5)", "[-0.5, 10)"],
        ["<500", "500-999", "1 000-1 999", "2 000+"],
        ["<500", "500-999", "1.000-1.999", "2.000+"],
        ["under $10,000", "$10,000 to $24,999", "$25,000 or more"],
        ["<.5", ".5-1", "1-2", ">2"],
        ["<0,25", "0,25-0,5", "0,5-1", ">1"],
        ["none", "1/4", "1/2", "1"],
        ["0", "<10", "10-<20", "≥20"],
        ["<18.5 kg/m²", "18.5–24.9 kg/m²", "25+ kg/m²"],
        ["-10 to -5", "-5 to 0", "0 to 5"],
        ["Q1 (<20)", "Q2 (20-30)", "Q3 (>30)"],
        ["1 year or less", "2-9 years", "10 years and over"],
    ],
)
def test_bands_rise(labels):
    assert evident_order(sorted(labels)) == evident_order(labels[::-1]) == labels


@pytest.mark.parametrize(
    "labels",
    [
        ["<12 months", "1-4", "5-14"],
        ["6 months", "1 year", "2 years"],
        ["100-499", "500-999", "1k-2k"],
        ["1-5", "3-8", "9+"],
        ["never", "<5 years ago", "5+ years ago"],
        ["1/2020", "2/2019", "3/2021"],
        ["1,500", "2", "3"],
    ],
)
def test_other_labels_have_no_order(labels):
    assert evident_order(labels) is None


def test_the_labels_of_any_cut_are_in_its_order():
    rng = np.random.default_rng(0)
    for _ in range(200):
        edges = np.sort(rng.normal(size=4)) * 10.0 ** rng.integers(-6, 8)
        bands = pd.cut([0.0], [-np.inf, *edges, np.inf], right=rng.random() < 0.5).categories
        labels = [*map(str, bands)]
        assert evident_order(sorted(labels)) == labels


def test_a_declared_order_wins_over_the_labels():
    order = ["high", "none", "low"]
    frame = pd.DataFrame({"x": pd.Categorical(order * 4, order), "ill": [1] * 5 + [0] * 7})
    study = cc.Subjects(frame, case="ill", exposure="x")
    with pytest.warns(UserWarning, match="suggest another order: high = 0, none = 1, low = 2"):
        cc.compute("test.trend", study)


def test_a_list_of_scores_for_labels_without_an_order_is_doubted():
    area = pa.DictionaryArray.from_arrays([2, 1, 0] * 4, ["village", "town", "city"])
    table = pa.table({"area": area, "ill": [1] * 5 + [0] * 7})
    with pytest.warns(UserWarning, match="city = 0, town = 1, village = 5"):
        cc.Subjects(table, case="ill", exposure="area", scores=[0, 1, 5])


def test_series_with_different_indexes_are_doubted():
    first, second = pd.Series([25, 5], ["A", "B"]), pd.Series([25, 5], ["B", "A"])
    with pytest.warns(UserWarning, match="paired by position"):
        cc.Table(first, second, second, first)


@pytest.mark.parametrize("code", ["999", "-9"])
def test_a_code_beside_bands_is_not_a_dose(code):
    frame = {"x": ["1-9", "10-19", "20-29", code] * 9, "ill": [1, 0, 0] * 12}
    with pytest.raises(cc.InputError, match="code for unknown"):
        cc.compute("test.trend", cc.Subjects(frame, case="ill", exposure="x"))
