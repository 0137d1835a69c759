import pytest

import casecontrol as cc
from casecontrol.design.exposure import Exposure
from studies import COFFEE, PREGNANCIES


def test_a_small_difference_lets_the_matching_go():
    evaluation = cc.evaluate_matching(COFFEE)
    assert evaluation.crude == pytest.approx(59 * 133 / (56 * 70))
    assert evaluation.informative_share == 75 / 115
    assert evaluation.verdict.startswith("The matching made little difference")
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


@pytest.mark.parametrize("ratio", [1, 3])
def test_koepsells_warning_is_rare_on_clean_data(ratio, rng):
    kinds = Exposure.checked(0.3, None, 3, 0, True).kinds_of_set(ratio)
    studies = rng.multinomial(60, kinds, 300).reshape(300, 2, 1, -1).tolist()
    assert sum(bool(cc.evaluate_matching(cc.MatchedSets(*one)).notes) for one in studies) < 12


def test_a_wider_crude_interval_keeps_the_matching():
    # Both odds ratios are 1, with variances of 4/50 and 2/45.
    assert "interval is 3" in cc.evaluate_matching(cc.MatchedPairs(5, 45, 45, 5)).verdict


def test_strata_are_spoken_of_as_confounding():
    text = repr(cc.evaluate_matching(cc.Strata([4, 20], [30, 40], [20, 40], [33, 20])))
    assert "confounding" in text
    assert "match" not in text.lower()
