"""A large screen fits each exposure from its carriers and a series. It must equal the plain fit."""

import numpy as np
import polars as pl
import pytest
from scipy import special

import casecontrol as cc

PEOPLE, EXPOSURES = 3000, 24
COVARIATES = ["z0", "z1", "z2"]
HARDSHIPS = ["none", "strong effects", "skewed covariates", "confounded exposures", "few cases"]


def drawn(hardship, rng):
    """Returns people, and doses that run from two carriers to a third of everyone."""
    z = rng.normal(size=(PEOPLE, 3))
    risk = z @ [0.5, -0.3, 0]
    if hardship == "skewed covariates":
        z[:, 1:] = np.exp(z[:, 1:] * [1, 2])
    shares = special.logit(np.geomspace(2 / PEOPLE, 0.2, EXPOSURES))
    lean = 2.5 * z[:, :1] - 1 if hardship == "confounded exposures" else 0 * z[:, :1]
    doses = rng.binomial(2, special.expit(shares + lean)).astype(float)
    if hardship == "strong effects":
        risk = risk + doses[:, 2::3] @ np.resize([3, -3], EXPOSURES // 3)
    risk = risk + rng.gumbel(size=PEOPLE)
    sets = rng.permutation(PEOPLE) // (200 if hardship == "few cases" else 5)
    frame = pl.DataFrame(z, COVARIATES).with_columns(set=sets, risk=risk)
    first = pl.col("risk") == pl.col("risk").max().over("set")
    frame = frame.with_columns(ill=first, site=pl.col("set") % 3)
    doses[:, ::2][rng.random((PEOPLE, EXPOSURES // 2)) < 0.01] = np.nan
    return frame, doses


def both_routes(method, hardship, roles, **options):
    """Yields each exposure's row of a screen, and its fit alone."""
    rng = np.random.default_rng([HARDSHIPS.index(hardship), len(roles)])
    frame, doses = drawn(hardship, rng)
    roles = roles | {"case": "ill", "covariates": COVARIATES}
    rows = cc.compute(method, cc.Subjects(frame, exposure=cc.Exposures(doses), **roles), **options)
    for index, dose in enumerate(doses.T):
        known = frame.with_columns(x=dose).filter(~np.isnan(dose))
        if known["x"].n_unique() > 1:
            alone = cc.Subjects(known, exposure="x", kinds={"x": "number"}, **roles)
            yield rows[index], cc.compute(method, alone, **options)[0]


@pytest.mark.parametrize("hardship", HARDSHIPS)
@pytest.mark.parametrize(
    ("method", "roles", "options", "tolerance"),
    [
        ("or.logistic", {}, {}, 1e-6),
        ("or.logistic", {"strata": "site"}, {}, 1e-6),
        ("or.logistic", {}, {"firth": True, "interval": "wald"}, 1e-4),
        ("or.logistic", {}, {"firth": True}, 1e-4),
        ("or.conditional_logistic", {"strata": "set"}, {}, 1e-6),
    ],
)
@pytest.mark.slow
def test_estimates_and_limits_are_those_of_the_plain_fit(
    method, roles, options, tolerance, hardship
):
    compared = 0
    for row, alone in both_routes(method, hardship, roles, **options):
        assert row.status == alone.status
        if row.status == "ok":
            ours, plain = (np.log([x.estimate, x.low, x.high]) for x in (row, alone))
            assert np.abs(ours - plain).max() < tolerance * alone.standard_error
            assert row.log_p_value == pytest.approx(alone.log_p_value, rel=1e-3, abs=1e-3)
            compared += 1
        else:
            np.testing.assert_equal(row.estimate, alone.estimate)
    assert compared > 5


@pytest.mark.parametrize("hardship", HARDSHIPS)
@pytest.mark.parametrize("roles", [{}, {"strata": "set"}])
def test_the_score_is_that_of_the_complete_rows(roles, hardship):
    pairs = list(both_routes("test.score", hardship, roles))
    assert len(pairs) > 15
    for row, alone in pairs:
        assert row.status == alone.status
        assert row.statistic == pytest.approx(alone.statistic, abs=5e-5, nan_ok=True)
        assert row.log_p_value == pytest.approx(alone.log_p_value, rel=2e-3, abs=2e-3, nan_ok=True)


@pytest.mark.parametrize("covariates", [1, 5, 6, 13, 14, 29, 30])
def test_any_number_of_covariates_and_strata(covariates):
    rng, names = np.random.default_rng(covariates), [f"z{i}" for i in range(covariates)]
    site = rng.integers(0, 1 + 40 * (covariates == 5), PEOPLE)
    ill = rng.random(PEOPLE) < 0.2 + site / 100
    frame = pl.DataFrame(rng.normal(size=(PEOPLE, covariates)), names).with_columns(
        ill=ill, site=site
    )
    doses = rng.binomial(2, np.geomspace(0.01, 0.4, 8), (PEOPLE, 8))
    roles = {"case": "ill", "covariates": names, "strata": "site"}
    study = cc.Subjects(frame, exposure=cc.Exposures(doses), **roles)
    scores = cc.compute("test.score", study, conditional=False).statistic
    estimates = cc.compute("or.logistic", study).estimate

    x = np.column_stack([frame[names], site[:, None] == np.unique(site)])
    chances = special.expit(x @ newton(x, ill))
    w = (chances * (1 - chances))[:, None]
    adjusted = doses - x @ np.linalg.solve(x.T @ (w * x), x.T @ (w * doses))
    expected = (ill - chances) @ adjusted / np.sqrt((w * adjusted**2).sum(axis=0))
    assert scores == pytest.approx(expected, abs=1e-8)
    slopes = [newton(np.column_stack([dose, x]), ill)[0] for dose in doses.T]
    assert np.log(estimates) == pytest.approx(slopes, abs=1e-7)


def newton(x, y):
    coefficients = np.zeros(x.shape[1])
    for _ in range(10):
        chances = special.expit(x @ coefficients)
        coefficients += np.linalg.solve(x.T * (chances * (1 - chances)) @ x, x.T @ (y - chances))
    return coefficients
