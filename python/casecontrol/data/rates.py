"""Events in person-time."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from casecontrol.data.checks import Array, check_size, checked_counts, first_fault
from casecontrol.data.counts import Cell, Held, as_floats
from casecontrol.data.sampling import PERSON_TIME
from casecontrol.data.tables import Stratified
from casecontrol.errors import InputError


class PersonTime(Stratified):
    """Events and time at risk, in one or more strata, with the same axes as `CohortStrata`.

    The times may be in any one unit, and need not be whole numbers. Rates are per that unit.

    >>> PersonTime(41, 15, 28010, 19017)
    PersonTime
    stratum  exp. cases  unexp. cases  exp. time  unexp. time
    0                41            15     28,010       19,017
    """

    __slots__ = ()
    _names = ("exposed_cases", "unexposed_cases", "exposed_time", "unexposed_time")
    _sampling = PERSON_TIME
    exposed_cases, unexposed_cases, exposed_time, unexposed_time = map(Cell, range(4))

    def __init__(
        self,
        exposed_cases: ArrayLike,
        unexposed_cases: ArrayLike,
        exposed_time: ArrayLike,
        unexposed_time: ArrayLike,
        *,
        repeats: ArrayLike | None = None,
        labels: Sequence[Any] | None = None,
        fractional: bool = False,
    ) -> None:
        cells = (exposed_cases, unexposed_cases, exposed_time, unexposed_time)
        named = dict(zip(self._names, cells, strict=True))
        named |= {} if repeats is None else {"repeats": repeats}
        arrays, batch, fractional = checked_rates(named, ["row", "stratum"], fractional)
        self._hold(
            Held(arrays if batch else tuple(map(as_floats, arrays)), batch, fractional), labels
        )


def checked_rates(
    named: Mapping[str, object], axes: Sequence[str], fractional: bool, first_row: int = 0
) -> tuple[tuple[Array, ...], bool, bool]:
    """Returns what `checked_counts` does, for two event counts, two times and optional repeats."""
    names = [*named]
    arrays, batch, fractional = checked_counts(named, axes, fractional, first_row, names[2:4])
    check_size(names, arrays[:2], arrays[4] if len(arrays) > 4 else 1, first_row)
    for group in (0, 1):
        events, time = arrays[group], arrays[group + 2]
        if not time.all() and (impossible := (events > 0) & (time == 0)).any():
            place, row = first_fault(impossible if batch else impossible[0], axes, first_row)
            raise InputError(
                f"{names[group + 2]}{place} is 0, but {names[group]} is above 0. Events need some"
                " time at risk",
                row=row,
            )
    return arrays, batch, fractional
