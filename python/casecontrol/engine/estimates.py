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
NO_VARIANCE = "The estimated variance is 0, which would imply certainty, so there are no limits."
NO_WALD_TEST = (
    "A count of zero makes the variance infinite, so there is no p-value and the limits are"
    " uninformative. For a p-value, use test.fisher."
)


class Status(StrEnum):
    """Whether a row of a result is ordinary, and if not, why.

    Each member equals its name in lower case.
    """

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
    """What a method returns. Each field is an array with one row per study, or is left out.

    Give `log_p_value` or `p_value`, and the engine derives the other. `details` holds further
    arrays by name. `notes` maps a sentence, and `status` maps a `Status`, to a boolean array of the
    rows that it concerns. The engine itself marks NaNs and estimates at the end of their range.
    `labels` names the rows of a method that is not splittable.

    A method that is given a batch of `Subjects` may return `studies`: for each row, the index of
    its study in `Subjects.labels`. The method's `labels` then name the terms or exposures, and the
    engine adds the subgroup to each.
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
        """Return the limits `estimate ± z √variance`, and the Wald test that the measure is 0.

        An infinite variance gives no test, since its p-value would be 1 however strong the
        evidence.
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
        margin, statistic = settings.z * usable, estimate / usable
        low, high = estimate - margin, estimate + margin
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
        """Return Wald limits for a ratio whose log has `variance`, and the test that it is 1.

        It applies `normal` on the log scale.
        """
        log = np.log(estimate)
        figures = cls.normal(log, np.where(np.isinf(log), np.inf, variance), settings)
        figures.estimate = estimate if np.ndim(estimate) else np.full(figures.low.shape, estimate)
        figures.low, figures.high = np.exp(figures.low), np.exp(figures.high)
        figures.status = {Status.BOUNDARY: np.isinf(log)}
        return figures
