"""With very skewed terms, every regression agrees with a slow calculation."""

import itertools
import os
import warnings

import numpy as np
import pytest
from scipy import optimize, special, stats

import casecontrol as cc

CUT = stats.chi2.ppf(0.95, 1) / 2
STUDIES = int(os.environ.get("EXAMPLES", 12))
PEOPLE, SET = 120, 4


def cumulants(model, terms, rows, coefficients):
    """The log likelihood and the information, from every outcome of every set."""
    if model == "or.logistic":
        choices = np.stack([terms, 0 * terms], axis=1)
        offsets, seen, times = 0, terms.T @ rows["y"], np.ones(PEOPLE)
    elif model == "irr.poisson":
        choices, offsets = terms[None], np.log(rows["t"])
        seen, times = terms.T @ rows["y"], rows["y"].sum(keepdims=True)
    else:
        cases = int(rows["y"][:SET].sum())
        chosen = [np.isin(range(SET), x) for x in itertools.combinations(range(SET), cases)]
        choices = np.array(chosen, float) @ terms.reshape(-1, SET, terms.shape[1])
        offsets, seen, times = 0, terms.T @ rows["y"], np.ones(PEOPLE // SET)
    logs = choices @ coefficients + offsets
    chances = special.softmax(logs, axis=1)
    centred = choices - np.einsum("sc,sct->st", chances, choices)[:, None]
    information = np.einsum("s,sc,sct,scu->tu", times, chances, centred, centred)
    return seen @ coefficients - times @ special.logsumexp(logs, axis=1), information


def profile(model, terms, rows, firth, slope):
    """The highest objective at that coefficient of the first term."""

    def fall(others):
        height, information = cumulants(model, terms, rows, np.r_[slope, others])
        return -height - firth * np.linalg.slogdet(information)[1] / 2

    return -optimize.minimize(fall, np.zeros(terms.shape[1] - 1), method="BFGS", tol=1e-9).fun


def drawn(model, cases, rng):
    x = np.exp(rng.normal(0, rng.choice([1.5, 2.5, 4]), PEOPLE)) * rng.choice([-1, 1])
    rows = {"x": x, "z": rng.normal(size=PEOPLE), "set": np.arange(PEOPLE) // SET}
    if model == "irr.poisson":
        time = rng.uniform(0.2, 2, PEOPLE)
        return rows | {"t": time, "y": rng.poisson(time * 0.05) + (np.arange(PEOPLE) < 3)}
    return rows | {"y": 1 * (np.arange(PEOPLE) % (SET if "cond" in model else 20) < cases)}


@pytest.mark.parametrize("firth", [False, True])
@pytest.mark.parametrize("as_a_list", [False, True])
@pytest.mark.parametrize(
    ("model", "cases", "roles"),
    [
        ("or.logistic", 1, {}),
        ("or.conditional_logistic", 1, {"strata": "set"}),
        ("or.conditional_logistic", 2, {"strata": "set"}),
        ("irr.poisson", 0, {"design": "person-time", "time": "t"}),
    ],
)
def test_each_profile_limit_solves_its_equation(model, cases, roles, as_a_list, firth, rng):
    for _ in range(STUDIES):
        rows = drawn(model, cases, rng)
        scale = np.abs(rows["x"]).max()
        # In these units no limit is too large to represent.
        rows["x"] = rows["x"] * 1e6 / scale
        exposure = ["x"] if as_a_list else "x"
        with warnings.catch_warnings(action="ignore"):
            study = cc.Subjects(rows, case="y", exposure=exposure, covariates="z", **roles)
            fit = cc.compute(model, study, interval="profile", firth=firth)[0]
        assert fit.status == "ok"
        terms = np.column_stack([rows["x"], rows["z"], np.ones(PEOPLE)][: 3 - bool(roles)])
        limits = [x for x in (fit.low, fit.high) if 0 < x < np.inf]
        if not (limits and 0 < fit.estimate < np.inf):
            continue
        assert fit.low < fit.estimate < fit.high
        top, *edges = (
            profile(model, terms, rows, firth, np.log(x)) for x in (fit.estimate, *limits)
        )
        assert edges == pytest.approx([top - CUT] * len(edges), abs=1e-5)


def test_the_upper_limit_of_a_rate_ratio_with_one_far_row():
    rows = {"x": [0, 1, 2, 5, 10, 100], "t": [1000, 500, 200, 100, 50, 5], "y": [2, 2, 1, 0, 0, 0]}
    roles = {"design": "person-time", "time": "t", "kinds": {"x": "number"}}
    fit = cc.compute("irr.poisson", cc.Subjects(rows, case="y", exposure="x", **roles), sparse=True)
    x, time = np.array(rows["x"]), np.array(rows["t"])

    def height(ratio):
        return 4 * np.log(ratio) - 5 * np.log(time @ ratio**x)

    expected = optimize.brentq(lambda x: height(fit.estimate[0]) - height(x) - CUT, 1, 2)
    assert fit.high[0] == pytest.approx(expected, rel=1e-8)


def test_the_sandwich_of_risk_ratios(rng):
    for _ in range(STUDIES):
        rows = drawn("or.logistic", 4, rng) | {"t": np.ones(PEOPLE)}
        rows["x"] /= np.abs(rows["x"]).max() / 1e6
        with warnings.catch_warnings(action="ignore"):
            study = cc.Subjects(rows, case="y", exposure="x", covariates="z", design="cohort")
            fit = cc.compute("rr.poisson", study)
        terms = np.column_stack([rows["x"], rows["z"]])
        chances = special.softmax(terms @ fit.details["coefficients"])
        scores = (terms - chances @ terms) * (rows["y"] - rows["y"].sum() * chances)[:, None]
        bread = np.linalg.inv(cumulants("irr.poisson", terms, rows, fit.details["coefficients"])[1])
        errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
        assert np.abs(bread @ scores.sum(axis=0) / errors).max() < 1e-7
        assert fit.standard_error == pytest.approx(errors, rel=1e-7)


@pytest.mark.parametrize("design", ["person-time", "case-control"])
def test_a_screen_of_lognormal_exposures_with_few_events(design, rng):
    values, events = rng.lognormal(0, 2, (2000, 10 * STUDIES)), 1 * (np.arange(2000) < 5)
    rows = {"y": events, "t": np.ones(2000)}
    roles = {"design": design, "time": "t" if design == "person-time" else None}
    with warnings.catch_warnings(action="ignore"):
        study = cc.Subjects(rows, case="y", exposure=cc.Exposures(values), **roles)
        fit = cc.compute(
            "irr.poisson" if roles["time"] else "or.logistic", study, interval="profile"
        )

    def height(x, ratio):
        logs = x * np.log(ratio)
        if roles["time"]:
            return events @ logs - 5 * special.logsumexp(logs)
        base = optimize.brentq(lambda a: special.expit(a + logs).sum() - 5, -1e6, 1e6)
        return events @ (base + logs) - np.logaddexp(0, base + logs).sum()

    assert set(fit.status) == {"ok"}
    for x, row in zip(values.T, fit, strict=True):
        falls = [height(x, row.estimate) - height(x, limit) for limit in (row.low, row.high)]
        assert falls == pytest.approx([CUT, CUT], abs=1e-6)
