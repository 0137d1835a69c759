"""How many cases and controls each row of a screen has, and how many of them are exposed."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Floats, Mask
from casecontrol.data.checks import Codes
from casecontrol.data.subjects.census import AnyCensus, census_of
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.terms import complete_for
from casecontrol.engine.keys import RowKeys, Shape


class Totals(NamedTuple):
    """The totals of a screen. Each has one entry per row, or NaN where it does not apply."""

    exposed_cases: Floats
    cases: Floats
    exposed_controls: Floats
    controls: Floats
    # For a flag or a dose: the number of people whose value is not the most common one.
    uncommon: Floats
    # For genotypes: the number of copies of the allele.
    copies_in_cases: Floats
    copies_in_controls: Floats

    @classmethod
    def joined(cls, parts: list["Totals"]) -> "Totals":
        def concatenated(blocks: tuple[Floats, ...]) -> Floats:
            if any(block.strides[0] for block in blocks):
                return np.concatenate(blocks)
            # Totals that do not apply are all NaN, and take no memory.
            return np.broadcast_to(np.nan, sum(map(len, blocks)))

        if len(parts) == 1:
            return parts[0]
        return cls(*map(concatenated, zip(*parts, strict=True)))

    @classmethod
    def unknown(cls, rows: int) -> "Totals":
        return cls(*np.full((len(cls._fields), rows), np.nan))

    def take(self, rows: Any) -> "Totals":
        return Totals(*(counts[rows] for counts in self))

    def without(self, rows: Mask) -> "Totals":
        return Totals(*(np.where(rows, np.nan, counts) for counts in self))

    @property
    def least_expected(self) -> Floats:
        """The smallest expected count in each row's table, if there is no association."""
        smaller_group = np.minimum(self.cases, self.controls)
        people = self.cases + self.controls
        expected: Floats = self.uncommon * smaller_group / np.maximum(people, 1)
        return expected


NO_TOTALS = Totals.unknown(0)


def rows_in_use(reading: Reading, options: Mapping[str, Any]) -> Mask:
    """Returns a mask of the rows that have every value needed, ignoring the exposures."""
    formula = options.get("formula")
    if isinstance(formula, str) and formula:
        return complete_for(reading, formula, exposures=[])
    return reading.complete(reading.covariates)


def census_of_totals(reading: Reading, options: Mapping[str, Any]) -> AnyCensus:
    """Returns the census that counts the totals, with the strata pooled."""
    people = reading.people
    if not (reading.strata or reading.covariates or options.get("formula")):
        return reading.census
    case = np.where(rows_in_use(reading, options), people.case, -1)
    pooled = replace(
        people,
        case=case,
        stratum=np.zeros_like(people.stratum),
        count=people.weights(),
        repeats=None,
    )
    return census_of(pooled, list(reading.subgroups.values()), reading.exposures)


def totals_of(
    census: AnyCensus, reading: Reading, threads: int, counted: Floats | None = None
) -> Totals:
    """Returns each study's totals, reusing the method's `counted` cells if there are any.

    The exposures' bits must have been read with their doses.
    """
    exposures = reading.exposures
    if counted is None:
        counted = census.count(exposures, threads, exposures.bits(threads).twos is not None)[0]
    cells = counted[:-1] * counted[-1]
    cells = cells[..., 0] if cells.shape[2] == 1 else cells.sum(axis=2)
    if len(cells) == 6:
        return _of_doses(cells, exposures, RowKeys(Shape.of(reading)).exposure)
    a, b, c, d = cells
    no_copies = np.broadcast_to(np.nan, len(a))
    # The counts are copied, because a view would keep all the cells in memory.
    return Totals(a.copy(), a + b, c.copy(), c + d, np.minimum(a + c, b + d), no_copies, no_copies)


def sums_by_group(
    reading: Reading, options: Mapping[str, Any], places: Codes, amount: Callable[[Floats], Any]
) -> Floats:
    """Returns the sums of an amount of those exposures, among the cases and among the others.

    The axes are the group, the exposure and the subgroup.
    """
    people, used = reading.people, rows_in_use(reading, options)
    weights = used * (1.0 if (copies := people.weights()) is None else np.nan_to_num(copies))
    subgroups = [*map(reading.subgroup, reading.subgroups)] or [used]
    members = np.array(
        [[weights * (people.case == x) * rows for rows in subgroups] for x in (1, 0)]
    )
    parts = (amount(numbers) for _, numbers in reading.exposures.in_parts(places))
    # A sum in NumPy's own order is the same with any BLAS and threads.
    return np.concatenate([np.einsum("ep,gsp->ges", x, members) for x in parts], axis=1)


def with_dosages(totals: Totals, reading: Reading, options: Mapping[str, Any]) -> Totals:
    """Returns the totals with the copies of each variant that has dosages."""
    exposures = reading.exposures
    if not (
        exposures.genotypes.any()
        and len(places := np.flatnonzero(exposures.genotypes & ~exposures.bits(1).fully_packed))
    ):
        return totals
    copies = np.array(totals[-2:]).reshape(2, len(exposures), -1)
    copies[:, places] = sums_by_group(reading, options, places, lambda x: np.fmax(x, 0, out=x))
    return Totals(*totals[:-2], *copies.reshape(2, -1))


def totals_of_outcomes(reading: Reading, outcomes: OutcomeSet, threads: int) -> Totals:
    """Returns the totals for each outcome and, within it, each exposure.

    The exposures' bits must have been read with their doses.
    """
    exposures, in_use, by_exposure = reading.exposures, rows_in_use(reading, {}), []
    for index, is_dose in enumerate(exposures.bits(threads).fully_packed):
        values = exposures.numbers(np.array([index]))[0]
        level = np.where(in_use & ~np.isnan(values), values if is_dose else 0, -1)
        by_exposure.append(outcomes.by_level(level.astype(np.int64), reading, threads))
    cells = np.stack(by_exposure, axis=2).transpose(0, 3, 1, 2).reshape(6, -1)
    return _of_doses(cells, exposures, RowKeys(Shape.of(reading, len(outcomes))).exposure)


def _of_doses(cells: Floats, exposures: ExposureSet, exposure_indices: Codes) -> Totals:
    """Returns the totals from counts at doses 0, 1 and 2.

    `cells` has the three counts of cases, then those of controls. `exposure_indices` has the index
    of each study's exposure.
    """
    b, a, a2, d, c, c2 = cells
    bits, genotypes = exposures.bits(1), exposures.genotypes
    # In a frame, 0, 1 and 2 need not count alleles: they could be numbers of children.
    has_carriers = (
        bits.fully_packed if exposures.from_matrix else (bits.first_invalid < 0) | genotypes
    )
    exposed = np.where(has_carriers[exposure_indices], [a + a2, c + c2], np.nan)
    is_counted = genotypes & bits.fully_packed
    copies = np.where(is_counted[exposure_indices], [a + 2 * a2, c + 2 * c2], np.nan)
    levels = np.array([b + d, a + c, a2 + c2])
    uncommon = np.where(bits.fully_packed[exposure_indices], levels.sum(0) - levels.max(0), np.nan)
    return Totals(exposed[0], b + a + a2, exposed[1], d + c + c2, uncommon, *copies)
