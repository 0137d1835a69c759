"""Exact logistic regression."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from casecontrol import InputError, _core
from casecontrol.data import Floats, Subjects, Terms
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.catalog import method
from casecontrol.methods.regression.batches import placed, stacked, subgroups_of
from casecontrol.methods.regression.models import TERM_OPTIONS, Choices, Codes, People, model_of
from casecontrol.methods.trend import from_logs

_ONLY_THE_EXPOSURE = (
    'If only the exposure\'s ratio is needed, try terms="exposure" (--option terms=exposure), which'
    " is much less work"
)
_DEGENERATE = (
    "Given the sets and the sums of the other terms, this term's sum can take only one value, so"
    " exact inference on it is not possible. This happens for a matching factor, or when another"
    " term has many values. Group those values, or use regression with firth=True."
)


def _in_own_units(values: Floats, per: float) -> Floats:
    if per == 1:
        return values
    own = values * per
    return np.where(np.isclose(own, np.round(own), rtol=1e-14, atol=0), np.round(own), own)


def _groups(model: Terms, people: People) -> tuple[Codes, Floats]:
    """Returns the groups as the core needs them, one per row, and the repeats of each set."""
    rows = np.flatnonzero(model.used)
    # The sums are of each column's own values, whatever amount its ratio is for.
    whole = {label: _in_own_units(x, model.per.get(label, 1)) for label, x in model.columns.items()}
    for label, values in whole.items():
        invalid_rows = rows[(values[rows] % 1 != 0) | (np.abs(values[rows]) >= 2**31)]
        if len(invalid_rows):
            row = int(invalid_rows[0])
            raise InputError(
                f"or.exact_logistic needs whole numbers under 2^31, but term {label!r}, row {row}"
                f" is {values[row]:g}. Round or group the values, or use regression with"
                " firth=True",
                row=row,
            )
    count = np.ones(len(rows)) if people.count is None else people.count[rows]
    repeats = np.ones(max(people.sets.max(), 0) + 1)
    if people.repeats is not None:
        repeats[people.sets[rows]] = people.repeats[rows]
    columns = [values[rows] for values in whole.values()]
    table = np.column_stack([people.sets[rows], count * people.case[rows], count, *columns])
    return table.astype(np.int64), repeats


def _fit(
    model: Terms, people: People, terms: Sequence[str], settings: Settings, mid_p: bool
) -> Estimates:
    indices = [list(model.columns).index(term) for term in terms]
    if model.used.any():
        groups = _groups(model, people)
        try:
            figures = _core.exact_logistic(*groups, indices, settings, mid_p)
        except InputError as error:
            if len(terms) == len(model.of_exposure):
                raise
            raise InputError(f"{getattr(error, 'reason', error)}. {_ONLY_THE_EXPOSURE}") from None
    else:
        figures = tuple(np.full(len(terms), x) for x in (np.nan, -np.inf, np.inf, 0, np.nan))
    per, log_p = np.array([model.per.get(term, 1) for term in terms]), figures[3]
    estimate, low, high, median = (per * figures[place] for place in (0, 1, 2, 4))
    degenerate = np.isnan(estimate)
    result = from_logs(estimate, low, high, np.where(degenerate, np.nan, log_p))
    result.labels = list(terms)
    result.details = {"coefficients": estimate, "median_unbiased": np.exp(median), **model.counts}
    result.notes = {
        **dict.fromkeys(model.notes, True),
        **(result.notes or {}),
        _DEGENERATE: degenerate,
    }
    result.status = {**(result.status or {}), Status.NO_INFORMATION: degenerate}
    return result


@method(
    "or.exact_logistic",
    Subjects,
    "Hirji, Mehta and Patel 1987",
    "Exact logistic regression",
    options={"mid_p": (False, True), "terms": ("all", "exposure"), **TERM_OPTIONS},
    splittable=False,
    by_exposure=True,
    holds_when_sparse=True,
    title="exact logistic regression",
)
def exact_logistic(
    subjects: Subjects,
    settings: Settings,
    *,
    mid_p: bool = False,
    terms: str | None = None,
    formula: str | None = None,
    reference: Mapping[str, object] | None = None,
) -> Estimates:
    """The odds ratio of each term, by exact logistic regression (Hirji, Mehta and Patel 1987).

    Inference for each term is conditional on the sets, and on the sums of the other terms among the
    cases. The estimate is the conditional maximum likelihood estimate. `details` has the
    median-unbiased estimate, which is finite under separation.

    The terms must be whole numbers, and the study must be small. `terms="exposure"` saves time by
    not computing the rows of the covariates.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"ill": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [9, 0, 4, 2]})
    >>> study = cc.Subjects(frame, case="ill", exposure="x", count="n")
    >>> result = cc.compute("or.exact_logistic", study)
    >>> result.details["median_unbiased"].round(3).tolist()
    [4.175]
    """
    people, choices = People(subjects), Choices(True, formula=formula, reference=reference)
    if not subjects.is_batch:
        model = model_of(subjects, people, choices)
        reported = model.of_exposure if terms == "exposure" else list(model.columns)
        return _fit(model, people, reported, settings, bool(mid_p))
    if terms == "all":
        raise InputError(
            "with subgroups or several exposures, only the exposure's terms are reported: leave"
            ' out terms="all"'
        )
    pieces = []
    for (index, name), group in product(enumerate(subjects.exposures), subgroups_of(subjects)):
        model = model_of(subjects, people, choices, [name], group)
        result = _fit(model, people, model.of_exposure, settings, bool(mid_p))
        pieces.append(placed(result, subjects, index, group))
    return stacked(pieces)
