"""The results of one model, with one row per term."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from casecontrol.data import Floats, Mask, Terms
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.homogeneity import chi_square_log_p
from casecontrol.methods.regression.dispersion import dispersion_of, with_poisson_remarks
from casecontrol.methods.regression.models import (
    SCORE,
    Choices,
    People,
    as_exposure,
    fitted,
    screened,
)
from casecontrol.methods.regression.rows import Rows, estimates_of
from casecontrol.methods.regression.tails import with_score_test

_ONE_GROUP = "The rows in use have no case or no control, so nothing can be estimated."
# No term can have this label.
_INTERCEPT = ""


class Fit:
    """The core's fit. Its columns are the intercept and strata, if any, and then the other terms.

    So a term that is constant within strata is the one left out, and not a stratum.
    """

    def __init__(
        self,
        model: Terms,
        people: People,
        choices: Choices,
        settings: Settings,
        labels: list[str],
        tests: bool,
    ) -> None:
        """`labels` are the terms to report. `tests` asks for those of the categorical terms."""
        self._model, self._choices, self._settings, self._labels = model, choices, settings, labels
        self._people = people
        self._base = [] if choices.conditional else [_INTERCEPT, *model.of_strata]
        order = self._base + [label for label in model.columns if label not in model.of_strata]
        self._place = {label: place for place, label in enumerate(order)}
        self._rows = self._places(labels)
        # A likelihood ratio takes the Poisson variance as true, which these models do not.
        is_poisson_doubted = choices.poisson and (choices.robust or choices.scaled)
        self._tested = model.testable if tests and not is_poisson_doubted else []
        ones = np.ones(0 if choices.conditional else len(model.used))
        self._given = (
            [model.columns.get(label, ones) for label in order],
            people.outcome(model.used, choices, model),
        )
        self._core = fitted(
            *self._given,
            choices,
            settings,
            self._rows if choices.profile else (),
            [self._places(model.categorical[name]) for name in self._tested],
        )
        self._standing = np.array(self._core["standings"])
        self._in_model = (self._standing == "Estimated") | (self._standing == "Separated")
        self._df = int(self._in_model[0 if choices.conditional else 1 :].sum())
        cases = people.case[model.used]
        self._one_group = not choices.conditional and bool(cases.all() or not cases.any())

    def _places(self, labels: Sequence[str]) -> list[int]:
        return [self._place[label] for label in labels]

    def _cut_off(self, terms: Terms) -> Mask:
        """Returns the levels that are compared with a dropped level, and not with the reference."""
        cut_off = np.zeros(len(self._place), bool)
        for labels in terms.categorical.values():
            levels = self._places(labels)
            for level in levels:
                cut_off[[other for other in self._core["made_of"][level] if other in levels]] = True
        found: Mask = (cut_off & self._in_model)[self._rows]
        return found

    def _rows_found(self) -> Rows:
        core, rows = self._core, self._rows
        standing, made_of = self._standing[rows], core["made_of"]
        of_strata = [bool(made_of[row]) and max(made_of[row]) < len(self._base) for row in rows]
        constant = (standing == "Constant") | of_strata | self._one_group
        included = {place for others in made_of for place in others if place >= len(self._base)}
        # If a level and its reference both have no case, neither is the higher.
        levels = self._places([label for own in self._model.categorical.values() for label in own])
        unordered = np.isinf(np.transpose(core["profiles"])[:2, rows]).all(axis=0) & np.isin(
            rows, levels
        )
        return Rows(
            coefficients=np.where(unordered, np.nan, np.array(core["coefficients"])[rows]),
            variances=np.diag(core["covariance"])[rows],
            sandwich=np.diag(core["sandwich"] or core["covariance"])[rows],
            profiles=np.transpose(core["profiles"])[:, rows],
            separated=standing == "Separated",
            constant=constant,
            collinear=(standing == "Collinear") & ~constant,
            cut_off=self._cut_off(self._model),
            includes_another=np.array([row in included for row in rows]),
            several_maxima=core["maxima"] > 1,
            converged=core["converged"],
            sets=self._model.counts["sets"],
            terms=self._df,
            by_set=self._choices.is_by_set(self._model),
        )

    def _score_of(self, label: str) -> Sequence[Floats]:
        given = as_exposure(self._model, self._people, self._choices, label)
        return screened(given, self._choices, self._settings)[SCORE]

    def estimates(self) -> Estimates:
        rows, scale = self._rows_found(), 1.0
        if self._choices.poisson:
            dispersion = dispersion_of(self._core["spread"], self._model, self._people, self._df)
            scale = dispersion.value if self._choices.scaled else 1.0
            scale = np.nan if self._choices.robust and not dispersion.df else scale
            rows = rows._replace(variances=rows.variances * scale, sandwich=rows.sandwich * scale)
        found = estimates_of(rows, self._choices, self._settings)
        if self._choices.by_saddlepoint:
            scores = np.hstack([self._score_of(label) for label in self._labels])
            found = with_score_test(found, list(scores), self._settings)
        covariance = np.array(self._core["sandwich"] or self._core["covariance"]) * scale
        unknown = rows.lost | rows.lost[:, None] | rows.too_few_sets(self._choices)
        covariance = np.where(unknown, np.nan, covariance[np.ix_(self._rows, self._rows)])
        found.labels = self._labels
        found.details = {
            **(found.details or {}),
            "covariance": covariance,
            **self._details(),
            "includes_a_later_term": rows.includes_another,
        }
        own = {_ONE_GROUP: True} if self._one_group else found.notes or {}
        found.notes = {**dict.fromkeys(self._model.notes, True), **own}
        if self._choices.poisson:
            with_poisson_remarks(found, dispersion, self._model, self._people, self._choices)
        if self._choices.sparse and (rows.separated & np.isinf(rows.coefficients)).any():
            self._with_exact_ends(found, rows.separated & np.isinf(rows.coefficients))
        return found

    def _with_exact_ends(self, found: Estimates, infinite: Mask) -> None:
        """Sets exact limits and p-values for infinite coefficients.

        At an end of the range, the tail probability is the likelihood divided by its maximum.
        """
        settings, side = self._settings, self._settings.alternative
        further = settings._replace(z=math.sqrt(-2 * math.log(settings.tail)))
        core = fitted(*self._given, self._choices, further, self._rows)
        low, high, root = np.transpose(core["profiles"])[:, self._rows]
        log_p = np.minimum(np.log(2 if side == "two-sided" else 1) - root**2 / 2, 0)
        log_p[(side != "two-sided") & ((root > 0) != (side == "greater"))] = 0
        found.low = np.where(infinite, np.exp(low), found.low)
        found.high = np.where(infinite, np.exp(high), found.high)
        found.log_p_value = np.where(infinite, log_p, found.log_p_value)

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
            df = int(self._in_model[self._places(self._model.categorical[name])].sum())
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
