"""What is planned for a study. No method is run."""

import pickle

import numpy as np
import pytest

import casecontrol as cc
from casecontrol.analysis.plan import plan_for
from casecontrol.analysis.questions import WhyOdds
from casecontrol.analysis.request import Request
from casecontrol.analysis.studying import study_of
from casecontrol.engine import calls, parts
from casecontrol.engine.settings import checked_settings
from synthetic import people

FRAME = people(120).assign(dose=lambda x: x.parity.clip(0, 2), years=2.0)


@pytest.fixture(autouse=True)
def _nothing_runs(monkeypatch):
    for module in (calls, parts):
        monkeypatch.delattr(module, "evaluate")


def planned(data, **options):
    if isinstance(data, dict):
        data = cc.Subjects(FRAME[: data.pop("rows", None)], case="ill", **data)
    request = Request(checked_settings(0.95, "two-sided", None), options)
    return plan_for(study_of(data, request), request)


def summary(plan):
    return [f"{step.purpose} {step.method.name}{'*' * bool(step.reason)}" for step in plan.steps]


@pytest.mark.parametrize(
    ("roles", "expected"),
    [
        (
            {"exposure": "smoker", "strata": "set"},
            "main or.exact*, other or.mid_p, other or.mantel_haenszel, other ar.mantel_haenszel*,"
            " matching or.crude, matching or.conditional_mle, verdict or.exact",
        ),
        (
            {"exposure": "dose"},
            "main or.exact*, overall test.levels, trend test.trend*, trend or.trend,"
            " nonlinear test.nonlinear*, other ar.adjusted*",
        ),
        (
            {"exposure": "smoker", "covariates": "age", "strata": "set", "by": "sex"},
            "main or.conditional_logistic*, subgroup or.conditional_logistic*,"
            " homogeneity homogeneity.conditional*, crude or.exact,"
            " crude or.conditional_logistic, other ar.adjusted*",
        ),
        (
            {"exposure": "smoker", "covariates": "age", "design": "cohort"},
            "main rr.poisson*, crude rr.miettinen_nurminen, crude rr.poisson, other or.logistic*",
        ),
        (
            {"exposure": "dose", "design": "person-time", "time": "years"},
            "main irr.poisson*, trend irr.poisson*, nonlinear test.nonlinear*",
        ),
        (
            {"exposure": ["smoker", "bmi"], "covariates": "age", "strata": "set"},
            "screen or.conditional_logistic*, main or.conditional_logistic*, crude or.exact,"
            " main or.conditional_logistic*, crude or.conditional_logistic",
        ),
    ],
)
def test_the_steps_of_a_study(roles, expected):
    assert summary(planned(roles)) == expected.split(", ")


@pytest.mark.parametrize(
    ("roles", "options", "ratio", "why"),
    [
        ({}, {}, "risk_ratio", None),
        ({}, {"firth": True}, "odds_ratio", WhyOdds.OPTIONS),
        ({"covariates": "age"}, {}, "risk_ratio", None),
        ({"covariates": "age"}, {"firth": True}, "odds_ratio", WhyOdds.OPTIONS),
        ({"covariates": "age", "rows": 30}, {}, "odds_ratio", WhyOdds.FEW_PEOPLE),
        ({"covariates": "age", "rows": 30}, {"firth": True}, "odds_ratio", WhyOdds.FEW_PEOPLE),
        ({"covariates": "age", "exposure": ["smoker"]}, {}, "odds_ratio", WhyOdds.LIST),
    ],
)
def test_a_cohorts_measure_is_chosen_with_its_reason(roles, options, ratio, why):
    plan = planned({"exposure": "smoker", "design": "cohort"} | roles, **options)
    (main,) = (step for step in plan.steps if step.purpose == "main")
    assert (plan.ratio.name, main.method.measure, plan.why_odds) == (ratio, ratio, why)


def test_a_level_with_no_case_is_planned_with_profile_limits():
    rows = {"ill": np.arange(90) % 3 == 0, "set": np.arange(90) // 3}
    rows["job"] = np.where(np.arange(90) % 9 == 1, "c", np.resize(["a", "b"], 90))
    main, *_ = planned(cc.Subjects(rows, case="ill", exposure="job", strata="set")).steps
    assert main.options == {"reference": {"job": "a"}, "interval": "profile"}


def test_the_list_of_methods_passes_between_processes():
    methods = cc.available_methods()
    assert pickle.loads(pickle.dumps(methods)).keys() == methods.keys()
