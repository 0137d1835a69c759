"""Running blocks of work, here or on an executor."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from casecontrol.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Output = TypeVar("Output")
_SECONDS_BETWEEN_SIGNALS = 0.1


def in_order(
    work: Callable[..., Output], tasks: Iterable[tuple[Any, ...]], executor: "Executor | None"
) -> Iterator[Output]:
    """Yields `work(*task)` for each task, in order, submitting a bounded number at a time."""
    if executor is None:
        for task in tasks:
            yield work(*task)
        return
    if not callable(getattr(executor, "submit", None)) or hasattr(executor, "get_executor"):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
            "For Dask, pass client.get_executor()"
        )
    most_pending = 2 * _workers(executor)
    pending: list[Future[Output]] = []
    try:
        for task in tasks:
            pending.append(executor.submit(work, *task))
            if len(pending) > most_pending:
                yield _result(pending.pop(0))
        while pending:
            yield _result(pending.pop(0))
    finally:
        for future in pending:
            future.cancel()


def _result(future: "Future[Output]") -> Output:
    """Returns the future's result.

    It waits for short periods, because Ctrl-C does not end a wait for a lock once polars is
    imported.
    """
    from concurrent.futures import wait

    while not future.done():
        wait([future], _SECONDS_BETWEEN_SIGNALS)
    return future.result()


def _workers(executor: Any) -> int:
    """Returns how many blocks the executor can run at once, which is not public in `Executor`."""
    client = getattr(executor, "_client", None)
    if hasattr(client, "nthreads"):
        return max(sum(client.nthreads().values()), 4)  # type: ignore[union-attr]
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 4)
