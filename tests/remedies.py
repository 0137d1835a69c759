"""How often the method that a note names errs, in the synthetic studies that bring up that note.

As a script, it prints each rate.
"""

import ast
import itertools
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import casecontrol as cc
from casecontrol.engine.estimates import NO_WALD_TEST
from casecontrol.engine.result import computed_of
from standing import shifted
from standing_models import Setting, until_clear

METHOD = r"\b(?:or|rr|rd|irr|ird|ar|test|homogeneity)\.[a-z_]+"
REMEDY = re.compile(rf"{METHOD}|\w=(True|False)|default method|first event")
WITH_NOTES = ["methods/**/*", "analysis/*", "report/*", "engine/estimates", "data/subjects/overd*"]


def named_in_the_source():
    """Each sentence of a note that names a method or an option. Errors and summaries are not notes."""
    package = Path(cc.__file__).parent
    for path in (path for pattern in WITH_NOTES for path in package.glob(f"{pattern}.py")):
        tree, others = ast.parse(path.read_text(encoding="utf-8")), set()
        for node in ast.walk(tree):
            is_a_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
            if isinstance(node, ast.Raise) or is_a_docstring:
                others |= {*ast.walk(node)}
            for decorator in getattr(node, "decorator_list", ()):
                others |= {*ast.walk(decorator)}
        for node in {*ast.walk(tree)} - others if path.name != "plain_words.py" else ():
            if isinstance(node, ast.Constant) and " " in str(node.value):
                yield from filter(REMEDY.search, re.split(r"(?<=\.) ", str(node.value).strip()))


def sparse_counts():
    """Yields batches of sparse studies, each with the true value of every measure."""
    rng = np.random.default_rng(8)
    for (strata, n1, n0), p0, effect in itertools.product(
        [(1, 8, 8), (1, 40, 15), (3, 6, 2), (40, 2, 3), (3, 12, np.array([30, 30, 0]))],
        (0.03, 0.4, 0.9),
        (1, 5),
    ):
        p1, shape = shifted(p0, effect), (1500, strata)
        x, y = rng.binomial(n1, p1, shape), rng.binomial(n0, p0, shape)
        tests = {"association": effect == 1, "homogeneity": True}
        yield (
            cc.Strata(x, n1 - x, y, n0 - y),
            {"odds_ratio": effect, "attributable_risk": p1 * (1 - 1 / effect)} | tests,
        )
        yield (
            cc.CohortStrata(x, y, n1 - x, n0 - y),
            {"risk_ratio": p1 / p0, "risk_difference": p1 - p0} | tests,
        )
        events = (rng.poisson(n * p0 * ratio, shape) for n, ratio in ((n1, effect), (n0, 1)))
        yield cc.PersonTime(*events, n1 + 0 * x, n0 + 0 * x), {"rate_ratio": effect} | tests


@cache
def of_counts():
    """For each note of a method on counts and each method that it names, the worst error rate."""
    worst = {}
    for studies, truths in sparse_counts():
        methods = cc.available_methods(studies)
        quick = [x for x in methods if methods[x].splittable and not methods[x].exact]
        noted = [computed_of(cc.compute(name, studies)).noted_rows() for name in quick]
        results = {}
        if "or.woolf" in methods:
            # This is the note of a plugin that leaves its limits to the engine.
            noted.append({NO_WALD_TEST: np.isinf(cc.compute("or.woolf", studies).standard_error)})
        for note, rows in (pair for notes in noted for pair in notes.items()):
            for name in {*re.findall(METHOD, note)} & methods.keys():
                result = results[name] = results.get(name) or cc.compute(name, studies)
                truth = truths[methods[name].measure]
                erred = (result.low > truth) | (result.high < truth)
                erred = truth & (result.p_value < 0.05) if isinstance(truth, bool) else erred
                worst[note, name] = max(worst.get((note, name), 0), np.mean(erred & rows))
    return worst


class Remedy(NamedTuple):
    setting: Setting
    # The call whose note has these sentences, and the call that follows their advice.
    first: Callable
    sentences: list[str]
    then: Callable
    # The true value, if it is not the setting's effect. None is for a test with a true null.
    truth: object = ...

    def trial(self, rng):
        rows = self.setting.rows(rng)
        try:
            notes = " ".join(self.first(self.setting, rows).notes)
        except cc.InputError:
            return
        if all(sentence in notes for sentence in self.sentences):
            result = self.then(self.setting, rows)
            truth = self.setting.effect if self.truth is ... else self.truth
            if truth is None:
                yield "test", np.ravel(result.p_value)[0] < 0.05
            else:
                yield "interval", np.ravel((result.low > truth) | (result.high < truth))[0]


def run(method, change=lambda rows: rows, roles=None, **options):
    return lambda setting, rows: cc.compute(
        method, setting.subjects(change(rows), **roles or {}), **options
    )


def screened(method=None, change=lambda rows: rows, **options):
    return lambda setting, rows: cc.screen(
        setting.subjects(change(rows), exposure=["x", "twin"]), method, **options
    )


def joint(**options):
    return lambda setting, rows: cc.interaction(
        setting.subjects(rows | {"w": rows["t"] > 1}, exposure=["x", "w"]), **options
    )


