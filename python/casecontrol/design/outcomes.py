"""Every outcome of a planned study that matters, with its chance."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from casecontrol.data import Counts, Floats, Mask, MatchedPairs, Table
from casecontrol.data.counts import Held, holding
from casecontrol.design.exposure import Exposure
from casecontrol.engine.calls import BLOCK_TABLES

# Outcomes less likely than this are left out, and their probability is reported.
NEGLIGIBLE = 1e-16
# About how many σ from its mean an outcome is negligible.
_RADIUS = 7.5

Binomial = tuple[float, float]


def _binomial(trials: float, p: float) -> tuple[Floats, Floats]:
    """Returns binomial values and their probabilities, except in the far tails.

    By Bernstein's inequality, the probability left out is at most 1e-21.
    """
    if p in (0, 1):
        return np.array([trials * p]), np.ones(1)
    reach = 10 * math.sqrt(trials * p * (1 - p)) + 34
    outcomes = np.arange(
        max(0, math.floor(trials * p - reach)), min(trials, trials * p + reach) + 1.0
    )
    logs = np.cumsum(np.log(p * (trials - outcomes[:-1]) / ((1 - p) * outcomes[1:])))
    weights = np.exp(np.append(0, logs) - logs.max(initial=0))
    return outcomes, weights / weights.sum()


def _likeliest(trials: float, p: float) -> float:
    """Returns the approximate probability of the binomial mode."""
    return min(1.0, (2 * math.pi * trials * p * (1 - p) + 1e-9) ** -0.5)


def _joint(
    first: tuple[Floats, Floats], second: Binomial, least: float
) -> Iterator[tuple[Floats, ...]]:
    """Yields blocks of the pairs of results whose probability is at least `least`.

    The last item of a block is the probability left out, which is counted only once.
    """
    (x, p), (y, q) = first, _binomial(*second)
    rising, falling = q[: q.argmax()], q[q.argmax() :][::-1]
    with np.errstate(divide="ignore", over="ignore"):
        starts, cut = np.searchsorted(rising, least / p), np.searchsorted(falling, least / p)
    sizes = np.maximum(len(q) - cut - starts, 0)
    below, above = (np.append(0, np.cumsum(side)) for side in (rising, falling))
    left_out = np.array(p @ (below[starts] + above[cut]))
    step = max(1, 2 * BLOCK_TABLES // max(sizes.max(), 1))
    kept = np.flatnonzero(sizes)
    for rows in (kept[start : start + step] for start in range(0, max(len(kept), 1), step)):
        own = sizes[rows]
        columns = np.arange(own.sum()) + np.repeat(starts[rows] + own - np.cumsum(own), own)
        yield np.repeat(x[rows], own), y[columns], np.repeat(p[rows], own) * q[columns], left_out
        left_out = np.array(0.0)


class Summed(NamedTuple):
    chances: Floats
    left_out: float
    outcomes: int


class Outcomes(NamedTuple):
    """The possible results of one table, or of matched pairs if `paired`.

    Pairs need as many controls as cases.
    """

    cases: int
    controls: int
    exposure: Exposure
    paired: bool
    # Whether pairs that agree are to be split into the exposed and the unexposed in every way.
    concordant: bool = True

    def _binomials(self) -> list[Binomial]:
        if not self.paired:
            return [(self.cases, self.exposure.cases), (self.controls, self.exposure.controls)]
        case_only, both, neither, control_only = self.exposure.kinds_of_set(1)
        discordant = case_only + control_only
        return [
            (self.cases, discordant),
            (self.cases * discordant, case_only / discordant),
            (self.cases * (both + neither) * self.concordant, both / (both + neither)),
        ]

    @property
    def about(self) -> float:
        """An estimate, on the high side, of how many results are probable enough to matter."""
        return math.prod(2 * _RADIUS * math.sqrt(n * p * (1 - p)) + 1 for n, p in self._binomials())

    def _pairs(self, least: float) -> Iterator[tuple[Sequence[Floats], Floats, Floats]]:
        first, (_, share), (_, both) = self._binomials()
        cases = self.cases
        for n, scale in zip(*_binomial(*first), strict=True):
            if scale < least:
                yield [np.empty(0)] * 4, np.empty(0), scale
                continue
            r, p = _binomial(n, share)
            if self.concordant:
                blocks = _joint((r, scale * p), (cases - n, both), least)
            else:
                kept = scale * p >= least
                usual = np.full(np.count_nonzero(kept), np.round((cases - n) * both))
                blocks = iter([(r[kept], usual, scale * p[kept], scale * p[~kept].sum())])
            for r, t, chance, left_out in blocks:
                yield (t, r, n - r, cases - n - t), chance, left_out

    def _tables(self, least: float) -> Iterator[tuple[Sequence[Floats], Floats, Floats]]:
        first, second = self._binomials()
        for a, c, chance, left_out in _joint(_binomial(*first), second, least):
            yield (a, self.cases - a, c, self.controls - c), chance, left_out

    def summed(self, events: Callable[[Counts], Sequence[Mask]], slack: float = 0) -> Summed:
        """Returns the probability of each of the `events`. About `slack` may be left out."""
        least = max(NEGLIGIBLE, slack * math.prod(_likeliest(*one) for one in self._binomials()))
        kind: type[Counts] = MatchedPairs if self.paired else Table
        sums, left_out, outcomes, waiting = np.zeros(1), 1e-20, 0, list[list[Floats]]()

        def take() -> Floats:
            *cells, chance = (
                waiting[0] if len(waiting) == 1 else map(np.concatenate, zip(*waiting, strict=True))
            )
            waiting.clear()
            return np.array([chance @ event for event in events(holding(kind, Held(tuple(cells))))])

        held = 0
        for cells, chance, lost in self._pairs(least) if self.paired else self._tables(least):
            left_out, outcomes, held = (
                left_out + float(lost),
                outcomes + len(chance),
                held + len(chance),
            )
            waiting.append([*cells, chance])
            if held >= BLOCK_TABLES:
                sums, held = sums + take(), 0
        return Summed(sums + take() if held else sums, left_out, outcomes)
