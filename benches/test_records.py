"""From three frames of a registry to a screen of every drug for every outcome, on one thread."""

import subprocess
import sys
import warnings
from pathlib import Path

import polars as pl
import pytest

import casecontrol as cc
from peers import in_turns, peak_megabytes, seconds
from synthetic import registry

COLUMNS = {"id": "id", "name": "code", "time": "day"}
RULE = {"id": "id", "entry": "start", "exact": ["sex", "born"], "ratio": 4, "seed": 1, "threads": 1}


def database(records=10_000_000):
    return registry(1_000_000, records, drugs=1000, outcomes=40, cases=2000)


def at_once(cohort, drugs, diagnoses):
    sample = cc.match(cohort, event=cc.Records(diagnoses, **COLUMNS), exit="end", **RULE)
    window = cc.Records(drugs, **COLUMNS).window(30)
    return cc.screen(sample.subjects(exposure=window), threads=1).to_frame()


def by_hand(cohort, drugs, diagnoses):
    """The loop that gives the same result without `Records`."""
    firsts, screens = diagnoses.group_by("code", "id").agg(onset=pl.col("day").min()), []
    for (code,), first in firsts.partition_by("code", as_dict=True, include_key=False).items():
        people = cohort.join(first, on="id", how="left").with_columns(
            ill=(
                (pl.col("onset") > pl.col("start")) & (pl.col("onset") <= pl.col("end"))
            ).fill_null(False),
            exit=pl.max_horizontal("start", pl.min_horizontal("onset", "end")),
        )
        sets = cc.match(people, case="ill", exit="exit", **RULE).to_frame().with_row_index("row")
        days_before = pl.col("index_time") - pl.col("day")
        exposed = sets.lazy().select("row", "id", "index_time").join(drugs.lazy(), on="id")
        exposed = exposed.filter(days_before.is_between(1, 30)).select("row", "code").collect()
        exposures = cc.Exposures.from_long(exposed, id="row", name="code")
        study = cc.Subjects(
            sets.drop("eligible"), case="ill", strata="set", exposure=exposures, id="row"
        )
        screens.append(cc.screen(study, threads=1).to_frame().with_columns(outcome=pl.lit(code)))
    return pl.concat(screens, how="diagonal_relaxed")


def test_beside_a_loop_over_the_outcomes(faster):
    # Polars fixes its number of threads when it is imported.
    done = subprocess.run(
        [sys.executable, __file__],
        env={"POLARS_MAX_THREADS": "1", "PYTHONPATH": str(Path(__file__).parents[1] / "tests")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    faster("records, to a loop of match, join and screen", *map(float, done.stdout.split()), 4)


def test_ten_times_the_records(within):
    small, large = database(), database(100_000_000)
    times = in_turns(
        lambda: seconds(lambda: at_once(*large), 1), lambda: seconds(lambda: at_once(*small), 1), 3
    )
    within("100 million records, of 10 million", *times, 15)


@pytest.mark.parametrize("reader", ["read_parquet", "scan_parquet"])
def test_memory_of_100_million_records(within, tmp_path, reader):
    for place, frame in enumerate(database(100_000_000)):
        frame.write_parquet(tmp_path / f"{place}.parquet")
    peak = peak_megabytes(
        f"import sys; sys.path[:0] = {[str(Path(__file__).parents[1] / x) for x in ('benches', 'tests')]}\n"
        "import polars as pl, test_records\n"
        f"test_records.at_once(*(pl.{reader}(f'{tmp_path}/{{x}}.parquet') for x in range(3)))"
    )
    within(f"100 million records by {reader}, peak memory, of 6 GB", peak, 6000, 1, "MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    frames = database()
    looped = by_hand(*frames)
    both = at_once(*frames).join(looped, on=["outcome", "label"])
    assert len(both) == len(looped) > 10_000
    assert (both["p_value"] - both["p_value_right"]).abs().max() < 1e-9
    ours, loop = (lambda f=f: seconds(lambda: f(*frames), 1) for f in (at_once, by_hand))
    print(*in_turns(ours, loop, 3))
