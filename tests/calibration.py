"""How often each default screen gives a small p-value to an exposure that has no effect.

As a script, it runs at length and prints the rates. Its argument is the rows for each design, kind
of exposure and ratio. A second argument keeps only the designs whose names contain it.
"""

import itertools
import sys
import warnings

import numpy as np
import polars as pl

import casecontrol as cc

PEOPLE = 4444
RATIOS = (1, 10, 100)
TIME = {"design": "person-time", "time": "years"}
DESIGNS = {
    "unmatched": {},
    "strata": {"strata": "site"},
    "sets": {"strata": "set"},
    "cohort": {"design": "cohort"},
    "cohort strata": {"design": "cohort", "strata": "site"},
    "adjusted": {"covariates": "age"},
    "adjusted strata": {"covariates": "age", "strata": "site"},
    "adjusted sets": {"covariates": "age", "strata": "set"},
    "rates": TIME,
    "rates strata": TIME | {"strata": "site"},
    "adjusted rates": TIME | {"covariates": "age"},
}
KINDS = ("flag", "dose", "number", "level")
# Without covariates, a cohort's other kinds get the same regression as a case-control study's.
CELLS = [
    (design, kind)
    for design, kind in itertools.product(DESIGNS, KINDS)
    if kind == "flag" or ("cohort" not in design and (kind != "level" or "adjusted" in design))
    if kind == "flag" or design != "rates strata"
]
BANDS = (1, 3, 10, 100, 1001)


def people(ratio, rng):
    rows = np.arange(PEOPLE)
    ill, sets = rows % (ratio + 1) == 0, rows // (ratio + 1)
    age = np.where(rng.random(PEOPLE) < 0.02, np.nan, rng.normal(0.7 * ill))
    frame = pl.DataFrame({"ill": ill, "set": sets, "site": sets % 4, "age": age})
    return frame.with_columns(years=1.0 + rows % 7)


def with_events(frame, ratio, rng):
    """In place of cases, about as many events, at a rate that rises with age."""
    rate = np.exp(0.3 * np.nan_to_num(frame["age"].to_numpy())) / (4 * (ratio + 1))
    return frame.with_columns(ill=rng.poisson(rate * frame["years"].to_numpy()))


def noise(frame, design, kind, count, rng):
    """Of 1 to 1,000 people each, a third with 5% missing. Where age is adjusted for, it confounds."""
    weights = np.exp(0.5 * np.nan_to_num(frame["age"].to_numpy()) * ("adjusted" in design))
    sizes = np.round(10 ** rng.uniform(0, 3, count)).astype(int)
    who = rng.choice(PEOPLE, sizes.sum(), p=weights / weights.sum())
    values = {
        "flag": np.ones(len(who)),
        "dose": 1 + (rng.random(len(who)) < np.repeat(sizes, sizes) / PEOPLE),
        "number": rng.lognormal(0, 1, len(who)),
        "level": rng.integers(1, 3, len(who)),
    }[kind]
    matrix = np.zeros((count, PEOPLE), np.float32)
    matrix[np.repeat(np.arange(count), sizes), who] = values
    gappy = np.arange(0, count, 3)
    matrix[gappy[:, None], rng.integers(PEOPLE, size=(len(gappy), PEOPLE // 20))] = np.nan
    return matrix, sizes


def p_values(design, kind, ratio, count, rng):
    """Each row's p-value, limits and number of exposed people, for the rows that are tests."""
    frame = people(ratio, rng)
    matrix, sizes = noise(frame, design, kind, count, rng)
    given = {"exposure": cc.Exposures(matrix.T)}
    if kind == "level":
        names = [str(place) for place in range(count)]
        frame = frame.hstack(pl.DataFrame(matrix, names, orient="col"))
        given = {"exposure": names, "kinds": dict.fromkeys(names, "category")}
    with warnings.catch_warnings():
        # One dose among flags looks like a slip.
        warnings.filterwarnings("ignore", "(Exposure|Column) .* fitted as a number")
        if "adjusted" not in design:
            # Age makes the rate vary a little more than Poisson counts do.
            warnings.filterwarnings("ignore", "Events recur")
        if "rates" in design:
            frame = with_events(frame, ratio, rng)
        study = cc.Subjects(frame, case="ill", **given, **DESIGNS[design])
        method, options = None, {}
        if kind != "flag" and not DESIGNS[design].get("covariates"):
            # As if most of the exposures were doses, which the rarest are not.
            conditional = design == "sets"
            method = "or.conditional_logistic" if conditional else "or.logistic"
            options = {"tail": "saddlepoint"}
            if "rates" in design:
                method, options = "irr.poisson", {"sparse": True}
        screen = cc.screen(study, method, threads=1, **options)
    assert screen.tested == np.count_nonzero(~np.isnan(screen.p_adjusted)) > 0.8 * count
    places = [int(label.partition(":")[0]) for label in screen.labels]
    tested = ~np.isnan(screen.p_adjusted)
    return np.array([screen.p_value, screen.low, screen.high, sizes[places]])[:, tested]


def at_length(rows, only=""):
    rng, levels, totals = np.random.default_rng(1), np.array([1e-3, 1e-4, 1e-5]), {}
    for (design, kind), ratio in itertools.product([x for x in CELLS if only in x[0]], RATIOS):
        # Rates are slow to fit, and so is a model of several levels, which is fitted alone.
        slowness = (5 if "rates" in design else 1) * (20 if kind == "level" else 1)
        for _ in range(max(rows // (2000 * slowness), 1)):
            p, _, _, sizes = p_values(design, kind, ratio, 2000, rng)
            for first, end in itertools.pairwise(BANDS):
                own = p[(sizes >= first) & (sizes < end)]
                counts = np.r_[len(own), (own[:, None] < levels).sum(axis=0)]
                for group in ("all", design, kind, f"1:{ratio}", f"{first} to {end - 1} exposed"):
                    totals[group] = totals.get(group, 0) + counts
                key = design, kind, ratio
                totals[key] = totals.get(key, 0) + counts
    for group, (count, *below) in totals.items():
        print(group, count, *below, *(np.array(below) / count / levels).round(2), sep="\t")


if __name__ == "__main__":
    at_length(int(sys.argv[1]), *sys.argv[2:])
