"""Doses of 20,000 subjects with 1% missing, on one thread, from the files' names to the result."""

import functools

import polars as pl
import pytest

import casecontrol as cc
import workloads
from peers import command, in_turns, peak_megabytes, plink, seconds

pytestmark = pytest.mark.filterwarnings("ignore:The p-values of")
COVARIATES = [f"z{i}" for i in range(10)]
OUTCOMES = [f"y{j}" for j in range(200)]
# PLINK's fastest modes, which hold the covariates' coefficients fixed and so are approximate.
PLAIN, FIRTH = ["firth-fallback", "cc-residualize"], ["firth", "firth-residualize"]
people = functools.cache(workloads.genotyped)


@pytest.fixture(scope="module")
def genes(tmp_path_factory):
    """Returns a function that writes genotypes, next to the people's files, and gives the prefix."""
    folder, ids = tmp_path_factory.mktemp("genotypes"), ["FID", "IID"]
    people().select(*ids, *COVARIATES).write_csv(folder / "covar.txt", separator="\t")
    people().select(*ids, pl.col(OUTCOMES) + 1).write_csv(folder / "pheno.txt", separator="\t")

    @functools.cache
    def prefix(variants, frequencies=(-2.5, -0.4)):
        path = folder / f"genes{variants}-{hash(frequencies)}"
        workloads.write_genotypes(people(), variants, path, frequencies)
        return path

    return prefix


def screening(prefix, method=None, threads=1, roles=None, frame=None, **options):
    frame = people() if frame is None else frame

    def run():
        columns = {"case": "ill", "covariates": COVARIATES} | (roles or {})
        exposures = cc.Exposures.from_plink(prefix, "additive")
        subjects = cc.Subjects(frame, exposure=exposures, id="IID", **columns)
        return cc.screen(subjects, method, threads=threads, **options).p_value

    return run


def glm(prefix, mode, *flags):
    covariates = prefix.with_name("covar.txt")
    # Without this, PLINK refuses some covariates as badly scaled.
    flags += ("--covar", covariates, "--covar-variance-standardize")
    return plink("plink2", prefix, "--glm", "hide-covar", *mode, "--ci", 0.95, *flags)


def beside(ours, peer, turns=3):
    return in_turns(lambda: seconds(ours, 2), lambda: seconds(peer, 1), turns)


def test_trend(best, faster, genes):
    ours = screening(genes(20_000), "test.trend", roles={"covariates": None})
    peer = plink("plink1.9", genes(20_000), "--model", "trend-only")
    best(ours)
    times = in_turns(lambda: seconds(ours, 2), lambda: seconds(peer, 2), 7)
    faster("test.trend, 20,000 variants, to PLINK 1.9", *times, 1.5)


@pytest.mark.parametrize(
    ("name", "options", "mode", "target"),
    [
        ("the default screen", {}, PLAIN, 4),
        ("test.score", {"method": "test.score"}, PLAIN, 15),
        ("Firth with Wald limits", {"firth": True, "interval": "wald"}, FIRTH, 3),
        ("Firth with profile limits", {"firth": True}, FIRTH, 1),
    ],
)
def test_adjusted(best, faster, genes, name, options, mode, target):
    ours = screening(genes(2000), **options)
    best(ours)
    faster(f"{name}, 2,000 variants, to PLINK 2", *beside(ours, glm(genes(2000), mode)), target)


@pytest.fixture(scope="module")
def rare(tmp_path_factory):
    """Returns a function that gives the prefix and the frame of rare variants in so many people."""

    @functools.cache
    def study(subjects, variants=1000):
        folder, frame = tmp_path_factory.mktemp("rare"), workloads.biobank(subjects)
        frame.drop("ill").write_csv(folder / "covar.txt", separator="\t")
        workloads.write_rare_genotypes(frame, variants, folder / "genes")
        return {"prefix": folder / "genes", "frame": frame}

    return study


@pytest.mark.parametrize(
    ("name", "options", "mode", "target"),
    [
        ("the default screen", {}, PLAIN, 25),
        ("Firth with profile limits", {"firth": True}, FIRTH, 20),
    ],
)
def test_rare(best, faster, rare, name, options, mode, target):
    ours = screening(**rare(200_000), **options)
    best(ours)
    peer = glm(rare(200_000)["prefix"], mode)
    faster(f"{name}, 1,000 rare variants, to PLINK 2", *beside(ours, peer), target)


def test_ten_times_the_people_with_as_many_carriers(within, rare):
    times = beside(screening(**rare(200_000)), screening(**rare(20_000)))
    within("the default screen of rare variants, ten times the people", *times)


def test_firth_with_few_cases(faster, rare):
    study = rare(20_000, 50)
    times = beside(screening(**study, firth=True), glm(study["prefix"], FIRTH))
    faster("Firth with profile limits, 200 cases, 50 rare variants, to PLINK 2", *times)


def test_outcomes(best, faster, genes):
    prefix = genes(1, (-1, -1))
    ours = screening(prefix, roles={"case": OUTCOMES})
    peer = glm(
        prefix, ["firth-fallback"], "--no-psam-pheno", "--pheno", prefix.with_name("pheno.txt")
    )
    best(ours)
    faster("200 outcomes, to PLINK 2", *beside(ours, peer, 5), 3)


@pytest.mark.parametrize("method", [None, "test.score"])
def test_two_threads(best, faster, genes, method):
    two_threads, one_thread = (
        screening(genes(20_000 if method else 2000), method, n) for n in (2, 1)
    )
    best(two_threads)
    faster(
        f"{method or 'the default screen'}, two threads, to one",
        *beside(two_threads, one_thread),
        1.6,
    )


@pytest.mark.parametrize("method", [None, "test.score"])
@pytest.mark.parametrize("variation", ["very rare variants", "formula="])
def test_variations(best, within, genes, method, variation):
    varied = screening(genes(2000, (-4.3, -3.5)), method)
    if variation == "formula=":
        formula = " + ".join(COVARIATES)
        varied = screening(genes(2000), method, roles={"covariates": None}, formula=formula)
    best(varied)
    times = beside(varied, screening(genes(2000), method))
    within(f"{method or 'the default screen'}, {variation}, of the plain one", *times, 3)


@pytest.mark.parametrize(("strata", "name"), [("set", "1:4 sets"), ("site", "200 strata")])
def test_strata_with_missing_calls(best, within, genes, strata, name):
    varied = screening(genes(100), "test.score", roles={"strata": strata})
    baseline = seconds(screening(genes(2000), "test.score"), 3) / 2000
    within(
        f"test.score, a variant, {name} and missing calls, of none", best(varied, 100), baseline, 3
    )


def test_memory_of_a_million_variants(within, tmp_path):
    workloads.write_genotypes(workloads.genotyped(1000, 1), 10_000, tmp_path / "genes", times=100)
    flags = ["--plink", tmp_path / "genes", "--output", tmp_path / "out.csv"]
    peak = peak_megabytes(command("screen", *flags))
    within("a million variants from the command line, of 400 MB", peak, 400, 1, "MB")
