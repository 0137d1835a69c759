"""Choosing controls from synthetic cohorts, against a list of who is eligible."""

import html
import re
import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse, stats

import casecontrol as cc
from casecontrol.controls import drawing
from synthetic import cohort

TIMES = {"case": "ill", "id": "id", "entry": "entry", "exit": "exit"}
LIMITS = [{}, {"a": 1}, {"a": 0, "b": 3}, {"a": 2, "b": 2, "c": 4}]


def coarse(seed, rows=300):
    """Returns a cohort with many ties, and a few missing values."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({name: rng.integers(0, 12, rows) for name in ("a", "b", "c", "entry")})
    ill = rng.random(rows) < rng.choice([0.05, 0.2]) * (1 + frame.a / 4)
    frame = frame.assign(id=range(rows), ill=ill * 1, sex=rng.choice(["F", "M"], rows))
    return frame.assign(
        exit=frame.entry + rng.integers(1, 9, rows), sex=frame.sex.mask(frame.id % 41 == 0)
    )


def eligible(frame, within, timed):
    """Returns the cases' ids, and who is eligible: one row per case, and one column per person."""
    cases = frame[frame.ill == 1]

    def pair(name):
        return cases[name].to_numpy()[:, None], frame[name].to_numpy()

    allowed = np.equal(*pair("sex")) & frame.sex.notna().to_numpy()
    for name, limit in within.items():
        allowed &= abs(np.subtract(*pair(name))) <= limit
    time, exits = pair("exit")
    ill = frame.ill.to_numpy() == 1
    at_risk = (frame.entry.to_numpy() < time) & (time <= exits) & ~(ill & (exits == time))
    return cases.id.to_numpy(), allowed & (at_risk if timed else ~ill)


def sets_of(sample):
    sets = sample.to_frame().group_by("set").agg("id", pl.first("eligible"))
    return {ids[0]: (ids[1:], size) for _, ids, size in sets.rows()}


@pytest.mark.parametrize("nearest", [False, True])
@pytest.mark.parametrize("within", LIMITS[1:])
def test_risk_sets_hold_only_the_eligible_and_the_nearest_are_nearest(within, nearest):
    for seed in range(6):
        frame = coarse(seed, 900)
        rule = {"exact": "sex", "within": within, "ratio": 3, "nearest": nearest, "seed": seed}
        sets = sets_of(cc.match(frame, **TIMES, **rule))
        points = np.transpose([frame[name] / (limit or 1) for name, limit in within.items()])
        for case, allowed in zip(*eligible(frame, within, True), strict=True):
            controls, size = sets.get(case, ([], 0))
            assert (size, len({*controls})) == (allowed.sum(), min(3, allowed.sum()))
            assert allowed[controls].all()
            distances = ((points - points[case]) ** 2).sum(axis=1)
            if nearest:
                assert np.allclose(np.sort(distances[controls]), np.sort(distances[allowed])[:3])


