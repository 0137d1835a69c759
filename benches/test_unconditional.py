"""Barnard's and Boschloo's tests on one table, from four integers to the p-value."""

import pytest
from scipy import stats

import casecontrol as cc
from peers import in_turns, seconds


@pytest.mark.parametrize("cells", [(30, 70, 42, 58), (150, 350, 180, 320)])
@pytest.mark.parametrize("name", ["barnard", "boschloo"])
def test_beside_scipy(best, faster, name, cells):
    a, b, c, d = cells

    def ours():
        return cc.compute(f"test.{name}", cc.Table(a, b, c, d), threads=1).p_value

    def theirs():
        return getattr(stats, f"{name}_exact")([[a, c], [b, d]]).pvalue

    best(ours)
    times = in_turns(lambda: seconds(ours), lambda: seconds(theirs, 1), turns=3)
    faster(f"test.{name}, {a + b} in each group, to SciPy", *times, 50)
