"""The confidence interval that one planned study gives at each sample size."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from casecontrol.data import Counts, Floats, Mask, Table
from casecontrol.data.counts import Held, holding
from casecontrol.design.chances import Chance, Chances
from casecontrol.design.exposure import Exposure, matched_sets
from casecontrol.design.groups import Groups
from casecontrol.design.probability_search import Crossing, smallest_meeting, unproven_note
from casecontrol.design.width_search import Sizes, SmallestSize, Unreachable, smallest_size
from casecontrol.design.words import FOR_PRECISION, own_word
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
    """One combination of the arguments of `sample_size` or `precision`, at any sample size."""

    def __init__(
        self,
        method: str,
        design: str,
        alternative: Alternative,
        options: Mapping[str, Any],
        arguments: Mapping[str, Any],
    ) -> None:
        self.sets = own_word(design, FOR_PRECISION) == "sets"
        self.call = Call.checked(method, arguments["confidence_level"], alternative, None, options)
        if self.call.entry.method.measure != "odds_ratio":
            raise InputError(
                f"{method} does not give an interval for the odds ratio. Use a method that does,"
                " such as or.mantel_haenszel"
            )
        self.exposure = Exposure.checked(
            arguments["control_exposure"],
            arguments["case_exposure"],
            arguments["odds_ratio"],
            arguments["correlation"],
            self.sets,
        )
        self.groups = Groups(arguments, self.sets)
        self.kinds = self.exposure.kinds_of_set(self.groups.controls_per_set) if self.sets else None

    def expected(self, cases: Sizes, controls: Sizes) -> Counts:
        """Returns the expected counts at each size. They are rounded for an exact method."""
        exact = self.call.entry.method.exact

        def counts(expected: Any) -> Floats:
            # The 1e-9 keeps an exact half, such as 0.35 × 10, from rounding down.
            return np.asarray(np.floor(expected + (0.5 + 1e-9)) if exact else expected)

        if self.kinds is not None:
            return matched_sets(counts(np.outer(self.kinds, cases)), not exact)
        a, c = counts(cases * self.exposure.cases), counts(controls * self.exposure.controls)
        return holding(Table, Held((a, cases - a, c, controls - c), fractional=not exact))

    def interval(self, cases: Sizes, controls: Sizes) -> tuple[Result, Floats]:
        """Returns the result on the expected counts, and the width of its interval.

        The width is infinite if a count rounds to 0, so that the estimate is 0 or infinite.
        """
        computed = self.call.on(self.expected(cases, controls))
        result, width = Result(computed), _width(computed)
        usable = (result.estimate > 0) & (result.estimate < np.inf) & (width > 0)
        return result, np.where(usable, width, np.inf)

    def period(self) -> float | None:
        """Returns how many more subjects change every rounded count, or None without rounding."""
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

    def _smallest(self, width: float) -> SmallestSize | Unreachable:
        most = self.groups.most("To find the width that both give, use precision")
        return smallest_size(
            lambda sizes: self.interval(*self.groups.at(sizes))[1], width, most, self.period()
        )

    def _narrow_enough(self, width: float) -> Chances:
        def is_narrow(call: Call, studies: Counts) -> Mask:
            computed = call.on(studies)
            # A lower limit of 0 with an estimate of 0 has a width of 0, but gives no information.
            return (_width(computed) > 0) & (_width(computed) <= width)

        return Chances(self.call, is_narrow, self.groups.controls_per_set)

    def assure(self, width: float, assurance: float) -> dict[str, Any]:
        """Returns the row of the smallest study that meets `width` with probability `assurance`."""
        groups = self.groups
        unassured = self._smallest(width)
        chances = self._narrow_enough(width)
        # No advice is needed, because `_smallest` has already refused two fixed groups.
        most = groups.most_for_a_probability("")
        solution = smallest_meeting(
            lambda size, slack: chances.at(*groups.at(size), [self.exposure], slack),
            assurance,
            unassured.size if isinstance(unassured, SmallestSize) else groups.fixed or most,
            most,
            long_oscillations=bool(groups.fixed),
        )
        if not isinstance(solution, Crossing):
            target = f"an assurance of {assurance:g} for a width of {width:g}"
            raise groups.out_of_reach(target, f"about {solution:.3f}", "Give a larger width")
        notes = solution.notes("Assurance", groups.free)
        return self.row(*groups.at(solution.size), width, notes, assured=True)

    def solve(self, width: float) -> dict[str, Any]:
        """Returns the row of the smallest study whose expected counts meet `width`."""
        groups = self.groups
        solution = self._smallest(width)
        if isinstance(solution, Unreachable):
            best = numbers.number(solution.best_width)
            raise groups.out_of_reach(f"a width of {width:g}", best, "Give a larger width")
        notes = []
        if solution.last_miss:
            smallest = numbers.counted(solution.size, groups.free.removesuffix("s"))
            notes.append(
                "Counts are rounded for an exact method, so the width does not fall steadily: the"
                f" target is met with {smallest}, but missed with {solution.last_miss:,}. Every"
                f" number from {solution.last_miss + 1:,} upwards meets the target."
            )
        if not solution.proven:
            notes.append(unproven_note(groups.free))
        return self.row(*groups.at(solution.size), width, notes)

    def row(
        self, cases: int, controls: int, target: float, notes: list[str], assured: bool = False
    ) -> dict[str, Any]:
        """Returns the fields of a `Plan` for a study of this size."""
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
