"""Tests that an adjusted ratio is the same in every subgroup."""

from typing import Any

import numpy as np

from casecontrol import InputError
from casecontrol.data import Floats, Mask, Subjects
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.catalog import method
from casecontrol.methods.homogeneity import NOTHING_LEFT, chi_square_log_p
from casecontrol.methods.regression.dispersion import dispersion_of
from casecontrol.methods.regression.models import (
    MODEL_OPTIONS,
    Choices,
    Codes,
    People,
    fitted,
    model_of,
)
from casecontrol.methods.regression.rows import NOT_CONVERGED, SEVERAL_MAXIMA

# The limit on the number of terms in any model.
_MOST_TERMS = 500
_TOO_WIDE = (
    f"Each subgroup has its own terms, and there are more than {_MOST_TERMS} in total, so there is"
    " no test. Compare fewer subgroups."
)
_NO_WALD_TEST = "A robust test needs a finite estimate and more sets than terms in every subgroup."
_OMIT_ROBUST = " Leave out robust=True."


def _homogeneity(subjects: Subjects, settings: Settings, choices: Choices) -> Estimates:
    if len(subjects.exposures) > 1 or len(subjects.subgroups) < 2:
        raise InputError("this test compares subgroups: give Subjects with by=, and one exposure")
    people = People(subjects)
    groups = [
        np.bincount(rows, minlength=len(people.case)) > 0 for rows in subjects.subgroups.values()
    ]
    model = model_of(subjects, people, choices, rows=np.logical_or.reduce(groups))
    # A subgroup takes part only with the rows in which it compares cases with controls.
    by_set = choices.conditional and not choices.poisson
    parts = [
        subjects.terms(rows=group & model.used, exposures=[], within_strata=by_set)
        for group in groups
    ]
    outcomes = [{*np.unique(people.case[part.used]).tolist()} for part in parts]
    needed = {True} if choices.poisson else {False, True}
    parts = [part for part, seen in zip(parts, outcomes, strict=True) if seen >= needed]
    groups = [part.used for part in parts]
    exposure = [model.columns[label] for label in model.of_exposure]
    others = [values for label, values in model.columns.items() if label not in model.of_exposure]
    if not choices.conditional:
        others.insert(0, np.ones(len(model.used)))
    notes: dict[str, Any] = dict.fromkeys(model.notes, True)

    subgroup_terms = [
        (values, rows) for rows in groups[1:] for values in others if values[rows].any()
    ]
    differences = [(values, rows) for rows in groups[1:] for values in exposure]
    if not differences:
        return _without_a_test(notes, NOTHING_LEFT)
    if len(others) + len(subgroup_terms) + len(exposure) + len(differences) > _MOST_TERMS:
        return _without_a_test(notes, _TOO_WIDE)
    columns = [*others, *_within(subgroup_terms), *exposure, *_within(differences)]
    tested = list(range(len(columns) - len(differences), len(columns)))
    used, sets = np.logical_or.reduce(groups), _sets_within(people.sets, groups)
    fit = fitted(
        columns,
        people.outcome(used, choices, model, sets),
        choices,
        settings,
        tested=[tested],
    )

    compared = [index for index in tested if fit["standings"][index] in ("Estimated", "Separated")]
    if not compared:
        return _without_a_test(notes, NOTHING_LEFT)
    statistic = fit["tests"][0]
    if choices.scaled:
        terms = sum(x in ("Estimated", "Separated") for x in fit["standings"])
        statistic /= dispersion_of(fit["spread"], model, people, terms + len(groups) - 1).value
    if choices.robust:
        fewest = min(
            part.counts["sets" if choices.is_by_set(model) else "subjects"] for part in parts
        )
        statistic = _wald(fit, compared) if fewest > len(others) + len(exposure) else np.nan
        # The test of risk ratios is always robust.
        advice = "" if choices.poisson == "risk ratio" else _OMIT_ROBUST
        notes[_NO_WALD_TEST + advice] = np.isnan(statistic)
    notes |= {SEVERAL_MAXIMA: fit["maxima"] > 1}
    return Estimates(
        statistic=statistic,
        log_p_value=chi_square_log_p(np.array([statistic]), np.array([float(len(compared))])),
        details={"df": len(compared)},
        notes=notes | {NOT_CONVERGED: not fit["converged"]},
        status={Status.NOT_CONVERGED: not fit["converged"]},
    )


def _within(parts: list[tuple[Floats, Mask]]) -> list[Floats]:
    return [np.where(rows, values, 0.0) for values, rows in parts]


def _sets_within(sets: Codes, groups: list[Mask]) -> Codes:
    """Returns set codes in which a set that spans subgroups is split, as in their own models."""
    subgroup = np.argmax(groups, axis=0)
    return np.unique(sets * len(groups) + subgroup, return_inverse=True)[1].astype(np.int64)


def _wald(fit: dict[str, Any], indices: list[int]) -> float:
    differences = np.array(fit["coefficients"])[indices]
    covariance = np.array(fit["sandwich"])[np.ix_(indices, indices)]
    if (
        not np.isfinite(covariance).all()
        or np.linalg.det(covariance / np.diag(covariance)) < 1e-300
    ):
        return np.nan
    return float(differences @ np.linalg.solve(covariance, differences))


def _without_a_test(notes: dict[str, Any], reason: str) -> Estimates:
    return Estimates(
        statistic=np.nan, log_p_value=np.nan, details={"df": 0}, notes=notes | {reason: True}
    )


@method(
    "homogeneity.conditional",
    Subjects,
    "Breslow and Day 1980",
    "Compares subgroups' adjusted odds ratios, within sets",
    options=MODEL_OPTIONS,
    splittable=False,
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
    return _homogeneity(subjects, settings, Choices(True, **options).checked())


@method(
    "homogeneity.logistic",
    Subjects,
    "Breslow and Day 1980",
    "Compares subgroups' adjusted odds ratios",
    options=MODEL_OPTIONS,
    splittable=False,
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
    return _homogeneity(subjects, settings, Choices(False, **options).checked())


@method(
    "homogeneity.poisson",
    Subjects,
    "Breslow and Day 1987",
    "Compares subgroups' rate ratios or adjusted risk ratios",
    options={**MODEL_OPTIONS, "scaled": (False, True)},
    designs=["person-time", "cohort"],
    splittable=False,
    within_strata=False,
    title="a test of interaction in Poisson regression",
)
def poisson(subjects: Subjects, settings: Settings, **options: Any) -> Estimates:
    """Tests whether the ratio from Poisson regression is the same in all subgroups.

    It works like `homogeneity.conditional`, for `irr.poisson` or, in a cohort, for `rr.poisson`.
    For a cohort it is always the Wald test with the sandwich covariance.

    >>> rows = {"events": [30, 10, 10, 30], "x": [1, 0] * 2, "sex": list("FFMM")}
    >>> study = cc.Subjects(rows, case="events", exposure="x", by="sex", design="person-time")
    >>> round(cc.compute("homogeneity.poisson", study).statistic, 2)
    20.93
    """
    is_cohort = subjects.time is None
    if is_cohort and not options.setdefault("robust", True):
        raise InputError("risk ratios in a cohort need robust standard errors: leave out robust")
    ratio = "risk ratio" if is_cohort else "rate ratio"
    return _homogeneity(subjects, settings, Choices(True, poisson=ratio, **options).checked())
