"""The ratios along a fitted curve, against a reference value of the exposure."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from casecontrol._core import normal_log_p
from casecontrol.analysis.shapes import Shape, checked_reference
from casecontrol.analysis.steps import Key, Step
from casecontrol.analysis.study import Study
from casecontrol.data import Floats, Mask
from casecontrol.data.subjects.model import TermsRequest
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.terms import model_terms, terms_at
from casecontrol.engine import Estimates, Result, Status
from casecontrol.engine.figures import Figures
from casecontrol.engine.result import computed_of
from casecontrol.errors import InputError, warn

PERCENTILES = (10, 25, 50, 75, 90)
_POINTS_DRAWN = 101
_UNKNOWN = "The data do not determine the curve at this value."


@dataclass(frozen=True, eq=False)
class Curve:
    reading: Reading
    request: TermsRequest
    shape: Shape
    # The model's result, the rows that it used, and the exposure's terms in those rows.
    fit: Result
    used: Mask
    fitted: Floats

    @classmethod
    def of(cls, study: Study, step: Step, fit: Result) -> Self | None:
        """Returns None unless the exposure has a shape, and the method gives a covariance."""
        if not (study.reading and study.shape and step.method.gives_covariance):
            return None
        formula, reference = step.options.get("formula"), step.options.get("reference") or {}
        request = TermsRequest(formula, reference, within_strata=step.method.within_strata)
        if not {*study.shape.labels} <= {*(fit.labels or ())}:
            return None
        model = model_terms(study.reading, request)
        if not model.used.any():
            return None
        fitted = np.transpose([model.columns[label][model.used] for label in study.shape.labels])
        return cls(study.reading, request, study.shape, fit, model.used, fitted)

    @property
    def values(self) -> Floats:
        return self.reading.exposures[0].values

    def _percentiles(self, *percents: float) -> Floats:
        return self.reading.people.quantiles(self.values, self.used, np.array(percents) / 100)

    @cached_property
    def reference(self) -> float:
        given = self.shape.reference
        return float(self._percentiles(50)[0]) if given is None else given

    def drawn(self) -> Floats:
        """Returns the values at which to draw it. A few extreme people would hide the rest."""
        low, high = self._percentiles(1, 99)
        return np.linspace(min(low, self.reference), max(high, self.reference), _POINTS_DRAWN)

    def quoted(self) -> Floats:
        """Returns a few percentiles other than the reference, as round numbers."""
        points, known = self._percentiles(*PERCENTILES), self.values[self.used]
        points = points[points != self.reference]
        points = points if len(points) else np.array([known.min(), known.max()])
        spread = np.ptp([*points, self.reference]) or 1
        points = points.round(2 - math.floor(math.log10(spread))).clip(known.min(), known.max())
        return np.unique(points[points != self.reference])

    def is_like(self, other: "Curve") -> bool:
        """Whether it has the other's exposure and reference, and covers its quoted values."""
        if self.reading.exposures.names[0] != other.reading.exposures.names[0]:
            return False
        known, wanted = self.values[self.used], [*other.quoted(), other.reference]
        covers = known.min() <= min(wanted) and max(wanted) <= known.max()
        return bool(covers) and self.shape.reference == other.shape.reference

    def warn_if_outside(self, values: Floats) -> None:
        low, high = self.values[self.used].min(), self.values[self.used].max()
        if len(outside := values[(values < low) | (values > high)]):
            warn(
                f"The values analysed run from {low:g} to {high:g}, so the curve at"
                f" {outside[0]:g} is an extrapolation."
            )

    def _contrasts(self, values: Floats, reference: float) -> tuple[Floats, Floats]:
        """Returns each value's terms less the reference's, and the people's within their strata."""
        size, labels, fitted = len(self.used), self.shape.labels, self.fitted
        rebuilt = terms_at(self.reading, self.request, np.append(values, reference))
        terms = np.transpose([rebuilt[label] for label in labels])
        people, steps = terms[:size][self.used], terms[size:-1] - terms[-1]
        if not np.allclose(people, fitted, 1e-11, 0):
            # The new values moved a statistic, as in x - x.mean(), which may leave the same curves.
            people, target = people - people.mean(axis=0), fitted - fitted.mean(axis=0)
            change = np.linalg.lstsq(people, target)[0]
            is_the_same = np.allclose(people @ change, target, 0, 1e-7 * target.std(axis=0))
            steps = steps @ change * (1 if is_the_same else np.nan)
        sets = np.unique(self.reading.people.stratum[self.used], return_inverse=True)[1]
        means = np.transpose([np.bincount(sets, x) / np.bincount(sets) for x in fitted.T])
        return steps, fitted - means[sets]

    def at(self, values: Floats, reference: float) -> Estimates:
        """Returns the ratios, with Wald limits."""
        rows = [(self.fit.labels or ()).index(label) for label in self.shape.labels]
        details, computed = self.fit.details, computed_of(self.fit)
        with np.errstate(divide="ignore"):
            logs = np.asarray(details.get("coefficients", np.log(self.fit.estimate)))[rows]
        covariance = details["covariance"][np.ix_(rows, rows)]
        steps, within = self._contrasts(values, reference)
        # A basis may repeat the intercept, as cr does. The term that was left out then counts as 0.
        kept = self.fit.status[rows] != Status.NOT_ESTIMABLE
        parts = np.linalg.lstsq(within[:, kept], within[:, ~kept])[0]
        scale = 1e-6 * (np.abs(within[:, ~kept]).max(axis=0) + np.abs(steps[:, ~kept]))
        is_known = (np.abs(steps[:, kept] @ parts - steps[:, ~kept]) <= scale).all(axis=1)
        is_known &= np.allclose(within[:, kept] @ parts, within[:, ~kept], 0, 1e-6 * within.std())
        steps = steps[:, kept]
        with np.errstate(all="ignore"):
            logs = steps @ logs[kept]
            variances = np.sum(steps @ covariance[np.ix_(kept, kept)] * steps, axis=1)
            logs = np.where(is_known & np.isfinite(logs), logs, np.nan)
            errors = np.where(np.isnan(logs), np.nan, np.sqrt(variances.clip(0)))
            reach = computed.settings.z * errors
            estimate, low, high = np.exp([logs, logs - reach, logs + reach])
            statistic = logs / errors
        return Estimates(
            estimate=estimate, low=low, high=high, statistic=statistic, standard_error=errors
        )

    def result_at(self, values: Floats, reference: float) -> tuple[Result, dict[str, Key]]:
        """Returns the ratios as a result of the model's method, and each row's label and key."""
        computed, ratios = computed_of(self.fit), self.at(values, reference)
        names = ("estimate", "low", "high", "statistic", "standard_error")
        fields = {name: getattr(ratios, name) for name in names}
        fields["log_p_value"] = normal_log_p(fields["statistic"], computed.settings.alternative)
        name, against = self.reading.exposures[0].name, f"{reference:.7g}"
        keys = [Key(name, f"{value:.7g}", against, exposure=name) for value in values]
        rows = {f"{name}: {key.level} vs {against}": key for key in keys}
        unknown = np.isnan(fields["estimate"])
        figures = Figures(len(values), fields, {}, {}, {}, tuple(rows))
        if unknown.any():
            figures.notes[_UNKNOWN] = figures.status[Status.NOT_ESTIMABLE] = unknown
        figures.details = {
            x: self.fit.details[x]
            for x in ("cases", "controls", "events", "time")
            if x in self.fit.details
        }
        return Result(replace(computed, figures=figures, batch=True)), rows

    def columns(self, at: Any, reference: object) -> dict[str, list[float]]:
        """Returns the ratios at the values that the user gave."""
        try:
            values = self.drawn() if at is None else np.array(at, float, ndmin=1)
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if values.ndim > 1 or not len(values) or not np.isfinite(values).all():
            raise InputError("at must be a list of finite numbers")
        against = self.reference if reference is None else checked_reference(reference)
        self.warn_if_outside(np.append(values, against))
        computed = computed_of(self.result_at(values, against)[0])
        figures = {name: computed.column(name).tolist() for name in ("estimate", "low", "high")}
        return {"value": values.tolist(), **figures}

    def distribution(self, edges: Floats) -> Floats:
        """Returns how many cases, and how many others, lie between each two edges."""
        people, weights = self.reading.people, self.reading.people.weights()
        groups = (self.used & (people.case == side) for side in (1, 0))
        return np.array(
            [
                np.histogram(
                    self.values[x], edges, weights=None if weights is None else weights[x]
                )[0]
                for x in groups
            ]
        )
