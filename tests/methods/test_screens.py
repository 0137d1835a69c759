"""Adjusted screens: each row is that exposure's own fit, and the score's tail is right."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import casecontrol as cc
from studies import figures
from synthetic import exposure_matrix, people

FRAME = people(100).assign(
    site=lambda d: d.set % 3,
    block=lambda d: d.set // 2,
    n=lambda d: 1 + d.index % 2,
    times=lambda d: 1 + d.set % 2,
)
MATRIX = np.column_stack(
    [
        exposure_matrix(len(FRAME), 9, gaps=0.05),
        FRAME.age + 1e6,
        FRAME.set % 2,
        FRAME.diet == "veg",
        0 * FRAME.age,
        FRAME.ill,
    ]
)
CONDITIONAL, ORDINARY = "or.conditional_logistic", "or.logistic"
DESIGNS = [
    (CONDITIONAL, {"strata": "set"}),
    (CONDITIONAL, {"strata": "set", "repeats": "times", "count": "n"}),
    (CONDITIONAL, {"strata": "block"}),
    (ORDINARY, {"strata": "site", "count": "n"}),
    (ORDINARY, {}),
]


def study(exposure, frame=FRAME, covariates=("bmi", "diet"), **roles):
    return cc.Subjects(frame, case="ill", exposure=exposure, covariates=covariates, **roles)


@pytest.mark.parametrize(("method", "roles"), DESIGNS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"firth": True},
        {"robust": True},
        {"interval": "profile"},
        {"formula": "bs(bmi, df=4)"},
        {"formula": "log(bmi) + C(parity)"},
    ],
)
def test_each_row_is_the_fit_alone(method, roles, options):
    batch = cc.compute(method, study(cc.Exposures(MATRIX), **roles), **options)
    for index, column in enumerate(MATRIX.T):
        alone = cc.compute(method, study("x", FRAME.assign(x=column), **roles), **options)
        assert batch.status[index] == alone.status[0]
        assert_allclose(figures(batch[index]), figures(alone[0]), rtol=1e-7, atol=1e-9)
        assert batch.details["subjects"][index] == alone.details["subjects"]
    assert (
        any("not adjusted for it" in note for note in batch[11].notes)
        or options.get("formula") is not None
    )


@pytest.mark.parametrize(("method", "roles"), DESIGNS)
def test_two_routes_to_a_score_agree(method, roles):
    """An exposure plus a multiple of a covariate has the same test, by another route."""
    options = {"conditional": method == CONDITIONAL}
    original = cc.compute("test.score", study(cc.Exposures(MATRIX), **roles), **options)
    shifted = cc.compute(
        "test.score",
        study(
            cc.Exposures(MATRIX + 2.0**14 * FRAME.bmi.round().to_numpy()[:, None]),
            FRAME.assign(bmi=FRAME.bmi.round()),
            **roles,
        ),
        **options,
    )
    rounded = cc.compute(
        "test.score",
        study(cc.Exposures(MATRIX), FRAME.assign(bmi=FRAME.bmi.round()), **roles),
        **options,
    )
    assert_allclose(shifted.statistic, rounded.statistic, atol=1e-8)
    assert_allclose(shifted.log_p_value[:11], rounded.log_p_value[:11], rtol=1e-5, atol=1e-8)
    assert original.status[11:13].tolist() == ["no_information"] * 2
    for index in (0, 3, 6):
        known = ~np.isnan(MATRIX[:, index])
        alone = cc.compute(
            "test.score", study("x", FRAME.assign(x=MATRIX[:, index])[known], **roles), **options
        )
        assert original.statistic[index] == pytest.approx(alone.statistic[0], abs=3e-5)


def test_the_score_by_matrix_algebra():
    x = np.column_stack([np.ones(len(FRAME)), FRAME.bmi, FRAME.age])
    null = cc.compute(ORDINARY, study("bmi", covariates="age")).details
    p = 1 / (1 + np.exp(-x @ [null["intercept"], *null["coefficients"]]))
    g, w = MATRIX[:, [4, 5, 7, 8]], (p * (1 - p))[:, None]
    adjusted = g - x @ np.linalg.solve(x.T @ (w * x), x.T @ (w * g))
    expected = (FRAME.ill.to_numpy() - p) @ adjusted / np.sqrt((w * adjusted**2).sum(axis=0))
    assert_allclose(
        cc.compute("test.score", study(cc.Exposures(g), covariates=["bmi", "age"])).statistic,
        expected,
        atol=1e-9,
    )


@pytest.mark.parametrize("strata", ["set", "block"])
@pytest.mark.parametrize("flip", [False, True])
def test_without_covariates_the_score_is_mantel_and_haenszels(strata, flip):
    frame = FRAME.assign(ill=FRAME.ill ^ flip)
    flags = study(cc.Exposures(MATRIX[:, 2:9]), frame, None, strata=strata)
    assert_allclose(
        cc.compute("test.score", flags).statistic,
        cc.compute("test.mantel_haenszel", flags).statistic,
        atol=1e-10,
    )


@pytest.mark.parametrize("cases", [4, 6, 9, 12])
def test_the_tail_of_a_rare_exposure_is_the_binomials(cases):
    """Twelve sets of 1:19 have one exposed person each. Chernoff's bound is exact at the end."""
    rows = np.arange(2000)
    frame = pd.DataFrame({"set": rows // 20, "ill": rows % 20 == 0})
    frame["x"] = (frame.set < 12) & (rows % 20 == (frame.set >= cases))
    p = cc.compute(
        "test.score", study("x", frame, None, strata="set"), alternative="greater"
    ).p_value[0]
    point, beyond = stats.binom.pmf(cases, 12, 0.05), stats.binom.sf(cases, 12, 0.05)
    mid_p = pytest.approx(beyond + point / 2, rel=0.05)
    assert p == (mid_p if cases < 12 else pytest.approx(point, rel=1e-6))


def test_the_tail_of_a_skewed_dose_against_every_outcome(rng):
    differences = np.exp(rng.normal(0, 0.7, 16)) * np.r_[-1, -1, np.ones(14)]
    totals = np.array([*itertools.product((-1, 1), repeat=16)]) @ differences
    frame = pd.DataFrame(
        {"set": np.repeat(range(16), 2), "ill": [1, 0] * 16, "x": np.kron(differences, [1, 0])}
    )
    greater, less, both = (
        cc.compute("test.score", study("x", frame, None, strata="set"), alternative=side).p_value[0]
        for side in ("greater", "less", "two-sided")
    )
    assert greater == pytest.approx(np.mean(totals >= differences.sum() - 1e-9), rel=0.1)
    assert (less, both) == pytest.approx((1 - greater, 2 * greater))


@pytest.mark.parametrize(("scale", "shift"), [(0.5, 0), (1000, 0), (49.97, -0.02), (2, 1)])
def test_a_scores_p_value_does_not_depend_on_the_units(scale, shift):
    x = np.isin(np.arange(5000), [0, 60, 70]) + (np.arange(5000) == 70) * 1.0
    frame = pl.DataFrame({"ill": np.arange(5000) < 50})
    exposures = cc.Exposures(np.column_stack([x, scale * x + shift]))
    original, other = cc.compute(
        "test.score", cc.Subjects(frame, case="ill", exposure=exposures)
    ).p_value
    assert other == pytest.approx(original, rel=1e-5)


@pytest.mark.parametrize(("method", "roles"), DESIGNS)
def test_a_terms_saddlepoint_is_the_same_in_its_model_and_in_a_screen(method, roles):
    batch = cc.compute(method, study(cc.Exposures(MATRIX[:, :9]), **roles), tail="saddlepoint")
    for index, column in enumerate(MATRIX.T[:9]):
        alone = cc.compute(method, study("x", FRAME.assign(x=column), **roles), tail="saddlepoint")
        assert_allclose(figures(batch[index]), figures(alone[0]), rtol=1e-4, atol=3e-5)


@pytest.mark.parametrize(("cases", "controls"), [(0, 7), (1, 2), (3, 4), (6, 30), (12, 0)])
def test_sparse_limits_are_near_the_exact_ones(cases, controls):
    """They lie between the mid-P limits and the exact limits, with a margin on each side."""
    rows = np.arange(3000)
    frame = pd.DataFrame({"ill": rows < 200, "x": (rows >= 200 - cases) & (rows < 200 + controls)})
    subjects = study("x", frame, None)
    result = cc.compute(ORDINARY, subjects, tail="saddlepoint")[0]
    inner, outer = (cc.compute(method, subjects) for method in ("or.mid_p", "or.exact"))
    assert 0.8 * outer.low <= result.low <= 1.1 * inner.low
    assert 0.9 * inner.high <= result.high <= 1.2 * outer.high
