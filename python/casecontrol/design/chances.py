"""The probability of an event in a planned study: summed if possible, and otherwise simulated."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.data import Counts, Floats, Mask, MatchedPairs, Strata
from casecontrol.data.counts import Held, holding
from casecontrol.design.exposure import Exposure, matched_sets
from casecontrol.design.sample_space import SampleSpace
from casecontrol.engine.calls import Call
from casecontrol.engine.estimates import FIELDS

REPLICATES = 20_000
# With more possible results than this, a search over sample sizes would take minutes.
MOST_SUMMED = 4 * 10**6
# The deviates of this many binomials are kept from one size to the next. They take 64 MB.
_STREAMS_KEPT = 200
_BLOCK_TABLES = 2**20


class Chance(NamedTuple):
    """A probability, and its accuracy."""

    value: float
    # The probability of the results that were left out of the sum, or NaN after a simulation.
    left_out: float
    # The Monte Carlo standard error, or 0 if nothing was simulated.
    error: float

    @property
    def simulated(self) -> bool:
        return math.isnan(self.left_out)

    @property
    def notes(self) -> list[str]:
        if not self.simulated:
            return []
        return [
            f"For this design, the probabilities are estimated from {REPLICATES:,} simulated"
            " studies, with a fixed seed. Their Monte Carlo error is at"
            f" most {0.5 / REPLICATES**0.5:.4f}."
        ]


def allotted(people: int, shares: Sequence[float]) -> Floats:
    """Returns the number of people in each stratum, by rounding the cumulative total."""
    sizes: Floats = np.diff(np.floor(people * np.cumsum([0, *shares]) + 0.5))
    return sizes


class Chances:
    """The probability of one `event`, at any size. All simulations use the same random numbers."""

    def __init__(
        self,
        call: Call,
        event: Callable[[Call, Counts], Mask],
        controls_per_set: int,
        shares: Sequence[float] = (1,),
    ) -> None:
        self._call = call
        self._event = event
        # It is 0 unless the design has matched sets.
        self._ratio = controls_per_set
        self._shares = shares
        self._streams: dict[int, tuple[Floats, Floats]] = {}
        self._concordant = controls_per_set == 1 and self._uses_concordant_pairs()

    def _uses_concordant_pairs(self) -> bool:
        """Returns whether it matters to the method how many concordant pairs are exposed.

        If it does not, the sum has one dimension fewer.
        """
        r, s, concordant = np.meshgrid([0, 1, 3, 8, 30, 200], [0, 1, 2, 9, 25], [1, 4, 50, 3000])
        figures = []
        for both in (0 * concordant, concordant // 3, concordant):
            cells = tuple(np.ravel(x).astype(float) for x in (both, r, s, concordant - both))
            computed = self._call.on(holding(MatchedPairs, Held(cells)))
            figures.append([computed.column(name) for name in FIELDS])
        return not np.allclose(figures[1:], figures[:-1], rtol=1e-12, atol=0, equal_nan=True)

    def _happens(self, studies: Counts) -> list[Mask]:
        return [self._event(self._call, studies)]

    def at(
        self, cases: int, controls: int, exposures: Sequence[Exposure], slack: float = 0
    ) -> Chance:
        """Returns the probability of the event at this size.

        `exposures` has one entry per stratum. A sum may leave out a probability of about `slack`.
        """
        if len(exposures) == 1 and self._ratio <= 1:
            space = SampleSpace(cases, controls, exposures[0], self._ratio == 1, self._concordant)
            if space.approximate_size <= MOST_SUMMED:
                (value,), left_out, _ = space.summed(self._happens, slack)
                return Chance(min(float(value), 1.0), left_out, 0.0)
        step = max(1, _BLOCK_TABLES // max(len(exposures), 2 * self._ratio))
        blocks = (slice(start, start + step) for start in range(0, REPLICATES, step))
        happened = sum(
            int(self._happens(self._drawn(cases, controls, exposures, rows))[0].sum())
            for rows in blocks
        )
        proportion = happened / REPLICATES
        return Chance(proportion, math.nan, math.sqrt(proportion * (1 - proportion) / REPLICATES))

    def _binomial(self, stream: int, rows: slice, trials: Floats | float, p: float) -> Floats:
        """Returns binomial counts for the replicates in `rows`, from one stream of deviates."""
        deviates, uniforms = self._streams.get(stream) or _core.deviates(stream, REPLICATES)
        if stream < _STREAMS_KEPT:
            self._streams[stream] = deviates, uniforms
        block = deviates[rows], uniforms[rows]
        return _core.binomial_quantiles(np.full(len(block[0]), trials, float), min(p, 1.0), block)

    def _drawn(
        self, cases: int, controls: int, exposures: Sequence[Exposure], rows: slice
    ) -> Counts:
        """Returns the simulated studies of the replicates in `rows`."""
        if self._ratio:
            return self._drawn_sets(cases, exposures[0], rows)
        cells = []
        for group, people in enumerate([cases, controls]):
            sizes = allotted(people, self._shares)
            exposed = np.column_stack(
                [
                    self._binomial(2 * stratum + group, rows, size, exposure[group])
                    for stratum, (size, exposure) in enumerate(zip(sizes, exposures, strict=True))
                ]
            )
            cells += [exposed, sizes - exposed]
        return holding(Strata, Held(tuple(cells)))

    def _drawn_sets(self, cases: int, exposure: Exposure, rows: slice) -> Counts:
        """Returns multinomial numbers of each kind of set, drawn as one binomial after another."""
        kinds = exposure.kinds_of_set(self._ratio).clip(0)
        tails = np.cumsum(kinds[::-1])[::-1]
        counts: list[Floats] = []
        remaining: Floats | float = float(cases)
        for stream, (kind, tail) in enumerate(zip(kinds, tails, strict=True)):
            counts.append(self._binomial(stream, rows, remaining, kind / tail if tail else 0))
            remaining = remaining - counts[-1]
        return matched_sets(counts)
