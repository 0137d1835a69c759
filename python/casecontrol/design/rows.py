"""What the results of planning and simulation share."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from casecontrol.display import numbers
from casecontrol.display.frames import Backend, Framed, to_frame
from casecontrol.display.grid import Shown


class Tabular(Shown, Framed, ABC):
    @abstractmethod
    def _rows(self) -> list[dict[str, Any]]:
        """A row a scenario."""

    def to_dict(self) -> dict[str, Any]:
        """The rows under `"results"`, ready for JSON."""
        return {"results": numbers.jsonable(self._rows())}

    def _columns(self) -> dict[str, list[Any]]:
        rows = self._rows()
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        columns["options"] = [numbers.options_text(options) for options in columns["options"]]
        if "notes" in columns:
            columns["notes"] = [" ".join(notes) for notes in columns["notes"]]
        return columns

    def to_frame(self, backend: Backend = "polars") -> Any:
        """A polars, pandas or Arrow frame with a row a scenario."""
        return to_frame(self._columns(), backend)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ByScenario(Tabular):
    """A dataclass whose fields are numbers for one scenario, and arrays for several."""

    def _rows(self) -> list[dict[str, Any]]:
        return rows_of(self)


Found = TypeVar("Found", bound=ByScenario)


def from_rows(
    kind: type[Found], rows: Sequence[Mapping[str, Any]], many: bool, **shared: Any
) -> Found:
    def gathered(name: str) -> Any:
        values = [row[name] for row in rows]
        if not many:
            return values[0]
        return values if name == "notes" else np.array(values)

    return kind(**shared, **{name: gathered(name) for name in rows[0]})


def rows_of(found: ByScenario) -> list[dict[str, Any]]:
    """The reverse of `from_rows`."""
    fields = dataclasses.fields(found)
    values = {field.name: getattr(found, field.name) for field in fields if field.repr}
    varying = {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in values.items()
        if isinstance(value, np.ndarray | list)
    }
    rows = zip(*varying.values(), strict=True)
    return [values | dict(zip(varying, row, strict=True)) for row in rows] or [values]
