"""From a frame with one row per person to the result."""

import numpy as np
import polars as pl
import pytest

import casecontrol as cc
from peers import in_turns, seconds


@pytest.mark.parametrize("order", ["sorted", "shuffled"])
def test_two_million_text_labels(best, within, order):
    rng, rows = np.random.default_rng(1), np.arange(4 * 10**6)
    frame = pl.DataFrame({"set": rows // 2, "ill": rows % 2, "x": rng.integers(0, 2, len(rows))})
    frame = frame.with_columns(text=pl.format("Set-{}", "set"))
    if order == "shuffled":
        frame = frame.sample(fraction=1, shuffle=True, seed=1)

    def run(strata):
        subjects = cc.Subjects(frame, case="ill", exposure="x", strata=strata)
        return cc.compute("or.exact", subjects, threads=1)

    best(lambda: run("text"))
    times = in_turns(
        lambda: seconds(lambda: run("text"), 1), lambda: seconds(lambda: run("set"), 1), turns=5
    )
    within(f"two million text labels, {order}, of integers", *times, 3)
