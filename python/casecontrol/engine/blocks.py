"""Running blocks of work, here or on an executor."""

import os
from collections.abc import Callable, Generator, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from casecontrol.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Output = TypeVar("Output")
Task: TypeAlias = tuple[Any, ...]
_SECONDS_BETWEEN_SIGNALS = 0.1


def in_order(
    work: Callable[..., Output],
    tasks: Iterable[Task],
    executor: "Executor | None",
    completed: Callable[[Task], Task] | None = None,
) -> Generator[Output, None, None]:
    """Yields `work(*task)` for each task, in order, submitting a bounded number at a time.

    A task that gives None is submitted again, as `completed` returns it.
    """
    if executor is None:
        for task in tasks:
            yield work(*task)
        return
    from concurrent.futures import FIRST_COMPLETED, wait

    most_pending = 2 * workers_of(executor)
    pending: list[tuple[Task, Future[Output]]] = []

    def first_result() -> Output:
        while True:
            for place, (task, future) in enumerate(pending):
                if not future.done() or (place and (future.cancelled() or future.exception())):
                    continue
                if completed and future.result() is None:
                    pending[place] = task, executor.submit(work, *completed(task))
                elif not place:
                    return pending.pop(0)[1].result()
            # Ctrl-C does not end a long wait for a lock, once polars is imported.
            running = [
                future for place, (_, future) in enumerate(pending) if not (place and future.done())
            ]
            wait(running, _SECONDS_BETWEEN_SIGNALS, FIRST_COMPLETED)

    try:
        for task in tasks:
            pending.append((task, executor.submit(work, *task)))
            if len(pending) > most_pending:
                yield first_result()
        while pending:
            yield first_result()
    finally:
        for _, future in pending:
            future.cancel()


def workers_of(executor: Any) -> int:
    """Returns how many blocks the executor can run at once, which is not public in `Executor`."""
    if not callable(getattr(executor, "submit", None)) or hasattr(executor, "get_executor"):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
            "For Dask, pass client.get_executor()"
        )
    client = getattr(executor, "_client", None)
    if hasattr(client, "nthreads"):
        return max(sum(client.nthreads().values()), 4)  # type: ignore[union-attr]
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 4)
