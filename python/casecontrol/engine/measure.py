"""What a method estimates or tests."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from casecontrol.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Measure:
    """A quantity that methods estimate, such as the odds ratio.

    Attributes:
        name: Its key in `Analysis.recommended`, without spaces.
        title: What a sentence calls it, in lower case.
        abbreviation: What a table's heading calls it.
        lowest: The lower end of its range.
        null: Its value if the exposure has no effect.
        highest: The upper end of its range.
        truth: A function for `simulate` and `coverage`. It takes the true odds ratio and the
            proportion of cases who are exposed, and returns the measure's true value. Without it,
            those two functions cannot check whether an interval contains the true value.

    >>> scale = {"lowest": -math.inf, "null": 0, "highest": 1}
    >>> Measure(name="protection", title="vaccine protection", abbreviation="VP", **scale).null
    0
    """

    name: str
    title: str
    abbreviation: str
    lowest: float
    null: float
    highest: float
    truth: Callable[[float, float], float] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        texts = (self.name, self.title, self.abbreviation)
        scale = (self.lowest, self.null, self.highest)
        fault = None
        if not all(isinstance(text, str) and text for text in texts):
            fault = "name, title and abbreviation must be text"
        elif self.name.split() != [self.name]:
            fault = "name must have no spaces"
        elif not all(isinstance(x, Real) for x in scale) or not scale[0] <= scale[1] <= scale[2]:
            fault = "lowest, null and highest must be numbers, in increasing order"
        elif not (self.truth is None or callable(self.truth)):
            fault = "truth must be a function"
        if fault:
            raise InputError(f"Measure {self.name!r}: {fault}")

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (stored(self),)


def stored(measure: Measure) -> str | dict[str, Any]:
    """Returns the measure in plain types, without `truth`, which may not be picklable."""
    if BUILT_IN.get(measure.name) is measure:
        return measure.name
    return vars(measure) | {"truth": None}


def restored(stored_measure: str | dict[str, Any]) -> Measure:
    return (
        BUILT_IN[stored_measure] if isinstance(stored_measure, str) else Measure(**stored_measure)
    )


def is_test(measure: Measure) -> bool:
    """Returns whether the measure is a test, which estimates nothing and so has no range."""
    return measure.lowest == measure.highest


def is_ratio(measure: Measure) -> bool:
    return (measure.lowest, measure.null, measure.highest) == (0, 1, math.inf)


def _measure(title: str, abbreviation: str, scale: tuple[float, ...], truth: Any = None) -> Measure:
    lowest, null, highest = scale
    name = title.replace(" ", "_")
    return Measure(
        name=name,
        title=title,
        abbreviation=abbreviation,
        lowest=lowest,
        null=null,
        highest=highest,
        truth=truth,
    )


_RATIO, _TEST = (0.0, 1.0, math.inf), (0.0, 0.0, 0.0)
ODDS_RATIO = _measure("odds ratio", "OR", _RATIO, lambda ratio, exposed: ratio)
RISK_RATIO = _measure("risk ratio", "RR", _RATIO)
RISK_DIFFERENCE = _measure("risk difference", "RD", (-1.0, 0.0, 1.0))
RATE_RATIO = _measure("rate ratio", "IRR", _RATIO)
RATE_DIFFERENCE = _measure("rate difference", "IRD", (-math.inf, 0.0, math.inf))
ATTRIBUTABLE_RISK = _measure(
    "attributable risk",
    "AR",
    (-math.inf, 0.0, 1.0),
    lambda ratio, exposed: exposed * (1 - 1 / ratio),
)
ASSOCIATION = _measure("association", "p", _TEST)
HOMOGENEITY = _measure("homogeneity", "p", _TEST)
# The ratios of disease frequency that a confounder could explain, the most informative first.
EFFECT_RATIOS = (RISK_RATIO, ODDS_RATIO, RATE_RATIO)
BUILT_IN: dict[str, Measure] = {
    measure.name: measure
    for measure in (
        *EFFECT_RATIOS,
        RISK_DIFFERENCE,
        RATE_DIFFERENCE,
        ATTRIBUTABLE_RISK,
        ASSOCIATION,
        HOMOGENEITY,
    )
}
