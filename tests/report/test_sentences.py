"""What a report says is true of the study, and of what each method declares."""

import html
import math
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import casecontrol as cc
from casecontrol.analysis.running import p_value_functions
from casecontrol.display.plots import p_values_between
from casecontrol.testing import check_method
from conftest import ROOT
from studies import BLADDER, COFFEE
from synthetic import people

FRAME = people().assign(
    region=lambda x: x.index // 120, band=lambda x: np.where(x.set % 2, "<50", "50+")
)


def study_of(frame=FRAME, exposure="smoker", **roles):
    return cc.Subjects(frame, case="ill", exposure=exposure, **roles)


def counted(rows, names, **roles):
    """Each row ends in its cases and its controls."""
    long = [(*row[:-2], ill, n) for row in rows for ill, n in [(1, row[-2]), (0, row[-1])]]
    return cc.Subjects(
        pd.DataFrame(long, columns=[*names, "ill", "n"]), case="ill", count="n", **roles
    )


@pytest.fixture
def page(tmp_path):
    def text(analysis):
        analysis.save_report(tmp_path / "r.html")
        bare = re.sub(r"<(svg|style).*?</\1>", "", (tmp_path / "r.html").read_text(), flags=re.S)
        return html.unescape(" ".join(re.sub("<[^>]+>", " ", bare).split()))

    return text


def test_the_covariates_ratio_is_from_the_model_of_the_levels():
    # The odds are 1/4, 4 and 1 at the three doses, whatever z is.
    rows = [
        (0, 0, 20, 80),
        (0, 1, 5, 20),
        (1, 0, 20, 5),
        (1, 1, 80, 20),
        (2, 0, 40, 40),
        (2, 1, 10, 10),
    ]
    analysis = cc.analyze(counted(rows, ["dose", "z"], exposure="dose", covariates="z"))
    assert analysis.recommended["odds_ratio"].estimate == pytest.approx([16, 4, 1])
    assert analysis.table()["adjusted_estimate"][-1] == pytest.approx(1)
    assert analysis.recommended["trend"].labels == ("dose", "z")


@pytest.mark.parametrize(
    ("roles", "true", "untrue"),
    [
        ({"exposure": "bmi", "strata": "region"}, "within strata of region", "matched"),
        ({"exposure": "bmi", "strata": "set"}, "a matched case-control study", "strata of"),
        ({"by": "sex"}, "within strata of sex", "matched"),
        ({"by": "diet", "covariates": "diet"}, "adjusted for diet", "within strata"),
        ({"by": "band"}, "band Cases Controls Crude OR p <50 0", "Stratified odds ratio for"),
        ({"by": "sex"}, "p for interaction = ", "p for trend"),
        ({"exposure": "parity"}, "p for trend = ", "p for interaction"),
        ({"covariates": "age", "per": {"age": 10}}, "for each 10 units", "for each SD"),
        ({"strata": "set"}, "Cases (N = 120)", "Woolf B."),
        ({}, "Woolf B. On estimating", "Zou GY"),
    ],
)
def test_the_design_is_named_as_it_is(roles, true, untrue, page):
    text = page(cc.analyze(study_of(**roles)))
    assert true in text
    assert untrue not in text.replace("unmatched", "")


def test_under_separation_the_recommended_limits_are_the_profiles(page):
    study = counted(
        [(1, 0, 6, 0), (1, 1, 1, 0), (0, 0, 110, 85), (0, 1, 13, 24)],
        ["x", "z"],
        exposure="x",
        covariates="z",
    )
    analysis = cc.analyze(study)
    assert (
        analysis.recommended["odds_ratio"].low[0]
        == cc.compute("or.logistic", study, interval="profile").low[0]
        > 1
    )
    assert analysis["or.logistic"].low[0] == 0
    assert "Wald limits" not in re.search("Each adjusted odds ratio was [^.]*", page(analysis))[0]


