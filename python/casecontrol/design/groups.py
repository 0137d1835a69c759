"""How many cases and controls a planned study has, at any size."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from casecontrol.data.checks import MOST_SUBJECTS
from casecontrol.design.exposure import controls_a_set, number_between
from casecontrol.engine.settings import positive_integer
from casecontrol.errors import InputError

# Beside this many times as many of the other group, a fixed group's power or assurance has all but
# stopped rising.
_MOST_TIMES_FIXED = 1000


def _exactly(value: float) -> Fraction:
    """Returns a float as a fraction, such as 3/10 for 0.3.

    With floats, 21 subjects at 30% dropout would need 31 enrolled instead of 30.
    """
    return Fraction(value).limit_denominator(10**6)


class Groups:
    """The sizes of the two groups. Either or both may be fixed; otherwise `ratio` links them."""

    def __init__(self, given: Mapping[str, Any], sets: bool) -> None:
        self.sets = sets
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
        self.controls_a_set = controls_a_set(float(self.ratio)) if sets else 0
        self.fixed = self.cases or self.controls
        self.free = "controls" if self.cases else "cases"

    def controls_for(self, cases: Any) -> Any:
        """`ratio` × `cases` rounded up, in whole numbers that cannot overflow."""
        top, bottom = self.ratio.as_integer_ratio()
        return cases // bottom * top - (-(cases % bottom) * top // bottom)

    def at(self, size: Any) -> tuple[Any, Any]:
        """The cases and controls, when the group that is not fixed has `size`."""
        if self.cases:
            return 0 * size + self.cases, size
        return size, 0 * size + self.controls if self.controls else self.controls_for(size)

    def as_given(self) -> tuple[int, int]:
        cases = positive_integer("cases", self.cases)
        return cases, self.controls or self.controls_for(cases)

    def most(self, reverse: str) -> int:
        """Returns the largest size allowed for the group that is solved for.

        `reverse` is the advice in the error message if both groups are fixed.
        """
        if self.cases and self.controls:
            raise InputError(f"fix cases or controls, not both. {reverse}")
        if self.fixed and self.sets:
            raise InputError(
                'with design="sets", ratio fixes the controls: leave out cases and controls'
            )
        return (
            MOST_SUBJECTS - self.fixed
            if self.fixed
            else int((MOST_SUBJECTS - 1) / (1 + self.ratio))
        )

    def most_for_a_chance(self, reverse: str) -> int:
        """As `most`, for a search that sums or simulates outcomes at each size."""
        most = self.most(reverse)
        return min(most, _MOST_TIMES_FIXED * max(self.fixed, 1000)) if self.fixed else most

    def out_of_reach(self, target: str, best: str, advice: str) -> InputError:
        held = "in 10^12 subjects"
        if self.fixed:
            held = f"with {self.fixed:,} {'cases' if self.cases else 'controls'}"
            advice += ", or more subjects"
        return InputError(
            f"{target} cannot be reached {held}: the best that any number of {self.free} gives is"
            f" {best}. {advice}"
        )

    def enrolment(self, cases: int, controls: int) -> dict[str, Any]:
        if cases + controls > MOST_SUBJECTS:
            raise InputError("a study may have at most 10^12 subjects")
        staying = 1 - _exactly(self.dropout)
        enrol_cases = math.ceil(cases / staying)
        enrol_controls = (
            self.controls_for(enrol_cases) if self.sets else math.ceil(controls / staying)
        )
        return {
            "dropout": self.dropout,
            "enrol_cases": enrol_cases,
            "enrol_controls": enrol_controls,
            "dropout_cases": enrol_cases - cases,
            "dropout_controls": enrol_controls - controls,
        }
