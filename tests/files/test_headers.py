"""Which row names the columns, and text that is separated by spaces."""

import warnings

import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import casecontrol as cc

ROWS = [(1, 1, 41, "Bern"), (1, 0, 52, "Chur"), (2, 1, 63, "Bern"), (2, 0, 47, "Sion")]
NAMES = ["set", "ill", "age", "town"]
BODY = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
HEADER = ",".join(NAMES) + "\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Reads a text, and returns its frame and all the warnings as one text."""
    path = tmp_path_factory.mktemp("headers") / "study.txt"

    def read_text(text, **arguments):
        path.write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True, action="always") as caught:
            return cc.read(path, **arguments), " ".join(str(warning.message) for warning in caught)

    return read_text


@pytest.mark.parametrize(
    ("top", "warning"),
    [
        (HEADER, ""),
        ("set,ill,Exposures,\n,,age,town\n", ""),
        ("Design,,Exposures,\n" + HEADER, ""),
        ("Design,Design,Person,Person\n" + HEADER, "taken from row 2"),
        (HEADER + "Matched set,Were you ill?,How old are you?,Where?\n", "1 row under"),
        (
            HEADER
            + "Set,Ill,Age,Town\n"
            + ",".join(f'"{{""ImportId"":""Q{i}""}}"' for i in range(4))
            + "\n",
            "2 rows under",
        ),
        (HEADER + ",,years,\n", "1 row under"),
        (HEADER + "---,---,---,---\n", "1 row under"),
    ],
)
def test_headings_of_several_rows(read, top, warning):
    frame, warned = read(top + BODY)
    assert (frame.columns, frame.rows()) == (NAMES, ROWS)
    assert warning in warned if warning else not warned


@pytest.mark.parametrize(
    "text",
    [
        "case,exposed,id\ncase,exposed,a\ncontrol,unexposed,b\ncase,unexposed,c\nreferent,former,d\n",
        "name,2019,2020,note\nAnn,1,2,x\nBob,NA,NA,y\nCid,3,4,z\nDee,5,6,w\n",
        ",town,job,age\np,Bern,cook,unknown\nq,Chur,smith,40\nr,Sion,nurse,50\ns,Zug,clerk,60\n",
        "id,town,ill,age\np,Bern,,\nq,Chur,1,40\nr,Sion,0,50\ns,Zug,1,60\n",
        "ill,town,job,smoker\nill,Bern,cook,no\nwell,Chur,smith,yes\nill,Sion,nurse,no\nx,Zug,clerk,y\n",
    ],
)
def test_no_row_is_lost_under_a_plain_header(read, text):
    frame, _ = read(text)
    if frame.columns[1] == "(column 2)":
        # Years over numbers cannot be told from data, and a warning says so.
        frame, _ = read(text, header_row=1)
    assert (frame.columns[1:], len(frame)) == (text.split("\n")[0].split(",")[1:], 4)


def test_without_a_header_columns_go_by_number(read):
    frame, warned = read("1 1 1\n1 0 0\n2 1 0\n2 0 0\n")
    assert "--header-row" in warned
    assert cc.Subjects(frame, case="2", exposure="V3", strata="1").tally() == cc.MatchedPairs(
        0, 1, 0, 1
    )
    assert read("a,b\nc,d\n", header_row=0)[0].rows() == [("a", "b"), ("c", "d")]


def test_twin_names_matter_only_if_used(read):
    frame, warned = read("ill,x,Complete?,Complete?\n1,1,0,1\n0,0,1,1\n")
    assert (frame.columns[2:], warned) == (["Complete? (1)", "Complete? (2)"], "")
    with pytest.raises(cc.InputError, match=r"could be any of 'Complete\? \(1\)'"):
        cc.Subjects(frame, case="ill", exposure="complete?")
    assert read("Case,,Control,\nage,x,age,x\n1,2,3,4\n")[0].columns[::2] == [
        "Case age",
        "Control age",
    ]


@pytest.mark.parametrize("delimiter", " \t,")
def test_row_names_as_r_writes_them(read, delimiter):
    lines = [
        [f'"{name}"' for name in NAMES],
        *([f'"{i}"', *map(str, row)] for i, row in enumerate(ROWS, 1)),
    ]
    frame, warned = read("\n".join(map(delimiter.join, lines)))
    assert (frame[NAMES].rows(), warned) == (ROWS, "")


def test_spaces_with_decimal_commas_and_single_gaps(read):
    assert read("ill bmi\n1 25,3\n0 31,0\n")[0].rows() == [(1, 25.3), (0, 31)]
    assert read("set ill smoker\n1  0\n 0 1\n2 1 \n2 0 1\n3 1 1\n")[0].rows()[:3] == [
        (1, None, 0),
        (None, 0, 1),
        (2, 1, None),
    ]


