"""The facts about the counts that decide which methods are chosen."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from casecontrol.data import Counts, Floats, Mask
from casecontrol.data.convert import strata_of
from casecontrol.data.counts import held

# With this many people in every cell, normal limits miss in under 7% of studies.
AMPLE = 10
# With a count from 1 up to this, score limits need a continuity correction for that coverage.
FEW = 2
# Whittemore's simulations go down to this many controls per stratum.
FEWEST_CONTROLS = 10
# With a bias of this many standard errors, 95% limits miss the true value in 6% of studies.
MOST_BIAS = 0.3
# The estimated variance of a risk among n people is too small by a fraction of 1/n.
FEWEST_FOR_A_RISK = 10
# Strata smaller than this are treated as matched sets, not as samples of a population.
FEWEST_IN_A_POPULATION = 20
# With more strata than this, an exact test of their homogeneity is slow and has little power.
MOST_STRATA_COMPARED = 100
# With fewer people than this in a cell, small p-values from a normal approximation are unreliable.
FEWEST_FOR_WALD = 10
# Robust errors are too small with fewer clusters than this (Mancl and DeRouen 2001).
FEWEST_CLUSTERS = 40
_BEYOND_CHANCE = 0.001


class LevelFacts(NamedTuple):
    """Facts about one variable of a study."""

    # The cases and the controls at each level.
    people: Floats
    # The number of terms in the model, and whether it has enough sets for errors by set.
    terms: int = 1
    enough_sets: bool = True
    # See `Variable.informative_share`.
    share: float = 1.0
    is_flag: bool = False
    ordered: bool = False
    # Whether the user asked for a kind of model that does not suit the strata.
    is_overruled: bool = False
    # Whether robust errors were chosen because the events vary too much.
    is_overdispersed: bool = False
    is_clustered: bool = False

    @property
    def few(self) -> bool:
        return bool(((self.people > 0) & (self.people <= FEW)).any())

    @property
    def _fills_the_model(self) -> bool:
        return self.enough_sets and bool(self.people.sum(axis=0).min() >= AMPLE * self.terms)

    @property
    def suits_a_sandwich(self) -> bool:
        """Whether a cohort's risk ratios can have sandwich limits."""
        return self._fills_the_model and bool(self.people.min() * self.share >= AMPLE)

    def fills_each_level(self, has_time: bool) -> bool:
        """Whether each level expects enough of each group for a test between the levels."""
        groups, sizes = (
            self.people.sum(axis=0),
            self.people[:, 1] if has_time else self.people.sum(axis=1),
        )
        rarer = groups[0] if has_time else groups.min()
        return bool(rarer >= AMPLE * self.terms and rarer * sizes.min() >= AMPLE * sizes.sum())

    @property
    def suits_a_fraction(self) -> bool:
        """Whether an adjusted attributable fraction can have normal limits."""
        return self._fills_the_model and bool(self.people.min() >= AMPLE) and not self.is_overruled


def are_all_cases(events: Floats, time: Floats, repeats: Floats) -> bool:
    """Returns whether every stratum has an event, although chance would leave some with none.

    Each stratum is then a person who was chosen for having one, as in a self-controlled case
    series.
    """
    events, time, repeats = (x[(time + events) * repeats > 0] for x in (events, time, repeats))
    if not (len(events) and events.all()):
        return False
    expected = np.maximum(events, time * (repeats @ events) / (repeats @ time))
    return bool(repeats @ np.log(-np.expm1(-expected)) < np.log(_BEYOND_CHANCE))


