"""The worst error of the exact methods against the slow oracle. It takes some minutes."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from oracle import Exact, one_group_strata, random_strata, worst_error
from studies import strata_of


def error(rows, null):
    return worst_error(strata_of(rows), Exact(rows), null=null)


if __name__ == "__main__":
    rng = np.random.default_rng(8)
    cells = itertools.product(range(21), repeat=4)
    tables = [[(*table, 1)] for table in cells if sum(table) <= 20]
    stratified = [random_strata(rng) for _ in range(2000)]
    unbalanced = [one_group_strata(rng) for _ in range(1000)]
    with ProcessPoolExecutor() as pool:
        for name, studies, nulls in [
            ("2×2 tables of up to 20 subjects", tables, itertools.repeat(1)),
            ("random stratified studies", stratified, itertools.repeat(1)),
            (
                "unbalanced studies, at any null",
                unbalanced,
                10 ** rng.uniform(-30, 30, len(unbalanced)),
            ),
        ]:
            worst = max(pool.map(error, studies, nulls, chunksize=50))
            print(f"{len(studies):,} {name}: {worst:.1e}", flush=True)
