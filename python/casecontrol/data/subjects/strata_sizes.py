"""Whether a study's strata can be terms of a model, or must be conditioned on."""

import numpy as np

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.subjects.people import People

# A term for each stratum biases log odds ratios by about the mean of 1 over the strata's sizes.
MOST_BIAS = 1 / 30
# The bias is well within the standard error if a stratum has this many of the rarer group on
# average, and there are at most this many strata.
FEWEST_FOR_A_TERM = 10
MOST_STRATA_AS_TERMS = 100


def _groups(people: People, rows: Mask) -> Floats:
    """Returns the numbers of controls and of cases in each stratum that is not empty."""
    rows = rows & people.present() & people.counted()
    strata, count = people.stratum[rows], None if people.count is None else people.count[rows]
    groups = np.bincount(2 * strata + people.case[rows], count, 2 * strata.max(initial=0) + 2)
    by_stratum: Floats = groups.reshape(-1, 2).astype(float)
    return by_stratum[by_stratum.any(axis=1)]


def _bias(groups: Floats) -> float:
    sizes = groups[groups.all(axis=1)].sum(axis=1)
    return float(np.mean(1 / sizes)) if len(sizes) > 1 else 0.0


def bias_of_terms(people: People, rows: Mask) -> float:
    """Returns the approximate relative bias of a log odds ratio from one term per stratum.

    A large stratum does not make up for small ones.
    """
    return _bias(_groups(people, rows))


def sizes_can_be_terms(groups: Floats) -> bool:
    """Returns whether the strata are few and large enough to have one term each.

    `groups` has the sizes of each stratum's two groups.
    """
    groups = groups[groups.any(axis=1)]
    filled = groups.min(axis=1).sum() >= FEWEST_FOR_A_TERM * len(groups)
    few = len(groups) <= MOST_STRATA_AS_TERMS
    return len(groups) <= 1 or bool(few and filled and _bias(groups) <= MOST_BIAS)


def strata_can_be_terms(people: People, rows: Mask) -> bool:
    """Returns whether a study is unmatched, or frequency matched in a few large strata."""
    return people.repeats is None and sizes_can_be_terms(_groups(people, rows))
