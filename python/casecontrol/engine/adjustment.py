"""P-values adjusted for the number of tests."""

import numpy as np

from casecontrol.data import Floats


def adjusted_log_p(log_p: Floats, adjustment: str) -> Floats:
    """Adjusts log p-values for multiple testing, in place, and returns them.

    `"holm"` is Holm (1979), and `"bh"` is Benjamini and Hochberg (1995). A NaN does not count as a
    test, and stays NaN.
    """
    tests = len(log_p) - int(np.isnan(log_p).sum())
    order = np.argsort(log_p)[:tests]
    ordered, log_ranks = log_p[order], np.arange(1.0, tests + 1)
    np.log(log_ranks, out=log_ranks)
    if adjustment == "holm":
        ordered += log_ranks[::-1]
        np.maximum.accumulate(ordered, out=ordered)
    elif tests:
        ordered -= log_ranks
        ordered += log_ranks[-1]
        np.minimum.accumulate(ordered[::-1], out=ordered[::-1])
    log_p[order] = np.minimum(ordered, 0, out=ordered)
    return log_p
