"""The internal form of a result. Users see it through `Result`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import isnan
from typing import Any

import numpy as np

from casecontrol._core import exp
from casecontrol.data import Floats, Mask
from casecontrol.display import numbers
from casecontrol.engine.estimates import FIELDS
from casecontrol.engine.figures import QUIET, Figures, taken
from casecontrol.engine.measure import Measure, is_test
from casecontrol.engine.registry import Source
from casecontrol.engine.settings import Settings
from casecontrol.engine.statuses import STATUSES, Codes, noted_rows, status_codes

_ONE_NAN = np.broadcast_to(np.nan, 1)


def open_end(measure: Measure | None, settings: Settings) -> dict[str, float]:
    """Returns the limit that a one-sided interval replaces with the end of the range."""
    if measure is None or settings.alternative == "two-sided":
        return {}
    return {"low": measure.lowest} if settings.alternative == "less" else {"high": measure.highest}


def as_objects(distinct: Sequence[str], codes: Any) -> Any:
    return np.array(distinct, object)[codes]


@dataclass(slots=True)
class Computed:
    source: Source
    settings: Settings
    figures: Figures
    batch: bool
    # The options as the user gave them.
    options: Mapping[str, Any]

    @property
    def scale(self) -> Measure | None:
        """The measure that is estimated, or None for a test."""
        return None if is_test(self.source.measure) else self.source.measure

    @property
    def has_test(self) -> bool:
        return not self.figures.fields.keys().isdisjoint(["p_value", "log_p_value"])

    def column(self, name: str) -> Floats:
        """Returns one of `FIELDS`, with one entry per row, whether or not the method gave it."""
        fields, rows = self.figures.fields, self.figures.rows
        if name in fields:
            end = open_end(self.scale, self.settings)
            return np.broadcast_to(end[name], rows) if name in end else fields[name]
        if name == "p_value" and "log_p_value" in fields:
            return exp(fields["log_p_value"])
        if name == "log_p_value" and "p_value" in fields:
            return QUIET.copy().run(np.log, fields["p_value"])
        return _ONE_NAN if rows == 1 else np.broadcast_to(np.nan, rows)

    def is_plainly_ok(self) -> bool:
        """Returns whether this is one study that no status can apply to, without any array work."""
        fields, scale = self.figures.fields, self.source.measure
        if self.batch or self.figures.status or any(isnan(x.item()) for x in fields.values()):
            return False
        if scale is None or is_test(scale):
            return True
        return "estimate" in fields and scale.lowest < fields["estimate"].item() < scale.highest

    def status_codes(self) -> Codes:
        return status_codes(self.figures, self.column, self.scale)

    def noted_rows(self) -> dict[str, Mask]:
        return noted_rows(self.figures, self.status_codes())

    def notes(self) -> dict[str, str]:
        """Returns the displayed text of each note, which starts with the rows that it concerns."""
        return {note: self._scope(rows) + note for note, rows in self.noted_rows().items()}

    def _scope(self, rows: Mask) -> str:
        """Returns the prefix that says which rows a note concerns. It is empty for all rows."""
        noted, labels = np.flatnonzero(rows), self.figures.labels
        if len(noted) == len(rows):
            return ""
        if labels and len(noted) <= 3:
            names = [labels[row] for row in noted]
            return ("; " if any(":" in name for name in names) else ", ").join(names) + ": "
        return f"In {len(noted):,} of {len(rows):,} rows: "

    def take(self, rows: Any, batch: bool) -> "Computed":
        return replace(self, figures=taken(self.figures, rows, self.source.by_row), batch=batch)

    def columns(
        self,
        in_use: Collection[str] = (),
        with_details: bool = False,
        texts: Callable[[Sequence[str], Any], Any] = as_objects,
    ) -> dict[str, Any]:
        """Returns the columns of the result's frame.

        A detail gets a prefix if its name is that of another column, or is in `in_use`.
        """
        labels = self.figures.labels
        columns: dict[str, Any] = {"label": list(labels)} if labels else {}
        columns |= {name: np.ascontiguousarray(self.column(name)) for name in FIELDS}
        columns["status"] = texts([str(status) for status in STATUSES], self.status_codes())
        details = self.figures.details if self.source.by_row else {}
        if with_details:
            rows = (self.figures.rows,)
            details = {
                name: values
                for name, values in self.figures.details.items()
                if getattr(values, "shape", ()) == rows
            }
        in_use = {*in_use, *columns, "label", "options"}
        columns |= {
            f"details_{name}" if name in in_use else name: values
            for name, values in details.items()
        }
        if self.options:
            columns["options"] = [numbers.options_text(self.options)] * self.figures.rows
        return columns

    def level(self) -> str:
        """Returns the confidence level and the alternative, in words."""
        alternative = self.settings.alternative
        side = "two-sided" if alternative == "two-sided" else f"one-sided, {alternative}"
        return f"{numbers.percent(self.settings.confidence_level)} {side}" if self.scale else side

    def cells(self, row: int) -> dict[str, str]:
        """Returns one row's values as text, by heading."""
        single = self.take([row], batch=False)
        value = {name: single.column(name).item() for name in FIELDS}
        digits = numbers.interval_digits(value["low"], value["high"])
        cells = {name: numbers.number(value[name], digits) for name in FIELDS[:3]}
        cells["statistic"] = numbers.number(value["statistic"])
        return cells | {"p": numbers.p_value(value["log_p_value"])}
