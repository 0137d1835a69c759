"""The chance that one planned study's test rejects, at any size and odds ratio."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from casecontrol.data import Counts, Mask, MatchedPairs, Table
from casecontrol.data.counts import Held, holding
from casecontrol.design import textbook
from casecontrol.design.chances import Chance, Chances
from casecontrol.design.exposure import Exposure, number_between
from casecontrol.design.groups import Groups
from casecontrol.design.rejection import rejects
from casecontrol.design.threshold import Crossing, smallest_meeting
from casecontrol.engine import Alternative
from casecontrol.engine.calls import Call
from casecontrol.engine.registry import REGISTRY
from casecontrol.errors import InputError

MOST_STRATA = 1000
_LARGEST_LOG_ODDS_RATIO = math.log(1e6)


def checked_shares(shares: Any, exposures: Any) -> tuple[float, ...]:
    """Returns the proportion of the cases, and of the controls, in each stratum."""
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


def _check_test(call: Call, design: str, normal: bool) -> None:
    method, settings = call.entry.method, call.settings
    if method.measure == "homogeneity":
        raise InputError(
            f"{method.name} compares odds ratios, and power is for a test that there is no effect"
        )
    if settings.confidence_level < 0.5:
        raise InputError(
            f"confidence_level (--level) is one less the test's level, so for a test at"
            f" {settings.confidence_level:g} give {1 - settings.confidence_level:g}"
        )
    if normal and call.options.get("null", 1) != 1:
        raise InputError('the normal formulas test an odds ratio of 1: for null, use "exact"')
    if method.accepts is MatchedPairs and design != "sets":
        raise InputError(f'{method.name} is for matched pairs: add design="sets"')
    if settings.alternative != "two-sided":
        kind: type[Counts] = MatchedPairs if design == "sets" else Table
        harm, protection = ([900, 900, 9, 900], [900, 9, 900, 900])
        if design != "sets":
            harm, protection = ([900, 9, 9, 900], [9, 900, 900, 9])
        cells = np.column_stack([harm, protection]).astype(float)
        # A plugin may not have said that it has none.
        if not method.directional or rejects(call, holding(kind, Held(tuple(cells)))).all():
            raise InputError(f"{method.name} has no direction: leave out alternative")


def _has_no_verdict(call: Call, studies: Counts) -> Mask:
    computed = call.on(studies)
    return np.isnan(computed.column("log_p_value" if computed.has_test else "low"))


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
        self._continuity = options.get("continuity", False)
        if self._normal and not isinstance(self._continuity, bool | np.bool_):
            raise InputError(f"continuity must be True or False, not {self._continuity!r}")
        described = REGISTRY.find(method).method
        if not described.splittable:
            raise InputError(
                f"{method} cannot run on many studies at once, so it has no power here. For one"
                " exposure without covariates, a regression's is near that of test.mantel_haenszel"
            )
        if self._normal and "continuity" not in described.options:
            options = {name: value for name, value in options.items() if name != "continuity"}
        self._call = Call.checked(method, given["confidence_level"], alternative, None, options)
        _check_test(self._call, design, self._normal)
        self._null: float = self._call.options.get("null", 1)
        self.groups, self._stratified = Groups(given, design == "sets"), design == "strata"
        self._chances = Chances(self._call, rejects, self.groups.controls_a_set, shares)

    def exposures(self, odds_ratio: float | None = None) -> list[Exposure]:
        """Returns one exposure per stratum, as given or at another odds ratio."""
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
        if groups.fixed and groups.sets:
            raise InputError(
                'with design="sets", ratio fixes the controls: leave out controls, and one of'
                " cases, odds_ratio and power"
            )
        most = groups.most_for_a_chance("For the power that they give, leave out power")
        odds_ratio, side = exposures[0].odds_ratio, self._call.settings.alternative
        null = self._null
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
                long_oscillations=bool(groups.fixed),
            )
        if not isinstance(found, Crossing):
            raise groups.out_of_reach(
                f"a power of {target:g}", f"about {found:.3f}", "Allow less power"
            )
        return found

    def _detectable(self, target: float, sign: int) -> tuple[float, float]:
        """Returns the detectable odds ratio on one side, or NaN, and the highest power found."""
        from scipy.optimize import brentq, minimize_scalar

        cases, controls = self.groups.as_given()

        def at(distance: float, slack: float = 0) -> Chance:
            exposures = self.exposures(self._null * math.exp(sign * distance))
            return self.power(cases, controls, exposures, slack)

        def root(near: float, far: float, found: Chance) -> tuple[float, float]:
            # The root is found roughly, which is cheap, and then closed in on.
            if not found.simulated and at(near, 1e-4).value < target < at(far, 1e-4).value:
                far = brentq(lambda x: at(x, 1e-4).value - target, near, far, xtol=1e-6 * far)
                far *= 1 + 2e-6
                near = 0.998 * far if at(0.998 * far).value < target else near
            closeness = far * (1e-3 if found.simulated else 1e-10)
            distance = brentq(lambda x: at(x).value - target, near, far, xtol=closeness)
            return self._null * math.exp(sign * distance), target

        near, far, seen = 0.0, 3 * math.sqrt(1 / cases + 1 / controls), {0.0: 0.0}
        # A correlation makes odds ratios past some point impossible.
        with suppress(InputError):
            while near < _LARGEST_LOG_ODDS_RATIO:
                if (found := at(far)).value >= target:
                    return root(near, far, found)
                near, far, seen[far] = far, 1.4 * far, found.value
        # A Wald test's power peaks and then falls, perhaps between two steps.
        steps = list(seen)
        best = steps.index(max(steps, key=seen.__getitem__))
        near, far = steps[max(best - 1, 0)], steps[min(best + 1, len(steps) - 1)]
        peak = minimize_scalar(lambda x: -at(x).value, bounds=(near, far), options={"xatol": 1e-3})
        if (found := at(peak.x)).value >= target:
            return root(near, peak.x, found)
        return math.nan, max(found.value, *seen.values())

    def odds_ratios_for(self, target: float) -> tuple[float, float]:
        """Returns the odds ratios above and below the null value that have the target power.

        A side that is not tested, or cannot reach the target, is NaN.
        """
        side, (cases, controls) = self._call.settings.alternative, self.groups.as_given()
        size = self.power(cases, controls, self.exposures(self._null)).value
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
        """Returns the scenario's row, after solving for the missing size, odds ratio or power."""
        given, notes, below = self._given, [], math.nan
        target = (
            math.nan if given["power"] is None else number_between("power", given["power"], 0, 1)
        )
        if given["odds_ratio"] is None and given["case_exposure"] is None:
            (above, below), (cases, controls) = self.odds_ratios_for(target), self.groups.as_given()
            exposures = self.exposures(below if math.isnan(above) else above)
            if self._call.settings.alternative == "two-sided" and math.isnan(above + below):
                side, null = "above" if math.isnan(above) else "below", self._null
                notes.append(f"With {cases:,} cases, no odds ratio {side} {null:g} has that power.")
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
        notes += self._cautions(cases, controls, exposures, size)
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

    def _cautions(
        self, cases: int, controls: int, exposures: Sequence[Exposure], size: Chance
    ) -> list[str]:
        method, notes = self._call.entry.method, []
        if size.value - 3 * size.error > 1.5 * (1 - self._call.settings.confidence_level):
            notes.append(
                f"{method.name} does not hold its level here: it rejects far too often when there"
                " is no effect, which flatters its power. Plan with another, such as or.exact."
            )
        if not method.exact:
            silent = Chances(self._call, _has_no_verdict, self.groups.controls_a_set, self._shares)
            if (share := silent.at(cases, controls, exposures, 1e-3).value) > 0.01:
                notes.append(
                    f"In {share:.0%} of such studies a count of zero leaves {method.name} without a"
                    " test, which counts as not rejecting. or.exact has no such gap."
                )
        return notes

    def _without_effect(self, exposures: Sequence[Exposure]) -> list[Exposure]:
        null = self._null
        try:
            return self.exposures(null)
        except InputError:
            # A negative correlation may be possible only beside the effect.
            return [Exposure.checked(one.controls, None, null, 0, True) for one in exposures]
