"""Describing a file, and where output goes."""

import gzip
import json
import subprocess
import sys
import threading

import matplotlib
import pytest

import casecontrol as cc
from casecontrol.display.grid import Grid
from casecontrol.display.notebook import svg
from casecontrol.files.writing.safely import replacing

HEADER = "town,exposed_cases,unexposed_cases,exposed_controls,unexposed_controls\n"


@pytest.fixture
def tables(tmp_path):
    (tmp_path / "t.csv").write_text(HEADER + "Łódź,12,18,20,50\nBern,-9,1,2,3\n", encoding="utf-8")
    return tmp_path / "t.csv"


def test_describe_and_analyze_without_roles_say_the_same(command, tmp_path):
    (tmp_path / "s.csv").write_text(
        "A study\nill;bmi;diet\nja;25,5;fish\nnein;;meat\nnein;31;fish\n"
    )
    described = command("describe", tmp_path / "s.csv").stdout
    asked = command("analyze", tmp_path / "s.csv", code=2)
    assert (asked.stdout, "add --case" in asked.stderr) == (described, True)
    assert "semicolons. Column names in row 2." in described
    columns = json.loads(command("describe", tmp_path / "s.csv", "--format", "json").stdout)[
        "columns"
    ]
    assert [(column["kind"], column["missing"], column["values"]) for column in columns] == [
        ("flag", 0, "ja (1), nein (2)"),
        ("number", 1, "25.5, 31"),
        ("category", 0, "fish (2), meat (1)"),
    ]


def test_a_missing_count_has_no_result_and_is_not_among_the_tests(command, tables):
    done = command("batch", tables, "--missing", "-9", "--adjust", "holm", "--format", "json")
    first, second = json.loads(done.stdout)["results"]
    assert first["p_adjusted"] == first["p_value"]
    assert (second["exposed_cases"], second["p_value"], second["status"]) == (
        None,
        None,
        "not_estimable",
    )
    assert "1 row: A count is missing" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no /dev")
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
def test_output_to_a_descriptor_appends(executable, tables, tmp_path, name):
    (tmp_path / "log").write_text("kept\n")
    with (tmp_path / "log").open("a") as log:
        subprocess.run(
            [executable, "batch", tables, "--missing", "-9", "--output", name],
            stdout=log,
            check=True,
        )
    assert (tmp_path / "log").read_text(encoding="utf-8").startswith("kept\ntown,")


def test_a_suffix_in_capitals_is_compressed(command, tables, tmp_path):
    command("batch", tables, "--missing", "-9", "--output", tmp_path / "OUT.CSV.GZ")
    assert gzip.decompress((tmp_path / "OUT.CSV.GZ").read_bytes()).startswith(b"town,")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has /dev/full")
@pytest.mark.parametrize("redirection", [">&-", ">/dev/full"])
def test_output_that_cannot_be_written_is_an_error(executable, redirection):
    done = subprocess.run(
        f"'{executable}' table 1 2 3 4 {redirection}", shell=True, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert done.stderr.startswith("error: cannot write")


def test_csv_is_utf8_on_any_terminal(command, tables):
    assert (
        "Łódź" in command("describe", tables, "--format", "csv", PYTHONIOENCODING="cp1252").stdout
    )


def test_a_very_long_label_keeps_its_ends():
    line = Grid(["name", "n"], [["a" + "x" * 10**6 + "z", "1"]]).text().splitlines()[1]
    assert (len(line), line[:2], line[-5:]) == (80, "ax", "xz  1")


def test_drawing_leaves_the_users_settings_alone_and_is_repeatable():
    result, drawn = cc.compute("or.exact", cc.Table(1, 2, 3, 4)), []
    before = dict(matplotlib.rcParams)
    threads = [threading.Thread(target=lambda: drawn.append(svg(result.plot()))) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert dict(matplotlib.rcParams) == before
    assert drawn == drawn[:1] * 4


def test_a_file_that_cannot_be_replaced_is_kept_and_the_error_says_why(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(type(tmp_path), "replace", refuse)
    with pytest.raises(cc.InputError, match="has it open"), replacing(tmp_path / "out.csv") as new:
        new.write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
