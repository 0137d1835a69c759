"""Rothman (1986), chapter 13. docs/validation.md lists the values that are corrected."""

import numpy as np
import pytest

import casecontrol as cc
from studies import COFFEE, COFFEE_PAIRS, ECTOPIC, PREGNANCIES, printed

MH = {"anchor": "mantel_haenszel"}


@pytest.mark.parametrize(
    ("data", "method", "options", "figures"),
    [
        (COFFEE_PAIRS, "or.exact", {}, "2.67 0.77 11.7"),
        (COFFEE_PAIRS, "or.mid_p", {}, "2.67 0.89 9.31"),
        (COFFEE_PAIRS, "or.binomial_wald", {}, "2.67 1.03 18.3"),
        (COFFEE_PAIRS, "or.wilson", {}, "2.67 0.92 7.72"),
        (COFFEE_PAIRS, "or.conditional_mle", {}, "2.67 0.88 8.12"),
        (COFFEE_PAIRS, "or.mantel_haenszel", {}, "2.67 0.88 8.12"),
        (COFFEE_PAIRS, "or.test_based", {}, "2.67 0.91 7.78"),
        (ECTOPIC, "or.exact", {}, "22.6 3.78 496"),
        (ECTOPIC, "or.mid_p", {}, "22.6 4.59 252"),
        (ECTOPIC, "or.conditional_mle", {}, "22.6 3.94 1.3e2"),
        (ECTOPIC, "or.mantel_haenszel", {}, "33 4.35 250"),
        (ECTOPIC, "or.test_based", {}, "22.6 6.3 81"),
        (ECTOPIC, "or.test_based", MH, "33 7.8 139"),
        (COFFEE, "or.exact", {}, "1.9835 1.28 3.10"),
        (COFFEE, "or.exact", {"algorithm": "enumerate"}, "1.9835 1.28 3.10"),
        (COFFEE, "or.mid_p", {}, "1.9835 1.32 3.01"),
        (COFFEE, "or.conditional_mle", {}, "1.9835 1.32 2.99"),
        (COFFEE, "or.mantel_haenszel", {}, "2.062 1.35 3.14"),
        # Printed as 2.96, from the estimate rounded to 1.98.
        (COFFEE, "or.test_based", {}, "1.98 1.32 2.97"),
        (COFFEE, "or.test_based", MH, "2.06 1.35 3.16"),
        (PREGNANCIES, "rd.wald", {}, "0.0524 0.009 0.096"),
        (PREGNANCIES, "rd.test_based", {}, "0.0524 0.009 0.096"),
        (PREGNANCIES, "rd.crude", {}, "0.0524 0.007 0.097"),
        (PREGNANCIES, "rr.wald", {}, "1.27 1.04 1.55"),
        (PREGNANCIES, "rr.test_based", {}, "1.27 1.04 1.55"),
        (PREGNANCIES, "rr.crude", {}, "1.27 1.03 1.56"),
    ],
)
def test_estimates_and_ninety_percent_limits(data, method, options, figures):
    result = cc.compute(method, data, confidence_level=0.9, **options)
    assert [result.estimate, result.low, result.high] == list(map(printed, figures.split()))


@pytest.mark.parametrize(
    ("pairs", "method", "shares"),
    [
        (COFFEE_PAIRS, "or.exact", "0.4356 0.9212"),
        (COFFEE_PAIRS, "or.mid_p", "0.4702 0.9030"),
        (COFFEE_PAIRS, "or.binomial_wald", "0.506 0.948"),
        # The lower limit, 0.47951, is printed as 0.479.
        (COFFEE_PAIRS, "or.wilson", "0.480 0.885"),
        (cc.MatchedPairs(0, 8, 2, 0), "or.wilson", "0.541 0.931"),
    ],
)
def test_limits_for_the_binomial_proportion(pairs, method, shares):
    result = cc.compute(method, pairs, confidence_level=0.9)
    assert [x / (1 + x) for x in (result.low, result.high)] == list(map(printed, shares.split()))


def test_binomial_wald_limits_beyond_the_range_are_cut():
    result = cc.compute(
        "or.binomial_wald", cc.MatchedPairs(0, [2, 8], [8, 2], 0), confidence_level=0.9
    )
    assert (result.low[0], result.high[1]) == (0, np.inf)


@pytest.mark.parametrize(
    ("data", "method", "p"),
    [
        (COFFEE_PAIRS, "or.exact", "0.11"),
        (COFFEE_PAIRS, "or.mid_p", "0.07"),
        (COFFEE_PAIRS, "test.mcnemar", "0.07"),
        (ECTOPIC, "or.exact", "0.000094"),
        (ECTOPIC, "test.mid_p", "0.000049"),
        (ECTOPIC, "test.mantel_haenszel", "0.00003"),
        (COFFEE, "test.fisher", "0.0038"),
        (COFFEE, "or.mid_p", "0.0028"),
        (COFFEE, "test.mantel_haenszel", "0.0026"),
    ],
)
def test_one_tailed_p_values(data, method, p):
    assert cc.compute(method, data, alternative="greater").p_value == printed(p)


