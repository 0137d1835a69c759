"""The probability that one planned study's test rejects, at any sample size and odds ratio."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from casecontrol.data import Counts, Mask, MatchedPairs, Subjects, Table
from casecontrol.data.counts import Held, holding, sampling_of
from casecontrol.design import textbook
from casecontrol.design.chances import Chance, Chances
from casecontrol.design.exposure import Exposure, number_between
from casecontrol.design.groups import Groups
from casecontrol.design.plan_text import group_sizes
from casecontrol.design.probability_search import Crossing, smallest_meeting
from casecontrol.design.rejection import rejects
from casecontrol.display.numbers import counted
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
            'with design="strata", control_exposure must be a list with one value per stratum,'
            f" for up to {MOST_STRATA:,} strata"
        )
    shares = [1] * len(exposures) if shares is None else shares
    if np.ndim(shares) != 1 or len(shares) != len(exposures):
        raise InputError(
            f"shares must be a list with one number per stratum, {len(exposures)} in all"
        )
    sizes = [number_between("each value in shares", share, 0, math.inf) for share in shares]
    return tuple(size / sum(sizes) for size in sizes)


def _check_test(call: Call, design: str, normal: bool) -> None:
    """Refuses a method or a setting whose power would be misleading."""
    method, settings = call.entry.method, call.settings
    if method.measure == "homogeneity":
        raise InputError(
            f"{method.name} compares odds ratios with each other, but power needs a test of no"
            " effect, such as or.exact"
        )
    if method.accepts is not Subjects and sampling_of(method.accepts).follows_up:
        raise InputError(
            f"{method.name} is for cohorts, and power is calculated only for case-control studies."
            " Use a method for the odds ratio, such as or.exact"
        )
    if settings.confidence_level < 0.5:
        raise InputError(
            "confidence_level (--level) is 1 minus the significance level, so for a test at"
            f" {settings.confidence_level:g}, give {1 - settings.confidence_level:g}"
        )
    if normal and call.options.get("null", 1) != 1:
        raise InputError(
            "the normal formulas test only an odds ratio of 1. For another value of null, use"
            ' algorithm="exact"'
        )
    if method.accepts is MatchedPairs and design != "sets":
        raise InputError(f'{method.name} is for matched pairs: add design="sets" (--design sets)')
    if settings.alternative != "two-sided":
        kind: type[Counts] = MatchedPairs if design == "sets" else Table
        harm, protection = ([900, 900, 9, 900], [900, 9, 900, 900])
        if design != "sets":
            harm, protection = ([900, 9, 9, 900], [9, 900, 900, 9])
        cells = np.column_stack([harm, protection]).astype(float)
        # A plugin may not have declared that its test has no direction, so this checks
        # whether it rejects both a harmful and a protective effect.
        if not method.directional or rejects(call, holding(kind, Held(tuple(cells)))).all():
            raise InputError(
                f"{method.name} has no direction, so it cannot be one-sided: leave out alternative"
            )


def _has_no_test(call: Call, studies: Counts) -> Mask:
    computed = call.on(studies)
    return np.isnan(computed.column("log_p_value" if computed.has_test else "low"))


class TestedStudy:
    """One combination of the arguments of `power`, at any sample size and odds ratio."""

    def __init__(
        self,
        method: str,
        design: str,
        alternative: Alternative,
        algorithm: str,
        options: Mapping[str, Any],
        arguments: Mapping[str, Any],
        shares: Sequence[float],
    ) -> None:
        self._arguments = arguments
        self._shares = shares
        self._normal = algorithm == "normal"
        self._continuity = options.get("continuity", False)
        if self._normal and not isinstance(self._continuity, bool | np.bool_):
            raise InputError(f"continuity must be True or False, not {self._continuity!r}")
        definition = REGISTRY.find(method).method
        if not definition.splittable:
            raise InputError(
                f"{method} cannot run on many studies at once, so its power cannot be calculated."
                " For one exposure without covariates, the power of a regression is close to that"
                " of test.mantel_haenszel"
            )
        if self._normal and "continuity" not in definition.options:
            options = {name: value for name, value in options.items() if name != "continuity"}
        self._call = Call.checked(method, arguments["confidence_level"], alternative, None, options)
        _check_test(self._call, design, self._normal)
        self._null: float = self._call.options.get("null", 1)
        self.groups = Groups(arguments, design == "sets")
        self._stratified = design == "strata"
        self._chances = Chances(self._call, rejects, self.groups.controls_per_set, shares)

    def exposures(self, odds_ratio: float | None = None) -> list[Exposure]:
        """Returns one exposure per stratum, as given or at another odds ratio."""
        arguments = self._arguments
        of_cases = None
        if odds_ratio is None:
            of_cases = arguments["case_exposure"]
            odds_ratio = arguments["odds_ratio"]
        by_stratum = arguments["control_exposure"]
        if not self._stratified:
            by_stratum = [by_stratum]
        correlation = arguments["correlation"]
        return [
            Exposure.checked(of_controls, of_cases, odds_ratio, correlation, self.groups.sets)
            for of_controls in by_stratum
        ]

    def _textbook(self, cases: int, controls: int, exposures: Sequence[Exposure]) -> Chance:
        if self.groups.sets:
            moments = textbook.of_sets(cases, self.groups.controls_per_set, exposures[0])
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
        """Returns the smallest sample size that has the target power."""
        groups, exposures = self.groups, self.exposures()
        if groups.fixed and groups.sets:
            raise InputError(
                'with design="sets", ratio determines the number of controls: leave out controls,'
                " and give only two of cases, odds_ratio and power"
            )
        most = groups.most_for_a_probability("To find the power that both give, leave out power")
        odds_ratio = exposures[0].odds_ratio
        side = self._call.settings.alternative
        null = self._null
        if odds_ratio == null or side == ("less" if odds_ratio > null else "greater"):
            raise InputError(
                f"no study has power to detect an odds ratio of {odds_ratio:.4g} with the"
                f" alternative {side!r}: the power is at most about the type I error rate. Change"
                " odds_ratio or alternative"
            )
        solution = smallest_meeting(
            lambda size, _: self._textbook(*groups.at(size), exposures),
            target,
            100,
            most,
            jagged=False,
        )
        if not self._normal:
            guess = solution.size if isinstance(solution, Crossing) else groups.fixed or 100
            solution = smallest_meeting(
                lambda size, slack: self.power(*groups.at(size), exposures, slack),
                target,
                guess,
                most,
                long_oscillations=bool(groups.fixed),
            )
        if not isinstance(solution, Crossing):
            raise groups.out_of_reach(
                f"a power of {target:g}", f"about {solution:.3f}", "Ask for a lower power"
            )
        return solution

    def _detectable(self, target: float, sign: int) -> tuple[float, float]:
        """Returns the detectable odds ratio on one side, or NaN, and the highest power found."""
        from scipy.optimize import brentq, minimize_scalar

        cases, controls = self.groups.as_given()

        def at(distance: float, slack: float = 0) -> Chance:
            exposures = self.exposures(self._null * math.exp(sign * distance))
            return self.power(cases, controls, exposures, slack)

        def root(near: float, far: float, reached: Chance) -> tuple[float, float]:
            # Rough sums, which are cheap, narrow the bracket before the root is found precisely.
            if not reached.simulated and at(near, 1e-4).value < target < at(far, 1e-4).value:
                far = brentq(lambda x: at(x, 1e-4).value - target, near, far, xtol=1e-6 * far)
                far *= 1 + 2e-6
                near = 0.998 * far if at(0.998 * far).value < target else near
            closeness = far * (1e-3 if reached.simulated else 1e-10)
            distance = brentq(lambda x: at(x).value - target, near, far, xtol=closeness)
            return self._null * math.exp(sign * distance), target

        # Distances are from the null value, on the log scale. `seen` has the power at each.
        near = 0.0
        far = 3 * math.sqrt(1 / cases + 1 / controls)
        seen = {0.0: 0.0}
        # A correlation makes odds ratios beyond some value impossible.
        with suppress(InputError):
            while near < _LARGEST_LOG_ODDS_RATIO:
                if (reached := at(far)).value >= target:
                    return root(near, far, reached)
                near, far = far, 1.4 * far
                seen[far] = reached.value
        # A Wald test's power peaks and then falls, perhaps between two steps.
        steps = list(seen)
        best = steps.index(max(steps, key=seen.__getitem__))
        near, far = steps[max(best - 1, 0)], steps[min(best + 1, len(steps) - 1)]
        peak = minimize_scalar(lambda x: -at(x).value, bounds=(near, far), options={"xatol": 1e-3})
        if (reached := at(peak.x)).value >= target:
            return root(near, peak.x, reached)
        return math.nan, max(reached.value, *seen.values())

    def odds_ratios_for(self, target: float) -> tuple[float, float]:
        """Returns the odds ratios above and below the null value that have the target power.

        A side that is not tested, or cannot reach the target, is NaN.
        """
        side = self._call.settings.alternative
        cases, controls = self.groups.as_given()
        size = self.power(cases, controls, self.exposures(self._null)).value
        if size >= target:
            raise InputError(
                f"power must be above {size:.3g}, which is the probability of rejecting when there"
                " is no effect"
            )
        signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[side]
        by_sign = {sign: self._detectable(target, sign) for sign in signs}
        if all(math.isnan(odds_ratio) for odds_ratio, _ in by_sign.values()):
            best = max(power for _, power in by_sign.values())
            raise InputError(
                f"a power of {target:g} cannot be reached with {group_sizes(cases, controls)}: the"
                f" best that any odds ratio gives is about {best:.3f}. Ask for a lower power, or"
                " plan for more subjects"
            )
        above, below = (by_sign.get(sign, (math.nan, 0))[0] for sign in (1, -1))
        return above, below

    def row(self) -> dict[str, Any]:
        """Returns the scenario's row, after solving for the missing size, odds ratio or power."""
        arguments = self._arguments
        notes = []
        below = target = math.nan
        if arguments["power"] is not None:
            target = number_between("power", arguments["power"], 0, 1)
        if arguments["odds_ratio"] is None and arguments["case_exposure"] is None:
            above, below = self.odds_ratios_for(target)
            cases, controls = self.groups.as_given()
            exposures = self.exposures(below if math.isnan(above) else above)
            if self._call.settings.alternative == "two-sided" and math.isnan(above + below):
                side = "above" if math.isnan(above) else "below"
                notes.append(
                    f"With {counted(cases, 'case')}, no odds ratio {side} {self._null:g} gives the"
                    " target power."
                )
        elif math.isnan(target):
            cases, controls = self.groups.as_given()
            exposures = self.exposures()
        else:
            crossing = self.size_for(target)
            cases, controls = self.groups.at(crossing.size)
            exposures = self.exposures()
            notes = crossing.notes("Power", self.groups.free)
        enrolment = self.groups.enrolment(cases, controls)

        power = self.power(cases, controls, exposures)
        true_power = self._chances.at(cases, controls, exposures) if self._normal else power
        size = self._chances.at(cases, controls, self._without_effect(exposures))
        notes += self._cautions(cases, controls, exposures, size)
        shares = np.array(self._shares)
        return {
            "confidence_level": self._call.settings.confidence_level,
            "odds_ratio": exposures[0].odds_ratio,
            "odds_ratio_below": below,
            "case_exposure": float(shares @ [exposure.cases for exposure in exposures]),
            "control_exposure": float(shares @ [exposure.controls for exposure in exposures]),
            "correlation": exposures[0].correlation,
            "target_power": target,
            "cases": cases,
            "controls": controls,
            "power": power.value,
            "true_power": true_power.value,
            "size": size.value,
            "power_se": true_power.error,
            "size_se": size.error,
            "left_out": true_power.left_out,
            **enrolment,
            "notes": tuple(dict.fromkeys([*notes, *true_power.notes, *size.notes])),
        }

    def _cautions(
        self, cases: int, controls: int, exposures: Sequence[Exposure], size: Chance
    ) -> list[str]:
        """Returns notes if the method rejects too often with no effect, or often gives no test."""
        method = self._call.entry.method
        notes = []
        if size.value - 3 * size.error > 1.5 * (1 - self._call.settings.confidence_level):
            notes.append(
                f"In this study, {method.name} rejects far too often when there is no effect, so"
                " its power looks better than it should. Plan with another method, such as"
                " or.exact."
            )
        if not method.exact:
            no_test = Chances(self._call, _has_no_test, self.groups.controls_per_set, self._shares)
            if (proportion := no_test.at(cases, controls, exposures, 1e-3).value) > 0.01:
                notes.append(
                    f"In {proportion:.0%} of such studies, {method.name} gives no test because a"
                    " count is zero, and this is counted as not rejecting. or.exact does not have"
                    " this problem."
                )
        return notes

    def _without_effect(self, exposures: Sequence[Exposure]) -> list[Exposure]:
        null = self._null
        try:
            return self.exposures(null)
        except InputError:
            # A negative correlation may be impossible at the null odds ratio.
            return [
                Exposure.checked(exposure.controls, None, null, 0, True) for exposure in exposures
            ]
