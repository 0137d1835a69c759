"""Refusing a file that is too large, before the process runs out of memory."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

from casecontrol.errors import InputError

MOST_ROWS = 50_000_000
MOST_COLUMNS = 100_000
MOST_ROW_BYTES = 2**27
MOST_WORKBOOK_CELLS = 100_000_000
# The limit for a file whose whole content must be held in memory.
MOST_BYTES = 2**33

# The memory for one row and one cell, measured at the peak of an analysis and rounded up.
ROW_BYTES, CELL_BYTES = 80, 32
_ADVICE = (
    "Keep only the columns that you need, or combine identical rows and add a column with their"
    " number (--count)"
)


def memory() -> float:
    """Returns the most memory, in bytes, that the system lets this process still use."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        limits.append(page * os.sysconf("SC_PHYS_PAGES"))
        mapped, data = 0, 0
        with suppress(OSError):
            pages = Path("/proc/self/statm").read_text().split()
            mapped, data = page * int(pages[0]), page * int(pages[5])
        for kind, used in [(resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)]:
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(cap - used, 2**24))
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


class Budget:
    """Adds up the memory that a file will need, while the file is read."""

    def __init__(self) -> None:
        self._memory = memory()
        self._rows = 0
        self._bytes = 0.0

    def spend(self, rows: int, bytes: float) -> None:
        self._rows += rows
        self._bytes += bytes + ROW_BYTES * rows
        if self._rows > MOST_ROWS:
            raise InputError(f"it has more than {MOST_ROWS:,} rows, which is the limit. {_ADVICE}")
        if self._bytes > self._memory:
            raise InputError(
                "it needs more memory than the limit on this computer, which is"
                f" {self._memory / 1e9:.2g} GB. {_ADVICE}"
            )


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"it has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Split it into several"
            " files"
        )


def check_unpacked(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"its unpacked size is over the limit of {MOST_BYTES >> 30} GB")


def read_all(stream: IO[bytes], growth: float) -> bytes:
    """Returns the rest of the stream, unless it is too large.

    `growth` is the number of bytes of memory that the format's reader needs per byte of the file.
    """
    budget = Budget()
    parts = []
    size = 0
    while part := stream.read(2**24):
        size += len(part)
        check_unpacked(size)
        budget.spend(0, growth * len(part))
        parts.append(part)
    return b"".join(parts)
