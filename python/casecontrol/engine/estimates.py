"""What a method returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from casecontrol._core import normal_log_p
from casecontrol.data import Floats
from casecontrol.engine.settings import Settings

FIELDS = ("estimate", "low", "high", "p_value", "log_p_value", "statistic", "standard_error")
NO_VARIANCE = "The estimated variance is 0, which would claim certainty, so there are no limits."
NO_WALD_TEST = (
    "A count of zero makes the variance infinite, so there is no p-value and the limits say"
    " nothing. test.fisher has a p-value."
)


class Status(StrEnum):
    """Why a row of a result is not an ordinary one. Each member equals its name in lower case."""

    OK = "ok"
    BOUNDARY = "boundary"
    NO_INFORMATION = "no_information"
    UNDEFINED = "undefined"
    SEPARATION = "separation"
    NOT_ESTIMABLE = "not_estimable"
    NOT_CONVERGED = "not_converged"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass
class Estimates:
    """A method's figures: each an array with a row a study, or left out.

    Give `log_p_value` or `p_value`, and the engine derives the other. `details` holds further
    arrays by name. `notes` and `status` map a sentence, or a `Status`, to a boolean array of the
    rows that it concerns; the engine itself marks NaNs and estimates at the end of their range.
    `labels` names the rows of a method that is not splittable.

    A method that is given a batch of `Subjects` may return `studies`: for each row, the place of
    its study in `Subjects.labels`. Its `labels` are then those of the terms or exposures, and the
    engine adds each one's subgroup.
    """

    estimate: Any = None
    low: Any = None
    high: Any = None
    p_value: Any = None
    log_p_value: Any = None
    statistic: Any = None
    standard_error: Any = None
    details: Mapping[str, Any] | None = None
    notes: Mapping[str, ArrayLike] | None = None
    status: Mapping[Status, ArrayLike] | None = None
    labels: Sequence[str] | None = None
    studies: ArrayLike | None = None

    @classmethod
    def normal(cls, estimate: Floats, variance: Floats, settings: Settings) -> Self:
        """Limits `estimate ± z √variance`, and the Wald test that the measure is 0.

        An infinite variance gives no test, since its p would be 1 however strong the evidence.
        """
        estimate, error = np.asarray(estimate, np.float64), np.sqrt(variance)
        if not estimate.ndim:
            estimate = np.full(np.shape(error) or 1, estimate)
        if np.shape(error) != estimate.shape:
            error = np.full(estimate.shape, error)
        # With no information, or an infinite variance, every value is as plausible as any other.
        unbounded = np.isnan(estimate) | np.isinf(error)
        degenerate = (error == 0) & ~unbounded
        usable = np.where(degenerate, np.nan, error)
        reach, statistic = settings.z * usable, estimate / usable
        low, high = estimate - reach, estimate + reach
        untestable = unbounded & ~np.isnan(estimate)
        low[unbounded], high[unbounded], statistic[unbounded] = -np.inf, np.inf, 0.0
        statistic[untestable] = np.nan
        return cls(
            estimate=estimate,
            low=low,
            high=high,
            standard_error=error,
            statistic=statistic,
            log_p_value=normal_log_p(statistic, settings.alternative),
            notes={NO_VARIANCE: degenerate, NO_WALD_TEST: untestable},
        )

    @classmethod
    def log_normal(cls, estimate: Floats, variance: Floats, settings: Settings) -> Self:
        """As `normal`, for a ratio whose log has `variance`. The test is that the ratio is 1."""
        log = np.log(estimate)
        figures = cls.normal(log, np.where(np.isinf(log), np.inf, variance), settings)
        figures.estimate = estimate if np.ndim(estimate) else np.full(figures.low.shape, estimate)
        figures.low, figures.high = np.exp(figures.low), np.exp(figures.high)
        figures.status = {Status.BOUNDARY: np.isinf(log)}
        return figures
