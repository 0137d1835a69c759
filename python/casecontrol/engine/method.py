"""The record that describes a method."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from casecontrol.data import (
    CohortPairs,
    CohortStrata,
    Doses,
    MatchedPairs,
    MatchedSets,
    Strata,
    Subjects,
    Table,
)
from casecontrol.engine.estimates import Estimates
from casecontrol.errors import InputError, listed, nearest

Measure: TypeAlias = Literal[
    "odds_ratio", "risk_ratio", "risk_difference", "attributable_risk", "association", "homogeneity"
]


class Scale(NamedTuple):
    """The range of a measure, and its value when exposure has no effect."""

    lowest: float
    null: float
    highest: float


RATIO = Scale(0.0, 1.0, math.inf)
SCALES: dict[str, Scale | None] = {
    "odds_ratio": RATIO,
    "risk_ratio": RATIO,
    "risk_difference": Scale(-1.0, 0.0, 1.0),
    "attributable_risk": Scale(-math.inf, 0.0, 1.0),
    "association": None,
    "homogeneity": None,
}
_DATA_TYPES = (Table, Strata, MatchedPairs, MatchedSets, CohortPairs, CohortStrata, Doses, Subjects)
_ENGINE_ARGUMENTS = ("confidence_level", "alternative", "threads", "executor", "progress")


@dataclass(frozen=True, kw_only=True)
class Method:
    """What a plugin tells the engine about one method.

    Attributes:
        name: What users pass to `compute`, such as `"or.peto"`.
        measure: `"odds_ratio"`, `"risk_ratio"`, `"risk_difference"` or `"attributable_risk"`;
            or, for a test, `"association"` or `"homogeneity"`.
        accepts: The type of data that `function` takes. The engine converts others to it.
        function: Called as `function(data, settings, **options)` with a batch of studies and
            NumPy's warnings off. It returns `Estimates` with a row a study.
        summary: One line for a list of methods.
        reference: The source, by author and year.
        title: What a paper calls it, to follow "by" in a sentence: `"Peto's one-step method"`.
        options: For each keyword of `function`, the values allowed; or a function that returns
            the value checked, and raises `ValueError` if it is not valid.
        exact: Whether the method needs whole counts.
        splittable: False if the method takes its data whole and names its own rows.
        within_strata: Whether the method compares people only within a stratum. A stratum of
            `Subjects` that lacks one of the two groups is then dropped, and a note counts it.
        by_exposure: For a method that accepts `Subjects`: whether each exposure's rows depend on
            no other exposure. The engine then gives it a block of them at a time, perhaps on an
            executor, and each detail must have an entry a row.
    """

    name: str
    measure: Measure
    accepts: type
    function: Callable[..., Estimates]
    summary: str
    reference: str
    title: str = ""
    options: Mapping[str, Collection[Any] | Callable[[Any], Any]] = field(default_factory=dict)
    exact: bool = False
    splittable: bool = True
    within_strata: bool = False
    by_exposure: bool = False

    def __post_init__(self) -> None:
        faults = {
            "name must be text without spaces": not isinstance(self.name, str)
            or self.name.split() != [self.name],
            f"measure must be one of {listed(SCALES)}": self.measure not in SCALES,
            "accepts must be a data type, such as Strata": self.accepts not in _DATA_TYPES,
            "function must be callable": not callable(self.function),
            "options must map each name to its allowed values": not isinstance(
                self.options, Mapping
            ),
            f"an option may not be called {listed(_ENGINE_ARGUMENTS)}": any(
                name in self.options for name in _ENGINE_ARGUMENTS
            ),
            "a method that accepts Subjects must have splittable=False": self.splittable
            and self.accepts is Subjects,
        }
        for fault, found in faults.items():
            if found:
                raise InputError(f"Method {self.name!r}: {fault}")


def checked_options(method: Method, options: Mapping[str, Any]) -> dict[str, Any]:
    checked = {}
    for name, value in options.items():
        allowed = method.options.get(name)
        if allowed is None:
            hint = nearest(name, [*method.options, *_ENGINE_ARGUMENTS], "options")
            raise InputError(f"{method.name} has no option {name!r}. {hint}")
        if callable(allowed):
            try:
                value = allowed(value)
            except (TypeError, ValueError) as error:
                raise InputError(f"{method.name}: {name} is {value!r:.60}, but {error}") from None
        elif getattr(value, "ndim", 0) or value not in list(allowed):
            raise InputError(
                f"{method.name}: {name} must be one of {listed(allowed)}, not {value!r}"
            )
        checked[name] = value
    return checked
