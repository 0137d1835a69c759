"""A study design and its true parameters, from which synthetic studies are drawn."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, Literal

from casecontrol import _core
from casecontrol.data import Counts, Strata
from casecontrol.data.checks import MOST_SUBJECTS
from casecontrol.data.counts import Held, holding
from casecontrol.design.exposure import Exposure, controls_per_set, matched_sets
from casecontrol.design.words import FOR_SCENARIOS, Design, own_word
from casecontrol.engine import Measure
from casecontrol.engine.settings import positive_integer
from casecontrol.errors import InputError

MOST_STRATA = 100_000


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A case-control study to simulate. The probability of exposure is the same in every stratum.

    Attributes:
        cases: The number of cases.
        controls: The number of controls. It must be a multiple of `cases`, if they are matched.
        control_exposure: The probability that a control is exposed.
        case_exposure: The probability that a case is exposed. Give this or `odds_ratio`.
        odds_ratio: The true odds ratio.
        strata: The number of strata, which are all equally probable.
        design: `"unmatched"` and `"strata"` assign controls to any strata at random, and are
            stored as `"stratified"`. `"sets"` matches controls to each case individually.
            `"matched"` assigns them in proportion to the cases in each stratum (Whittemore 1983,
            table 4).
        correlation: The correlation between the exposures of a case and its control, for `"sets"`
            (Dupont 1988).
    """

    cases: int
    controls: int
    control_exposure: float
    case_exposure: float | None = None
    odds_ratio: float | None = None
    strata: int = 1
    design: Design = "stratified"
    correlation: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "design", own_word(self.design, FOR_SCENARIOS))
        for name in ("cases", "controls", "strata"):
            object.__setattr__(self, name, positive_integer(name, getattr(self, name)))
        if self.cases + self.controls > MOST_SUBJECTS or self.strata > MOST_STRATA:
            raise InputError(
                f"a scenario may have at most 10^12 subjects and {MOST_STRATA:,} strata"
            )
        if self.design != "stratified" and self.controls % self.cases:
            raise InputError(
                f"design={self.design!r} needs controls to be a whole multiple of cases"
            )
        if self.design == "sets":
            controls_per_set(self.controls // self.cases)
            if self.strata != 1:
                raise InputError('with design="sets", each set is a stratum: leave out strata')
        # This checks the probabilities, the odds ratio and the correlation.
        exposure_in(self)


def exposure_in(scenario: Scenario) -> Exposure:
    return Exposure.checked(
        scenario.control_exposure,
        scenario.case_exposure,
        scenario.odds_ratio,
        scenario.correlation,
        sets=scenario.design == "sets",
    )


def scenario_row(scenario: Scenario) -> dict[str, Any]:
    """Returns a scenario's fields, including those that are derived from the others."""
    exposure = exposure_in(scenario)
    return asdict(scenario) | {
        "case_exposure": exposure.cases,
        "odds_ratio": exposure.odds_ratio,
        "correlation": exposure.correlation,
    }


class Population:
    """A scenario as a source of studies, with its true values."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.exposure = exposure_in(scenario)
        ratio = scenario.controls // scenario.cases
        self.kinds = self.exposure.kinds_of_set(ratio) if scenario.design == "sets" else None

    @property
    def tables(self) -> int:
        """How many distinct tables a study may have."""
        return self.scenario.strata if self.kinds is None else len(self.kinds)

    def truth(self, measure: Measure) -> float:
        """Returns the true value of the measure, or NaN if the measure does not define one."""
        exposure, kinds = self.exposure, self.kinds
        exposed = exposure.cases if kinds is None else float(kinds[: len(kinds) // 2].sum())
        return float(measure.truth(exposure.odds_ratio, exposed)) if measure.truth else math.nan

    def draw(self, seed: int, first: int, count: int, threads: int) -> Counts:
        """Returns a batch of `count` studies, starting at replicate `first`."""
        scenario, exposure, strata = self.scenario, self.exposure, self.scenario.strata
        # A scenario's draws depend on the seed and on the scenario, but not on others in the list.
        shape = scenario.cases, scenario.controls, strata, scenario.design
        streams = _digest(seed, *shape, *(f"{x:.9g}" for x in exposure)), first, count
        if self.kinds is not None:
            kinds = self.kinds.clip(0, 1).tolist()
            (counts,) = _core.draw_sets(scenario.cases, kinds, streams, threads)
            return matched_sets(counts.reshape(count, -1).T)
        groups = [(scenario.cases, exposure.cases), (scenario.controls, exposure.controls)]
        cells = _core.draw_strata(groups, strata, scenario.design == "matched", streams, threads)
        return holding(Strata, Held(tuple(cell.reshape(count, strata) for cell in cells)))


def _digest(*values: object) -> int:
    from hashlib import blake2b

    return int.from_bytes(blake2b(repr(values).encode(), digest_size=8).digest())


def as_scenarios(scenario: Scenario | Iterable[Scenario]) -> list[Scenario]:
    scenarios = list(scenario) if isinstance(scenario, Iterable) else [scenario]
    if not scenarios or not all(isinstance(item, Scenario) for item in scenarios):
        raise InputError(f"scenario must be a Scenario, or a list of them, not {scenario!r:.60}")
    return scenarios


def whittemore_scenarios() -> list[Scenario]:
    """Returns the 144 settings of Whittemore's (1983) table 4."""
    exposures = [(0.2, 0.2), (0.5, 0.2), (0.5, 0.5), (0.8, 0.2), (0.8, 0.5), (0.8, 0.8)]
    sizes = [(100, 100), (100, 300), (500, 500), (500, 1500)]
    designs: list[Literal["matched", "stratified"]] = ["matched", "stratified"]
    return [
        Scenario(
            cases=n1,
            controls=n0,
            case_exposure=p1,
            control_exposure=p0,
            strata=strata,
            design=design,
        )
        for (p1, p0), (n1, n0), strata, design in itertools.product(
            exposures, sizes, (1, 5, 10), designs
        )
    ]
