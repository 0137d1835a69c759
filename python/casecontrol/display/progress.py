"""Showing how far a long task has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from casecontrol.errors import InputError

Progress: TypeAlias = bool | Callable[[int, int], object] | None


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
