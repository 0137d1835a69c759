"""Screens of 20,000 subjects by 5,000 exposures, on one thread, from the frame to the result."""

import functools

import numpy as np
import pytest

import casecontrol as cc
import workloads
from peers import command, in_turns, peak_megabytes, plink, process, r_seconds, seconds

pytestmark = pytest.mark.filterwarnings("ignore:The p-values of")
COVARIATES = [f"z{i}" for i in range(5)]
study = functools.cache(workloads.screen)


def names(frame):
    return [name for name in frame.columns if name.startswith("x")]


def subjects(frame, exposures, **roles):
    return cc.Subjects(frame, case="ill", exposure=exposures, **roles)


def on_people(prefix, *analysis):
    """Returns a PLINK run in which every chromosome is haploid, so that an allele is a person."""
    return plink(
        "plink1.9", prefix, "--chr-set", -2, "--keep-allele-order", "--ci", 0.95, *analysis
    )


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A folder with the study as PLINK's files, with its exposures repeated 1 to 40 times."""
    folder, frame = tmp_path_factory.mktemp("screens"), study()
    for times in (1, 2, 20, 40):
        workloads.write_plink(frame, names(frame), folder / f"times{times}", times)
    for strata in ("stratum", "set"):
        lines = (f"f{i} p{i} s{label}\n" for i, label in enumerate(frame[strata]))
        (folder / strata).write_text("".join(lines))
    return folder


@pytest.mark.parametrize(
    ("method", "strata", "target"),
    [
        ("or.exact", None, 3),
        ("or.exact", "stratum", 1.5),
        ("or.exact", "set", 3.5),
        ("or.mantel_haenszel", "stratum", 1.5),
    ],
)
def test_beside_plink(best, faster, files, method, strata, target):
    frame = study()
    exposures = names(frame)
    peer = on_people(
        files / "times1",
        *(["--mh", "--within", files / strata] if strata else ["--assoc", "fisher"]),
    )

    def ours():
        return cc.screen(subjects(frame, exposures, strata=strata), method, threads=1).p_value

    best(ours)
    times = in_turns(lambda: seconds(ours, 3), lambda: seconds(peer, 3), turns=5)
    faster(f"{method}, by {strata or 'nothing'}, to PLINK", *times, target)


def test_counting_beside_memory(best, within):
    frame = study()
    exposures = names(frame)
    columns = [frame[name].to_numpy() for name in exposures]
    matrix = np.array(columns).T
    reading = seconds(lambda: matrix.max())
    source = cc.Exposures(matrix)
    counting = best(lambda: cc.compute("or.woolf", subjects(frame, source), threads=1))
    within("counting a matrix of 100 MB, of one NumPy pass over it", counting, reading)


def test_a_bed_file_as_whole_processes(best, faster, files):
    prefix = files / "times40"

    def ours():
        process(
            "-c",
            command("screen", "--plink", prefix, "--threads", 1, "--output", files / "out.csv"),
        )

    best(ours)
    times = in_turns(
        lambda: seconds(ours, 1),
        lambda: seconds(on_people(prefix, "--assoc", "fisher"), 1),
        turns=5,
    )
    faster("or.exact, 200,000 variants to a CSV, to PLINK", *times, 1.2)


def test_ten_times_the_exposures(best, within, files):
    def program(times):
        return (
            "import polars as pl, casecontrol as cc\n"
            f"genes = cc.Exposures.from_plink({str(files / f'times{times}')!r})\n"
            "frame = pl.DataFrame(dict(id=[f'p{i}' for i in range(20_000)], ill=[1, 0] * 10_000))\n"
            "result = cc.screen(cc.Subjects(frame, case='ill', exposure=genes, id='id'), threads=1)"
        )

    few = seconds(lambda: exec(program(2)))
    within("100,000 variants, of 10,000", best(lambda: exec(program(20))), few, 12)
    peaks = [peak_megabytes(program(times)) for times in (20, 2)]
    within("the same, peak memory with the results", *peaks, 1.3, "MB")


def test_conditional_fits_beside_r(best, faster, tmp_path):
    frame = study()
    exposures = names(frame)[:200]
    frame.select("ill", "set", *COVARIATES, *exposures[:20]).sort("set").write_csv(
        tmp_path / "study.csv"
    )
    setup = (
        f"d <- read.csv('{tmp_path / 'study.csv'}'); x <- as.matrix(d[-(1:2)]); y <- Surv(rep(1, nrow(d)), d$ill)\n"
        "fit <- function(columns, start) coxph.fit(x[, columns], y, d$set, NULL, start, coxph.control(),"
        " NULL, 'breslow', NULL, resid=FALSE); start <- c(fit(1:5, rep(0, 5))$coefficients, 0)"
    )

    def ours():
        adjusted = subjects(frame, exposures, strata="set", covariates=COVARIATES)
        return cc.compute("or.conditional_logistic", adjusted, threads=1)

    best(ours)
    times = in_turns(
        lambda: seconds(ours, 2) / len(exposures),
        lambda: r_seconds(setup, "for (j in 6:25) fit(c(1:5, j), start)", 1, 2, ["survival"]) / 20,
        turns=3,
    )
    faster("conditional logistic, an exposure, to coxph.fit", *times, 5)


