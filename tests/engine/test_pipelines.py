"""Executors, threads, Ctrl-C and progress."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import casecontrol as cc
from studies import figures
from synthetic import exposure_matrix, matched_frame, people

TABLES = cc.Table(*np.random.default_rng(1).integers(0, 60, (4, 80_000)))
SCENARIO = cc.Scenario(cases=50, controls=50, control_exposure=0.3, odds_ratio=2, strata=5)


def assert_equals_local(executor, plugin):
    for method in ["or.exact", "or.fleiss", plugin]:
        remote, local = cc.compute(method, TABLES, executor=executor), cc.compute(method, TABLES)
        assert_array_equal(figures(remote), figures(local))
        assert remote.notes == local.notes
    outcomes = cc.Outcomes(exposure_matrix(360, 24, 0.01)[:, 6:])
    for covariates in (None, "bmi"):
        many = cc.Subjects(people(), case=outcomes, exposure="smoker", covariates=covariates)
        remote, local = (cc.screen(many, executor=e).result for e in (executor, None))
        assert_array_equal(figures(remote), figures(local))
    screened = cc.Subjects(
        people(),
        case="ill",
        exposure=cc.Exposures(exposure_matrix(360, 600, 0.01)),
        covariates="bmi",
    )
    remote, local = (cc.screen(screened, "test.score", executor=e) for e in (executor, None))
    assert remote.to_dict() == local.to_dict()
    remote, local = (
        cc.simulate(["or.exact", plugin], SCENARIO, replicates=20_000, seed=1, executor=e)
        for e in (executor, None)
    )
    assert remote.to_dict() == local.to_dict()
    discordant = np.full(1000, 3)
    discordant[777] = 10**9
    with pytest.raises(cc.InputError, match=r"^row 777: algorithm"):
        cc.compute(
            "or.exact",
            cc.MatchedPairs(0, discordant, 3, 0),
            algorithm="enumerate",
            executor=executor,
        )


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "start", [x for x in ("fork", "spawn") if x in multiprocessing.get_all_start_methods()]
)
def test_process_pools_give_exactly_the_local_results(peto, start):
    # The parent has used threads before it forks, and the children use them too.
    threaded = cc.compute("or.exact", TABLES, threads=2)
    with ProcessPoolExecutor(2, multiprocessing.get_context(start)) as pool:
        assert_equals_local(pool, peto)
        assert_array_equal(
            cc.compute("or.exact", TABLES, threads=2, executor=pool).low, threaded.low
        )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_dask_gives_exactly_the_local_results_even_if_a_worker_ends(peto):
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        assert_equals_local(client.get_executor(), peto)
        workers = [min(client.run(os.getpid).values())]

        def end_a_worker(done, total):
            if workers and done > total / 4:
                os.kill(workers.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        remote = cc.compute(
            "or.sterne", TABLES, executor=client.get_executor(), progress=end_a_worker
        )
        assert not workers
        assert_array_equal(figures(remote), figures(cc.compute("or.sterne", TABLES)))
        with pytest.raises(cc.InputError, match="get_executor"):
            cc.compute("or.exact", TABLES, executor=client)


def test_few_blocks_are_in_flight_and_each_takes_one_thread(add_method):
    class Counting:
        _max_workers, submitted = 2, 0

        def submit(self, work, *arguments):
            self.submitted += 1
            future = Future()
            future.set_result(work(*arguments))
            return future

    add_method(lambda table, settings: cc.Estimates(estimate=np.full(len(table), settings.threads)))
    executor, pending = Counting(), []
    result = cc.compute(
        "or.mine",
        TABLES,
        executor=executor,
        progress=lambda *_: pending.append(executor.submitted - len(pending)),
    )
    assert len(pending) > 20
    assert max(pending) <= 5
    assert (result.estimate == 1).all()


def test_calls_from_many_threads_agree():
    with ThreadPoolExecutor(8) as pool:
        results = list(
            pool.map(lambda _: figures(cc.compute("or.mid_p", TABLES[:9000])), range(16))
        )
    assert_array_equal(results, [figures(cc.compute("or.mid_p", TABLES[:9000]))] * 16)


def test_progress_is_a_callback_or_a_bar(capsys):
    seen = []
    cc.compute("or.woolf", TABLES, progress=lambda done, total: seen.append((done, total)))
    assert seen == sorted(seen)
    assert (len(seen) > 1, seen[-1]) == (True, (80_000, 80_000))
    cc.simulate(
        "or.woolf",
        cc.Scenario(cases=9, controls=9, control_exposure=0.3, odds_ratio=2),
        progress=True,
    )
    assert "100%" in capsys.readouterr().err


def regression(sets, cases, controls, terms):
    subjects = cc.Subjects(
        matched_frame(sets, cases, controls, terms),
        case="y",
        exposure="x0",
        strata="set",
        covariates=[f"x{i}" for i in range(1, terms)],
    )
    return lambda: cc.compute("or.conditional_logistic", subjects, interval="profile")


# Each would run for minutes or hours, so a test that ends has been interrupted.
ENDLESS = {
    "huge tables": lambda: (
        lambda: cc.compute(
            "test.fisher", cc.Table(np.full(60_000, 10**11), 10**11, 10**11, 10**11 + 10**5)
        )
    ),
    "enumeration": lambda: (
        lambda: cc.compute(
            "or.exact", cc.Strata(np.ones((99, 26)), 0, 0, np.arange(1, 27)), algorithm="enumerate"
        )
    ),
    "many strata": lambda: (
        lambda: cc.compute(
            "or.blaker", cc.Strata(*np.random.default_rng(1).integers(1, 400, (4, 8, 100_000)))
        )
    ),
    "simulation": lambda: lambda: cc.simulate("or.exact", SCENARIO, replicates=10**10),
    "regression in long passes": lambda: regression(1, 6000, 6000, 30),
    "regression in short passes": lambda: regression(400, 1, 4, 400),
}


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill ends a Windows process")
@pytest.mark.parametrize("call", ENDLESS)
def test_ctrl_c_stops_a_long_call_and_leaves_the_library_usable(call):
    work, before = ENDLESS[call](), signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer's thread can only run if the call has released the GIL.
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        work()
    signal.signal(signal.SIGINT, before)
    assert cc.compute("or.exact", cc.MatchedPairs(0, 6, 3, 0)).estimate == pytest.approx(2)
