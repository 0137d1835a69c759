"""Numbers, totals, footnotes, blanks and codes."""

import datetime
import warnings

import openpyxl
import pandas as pd
import polars as pl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import casecontrol as cc
from casecontrol.files.text import decoding

TABLES = "study,exposed_cases,unexposed_cases,exposed_controls,unexposed_controls\n"
TABLES += "A,12,18,20,50\nB,15,10,18,22\nC,9,4,6,14\n"
PEOPLE = "set,ill,smoker,age\n" + "".join(
    f"{i // 2 + 1},{i % 2},{int(i % 3 == 0)},{40 + i}\n" for i in range(12)
)
GROUPS = "diet,ill,smoker,n\n" + "".join(
    f"{diet},{i // 2},{i % 2},{n}\n"
    for diet, ns in [("fish", [5, 6, 7, 8]), ("meat", [1, 2, 3, 4])]
    for i, n in enumerate(ns)
)


@pytest.fixture
def read(tmp_path):
    """Reads a text, and returns its frame and all the warnings as one text."""

    def read_text(text, **arguments):
        (tmp_path / "study.csv").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True, action="always") as caught:
            frame = cc.read(tmp_path / "study.csv", **arguments)
        return frame, " ".join(str(warning.message) for warning in caught)

    return read_text


@pytest.mark.parametrize(
    ("text", "values", "doubted"),
    [
        ("x\tbmi\n2.400\t25,3\n600\t31\n", [2400, 600], False),
        ("x\tbmi\n2.400\t25,3%\n600\tk.A.\n", [2400, 600], False),
        ("x\tbmi\n2.400\t1.234.567\n600\t5\n", [2400, 600], False),
        ('x,bmi\n"2,400",25.3\n600,31\n', [2400, 600], False),
        ("x,y\n2.400,1\n600,0\n", [2.4, 600], True),
        ("x,y\n2.415,1\n1.250,0\n", [2.415, 1.25], False),
        ('x,ticks\n"2,400","1,2"\n600,3\n', ["2,400", "600"], True),
        ('x,ticks,bmi\n"2,400","1,2",25.3\n600,3,31\n', [2400, 600], True),
        ("x;code\n2,400;250.1\n600;401\n", [2400, 600], True),
        ('x,y\n"1,2",1\n3,0\n', [1.2, 3], True),
        ("x,y\n15.8%,1\n0,0\n7 %,1\n", [15.8, 0, 7], False),
        ("x;y\n15,8%;1\nNA;0\n", [15.8, None], False),
        ("x,y\n15.8%,1\n0.2,0\n", ["15.8%", "0.2"], False),
    ],
)
def test_marks_in_numbers(read, text, values, doubted):
    frame, warned = read(text)
    assert (frame["x"].to_list(), "--decimal" in warned) == (values, doubted)


@pytest.mark.parametrize("spelt", ["{},5", "{}.5%", "{},400"])
def test_a_word_among_numerals_is_named(spelt):
    frame = pl.DataFrame({"ill": [0, 1] * 10, "x": [0, 0, 1, 1] * 5})
    frame = frame.with_columns(bmi=pl.Series([*map(spelt.format, range(1, 20)), "k.A."]))
    with pytest.raises(cc.InputError, match=r"row 19 is 'k\.A\.'"):
        cc.Subjects(frame, case="ill", exposure="x", covariates="bmi").terms()


@pytest.mark.parametrize(
    ("clean", "extra"),
    [
        (TABLES, "Total,36,32,44,86\n"),
        (
            TABLES,
            "All studies,36,32,44,86\n\nSource: a review, 2019, of cohorts, trials, and more, too\n",
        ),
        (TABLES, ",36,32,44,86\n"),
        (TABLES, "* Adjusted for age\n```\n"),
        (PEOPLE, "Total,6,4,45.5\n"),
        (PEOPLE, "TOTAL:,12,,\nMean,0.5,0.33,45.5\n"),
        (PEOPLE, "(12 rows)\n"),
        (GROUPS, "Total,0,0,6\nTotal,0,1,8\nTotal,1,0,10\nTotal,1,1,12\n"),
        (GROUPS, "fish,Total,,26\nmeat,Total,,10\nGrand total,,,36\n"),
    ],
)
def test_totals_and_notes_are_set_aside_with_a_message(read, clean, extra):
    frame, warned = read(clean + extra)
    assert frame.equals(read(clean)[0])
    assert warned.startswith("Set aside")
    assert "Kept" not in warned


def test_totals_may_come_first_or_after_each_part(read):
    head, *rows = TABLES.splitlines(keepends=True)
    parts = [*rows[:2], "Subtotal,27,28,38,72\n", rows[2], "D,1,1,1,1\n", "Subtotal,10,5,7,15\n"]
    assert read("".join([head, "Total,37,33,45,87\n", *parts]))[0]["study"].to_list() == [*"ABCD"]


def test_a_row_that_only_looks_like_a_total_stays(read):
    frame, warned = read(TABLES + "Total,3,5,7,9\nTotal knee,1,1,1,1\n")
    assert (len(frame), "Kept as data" in warned) == (5, True)
    assert len(read(TABLES + "Total,3,5,7,9\nTotal,39,37,51,95\n")[0]) == 4
    people = "surgery,ill,x\n" + "Total,1,1\nTotal,0,0\nPartial,1,0\nPartial,0,1\n" * 5
    assert (len(read(people)[0]), read(people)[1]) == (20, "")


