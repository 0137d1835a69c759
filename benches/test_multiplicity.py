"""Permutations of 2,000 exposures in 20,000 subjects, and the discrete false discovery rate."""

import functools

import numpy as np
import polars as pl
import pytest

import casecontrol as cc
import workloads
from peers import in_turns, peak_megabytes, plink, seconds


@functools.cache
def study():
    frame = workloads.screen()
    return frame, [name for name in frame.columns if name.startswith("x")][:2000]


def permuting(strata, threads=1, frame=None):
    frame, names = study()[0] if frame is None else frame, study()[1]
    options = {"adjust": "permutation", "permutations": 2000, "seed": 1, "threads": threads}
    return lambda: cc.screen(
        cc.Subjects(frame, case="ill", exposure=names, strata=strata), **options
    )


def beside(first, second):
    return in_turns(lambda: seconds(first, 2), lambda: seconds(second, 2), 5)


@pytest.mark.parametrize("strata", [None, "set"])
def test_beside_plink(faster, tmp_path, strata):
    frame, names = study()
    workloads.write_plink(frame, names, tmp_path / "flags", 1)
    (tmp_path / "sets").write_text("".join(f"f{i} p{i} s{x}\n" for i, x in enumerate(frame["set"])))
    test = ["mperm=2000", "--within", tmp_path / "sets"] if strata else ["fisher", "mperm=2000"]
    flags = ["--chr-set", -2, "--keep-allele-order", "--assoc", *test]
    peer = plink("plink1.9", tmp_path / "flags", *flags)
    faster(f"permutations, by {strata or 'nothing'}, to PLINK", *beside(permuting(strata), peer), 3)


@pytest.mark.parametrize("strata", [None, "set"])
def test_two_threads(faster, strata):
    times = beside(permuting(strata, 2), permuting(strata))
    faster(f"permutations, by {strata or 'nothing'}, two threads, to one", *times, 1.6)


@pytest.mark.parametrize("strata", [None, "stratum", "set"])
def test_missing_values(within, strata):
    (frame, names), rng = study(), np.random.default_rng(1)
    gaps = (frame[x].clone().scatter(rng.integers(len(frame), size=200), None) for x in names)
    times = [seconds(permuting(strata, frame=x), 1) for x in (frame.with_columns(gaps), frame)]
    within(f"permutations, by {strata or 'nothing'}, 1% missing, of none", *times)


def test_memory_of_ten_times_the_exposures_and_shuffles(within):
    def peak(count):
        return peak_megabytes(
            "import numpy as np, casecontrol as cc\n"
            f"flags = np.random.default_rng(1).integers(20, size=({count}, 500), dtype='i1').T == 0\n"
            "study = cc.Subjects({'y': np.arange(500) % 2}, case='y', exposure=cc.Exposures(flags))\n"
            f"cc.screen(study, adjust='permutation', permutations={count})"
        )

    within("30,000 exposures and shuffles, of 3,000", peak(30_000), peak(3000), 2, "MB")


@pytest.mark.parametrize("method", ["or.exact", "test.fisher"])
def test_discrete_bh(within, method):
    rng = np.random.default_rng(1)
    cases, share = rng.integers(500, 5000, 500_000), 10 ** rng.uniform(-4.5, -2.5, 500_000)
    a, c = rng.binomial(cases, share), rng.binomial(4 * cases, share)
    tables = pl.DataFrame({"a": a, "b": cases - a, "c": c, "d": 4 * cases - c})

    def batch(adjust):
        return lambda: cc.batch(tables, method, [*"abcd"], adjust=adjust, threads=1)

    within(
        f"discrete_bh of 500,000 tables, of {method}",
        *beside(batch("discrete_bh"), batch(None)),
        50,
    )
