"""Trends, exact logistic regression and Zelen's test, on one thread."""

import numpy as np
import polars as pl
import pytest

import casecontrol as cc
import dictionaries
from peers import seconds

# Foxman and others' (1997) study of urinary infection: six flags, the cases and the controls.
INFECTIONS = """010000 44 42, 110000 5 14, 001000 14 2, 101000 2 0, 011000 15 1, 111000 3 1, 001100 10 8,
    101100 1 2, 011100 7 5, 000010 1 1, 010010 0 1, 110010 0 1, 001010 3 1, 101010 1 0, 011010 2 0,
    001110 12 18, 101110 0 4, 011110 3 6, 111110 0 2, 010001 3 0, 011001 1 0, 101011 1 0, 001111 1 0,
    101111 1 0"""


def sets(count):
    """Returns 1:4 matched sets, with five levels of exposure."""
    rng = np.random.default_rng(5)
    cases = rng.multinomial(1, [0.24, 0.24, 0.2, 0.18, 0.14], count)
    return cc.Doses(cases, rng.multinomial(4, [0.3, 0.25, 0.2, 0.15, 0.1], count))


def trend(doses):
    return lambda: cc.compute("or.trend", doses, threads=1).low


def test_a_trend_in_a_thousand_sets(best, faster):
    doses = sets(1000)
    strata = [
        [((x,), int(a), int(a + b)) for x, (a, b) in enumerate(zip(*pair, strict=True)) if a + b]
        for pair in zip(doses.cases, doses.controls, strict=True)
    ]

    def baseline():
        return dictionaries.lower_limits(strata, dictionaries.ways_by_score(strata))[0]

    assert trend(doses)() == pytest.approx(baseline(), rel=1e-10)
    faster("or.trend, 1,000 sets, to dictionaries", best(trend(doses)), seconds(baseline, 2), 200)


def test_ten_times_the_sets(best, within):
    within(
        "or.trend, 10,000 sets, of 1,000", best(trend(sets(10_000))), seconds(trend(sets(1000))), 40
    )


def test_genotype_tables(best, within):
    rng = np.random.default_rng(6)
    p = rng.uniform(0.02, 0.5, (2000, 1))
    cases, controls = (
        rng.multinomial(1000, np.stack([(1 - p) ** 2, 2 * p * (1 - p), p**2], 2)) for _ in range(2)
    )
    carriers = cc.Table(
        *(x[:, 0, part].sum(axis=1) for x in (cases, controls) for part in (slice(1, 3), slice(1)))
    )
    base = seconds(lambda: cc.compute("or.exact", carriers, threads=1)) / 2000
    within(
        "or.trend, a 2×3 table of 2,000, of or.exact",
        best(trend(cc.Doses(cases, controls)), 2000),
        base,
        100,
    )


@pytest.mark.parametrize(("share", "with_baseline"), [(1 / 6, True), (1, False)])
def test_exact_logistic(best, faster, within, share, with_baseline):
    """The baseline cannot hold the whole study, so it gets a sixth of each count, rounded."""
    rows = [
        (tuple(map(int, flags)), *np.round(share * np.array(counts, int)).astype(int).tolist())
        for flags, *counts in map(str.split, INFECTIONS.split(","))
    ]
    cells = [
        (*flags, ill, n) for flags, *counts in rows for ill, n in zip((1, 0), counts, strict=True)
    ]
    frame = pl.DataFrame(cells, schema=[*"abcdef", "ill", "n"], orient="row")

    def ours():
        study = cc.Subjects(frame, case="ill", exposure="a", covariates=[*"bcdef"], count="n")
        return cc.compute("or.exact_logistic", study, threads=1).low

    work, strata = (
        f"or.exact_logistic, {frame['n'].sum()} subjects",
        [[(flags, a, a + b) for flags, a, b in rows]],
    )
    if not with_baseline:
        within(f"{work}, of a second", best(ours), 1)
        return
    limits = []
    base = seconds(
        lambda: limits.extend(dictionaries.lower_limits(strata, dictionaries.ways_by_sums(strata))),
        1,
    )
    assert ours() == pytest.approx(limits, rel=1e-10)
    faster(f"{work}, to dictionaries", best(ours), base, 200)


def test_zelens_test(best, within):
    rng = np.random.default_rng(7)
    a, c = rng.binomial(20, 0.55, 20), rng.binomial(20, 0.4, 20)
    strata = cc.Strata(a, 20 - a, c, 20 - c)
    within(
        "homogeneity.zelen, 20 strata of 40, of a second",
        best(lambda: cc.compute("homogeneity.zelen", strata)),
        1,
    )
