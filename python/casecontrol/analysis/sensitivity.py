"""How strong a confounder would have to be to explain a result away."""

from typing import Any, NamedTuple

import numpy as np

from casecontrol.engine import Result
from casecontrol.engine.measure import ODDS_RATIO, is_ratio
from casecontrol.engine.result import computed_of
from casecontrol.errors import InputError


class EValue(NamedTuple):
    """The result of `e_value`. Fields are numbers for one study, and arrays for a batch.

    Attributes:
        estimate: The E-value of the estimate.
        limit: The E-value of the confidence limit nearer to 1. It is 1 if the interval contains 1.
    """

    estimate: Any
    limit: Any


def e_value(result: Result | tuple[float, float, float], *, rare: bool = True) -> EValue:
    """Returns the E-value of a risk, rate or odds ratio (VanderWeele and Ding 2017).

    The E-value is the smallest risk ratio that a confounder must have, with both the exposure and
    the disease, to explain the observed association completely.

    Args:
        result: The result for a risk ratio or an odds ratio, or a published ratio and its two
            limits.
        rare: Set it to False for the odds ratio of a disease that affects more than about 15% of
            people. The square root of the odds ratio is then used as the risk ratio.

    >>> round(e_value((3.9, 1.8, 8.7)).estimate, 3)
    7.263
    """
    is_odds = True
    if isinstance(result, Result):
        if not is_ratio(computed_of(result).source.measure):
            raise InputError(
                f"e_value takes a risk, rate or odds ratio, and {result.method} does not give one"
            )
        figures = np.array([result.estimate, result.low, result.high])
        is_odds = computed_of(result).source.measure is ODDS_RATIO
    else:
        figures = _published(result)
    estimate, low, high = figures if rare or not is_odds else np.sqrt(figures)
    nearer = np.minimum(np.maximum(low, 1), high)
    with np.errstate(divide="ignore", over="ignore"):
        ratios = np.maximum([estimate, nearer], np.divide(1, [estimate, nearer]))
        e_values = ratios + np.sqrt(ratios) * np.sqrt(ratios - 1)
    return EValue(*(e_values if e_values.ndim > 1 else e_values.tolist()))


def _published(given: object) -> Any:
    try:
        estimate, low, high = figures = np.array(given, float)
        if np.all((low >= 0) & (low <= estimate) & (estimate <= high)):
            return figures
    except (TypeError, ValueError):
        pass
    raise InputError(
        "result must be a Result, or three numbers (ratio, low, high) with 0 ≤ low ≤ ratio ≤ high,"
        f" not {given!r:.60}"
    )
