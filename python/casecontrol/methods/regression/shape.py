"""The test of whether an exposure's effect departs from a straight line."""

from typing import Any

import numpy as np

from casecontrol import InputError
from casecontrol.data import Subjects
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.catalog import method
from casecontrol.methods.regression.models import MODEL_OPTIONS, Choices, People, model_of
from casecontrol.methods.regression.nested import Nested, other_columns, without_a_test

_MOST_VALUES = 50
_STRAIGHT = "The people who can be compared have fewer than three values, so there is no test."
_OPTIONS = {
    "conditional": (None, False, True),
    "ratio": ("odds", "risk"),
    **MODEL_OPTIONS,
    "scaled": (False, True),
}


def _choices(subjects: Subjects, conditional: bool | None, ratio: str, **options: Any) -> Choices:
    if subjects.is_batch:
        raise InputError("this test takes one exposure, and no subgroups")
    if subjects.time is not None:
        return Choices(True, poisson="rate ratio", **options).checked()
    if options.get("scaled"):
        raise InputError("scaled=True is for person-time: leave it out")
    if ratio == "risk":
        return Choices(True, poisson="risk ratio", **options)._replace(robust=True).checked()
    if conditional is None:
        conditional = not subjects.terms(exposures=[]).strata_can_be_terms
    return Choices(conditional, **options).checked()


@method(
    "test.nonlinear",
    Subjects,
    "Breslow and Day 1980",
    "Tests the departure from a trend",
    options=_OPTIONS,
    designs=["case-control", "cohort", "person-time"],
    splittable=False,
    within_strata=False,
    directional=False,
    title="a test of departure from the trend",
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

    It compares a regression on those values with one that has a term for each value. It is the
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
    values = np.unique(line[model.used])
    if len(values) > _MOST_VALUES:
        raise InputError(f"the exposure has more than {_MOST_VALUES} values: group them")
    bends = [(line == value).astype(float) for value in values[1:-1]]
    nested = Nested(model, people, choices, model.used, people.sets)
    test = bends and nested.test([*other_columns(model, choices), line], bends, settings)
    return test or without_a_test(model, _STRAIGHT)
