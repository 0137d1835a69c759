"""The table of a screen, from Python and the command line."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2, false_discovery_control

import casecontrol as cc
from synthetic import exposure_matrix, people, write_plink

PEOPLE = people().assign(id=lambda frame: [f"p{row}" for row in frame.index])
NAMES = [f"drug_{j}" for j in range(250)]
MATRIX = exposure_matrix(len(PEOPLE), len(NAMES), gaps=0.03)
WIDE = pd.concat([PEOPLE, pd.DataFrame(MATRIX, columns=NAMES).astype("Int8")], axis=1)
ROLES = {"case": "ill", "strata": "set"}
FLAGS = ["--case", "ill", "--strata", "set"]


@pytest.mark.parametrize(
    ("covariates", "method"), [(None, "or.exact"), ("bmi", "or.conditional_logistic")]
)
def test_a_row_has_its_counts_its_result_and_its_adjusted_p(covariates, method):
    study = cc.Subjects(WIDE, **ROLES, exposure=NAMES, covariates=covariates)
    screen = cc.screen(study)
    table, ill = screen.to_frame("pandas"), PEOPLE.ill == 1
    assert screen.result.to_dict() == cc.compute(method, study, **screen.result.options).to_dict()
    assert_array_equal(table.exposed_cases, np.nansum(MATRIX[ill], axis=0))
    assert_array_equal(table.controls, np.sum(~np.isnan(MATRIX[~ill]), axis=0))
    tested = table[table.status.isin(["ok", "boundary", "separation"])]
    assert 240 < screen.tested == len(tested) == table.p_adjusted.count() < 250
    assert_allclose(tested.p_adjusted, false_discovery_control(tested.p_value), rtol=1e-12)
    assert cc.screen(study, adjust="holm").p_adjusted[screen.top_rows()[0]] == pytest.approx(
        min(1, len(tested) * tested.p_value.min())
    )


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize(
    ("covariates", "unusable"), [(None, ["parity", "two", "id"]), ("bmi", ["id"])]
)
def test_an_unusable_column_does_not_stop_the_rest(covariates, unusable):
    names = ["smoker", "parity", *NAMES[100:106], "two", "id"]
    study = cc.Subjects(
        WIDE.assign(two=1 + WIDE.age % 2), **ROLES, exposure=names, covariates=covariates
    )
    with pytest.warns(UserWarning, match="Not used"):
        screen = cc.screen(study)
    table = screen.to_frame("pandas").set_index("label")
    assert list(table.index[table.problem != ""]) == list(screen.problems) == unusable
    assert set(table.status[unusable]) == {"not_estimable"}
    assert screen.tested == len(names) - len(unusable)
    smoking = cc.Subjects(WIDE, **ROLES, exposure="smoker", covariates=covariates)
    alone = cc.compute(screen.result.method, smoking, **screen.result.options)
    assert table.low["smoker"] == pytest.approx(np.ravel(alone.low)[0])


def test_counting_outside_a_screen_refuses_it():
    with pytest.raises(cc.InputError, match="'parity' has 4 values"):
        cc.compute("or.exact", cc.Subjects(WIDE, **ROLES, exposure=["smoker", "parity"]))


def test_analyze_shows_one_table_and_how_many_were_tested(tmp_path):
    analysis = cc.analyze(cc.Subjects(WIDE, **ROLES, exposure=NAMES))
    assert [result.method for result in analysis.results] == [
        "or.exact",
        "or.mid_p",
        "or.mantel_haenszel",
    ]
    assert "Tested: 246 of 250 exposures" in repr(analysis)
    assert "or.mid_p" not in repr(analysis)
    assert json.loads(json.dumps(analysis.to_dict()))["screen"]["tested"] == 246
    analysis.save_report(tmp_path / "report.html")
    assert "Of 246 exposures tested" in (tmp_path / "report.html").read_text()


def test_a_plugin_screens_too(add_method):
    add_method(
        lambda table, settings: cc.Estimates(
            estimate=table.cells[0], p_value=table.cells[0] * 0 + 0.5
        )
    )
    screen = cc.screen(cc.Subjects(WIDE, case="ill", exposure=NAMES), "or.mine")
    assert_array_equal(screen.estimate, screen.exposed_cases)


def test_the_command_takes_patterns_and_writes_every_row(command, tmp_path):
    WIDE.replace({"drug_7": {0: 9}}).rename(columns={"drug_9": "drug_=9"}).to_csv(
        tmp_path / "study.csv", index=False
    )
    arguments = ["--exposure", "DRUG_*", "--missing", "drug_?=9", "--output", tmp_path / "out.csv"]
    done = command(
        "screen", tmp_path / "study.csv", *FLAGS, *arguments, "--plot", tmp_path / "plot.png"
    )
    assert "These are the 20 smallest" in done.stdout
    assert (tmp_path / "plot.png").stat().st_size > 10_000
    written = pd.read_csv(tmp_path / "out.csv")
    expected = cc.screen(cc.Subjects(WIDE, **ROLES, exposure=NAMES))
    assert_allclose(np.delete(written.high, 7), np.delete(expected.high, 7))
    assert written.cases[7] == written.exposed_cases[7]


def test_the_command_reads_plinks_files_with_or_without_a_frame(command, tmp_path, rng):
    write_plink(tmp_path / "g", rng.choice(3, (len(PEOPLE), 12)), PEOPLE.id, PEOPLE.ill)
    PEOPLE[::-1].to_csv(tmp_path / "study.csv")
    alone, joined = (
        json.loads(command("screen", *more, "--plink", tmp_path / "g", "--format", "json").stdout)
        for more in ([], [tmp_path / "study.csv", "--case", "ill", "--id", "id"])
    )
    assert alone == joined
    assert [alone["results"][6][name] for name in ("label", "chromosome", "position")] == [
        "rs6",
        "2",
        607,
    ]
    genes = cc.Subjects(
        PEOPLE, case="ill", exposure=cc.Exposures.from_plink(tmp_path / "g"), id="id"
    )
    assert [axes.get_xlabel() for axes in cc.screen(genes).plot().axes][:2] == [
        "Chromosome",
        "Odds ratio",
    ]


def test_a_separated_exposure_is_a_test_whether_or_not_it_has_a_p_value(rng):
    rows = np.arange(400)
    frame = pl.DataFrame({"ill": rows < 100, "age": rng.normal(size=400), "x": rows % 2})
    frame = frame.with_columns(rare=rows == 399, strong=rows < 30)
    study = cc.Subjects(frame, case="ill", exposure=["x", "rare", "strong"], covariates="age")
    with pytest.warns(UserWarning, match=r"2 rows: 'strong' \(30 cases, 0 controls\), 'rare'"):
        named = cc.screen(study, "or.logistic", adjust="holm")
    assert named.tested == 3
    assert_allclose(named.p_adjusted, [min(1, 3 * named.p_value[0]), np.nan, np.nan])
    screen = cc.screen(study)
    assert_allclose(screen.p_value, cc.compute("test.score", study).p_value, rtol=1e-12)
    assert_array_equal(screen.estimate, named.estimate)
    assert screen.low[0] == named.low[0]
    assert (screen.low[1], screen.high[2]) == (0, np.inf)
    assert screen.high[1] > 10
    assert screen.low[2] > 10
    assert screen.to_frame()["limits_by"].to_list() == ["Wald", "saddlepoint", "saddlepoint"]


@pytest.mark.parametrize(
    ("method", "options", "warns"),
    [
        ("or.woolf", {}, True),
        ("test.mantel_haenszel", {}, True),
        ("or.logistic", {"firth": True}, True),
        ("or.logistic", {"tail": "saddlepoint"}, False),
        ("or.mid_p", {}, False),
        ("test.score", {}, False),
    ],
)
def test_a_normal_tail_is_doubted_where_counts_are_sparse(method, options, warns, recwarn):
    rows = np.arange(5000)
    frame = pl.DataFrame({"ill": rows < 50, "rare": (rows > 47) & (rows < 53), "x": rows % 2})
    cc.screen(cc.Subjects(frame, case="ill", exposure=["rare", "x"]), method, **options)
    assert ["far too small" in str(one.message) for one in recwarn] == [True] * warns


@pytest.mark.parametrize("covariates", [None, "bmi"])
def test_a_screen_that_tested_nothing_is_an_error(covariates):
    constant = cc.Exposures(np.tile([0, 1], (len(PEOPLE), 1)))
    study = cc.Subjects(PEOPLE, **ROLES, exposure=constant, covariates=covariates)
    for run in (cc.screen, cc.analyze):
        with pytest.raises(cc.InputError, match="nothing was tested"):
            run(study)


@pytest.mark.parametrize("method", [None, "test.score", "test.trend"])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_scores_are_the_exposures_values(method, as_matrix, rng):
    levels, scores = rng.integers(0, 3, (len(PEOPLE), 2)), np.array([0, 5, 25])

    def found(values, **more):
        frame = PEOPLE.assign(a=values[:, 0], b=values[:, 1])
        given = cc.Exposures(values) if as_matrix else ["a", "b"]
        return cc.screen(cc.Subjects(frame, **ROLES, exposure=given, **more), method).p_value

    assert_allclose(found(levels, scores=scores), found(scores[levels]), rtol=1e-9)
    assert not np.allclose(found(levels, scores=scores), found(levels))


def test_counts_are_of_the_rows_that_a_formula_uses():
    frame = WIDE.assign(bmi=WIDE.bmi.where(WIDE.index % 4 > 0))
    study = cc.Subjects(frame, case="ill", exposure=["smoker", "drug_201", "age"])
    screen = cc.screen(study, formula="log(bmi)")
    assert_array_equal(screen.cases + screen.controls, screen.result.details["subjects"])


def test_the_plots_have_a_line_for_discoveries_and_the_inflation():
    screen = cc.screen(cc.Subjects(WIDE, **ROLES, exposure=["smoker", *NAMES[200:]]), adjust="holm")
    assert screen.inflation == pytest.approx(
        chi2.isf(np.median(screen.p_value), 1) / chi2.median(1)
    )
    volcano, qq = screen.plot().axes
    assert f"λ = {screen.inflation:.2f}" in qq.get_title(loc="left")
    assert volcano.lines[-1].get_ydata()[0] == pytest.approx(-np.log10(0.05 / 50))


def test_an_unexpected_value_among_a_matrixs_flags_is_doubted_by_regression(rng):
    matrix = rng.integers(0, 2, (200, 30))
    matrix[17, 4] = 2
    frame = pl.DataFrame({"ill": np.arange(200) < 80, "age": rng.normal(size=200)})
    with pytest.warns(UserWarning, match="row 17 is 2, although most exposures hold only 0 and 1"):
        cc.screen(cc.Subjects(frame, case="ill", exposure=cc.Exposures(matrix), covariates="age"))


@pytest.mark.parametrize(
    ("roles", "options"),
    [
        ({"covariates": "age"}, {}),
        ({}, {"formula": "log(age)"}),
        ({"kinds": {"age": "category"}}, {}),
    ],
)
def test_a_matrixs_exposure_is_never_taken_for_the_frames_column(roles, options):
    given = cc.Exposures(MATRIX[:, -2:], ["age", "b"])
    with pytest.raises(cc.InputError, match=r"Exposures .*'age'|'age', because Exposures"):
        cc.screen(cc.Subjects(PEOPLE, case="ill", exposure=given, **roles), **options)


@pytest.mark.parametrize(
    ("values", "shares", "method"),
    [
        ([0, 10, 20, 40], [0.94, 0.02, 0.02, 0.02], "or.logistic"),
        ([1, 2], [0.5, 0.5], "or.logistic"),
        ([0, 1, 2], [0.9, 0.099, 0.001], "or.logistic"),
        ([0, 1], [0.9, 0.1], "or.exact"),
    ],
)
def test_every_dose_of_a_matrix_is_tested(values, shares, method, rng):
    given = cc.Exposures(rng.choice(values, (len(PEOPLE), 40), p=shares))
    screen = cc.screen(cc.Subjects(PEOPLE, case="ill", exposure=given))
    assert (screen.result.method, screen.tested) == (method, 40)


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("roles", [{"covariates": "z"}, {"design": "cohort"}])
def test_sparse_limits_hold_one_just_when_the_p_value_is_large(roles, level):
    rows = np.arange(3000)[:, None]
    edges = [(rows >= 150 - a) & (rows < 150 + np.arange(5, 120, 3)) for a in (0, 1, 4, 10)]
    frame = pl.DataFrame({"ill": rows[:, 0] < 150, "z": rows[:, 0] % 2})
    study = cc.Subjects(frame, case="ill", exposure=cc.Exposures(np.hstack(edges)), **roles)
    screen = cc.screen(study, confidence_level=level)
    assert_array_equal((screen.low > 1) | (screen.high < 1), screen.p_value < 1 - level)


def test_a_list_of_several_kinds_has_the_same_sound_p_values(rng):
    rows = np.arange(5000)
    columns = {"ill": rows < 50, "a": (rows > 47) & (rows < 58), "b": rows % 2}
    frame = pl.DataFrame(columns | {"age": rng.normal(size=5000), "bmi": rng.normal(size=5000)})

    def p_of_a(exposure):
        analysis = cc.analyze(cc.Subjects(frame, case="ill", exposure=exposure, covariates="age"))
        return analysis.table().filter(variable="a")["adjusted_p_value"].fill_nan(None).max()

    assert p_of_a(["a", "b", "bmi"]) == pytest.approx(p_of_a(["a", "b"]))
    assert 0.002 < p_of_a(["a", "b"]) < 0.008


@pytest.mark.parametrize("method", [None, "test.score"])
@pytest.mark.parametrize("formula", ["I(age > age.median())", "bs(age, df=4)", "log(age)"])
def test_a_formula_learns_from_those_who_have_the_exposure(method, formula):
    frame = PEOPLE.assign(x=PEOPLE.smoker.where(PEOPLE.age < 60), y=PEOPLE.age % 2)
    gappy, complete = (
        cc.screen(cc.Subjects(rows, case="ill", exposure=["x", "y"]), method, formula=formula)
        for rows in (frame, frame.dropna())
    )
    assert gappy.p_value[0] == pytest.approx(complete.p_value[0], rel=1e-6)
    assert gappy.to_frame()["dropped_rows"].to_list() == [frame.x.isna().sum(), 0]


@pytest.mark.parametrize("method", [None, "test.score"])
def test_a_model_that_fails_for_one_exposure_does_not_stop_the_rest(method):
    frame = PEOPLE.assign(x=PEOPLE.smoker.where(PEOPLE.diet != "veg"))
    study = cc.Subjects(frame, case="ill", exposure=["smoker", "x"])
    with pytest.warns(UserWarning, match="Not used: among the people with a value for 'x'"):
        assert cc.screen(study, method, formula="C(diet, contr.treatment('veg'))").tested == 1
    with pytest.raises(cc.InputError, match=r"^formula"):
        cc.screen(study, method, formula="C(diet, contr.treatment('none'))")
