"""What must hold between exact results, on seeded synthetic studies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import casecontrol as cc
from studies import figures

METHODS = pytest.mark.parametrize("method", ["or.exact", "or.mid_p", "test.fisher"])


@pytest.fixture(params=[1, 3])
def cells(request, rng):
    """Studies of one stratum or three, with up to a few thousand people per cell."""
    sizes = 10 ** rng.uniform(0, 3.5, (1, 1500, 1))
    return rng.poisson(sizes * rng.uniform(0.5, 1, (4, 1500, request.param)))


@METHODS
def test_swapping_exposure_inverts_the_estimate_and_limits(method, cells):
    a, b, c, d = cells
    original, swapped = (
        cc.compute(method, cc.Strata(a, b, c, d)),
        cc.compute(method, cc.Strata(b, a, d, c)),
    )
    with np.errstate(divide="ignore"):
        assert_allclose(1 / figures(swapped)[[0, 2, 1]], figures(original)[:3], rtol=1e-11)
    assert_allclose(swapped.log_p_value, original.log_p_value, rtol=1e-11, atol=1e-11)


@METHODS
def test_order_and_uninformative_strata_change_no_bit(method, cells):
    uninformative = np.broadcast_to(
        np.array([[3, 0], [0, 0], [5, 2], [0, 7]])[:, None], (4, 1500, 2)
    )
    shuffled = np.concatenate([uninformative, cells[:, :, ::-1]], axis=2)
    expected = figures(cc.compute(method, cc.Strata(*cells)))
    assert_array_equal(figures(cc.compute(method, cc.Strata(*shuffled))), expected)


@METHODS
def test_a_row_equals_the_single_call_and_threads_change_no_bit(method, cells):
    data = cc.Strata(*cells)
    batch = figures(cc.compute(method, data, threads=1))
    for threads in (2, 5):
        assert_array_equal(figures(cc.compute(method, data, threads=threads)), batch)
    for row in range(0, len(data), 10):
        assert_array_equal(figures(cc.compute(method, data[row])), batch[:, row])


@pytest.mark.parametrize("method", ["or.exact", "or.mid_p"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize(("level", "null"), [(0.95, 1), (0.31, 1), (0.999, 1.3)])
def test_the_interval_excludes_the_null_exactly_when_p_is_below_alpha(
    method, cells, alternative, level, null
):
    result = cc.compute(
        method, cc.Strata(*cells), confidence_level=level, alternative=alternative, null=null
    )
    informative = result.status != "no_information"
    excluded = (result.low > null) | (result.high < null)
    assert_array_equal(excluded[informative], (result.p_value < 1 - level)[informative])


def test_mid_p_lies_inside_fisher(cells):
    fisher, mid_p = (cc.compute(method, cc.Strata(*cells)) for method in ["or.exact", "or.mid_p"])
    assert (fisher.low <= mid_p.low).all()
    assert (mid_p.high <= fisher.high).all()


def test_enumeration_equals_convolution(rng):
    data = cc.Strata(*rng.integers(0, 9, (4, 300, 3)))
    literal = cc.compute("or.mid_p", data, algorithm="enumerate")
    assert_allclose(figures(literal), figures(cc.compute("or.mid_p", data)), rtol=1e-11, atol=1e-13)


def test_every_instruction_set_agrees_with_the_scalar_one(python, cells, tmp_path):
    np.save(tmp_path / "cells.npy", cells)
    code = f"""
import numpy as np, casecontrol as cc
data = cc.Strata(*np.load({str(tmp_path / "cells.npy")!r}))
results = [cc.compute(m, data) for m in ("or.exact", "or.mid_p", "test.fisher")]
np.save({str(tmp_path / "figures.npy")!r}, [[r.estimate, r.low, r.high, r.log_p_value] for r in results])
print(cc._core.instruction_set())
"""
    by_instruction_set = {}
    for choice in ("scalar", "avx2", "avx512"):
        used = python(code, CASECONTROL_SIMD=choice).strip()
        by_instruction_set[used] = np.load(tmp_path / "figures.npy")
    for computed in by_instruction_set.values():
        assert_allclose(computed, by_instruction_set["scalar"], rtol=1e-11, atol=1e-12)
    if "avx512" in by_instruction_set:
        assert_array_equal(by_instruction_set["avx512"], by_instruction_set["avx2"])


@pytest.mark.parametrize("level", [0.3, 0.95, 1 - 1e-9])
@pytest.mark.parametrize(("strata", "spread"), [(2, 3), (4, 0.1), (10, 0.1), (10, 2), (30, 0.5)])
def test_strata_in_lanes_agree_with_the_general_route(rng, strata, spread, level):
    """Only a null of 1 goes to the lanes, and `test.fisher` never does."""
    sizes = 10 ** (rng.uniform(-0.5, 2.7, (1, 400, 1)) + rng.uniform(0, 2, (4, 400, 1)) ** 3 / 4)
    cells = rng.poisson(sizes * np.exp(rng.normal(0, spread, (4, 400, strata))))
    data = cc.Strata(*cells, repeats=rng.choice([1, 1, 1, 2], strata))
    for method in ("or.exact", "or.mid_p"):
        lanes, general = (
            cc.compute(method, data, confidence_level=level, null=null) for null in (1, 2)
        )
        assert_allclose(figures(lanes)[:3], figures(general)[:3], rtol=2e-11)
    for side in ("less", "greater"):
        lanes, general = (
            cc.compute(m, data, alternative=side).log_p_value for m in ("or.exact", "test.fisher")
        )
        assert_allclose(lanes, general, rtol=1e-11, atol=1e-12)
    alone = [figures(cc.compute("or.exact", data[row])) for row in range(0, 400, 20)]
    assert_array_equal(np.transpose(alone), figures(cc.compute("or.exact", data))[:, ::20])
