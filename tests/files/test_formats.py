"""Other formats, stacks of files, and what is refused."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata

import casecontrol as cc
from casecontrol.files import limits

FRAME = pd.DataFrame(
    {"ill": [1, 0, 1, 0], "dose": [0.5, 1.234, None, 3], "diet": pd.Series([*"bacb"], dtype=object)}
)
ROWS = [(1, 0.5, "b"), (0, 1.234, "a"), (1, None, "c"), (0, 3, "b")]
CSV = FRAME.to_csv(index=False).encode()


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def as_json(orient, **more):
    return lambda path: FRAME.to_json(path, orient=orient, **more)


WRITERS = {
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "zip": lambda path: path.write_bytes(
        zipped(**{"a/s.csv": CSV, "README.txt": "Hi", "__MACOSX/a/._s.csv": "\0"})
    ),
    "feather": FRAME.to_feather,
    "arrow stream": lambda path: pl.from_pandas(FRAME).write_ipc_stream(path),
    **{orient: as_json(orient) for orient in ("records", "columns", "split", "index", "table")},
    "lines": as_json("records", lines=True),
    "json in utf-16": lambda path: path.write_text(FRAME.to_json(orient="records"), "utf-16"),
    "portable": lambda path: pyreadstat.write_por(FRAME, str(path)),
    "rds": lambda path: rdata.write_rds(path, FRAME),
    "workspace": lambda path: rdata.write_rda(path, {"n": 3, "study": FRAME}, compression="xz"),
}


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_gives_the_same_rows(tmp_path, form):
    WRITERS[form](tmp_path / "data")
    frame = cc.read(tmp_path / "data").rename(str.lower)
    assert frame["ill", "dose", "diet"].rows() == ROWS


@pytest.mark.parametrize(
    "write", [pd.DataFrame.to_feather, lambda frame, path: rdata.write_rds(path, frame)]
)
def test_a_factor_keeps_its_order(tmp_path, write):
    write(FRAME.assign(diet=pd.Categorical(FRAME.diet, [*"cba"])), tmp_path / "data")
    assert cc.read(tmp_path / "data")["diet"].dtype == pl.Enum([*"cba"])


def test_one_of_several_tables_is_chosen_as_a_sheet_is(tmp_path):
    rdata.write_rda(tmp_path / "r", {"old": FRAME[:2], "new": FRAME})
    (tmp_path / "z").write_bytes(zipped(**{"old.csv": CSV[:26], "new.csv": CSV}))
    for name in "rz":
        with pytest.raises(cc.InputError, match=r"'old.*'new.*--sheet"):
            cc.read(tmp_path / name)
        assert cc.read(tmp_path / name, sheet="new").rows() == ROWS


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b'\xef\xbb\xbf<html xmlns:o="x"><table><tr><td>a,b', "an HTML page"),
        ("<!-- saved -->\n<TABLE border=1>".encode("utf-16"), "an HTML page"),
        (
            b'<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">',
            "Excel 2003 XML",
        ),
        (b"%PDF-1.7\n", "a PDF"),
        (b"SQLite format 3\0", "an SQLite database"),
        (zipped(**{"word/document.xml": "", "[Content_Types].xml": ""}), "a Word document"),
        (b'{"a": [1, 2], "b": 3}', "JSON is not a table"),
        (b'[{"a": 1},\n{"a": ]', "damaged at line 2"),
        (b"[" * 10**5, "JSON is not a table"),
    ],
    ids=range(9),
)
def test_another_format_is_named(tmp_path, content, what):
    (tmp_path / "study.xls").write_bytes(content)
    with pytest.raises(cc.InputError, match=what):
        cc.read(tmp_path / "study.xls")


@pytest.mark.parametrize(
    "name", ["PAR1", "ARROW1", "[id]", "{id}", "<5", "BZh9", "ORC", "$FL2", "X"]
)
def test_a_first_column_may_be_named_as_a_format_starts(tmp_path, name):
    (tmp_path / "s").write_text(f"{name}\till\n1\t0\n")
    assert cc.read(tmp_path / "s").columns == [name, "ill"]


@pytest.mark.parametrize("value", [None, 1, "1", "stroke"])
def test_labels_of_0_and_1_need_no_flag_and_take_either(tmp_path, value):
    frame = pd.DataFrame({"ill": [1, 1, 1, 0], "pill": [2, 2, 1, 1]})
    labels = {"ill": {0: "Referent", 1: "Stroke"}, "pill": {1: "Never", 2: "Ever"}}
    pyreadstat.write_dta(frame, str(tmp_path / "s"), variable_value_labels=labels)
    roles = {"case": "ill", "exposure": "pill", "case_value": value}
    assert cc.Subjects(cc.read(tmp_path / "s"), **roles, exposed_value=2).tally() == cc.Table(
        2, 1, 0, 1
    )
    with pytest.raises(cc.InputError, match="exposed_value"):
        cc.Subjects(cc.read(tmp_path / "s"), **roles)


def test_files_stack_by_name_and_say_where_each_row_is_from(tmp_path):
    (tmp_path / "cases.csv").write_text("Smoker;weight;bmi;stage\n1;2.400;25,3;I\n")
    (tmp_path / "controls.csv").write_text("weight;smoker;bmi\n3.100;0;30\n900;1;?\n")
    with pytest.warns(UserWarning, match="'stage' is not in 'controls'"):
        frame = cc.read(
            [tmp_path / "cases.csv", tmp_path / "controls.csv"], missing={"bmi": "?", "stage": 9}
        )
    assert frame.rows() == [
        (1, 2400, 25.3, "I", "cases"),
        (0, 3100, 30, None, "controls"),
        (1, 900, None, None, "controls"),
    ]
    assert cc.Subjects(frame, case="file", exposure="smoker").tally() == cc.Table(1, 0, 1, 1)
    with pytest.raises(cc.InputError, match="given twice"):
        cc.read([tmp_path / "cases.csv"] * 2)


def test_sheets_stack_by_name_or_number(tmp_path):
    with pd.ExcelWriter(tmp_path / "s.xlsx") as book:
        FRAME[:1].to_excel(book, sheet_name="Cases", index=False)
        FRAME[1:].to_excel(book, sheet_name="Controls", index=False)
    frame = cc.read(tmp_path / "s.xlsx", sheet=["cases", 2])
    assert frame.rows() == [
        (*row, name) for row, name in zip(ROWS, ["Cases"] + ["Controls"] * 3, strict=True)
    ]
    with pytest.raises(cc.InputError, match="given twice"):
        cc.read(tmp_path / "s.xlsx", sheet=["cases", 1])


def test_a_distant_cell_needs_no_memory(tmp_path):
    book = openpyxl.Workbook()
    for row in [list(FRAME), *ROWS]:
        book.active.append(row)
    book.active["XFD1048576"] = "x"
    book.save(tmp_path / "s.xlsx")
    with pytest.warns(UserWarning, match="Set aside"):
        assert cc.read(tmp_path / "s.xlsx").rows() == ROWS


@pytest.mark.parametrize("form", ["csv", "feather", "records", "parquet"])
def test_what_would_not_fit_is_refused(tmp_path, monkeypatch, form):
    more = {"csv": lambda path: path.write_bytes(CSV), "parquet": FRAME.to_parquet}
    (WRITERS | more)[form](tmp_path / "data")
    monkeypatch.setattr(limits, "memory", lambda: 300)
    with pytest.raises(cc.InputError, match="more memory than the limit"):
        cc.read(tmp_path / "data")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize("piece", [b"1,1,0\n", b"1" * 6, b'1,1,"0'])
@pytest.mark.slow
def test_an_endless_file_is_refused_under_a_memory_cap(tmp_path, python, piece):
    (tmp_path / "s.gz").write_bytes(gzip.compress(b"a,b,c\n") + gzip.compress(piece * 10**6) * 900)
    printed = python(
        "import resource, casecontrol as cc, polars\n"
        "resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))\n"
        f"try: cc.read({str(tmp_path / 's.gz')!r})\n"
        "except cc.InputError as error: print(error)"
    )
    assert "limit" in printed


def test_rs_value_labels_dates_and_odd_columns():
    """A synthetic frame, saved by R as text, with the attributes that haven gives."""
    with pytest.warns(UserWarning, match="'m' is a list or a matrix"):
        frame = cc.read(Path(__file__).with_name("labelled.rds"))
    assert frame.columns == ["a (1)", "a (2)", "smoker", "day", "scaled", "f", "m"]
    assert frame.rows()[1:] == [
        (2, 5, "No", datetime(2020, 1, 2), 0, None, None),
        (3, 6, None, None, 1, "a", None),
    ]
