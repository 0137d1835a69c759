"""`check_method` passes every built-in and example method, and catches faulty ones."""

import numpy as np
import pytest

import casecontrol as cc
from casecontrol.testing import check_method
from synthetic import people


@pytest.mark.parametrize("name", cc.available_methods())
def test_every_method_keeps_the_contract_and_has_an_example(name):
    check_method(name)
    assert f'cc.compute("{name}"' in cc.available_methods()[name].function.__doc__


def test_the_example_plugin_keeps_the_contract(peto):
    check_method(peto)
    assert cc.compute(peto, cc.Table(0, 0, 1, 1)).status == "no_information"


def test_the_example_that_takes_subjects_keeps_the_contract(peto):
    import casecontrol_each_term

    cc.register(casecontrol_each_term)
    check_method("test.each_term")
    frame = people().assign(times=lambda d: d.set % 3, n=lambda d: d.parity)
    roles = {"case": "ill", "exposure": "smoker", "strata": "set", "count": "n", "repeats": "times"}
    result = cc.compute("test.each_term", cc.Subjects(frame, **roles, covariates="bmi"))["smoker"]
    expected = cc.compute("test.mantel_haenszel", cc.Subjects(frame, **roles))
    assert (result.statistic, result.p_value) == pytest.approx(
        (expected.statistic, expected.p_value)
    )


def undocumented(table, settings):
    return cc.Estimates(estimate=table.cells[0])


def backwards(table, settings):
    """Limits in the wrong order."""
    return cc.Estimates(low=table.cells[0] + 1, high=table.cells[0])


def not_independent(table, settings):
    """Depends on the other studies."""
    return cc.Estimates(estimate=np.cumsum(table.cells[0]))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (undocumented, "no docstring"),
        (backwards, "lower limit above"),
        (not_independent, "alone and in a batch"),
    ],
)
def test_breaches_are_caught(add_method, function, message):
    add_method(function)
    with pytest.raises(AssertionError, match=message):
        check_method("or.mine")
