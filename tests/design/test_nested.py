"""Risk sets from times of events, and the studies that are made of them."""

import html
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import casecontrol as cc
from synthetic import registry

COLUMNS = {"id": "id", "name": "code", "time": "day"}
TIMES = {"id": "id", "entry": "start", "exit": "end"}
# A person's periods, each as the gap before it and its length; and the time of each outcome.
PERSON = st.tuples(
    st.lists(st.tuples(st.sampled_from([0, 0, 2, 3]), st.integers(1, 6)), min_size=1, max_size=3),
    st.lists(st.tuples(st.sampled_from("xy"), st.integers(0, 16)), max_size=3),
)


def searched(people, outcome, washout):
    """Returns the controls of each case, by trying every period of every person."""

    def is_at_risk(periods, time):
        end = since = 0
        for gap, length in periods:
            start = end + gap
            since, end = start if gap else since, start + length
            if start < time <= end and since + washout < time:
                return True
        return False

    onsets = [min((t for code, t in events if code == outcome), default=99) for _, events in people]
    sets = {
        (case, time): [
            id
            for id, (periods, _) in enumerate(people)
            if onsets[id] > time and is_at_risk(periods, time)
        ]
        for case, time in enumerate(onsets)
        if is_at_risk(people[case][0], time)
    }
    return {case: controls for case, controls in sets.items() if controls}


@given(st.lists(PERSON, min_size=2, max_size=8), st.integers(0, 4), st.randoms())
def test_eligibility_agrees_with_a_search(people, washout, random):
    expected = {outcome: searched(people, outcome, washout) for outcome in "xy"}
    assume(any(expected.values()))
    rows, events = [], [(99, "x", 0), (99, "y", 0)]
    for id, (periods, own) in enumerate(people):
        ends = np.cumsum(periods).reshape(-1, 2).tolist()
        rows += [(id, start, end) for start, end in ends]
        events += [(id, *event) for event in own]
    random.shuffle(rows)
    cohort = pl.DataFrame(rows, ["id", "start", "end"], orient="row")
    records = cc.Records(pl.DataFrame(events, [*COLUMNS.values()], orient="row"), **COLUMNS)
    frame = cc.match(cohort, event=records, **TIMES, washout=washout, ratio=None).to_frame()
    found = {"x": {}, "y": {}}
    for members in frame.partition_by("set"):
        case, *controls = members["id"]
        found[members["outcome"][0]][case, members["index_time"][0]] = controls
    assert found == expected
    assert ((frame["start"] < frame["index_time"]) & (frame["index_time"] <= frame["end"])).all()


@pytest.fixture(scope="module")
def database():
    cohort, drugs, diagnoses = registry(3000, 40_000, drugs=4, outcomes=3, cases=250, days=1500)
    return cohort, cc.Records(drugs, **COLUMNS), cc.Records(diagnoses, **COLUMNS)


def sets_of(cohort, event, **more):
    return cc.match(cohort, event=event, **TIMES, exact="sex", ratio=4, seed=1, **more)


@pytest.mark.parametrize("rule", [{}, {"within": {"born": 3, "end": 400}, "nearest": True}])
def test_each_of_many_outcomes_gets_the_sets_that_it_gets_alone(rule):
    cohort, _, diagnoses = registry(2000, 10, drugs=1, outcomes=70, cases=40)
    events = cc.Records(diagnoses, **COLUMNS)
    together = sets_of(cohort.reverse(), events, **rule).to_frame()
    for name in ("X000", "X063", "X069"):
        alone = sets_of(cohort, events[name], **rule).to_frame().drop("set")
        assert together.filter(outcome=name).drop("set", "outcome").equals(alone)


@pytest.mark.parametrize(
    ("summary", "roles"),
    [("any", {}), ("count", {}), ("any", {"covariates": "born"}), ("any", {"by": "sex"})],
)
@pytest.mark.parametrize("names", ["D001", ["D000", "D002"]])
def test_a_screen_of_many_outcomes_is_that_of_each(database, summary, roles, names):
    cohort, drugs, diagnoses = database
    window = drugs[names].window(30 if summary == "any" else 300, summary=summary)

    def study(events):
        return sets_of(cohort, events, washout=300).subjects(exposure=window, **roles)

    with ThreadPoolExecutor(2) as pool:
        together = cc.screen(pickle.loads(pickle.dumps(study(diagnoses))), executor=pool).to_frame()
    for name in diagnoses.names:
        alone, part = cc.screen(study(diagnoses[name])).to_frame(), together.filter(outcome=name)
        assert part["label"].equals(alone["label"])
        for column in ("cases", "controls", "estimate", "p_value"):
            assert part[column].to_list() == pytest.approx(alone[column].to_list(), rel=1e-9)


