"""The smallest sample size at which a probability reaches a target. It may not rise steadily."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from casecontrol.design.chances import Chance
from casecontrol.display.numbers import counted

# The first sum at a size may leave out about this much probability. If that could change the
# verdict, the sum is done again in full.
_ROUGH = 1e-4
# Up to this size, every smaller one is tried too.
_ALL_TRIED = 100
# Around a crossing, about this many evenly spaced sizes are tried first.
_SAMPLES = 16
_MOST_TRIED = 400
# How far an oscillation may exceed those that were sampled, as a proportion of their range.
_SPARE = 0.25


class Crossing(NamedTuple):
    """The smallest size that meets the target, and what is known of the sizes near it."""

    size: int
    # The largest size that misses the target, if it is above `size`, and otherwise 0.
    last_miss: int = 0
    # False if there were too many sizes near the target to try them all.
    proven: bool = True
    largest_tried: int = 0
    # Whether every size from `last_miss` to `largest_tried` was tried.
    tried_all: bool = True

    def notes(self, quantity: str, group: str) -> list[str]:
        """Returns notes on the search for a `quantity`, such as "Power", by varying a `group`."""
        notes = []
        smallest = counted(self.size, group.removesuffix("s"))
        if self.last_miss and self.last_miss == self.largest_tried:
            notes.append(
                f"The target is met with {smallest} only by an accident of small counts, and is"
                " missed with many more. Do not base a plan on this number."
            )
        elif self.last_miss:
            beyond = (
                f"Every number from {self.last_miss + 1:,} to {self.largest_tried:,}, where the"
                " search ended, meets the target."
                if self.tried_all
                else "The larger numbers that were tried meet the target, but not all were tried:"
                " check the number that you choose."
            )
            notes.append(
                f"{quantity} does not rise steadily with the sample size: the target is met with"
                f" {smallest}, but missed with {self.last_miss:,}. {beyond}"
            )
        if not self.proven:
            notes.append(unproven_note(group))
        return notes


def unproven_note(group: str) -> str:
    return (
        "Too many sample sizes are close to the target to try them all, so somewhat fewer"
        f" {group} may also meet it."
    )


def _deviate(chance: float) -> float:
    return NormalDist().inv_cdf(min(max(chance, 1e-9), 1 - 1e-9))


class _Search:
    def __init__(self, chance: Callable[[int, float], Chance], target: float, most: int) -> None:
        self.chance = chance
        self.target = target
        self.most = most
        self.seen: dict[int, Chance] = {}

    def meets(self, size: int) -> bool:
        if size not in self.seen:
            rough = self.chance(size, _ROUGH)
            unclear = rough.value < self.target <= rough.value + rough.left_out
            self.seen[size] = self.chance(size, 0) if unclear else rough
        return self.seen[size].value >= self.target

    def gap(self, size: int) -> float:
        """Returns the distance from the target in normal deviates, nearly linear in √size."""
        return _deviate(self.seen[size].value) - _deviate(self.target)

    def bracket(self, guess: int) -> tuple[int, int] | None:
        """Returns a size that misses the target (or 0) and a larger size that meets it, or None."""
        size = guess
        factor = 1.08
        met = self.meets(guess)
        while True:
            other = math.floor(size / factor) if met else min(math.ceil(size * factor), self.most)
            if other == size:
                return None
            if other == 0 or self.meets(other) != met:
                return min(size, other), max(size, other)
            size = other
            factor = min(factor**2, 4)

    def crossing(self, low: int, high: int) -> int:
        """Returns a size in the bracket that meets the target, while the size before it misses."""
        for turn in range(200):
            if high - low == 1:
                break
            share = 0.5
            if low and turn % 3 < 2 and self.gap(high) > self.gap(low):
                share = self.gap(low) / (self.gap(low) - self.gap(high))
            size = round((low**0.5 + share * (high**0.5 - low**0.5)) ** 2)
            size = min(max(size, low + 1), high - 1)
            low, high = (low, size) if self.meets(size) else (size, high)
        return high

    def in_doubt(self, near: range) -> list[int]:
        """Returns the untried sizes that could be on either side of the target.

        It assumes oscillations around the trend like those seen at the sizes in `near`.
        """
        sizes = np.array([size for size in self.seen if size in near])
        gaps = np.array([*map(self.gap, sizes)])
        slope, intercept = np.polyfit(np.sqrt(sizes), gaps, 1)
        deviations = gaps - (intercept + slope * np.sqrt(sizes))
        spare = _SPARE * np.ptp(deviations)
        all_sizes = np.array(near)
        trend = intercept + slope * np.sqrt(all_sizes)
        doubtful = (trend + deviations.min() - spare <= 0) & (trend + deviations.max() + spare >= 0)
        return [size for size in all_sizes[doubtful].tolist() if size not in self.seen]

    def explore(self, centre: int, least_reach: int) -> bool:
        """Tries the doubtful sizes around a crossing. Returns False if there are too many."""
        # A critical count moves by one about this often, which makes the longest oscillations.
        reach = max(least_reach, round(2 * centre**0.5))
        for _ in range(4):
            near = range(max(centre - reach, 1), min(centre + reach, self.most) + 1)
            if centre <= _ALL_TRIED:
                near = range(1, near.stop)
            stride = 1 if centre <= _ALL_TRIED else max(len(near) // _SAMPLES, 1) | 1
            sizes = [*near[::stride], near[-1]]
            while sizes:
                if len(self.seen) + len(sizes) > _MOST_TRIED:
                    return False
                for size in sizes:
                    self.meets(size)
                sizes = self.in_doubt(near) if stride > 1 else []
            met = [size for size in self.seen if self.meets(size)]
            missed = [size for size in self.seen if not self.meets(size)]
            # The oscillations may continue beyond the sizes that were tried.
            lowest_met, highest_miss = min(met), max(missed, default=0)
            clear_below = near.start == 1 or lowest_met > centre - 0.75 * reach
            if clear_below and (near[-1] == self.most or highest_miss < centre + 0.75 * reach):
                return True
            reach *= 2
        return False


def smallest_meeting(
    chance: Callable[[int, float], Chance],
    target: float,
    guess: float,
    most: int,
    jagged: bool = True,
    long_oscillations: bool = False,
) -> Crossing | float:
    """Returns the smallest size that reaches the target, or the highest probability found.

    `chance` takes a size and the probability that it may leave out. Set `long_oscillations` if one
    group is fixed, since the other group must then grow a lot to change a critical count.
    """
    search = _Search(chance, target, most)
    bracket = search.bracket(int(min(max(guess, 1), most)))
    summed = jagged and not any(tried.simulated for tried in search.seen.values())
    proven = True
    if bracket is not None:
        size = search.crossing(*bracket)
        if not jagged or search.seen[size].simulated:
            return Crossing(size)
        proven = search.explore(size, max(20, min(size, _ALL_TRIED)) if long_oscillations else 20)
    elif not (summed and any(map(search.meets, range(1, min(most, _ALL_TRIED) + 1)))):
        return max(tried.value for tried in search.seen.values())
    first = min(size for size in search.seen if search.meets(size))
    last_miss = max((size for size in search.seen if not search.meets(size)), default=0)
    largest = max(search.seen)
    tried_all = sum(size > last_miss for size in search.seen) == largest - last_miss
    return Crossing(first, last_miss if last_miss > first else 0, proven, largest, tried_all)
