"""How methods behave on synthetic studies: Whittemore's (1983) simulation, for any method."""

import itertools
import math
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats
from casecontrol.data.counts import joined
from casecontrol.design.performance import Performance, Simulation, performance_row
from casecontrol.design.rejection import largest_log_p
from casecontrol.design.rows import from_rows
from casecontrol.design.scenario import Population, Scenario, as_scenarios
from casecontrol.display.progress import Progress, reporting
from casecontrol.engine import Alternative
from casecontrol.engine.blocks import in_order
from casecontrol.engine.calls import BLOCK_TABLES, Call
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
    """Runs methods on the same simulated studies, and summarises how well each performed.

    Args:
        methods: A name, a list of names, or a mapping from each name to its options.
        scenario: One `Scenario`, or a list of them.
        replicates: The number of simulated studies per scenario. Memory use does not grow with it,
            unless the estimates are kept.
        seed: The random seed. The same seed gives identical results with any threads or executor.
            If you give none, the result's `seed` says which seed was used.
        confidence_level: As for `compute`.
        alternative: As for `compute`.
        keep_estimates: Whether to keep every estimate, for `plot()` to draw their distribution.
        threads: As for `compute`.
        executor: As for `compute`.
        progress: As for `compute`.

    >>> scenario = Scenario(cases=100, controls=100, control_exposure=0.2, case_exposure=0.5)
    >>> results = simulate(["ar.wald", "or.exact"], scenario, replicates=20_000, seed=1)
    >>> round(results["ar.wald"].truth, 3), results["or.exact"].coverage > 0.95
    (0.375, True)
    """
    scenarios = as_scenarios(scenario)
    replicates = positive_integer("replicates", replicates)
    seed = random.SystemRandom().getrandbits(32) if seed is None else seed
    if not isinstance(seed, Integral):
        raise InputError(f"seed must be a whole number, not {seed!r}")
    seed = int(seed)
    if isinstance(methods, str):
        methods = [methods]
    options_by_method = methods if isinstance(methods, Mapping) else {name: {} for name in methods}
    if not options_by_method:
        raise InputError("methods must name at least one method")
    if keep_estimates and replicates * len(scenarios) * len(options_by_method) > MOST_KEPT:
        raise InputError("keep_estimates can hold at most 10^8 estimates: ask for fewer replicates")
    calls = [
        Call.checked(name, confidence_level, alternative, threads, options)
        for name, options in options_by_method.items()
    ]
    if executor is not None:
        calls = [call.for_executor() for call in calls]

    populations = list(map(Population, scenarios))
    truths = [
        [population.truth(call.entry.source.measure) for call in calls]
        for population in populations
    ]
    sums = np.zeros((len(calls), len(scenarios), len(_core.SUMS)))
    kept = np.empty((len(calls), len(scenarios), replicates if keep_estimates else 0))
    tasks = (
        (calls, block, seed, keep_estimates) for block in _blocks(populations, truths, replicates)
    )
    block_results: Any = in_order(_run_block, tasks, executor)
    done = 0
    with (
        reporting(progress, replicates * len(scenarios), "simulating") as report,
        closing(block_results),
    ):
        blocks = _blocks(populations, truths, replicates)
        for block, by_call in zip(blocks, block_results, strict=True):
            for method_index, by_span in enumerate(by_call):
                for span, (span_sums, estimates) in zip(block, by_span, strict=True):
                    sums[method_index, span.place] += span_sums
                    if keep_estimates:
                        end = span.first + span.size
                        kept[method_index, span.place, span.first : end] = estimates
            done += sum(span.size for span in block)
            report(done)

    many = not isinstance(scenario, Scenario)
    by_method = {}
    for method_index, (name, options) in enumerate(options_by_method.items()):
        rows = []
        for totals, truth in zip(sums[method_index].tolist(), truths, strict=True):
            named_sums = dict(zip(_core.SUMS, totals, strict=True))
            rows.append(performance_row(named_sums, truth[method_index], replicates))
        kept_estimates = None
        if keep_estimates:
            kept_estimates = kept[method_index] if many else kept[method_index, 0]
        by_method[name] = from_rows(
            Performance, rows, many, method=name, options=dict(options), estimates=kept_estimates
        )
    return Simulation(by_method, scenarios, replicates, seed, calls[0].settings.confidence_level)


class _Span(NamedTuple):
    """Some replicates of the scenario at `place` in the list."""

    population: Population
    # The true value for each method.
    truths: list[float]
    place: int
    first: int
    size: int


def _blocks(
    populations: Sequence[Population], truths: Sequence[list[float]], replicates: int
) -> Iterator[list[_Span]]:
    """Yields blocks of spans of replicates.

    Spans depend only on their scenario, so its sums are always added in the same order. Short spans
    of the same shape share a block, since one call costs as much as hundreds of studies.
    """
    shapes: dict[tuple[int, bool], list[int]] = {}
    for place, population in enumerate(populations):
        shapes.setdefault((population.tables, population.kinds is not None), []).append(place)
    for (tables, _), places in shapes.items():
        step = max(1, BLOCK_TABLES // max(4, tables))
        spans = (
            _Span(populations[place], truths[place], place, first, min(step, replicates - first))
            for place in places
            for first in range(0, replicates, step)
        )
        while block := list(itertools.islice(spans, math.ceil(step / replicates))):
            yield block


def _run_block(
    calls: Sequence[Call], block: Sequence[_Span], seed: int, keep: bool
) -> list[list[tuple[list[float], Floats | float]]]:
    """Returns the sums for each call and span, and the estimates if they are kept."""
    threads = calls[0].settings.threads
    drawn = [span.population.draw(seed, span.first, span.size, threads) for span in block]
    studies = joined(drawn)
    ends = list(itertools.accumulate(span.size for span in block))
    by_call = []
    for method_index, call in enumerate(calls):
        computed = call.on(studies)
        null = computed.scale.null if computed.scale else math.nan
        log_alpha = largest_log_p(call.settings)
        columns = [computed.column(name) for name in ("estimate", "low", "high", "log_p_value")]
        by_span = []
        for span, end in zip(block, ends, strict=True):
            *interval, log_p = (column[end - span.size : end] for column in columns)
            tests = log_p if computed.has_test else None
            sums = _core.accumulate(interval, tests, span.truths[method_index], null, log_alpha)
            by_span.append((sums, interval[0] if keep else math.nan))
        by_call.append(by_span)
    return by_call
