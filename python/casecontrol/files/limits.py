"""Refusing a file that is too large, before it can take the process down."""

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
# Of a file that must be unpacked whole.
MOST_BYTES = 2**33

# Measured at the peak of reading and analysing, and rounded up.
ROW_BYTES, CELL_BYTES = 80, 32
_ADVICE = "Keep only the columns in use, or tally the rows and give their count (--count)"


def memory() -> float:
    """The most that this process can still have, as far as the system says."""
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
    """Adds up what a file will need, as it is read."""

    def __init__(self) -> None:
        self._memory, self._rows, self._bytes = memory(), 0, 0.0

    def spend(self, rows: int, bytes: float) -> None:
        self._rows += rows
        self._bytes += bytes + ROW_BYTES * rows
        if self._rows > MOST_ROWS:
            raise InputError(f"it has more than {MOST_ROWS:,} rows, which is the limit. {_ADVICE}")
        if self._bytes > self._memory:
            raise InputError(
                f"it needs more than the {self._memory / 1e9:.2g} GB of memory that is the limit"
                f" here. {_ADVICE}"
            )


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"it has {columns:,} columns, and the limit is {MOST_COLUMNS:,}")


def check_unpacked(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"it unpacks to more than {MOST_BYTES >> 30} GB, which is the limit")


def whole(stream: IO[bytes], growth: float) -> bytes:
    """All that is left. `growth` is how many times its size the reader of this format needs."""
    budget, parts, size = Budget(), [], 0
    while part := stream.read(2**24):
        size += len(part)
        check_unpacked(size)
        budget.spend(0, growth * len(part))
        parts.append(part)
    return b"".join(parts)
