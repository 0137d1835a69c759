"""The worst error of the exact methods against the slow oracle. It takes some minutes."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from oracle import Exact, random_strata, worst_error
from studies import strata_of


def error(rows):
    return worst_error(strata_of(rows), Exact(rows))


if __name__ == "__main__":
    rng = np.random.default_rng(8)
    cells = itertools.product(range(21), repeat=4)
    studies = {
        "2×2 tables of up to 20 subjects": [[(*table, 1)] for table in cells if sum(table) <= 20],
        "random stratified studies": [random_strata(rng) for _ in range(2000)],
    }
    with ProcessPoolExecutor() as pool:
        for name, each in studies.items():
            print(
                f"{len(each):,} {name}: {max(pool.map(error, each, chunksize=50)):.1e}", flush=True
            )
