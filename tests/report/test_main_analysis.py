"""Curves, quantiles, modifiers, clusters, imputations and models side by side.

The values from R are for `manuscript_data`, by rms 6.5, sandwich 3.0, survival 3.5 and mice 3.15.
"""

import pickle

import docx
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import casecontrol as cc
import manuscript_data

FRAME = manuscript_data.study()
SETS = {"case": "case", "strata": "set"}
DESIGNS = [{}, SETS, {"design": "cohort"}, {"design": "person-time", "time": "years"}]


def study(frame=FRAME, **roles):
    return cc.Subjects(frame, **{"case": "ill", "exposure": "x", "covariates": "age"} | roles)


def rows(analysis, purpose, column):
    return analysis.to_frame().filter(purpose=purpose)[column].to_list()


def curve(formula, frame=FRAME, **roles):
    analysis = cc.analyze(study(frame, exposure="bmi", **roles), formula=formula)
    return analysis.curve([20, 33], 25).drop("value").to_numpy().T.ravel()


@pytest.mark.parametrize(
    ("roles", "ratios", "tests"),
    [
        (
            {},
            [4.298249146, 4.121902627, 2.638917013, 2.525448883, 7.00095745, 6.727549062],
            [85.34151095, 85.03936662],
        ),
        (
            SETS,
            [4.393120316, 4.422683996, 2.608163593, 2.619430427, 7.399653214, 7.467323249],
            [67.62093849, 66.82290247],
        ),
    ],
)
def test_a_spline_is_that_of_r(roles, ratios, tests):
    assert_allclose(curve("rcs(bmi, 4)", **roles), ratios, 1e-7)
    analysis = cc.analyze(study(exposure="bmi", **roles), formula="rcs(bmi, 4)")
    assert_allclose(
        [*rows(analysis, "overall", "statistic"), *rows(analysis, "nonlinear", "statistic")],
        tests,
        1e-8,
    )
    assert "The knots of rcs(bmi, 4) are at 19.095, 25.2, 28.6 and 34.21." in analysis.notes


def test_the_spline_has_harrells_coefficients():
    result = cc.compute("or.logistic", study(exposure="bmi"), formula="rcs(bmi, 4)")
    assert_allclose(
        result.details["coefficients"][:3], [-0.3691800707, 0.4317281017, 0.07579578935], 1e-7
    )


@pytest.mark.parametrize("roles", DESIGNS)
def test_a_curve_does_not_depend_on_how_it_is_written(roles):
    same = ["bmi + I(bmi**2)", "bs(bmi, df=2, degree=2)", "bmi + I((bmi - bmi.mean())**2)"]
    for formula in same:
        assert_allclose(curve(formula, **roles), curve("poly(bmi, 2)", **roles), 1e-7)
    # This basis repeats the intercept.
    natural = curve("cr(bmi, knots=[24, 29], lower_bound=15, upper_bound=39)", **roles)
    assert_allclose(natural, curve("rcs(bmi, [15, 24, 29, 39])", **roles), 1e-7)


def test_counts_are_the_people_that_they_stand_for():
    counted = FRAME.with_columns(n=np.arange(600) % 3)
    repeated = counted[np.repeat(np.arange(600), counted["n"]).tolist()]
    assert_allclose(curve("rcs(bmi, 4)", counted, count="n"), curve("rcs(bmi, 4)", repeated), 1e-9)
    for roles in ({"exposure": "bmi", "quantiles": {"bmi": 5}}, {"cluster": "family"}):
        first, second = (
            cc.analyze(study(*x, **roles, **more)).table()
            for *x, more in [(counted, {"count": "n"}), (repeated, {})]
        )
        assert first["level"].equals(second["level"])
        assert_allclose(first["adjusted_low"], second["adjusted_low"], 1e-9)


