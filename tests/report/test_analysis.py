import re
import sys

import numpy as np
import polars as pl
import pytest

import casecontrol as cc
from studies import ALCOHOL, BLADDER, COFFEE, LIDDELL, PREGNANCIES
from synthetic import matched_frame


@pytest.mark.parametrize(
    ("data", "design", "first", "last"),
    [
        (ALCOHOL, "unmatched case-control study", "or.exact", "ar.whittemore"),
        (cc.Table(9, 0, 4, 2), "unmatched case-control study", "or.exact", "ar.mantel_haenszel"),
        (cc.Table(0, 0, 0, 0), "unmatched case-control study", "or.exact", "ar.mantel_haenszel"),
        (
            cc.Table(1.5, 2, 3, 4, fractional=True),
            "unmatched case-control study",
            "or.woolf",
            "ar.whittemore",
        ),
        (LIDDELL, "matched case-control study of 63 pairs", "or.exact", "ar.mantel_haenszel"),
        (
            COFFEE,
            "matched case-control study of 115 sets (1:1 and 1:2)",
            "or.exact",
            "ar.mantel_haenszel",
        ),
        (BLADDER, "case-control study in 6 strata", "or.exact", "homogeneity.breslow_day"),
        (PREGNANCIES, "matched cohort study of 458 pairs", "rr.tang", "test.mid_p"),
        (
            cc.CohortStrata(63, 7, 239937, 47993),
            "cohort study",
            "rr.mantel_haenszel",
            "ar.population",
        ),
        (cc.Table(np.arange(50), 9, 9, 9), "batch of 50 studies", "or.exact", "or.woolf"),
    ],
)
def test_each_design_is_recognised_shown_and_reported(data, design, first, last, tmp_path):
    analysis = cc.analyze(data)
    methods = analysis.to_frame().filter(pl.col("purpose") != "matching")["method"]
    assert (analysis.design, methods[0], methods[-1]) == (
        design,
        first,
        last,
    )
    assert max(map(len, repr(analysis).splitlines())) <= 80
    assert first in analysis._repr_html_()
    assert len(analysis.to_frame()) == sum(map(len, analysis.results))
    analysis.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<table" in page
    assert f"casecontrol {cc.__version__}" in page
    assert not re.search(r'(src|href)="[^#]', page)


@pytest.mark.parametrize(
    ("controls", "design", "test"),
    [
        (1, "case-control", "homogeneity.discordant"),
        (2, "case-control", "homogeneity.wald"),
        (3, "cohort", "homogeneity.risk_ratio"),
    ],
)
def test_subgroups_come_with_the_whole_and_their_homogeneity(controls, design, test):
    frame = matched_frame(200, 1, controls, 1).with_columns(
        sex=(pl.col("set") % 2).replace_strict({0: "f" * 90, 1: "m"})
    )
    columns = {"case": "y", "exposure": "x0", "strata": "set", "design": design}
    analysis = cc.analyze(cc.Subjects(frame, **columns, by="sex"))
    assert (
        analysis.results[0].to_dict()
        == cc.analyze(cc.Subjects(frame, **columns)).results[0].to_dict()
    )
    *_, each, last = analysis.results[: -2 if analysis.matching else None]
    assert (each.labels, last.method) == (("f" * 90, "m"), test)
    assert max(map(len, repr(analysis).splitlines())) <= 80


def test_it_says_what_it_saw():
    frame = pl.DataFrame({"Ill": [2, 1, 2, 1, 1], "smokes": ["Y", "n", "n", "Y", None]})
    text = repr(cc.analyze(cc.Subjects(frame, case="ill", exposure="smokes", case_value=2)))
    for part in [
        "5 rows read.\nIll: case = 2\nsmokes: exposed = Y, 1 missing\n",
        "1 of 2 cases",
        "missing value: 1 row.",
    ]:
        assert part in text


def test_a_forest_plot_has_a_line_a_row():
    result = cc.compute("or.exact", cc.Table([9, 9], [1, 0], 4, 2))
    _, first, *_ = result.plot().axes[0].lines
    assert first.get_xdata().tolist() == [result.low[0], result.high[0]]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "casecontrol.display.notebook", None)
    with pytest.raises(cc.CaseControlError, match="'plot' extra"):
        cc.compute("or.exact", ALCOHOL).plot()


@pytest.mark.parametrize(("age", "said"), [(None, True), (44, False)])
def test_a_regression_on_fewer_people_than_were_counted_says_so(age, said):
    frame = pl.DataFrame(
        {
            "y": [1, 0] * 4,
            "x": [1, 0, 0, 1, 1, 0, 1, 1],
            "set": list("aabbccdd"),
            "age": [41, 47, 52, 50, 60, 58, 45, age],
        }
    )
    analysis = cc.analyze(
        cc.Subjects(frame, case="y", exposure="x", strata="set", covariates="age")
    )
    assert analysis.design == "matched case-control study of 4 pairs"
    assert ("uses 6 subjects in 3 sets" in analysis.to_dict()["description"][-1]) is said
    assert ("missing covariate" in str(analysis)) is said
