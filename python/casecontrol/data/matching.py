"""Whether a study's strata can be terms of a model, or must be conditioned on."""

import numpy as np

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.tally import People

# A term for each stratum biases log odds ratios by about the mean of 1 over the strata's sizes.
MOST_BIAS = 1 / 30
# With this many of the rarer group a stratum, in this many strata, that is well within their error.
FEWEST_FOR_A_TERM = 10
MOST_STRATA_AS_TERMS = 100


def _groups(people: People, rows: Mask) -> Floats:
    """The controls and the cases of each stratum that has anybody."""
    rows = rows & people.present() & people.counted()
    strata, count = people.stratum[rows], None if people.count is None else people.count[rows]
    groups = np.bincount(2 * strata + people.case[rows], count, 2 * strata.max(initial=0) + 2)
    by_stratum: Floats = groups.reshape(-1, 2).astype(float)
    return by_stratum[by_stratum.any(axis=1)]


def bias_of_terms(people: People, rows: Mask) -> float:
    """Roughly, as a share of a log odds ratio. A large stratum does not make up for small ones."""
    sizes = (groups := _groups(people, rows))[groups.all(axis=1)].sum(axis=1)
    return float(np.mean(1 / sizes)) if len(sizes) > 1 else 0.0


def strata_can_be_terms(people: People, rows: Mask) -> bool:
    """Whether a study is unmatched, or matched by frequency in a few large strata."""
    groups = _groups(people, rows)
    if people.repeats is not None or len(groups) > MOST_STRATA_AS_TERMS:
        return False
    filled = groups.min(axis=1).sum() >= FEWEST_FOR_A_TERM * len(groups)
    return len(groups) <= 1 or bool(filled and bias_of_terms(people, rows) <= MOST_BIAS)