def test_firth_needs_neither_a_covariate_nor_a_frame():
    # On one table, Firth's estimate adds a half to each cell.
    for data in (cc.Table(8, 12, 0, 20), counted([(1, 8, 0), (0, 12, 20)], ["x"], exposure="x")):
        analysis = cc.analyze(data, firth=True, threads=1).recommended["odds_ratio"]
        assert analysis.estimate[0] == pytest.approx(8.5 * 20.5 / (0.5 * 12.5))


def test_a_subgroup_that_lacks_the_reference_has_no_ratio_against_another_level():
    frame = FRAME[(FRAME.sex == "F") | (FRAME.diet != "veg")]
    for options in ({}, {"formula": "C(diet) + age"}):
        rows = cc.analyze(
            study_of(frame, "diet", by="sex"), reference={"diet": "veg"}, **options
        ).to_frame()
        rows = rows.filter(purpose="subgroup")
        assert set(rows["reference"]) == {"veg"}
        assert rows["estimate"].is_nan().to_list() == [False, False, True, True]


def test_subgroups_that_break_sets_are_warned_of_and_leave_the_interaction():
    study = study_of(FRAME.assign(old=FRAME.age > 57), strata="set", by="old")
    with pytest.warns(UserWarning, match=r"break \d+ matched sets.*--interaction"):
        analysis = cc.analyze(study, interaction="old")
    assert np.isfinite(analysis.interaction.reri).all()


def test_a_ratio_per_so_many_units_is_that_of_the_divided_column(command, tmp_path):
    divided = FRAME.assign(age=FRAME.age / 10, bmi=FRAME.bmi / FRAME.bmi.std())
    per = {"per": {"age": 10, "bmi": "sd"}}
    for roles, options in [
        ({"exposure": "bmi", "covariates": "age"}, {}),
        ({"exposure": ["bmi", "age"]}, {}),
        ({"exposure": "bmi", "covariates": "age", "by": "sex"}, {"formula": "bmi * age"}),
    ]:
        per_units, right = (
            cc.compute("or.logistic", x, **options)
            for x in (study_of(**roles, **per), study_of(divided, **roles))
        )
        assert per_units.low == pytest.approx(right.low)
    table = cc.analyze(study_of(exposure="bmi", covariates="age", **per)).table()
    assert table["cases_mean"][1] == pytest.approx(FRAME.age[FRAME.ill == 1].mean())
    FRAME.to_csv(tmp_path / "a.csv", index=False)
    flags = "--case ill --exposure diet --covariate age --per age=10 --reference diet=veg"
    printed = command("analyze", tmp_path / "a.csv", *flags.split()).stdout
    assert "Compared with veg" in printed
    assert "for each 10 units" in printed


@pytest.mark.parametrize(
    ("roles", "options"),
    [
        ({"per": {"smoker": 2}}, {}),
        ({"per": {"bmi": 2}}, {}),
        ({"covariates": "age", "per": {"age": 0}}, {}),
        ({"covariates": "age", "per": {"age": 10}}, {"formula": "log(age)"}),
        ({"exposure": "parity", "per": {"parity": 2}}, {"scores": [0, 1, 2, 9]}),
    ],
)
def test_a_unit_that_would_be_ignored_is_refused(roles, options):
    with pytest.raises(cc.InputError, match="--per"):
        cc.analyze(study_of(**roles), **options)


def test_the_matching_is_kept_where_the_conclusions_differ():
    # The matched interval leaves out 1, and the crude one holds it.
    assert (
        "conclusions differ"
        in cc.evaluate_matching(cc.MatchedPairs(3000, 1100, 1000, 3000)).verdict
    )


@pytest.mark.parametrize(
    "data", [COFFEE, BLADDER, cc.Table(9, 0, 4, 2), cc.MatchedPairs(1, 1, 2, 0)]
)
def test_the_p_value_function_is_drawn_within_a_hundredth(data):
    for method, limits in zip(
        ["or.exact", "or.mid_p"],
        p_value_functions(cc.analyze(data)._findings).values(),
        strict=True,
    ):
        ratios = np.geomspace(max(limits[1, -1], 1e-3), min(limits[2, -1], 1e3), 60)
        right = [cc.compute(method, data, null=null).p_value for null in ratios]
        assert p_values_between(limits, ratios) == pytest.approx(right, abs=0.01)


