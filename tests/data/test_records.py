"""Windows over dated records, against a search of every record."""

import pickle
from datetime import UTC, date, datetime, timedelta
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import casecontrol as cc
from casecontrol.data.subjects.columns import blocks

COLUMNS = {"id": "id", "name": "code", "time": "day"}
GROUPS = {"A": "A*", "ones": ["A1", "B1"], "all": "*"}
# The id, code, start, length and amount.
RECORD = st.tuples(
    st.integers(0, 3),
    st.sampled_from(["A1", "A2", "B1"]),
    st.integers(0, 20),
    st.integers(0, 6),
    st.integers(1, 4),
)
MEMBERS = st.lists(st.tuples(st.integers(0, 4), st.integers(0, 25)), min_size=1, max_size=12)


def frame_of(rows):
    rows = [*rows, (9, "A1", 0, 0, 1), (9, "B1", 0, 0, 1)]
    frame = pl.DataFrame(rows, ["id", "code", "day", "length", "mg"], orient="row")
    return frame.with_columns(last=pl.col("day") + pl.col("length"))


def searched(rows, patterns, id, time, lookback, lag, lasts):
    return [
        mg
        for who, code, day, length, mg in rows
        if who == id
        and any(fnmatchcase(code, x) for x in np.atleast_1d(patterns))
        and day < time - lag
        and (lookback is None or day + length * lasts >= time - lookback)
    ]


@given(
    st.lists(RECORD, max_size=30),
    MEMBERS,
    st.integers(0, 3),
    st.none() | st.integers(4, 9),
    st.booleans(),
)
def test_every_summary_agrees_with_a_search(rows, members, lag, lookback, lasts):
    until = "last" if lasts else None
    records = cc.Records(frame_of(rows), **COLUMNS, until=until, value="mg", groups=GROUPS)
    for summary, of in {"any": bool, "count": len, "sum": sum}.items():
        found = records.window(lookback, lag, summary).at(*zip(*members, strict=True))
        assert found.to_dict(as_series=False) == {
            name: [of(searched(rows, x, *member, lookback, lag, lasts)) for member in members]
            for name, x in GROUPS.items()
        }


@given(st.lists(RECORD, max_size=30), MEMBERS, st.integers(0, 2))
def test_recency_agrees_with_a_search(rows, members, lag):
    levels = {"current": 3, "recent": 8, "past": None}
    window = cc.Records(frame_of(rows), **COLUMNS)["A*"].recency(levels, lag)
    found = window.at(*zip(*members, strict=True))["A*"]
    assert found.dtype == pl.Enum(["none", "past", "recent", "current"])
    assert found.to_list() == [
        next((x for x in levels if searched(rows, "A*", *member, levels[x], lag, False)), "none")
        for member in members
    ]


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.lazy,
        pl.DataFrame.to_pandas,
        pl.DataFrame.to_arrow,
        lambda frame: frame.to_dict(as_series=False),
        lambda frame: frame.with_columns(pl.col("day").dt.strftime("%d/%m/%Y")),
        lambda frame: frame.with_columns(pl.col("day").dt.strftime("%Y%m%d").cast(int)),
        lambda frame: frame.with_columns(
            pl.col("id").cast(str), pl.col("code").cast(pl.Categorical)
        ),
        lambda frame: frame.with_columns(pl.col("id").cast(float)),
    ],
)
def test_any_frame_in_any_blocks_gives_the_same(convert, rng, monkeypatch):
    days = np.datetime64("2015-01-01") + rng.integers(0, 400, 500)
    frame = pl.DataFrame(
        {"id": rng.integers(0, 20, 500), "code": rng.choice([*"ab"], 500), "day": days}
    )

    def at(rows):
        return (
            cc.Records(rows, **COLUMNS).window(timedelta(40), 0, "count").at(range(25), days[:25])
        )

    expected = at(frame)
    monkeypatch.setattr(blocks, "ROWS_AT_ONCE", 7)
    assert at(convert(frame)).equals(expected)
    assert expected["a"].sum() > 10


def one(day, **more):
    return cc.Records({"id": [1], "code": ["x"], "day": [day]}, **COLUMNS, **more)


def test_a_record_with_no_time_of_day_does_not_count_on_the_index_day():
    times = [datetime(2020, 1, day, 15) for day in (1, 2, 3, 4)]
    assert one(date(2020, 1, 1)).window(2).at([1] * 4, times)["x"].to_list() == [0, 1, 1, 0]


def test_the_ends_of_a_window_hold_for_decimal_times():
    for tenths in range(1, 200):
        records, time = one(tenths / 10), [(tenths + 7) / 10]
        assert records.window(0.7).at([1], time).item()
        assert not records.window(lag=0.7).at([1], time).item()


def test_prefixes_make_a_group_of_each_length():
    frame = {"id": [1, 1, 2], "code": ["M01A", "M02", "N"], "day": [1, 2, 3]}
    records = cc.Records(frame, **COLUMNS, groups=[1, 3])
    found = records.window(summary="count").at([1, 2], [9, 9]).to_dict(as_series=False)
    assert found == {"M": [2, 0], "M01": [1, 0], "M02": [1, 0], "N": [0, 1]}
    assert pickle.loads(pickle.dumps(records["M0*"].window())).at([1], [9]).item()


