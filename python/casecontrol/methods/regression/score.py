"""The score test of each exposure, given the covariates."""

from functools import partial
from typing import Any

import numpy as np

from casecontrol import InputError, _core
from casecontrol.data import Subjects, Terms
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.catalog import method
from casecontrol.methods.regression.batches import (
    check_many_outcomes,
    from_shared_model,
    placed,
    stacked,
    subgroups_of,
)
from casecontrol.methods.regression.models import (
    MODEL_OPTIONS,
    NORMAL_WITHIN,
    Choices,
    People,
    Screened,
    as_exposure,
    model_of,
)
from casecontrol.methods.regression.tails import score_test

_SUMS = ("score", "variance")
_CATEGORIES = (
    "The exposure is not a single term, so there is no test. Use regression to test each level."
)


def _tests(screened: Any, settings: Settings) -> tuple[Estimates, Screened]:
    """Returns the score test of each exposure, and the core's figures."""
    figures = _core.screen_models(
        screened, settings, None, NORMAL_WITHIN[settings.alternative], None
    )
    result, variance = score_test(figures, settings), figures["score_variance"]
    result.details = {"score": figures["statistic"] * np.sqrt(variance), "variance": variance}
    return result, figures


def _test_of(model: Terms, people: People, choices: Choices, settings: Settings) -> Estimates:
    """Returns the score test of a model's exposure."""
    (label,) = model.of_exposure
    result, _ = _tests(as_exposure(model, people, choices, label), settings)
    result.details = {**(result.details or {}), **model.counts}
    result.notes = dict.fromkeys(model.notes, True) | {**(result.notes or {})}
    return result


@method(
    "test.score",
    Subjects,
    "Dey and others 2017",
    "Adjusted score test, with a saddlepoint tail",
    options={"conditional": (None, False, True), "formula": MODEL_OPTIONS["formula"]},
    splittable=False,
    by_exposure=True,
    by_outcome=True,
    holds_when_sparse=True,
    title="the score test, with a saddlepoint tail",
)
def score(
    subjects: Subjects,
    settings: Settings,
    *,
    conditional: bool | None = None,
    formula: str | None = None,
) -> Estimates:
    """The score test of each exposure, adjusted for the covariates (Dey and others 2017).

    The statistic is a signed χ, computed from the model with the covariates only. If the normal
    p-value would be below about 0.05, the saddlepoint approximation is used instead. It is valid
    for rare exposures and for groups of unequal size. A two-sided p-value is twice the one-sided
    value. If an exposure has missing values, the covariates are fitted again without those rows.
    `details` has each `score` and its `variance`, which can be added across studies.

    The model is that of `or.conditional_logistic` for matched sets, and that of `or.logistic` for a
    few large strata or none. Set `conditional` to choose yourself. `formula` describes the
    covariates only. A formula is run as Python code, so use only formulas that you trust.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"ill": [1, 0] * 8, "x": [1, 0] * 8, "set": sorted([*range(8)] * 2)})
    >>> study = cc.Subjects(frame, case="ill", exposure="x", strata="set")
    >>> round(1 / cc.compute("test.score", study)["x"].p_value)
    128
    """
    people, values = People(subjects), subjects.exposure_values(settings.threads)
    check_many_outcomes(people, values.numeric)
    if conditional is None:
        conditional = not subjects.terms(formula, exposures=[]).strata_can_be_terms
    choices, names, pieces = Choices(bool(conditional), formula=formula), subjects.exposures, []
    for group in subgroups_of(subjects):
        shared = model_of(subjects, people, choices, [], group)
        if repeated := set(subjects.exposures).intersection(shared.made_from):
            raise InputError(
                f"test.score: the formula may name only covariates, so leave out {min(repeated)!r}"
            )
        # A formula's terms may depend on the rows in use, which an exposure's missing values
        # change.
        fitted_alone = values.numeric & values.has_gaps & (not shared.row_by_row)
        work = partial(_tests, settings=settings)
        together = values.numeric & ~fitted_alone
        parts = [*from_shared_model(shared, people, choices, values, together, work)]
        for index in np.flatnonzero(fitted_alone).tolist():
            model = model_of(subjects, people, choices, [names[index]], group)
            parts.append((np.array([index]), _test_of(model, people, choices, settings)))
        if len(others := np.flatnonzero(~values.numeric)):
            details = dict.fromkeys(_SUMS, np.nan) | {**shared.counts}
            result = Estimates(statistic=np.nan, log_p_value=np.nan, details=details)
            result.notes, result.status = {_CATEGORIES: True}, {Status.NOT_ESTIMABLE: True}
            parts.append((others, result))
        pieces += [placed(result, subjects, indices, group) for indices, result in parts]
    result = stacked(pieces)
    # The order of a screen's columns is a stored format, so the sums come last.
    result.details = dict(sorted((result.details or {}).items(), key=lambda item: item[0] in _SUMS))
    return result
