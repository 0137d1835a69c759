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


def registry(people, prescriptions, drugs, outcomes, cases, ratio=4.0, days=3652, seed=0):
    """Frames of people, prescriptions and diagnoses, with times in days.

    For 30 days, drug 0 multiplies the rate of outcome 0 by `ratio`. Nothing else has an effect, and
    each outcome has about `cases` cases. One person in a hundred lacks a year of birth.
    """
    rng = np.random.default_rng(seed)
    start = rng.integers(0, days // 4, people) * (rng.random(people) < 0.4)
    end = days - rng.integers(0, days // 2, people) * (rng.random(people) < 0.4)
    born = np.where(rng.random(people) < 0.01, np.nan, rng.integers(1930, 1990, people))
    cohort = pl.DataFrame({"id": np.arange(people), "sex": rng.choice(["F", "M"], people)})
    cohort = cohort.with_columns(
        born=pl.Series(born).cast(pl.Int64, strict=False), start=start, end=end
    )

    def records(count, names, prefix):
        # A few codes are common and most are rare, as in any registry.
        codes = (names * rng.random(count, np.float32) ** (2 if prefix == "D" else 1)).astype(
            np.int32
        )
        labels = pl.Series([f"{prefix}{code:03}" for code in range(names + 1)])
        who, day = rng.integers(0, people, count), rng.integers(-365, days, count, np.int32)
        return pl.DataFrame({"id": who, "code": labels.gather(codes), "day": day})

    taken = records(prescriptions, drugs, "D")
    diagnoses = records(round(1.25 * cases * outcomes), outcomes, "X")
    # An exposed day has further events, at the rate that brings its total to `ratio` times as much.
    who, day = (column.to_numpy() for column in taken.filter(code="D000").select("id", "day"))
    span = days + 500
    exposed = np.unique((who * span + day + 365)[:, None] + np.arange(1, 31))
    rate = 1.25 * cases / (people * (days + 365))
    who, day = np.divmod(exposed[rng.random(len(exposed)) < (ratio - 1) * rate], span)
    further = pl.DataFrame({"id": who, "code": "X000", "day": (day - 365).astype(np.int32)})
    return cohort, taken, pl.concat([diagnoses, further]) if len(who) else diagnoses
