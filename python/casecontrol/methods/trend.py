"""An exposure of several levels."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from casecontrol import InputError, _core
from casecontrol.data import Doses, Floats
from casecontrol.engine import Estimates, Settings, Status
from casecontrol.methods.association import z_test
from casecontrol.methods.catalog import method
from casecontrol.methods.exact import null_odds_ratio
from casecontrol.methods.homogeneity import chi_square_log_p

# From the lowest score to the highest.
MOST_STEPS = 100_000
# A score is on the lattice if it is this near, as a share of the largest.
_ROUNDING = 1e-13
# Of a correlation matrix, an eigenvalue below this is rounding.
_NO_VARIANCE = 1e-11

OVERFLOW = "The odds ratio for one unit is beyond the range of numbers: rescale the scores."


def _as_given(value: object) -> object:
    """Returns the scores unchanged. They are checked later, when the levels are known."""
    return value


def _scores(doses: Doses, given: Any) -> Floats:
    return (doses if given is None else doses.with_scores(given)).scores


def _lattice(scores: Floats) -> tuple[list[int], float]:
    """Returns each score as a whole number of steps above the lowest, and the size of a step."""
    spread = scores.max() - scores.min()
    if spread == 0:
        return [0] * len(scores), 1.0
    shares = (scores - scores.min()) / spread
    fractions = [Fraction(share).limit_denominator(MOST_STEPS) for share in shares]
    steps = math.lcm(*(fraction.denominator for fraction in fractions))
    error = np.abs(shares - np.array(fractions, float)).max() * spread
    if steps > MOST_STEPS or error > _ROUNDING * np.abs(scores).max():
        places = 2 - math.floor(math.log10(spread))
        rounded = ", ".join(f"{score:g}" for score in np.round(scores[:8], places))
        raise InputError(
            f"or.trend needs scores that are whole multiples of one step, at most {MOST_STEPS:,}"
            f" steps apart. Round them to multiples of {10.0**-places:g}, as in {rounded}"
            f"{'...' if len(scores) > 8 else ''}; or use test.trend or regression"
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
    (cases, controls), x = doses.cells, _scores(doses, scores)
    people, ill, well = cases + controls, cases.sum(axis=2), controls.sum(axis=2)
    n = ill + well
    # From each stratum's commonest score, so that one without variety gives exactly 0.
    x = x - x[people.argmax(axis=2)][..., None]
    x = x - ((people * x).sum(axis=2) / n)[..., None]
    excess = (x * (cases * well[..., None] - controls * ill[..., None])).sum(axis=2) / n
    variance = ill * well * (people * x * x).sum(axis=2) / (n * (n - 1))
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
    ill, well = cases.sum(axis=2, keepdims=True), controls.sum(axis=2, keepdims=True)
    n = ill + well
    excess = np.nan_to_num(repeats * (cases * well - controls * ill) / n).sum(axis=1)
    weighted = np.nan_to_num(repeats * ill * well / (n * n * (n - 1))) * people
    own = (weighted * (n - people)).sum(axis=1)
    scale = np.where(own > 0, own**-0.5, 0)
    correlation = -(weighted.transpose(0, 2, 1) @ people) * scale[:, None] * scale[..., None]
    levels = np.arange(people.shape[2])
    correlation[:, levels, levels] = own > 0
    sizes, directions = np.linalg.eigh(correlation)
    parts, kept = ((excess * scale)[..., None] * directions).sum(axis=1), sizes > _NO_VARIANCE
    statistic, df = np.where(kept, parts**2 / sizes, 0).sum(axis=1), kept.sum(axis=1)
    return Estimates(
        statistic=statistic,
        log_p_value=np.where(df > 0, chi_square_log_p(statistic, df.astype(float)), 0.0),
        details={"df": df},
        status={Status.NO_INFORMATION: df == 0},
    )


def from_logs(estimate: Floats, low: Floats, high: Floats, log_p: Floats) -> Estimates:
    logs: Any = np.array([estimate, low, high])
    ratios = np.exp(logs)
    overflows = (np.isfinite(logs) & ((ratios == 0) | np.isinf(ratios))).any(axis=0)
    return Estimates(
        estimate=ratios[0],
        low=ratios[1],
        high=ratios[2],
        log_p_value=log_p,
        notes={OVERFLOW: overflows},
        status={Status.OK: overflows & np.isfinite(estimate)},
    )


@method(
    "or.trend",
    Doses,
    "Cox 1958",
    "Conditional MLE for one unit of score, exact limits",
    options={"mid_p": (False, True), "null": null_odds_ratio, "scores": _as_given},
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
