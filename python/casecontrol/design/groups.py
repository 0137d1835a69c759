"""How many cases and controls a planned study has, at any size."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from casecontrol.data.checks import MOST_SUBJECTS
from casecontrol.design.exposure import controls_per_set, number_between
from casecontrol.display.numbers import counted
from casecontrol.engine.settings import positive_integer
from casecontrol.errors import InputError

# If one group is fixed, power and assurance have almost stopped rising once the other group is this
# many times as large.
_MOST_TIMES_FIXED = 1000


def _exactly(value: float) -> Fraction:
    """Returns a float as a fraction, such as 3/10 for 0.3.

    With floats, 21 subjects at 30% dropout would need 31 enrolled instead of 30.
    """
    return Fraction(value).limit_denominator(10**6)


class Groups:
    """The sizes of the two groups. Either or both may be fixed; otherwise `ratio` links them."""

    def __init__(self, arguments: Mapping[str, Any], sets: bool) -> None:
        self.sets = sets
        self.dropout = number_between("dropout", arguments["dropout"], 0, 1 - 1e-6, closed=True)
        self.cases, self.controls = (
            None if arguments[name] is None else positive_integer(name, arguments[name])
            for name in ("cases", "controls")
        )
        self.ratio = _exactly(number_between("ratio", arguments["ratio"], 1e-6, 1e6))
        if self.cases and self.controls:
            self.ratio = Fraction(self.controls, self.cases)
        if max(self.cases or 0, self.controls or 0) > MOST_SUBJECTS // 2:
            raise InputError("cases and controls may each be at most 5 × 10^11")
        self.controls_per_set = controls_per_set(float(self.ratio)) if sets else 0
        # The size of the group that is fixed, and the name of the group that is solved for.
        self.fixed = self.cases or self.controls
        self.free = "controls" if self.cases else "cases"

    def controls_for(self, cases: Any) -> Any:
        """Returns `ratio` × `cases` rounded up, by integer arithmetic that cannot overflow."""
        numerator, denominator = self.ratio.as_integer_ratio()
        return cases // denominator * numerator - (
            -(cases % denominator) * numerator // denominator
        )

    def at(self, size: Any) -> tuple[Any, Any]:
        """Returns the numbers of cases and controls, if the group solved for has `size` people."""
        # Adding `0 * size` gives a fixed number the shape of `size`, which may be an array.
        if self.cases:
            return 0 * size + self.cases, size
        if self.controls:
            return size, 0 * size + self.controls
        return size, self.controls_for(size)

    def as_given(self) -> tuple[int, int]:
        cases = positive_integer("cases", self.cases)
        return cases, self.controls or self.controls_for(cases)

    def most(self, advice: str) -> int:
        """Returns the largest size allowed for the group that is solved for.

        `advice` ends the error message if both groups are fixed.
        """
        if self.cases and self.controls:
            raise InputError(f"give cases or controls, but not both. {advice}")
        if self.fixed and self.sets:
            raise InputError(
                'with design="sets", ratio determines the number of controls: leave out cases and'
                " controls"
            )
        if self.fixed:
            return MOST_SUBJECTS - self.fixed
        return int((MOST_SUBJECTS - 1) / (1 + self.ratio))

    def most_for_a_probability(self, advice: str) -> int:
        """Returns what `most` does, or less, for a search that sums or simulates at each size."""
        most = self.most(advice)
        return min(most, _MOST_TIMES_FIXED * max(self.fixed, 1000)) if self.fixed else most

    def out_of_reach(self, target: str, best: str, advice: str) -> InputError:
        """Returns the error for a target that no sample size reaches."""
        constraint = "up to 10^12 subjects"
        if self.fixed:
            group = "case" if self.cases else "control"
            constraint = counted(self.fixed, group)
            advice += f", or plan for more {group}s"
        return InputError(
            f"{target} cannot be reached with {constraint}: the best that any number of {self.free}"
            f" gives is {best}. {advice}"
        )

    def enrolment(self, cases: int, controls: int) -> dict[str, Any]:
        """Returns a plan's fields on the numbers to enrol and the numbers expected to drop out."""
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
