"""Clean synthetic data must be read as it is, in every format, and with no warning."""

import warnings
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata

import casecontrol as cc
from casecontrol.data.spelling import as_decimals
from casecontrol.files.tidying.footnotes import footnotes_in
from casecontrol.files.tidying.totals import totals_in

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WORDS = ["Both", "All", "Combined pill", "Total knee", "Overall good", "*other", "# 2", "Mean"]


def clean(seed, rows=None):
    """Small counts, and categories that are named as totals and notes are."""
    rng = np.random.default_rng(seed)
    rows = rows or int(rng.choice([8, 20, 60, 200]))
    rare = rng.choice([0.02, 0.1, 0.33])
    columns = {
        "id": np.arange(rows) if rng.random() < 0.5 else [f"P{i}" for i in range(rows)],
        "kind": rng.choice(["Little", "Some", rng.choice(WORDS)], rows, p=[0.5, 0.5 - rare, rare]),
        "ill": rng.integers(0, 2, rows),
        "smoker": rng.choice(["yes", "no"], rows),
        "children": rng.poisson(1.5, rows),
        "colds": rng.poisson(rng.choice([0.1, 2]), rows),
        "bmi": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(25, 4, rows).round(1)),
    }
    return pd.DataFrame(columns)[rng.permutation([*columns])[: rng.integers(3, 8)]]


def test_no_row_of_people_is_taken_for_a_total_or_a_note():
    for seed in range(600):
        frame = pl.from_pandas(clean(seed))
        assert (totals_in(frame, []), footnotes_in(frame)) == (([], []), []), seed


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "ods": lambda frame, path: frame.to_excel(path, index=False),
    "json": lambda frame, path: frame.to_json(path, orient="records"),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "rds": lambda frame, path: rdata.write_rds(
        path, frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), object))
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_clean_frame_reads_back_the_same(tmp_path, kind):
    for seed in range(150 if kind == "csv" else 8):
        frame = clean(seed, rows=None if kind == "csv" else 20)
        WRITERS[kind](frame, tmp_path / f"a.{kind}")
        read = cc.read(tmp_path / f"a.{kind}")
        assert (read.columns, read.rows()) == ([*frame], pl.from_pandas(frame).rows()), seed


def read_text(tmp_path, text, **arguments):
    (tmp_path / "a.csv").write_text(text)
    return cc.read(tmp_path / "a.csv", **arguments)


@pytest.mark.parametrize(
    "first", ["A1,yes,unknown,41,left early", "A1,ill,pending,lost,", "A1,maybe,<5,>90,"]
)
def test_an_odd_first_person_is_neither_the_header_nor_a_heading(tmp_path, first):
    rest = "".join(f"A{i},{['yes', 'no'][i % 2]},{20 + i},{50 + i},\n" for i in range(2, 12))
    frame = read_text(tmp_path, f"patient id,is ill,age in years,kg,\n{first}\n{rest}")
    assert (frame.columns[0], len(frame)) == ("patient id", 11)


def test_sums_that_chance_could_give_are_kept_with_a_message(tmp_path):
    with pytest.warns(UserWarning, match="1 row that may hold totals"):
        assert len(read_text(tmp_path, "who,a,b\nOne,2,10\nOther,6,8\nBoth,8,18\n")) == 3


def test_a_row_of_means_under_ids_of_text(tmp_path):
    rows = "".join(f"P{i},{i % 2},{30 + i}\n" for i in range(30))
    with pytest.warns(UserWarning, match="Set aside as notes"):
        assert len(read_text(tmp_path, f"id,ill,age\n{rows}Mean,0.5,44.5\n")) == 30


def test_subtotals_that_are_named_after_their_parts(tmp_path):
    text = "who,a,b\nx,20,10\ny,16,18\nTotal men,36,28\nz,30,12\nw,11,19\nTotal women,41,31\n"
    with pytest.warns(UserWarning, match="Set aside as totals: 3 rows"):
        assert len(read_text(tmp_path, text + "Total,77,59\n")) == 4


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["101 102", "103"], ["101 102", "103"]),
        (["99 101", "99", "101"], ["99 101", "99", "101"]),
        (["1 234", "600"], [1234, 600]),
        (["125 000", "250 500"], [125_000, 250_500]),
    ],
)
def test_spaces_between_codes_and_between_thousands(tmp_path, cells, values):
    frame = read_text(tmp_path, "ill,x\n" + "".join(f"1,{cell}\n" for cell in cells))
    assert frame["x"].to_list() == values


@pytest.mark.parametrize("kind", ["sav", "dta", "xlsx"])
def test_blank_fills_only_empty_cells(tmp_path, kind):
    path, code = tmp_path / f"a.{kind}", {"sav": 9, "dta": "a", "xlsx": "#DIV/0!"}[kind]
    frame = pd.DataFrame({"ill": [1, 0, 1], "tea": [1, np.nan, code]})
    if kind == "xlsx":
        frame.to_excel(path, index=False)
    elif kind == "sav":
        pyreadstat.write_sav(frame, str(path), missing_ranges={"tea": [9]})
    else:
        pyreadstat.write_dta(frame, str(path), missing_user_values={"tea": ["a"]})
    assert cc.read(path, blank={"tea": 0})["tea"].to_list() == [1, 0, None]


@pytest.mark.parametrize("kind", ["f2", "f4"])
def test_a_narrow_float_becomes_its_shortest_decimal(kind):
    values = np.random.default_rng(0).lognormal(0, 2, 5000).astype(kind)
    values = values[values != np.rint(values)]
    assert as_decimals(values).tolist() == [float(str(value)) for value in values]


@pytest.mark.parametrize("write", [pd.DataFrame.to_stata, pd.DataFrame.to_parquet])
def test_a_code_is_found_in_single_precision(tmp_path, write):
    write(pd.DataFrame({"bmi": np.array([22.1, 99.9], "f4"), "ill": 1}), tmp_path / "a")
    assert cc.read(tmp_path / "a", missing={"bmi": 99.9})["bmi"].is_null().to_list() == [0, 1]


def test_parquet_keeps_a_factors_order(tmp_path):
    drink = pd.Categorical(["wine", "ale"], ["wine", "gin", "ale"], ordered=True)[::-1]
    pd.DataFrame({"drink": drink, "ill": 1}).to_parquet(tmp_path / "a")
    assert cc.read(tmp_path / "a")["drink"].dtype == pl.Enum(["wine", "gin", "ale"])


def test_an_impossible_date_is_missing_with_a_message(tmp_path):
    days = pl.Series([0, 99_999_999], dtype=pl.Int32).cast(pl.Date)
    pl.DataFrame({"ill": [1, 0], "seen": days}).write_parquet(tmp_path / "a")
    with pytest.warns(UserWarning, match="1 impossible date in 'seen'"):
        assert cc.read(tmp_path / "a")["seen"].to_list() == [date(1970, 1, 1), None]


def test_a_formula_with_no_saved_result_is_missing_with_a_message(tmp_path):
    book = openpyxl.Workbook()
    for row in [["ill", "x"], [1, 1], [0, "=A3"]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert cc.read(tmp_path / "a.xlsx", blank={"x": 0})["x"].to_list() == [1, None]
    assert "1 formula with no saved result" in str(caught[0].message)
