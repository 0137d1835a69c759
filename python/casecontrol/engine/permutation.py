"""Westfall and Young's (1993) step-down adjustment, from shuffles of the case labels."""

from collections.abc import Callable, Iterator
from itertools import islice
from math import comb
from typing import NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Mask
from casecontrol.data.checks import Codes
from casecontrol.data.subjects.census import Census
from casecontrol.data.subjects.exposures.bits import Bits
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.exposures.sources import Packed
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.data.subjects.people import People
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.tally import tally_of
from casecontrol.display.progress import Progress, reporting
from casecontrol.engine.adjustment import TIED
from casecontrol.engine.calls import Call
from casecontrol.engine.fitting import keeps_one_group
from casecontrol.engine.jobs import Job
from casecontrol.engine.method import exact_test_of

# The bits that are held at once: of shuffles, and of exposures.
_SHUFFLE_BITS, _EXPOSURE_BITS = 2**29, 2**26
# The core makes this many shuffles at a time.
_TILE = 512


class Permuted(NamedTuple):
    adjusted: Floats
    # How many arrangements of the labels were compared, including the observed one.
    arrangements: int
    # Whether they are all that there are, so that the seed was not used.
    is_exact: bool
    # The smallest p-value of each arrangement, in order.
    least: Floats


class _Study(NamedTuple):
    """People whose labels are shuffled together, in the order of the exposures' bits."""

    reading: Reading
    case: Mask
    # It is -1 for someone who is left out.
    stratum: Codes
    # Each person's subject in the exposures' source, or None if the two are the same.
    subjects: Codes | None
    # The rank of each exposure's row among the observed p-values, or -1.
    ranks: Codes

    def arrangements(self, most: int) -> int:
        """Returns the number of ways to arrange the labels, or any number over `most`."""
        sizes = np.bincount(self.stratum + 1)[1:]
        cases = np.bincount(self.stratum + 1, self.case)[1:].astype(np.int64)
        rarer, ways = np.minimum(cases, sizes - cases), 1
        # Each such stratum, and each of its rarer labels, at least doubles the number.
        for stratum in islice(np.flatnonzero(rarer), most.bit_length()):
            ways *= comb(int(sizes[stratum]), min(int(rarer[stratum]), most.bit_length()))
        return ways

    def blocks(self, threads: int) -> Iterator[tuple[Bits, Codes]]:
        """Yields the bits and ranks of each block of exposures."""
        exposures, step = self.reading.exposures, max(_EXPOSURE_BITS // len(self.case), 8)
        for start in range(0, len(exposures), step):
            bits = exposures.part(start, start + step).bits(threads)
            if self.subjects is not None:
                bits = bits.gathered(self.subjects, threads)
            yield bits, np.ascontiguousarray(self.ranks[start : start + step])


def _study(reading: Reading, rows: Mask, ranks: Codes) -> _Study:
    people, exposures = reading.people, reading.exposures
    case, stratum = people.case == 1, np.where(rows, people.stratum, -1).astype(np.int64)
    if (weights := people.weights()) is not None:
        # A row is listed once for each of its people, and each repeat of a set is a stratum.
        sizes = np.where(rows, weights, 0).astype(np.int64)
        members = np.repeat(np.arange(len(sizes)), sizes)
        places = np.arange(len(members)) - (np.cumsum(sizes) - sizes)[members]
        copies = places // (1 if people.count is None else people.count[members].astype(np.int64))
        strata = np.unique(stratum[members] * len(members) + copies, return_inverse=True)[1]
        subjects = members if exposures.rows is None else exposures.rows[members]
        return _Study(reading, case[members], strata.astype(np.int64), subjects, ranks)
    if (row_of := exposures.row_of_each_subject()) is None:
        return _Study(reading, case, stratum, exposures.rows, ranks)
    return _Study(reading, case[row_of], np.where(row_of < 0, -1, stratum[row_of]), None, ranks)


def _studies(whole: Job, ranks: Codes) -> Iterator[_Study]:
    """Yields each subgroup of each outcome that has a test."""
    outcomes, by_outcome = whole.outcomes, ranks.reshape(whole.whole)
    # Outcomes that share their people are shuffled together, by moving the one exposure instead.
    together = isinstance(outcomes, OutcomeSet) and len(outcomes) > 1
    for place, own in enumerate(by_outcome.swapaxes(0, 1) if together else by_outcome):
        if (own < 0).all():
            continue
        reading = whole.reading
        if isinstance(outcomes, OutcomeSet) and together:
            reading = outcomes.by_exposure(place, reading)
        elif outcomes:
            reading = outcomes.study_of(place, reading)
        present = reading.people.present()
        for name, of_subgroup in zip([*reading.subgroups] or [""], own.T, strict=True):
            rows = present & reading.subgroup(name) if reading.by else present
            if (of_subgroup >= 0).any() and reading.people.among(rows):
                yield _study(reading, rows, of_subgroup)


def _by_calling(call: Call, study: _Study, shuffles: _core.Shuffles) -> Callable[..., Floats]:
    """Returns a function that calls the method on each table that an exposure's shuffles give."""
    reading, planes = study.reading, shuffles.planes().reshape(-1, -(-len(study.case) // 64))
    unread = Bits.unread(len(planes), len(study.case))
    labels = ExposureSet([""] * len(planes), Packed(unread._replace(ones=planes)))

    def p_values(flags: Codes) -> Floats:
        # The census counts many columns against one, so the exposure takes the place of the cases.
        census = Census(People(flags, study.stratum, None, None), [], labels)
        tables = census.count(labels, call.settings.threads)[0]
        tables = tables if reading.transposed else tables[[0, 2, 1, 3, 4]]
        flat = np.ascontiguousarray(tables.swapaxes(0, 1).reshape(len(planes), -1))
        keys = flat.view(np.dtype((np.void, flat.strides[0])))[:, 0]
        _, distinct, places = np.unique(keys, return_index=True, return_inverse=True)
        tally = tally_of(
            tables[:, distinct],
            np.zeros(len(distinct), np.int64),
            sampling=reading.sampling,
            stratified=bool(reading.strata),
            keep_one_group=keeps_one_group(call.entry.method),
            names=None,
            labels=("",) * len(distinct),
        )
        return np.asarray(np.fmin(call.on(tally.data).column("p_value"), 1)[places])

    return p_values


def _add(
    step_down: _core.StepDown, call: Call, study: _Study, shuffles: _core.Shuffles, first: int
) -> Iterator[int]:
    """Adds a study's p-values in some shuffles, and yields how many rows each step has done."""
    rule = exact_test_of(call.entry.method, call.options)
    p_values = None if rule else _by_calling(call, study, shuffles)
    for bits, ranks in study.blocks(call.settings.threads):
        if p_values is None:
            step_down.add_exposures(shuffles, bits.for_core, ranks, rule, call.settings)
            yield int(np.count_nonzero(ranks >= 0))
            continue
        for place in np.flatnonzero(ranks >= 0).tolist():
            step_down.add(ranks[place], first, p_values(bits.flags(place)))
            yield 1


def permuted(
    whole: Job, p_values: Floats, permutations: int, seed: int, progress: Progress
) -> Permuted:
    """Returns the adjusted p-values of a screen. Those that are NaN are of rows with no table."""
    order = np.argsort(p_values, kind="stable")[: np.count_nonzero(~np.isnan(p_values))]
    ranks, ways = np.full(len(p_values), -1, np.int64), 1
    ranks[order] = np.arange(len(order))
    for study in _studies(whole, ranks):
        if (ways := ways * study.arrangements(permutations)) > permutations:
            break
    is_exact = ways <= permutations
    count, repeats, done = ways if is_exact else permutations, 1, 0
    step_down = _core.StepDown(p_values[order] * (1 + TIED), count)
    with reporting(progress, len(order), "permutations") as report:
        for number, study in enumerate(_studies(whole, ranks)):
            call = whole.choice.call_for(whole.reading)
            step = _TILE * max(_SHUFFLE_BITS // (_TILE * len(study.case)), 2)
            for first in range(0, count, step):
                numbers = first, min(first + step, count)
                source, key = (None, repeats) if is_exact else (seed, number)
                shuffles = _core.Shuffles(
                    study.case, study.stratum, source, key, numbers, call.settings.threads
                )
                for rows in _add(step_down, call, study, shuffles, first):
                    done += rows * (numbers[1] - first)
                    report(done // count)
            repeats *= study.arrangements(permutations) if is_exact else 1
        report(len(order))

    counts, least = step_down.exceeded()
    if not is_exact:
        counts, least = counts + 1, np.append(least, p_values[order[:1]])
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(counts / (count + (not is_exact)))
    return Permuted(adjusted, count + (not is_exact), is_exact, np.sort(least))
