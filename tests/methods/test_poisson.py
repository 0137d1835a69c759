"""Poisson regression against R's `glm`, and the adjusted fraction against slow calculations."""

import numpy as np
import polars as pl
import pytest

import casecontrol as cc
from synthetic import matched_frame

ROW = np.arange(60)
FRAME = pl.DataFrame(
    {
        "site": ROW // 20,
        "x": ROW * 7 % 3 == 0,
        "z": ROW * 11 % 13 / 4,
        "years": 1 + ROW * 5 % 7,
        "events": ROW * ROW % 7 + (ROW * 7 % 3 == 0) * (ROW % 4),
    }
)
# From glm(events ~ x + z + factor(site), poisson, offset=log(years)).
COEFFICIENTS = [0.60191419483269, -0.06735617781918]
ERRORS = np.array([0.16567064736559, 0.08824576468272])
DISPERSION = 1.11153057862092


def rates(frame=FRAME, **roles):
    roles = {"exposure": "x", "covariates": "z", "strata": "site"} | roles
    return cc.Subjects(frame, case="events", time="years", design="person-time", **roles)


@pytest.mark.parametrize(
    ("options", "errors"),
    [
        ({}, ERRORS),
        ({"scaled": True}, ERRORS * DISPERSION**0.5),
        ({"robust": True}, [0.17451981389924, 0.07823468722130]),
    ],
)
def test_rate_ratios_agree_with_r(options, errors):
    result = cc.compute("irr.poisson", rates(), **options)
    assert np.log(result.estimate) == pytest.approx(COEFFICIENTS, rel=1e-8)
    assert result.standard_error == pytest.approx(errors, rel=1e-7)
    assert result.details["dispersion"] == pytest.approx(DISPERSION, rel=1e-7)


def test_risk_ratios_agree_with_r():
    frame = FRAME.with_columns(ill=pl.col("events") > 2)
    study = cc.Subjects(frame, case="ill", exposure="x", covariates="z", design="cohort")
    result = cc.compute("rr.poisson", study)
    assert np.log(result.estimate) == pytest.approx([0.8223727311024, -0.1721896782022], rel=1e-8)
    assert result.standard_error == pytest.approx([0.3085168032241, 0.1583866739016], rel=1e-7)


@pytest.mark.parametrize("option", ["robust", "scaled"])
def test_a_conflict_with_sparse_names_both_options(option):
    with pytest.raises(cc.InputError, match=f"{option}=True .* sparse=True"):
        cc.compute("irr.poisson", rates(), sparse=True, **{option: True})


def test_a_cohort_is_not_advised_to_leave_out_the_robust_errors_that_it_needs():
    rows = {"ill": [1, 1, 0, 0] * 2, "x": [1, 0] * 4, "n": [20, 10, 30, 40, 9, 0, 20, 30]}
    rows["sex"] = list("FFFFMMMM")
    study = cc.Subjects(rows, case="ill", exposure="x", count="n", by="sex", design="cohort")
    notes = " ".join(cc.compute("homogeneity.poisson", study).notes)
    assert "needs a finite estimate" in notes
    assert "Leave out" not in notes


def test_a_flag_alone_has_the_exact_methods_estimate():
    study = rates(covariates=None)
    exact = cc.compute("irr.exact", study).estimate
    assert cc.compute("irr.poisson", study).estimate[0] == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("options", [{}, {"scaled": True}, {"robust": True}, {"firth": True}])
def test_a_count_stands_for_that_many_rows(options):
    copies = 1 + ROW % 3
    counted = cc.compute("irr.poisson", rates(FRAME.with_columns(n=copies), count="n"), **options)
    written = cc.compute("irr.poisson", rates(FRAME[np.repeat(ROW, copies)]), **options)
    assert counted.high == pytest.approx(written.high, rel=1e-7)


def test_no_events_among_the_exposed_is_separation():
    rows = {"events": [0, 9], "years": [10, 20], "x": [1, 0]}
    study = rates(rows, covariates=None, strata=None)
    result = cc.compute("irr.poisson", study, interval="profile")[0]
    assert (result.estimate, result.status) == (0, "separation")
    # The log likelihood is −9 log(1 + R/2), and Firth's penalty adds half an event to each group.
    assert result.high == pytest.approx(2 * np.expm1(3.841458820694 / 18), rel=1e-6)
    assert cc.compute("irr.poisson", study, firth=True).estimate[0] == pytest.approx(2 * 0.5 / 9.5)


