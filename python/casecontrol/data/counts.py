"""What every type of tallied data shares.

A public attribute of a data type must stay as it is in later versions. The rest of the package
therefore uses the functions here to reach what a type holds.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from casecontrol.data.checks import Array, Floats
from casecontrol.data.sampling import CASE_CONTROL, Sampling
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, Shown, View


@dataclass(slots=True)
class Held:
    """The four counts and optional repeats, each with one row per study, even for one study."""

    arrays: tuple[Array, ...]
    batch: bool = True
    fractional: bool = False
    labels: tuple[Any, ...] | None = None

    def as_given(self, counts: Array) -> Any:
        """Returns counts as a number, or as a read-only array for strata or a batch."""
        if self.batch or counts.ndim > 1:
            view = counts.view() if self.batch else counts[0]
            view.flags.writeable = False
            return view
        return float(counts[0]) if self.fractional else int(counts[0])

    def with_arrays(self, arrays: tuple[Array, ...]) -> "Held":
        """Returns a batch of the same kind with other arrays."""
        return Held(arrays, True, self.fractional, self.labels)


class Cell:
    """A read-only attribute for one of the counts."""

    def __init__(self, position: int) -> None:
        self._position = position

    def __get__(self, data: "Counts | None", owner: type | None = None) -> Any:
        return self if data is None else held(data).as_given(held(data).arrays[self._position])


class Counts(Shown):
    """One study, or a batch of them."""

    __slots__ = ("_held",)
    _names: ClassVar[tuple[str, str, str, str]]
    _sampling: ClassVar[Sampling] = CASE_CONTROL
    _held: Held

    @classmethod
    def _trusted(cls, *parts: Any) -> Self:
        """Rebuilds pickled data. Pickles call this by name, with the fields of `Held` in order."""
        return holding(cls, Held(*parts))

    @property
    def is_batch(self) -> bool:
        """Whether this was built from arrays of studies."""
        return self._held.batch

    @property
    def cells(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The four counts in the constructor's order, as floats with one row per study."""
        a, b, c, d = map(as_floats, self._held.arrays[:4])
        return a, b, c, d

    def __len__(self) -> int:
        return len(self._held.arrays[0])

    def __getitem__(self, index: Any) -> Self:
        """Return one study by its number, or a batch by a slice, a mask or a list of numbers."""
        single = isinstance(index, int | np.integer)
        rows = [operator.index(index)] if single else index
        arrays = tuple(as_floats(counts[rows]) for counts in self._held.arrays)
        fractional = self._held.fractional and any((x != np.floor(x)).any() for x in arrays)
        return holding(type(self), Held(arrays, not single, fractional, self._held.labels))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Counts) or type(other) is not type(self):
            return NotImplemented
        mine, theirs = self._held, held(other)
        return (
            (mine.batch, mine.labels) == (theirs.batch, theirs.labels)
            and len(mine.arrays) == len(theirs.arrays)
            and all(map(np.array_equal, mine.arrays, theirs.arrays))
        )

    def __hash__(self) -> int:
        first = self._held.arrays[0]
        return hash((type(self), first.shape, float(first.sum())))

    def __reduce__(self) -> tuple[Any, ...]:
        stored = self._held
        return self._trusted, (stored.arrays, stored.batch, stored.fractional, stored.labels)

    def _study_grid(self) -> Grid:
        """Returns the first study's table, for display."""
        raise NotImplementedError

    def _batch_columns(self) -> Sequence[Array]:
        return self._held.arrays

    def _view(self) -> View:
        if not self.is_batch:
            return View(type(self).__name__, self._study_grid())
        columns = self._batch_columns()

        def row(i: int) -> list[str]:
            return [str(i), *(numbers.count(float(column[i])) for column in columns)]

        caption = f"{type(self).__name__}, a batch of {len(self):,}"
        return View(caption, Grid.abridged(["row", *self._names], row, len(self)))

    def _two_by_two(self, rows: Sequence[str], columns: Sequence[str]) -> Grid:
        a, b, c, d = (numbers.count(float(counts[0])) for counts in self._held.arrays)
        return Grid(["", *columns], [[rows[0], a, b], [rows[1], c, d]])


Kind = TypeVar("Kind", bound=Counts)


def held(data: Counts) -> Held:
    return data._held  # noqa: SLF001


def holding(kind: type[Kind], valid: Held) -> Kind:
    """Builds data of type `kind` without the constructor's checks."""
    data = object.__new__(kind)
    data._held = valid
    return data


def count_names(kind: type[Counts]) -> tuple[str, str, str, str]:
    """Returns the names of the four counts, as the constructor spells them."""
    return kind._names  # noqa: SLF001


def sampling_of(kind: type[Counts]) -> Sampling:
    return kind._sampling  # noqa: SLF001


def block_of(data: Kind, start: int, stop: int) -> Kind:
    """Returns a range of studies as a batch of floats, which is what a method receives."""
    stored = held(data)
    arrays = tuple(as_floats(counts[start:stop]) for counts in stored.arrays)
    return holding(type(data), stored.with_arrays(arrays))


def joined(batches: Sequence[Kind]) -> Kind:
    """Concatenates batches of the same shape into one batch."""
    first = batches[0]
    if len(batches) == 1:
        return first
    parts = zip(*(held(batch).arrays for batch in batches), strict=True)
    return holding(type(first), held(first).with_arrays(tuple(map(np.concatenate, parts))))


def as_floats(counts: Array) -> Floats:
    floats = counts.astype(np.float64, copy=not counts.flags.aligned).view()
    floats.flags.writeable = False
    return floats
