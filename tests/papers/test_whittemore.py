"""Whittemore (1983), in per cent. docs/validation.md lists the values that are corrected."""

import pytest

import casecontrol as cc
from studies import BLADDER, BLADDER_KNOWN, BREAST, BREAST_CELLS, BREAST_KNOWN, printed


@pytest.mark.parametrize(
    ("data", "known", "estimate", "error"),
    [
        (BREAST, {}, "14.8", "3.1"),
        (cc.Strata(*BREAST_CELLS.reshape(4, -1)), {}, "10.43", "3.8"),
        (cc.Table(*BREAST_CELLS.sum(axis=(1, 2))), {}, "17.1", "2.9"),
        (BREAST, BREAST_KNOWN, "13.96", "3.43"),
        (BLADDER, {}, "30.0", "19.7"),
        (cc.Table(235, 42, 220, 74), {}, "39.8", "10.5"),
        (BLADDER, BLADDER_KNOWN, "30.1", "19.2"),
    ],
)
def test_estimates_and_standard_errors(data, known, estimate, error):
    result = cc.compute("ar.wald", data, **known)
    assert [100 * result.estimate, 100 * result.standard_error] == [
        printed(estimate),
        printed(error),
    ]


@pytest.mark.parametrize(
    ("data", "method", "low", "high"),
    [
        (BREAST, "ar.log", "8.5", "20.7"),
        (BREAST, "ar.wald", "8.7", "20.9"),
        (BREAST, "ar.logit", "9.67", "22.0"),
        (BREAST, "ar.whittemore", "8.7", "20.9"),
        (BLADDER, "ar.log", "-21.5", "59.6"),
        (BLADDER, "ar.wald", "-8.6", "68.5"),
        (BLADDER, "ar.logit", "6.4", "72.9"),
        (BLADDER, "ar.whittemore", "6.4", "72.9"),
    ],
)
def test_intervals(data, method, low, high):
    result = cc.compute(method, data)
    assert [100 * result.low, 100 * result.high] == [printed(low), printed(high)]


def test_the_population_of_table_two():
    cells = [[6, 57], [6, 1], [11994, 227943], [35994, 11999]]
    population = cc.CohortStrata(*cells)
    assert 100 * cc.compute("ar.population", population).estimate == printed("60")
    assert 100 * cc.compute("ar.levin", population).estimate == printed("40")
    assert cc.compute("rr.mantel_haenszel", population).estimate == printed("3.0")
    # Printed as 1.78; the counts give 63/240 over 7/48.
    assert cc.compute("rr.crude", population).estimate == printed("1.80")
    each = cc.CohortStrata(*([[smokers], [others]] for smokers, others in cells))
    assert (100 * cc.compute("ar.levin", each).estimate).tolist() == [printed("33"), printed("66")]
