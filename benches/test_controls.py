"""Choosing four controls for each case on one thread, from the frame to the matched frame."""

import polars as pl
import pytest

import casecontrol as cc
from peers import in_turns, peak_megabytes, r_seconds, seconds
from synthetic import cohort

# About 3% fall ill.
RATE = 0.0037
TIMES = {"entry": "entry", "exit": "exit"}
NEAR = {"exact": "sex", "within": {"born": 2}}


def matched(frame, **rule):
    return cc.match(frame, case="ill", id="id", ratio=4, seed=1, threads=1, **rule).to_frame()


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    frame, path = cohort(200_000, rate=RATE), tmp_path_factory.mktemp("cohort") / "people.csv"
    frame.write_csv(path)
    return frame, f"d <- read.csv('{path}')"


def test_beside_ccwc(best, faster, people):
    frame, setup = people
    call = "ccwc(entry, exit, ill, controls=4, match=list(sex, born), data=d, silent=TRUE)"
    ours = best(lambda: matched(frame, **TIMES, exact=["sex", "born"]))
    faster("risk sets of 200,000, to Epi::ccwc", ours, r_seconds(setup, call, 1, 1, ["Epi"]), 100)


def test_beside_matchit(best, faster, people):
    frame, setup = people
    call = (
        "match.data(matchit(ill ~ born, d, distance='euclidean', exact=~sex, caliper=c(born=2),"
        " std.caliper=FALSE, ratio=4))"
    )
    ours = best(lambda: matched(frame, **NEAR, nearest=True))
    faster("no times, 200,000, to MatchIt", ours, r_seconds(setup, call, 1, 2, ["MatchIt"]), 3)


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("risk sets", TIMES | NEAR),
        ("risk sets, nearest", TIMES | NEAR | {"nearest": True}),
        ("risk sets, two limits", TIMES | {"exact": "sex", "within": {"born": 2, "entry": 0.5}}),
        ("no times", NEAR),
        ("no times, scarce controls", {"exact": "sex", "within": {"age": 0.5}}),
    ],
)
def test_ten_times_the_people(within, name, rule):
    def frame(size):
        # The cases are older, so that the oldest must share too few controls.
        age = pl.col("born") + pl.col("entry") / 5
        age = pl.when(pl.col("ill") == 1).then(1974 + (age - 1940) / 7).otherwise(age)
        return cohort(size, rate=RATE).with_columns(age=age)

    small, large = frame(200_000), frame(2_000_000)
    times = in_turns(
        lambda: seconds(lambda: matched(large, **rule), 1),
        lambda: seconds(lambda: matched(small, **rule), 2),
        turns=3,
    )
    within(f"{name}, 2 million people, of 200,000", *times, 15)


def test_memory_of_six_million(within, tmp_path):
    cohort(6_000_000, rate=0.0085).write_parquet(tmp_path / "people.parquet")
    peak = peak_megabytes(
        "import casecontrol as cc\n"
        f"frame = cc.read({str(tmp_path / 'people.parquet')!r})\n"
        "assert frame['ill'].sum() >= 400_000\n"
        f"cc.match(frame, case='ill', id='id', ratio=4, **{TIMES | NEAR}).to_frame()"
    )
    within("risk sets of six million, peak memory, of 4 GB", peak, 4000, 1, "MB")
