"""The interval that one planned study gives at each size."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from casecontrol.data import Counts, Floats, Table
from casecontrol.data.checks import MOST_SUBJECTS
from casecontrol.data.counts import Held, holding
from casecontrol.design.exposure import Exposure, controls_a_set, matched_sets, number_between
from casecontrol.design.search import Sizes, Unreachable, smallest
from casecontrol.display import numbers
from casecontrol.engine import Alternative, Result
from casecontrol.engine.calls import Call
from casecontrol.engine.settings import positive_integer
from casecontrol.errors import InputError


def _exactly(value: float) -> Fraction:
    """0.3 as 3/10. In floating point, 21 subjects at 30% dropout would need 31 and not 30."""
    return Fraction(value).limit_denominator(10**6)


class PlannedStudy:
    """One scenario of the grid, at any size."""

    def __init__(
        self,
        method: str,
        design: str,
        alternative: Alternative,
        options: Mapping[str, Any],
        given: Mapping[str, Any],
    ) -> None:
        if design not in ("unmatched", "sets"):
            raise InputError(f"design must be 'unmatched' or 'sets', not {design!r}")
        self.sets = design == "sets"
        self.call = Call.checked(method, given["confidence_level"], alternative, None, options)
        if self.call.entry.method.measure != "odds_ratio":
            raise InputError(
                f"{method} is not an interval for the odds ratio: try or.mantel_haenszel"
            )
        self.exposure = Exposure.checked(
            given["control_exposure"],
            given["case_exposure"],
            given["odds_ratio"],
            given["correlation"],
            self.sets,
        )
        self.dropout = number_between("dropout", given["dropout"], 0, 1 - 1e-6, closed=True)
        self.cases, self.controls = (
            None if given[name] is None else positive_integer(name, given[name])
            for name in ("cases", "controls")
        )
        self.ratio = _exactly(number_between("ratio", given["ratio"], 1e-6, 1e6))
        if self.cases and self.controls:
            self.ratio = Fraction(self.controls, self.cases)
        if max(self.cases or 0, self.controls or 0) > MOST_SUBJECTS // 2:
            raise InputError("cases and controls may each be at most 5 × 10^11")
        self.kinds = (
            self.exposure.kinds_of_set(controls_a_set(float(self.ratio))) if self.sets else None
        )

    def controls_for(self, cases: Any) -> Any:
        """`ratio` × `cases` rounded up, in whole numbers that cannot overflow."""
        top, bottom = self.ratio.as_integer_ratio()
        return cases // bottom * top - (-(cases % bottom) * top // bottom)

    def expected(self, cases: Sizes, controls: Sizes) -> Counts:
        exact = self.call.entry.method.exact

        def counts(expected: Any) -> Floats:
            # The nudge keeps a true half, such as 0.35 × 10, from rounding down.
            return np.asarray(np.floor(expected + (0.5 + 1e-9)) if exact else expected)

        if self.kinds is not None:
            return matched_sets(counts(np.outer(self.kinds, cases)), not exact)
        a, c = counts(cases * self.exposure.cases), counts(controls * self.exposure.controls)
        return holding(Table, Held((a, cases - a, c, controls - c), fractional=not exact))

    def interval(self, cases: Sizes, controls: Sizes) -> tuple[Result, Floats]:
        """The result on the expected counts, and its width: infinite if a count rounds to 0."""
        result = Result(self.call.on(self.expected(cases, controls)))
        low = result.estimate if result.alternative == "less" else result.low
        high = result.estimate if result.alternative == "greater" else result.high
        with np.errstate(invalid="ignore"):
            width = high - low
        usable = (result.estimate > 0) & (result.estimate < np.inf) & (width > 0)
        return result, np.where(usable, width, np.inf)

    def period(self) -> float | None:
        """How many more subjects it takes for every rounded count to move."""
        if not self.call.entry.method.exact:
            return None
        p1, p0, *_ = self.exposure
        if self.kinds is not None:
            exposed, unexposed = np.split(self.kinds, 2)
            return float(1 / exposed[:-1].max() + 1 / unexposed[1:].max())
        of_cases, of_controls = 1 / (p1 * (1 - p1)), 1 / (p0 * (1 - p0))
        if self.cases or self.controls:
            return of_controls if self.cases else of_cases
        return of_cases + of_controls / float(self.ratio)

    def groups(self, size: Any) -> tuple[Any, Any]:
        """The cases and controls, when the group that is not fixed has `size`."""
        if self.cases:
            return 0 * size + self.cases, size
        return size, 0 * size + self.controls if self.controls else self.controls_for(size)

    def solve(self, width: float) -> dict[str, Any]:
        if self.cases and self.controls:
            raise InputError(
                "fix cases or controls, not both. For the width that they give, use precision"
            )
        fixed = self.cases or self.controls
        if fixed and self.sets:
            raise InputError(
                'with design="sets", ratio fixes the controls: leave out cases and controls'
            )
        most = MOST_SUBJECTS - fixed if fixed else int((MOST_SUBJECTS - 1) / (1 + self.ratio))
        found = smallest(
            lambda sizes: self.interval(*self.groups(sizes))[1], width, most, self.period()
        )
        free = "controls" if self.cases else "cases"
        if isinstance(found, Unreachable):
            held, advice = "in 10^12 subjects", "Allow more width"
            if fixed:
                held = f"with {fixed:,} {'cases' if self.cases else 'controls'}"
                advice += ", or more subjects"
            raise InputError(
                f"a width of {width:g} cannot be reached {held}: the best that any number of {free}"
                f" gives is {numbers.number(found.best_width)}. {advice}"
            )
        notes = []
        if found.last_miss:
            notes.append(
                f"Counts are rounded for an exact method, so the width is jagged: {found.size:,}"
                f" {free} meet the target, but {found.last_miss:,} miss it. From"
                f" {found.last_miss + 1:,} on, all meet it."
            )
        if not found.proven:
            notes.append(
                f"Too many sizes lie near the target to try all: somewhat fewer {free} may meet it."
            )
        return self.row(*self.groups(found.size), width, notes)

    def row(self, cases: int, controls: int, target: float, notes: list[str]) -> dict[str, Any]:
        if cases + controls > MOST_SUBJECTS:
            raise InputError("a study may have at most 10^12 subjects")
        result, width = self.interval(np.array([cases]), np.array([controls]))
        staying = 1 - _exactly(self.dropout)
        enrol_cases = math.ceil(cases / staying)
        enrol_controls = (
            self.controls_for(enrol_cases) if self.sets else math.ceil(controls / staying)
        )
        return {
            "cases": cases,
            "controls": controls,
            "width": float(width[0]),
            "low": result[0].low,
            "high": result[0].high,
            "target_width": target,
            "odds_ratio": self.exposure.odds_ratio,
            "case_exposure": self.exposure.cases,
            "control_exposure": self.exposure.controls,
            "correlation": self.exposure.correlation,
            "confidence_level": result.confidence_level,
            "dropout": self.dropout,
            "enrol_cases": enrol_cases,
            "enrol_controls": enrol_controls,
            "dropout_cases": enrol_cases - cases,
            "dropout_controls": enrol_controls - controls,
            "notes": (*notes, *result.notes),
        }
