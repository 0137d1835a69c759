"""Plugins, .pgen files and Dask workers, each beside what a built-in route costs."""

import subprocess

import numpy as np
import pytest
from scipy import sparse, special

import casecontrol as cc
import workloads
from peers import in_turns, plink, seconds

pytestmark = pytest.mark.filterwarnings("ignore")
COVARIATES = [f"z{i}" for i in range(10)]


def beside(first, second):
    return in_turns(lambda: seconds(first, 2), lambda: seconds(second, 2), 3)


def numpy_score(subjects, settings):
    """The score test of each exposure in an unmatched study with no missing values."""
    x = np.column_stack(
        [np.ones(len(subjects.case)), *subjects.terms(exposures=[]).columns.values()]
    )
    coefficients = np.zeros(x.shape[1])
    for _ in range(6):
        risk = special.expit(x @ coefficients)
        weighted = x * (weight := risk * (1 - risk))[:, None]
        coefficients += np.linalg.solve(x.T @ weighted, x.T @ (subjects.case - risk))
    g = subjects.exposure_values().sparse().T
    shares = g @ weighted
    variance = g.power(2) @ weight - np.sum(shares @ np.linalg.inv(x.T @ weighted) * shares, axis=1)
    chi = g @ (subjects.case - risk) / np.sqrt(variance)
    return cc.Estimates(
        statistic=chi, p_value=2 * special.ndtr(-abs(chi)), labels=subjects.exposures
    )


class Plugin:
    @cc.hookimpl
    def casecontrol_methods(self):
        about = {"measure": "association", "summary": "A score test", "reference": "None"}
        declared = {"accepts": cc.Subjects, "splittable": False, "by_exposure": True}
        yield cc.Method(name="test.numpy", function=numpy_score, **about, **declared)


def test_a_numpy_plugin_on_sparse_exposures(within):
    threadpoolctl = pytest.importorskip("threadpoolctl")
    cc.register(Plugin())
    drugs = sparse.random_array((20_000, 20_000), density=0.005, format="csc", rng=1) > 0
    roles = {"case": "ill", "covariates": COVARIATES, "exposure": cc.Exposures(drugs)}
    study = cc.Subjects(workloads.genotyped(), **roles)
    plugin, own = (
        lambda x=x: cc.screen(study, x, threads=1).result for x in ("test.numpy", "test.score")
    )
    assert plugin().statistic == pytest.approx(own().statistic, abs=1e-5)
    with threadpoolctl.threadpool_limits(1):
        within("a NumPy score test of sparse exposures, of test.score", *beside(plugin, own), 4)


def screening(prefix, covariates=COVARIATES, coding="additive", **options):
    people = workloads.genotyped(outcomes=0)

    def run():
        exposures = cc.Exposures.from_plink(prefix, coding)
        study = cc.Subjects(people, case="ill", covariates=covariates, exposure=exposures, id="IID")
        return cc.screen(study, threads=1, **options)

    return run


@pytest.mark.parametrize("adjusted", [True, False])
def test_hard_calls_in_a_pgen(within, tmp_path, adjusted):
    workloads.write_genotypes(workloads.genotyped(outcomes=0), 2000, tmp_path / "genes")
    plink("plink2", tmp_path / "genes", "--make-pgen")()
    given = () if adjusted else (None, "dominant")
    times = beside(screening(tmp_path / "genes-out", *given), screening(tmp_path / "genes", *given))
    within(f"a .pgen of hard calls, {'' if adjusted else 'un'}adjusted, of its .bed", *times, 2)


def test_dosages(faster, tmp_path):
    pgenlib, prefix = pytest.importorskip("pgenlib"), tmp_path / "genes"
    people, rng = workloads.genotyped(outcomes=0), np.random.default_rng(1)
    workloads.write_genotypes(people, 1000, prefix)
    people.select("FID", "IID", *COVARIATES).write_csv(tmp_path / "covar.txt", separator="\t")
    plink("plink2", prefix, "--make-pgen")()
    with pgenlib.PgenWriter(
        f"{prefix}-out.pgen".encode(), len(people), 1000, False, dosage_present=True
    ) as file:
        for frequency in 10 ** rng.uniform(-2.5, -0.4, 1000):
            doubt = np.minimum(rng.exponential(0.05, len(people)), 1).round(3)
            file.append_dosages(np.abs(rng.binomial(2, frequency, len(people)) - doubt))
    flags = ["--glm", "hide-covar", "firth-fallback", "--ci", "0.95", "--threads", "1"]
    flags += [
        "--covar",
        tmp_path / "covar.txt",
        "--covar-variance-standardize",
        "--out",
        tmp_path / "o",
    ]

    def peer():
        subprocess.run(
            ["plink2", "--pfile", f"{prefix}-out", *flags], check=True, capture_output=True
        )

    faster(
        "the default screen of 1,000 dosages, to PLINK 2",
        *beside(screening(f"{prefix}-out"), peer),
        1,
    )


def test_two_dask_workers(faster, tmp_path):
    distributed = pytest.importorskip("distributed")
    workloads.write_genotypes(workloads.genotyped(outcomes=0), 2000, tmp_path / "genes", times=12)

    def on(workers):
        local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with distributed.Client(n_workers=workers, **local) as client:
            return seconds(screening(tmp_path / "genes", executor=client.get_executor()), 2)

    faster("24,000 variants on two Dask workers, to one", on(2), on(1), 1.5)
