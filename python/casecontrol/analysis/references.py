"""The reference levels that `analyze` was given, by the frame's own names."""

from collections.abc import Mapping
from numbers import Real

import numpy as np

from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.scores import MOST_LEVELS, dose_scale_of
from casecontrol.data.subjects.terms import model_columns
from casecontrol.errors import InputError, warn

LOWEST = "lowest"
_NO_ORDER = (
    "No column has categories with a clear order, so reference='lowest' (--reference lowest) has"
    " no effect."
)


def references_in(reading: Reading | None, options: Mapping[str, object]) -> Mapping[str, object]:
    given, formula = options.get("reference"), options.get("formula")
    if isinstance(given, str) and given == LOWEST:
        return _lowest(reading, formula if isinstance(formula, str) else None) if reading else {}
    if isinstance(given, Real) and not isinstance(given, bool) and reading and formula:
        return {reading.exposures.names[0]: given}
    if given and not isinstance(given, Mapping):
        raise InputError(
            "reference must map columns to their levels, as in {'diet': 'fish'}, or be 'lowest'"
        )
    named: Mapping[str, object] = given or {}  # type: ignore[assignment]
    if reading is None:
        return named
    return {reading.snapshot.find(k, "reference (--reference)"): x for k, x in named.items()}


def _lowest(reading: Reading, formula: str | None) -> dict[str, object]:
    """Returns the lowest level of each ordered column that would have another reference."""
    columns, usual = model_columns(reading, formula, {}, exposures=[])
    complete, lowest, any_order = reading.complete(columns.values()), dict[str, object](), False
    exposures = [*reading.exposures.read.values()] if reading.screen else [reading.exposures[0]]
    for column in (*columns.values(), *exposures):
        any_order |= column.kind != "category" and column.role == "exposure"
        if column.kind != "category" or column.refusal or len(column.labels.values) > MOST_LEVELS:
            continue
        scale = dose_scale_of(column, None)
        rows = complete & reading.people.counted() & column.present()
        if not reading.screen:
            rows &= reading.exposures[0].present()
        if scale.ordered and rows.any():
            any_order, first = True, scale.names[np.min(scale.codes[rows])]
            if first != usual.get(column.name, column.labels.name(0)):
                lowest[column.name] = first
    if not any_order:
        warn(_NO_ORDER)
    return lowest
