"""The matched odds ratio, adjusted for factors that were not matched."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from casecontrol import _core
from casecontrol.data import Mask, Subjects
from casecontrol.display.numbers import counted
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.errors import InputError
from casecontrol.methods.catalog import method
from casecontrol.methods.homogeneity import chi_square_log_p

MOST_COUNTED_SUBJECTS = 20_000_000

_CONSTANT = (
    "The term is constant within every set, as a matching factor is, so its effect cannot be"
    " estimated."
)
_COLLINEAR = (
    "Within sets, the term is a combination of those before it, whose estimates include its effect."
)
_INFINITE = (
    "Separation: the term tells cases from controls perfectly wherever it bears on them, so its "
    "odds ratio is 0 or infinite. For a finite estimate, use firth=True (--option firth=true)."
)
_UNDETERMINED = (
    "Separation by other terms leaves nothing to estimate this one from. For a finite estimate, "
    "use firth=True (--option firth=true)."
)
_OVERFLOW = (
    "The odds ratio for one unit is beyond the range of numbers. Rescale the column, or see the"
    " coefficients in details."
)
_NOT_CONVERGED = "The fit did not converge: do not rely on these figures."


def _of_type(kind: type, wanted: str) -> Any:
    def checked(value: object) -> object:
        if value is not None and not isinstance(value, kind):
            raise ValueError(f"it must be {wanted}")
        return value

    return checked


_OPTIONS = {
    "interval": (None, "wald", "profile"),
    "firth": (False, True),
    "formula": _of_type(str, "text, such as 'smoking * age'"),
    "reference": _of_type(Mapping, "a mapping from columns to their reference levels"),
}


def _in_sets_with_both(subjects: Subjects, complete: Mask) -> tuple[Mask, int, int]:
    """The rows of the sets that have a case and a control; then the other sets and their people."""
    case, count, repeats = subjects.case, subjects.count, subjects.repeats
    rows = complete & (count > 0) & (repeats > 0)
    sets = np.where(rows, subjects.stratum, -1)
    with_group = np.zeros((2, sets.max() + 2), bool)
    with_group[case, sets] = True
    used = rows & (with_group[0] & with_group[1])[sets]
    lost = rows & ~used
    return used, _sets_among(subjects, lost), int(np.sum(count[lost] * repeats[lost]))


def _sets_among(subjects: Subjects, rows: Mask) -> int:
    repeats = np.zeros(subjects.stratum.max() + 1, np.int64)
    repeats[subjects.stratum[rows]] = subjects.repeats[rows]
    return int(repeats.sum())


def _a_row_a_person(subjects: Subjects, used: Mask, columns: list[Any]) -> list[Any]:
    """The sets, the cases and `columns`, with each row as often as it is counted."""
    count, repeats = subjects.count * used, subjects.repeats * used
    case, sets = subjects.case == 1, np.where(used, subjects.stratum, -1)
    if max(count.max(), repeats.max()) <= 1:
        return [sets, case, *columns]
    if np.sum(count * repeats) > MOST_COUNTED_SUBJECTS:
        raise InputError(
            f"or.conditional_logistic takes counts that sum to at most {MOST_COUNTED_SUBJECTS:,}"
        )
    times = count * repeats
    rows = np.repeat(np.arange(len(used)), times)
    copy = (np.arange(len(rows)) - (np.cumsum(times) - times)[rows]) % repeats[rows]
    sets = np.unique(sets[rows] * repeats.max() + copy, return_inverse=True)[1]
    return [sets, case[rows], *(column[rows] for column in columns)]


def _model_details(fit: Mapping[str, Any], df: int) -> dict[str, Any]:
    statistics = np.array([fit["likelihood_ratio"], fit["score_statistic"]])
    p_values = np.exp(chi_square_log_p(statistics, np.full(2, float(df)))) if df else np.ones(2)
    return {
        "coefficients": np.array(fit["coefficients"]),
        "covariance": np.array(fit["covariance"]),
        "null_log_likelihood": fit["log_likelihood"][0],
        "log_likelihood": fit["log_likelihood"][1],
        "likelihood_ratio_statistic": fit["likelihood_ratio"],
        "likelihood_ratio_p_value": float(p_values[0]),
        "score_statistic": fit["score_statistic"],
        "score_p_value": float(p_values[1]),
        "df": df,
        "converged": fit["converged"],
    }


@method(
    "or.conditional_logistic",
    Subjects,
    "Prentice and Breslow 1978",
    "Conditional logistic regression",
    options=_OPTIONS,
    splittable=False,
)
def conditional_logistic(
    subjects: Subjects,
    settings: Settings,
    *,
    interval: str | None = None,
    firth: bool = False,
    formula: str | None = None,
    reference: Mapping[str, object] | None = None,
) -> Estimates:
    """The odds ratio of each term, given the cases in each set (Prentice and Breslow 1978).

    The likelihood is exact for sets of any size (Gail, Lubin and Rubinstein 1981). `interval` is
    `"wald"`, or `"profile"`, which goes with likelihood-ratio p-values. `firth=True` penalises the
    likelihood (Firth 1993), and makes profile limits the default. `formula` may add interactions.
    `reference` maps a text or categorical column to the level that the others are compared with.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"ill": [1, 0] * 3, "dose": [2, 1, 2, 1, 0, 1], "set": list("aabbcc")})
    >>> subjects = cc.Subjects(frame, case="ill", exposure="dose", strata="set")
    >>> round(cc.compute("or.conditional_logistic", subjects)["dose"].estimate, 6)
    2.0
    """
    if subjects.is_batch:
        raise InputError(
            "or.conditional_logistic fits one model: give one exposure, and the other columns as "
            'covariates. For subgroups, use an interaction, as in formula="exposure * group"'
        )
    terms = subjects.terms(formula, reference)
    used, lost_sets, lost_people = _in_sets_with_both(subjects, terms.complete)
    dropped_rows, dropped = int(np.count_nonzero(~terms.complete)), []
    if lost_sets:
        terms = subjects.terms(formula, reference, rows=used)
        dropped.append(
            f"Dropped for having no case or no control: {counted(lost_sets, 'set')}, with"
            f" {counted(lost_people, 'subject')}."
        )
    counts = {
        "sets": _sets_among(subjects, used),
        "subjects": int(np.sum(subjects.count * subjects.repeats, where=used)),
        "dropped_rows": dropped_rows,
        "dropped_sets": lost_sets,
    }
    sets, case, *columns = _a_row_a_person(subjects, used, list(terms.columns.values()))
    profile = (interval or ("profile" if firth else "wald")) == "profile"
    fit = _core.logistic(columns, case, sets, settings, bool(firth), profile)

    coefficients, standing = np.array(fit["coefficients"]), np.array(fit["standings"])
    separated, fitted = standing == "Separated", np.isin(standing, ["Estimated", "Separated"])
    found = Estimates.normal(
        coefficients, np.where(separated, np.inf, np.diag(fit["covariance"])), settings
    )
    if profile:
        found.low, found.high, found.statistic = np.transpose(fit["profiles"])
        found.log_p_value = _core.normal_log_p(found.statistic, settings.alternative)
    else:
        # Under separation Wald's test tends to p = 1 however strong the evidence, so there is none.
        found.statistic[separated], found.log_p_value[separated] = np.nan, np.nan
    for figure in (found.low, found.high, found.statistic, found.log_p_value):
        figure[~fitted] = np.nan
    found.estimate, found.low, found.high = np.exp([coefficients, found.low, found.high])

    overflows = np.isfinite(coefficients) & ((found.estimate == 0) | np.isinf(found.estimate))
    found.labels = list(terms.columns)
    found.details = _model_details(fit, int(fitted.sum())) | counts
    found.status = {
        Status.OK: overflows,
        Status.SEPARATION: separated,
        Status.NOT_ESTIMABLE: ~fitted,
        Status.NOT_CONVERGED: fitted & (not fit["converged"]),
    }
    found.notes = dict.fromkeys([*terms.notes, *dropped], True) | {
        _CONSTANT: standing == "Constant",
        _COLLINEAR: standing == "Collinear",
        _INFINITE: np.isinf(coefficients),
        _UNDETERMINED: separated & np.isnan(coefficients),
        _OVERFLOW: overflows,
        _NOT_CONVERGED: not fit["converged"],
    }
    return found