def test_a_short_row_that_cannot_be_placed_is_dropped_with_a_message(read):
    frame, warned = read("set ill smoker\n1 1 0\n1 1\n2 1 1\n2 0 1\n")
    assert (len(frame), "1 row, from line 3" in warned) == (3, True)


@given(
    st.lists(
        st.tuples(
            st.none() | st.integers(0, 1),
            st.sampled_from([None, "Bern", "La Paz", "Rio de Oro"]),
            st.none() | st.integers(0, 10**5),
        ),
        min_size=1,
        max_size=12,
    ),
    st.booleans(),
)
def test_blanks_in_aligned_text_never_shift_values(read, rows, index):
    rows = [(i + 10, *row) for i, row in enumerate([(1, "Bern", 5), (0, "Chur", 10**5)] * 8 + rows)]
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    text = pd.DataFrame(cells, columns=["id", "smoker", "birthplace", "income"]).to_string(
        index=index
    )
    frame, warned = read(text)
    read_rows = frame.select(pl.exclude("(column 1)")).rows()
    assert read_rows == rows or ("Dropped" in warned and set(read_rows) < set(rows))


def test_one_short_row_does_not_merge_the_names_above_row_names(read):
    rows = [[10 + i, i % 2, "Bern", 10**5] for i in range(12)]
    rows += [[22, "", "", ""], [23, "", "La Paz", 0]]
    names = ["id", "smoker", "birthplace", "income"]
    frame, warned = read(pd.DataFrame(rows, columns=names).to_string())
    assert frame[names].rows()[-2:] == [(22, None, None, None), (23, None, "La Paz", 0)]
    assert not warned


def test_a_cell_may_be_long_and_follow_an_unpaired_quote(read, monkeypatch):
    monkeypatch.setattr("casecontrol.files.text.decoding.BLOCK_BYTES", 4096)
    note = "line, with a comma\n" * 20_000 + "end"
    frame, _ = read("id,height,note,ill\n" + "1,5'10\",x,0\n" * 301 + f'2,6,"{note}",1\n3,5,y,0\n')
    assert frame[-2:].rows() == [(2, "6", note, 1), (3, "5", "y", 0)]


@pytest.mark.parametrize("first", ["A;1 234;2'400", "A;unk;nd", "A;70 kg;170 cm"])
def test_an_odd_first_row_is_still_data(read, first):
    frame, warned = read(f"id;x;y\n{first}\nB;60;80\nC;30;20\nD;50;90\n")
    assert (len(frame), warned) == (4, "")


def test_words_without_a_header_lose_no_row(read):
    frame, warned = read(
        "".join(f"P{i:03},{'case' if i % 2 else 'control'},{i % 3 == 0}\n" for i in range(12))
    )
    assert (len(frame), "--header-row" in warned) == (12, True)


@pytest.mark.parametrize(
    "top", ["id ill tea\n\n", "My study\n\nid ill tea\n", "The study\n\n  id  ill  tea\n\n"]
)
def test_titles_and_blank_lines_among_spaces(read, top):
    frame, _ = read(top + "1 1 1\n2 0 0\n3 0 1\n")
    assert (frame.columns, len(frame)) == (["id", "ill", "tea"], 3)


@pytest.mark.parametrize("first", ["7,,,", ",,3.5,", "7,,,\n\n8,,,"])
def test_a_sparse_first_row_is_kept_in_a_file_with_no_header(tmp_path, first):
    rows = "".join(f"{row + 10},{row % 2},{row / 4},{row % 3}\n" for row in range(20))
    (tmp_path / "study.csv").write_text(f"{first}\n{rows}")
    with pytest.warns(UserWarning, match="every row was read"):
        assert len(cc.read(tmp_path / "study.csv")) == 20 + len(first.split())
    (tmp_path / "study.csv").write_text(f"My study\n{rows}")
    with pytest.warns(UserWarning, match=r"read from row 2. The 1 row above it \('My study'\) was"):
        assert len(cc.read(tmp_path / "study.csv")) == 20


@pytest.mark.parametrize(
    "questions", ["Age,Do you smoke?,Were you ill?", "How old?,smoker,Were you ill?"]
)
def test_a_question_may_repeat_its_columns_name(tmp_path, questions):
    rows = "".join(f"{30 + row},{['yes', 'no'][row % 2]},{row % 3 % 2}\n" for row in range(20))
    (tmp_path / "survey.csv").write_text(f"Age,smoker,ill\n{questions}\n{rows}")
    with pytest.warns(UserWarning, match="further headings"):
        assert cc.read(tmp_path / "survey.csv")["Age"].to_list() == [*range(30, 50)]
