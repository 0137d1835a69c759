"""Sterne's and Blaker's intervals, against their tests in exact fractions."""

import math

import numpy as np
import pytest

import casecontrol as cc
from oracle import Exact, random_strata
from studies import BLADDER, COFFEE, coffee_times, strata_of

each_ordering = pytest.mark.parametrize("ordering", ["sterne", "blaker"])


@each_ordering
def test_the_limits_are_the_outermost_accepted(rng, ordering):
    for _ in range(60):
        rows, level = random_strata(rng, most_strata=2, largest=9), rng.choice([0.81, 0.95, 0.999])
        exact = Exact(rows)
        result = cc.compute(f"or.{ordering}", strata_of(rows), confidence_level=level)
        assert result.p_value == pytest.approx(float(exact.ordered_p(ordering)), rel=1e-10), rows
        for limit, outward in [(result.low, -1), (result.high, 1)]:
            if 0 < limit < math.inf:
                assert exact.ordered_p(ordering, limit * (1 - outward * 1e-10)) > 1 - level, rows
                for step in [1e-10, *np.geomspace(1e-3, 2, 25)]:
                    assert exact.ordered_p(ordering, limit * (1 + step) ** outward) <= 1 - level, (
                        rows
                    )


@each_ordering
def test_a_wide_distribution_agrees_too(ordering):
    rows = [(1, 0, 0, 1, 620), (0, 1, 1, 0, 500), (4, 2, 3, 5, 1)]
    exact, result = Exact(rows), cc.compute(f"or.{ordering}", strata_of(rows))
    assert result.p_value == pytest.approx(float(exact.ordered_p(ordering)), rel=1e-10)
    inside, outside = (
        exact.ordered_p(ordering, result.high * (1 + step)) for step in (-1e-10, 1e-10)
    )
    assert outside <= 0.05 < inside


@pytest.mark.parametrize(
    ("method", "data", "level", "limits"),
    [
        ("or.sterne", COFFEE, 0.9, (1.3026046468065, 3.0336628777437)),
        ("or.blaker", COFFEE, 0.9, (1.3035459451725, 3.0544905688146)),
        ("or.sterne", BLADDER, 0.95, (1.2593048104622, 3.0294138141436)),
        ("or.blaker", BLADDER, 0.95, (1.2604392228812, 3.0368475430858)),
    ],
)
def test_values_computed_in_fifty_digits(method, data, level, limits):
    result = cc.compute(method, data, confidence_level=level)
    assert (result.low, result.high) == pytest.approx(limits, rel=1e-10)


@pytest.mark.parametrize(
    ("ordering", "cells"), [("sterne", (7, 255, 30, 464)), ("blaker", (2, 205, 19, 469))]
)
def test_a_gap_at_an_odds_ratio_of_one_is_noted(ordering, cells):
    exact, result = Exact([cells]), cc.compute(f"or.{ordering}", cc.Table(*cells))
    assert exact.ordered_p(ordering) <= 0.05 < exact.ordered_p(ordering, result.high * (1 - 1e-10))
    assert result.high > 1
    assert "gap" in result.notes[0]


def test_blaker_lies_inside_fisher_at_any_size():
    for data in [coffee_times(10**6), cc.Table(10**11, 10**11, 10**11, 2 * 10**11)]:
        fisher, blaker = cc.compute("or.exact", data), cc.compute("or.blaker", data)
        assert fisher.low <= blaker.low < blaker.high <= fisher.high
        assert blaker.high - blaker.low == pytest.approx(fisher.high - fisher.low, rel=1e-3)
