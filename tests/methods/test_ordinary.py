"""Ordinary logistic regression, robust errors, weights and batches."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import casecontrol as cc
from studies import figures
from synthetic import matched_frame, people

CONDITIONAL, ORDINARY = "or.conditional_logistic", "or.logistic"
SITES = matched_frame(120, 1, (2, 3, 4), 3).with_columns(site=pl.col("set") % 3)
TERMS = {"case": "y", "exposure": "x0", "covariates": ["x1", "x2"]}
PEOPLE = people().assign(site=lambda frame: frame.set % 3)
HOMOGENEITY = {CONDITIONAL: "homogeneity.conditional", ORDINARY: "homogeneity.logistic"}
STRATA = [(CONDITIONAL, "set"), (CONDITIONAL, "site"), (ORDINARY, "site"), (ORDINARY, None)]


def fit(method, frame, options=None, **roles):
    roles = {"case": "ill", "exposure": "smoker", "covariates": ["bmi", "diet"]} | roles
    return cc.compute(method, cc.Subjects(frame, **roles), **options or {})


def test_values_from_r_glm():
    # From glm(y ~ x0 + x1 + x2 + factor(site), binomial), with drop1 and Rao's test; then HC0.
    result, robust = (
        fit(ORDINARY, SITES, {"robust": on}, **TERMS, strata="site") for on in (False, True)
    )
    details = result.details
    assert result.labels == ("x0", "x1", "x2", "site: 1 vs 0", "site: 2 vs 0")
    assert_allclose(
        [details["intercept"], *details["coefficients"]],
        [
            -0.84638001438,
            0.36204268146,
            -0.35249989399,
            0.3918546608,
            -0.50874829503,
            -0.92702725639,
        ],
        rtol=1e-9,
    )
    assert_allclose(
        [details["intercept_standard_error"], *result.standard_error],
        [0.35407157047, 0.21898704879, 0.12825805492, 0.13138947755, 0.32545127782, 0.45317035179],
        rtol=1e-9,
    )
    model = [details[name] for name in ("null_log_likelihood", "log_likelihood", "score_statistic")]
    assert_allclose(
        [*model, details["term_tests"]["site"]["statistic"]],
        [-269.92086942, -256.8032078, 25.793385716, 4.23414636],
        rtol=1e-8,
    )
    assert_allclose(
        robust.standard_error,
        [0.22120842755, 0.12827054889, 0.13252098081, 0.33183207357, 0.46043468465],
        rtol=1e-9,
    )


def test_robust_errors_from_r_survival():
    # From clogit(y ~ x0 + x1 + x2 + strata(set) + cluster(set), method="breslow").
    result = fit(CONDITIONAL, SITES, {"robust": True}, **TERMS, strata="set")
    assert_allclose(result.standard_error, [0.21302665225, 0.13634640685, 0.14100627398], rtol=1e-9)


def test_robust_errors_say_where_they_fail():
    one_set = fit(CONDITIONAL, PEOPLE, {"robust": True})
    assert np.isnan(one_set.p_value).all()
    assert "more sets than terms" in " ".join(one_set.notes)
    with pytest.raises(cc.InputError, match="robust=True and firth=True cannot be combined"):
        fit(ORDINARY, PEOPLE, {"robust": True, "firth": True})


@pytest.mark.parametrize("cells", [(30, 10, 20, 40), (7, 0, 3, 9), (10**11, 10**10, 10**9, 10**11)])
def test_one_table_gives_woolf_and_with_firth_adds_a_half(cells):
    frame = pl.DataFrame({"ill": [1, 1, 0, 0], "smoker": [1, 0, 1, 0], "n": cells})
    ordinary, firth = (
        fit(ORDINARY, frame, {"firth": on}, covariates=None, count="n") for on in (False, True)
    )
    assert_allclose(
        figures(ordinary[0]), figures(cc.compute("or.woolf", cc.Table(*cells))), rtol=1e-9
    )
    a, b, c, d = np.add(cells, 0.5)
    assert (firth.estimate[0], firth.status[0]) == (pytest.approx(a * d / (b * c), rel=1e-9), "ok")


@pytest.mark.parametrize(("method", "strata"), STRATA)
@pytest.mark.parametrize(
    "options", [{}, {"firth": True}, {"robust": True}, {"formula": "bs(age, df=5)"}]
)
def test_a_count_stands_for_that_many_rows(method, strata, options):
    frame = PEOPLE[:150].assign(n=np.resize([1, 3, 0, 2, 1, 1, 4], 150))
    copied = frame.loc[frame.index.repeat(frame.n)]
    assert_allclose(
        figures(fit(method, frame, options, strata=strata, count="n")),
        figures(fit(method, copied, options, strata=strata)),
        rtol=1e-7,
    )


@pytest.mark.parametrize("shape", [(30, 1, 1), (30, 1, (2, 5)), (30, 3, 1), (30, 2, 3)])
@pytest.mark.parametrize("options", [{}, {"firth": True}, {"robust": True}])
def test_repeats_stand_for_that_many_sets(shape, options):
    frame = matched_frame(*shape, 3).with_columns(n=1 + pl.col("set") % 2)
    copied = pl.concat([frame, frame.filter(n=2).with_columns(pl.col("set") + 100)])
    assert_allclose(
        figures(fit(CONDITIONAL, frame, options, **TERMS, strata="set", repeats="n")),
        figures(fit(CONDITIONAL, copied, options, **TERMS, strata="set")),
        rtol=1e-7,
    )


def test_counts_in_a_set_with_one_case_are_weights_of_any_size():
    frame = pl.DataFrame(
        {"ill": [1, 0, 0] * 2, "smoker": [1, 1, 0, 0, 1, 0], "set": list("aaabbb")}
    )
    frame = frame.with_columns(n=pl.Series([1, 10**9, 4 * 10**9] * 2))
    # One case of two is exposed, so the two sets' fitted odds of that multiply to 1.
    odds = (10**9 + 1) / (4 * 10**9) * 10**9 / (4 * 10**9 + 1)
    result = fit(CONDITIONAL, frame, covariates=None, strata="set", count="n")
    assert result.estimate[0] == pytest.approx(odds**-0.5, rel=1e-10)


@pytest.mark.parametrize(("method", "strata"), STRATA)
@pytest.mark.parametrize("options", [{}, {"firth": True}, {"robust": True}])
def test_each_row_of_a_batch_is_that_study_alone(method, strata, options):
    frame = PEOPLE.assign(age=PEOPLE.age.where(PEOPLE.index % 17 > 0))
    result = fit(method, frame, options, strata=strata, exposure=["smoker", "age"], by="sex")
    assert result.labels == ("smoker: F", "smoker: M", "age: F", "age: M")
    for label, dropped in zip(result.labels, result.details["dropped_rows"], strict=True):
        exposure, sex = label.split(": ")
        alone = fit(method, frame[frame.sex == sex], options, strata=strata, exposure=exposure)
        assert_allclose(figures(result[label]), figures(alone[0]), rtol=1e-8)
        assert dropped == alone.details["dropped_rows"]


def test_a_subgroup_without_controls_is_a_row_like_any_other():
    frame = PEOPLE.assign(group=np.where((PEOPLE.ill == 1) & (PEOPLE.set < 9), "lone", "rest"))
    for method, strata in STRATA:
        assert fit(method, frame, strata=strata, by="group").status.tolist() == [
            "not_estimable",
            "ok",
        ]


@pytest.mark.parametrize(("method", "strata"), STRATA)
def test_tests_of_a_term_and_of_subgroups_are_likelihood_ratios(method, strata):
    def height(**arguments):
        return fit(method, PEOPLE, strata=strata, **arguments).details["log_likelihood"]

    test = fit(method, PEOPLE, strata=strata).details["term_tests"]["diet"]
    assert test["statistic"] == pytest.approx(2 * (height() - height(covariates="bmi")))
    assert test["p_value"] == pytest.approx(math.exp(-test["statistic"] / 2))

    frame = PEOPLE.assign(own=PEOPLE.sex + (PEOPLE[strata].astype(str) if strata else ""))
    common, apart = (
        fit(method, frame, {"formula": formula}, strata="own").details["log_likelihood"]
        for formula in ("sex * (bmi + diet)", "sex * (smoker + bmi + diet)")
    )
    result = fit(HOMOGENEITY[method], PEOPLE, strata=strata, by="sex")
    assert (result.statistic, result.details["df"]) == (pytest.approx(2 * (apart - common)), 1)


def test_a_level_that_is_never_compared_with_the_reference_has_no_estimate():
    early = PEOPLE.set <= 60
    frame = PEOPLE.assign(
        diet=np.where(PEOPLE.age % 2, np.where(early, "a", "c"), np.where(early, "b", "d"))
    )
    result = fit(CONDITIONAL, frame, strata="set")
    assert result.status.tolist() == ["ok", "ok", "ok", "not_estimable", "not_estimable"]


@pytest.mark.parametrize(
    ("strata", "methods"),
    [("set", [CONDITIONAL]), ("site", [CONDITIONAL, ORDINARY]), (None, [CONDITIONAL, ORDINARY])],
)
def test_analyze_recommends_the_regression_that_suits_the_design(strata, methods):
    roles = {"case": "ill", "exposure": "smoker", "covariates": ["bmi", "diet"], "strata": strata}
    analysis = cc.analyze(cc.Subjects(PEOPLE, **roles, by="sex"))
    test = HOMOGENEITY[methods[-1]]
    *asked, _, _, _, fraction = analysis.results
    assert [result.method for result in asked] == [*methods, methods[-1], test]
    recommended = [result.method for result in analysis.recommended.values()]
    assert recommended == [methods[-1], test, fraction.method] == [methods[-1], test, "ar.adjusted"]
    assert "Likelihood ratio test of diet as a whole" in repr(analysis)


def test_analyze_leaves_out_a_conditional_fit_that_is_too_large():
    frame = pd.DataFrame(
        {"ill": [1, 0] * 4, "x": [1, 1, 0, 0] * 2, "z": [1] * 4 + [0] * 4, "n": 10**6}
    )
    analysis = cc.analyze(cc.Subjects(frame, case="ill", exposure="x", covariates="z", count="n"))
    assert [result.method for result in analysis.results] == [
        ORDINARY,
        "or.exact",
        "or.exact",
        "ar.adjusted",
    ]
    assert "too large" in analysis.notes[0]


def test_a_term_for_each_small_stratum_is_warned_of():
    frame = matched_frame(80, 1, 1, 3)
    ordinary, conditional = (
        fit(method, frame, **TERMS, strata="set") for method in (ORDINARY, CONDITIONAL)
    )
    assert_allclose(ordinary.estimate[:3], conditional.estimate**2, rtol=1e-8)
    assert "squared" in " ".join(ordinary.notes)


def test_one_large_stratum_does_not_make_many_pairs_fit_for_terms():
    rows = [(pair, ill, ill if pair < 68 else 1 - ill, 1) for pair in range(90) for ill in (0, 1)]
    rows += [(99, 1, 1, 3), (99, 1, 0, 1997), (99, 0, 1, 1), (99, 0, 0, 1999)]
    study = cc.Subjects(
        pd.DataFrame(rows, columns=[*"syxn"]), case="y", exposure="x", strata="s", count="n"
    )
    assert cc.analyze(study, formula="x").recommended["odds_ratio"].method == CONDITIONAL


def test_subgroups_share_the_unit_of_a_scaled_exposure():
    frame = PEOPLE.assign(age=PEOPLE.age * np.where(PEOPLE.sex == "F", 1, 3))
    ordinary, scaled = (
        fit(ORDINARY, frame, options, exposure="age", by="sex").details["coefficients"]
        for options in ({}, {"formula": "scale(age)"})
    )
    assert_allclose(scaled, ordinary * frame.age.std())


@pytest.mark.parametrize(("each", "is_reliable"), [(40, False), (500, True)])
def test_a_curve_is_compared_between_subgroups_alike_in_any_basis(rng, each, is_reliable):
    frame = {"y": rng.random(2 * each) < 0.5, "x": rng.uniform(20, 30, 2 * each)}
    study = cc.Subjects(frame | {"sex": np.arange(2 * each) % 2}, case="y", exposure="x", by="sex")
    raw, orthogonal = (
        cc.compute("homogeneity.logistic", study, formula=formula)
        for formula in ("x + I(x**2) + I(x**3)", "poly(x, 3)")
    )
    assert raw.statistic == pytest.approx(orthogonal.statistic, rel=1e-8)
    assert raw.details["reliable"] == orthogonal.details["reliable"] == is_reliable
