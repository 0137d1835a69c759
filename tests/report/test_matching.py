import pytest

import casecontrol as cc
from studies import COFFEE, PREGNANCIES


def test_a_small_difference_lets_the_matching_go():
    found = cc.evaluate_matching(COFFEE)
    assert found.crude == pytest.approx(59 * 133 / (56 * 70))
    assert found.informative_share == 75 / 115
    assert found.verdict.startswith("The matching made little difference")
    assert cc.evaluate_matching(COFFEE, tolerance=0.001).verdict.startswith("Keep")


def test_koepsell_warns_only_when_the_ratio_is_constant():
    # Negatively correlated pairs: matched 2, crude 4. The coffee study's ratio varies.
    assert "Koepsell" in cc.evaluate_matching(cc.MatchedPairs(0, 20, 10, 0)).notes[0]
    assert cc.evaluate_matching(COFFEE).notes == ()


def test_estimates_that_cannot_be_compared_keep_the_matching():
    assert "infinite" in cc.evaluate_matching(cc.MatchedPairs(3, 4, 0, 5)).verdict


@pytest.mark.parametrize("data", [PREGNANCIES, cc.MatchedPairs([1, 2], 3, 4, 5)])
def test_other_data_is_refused(data):
    with pytest.raises(cc.InputError, match="one matched or stratified"):
        cc.evaluate_matching(data)