@pytest.mark.parametrize("nearest", [False, True])
@pytest.mark.parametrize("within", LIMITS[1:])
def test_each_round_without_times_serves_as_many_as_can_be(within, nearest):
    for seed in range(10):
        frame = coarse(seed)
        rule = {"exact": "sex", "within": within, "ratio": 4, "nearest": nearest, "seed": seed}
        sets = sets_of(cc.match(frame, case="ill", id="id", **rule))
        cases, allowed = eligible(frame, within, False)
        chosen = [sets.get(case, ([], 0))[0] for case in cases]
        assert all(row[members].all() for row, members in zip(allowed, chosen, strict=True))
        assert len({x for members in chosen for x in members}) == sum(map(len, chosen))
        for most in range(1, 5):
            graph = sparse.csr_array(np.repeat(allowed, most, axis=0))
            largest = (sparse.csgraph.maximum_bipartite_matching(graph, "column") >= 0).sum()
            assert sum(min(len(members), most) for members in chosen) == largest


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("nearest", [False, True])
def test_every_eligible_person_has_the_same_chance(timed, nearest):
    """There are 3,000 identical strata. The controls lie equally far above and below the case."""
    place = np.tile(np.arange(71), 3000)
    x = np.where(place == 0, 25.3, np.where(place % 2, 25.4, 25.2))
    frame = pl.DataFrame(
        {"id": range(len(x)), "place": place, "ill": place == 0, "x": x, "exit": 1}
    )
    frame = frame.with_columns(site=pl.col("id") // 71)
    rule = {"exact": "site", "within": {"x": 0.1}, "ratio": 2, "nearest": nearest, "seed": 1}
    sets = cc.match(frame, case="ill", id="id", exit="exit" if timed else None, **rule).to_frame()
    assert stats.chisquare(np.bincount(sets["place"], minlength=71)[1:]).pvalue > 0.001
    assert abs(np.sign(sets["x"] - 25.3).mean()) < 0.03


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("within", LIMITS)
def test_rows_threads_and_libraries_change_no_draw(timed, within):
    frame, roles = coarse(3, 2000), TIMES if timed else {"case": "ill", "id": "id"}
    rule = {"exact": "sex", "within": within, "ratio": 3, "seed": 5}
    first = cc.match(frame, **roles, **rule, threads=1).to_frame()
    for convert in (pd.DataFrame, pl.from_pandas, pa.Table.from_pandas):
        shuffled = convert(frame.sample(frac=1, random_state=1).reset_index(drop=True))
        assert cc.match(shuffled, **roles, **rule, threads=3).to_frame().equals(first)


def test_the_draws_of_a_seed_are_those_that_the_manual_defines():
    """They are promised to users, so this must never change."""
    full, golden = 2**64 - 1, 0x9E3779B97F4A7C15

    def mixed(x):
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & full
        x = (x ^ x >> 27) * 0x94D049BB133111EB & full
        return x ^ x >> 31

    def key(id):
        return mixed(mixed(len(str(id)) + golden) ^ int.from_bytes(str(id).encode(), "little"))

    draw = mixed(mixed(mixed(7 + golden) ^ key(0)) + golden & full)
    frame = {"id": range(500), "ill": [1] + [0] * 499, "exit": [1] * 500}
    chosen = cc.match(frame, case="ill", id="id", exit="exit", seed=7).to_frame()["id"][1]
    assert chosen == sorted(range(1, 500), key=key)[draw * 499 >> 64]


def test_the_matched_analysis_recovers_the_rate_ratio_of_a_common_illness():
    """Over a third fall ill, and smoking doubles the rate."""
    samples = (
        cc.match(cohort(600, seed, 0.08), **TIMES, exact="sex", ratio=2, seed=seed)
        for seed in range(200)
    )
    results = [cc.compute("or.conditional_mle", x.subjects("smoker")) for x in samples]
    assert np.mean([np.log(x.estimate) for x in results]) == pytest.approx(np.log(2), abs=0.035)
    assert 0.91 <= np.mean([x.low < 2 < x.high for x in results]) <= 0.99


@pytest.mark.parametrize("form", [lambda x: x, str, "{:%d/%m/%Y}".format, pd.Timestamp])
def test_dates_are_days(form):
    frame, rule = coarse(1), {"ratio": 2, "seed": 1}
    days = {
        x: [form(date(2020, 1, 9) + timedelta(n)) for n in frame[x].tolist()]
        for x in ("entry", "exit", "a")
    }
    dated = cc.match(frame.assign(**days), **TIMES, within={"a": timedelta(2)}, **rule)
    assert sets_of(dated) == sets_of(cc.match(frame, **TIMES, within={"a": 2}, **rule))


def test_who_got_no_control_and_why():
    frame = {"id": list("ABCDEF"), "ill": [1, 1, 1, 1, 0, 0], "x": [1, 1, 9, None, 1, None]}
    sample = cc.match(frame, case="ill", id="id", within={"x": 1})
    assert sample.unmatched["reason"].to_list() == [
        "every eligible control went to another case",
        "no possible control was within the limits",
        "x is missing",
    ]
    assert sample.left_out["id"].to_list() == ["D", "F"]
    assert f"seed was {sample.seed}" in " ".join(str(sample).split())


def test_balance_weighs_each_sets_controls_as_one():
    frame = {"id": range(5), "ill": [1, 0, 0, 1, 0], "site": list("aaabb"), "x": [4, 1, 3, 8, 2]}
    table = cc.match(frame, case="ill", id="id", exact="site", ratio=2).balance("x")
    assert table.row(0) == ("x", "", pytest.approx(4 / 4.5**0.5), pytest.approx(4 / 4.5**0.5))
    assert len(table.plot().axes[0].lines) == 5


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"id": [1, 2, 1]}, {}, "row 2 repeats the id '1' of row 0"),
        ({"exit": [5, -1, 5]}, {}, "row 1 has its exit"),
        ({"ever_ill": [0, 0, 0]}, {}, "'ever_ill' to the sets, but the frame already has it"),
        ({"entry": ["01/02/2020"] * 3}, {}, "day could come before or after the month"),
        ({"entry": ["2020-01-02"] * 3}, {}, "both hold numbers"),
        ({}, {"within": {"exit": -1}}, "0 or more"),
        ({"entry": ["2020-01-02"] * 3, "exit": ["2021-01-02T00:00Z"] * 3}, {}, "time zone"),
        ({}, {"exact": "entry", "within": {"entry": 1}}, "'entry' is given twice"),
        ({}, {"within": {"exit": 1, "entry": 1, "ENTRY": 2}}, "column 'entry' is given twice"),
        ({}, {"nearest": True}, "needs a column"),
        ({}, {"ratio": None}, "more than 2 rows"),
    ],
)
def test_mistakes_are_named(change, arguments, message, monkeypatch):
    monkeypatch.setattr(drawing, "MOST_ROWS", 2)
    frame = {"id": [1, 2, 3], "ill": [1, 0, 0], "entry": [0, 0, 0], "exit": [5, 5, 5]}
    with pytest.raises(cc.InputError, match=message):
        cc.match(frame | change, **TIMES, **arguments)


