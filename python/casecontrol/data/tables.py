"""2×2 tables, alone and in strata."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from casecontrol.data.checks import (
    Array,
    Floats,
    as_array,
    check_size,
    checked_cells,
    checked_counts,
)
from casecontrol.data.counts import Cell, Counts, Held, as_floats, held
from casecontrol.data.orientation import oriented
from casecontrol.data.sampling import COHORT
from casecontrol.display import numbers
from casecontrol.display.grid import Grid
from casecontrol.errors import InputError, warn

_CELLS = ("exposed_cases", "unexposed_cases", "exposed_controls", "unexposed_controls")


def _corners(array: Array, dimensions: tuple[int, int], shape: str) -> list[Array]:
    if array.ndim not in dimensions or array.shape[-2:] != (2, 2):
        raise InputError(
            f"the array has shape {array.shape}; it must be {shape}. Each table is [[a, b], [c,"
            " d]], with the cases in the first row and the exposed in the first column"
        )
    return [array[..., row, column] for row in (0, 1) for column in (0, 1)]


def _by_labels(tables: Sequence[Any], arrays: Iterable[Array]) -> Array:
    reordered, doubts = zip(*map(oriented, tables, arrays), strict=True)
    for doubt in dict.fromkeys(filter(None, doubts)):
        warn(doubt)
    return np.array(reordered)


def _strata_first(stack: Array, axis: int | None) -> Array:
    """Returns the stack with its strata on the third axis from the end."""
    if axis is None and stack.shape == (2, 2, 2):
        warn(
            "A 2×2×2 array could have its strata on any axis, and the first axis was used. R and"
            " statsmodels put the strata on the last axis. Choose the axis with axis=0 or"
            " axis=-1."
        )
    if axis is None or stack.ndim not in (3, 4):
        return stack
    if not isinstance(axis, Integral) or not -stack.ndim <= axis < stack.ndim:
        raise InputError(f"axis must be a whole number from {-stack.ndim} to {stack.ndim - 1}")
    return np.moveaxis(stack, axis, -3)


class Table(Counts):
    """One unmatched case-control study, or a batch of them if the counts are arrays.

    Pass `fractional=True` for expected counts, which exact methods refuse.

    >>> Table(96, 104, 109, 666)
    Table
              exposed  unexposed
    cases          96        104
    controls      109        666
    """

    __slots__ = ()
    _names = _CELLS
    exposed_cases, unexposed_cases, exposed_controls, unexposed_controls = map(Cell, range(4))

    def __init__(
        self,
        exposed_cases: ArrayLike,
        unexposed_cases: ArrayLike,
        exposed_controls: ArrayLike,
        unexposed_controls: ArrayLike,
        *,
        fractional: bool = False,
    ) -> None:
        cells = (exposed_cases, unexposed_cases, exposed_controls, unexposed_controls)
        self._held = Held(*checked_cells(_CELLS, cells, fractional, 1))

    @classmethod
    def from_array(cls, array: ArrayLike, *, fractional: bool = False) -> Self:
        """Build a table from `[[a, b], [c, d]]`: cases in the first row, exposed on the left.

        A frame, such as a pandas crosstab, is oriented by its labels, with a warning if they are
        unclear. Its rows are taken as the cases and controls, unless the labels or the names of the
        axes say otherwise.
        """
        counts = as_array("the array", array)
        if counts.shape == (2, 2):
            (counts,) = _by_labels([array], [counts])
        shape = "2×2 (for a batch, pass four arrays to Table)"
        return cls(*_corners(counts, (2, 2), shape), fractional=fractional)

    def _study_grid(self) -> Grid:
        return self._two_by_two(["cases", "controls"], ["exposed", "unexposed"])


class Stratified(Counts):
    """Distinct 2×2 tables with repeat counts, the general form of tallied data."""

    __slots__ = ()

    def _fill(
        self,
        cells: Sequence[ArrayLike],
        repeats: ArrayLike | None,
        labels: Sequence[Any] | None,
        fractional: bool,
    ) -> None:
        named = dict(zip(self._names, cells, strict=True))
        if repeats is not None:
            named["repeats"] = repeats
        arrays, batch, fractional = checked_counts(named, ["row", "stratum"], fractional)
        if not batch:
            # A single study is passed to a method unchanged, so even borrowed arrays must be
            # floats.
            arrays = tuple(map(as_floats, arrays))
        check_size(self._names, arrays[:4], 1 if repeats is None else arrays[4])
        self._hold(Held(arrays, batch, fractional), labels)

    def _hold(self, valid: Held, labels: Sequence[Any] | None) -> None:
        names = None if labels is None else tuple(map(str, labels))
        strata = valid.arrays[0].shape[1]
        if names is not None and len(names) != strata:
            raise InputError(
                f"labels has {numbers.counted(len(names), 'name')} for"
                f" {numbers.counted(strata, 'stratum', 'strata')}: give one name for each stratum"
            )
        self._held = Held(valid.arrays, valid.batch, valid.fractional, names)

    @property
    def repeats(self) -> Any:
        """How many strata have each table."""
        return self._held.as_given(repeats_of(self))

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The names of the strata."""
        return self._held.labels

    def total(self, terms: ArrayLike) -> Floats:
        """Return the sum of `terms` over each study's strata, counting repeats.

        A term that is NaN, as 0/0 is for an empty stratum, adds nothing.
        """
        arrays = self._held.arrays
        terms = np.asarray(terms) * (arrays[4] if len(arrays) > 4 else 1.0)
        # A fixed memory order makes a study's sum identical alone and in a batch.
        terms = np.ascontiguousarray(np.broadcast_to(terms, arrays[0].shape), dtype=float)
        sums: Floats = np.where(np.isnan(terms), 0.0, terms).sum(axis=1)
        return sums

    def _batch_columns(self) -> Sequence[Array]:
        return pooled(self)

    def _study_grid(self) -> Grid:
        arrays, labels = self._held.arrays, self._held.labels

        def row(i: int) -> list[str]:
            label = labels[i] if labels else str(i)
            return [label, *(numbers.count(float(counts[0, i])) for counts in arrays)]

        names = [name.replace("exposed_", "exp. ") for name in self._names]
        header = ["stratum", *names, "repeats"][: len(arrays) + 1]
        return Grid.abridged(header, row, arrays[0].shape[1])


