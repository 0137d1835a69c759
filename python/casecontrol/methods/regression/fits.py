"""The results of one model, with one row per term."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Mask, Terms
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.homogeneity import chi_square_log_p
from casecontrol.methods.regression.clusters import Clusters
from casecontrol.methods.regression.dispersion import (
    add_poisson_details_and_notes,
    dispersion_of,
    without_likelihood_tests,
)
from casecontrol.methods.regression.models import (
    NOTABLE_BIAS,
    Choices,
    People,
    Screened,
    as_exposure,
    fitted,
    screened,
)
from casecontrol.methods.regression.rows import Rows, estimates_of
from casecontrol.methods.regression.tails import with_score_test

_ONE_GROUP = "The rows in use have no cases or no controls, so nothing can be estimated."
_CROWDED = (
    "There are few people for so many terms, so the ratios are biased away from 1, and their limits"
    " miss too often. Use fewer covariates"
)
_OR_FIRTH = ", or firth=True (--option firth=true)"
# With this many terms, and this many for each person beyond one in a set, Wald limits miss a large
# ratio in about 7% of studies.
_MANY_TERMS, _MOST_TERMS_EACH = 8, 0.11
# The root is modified if that lowers half its square by more than 0.05, which is 5% of the p-value.
_NOTABLE_SHIFT = -0.05
# No term can have this label.
_INTERCEPT = ""


class Fit:
    """The core's fit. Its columns are the intercept and strata, if any, and then the other terms.

    With this order, a term that is constant within strata is left out, and the strata are kept.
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
        """Fits the model.

        `labels` are the terms to report. `tests` asks for a test of each categorical term.
        """
        self._model = model
        self._people = people
        self._choices = choices
        self._settings = settings
        self._labels = labels
        self._base = [] if choices.conditional else [_INTERCEPT, *model.of_strata]
        order = self._base + [label for label in model.columns if label not in model.of_strata]
        self._index = {label: index for index, label in enumerate(order)}
        self._rows = self._indices(labels)
        # A likelihood-ratio test assumes the Poisson variance, and these models do not.
        is_poisson_doubted = choices.poisson and (choices.robust or choices.scaled)
        is_doubted = is_poisson_doubted or choices.clustered
        self._tested = model.testable if tests and not is_doubted else []
        ones = np.ones(0 if choices.conditional else len(model.used))
        self._inputs = (
            [model.columns.get(label, ones) for label in order],
            people.outcome(model.used, choices, model),
        )
        self._core = fitted(
            *self._inputs,
            choices,
            settings,
            self._rows if choices.profile else (),
            [self._indices(model.categorical[name]) for name in self._tested],
        )
        self._clusters = None
        if choices.clustered:
            self._clusters = Clusters(people, choices, model.used, people.sets)
            self._core["sandwich"] = self._clusters.sandwich(self._core, self._inputs[0]).tolist()
        self._standing = np.array(self._core["standings"])
        self._in_model = (self._standing == "Estimated") | (self._standing == "Separated")
        self._df = int(self._in_model[0 if choices.conditional else 1 :].sum())
        cases = people.case[model.used]
        self._one_group = not choices.conditional and bool(cases.all() or not cases.any())

    def _indices(self, labels: Sequence[str]) -> list[int]:
        return [self._index[label] for label in labels]

    def _cut_off(self, terms: Terms) -> Mask:
        """Returns the levels that are compared with a dropped level, and not with the reference."""
        cut_off = np.zeros(len(self._index), bool)
        for labels in terms.categorical.values():
            levels = self._indices(labels)
            for level in levels:
                cut_off[[other for other in self._core["made_of"][level] if other in levels]] = True
        of_reported: Mask = (cut_off & self._in_model)[self._rows]
        return of_reported

    def _core_rows(self) -> Rows:
        core, rows = self._core, self._rows
        standing, made_of = self._standing[rows], core["made_of"]
        of_strata = [bool(made_of[row]) and max(made_of[row]) < len(self._base) for row in rows]
        constant = (standing == "Constant") | of_strata | self._one_group
        included = {index for others in made_of for index in others if index >= len(self._base)}
        # If a level and its reference both have no cases, their ratio is undefined.
        levels = self._indices(
            [label for term_labels in self._model.categorical.values() for label in term_labels]
        )
        profiles = np.transpose(core["profiles"])[:, rows]
        unordered = np.isinf(profiles[:2]).all(axis=0) & np.isin(rows, levels)
        return Rows(
            coefficients=np.where(unordered, np.nan, np.array(core["coefficients"])[rows]),
            variances=np.diag(core["covariance"])[rows],
            sandwich=np.diag(core["sandwich"] or core["covariance"])[rows],
            profiles=profiles,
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

    def _score_of(self, label: str) -> Screened:
        inputs = as_exposure(self._model, self._people, self._choices, label)
        return screened(inputs, self._choices, self._settings)

    def estimates(self) -> Estimates:
        rows, scale = self._core_rows(), 1.0
        if self._choices.poisson:
            people, used = self._people, self._model.used
            dispersion = dispersion_of(self._core["spread"], people, used, people.sets, self._df)
            scale = dispersion.value if self._choices.scaled else 1.0
            scale = np.nan if self._choices.robust and not dispersion.df else scale
            rows = rows._replace(variances=rows.variances * scale, sandwich=rows.sandwich * scale)
        result = estimates_of(rows, self._choices, self._settings)
        if self._choices.by_saddlepoint:
            each = [self._score_of(label) for label in self._labels]
            scores = {name: np.hstack([score[name] for score in each]) for name in each[0]}
            result = with_score_test(result, scores, self._settings)
        covariance = np.array(self._core["sandwich"] or self._core["covariance"]) * scale
        unknown = (
            rows.not_estimable | rows.not_estimable[:, None] | rows.too_few_sets(self._choices)
        )
        covariance = np.where(unknown, np.nan, covariance[np.ix_(self._rows, self._rows)])
        result.labels = self._labels
        result.details = {
            **(result.details or {}),
            "covariance": covariance,
            **self._details(),
            "includes_a_later_term": rows.includes_another,
        }
        fit_notes = {_ONE_GROUP: True} if self._one_group else result.notes or {}
        result.notes = {**dict.fromkeys(self._model.notes, True), **fit_notes}
        if self._choices.poisson:
            add_poisson_details_and_notes(
                result, dispersion, self._model, self._people, self._choices
            )
        elif self._is_crowded():
            # Firth's penalty cannot be combined with robust errors.
            note = f"{_CROWDED}{'' if self._choices.robust else _OR_FIRTH}."
            result.notes[note], result.details["reliable"] = True, False
        elif (
            len(self._model.of_strata) >= _MANY_TERMS and self._model.bias_of_strata > NOTABLE_BIAS
        ):
            result.details["reliable"] = False
        if self._clusters:
            self._add_clusters(result, self._clusters)
        if self._choices.sparse:
            self._modify_roots(result, rows)
            infinite = rows.separated & np.isinf(rows.coefficients)
            if infinite.any():
                self._set_exact_tails(result, infinite)
        return result

    def _add_clusters(self, result: Estimates, clusters: Clusters) -> None:
        are_few = clusters.are_few_for([self._model.columns[label] for label in self._labels])
        terms = int(np.count_nonzero(self._standing == "Estimated"))
        result.notes = {**(result.notes or {}), **clusters.notes(are_few, terms)}
        details = without_likelihood_tests(result.details or {})
        if are_few[np.isin(self._labels, self._model.of_exposure)].any():
            details["reliable"] = False
        result.details = details | {"clusters": clusters.count}

    def _is_crowded(self) -> bool:
        counts, terms = self._model.counts, self._df - len(self._base[1:])
        is_large = terms >= _MANY_TERMS and not self._choices.firth
        return is_large and terms > _MOST_TERMS_EACH * (counts["subjects"] - counts["sets"])

    def _modify_roots(self, result: Estimates, rows: Rows) -> None:
        """Uses Barndorff-Nielsen's modified root where the likelihood ratio says too much.

        Its p-value is close to mid-P. A limit that would then disagree with it is moved as far.
        """
        root, settings = result.statistic, self._settings
        wald = rows.coefficients / np.sqrt(rows.variances)
        shift = (np.log(wald / root) + np.array(self._core["nuisances"])[self._rows]) / root
        log_p = _core.normal_log_p(root + shift, settings.alternative)
        is_modified = (
            (np.abs(root) > 1) & (shift * root < _NOTABLE_SHIFT) & (log_p > result.log_p_value)
        )
        is_modified &= ~rows.separated & (not self._choices.firth)
        disagrees = is_modified & (np.abs(root) > settings.z) & (np.abs(root + shift) < settings.z)
        for row in np.flatnonzero(disagrees).tolist():
            wider = settings._replace(z=settings.z + abs(shift[row]))
            core = fitted(*self._inputs, self._choices, wider, [self._rows[row]])
            side = int(root[row] < 0)
            (result.low, result.high)[side][row] = np.exp(core["profiles"][self._rows[row]][side])
        result.statistic = np.where(is_modified, root + shift, root)
        result.log_p_value = np.where(is_modified, log_p, result.log_p_value)

    def _set_exact_tails(self, result: Estimates, infinite: Mask) -> None:
        """Sets exact limits and p-values for infinite coefficients.

        At an end of the range, the tail probability is the likelihood divided by its maximum.
        """
        settings, side = self._settings, self._settings.alternative
        exact_settings = settings._replace(z=math.sqrt(-2 * math.log(settings.tail)))
        core = fitted(*self._inputs, self._choices, exact_settings, self._rows)
        low, high, root = np.transpose(core["profiles"])[:, self._rows]
        log_p = np.minimum(np.log(2 if side == "two-sided" else 1) - root**2 / 2, 0)
        log_p[(side != "two-sided") & ((root > 0) != (side == "greater"))] = 0
        result.low = np.where(infinite, np.exp(low), result.low)
        result.high = np.where(infinite, np.exp(high), result.high)
        result.log_p_value = np.where(infinite, log_p, result.log_p_value)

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
            **self._people.totals(self._model.used),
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
            df = int(self._in_model[self._indices(self._model.categorical[name])].sum())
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