def test_an_outcome_with_too_few_cases_is_listed_and_not_tested(database):
    cohort, drugs, _ = database
    rows = {"id": [*range(40), 1, 2, 10**6], "code": [*"a" * 40, *"bbc"], "day": [700] * 43}
    study = sets_of(cohort, cc.Records(rows, **COLUMNS)).subjects(exposure=drugs["D000"].window(90))
    found = cc.screen(study, min_cases=5)
    assert (found.outcomes, found.tested) == (("a", "b", "c"), 1)
    with pytest.raises(cc.InputError, match="only screen accepts"):
        cc.analyze(study)


@pytest.mark.slow
def test_a_transient_effect_is_recovered_and_noise_is_not():
    logs, covered, discoveries = [], 0, 0
    for seed in range(60):
        cohort, drugs, diagnoses = registry(8000, 30_000, 5, 2, cases=300, days=1500, seed=seed)
        window = cc.Records(drugs, **COLUMNS).window(30)
        sample = sets_of(cohort, cc.Records(diagnoses, **COLUMNS))
        found = cc.screen(sample.subjects(exposure=window), adjust="holm")
        logs.append(np.log(found.estimate[0]))
        covered += found.low[0] < 4 < found.high[0]
        discoveries += (found.p_adjusted[1:] < 0.05).any()
    assert np.exp(np.mean(logs)) == pytest.approx(4, rel=0.08)
    assert covered >= 54
    assert discoveries <= 6


def test_a_column_of_events_gives_the_sets_of_the_same_cases_and_exits(rng):
    onset = np.where(rng.random(500) < 0.2, rng.integers(1, 90, 500), np.nan)
    frame = pl.DataFrame(
        {"id": range(500), "start": 0, "end": 90, "onset": onset, "x": rng.random(500)}
    )
    by_hand = frame.with_columns(ill=~np.isnan(onset), end=np.fmin(onset, 90))
    rule = TIMES | {"within": {"x": 0.2}, "ratio": 3, "seed": 5}
    ids = cc.match(frame, event="onset", **rule).to_frame()["id"]
    assert ids.equals(cc.match(by_hand, case="ill", **rule).to_frame()["id"])


PEOPLE = {
    "id": [*"ABCDEFGH"],
    "start": [0, 5, 0, 18, 0, 0, None, 0],
    "end": [20, 20, 20, 20, 20, 12, 20, 20],
    "onset": [10, 5, 2, None, None, 15, None, 14],
}


def test_the_report_accounts_for_everyone(tmp_path):
    sample = cc.match(PEOPLE, event="onset", **TIMES, washout=3, ratio=None)
    assert sample.left_out.rows() == [
        ("B", "the event was at or before entry"),
        ("C", "the history is no longer than the washout"),
        ("D", "the history is no longer than the washout"),
        ("G", "start is missing"),
    ]
    drugs = cc.Records({"id": [*"AEH"], "code": ["x"] * 3, "day": [9, 12, 8]}, **COLUMNS)
    cc.analyze(sample.subjects(exposure=drugs.window(3))).save_report(tmp_path / "r.html")
    page = " ".join(re.sub("<[^>]*>", " ", (tmp_path / "r.html").read_text()).split())
    assert (
        "People in the cohort 8 Left out for a missing value 1 Left out as prevalent cases 1 Left"
        " out for too short a history 2 People from whom the sets were drawn 4 Cases in the cohort 2"
        " Cases that got no control (unmatched) 0 Cases in the sets 2 Controls in the sets 4"
        " Different people among the controls 3"
    ) in page
    methods = page[page.rindex("Methods") :]
    assert "any record of x in the 3 units of time before the index time" in methods
    assert "1 event within the washout and 1 event outside observation" in methods
    assert "4 controls. Those controls were 3 different people" in methods


