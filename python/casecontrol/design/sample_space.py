"""The possible results of a planned study, with their probabilities."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from casecontrol.data import Counts, Floats, Mask, MatchedPairs, Table
from casecontrol.data.counts import Held, holding
from casecontrol.design.exposure import Exposure
from casecontrol.engine.calls import BLOCK_TABLES

# Results less likely than this are left out, and their probability is reported.
NEGLIGIBLE = 1e-16
# A count is negligible at about this many standard deviations from its mean.
_RADIUS = 7.5

# The number of trials, and the probability of success.
Binomial = tuple[float, float]


def _binomial(trials: float, p: float) -> tuple[Floats, Floats]:
    """Returns binomial values and their probabilities, except in the far tails.

    By Bernstein's inequality, the probability left out is at most 1e-21.
    """
    if p in (0, 1):
        return np.array([trials * p]), np.ones(1)
    reach = 10 * math.sqrt(trials * p * (1 - p)) + 34
    values = np.arange(
        max(0, math.floor(trials * p - reach)), min(trials, trials * p + reach) + 1.0
    )
    logs = np.cumsum(np.log(p * (trials - values[:-1]) / ((1 - p) * values[1:])))
    weights = np.exp(np.append(0, logs) - logs.max(initial=0))
    return values, weights / weights.sum()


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
        starts = np.searchsorted(rising, least / p)
        upper_cuts = np.searchsorted(falling, least / p)
    sizes = np.maximum(len(q) - upper_cuts - starts, 0)
    below, above = (np.append(0, np.cumsum(side)) for side in (rising, falling))
    left_out = np.array(p @ (below[starts] + above[upper_cuts]))
    step = max(1, 2 * BLOCK_TABLES // max(sizes.max(), 1))
    kept = np.flatnonzero(sizes)
    for rows in (kept[start : start + step] for start in range(0, max(len(kept), 1), step)):
        lengths = sizes[rows]
        offsets = starts[rows] + lengths - np.cumsum(lengths)
        columns = np.arange(lengths.sum()) + np.repeat(offsets, lengths)
        probabilities = np.repeat(p[rows], lengths) * q[columns]
        yield np.repeat(x[rows], lengths), y[columns], probabilities, left_out
        left_out = np.array(0.0)


class _Block(NamedTuple):
    """Some possible results, and the probability of the others that were passed over."""

    cells: Sequence[Floats]
    probabilities: Floats
    left_out: Floats


class Summed(NamedTuple):
    """The probability of each event, the probability left out, and the number of results summed."""

    probabilities: Floats
    left_out: float
    results: int


class SampleSpace(NamedTuple):
    """The possible results of one table, or of matched pairs if `paired`.

    Pairs need as many controls as cases.
    """

    cases: int
    controls: int
    exposure: Exposure
    paired: bool
    # Whether to list every split of the concordant pairs into exposed and unexposed pairs.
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
    def approximate_size(self) -> float:
        """An estimate, on the high side, of how many results are probable enough to matter."""
        return math.prod(2 * _RADIUS * math.sqrt(n * p * (1 - p)) + 1 for n, p in self._binomials())

    def _pairs(self, least: float) -> Iterator[_Block]:
        # There are n discordant pairs. Only the case is exposed in r pairs, and both in t pairs.
        discordant, (_, case_only), (_, both) = self._binomials()
        cases = self.cases
        for n, scale in zip(*_binomial(*discordant), strict=True):
            if scale < least:
                yield _Block([np.empty(0)] * 4, np.empty(0), scale)
                continue
            r, p = _binomial(n, case_only)
            if self.concordant:
                blocks = _joint((r, scale * p), (cases - n, both), least)
            else:
                kept = scale * p >= least
                expected = np.full(np.count_nonzero(kept), np.round((cases - n) * both))
                blocks = iter([(r[kept], expected, scale * p[kept], scale * p[~kept].sum())])
            for r, t, probabilities, left_out in blocks:
                yield _Block((t, r, n - r, cases - n - t), probabilities, left_out)

    def _tables(self, least: float) -> Iterator[_Block]:
        of_cases, of_controls = self._binomials()
        for a, c, probabilities, left_out in _joint(_binomial(*of_cases), of_controls, least):
            yield _Block((a, self.cases - a, c, self.controls - c), probabilities, left_out)

    def summed(self, events: Callable[[Counts], Sequence[Mask]], slack: float = 0) -> Summed:
        """Returns the probability of each of the `events`. About `slack` may be left out."""
        mode = math.prod(_likeliest(trials, p) for trials, p in self._binomials())
        least = max(NEGLIGIBLE, slack * mode)
        kind: type[Counts] = MatchedPairs if self.paired else Table
        # Small blocks are gathered, so that the method runs on many studies at once.
        waiting: list[list[Floats]] = []

        def sum_waiting() -> Floats:
            *cells, probabilities = (
                waiting[0] if len(waiting) == 1 else map(np.concatenate, zip(*waiting, strict=True))
            )
            waiting.clear()
            studies = holding(kind, Held(tuple(cells)))
            return np.array([probabilities @ event for event in events(studies)])

        sums = np.zeros(1)
        # This allows for the far tails that `_binomial` drops.
        left_out = 1e-20
        results = results_waiting = 0
        for block in self._pairs(least) if self.paired else self._tables(least):
            left_out += float(block.left_out)
            results += len(block.probabilities)
            results_waiting += len(block.probabilities)
            waiting.append([*block.cells, block.probabilities])
            if results_waiting >= BLOCK_TABLES:
                sums = sums + sum_waiting()
                results_waiting = 0
        if results_waiting:
            sums = sums + sum_waiting()
        return Summed(sums, left_out, results)