def test_only_real_overdispersion_has_a_note(rng):
    def is_noted(mean):
        rows = {"events": rng.poisson(mean), "years": np.ones(300), "x": rng.random(300) < 0.5}
        result = cc.compute("irr.poisson", rates(rows, covariates=None, strata=None))
        return any("vary more" in note for note in result[0].notes)

    assert not any(is_noted(np.full(300, mean)) for mean in np.geomspace(0.05, 20, 40))
    assert is_noted(rng.gamma(2, 2, 300))


def test_methods_on_totals_warn_of_overdispersed_rows_and_of_nothing_else(rng):
    def notes(mean, x):
        study = rates(
            {"events": rng.poisson(mean), "years": x * 0 + 1, "x": x}, covariates=None, strata=None
        )
        outputs = cc.compute("irr.exact", study), cc.analyze(study), cc.screen(study)
        return ["vary more" in " ".join(repr(output).split()) for output in outputs]

    x = np.arange(300) % 2
    assert all(notes(rng.gamma(2, 2, 300), x))
    assert not any(any(notes(mean * (1 + 5 * x), x)) for mean in np.geomspace(0.05, 20, 10))


def test_limits_are_withheld_if_the_variance_cannot_be_estimated():
    study = rates(
        {"events": [41, 15], "years": [28, 19], "x": [1, 0]}, covariates=None, strata=None
    )
    assert np.isnan(cc.compute("irr.poisson", study, robust=True).low).all()
    study = cc.Subjects(
        FRAME.with_columns(ill=pl.col("events") > 2), case="ill", exposure="x", strata="site"
    )
    result = cc.compute("ar.adjusted", study, conditional=True)
    assert np.isnan([result.low, result.high, result.p_value]).all()


def test_on_one_table_the_adjusted_fraction_is_whittemores():
    rows = {"ill": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [96, 104, 109, 666]}
    study = cc.Subjects(rows, case="ill", exposure="x", count="n")
    adjusted, whittemore = (cc.compute(name, study) for name in ("ar.adjusted", "ar.log"))
    assert (adjusted.estimate, adjusted.low, adjusted.high) == pytest.approx(
        (whittemore.estimate, whittemore.low, whittemore.high), rel=1e-8
    )


def test_with_every_interaction_the_adjusted_fraction_is_whittemores_in_strata():
    n = np.array([[30, 20, 25, 60], [12, 40, 10, 90]])
    rows = {"ill": [1, 1, 0, 0] * 2, "x": [1, 0] * 4, "old": [0] * 4 + [1] * 4, "n": n.ravel()}
    study = cc.Subjects(rows, case="ill", exposure="x", count="n")
    result = cc.compute("ar.adjusted", study, formula="x * old")
    expected = cc.compute("ar.log", cc.Strata(*n.T))
    assert result.estimate == pytest.approx(expected.estimate, rel=1e-8)


@pytest.mark.parametrize("cases", [1, 2])
def test_the_variance_of_matched_sets_is_that_of_their_influence(cases):
    frame, many = matched_frame(30, cases, 3, 2), 10**5

    def fraction(extra_set):
        weighted = frame.with_columns(times=many + (pl.col("set") == extra_set).cast(int))
        roles = {"exposure": "x0", "covariates": "x1", "strata": "set", "repeats": "times"}
        return cc.compute("ar.adjusted", cc.Subjects(weighted, case="y", **roles), conditional=True)

    baseline = fraction(-1)
    moves = np.array([fraction(set_index).estimate - baseline.estimate for set_index in range(30)])
    assert baseline.standard_error**2 == pytest.approx(many * moves @ moves, rel=1e-3)


def test_a_cohort_with_covariates_leads_with_risk_ratios_only_if_many_fell_ill(rng):
    x, z, draw = rng.random((3, 600))
    for risk, measure in [(0.3, "risk_ratio"), (0.01, None)]:
        rows = {"ill": draw < risk * (1 + (x < 0.5)), "x": x < 0.5, "z": z}
        study = cc.Subjects(rows, case="ill", exposure="x", covariates="z", design="cohort")
        assert {*cc.analyze(study).recommended} == {"odds_ratio", measure} - {None}