def test_the_reports_code_repeats_the_study(database, tmp_path):
    for name, frame in zip("abc", registry(2000, 9000, 3, 2, cases=150), strict=True):
        frame.write_csv(tmp_path / f"{name}.csv")
    drugs = cc.Records(cc.read(tmp_path / "b.csv"), **COLUMNS, groups={"some": ["D000", "D001"]})
    events = cc.Records(cc.read(tmp_path / "c.csv"), **COLUMNS)
    sample = sets_of(cc.read(tmp_path / "a.csv"), events["X000"], washout=90)
    sample = sample.with_columns(other=events["X001"].window(lag=7))
    window = drugs.recency({"now": 30, "before": None})
    analysis = cc.analyze(sample.subjects(exposure=window, covariates="other"))
    analysis.save_report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    *steps, last = (
        html.unescape(re.sub("<[^>]*>", "", page[page.rindex("import casecontrol") :]))
        .strip()
        .splitlines()
    )
    exec("\n".join(steps), names := {})
    assert eval(last, names).table().equals(analysis.table())
    assert page.count("SHA-256") == 3


def test_days_that_follow_each_other_are_unbroken_observation():
    frame = {
        "id": [1, 1, 2],
        "start": [date(2019, 1, 1), date(2020, 1, 1), date(2019, 1, 1)],
        "end": [date(2019, 12, 31), date(2020, 12, 31), date(2020, 12, 31)],
        "onset": [None, date(2020, 1, 1), None],
    }
    sets = cc.match(frame, event="onset", **TIMES, washout=300).to_frame()
    assert sets.select("id", "start", "index_time").row(0) == (
        1,
        date(2020, 1, 1),
        date(2020, 1, 1),
    )


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.to_pandas().astype(
            {"born": pd.SparseDtype(float), "sex": pd.SparseDtype(object)}
        ),
        lambda frame: frame.to_arrow(compat_level=pl.CompatLevel.newest()),
        lambda frame: pa.table(frame.with_columns(pl.col("sex").cast(pl.Categorical))),
    ],
)
def test_any_library_gives_the_same_study(database, convert):
    cohort, drugs, diagnoses = database

    def table(frame):
        sample = sets_of(frame, diagnoses["X000"])
        sample = sample.with_columns(use=drugs["D000"].recency({"now": 30, "before": None}))
        sample = sample.with_columns(
            odd=sample.to_frame()["id"] % 2, n=drugs["*"].window(9, 0, "count")
        )
        return cc.analyze(sample.subjects(exposure="use", covariates=["odd", "n", "born"])).table()

    assert table(convert(cohort)).equals(table(cohort))


def test_a_frame_of_risk_sets_is_told_to_say_so(database):
    cohort, drugs, diagnoses = database
    frame = sets_of(cohort, diagnoses["X000"]).with_columns(x=drugs["D000"].window(30)).to_frame()

    def printed(**more):
        return " ".join(
            repr(
                cc.analyze(cc.Subjects(frame, case="case", strata="set", exposure="x", **more))
            ).split()
        )

    assert "give design='nested'" in printed()
    assert "estimates the rate ratio" in printed(design="nested")


def test_sets_for_several_outcomes_are_never_pooled_in_silence(database):
    cohort, _, diagnoses = database
    frame = sets_of(cohort, diagnoses).to_frame()
    roles = {"case": "case", "strata": "set", "exposure": "born"}
    with pytest.raises(cc.InputError, match="for 3 outcomes"):
        cc.Subjects(frame, **roles, design="nested")
    with pytest.warns(UserWarning, match="were pooled"):
        cc.Subjects(frame, **roles)


def test_many_missing_values_draw_a_warning(database):
    cohort, _, diagnoses = database
    cohort = cohort.with_columns(end=pl.when(pl.col("end") < 1500).then("end"))
    with pytest.warns(UserWarning, match="'end' is empty most often. If an empty exit"):
        sets_of(cohort, diagnoses["X000"])


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (
            {"ill": [1, 1, 1, 0, 0, 1, 0, 1]},
            {"event": None, "case": "ill", "exit": "onset"},
            "event='onset'",
        ),
        ({"onset": [1, 0, 0, 0, 0, 0, 0, 1]}, {}, "only 0 and 1"),
        ({"onset": [9, 0, 0, 0, 0, 0, 0, 7]}, {}, "means no event"),
        ({"onset": [99] + [None] * 7}, {}, "1 outside observation"),
        ({"id": [*"ABCDEFGA"]}, {}, "row 7 repeats the id 'A' of row 0, and their times overlap"),
        ({}, {"exit": "onset"}, "both event"),
        ({}, {"case": "end"}, "exactly one"),
        ({}, {"entry": None, "washout": 2}, "give entry"),
        ({}, {"case_value": 1}, "leave it out"),
    ],
)
def test_mistakes_are_named(change, arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.match(PEOPLE | change, **TIMES | {"event": "onset"} | arguments)
