"""How often the recommended intervals miss, and the recommended tests reject a true null.

One table and pairs are summed over every outcome. Other designs are simulated with a fixed seed.
As a script, it prints the worst of each.
"""

import itertools
import sys
from functools import partial

import numpy as np
from scipy.stats import binom, multinomial

import casecontrol as cc
from casecontrol.analysis.facts import Facts, LevelFacts
from casecontrol.analysis.questions import Purpose, Question, Route
from casecontrol.analysis.recommendations import TABLE, advice_for, recommended_for
from casecontrol.engine.measure import ATTRIBUTABLE_RISK, HOMOGENEITY, ODDS_RATIO

EVERY_MEASURE = Question(Purpose.OTHER, None, ODDS_RATIO, Route.COUNTS)
KINDS = {"sets": cc.MatchedSets}

EXPOSURES = [0.005, 0.02, 0.05, 0.2, 0.5, 0.8, 0.95]
EFFECTS = [0.1, 0.25, 0.5, 1, 2, 4, 10]
SIZES = [(5, 5), (10, 10), (30, 30), (100, 100), (5, 50), (50, 5), (10, 200), (200, 10), (40, 160)]
DRAWS = 4000


# The places in the table of the recommendations that a grid has met.
EXERCISED = set()


def exercise(advice):
    EXERCISED.add(next(place for place, other in enumerate(TABLE) if other is advice))


def shifted(risk, odds_ratio):
    return odds_ratio * risk / (1 - risk + odds_ratio * risk)


def recommended(design, studies, measure):
    """The limits and p-value that `analyze` would recommend for each study, or NaN."""
    facts, undecided = Facts(studies, KINDS.get(design)), np.ones(len(studies), bool)
    limits_and_p = np.full((3, len(studies)), np.nan)
    for advice in TABLE:
        question = EVERY_MEASURE._replace(measure=advice.measure)
        if (
            advice.reason
            and advice.answers(question, facts.kind)
            and advice.measure.name == measure
        ):
            rows = undecided & advice.applies(facts)
            if rows.any():
                exercise(advice)
            if advice.method == "homogeneity.zelen":
                # It is exact, so it holds its level; and it takes up to a second a study.
                continue
            result = cc.compute(advice.method, studies[rows], **advice.options)
            limits_and_p[:, rows] = result.low, result.high, result.p_value
            if measure not in ("homogeneity", "association"):
                # A recommended interval with a limit missing has missed.
                limits_and_p[0, rows] = np.where(
                    np.isnan(result.low + result.high), np.inf, result.low
                )
            undecided &= ~rows
    return limits_and_p


class Errors:
    """Of one batch of studies, under any chances and truths."""

    def __init__(self, design, studies):
        self.design, self.studies, self.by_measure = design, studies, {}

    def rates(self, chances, truths, is_null):
        for measure, truth in truths.items():
            if measure not in self.by_measure:
                self.by_measure[measure] = recommended(self.design, self.studies, measure)
            low, high, p = self.by_measure[measure]
            if truth is not None:
                yield (measure, "interval"), chances[(low > truth) | (high < truth)].sum()
            if is_null or measure == "homogeneity":
                yield (measure, "test"), chances[p < 0.05].sum()


def cohort_truths(exposed, unexposed):
    return {"risk_ratio": exposed / unexposed, "risk_difference": exposed - unexposed}


def one_table(design):
    for n1, n0 in SIZES:
        x, y = map(np.ravel, np.meshgrid(range(n1 + 1), range(n0 + 1)))
        cohort = cc.CohortStrata(*(cell[:, None] for cell in (x, y, n1 - x, n0 - y)))
        errors = Errors(design, cohort if design == "cohort" else cc.Table(x, n1 - x, y, n0 - y))
        for p0, psi in itertools.product(EXPOSURES, EFFECTS):
            p1 = shifted(p0, psi)
            truths = {"odds_ratio": psi, "attributable_risk": p1 * (1 - 1 / psi)}
            if design == "cohort":
                risk = 1 - (n1 + n0) * p0 / (n1 * p1 + n0 * p0)
                truths = cohort_truths(p1, p0) | {"attributable_risk": risk, "association": None}
            chances = binom.pmf(x, n1, p1) * binom.pmf(y, n0, p0)
            yield (n1, n0, p0, psi), errors.rates(chances, truths, psi == 1)


def pairs(design):
    for n in (5, 10, 25, 60):
        kinds = np.array([k for k in itertools.product(range(n + 1), repeat=3) if sum(k) <= n])
        kinds = np.column_stack([kinds, n - kinds.sum(axis=1)])
        errors = Errors(
            design, (cc.MatchedPairs if design == "pairs" else cc.CohortPairs)(*kinds.T)
        )
        for p0, psi, phi in itertools.product(EXPOSURES, EFFECTS, (0, 0.25)):
            p1 = shifted(p0, psi)
            shared = phi * np.sqrt(p1 * (1 - p1) * p0 * (1 - p0)) * np.array([1, -1, -1, 1])
            p = np.outer([p1, 1 - p1], [p0, 1 - p0]).ravel() + shared
            if p.min() <= 0:
                continue
            truths = cohort_truths(p1, p0) | {"association": None}
            if design == "pairs":
                truths = {"odds_ratio": p[1] / p[2], "attributable_risk": p1 * (1 - p[2] / p[1])}
            yield (n, p0, psi, phi), errors.rates(multinomial.pmf(kinds, n, p), truths, psi == 1)


