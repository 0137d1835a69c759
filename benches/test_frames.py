"""Ordinary variations of the frame, each compared with the unvaried frame, on one thread."""

import functools

import numpy as np
import polars as pl
import pytest

import casecontrol as cc
import workloads
from peers import in_turns, seconds

NAMES = [f"x{j}" for j in range(5000)]
base_frame = functools.cache(workloads.screen)


@functools.cache
def with_nulls():
    rng = np.random.default_rng(7)
    nulls = (pl.Series(rng.random(len(base_frame())) < 0.01) for _ in NAMES)
    columns = [base_frame()[name].set(mask, None) for name, mask in zip(NAMES, nulls, strict=True)]
    return base_frame().drop(NAMES).hstack(columns)


def screening(frame, names=NAMES, method=None, **roles):
    return lambda: cc.screen(
        cc.Subjects(frame, case="ill", exposure=names, **roles), method, threads=1
    )


def beside(first, second):
    return in_turns(lambda: seconds(first, 2), lambda: seconds(second, 2), turns=5)


VARIATIONS = {
    "polars, nulls": with_nulls,
    "polars, truth values and nulls": lambda: with_nulls().cast(dict.fromkeys(NAMES, pl.Boolean)),
    "polars, in two pieces": lambda: pl.concat([base_frame()[:9000], base_frame()[9000:]]),
    "Arrow, nulls": lambda: with_nulls().to_arrow(),
    "pandas, NaN": lambda: with_nulls().to_pandas(),
    "pandas, nullable": lambda: with_nulls().to_pandas().astype(dict.fromkeys(NAMES, "Int8")),
    "pandas, Arrow's types": lambda: with_nulls().to_pandas(use_pyarrow_extension_array=True),
    "pandas, sparse": lambda: (
        base_frame().to_pandas().astype(dict.fromkeys(NAMES, "Sparse[int8, 0]"))
    ),
}


@pytest.mark.parametrize("name", VARIATIONS)
def test_storage(best, within, name):
    pytest.importorskip("pandas")
    varied = screening(VARIATIONS[name]())
    baseline = screening(base_frame().to_pandas() if name.startswith("pandas") else base_frame())
    best(varied)
    within(f"{name}, of plain Int8", *beside(varied, baseline), 3)


def test_yes_and_no(best, within):
    names = NAMES[:1000]
    words = (base_frame()[name].replace_strict({0: "no", 1: "yes"}) for name in names)
    frame = base_frame().select("ill", *words)
    ours = screening(frame, names)
    best(ours)
    times = beside(ours, lambda: [frame[name] == "yes" for name in names])
    within("yes and no, of a polars comparison of each", *times, 3)


def test_two_hundred_strata(best, within):
    frame = base_frame().with_columns(site=pl.col("set") % 200)
    covariates = [f"z{i}" for i in range(5)]
    varied, baseline = (
        screening(frame, NAMES, "test.score", covariates=covariates, strata=strata)
        for strata in ("site", "stratum")
    )
    best(varied)
    within("test.score, 200 strata, of 10", *beside(varied, baseline), 3)
