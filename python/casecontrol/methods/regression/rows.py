"""Turns the core's output for some terms into results, statuses and notes."""

from typing import Any, NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Mask
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.regression.models import FEWEST_CLUSTERS, Choices

_USE_FIRTH = (
    "For a finite estimate, use firth=True (--option firth=true); or in a small study,"
    " or.exact_logistic."
)
_CONSTANT = {
    True: "The term is constant within every set, as a matching factor is, so its effect cannot"
    " be estimated.",
    False: "The term is constant, or constant within every stratum, so its effect cannot be"
    " estimated.",
}
_COLLINEAR = {
    True: "Within sets, the term is a combination of those before it, whose estimates include its"
    " effect.",
    False: "The term is a combination of those before it, whose estimates include its effect.",
}
_CUT_OFF = "The data compare this level with other levels, but not with the reference."
_INFINITE = (
    "Separation: the term tells cases from controls perfectly wherever it bears on them, so its "
    f"odds ratio is 0 or infinite. {_USE_FIRTH}"
)
_UNDETERMINED = f"Separation by other terms leaves nothing to estimate this one from. {_USE_FIRTH}"
_OVERFLOW = (
    "The odds ratio for one unit is beyond the range of numbers. Rescale the column, or see the"
    " coefficients in details."
)
NOT_CONVERGED = "The fit did not converge: do not rely on these figures."
SEVERAL_MAXIMA = (
    "The penalised likelihood has more than one maximum, as it can when a term has outlying values."
    " The estimate is the highest maximum, and profile limits are the outermost."
)
_INCLUDES_ANOTHER = (
    "A later term is a combination of this one and others, and was left out. So this estimate is"
    " not adjusted for it, and includes its effect."
)
_TOO_FEW_SETS = "Robust errors need more sets than terms, so there are none. Use or.logistic."
_FEW_SETS = f"With under {FEWEST_CLUSTERS} sets, robust errors tend to be too small."
_SHRUNK = (
    "The robust error is under half the model's own, as happens when few people bear on a term. Do"
    " not rely on it."
)
_OF_POISSON = {
    _CONSTANT[True]: _CONSTANT[False],
    _COLLINEAR[True]: _COLLINEAR[False],
    _INFINITE: "Separation: all the events that bear on the term fall on one side of it, so its"
    " ratio is 0 or infinite.",
    _UNDETERMINED: "Separation by other terms leaves nothing to estimate this one from.",
    _OVERFLOW: _OVERFLOW.replace("odds ratio", "ratio"),
    _TOO_FEW_SETS: "Robust errors need more strata than terms, so there are none.",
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
    cut_off: Mask
    includes_another: Mask
    several_maxima: Any
    converged: Any
    sets: Any
    terms: Any
    # Whether a sandwich is by set, if the model has sets.
    by_set: bool = True

    @property
    def lost(self) -> Mask:
        return self.constant | self.collinear | self.cut_off

    def too_few_sets(self, choices: Choices) -> Any:
        """Whether there are too few sets for robust errors.

        The scores of the sets sum to 0, so they span one dimension fewer than there are sets.
        """
        return bool(choices.robust and choices.conditional and self.by_set) & (
            self.sets <= self.terms
        )


def estimates_of(rows: Rows, choices: Choices, settings: Settings) -> Estimates:
    lost, too_few_sets = rows.lost, rows.too_few_sets(choices)
    separated, converged = rows.separated & ~lost, np.asarray(rows.converged, bool)
    coefficients = np.where(lost, np.nan, rows.coefficients)
    variances = np.where(
        lost | too_few_sets, np.nan, rows.sandwich if choices.robust else rows.variances
    )
    found = Estimates.normal(coefficients, np.where(separated, np.inf, variances), settings)
    if choices.profile:
        found.low, found.high, found.statistic = map(np.array, rows.profiles)
        found.log_p_value = _core.normal_log_p(found.statistic, settings.alternative)
    else:
        # Under separation Wald's test tends to p = 1 however strong the evidence.
        found.statistic[separated], found.log_p_value[separated] = np.nan, np.nan
    for figure in (found.low, found.high, found.statistic, found.log_p_value):
        figure[lost] = np.nan
    found.estimate, found.low, found.high = np.exp([coefficients, found.low, found.high])

    overflows = np.isfinite(coefficients) & ((found.estimate == 0) | np.isinf(found.estimate))
    found.details = {"coefficients": coefficients}
    found.status = {
        Status.OK: overflows & np.logical_not(too_few_sets),
        Status.SEPARATION: separated,
        Status.NOT_ESTIMABLE: lost,
        Status.NOT_CONVERGED: ~lost & ~converged,
    }
    notes = {
        _CONSTANT[choices.conditional]: rows.constant,
        _COLLINEAR[choices.conditional]: rows.collinear,
        _INCLUDES_ANOTHER: rows.includes_another & ~lost,
        _CUT_OFF: rows.cut_off,
        _INFINITE: np.isinf(coefficients),
        _UNDETERMINED: separated & np.isnan(coefficients),
        _OVERFLOW: overflows,
        SEVERAL_MAXIMA: rows.several_maxima,
        NOT_CONVERGED: ~converged,
    }
    if choices.robust:
        few = (choices.conditional and rows.by_set) & (rows.sets < FEWEST_CLUSTERS)
        notes[_TOO_FEW_SETS], notes[_FEW_SETS] = too_few_sets, few & np.logical_not(too_few_sets)
        notes[_SHRUNK] = variances < rows.variances / 4
    found.notes = (
        {_OF_POISSON.get(x, x): at for x, at in notes.items()} if choices.poisson else notes
    )
    return found
