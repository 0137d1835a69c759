"""The smallest size at which an interval is narrow enough."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from casecontrol.data import Floats

Sizes: TypeAlias = NDArray[np.int64]
Widths: TypeAlias = Callable[[Sizes], Floats]

# A scan of every size stops here, after some seconds.
MOST_SCANNED = 2_000_000


class Unreachable(NamedTuple):
    best_width: float


class Found(NamedTuple):
    size: int
    # The largest size that still misses, if it is above `size`.
    last_miss: int = 0
    proven: bool = True


def smallest(widths: Widths, target: float, most: int, period: float | None) -> Found | Unreachable:
    """Returns the smallest size that meets the target width, or the narrowest width found.

    If the counts are rounded, `period` is the longest run of sizes over which they stay the same.
    """
    sizes = np.unique(np.geomspace(1, most, 28).round().astype(np.int64))
    found = widths(sizes)
    if not (found <= target).any():
        return Unreachable(float(found.min()))
    # From the last size that meets the target, back to a miss: tiny studies can meet it by fluke.
    while True:
        met = np.flatnonzero(found <= target)[-1]
        missed = np.flatnonzero(found[:met] > target)
        low, high = (int(sizes[missed[-1]]), int(sizes[missed[-1] + 1])) if len(missed) else (0, 1)
        if high - low == 1:
            break
        sizes = np.unique(np.linspace(low, high, 33).round().astype(np.int64))
        found = widths(sizes)
    if period is None:
        return Found(high)
    stretch = int(min(max(4 * period, 64), MOST_SCANNED // 4))
    first, proven = _furthest(widths, target, high, -stretch, most)
    last_miss, _ = _furthest(widths, target, low, stretch, most)
    return Found(first, last_miss if last_miss > first else 0, proven and stretch >= period)


def _furthest(
    widths: Widths, target: float, start: int, stretch: int, most: int
) -> tuple[int, bool]:
    """Scans down for the last size that meets the target, or up for the last that misses it.

    The scan ends at a run of sizes whose distance from the target is at least half of the range of
    their widths. It also returns whether such a run was found.
    """
    furthest, step = start, 1 if stretch > 0 else -1
    for begin in range(start + step, start + step * MOST_SCANNED, stretch):
        sizes = np.arange(begin, begin + stretch, step)
        sizes = sizes[(sizes >= 1) & (sizes <= most)]
        found = widths(sizes)
        wanted = found > target if step > 0 else found <= target
        finite = found[np.isfinite(found)]
        if wanted.any():
            furthest = int(sizes[wanted][-1])
        elif not len(finite) or np.abs(finite - target).min() >= np.ptp(finite) / 2:
            return furthest, True
    return furthest, False
