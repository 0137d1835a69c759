"""The smallest sample size at which an interval is narrow enough."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from casecontrol.data import Floats

Sizes: TypeAlias = NDArray[np.int64]
Widths: TypeAlias = Callable[[Sizes], Floats]

# A scan stops after this many sizes, which take a few seconds.
MOST_SCANNED = 2_000_000


class Unreachable(NamedTuple):
    best_width: float


class SmallestSize(NamedTuple):
    size: int
    # The largest size that misses the target, if it is above `size`, and otherwise 0.
    last_miss: int = 0
    # False if there were too many smaller sizes near the target to try them all.
    proven: bool = True


def smallest_size(
    widths_at: Widths, target: float, most: int, period: float | None
) -> SmallestSize | Unreachable:
    """Returns the smallest size that meets the target width, or the narrowest width found.

    If the counts are rounded, `period` is the longest run of sizes over which they stay the same.
    """
    sizes = np.unique(np.geomspace(1, most, 28).round().astype(np.int64))
    widths = widths_at(sizes)
    if not (widths <= target).any():
        return Unreachable(float(widths.min()))
    # Work back from the largest size that meets the target to the nearest size that misses it,
    # because a tiny study can meet the target by accident.
    while True:
        met = np.flatnonzero(widths <= target)[-1]
        missed = np.flatnonzero(widths[:met] > target)
        low, high = (int(sizes[missed[-1]]), int(sizes[missed[-1] + 1])) if len(missed) else (0, 1)
        if high - low == 1:
            break
        sizes = np.unique(np.linspace(low, high, 33).round().astype(np.int64))
        widths = widths_at(sizes)
    if period is None:
        return SmallestSize(high)
    stretch = int(min(max(4 * period, 64), MOST_SCANNED // 4))
    first, proven = _furthest(widths_at, target, high, -stretch, most)
    last_miss, _ = _furthest(widths_at, target, low, stretch, most)
    return SmallestSize(first, last_miss if last_miss > first else 0, proven and stretch >= period)


def _furthest(
    widths_at: Widths, target: float, start: int, stretch: int, most: int
) -> tuple[int, bool]:
    """Returns the smallest size that meets the target, or the largest size that misses it.

    It scans down for the first if `stretch` is negative, and up for the second if it is positive.
    The scan ends at a run of sizes whose distance from the target is at least half of the range of
    their widths. It also returns whether such a run was found.
    """
    furthest = start
    step = 1 if stretch > 0 else -1
    for begin in range(start + step, start + step * MOST_SCANNED, stretch):
        sizes = np.arange(begin, begin + stretch, step)
        sizes = sizes[(sizes >= 1) & (sizes <= most)]
        widths = widths_at(sizes)
        wanted = widths > target if step > 0 else widths <= target
        finite = widths[np.isfinite(widths)]
        if wanted.any():
            furthest = int(sizes[wanted][-1])
        elif not len(finite) or np.abs(finite - target).min() >= np.ptp(finite) / 2:
            return furthest, True
    return furthest, False
