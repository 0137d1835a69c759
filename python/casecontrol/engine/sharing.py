"""Sending the people's data to each of an executor's workers about once, and not with every job.

An executor does not say which worker will take a job. So the first jobs carry the data, which a
worker keeps. A worker that gets a job without them, as after a restart, asks for it again.
"""

import copy
import threading
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

from casecontrol.engine.blocks import in_order, workers_of
from casecontrol.engine.jobs import Job
from casecontrol.engine.parts import Part, parts_from

if TYPE_CHECKING:
    from concurrent.futures import Executor

# The data that this process keeps as a worker, for the latest screens.
_kept: dict[str, list[Any]] = {}
_MOST_KEPT = 2
_lock = threading.Lock()


class _Place(NamedTuple):
    """Stands for one of the shared objects."""

    place: int


def _holders(job: Job) -> tuple[Job, list[dict[str, Any]]]:
    """Returns a copy of the job, and the attributes of it that may hold the people's data."""
    exposures = copy.copy(job.reading.exposures)
    reading = copy.copy(job.reading)
    vars(reading)["exposures"] = exposures
    return job._replace(reading=reading), [vars(reading), vars(exposures)]


def _shared_by(job: Job) -> list[Any]:
    reading, exposures = job.reading, job.reading.exposures
    of_reading = (x for name, x in vars(reading).items() if name != "exposures")
    objects = [job.census, exposures.rows, exposures.matrix, *of_reading]
    return [x for x in objects if not isinstance(x, str | int | None)]


def _without(job: Job, shared: list[Any]) -> Job:
    places = {id(x): _Place(place) for place, x in enumerate(shared)}
    light, holders = _holders(job)
    for holder in holders:
        holder.update({name: places.get(id(x), x) for name, x in holder.items()})
    return light._replace(census=places.get(id(job.census), job.census))  # type: ignore[arg-type]


def _run(light: Job, key: str, shared: list[Any] | None) -> list[Part] | None:
    """Returns a job's results, or None if this worker lacks the shared data."""
    with _lock:
        if shared is not None:
            _kept.setdefault(key, shared)
            while len(_kept) > _MOST_KEPT:
                del _kept[next(iter(_kept))]
        if (kept := _kept.get(key, shared)) is None:
            return None

    def restored(x: Any) -> Any:
        return kept[x.place] if isinstance(x, _Place) else x

    job, holders = _holders(light)
    for holder in holders:
        holder.update({name: restored(x) for name, x in holder.items()})
    return parts_from(job._replace(census=restored(job.census)))


def on_executor(jobs: Iterator[Job], executor: "Executor") -> Generator[list[Part], None, None]:
    """Yields each job's results, in order."""
    from secrets import token_hex

    key, shared, workers = token_hex(), list[Any](), workers_of(executor)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for number, job in enumerate(job.for_executor() for job in jobs):
            shared.extend(() if number else _shared_by(job))
            yield _without(job, shared), key, shared if number < workers else None

    try:
        results = in_order(_run, tasks(), executor, lambda task: (*task[:2], shared))
        with closing(results):
            yield from results  # type: ignore[misc]
    finally:
        with _lock:
            _kept.pop(key, None)
