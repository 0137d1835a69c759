"""Turns the core's output for some terms into results, statuses and notes."""

from typing import Any, NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Mask
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.regression.models import FEWEST_CLUSTERS, Choices

_USE_FIRTH = (
    "For a finite estimate, use firth=True (--option firth=true) or, in a small study,"
    " or.exact_logistic."
)
# These two notes are keyed by whether the model is conditional.
_CONSTANT = {
    True: "The term is constant within every set, as a matching factor is, so its effect cannot"
    " be estimated.",
    False: "The term is constant, or constant within every stratum, so its effect cannot be"
    " estimated.",
}
_COLLINEAR = {
    True: "Within sets, the term is a linear combination of earlier terms, so their estimates"
    " include its effect.",
    False: "The term is a linear combination of earlier terms, so their estimates include its"
    " effect.",
}
_NOT_LINKED_TO_REFERENCE = (
    "The data compare this level with other levels, but not with the reference level."
)
_INFINITE = (
    "Separation: the term distinguishes cases from controls perfectly wherever it is informative,"
    f" so its odds ratio is 0 or infinite. {_USE_FIRTH}"
)
_UNDETERMINED = "Separation by other terms leaves no information about this term."
_UNDETERMINED_ODDS = f"{_UNDETERMINED} {_USE_FIRTH}"
_OVERFLOW = (
    "The odds ratio for one unit is too large or too small to represent. Rescale the column, or"
    " see the coefficients in details."
)
NOT_CONVERGED = "The fit did not converge: do not rely on these results."
SEVERAL_MAXIMA = (
    "The penalised likelihood has more than one maximum, which can happen when a term has"
    " outlying values or is nearly the same as another. The estimate is at the highest maximum,"
    " or at either of two that are equally high. Profile limits are the outermost solutions, so"
    " rely on those and not on Wald limits."
)
_INCLUDES_ANOTHER = (
    "A later term was left out, because it is a linear combination of this term and others. So"
    " this estimate is not adjusted for it, and includes its effect."
)
_TOO_FEW_SETS = (
    "Robust standard errors need more sets than terms, so they cannot be calculated. Use"
    " or.logistic."
)
_FEW_SETS = f"With fewer than {FEWEST_CLUSTERS} sets, robust standard errors tend to be too small."
_SHRUNK = (
    "The robust standard error is less than half the model-based one, which happens when few"
    " people give information about a term. Do not rely on it."
)
_POISSON_WORDING = {
    _CONSTANT[True]: _CONSTANT[False],
    _COLLINEAR[True]: _COLLINEAR[False],
    _INFINITE: "Separation: all the informative events occur at one extreme of the term, so its"
    " ratio is 0 or infinite.",
    _UNDETERMINED_ODDS: _UNDETERMINED,
    _OVERFLOW: _OVERFLOW.replace("odds ratio", "ratio"),
    _TOO_FEW_SETS: "Robust standard errors need more strata than terms, so they cannot be"
    " calculated.",
}


class Rows(NamedTuple):
    """The core's output for some terms. Each field has one entry per term, or one value for all."""

    coefficients: Floats
    variances: Floats
    sandwich: Floats
    # The profile limits, and the signed root of the likelihood ratio.
    profiles: Floats
    separated: Mask
    constant: Mask
    collinear: Mask
    # The levels that the data do not link to the reference level.
    cut_off: Mask
    includes_another: Mask
    several_maxima: Any
    converged: Any
    sets: Any
    terms: Any
    # Whether the sandwich variance is clustered by set, if the model has sets.
    by_set: bool = True

    @property
    def not_estimable(self) -> Mask:
        return self.constant | self.collinear | self.cut_off

    def too_few_sets(self, choices: Choices) -> Any:
        """Returns whether there are too few sets for robust standard errors.

        The scores of the sets sum to 0, so they span one dimension fewer than there are sets.
        """
        is_clustered = bool(choices.robust and choices.conditional and self.by_set)
        return is_clustered & (self.sets <= self.terms)


def estimates_of(rows: Rows, choices: Choices, settings: Settings) -> Estimates:
    not_estimable, too_few_sets = rows.not_estimable, rows.too_few_sets(choices)
    separated, converged = rows.separated & ~not_estimable, np.asarray(rows.converged, bool)
    coefficients = np.where(not_estimable, np.nan, rows.coefficients)
    variances = np.where(
        not_estimable | too_few_sets, np.nan, rows.sandwich if choices.robust else rows.variances
    )
    result = Estimates.normal(coefficients, np.where(separated, np.inf, variances), settings)
    if choices.profile:
        result.low, result.high, result.statistic = map(np.array, rows.profiles)
        result.log_p_value = _core.normal_log_p(result.statistic, settings.alternative)
    else:
        # Under separation Wald's test tends to p = 1 however strong the evidence.
        result.statistic[separated], result.log_p_value[separated] = np.nan, np.nan
    for figure in (result.low, result.high, result.statistic, result.log_p_value):
        figure[not_estimable] = np.nan
    result.estimate, result.low, result.high = np.exp([coefficients, result.low, result.high])

    overflows = np.isfinite(coefficients) & ((result.estimate == 0) | np.isinf(result.estimate))
    result.details = {"coefficients": coefficients}
    result.status = {
        Status.OK: overflows & np.logical_not(too_few_sets),
        Status.SEPARATION: separated,
        Status.NOT_ESTIMABLE: not_estimable,
        Status.NOT_CONVERGED: ~not_estimable & ~converged,
    }
    notes = {
        _CONSTANT[choices.conditional]: rows.constant,
        _COLLINEAR[choices.conditional]: rows.collinear,
        _INCLUDES_ANOTHER: rows.includes_another & ~not_estimable,
        _NOT_LINKED_TO_REFERENCE: rows.cut_off,
        _INFINITE: np.isinf(coefficients),
        _UNDETERMINED_ODDS: separated & np.isnan(coefficients),
        _OVERFLOW: overflows,
        SEVERAL_MAXIMA: rows.several_maxima,
        NOT_CONVERGED: ~converged,
    }
    if choices.robust:
        few = (choices.conditional and rows.by_set) & (rows.sets < FEWEST_CLUSTERS)
        notes[_TOO_FEW_SETS] = too_few_sets
        notes[_FEW_SETS] = few & np.logical_not(too_few_sets)
        # The sandwich of a risk is smaller by the share of people who stay well.
        notes[_SHRUNK] = (variances < rows.variances / 4) & (choices.poisson != "risk ratio")
    if choices.poisson:
        notes = {_POISSON_WORDING.get(note, note): mask for note, mask in notes.items()}
    elif choices.clustered:
        # Neither remedy allows for clusters.
        notes = {note.removesuffix(f" {_USE_FIRTH}"): mask for note, mask in notes.items()}
    result.notes = notes
    return result
