"""A formula fits the columns that it describes, or is an error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import casecontrol as cc
from synthetic import people

D = people().assign(
    drinks=lambda d: np.where(d.age % 3, "Yes", "No"),
    gappy=lambda d: d.bmi.where(d.index % 7 > 0),
    stage=lambda d: pd.Categorical.from_codes(d.parity % 3, ["low", "mid", "high"], ordered=True),
    **{name: lambda d: d.bmi for name in ("log", "body.mass", "class", "body mass")},
)
DRINKS = D.drinks == "Yes"


def study(frame=D, **roles):
    return cc.Subjects(frame, **{"case": "ill", "exposure": "smoker", "strata": "set"} | roles)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("age.between(50, 60)", [D.age.between(50, 60)]),
        ("I(50 <= age <= 60)", [D.age.between(50, 60)]),
        ("diet.isin(['Fish', 'veg'])", [D.diet != "meat"]),
        ("I(diet not in ['meat'])", [D.diet != "meat"]),
        ("diet.str.startswith('f')", [D.diet == "fish"]),
        (
            "diet.map({'fish': 0, 'meat': 5, 'veg': 1})",
            [5 * (D.diet == "meat") + (D.diet == "veg")],
        ),
        ("I(drinks == 'Yes')", [DRINKS]),
        ("I(drinks == 1)", [DRINKS]),
        ("I(drinks * age)", [DRINKS * D.age]),
        ("drinks.astype(float)", [DRINKS]),
        ("np.where(drinks, age, 0)", [DRINKS * D.age]),
        ("I(drinks & ~(bmi > 30))", [DRINKS & (D.bmi <= 30)]),
        ("I((bmi > 25) + (age > 50))", [1 * (D.bmi > 25) + (D.age > 50)]),
        ("I(stage >= 'mid')", [D.parity % 3 > 0]),
        ("stage.ge('mid') + stage.between('mid', 'high')", [D.parity % 3 > 0] * 2),
        ("np.isin(diet, ['Fish'])", [D.diet == "fish"]),
        ("np.where(age > 60, 'old', 'young')", [D.age <= 60]),
        ("I(age**12) + C(parity > 1)", [D.age**12.0, D.parity > 1]),
        ("age.apply(lambda x: max(x, 50))", [D.age.clip(50)]),
        ("exp10(parity)", [10.0**D.parity]),
        ("center(bmi) + scale(age)", [D.bmi - D.bmi.mean(), (D.age - D.age.mean()) / D.age.std()]),
        ("log(log) + sqrt(body.mass) + abs(`class`)", [np.log(D.bmi), np.sqrt(D.bmi), D.bmi]),
        ("`body mass` + I(Q('body mass') * 2)", [D.bmi, 2 * D.bmi]),
        ("gappy.fillna(0) + gappy.isna()", [D.gappy.fillna(0), D.gappy.isna()]),
        ("ill ~ factor(diet) + strata(set)", [D.diet == "meat", D.diet == "veg"]),
        ("I(ill == 1) ~ 0 + diet", [D.diet == "meat", D.diet == "veg"]),
        ("C(parity > 9)", [0 * D.age]),
    ],
)
def test_the_columns_are_those_that_were_written(formula, columns):
    _, *actual = study().terms(formula).columns.values()
    assert_allclose(
        actual, [np.asarray(column, float) for column in columns], rtol=1e-12, atol=1e-12
    )


@pytest.mark.parametrize("basis", ["bs(bmi, df=3)", "poly(bmi, 3)"])
def test_a_basis_spans_the_powers(basis):
    actual, by_hand = (
        cc.compute("or.conditional_logistic", study(), formula=formula).estimate[0]
        for formula in (basis, "bmi + I(bmi**2) + I(bmi**3)")
    )
    assert actual == pytest.approx(by_hand, rel=1e-9)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(age^2)", r"Write \*\*"),
        ("age^2", r"I\(age\*\*2\)"),
        ("bmi ~ age", "must be the case column, 'ill'"),
        ("I(ill == 0) ~ age", "must be the case column"),
        ("strata(sex)", "they are 'set'"),
        ("age:strata(set)", "must stand alone"),
        ("age | sex", "only inside I"),
        ("offset(age)", "no function 'offset'"),
        ("I(diet > 'fish')", "no order"),
        ("I(diet * 2)", "holds categories"),
        ("I(age > 50 & bmi > 30)", "in brackets"),
        ("I(smoker == 1 | drinks == 1)", "in brackets"),
        ("age.mean()", "a value for each row"),
        ("age.sort_values()", "their order"),
        ("pd.cut(age, [50, 60, 70])", "no level for row"),
        ("C(diet, levels=['fish', 'veg'])", "lacks 'meat'"),
        ("C(diet, contr.treatment('egg'))", "'egg'"),
        ("log(parity)", "must be finite"),
        ("C(set) * C(age)", "from 1 to 500"),
        ("bs(age, df=1000000)", "from 1 to 500"),
    ],
)
def test_what_cannot_be_fitted_is_an_error(formula, message):
    with pytest.raises(cc.InputError, match=message):
        study().terms(formula)


def test_a_value_that_never_occurs_is_doubted():
    with pytest.warns(UserWarning, match="compares 'diet' with 'vegan'"):
        assert "never" in study().terms("I(diet == 'vegan')").notes[0]


def test_a_statistic_of_rows_that_stand_for_many_is_doubted():
    with pytest.warns(UserWarning, match="from the rows"):
        study(D.assign(n=1 + D.index % 2), count="n").terms("I(age > age.median())")


def test_an_expression_sees_the_numbers_that_code_an_exposure():
    coded = study(D.assign(smoker=2 - D.smoker), exposed_value=1)
    assert_allclose(
        [*coded.terms("smoker + I(smoker == 2)").columns.values()], [D.smoker, 1 - D.smoker]
    )


@pytest.mark.parametrize(
    ("formula", "reference", "level"),
    [
        ("C(diet)", None, "fish"),
        ("C(diet)", {"diet": "meat"}, "meat"),
        ("C(diet, contr.treatment('veg'))", None, "veg"),
        ("C(diet, levels=['veg', 'fish', 'meat'])", None, "veg"),
        ("C(diet, contr.SAS)", None, "veg"),
        ("C(parity)", {"parity": 2}, "2"),
        ("C(diet, contr.sum)", None, None),
        ("age:diet", None, None),
    ],
)
def test_the_note_and_the_codebook_name_the_reference_that_was_used(formula, reference, level):
    actual = cc.analyze(study(), formula=formula, reference=reference)
    named = [note.split()[-1] for note in actual.notes if "reference" in note]
    assert named == ([f"{level}."] if level else [])
    assert actual.codebook[2].reference == level
    assert not any(label.endswith(f"[T.{level}]") for label in actual.results[0].labels)


def test_subtracting_a_covariate_is_warned_of(rng):
    frame = {"ill": rng.random(60) < 0.5, "x": rng.random(60) < 0.5}
    frame |= {"body mass": rng.normal(size=60), "age": rng.normal(size=60)}
    study = cc.Subjects(frame, case="ill", exposure="x", covariates="body mass")
    with pytest.warns(UserWarning, match="subtracts 'body mass', but that column stays"):
        assert "body mass" in study.terms("x + age - `body mass`").columns
    for formula in ("x * age - x:age", "x + age - 1", "x + I(age - `body mass`)"):
        assert not any("subtracts" in note for note in study.terms(formula).notes)
