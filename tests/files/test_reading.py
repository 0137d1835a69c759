import gzip
import sys

import openpyxl
import polars as pl
import pyreadstat
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import casecontrol as cc
from casecontrol.files.text import decoding

TEXT = "set,ill,dose,town\n1,1,0.5,Genève\n1,0,1.25,Zürich\n2,1,,Genève\n2,0,3.5,Bern\n"
CLEAN = pl.DataFrame(
    {
        "set": [1, 1, 2, 2],
        "ill": [1, 0, 1, 0],
        "dose": [0.5, 1.25, None, 3.5],
        "town": ["Genève", "Zürich", "Genève", "Bern"],
    }
)
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")

FORMS = {
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 unmarked": TEXT.replace(",", "\t").encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "gzip": gzip.compress(TEXT.encode()),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.strip(),
    "ctrl-z": TEXT + "\x1a",
    "decimal commas": EUROPEAN,
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "title": "Coffee, tea, milk, water\nYear,1973\n\n" + TEXT,
    "padded title": "A study,,,\n,,,\n" + TEXT,
    "blank rows": "\n" + TEXT.replace("\n2,1", "\n\n,,,\n  \n2,1") + "\n\n",
    "spaces": TEXT.replace(",", " ,\u00a0"),
    "quotes": TEXT.replace(",Genève", ', "Genève"').replace("set", '"set"'),
    "trailing delimiters": TEXT.replace("\n", ",,\n"),
    "missing word": TEXT.replace(",,", ",NA,"),
    "missing dot": TEXT.replace(",,", ",.,"),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "study[1].dat"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(saved, form):
    assert_frame_equal(cc.read(saved(FORMS[form])), CLEAN)


def test_a_code_page_is_guessed_with_a_warning_or_named(saved):
    with pytest.warns(UnicodeWarning, match="--encoding"):
        assert_frame_equal(cc.read(saved(TEXT.encode("cp1252"))), CLEAN)
    assert_frame_equal(cc.read(saved(TEXT.encode("cp850")), encoding="cp850"), CLEAN)


@pytest.mark.parametrize("size", [64, 65, 66, 67, 101])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_may_end_anywhere(saved, monkeypatch, size, encoding):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", size)
    text = "id,note\r\n" + "".join(f'{i},"é\r\n""{i}"""\r\n{i},plain\r\n' for i in range(60))
    frame = cc.read(saved(text.encode(encoding)))
    assert frame["note"].to_list() == [note for i in range(60) for note in (f'é\n"{i}"', "plain")]


def test_types_come_from_every_row_and_identifiers_stay_apart(saved):
    frame = cc.read(saved("a,b,c,d\n" + "1,7,1.1,5'10\"\n" * 3000 + "x,007,1.10,6'\n"))
    assert frame.tail(2).rows() == [("1", "7", "1.1", "5'10\""), ("x", "007", "1.10", "6'")]


@pytest.mark.parametrize(
    ("text", "decimal"), [('y,x,n\n1,1,"1,000"\n0,1,5\n', "."), ("y;x;n\n1;1;1.000\n0;1;5\n", ",")]
)
def test_a_mark_that_may_be_for_thousands_is_not_guessed(saved, text, decimal):
    with pytest.raises(cc.InputError, match="--decimal"):
        cc.Subjects(cc.read(saved(text)), case="y", exposure="x", count="n")
    assert cc.read(saved(text), decimal=decimal)["n"].to_list() == [1000, 5]


@pytest.mark.parametrize("last", [["ill", "1", "0", "1"], ["town", "Bern", "Chur", "Sion"]])
def test_rows_of_mostly_unique_text_are_not_taken_for_the_header(saved, last):
    rows = zip(["id", "p", "q", "r"], ["code", "x", "y", "z"], last, strict=True)
    frame = cc.read(saved("\n".join(map(",".join, rows))))
    assert (frame.columns, len(frame)) == (["id", "code", last[0]], 3)


def test_delimiters_inside_quotes_do_not_count(saved):
    assert cc.read(saved('id,note,ill\n1,"a;\n;b",0\n')).rows() == [(1, "a;\n;b", 0)]


def test_names_that_polars_would_take_for_patterns(saved, command):
    path = saved("*,^a$,^b.*$,a,^c$\n1,yes,1.5,2,=x\n0,no,2.5,3,y\n1,no,2,4,y\n0,no,NA,5,y\n")
    frame = cc.read(path)
    assert frame.row(0, named=True) == {"*": 1, "^a$": "yes", "^b.*$": 1.5, "a": 2, "^c$": "=x"}
    assert cc.Subjects(frame, case="*", exposure="^a$").tally() == cc.Table(1, 1, 0, 2)
    fit = cc.compute("or.conditional_logistic", cc.Subjects(frame, case="*", exposure="^b.*$"))
    assert fit.details["dropped_rows"] == 1

    path = saved('*,^a$,Exposed Controls,d,^c$\n"1,000",2,3,4,=x\n')
    columns = ["exposed_cases=*", "unexposed_cases=^a$", "unexposed_controls=d"]
    flags = [word for column in columns for word in ("--column", column)]
    printed = command("batch", path, *flags, "--decimal", ".", "--adjust", "bh").stdout
    assert printed.splitlines()[1].startswith("1000,2,3,4,'=x,")


def test_another_column_can_show_the_decimal_mark(saved):
    assert cc.read(saved("n;dose\n1.000;2,5\n5;3\n")).rows() == [(1000, 2.5), (5, 3)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("a,b\n", "no rows of data"),
        (bytes(range(256)) * 9, "not a text file"),
        ("a:b\n1:2\n", "--delimiter"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 has 3 values"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3 opens a quote"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z"\n', "line 2 opens a quote"),
        ('a,b,c\n1,",0\n2,",1\n', "line 2 opens a quote that seems to enclose"),
        ('a,b,c\n1,"x\n3,4,y\n5,6,z"\n', "line 2 opens a quote that seems to enclose"),
        ("a,b\nr,1,2\nr,3,4\nr,5,6\n", "one value more"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "damaged"),
        (b"PAR1\x15 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "cannot be opened as a workbook"),
        (b"<stata_dta> and no more", "damaged"),
    ],
)
def test_one_clear_message_each(saved, content, message):
    with pytest.raises(cc.InputError, match=f"^cannot read .*study.*{message}"):
        cc.read(saved(content))


def test_a_folder_and_a_missing_file(tmp_path):
    (tmp_path / "coffee.csv").touch()
    with pytest.raises(cc.InputError, match="it is a folder"):
        cc.read(tmp_path)
    with pytest.raises(cc.InputError, match=r"Did you mean 'coffee\.csv'"):
        cc.read(tmp_path / "cofee.csv")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_an_empty_sheet_a_title_and_gaps(tmp_path):
    rows = [[], [None, "A study"], [], *([None, *row] for row in [CLEAN.columns, *CLEAN.rows()])]
    path = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=[*rows[:5], [], *rows[5:]])
    assert_frame_equal(cc.read(path), CLEAN, check_dtypes=False)
    assert_frame_equal(cc.read(path, header_row=4, sheet="DATA"), CLEAN, check_dtypes=False)


def test_workbook_cells_keep_their_digits_and_late_text(tmp_path):
    rows = [
        ["tiny", "late", "gappy"],
        *[[1.234567891e-12, 1, 1.234567891e-12]] * 1200,
        [2e-12, "x", "."],
    ]
    frame = cc.read(workbook(tmp_path / "a.xlsx", data=rows))
    assert frame.tail(2).rows() == [(1.234567891e-12, "1", 1.234567891e-12), (2e-12, "x", None)]


def test_error_cells_are_missing_and_hidden_sheets_are_passed_over(tmp_path):
    rows = [["a", "b"], [1.234567891e-12, "#NAME?"], ["#DIV/0!", 2], [3, 4]]
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", old=[["a", "b"], [1, 2]], new=rows))
    book["old"].sheet_state = "hidden"
    book.save(tmp_path / "a.xlsx")
    assert cc.read(tmp_path / "a.xlsx").rows() == [(1.234567891e-12, None), (None, 2), (3, 4)]


def test_two_tables_need_a_sheet(tmp_path):
    path = workbook(tmp_path / "a.xlsx", one=[["a", "b"], [1, 2]], two=[["a", "b"], [3, 4]])
    with pytest.raises(cc.InputError, match=r"'one', 'two'.*--sheet"):
        cc.read(path)
    assert cc.read(path, sheet="two").rows() == cc.read(path, sheet=3).rows() == [(3, 4)]
    with pytest.raises(cc.InputError, match="it is empty"):
        cc.read(path, sheet=1)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_win_over_their_codes(tmp_path, kind):
    frame, labels = (
        pl.DataFrame({"ill": [1, 2, 1, None], "age": [30, 99, 40, 50]}),
        {"ill": {1: "Case", 2: "Control"}, "age": {99: "Refused"}},
    )
    getattr(pyreadstat, f"write_{kind}")(
        frame, str(tmp_path / "data"), variable_value_labels=labels
    )
    with pytest.warns(UserWarning, match="'age' keeps its numbers.*Refused"):
        assert cc.read(tmp_path / "data")["ill"].to_list() == ["Case", "Control", "Case", None]


def test_spss_missing_codes_and_sas_transport_files(tmp_path):
    frame = pl.DataFrame({"ill": [1.0, 0.0, 9.0]})
    pyreadstat.write_sav(frame, str(tmp_path / "spss"), missing_ranges={"ill": [9]})
    pyreadstat.write_xport(frame, str(tmp_path / "sas"))
    assert cc.read(tmp_path / "spss")["ill"].to_list() == [1, 0, None]
    assert_frame_equal(cc.read(tmp_path / "sas"), frame)


@pytest.mark.parametrize("text", [TEXT, EUROPEAN])
@pytest.mark.parametrize(
    ("cell", "codes"),
    [("?", "?"), ("Not  asked", [9, "not asked"]), ("999", 999.0), ("-9.50", -9.5), ("9.0", "9")],
)
def test_a_code_for_missing_is_blanked_in_its_own_column(saved, text, cell, codes):
    cell = cell.replace(".", ",") if text is EUROPEAN else cell
    text = text.replace(",,", f",{cell},").replace(";;", f";{cell};")
    assert cc.read(saved(text))["dose"].null_count() == 0
    assert_frame_equal(cc.read(saved(text), missing={"Dose": codes, "town": 1}), CLEAN)


def test_codes_may_come_from_an_iterator(saved):
    frame = cc.read(saved("a,b\n1,999.0\n2,3.5\n"), missing={"b": iter([999])})
    assert frame["b"].to_list() == [None, 3.5]


def test_a_code_is_not_confused_with_a_thousand(saved):
    frame = cc.read(saved("*;b\n1.000;0,5\n1;1\n"), missing={"*": 1})
    assert frame.to_dict(as_series=False) == {"*": [1000, None], "b": [0.5, 1]}


@pytest.mark.parametrize("code", [9, "unknown"])
def test_a_labelled_code_for_missing_is_named_either_way(tmp_path, code):
    pyreadstat.write_dta(
        pl.DataFrame({"x": [0, 9, 1], "age": [40, 50, 999]}),
        str(tmp_path / "a.dta"),
        variable_value_labels={"x": {0: "no", 1: "yes", 9: "Unknown"}, "age": {999: "Unknown"}},
    )
    frame = cc.read(tmp_path / "a.dta", missing={"x": code, "age": 999})
    assert frame.to_dict(as_series=False) == {"x": ["no", None, "yes"], "age": [40, 50, None]}


@pytest.mark.parametrize(
    ("missing", "message"),
    [({"dos": 9}, "no column 'dos'"), ({"list": 9}, "numbers or text")],
)
def test_codes_for_missing_need_a_plain_column(tmp_path, missing, message):
    CLEAN.with_columns(list=[9]).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(cc.InputError, match=message):
        cc.read(tmp_path / "a.parquet", missing=missing)


def test_a_missing_extra_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(cc.CaseControlError, match="'formats' extra"):
        cc.read(saved(b"$FL2@(#) and so on"))


PIECES = [bytes([byte]) for byte in b',;\t\n\r" ab10.\0\xe9*']
PIECES += [
    b"\xff\xfe",
    b"sep=",
    b"NA",
    b"^$",
    b"a,b\n",
    b"1,2\n",
    b"1 2\n",
    b"  ",
    b"Total",
    b"%",
    b"Note: ",
]
PIECES += [
    b"[",
    b"]",
    b'{"a":',
    b"}",
    b"PAR1",
    b"ARROW1\0\0",
    b"PK\3\4",
    b"X\n\0\0\0\3",
    b"\x1f\x8b",
]


@pytest.mark.filterwarnings("ignore::UnicodeWarning", "ignore::UserWarning")
@given(st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=40).map(b"".join))
def test_any_bytes_give_rows_or_a_clear_error(saved, content):
    try:
        frame = cc.read(saved(content))
    except cc.InputError as error:
        message = str(error)
    else:
        message = "cannot read" if len(frame) else "no rows and no error"
    assert message.startswith("cannot read")


