"""Running blocks of work, here or on an executor, and showing their progress."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from casecontrol.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Progress: TypeAlias = bool | Callable[[int, int], object] | None
Found = TypeVar("Found")
_SECONDS_BETWEEN_SIGNALS = 0.1


def in_order(
    work: Callable[..., Found], tasks: Iterable[tuple[Any, ...]], executor: "Executor | None"
) -> Iterator[Found]:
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
    most = 2 * _workers(executor)
    flying: list[Future[Found]] = []
    try:
        for task in tasks:
            flying.append(executor.submit(work, *task))
            if len(flying) > most:
                yield _result(flying.pop(0))
        while flying:
            yield _result(flying.pop(0))
    finally:
        for future in flying:
            future.cancel()


def _result(future: "Future[Found]") -> Found:
    """Waits in short spells: once polars is imported, Ctrl-C does not end a wait for a lock."""
    from concurrent.futures import wait

    while not future.done():
        wait([future], _SECONDS_BETWEEN_SIGNALS)
    return future.result()


def _workers(executor: Any) -> int:
    """How many blocks the executor can run at once. `Executor` has no public way to ask."""
    client = getattr(executor, "_client", None)
    if hasattr(client, "nthreads"):
        return max(sum(client.nthreads().values()), 4)  # type: ignore[union-attr]
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 4)


@contextmanager
def reporting(
    progress: Progress, total: int | None, title: str
) -> Iterator[Callable[[int], object]]:
    """Yields a function that reports progress. Call it with the amount done so far."""
    if callable(progress):
        yield lambda done: progress(done, total or 0)
    elif progress is True:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress as Bar

        console = Console(stderr=True)
        with Bar(console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
            task = bar.add_task(escape(title), total=total)
            yield lambda done: bar.update(task, completed=done)
    elif progress is None or progress is False:
        yield lambda done: None
    else:
        raise InputError(f"progress must be True or a function of (done, total), not {progress!r}")
