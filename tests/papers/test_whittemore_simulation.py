"""Whittemore's (1983) simulation: three settings recomputed with 10^6 studies, and her findings."""

import numpy as np
import polars as pl
import pytest

import casecontrol as cc
from casecontrol.design.scenario import whittemore_scenarios

METHODS = ["ar.wald", "ar.log", "ar.logit"]


@pytest.mark.parametrize(
    ("setting", "truth", "mean", "sd", "coverages", "length"),
    [
        ((0.5, 0.2, 100, 10, "matched"), 0.375, 0.3557, 0.0768, [0.9606, 0.9529, 0.9786], 0.3101),
        ((0.8, 0.8, 100, 10, "matched"), 0, -0.4271, 0.4978, [0.9922, 0.9911], 3.000),
        ((0.8, 0.5, 300, 5, "stratified"), 0.6, 0.5928, 0.0861, [0.9461, 0.9506, 0.9655], 0.3372),
    ],
)
def test_the_recomputed_settings(setting, truth, mean, sd, coverages, length):
    names = ["case_exposure", "control_exposure", "controls", "strata", "design"]
    scenario = cc.Scenario(cases=100, **dict(zip(names, setting, strict=True)))
    simulation = cc.simulate(METHODS, scenario, replicates=200_000, seed=1)

    def near(value, error):
        # Four standard errors of the difference of the two runs, and the printed rounding.
        return pytest.approx(value, abs=4 * error * 1.2**0.5 + 5e-5)

    wald = simulation["ar.wald"]
    assert wald.truth == pytest.approx(truth)
    assert (wald.mean, wald.sd) == (near(mean, wald.mean_se), near(sd, wald.sd_se))
    assert wald.mean_length == near(length, wald.mean_length_se)
    for method, coverage in zip(METHODS, coverages, strict=False):
        assert simulation[method].coverage == near(coverage, simulation[method].coverage_se)


@pytest.fixture(scope="module")
def small():
    """Her settings of 100 cases and 100 matched controls."""
    scenarios = [s for s in whittemore_scenarios() if s.controls == 100 and s.design == "matched"]
    assert len(set(whittemore_scenarios())) == 144
    return cc.simulate(METHODS, scenarios, replicates=20_000, seed=2).to_frame()


def test_the_bias_is_downward_and_grows_with_strata_and_prevalence(small):
    null = small.filter(pl.col("case_exposure") == pl.col("control_exposure"), method="ar.wald")
    bias = null.sort("control_exposure", "strata")["bias"].to_numpy().reshape(3, 3)
    assert (bias < 0).all()
    assert (np.diff(bias, axis=0) < 0).all()
    assert (np.diff(bias, axis=1) < 0).all()


def test_coverage_passes_99_percent_at_80_percent_exposure():
    common = cc.Scenario(
        cases=100,
        controls=100,
        control_exposure=0.8,
        case_exposure=0.8,
        strata=10,
        design="matched",
    )
    simulation = cc.simulate(METHODS[:2], common, replicates=200_000, seed=3)
    assert min(performance.coverage for performance in simulation.values()) > 0.99


def test_log_intervals_are_longest_and_logit_shortest_in_the_middle(small):
    wald, log, logit = (small.filter(method=name)["mean_length"] for name in METHODS)
    assert (log > wald).all()
    assert (logit < wald).filter(small.filter(method="ar.wald")["truth"] > 0.21).all()
