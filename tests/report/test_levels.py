"""An exposure of several levels, from subjects to the report."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import casecontrol as cc
from casecontrol.data.order import evident_order
from synthetic import people, write_plink

# Oesophageal cancer by age and alcohol (Breslow and Day 1980), as R's esoph has it.
CASES = [
    [0, 0, 0, 1],
    [1, 4, 0, 4],
    [1, 20, 12, 13],
    [12, 22, 24, 18],
    [11, 25, 13, 6],
    [4, 4, 2, 3],
]
CONTROLS = [
    [61, 45, 5, 4],
    [88, 76, 20, 6],
    [77, 61, 27, 2],
    [77, 62, 19, 8],
    [60, 28, 16, 2],
    [23, 8, 0, 0],
]
ALCOHOL = ["0-39g/day", "40-79", "80-119", "120+"]
WORDS = np.array(["none", "light", "moderate", "heavy"])
FRAME = people().assign(cups=lambda frame: WORDS[frame.parity])
ROLES = {"case": "ill", "strata": "set"}


def test_esoph_as_it_comes_agrees_with_survival():
    rows = [
        (age, ALCOHOL[j], CASES[age][j], CONTROLS[age][j]) for age in range(6) for j in range(4)
    ]
    frame = pl.DataFrame(rows, schema=["age", "alcohol", "ncases", "ncontrols"], orient="row")
    study = cc.Subjects(
        frame, layout="counts", case="ncases", control="ncontrols", exposure="alcohol", strata="age"
    )
    assert study.tally() == cc.Doses(CASES, CONTROLS, labels=ALCOHOL, repeats=[1] * 6)
    assert "0-39g/day = 0, 40-79 = 1, 80-119 = 2, 120+ = 3" in study.codebook[1].summary
    analysis = cc.analyze(study)
    assert analysis["test.trend"].statistic ** 2 == pytest.approx(135.093535570303, rel=1e-12)
    assert analysis["test.levels"].statistic == pytest.approx(141.357076877226, rel=1e-12)
    assert analysis["or.trend"].estimate == pytest.approx(2.960654594676, rel=1e-11)
    levels = analysis.to_dict()["levels"]
    assert (levels["cases"], levels["controls"]) == ([29, 75, 51, 45], [386, 280, 87, 22])
    assert_allclose(
        cc.analyze(study.tally()).to_dict()["levels"]["estimate"], levels["estimate"], rtol=1e-9
    )


@pytest.mark.parametrize(
    "names",
    [
        ["never", "former", "current"],
        ["Non-smoker", "Ex-smoker", "Current smoker"],
        ["low", "medium", "high", "very high"],
        ["none", "1-9 cups", "10-19", "20+"],
        ["<5", "5-9", "10 or more"],
        ["0", "1", "2+"],
        ["low", "normal", "high"],
        ["Q1", "Q2", "Q3"],
        ["stage I", "stage II", "stage IV"],
        ["AA", "Aa", "aa"],
    ],
)
def test_labels_that_show_their_order(names):
    assert evident_order(sorted(names, reverse=True)) == names


@pytest.mark.parametrize(
    "names",
    [
        ["fish", "meat", "veg"],
        ["site 1", "site 2", "site 3"],
        ["1 - white", "2 - black", "3 - other"],
    ],
)
def test_labels_that_do_not(names):
    assert evident_order(names) is None


def test_a_trend_from_subjects_is_regressions_on_the_scores():
    scores = {"none": 0, "light": 0.5, "moderate": 2, "heavy": 3}
    frame = FRAME.assign(x=FRAME.cups.map(scores), n=FRAME.index % 2 + 1, times=FRAME.set % 3)
    frame.loc[::17, ["cups", "x"]] = None
    roles = ROLES | {"count": "n", "repeats": "times", "by": "sex"}
    right = cc.compute("or.conditional_logistic", cc.Subjects(frame, **roles, exposure="x"))
    for result in (
        cc.compute("or.trend", cc.Subjects(frame, **roles, exposure="x")),
        cc.compute("or.trend", cc.Subjects(frame, **roles, exposure="cups", scores=scores)),
        cc.compute("or.trend", cc.Subjects(frame, **roles, exposure="cups"), scores=[0, 0.5, 2, 3]),
    ):
        assert_allclose(result.estimate, right.estimate, rtol=1e-9)
        assert (result.labels, result.details["dropped_rows"].tolist()) == (
            right.labels,
            right.details["dropped_rows"].tolist(),
        )


def test_levels_without_an_order_get_no_trend():
    study = cc.Subjects(FRAME, **ROLES, exposure="diet")
    assert [one.method for one in cc.analyze(study).results] == [
        "or.conditional_logistic",
        "test.levels",
        "ar.adjusted",
    ]
    assert "test.trend" not in cc.available_methods(study)
    with pytest.raises(cc.InputError, match=r"no clear order.*--scores"):
        cc.compute("test.trend", study)
    ranked = FRAME.assign(
        diet=pd.Categorical(FRAME.diet, sorted({*FRAME.diet})[::-1], ordered=True)
    )
    assert (
        cc.analyze(cc.Subjects(ranked, **ROLES, exposure="diet")).recommended["association"].method
        == "test.trend"
    )


@pytest.mark.parametrize(
    ("values", "odd"),
    [
        ([0, 1], 9),
        ([0, 1], 2),
        ([0, 1, 2], -9),
        (["yes", "no"], "maybe"),
        (WORDS, "DK"),
        (WORDS, "haevy"),
    ],
)
def test_a_slip_is_not_a_dose(values, odd):
    frame = FRAME.assign(x=[odd, *np.resize(values, len(FRAME) - 1).tolist()])
    for run in (cc.analyze, lambda study: cc.compute("test.trend", study)):
        with pytest.raises(cc.InputError, match=f"'{odd}' is in 1 row"):
            run(cc.Subjects(frame, **ROLES, exposure="x"))


@pytest.mark.parametrize("covariates", [None, "bmi"])
def test_each_level_is_against_the_lowest_and_uses_every_set(covariates, tmp_path):
    study = cc.Subjects(FRAME, **ROLES, exposure="cups", covariates=covariates)
    right = cc.compute("or.conditional_logistic", study, reference={"cups": "none"})
    analysis = cc.analyze(study)
    assert_allclose(
        analysis.to_dict()["levels"]["low"][1:],
        [right[f"cups: {x} vs none"].low for x in WORDS[1:]],
        rtol=1e-9,
    )
    analysis.save_report(tmp_path / "r.html")
    assert "The sloping line is the trend" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("strata", [None, "set"])
def test_an_additive_screen_gives_doses(tmp_path, rng, strata):
    copies = rng.binomial(2, np.linspace(0.01, 0.5, 12), (len(FRAME), 12)).astype(float)
    copies[rng.random(copies.shape) < 0.02] = np.nan
    frame = FRAME.assign(id=[f"p{row}" for row in FRAME.index])
    write_plink(tmp_path / "g", np.nan_to_num(copies, nan=-1).astype(int), frame.id, frame.ill)
    genes = cc.Exposures.from_plink(tmp_path / "g", "additive")
    screen = cc.screen(
        cc.Subjects(frame, case="ill", strata=strata, exposure=genes, id="id"), "or.trend"
    )
    for place in (0, 5, 11):
        alone = cc.Subjects(
            frame.assign(x=copies[:, place]),
            case="ill",
            strata=strata,
            exposure="x",
            kinds={"x": "number"},
        )
        assert screen.low[place] == pytest.approx(cc.compute("or.trend", alone).low, rel=1e-12)


def test_a_screen_of_doses_goes_on_past_one_that_has_no_order():
    study = cc.Subjects(FRAME, **ROLES, exposure=["cups", "diet", "parity", "smoker"])
    with pytest.warns(UserWarning, match="no clear order"):
        screen = cc.screen(study, "test.trend")
    assert screen.status.tolist() == ["ok", "not_estimable", "ok", "ok"]
    assert screen.p_value[0] == screen.p_value[2]


def test_counts_at_hand(command):
    printed = command(
        "doses",
        "--cases",
        "48,38,5",
        "--controls",
        "170,144,78",
        "--scores",
        "0,1,5",
        "--format",
        "json",
    )
    by_level, _, _, trend, _, _ = json.loads(printed.stdout)["results"]
    assert by_level["estimate"][1] == cc.compute("or.exact", cc.Table(5, 48, 78, 170)).estimate
    assert (
        trend["low"] == cc.compute("or.trend", cc.Doses([48, 38, 5], [170, 144, 78], [0, 1, 5])).low
    )
    assert (
        "one list has 3 numbers"
        in command("doses", "--cases", "1,2,3", "--controls", "1,2", code=2).stderr
    )


def test_zelens_test_is_recommended_for_thin_strata():
    thin = cc.Strata([8, 14, 25, 39], [1, 2, 3, 3], [11, 18, 42, 22], [1, 0, 2, 6])
    assert cc.analyze(thin).recommended["homogeneity"].method == "homogeneity.zelen"
    filled = cc.Strata(*np.add(thin.cells, 30)[:, 0])
    assert cc.analyze(filled).recommended["homogeneity"].method == "homogeneity.breslow_day"


def test_scores_reach_every_method_and_are_matched_by_name():
    scores = pd.Series({"heavy": 3, "light": 1, "moderate": 1, "none": 0})
    roles = ROLES | {"covariates": "smoker", "by": "sex"}
    given = cc.Subjects(FRAME, **roles, exposure="cups", scores=scores)
    recoded = cc.Subjects(FRAME.assign(cups=FRAME.cups.map(scores)), **roles, exposure="cups")
    for method in ("or.conditional_logistic", "or.exact_logistic", "test.score"):
        assert_allclose(cc.compute(method, given).p_value, cc.compute(method, recoded).p_value)
    assert cc.analyze(given).to_dict()["levels"]["level"] == [*WORDS]


def test_codes_have_no_trend_and_an_empty_level_keeps_its_place():
    codes = cc.Subjects(FRAME, **ROLES, exposure="parity", kinds={"parity": "category"})
    assert cc.analyze(codes).recommended["association"].method == "test.levels"
    ranked = FRAME.assign(
        x=pd.Categorical(np.array([*"abbd"])[FRAME.parity], [*"abcd"], ordered=True)
    )
    assert cc.Subjects(ranked, **ROLES, exposure="x").tally().scores.tolist() == [0, 1, 3]
    with pytest.warns(UserWarning, match="their labels suggest other scores"):
        cc.Doses([1, 2, 3], [3, 2, 1], labels=["high", "low", "none"])