def test_undated_groups_sum_amounts_and_join_flags():
    frame = {"id": [1, 1, 2], "code": ["A1", "A2", "B"], "mg": [2, 3, 4], "on": [1, 1, 0]}
    people = {"id": [1, 2], "ill": [1, 0]}
    for value, expected in {
        "mg": [[5, 5], [0, 4]],
        "on": [[1, 1], [0, 0]],
        None: [[1, 1], [0, 1]],
    }.items():
        matrix = cc.Exposures.from_long(
            frame, id="id", name="code", value=value, groups={"all": "*", "A": "A?"}
        )
        study = cc.Subjects(people, case="ill", exposure=matrix, id="id")
        assert np.asarray(study.exposure_values()).tolist() == expected


def test_what_is_missing_is_counted_and_never_taken_as_no():
    frame = {
        "id": [1, None, 2, 3],
        "code": ["x"] * 4,
        "day": [1, 1, None, 1],
        "mg": [2, 2, 2, None],
    }
    with pytest.warns(
        UserWarning, match="no id or no day: 2 records|'mg' is empty in 1 record"
    ) as said:
        window = cc.Records(frame, **COLUMNS, value="mg").window(summary="sum")
    assert len(said) == 2
    assert window.at([1, 2, 3, None, 1], [5, 5, 5, 5, None])["x"].to_list() == [
        2,
        0,
        None,
        None,
        None,
    ]


@pytest.mark.parametrize(
    ("days", "code"),
    [([*range(50), 999], "999"), ([date(1900, 1, 1), date(2020, 1, 1)], "1900-01-01")],
)
def test_a_code_among_the_times_draws_a_warning(days, code):
    with pytest.warns(UserWarning, match=f"has {code}, which was taken as a time"):
        cc.Records({"id": [1] * len(days), "code": ["x"] * len(days), "day": days}, **COLUMNS)


@pytest.mark.parametrize(("typed", "given"), [("007", 7), ("ab1", "AB1"), ("10.50", 10.5)])
def test_ids_in_another_spelling_are_not_joined_in_silence(typed, given):
    records = cc.Records({"id": [typed], "code": ["x"], "day": [1]}, **COLUMNS)
    with pytest.warns(UserWarning, match=f"was not joined to '{typed}'"):
        assert not records.window().at([given], [5]).item()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: one(1).window(5, lag=5), "longer than the lag"),
        (lambda: one(1).window(-1), "0 or more"),
        (lambda: one(1).window(timedelta(3)), "must be a number"),
        (lambda: one(1).window(summary="sum"), "value="),
        (lambda: one(1).recency({"past": None, "current": 3}), "longer than the one before"),
        (lambda: one(1).recency({"none": 3}), "other than 'none'"),
        (lambda: one(1)["X"], "Did you mean 'x'"),
        (lambda: one(1, groups={"g": "X*"}), "no record has a code that fits"),
        (lambda: one(1, date_order="dmy"), "no column in use holds dates"),
        (lambda: one(1).window().at([1], [date(2020, 1, 1)]), "both hold numbers"),
        (lambda: one(date(2020, 1, 1)).window().at([1], [datetime.now(UTC)]), "time zone"),
        (lambda: cc.Subjects({"y": [1, 0]}, case="y", exposure=one(1)), r"records.window\(30\)"),
        (lambda: cc.Subjects({"y": [1, 0]}, case="y", exposure=one(1).window()), "index_time="),
        (
            lambda: cc.Records(
                {"id": [1], "code": ["x"], "day": [5], "to": [4]}, **COLUMNS, until="to"
            ),
            "row 0 of the records ends",
        ),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(cc.InputError, match=message):
        mistake()


def test_an_error_in_a_later_block_names_the_frames_row(monkeypatch):
    monkeypatch.setattr(blocks, "ROWS_AT_ONCE", 4)
    frame = pl.DataFrame(
        {"id": 1, "code": "x", "day": ["2020-01-01"] * 9 + ["soon"], "n": range(10)}
    )
    with pytest.raises(cc.InputError, match="row 9 is 'soon'"):
        cc.Records(frame, **COLUMNS)
    with pytest.raises(cc.InputError, match="row 9 is 'x'"):
        cc.Records(
            frame.with_columns(mg=pl.Series([*"232323232x"])),
            id="id",
            name="code",
            time="n",
            value="mg",
        )


def test_progress_is_reported_and_can_stop_the_reading(monkeypatch):
    monkeypatch.setattr(blocks, "ROWS_AT_ONCE", 4)
    frame, calls = pd.DataFrame({"id": range(10), "code": 1, "day": 1}), []
    cc.Records(frame, **COLUMNS, progress=lambda *done: calls.append(done))
    assert calls == [(4, 10), (8, 10), (10, 10)]
