"""Ordinary changes to a job that should cost little, and jobs whose cost should be linear."""

import numpy as np
import polars as pl
import pytest

import casecontrol as cc
import workloads
from peers import command, in_turns, process, seconds

pytestmark = pytest.mark.filterwarnings("ignore")
COVARIATES = [f"z{i}" for i in range(10)]


def beside(first, second, number=1):
    return in_turns(lambda: seconds(first, 2, number), lambda: seconds(second, 2, number), 3)


def in_sets(exposed, missing=0, method=None):
    """Returns a screen of 1,000 flags in 4,000 sets of 1:4, with that many people exposed to each."""
    rng, people = np.random.default_rng(1), workloads.genotyped()
    flags = np.zeros((1000, len(people)), np.int8)
    for flag in flags:
        chosen = rng.choice(len(people), exposed + missing, replace=False)
        flag[chosen[:exposed]], flag[chosen[exposed:]] = 1, -1
    roles = {"case": "ill", "strata": "set", "covariates": COVARIATES}
    return lambda: cc.screen(
        cc.Subjects(people, exposure=cc.Exposures(flags.T, missing=-1), **roles), method, threads=1
    )


def test_two_people_exposed_in_sets(within):
    within("the default screen in sets, 2 exposed, of 1,000", *beside(in_sets(2), in_sets(1000)), 3)


@pytest.mark.parametrize("method", [None, "test.score"])
def test_missing_values_in_sets(within, method):
    times = beside(in_sets(1000, 200, method), in_sets(1000, 0, method))
    within(f"{method or 'the default screen'} in sets, 1% missing, of none", *times, 3)


@pytest.mark.parametrize("library", ["polars", "arrow", "pandas"])
def test_counts_as_decimals(within, library):
    names = ["exposed_cases", "unexposed_cases", "exposed_controls", "unexposed_controls"]
    whole = pl.DataFrame(dict(zip(names, workloads.tables("small", 200_000), strict=True)))
    frames = [whole.cast(pl.Decimal(38, 0)), whole]
    if library != "polars":
        frames = [
            x.to_arrow() if library == "arrow" else x.to_pandas(use_pyarrow_extension_array=True)
            for x in frames
        ]
    times = beside(*(lambda x=x: cc.batch(x, "or.exact", threads=1) for x in frames))
    within(f"a batch of decimals in {library}, of integers", *times, 3)


def test_to_dict(within):
    def compute():
        return cc.compute("or.exact", cc.Table(12, 18, 7, 31))

    times = beside(lambda: compute().to_dict(), compute, 2000)
    within("one table with to_dict, of compute alone", *times, 3)


def with_ids(people):
    rng = np.random.default_rng(1)
    columns = {"ill": rng.integers(0, 2, people), "x": rng.integers(0, 2, people)}
    return pl.DataFrame(columns | {"id": [f"p{i}" for i in range(people)], "t": rng.random(people)})


@pytest.mark.parametrize(
    ("name", "roles"),
    [
        ("an id among the exposures", {"exposure": ["id", "x"]}),
        ("person-time by id", {"exposure": "x", "time": "t", "design": "person-time", "by": "id"}),
    ],
)
def test_ten_times_the_ids(within, name, roles):
    frames = with_ids(50_000), with_ids(5000)
    times = beside(*(lambda x=x: cc.analyze(cc.Subjects(x, case="ill", **roles)) for x in frames))
    within(f"{name}, ten times the people", *times, 15)


def test_ten_times_the_columns_to_join(within, tmp_path):
    people = workloads.genotyped(200, 1)
    workloads.write_genotypes(people, 2, tmp_path / "genes")
    people.select("FID", "IID", "z0").write_csv(tmp_path / "covar.txt", separator="\t")

    def joining(count):
        wide = people.select("FID", "IID", *(pl.col("ill").alias(f"y{j}") for j in range(count)))
        wide.write_csv(path := tmp_path / f"{count}.txt", separator="\t")
        flags = ["--plink", tmp_path / "genes", "--case", "y0", "--covariate", "z0"]
        return lambda: process("-c", command("screen", path, tmp_path / "covar.txt", *flags))

    within("joining phenotypes, ten times the columns", *beside(joining(5000), joining(500)), 15)


def test_ten_times_the_people_in_strata(within):
    def screening(count):
        rng, people = np.random.default_rng(1), workloads.genotyped(count, 20)
        people = people.with_columns(x=rng.binomial(2, 0.2, count), site=np.arange(count) % 100)
        roles = {"exposure": "x", "strata": "site", "covariates": COVARIATES}
        outcomes = [f"y{j}" for j in range(20)]
        return lambda: cc.screen(cc.Subjects(people, case=outcomes, **roles), threads=1)

    times = beside(screening(50_000), screening(5000))
    within("20 outcomes in 100 strata, ten times the people", *times, 15)
