"""The joint effects of two exposures."""

import json

import numpy as np
import pandas as pd
import pytest

import casecontrol as cc
from synthetic import people

# Oral cancer by alcohol and smoking (Rothman and Keller 1972), as in Hosmer and Lemeshow 1992.
ORAL = pd.DataFrame(
    {
        "alcohol": [0, 0, 1, 1] * 2,
        "smoker": [0, 1] * 4,
        "ill": [1] * 4 + [0] * 4,
        "n": [3, 8, 6, 225, 20, 18, 12, 166],
    }
)
PEOPLE = people().assign(heavy=lambda frame: (frame.bmi > 26).astype(int))


def oral(frame=ORAL, **options):
    return cc.interaction(
        cc.Subjects(frame, case="ill", exposure=["alcohol", "smoker"], count="n"), **options
    )


def test_mover_limits_by_zous_formula():
    joint, z = oral(), 1.959963984540054
    shared, own = 1 / 3 + 1 / 20, np.array([1 / 225 + 1 / 166, 1 / 6 + 1 / 12, 1 / 8 + 1 / 18])
    ratios, errors = np.array([225 / 166, 6 / 12, 8 / 18]) / (3 / 20), np.sqrt(own + shared)
    r = shared / np.outer(errors, errors)
    below, above = ratios * (1 - np.exp(-z * errors)), ratios * (np.exp(z * errors) - 1)

    def reach(x, y, w):
        crossed = r[1, 2] * y * w - r[0, 1] * x * y - r[0, 2] * x * w
        return np.sqrt(x**2 + y**2 + w**2 + 2 * crossed)

    reri = ratios[0] - ratios[1] - ratios[2] + 1
    limits = reri - reach(below[0], *above[1:]), reri + reach(above[0], *below[1:])
    assert joint.reri == pytest.approx((reri, *limits), rel=1e-10)
    published = [0.41, -0.38, 0.81, 1.87, 0.65, 5.42]
    assert [*joint.proportion, *joint.synergy] == pytest.approx(published, abs=0.01)
    assert (joint.cases, joint.controls) == ((3, 6, 8, 225), (20, 12, 18, 166))


def test_delta_limits_by_hand():
    ratios = np.array([6 / 12, 8 / 18, 225 / 166]) / (3 / 20)
    slopes = np.array([ratios[2] - ratios[0] - ratios[1], *ratios])
    variance = slopes**2 @ [1 / 3 + 1 / 20, 1 / 6 + 1 / 12, 1 / 8 + 1 / 18, 1 / 225 + 1 / 166]
    reach = 1.959963984540054 * np.sqrt(variance)
    joint = oral(interval="delta")
    assert joint.reri == pytest.approx(slopes[0] + 1 + np.array([0, -reach, reach]), rel=1e-10)
    assert joint.joint.estimate == pytest.approx(ratios)
    assert joint.multiplicative.estimate == pytest.approx(ratios[2] / ratios[0] / ratios[1])


def test_one_side_is_half_of_twice_the_error():
    one, two = oral(alternative="greater"), oral(confidence_level=0.9)
    assert one.reri == pytest.approx((*two.reri[:2], np.inf))


def test_a_zero_leaves_no_additive_measure_but_with_firth():
    sparse = ORAL.assign(n=[3, 8, 6, 225, 20, 18, 12, 0])
    assert np.isnan(oral(sparse).reri).all()
    assert "firth=True" in oral(sparse).notes[-1]
    assert oral(sparse, firth=True).joint.estimate[2] == pytest.approx(225.5 / 0.5 / (3.5 / 20.5))


def test_analyze_gives_it_matched_and_adjusted():
    roles = {"case": "ill", "strata": "set"}
    study = cc.Subjects(PEOPLE, **roles, exposure="smoker", covariates=["age", "heavy"])
    analysis = cc.analyze(study, interaction="heavy")
    a, b, product = cc.compute("or.conditional_logistic", study, formula="smoker * heavy").estimate[
        [0, 2, 3]
    ]
    assert analysis.interaction.reri.estimate == pytest.approx(a * b * product - a - b + 1)
    assert (
        json.loads(json.dumps(analysis.to_dict()))["interaction"]["reri"]["low"]
        == analysis.interaction.reri.low
    )
    assert analysis.to_frame().filter(purpose="interaction")["label"].to_list()[-4:] == [
        "reri",
        "proportion",
        "synergy",
        "multiplicative",
    ]
    assert "excess risk (RERI)" in repr(analysis)


def test_a_matching_factor_has_only_a_multiplicative_term():
    study = cc.Subjects(PEOPLE, case="ill", exposure="smoker", strata="set")
    joint = cc.analyze(study, interaction=("sex", "M")).interaction
    women, men = cc.compute(
        "or.exact", cc.Subjects(PEOPLE, case="ill", exposure="smoker", strata="set", by="sex")
    ).estimate
    assert joint.joint.estimate == pytest.approx([women, np.nan, np.nan], nan_ok=True)
    assert joint.multiplicative.estimate == pytest.approx(men / women)
    assert np.isnan(joint.reri).all()


@pytest.mark.parametrize(
    ("exposure", "options", "message"),
    [
        (["smoker"], {}, "two exposures"),
        (["smoker", "diet"], {}, "must have two values"),
        (["smoker", "heavy"], {"interval": "exact"}, "'mover' or 'delta'"),
        (["smoker", "heavy"], {"formula": "smoker * age"}, "leave out 'smoker'"),
    ],
)
def test_mistakes_are_named(exposure, options, message):
    with pytest.raises(cc.InputError, match=message):
        cc.interaction(cc.Subjects(PEOPLE, case="ill", exposure=exposure), **options)


def test_analyze_passes_on_the_interval():
    study = cc.Subjects(ORAL, case="ill", exposure="alcohol", count="n")
    assert (
        cc.analyze(study, interaction="smoker", interval="delta").interaction.reri
        == oral(interval="delta").reri
    )
    with pytest.raises(cc.InputError, match="interval"):
        cc.analyze(study, interaction="smoker", interval="wide")


def test_an_exposure_that_a_covariate_repeats_has_no_additive_measure():
    frame = PEOPLE.assign(band=np.where(PEOPLE.heavy, np.where(PEOPLE.bmi > 30, "c", "b"), "a"))
    joint = cc.interaction(
        cc.Subjects(frame, case="ill", exposure=["smoker", "heavy"], covariates="band")
    )
    assert np.isnan([*joint.joint.estimate[1:], *joint.reri]).all()
