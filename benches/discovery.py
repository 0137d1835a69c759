"""The power of the default adjusted screen and of PLINK 2's, on synthetic data with known effects."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import casecontrol as cc
from synthetic import write_plink

VARIANTS, LEVEL = 2000, 1e-5
# Each has the cases, the controls, the controls' allele frequency and the odds ratio per copy.
SCENARIOS = [
    (2000, 2000, 0.2, 1.3),
    (2000, 2000, 0.002, 6),
    (500, 5000, 0.02, 2.2),
    (500, 5000, 0.02, 0.1),
    (100, 10_000, 0.05, 2.7),
    (100, 10_000, 0.001, 20),
]


def p_values(cases, controls, frequency, ratio, folder, rng):
    """Returns our p-values and PLINK's, as two rows."""
    ill = (np.arange(cases + controls) < cases).astype(int)
    odds = frequency / (1 - frequency) * np.where(ill, ratio, 1)
    copies = rng.binomial(2, (odds / (1 + odds))[:, None], (len(ill), VARIANTS))
    ids = [f"p{row}" for row in range(len(ill))]
    frame = pl.DataFrame({"FID": "fam", "IID": ids, "age": rng.normal(0.5 * ill)})
    prefix = folder / "genes"
    write_plink(prefix, copies, ids, ill, chromosomes=[1] * VARIANTS)
    frame.write_csv(folder / "covar.txt", separator="\t")
    flags = ["--glm", "hide-covar", "firth-fallback", "--covar", folder / "covar.txt"]
    command = ["plink2", "--bfile", prefix, *flags, "--out", prefix]
    subprocess.run(command, check=True, capture_output=True)
    table = pl.read_csv(f"{prefix}.PHENO1.glm.logistic.hybrid", separator="\t", null_values="NA")
    genes = cc.Exposures.from_plink(prefix, "additive")
    roles = {"case": "ill", "exposure": genes, "covariates": "age", "id": "IID"}
    ours = cc.screen(cc.Subjects(frame.with_columns(ill=ill), **roles)).p_value
    return np.array([ours, table["P"].to_numpy()])


if __name__ == "__main__":
    rng = np.random.default_rng(9)
    print(f"cases, controls, frequency, ratio: power at {LEVEL}; null rows with p < 0.001")
    with tempfile.TemporaryDirectory() as name:
        for *study, ratio in SCENARIOS:
            power = (p_values(*study, ratio, Path(name), rng) < LEVEL).mean(axis=1)
            null = np.hstack([p_values(*study, 1, Path(name), rng) for _ in range(5)])
            print(*study, ratio, "ours, PLINK:", power, (null < 0.001).mean(axis=1), flush=True)