def with_twin(rows):
    return rows | {"twin": rows["x"]}


def first_events(rows):
    """The first of k events comes at the smallest of k uniform times."""
    earliest = np.random.default_rng(rows["y"].sum()).beta(1, np.maximum(rows["y"], 1))
    time = rows["t"] * np.where(rows["y"] > 0, earliest, 1)
    return with_twin(rows) | {"y": rows["y"] > 0, "t": time}


RARE = Setting("odds", 30, base=0.15, effect=8, exposure=0.15)
FIRTH = run("or.logistic", firth=True)
FOR_A_FINITE = (
    "For a finite estimate, use firth=True (--option firth=true) or, in a small study,"
    " or.exact_logistic."
)
RECURRENT = Setting("rates", 250, base=1, frailty=1)
OF_MODELS = {
    "separation, Firth": Remedy(RARE, run("or.logistic"), [FOR_A_FINITE], FIRTH),
    "separation, exact": Remedy(RARE, run("or.logistic"), [FOR_A_FINITE], run("or.exact_logistic")),
    "one possible sum": Remedy(
        Setting("odds", 12, base=0.4, covariates=1),
        run("or.exact_logistic", lambda rows: rows | {"z0": 2 ** np.arange(12)}),
        ["Group those values, or use regression with firth=True."],
        FIRTH,
    ),
    "crowded": Remedy(
        Setting("odds", 70, covariates=7, effect=4, base=0.35),
        run("or.logistic"),
        ["Use fewer covariates, or firth=True (--option firth=true)."],
        FIRTH,
    ),
    "small strata": Remedy(
        Setting("sets", 90),
        run("or.logistic"),
        ["Use or.conditional_logistic."],
        run("or.conditional_logistic"),
    ),
    "too few sets": Remedy(
        Setting("odds", 100, covariates=1, strata=2),
        run("or.conditional_logistic", robust=True),
        ["Use or.logistic."],
        run("or.logistic"),
    ),
    "no robust test": Remedy(
        Setting("odds", 160, covariates=1, strata=2, subgroups=2),
        run("homogeneity.conditional", robust=True),
        ["Leave out robust=True."],
        run("homogeneity.conditional"),
        None,
    ),
    "no fraction": Remedy(
        Setting("odds", 30, base=0.3, effect=1, exposure=0.08),
        run("ar.adjusted"),
        [
            "For a binary exposure, ar.conservative does not need a finite ratio, but it cannot"
            " adjust for covariates."
        ],
        run("ar.conservative"),
        0,
    ),
    "a fraction in few strata": Remedy(
        Setting("odds", 200, effect=1, strata=3),
        run("ar.adjusted", conditional=True),
        ["For a few large strata, use conditional=False."],
        run("ar.adjusted", conditional=False),
        0,
    ),
    "few well": Remedy(
        Setting("risks", 400, base=0.3, effect=2.8, exposure=0.04, strata=2),
        run("rr.poisson"),
        ["Use the odds ratio or, for a yes/no exposure, rr.miettinen_nurminen with strata."],
        run("rr.miettinen_nurminen"),
    ),
    "overdispersed totals": Remedy(
        RECURRENT,
        run("irr.exact"),
        ["Look for a miscoded count, or use irr.poisson, whose notes say how to widen them."],
        run("irr.poisson", robust=True),
    ),
    "overdispersed model": Remedy(
        RECURRENT,
        run("irr.poisson"),
        ["Use robust=True (--option robust=true)."],
        run("irr.poisson", robust=True),
    ),
    "joint effects": Remedy(
        RARE._replace(people=60),
        joint(),
        ["If a count is zero, firth=True (--option firth=true) gives a finite ratio."],
        lambda *study: joint(firth=True)(*study).joint,
    ),
    "a screen with separation": Remedy(
        Setting("odds", 60, effect=1, exposure=0.04),
        screened("or.logistic", with_twin),
        ["The default method of a screen gives them p-values."],
        screened(None, with_twin),
        None,
    ),
    "a sparse screen": Remedy(
        Setting("odds", 200, base=0.02, effect=1, exposure=0.02),
        screened("test.mantel_haenszel", with_twin),
        ["The default method of a screen is reliable for such rows."],
        screened(None, with_twin),
        None,
    ),
    "a screen of recurrent events": Remedy(
        RECURRENT._replace(effect=1, exposure=0.03),
        screened(None, with_twin),
        ["For p-values that hold, count only each person's first event, with the time up to it."],
        screened(None, first_events),
        None,
    ),
}

# Each of these promises no error rate, for the reason given.
NOT_A_REMEDY = {
    "With so few rows that have events, even the wider limits of scaled=True or robust=True can be"
    " too narrow.": "it warns against them",
    "homogeneity.score can also compare ratios that are 0 or infinite.": "the grids of subgroups",
    "Use homogeneity.breslow_day.": "the grid of 100 large strata, where it is recommended",
}

if __name__ == "__main__":
    for (note, name), rate in of_counts().items():
        print(f"{name} {rate:.1%}: {note}")
    for name, remedy in OF_MODELS.items():
        print(name, until_clear(remedy.trial, 2000, 2000), flush=True)