def many_strata(design):
    """The odds of exposure or of illness vary fourfold over the strata."""
    rng, chances = np.random.default_rng(1), np.full(DRAWS, 1 / DRAWS)
    shapes = {
        "sets": [(12, 1, 4), (60, 1, 2)],
        "strata": [
            (3, 6, 12),
            (2, 40, 40),
            (6, 30, 60),
            (25, 2, 3),
            (100, 40, 40),
            (3, [300, 300, 10], [300, 300, 10]),
        ],
        "cohort": [
            (3, 6, 12),
            (2, 60, 20),
            (6, 30, 60),
            (25, 1, 3),
            (10, 25, 5),
            (3, 40, [10, 40, 100]),
        ],
    }
    for (strata, n1, n0), typical, effect in itertools.product(
        shapes[design], (0.02, 0.15, 0.5, 0.9), (0.25, 1, 3)
    ):
        n1, n0 = np.resize(n1, strata), np.resize(n0, strata)
        p0 = shifted(typical, np.geomspace(0.5, 2, strata))
        p1 = shifted(p0, effect)
        if design == "cohort" and effect * p0.max() < 1:
            p1 = effect * p0
        x, y = rng.binomial(n1, p1, (DRAWS, strata)), rng.binomial(n0, p0, (DRAWS, strata))
        if design == "cohort":
            studies = cc.CohortStrata(x, y, n1 - x, n0 - y)
            truths = cohort_truths(*np.average([p1, p0], axis=1, weights=n1 * n0 / (n1 + n0))) | {
                "association": None
            }
            truths["attributable_risk"] = 1 - (n1 + n0) @ p0 / (n1 * p1 + n0 * p0).sum()
        else:
            studies = cc.Strata(x, n1 - x, y, n0 - y)
            truths = {
                "odds_ratio": effect,
                "attributable_risk": np.average(p1, weights=n1) * (1 - 1 / effect),
            }
            truths |= {"homogeneity": None} if design == "strata" else {}
        setting = (strata, int(n1[0]), int(n0[0]), typical, effect)
        yield setting, Errors(design, studies).rates(chances, truths, effect == 1)


def rejects(subgroups):
    """Whether the recommended test of these subgroups' homogeneity does."""
    question = EVERY_MEASURE.of(Purpose.HOMOGENEITY, HOMOGENEITY, by_subgroup=True)
    advice = recommended_for(question, Facts(subgroups))
    exercise(advice)
    return cc.compute(advice.method, subgroups, **advice.options).p_value < 0.05


def pair_subgroups(_):
    """By their discordant pairs."""
    for sizes in [(1, 60), (3, 40), (6, 6), (10, 40), (25, 25)]:
        r = np.array([*itertools.product(*(range(n + 1) for n in sizes))])
        rejected = np.array([rejects(cc.MatchedPairs(0, one, sizes - one, 0)) for one in r])
        for psi in (1, 2, 4, 6, 10, 20, 60):
            chances = binom.pmf(r, sizes, psi / (1 + psi)).prod(axis=1)
            yield (sizes, psi), [(("homogeneity", "test"), chances[rejected].sum())]


