"""How methods behave on synthetic studies: Whittemore's (1983) simulation, for any method."""

import math
import random
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats
from casecontrol.design.scenario import Scenario, as_scenarios
from casecontrol.design.simulated import Performance, Simulation, performance_row
from casecontrol.engine import Alternative
from casecontrol.engine.blocks import Progress, in_order, reporting
from casecontrol.engine.method import SCALES
from casecontrol.engine.run import BLOCK_TABLES, Call
from casecontrol.engine.settings import positive_integer
from casecontrol.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor

MOST_KEPT = 10**8


def simulate(
    methods: str | Iterable[str] | Mapping[str, Mapping[str, Any]],
    scenario: Scenario | Iterable[Scenario],
    *,
    replicates: int = 1000,
    seed: int | None = None,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    keep_estimates: bool = False,
    threads: int | None = None,
    executor: "Executor | None" = None,
    progress: Progress = None,
) -> Simulation:
    """Run methods on the same synthetic studies, and sum up how each did.

    Args:
        methods: A name, a list of names, or a mapping from each name to its options.
        scenario: One, or a list.
        replicates: Studies a scenario. Memory does not grow with it.
        seed: The same seed gives the same bits, on any threads or executor. Without one, the
            result's `seed` tells which was taken.
        confidence_level: As for `compute`.
        alternative: As for `compute`.
        keep_estimates: Whether to keep every estimate, for `plot()` to draw their distribution.
        threads: As for `compute`.
        executor: As for `compute`.
        progress: As for `compute`.

    >>> scenario = Scenario(cases=100, controls=100, control_exposure=0.2, case_exposure=0.5)
    >>> found = simulate(["ar.wald", "or.exact"], scenario, replicates=20_000, seed=1)
    >>> round(found["ar.wald"].truth, 3), found["or.exact"].coverage > 0.95
    (0.375, True)
    """
    scenarios, replicates = as_scenarios(scenario), positive_integer("replicates", replicates)
    seed = random.SystemRandom().getrandbits(32) if seed is None else seed
    if not isinstance(seed, Integral):
        raise InputError(f"seed must be a whole number, not {seed!r}")
    seed = int(seed)
    named = (
        methods
        if isinstance(methods, Mapping)
        else {name: {} for name in ([methods] if isinstance(methods, str) else methods)}
    )
    if not named:
        raise InputError("methods must name at least one method")
    if keep_estimates and replicates * len(scenarios) * len(named) > MOST_KEPT:
        raise InputError("keep_estimates can hold at most 10^8 estimates: ask for fewer replicates")
    calls = [
        Call.checked(name, confidence_level, alternative, threads, options)
        for name, options in named.items()
    ]
    if executor is not None:
        calls = [call.for_executor() for call in calls]

    def blocks() -> Iterable[tuple[int, int, int]]:
        # The blocks depend on the scenario alone, so that sums are always taken in one order.
        for index, one in enumerate(scenarios):
            step = max(1, BLOCK_TABLES // max(4, one._tables))
            yield from (
                (index, first, min(step, replicates - first))
                for first in range(0, replicates, step)
            )

    sums: list[list[Counter[str]]] = [[Counter() for _ in scenarios] for _ in calls]
    kept = np.empty((len(calls), len(scenarios), replicates if keep_estimates else 0))
    tasks = ((calls, scenarios[index], seed, *span, keep_estimates) for index, *span in blocks())
    outcomes: Any = in_order(_run_block, tasks, executor)
    with (
        reporting(progress, replicates * len(scenarios), "simulating") as report,
        closing(outcomes),
    ):
        for (index, first, count), outcome in zip(blocks(), outcomes, strict=True):
            for which, (block_sums, estimates) in enumerate(outcome):
                sums[which][index].update(block_sums)
                kept[which, index, first : first + count] = estimates
            report(index * replicates + first + count)

    many = not isinstance(scenario, Scenario)
    found = {}
    for name, call, by_scenario, estimates in zip(named, calls, sums, kept, strict=True):
        truths = (one._truth(call.entry.method.measure) for one in scenarios)
        rows = [
            performance_row(*pair, replicates) for pair in zip(by_scenario, truths, strict=True)
        ]
        shown = (estimates if many else estimates[0]) if keep_estimates else None
        found[name] = Performance._from_rows(rows, many, method=name, estimates=shown)
    return Simulation(found, scenarios, replicates, seed, calls[0].settings.confidence_level)


def _run_block(
    calls: Sequence[Call], scenario: Scenario, seed: int, first: int, count: int, keep: bool
) -> list[tuple[dict[str, float], Floats | float]]:
    studies = scenario._draw(seed, first, count, calls[0].settings.threads)
    outcome: list[tuple[dict[str, float], Floats | float]] = []
    for call in calls:
        result, measure = call.on(studies), call.entry.method.measure
        scale = SCALES[measure]
        sums = _core.accumulate(
            [result.estimate, result.low, result.high],
            result.log_p_value if result._has_test else None,
            scenario._truth(measure),
            scale.null if scale else math.nan,
            math.log1p(-result.confidence_level),
        )
        outcome.append((sums, result.estimate if keep else math.nan))
    return outcome