def test_batch_finds_the_total_of_many_blocks(tmp_path, monkeypatch, capsysbinary):
    from casecontrol.cli.batch import batch
    from casecontrol.cli.file_flags import FileFlags
    from casecontrol.cli.options import Adjustment

    monkeypatch.setattr(decoding, "BLOCK_BYTES", 1000)
    head, rows = TABLES.split("\n", 1)
    (tmp_path / "t.csv").write_text(
        f"{head}\n{rows * 300}Total,10800,9600,13200,25800\nNote: synthetic\n"
    )
    with pytest.warns(UserWarning, match="Set aside"):
        batch(file=tmp_path / "t.csv", adjust=Adjustment.BH, flags=FileFlags())
    assert capsysbinary.readouterr().out.count(b"\n") == 901


def test_what_was_set_aside_is_in_the_results_notes(read):
    study = cc.Subjects(read(PEOPLE + "Total,6,4,\n")[0], case="ill", exposure="smoker")
    assert (
        cc.compute("or.exact", study)
        .notes[0]
        .startswith("Set aside as totals: 1 row ('Total, 6, 4').")
    )


def test_blanks_are_filled_before_codes_are_removed(read):
    text = "id,tea,food_a,food_b\n1,x,1,\n2,,,9\n3,?,NA,1\n"
    frame, _ = read(text, blank={"tea": "no", "food_*": 0}, missing=["?", 9])
    assert frame.rows() == [(1, "x", 1, 0), (2, "no", 0, None), (3, None, None, 1)]


def test_ticks_without_a_meaning_for_blank_are_doubted(read):
    with pytest.warns(UserWarning, match="--blank tea=no"):
        cc.Subjects(read("ill,tea\n1,x\n0,\n0,x\n")[0], case="ill", exposure="tea")


def test_a_code_for_every_column_is_doubted_among_real_values(read):
    frame, warned = read(PEOPLE + "7,0,4,50\n", missing=4)
    assert frame.null_count().row(0) == (2, 0, 1, 0)
    assert "2 values of column 'set'" in warned
    assert "smoker" not in warned


def sheet(path, rows, merged=(), epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for span in merged:
        book.active.merge_cells(span)
    book.save(path)
    return path


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
def test_a_workbooks_cells_keep_their_types(tmp_path, epoch):
    day = datetime.datetime(2020, 2, 29, 12)
    rows = [["dose", "drinks", "day", "share"], [1.234, "None", day, 0.1], ["1,5", 1, day, "20%"]]
    frame = cc.read(sheet(tmp_path / "a.xlsx", rows, epoch=epoch))
    assert frame.rows() == [(1.234, "None", day, "0.1"), (1.5, "1", day, "20%")]


def test_merged_cells_fill_down_and_make_one_header(tmp_path):
    rows = [["A study"], ["set", "ill", "Exposures"], [None, None, "tea", "gin"]]
    rows += [[1, 1, 0, 1], [None, 0, 1, 1], ["b", 1, None, 0], [None, 0, 1, 0], [3, 1, 1, 1]]
    merged = ["A1:D1", "A2:A3", "B2:B3", "C2:D2", "A4:A5", "A6:A7"]
    frame = cc.read(sheet(tmp_path / "a.xlsx", rows, merged))
    assert frame.columns == ["set", "ill", "tea", "gin"]
    assert frame["set"].to_list() == ["1", "1", "b", "b", "3"]
    assert frame["tea"].to_list() == [0, 1, None, 1, 1]


def test_an_opendocument_sheets_merged_cells_fill_down(tmp_path):
    frame = pd.DataFrame({"set": [1, 1, 2, 2], "ill": [1, 0, 1, 0], "tea": [1, 1, 0, 1]})
    frame.set_index(["set", "ill"]).to_excel(tmp_path / "a.ods")
    assert cc.read(tmp_path / "a.ods").rows() == list(frame.itertuples(index=False))


def test_all_rows_keeps_what_looks_like_a_total(read):
    text = "dose,cases,controls\nNone,20,100\nSome,60,80\nAll,80,180\n"
    assert (len(read(text)[0]), len(read(text, all_rows=True)[0])) == (2, 3)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("missing", [{"dose": "-9,9"}, "-9, 9", {"answer": "refused,unsure"}])
def test_codes_that_look_like_a_list_are_not_silently_unused(tmp_path, suffix, missing):
    frame = pl.DataFrame({"dose": [1, 2, 9], "answer": ["yes", "no", "refused"]})
    path = tmp_path / f"study{suffix}"
    (frame.write_csv if suffix == ".csv" else frame.write_parquet)(path)
    with pytest.warns(UserWarning, match="was taken as one value"):
        assert cc.read(path, missing=missing).rows() == frame.rows()


def test_a_label_with_a_comma_is_one_code(tmp_path):
    pl.DataFrame({"id": [1, 2, 3], "answer": ["yes", "no", "no, refused"]}).write_csv(
        tmp_path / "study.csv"
    )
    frame = cc.read(tmp_path / "study.csv", missing="no, refused")
    assert frame["answer"].to_list() == ["yes", "no", None]
