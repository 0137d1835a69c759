"""Every method on a million small studies, beside `or.exact` on the same counts."""

import functools

import numpy as np
import pytest

import casecontrol as cc
import workloads
from peers import seconds

TARGETS = {"or.sterne": 15, "or.blaker": 15, "or.liddell": 5, "irr.exact": 2}


@functools.cache
def studies(kind):
    cells = np.array(workloads.tables("small", 10**6))
    if kind is cc.PersonTime:
        cells = np.vstack([cells[:2], 3.7 * (cells[2:] + 1)])
    return kind(*cells[..., None]) if kind in (cc.CohortStrata, cc.PersonTime) else kind(*cells)


@functools.cache
def exact_seconds():
    return seconds(lambda: cc.compute("or.exact", studies(cc.Table), threads=1), 3)


@pytest.mark.parametrize(
    "name",
    [n for n, m in cc.available_methods().items() if m.accepts not in (cc.Subjects, cc.Doses)],
)
def test_method(benchmark, within, name):
    kind = cc.available_methods()[name].accepts
    data = studies(cc.Table if kind is cc.Strata else kind)
    benchmark.pedantic(lambda: cc.compute(name, data, threads=1), rounds=3)
    within(
        f"{name}, a million studies, of or.exact",
        benchmark.stats.stats.min,
        exact_seconds(),
        TARGETS.get(name, 10),
    )
