"""Tests and odds ratios for an exposure with several levels."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from casecontrol import InputError, _core
from casecontrol.data import Doses, Floats
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.association import z_test
from casecontrol.methods.catalog import method
from casecontrol.methods.exact import checked_null
from casecontrol.methods.homogeneity import chi_square_log_p

# The maximum number of steps from the lowest score to the highest.
_MOST_STEPS = 100_000
# A score is on the lattice if its error is at most this fraction of the largest score.
_ROUNDING = 1e-13
# An eigenvalue of a correlation matrix that is below this is rounding error.
_SMALLEST_EIGENVALUE = 1e-11

_OVERFLOW = (
    "The odds ratio for one unit of score is too large or too small to represent. Rescale the"
    " scores."
)


def _as_given(value: object) -> object:
    """Returns the scores unchanged. They are checked later, when the levels are known."""
    return value


def _scores(doses: Doses, scores: Any) -> Floats:
    return (doses if scores is None else doses.with_scores(scores)).scores


def _lattice(scores: Floats) -> tuple[list[int], float]:
    """Returns each score as a whole number of steps above the lowest, and the size of a step."""
    spread = scores.max() - scores.min()
    if spread == 0:
        return [0] * len(scores), 1.0
    positions = (scores - scores.min()) / spread
    fractions = [Fraction(position).limit_denominator(_MOST_STEPS) for position in positions]
    steps = math.lcm(*(fraction.denominator for fraction in fractions))
    error = np.abs(positions - np.array(fractions, float)).max() * spread
    if steps > _MOST_STEPS or error > _ROUNDING * np.abs(scores).max():
        decimals = 2 - math.floor(math.log10(spread))
        if len({*np.round(scores, decimals)}) < len({*scores}):
            # One more decimal keeps more levels apart, and needs at most 10,000 steps.
            decimals += 1
        rounded = ", ".join(f"{score:g}" for score in np.round(scores[:8], decimals))
        raise InputError(
            f"or.trend needs scores that are whole multiples of one step, at most {_MOST_STEPS:,}"
            f" steps apart. Round them to multiples of {10.0**-decimals:g}, as in {rounded}"
            f"{'...' if len(scores) > 8 else ''}, or use test.trend or regression"
        )
    return [int(fraction * steps) for fraction in fractions], spread / steps


@method(
    "test.trend",
    Doses,
    "Mantel 1963",
    "Test of a trend over an exposure's levels",
    options={"scores": _as_given},
    title="Mantel's extension test for trend",
)
def trend_test(doses: Doses, settings: Settings, *, scores: Any = None) -> Estimates:
    """Mantel's (1963) test for trend across the exposure levels.

    The statistic is a signed χ, from the sum of the cases' scores minus its expected value. For a
    single table it is the Cochran-Armitage test with the conditional variance, which has N − 1 in
    place of N.

    >>> round(cc.compute("test.trend", cc.Doses([0, 0, 6], [9, 7, 4])).statistic, 3)
    3.084
    """
    cases, controls = doses.cells
    x = _scores(doses, scores)
    people = cases + controls
    total_cases, total_controls = cases.sum(axis=2), controls.sum(axis=2)
    n = total_cases + total_controls
    # Scores are measured from each stratum's most common one, so that a stratum in which everyone
    # has the same score gives exactly 0.
    x = x - x[people.argmax(axis=2)][..., None]
    x = x - ((people * x).sum(axis=2) / n)[..., None]
    imbalance = cases * total_controls[..., None] - controls * total_cases[..., None]
    excess = (x * imbalance).sum(axis=2) / n
    variance = total_cases * total_controls * (people * x * x).sum(axis=2) / (n * (n - 1))
    return z_test(doses.total(excess), doses.total(variance), settings)


@method(
    "test.levels",
    Doses,
    "Birch 1965",
    "Test of any difference between an exposure's levels",
    title="the χ² test of general association",
    directional=False,
)
def levels_test(doses: Doses, settings: Settings) -> Estimates:
    """The χ² test of association between the exposure levels and the disease (Birch 1965).

    It compares the cases at each level with the number expected from the margins, and ignores the
    order of the levels. For a single table it is Pearson's χ² times (N − 1)/N.

    >>> cc.compute("test.levels", cc.Doses([48, 38, 5], [170, 144, 78])).details
    {'df': 2}
    """
    cases, controls = doses.cells
    people, repeats = cases + controls, doses.repeats[..., None]
    total_cases = cases.sum(axis=2, keepdims=True)
    total_controls = controls.sum(axis=2, keepdims=True)
    n = total_cases + total_controls
    imbalance = cases * total_controls - controls * total_cases
    excess = np.nan_to_num(repeats * imbalance / n).sum(axis=1)
    weighted = np.nan_to_num(repeats * total_cases * total_controls / (n * n * (n - 1))) * people
    variances = (weighted * (n - people)).sum(axis=1)
    scale = np.where(variances > 0, variances**-0.5, 0)
    correlation = -(weighted.transpose(0, 2, 1) @ people) * scale[:, None] * scale[..., None]
    levels = np.arange(people.shape[2])
    correlation[:, levels, levels] = variances > 0
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    components = ((excess * scale)[..., None] * eigenvectors).sum(axis=1)
    kept = eigenvalues > _SMALLEST_EIGENVALUE
    statistic = np.where(kept, components**2 / eigenvalues, 0).sum(axis=1)
    df = kept.sum(axis=1)
    return Estimates(
        statistic=statistic,
        log_p_value=np.where(df > 0, chi_square_log_p(statistic, df.astype(float)), 0.0),
        details={"df": df},
        status={Status.NO_INFORMATION: df == 0},
    )


def from_logs(estimate: Floats, low: Floats, high: Floats, log_p: Floats) -> Estimates:
    """Returns odds ratios from their logs, with a note where one overflows or underflows."""
    logs: Any = np.array([estimate, low, high])
    ratios = np.exp(logs)
    overflows = (np.isfinite(logs) & ((ratios == 0) | np.isinf(ratios))).any(axis=0)
    return Estimates(
        estimate=ratios[0],
        low=ratios[1],
        high=ratios[2],
        log_p_value=log_p,
        notes={_OVERFLOW: overflows},
        status={Status.OK: overflows & np.isfinite(estimate)},
    )


@method(
    "or.trend",
    Doses,
    "Cox 1958",
    "Conditional MLE for one unit of score, exact limits",
    options={"mid_p": (False, True), "null": checked_null, "scores": _as_given},
    exact=True,
    holds_when_sparse=True,
    title="exact conditional inference on a log-linear trend",
)
def trend(
    doses: Doses,
    settings: Settings,
    *,
    mid_p: bool = False,
    null: float = 1.0,
    scores: Any = None,
) -> Estimates:
    """The odds ratio per unit of exposure score, with exact limits (Cox 1958).

    It uses the exact distribution of the sum of the cases' scores, and assumes that the log odds
    are linear in the score. With two levels it equals `or.exact`, or `or.mid_p` if `mid_p=True`.

    >>> cc.compute("or.trend", cc.Doses([3, 5, 9], [12, 7, 3]))
    or.trend, 95% two-sided
      estimate    low   high       p
         3.339  1.319  9.946  0.0077
    """
    steps, unit = _lattice(_scores(doses, scores))
    counts = *doses.cells, doses.repeats
    estimate, low, high, log_p, _ = _core.trend(
        *counts, steps, settings, bool(mid_p), math.log(null) * unit
    )
    return from_logs(estimate / unit, low / unit, high / unit, log_p)
