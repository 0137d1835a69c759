"""A synthetic study for the tests of curves, clusters and imputations. It needs no random numbers."""

import numpy as np
import polars as pl


def _evenly(prime, rows=600):
    return (np.arange(1, rows + 1) ** 2 * np.sqrt(prime)) % 1


def study():
    """`ill` suits any design. `case` marks one member of each `set` of three."""
    row = np.arange(600)
    bmi, age = (16 + 11 * (_evenly(2) + _evenly(3))).round(1), (30 + 40 * _evenly(5)).round()
    x, family = (_evenly(7) < 0.4) * 1, row // 6
    job = np.array(["clerk", "farmer", "miner"])[(3 * _evenly(11)).astype(int)]
    log_odds = -1.6 + 0.03 * (bmi - 26) ** 2 + 0.7 * x * (job == "miner") + _evenly(13)[family]
    drawn = (log_odds - np.log(-np.log(_evenly(17)))).reshape(-1, 3)
    return pl.DataFrame(
        {
            "bmi": bmi,
            "age": age,
            "x": x,
            "job": job,
            "family": family,
            "set": row // 3,
            "years": (0.5 + _evenly(19)).round(2),
            "ill": (_evenly(23) < 1 / (1 + np.exp(-log_odds))) * 1,
            "case": (drawn == drawn.max(axis=1, keepdims=True)).ravel() * 1,
        }
    )


def imputed():
    """Five copies, each with its own values of x for the first 150 people."""
    frame, first = study(), np.arange(600) < 150
    return [
        frame.with_columns(x=np.where(first, _evenly(p) < 0.4, frame["x"]))
        for p in (29, 31, 37, 41, 43)
    ]
