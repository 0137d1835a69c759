"""Measures of interaction on the additive scale, from three log ratios and their covariance.

The three compare the first exposure alone, the second alone, and both, with neither (Rothman 1986).
"""

from typing import NamedTuple

import numpy as np

from casecontrol.data import Floats

# Each measure is 1 + Σ sign × exp(row · log odds ratios).
_EXCESS_RISK = np.array([-1.0, -1.0, 1.0]), np.eye(3)
_PROPORTION = np.array([-1.0, -1.0, 1.0]), np.array([[1.0, 0, -1], [0, 1, -1], [0, 0, -1]])


class Interval(NamedTuple):
    """An estimate and its confidence limits."""

    estimate: float
    low: float
    high: float


def _sum_of_ratios(
    form: tuple[Floats, Floats], logs: Floats, covariance: Floats, z: float, mover: bool
) -> Interval:
    """Returns 1 plus a signed sum of ratios, with MOVER or delta limits.

    MOVER recovers each ratio's variance from the limit on the side that matters for the limit of
    the sum (Zou 2008).
    """
    signs, rows = form
    parts, covariance = signs * np.exp(rows @ logs), rows @ covariance @ rows.T
    estimate, errors = 1 + parts.sum(), np.sqrt(np.diag(covariance))

    def limit(side: float) -> float:
        # How far each part moves for a change of one in its log.
        slopes = parts
        if mover and z:
            moves = side * z * signs * errors
            slopes = parts * np.expm1(moves) / moves
        return float(estimate + side * z * np.sqrt(slopes @ covariance @ slopes))

    return Interval(float(estimate), limit(-1), limit(1))


def excess_risk(logs: Floats, covariance: Floats, z: float, mover: bool) -> Interval:
    """Returns the relative excess risk due to interaction (RERI), OR₁₁ − OR₁₀ − OR₀₁ + 1."""
    return _sum_of_ratios(_EXCESS_RISK, logs, covariance, z, mover)


def proportion(logs: Floats, covariance: Floats, z: float, mover: bool) -> Interval:
    """Returns the proportion attributable to interaction, RERI / OR₁₁."""
    return _sum_of_ratios(_PROPORTION, logs, covariance, z, mover)


def synergy(logs: Floats, covariance: Floats, z: float) -> Interval:
    """Returns the synergy index, (OR₁₁ − 1) / (OR₁₀ + OR₀₁ − 2).

    The limits are normal on the log scale (Hosmer and Lemeshow 1992). The index has a meaning only
    if its numerator and denominator are both positive.
    """
    ratios = np.exp(logs)
    together, apart = ratios[2] - 1, ratios[0] + ratios[1] - 2
    if not (together > 0 and apart > 0):
        return Interval(np.nan, np.nan, np.nan)
    slopes = ratios / [-apart, -apart, together]
    factor = np.exp(z * np.sqrt(slopes @ covariance @ slopes))
    return Interval(*map(float, together / apart * np.array([1, 1 / factor, factor])))
