"""The results of planning and simulation, as one row per scenario."""

import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from casecontrol.display import numbers
from casecontrol.display.frames import Backend, Framed, to_frame
from casecontrol.display.grid import Shown
from casecontrol.errors import InputError

Values: TypeAlias = float | Iterable[float]


class Tabular(Shown, Framed, ABC):
    """A result that can be printed, and converted to a dictionary or a data frame."""

    @abstractmethod
    def _rows(self) -> list[dict[str, Any]]:
        """Returns one row per scenario."""

    def to_dict(self) -> dict[str, Any]:
        """Returns a dictionary that is ready for JSON, with the rows under `"results"`."""
        return {"results": numbers.jsonable(self._rows())}

    def _columns(self) -> dict[str, list[Any]]:
        rows = self._rows()
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        columns["options"] = [numbers.options_text(options) for options in columns["options"]]
        if "notes" in columns:
            columns["notes"] = [" ".join(notes) for notes in columns["notes"]]
        return columns

    def to_frame(self, backend: Backend = "polars", *, nan_to_null: bool = False) -> Any:
        """Returns a polars, pandas or Arrow data frame with one row per scenario."""
        return to_frame(self._columns(), backend, nan_to_null)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ByScenario(Tabular):
    """A dataclass whose fields are numbers for one scenario, and arrays for several."""

    def _rows(self) -> list[dict[str, Any]]:
        return rows_of(self)


ResultType = TypeVar("ResultType", bound=ByScenario)


def from_rows(
    kind: type[ResultType], rows: Sequence[Mapping[str, Any]], many: bool, **shared: Any
) -> ResultType:
    """Returns a result whose fields are arrays over the rows if `many`, and otherwise numbers."""

    def gathered(name: str) -> Any:
        values = [row[name] for row in rows]
        if not many:
            return values[0]
        return values if name == "notes" else np.array(values)

    return kind(**shared, **{name: gathered(name) for name in rows[0]})


def rows_of(result: ByScenario) -> list[dict[str, Any]]:
    """Returns one row per scenario, which is the reverse of `from_rows`."""
    fields = dataclasses.fields(result)
    values = {field.name: getattr(result, field.name) for field in fields if field.repr}
    by_scenario = {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in values.items()
        if isinstance(value, np.ndarray | list)
    }
    rows = zip(*by_scenario.values(), strict=True)
    return [values | dict(zip(by_scenario, row, strict=True)) for row in rows] or [values]


def grid_of(**arguments: Any) -> tuple[Iterator[dict[str, Any]], bool]:
    """Returns every combination of the arguments, and whether any argument was a list.

    The last argument changes fastest.
    """
    lists = {name: list(value) for name, value in arguments.items() if np.ndim(value) > 0}
    for name, values in lists.items():
        if not values:
            raise InputError(f"{name} is an empty list: give it at least one value")
    rows = (
        arguments | dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values())
    )
    return rows, bool(lists)


def varying(rows: Sequence[Mapping[str, Any]], *names: str) -> list[str]:
    """Returns those of the `names` whose values differ between rows."""
    return [name for name in names if len({row[name] for row in rows}) > 1]