def woolf(table, settings, *, interval=None):
    """Woolf's."""
    a, b, c, d = table.cells
    return cc.Estimates.log_normal(a * d / (b * c), 1 / a + 1 / b + 1 / c + 1 / d, settings)


def first_term(subjects, settings):
    """It reads neither the sets nor the covariates."""
    label, x = next(iter(subjects.terms().columns.items()))
    cells = [[np.sum((subjects.case == y) & (x == e))] for y in (1, 0) for e in (1, 0)]
    estimates = woolf(cc.Table(*cells), settings)
    estimates.labels = [label]
    return estimates


def test_a_report_says_of_a_plugin_only_what_it_declares(add_method, page):
    study, described = (
        study_of(strata="set", covariates="age"),
        {"accepts": cc.Subjects, "splittable": False},
    )
    add_method(first_term, **described)
    text = page(cc.analyze(study, methods="or.mine"))
    assert "The odds ratio for smoker (1 against 0) is " in text
    assert not re.search("adjusted|within matched", text, re.I)
    add_method(
        first_term, **described, uses_covariates=False, pools_strata=True, interval="rough limits"
    )
    with pytest.raises(cc.InputError, match="cannot adjust"):
        cc.compute("or.mine", study)
    text = page(cc.analyze(study_of(strata="set"), methods="or.mine"))
    assert "ignoring the sets" in text
    assert "using rough limits" in text
    add_method(woolf, options={"interval": ["mine"]}, option_phrases={"interval": "{} own limits"})
    text = page(cc.analyze(cc.Table(20, 10, 10, 20), methods="or.mine", interval="mine"))
    assert "using mine own limits" in text
    assert "Wald" not in text


@pytest.mark.usefixtures("registry")
def test_a_plugins_measure_works_everywhere(monkeypatch, page, command, installed_plugin):
    monkeypatch.syspath_prepend(ROOT / "examples/plugin")
    cc.register(__import__("casecontrol_vaccine"))
    check_method("ve.exact")
    ratio, effectiveness = (cc.compute(name, COFFEE) for name in ("or.exact", "ve.exact"))
    assert (effectiveness.low, effectiveness.p_value) == (1 - ratio.high, ratio.p_value)
    assert repr(pickle.loads(pickle.dumps(effectiveness))) == repr(effectiveness)
    text = page(cc.analyze(study_of(exposure="diet", strata="set", by="sex"), methods="ve.exact"))
    assert "Matched VE" in text
    assert "0 (reference)" in text
    assert "E-value" not in text
    screen = cc.screen(study_of(FRAME.assign(old=FRAME.age > 57), ["smoker", "old"]), "ve.exact")
    assert screen.plot("volcano").axes[0].get_xlabel() == "Vaccine effectiveness"
    scenario = cc.Scenario(cases=50, controls=50, control_exposure=0.5, odds_ratio=0.25)
    runs = cc.simulate(["ve.exact", "or.exact"], scenario, seed=1)
    assert (runs["ve.exact"].truth, runs["ve.exact"].coverage) == (0.75, runs["or.exact"].coverage)
    printed = command(
        "table", 10, 40, 30, 30, "--method", "ve.exact", PYTHONPATH=installed_plugin
    ).stdout
    assert "The vaccine effectiveness for the exposure is 0.747" in printed


def test_a_detail_is_nan_in_the_blocks_that_lack_it_and_never_replaces_a_column(add_method):
    def detailed(table, settings):
        estimates, zero = woolf(table, settings), table.cells[0] == 0
        estimates.details = {"cases": zero * 1, "study": zero * 1} if zero.any() else None
        return estimates

    add_method(detailed)
    for first in (np.arange(20_000), np.arange(20_000)[::-1]):
        details = cc.compute("or.mine", cc.Table(first, 2, 3, 4)).details["cases"]
        assert (details[first == 0], np.isnan(details[first == 19_999])) == (1, True)
    rows = cc.screen(
        study_of(FRAME.assign(x=FRAME.ill == 0), ["smoker", "x"]), "or.mine"
    ).to_frame()
    assert rows.select("cases", "details_cases", "study").rows() == [(120, 0, 0), (120, 1, 1)]