class Facts:
    """Facts about the counts. Each is an array with one entry per study, or one value for all."""

    def __init__(self, counts: Counts, kind: type | None = None, only_cases: bool = False) -> None:
        """`kind` is the most specific type of the counts, if they have a more general one."""
        self.kind, self.is_batch = kind or type(counts), counts.is_batch
        self.has_rates = not only_cases
        self._strata = strata_of(counts)
        self._total = self._strata.total
        self._a, self._b, self._c, self._d = self._strata.cells
        self.whole_counts = not held(counts).fractional

    def _any_stratum(self, where: Mask) -> Mask:
        return self._total(where) > 0

    @cached_property
    def _room(self) -> Floats:
        """Returns how far the number of exposed cases could fall, and rise, with the same margins.

        The smaller of the two is a table's smallest cell, or the count of the rarer kind of
        discordant pair.
        """
        below, above = np.minimum(self._a, self._d), np.minimum(self._b, self._c)
        return np.array([self._total(below), self._total(above)])

    @property
    def ample(self) -> Mask:
        return np.asarray(self._room.min(axis=0) >= AMPLE)

    @property
    def few(self) -> Mask:
        """Whether a cell has one or two people, in the strata that compare the exposed."""
        compares = (self._a + self._c > 0) & (self._b + self._d > 0)
        cells = [self._total(cell * compares) for cell in self._strata.cells]
        counts = np.array([*cells, *self._room])
        return np.asarray(((counts > 0) & (counts <= FEW)).any(axis=0))

    @property
    def every_cell_filled(self) -> Mask:
        """Whether every cell has more than `FEW` people."""
        return np.asarray(self._room.min(axis=0) > FEW)

    @property
    def enough_well(self) -> Mask:
        """Whether each group of a cohort has ample people who stayed well, if most fell ill."""
        a, b, c, d = (self._total(cell) for cell in self._strata.cells)
        return np.asarray((np.minimum(c, d) >= AMPLE) | (a + b <= c + d))

    @cached_property
    def cases_without_controls(self) -> Mask:
        """Whether a stratum has cases and no controls."""
        return self._any_stratum((self._a + self._b > 0) & (self._c + self._d == 0))

    @cached_property
    def suits_whittemore(self) -> Mask:
        """Whether the strata with cases and controls are well filled, and need no ½ for a zero."""
        a, b, c, d = self._strata.cells
        both = (a + b > 0) & (c + d > 0)
        strata, cases, controls = (self._total(both * people) for people in (1, a + b, c + d))
        thin = (strata > 1) & ((controls < FEWEST_CONTROLS * strata) | (cases == strata))
        varies = self._any_stratum(both & (b > 0)) & self._any_stratum(both & (a + c > 0))
        return np.asarray(varies & ~thin & ~self._any_stratum(both & (d == 0) & (b > 0)))

    @property
    def whittemore_is_unbiased(self) -> Mask:
        """Whether the bias from dividing by unexposed controls is small beside the error.

        More strata shrink the error, and leave the bias as it is.
        """
        a, b, c, d = self._strata.cells
        with np.errstate(all="ignore"):
            expected, of_divisor = b * (c + d) / d, c / (d * (c + d))
            bias = self._total(expected * of_divisor)
            variance = self._total(expected**2 * (of_divisor + a / (b * (a + b))))
        return (bias**2 < MOST_BIAS**2 * variance) & ~self._any_stratum((a + b > 0) & (d <= FEW))

    @property
    def several_informative(self) -> Mask:
        """Whether there are several informative strata, but not so many as in a matched study."""
        a, b, c, d = self._strata.cells
        strata = self._total((a + b) * (c + d) * (a + c) * (b + d) > 0)
        return np.asarray(
            (strata > 1) & (strata <= MOST_STRATA_COMPARED) & (self._room.min(axis=0) > 0)
        )

    @property
    def each_stratum_filled(self) -> Mask:
        """Whether each informative stratum has a variance of at least 1 if there is no effect."""
        a, b, c, d = self._strata.cells
        n, margins = a + b + c + d, (a + b) * (c + d) * (a + c) * (b + d)
        several = self._total(margins > 0) > 1
        return several & ~self._any_stratum((margins > 0) & (margins < n**3))

    @property
    def like_a_population(self) -> Mask:
        a, b, c, d = self._strata.cells
        n, compares = a + b + c + d, (a + c > 0) & (b + d > 0)

        def large(among: Mask) -> Mask:
            return self._total(n * among) >= FEWEST_IN_A_POPULATION * self._total(among)

        return large(n > 0) | (self._any_stratum(compares) & large(compares))

    @property
    def unexposed_in_each(self) -> Mask:
        """Whether there is one stratum, or each has enough unexposed to estimate their risk."""
        exposed, unexposed = self._a + self._c, self._b + self._d
        one_table = self._total(exposed + unexposed > 0) == 1
        too_few = self._any_stratum((exposed > 0) & (unexposed < FEWEST_FOR_A_RISK))
        return np.asarray(one_table | ~too_few)

    @property
    def ill_in_both_groups(self) -> Mask:
        """Whether the log risk ratio is finite, and has a variance."""
        a, b, c, d = self._strata.cells
        ill = self._any_stratum(a * (b + d) > 0) & self._any_stratum(b * (a + c) > 0)
        return ill & self._any_stratum(a * d + b * c > 0)

    @property
    def each_subgroup_filled(self) -> bool:
        """Whether each informative study has a variance of 1 or more at their common odds ratio.

        The variance is scaled from that at no effect, as it would be for pairs.
        """
        a, b, c, d = self._strata.cells
        n = a + b + c + d
        with np.errstate(all="ignore"):
            at_null = self._total((a + b) * (c + d) * (a + c) * (b + d) / (n * n * (n - 1)))
            numerator, denominator = self._total(a * d / n).sum(), self._total(b * c / n).sum()
            return bool(
                np.all(
                    at_null[at_null > 0] * 4 * numerator * denominator
                    >= (numerator + denominator) ** 2
                )
            )

    @property
    def many_events(self) -> Mask:
        """Whether each group has at least `AMPLE` effective events, allowing for the weights."""
        a, b, t1, t0 = self._strata.cells
        with np.errstate(all="ignore"):
            groups = (a, t0 / (t1 + t0)), (b, t1 / (t1 + t0))
            effective_events = [self._total(x * w) ** 2 / self._total(x * w * w) for x, w in groups]
        return np.asarray(np.min(effective_events, axis=0) >= AMPLE - 1e-9)

    @property
    def several_with_events(self) -> Mask:
        """Whether several person-time strata are informative, but too few to be single people."""
        a, b, t1, t0 = self._strata.cells
        strata = self._total((a + b) * t1 * t0 > 0)
        return np.asarray((strata > 1) & (strata <= MOST_STRATA_COMPARED))

    @property
    def events_fill_each_stratum(self) -> Mask:
        """Whether each stratum's events have a variance of at least 1 at the pooled rate ratio."""
        a, b, t1, t0 = self._strata.cells
        with np.errstate(all="ignore"):
            numerator, denominator = (self._total(x / (t1 + t0))[:, None] for x in (a * t0, b * t1))
            chance = numerator * t1 / (numerator * t1 + denominator * t0)
            thin = ~((a + b) * chance * (1 - chance) >= 1)
        return self.several_with_events & ~self._any_stratum(((a + b) * t1 * t0 > 0) & thin)
