"""The chance that a planned study gives some result: summed if it can be, and else simulated."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.data import Counts, Floats, Mask, MatchedPairs, Strata
from casecontrol.data.counts import Held, holding
from casecontrol.design.exposure import Exposure, matched_sets
from casecontrol.design.outcomes import Outcomes
from casecontrol.engine.calls import Call
from casecontrol.engine.estimates import FIELDS

REPLICATES = 20_000
# With more outcomes than this, a search over sizes would take minutes.
MOST_SUMMED = 4 * 10**6
# The deviates of this many binomials are kept between one size and the next: 64 MB.
_STREAMS_KEPT = 200
_BLOCK_TABLES = 2**20


class Chance(NamedTuple):
    value: float
    # Of the outcomes that were not summed; or NaN if it was simulated.
    left_out: float
    # The Monte Carlo standard error, or 0.
    error: float

    @property
    def simulated(self) -> bool:
        return math.isnan(self.left_out)

    @property
    def notes(self) -> list[str]:
        if not self.simulated:
            return []
        return [
            f"The outcomes are too many to sum, so chances are from {REPLICATES:,} simulated"
            f" studies, with a fixed seed. Their Monte Carlo error is at most"
            f" {0.5 / REPLICATES**0.5:.4f}."
        ]


def allotted(people: int, shares: Sequence[float]) -> Floats:
    """Returns the number of people in each stratum, by rounding the cumulative total."""
    found: Floats = np.diff(np.floor(people * np.cumsum([0, *shares]) + 0.5))
    return found


class Chances:
    """The probability of one `event`, at any size. All simulations use the same random numbers."""

    def __init__(
        self,
        call: Call,
        event: Callable[[Call, Counts], Mask],
        controls_a_set: int,
        shares: Sequence[float] = (1,),
    ) -> None:
        self._call, self._event, self._ratio, self._shares = call, event, controls_a_set, shares
        self._streams: dict[int, tuple[Floats, Floats]] = {}
        self._concordant = controls_a_set == 1 and self._uses_concordant_pairs()

    def _uses_concordant_pairs(self) -> bool:
        """Whether the method uses concordant pairs. If not, the sum has one dimension fewer."""
        r, s, agreeing = np.meshgrid([0, 1, 3, 8, 30, 200], [0, 1, 2, 9, 25], [1, 4, 50, 3000])
        found = []
        for both in (0 * agreeing, agreeing // 3, agreeing):
            cells = tuple(np.ravel(x).astype(float) for x in (both, r, s, agreeing - both))
            found.append([*map(self._call.on(holding(MatchedPairs, Held(cells))).column, FIELDS)])
        return not np.allclose(found[1:], found[:-1], rtol=1e-12, atol=0, equal_nan=True)

    def _happens(self, studies: Counts) -> list[Mask]:
        return [self._event(self._call, studies)]

    def at(
        self, cases: int, controls: int, exposures: Sequence[Exposure], slack: float = 0
    ) -> Chance:
        """Returns the probability of the event at this size.

        `exposures` has one entry per stratum. A sum may leave out a probability of about `slack`.
        """
        if len(exposures) == 1 and self._ratio <= 1:
            outcomes = Outcomes(cases, controls, exposures[0], self._ratio == 1, self._concordant)
            if outcomes.about <= MOST_SUMMED:
                (value,), left_out, _ = outcomes.summed(self._happens, slack)
                return Chance(min(float(value), 1.0), left_out, 0.0)
        step = max(1, _BLOCK_TABLES // max(len(exposures), 2 * self._ratio))
        blocks = (slice(start, start + step) for start in range(0, REPLICATES, step))
        happened = sum(
            int(self._happens(self._drawn(cases, controls, exposures, rows))[0].sum())
            for rows in blocks
        )
        share = happened / REPLICATES
        return Chance(share, math.nan, math.sqrt(share * (1 - share) / REPLICATES))

    def _binomial(self, stream: int, rows: slice, trials: Floats | float, p: float) -> Floats:
        deviates, chances = self._streams.get(stream) or _core.deviates(stream, REPLICATES)
        if stream < _STREAMS_KEPT:
            self._streams[stream] = deviates, chances
        own = deviates[rows], chances[rows]
        return _core.binomial_quantiles(np.full(len(own[0]), trials, float), min(p, 1.0), own)

    def _drawn(
        self, cases: int, controls: int, exposures: Sequence[Exposure], rows: slice
    ) -> Counts:
        if self._ratio:
            kinds = exposures[0].kinds_of_set(self._ratio).clip(0)
            rests, counts = np.cumsum(kinds[::-1])[::-1], list[Floats]()
            left: Floats | float = float(cases)
            for stream, (kind, rest) in enumerate(zip(kinds, rests, strict=True)):
                counts.append(self._binomial(stream, rows, left, kind / rest if rest else 0))
                left = left - counts[-1]
            return matched_sets(counts)
        cells = []
        for group, people in enumerate([cases, controls]):
            sizes = allotted(people, self._shares)
            each = enumerate(zip(sizes, exposures, strict=True))
            exposed = np.column_stack(
                [self._binomial(2 * k + group, rows, n, one[group]) for k, (n, one) in each]
            )
            cells += [exposed, sizes - exposed]
        return holding(Strata, Held(tuple(cells)))