@pytest.mark.parametrize(
    "formula", ["cr(bmi, df=4) + bs(age, df=3)", "bmi + I(bmi**2) + poly(age, 2)"]
)
@pytest.mark.parametrize("by", [None, "job"])
def test_the_terms_of_a_curve_are_never_shown_as_ratios(formula, by):
    analysis = pickle.loads(
        pickle.dumps(
            cc.analyze(study(exposure="bmi", by=by), formula=formula, reference={"bmi": 25})
        )
    )
    table = analysis.table().filter(pl.col("adjusted") != "")
    assert {*table["variable"]} == {"bmi"}
    assert all(level.endswith(" vs 25") for level in table["level"])
    assert table["adjusted_estimate"].to_list() == pytest.approx(
        analysis.curve([*map(float, rows(analysis, "curve", "level"))])["estimate"].to_list()
    )
    assert "[1]" not in repr(analysis)
    assert "I(bmi ** 2) " not in repr(analysis)


def test_a_curve_is_unknown_where_the_data_do_not_determine_it():
    coarse = FRAME.with_columns(bmi=(pl.col("bmi") // 10) * 10)
    analysis = cc.analyze(study(coarse, exposure="bmi"), formula="bmi + I(bmi**2) + I(bmi**3)")
    assert analysis.curve([15, 30], 20)["estimate"].is_nan().to_list() == [True, False]


def test_a_single_term_has_its_unit():
    text = " ".join(repr(cc.analyze(study(exposure="bmi"), formula="log2(bmi)")).split())
    assert "odds ratio for each unit of log2(bmi) (a doubling of bmi), adjusted for age, is" in text


@pytest.mark.parametrize(
    ("roles", "options", "message"),
    [
        ({"exposure": "bmi"}, {"formula": "ns(bmi, 3)"}, r"use rcs\(x, 4\)"),
        ({}, {"formula": "rcs(x, 3)"}, "two knots in one place"),
        ({"exposure": "bmi"}, {"formula": "rcs(bmi, 3)", "reference": {"bmi": "thin"}}, "a number"),
        ({}, {"interaction": "bmi"}, "--quantiles bmi=3"),
        ({"quantiles": {"bmi": 3}}, {}, "not in the analysis"),
        ({"quantiles": {"job": 3}}, {}, "not read as a number"),
        ({"quantiles": {"age": 2.5}}, {}, "whole number"),
        ({"cluster": "family"}, {"firth": True}, "cluster"),
        ({"cluster": "family"}, {"methods": "test.score"}, "cluster"),
    ],
)
def test_a_mistake_says_what_to_do(roles, options, message):
    with pytest.raises(cc.InputError, match=message):
        cc.analyze(study(**roles), **options)


def test_quantiles_are_the_controls_and_ties_merge_levels():
    frame = {"ill": [0] * 9 + [1] * 3, "dose": [1, 1, 1, 1, 1, 2, 3, 4, 5, 1, 3, 9]}
    with pytest.warns(UserWarning, match="its 4 quantiles make only 3 levels"):
        doses = cc.Subjects(frame, case="ill", exposure="dose", quantiles={"dose": 4}).tally()
    assert list(doses.labels) == ["<=1", ">1 to 3", ">3"]
    assert doses.scores.tolist() == [1, 2.5, 4.5]
    cohort = cc.Subjects(frame, case="ill", exposure="dose", quantiles={"dose": 2}, design="cohort")
    assert cohort.codebook[1].levels == ("<=1.5", ">1.5")


def test_a_modifier_keeps_every_set_as_clogit_does():
    analysis = cc.analyze(study(**SETS), interaction="job")
    assert rows(analysis, "modifier", "subgroup") == ["clerk", "farmer", "miner"]
    assert_allclose(
        rows(analysis, "modifier", "estimate"), [1.229224146, 0.9945808119, 1.243142815], 1e-7
    )
    assert_allclose(rows(analysis, "homogeneity", "statistic"), [0.3422018176], 1e-7)


@pytest.mark.parametrize("roles", DESIGNS)
def test_two_levels_agree_with_the_joint_effects(roles):
    analysis = cc.analyze(study(**roles, quantiles={"age": 2}), interaction="age")
    young, old = rows(analysis, "modifier", "estimate")
    assert old / young == pytest.approx(analysis.interaction.multiplicative.estimate)


def test_a_level_where_all_are_exposed_has_no_ratio():
    frame = FRAME.with_columns(x=(pl.col("x") == 1) | (pl.col("job") == "clerk"))
    estimates = rows(cc.analyze(study(frame), interaction="job"), "modifier", "estimate")
    assert np.isnan(estimates).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("method", "roles", "errors"),
    [
        ("or.logistic", {}, [0.16816445, 0.007404692125]),
        ("rr.poisson", {"design": "cohort", "strata": "job"}, [0.1053907424, 0.004809527984]),
        ("irr.poisson", DESIGNS[3], [0.1080004472, 0.004900592856]),
        ("or.conditional_logistic", SETS, [0.2043351169, 0.006829842196]),
    ],
)
def test_clustered_errors_are_those_of_r(method, roles, errors):
    clustered = study(**roles, cluster="family")
    assert_allclose(cc.compute(method, clustered).standard_error, errors, 1e-7)
    assert_allclose(
        cc.analyze(clustered).to_frame().filter(purpose="main")["standard_error"], errors, 1e-7
    )


def test_clusters_of_one_give_the_usual_robust_errors_even_under_separation():
    frame = FRAME.with_columns(id=np.arange(600), ill=pl.col("ill") * (pl.col("job") != "clerk"))
    roles = {"covariates": ["age", "job"]}
    usual = cc.compute("or.logistic", study(frame, **roles), robust=True).standard_error[:2]
    assert_allclose(
        cc.compute("or.logistic", study(frame, **roles, cluster="id")).standard_error[:2],
        usual,
        1e-8,
    )


def test_clusters_that_share_a_set_are_joined_and_few_are_noted():
    frame = FRAME.with_columns(id=np.arange(600), town=pl.col("family") // 10)
    joined = cc.compute("or.conditional_logistic", study(frame, **SETS, cluster="id"))
    by_set = cc.compute("or.conditional_logistic", study(**SETS), robust=True)
    assert_allclose(joined.standard_error, by_set.standard_error, 1e-9)
    few = cc.analyze(study(frame, cluster="town"))
    assert any("few clusters" in note for note in few.notes)
    assert "odds_ratio" not in few.recommended


def pooled():
    return cc.pool(cc.compute("or.logistic", study(one)) for one in manuscript_data.imputed())


def test_pooled_results_are_those_of_mice():
    x = pickle.loads(pickle.dumps(pooled()))["x"]
    got = [x.estimate, x.low, x.high, x.p_value, x.details["df"], x.details["missing_information"]]
    assert_allclose(
        got, [1.256312387, 0.8072430696, 1.955198964, 0.3014591874, 32.74409993, 0.3859099893], 1e-7
    )


def test_pool_refuses_what_it_cannot_combine():
    fit, table = cc.compute("or.logistic", study()), cc.Table(3, 4, 5, 6)
    for results, message in [
        ([fit], "two or more"),
        ([fit, cc.compute("or.conditional_logistic", study())], "differ in their method"),
        ([fit, cc.compute("or.logistic", study(), robust=True)], "differ in their options"),
        ([cc.compute("test.fisher", table)] * 2, "standard error"),
        ([pooled(), pooled()], "already pooled"),
    ]:
        with pytest.raises(cc.InputError, match=message):
            cc.pool(results)


def test_models_side_by_side_in_every_form(tmp_path):
    gaps = FRAME.with_columns(x=pl.when(pl.int_range(600) >= 150).then("x"))
    compared = cc.compare({"<b>Complete</b>": cc.analyze(study(gaps)), "Pooled": pooled()})
    frame = compared.to_frame()
    assert (frame["cases"] + frame["controls"]).to_list() == [450, 600]
    assert frame["estimate"][1] == pytest.approx(1.256312387)
    for suffix in ("html", "md", "docx"):
        compared.save_report(tmp_path / f"r.{suffix}")
    assert "<b>Complete" not in (tmp_path / "r.html").read_text("utf-8") + (
        tmp_path / "r.md"
    ).read_text("utf-8")
    *_, last = docx.Document(tmp_path / "r.docx").tables[0].rows
    assert [last.cells[0].text, last.cells[2].text] == ["x: 1 vs 0", "1.256 (0.807 to 1.955)"]
    with pytest.raises(cc.InputError, match="one measure"):
        cc.compare({"a": pooled(), "b": cc.analyze(study(design="cohort"))})


def test_a_middle_reference_is_noted_and_the_advice_works():
    sized = study(
        FRAME.with_columns(size=np.resize(["<=20", "20-50", ">50"], 600)), covariates="size"
    )
    assert any("reference='lowest'" in note for note in cc.analyze(sized).notes)
    lowest = cc.analyze(sized, reference="lowest")
    assert rows(lowest, "main", "reference") == ["0", "<=20", "<=20"]
    assert not any("lowest" in note for note in lowest.notes)


def test_the_command_line_compares_and_pools(command, tmp_path):
    parts = [one.with_columns(imp=place) for place, one in enumerate(manuscript_data.imputed())]
    pl.concat(parts).write_csv(path := tmp_path / "long.csv")
    flags = ["analyze", path, "--case", "ill", "--exposure", "x", "--imputation", "imp"]
    done = command(*flags, "--model", "Age=age", "--model", "Job=age,job", "--format", "csv")
    printed = pl.read_csv(done.stdout.encode())
    assert printed["model"].to_list() == ["Age", "Job"]
    assert printed["low"][0] == pytest.approx(0.8072430696)


def test_curves_are_pooled_and_compared_at_the_same_values():
    frames = [
        FRAME.with_columns(bmi=pl.col("bmi") + shift * (pl.int_range(600) < 200))
        for shift in (0, 1, 2)
    ]
    analyses = [cc.analyze(study(x, exposure="bmi"), formula="rcs(bmi, 3)") for x in frames]
    values, median = [*map(float, rows(analyses[0], "curve", "level"))], FRAME["bmi"].median()
    logs = np.log([x.curve(values, median)["estimate"].to_list() for x in analyses])
    result = cc.pool(analyses)
    assert_allclose(result.estimate, np.exp(logs.mean(axis=0)))
    assert "The ratios are adjusted for age." in result.notes
    compared = cc.compare(dict(zip("abc", analyses, strict=True))).to_frame()
    assert_allclose(compared["estimate"], np.exp(logs).ravel())


def test_a_curve_that_cannot_be_a_line_says_how_it_was_tested():
    for formula, is_noted in [("rcs(log(bmi), 3)", True), ("cr(bmi, df=3)", False)]:
        notes = cc.analyze(study(exposure="bmi"), formula=formula).notes
        assert any("adds a linear term" in note for note in notes) is is_noted


def test_subgroups_of_quantiles_have_their_levels_as_keys():
    result = cc.compute("or.logistic", study(by="bmi", quantiles={"bmi": 3}))
    assert result.to_frame()["bmi"].to_list() == [*result.labels]


def test_only_methods_that_allow_for_clusters_are_offered():
    offered = cc.available_methods(study(covariates=None, cluster="family"))
    assert "or.logistic" in offered
    assert all(method.uses_clusters for method in offered.values())


def test_a_test_of_risk_ratios_needs_a_cohort_and_robust_errors():
    with pytest.raises(cc.InputError, match="needs a cohort"):
        cc.compute("test.overall", study(), ratio="risk")
    with pytest.raises(cc.InputError, match="leave out robust"):
        cc.compute("test.overall", study(design="cohort"), ratio="risk", robust=False)


def test_no_model_is_lost_or_mixed_with_another():
    analyses = [
        cc.analyze(study(exposure=x, covariates=None), methods="or.logistic") for x in ("x", "case")
    ]
    with pytest.raises(cc.InputError, match="different exposures"):
        cc.pool(analyses)
    with pytest.raises(cc.InputError, match="two models have the heading"):
        cc.compare(dict(zip([1, "1"], analyses, strict=True)))
