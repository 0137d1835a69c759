"""Harrell's restricted cubic spline, as a function for formulas."""

from typing import Any

import numpy as np
from formulaic.materializers.types import FactorValues

from casecontrol.data.checks import Floats

# The percentiles at which the knots lie, by their number (Harrell 2015, section 2.4.6).
_PERCENTILES = {
    3: (10, 50, 90),
    4: (5, 35, 65, 95),
    5: (5, 27.5, 50, 72.5, 95),
    6: (5, 23, 41, 59, 77, 95),
    7: (2.5, 18.33, 34.17, 50, 65.83, 81.67, 97.5),
}


def rcs(values: Floats, knots: Any = 5, *, _state: dict[str, Any]) -> Any:
    """Returns the values and a column for each bend. `_state` keeps the first call's knots."""
    if "knots" not in _state:
        _state["knots"] = _placed(values, knots)
    *inner, before, last = knots = _state["knots"]

    def cube(knot: float) -> Floats:
        return np.maximum(values - knot, 0) ** 3

    def bend(knot: float) -> Floats:
        tail = (cube(before) * (last - knot) - cube(last) * (before - knot)) / (last - before)
        scaled: Floats = (cube(knot) - tail) / (last - knots[0]) ** 2
        return scaled

    return FactorValues(dict(enumerate([values, *map(bend, inner)], 1)), kind="numerical")


def _placed(values: Floats, knots: Any) -> Floats:
    if np.ndim(knots):
        given = np.sort(np.asarray(knots, float))
        if len(given) < 3 or not np.isfinite(given).all() or not np.diff(given).all():
            raise ValueError("it needs at least three different knots")
        return given
    if knots not in _PERCENTILES:
        raise ValueError("give a number of knots from 3 to 7, or a list of the knots")
    placed: Floats = np.percentile(values, _PERCENTILES[knots])
    if not np.diff(placed).all():
        raise ValueError(
            "tied values put two knots in one place. List the knots, as in rcs(x, [1, 5, 20])"
        )
    return placed
