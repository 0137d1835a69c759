"""Individually matched data, tallied by the pattern in each pair or set."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from casecontrol._core import plain_counts
from casecontrol.data.checks import MOST_SUBJECTS, Array, check_size, checked_cells, checked_counts
from casecontrol.data.counts import Cell, Counts, Held
from casecontrol.data.sampling import COHORT
from casecontrol.data.tables import Stratified
from casecontrol.display import numbers
from casecontrol.display.grid import Grid
from casecontrol.errors import InputError


def as_strata(tables: ArrayLike, counts: Sequence[Array]) -> tuple[Array, ...]:
    """Returns the cells and repeats of studies that have `counts[k]` strata like `tables[k]`."""
    repeats = np.stack(counts, axis=1, dtype=float)
    cells = np.array(tables, dtype=float).T.copy()
    return (*(np.broadcast_to(cell, repeats.shape) for cell in cells), repeats)


def set_tables(ratios: Sequence[int]) -> list[tuple[int, int, int, int]]:
    """Returns the table of each kind of 1:R set, in the order that `MatchedSets` stores them."""
    return [(case, 1 - case, j, r - j) for case in (1, 0) for r in ratios for j in range(r + 1)]


class Paired(Counts):
    __slots__ = ()

    def _fill(self, counts: Sequence[ArrayLike], fractional: bool) -> None:
        self._held = Held(*checked_cells(self._names, counts, fractional, 2))


class MatchedPairs(Paired):
    """Case-control pairs, counted by who is exposed.

    >>> MatchedPairs(both=27, case_only=29, control_only=3, neither=4)
    MatchedPairs
                    control exposed  control unexposed
    case exposed                 27                 29
    case unexposed                3                  4
    """

    __slots__ = ()
    _names = ("both", "case_only", "control_only", "neither")
    both, case_only, control_only, neither = map(Cell, range(4))

    def __init__(
        self,
        both: ArrayLike,
        case_only: ArrayLike,
        control_only: ArrayLike,
        neither: ArrayLike,
        *,
        fractional: bool = False,
    ) -> None:
        self._fill((both, case_only, control_only, neither), fractional)

    def _study_grid(self) -> Grid:
        columns = ["control exposed", "control unexposed"]
        return self._two_by_two(["case exposed", "case unexposed"], columns)


class CohortPairs(Paired):
    """Pairs of an exposed and an unexposed subject, counted by who fell ill.

    >>> CohortPairs(both=28, exposed_only=85, unexposed_only=61, neither=284)
    CohortPairs
                  unexposed ill  unexposed well
    exposed ill              28              85
    exposed well             61             284
    """

    __slots__ = ()
    _names = ("both", "exposed_only", "unexposed_only", "neither")
    _sampling = COHORT
    both, exposed_only, unexposed_only, neither = map(Cell, range(4))

    def __init__(
        self,
        both: ArrayLike,
        exposed_only: ArrayLike,
        unexposed_only: ArrayLike,
        neither: ArrayLike,
        *,
        fractional: bool = False,
    ) -> None:
        self._fill((both, exposed_only, unexposed_only, neither), fractional)

    def _study_grid(self) -> Grid:
        columns = ["unexposed ill", "unexposed well"]
        return self._two_by_two(["exposed ill", "exposed well"], columns)


# The 2×2 table of a pair of each kind.
PAIR_TABLES: dict[type[Counts], list[tuple[int, int, int, int]]] = {
    MatchedPairs: [(1, 0, 1, 0), (1, 0, 0, 1), (0, 1, 1, 0), (0, 1, 0, 1)],
    CohortPairs: [(1, 1, 0, 0), (1, 0, 0, 1), (0, 1, 1, 0), (0, 0, 1, 1)],
}


def _rows(name: str, value: Any) -> list[list[Any]]:
    """Returns the rows of `exposed` or `unexposed`. A flat list of numbers is a single row."""
    advice = "one row of R + 1 counts for each matching ratio R, as in [[8, 8], [16, 23, 4]]"
    try:
        rows = list(value)
        if not any(isinstance(row, Iterable) for row in rows):
            rows = [rows]
        if any(isinstance(row, np.ndarray) and row.ndim > 1 for row in rows):
            raise InputError(
                f"{name} has a row that is a 2-D array, whose axes are ambiguous. Give a list of "
                "R + 1 arrays: list(array.T), if the array has one row per study"
            )
        rows = [list(row) for row in rows]
    except TypeError:
        raise InputError(f"{name} must have {advice}") from None
    if min(map(len, rows)) < 2:
        raise InputError(f"{name} has a row of fewer than 2 counts; it must have {advice}")
    return rows


@lru_cache(maxsize=32)
def _cells_of_sets(ratios: tuple[int, ...]) -> tuple[Array, ...]:
    """Returns the cells of each kind of set, which depend only on the matching ratios."""
    cells = np.array(set_tables(ratios), float).T.copy()
    cells.setflags(write=False)
    return tuple(cells[:, None])


def _sets_from_lists(exposed: Any, unexposed: Any) -> Held | None:
    """Returns one study from lists of whole numbers, or None if it needs the full checks."""
    if type(exposed) is not list or type(unexposed) is not list or not exposed:
        return None
    rows = exposed + unexposed
    if {*map(type, rows)} != {list}:
        return None
    lengths = [*map(len, exposed)]
    if lengths != [*map(len, unexposed)] or min(lengths) < 2:
        return None
    counts = [*chain.from_iterable(rows)]
    repeats = plain_counts(counts, MOST_SUBJECTS // (len(counts) * max(lengths)), False)
    if repeats is None:
        return None
    ratios = tuple([length - 1 for length in lengths])
    return Held((*_cells_of_sets(ratios), repeats), False, False, ratios)


class MatchedSets(Stratified):
    """Sets of one case and R controls.

    `exposed` counts the sets whose case is exposed, and `unexposed` counts the others. Each has one
    row per matching ratio R. Entry j of a row counts the sets with j exposed controls. If an entry
    is an array, the data are a batch of studies.

    >>> MatchedSets(exposed=[[8, 8], [16, 23, 4]], unexposed=[[8, 3], [20, 22, 3]])
    MatchedSets
    exposed controls      0   1  2
    1:1, case exposed     8   8
    1:1, case unexposed   8   3
    1:2, case exposed    16  23  4
    1:2, case unexposed  20  22  3
    """

    # Stored as strata: first the sets with an exposed case, row by row, then the other sets. The
    # labels are the matching ratios.
    __slots__ = ()
    _names = ("exposed_cases", "unexposed_cases", "exposed_controls", "unexposed_controls")

    def __init__(
        self, exposed: Iterable[Any], unexposed: Iterable[Any], *, fractional: bool = False
    ) -> None:
        if from_lists := _sets_from_lists(exposed, unexposed):
            self._held = from_lists
            return
        sides = {"exposed": _rows("exposed", exposed), "unexposed": _rows("unexposed", unexposed)}
        lengths = [[len(row) for row in rows] for rows in sides.values()]
        if lengths[0] != lengths[1]:
            raise InputError(
                f"exposed has rows of length {lengths[0]} but unexposed has rows of length"
                f" {lengths[1]}: each must have one row per matching ratio, in the same order"
            )
        named = {
            f"{side}[{i}][{j}]": count
            for side, rows in sides.items()
            for i, row in enumerate(rows)
            for j, count in enumerate(row)
        }
        counts, batch, fractional = checked_counts(named, ["row"], fractional)
        ratios = tuple(length - 1 for length in lengths[0])
        arrays = as_strata(set_tables(ratios), counts)
        check_size(self._names, arrays[:4], arrays[4])
        self._held = Held(arrays, batch, fractional, ratios)

    def _side(self, side: int) -> list[list[Any]]:
        stored = self._held
        columns = iter(np.split(stored.arrays[4].T, 2)[side])
        return [[stored.as_given(next(columns)) for _ in range(r + 1)] for r in stored.labels or ()]

    @property
    def exposed(self) -> list[list[Any]]:
        """The counts of sets whose case is exposed."""
        return self._side(0)

    @property
    def unexposed(self) -> list[list[Any]]:
        """The counts of sets whose case is unexposed."""
        return self._side(1)

    @property
    def labels(self) -> None:
        return None

    def _study_grid(self) -> Grid:
        columns = max(map(len, self.exposed))
        rows = [
            [
                f"1:{len(row) - 1}, case {side}",
                *map(numbers.count, row),
                *[""] * (columns - len(row)),
            ]
            for both in zip(self.exposed, self.unexposed, strict=True)
            for side, row in zip(["exposed", "unexposed"], both, strict=True)
        ]
        return Grid(["exposed controls", *map(str, range(columns))], rows)
