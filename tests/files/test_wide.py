"""A wide file is read as a narrow one is."""

import pytest
from polars.testing import assert_frame_equal

import casecontrol as cc
from casecontrol.files.text import decoding, delimited

ODD_CELLS = [
    "",
    "NA",
    ".",
    "007",
    "12",
    "100",
    "-1",
    " 1",
    "1 ",
    "1.5",
    "yes",
    '"1"',
    '""',
    '"a{}b"',
    '"two\nlines"',
    'a"b"c',
    "é",
]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("block", [2**22, 50_000])
def test_whatever_its_cells_hold(tmp_path, monkeypatch, rng, delimiter, block):
    rows = rng.integers(0, 2, (300, 210)).astype(str).astype(object)
    rows[:, 0], rows[:, 50] = (
        [f"p{row}" for row in range(300)],
        rng.normal(size=300).round(2).astype(str),
    )
    for place, cell in enumerate(ODD_CELLS):
        rows[3 + place % 5, 60 + 3 * place] = rows[70 + 13 * place, 121 + 5 * place] = cell.format(
            delimiter
        )
    lines = [delimiter.join(row) for row in [[f"c{j}" for j in range(210)], *rows]]
    lines[150:150] = ["", delimiter * 209, f"short{delimiter}1"]
    (tmp_path / "wide.csv").write_text("\n".join(lines), encoding="utf-8")
    monkeypatch.setattr(decoding, "BLOCK_BYTES", block)
    quickly = cc.read(tmp_path / "wide.csv")
    monkeypatch.setattr(delimited, "FEWEST_COLUMNS", 1000)
    assert_frame_equal(quickly, cc.read(tmp_path / "wide.csv"))
    assert len(quickly) == 301


def test_a_row_that_is_too_long_is_named(tmp_path):
    lines = [",".join(f"c{j}" for j in range(210)), *[",".join("01" * 105)] * 400]
    lines[333] += ",1"
    (tmp_path / "wide.csv").write_text("\n".join(lines))
    with pytest.raises(cc.InputError, match="line 334 has 211 values"):
        cc.read(tmp_path / "wide.csv")
