"""One model's figures, with a row a term."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Mask
from casecontrol.data.terms import Terms
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.homogeneity import chi_square_log_p
from casecontrol.methods.regression.models import Choices, Model, People, fitted

# With fewer sets than this, sandwich errors are too small (Mancl and DeRouen 2001).
_FEWEST_SETS_FOR_A_SANDWICH = 40

_USE_FIRTH = "For a finite estimate, use firth=True (--option firth=true)."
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
SEVERAL_TOPS = (
    "The penalised likelihood has more than one top, as it can when a term has outlying values. The"
    " estimate is the highest top, and profile limits are the outermost."
)
_ONE_GROUP = "The rows in use have no case or no control, so nothing can be estimated."
TOO_FEW_SETS = "Robust errors need more sets than terms, so there are none. Use or.logistic."
_FEW_SETS = f"With under {_FEWEST_SETS_FOR_A_SANDWICH} sets, robust errors tend to be too small."
_SHRUNK = (
    "The robust error is under half the model's own, as happens when few people bear on a term. Do"
    " not rely on it."
)
# No term can have this label.
_INTERCEPT = ""


class Fit:
    """The core's fit. Its columns are the intercept and strata, if any, and then the other terms.

    So a term that is constant within strata is the one left out, and not a stratum.
    """

    def __init__(
        self,
        model: Model,
        people: People,
        choices: Choices,
        settings: Settings,
        labels: list[str],
        tests: bool,
    ) -> None:
        """`labels` are the terms to report. `tests` asks for those of the categorical terms."""
        terms = model.terms
        self._model, self._choices, self._settings, self._labels = model, choices, settings, labels
        self._base = [] if choices.conditional else [_INTERCEPT, *terms.of_strata]
        order = self._base + [label for label in terms.columns if label not in terms.of_strata]
        self._place = {label: place for place, label in enumerate(order)}
        self._rows = self._places(labels)
        self._tested = terms.testable if tests else []
        ones = np.ones(0 if choices.conditional else len(model.used))
        self._core = fitted(
            [terms.columns.get(label, ones) for label in order],
            people.for_core(model.used, choices.conditional),
            choices,
            settings,
            self._rows if choices.profile else (),
            [self._places(terms.categorical[name]) for name in self._tested],
        )
        self._standing = np.array(self._core["standings"])
        self._in_model = (self._standing == "Estimated") | (self._standing == "Separated")
        self._df = int(self._in_model[0 if choices.conditional else 1 :].sum())
        cases = people.case[model.used]
        self._one_group = not choices.conditional and bool(cases.all() or not cases.any())

    def _places(self, labels: Sequence[str]) -> list[int]:
        return [self._place[label] for label in labels]

    def _cut_off(self, terms: Terms) -> Mask:
        """The levels whose coefficients stand against another level, which was left out."""
        cut_off = np.zeros(len(self._place), bool)
        for labels in terms.categorical.values():
            levels = self._places(labels)
            for level in levels:
                cut_off[[other for other in self._core["made_of"][level] if other in levels]] = True
        found: Mask = (cut_off & self._in_model)[self._rows]
        return found

    def _covariance(self) -> Floats:
        covariance = np.array(self._core["sandwich" if self._choices.robust else "covariance"])
        found: Floats = covariance[np.ix_(self._rows, self._rows)]
        return found * np.nan if self._too_few_sets else found

    @property
    def _too_few_sets(self) -> bool:
        """The sets' scores sum to 0, so they span one dimension fewer than there are sets."""
        choices = self._choices
        return choices.robust and choices.conditional and self._model.counts["sets"] <= self._df

    def estimates(self) -> Estimates:
        core, rows, choices = self._core, self._rows, self._choices
        standing, cut_off = self._standing[rows], self._cut_off(self._model.terms)
        lost = ~self._in_model[rows] | cut_off | self._one_group
        separated = (standing == "Separated") & ~lost
        coefficients = np.where(lost, np.nan, np.array(core["coefficients"])[rows])
        covariance = np.where(lost | lost[:, None], np.nan, self._covariance())

        variances = np.where(separated, np.inf, np.diag(covariance))
        found = Estimates.normal(coefficients, variances, self._settings)
        if choices.profile:
            found.low, found.high, found.statistic = np.transpose(core["profiles"])[:, rows]
            found.log_p_value = _core.normal_log_p(
                found.statistic.copy(), self._settings.alternative
            )
        else:
            # Under separation Wald's test tends to p = 1 however strong the evidence.
            found.statistic[separated], found.log_p_value[separated] = np.nan, np.nan
        for figure in (found.low, found.high, found.statistic, found.log_p_value):
            figure[lost] = np.nan
        found.estimate, found.low, found.high = np.exp([coefficients, found.low, found.high])

        overflows = np.isfinite(coefficients) & ((found.estimate == 0) | np.isinf(found.estimate))
        constant = np.array([self._is_constant(place) for place in rows]) & (not self._one_group)
        found.labels = self._labels
        found.details = {"coefficients": coefficients, "covariance": covariance} | self._details()
        found.status = {
            Status.OK: overflows,
            Status.SEPARATION: separated,
            Status.NOT_ESTIMABLE: lost,
            Status.NOT_CONVERGED: ~lost & (not core["converged"]),
        }
        found.notes = dict.fromkeys(self._model.notes, True) | {
            _ONE_GROUP: self._one_group,
            _CONSTANT[choices.conditional]: constant,
            _COLLINEAR[choices.conditional]: (standing == "Collinear")
            & ~constant
            & (not self._one_group),
            _CUT_OFF: cut_off,
            _INFINITE: np.isinf(coefficients),
            _UNDETERMINED: separated & np.isnan(coefficients),
            _OVERFLOW: overflows,
            SEVERAL_TOPS: core["tops"] > 1,
            NOT_CONVERGED: not core["converged"],
            **self._notes_on_robust_errors(variances),
        }
        return found

    def _is_constant(self, place: int) -> bool:
        made_of = self._core["made_of"][place]
        of_strata = bool(made_of) and max(made_of) < len(self._base)
        return of_strata or bool(self._standing[place] == "Constant")

    def _notes_on_robust_errors(self, variances: Floats) -> dict[str, Any]:
        if not self._choices.robust:
            return {}
        if self._too_few_sets:
            return {TOO_FEW_SETS: True}
        few = self._model.counts["sets"] < _FEWEST_SETS_FOR_A_SANDWICH
        shrunk = variances < np.diag(self._core["covariance"])[self._rows] / 4
        return {_FEW_SETS: few and self._choices.conditional, _SHRUNK: shrunk}

    def _details(self) -> dict[str, Any]:
        core = self._core
        p_values = np.exp(_log_p([core["likelihood_ratio"], core["score_statistic"]], self._df))
        details = {
            "null_log_likelihood": core["log_likelihood"][0],
            "log_likelihood": core["log_likelihood"][1],
            "likelihood_ratio_statistic": core["likelihood_ratio"],
            "likelihood_ratio_p_value": float(p_values[0]),
            "score_statistic": core["score_statistic"],
            "score_p_value": float(p_values[1]),
            "df": self._df,
            "converged": core["converged"],
            **self._model.counts,
            "term_tests": self._term_tests(),
        }
        if not self._choices.conditional:
            covariance = core["sandwich" if self._choices.robust else "covariance"]
            details["intercept"] = core["coefficients"][0]
            details["intercept_standard_error"] = float(np.sqrt(covariance[0][0]))
        return details

    def _term_tests(self) -> Mapping[str, Any]:
        tests = {}
        for name, statistic in zip(self._tested, self._core["tests"], strict=True):
            df = int(self._in_model[self._places(self._model.terms.categorical[name])].sum())
            log_p = float(_log_p([statistic], df)[0]) if df else np.nan
            tests[name] = {
                "statistic": statistic,
                "df": df,
                "p_value": math.exp(log_p),
                "log_p_value": log_p,
            }
        return tests


def _log_p(statistics: list[float], df: int) -> Floats:
    if not df:
        return np.zeros(len(statistics))
    return chi_square_log_p(np.array(statistics), np.full(len(statistics), float(df)))