def subgroups(design):
    """Unmatched, with one ratio and a baseline that differs."""
    rng, cohort = np.random.default_rng(2), design == "cohort_subgroups"
    shapes = [
        ([5, 5], 1),
        ([4, 150], 3),
        ([12, 30, 90], 1),
        ([200, 200, 20], 1),
        ([10] * 8, 1),
        ([6] * 25, 1),
    ]
    for (sizes, ratio), typical, effect in itertools.product(shapes, (0.03, 0.3), (1, 2)):
        n1 = np.array(sizes)[:, None]
        p0 = typical * np.linspace(1.5, 1, len(sizes))[:, None]
        p1 = effect * p0 if cohort else shifted(p0, effect)
        if len(sizes) == 3 and sizes[0] > sizes[-1]:
            # Risk ratios that are equal where odds ratios are not, and a subgroup with few cases.
            p0 = typical * np.array([[1.4], [0.3], [0.05]])
            p1 = effect * p0 if cohort else shifted(p0, effect)
        shape = (DRAWS // 4, len(sizes), 1)
        draws = np.stack([rng.binomial(n1, p1, shape), rng.binomial(ratio * n1, p0, shape)], axis=1)
        rejected = 0
        for (x, y), times in zip(*np.unique(draws, axis=0, return_counts=True), strict=True):
            cells = (x, y, n1 - x, ratio * n1 - y) if cohort else (x, n1 - x, y, ratio * n1 - y)
            rejected += times * rejects((cc.CohortStrata if cohort else cc.Strata)(*cells))
        yield (sizes, ratio, typical, effect), [(("homogeneity", "test"), rejected / len(draws))]


def rates(design):
    """The rate varies fourfold over the strata, and the exposed share of the time does too."""
    rng, chances = np.random.default_rng(3), np.full(DRAWS, 1 / DRAWS)
    for strata, share, events, effect in itertools.product(
        (1, 3, 20), (0.05, 0.5, 0.9), (3, 30, 120, 1000), (0.25, 1, 3)
    ):
        t1 = shifted(share, np.geomspace(0.5, 2, strata))
        t0, rate = 1 - t1, events / strata * np.geomspace(0.5, 2, strata)
        a, b = (rng.poisson(mean, (DRAWS, strata)) for mean in (effect * rate * t1, rate * t0))
        difference = (effect - 1) * np.average(rate, weights=t1 * t0)
        truths = {"rate_ratio": effect, "rate_difference": difference, "homogeneity": None}
        errors = Errors(design, cc.PersonTime(a, b, t1 + 0 * a, t0 + 0 * a))
        yield (strata, share, events, effect), errors.rates(chances, truths, effect == 1)


def missed(measure, results, truth, draws):
    misses = sum(not result.low <= truth <= result.high for result in results)
    return [((measure, "interval"), misses / draws)]


def fractional(design):
    """The counts are weights near 1, so they are not whole, and the study is large."""
    rng, chances = np.random.default_rng(6), np.full(DRAWS, 1 / DRAWS)
    for mean, effect in itertools.product((8, 60), (1, 3)):
        shape = (DRAWS, 3) if design in ("strata", "rates") else DRAWS
        a, b, c, d = (0.99 * rng.poisson(mean * x, shape) for x in (effect, 1, 1, 1))
        studies = {
            "table": partial(cc.Table, a, b, c, d),
            "strata": partial(cc.Strata, a, b, c, d),
            "pairs": partial(cc.MatchedPairs, c, a, b, d),
            "rates": partial(cc.PersonTime, a, b, 1 + 0 * a, 1 + 0 * a),
        }[design](fractional=True)
        truths = {"rate_ratio" if design == "rates" else "odds_ratio": effect}
        yield (mean, effect), Errors(design, studies).rates(chances, truths, effect == 1)


def adjusted_fractions(_):
    """A flag confounds, and has an odds ratio of 2. Sets are of one case and two controls."""
    rng, x, z = np.random.default_rng(5), np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])
    among_controls = np.array([0.45, 0.1, 0.25, 0.2])
    for n, effect, matched in itertools.product((50, 200), (1, 4), (False, True)):
        among_cases = among_controls * effect**x * 2**z
        among_cases /= among_cases.sum()
        ill, results = np.arange(3 * n) < n, []
        for _ in range(DRAWS // 4):
            kind = np.r_[rng.choice(4, n, p=among_cases), rng.choice(4, 2 * n, p=among_controls)]
            people = np.column_stack([np.bincount(x[kind], one) for one in (ill, ~ill)])
            question = Question(Purpose.OTHER, ATTRIBUTABLE_RISK, ODDS_RATIO, Route.MODEL)
            (advice,) = advice_for(question, LevelFacts(people, 2))
            if advice.reason:
                exercise(advice)
                rows = {"ill": ill, "x": x[kind], "z": z[kind], "set": np.arange(3 * n) % n}
                roles = {"exposure": "x", "covariates": "z", "strata": "set" if matched else None}
                results.append(cc.compute("ar.adjusted", cc.Subjects(rows, case="ill", **roles)))
        truth = among_cases @ x * (1 - 1 / effect)
        yield (n, effect, matched), missed("attributable_risk", results, truth, DRAWS // 4)


GRIDS = {
    "table": (one_table, "table"),
    "pairs": (pairs, "pairs"),
    "sets": (many_strata, "sets"),
    "strata": (many_strata, "strata"),
    "cohort": (one_table, "cohort"),
    "cohort pairs": (pairs, "cohort_pairs"),
    "cohort strata": (many_strata, "cohort"),
    "subgroups of pairs": (pair_subgroups, "pair_subgroups"),
    "subgroups": (subgroups, "subgroups"),
    "cohort subgroups": (subgroups, "cohort_subgroups"),
    "rates": (rates, "rates"),
    **{f"weighted {x}": (fractional, x) for x in ("table", "pairs", "strata", "rates")},
    "adjusted fractions": (adjusted_fractions, "attributable"),
}


def worst(name):
    """The highest rate for each measure's interval and test, with its setting."""
    grid, design = GRIDS[name]
    highest = {}
    for setting, rates in grid(design):
        for what, rate in rates:
            highest[what] = max(highest.get(what, (0, ())), (float(rate), setting))
    return highest


if __name__ == "__main__":
    for name in sys.argv[1:] or GRIDS:
        for what, (rate, setting) in worst(name).items():
            print(f"{name}, {' '.join(what)}: {rate:.1%} at {setting}")
