"""Dates as people and programs write them."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import casecontrol as cc
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.times import TimeReader

MOMENTS = [datetime(2011, 1, 1) + timedelta(days=37 * n, minutes=431 * n) for n in range(60)]
DAYS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d. %m. %Y"),
    *("%d-%m-%Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%d%b%y", "%d%b%Y", "%d %B %Y"),
    *(
        "%b %d, %Y",
        "%B %d %Y",
        "%A, %B %d, %Y",
        "%a %d %b %Y",
        "%Y-%b-%d",
        "%d/%b/%Y",
        "%dth of %B %Y",
    ),
]
TIMES = [
    "%d%b%Y:%H:%M:%S",
    "%m/%d/%y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d/%m/%Y %H:%M:%S.%f",
    "%Y-%m-%dT%H:%M:%S",
    "%Y/%m/%d %H:%M",
]


def read(texts, order=None, **others):
    reader = TimeReader(Snapshot({"when": texts, **others}), order)
    return reader.read("when").values.astype(np.int64).view("M8[us]").tolist(), reader.doubts


@pytest.mark.parametrize("spelling", DAYS + TIMES)
@pytest.mark.parametrize("change", [str, str.upper])
def test_a_column_is_read_as_it_was_meant(spelling, change):
    meant = [x if spelling in TIMES else x.replace(hour=0, minute=0) for x in MOMENTS]
    assert read([change(x.strftime(spelling)) for x in meant]) == (meant, [])


def test_a_zone_is_allowed_for():
    assert read(["31/01/2020 23:30 -01:00"])[0] == [datetime(2020, 2, 1, 0, 30)]


def test_another_column_or_the_user_settles_the_order():
    unclear = ["1/2/13", "3/4/13"]
    assert read(unclear, left=["1/31/14", ""])[0][0] == datetime(2013, 1, 2)
    assert read(unclear, left=["31/1/14", ""])[0][0] == datetime(2013, 2, 1)
    assert read(unclear, "dmy", left=["1/31/14", ""])[0][0] == datetime(2013, 2, 1)
    assert read(["13-02-01"], "ymd")[0] == [datetime(2013, 2, 1)]


@pytest.mark.parametrize(
    ("texts", "more", "message"),
    [
        (["1/2/13", "3/4/13"], {}, "--date-order"),
        (["1/2/13", "3/4/13"], {"a": ["1/31/14"] * 2, "b": ["31/1/14"] * 2}, "--date-order"),
        ([x.strftime("%y-%m-%d") for x in MOMENTS if x.day < 29], {}, "--date-order"),
        (["31/1/2013", "30/1/2013", "1/31/2013"], {}, "row 2 is '1/31/2013'"),
        (["1/2/2013", "31/1/2013"], {"order": "mdy"}, "row 1 is '31/1/2013'"),
        (["2013-01-01", "2013-02-30"], {}, "row 1"),
        (["1 Jan 2013", "Feb 2013"], {}, "row 1"),
    ],
)
def test_what_stays_unclear_is_refused(texts, more, message):
    with pytest.raises(cc.InputError, match=message):
        read(texts, **more)


def test_short_years_that_may_be_of_another_century_are_said_aloud():
    (doubt,) = read(["25/12/31", "25/12/24"], "dmy")[1]
    assert "from 1931-12-25 to 2024-12-25" in doubt
