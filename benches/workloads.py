"""Synthetic data for the benchmarks, from fixed seeds."""

import numpy as np
import polars as pl

import casecontrol as cc

COFFEE_ROWS = [[8, 8], [16, 23, 4]], [[8, 3], [20, 22, 3]]
# The range of the numbers of cases and of controls.
SIZES = {"small": (10, 50), "medium": (200, 2_000), "large": (20_000, 200_000), "biobank": None}


def tables(workload, count):
    """Returns four arrays of cells. The log odds ratio is normal with SD 0.3."""
    rng = np.random.default_rng(1)
    if workload == "biobank":
        cases, controls = np.full(count, 20_000), np.full(count, 400_000)
        exposure = 10 ** rng.uniform(-4.5, -1, count)
    else:
        cases, controls = rng.integers(*SIZES[workload], (2, count), endpoint=True)
        exposure = rng.uniform(0.05, 0.6, count)
    odds = exposure / (1 - exposure) * np.exp(rng.normal(0, 0.3, count))
    a, c = rng.binomial(cases, odds / (1 + odds)), rng.binomial(controls, exposure)
    return a, cases - a, c, controls - c


def coffee(times=1):
    return cc.MatchedSets(*[[[times * n for n in row] for row in side] for side in COFFEE_ROWS])


def coffee_like(count):
    """Returns studies of 27 pairs and 88 triplets, drawn with the coffee study's proportions."""
    rng = np.random.default_rng(2)
    exposed, unexposed = [], []
    for first, second in zip(*COFFEE_ROWS, strict=True):
        sets = np.array(first + second)
        drawn = list(rng.multinomial(sets.sum(), sets / sets.sum(), count).T)
        exposed.append(drawn[: len(first)])
        unexposed.append(drawn[len(first) :])
    return cc.MatchedSets(exposed, unexposed)


def strata(count):
    return cc.Strata(*np.random.default_rng(3).integers(0, 41, (4, count)))


def screen(subjects=20_000, exposures=5_000):
    """Returns subjects in shuffled order, a fifth of whom are cases.

    The prevalence of each exposure is log-uniform from 10^-2.5 to 10^-0.4.
    """
    rng = np.random.default_rng(4)
    order = rng.permutation(subjects)
    design = {"ill": (order % 5 == 0).astype(int), "set": order // 5, "stratum": order // 5 % 10}
    covariates = {f"z{i}": rng.normal(0.2 * design["ill"]) for i in range(5)}
    shares = 10 ** rng.uniform(-2.5, -0.4, exposures)
    flags = {
        f"x{j}": (rng.random(subjects) < share).astype(np.int8) for j, share in enumerate(shares)
    }
    return pl.DataFrame(design | covariates | flags)


def _write_bed(prefix, codes, ill, times=1):
    """Writes PLINK's three files. `codes` has the two bits of each variant and subject."""
    body = (codes.reshape(len(codes), -1, 4) << np.uint8([0, 2, 4, 6])).sum(2, dtype=np.uint8)
    with open(f"{prefix}.bed", "wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        bed.writelines([body.tobytes()] * times)
    variants = (f"1\tv{j}\t0\t{j + 1}\tA\tG\n" for j in range(times * len(codes)))
    prefix.with_suffix(".bim").write_text("".join(variants))
    people = (f"f{i} p{i} 0 0 1 {case + 1}\n" for i, case in enumerate(ill))
    prefix.with_suffix(".fam").write_text("".join(people))


def write_plink(frame, exposures, prefix, times):
    """Writes flags as genotypes: two copies of the first allele if exposed, and otherwise none."""
    codes = np.array([3 - 3 * frame[name].to_numpy() for name in exposures], np.uint8)
    _write_bed(prefix, codes, frame["ill"], times)


def genotyped(subjects=20_000, outcomes=200):
    """Returns people with ten normal covariates, and outcomes of prevalence 0.5% to 10%."""
    rng = np.random.default_rng(5)
    order = rng.permutation(subjects)
    ill = (order % 5 == 0).astype(int)
    columns = {"FID": [f"f{i}" for i in range(subjects)], "IID": [f"p{i}" for i in range(subjects)]}
    columns |= {"ill": ill, "set": order // 5, "site": order // 5 % 200}
    columns |= {f"z{i}": rng.normal(0.2 * ill) for i in range(10)}
    shares = 10 ** rng.uniform(np.log10(0.005), -1, outcomes)
    columns |= {f"y{j}": (rng.random(subjects) < x).astype(int) for j, x in enumerate(shares)}
    return pl.DataFrame(columns)


def biobank(subjects=200_000):
    """Returns people with ten normal covariates, 1% of whom are cases."""
    rng = np.random.default_rng(7)
    ill = (rng.permutation(subjects) % 100 == 0).astype(int)
    columns = {"FID": [f"f{i}" for i in range(subjects)], "IID": [f"p{i}" for i in range(subjects)]}
    return pl.DataFrame(
        columns | {"ill": ill} | {f"z{i}": rng.normal(0.2 * ill) for i in range(10)}
    )


def write_rare_genotypes(people, variants, prefix, missing=200):
    """Writes variants with 2 to 200 carriers (log-uniform), and that many missing calls."""
    rng, codes = np.random.default_rng(8), np.full((variants, len(people)), 3, np.uint8)
    for row, carriers in zip(
        codes, np.rint(2 * 100 ** rng.random(variants)).astype(int), strict=True
    ):
        chosen = rng.choice(len(people), carriers + missing, replace=False)
        row[chosen[:carriers]], row[chosen[carriers:]] = 2, 1
    _write_bed(prefix, codes, people["ill"])


def write_genotypes(people, variants, prefix, frequencies=(-2.5, -0.4), times=1):
    """Writes genotypes with 1% missing. `frequencies` is the range of the log allele frequency."""
    rng, codes = np.random.default_rng(6), np.empty((variants, len(people)), np.uint8)
    for row, frequency in zip(codes, 10 ** rng.uniform(*frequencies, variants), strict=True):
        draws = rng.random(len(people), np.float32)
        bounds = 0.01 + 0.99 * np.array([0, frequency**2, frequency * (2 - frequency)])
        row[:] = np.uint8([1, 0, 2, 3])[np.searchsorted(bounds.astype(np.float32), draws)]
    _write_bed(prefix, codes, people["ill"], times)
