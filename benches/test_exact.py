"""Exact inference through `compute()`, beside R, exact-tests and SciPy."""

import numpy as np
import pytest

import casecontrol as cc
import workloads
from peers import in_turns, peak_megabytes, process, r_exact_seconds, seconds

each_workload = pytest.mark.parametrize("workload", workloads.SIZES)


def tables(workload):
    """Returns the batch for us, and the same tables as Python numbers for a peer's loop."""
    cells = workloads.tables(workload, 20_000 if workload == "large" else 100_000)
    return cc.Table(*cells), np.transpose(cells).reshape(-1, 2, 2).tolist()


def figures(method, data, **options):
    result = cc.compute(method, data, **options)
    return result.estimate, result.low, result.high, result.p_value


@pytest.mark.parametrize(("algorithm", "target"), [("convolve", 50), ("enumerate", 25)])
def test_coffee(best, faster, algorithm, target):
    coffee = workloads.coffee()
    options = {"algorithm": algorithm} if algorithm == "enumerate" else {}

    def call():
        result = cc.compute("or.exact", cc.MatchedSets(*workloads.COFFEE_ROWS), **options)
        return result.estimate, result.low, result.high, result.p_value

    best(call)
    # Both timings last about as long, since a shorter one more often finds the machine idle.
    peer, ours = in_turns(
        lambda: r_exact_seconds(coffee, number=20), lambda: seconds(call, number=20 * target)
    )
    faster(f"3522-term example from lists, {algorithm}, to R", ours, peer, target)


def test_one_table(best, faster):
    peer = pytest.importorskip("exact_tests")
    estimate, limits, test = peer.cond_odds_ratio, peer.cond_odds_ratio_ci, peer.fisher_exact
    rows = np.transpose(workloads.tables("small", 1000)).tolist()

    def loop():
        for a, b, c, d in rows:
            estimate(a, b, c, d), limits(a, b, c, d), test([[a, b], [c, d]])

    def calls():
        for cells in rows:
            figures("or.exact", cc.Table(*cells))

    best(calls)
    ours, theirs = in_turns(lambda: seconds(calls, 1), lambda: seconds(loop, 1, number=6))
    faster("one table from integers, to exact-tests", ours / 1000, theirs / 1000, 0.25)


@each_workload
@pytest.mark.parametrize(("threads", "target"), [(1, 10), (2, 16)])
def test_tables(best, faster, workload, threads, target):
    peer = pytest.importorskip("exact_tests")
    batch, rows = tables(workload)
    estimate, limits, test = peer.cond_odds_ratio, peer.cond_odds_ratio_ci, peer.fisher_exact

    def loop():
        for table in rows:
            (a, b), (c, d) = table
            estimate(a, b, c, d), limits(a, b, c, d), test(table)

    def call():
        return figures("or.exact", batch, threads=threads)

    best(call)
    peer, ours = in_turns(lambda: seconds(loop, 1), lambda: seconds(call, 1, number=8), turns=7)
    work = f"{workload} tables, {threads} thread(s), to exact-tests"
    faster(work, ours / len(rows), peer / len(rows), target)


@each_workload
def test_fisher(best, faster, workload):
    test = pytest.importorskip("exact_tests").fisher_exact
    batch, rows = tables(workload)

    def call():
        return cc.compute("test.fisher", batch, threads=1).p_value

    best(call)
    peer, ours = in_turns(
        lambda: seconds(lambda: list(map(test, rows)), 1), lambda: seconds(call, 1, number=4)
    )
    work, target = (
        f"{workload} tables, test.fisher, to exact-tests",
        7 if workload == "small" else 2,
    )
    faster(work, ours / len(rows), peer / len(rows), target)


# SciPy takes minutes for one table of the large workload.
@pytest.mark.parametrize("workload", ["small", "medium", "biobank"])
def test_tables_beside_scipy(best, faster, workload):
    from scipy import stats

    batch, rows = tables(workload)
    sample = rows[: 2 if workload == "biobank" else 20]

    def loop():
        for table in sample:
            stats.contingency.odds_ratio(table).confidence_interval(), stats.fisher_exact(table)

    ours = best(lambda: figures("or.exact", batch, threads=1), per=len(rows))
    faster(f"{workload} tables, 1 thread, to SciPy", ours, seconds(loop, 1) / len(sample))


def test_matched_studies(best, faster):
    batch = workloads.coffee_like(100_000)
    peer = r_exact_seconds(batch[:100], number=1)
    ours = best(lambda: figures("or.exact", batch, threads=1), per=len(batch))
    faster("100,000 matched studies, to R", ours, peer, 300)


def test_a_million_times_the_counts(best, within):
    small, huge = workloads.coffee(), workloads.coffee(10**6)
    base = seconds(lambda: figures("or.exact", small), number=1000)
    within("coffee x 10^6, of coffee", best(lambda: figures("or.exact", huge)), base, 100)


def test_ten_times_the_strata(best, within):
    few, many = workloads.strata(1_000), workloads.strata(10_000)
    base = seconds(lambda: figures("or.exact", few), repeat=50)
    within("10,000 strata, of 1,000", best(lambda: figures("or.exact", many)), base, 15)


def test_ten_times_the_tables(best, within):
    cells = workloads.tables("small", 10**7)
    few, many = cc.Table(*(cell[: 10**6] for cell in cells)), cc.Table(*cells)

    def run(batch):
        return figures("or.exact", batch, threads=1)

    def ten_million():
        return seconds(lambda: run(many), 1)

    best(lambda: run(few))
    reusing = in_turns(ten_million, lambda: seconds(lambda: run(few), 1, number=10), turns=5)
    within("10 million tables, of a million", *reusing, 11)
    # The calls above reuse each other's memory. Those below need new pages, as the large call does.
    keeping = in_turns(
        ten_million, lambda: seconds(lambda: [run(few) for _ in range(10)], 1) / 10, turns=5
    )
    within("10 million tables, of a million in new memory", *keeping)


def test_memory_of_ten_million_tables(within):
    peak = peak_megabytes(
        "import numpy as np, casecontrol as cc\n"
        "cells = np.random.default_rng(1).integers(0, 30, (4, 10**7))\n"
        "p = cc.compute('or.exact', cc.Table(*cells)).p_value"
    )
    within("10 million tables, peak memory, of the arrays", peak, (4 + 5) * 80, 1.5, "MB")


def test_import(best, within):
    def importing(name):
        return lambda: seconds(lambda: process("-c", f"import {name}"), 2)

    best(lambda: process("-c", "import casecontrol"))
    within("import, of numpy's", *in_turns(importing("casecontrol"), importing("numpy")), 2)