def test_scores_beside_numpy(best, faster):
    threadpoolctl = pytest.importorskip("threadpoolctl")
    frame = study()
    exposures = names(frame)

    def ours():
        adjusted = subjects(frame, exposures, strata="set", covariates=COVARIATES)
        return cc.compute("test.score", adjusted, threads=1).statistic

    # The peer's time does not include sorting into sets, building the matrix or the null fit.
    by_set = frame.sort("set")
    matrix, x = (
        by_set[exposures].to_numpy(order="fortran").T,
        by_set[COVARIATES].to_numpy().reshape(-1, 5, 5),
    )
    null = cc.compute(
        "or.conditional_logistic", subjects(frame, "z0", strata="set", covariates=COVARIATES[1:])
    ).details
    odds = np.exp(x @ null["coefficients"])
    p = odds / odds.sum(axis=1, keepdims=True)
    centred = (p[..., None] * (x - (p[..., None] * x).sum(axis=1, keepdims=True))).reshape(-1, 5)
    sums = np.column_stack([by_set["ill"].to_numpy() - p.ravel(), p.ravel(), centred])

    def theirs():
        statistics = []
        for start in range(0, len(matrix), 16):
            g = matrix[start : start + 16].astype(float)
            score, squares, *b = (g @ sums).T
            means = np.einsum("esk,sk->es", g.reshape(len(g), -1, 5), p)
            explained = np.einsum("je,jk,ke->e", b, null["covariance"], b)
            statistics.append(
                score / np.sqrt(squares - np.einsum("es,es->e", means, means) - explained)
            )
        return np.concatenate(statistics)

    assert ours() == pytest.approx(theirs(), abs=1e-8)
    best(ours)
    with threadpoolctl.threadpool_limits(1):
        times = in_turns(
            lambda: seconds(ours, 2) / len(exposures),
            lambda: seconds(theirs, 2) / len(exposures),
            turns=3,
        )
    faster("test.score, an exposure, to NumPy without a saddlepoint", *times, 1.5)


@pytest.mark.parametrize(
    ("name", "exposure", "target"), [("analyze", "x7", 2), ("screen", "x*", 3)]
)
def test_a_wide_csv(best, within, tmp_path, name, exposure, target):
    path = tmp_path / "study.csv"
    study().write_csv(path)
    base = seconds(lambda: process("-c", f"import polars; polars.read_csv({str(path)!r})"), 3)
    ours = best(lambda: process("-c", command(name, path, "--case", "ill", "--exposure", exposure)))
    within(f"{name} {exposure} from 5,000 columns, of a polars read", ours, base, target)


@pytest.mark.parametrize("strata", [None, "stratum", "set"])
def test_two_threads(best, faster, strata):
    frame = study()
    source = cc.Exposures(frame[names(frame)].to_numpy(order="fortran"))

    def on(threads):
        return lambda: cc.compute(
            "or.exact", subjects(frame, source, strata=strata), threads=threads
        )

    best(on(2))
    times = in_turns(lambda: seconds(on(2), 3), lambda: seconds(on(1), 3), turns=5)
    faster(f"or.exact, by {strata or 'nothing'}, two threads, to one", *times, 1.6)


@pytest.mark.parametrize("kind", ["Exposures", "Outcomes"])
def test_ten_million_records(within, kind):
    roles = "case='ill', exposure=codes" if kind == "Exposures" else "case=codes, exposure='ill'"
    program = f"""
import numpy as np, polars as pl, casecontrol as cc
rng = np.random.default_rng(0)
records = pl.DataFrame(dict(id=rng.integers(10**6, size=10**7), code=rng.integers(5000, size=10**7)))
people = pl.DataFrame(dict(id=rng.permutation(10**6), ill=rng.random(10**6) < 0.05))
codes = cc.{kind}.from_long(records, id="id", name="code")
assert cc.screen(cc.Subjects(people, {roles}, id="id")).tested == 5000
"""
    within(f"10 million records as {kind}, of 2 GB", peak_megabytes(program), 2000, 1, "MB")
