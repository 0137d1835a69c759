"""Barnard's and Boschloo's tests, against regions in exact fractions."""

import itertools
from fractions import Fraction
from math import comb

import numpy as np
import pytest
from scipy import stats

import casecontrol as cc

METHODS = ["test.barnard", "test.boschloo"]
SIDES = ["greater", "less", "two-sided"]


def every_table(n1, n2):
    x, y = map(np.ravel, np.meshgrid(range(n1 + 1), range(n2 + 1)))
    return x, y, cc.Table(x, n1 - x, y, n2 - y)


def extremity(method, side, x, y, n1, n2):
    if side == "less":
        x, y = n1 - x, n2 - y
    n, total = n1 + n2, x + y
    if method == "test.boschloo":
        ways = sum(comb(n1, k) * comb(n2, total - k) for k in range(x, min(n1, total) + 1))
        return -Fraction(ways, comb(n, total))
    excess = x * n2 - y * n1
    square = Fraction(excess * abs(excess), max(total * (n - total), 1))
    return abs(square) if side == "two-sided" else square


def slow_p_values(method, side, n1, n2):
    """Returns p-values by a grid search for each local maximum, refined on finer grids."""
    if (method, side) == ("test.boschloo", "two-sided"):
        return np.minimum(2 * np.min([slow_p_values(method, x, n1, n2) for x in SIDES[:2]], 0), 1)
    x, y, _ = every_table(n1, n2)
    tables, totals = list(zip(x.tolist(), y.tolist(), strict=True)), np.arange(n1 + n2 + 1)
    values = [extremity(method, side, *table, n1, n2) for table in tables]
    ranks = np.unique(np.array(values), return_inverse=True)[1]
    ways = np.array([comb(n1, a) * comb(n2, c) for a, c in tables], float)
    terms = ((ranks >= ranks[:, None]) * ways) @ (totals == (x + y)[:, None])

    def powers(p):
        return p[..., None] ** totals * (1 - p[..., None]) ** totals[::-1]

    grid = np.linspace(0, 1, 201)
    probabilities = terms @ powers(grid).T
    padded = np.pad(probabilities, ((0, 0), (1, 1)))
    is_peak = (probabilities >= padded[:, :-2]) & (probabilities >= padded[:, 2:])
    rows, peaks = np.nonzero(is_peak & (probabilities[:, :1] < 1))
    best, p = probabilities.max(axis=1), grid[peaks]
    for step in 0.005 / 4.0 ** np.arange(1, 7):
        near = (p[:, None] + step * np.arange(-4, 5)).clip(0, 1)
        refined = np.einsum("rs,rks->rk", terms[rows], powers(near))
        p = near[np.arange(len(p)), refined.argmax(axis=1)]
        np.maximum.at(best, rows, refined.max(axis=1))
    return best


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("method", METHODS)
def test_every_small_table_agrees_and_the_size_is_within_the_level(method, side):
    shares = np.linspace(0, 1, 101)[:, None]
    for n1, n2 in itertools.product(range(1, 13), repeat=2):
        x, y, tables = every_table(n1, n2)
        p_values = cc.compute(method, tables, alternative=side).p_value
        np.testing.assert_allclose(p_values, slow_p_values(method, side, n1, n2), rtol=5e-9)
        probabilities = stats.binom.pmf(x, n1, shares) * stats.binom.pmf(y, n2, shares)
        for level in (0.01, 0.05, 0.2):
            assert (probabilities @ (p_values <= level)).max() <= level * (1 + 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_cohort_fixes_the_exposed_and_the_unexposed(method):
    cohort = cc.compute(method, cc.CohortStrata(9, 2, 3, 20)).p_value
    assert cohort == cc.compute(method, cc.Table(9, 3, 2, 20)).p_value
    assert cohort != cc.compute(method, cc.Table(9, 2, 3, 20)).p_value
    rows = {"ill": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [9, 2, 3, 20]}
    study = cc.Subjects(rows, case="ill", exposure="x", count="n", design="cohort")
    assert cc.compute(method, study).p_value == cohort


def test_the_most_extreme_tables_p_value_is_its_probability_at_even_odds():
    result = cc.compute("test.barnard", cc.Table(2000, 0, 0, 2000), alternative="greater")
    assert result.log_p_value == pytest.approx(4000 * np.log(0.5), abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_strata_and_large_studies_are_refused(method):
    with pytest.raises(cc.InputError, match="one table"):
        cc.compute(method, cc.Strata([1, 2], 3, 4, 5))
    with pytest.raises(cc.InputError, match="20,000"):
        cc.compute(method, cc.Table(10**4, 10**4, 5, 5))


@pytest.mark.parametrize("side", ["two-sided", "greater"])
@pytest.mark.parametrize("method", [*METHODS, "or.blaker", "or.sterne"])
def test_power_is_the_chance_of_a_small_p_value(method, side):
    x, y, tables = every_table(17, 30)
    rejected = cc.compute(method, tables, alternative=side).p_value <= 0.05
    expected = (stats.binom.pmf(x, 17, 0.55) * stats.binom.pmf(y, 30, 0.3)) @ rejected
    study = {"cases": 17, "controls": 30, "case_exposure": 0.55, "control_exposure": 0.3}
    assert cc.power(method, **study, alternative=side).power == pytest.approx(expected, rel=1e-9)
