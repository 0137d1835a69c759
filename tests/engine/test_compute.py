"""`compute`: its errors, and the forms that a result takes."""

import json
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import casecontrol as cc
from studies import ALCOHOL, COFFEE, PREGNANCIES, figures

BATCH = cc.Table([96, 0, 0], [104, 5, 0], [109, 3, 3], [666, 4, 5])


@pytest.mark.parametrize(
    ("method", "data", "arguments", "message"),
    [
        ("or.exakt", ALCOHOL, {}, "Did you mean 'or.exact'"),
        (ALCOHOL, "or.exact", {}, "method must be a name"),
        ("or.exact", [[1, 2], [3, 4]], {}, "Table.from_array"),
        ("or.exact", ALCOHOL, {"confidence_level": 95}, "For 95%, give 0.95"),
        ("or.exact", ALCOHOL, {"confidence_level": 0}, "between 0 and 1"),
        ("or.exact", ALCOHOL, {"confidence_level": math.nan}, "between 0 and 1"),
        ("or.exact", ALCOHOL, {"confidence_level": "0.9"}, "between 0 and 1"),
        ("or.exact", ALCOHOL, {"alternative": "two.sided"}, "'two-sided', 'less' or"),
        ("or.exact", ALCOHOL, {"threads": 0}, "threads must be"),
        ("or.exact", ALCOHOL, {"algoritm": "enumerate"}, "Did you mean 'algorithm'"),
        ("or.exact", ALCOHOL, {"conf_level": 0.9}, "Did you mean 'confidence_level'"),
        ("or.exact", ALCOHOL, {"algorithm": "fast"}, "'convolve', 'enumerate'"),
        ("or.exact", ALCOHOL, {"null": 0}, "null is 0, but"),
        ("or.exact", ALCOHOL, {"executor": 4}, "concurrent.futures.Executor"),
        ("or.exact", ALCOHOL, {"progress": "yes"}, "progress must be"),
        (
            "or.exact",
            cc.Table(1.5, 2, 3, 4, fractional=True),
            {},
            "needs counts that are whole numbers",
        ),
        ("or.exact", PREGNANCIES, {}, "takes Strata data, not CohortPairs"),
    ],
)
def test_mistakes_say_what_to_do(method, data, arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.compute(method, data, **arguments)


def test_one_study_gives_floats_and_a_batch_arrays():
    single, batch = cc.compute("or.exact", ALCOHOL), cc.compute("or.exact", BATCH)
    assert type(single.low) is float
    assert math.isnan(single.standard_error)
    assert batch.low.shape == batch.standard_error.shape == (3,)
    assert next(iter(batch)).to_dict() == single.to_dict()
    assert_array_equal(figures(batch[1:]), figures(batch)[:, 1:])
    assert cc.compute("or.exact", BATCH[:1]).low.shape == (1,)
    assert cc.compute("or.exact", BATCH[:0]).low.shape == (0,)
    assert not ALCOHOL.is_batch


def test_awkward_rows_are_marked_and_the_rest_untouched():
    result = cc.compute("or.exact", BATCH)
    assert result.status.tolist() == ["ok", "boundary", "no_information"]
    assert [note[:16] for note in result.notes] == ["In 1 of 3 rows: "] * 2
    assert result[0].notes == ()


def test_a_one_sided_interval_is_half_of_a_two_sided_one():
    both = cc.compute("or.exact", COFFEE, confidence_level=0.9)
    greater, less = (
        cc.compute("or.exact", COFFEE, alternative=side) for side in ["greater", "less"]
    )
    assert (greater.low, greater.high) == (pytest.approx(both.low, rel=1e-12), math.inf)
    assert (less.low, less.high) == (0, pytest.approx(both.high, rel=1e-12))
    assert greater.p_value == pytest.approx(both.p_value / 2, rel=1e-12)


def test_json_has_no_nan_or_infinity():
    parsed = json.loads(json.dumps(cc.compute("or.exact", BATCH).to_dict(), allow_nan=False))
    assert (parsed["estimate"][1:], parsed["high"][2]) == ([0, None], "inf")
    assert parsed["provider"] == f"casecontrol {cc.__version__}"


@pytest.mark.parametrize("backend", ["polars", "pandas", "pyarrow"])
def test_a_frame_has_one_row_per_study(backend):
    result = cc.compute("or.exact", BATCH)
    frame = result.to_frame(backend)
    assert_array_equal(np.asarray(frame["low"]), result.low)
    assert np.asarray(frame["status"]).tolist() == ["ok", "boundary", "no_information"]


def test_a_result_pickles_and_prints_a_p_value_that_underflows():
    result = pickle.loads(pickle.dumps(cc.compute("or.exact", cc.Table(781, 23171, 4963, 2455001))))
    # e^-1404.0969 is 10^-609.7915.
    assert result.p_value == 0
    assert "1.6e-610" in repr(result)
    assert "<td>1.6e-610</td>" in result._repr_html_()


def test_tests_of_association_accept_cohorts():
    as_pairs = cc.compute("test.fisher", cc.MatchedPairs(28, 85, 61, 284))
    assert cc.compute("test.fisher", PREGNANCIES).p_value == as_pairs.p_value
    assert "test.fisher" in cc.available_methods(PREGNANCIES)
    assert "or.exact" not in cc.available_methods(PREGNANCIES)


def test_importing_does_not_load_the_heavy_libraries(python):
    code = "import sys, casecontrol as cc; cc.compute('or.exact', cc.Table(1, 2, 3, 4)); print(*sys.modules)"
    heavy = {"scipy", "polars", "narwhals", "typer", "rich", "matplotlib", "pandas"}
    assert not heavy & set(python(code).split())


def test_names_that_are_imported_on_first_use_are_listed_and_can_be_imported(python):
    code = "import casecontrol as cc; print(set(cc.__all__) <= set(dir(cc)), cc.design.Plan.__name__, hasattr(cc, 'reed'))"
    assert python(f"{code}; from casecontrol import *; print(read is cc.files.read)").split() == [
        "True",
        "Plan",
        "False",
        "True",
    ]
