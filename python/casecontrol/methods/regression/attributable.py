"""The attributable fraction from a logistic regression."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Subjects, Terms
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.catalog import method
from casecontrol.methods.regression.batches import stacked, subgroups_of
from casecontrol.methods.regression.models import (
    FEWEST_CLUSTERS,
    MODEL_OPTIONS,
    Choices,
    People,
    fitted,
)
from casecontrol.methods.regression.rows import NOT_CONVERGED

# An infinite coefficient of an indicator is taken as this, which leaves a probability of 4e-18.
_FAR = 40.0
_FEWEST_FOR_LIMITS = 10
_NO_LIMITS = (
    f"The variance is by set, and under {_FEWEST_FOR_LIMITS} sets or strata give none. For a few"
    " large strata, use conditional=False."
)
_FEW_SETS = f"With under {FEWEST_CLUSTERS} sets, these limits tend to be too narrow."
_NO_FIT = (
    "The regression gives no finite ratio against the exposure's reference, so there is no"
    " attributable fraction. For a yes and a no, ar.conservative needs none."
)


def _coefficients(
    fit: Mapping[str, Any], columns: list[Floats], model: Terms, own: list[bool]
) -> Floats | None:
    """Returns a number for each column, or None if the fit has none that would serve."""
    coefficients, standings = np.array(fit["coefficients"]), np.array(fit["standings"])
    left_out = (standings == "Constant") | (standings == "Collinear")
    aliased = {place for others in fit["made_of"] for place in others}
    for place in np.flatnonzero(standings == "Separated"):
        values = np.unique(columns[place][model.used]).tolist()
        if np.isnan(coefficients[place]) or values != [0, 1]:
            return None
    if (left_out & own).any() or any(own[place] for place in aliased):
        return None
    finite: Floats = np.nan_to_num(coefficients, nan=0.0, posinf=_FAR, neginf=-_FAR)
    return finite


def _share_left(
    model: Terms, people: People, choices: Choices, settings: Settings
) -> tuple[float, float, bool]:
    """Returns 1 − AR, its variance, and whether the fit converged."""
    used = model.used
    labels = [*model.of_strata, *(x for x in model.columns if x not in model.of_strata)]
    columns = [np.ones(len(used))] * (not choices.conditional) + [model.columns[x] for x in labels]
    labels = [""] * (not choices.conditional) + labels
    for_core, cases = people.for_core(used, choices.conditional), people.case[used]
    if cases.all() or not cases.any():
        return np.nan, np.nan, True
    fit = fitted(columns, for_core, choices, settings)
    beta = _coefficients(fit, columns, model, [label in model.unexposed for label in labels])
    if beta is None:
        return np.nan, np.nan, True

    weights, ill = people.weights(used), used & people.case
    excess = np.zeros((len(labels), np.count_nonzero(ill)))
    for label, without in model.unexposed.items():
        excess[labels.index(label)] = (model.columns[label] - without)[ill]
    left, shares = np.exp(-beta @ excess), weights[cases] / weights[cases].sum()
    mean = float(shares @ left)

    # Each person moves the mean by their own exposure, if a case, and through the coefficients.
    direction = np.nan_to_num(fit["covariance"]) @ -(excess @ (shares * left))
    log_odds, along = (sum(map(np.multiply, factors, columns)) for factors in (beta, direction))
    influence = np.zeros(len(cases))
    influence[cases] = (left - mean) / weights[cases].sum()
    if not choices.conditional:
        residuals = cases - 1 / (1 + np.exp(-np.asarray(log_odds)[used]))
        influence += residuals * np.asarray(along)[used]
        return mean, float(weights @ influence**2), fit["converged"]
    sets, count = people.sets[used], 1 if people.count is None else people.count[used]
    scores = _core.set_scores(for_core, np.asarray(log_odds), np.asarray(along))
    by_set = np.bincount(sets, influence * count) + scores
    repeats = np.zeros(len(by_set))
    repeats[sets] = weights / count
    return mean, float(repeats @ by_set**2), fit["converged"]


def _of_study(model: Terms, people: People, choices: Choices, settings: Settings) -> Estimates:
    left, variance, converged = _share_left(model, people, choices, settings)
    if not abs(np.log(left)) < _FAR / 2:
        left = variance = np.nan
    sets = model.counts["sets"] if choices.conditional else np.inf
    unbounded = bool(sets < _FEWEST_FOR_LIMITS)
    variance = np.nan if unbounded else variance
    # A larger fraction is a smaller share left, so the log is turned round.
    found = Estimates.normal(-np.log([left]), np.array([variance / left**2]), settings)
    found.estimate, found.low, found.high = -np.expm1([-found.estimate, -found.low, -found.high])
    found.standard_error, lost = np.sqrt([variance]), bool(np.isnan(left))
    for figure in (found.low, found.high, found.statistic, found.log_p_value):
        figure[lost or unbounded] = np.nan
    found.details = {**model.counts}
    own = {_NO_FIT: lost, NOT_CONVERGED: not converged}
    own |= {_NO_LIMITS: unbounded, _FEW_SETS: _FEWEST_FOR_LIMITS <= sets < FEWEST_CLUSTERS}
    found.notes = {**dict.fromkeys(model.notes, True), **(found.notes or {}), **own}
    found.status = {Status.NOT_ESTIMABLE: lost or unbounded, Status.NOT_CONVERGED: not converged}
    return found


@method(
    "ar.adjusted",
    Subjects,
    "Bruzzi and others 1985",
    "Attributable fraction from a logistic regression",
    options={
        "conditional": (None, False, True),
        **{name: MODEL_OPTIONS[name] for name in ("formula", "reference")},
    },
    designs=["case-control"],
    splittable=False,
    by_exposure=True,
    within_strata=False,
    title="Bruzzi's formula from logistic regression",
)
def adjusted(
    subjects: Subjects,
    settings: Settings,
    *,
    conditional: bool | None = None,
    formula: str | None = None,
    reference: Mapping[str, object] | None = None,
) -> Estimates:
    """The attributable risk (AR), adjusted by logistic regression (Bruzzi and others 1985).

    The estimate is 1 minus the mean of exp(−(x − x₀)β) over the cases. x holds a case's terms, and
    x₀ the same terms, including interactions, with the exposure set to its reference level. The
    exposure must be binary or have levels. The reference is the lowest level, unless `reference`
    names another.

    The regression is conditional for matched sets, and unconditional otherwise. Set `conditional`
    to choose yourself. The variance comes from influence functions, per matched set if the
    regression is conditional. The limits are computed on log(1 − AR). For a single table, the
    result equals `ar.log`.

    >>> rows = {"ill": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [96, 104, 109, 666]}
    >>> study = cc.Subjects(rows, case="ill", exposure="x", count="n")
    >>> round(cc.compute("ar.adjusted", study).estimate, 4)
    0.3949
    """
    people, groups, pieces = People(subjects), subgroups_of(subjects), []
    if conditional is None:
        conditional = not subjects.terms(exposures=[]).strata_can_be_terms
    for place, name in enumerate(subjects.exposures):
        for index, group in enumerate(groups):
            asked: dict[str, Any] = {"exposures": [name], "subgroup": group, "unexposed": True}
            model = subjects.terms(formula, reference, strata=not conditional, **asked)
            found = _of_study(model, people, Choices(conditional), settings)
            if not subjects.is_batch:
                return found
            found.studies, found.labels = np.array([place * len(groups) + index]), [name]
            pieces.append(found)
    return stacked(pieces)