@given(
    st.lists(
        st.tuples(st.integers(-9, 999), st.text('xy,;"\n\t|', max_size=5), st.integers(0, 1)),
        min_size=1,
        max_size=9,
    ),
    st.sampled_from(",;\t|"),
)
def test_whatever_is_written_as_csv_is_read_back(saved, rows, delimiter):
    # Such a cell cannot be distinguished from two unpaired quotes, and is refused.
    lines = [f"{delimiter}{text}{delimiter}".split("\n") for _, text, _ in rows]
    assume(
        not any(len(row) > 1 and {line.count(delimiter) for line in row} == {2} for row in lines)
    )
    frame = pl.DataFrame(
        [(i, f"<{text}>", j) for i, text, j in rows], schema=["id", "note", "ill"], orient="row"
    )
    assert_frame_equal(cc.read(saved(frame.write_csv(separator=delimiter))), frame)


def test_a_row_of_means_under_a_column_of_labels_is_kept_with_a_warning(tmp_path):
    path, people = tmp_path / "study.csv", "g,a,b\nx,12,30\ny,25,41\nz,33,17\n"
    path.write_text(people + "Mean,23.3,29.3\n")
    with pytest.warns(UserWarning, match="seems to hold means"):
        assert len(cc.read(path)) == 4
    path.write_text(people + "average,40.5,29\n")
    assert len(cc.read(path)) == 4