def fixed_level(table, settings):
    """Always 95%."""
    return woolf(table, settings._replace(z=1.96))


def fixed_side(table, settings):
    """Its p-value is always two-sided."""
    return woolf(table, settings._replace(alternative="two-sided"))


def without_repeats(strata, settings):
    """It has sum() for total()."""
    a, b, c, d = strata.cells
    return cc.Estimates(estimate=(a * d).sum(1) / (b * c).sum(1))


@pytest.mark.parametrize(
    ("function", "accepts", "word"),
    [
        (fixed_level, cc.Table, "confidence level"),
        (fixed_side, cc.Table, "alternative"),
        (without_repeats, cc.Strata, "repeats"),
    ],
)
def test_the_contract_catches_what_a_method_ignores(function, accepts, word, add_method):
    add_method(function, accepts=accepts)
    with pytest.raises(AssertionError, match=f"ignores (the )?{word}"):
        check_method("or.mine")


@pytest.mark.parametrize(
    "fault", [{"name": "two words"}, {"null": 5}, {"lowest": math.nan}, {"truth": 1}]
)
def test_a_measure_is_checked(fault):
    fields = {"name": "m", "title": "m", "abbreviation": "M", "lowest": 0, "null": 0, "highest": 1}
    with pytest.raises(cc.InputError, match="Measure"):
        cc.Measure(**fields | fault)


def test_robust_errors_are_never_by_a_handful_of_strata():
    frame = FRAME.assign(rare=FRAME.index < 9)
    analysis = cc.analyze(study_of(frame, by="rare"), robust=True).recommended["odds_ratio"]
    assert (
        analysis.low[0]
        == cc.compute("or.logistic", study_of(frame, strata="rare"), robust=True).low[0]
    )


def test_two_levels_without_a_case_have_no_ratio():
    rows = [
        (level, s, ill, 20) for s in (1, 2) for level, ill in zip("abc", (0, 0, 6), strict=True)
    ]
    for reference in "ab":
        analysis = cc.analyze(
            counted(rows, ["e", "s"], exposure="e", strata="s"), reference={"e": reference}
        )
        np.testing.assert_equal(analysis.recommended["odds_ratio"].estimate, [np.nan, np.inf])


@pytest.mark.parametrize(
    ("roles", "options", "words"),
    [
        ({"exposure": ["age", "bmi"], "per": {"bmi": 5}}, {}, "bmi, for each 5 units"),
        ({"exposure": ["diet", "smoker"]}, {"null": 2}, "p-values that test a ratio of 2"),
        ({}, {"firth": True}, "crude odds ratio uses Firth's penalised likelihood"),
    ],
)
def test_the_table_says_what_is_not_plain(roles, options, words):
    assert words in " ".join(repr(cc.analyze(study_of(**roles), **options)).split())


def test_a_flag_in_a_list_can_be_turned_round():
    study = study_of(FRAME.assign(old=FRAME.age > 57), ["smoker", "old"])
    plain, turned = (
        cc.analyze(study, **x).screen.estimate for x in ({}, {"reference": {"smoker": 1}})
    )
    assert turned == pytest.approx([1 / plain[0], plain[1]])


def test_a_cohorts_exact_tail_and_its_limits_agree(rng):
    cohort = cc.CohortStrata(*rng.poisson([[[2]], [[20]], [[3]], [[300]]], (4, 3000, 2)))
    result = cc.compute("rr.miettinen_nurminen", cohort, tail="exact")
    exact = cc.compute("or.exact", cc.Strata(*cohort.cells))
    sparse = result.details["limits_by"] == "exact"
    assert sparse.mean() > 0.9
    assert result.p_value.tolist() == exact.p_value.tolist()
    assert (((result.low > 1) | (result.high < 1)) == (result.p_value < 0.05))[sparse].all()