@pytest.mark.parametrize(
    ("data", "method", "chi"),
    [
        (COFFEE_PAIRS, "test.mcnemar", "1.51"),
        (ECTOPIC, "test.mantel_haenszel", "4.0"),
        (COFFEE, "test.mantel_haenszel", "2.79"),
        (PREGNANCIES, "test.mcnemar", "1.986"),
    ],
)
def test_chi(data, method, chi):
    assert cc.compute(method, data).statistic == printed(chi)


@pytest.mark.parametrize(
    ("data", "method", "variance"),
    [
        (COFFEE_PAIRS, "or.conditional_mle", "0.458"),
        (ECTOPIC, "or.conditional_mle", "1.1269"),
        (ECTOPIC, "or.mantel_haenszel", "1.5179"),
        (COFFEE, "or.conditional_mle", "0.0620"),
        (COFFEE, "or.mantel_haenszel", "0.0659"),
        (PREGNANCIES, "rd.wald", "0.000690"),
        (PREGNANCIES, "rd.crude", "0.000748"),
        (PREGNANCIES, "rr.wald", "0.0145"),
        (PREGNANCIES, "rr.crude", "0.0157"),
    ],
)
def test_variances(data, method, variance):
    assert cc.compute(method, data).standard_error ** 2 == printed(variance)


def test_the_ectopic_tail_has_four_terms_and_its_first_controls_give_eight():
    details = cc.compute("or.exact", ECTOPIC, algorithm="enumerate").details
    assert (details["tail_terms"], details["tied_terms"]) == (4, 3)
    assert cc.compute("or.exact", cc.MatchedPairs(4, 8, 1, 5)).estimate == pytest.approx(8)


def cohort(cases, people):
    (a, b), (n1, n0) = np.array(cases), np.array(people)
    return cc.CohortStrata(a, b, n1 - a, n0 - b)


@pytest.mark.parametrize(
    ("data", "crude", "adjusted"),
    [
        pytest.param(
            cohort([[4500, 100], [50, 90]], [[9e5, 1e5], [1e5, 9e5]]), "32.9", "10.0", id="13-1"
        ),
        pytest.param(
            cohort([[450, 10], [45, 1]], [[9e4, 1e4], [9e4, 1e4]]), "10.0", "10.0", id="13-2"
        ),
        pytest.param(
            cohort([[999, 111], [20, 180]], [[9e4, 1e4], [1e4, 9e4]]), "5.55", "5.55", id="13-4"
        ),
    ],
)
def test_source_populations_and_the_matched_cohort(data, crude, adjusted):
    assert cc.compute("rr.crude", data).estimate == printed(crude)
    assert cc.compute("rr.mantel_haenszel", data).estimate == printed(adjusted)


@pytest.mark.parametrize(
    ("cells", "crude", "adjusted"),
    [
        pytest.param([[4500, 100], [50, 90], [4095, 19], [455, 171]], "5.0", "10.0", id="13-3"),
        pytest.param([[999, 111], [20, 180], [916, 29], [103, 262]], "2.1", "5.6", id="13-4"),
    ],
)
def test_matching_confounds_a_case_control_study(cells, crude, adjusted):
    assert cc.compute("or.crude", cc.Strata(*cells)).estimate == printed(crude)
    assert cc.compute("or.mantel_haenszel", cc.Strata(*cells)).estimate == printed(adjusted)
    assert cc.compute("or.woolf", cc.Table(*cells)).estimate.tolist() == [printed(adjusted)] * 2
    assert cc.evaluate_matching(cc.Strata(*cells)).verdict.startswith("Keep")


def test_effect_modification_by_sex():
    by_sex = cc.MatchedPairs(0, [31, 9], [15, 5], 0)
    assert cc.compute("or.exact", by_sex).estimate.tolist() == [printed("2.1"), printed("1.8")]
    result = cc.compute("homogeneity.discordant", by_sex)
    assert (result.statistic**0.5, result.p_value) == (printed("0.21"), printed("0.8"))


def test_the_ectopic_matching_must_be_kept():
    evaluation = cc.evaluate_matching(ECTOPIC)
    assert (evaluation.crude, evaluation.matched, evaluation.informative_share) == (
        7,
        printed("23"),
        12 / 18,
    )
    assert evaluation.verdict.startswith("Keep")
    assert evaluation.notes == ()
