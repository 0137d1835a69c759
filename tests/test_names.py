"""Names that a newcomer is likely to try."""

import pytest

import casecontrol as cc

GROUPS = {"cases": 40, "controls": 40, "control_exposure": 0.3, "odds_ratio": 2}


def test_each_word_for_a_design_gives_the_same_numbers():
    strata = {"cases": 40, "control_exposure": [0.2, 0.4], "odds_ratio": 2, "algorithm": "normal"}
    powers = {
        cc.power("or.mantel_haenszel", **strata, design=x).power
        for x in ("strata", "stratified", "matched")
    }
    assert len(powers) == 1
    scenarios = {cc.Scenario(**GROUPS, design=x) for x in ("unmatched", "strata", "stratified")}
    assert scenarios == {cc.Scenario(**GROUPS)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cc.Scenario(**GROUPS, design="cohort"), "'unmatched', 'strata', 'sets'"),
        (
            lambda: cc.power(
                "or.exact", cases=40, control_exposure=0.3, odds_ratio=2, design="matched"
            ),
            'design="sets"',
        ),
        (lambda: cc.analyze(cc.Table(1, 2, 3, 4), method="or.woolf"), "methods='or.woolf'"),
        (lambda: cc.analyze(cc.Table(1, 2, 3, 4), covariates="age"), "an argument of Subjects"),
        (lambda: cc.analyze(cc.Table(1, 2, 3, 4), level=0.9), "mean 'confidence_level'"),
        (
            lambda: cc.screen(
                cc.Subjects({"ill": [1, 0], "x": [1, 0]}, case="ill", exposure=["x"]), methods="x"
            ),
            "mean 'method'",
        ),
        (lambda: cc.Subjects({}, case="ill", exposure="x", missing=9), "an argument of read"),
        (lambda: cc.Subjects({}, case="ill", exposure="x", formula="x"), "an argument of analyze"),
    ],
)
def test_a_wrong_name_is_answered_with_the_right_one(call, message):
    with pytest.raises(cc.InputError, match=message):
        call()


def test_a_misspelt_argument_is_still_a_type_error():
    with pytest.raises(TypeError, match="covariates"):
        cc.Subjects({}, case="ill", exposure="x", covariate="age")


def test_what_analyze_and_screen_return_is_at_the_top():
    study = cc.Subjects({"ill": [1, 1, 0, 0], "x": [1, 0, 1, 0]}, case="ill", exposure=["x"])
    assert (type(cc.analyze(study)), type(cc.screen(study))) == (cc.Analysis, cc.Screen)
