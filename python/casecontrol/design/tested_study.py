"""The chance that one planned study's test rejects, at any size and odds ratio."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from casecontrol.data import Mask
from casecontrol.design import textbook
from casecontrol.design.chances import Chance, Chances
from casecontrol.design.exposure import Exposure, number_between
from casecontrol.design.groups import Groups
from casecontrol.design.threshold import Crossing, smallest_meeting
from casecontrol.engine import Alternative
from casecontrol.engine.calls import Call
from casecontrol.engine.outcome import Outcome
from casecontrol.engine.registry import REGISTRY
from casecontrol.errors import InputError

MOST_STRATA = 1000
# Beside this many times as many of the other group, a fixed group's power has all but stopped
# rising.
_MOST_TIMES_FIXED = 1000
_LARGEST_LOG_ODDS_RATIO = math.log(1e6)


def rejects(outcome: Outcome) -> Mask:
    """By the p-value; or for a method that has none, by an interval that leaves out no effect."""
    if outcome.has_test:
        # An exact p-value can be α itself, but for rounding.
        return (
            outcome.column("log_p_value") <= math.log1p(-outcome.settings.confidence_level) + 1e-12
        )
    null = outcome.scale.null if outcome.scale else math.nan
    return (outcome.column("low") > null) | (outcome.column("high") < null)


def checked_shares(shares: Any, exposures: Any) -> tuple[float, ...]:
    """Of the cases, and of the controls, in each stratum."""
    if np.ndim(exposures) != 1 or not 0 < len(exposures) <= MOST_STRATA:
        raise InputError(
            f'design="strata" needs a list of control_exposure, one for each of up to'
            f" {MOST_STRATA:,} strata"
        )
    shares = [1] * len(exposures) if shares is None else shares
    if np.ndim(shares) != 1 or len(shares) != len(exposures):
        raise InputError(f"shares must have one number for each of the {len(exposures)} strata")
    sizes = [number_between("each of shares", share, 0, math.inf) for share in shares]
    return tuple(size / sum(sizes) for size in sizes)


class TestedStudy:
    """One scenario of the grid."""

    def __init__(
        self,
        method: str,
        design: str,
        alternative: Alternative,
        algorithm: str,
        options: Mapping[str, Any],
        given: Mapping[str, Any],
        shares: Sequence[float],
    ) -> None:
        self._given, self._shares, self._normal = given, shares, algorithm == "normal"
        self._continuity = bool(options.get("continuity"))
        if self._normal and "continuity" not in REGISTRY.find(method).method.options:
            options = {name: value for name, value in options.items() if name != "continuity"}
        self._call = Call.checked(method, given["confidence_level"], alternative, None, options)
        if self._call.entry.method.measure == "homogeneity":
            raise InputError(
                f"{method} compares odds ratios, and power is for a test that there is no effect"
            )
        self.groups, self._stratified = Groups(given, design == "sets"), design == "strata"
        self._chances = Chances(self._call, rejects, self.groups.controls_a_set, shares)

    def exposures(self, odds_ratio: float | None = None) -> list[Exposure]:
        """A stratum each: as they were given, or at another odds ratio."""
        given = self._given
        cases, odds_ratio = (
            (given["case_exposure"], given["odds_ratio"])
            if odds_ratio is None
            else (None, odds_ratio)
        )
        controls = given["control_exposure"] if self._stratified else [given["control_exposure"]]
        return [
            Exposure.checked(one, cases, odds_ratio, given["correlation"], self.groups.sets)
            for one in controls
        ]

    def _textbook(self, cases: int, controls: int, exposures: Sequence[Exposure]) -> Chance:
        if self.groups.sets:
            moments = textbook.of_sets(cases, self.groups.controls_a_set, exposures[0])
        else:
            moments = textbook.of_strata(cases, controls, exposures, self._shares)
        return Chance(
            textbook.normal_power(moments, self._call.settings, self._continuity), 0.0, 0.0
        )

    def power(
        self, cases: int, controls: int, exposures: Sequence[Exposure], slack: float = 0
    ) -> Chance:
        if self._normal:
            return self._textbook(cases, controls, exposures)
        return self._chances.at(cases, controls, exposures, slack)

    def size_for(self, target: float) -> Crossing:
        groups, exposures = self.groups, self.exposures()
        most = groups.most("For the power that they give, leave out power")
        most = min(most, _MOST_TIMES_FIXED * max(groups.fixed, 1000)) if groups.fixed else most
        odds_ratio, side = exposures[0].odds_ratio, self._call.settings.alternative
        null = self._call.options.get("null", 1)
        if odds_ratio == null or side == ("less" if odds_ratio > null else "greater"):
            raise InputError(
                f"no study has power against an odds ratio of {odds_ratio:.4g} by a test that is"
                f" {side!r}: the best is about its size. Change odds_ratio or alternative"
            )
        found = smallest_meeting(
            lambda size, _: self._textbook(*groups.at(size), exposures),
            target,
            100,
            most,
            jagged=False,
        )
        if not self._normal:
            guess = found.size if isinstance(found, Crossing) else groups.fixed or 100
            found = smallest_meeting(
                lambda size, slack: self.power(*groups.at(size), exposures, slack),
                target,
                guess,
                most,
            )
        if not isinstance(found, Crossing):
            raise groups.out_of_reach(
                f"a power of {target:g}", f"about {found:.3f}", "Allow less power"
            )
        return found

    def _detectable(self, target: float, sign: int) -> tuple[float, float]:
        """On one side of no effect, or NaN; and the best power that was seen there."""
        from scipy.optimize import brentq

        cases, controls = self.groups.as_given()
        null = self._call.options.get("null", 1)

        def at(distance: float) -> Chance:
            return self.power(cases, controls, self.exposures(null * math.exp(sign * distance)))

        near, far, best = 0.0, 3 * math.sqrt(1 / cases + 1 / controls), 0.0
        # A correlation makes odds ratios past some point impossible.
        with suppress(InputError):
            while near < _LARGEST_LOG_ODDS_RATIO:
                found = at(far)
                if found.value >= target:
                    closeness = far * (1e-3 if found.simulated else 1e-10)
                    root = brentq(lambda x: at(x).value - target, near, far, xtol=closeness)
                    return null * math.exp(sign * root), target
                near, far, best = far, 1.4 * far, max(best, found.value)
        return math.nan, best

    def odds_ratios_for(self, target: float) -> tuple[float, float]:
        """Above and below no effect. A side that is not tested, or cannot be reached, is NaN."""
        side, (cases, controls) = self._call.settings.alternative, self.groups.as_given()
        size = self.power(cases, controls, self.exposures(self._call.options.get("null", 1))).value
        if size >= target:
            raise InputError(
                f"power must be above {size:.3g}, the chance of rejecting with no effect"
            )
        signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[side]
        found = {sign: self._detectable(target, sign) for sign in signs}
        if all(math.isnan(odds_ratio) for odds_ratio, _ in found.values()):
            raise InputError(
                f"a power of {target:g} cannot be reached with {cases:,} cases and {controls:,}"
                f" controls: the best that any odds ratio gives is about"
                f" {max(best for _, best in found.values()):.3f}. Allow less power, or more"
                f" subjects"
            )
        above, below = (found.get(sign, (math.nan, 0))[0] for sign in (1, -1))
        return above, below

    def row(self) -> dict[str, Any]:
        """With whichever of the size, the odds ratio and the power was left out."""
        given, notes, below = self._given, [], math.nan
        target = (
            math.nan if given["power"] is None else number_between("power", given["power"], 0, 1)
        )
        if given["odds_ratio"] is None and given["case_exposure"] is None:
            (above, below), (cases, controls) = self.odds_ratios_for(target), self.groups.as_given()
            exposures = self.exposures(below if math.isnan(above) else above)
            if self._call.settings.alternative == "two-sided" and math.isnan(above + below):
                notes.append(
                    f"No odds ratio {'above' if math.isnan(above) else 'below'} 1 gives that power."
                )
        elif math.isnan(target):
            (cases, controls), exposures = self.groups.as_given(), self.exposures()
        else:
            crossing, exposures = self.size_for(target), self.exposures()
            (cases, controls), notes = (
                self.groups.at(crossing.size),
                crossing.notes("Power", self.groups.free),
            )
        enrolment = self.groups.enrolment(cases, controls)

        power = self.power(cases, controls, exposures)
        true = self._chances.at(cases, controls, exposures) if self._normal else power
        size = self._chances.at(cases, controls, self._without_effect(exposures))
        shares = np.array(self._shares)
        return {
            "confidence_level": self._call.settings.confidence_level,
            "odds_ratio": exposures[0].odds_ratio,
            "odds_ratio_below": below,
            "case_exposure": float(shares @ [one.cases for one in exposures]),
            "control_exposure": float(shares @ [one.controls for one in exposures]),
            "correlation": exposures[0].correlation,
            "target_power": target,
            "cases": cases,
            "controls": controls,
            "power": power.value,
            "true_power": true.value,
            "size": size.value,
            "power_se": true.error,
            "size_se": size.error,
            "left_out": true.left_out,
            **enrolment,
            "notes": tuple(dict.fromkeys([*notes, *true.notes, *size.notes])),
        }

    def _without_effect(self, exposures: Sequence[Exposure]) -> list[Exposure]:
        null = self._call.options.get("null", 1)
        try:
            return self.exposures(null)
        except InputError:
            # A negative correlation may be possible only beside the effect.
            return [Exposure.checked(one.controls, None, null, 0, True) for one in exposures]
