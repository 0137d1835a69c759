"""Liddell (1983). docs/validation.md lists the values that are corrected."""

import pytest

import casecontrol as cc
from oracle import Exact
from studies import LIDDELL, printed

# s: the limits for r/s of 1.5, 2, 3, 5 and 9.
EXACT = {
    1: "- 0.10;118.0 0.24;157.5 0.56;236.5 1.25;394.5",
    2: "0.17;17.96 0.29;22.11 0.54;30.39 1.07;46.93 2.15;79.98",
    4: "0.36;7.23 0.54;9.08 0.91;12.76 1.67;20.12 3.23;34.81",
    8: "0.56;4.23 0.81;5.40 1.30;7.72 2.31;12.37 4.33;21.64",
    16: "0.76;3.02 1.07;3.90 1.67;5.66 2.90;9.16 5.36;16.16",
    32: "0.94;2.42 1.29;3.16 2.00;4.62 3.41;7.54 6.25;13.38",
}
APPROXIMATE = {
    1: "- 0.14;55.65 0.28;74.81 0.57;113.1 1.18;189.8",
    2: "0.21;12.78 0.32;15.67 0.55;21.45 1.04;33.00 2.02;56.10",
    4: "0.38;6.30 0.55;7.87 0.90;11.00 1.62;17.25 3.07;29.74",
    8: "0.57;4.01 0.81;5.09 1.29;7.25 2.25;11.55 4.19;20.16",
    16: "0.77;2.96 1.06;3.81 1.66;5.50 2.85;8.89 5.25;15.65",
    32: "0.94;2.40 1.28;3.13 1.98;4.57 3.37;7.45 6.17;13.20",
}
# The right values, where Liddell interpolated in tables of F and his last digits are off.
INTERPOLATED = {
    (80, 16): "2.90;9.17",
    (144, 16): "5.36;16.17",
    (96, 32): "1.99;4.63",
    (160, 32): "3.40;7.56",
    (288, 32): "6.23;13.41",
}


def entries(table):
    for s, row in table.items():
        for ratio, limits in zip([1.5, 2, 3, 5, 9], row.split(), strict=True):
            if limits != "-":
                yield int(ratio * s), s, limits


@pytest.mark.parametrize(("r", "s", "limits"), list(entries(EXACT)))
def test_the_table_of_exact_limits(r, s, limits):
    result = cc.compute("or.liddell", cc.MatchedPairs(0, r, s, 0))
    assert [result.low, result.high] == list(
        map(printed, INTERPOLATED.get((r, s), limits).split(";"))
    )
    slow = Exact([(1, 0, 0, 1, r), (0, 1, 1, 0, s)]).limits(0.95)
    assert (result.low, result.high) == pytest.approx(slow, rel=1e-10)


@pytest.mark.parametrize(("r", "s", "limits"), list(entries(APPROXIMATE)))
def test_the_table_of_approximate_limits(r, s, limits):
    # He takes z as 1.96.
    result = cc.compute(
        "or.wilson", cc.MatchedPairs(0, r, s, 0), continuity=True, confidence_level=0.9500042097
    )
    assert [result.low, result.high] == list(map(printed, limits.split(";")))


def test_the_example():
    result = cc.compute("or.liddell", LIDDELL)
    computed = [result.estimate, result.low, result.high, result.statistic, result.p_value]
    assert computed == list(map(printed, ["9.67", "2.9964", "49.589", "7.25", "2.556e-6"]))
    assert result.details == {"numerator_df": 8, "denominator_df": 58}
    assert cc.compute("or.liddell", LIDDELL, alternative="greater").p_value == printed(
        "1.278007e-6"
    )


def test_the_approximations_to_the_example():
    result = cc.compute("or.wilson", LIDDELL, continuity=True, confidence_level=0.9500042097)
    assert [result.low, result.high] == [printed("2.8216"), printed("39.768")]
    mcnemar = cc.compute("test.mcnemar", LIDDELL, continuity=True)
    # The p-value is printed as 9.898e-6.
    assert [mcnemar.statistic**2, mcnemar.p_value] == [printed("19.5313"), printed("9.897e-6")]


def test_r_and_s_change_places_when_r_is_smaller():
    result = cc.compute("or.liddell", cc.MatchedPairs(4, 3, 29, 27))
    assert [1 / result.high, result.statistic] == [printed("2.9964"), 7.25]
