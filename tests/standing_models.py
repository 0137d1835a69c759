"""How often the recommendations for `Subjects` err, in synthetic studies at their conditions' edges.

Each study is planned and run as `analyze` would. As a script, it prints each rate from 4,000 studies.
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

import casecontrol as cc
from casecontrol.analysis import joint_effects, modifiers, running
from casecontrol.analysis.curves import Curve
from casecontrol.analysis.plan import plan_for
from casecontrol.analysis.recommendations import TABLE
from casecontrol.analysis.request import Request
from casecontrol.analysis.studying import study_of
from casecontrol.engine.measure import is_test
from casecontrol.engine.settings import checked_settings
from standing import exercise

SETTINGS = checked_settings(0.95, "two-sided", 1)
LIMIT = 0.07


class Setting(NamedTuple):
    # "odds", "sets" of three, "risks" or "rates".
    model: str
    people: int
    # The risk or the rate at the lowest exposure, and the ratio for each unit.
    base: float = 0.3
    effect: float = 2
    # The share exposed; or the number of ordered levels; or "number" or "labels".
    exposure: object = 0.4
    covariates: int = 0
    subgroups: int = 0
    strata: int = 0
    # The variance of each person's multiple of the rate, which makes events recur.
    frailty: float = 0
    # If it is not 0, the exposure is lognormal with this deviation.
    skew: float = 0
    in_a_list: bool = False
    options: dict = {}  # noqa: RUF012
    # How many people share each cluster's own rate, and its exposure.
    in_a_cluster: int = 0
    # The number of levels of a column that does not modify the ratio.
    modifier: int = 0

    def rows(self, rng):
        n, kind, row = self.people, self.exposure, np.arange(self.people)
        z = rng.uniform(-1, 1, (self.covariates, n))
        if isinstance(kind, float):
            x = rng.random(n) < kind * (1 + 0.4 * z[:1].sum(axis=0))
        else:
            x = (
                rng.random(n)
                if kind == "number"
                else rng.integers(0, 3 if kind == "labels" else kind, n)
            )
        x = rng.lognormal(0, self.skew, n) if self.skew else x
        cluster = row // max(self.in_a_cluster, 1)
        x = x[cluster] if self.in_a_cluster and self.model != "sets" else x
        scale = self.effect ** (1.0 * x) * np.exp(0.1 * z[:2].sum(axis=0))
        if self.in_a_cluster:
            scale = scale * rng.choice([0.4, 1.6], n)[cluster]
        rows = {
            "x": np.array(["a", "c", "b"])[x] if kind == "labels" else x,
            "t": rng.uniform(0.5, 1.5, n),
        }
        if self.model == "sets":
            drawn = (np.log(scale) + rng.gumbel(size=n)).reshape(-1, 3)
            rows["y"] = (drawn == drawn.max(axis=1, keepdims=True)).ravel()
        elif self.model == "rates":
            frailty = rng.gamma(1 / self.frailty, self.frailty, n) if self.frailty else 1
            rows["y"] = rng.poisson(self.base * scale * rows["t"] * frailty)
        else:
            odds = self.base / (1 - self.base) * scale
            rows["y"] = rng.random(n) < (
                self.base * scale if self.model == "risks" else odds / (1 + odds)
            )
        rows["set"] = row // 3 if self.model == "sets" else row * self.strata // n
        return (
            rows
            | {"group": row // 3 % max(self.subgroups, 1), "cluster": cluster}
            | {"modifier": np.array([*"abcdef"])[row // 2 % max(self.modifier, 1)]}
            | {f"z{j}": x for j, x in enumerate(z)}
        )

    def subjects(self, rows, **changes):
        roles = {
            "exposure": ["x"] if self.in_a_list else "x",
            "covariates": [f"z{j}" for j in range(self.covariates)],
            "strata": "set" if self.model == "sets" or self.strata else None,
            "by": "group" if self.subgroups else None,
            "design": {"risks": "cohort", "rates": "person-time"}.get(self.model, "case-control"),
            "time": "t" if self.model == "rates" else None,
            "cluster": "cluster" if self.in_a_cluster else None,
        }
        return cc.Subjects(rows, case="y", **roles | changes)

    def truth(self, ratio):
        """The true value of a row of the exposure, or None if this model does not give it."""
        measure = {"risks": "risk_ratio", "rates": "rate_ratio"}.get(self.model, "odds_ratio")
        if self.effect == 1:
            return ratio.finding.measure.null
        if ratio.finding.measure.name != measure:
            return None
        steps = {"c": 1, "b": 2, "2": 2, "3": 3, "4": 4}.get(ratio.key.level, 1)
        return self.effect**steps


SPLINE = {"formula": "rcs(x, 4)"}
GRIDS = {
    "logistic": [
        Setting("odds", 60, covariates=3, effect=3),
        Setting("odds", 80, covariates=7, effect=5, exposure="number"),
        Setting("odds", 80, covariates=15, effect=4),
        Setting("odds", 50, effect=1, options={"firth": True}),
        Setting("odds", 150, effect=1, exposure=3, base=0.5),
        Setting("odds", 240, exposure=4, effect=1.5, covariates=1, base=0.25),
        Setting("odds", 90, effect=1, exposure="labels"),
        Setting("odds", 200, covariates=1, in_a_list=True, exposure=0.05, effect=1),
    ],
    "conditional": [
        Setting("sets", 90, covariates=2, effect=3),
        Setting("sets", 60, options={"firth": True}),
        Setting("sets", 150, exposure=3, effect=1.5),
        Setting("sets", 150, covariates=1, in_a_list=True, exposure=0.08, effect=1),
    ],
    "risks": [
        Setting("risks", 80, covariates=1, base=0.4, effect=1),
        Setting("risks", 400, covariates=1, base=0.06, effect=3),
        Setting("risks", 700, covariates=1, base=0.3, effect=2.8, exposure=0.07),
        Setting("risks", 100, base=0.4, effect=2, exposure="number"),
        Setting("risks", 150, base=0.25, effect=1.8, exposure=3),
        Setting("risks", 500, effect=1, skew=2),
        Setting("risks", 500, effect=1, skew=0.7),
        Setting("risks", 45, base=0.2, effect=1, exposure=3),
        Setting("risks", 60, base=0.8, effect=1, in_a_list=True, exposure=0.2),
    ],
    "rates": [
        Setting("rates", 60, covariates=2, effect=3),
        Setting("rates", 60, effect=1, options={"firth": True}),
        Setting("rates", 120, exposure=3, effect=1.5),
        Setting("rates", 100, in_a_list=True, exposure=0.1, effect=1),
        Setting("rates", 100, in_a_list=True, covariates=1, exposure=0.1, effect=1),
    ],
    "recurrent events": [
        Setting("rates", 250, base=1, frailty=1),
        Setting("rates", 600, base=1, frailty=1, effect=1, skew=0.5),
        Setting("rates", 300, base=0.5, frailty=0.4, covariates=1),
        Setting("rates", 600, base=0.5, frailty=2, exposure=0.15, effect=3),
    ],
    "curves": [
        Setting("odds", 120, effect=1, exposure="number", options=SPLINE),
        Setting("sets", 150, effect=1, exposure="number", options=SPLINE),
        Setting("risks", 200, effect=1, exposure="number", options=SPLINE),
        Setting("risks", 700, effect=1, exposure="number", options=SPLINE),
        Setting("rates", 120, effect=1, exposure="number", options=SPLINE),
        Setting("odds", 600, effect=1, exposure="number", options=SPLINE, in_a_cluster=4),
    ],
    "modifiers": [
        Setting("odds", 400, modifier=3, covariates=1),
        Setting("sets", 450, modifier=3),
        Setting("risks", 500, modifier=3),
        Setting("rates", 350, modifier=3),
    ],
    "clusters": [
        Setting("odds", 300, effect=1, in_a_cluster=5),
        Setting("sets", 360, in_a_cluster=6),
        Setting("risks", 300, base=0.25, in_a_cluster=5),
        Setting("risks", 500, effect=1, exposure=3, in_a_cluster=4),
        Setting("rates", 300, base=1, in_a_cluster=5),
    ],
    "subgroups of models": [
        Setting("odds", 120, covariates=2, subgroups=2),
        Setting("odds", 600, covariates=1, subgroups=6),
        Setting("odds", 300, covariates=1, subgroups=20),
        Setting("sets", 180, covariates=1, subgroups=2),
        Setting("sets", 600, covariates=1, subgroups=5),
        Setting("risks", 240, covariates=1, subgroups=2, base=0.35),
        Setting("risks", 900, covariates=1, subgroups=6, base=0.35),
        Setting("rates", 42, base=1.5, subgroups=14, effect=1),
        Setting("rates", 120, base=1, subgroups=8),
        Setting("rates", 90, base=0.4, subgroups=2, covariates=1),
    ],
}


def errors_in(setting, rng):
    """Yields what each recommendation for one study is, and whether it erred."""
    request = Request(SETTINGS, setting.options)
    study, request = running._allowing_for_dispersion(
        study_of(setting.subjects(setting.rows(rng)), request), request
    )
    runner = running._Runner(study, SETTINGS)
    plan = plan_for(study, request)
    steps = [*plan.steps, *plan.of_curve]
    if setting.modifier:
        column = joint_effects.second_column(study, request._replace(interaction="modifier"))
        steps = modifiers.plan_for(study, request, column)[1]
    for step in steps:
        if not step.reason or step.method.measure == "attributable_risk":
            continue
        for finding in (x for x in runner.findings_of(step) if x.step.reason):
            same = (x for x in TABLE if (x.method, x.reason) == (step.method.name, step.reason))
            exercise(next(x for x in same if x.scope.includes(step.question)))
            # A cohort's odds ratios for its levels and for its trend have the same purpose.
            what = step.purpose.value, step.method.name + " trend" * step.of_trend
            if is_test(finding.measure):
                if setting.effect == 1 or step.purpose in ("homogeneity", "nonlinear"):
                    yield what, finding.result.p_value < 0.05
                continue
            # The last level is the furthest from the reference.
            if study.shape:
                curve = Curve.of(study, step, finding.result)
                if curve and step.purpose == "main":
                    ends = curve.at(curve.quoted()[-1:], curve.reference)
                    yield ("curve", what[1]), ends.low[0] > 1 or ends.high[0] < 1
                continue
            ratio = [x for x in finding.ratios if x.key.variable == "x"][-1]
            if (truth := setting.truth(ratio)) is not None:
                yield what, ratio.low > truth or ratio.high < truth


def errors_when_pooled(rng, people=300, sets=5):
    """A third of the exposures are missing, and each set draws them from their posterior."""
    ill = np.arange(people) % 2
    x, lost = rng.random(people) < np.where(ill, 0.5, 1 / 3), rng.random(people) < 1 / 3
    seen = np.array([np.bincount(x[~lost & (ill == side)], minlength=2) for side in (0, 1)]) + 0.5
    filled = (
        np.where(lost, rng.random(people) < rng.beta(*seen.T[::-1])[ill], x) for _ in range(sets)
    )
    studies = (cc.Subjects({"ill": ill, "x": one}, case="ill", exposure="x") for one in filled)
    pooled = cc.pool(cc.compute("or.logistic", study) for study in studies)["x"]
    yield ("pool", "or.logistic"), not pooled.low < 2 < pooled.high


def until_clear(trial, fewest=250, most=4000):
    """Each error's share of the studies, and the share that met it. More are drawn if one is high."""
    rng, errors, met = np.random.default_rng(7), Counter(), Counter()
    with warnings.catch_warnings(action="ignore"):
        for draws in range(1, most + 1):
            for what, erred in trial(rng):
                errors[what] += bool(erred)
                met[what] += 1
            worst = max(errors.values(), default=0) / draws
            if draws >= fewest and worst < LIMIT:
                break
    return {what: (errors[what] / draws, met[what] / draws) for what in met}


def rates(setting, *draws):
    return until_clear(lambda rng: errors_in(setting, rng), *draws)


if __name__ == "__main__":
    for name in sys.argv[1:] or GRIDS:
        for place, setting in enumerate(GRIDS[name]):
            shown = (
                f"{' '.join(k)} {x:.1%} ({met:.0%})" for k, (x, met) in rates(setting, 4000).items()
            )
            print(f"{name} {place}: {'; '.join(shown)}", flush=True)
    print(until_clear(errors_when_pooled, 4000))
