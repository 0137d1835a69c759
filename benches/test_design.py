"""Simulation and sample size."""

import numpy as np
import pytest

import casecontrol as cc
import numpy_simulation
from casecontrol.design.exposure import Exposure
from casecontrol.design.sample_space import SampleSpace
from casecontrol.design.scenario import whittemore_scenarios
from peers import in_turns, peak_megabytes, seconds


def test_whittemores_simulation(best, faster):
    scenarios, rng = whittemore_scenarios(), np.random.default_rng(1)

    def ours():
        return cc.simulate(
            ["ar.wald", "ar.log", "ar.logit"], scenarios, replicates=1000, seed=1, threads=1
        )

    def peer():
        return [numpy_simulation.simulate(scenario, 1000, rng) for scenario in scenarios]

    assert ours()["ar.wald"].mean == pytest.approx([summary[0] for summary in peer()], abs=0.1)
    best(ours)
    peer_time, our_time = in_turns(lambda: seconds(peer, 1), lambda: seconds(ours, 1))
    faster("Whittemore's 144,000 studies, 1 thread, to NumPy", our_time, peer_time, 5)


def test_exact_sample_size(best, within):
    def plan():
        return cc.sample_size(
            "or.exact", odds_ratio=0.7, control_exposure=0.06, width=0.15, ratio=4
        )

    within(f"exact sample size ({plan().cases:,} cases), of 50 ms", best(plan), 0.05, 1)


def test_memory_of_ten_million_replicates(within):
    peak = peak_megabytes(
        "import casecontrol as cc\n"
        "scenario = cc.Scenario(cases=100, controls=100, control_exposure=0.2, case_exposure=0.5, strata=10)\n"
        "cc.simulate(['ar.wald', 'ar.log', 'ar.logit'], scenario, replicates=10**7, seed=1)"
    )
    within("10^7 replicates, peak memory, of 300 MB", peak, 300, 1, "MB")


def test_exact_power(best, faster):
    from scipy.stats import fisher_exact

    plan, blocks = {"cases": 200, "control_exposure": 0.3}, []
    for odds_ratio in (2, 1):
        exposure = Exposure.checked(0.3, None, odds_ratio, 0, False)
        SampleSpace(200, 200, exposure, False).summed(
            lambda studies: blocks.append(studies.cells) or [studies.cells[0] > 0]
        )
    tables = np.concatenate(blocks, axis=1).T.astype(int).reshape(-1, 2, 2)
    peer = seconds(lambda: [fisher_exact(table) for table in tables], 1)
    ours = best(lambda: cc.power("test.fisher", odds_ratio=2, **plan))
    faster(f"power and size of test.fisher, {len(tables):,} outcomes, to SciPy", ours, peer, 1000)


@pytest.mark.parametrize(("exposure", "odds_ratio"), [(0.3, 1.21), (0.5, 1.195)])
def test_solving_for_the_cases(best, within, exposure, odds_ratio):
    plan = {"control_exposure": exposure, "odds_ratio": odds_ratio}
    cases = cc.power("test.fisher", power=0.8, **plan).cases
    single_power = seconds(lambda: cc.power("test.fisher", cases=cases, **plan))
    ours = best(lambda: cc.power("test.fisher", power=0.8, **plan))
    within(
        f"solving for {cases:,} cases, exposure {exposure}, of one power", ours, single_power, 30
    )