def test_an_interruption_stops_the_draws():
    def interrupt(done, total):
        if done < total:
            raise KeyboardInterrupt

    frame, within = cohort(200_000, rate=0.3), {"entry": 1, "exit": 1, "born": 5}
    with pytest.raises(KeyboardInterrupt):
        cc.match(frame, **TIMES, within=within, progress=interrupt)


def test_the_report_describes_the_sampling_and_repeats_it(tmp_path):
    cohort(1500).write_csv(tmp_path / "a.csv")
    sample = cc.match(cc.read(tmp_path / "a.csv"), **TIMES, within={"born": 2}, ratio=2)
    analysis = cc.analyze(sample.subjects(exposure="smoker"))
    analysis.save_report(tmp_path / "r.html")
    page = html.unescape((tmp_path / "r.html").read_text())
    assert all(words in page for words in ("estimates the rate ratio", "on born (within 2)"))
    assert "assumes a rare" not in page
    names = {}
    exec(re.search("<pre>(.*)</pre>", page, re.S)[1], names)
    assert names["sample"].to_frame().equals(sample.to_frame())


def test_the_command_prints_one_that_analyses_its_sets(tmp_path):
    frame = cohort(800).with_columns(ill=pl.col("ill").replace_strict({1: "stroke", 0: "none"}))
    frame.write_parquet(tmp_path / "a")

    def run(*arguments):
        program = [sys.executable, "-c", "from casecontrol.cli import main; main()", *arguments]
        return subprocess.run(program, cwd=tmp_path, capture_output=True, text=True, check=True)

    flags = [f"--{name}={column}" for name, column in TIMES.items()]
    printed = run(
        "match", "a", *flags, "--case-value=stroke", "--ratio=2", "--output=sets.csv"
    ).stderr
    following = printed.split("Next: casecontrol")[1].replace("COL", "smoker").split()
    assert "Matched case-control study" in run(*following).stdout


@pytest.mark.filterwarnings("ignore:Column 'x' has values")
def test_an_outlying_value_widens_no_limit():
    frame = pd.DataFrame({"id": range(4), "ill": [1, 0, 0, 0], "x": [25, 25.5, 25.4, 1e36]})
    sample = cc.match(
        frame.assign(mixed=[1, "a", 2, 3]), case="ill", id="id", within={"x": 0.4}, ratio=3
    )
    assert sample.to_frame()["id"].to_list() == [0, 2]


@pytest.mark.parametrize("seed", range(4))
def test_scarce_controls_on_one_line_serve_as_many_as_can_be(seed):
    rng = np.random.default_rng(seed)
    ill = rng.random(3000) < 0.3
    x = rng.normal(ill)
    frame = {"id": range(3000), "ill": ill, "x": x}
    sets = sets_of(cc.match(frame, case="ill", id="id", within={"x": 0.3}, ratio=3, seed=seed))
    assert all(abs(x[members] - x[case]).max() <= 0.3 for case, (members, _) in sets.items())
    for most in (1, 2, 3):
        # On a line, it is best for each case in turn to take the lowest control that it can.
        served, controls = 0, sorted(x[~ill], reverse=True)
        for value in np.sort(x[ill]).repeat(most):
            while controls and controls[-1] < value - 0.3:
                controls.pop()
            if controls and controls[-1] <= value + 0.3:
                served += 1
                controls.pop()
        assert sum(min(len(members), most) for members, _ in sets.values()) == served
