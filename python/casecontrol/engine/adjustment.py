"""P-values adjusted for the number of tests."""

import numpy as np

from casecontrol.data import Floats


def adjusted_log_p(log_p: Floats, adjustment: str) -> Floats:
    """By Holm (1979), `"holm"`, or Benjamini and Hochberg (1995), `"bh"`; in logs, and in place.

    A NaN is no test, and stays NaN.
    """
    tests = len(log_p) - int(np.isnan(log_p).sum())
    order = np.argsort(log_p)[:tests]
    ordered, ranks = log_p[order], np.arange(1.0, tests + 1)
    np.log(ranks, out=ranks)
    if adjustment == "holm":
        ordered += ranks[::-1]
        np.maximum.accumulate(ordered, out=ordered)
    elif tests:
        ordered -= ranks
        ordered += ranks[-1]
        np.minimum.accumulate(ordered[::-1], out=ordered[::-1])
    log_p[order] = np.minimum(ordered, 0, out=ordered)
    return log_p
