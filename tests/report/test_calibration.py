"""On noise, every default screen holds its level, and its limits do not contradict it."""

import numpy as np
import pytest

from calibration import CELLS, RATIOS, p_values

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("design", "kind"), CELLS)
def test_noise_is_rarely_significant(design, kind, rng):
    # These fit each exposure in full, which is slow.
    is_slow = kind == "level" or ("rates" in design and (kind != "flag" or "adjusted" in design))
    count = 200 if is_slow else 1500
    p, low, high, sizes = np.hstack([p_values(design, kind, one, count, rng) for one in RATIOS])
    assert np.mean(p < 0.001) <= 0.002
    assert np.mean(p < 0.05) <= 0.06
    excludes_one = (low > 1) | (high < 1)
    assert not (excludes_one & (p > 0.2)).any()
    rare = sizes < 10
    assert not (excludes_one & (p > 0.05))[rare].any()
    assert (excludes_one | (low == 1) | (high == 1))[rare & (p < 0.05)].all()
