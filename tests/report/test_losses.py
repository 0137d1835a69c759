"""A report tells the truth about rows that are not single people, and about what it lacks."""

import html
import pickle

import numpy as np
import pytest

import casecontrol as cc

GROUPS = {"smoker": [1, 0, 1], "ill": [30, 20, 25], "well": [10, 40, None]}
SETS = {"p0": [1, 0, 1, 0, 1], "p1": [0, 1, 1, 0, 0], "n": [10, 4, 6, 7, None]}
COUNTED = {"ill": [1, 1, 0, 0, 1], "smoker": [1, 0, 1, 0, 1], "n": [30, 20, 10, 40, None]}


def page_of(analysis, folder):
    analysis.save_report(folder / "report.html")
    return html.unescape((folder / "report.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("frame", "roles", "rows"),
    [
        (
            GROUPS,
            {"layout": "counts", "case": "ill", "control": "well", "exposure": "smoker"},
            "1 row",
        ),
        (COUNTED, {"case": "ill", "exposure": "smoker", "count": "n"}, "1 row"),
        (SETS, {"layout": "sets", "case": "p0", "control": "p1", "count": "n"}, "2 rows"),
    ],
)
def test_a_row_with_a_missing_count_is_reported(frame, roles, rows, tmp_path):
    page = page_of(cc.analyze(cc.Subjects(frame, **roles)), tmp_path)
    assert "Nobody" not in page
    assert f"We left out {rows} with a missing count." in page
    assert f"does not include {rows} dropped for a missing count" in page
    assert ("rearranged as 10 rows" in page) == (frame is SETS)


def test_an_error_about_the_exposure_of_sets_names_the_frames_columns():
    frame = {"p0": [1, 0, 1, 0, 1, 1], "p1": [0, 9, 1, 0, 0, 0]}
    study = cc.Subjects(frame, layout="sets", case="p0", control="p1")
    for run in (cc.analyze, lambda data: cc.compute("or.exact", data)):
        with pytest.raises(cc.InputError, match="'p' is made from 'p0', 'p1'"):
            run(study)


def test_a_method_without_an_estimate_is_not_recommended(rng):
    weight = rng.normal(size=300)
    frame = {"ill": weight < 0, "smoker": rng.random(300) < 0.5, "weight": weight}
    analysis = cc.analyze(cc.Subjects(frame, case="ill", exposure="smoker", covariates="weight"))
    assert np.isnan(analysis["ar.adjusted"].estimate)
    assert "attributable_risk" not in analysis.recommended


def test_an_interaction_says_which_group_is_empty():
    frame = {"ill": [1, 0] * 3, "a": [0, 0, 1, 1, 0, 0], "b": [0, 0, 0, 0, 1, 1], "n": [9] * 6}
    study = cc.Subjects(frame, case="ill", exposure=["a", "b"], count="n")
    notes = " ".join(cc.interaction(study, firth=True).notes)
    assert "nobody in the group 'both'" in notes
    assert "firth=True" not in notes


def test_a_report_with_another_suffix_is_said_to_be_html(tmp_path):
    with pytest.warns(UserWarning, match="report.pdf is written as an HTML page"):
        cc.analyze(cc.Table(9, 1, 4, 2)).save_report(tmp_path / "report.pdf")


def test_a_level_called_missing_has_an_attack_rate():
    rows = {"x": ["a", "a", "missing", "missing", "b", "b"], "ill": [1, 0] * 3}
    study = cc.Subjects(
        rows | {"n": [20, 80, 30, 70, 40, 60]},
        case="ill",
        exposure="x",
        count="n",
        design="cohort",
        kinds={"x": "verbatim"},
    )
    assert cc.analyze(study).table().filter(level="missing")["attack_rate"][0] == "30/100 (30.0%)"


def test_each_row_of_a_cohorts_frame_names_its_measure():
    rows = {
        "ill": [1, 1, 0, 0] * 2,
        "x": [1, 0] * 4,
        "z": [0] * 4 + [1] * 4,
        "n": [30, 20, 70, 80] * 2,
    }
    study = cc.Subjects(rows, case="ill", exposure="x", covariates="z", count="n", design="cohort")
    crude = cc.analyze(study).to_frame().filter(purpose="crude", variable="x")
    assert dict(crude.select("measure", "estimate").rows()) == pytest.approx(
        {"odds_ratio": 12 / 7, "risk_ratio": 1.5}, rel=0.01
    )


def test_a_screen_of_outcomes_gives_the_reasons_that_apply():
    rows = {"a": [1, 0, 0, 0] * 20, "b": [1, 0] * 40, "x": [1, 0, 0] * 26 + [1, 0]}
    rows |= {"set": np.arange(80) // 2, "sex": [None, None] + ["F"] * 38 + ["M"] * 40}
    notes = cc.screen(
        cc.Subjects(rows, case=["a", "b"], exposure="x", strata="set", by="sex")
    ).notes
    assert [note[:34] for note in notes] == [
        "Sets that lack one of the two grou",
        "Dropped for a missing subgroup: 2 ",
    ]


def test_a_pickled_analysis_still_knows_its_file(coffee_csv, tmp_path):
    study = cc.Subjects(cc.read(coffee_csv), case="mi", exposure="coffee", strata="set")
    pickle.loads(pickle.dumps(cc.analyze(study))).save_report(tmp_path / "r.html")
    assert "SHA-256" in (tmp_path / "r.html").read_text()


def test_a_plugins_terms_are_not_taken_for_subgroups(add_method):
    def each_term(subjects, settings):
        return cc.Estimates(estimate=np.ones(2), labels=["x", "age"])

    add_method(each_term, accepts=cc.Subjects, splittable=False)
    rows = {"ill": [1, 0] * 4, "x": [1, 1, 0, 0] * 2, "age": range(8), "sex": list("FFFFMMMM")}
    study = cc.Subjects(rows, case="ill", exposure=["x"], covariates="age", by="sex")
    rows = cc.analyze(study, methods="or.mine").to_frame().filter(method="or.mine")
    assert rows["subgroup"].to_list() == ["", ""]
