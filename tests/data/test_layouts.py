"""One row per set, or one row per group, gives the same study as one row per person."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import casecontrol as cc


@pytest.mark.parametrize("library", [pl.DataFrame, pd.DataFrame])
@pytest.mark.parametrize("words", [(0, 1), ("No", "Yes")])
def test_one_row_per_set(rng, library, words):
    members = [[words[flag] for flag in row] for row in rng.integers(0, 2, (3, 60))]
    members[2][::4], members[0][7] = [None] * 15, None
    shared = {"sex": rng.choice(["F", "M"], 60).tolist(), "n": rng.integers(1, 4, 60).tolist()}
    wide = library(dict(zip(["case_tea", "tea 1", "tea 2"], members, strict=True)) | shared)
    long = pl.DataFrame(
        {
            "set": row,
            "ill": place == 0,
            "tea": tea,
            "sex": shared["sex"][row],
            "n": shared["n"][row],
        }
        for place, column in enumerate(members)
        for row, tea in enumerate(column)
        if tea is not None or place == 0
    )
    sets = cc.Subjects(
        wide, layout="sets", case="case_tea", control=["tea 1", "tea 2"], by="sex", count="n"
    )
    people = cc.Subjects(long, case="ill", exposure="tea", strata="set", by="sex", repeats="n")
    assert (sets.tally(), sets.exposures) == (people.tally(), ("tea",))
    assert cc.compute("or.exact", sets).notes == cc.compute("or.exact", people).notes


def test_one_row_per_group(rng):
    groups = pl.DataFrame({"age": np.repeat([*"abc"], 4), "x": [0, 1] * 6, "z": [0, 0, 1, 1] * 3})
    groups = groups.with_columns(cases=rng.integers(0, 9, 12), controls=rng.integers(0, 20, 12))
    people = pl.DataFrame(
        row | {"ill": name == "cases"}
        for row in groups.iter_rows(named=True)
        for name in ("cases", "controls")
        for _ in range(row[name])
    )
    roles = {"exposure": "x", "strata": "age", "covariates": "z"}
    counted = cc.Subjects(groups, layout="counts", case="cases", control="controls", **roles)
    listed = cc.Subjects(people, case="ill", **roles)
    for method in ("or.logistic", "or.conditional_logistic"):
        assert cc.compute(method, counted).low == pytest.approx(
            cc.compute(method, listed).low, rel=1e-9
        )
    assert "12 rows read" in str(cc.analyze(counted))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"layout": "wide"}, "one of 'people'"),
        ({"layout": "sets"}, "give control"),
        ({"control": "b", "exposure": "x"}, "is for layout"),
        ({"layout": "sets", "control": "b", "exposure": "x"}, "leave out exposure"),
        ({"layout": "sets", "control": ["b", "b"]}, "given twice"),
        ({"layout": "counts", "control": "b"}, "exposure must name"),
        ({"layout": "counts", "control": "bad", "exposure": "x"}, "'bad', row 1 is -2"),
    ],
)
def test_a_layout_needs_its_own_columns(arguments, message):
    frame = pl.DataFrame({"a": [1, 0], "b": [0, 1], "x": [1, 0], "bad": [1, -2]})
    with pytest.raises(cc.InputError, match=message):
        cc.Subjects(frame, case="a", **arguments)


def test_one_row_per_pair_is_doubted_by_its_names():
    def study(case, exposure):
        return cc.Subjects(
            pl.DataFrame({case: [1, 0], exposure: [1, 1]}), case=case, exposure=exposure
        )

    for names in [
        ("case_smoker", "control_smoker"),
        ("SmokeCase", "SmokeCtrl"),
        ("smoke1", "smoke2"),
        ("case", "control"),
    ]:
        with pytest.warns(UserWarning, match="--layout"):
            study(*names)
    for names in [("case", "birth_control"), ("q1", "q2"), ("case_control", "smoker")]:
        assert study(*names).tally() == cc.Table(1, 0, 1, 0)


@pytest.mark.parametrize(
    ("method", "exposure"),
    [
        ("or.exact", "x"),
        ("or.exact", ["x"]),
        ("or.logistic", "x"),
        ("or.logistic", ["x"]),
        ("test.score", ["x"]),
        ("test.trend", "dose"),
    ],
)
def test_a_dropped_group_counts_as_one_row(method, exposure):
    # Row 2 lacks its exposure, row 3 a count, row 4 both, and row 5 its subgroup.
    groups = {
        "x": [1, 0, None, 1, None, 0, 1],
        "dose": [1, 0, None, 1, None, 0, 2],
        "cases": [5, 6, 7, None, None, 3, 2],
        "controls": [9, 9, 9, 4, 8, 8, 5],
        "sex": ["F", "F", "F", "F", "F", None, "F"],
    }
    roles = {"layout": "counts", "case": "cases", "control": "controls", "exposure": exposure}
    study = cc.Subjects(groups, **roles)
    result = cc.compute(method, study)
    assert np.sum(result.details["dropped_rows"]) == 3
    if exposure != ["x"] or method == "or.exact":
        assert "Dropped for a missing value: 3 rows." in result.notes
    assert study.codebook[1].missing == 2
    by_sex = cc.compute(method, cc.Subjects(groups, **roles, by="sex"))
    assert np.sum(by_sex.details["dropped_rows"]) == 3
    assert any("missing subgroup: 1 row." in note for note in by_sex.notes)


@pytest.mark.parametrize("lacking", ["cases", "controls"])
def test_a_group_with_one_count_missing_is_dropped_whole(lacking):
    groups = {"x": [1, 0, 1, None], "cases": [5, 6, 70, 1], "controls": [9, 19, 40, 0]}
    groups[lacking][2] = None
    study = cc.Subjects(groups, layout="counts", case="cases", control="controls", exposure="x")
    assert study.tally() == cc.Table(5, 6, 9, 19)
    analysis = cc.analyze(study)
    assert "Dropped for a missing value: 2 rows." in analysis.notes
    assert analysis.codebook[1].missing == 1


def test_a_warning_counts_the_rows_of_the_frame():
    groups = {"x": [0, 1] * 10, "age": [*range(40, 59), 999], "ill": [3] * 20, "well": [5] * 20}
    roles = {"layout": "counts", "case": "ill", "control": "well"}
    with pytest.warns(UserWarning, match="999 in 1 row,"):
        cc.Subjects(groups, **roles, exposure="x", covariates="age")
