"""From a registry's three files to a screen or a report."""

import json
import os
import shlex
import subprocess

import polars as pl
import pytest

import casecontrol as cc
from synthetic import registry

COLUMNS = {"id": "id", "name": "code", "time": "day"}
RECORDS = ["--name", "code", "--time", "day"]


@pytest.fixture
def frames(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames = registry(2000, 20_000, drugs=3, outcomes=2, cases=150, days=1500)
    dates = (pl.col("^start|end|day$") + 15_000).cast(pl.Date).dt.strftime("%d%b%Y")
    ids = (1000 + pl.col("id") // 90).cast(str) + "." + (10 + pl.col("id") % 90).cast(str)
    for name, frame in zip(["people", "drugs", "ills"], frames, strict=True):
        frame.with_columns(dates, id=ids).write_csv(f"{name}.csv")
    return [cc.read(f"{name}.csv") for name in ("people", "drugs", "ills")]


def matched(command, *more):
    """Returns the command that `match` prints, without its exposure."""
    flags = "--id id --entry start --exit end --exact sex --ratio 4 --seed 1 --washout 90"
    done = command(
        "match",
        "people.csv",
        *flags.split(),
        "--outcome-records",
        "ills.csv",
        *RECORDS,
        "--output",
        "s.csv",
        *more,
    )
    return shlex.split(done.stderr.splitlines()[-1])[2:-2]


def sample_of(people, events):
    return cc.match(
        people,
        event=events,
        id="id",
        entry="start",
        exit="end",
        exact="sex",
        ratio=4,
        seed=1,
        washout=90,
    )


def test_the_printed_command_screens_as_python_does(command, frames):
    people, drugs, ills = frames
    flags = ["--records", "drugs.csv", *RECORDS, "--lookback", 30, "--format", "json"]
    rows = json.loads(command(*matched(command), *flags).stdout)["results"]
    sample = sample_of(people, cc.Records(ills, **COLUMNS))
    expected = cc.screen(sample.subjects(exposure=cc.Records(drugs, **COLUMNS).window(30)))
    assert [row["p_adjusted"] for row in rows] == pytest.approx(expected.p_adjusted.tolist())
    assert (rows[0]["outcome"], rows[0]["label"], rows[0]["low"] > 2) == ("X000", "D000", True)


def test_the_design_reaches_a_report_through_the_file(command, frames, tmp_path):
    printed = matched(command, "--event", "X000", "--history", "other=X001")
    flags = ["--records", "drugs.csv", *RECORDS, "--exposure", "D000", "--covariate", "other"]
    done = command(*printed, *flags, "--recency", "now=30,before=400", "--report", "r.html")
    assert "washout=400" in done.stderr
    page = (tmp_path / "r.html").read_text()
    for words in (
        "prevalent",
        "different people",
        "rate ratio",
        "any record of other (X001) at any time",
        "casecontrol match",
        "30 days",
    ):
        assert words in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--exposure sex --lookback 30", "--lookback is used only with --records"),
        ("--records drugs.csv --name code", "needs --id COL, --name COL and --time COL"),
        ("--records drugs.csv --name code --time when", "in drugs.csv, time (--time): there is no"),
        ("--records drugs.csv --name code --time day --value id", "--summary sum"),
    ],
)
def test_mistakes_are_named(command, frames, flags, message):
    assert message in command(*matched(command, "--event", "X000"), *flags.split(), code=2).stderr


def test_the_records_may_have_their_own_ids_column_and_codes_for_unknown(command, frames):
    drugs = pl.read_csv("drugs.csv", infer_schema=False).rename({"id": "patid"})
    drugs.with_columns(day=drugs["day"].scatter(0, "UNK")).write_csv("drugs.csv")
    flags = ["--records", "drugs.csv", *RECORDS, "--record-id", "patid", "--missing", "UNK"]
    assert "no day: 1 record" in command(*matched(command), *flags).stderr


def test_what_passes_through_stays_as_typed(command, executable, tmp_path):
    rows = ["id,ill,'=note,icd9", "1000.10,1,'+ve,250.10", "1000.2,0,-1,250", "7,0,'@x,1E3"]
    (tmp_path / "c.csv").write_text("\n".join(rows))
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [
        executable,
        "match",
        "c.csv",
        *["--case", "ill", "--id", "id", "--ratio", "2", "--output", "s.csv"],
    ]
    subprocess.run(arguments, stdout=writer, cwd=tmp_path, check=True)
    os.close(writer)
    written = [line.rsplit(",", 2)[0] for line in (tmp_path / "s.csv").read_text().splitlines()]
    assert sorted(written) == sorted(rows)
    assert sorted(cc.read(tmp_path / "s.csv")["=note"]) == ["+ve", "-1", "@x"]


def test_a_repeated_id_names_the_file(command, tmp_path):
    (tmp_path / "c.csv").write_text("id,ill\n1.10,1\n1.10,0\n")
    done = command(
        "match",
        tmp_path / "c.csv",
        *["--case", "ill", "--id", "id", "--output"],
        tmp_path / "s.csv",
        code=2,
    )
    assert "in 'c.csv', column 'id', row 1 repeats the id '1.10'" in done.stderr


def test_stacked_files_keep_codes_apart(tmp_path):
    for name, code in {"a": "250.10", "b": "250.1"}.items():
        (tmp_path / f"{name}.csv").write_text(f"id,code\n1,{code}\n2,401.9\n")
    frame = cc.read([tmp_path / "a.csv", tmp_path / "b.csv"])
    assert cc.Outcomes.from_long(frame, id="id", name="code").names == ("250.1", "250.10", "401.9")
