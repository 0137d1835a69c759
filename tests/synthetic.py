"""Synthetic matched studies with covariates, the same on every platform and NumPy."""

import random

import numpy as np
import polars as pl


def matched_frame(sets, cases, controls, covariates, seed=1):
    """Columns `set`, `y`, a binary `x0` and further continuous ones. `controls` may vary by set."""
    draw = random.Random(seed).random
    sizes = cases + np.resize(controls, sets)
    uniform = np.array([draw() for _ in range(sizes.sum() * (covariates + 1))]).reshape(
        covariates + 1, -1
    )
    group = np.repeat(np.arange(sets), sizes)
    x = np.vstack([uniform[0] < 0.4, 3 * uniform[1:-1] + group % 3])
    # The cases are those with the highest risk plus Gumbel noise.
    risk = np.resize([0.7, -0.4, 0.2], covariates) @ x - np.log(-np.log(uniform[-1]))
    rank = np.argsort(np.lexsort((-risk, group))) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return pl.DataFrame(
        {"set": group, "y": (rank < cases).astype(int)}
        | {f"x{i}": column for i, column in enumerate(x)}
    )


def people(sets=120, seed=3):
    """A clean pandas frame of 1:2 sets, with columns of each kind."""
    import pandas as pd

    rng, rows = np.random.default_rng(seed), 3 * sets
    ill = np.tile([1, 0, 0], sets)
    return pd.DataFrame(
        {
            "set": np.arange(rows) // 3 + 1,
            "ill": ill,
            "smoker": rng.binomial(1, 0.25 + 0.25 * ill),
            "age": rng.integers(40, 75, rows) + 2 * ill,
            "bmi": rng.normal(26 + ill, 3.5).round(1),
            "parity": rng.integers(0, 4, rows),
            "diet": rng.choice(["fish", "meat", "veg"], rows),
            "sex": np.repeat(rng.choice(["F", "M"], sets), 3),
        }
    )


def exposure_matrix(rows, exposures=24, gaps=0.0, seed=5):
    """Of 0 and 1, from very rare to common, with NaN in every third column."""
    rng = np.random.default_rng(seed)
    matrix = (rng.random((rows, exposures)) < np.geomspace(0.004, 0.9, exposures)).astype(float)
    matrix[:, ::3][rng.random(matrix[:, ::3].shape) < gaps] = np.nan
    return matrix


def write_plink(prefix, copies, ids, ill, chromosomes=None):
    """`copies` of the first allele, subjects by variants, with -1 for missing."""
    codes = np.array([3, 2, 0, 1], np.uint8)[copies.T]
    codes = np.pad(codes, [(0, 0), (0, -len(ids) % 4)]).reshape(len(codes), -1, 4)
    body = (codes << np.uint8([0, 2, 4, 6])).sum(axis=2, dtype=np.uint8)
    prefix.with_suffix(".bed").write_bytes(bytes([0x6C, 0x1B, 1]) + body.tobytes())
    places = enumerate(chromosomes or 1 + np.arange(len(codes)) // 5)
    variants = (f"{chromosome}\trs{j}\t0\t{100 * j + 7}\tA\tG\n" for j, chromosome in places)
    prefix.with_suffix(".bim").write_text("".join(variants))
    lines = (f"fam {name}  0 0 1 {case + 1}\n" for name, case in zip(ids, ill, strict=True))
    prefix.with_suffix(".fam").write_text("".join(lines))


def cohort(people, seed=0, rate=0.02):
    """People who enter and leave at different times. Smoking doubles their rate of illness."""
    rng = np.random.default_rng(seed)
    smoker, entry = rng.integers(0, 2, people), rng.uniform(0, 5, people)
    wait, followed = rng.exponential(1 / (rate * 2.0**smoker)), rng.uniform(1, 10, people)
    return pl.DataFrame(
        {
            "id": np.arange(people),
            "sex": pl.Series(["F", "M"]).gather(rng.integers(0, 2, people)),
            "born": rng.integers(1940, 1980, people),
            "smoker": smoker,
            "entry": entry,
            "exit": entry + np.minimum(wait, followed),
            "ill": (wait < followed).astype(int),
        }
    )
