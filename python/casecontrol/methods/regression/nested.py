"""Tests of whether some terms add anything to a model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Floats, Mask, Terms
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.homogeneity import chi_square_log_p
from casecontrol.methods.regression.clusters import Clusters
from casecontrol.methods.regression.dispersion import dispersion_of
from casecontrol.methods.regression.models import FEWEST_CLUSTERS, Choices, Codes, People, fitted
from casecontrol.methods.regression.rows import NOT_CONVERGED, SEVERAL_MAXIMA

_IN_MODEL = ("Estimated", "Separated")


class Nested(NamedTuple):
    """The rows of a model, and what kind of model it is."""

    model: Terms
    people: People
    choices: Choices
    used: Mask
    sets: Codes

    def fit(
        self, columns: Sequence[Floats], settings: Settings, tested: Any = ()
    ) -> dict[str, Any]:
        outcome = self.people.outcome(self.used, self.choices, self.model, self.sets)
        return fitted(columns, outcome, self.choices, settings, tested=tested)

    def test(self, kept: list[Floats], added: list[Floats], settings: Settings) -> Estimates | None:
        """Returns the test of the `added` columns, or None if they add nothing to those `kept`.

        It is the likelihood-ratio test, or Wald's test with robust errors.
        """
        tested = list(range(len(kept), len(kept) + len(added)))
        fit = self.fit([*kept, *added], settings, [tested])
        compared = [index for index in tested if fit["standings"][index] in _IN_MODEL]
        if not compared:
            return None
        clusters = None
        if self.choices.clustered:
            clusters = Clusters(self.people, self.choices, self.used, self.sets)
            fit["sandwich"] = clusters.sandwich(fit, [*kept, *added])
        statistic = _wald(fit, compared) if self.choices.robust else fit["tests"][0]
        if self.choices.scaled:
            terms = sum(standing in _IN_MODEL for standing in fit["standings"])
            statistic /= dispersion_of(
                fit["spread"], self.people, self.used, self.sets, terms
            ).value
        notes: dict[str, Any] = dict.fromkeys(self.model.notes, True)
        details: dict[str, Any] = {"df": len(compared)}
        if clusters:
            # Each degree of freedom makes Wald's test need more clusters.
            are_few = clusters.count < FEWEST_CLUSTERS * len(compared)
            are_few |= bool(clusters.are_few_for(added).any())
            notes |= clusters.notes(are_few, fit["standings"].count("Estimated"))
            details["reliable"] = not are_few
        return Estimates(
            statistic=statistic,
            log_p_value=chi_square_log_p(np.array([statistic]), np.array([float(len(compared))])),
            details=details,
            notes=notes | {SEVERAL_MAXIMA: fit["maxima"] > 1, NOT_CONVERGED: not fit["converged"]},
            status={Status.NOT_CONVERGED: not fit["converged"]},
        )


def _wald(fit: dict[str, Any], indices: list[int]) -> float:
    differences = np.array(fit["coefficients"])[indices]
    covariance = np.array(fit["sandwich"])[np.ix_(indices, indices)]
    if not np.isfinite(covariance).all():
        return np.nan
    if np.linalg.det(covariance / np.diag(covariance)) < 1e-300:
        return np.nan
    return float(differences @ np.linalg.solve(covariance, differences))


def without_a_test(model: Terms, reason: str) -> Estimates:
    notes = dict.fromkeys([*model.notes, reason], True)
    return Estimates(statistic=np.nan, log_p_value=np.nan, details={"df": 0}, notes=notes)


def other_columns(model: Terms, choices: Choices) -> list[Floats]:
    """Returns the intercept, if the model has one, and the terms without the exposure."""
    others = [values for label, values in model.columns.items() if label not in model.of_exposure]
    return others if choices.conditional else [np.ones(len(model.used)), *others]
