import gzip
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import casecontrol as cc
from synthetic import matched_frame, people

COLUMNS = ["--case", "mi", "--exposure", "coffee", "--strata", "set"]


def test_the_coffee_study_from_its_csv(command, coffee_csv):
    done = command(
        "analyze", coffee_csv, *COLUMNS, "--level", 0.9, "--method", "or.exact", "--format", "json"
    )
    (result,) = json.loads(done.stdout)["results"]
    got = result["estimate"], result["low"], result["high"]
    assert got == pytest.approx((1.9835236713548, 1.283196170717, 3.0962009842044), rel=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--level", 95], "give 0.95"),
        (["--method", "exact"], "'or.exact'"),
        (["--strata", "sett"], "no column 'sett'"),
        (["--case", "coffee"], "--case was given 'mi', 'coffee', and only the last is used"),
    ],
)
def test_a_mistake_exits_with_two(command, coffee_csv, arguments, message):
    done = command("analyze", coffee_csv, *COLUMNS, *arguments, code=2)
    assert message in done.stderr
    assert done.stdout == ""


def test_codes_for_missing_drop_their_rows_with_a_message(command, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("ill,smoker\n1,1\n1,1\n1,0\n0,1\n0,0\n1,9\n0,?\n")
    arguments = "analyze", path, "--case", "ill", "--exposure", "smoker", "--method", "or.woolf"
    assert "--missing" in command(*arguments, code=2).stderr
    done = command(*arguments, "--missing", "smoker=9", "--missing", "smoker=?", "--format", "csv")
    assert pl.read_csv(done.stdout.encode())["estimate"].item() == pytest.approx(2)
    assert "missing value: 2 rows" in done.stderr


def test_every_format_and_frame_gives_identical_numbers(command, coffee_csv, tmp_path):
    frame = pl.read_csv(coffee_csv)
    table = pd.read_csv(coffee_csv)
    frame.write_parquet(tmp_path / "a.parquet")
    pyreadstat.write_dta(
        frame, str(tmp_path / "a.dta"), variable_value_labels={"mi": {0: "control", 1: "case"}}
    )
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"name": ["mi"], "meaning": ["ill"]}).to_excel(book, sheet_name="codebook")
        table.to_excel(book, sheet_name="data", startrow=2)
    printed = [
        command("analyze", path, *COLUMNS, "--format", "json")
        for path in [coffee_csv, *tmp_path.iterdir()]
    ]
    printed.append(
        command(
            "analyze",
            "-",
            *COLUMNS,
            "--format",
            "json",
            stdin=gzip.compress(coffee_csv.read_bytes()),
        )
    )
    results = [json.loads(done.stdout)["results"] for done in printed]
    for data in (frame, table, pa.table(table)):
        results.append(
            cc.analyze(cc.Subjects(data, case="mi", exposure="coffee", strata="set")).to_dict()[
                "results"
            ]
        )
    assert results == [results[0]] * 8
    assert [result["method"] for result in results[0]] == [
        "or.exact",
        "or.mid_p",
        "or.mantel_haenszel",
        "ar.mantel_haenszel",
        "or.crude",
        "or.conditional_mle",
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,1,0\n1,0,1\n1,0,9\n", "3 values"),
        ("1,0,0\n1,0,1\n", "no cases"),
        ("1,1,1\n1,2,0\n", "--case-value"),
        ("", "no rows"),
    ],
)
def test_faulty_data_gets_one_line(command, rows, message):
    done = command("analyze", "-", *COLUMNS, stdin=f"set,mi,coffee\n{rows}".encode(), code=2)
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


def test_covariates_bring_regression(command, tmp_path):
    matched_frame(150, 1, 1, 3).write_csv(tmp_path / "a.csv")
    columns = [
        "--case",
        "y",
        "--exposure",
        "x0",
        "--strata",
        "set",
        "--covariate",
        "x1",
        "--covariate",
        "x2",
    ]
    done = command(
        "analyze", tmp_path / "a.csv", *columns, "--format", "csv", "--report", tmp_path / "a.html"
    )
    assert pl.read_csv(done.stdout.encode())["estimate"].log()[0] == pytest.approx(0.58895102901)


def test_labels_stay_text_everywhere(command, tmp_path):
    labels = ["=1+1", "<script>[bold]$x^$\x1b[2J"]
    frame = matched_frame(80, 1, 1, 1).with_columns(
        g=(pl.col("set") % 2).replace_strict(dict(enumerate(labels)))
    )
    frame.write_csv(tmp_path / "a.csv")
    arguments = [
        "analyze",
        tmp_path / "a.csv",
        "--case",
        "y",
        "--exposure",
        "x0",
        "--strata",
        "set",
        "--by",
        "g",
    ]
    text = command(*arguments, "--report", tmp_path / "a.html").stdout
    page = (tmp_path / "a.html").read_text()
    assert "<script>[bold]$x^$\\x1b[2J" in text
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert ",'=1+1," in command(*arguments, "--format", "csv").stdout


def test_the_input_is_never_overwritten(command, coffee_csv, tmp_path):
    copy = tmp_path / "a.csv"
    copy.write_bytes(coffee_csv.read_bytes())
    (tmp_path / "link.html").symlink_to(copy)
    assert (
        "is the input"
        in command("analyze", copy, *COLUMNS, "--report", tmp_path / "link.html", code=2).stderr
    )
    assert copy.read_bytes() == coffee_csv.read_bytes()


def test_underscores_single_out_the_header_and_a_row_number_is_explained(command, tmp_path):
    (tmp_path / "a.csv").write_text("Is ill,X,N\nNA,NA,people\n1,1,4\n0,1,2\n")
    flags = ["--case", "is_ill", "--exposure", "x", "--count", "n"]
    printed = command("analyze", tmp_path / "a.csv", *flags, code=2).stderr
    assert "row 0 is 'people'" in printed
    assert "Row 0 is the first row below the header" in printed


def test_a_second_exposure_may_name_its_exposed_value(command, tmp_path):
    people().assign(group=lambda d: np.where(d.bmi > 26, "a", "b")).to_csv(tmp_path / "study.csv")
    roles = ["--case", "ill", "--exposure", "smoker", "--strata", "set", "--format", "json"]
    named, default = (
        json.loads(
            command("analyze", tmp_path / "study.csv", *roles, "--interaction", second).stdout
        )["interaction"]
        for second in ("group=a", "group")
    )
    assert (named["exposures"], default["exposures"]) == (
        ["smoker", "group"],
        ["smoker", "group = b"],
    )
    assert named["multiplicative"]["estimate"] * default["multiplicative"][
        "estimate"
    ] == pytest.approx(1)
