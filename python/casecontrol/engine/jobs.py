"""Cutting a study of many exposures or outcomes into jobs, which are run one at a time."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from casecontrol.data import Doses, Mask, Subjects
from casecontrol.data.subjects.census import AnyCensus
from casecontrol.data.subjects.dose_counts import DoseCounter
from casecontrol.data.subjects.outcome_rows import AnyOutcomes
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.data.subjects.reading import Reading
from casecontrol.engine.calls import Call
from casecontrol.engine.keys import Shape
from casecontrol.engine.method import Method
from casecontrol.engine.settings import Settings
from casecontrol.engine.totals import census_of_totals
from casecontrol.errors import InputError

# These sizes keep a block's bits and tables in the CPU cache. Blocks are the same with or without
# an executor.
_BLOCK_BITS, _BLOCK_TABLES = 2**24, 2**16
# A block of models must be large enough to justify the fit that they share, and small enough to
# leave work for several workers.
_FEWEST_MODELS, _MOST_MODELS, _MODEL_BITS = 1024, 2048, 2**28
# This many outcomes share the cost of preparing the covariates, or of sending them to a worker.
_OUTCOMES_AT_ONCE = 100


class Choice(Protocol):
    """The method to run, which may depend on the outcome. A `Call` is one."""

    @property
    def settings(self) -> Settings: ...

    @property
    def options(self) -> Mapping[str, Any]: ...

    def call_for(self, reading: Reading) -> Call: ...

    def for_executor(self) -> "Choice": ...


class Job(NamedTuple):
    """Some exposures, for one outcome or for several."""

    choice: Choice
    reading: Reading
    whole: Shape
    # Whether it also gives the totals, and goes on past an exposure that cannot be used.
    is_screen: bool
    # Where it starts in the whole.
    outcome: int = 0
    exposure: int = 0
    # The outcomes that are still to take their turn as the case column, and which of them to test.
    outcomes: AnyOutcomes | None = None
    wanted: Mask = np.ones(1, bool)
    # Whether the case column is one of many outcomes, whose failure must not stop the others.
    may_fail: bool = False
    census: AnyCensus | None = None

    @property
    def method(self) -> Method:
        return self.choice.call_for(self.reading).entry.method

    def of_each_outcome(self) -> Iterator["Job"]:
        assert self.outcomes is not None
        outcomes = self.outcomes.with_bits(self.choice.settings.threads)
        for place in range(len(outcomes)):
            job = self._replace(outcome=self.outcome + place, outcomes=None, may_fail=True)
            try:
                reading = outcomes.study_of(place, self.reading)
            except InputError:
                # It has no rows, or its values are not 0 and 1, so it has no cases to count.
                yield job._replace(wanted=np.zeros(1, bool), is_screen=False)
            else:
                yield from job._replace(reading=reading, wanted=self.wanted[[place]]).in_blocks()

    def in_blocks(self) -> Iterator["Job"]:
        """Yields one job for each block of exposures. They share what the other columns cached."""
        reading, call = self.reading, self.choice.call_for(self.reading)
        census = census_of_totals(reading, call.options) if self.is_screen else None
        job, step = self._replace(census=census), exposures_per_block(call.entry.method, reading)
        if step >= len(reading.exposures):
            yield job
            return
        _ = reading.subgroups, reading.stratum_names
        for start in range(0, len(reading.exposures), step):
            part = reading.with_exposures(reading.exposures.part(start, start + step))
            first = {"outcome" if reading.transposed else "exposure": start}
            yield job._replace(reading=part, **first)  # type: ignore[arg-type]

    def for_executor(self) -> "Job":
        """Returns the job without the frame's values, unless a formula may need them."""
        reading = self.reading
        if is_by_block(self.method) and not self.choice.options.get("formula"):
            _ = reading.subgroups, reading.stratum_names
            reading = reading.with_exposures(
                reading.exposures, snapshot=reading.snapshot.without_values()
            )
        return self._replace(choice=self.choice.for_executor(), reading=reading)

    def can_be_fitted_at_once(self) -> bool:
        """Whether the method takes all the job's outcomes in one call, and that is quicker."""
        reading, exposures = self.reading, self.reading.exposures
        return (
            self.method.by_outcome
            and not (reading.strata or reading.by or self.choice.options.get("formula"))
            and reading.scores is None
            and self.whole.outcomes > len(exposures)
            and not any(exposures.unfittable(exposures.bits(1)))
        )

    def can_be_transposed(self) -> bool:
        """Whether counting is quicker with each exposure in turn as the case column."""
        exposures = self.reading.exposures
        return (
            isinstance(self.outcomes, OutcomeSet)
            and self.method.accepts not in (Subjects, Doses)
            and (self.whole.outcomes > len(exposures) or not is_by_block(self.method))
            and bool((exposures.bits(1).first_invalid < 0).all())
        )


def jobs_of(whole: Job, workers: bool, transposed: bool) -> Iterator[Job]:
    """Yields the jobs. With `workers`, each takes whole outcomes if it can take their exposures."""
    outcomes, reading = whole.outcomes, whole.reading
    if outcomes is None:
        yield from whole.in_blocks()
        return
    if transposed and isinstance(outcomes, OutcomeSet):
        for place in range(len(reading.exposures)):
            swapped = outcomes.by_exposure(place, reading)
            yield from whole._replace(reading=swapped, outcomes=None, exposure=place).in_blocks()
        return
    has_blocks = exposures_per_block(whole.method, reading) < len(reading.exposures)
    is_grouped = not has_blocks and (workers or whole.can_be_fitted_at_once())
    step = min(_OUTCOMES_AT_ONCE, -(-len(outcomes) // (8 if workers else 1))) if is_grouped else 1
    for start in range(0, len(outcomes), step):
        part, wanted = outcomes.part(start, start + step), whole.wanted[start : start + step]
        job = whole._replace(outcome=start, outcomes=part, wanted=wanted)
        yield from [job] if is_grouped else job.of_each_outcome()


def is_by_block(method: Method) -> bool:
    """Returns whether the method can take some of the exposures at a time."""
    return method.splittable or method.by_exposure


def exposures_per_block(method: Method, reading: Reading) -> int:
    exposures = reading.exposures
    if len(exposures) == 1 or not is_by_block(method):
        return len(exposures)
    subjects = max(len(reading.people.case), exposures.matrix.subjects if exposures.matrix else 0)
    if method.accepts is Subjects:
        third = -(-len(exposures) // 3)
        bits, most_exposures = _MODEL_BITS, min(max(third, _FEWEST_MODELS), _MOST_MODELS)
    elif method.accepts is Doses and exposures.genotypes.all():
        bits, most_exposures = _BLOCK_BITS, _BLOCK_TABLES // DoseCounter(reading).tables
    elif method.accepts is Doses:
        # Each exposure takes one byte per subject, and identical sets are not merged.
        bits, most_exposures = _BLOCK_BITS // 8, _BLOCK_TABLES // DoseCounter(reading).tables
    else:
        bits, most_exposures = _BLOCK_BITS, _BLOCK_TABLES // reading.census.most_tables
    if method.accepts is not Subjects and exposures.is_counted_from_a_file:
        # Genotypes are counted from the file, one variant at a time.
        bits *= 8
    return max(1, min(max(bits // subjects, 8), most_exposures))
