"""Decimals, which SQL gives for a sum, are the numbers that they stand for."""

from decimal import Decimal

import polars as pl
import pyarrow as pa
import pytest

import casecontrol as cc

LIBRARIES = {
    "polars": lambda frame: frame,
    "arrow": lambda frame: frame.to_arrow(),
    "pandas": lambda frame: frame.to_pandas(use_pyarrow_extension_array=True),
}
TEXTS = ["0.1", "2.675", "-0.5", None, "1.001", "0.3", "4", "0.7"]


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("places", [0, 2, 20])
def test_counts(library, places):
    names = ["exposed_cases", "unexposed_cases", "exposed_controls", "unexposed_controls"]
    frame = pl.DataFrame([[12, 18, 7, 31], [3, 10**9, 1, 10**9]], names, orient="row")
    decimals = LIBRARIES[library](frame.cast(pl.Decimal(38, places)))
    expected = [12 * 31 / (18 * 7), 3]
    estimates = pa.table(cc.batch(decimals, "or.woolf"))["estimate"].to_pylist()
    assert estimates == pytest.approx(expected, rel=1e-14)
    table = cc.Table(*(decimals[name] for name in names))
    assert cc.compute("or.woolf", table).estimate == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("places", [3, 15, 30])
def test_measurements_are_the_nearest_floats(library, places):
    doses = pl.Series([x and Decimal(x) for x in TEXTS]).cast(pl.Decimal(38, places))
    frame = LIBRARIES[library](pl.DataFrame({"ill": [0, 1] * 4, "dose": doses}))
    floats = {"ill": [0, 1] * 4, "dose": [x and float(x) for x in TEXTS]}
    ours, expected = (
        cc.compute("or.logistic", cc.Subjects(x, case="ill", exposure="dose")).to_dict()
        for x in (frame, floats)
    )
    assert ours == expected
    assert ours["details"]["dropped_rows"] == 1
