"""Poisson regression with 10 terms, from the frame to the result."""

import numpy as np
import polars as pl
import pytest

import casecontrol as cc
from peers import in_turns, r_seconds, seconds

TERMS = [f"x{i}" for i in range(10)]
ROLES = {"case": "y", "exposure": "x0", "covariates": TERMS[1:]}


def with_terms(rows, rng):
    """Returns a frame of one flag and nine numbers, and each row's ratio."""
    x = np.vstack([rng.random(rows) < 0.3, rng.normal(size=(9, rows))])
    ratio = np.exp(np.resize([0.3, -0.1, 0.1], 10) @ x)
    return pl.DataFrame(dict(zip(TERMS, x, strict=True))), ratio


def test_a_case_series_beside_gnm(best, faster, tmp_path):
    rng, person = np.random.default_rng(1), np.arange(800_000) // 8
    (frame, ratio), time = with_terms(len(person), rng), rng.uniform(0.2, 2, len(person))
    events = rng.poisson(ratio * time * rng.gamma(3, 0.15, 100_000)[person])
    frame = frame.with_columns(person=person, time=time, y=events)

    def ours():
        study = cc.Subjects(frame, **ROLES, strata="person", time="time", design="person-time")
        return cc.compute("irr.poisson", study, threads=1)

    frame.write_csv(tmp_path / "study.csv")
    setup = f"d <- read.csv('{tmp_path / 'study.csv'}', colClasses='numeric')"
    model = f"y ~ {'+'.join(TERMS)} + offset(log(time))"
    call = f"gnm({model}, eliminate=factor(person), family=poisson, data=d)"
    theirs = r_seconds(setup, call, 1, 1, ["gnm"])
    faster("irr.poisson, 100,000 people with 8 periods, to gnm", best(ours), theirs, 10)


@pytest.mark.parametrize("people", [10_000, 500_000])
def test_risk_ratios_beside_statsmodels(best, faster, people):
    sm = pytest.importorskip("statsmodels.api")
    threadpoolctl = pytest.importorskip("threadpoolctl")
    rng = np.random.default_rng(1)
    frame, ratio = with_terms(people, rng)
    frame = frame.with_columns(y=(rng.random(people) < 0.15 * ratio).astype(int))

    def ours():
        return cc.compute("rr.poisson", cc.Subjects(frame, **ROLES, design="cohort"), threads=1)

    def theirs():
        columns = sm.add_constant(frame.select(TERMS).to_numpy())
        return sm.Poisson(frame["y"].to_numpy(), columns).fit(disp=0, cov_type="HC0").bse

    assert ours().standard_error == pytest.approx(theirs()[1:], rel=1e-6)
    best(ours)
    with threadpoolctl.threadpool_limits(1):
        times = in_turns(lambda: seconds(ours, 2), lambda: seconds(theirs, 2), turns=3)
    faster(f"rr.poisson, {people:,} people, 1 thread, to statsmodels", *times, 2)