def repeats_of(strata: Stratified) -> Array:
    """Returns the repeats with one row per study, even if there is only one study."""
    arrays = held(strata).arrays
    return arrays[4] if len(arrays) > 4 else np.ones(arrays[0].shape)


def pooled(strata: Stratified) -> tuple[Floats, Floats, Floats, Floats]:
    """Returns each study's four counts, summed over its strata."""
    a, b, c, d = map(strata.total, strata.cells)
    return a, b, c, d


class Strata(Stratified):
    """A stratified case-control study, or a batch of them.

    The last axis of each count indexes the strata. An axis before it indexes the studies.

    `repeats` says how many strata have each table, and `labels` names them.

    >>> Strata([24, 35], [1, 2], [22, 35], [4, 4], labels=["50-54", "55-59"])
    Strata
    stratum  exp. cases  unexp. cases  exp. controls  unexp. controls
    50-54            24             1             22                4
    55-59            35             2             35                4
    """

    __slots__ = ()
    _names = _CELLS
    exposed_cases, unexposed_cases, exposed_controls, unexposed_controls = map(Cell, range(4))

    def __init__(
        self,
        exposed_cases: ArrayLike,
        unexposed_cases: ArrayLike,
        exposed_controls: ArrayLike,
        unexposed_controls: ArrayLike,
        *,
        repeats: ArrayLike | None = None,
        labels: Sequence[Any] | None = None,
        fractional: bool = False,
    ) -> None:
        cells = (exposed_cases, unexposed_cases, exposed_controls, unexposed_controls)
        self._fill(cells, repeats, labels, fractional)

    @classmethod
    def from_array(
        cls,
        array: ArrayLike,
        *,
        axis: int | None = None,
        repeats: ArrayLike | None = None,
        labels: Sequence[Any] | None = None,
        fractional: bool = False,
    ) -> Self:
        """Build strata from a stack of tables, each `[[a, b], [c, d]]`.

        The shape is (strata, 2, 2) or (studies, strata, 2, 2). If the strata are on another axis,
        give it as `axis`: for example, -1 for arrays from R or statsmodels. A list of crosstabs is
        read by their labels, as in `Table.from_array`.
        """
        stack = as_array("the array", array)
        has_frames = isinstance(array, list | tuple) and any(
            hasattr(item, "columns") for item in array
        )
        if has_frames and stack.shape[1:] == (2, 2) and axis in (None, 0):
            stack = _by_labels(list(array), stack)  # type: ignore[arg-type]
        else:
            stack = _strata_first(stack, axis)
        shape = "(strata, 2, 2), unless axis= says where the strata are"
        cells = _corners(stack, (3, 4), shape)
        return cls(*cells, repeats=repeats, labels=labels, fractional=fractional)


class CohortStrata(Stratified):
    """A follow-up study or a population, in one or more strata, with the same axes as `Strata`.

    >>> CohortStrata([450, 10], [45, 1], [89550, 9990], [89955, 9999]).exposed_cases
    array([450.,  10.])
    """

    __slots__ = ()
    _names = ("exposed_cases", "unexposed_cases", "exposed_noncases", "unexposed_noncases")
    _sampling = COHORT
    exposed_cases, unexposed_cases, exposed_noncases, unexposed_noncases = map(Cell, range(4))

    def __init__(
        self,
        exposed_cases: ArrayLike,
        unexposed_cases: ArrayLike,
        exposed_noncases: ArrayLike,
        unexposed_noncases: ArrayLike,
        *,
        repeats: ArrayLike | None = None,
        labels: Sequence[Any] | None = None,
        fractional: bool = False,
    ) -> None:
        cells = (exposed_cases, unexposed_cases, exposed_noncases, unexposed_noncases)
        self._fill(cells, repeats, labels, fractional)
