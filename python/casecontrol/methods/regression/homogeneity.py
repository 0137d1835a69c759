"""Tests that an adjusted ratio is the same in every subgroup."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from casecontrol import InputError
from casecontrol.data import Floats, Mask, Subjects, Terms
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.catalog import method
from casecontrol.methods.homogeneity import NOTHING_LEFT
from casecontrol.methods.regression.models import (
    MODEL_OPTIONS,
    Choices,
    Codes,
    People,
    model_of,
)
from casecontrol.methods.regression.nested import Nested, other_columns, without_a_test

# The limit on the number of terms in any model.
_MOST_TERMS = 500
_TOO_WIDE = (
    f"Each subgroup has its own terms, and there are more than {_MOST_TERMS} in total, so there is"
    " no test. Compare fewer subgroups."
)
_NO_WALD_TEST = "A robust test needs a finite estimate and more sets than terms in every subgroup."
_OMIT_ROBUST = " Leave out robust=True."
_SPARSE = (
    "Some subgroups are too small for this test, so its p-value may be too small. Compare fewer and"
    " larger subgroups."
)
# A 5% test rejects in about 7% of studies if its mean is too large by this multiple of √df.
_MOST_EXCESS = 0.15
# Bartlett's factor is at most about 1 + 0.4 / cases. A sandwich's own error is larger.
_SHARE, _SHARE_IF_ROBUST = 0.4, 1.0


def _homogeneity(subjects: Subjects, settings: Settings, choices: Choices) -> Estimates:
    if len(subjects.exposures) > 1 or len(subjects.subgroups) < 2:
        raise InputError("this test compares subgroups: give Subjects with by=, and one exposure")
    people = People(subjects)
    members = [*subjects.subgroups.values()]
    model = model_of(subjects, people, choices, rows=_mask(np.concatenate(members), people))
    informative = _informative(subjects, [x[model.used[x]] for x in members], people, choices)
    # Each subgroup adds a term, so there is no need to look at more of them than this.
    parts = list(islice(informative, _MOST_TERMS + 1))
    groups, others = [part.used for part in parts], other_columns(model, choices)
    exposure = _exposure_terms(model)
    subgroup_terms = [(x, group) for group in groups[1:] for x in others if x[group].any()]
    differences = [(x, group) for group in groups[1:] for x in exposure]
    if not differences:
        return without_a_test(model, NOTHING_LEFT)
    if len(others) + len(subgroup_terms) + len(exposure) + len(differences) > _MOST_TERMS:
        return without_a_test(model, _TOO_WIDE)

    used, sets = np.logical_or.reduce(groups), _sets_within(people.sets, groups)
    nested = Nested(model, people, choices, used, sets)
    common = [*others, *_within(subgroup_terms), *exposure]
    if (test := nested.test(common, _within(differences), settings)) is None:
        return without_a_test(model, NOTHING_LEFT)
    notes, df = {**(test.notes or {})}, (test.details or {})["df"]
    if choices.robust:
        units = "sets" if choices.is_by_set(model) else "subjects"
        if min(part.counts[units] for part in parts) <= len(others) + len(exposure):
            test.statistic = test.log_p_value = np.nan
        # Risk ratios and clusters make the test robust without that option.
        advice = "" if choices.poisson == "risk ratio" or choices.clustered else _OMIT_ROBUST
        notes[_NO_WALD_TEST + advice] = np.isnan(test.statistic)
    variances = np.diag(nested.fit(common, settings)["covariance"])[-len(exposure) :]
    is_reliable = bool(_excess(nested, parts, exposure, variances) <= _MOST_EXCESS * np.sqrt(df))
    test.details = {
        "df": df,
        "reliable": is_reliable and (test.details or {}).get("reliable", True),
    }
    test.notes = notes | {_SPARSE: not (is_reliable or np.isnan(test.statistic))}
    return test


def _exposure_terms(model: Terms) -> list[Floats]:
    """Returns the exposure's terms, with those of a curve made uncorrelated.

    That changes no test. `_excess` would take the large variances of correlated terms for a lack
    of cases.
    """
    terms = [model.columns[label] for label in model.of_exposure]
    levels = {label for labels in model.categorical.values() for label in labels}
    if len(terms) < 2 or levels & {*model.of_exposure} or not model.used.any():
        return terms
    for later in range(1, len(terms)):
        earlier = np.transpose(terms[:later])
        centred = earlier[model.used] - earlier[model.used].mean(axis=0)
        shares = np.linalg.lstsq(centred, terms[later][model.used], rcond=None)[0]
        terms[later] = terms[later] - earlier @ shares
    return terms


def _mask(rows: Codes, people: People) -> Mask:
    return np.bincount(rows, minlength=len(people.case)) > 0


def _informative(
    subjects: Subjects, groups: list[Codes], people: People, choices: Choices
) -> Iterator[Terms]:
    """Yields each subgroup that compares cases with controls, with the rows in which it does."""
    by_set = choices.conditional and not choices.poisson

    def compares(rows: Codes | Mask) -> bool:
        case = people.case[rows]
        return bool(case.any() and (choices.poisson or not case.all()))

    for group in filter(compares, groups):
        part = subjects.terms(rows=_mask(group, people), exposures=[], within_strata=by_set)
        if compares(part.used):
            yield part


def _moments(nested: Nested, rows: Mask, exposure: list[Floats]) -> Floats:
    """Returns the second and fourth moments of each term within sets, weighted by information."""
    people, sets = nested.people, np.unique(nested.sets[rows], return_inverse=True)[1]
    weights, events, time = people.weights(rows), *people.events_and_time(rows)
    size = np.bincount(sets, weights * time)
    rate = np.bincount(sets, weights * events) / size
    variance = rate if nested.choices.poisson == "rate ratio" else rate * (1 - rate)
    means = [np.bincount(sets, weights * time * x[rows]) / size for x in exposure]
    squares = np.array(
        [(x[rows] - mean[sets]) ** 2 for x, mean in zip(exposure, means, strict=True)]
    )
    moments: Floats = np.array([squares, squares**2]) @ (weights * time * variance[sets])
    return moments


def _excess(nested: Nested, parts: list[Terms], exposure: list[Floats], variances: Floats) -> float:
    """Returns roughly how far the statistic's mean is above its degrees of freedom.

    Each subgroup adds a share of the reciprocal of its effective number of cases (Bartlett's
    factor), and the share of its people that its terms take up. `variances` are those of the common
    ratios, and so allow for their size.
    """
    second, fourth = np.transpose([_moments(nested, x.used, exposure) for x in parts], (1, 0, 2))
    in_subgroups = np.maximum(variances * second.sum(axis=0), 1) / second
    share = _SHARE_IF_ROBUST if nested.choices.robust else _SHARE
    of_cases = np.where(second > 1e-12, np.fmin(share * in_subgroups * fourth / second, share), 0)
    if nested.choices.poisson and not (nested.choices.robust or nested.choices.scaled):
        return float(of_cases.sum())
    terms = len(nested.model.columns) - len(nested.model.of_strata)
    free = np.array([max(part.counts["subjects"] - part.counts["sets"], 1) for part in parts])
    return float(of_cases.sum() + len(exposure) * np.sum(terms / free) * (1 - 1 / len(parts)))


def _within(parts: list[tuple[Floats, Mask]]) -> list[Floats]:
    return [np.where(rows, values, 0.0) for values, rows in parts]


def _sets_within(sets: Codes, groups: list[Mask]) -> Codes:
    """Returns set codes in which a set that spans subgroups is split, as in their own models."""
    subgroup = np.argmax(groups, axis=0)
    return np.unique(sets * len(groups) + subgroup, return_inverse=True)[1].astype(np.int64)


@method(
    "homogeneity.conditional",
    Subjects,
    "Breslow and Day 1980",
    "Compares subgroups' adjusted odds ratios, within sets",
    options=MODEL_OPTIONS,
    splittable=False,
    uses_clusters=True,
    title="a test of interaction in conditional logistic regression",
)
def conditional_logistic(subjects: Subjects, settings: Settings, **options: Any) -> Estimates:
    """The likelihood-ratio test that the adjusted odds ratio is the same in all subgroups.

    It compares `or.conditional_logistic` with one odds ratio per subgroup against the model with
    one common odds ratio. In both models, the covariates have separate effects in each subgroup.
    The estimates need not be finite. `robust=True` gives the Wald test with the sandwich
    covariance.

    >>> import polars as pl
    >>> pairs = {"ill": [1, 0] * 4, "x": [1, 0, 0, 1] * 2, "set": list("aabbccdd")}
    >>> frame = pl.DataFrame(pairs | {"sex": list("FFFFMMMM"), "n": [31, 31, 15, 15, 9, 9, 5, 5]})
    >>> subjects = cc.Subjects(frame, case="ill", exposure="x", strata="set", by="sex", repeats="n")
    >>> round(cc.compute("homogeneity.conditional", subjects).p_value, 2)
    0.83
    """
    return _homogeneity(subjects, settings, Choices(True, **options).checked(subjects))


@method(
    "homogeneity.logistic",
    Subjects,
    "Breslow and Day 1980",
    "Compares subgroups' adjusted odds ratios",
    options=MODEL_OPTIONS,
    splittable=False,
    uses_clusters=True,
    within_strata=False,
    title="a test of interaction in logistic regression",
)
def logistic(subjects: Subjects, settings: Settings, **options: Any) -> Estimates:
    """Tests whether the odds ratio of `or.logistic` is the same in all subgroups.

    It works like `homogeneity.conditional`.

    >>> import polars as pl
    >>> cells = {"ill": [1, 1, 0, 0] * 2, "x": [1, 0] * 4, "n": [20, 10, 0, 30, 5, 25, 20, 10]}
    >>> frame = pl.DataFrame(cells | {"sex": list("FFFFMMMM")})
    >>> subjects = cc.Subjects(frame, case="ill", exposure="x", by="sex", count="n")
    >>> cc.compute("homogeneity.logistic", subjects).p_value < 1e-10
    True
    """
    return _homogeneity(subjects, settings, Choices(False, **options).checked(subjects))


@method(
    "homogeneity.poisson",
    Subjects,
    "Breslow and Day 1987",
    "Compares subgroups' rate ratios or adjusted risk ratios",
    options={**MODEL_OPTIONS, "scaled": (False, True)},
    designs=["person-time", "cohort"],
    splittable=False,
    uses_clusters=True,
    within_strata=False,
    title="a test of interaction in Poisson regression",
)
def poisson(subjects: Subjects, settings: Settings, **options: Any) -> Estimates:
    """Tests whether the ratio from Poisson regression is the same in all subgroups.

    It works like `homogeneity.conditional`, for `irr.poisson` or, in a cohort, for `rr.poisson`.
    For a cohort it is always the Wald test with the sandwich covariance.

    >>> rows = {"events": [30, 10, 10, 30], "x": [1, 0] * 2, "sex": list("FFMM"), "t": [1] * 4}
    >>> roles = {"case": "events", "time": "t", "design": "person-time"}
    >>> study = cc.Subjects(rows, exposure="x", by="sex", **roles)
    >>> round(cc.compute("homogeneity.poisson", study).statistic, 2)
    20.93
    """
    is_cohort = subjects.time is None
    if is_cohort and options.get("scaled"):
        raise InputError("scaled=True is for person-time: leave it out")
    if is_cohort and not options.setdefault("robust", True):
        raise InputError("risk ratios in a cohort need robust standard errors: leave out robust")
    ratio = "risk ratio" if is_cohort else "rate ratio"
    return _homogeneity(
        subjects, settings, Choices(True, poisson=ratio, **options).checked(subjects)
    )
