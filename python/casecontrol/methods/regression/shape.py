"""Tests of whether an exposure has any effect in a regression, and of whether it is a line."""

from typing import Any

import numpy as np

from casecontrol import InputError
from casecontrol.data import Floats, Subjects
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.catalog import method
from casecontrol.methods.regression.models import MODEL_OPTIONS, Choices, People, model_of
from casecontrol.methods.regression.nested import Nested, other_columns, without_a_test

_MOST_VALUES = 50
_CONSTANT = "The exposure does not vary among the people who can be compared, so there is no test."
_LINE_ADDED = (
    "The curve's terms cannot make a straight line, so the test of non-linearity adds a linear term"
    " to them, and compares that model with the line alone."
)
_STRAIGHT = "The people who can be compared have fewer than three values, so there is no test."
_OPTIONS = {
    "conditional": (None, False, True),
    "ratio": ("odds", "risk"),
    **MODEL_OPTIONS,
    "scaled": (False, True),
}
_OF_A_MODEL: dict[str, Any] = {
    "options": _OPTIONS,
    "designs": ["case-control", "cohort", "person-time"],
    "splittable": False,
    "within_strata": False,
    "uses_clusters": True,
    "directional": False,
}


def _choices(subjects: Subjects, conditional: bool | None, ratio: str, **options: Any) -> Choices:
    if subjects.is_batch:
        raise InputError("this test takes one exposure, and no subgroups")
    if subjects.time is not None:
        return Choices(True, poisson="rate ratio", **options).checked(subjects)
    if options.get("scaled"):
        raise InputError("scaled=True is for person-time: leave it out")
    if ratio == "risk":
        if subjects.design != "cohort":
            raise InputError('ratio="risk" needs a cohort, since a case-control study has no risks')
        if not options.setdefault("robust", True):
            raise InputError("risk ratios need robust standard errors: leave out robust")
        return Choices(True, poisson="risk ratio", **options).checked(subjects)
    if conditional is None:
        conditional = not subjects.terms(exposures=[]).strata_can_be_terms
    return Choices(conditional, **options).checked(subjects)


@method(
    "test.nonlinear",
    Subjects,
    "Breslow and Day 1980",
    "Tests the departure from a trend",
    title="a test of departure from the trend",
    **_OF_A_MODEL,
)
def nonlinear(
    subjects: Subjects,
    settings: Settings,
    *,
    conditional: bool | None = None,
    ratio: str = "odds",
    **options: Any,
) -> Estimates:
    """The test that the log of the ratio is a straight line in the exposure's values or scores.

    It compares a regression on those values with one that has a term for each value or, if a
    `formula` makes the exposure a curve, with one that has the line and the curve. It is the
    likelihood-ratio test, or Wald's test if the errors are robust.

    The regression is Poisson's for person-time, and otherwise logistic. It is conditional for
    matched sets, unless `conditional` says otherwise. In a cohort, `ratio="risk"` uses the model of
    `rr.poisson`. The other options are those of the regression.

    >>> rows = {"ill": [1] * 3 + [0] * 3, "dose": [0, 1, 2] * 2, "n": [40, 10, 40, 40, 40, 40]}
    >>> study = cc.Subjects(rows, case="ill", exposure="dose", count="n")
    >>> round(cc.compute("test.nonlinear", study).statistic, 2)
    14.97
    """
    choices, people = _choices(subjects, conditional, ratio, **options), People(subjects)
    exposure = subjects.exposure_values()
    if not exposure.numeric.all():
        raise InputError("test.nonlinear needs numbers: give the levels scores= (--scores)")
    model, line = model_of(subjects, people, choices), np.asarray(exposure)[:, 0]
    bends = own = [model.columns[label] for label in model.of_exposure]
    if len(bends) == 1 and model.of_exposure[0] in subjects.exposures:
        values = np.unique(line[model.used])
        if len(values) > _MOST_VALUES:
            raise InputError(
                f"the exposure has more than {_MOST_VALUES} values: give a formula, such as"
                " 'rcs(x, 4)', or group them"
            )
        bends = [(line == value).astype(float) for value in values[1:-1]]
    elif any(len(label.term.made_from) > 1 for label in model.of_exposure):  # type: ignore[attr-defined]
        raise InputError("test.nonlinear takes no interaction with the exposure in its formula")
    nested = Nested(model, people, choices, model.used, people.sets)
    test = bends and nested.test([*other_columns(model, choices), line], bends, settings)
    if (
        test
        and options.get("formula")
        and not _spans([x[model.used] for x in own], line[model.used])
    ):
        test.notes = {**(test.notes or {}), _LINE_ADDED: True}
    return test or without_a_test(model, _STRAIGHT)


def _spans(terms: list[Floats], line: Floats) -> bool:
    centred, target = (
        np.transpose([(x - x.mean()) / (x.std() or 1) for x in terms]),
        line - line.mean(),
    )
    return np.allclose(centred @ np.linalg.lstsq(centred, target)[0], target, 0, 1e-6 * line.std())


@method(
    "test.overall",
    Subjects,
    "Breslow and Day 1980",
    "Tests all of an exposure's terms in a regression",
    title="a joint test of the terms",
    **_OF_A_MODEL,
)
def overall(
    subjects: Subjects,
    settings: Settings,
    *,
    conditional: bool | None = None,
    ratio: str = "odds",
    **options: Any,
) -> Estimates:
    """The test that every term with the exposure in it has a ratio of 1.

    It compares the regression with one that lacks those terms, such as the terms of a spline. The
    kind of test and the options are as for `test.nonlinear`.

    >>> rows = {"ill": [1] * 3 + [0] * 3, "dose": [0, 1, 2] * 2, "n": [40, 10, 40, 40, 40, 40]}
    >>> study = cc.Subjects(rows, case="ill", exposure="dose", count="n")
    >>> round(cc.compute("test.overall", study, formula="poly(dose, 2)").statistic, 2)
    14.97
    """
    choices, people = _choices(subjects, conditional, ratio, **options), People(subjects)
    model = model_of(subjects, people, choices)
    terms = [model.columns[label] for label in model.of_exposure]
    nested = Nested(model, people, choices, model.used, people.sets)
    test = nested.test(other_columns(model, choices), terms, settings)
    return test or without_a_test(model, _CONSTANT)
