"""The attributable fraction from a logistic regression."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Subjects, Terms
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.catalog import method
from casecontrol.methods.regression.batches import placed, stacked, subgroups_of
from casecontrol.methods.regression.models import (
    FEWEST_CLUSTERS,
    TERM_OPTIONS,
    Choices,
    People,
    fitted,
)
from casecontrol.methods.regression.rows import NOT_CONVERGED

# An indicator's infinite coefficient is replaced by this, which gives a probability of 4e-18.
_LARGEST_COEFFICIENT = 40.0
_FEWEST_FOR_LIMITS = 10
_NO_LIMITS = (
    "The variance is estimated from the sets or strata, so there are no limits with fewer than"
    f" {_FEWEST_FOR_LIMITS} of them. For a few large strata, use conditional=False."
)
_FEW_SETS = f"With fewer than {FEWEST_CLUSTERS} sets, these limits tend to be too narrow."
_NO_FIT = (
    "The regression gives no finite odds ratio against the exposure's reference level, so there"
    " is no attributable fraction. For a binary exposure, ar.conservative does not need a finite"
    " ratio, but it cannot adjust for covariates."
)


def _coefficients(
    fit: Mapping[str, Any], columns: list[Floats], model: Terms, is_exposure: list[bool]
) -> Floats | None:
    """Returns a finite coefficient for each column, or None if the fit is not usable."""
    coefficients, standings = np.array(fit["coefficients"]), np.array(fit["standings"])
    left_out = (standings == "Constant") | (standings == "Collinear")
    aliased = {index for others in fit["made_of"] for index in others}
    for index in np.flatnonzero(standings == "Separated"):
        values = np.unique(columns[index][model.used]).tolist()
        if np.isnan(coefficients[index]) or values != [0, 1]:
            return None
    if (left_out & is_exposure).any() or any(is_exposure[index] for index in aliased):
        return None
    finite: Floats = np.nan_to_num(
        coefficients, nan=0.0, posinf=_LARGEST_COEFFICIENT, neginf=-_LARGEST_COEFFICIENT
    )
    return finite


def _residual_risk(
    model: Terms, people: People, choices: Choices, settings: Settings
) -> tuple[float, float, bool]:
    """Returns 1 − AR, its variance, and whether the fit converged."""
    used = model.used
    labels = [*model.of_strata, *(x for x in model.columns if x not in model.of_strata)]
    columns = [model.columns[label] for label in labels]
    if not choices.conditional:
        # The intercept comes first. No term has an empty label.
        labels.insert(0, "")
        columns.insert(0, np.ones(len(used)))
    for_core, cases = people.for_core(used, choices.conditional), people.case[used]
    if cases.all() or not cases.any():
        return np.nan, np.nan, True
    fit = fitted(columns, for_core, choices, settings)
    beta = _coefficients(fit, columns, model, [label in model.unexposed for label in labels])
    if beta is None:
        return np.nan, np.nan, True

    weights, case_rows = people.weights(used), used & people.case
    excess = np.zeros((len(labels), np.count_nonzero(case_rows)))
    for label, unexposed in model.unexposed.items():
        excess[labels.index(label)] = (model.columns[label] - unexposed)[case_rows]
    inverse_ratios = np.exp(-beta @ excess)
    case_weights = weights[cases] / weights[cases].sum()
    mean = float(case_weights @ inverse_ratios)

    # Everyone influences the mean through the coefficients, and a case also does so directly.
    direction = np.nan_to_num(fit["covariance"]) @ -(excess @ (case_weights * inverse_ratios))
    log_odds, along = (sum(map(np.multiply, factors, columns)) for factors in (beta, direction))
    influence = np.zeros(len(cases))
    influence[cases] = (inverse_ratios - mean) / weights[cases].sum()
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
    residual, variance, converged = _residual_risk(model, people, choices, settings)
    if not abs(np.log(residual)) < _LARGEST_COEFFICIENT / 2:
        residual = variance = np.nan
    sets = model.counts["sets"] if choices.conditional else np.inf
    too_few_sets = bool(sets < _FEWEST_FOR_LIMITS)
    variance = np.nan if too_few_sets else variance
    # 1 − AR falls as AR rises, so the sign of its log is reversed.
    result = Estimates.normal(-np.log([residual]), np.array([variance / residual**2]), settings)
    result.estimate, result.low, result.high = -np.expm1(
        [-result.estimate, -result.low, -result.high]
    )
    result.standard_error = np.sqrt([variance])
    no_estimate = bool(np.isnan(residual))
    for figure in (result.low, result.high, result.statistic, result.log_p_value):
        figure[no_estimate or too_few_sets] = np.nan
    result.details = {**model.counts}
    notes = {_NO_FIT: no_estimate, NOT_CONVERGED: not converged}
    notes |= {_NO_LIMITS: too_few_sets, _FEW_SETS: _FEWEST_FOR_LIMITS <= sets < FEWEST_CLUSTERS}
    result.notes = {**dict.fromkeys(model.notes, True), **(result.notes or {}), **notes}
    result.status = {
        Status.NOT_ESTIMABLE: no_estimate or too_few_sets,
        Status.NOT_CONVERGED: not converged,
    }
    return result


@method(
    "ar.adjusted",
    Subjects,
    "Bruzzi and others 1985",
    "Attributable fraction from a logistic regression",
    options={"conditional": (None, False, True), **TERM_OPTIONS},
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
    for index, name in enumerate(subjects.exposures):
        for group in groups:
            arguments: dict[str, Any] = {"exposures": [name], "subgroup": group, "unexposed": True}
            model = subjects.terms(formula, reference, strata=not conditional, **arguments)
            result = _of_study(model, people, Choices(conditional), settings)
            if not subjects.is_batch:
                return result
            pieces.append(placed(result, subjects, index, group))
    return stacked(pieces)
