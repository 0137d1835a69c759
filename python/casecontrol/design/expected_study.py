"""The interval that one planned study gives at each size."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from casecontrol.data import Counts, Floats, Mask, Table
from casecontrol.data.counts import Held, holding
from casecontrol.design.chances import Chance, Chances
from casecontrol.design.exposure import Exposure, matched_sets
from casecontrol.design.groups import Groups
from casecontrol.design.search import Found, Sizes, Unreachable, smallest
from casecontrol.design.threshold import Crossing, smallest_meeting
from casecontrol.display import numbers
from casecontrol.engine import Alternative, Result
from casecontrol.engine.calls import Call
from casecontrol.engine.computed import Computed
from casecontrol.errors import InputError


def _width(computed: Computed) -> Floats:
    """Returns the interval's width or, if one-sided, the distance from estimate to limit."""
    side = computed.settings.alternative
    low = computed.column("estimate" if side == "less" else "low")
    high = computed.column("estimate" if side == "greater" else "high")
    with np.errstate(invalid="ignore"):
        return high - low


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
        self.groups = Groups(given, self.sets)
        self.kinds = self.exposure.kinds_of_set(self.groups.controls_a_set) if self.sets else None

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
        computed = self.call.on(self.expected(cases, controls))
        result, width = Result(computed), _width(computed)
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
        if self.groups.fixed:
            return of_controls if self.groups.cases else of_cases
        return of_cases + of_controls / float(self.groups.ratio)

    def _smallest(self, width: float) -> Found | Unreachable:
        most = self.groups.most("For the width that they give, use precision")
        return smallest(
            lambda sizes: self.interval(*self.groups.at(sizes))[1], width, most, self.period()
        )

    def _narrow_enough(self, width: float) -> Chances:
        def is_narrow(call: Call, studies: Counts) -> Mask:
            computed = call.on(studies)
            # A lower limit of 0 beside an estimate of 0 says nothing.
            return (_width(computed) > 0) & (_width(computed) <= width)

        return Chances(self.call, is_narrow, self.groups.controls_a_set)

    def assure(self, width: float, assurance: float) -> dict[str, Any]:
        groups, usual, chances = self.groups, self._smallest(width), self._narrow_enough(width)
        most = groups.most_for_a_chance("")
        found = smallest_meeting(
            lambda size, slack: chances.at(*groups.at(size), [self.exposure], slack),
            assurance,
            usual.size if isinstance(usual, Found) else groups.fixed or most,
            most,
            long_oscillations=bool(groups.fixed),
        )
        if not isinstance(found, Crossing):
            target = f"an assurance of {assurance:g} for a width of {width:g}"
            raise groups.out_of_reach(target, f"about {found:.3f}", "Allow more width")
        return self.row(
            *groups.at(found.size), width, found.notes("Assurance", groups.free), assured=True
        )

    def solve(self, width: float) -> dict[str, Any]:
        found, free = self._smallest(width), self.groups.free
        if isinstance(found, Unreachable):
            best = numbers.number(found.best_width)
            raise self.groups.out_of_reach(f"a width of {width:g}", best, "Allow more width")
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
        return self.row(*self.groups.at(found.size), width, notes)

    def row(
        self, cases: int, controls: int, target: float, notes: list[str], assured: bool = False
    ) -> dict[str, Any]:
        enrolment = self.groups.enrolment(cases, controls)
        result, width = self.interval(np.array([cases]), np.array([controls]))
        assurance = Chance(math.nan, 0.0, math.nan)
        if assured:
            assurance = self._narrow_enough(target).at(cases, controls, [self.exposure])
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
            **enrolment,
            "notes": (*notes, *assurance.notes, *result.notes),
            "assurance": assurance.value,
            "assurance_se": assurance.error,
        }
