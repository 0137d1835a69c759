"""Published data, as the papers give it."""

import numpy as np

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


def coffee_times(factor):
    return cc.MatchedSets(*[[[factor * n for n in row] for row in side] for side in COFFEE_ROWS])


def strata_of(rows):
    """From rows of (a, b, c, d, repeats)."""
    *cells, repeats = np.array(rows).T
    return cc.Strata(*cells, repeats=repeats)


def figures(result):
    return np.array([result.estimate, result.low, result.high, result.log_p_value])
