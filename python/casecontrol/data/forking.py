"""Whether polars can run in this process.

After a fork, polars waits for threads that no longer exist.
"""

import os
import sys
from pathlib import Path

from casecontrol.errors import CaseControlError

_POLARS_THREADS = ("async-executor", "tokio-", *(f"polars-{digit}" for digit in range(10)))
_had_threads = False
_lost_threads = False


def _before_fork() -> None:
    global _had_threads
    if "polars" not in sys.modules:
        return
    try:
        names = [(task / "comm").read_text() for task in Path("/proc/self/task").iterdir()]
    except (OSError, UnicodeError):
        # Only Linux lists a process's threads.
        _had_threads = True
    else:
        _had_threads = any(name.startswith(_POLARS_THREADS) for name in names)


def _in_child() -> None:
    global _lost_threads
    _lost_threads = _lost_threads or _had_threads


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)


def polars_would_hang() -> bool:
    return _lost_threads


def require_polars(task: str) -> None:
    if _lost_threads:
        raise CaseControlError(
            f"{task} needs polars, which hangs in a process that was forked after polars had run."
            " Start the processes with the spawn method, as in"
            " multiprocessing.get_context('spawn').Pool()"
        )
