"""How many cases and controls each row of a screen has, and how many of them are exposed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Floats, Mask
from casecontrol.data.subjects.census import Census
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.tally import People
from casecontrol.data.subjects.terms import complete_for


class Totals(NamedTuple):
    """Each has an entry a row, which is NaN where the count means nothing."""

    exposed_cases: Floats
    cases: Floats
    exposed_controls: Floats
    controls: Floats
    # For a flag or a dose: the people who have another value than the commonest.
    uncommon: Floats
    # For genotypes.
    copies_in_cases: Floats
    copies_in_controls: Floats

    @classmethod
    def joined(cls, parts: list["Totals"]) -> "Totals":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Any) -> "Totals":
        return Totals(*(counts[rows] for counts in self))

    def without(self, rows: Mask) -> "Totals":
        return Totals(*(np.where(rows, np.nan, counts) for counts in self))

    @property
    def least_expected(self) -> Floats:
        """The smallest count of each row's table, were there no association."""
        rarer, people = np.minimum(self.cases, self.controls), self.cases + self.controls
        found: Floats = self.uncommon * rarer / np.maximum(people, 1)
        return found


def rows_in_use(reading: Reading, options: Mapping[str, Any]) -> Mask:
    """Those that lack nothing, but perhaps an exposure."""
    formula = options.get("formula")
    if isinstance(formula, str) and formula:
        return complete_for(reading, formula, exposures=[])
    return reading.complete(reading.covariates)


def census_of_totals(reading: Reading, options: Mapping[str, Any]) -> Census:
    """Without the strata."""
    people = reading.people
    if not (reading.strata or reading.covariates or options.get("formula")):
        return reading.census
    case = np.where(rows_in_use(reading, options), people.case, -1)
    pooled = People(case, np.zeros_like(people.stratum), people.weights(), None)
    return Census(pooled, list(reading.subgroups.values()), reading.exposures)


def totals_of(census: Census, reading: Reading, threads: int) -> Totals:
    """For each study. The exposures' bits must have been read with their doses."""
    exposures, groups = reading.exposures, max(len(reading.subgroups), 1)
    bits = exposures.bits(threads)
    if bits.twos is None:
        a, b, c, d, _ = census.count(exposures, threads)[0][..., 0]
        b, c = (c, b) if reading.transposed else (b, c)
        return Totals(a, a + b, c, c + d, np.minimum(a + c, b + d), *np.full((2, len(a)), np.nan))
    b, a, a2, d, c, c2, _ = census.count(exposures, threads, doses=True)[0][..., 0]
    genotypes = exposures.genotypes
    # In a frame, 0, 1 and 2 are as likely to be children as copies.
    has_carriers = bits.whole if exposures.from_matrix else (bits.strays < 0) | genotypes
    exposed = np.where(np.repeat(has_carriers, groups), [a + a2, c + c2], np.nan)
    copies = np.where(np.repeat(genotypes, groups), [a + 2 * a2, c + 2 * c2], np.nan)
    levels = np.array([b + d, a + c, a2 + c2])
    uncommon = np.where(np.repeat(bits.whole, groups), levels.sum(0) - levels.max(0), np.nan)
    return Totals(exposed[0], b + a + a2, exposed[1], d + c + c2, uncommon, *copies)
