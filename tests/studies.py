"""Published data, as the papers give it."""

from decimal import Decimal

import numpy as np
import pytest

import casecontrol as cc

# Rothman 1986, example 13-2 (Jick and others 1973) and table 13-7 (Miettinen 1969).
COFFEE_ROWS = [[8, 8], [16, 23, 4]], [[8, 3], [20, 22, 3]]
COFFEE = cc.MatchedSets(*COFFEE_ROWS)
COFFEE_PAIRS = cc.MatchedPairs(8, 8, 3, 8)
ECTOPIC = cc.MatchedSets([[3, 5, 3, 0, 1]], [[5, 1, 0, 0, 0]])
# Rothman 1986, example 13-3 (Robinson 1971).
PREGNANCIES = cc.CohortPairs(28, 85, 61, 284)
# Breslow and Day 1980: the pairs that Liddell uses, and alcohol and oesophageal cancer.
LIDDELL = cc.MatchedPairs(27, 29, 3, 4)
ALCOHOL = cc.Table(96, 104, 109, 666)
# Whittemore 1983, table 3 (Cole and others 1971).
BLADDER = cc.Strata(
    [24, 35, 31, 46, 60, 39], [1, 2, 5, 7, 13, 14], [22, 35, 38, 42, 51, 32], [4, 4, 3, 15, 28, 20]
)
BLADDER_KNOWN = {
    "disease_rates": np.array([30, 51, 56, 120, 180, 220]) / 1e5,
    "population": [77.4, 68.4, 61.5, 47.4, 38.0, 23.2],
}
# Whittemore 1983, table 1 (Paffenbarger and others 1980): cell, then education, then age.
BREAST_CELLS = np.array(
    [
        [[1, 9, 6, 19, 42, 45, 72, 43, 38, 31, 36], [0, 0, 7, 8, 19, 26, 34, 22, 18, 15, 22]],
        [[0, 7, 16, 25, 46, 55, 36, 23, 19, 17, 13], [1, 4, 16, 18, 36, 43, 38, 29, 36, 21, 39]],
        [[3, 8, 20, 31, 60, 68, 97, 70, 70, 28, 39], [0, 0, 8, 16, 29, 44, 54, 40, 24, 24, 41]],
        [
            [5, 13, 50, 65, 84, 116, 74, 27, 35, 24, 14],
            [6, 13, 52, 74, 128, 111, 99, 84, 67, 39, 70],
        ],
    ]
)
BREAST = cc.Strata(*BREAST_CELLS.sum(axis=1))
BREAST_KNOWN = {
    "disease_rates": np.array([87, 225, 525, 1037, 1592, 1717, 1918, 2262, 2342, 2598, 2995]) / 1e6,
    "population": np.array(
        [59621, 50424, 49365, 54123, 55870, 51693, 46956, 41575, 34911, 28745, 43191]
    ),
}


def printed(text):
    """Equal to whatever rounds to `text`."""
    return pytest.approx(float(text), abs=0.500001 * 10.0 ** Decimal(text).as_tuple().exponent)


def coffee_times(factor):
    return cc.MatchedSets(*[[[factor * n for n in row] for row in side] for side in COFFEE_ROWS])


def strata_of(rows):
    """From rows of (a, b, c, d, repeats)."""
    *cells, repeats = np.array(rows).T
    return cc.Strata(*cells, repeats=repeats)


def figures(result):
    return np.array([result.estimate, result.low, result.high, result.log_p_value])
