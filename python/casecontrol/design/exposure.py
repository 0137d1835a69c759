"""The distribution of exposure among cases and controls, with or without matching."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Floats, MatchedSets
from casecontrol.data.counts import Held, holding
from casecontrol.data.matched import as_strata, set_tables
from casecontrol.errors import InputError

MOST_CONTROLS_PER_SET = 100


def number_between(
    name: str, value: Any, low: float, high: float, *, closed: bool = False
) -> float:
    """Returns `value` as a float above `low` (or equal to it, if `closed`) and below `high`."""
    if isinstance(value, Real) and (low < float(value) < high or (closed and value == low)):
        return float(value)
    allowed = f"of at least {low:g}" if closed else f"above {low:g}"
    if high < math.inf:
        allowed += f" and below {high:g}"
    is_percentage = high == 1 and isinstance(value, Real) and 1 < float(value) < 100
    advice = f". For {value:g}%, give {value / 100:g}" if is_percentage else ""
    raise InputError(f"{name} must be a number {allowed}, not {value!r}{advice}")


class Exposure(NamedTuple):
    """The probability of exposure in each group, the odds ratio, and the correlation in a pair."""

    cases: float
    controls: float
    odds_ratio: float
    correlation: float

    @classmethod
    def checked(
        cls, controls: Any, cases: Any, odds_ratio: Any, correlation: Any, sets: bool
    ) -> "Exposure":
        """Returns the exposure from `cases` or `odds_ratio`, by Dupont's (1988) model of pairs.

        If t² is the odds ratio that ignores matching, the matched one is (t − φ) / (1/t − φ).
        """
        if (cases is None) == (odds_ratio is None):
            how_many = "both were" if cases is not None else "neither was"
            raise InputError(f"give either odds_ratio or case_exposure; {how_many} given")
        p0 = number_between("control_exposure", controls, 0, 1)
        phi = number_between("correlation", correlation, -1, 1)
        if phi and not sets:
            raise InputError(
                'correlation applies only to the members of a matched set: add design="sets"'
                " (--design sets)"
            )
        odds = p0 / (1 - p0)
        if cases is None:
            psi = number_between("odds_ratio", odds_ratio, 1e-12, 1e12)
            half = phi * (psi - 1) / 2
            root = math.sqrt(half**2 + psi)
            t = psi / (root + half) if half > 0 else root - half
            p1 = number_between(
                "the case_exposure that odds_ratio implies", t * t * odds / (1 + t * t * odds), 0, 1
            )
        else:
            p1 = number_between("case_exposure", cases, 0, 1)
            t = math.sqrt(p1 / (1 - p1) / odds)
        # Beyond these bounds, some kind of pair would have a negative probability.
        lowest, highest = -min(t * odds, 1 / (t * odds)), min(t, 1 / t)
        if not lowest <= phi < highest:
            # With odds_ratio, p1 and therefore the bounds depend on the correlation itself.
            bounds = f"between {lowest:.3g} and {highest:.3g}" if cases else "nearer to 0"
            raise InputError(
                f"a correlation of {phi:g} is impossible when {p1:.3g} of cases and {p0:.3g} of "
                f"controls are exposed: give a value {bounds}"
            )
        return cls(p1, p0, psi if cases is None else (t - phi) / (1 / t - phi), phi)

    def kinds_of_set(self, ratio: int) -> Floats:
        """Returns the probability of each kind of 1:`ratio` set, in the order of `MatchedSets`.

        As in Dupont (1988), the number exposed in a set assumes that the controls are independent,
        given their case. The odds ratio then gives the probability that the case is exposed.
        """
        p1, p0, psi, phi = self
        covariance = phi * math.sqrt(p1 * (1 - p1) * p0 * (1 - p0))
        j = np.arange(ratio + 1)
        ways = np.array([math.comb(ratio, k) for k in range(ratio + 1)], dtype=float)
        by_exposed = np.zeros(ratio + 2)
        for case, share, p in [
            (1, p1, p0 + covariance / p1),
            (0, 1 - p1, p0 - covariance / (1 - p1)),
        ]:
            p = min(max(p, 0.0), 1.0)
            by_exposed[j + case] += share * ways * p**j * (1 - p) ** (ratio - j)
        m = np.arange(ratio + 2)
        weights = np.array([m * psi, ratio + 1 - m])
        exposed, unexposed = by_exposed * weights / weights.sum(axis=0)
        return np.concatenate([exposed[1:], unexposed[:-1]])


def controls_per_set(ratio: float) -> int:
    if ratio != int(ratio) or not 1 <= ratio <= MOST_CONTROLS_PER_SET:
        raise InputError(
            f'design="sets" needs a whole number of controls per case, from 1 to '
            f"{MOST_CONTROLS_PER_SET}, not {ratio:g}"
        )
    return int(ratio)


def matched_sets(counts: Sequence[Floats] | Floats, fractional: bool = False) -> MatchedSets:
    """Returns a batch of matched sets, from one array of counts for each of `kinds_of_set`."""
    ratios = (len(counts) // 2 - 1,)
    arrays = as_strata(set_tables(ratios), list(counts))
    return holding(MatchedSets, Held(arrays, True, fractional, ratios))
