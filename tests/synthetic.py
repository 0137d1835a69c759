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
