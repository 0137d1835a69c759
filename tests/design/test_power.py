"""Power and assurance, against sums over every possible result, simulation and the textbooks."""

import json

import numpy as np
import pytest
from scipy import stats

import casecontrol as cc
from casecontrol.design import chances


def tables(cases, controls, p0, psi):
    a, c = np.indices((cases + 1, controls + 1)).reshape(2, -1)
    p1 = psi * p0 / (1 - p0 + psi * p0)
    return cc.Table(a, cases - a, c, controls - c), stats.binom.pmf(a, cases, p1) * stats.binom.pmf(
        c, controls, p0
    )


@pytest.mark.parametrize("side", ["two-sided", "less"])
@pytest.mark.parametrize("method", ["test.fisher", "or.woolf", "or.peto", "ar.log", "or.trend"])
def test_power_and_size_are_the_chances_of_rejecting(peto, method, side):
    result = cc.power(
        method, cases=23, controls=41, control_exposure=0.4, odds_ratio=0.3, alternative=side
    )
    for psi, figure in [(0.3, result.power), (1, result.size)]:
        studies, probability = tables(23, 41, 0.4, psi)
        assert figure == pytest.approx(
            probability @ (cc.compute(method, studies, alternative=side).p_value <= 0.05), rel=1e-11
        )
    assert (result.left_out < 1e-13, result.power_se) == (True, 0)


@pytest.mark.parametrize("method", ["or.mid_p", "or.crude"])
def test_pairs_whether_or_not_the_concordant_matter(method):
    counts = np.indices((21, 21, 21)).reshape(3, -1)
    counts = np.vstack([counts, 20 - counts.sum(axis=0)])[:, counts.sum(axis=0) <= 20]
    p1, p0 = 0.6, 0.2
    probability = stats.multinomial.pmf(
        counts.T, 20, [p1 * p0, p1 * (1 - p0), (1 - p1) * p0, (1 - p1) * (1 - p0)]
    )
    expected = probability @ (cc.compute(method, cc.MatchedPairs(*counts)).p_value <= 0.05)
    assert cc.power(
        method, cases=20, control_exposure=p0, case_exposure=p1, design="sets"
    ).power == pytest.approx(expected, rel=1e-11)


def test_power_agrees_with_simulate():
    arguments = {"control_exposure": 0.3, "odds_ratio": 2, "correlation": 0.2}
    for ratio in (1, 3):
        result = cc.power("or.exact", cases=60, ratio=ratio, design="sets", **arguments)
        scenario = cc.Scenario(cases=60, controls=60 * ratio, design="sets", **arguments)
        simulated = cc.simulate("or.exact", scenario, replicates=40_000, seed=1)["or.exact"]
        assert result.power == pytest.approx(
            simulated.rejection_rate, abs=4 * np.hypot(result.power_se, simulated.rejection_rate_se)
        )
    assert "20,000 simulated studies" in result.notes[0]


@pytest.mark.parametrize("cases", [30, 20_000])
def test_the_two_routes_agree(monkeypatch, cases):
    arguments = {"cases": cases, "control_exposure": 0.2, "odds_ratio": 1 + 9 / cases**0.5}
    summed = cc.power("test.mantel_haenszel", **arguments)
    monkeypatch.setattr(chances, "MOST_SUMMED", 0)
    drawn = cc.power("test.mantel_haenszel", **arguments)
    assert (summed.power_se, abs(drawn.power - summed.power) < 4 * drawn.power_se) == (0, True)


def test_strata_agree_with_draws_by_numpy(rng):
    p0, shares = np.array([0.1, 0.5]), np.array([0.25, 0.75])
    result = cc.power(
        "or.exact",
        cases=40,
        ratio=2,
        odds_ratio=3,
        design="strata",
        control_exposure=p0,
        shares=shares,
    )
    n = (40 * shares).astype(int)
    a, c = rng.binomial(n, 3 * p0 / (1 + 2 * p0), (40_000, 2)), rng.binomial(2 * n, p0, (40_000, 2))
    assert result.power == pytest.approx(
        np.mean(cc.compute("or.exact", cc.Strata(a, n - a, c, 2 * n - c)).p_value <= 0.05),
        abs=0.016,
    )


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("test.fisher", {"control_exposure": 0.3, "odds_ratio": 2.5}),
        ("test.fisher", {"control_exposure": 0.45, "odds_ratio": 1.5}),
        ("test.mantel_haenszel", {"control_exposure": 0.02, "odds_ratio": 3, "ratio": 1.5}),
        ("or.mid_p", {"control_exposure": 0.5, "odds_ratio": 0.55}),
        ("or.exact", {"control_exposure": 0.4, "odds_ratio": 2, "design": "sets"}),
    ],
)
def test_the_smallest_size_and_the_last_miss_are_those_of_a_full_scan(method, arguments):
    result = cc.power(method, power=0.8, **arguments)
    sizes = np.arange(max(result.cases - 70, 1), result.cases + 70)
    meets = cc.power(method, cases=sizes, **arguments).power >= 0.8
    assert result.cases == sizes[meets][0]
    last = sizes[~meets][-1]
    if last > result.cases:
        assert f"Every number from {last + 1} to" in result.summary()
    else:
        assert not result.notes


def test_the_detectable_odds_ratio_on_each_side():
    arguments = {"cases": 80, "control_exposure": 0.3}
    result = cc.power("or.exact", power=0.8, **arguments)
    assert result.odds_ratio_below < 1 < result.odds_ratio
    assert cc.power(
        "or.exact", odds_ratio=[result.odds_ratio, result.odds_ratio_below], **arguments
    ).power == pytest.approx(0.8, rel=1e-8)
    assert cc.power("or.exact", power=0.8, alternative="less", **arguments).odds_ratio < 1
    assert (
        "no odds ratio below 1"
        in cc.power("or.exact", power=0.8, cases=30, control_exposure=0.05).notes[0]
    )


def test_a_fixed_group():
    arguments = {"control_exposure": 0.3, "odds_ratio": 2, "power": 0.8, "algorithm": "normal"}
    result = cc.power("or.exact", cases=100, **arguments)
    assert cc.power("or.exact", controls=result.controls, **arguments).cases == 100
    with pytest.raises(
        cc.InputError,
        match=r"with 20 cases: the best that any number of controls gives is about 0\.3",
    ):
        cc.power("test.fisher", cases=20, **arguments | {"algorithm": "exact"})


def test_the_textbooks_figures():
    def cases(**arguments):
        return cc.power("test.mantel_haenszel", algorithm="normal", **arguments).cases

    # Woodward 2014, example 8.17; Fleiss 1981, section 3.2; Dupont 1988; Woolson, Bean and Rojas 1986.
    assert cases(power=0.9, control_exposure=0.3, odds_ratio=2) == 188
    assert (
        cases(
            power=0.95,
            control_exposure=0.6,
            case_exposure=0.7,
            confidence_level=0.99,
            continuity=True,
        )
        == 827
    )
    sets = {"design": "sets", "correlation": 0.2, "ratio": [1, 3]}
    assert cases(power=0.8, control_exposure=0.6, odds_ratio=3, **sets).tolist() == [80, 50]
    strata = {
        "control_exposure": [0.75, 0.7, 0.65, 0.6],
        "shares": [10, 40, 35, 15],
        "design": "strata",
    }
    assert cases(power=0.9, odds_ratio=3, alternative="greater", **strata) == 86


def test_assurance():
    arguments = {"odds_ratio": 2, "control_exposure": 0.3, "width": 4}
    plan = cc.sample_size("or.woolf", assurance=0.8, **arguments)
    studies, probability = tables(plan.cases, plan.controls, 0.3, 2)
    intervals = cc.compute("or.woolf", studies)
    assert plan.assurance == pytest.approx(
        probability @ (intervals.high - intervals.low <= 4), rel=1e-11
    )
    assert (
        cc.precision("or.woolf", cases=range(2, plan.cases), **arguments).assurance.max()
        < 0.8
        <= plan.assurance
    )
    assert "at most 4 wide is 8" in plan.summary()
    usual = cc.sample_size("or.woolf", **arguments)
    assert cc.precision("or.woolf", cases=usual.cases, **arguments).assurance == pytest.approx(
        0.5, abs=0.06
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cases": 10}, "give two of"),
        ({"power": 80, "odds_ratio": 2}, r"For 80%, give 0\.8"),
        ({"power": 0.8, "odds_ratio": 1}, "no study has power"),
        ({"power": 0.8, "odds_ratio": 2, "alternative": "less"}, "no study has power"),
        ({"power": 0.01, "cases": 100}, "power must be above"),
        ({"power": 0.8, "cases": 2}, "the best that any odds ratio gives"),
        ({"power": 0.8, "odds_ratio": 2, "shares": [1, 1]}, "add design"),
        ({"power": 0.8, "odds_ratio": 2, "design": "strata"}, "control_exposure must be a list"),
    ],
)
def test_what_cannot_be_answered(arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.power("or.exact", control_exposure=0.3, **arguments)


def test_the_command_and_its_plot(command, tmp_path):
    flags = [
        "--control-exposure",
        0.3,
        "--odds-ratio",
        2,
        "--odds-ratio",
        3,
        "--power",
        0.9,
        "--dropout",
        0.1,
    ]
    printed = command("power", *flags, "--format", "json", "--plot", tmp_path / "p.png").stdout
    expected = cc.power("or.exact", control_exposure=0.3, odds_ratio=[2, 3], power=0.9, dropout=0.1)
    assert json.loads(printed) == expected.to_dict()
    assert (len(expected.to_frame()), (tmp_path / "p.png").stat().st_size > 0) == (2, True)


PLAN = {"odds_ratio": 2, "control_exposure": 0.3}


@pytest.mark.parametrize(
    ("method", "cases", "target"), [("or.mantel_haenszel", 47, 0.8), ("or.woolf", 15, 0.78)]
)
def test_a_power_that_peaks_between_two_steps_is_found(method, cases, target):
    shared = {"cases": cases, "control_exposure": 0.3}
    result = cc.power(method, power=target, **shared)
    solved = result.odds_ratio_below if cases == 47 else result.odds_ratio
    assert cc.power(method, odds_ratio=solved, **shared).power == pytest.approx(target, abs=1e-8)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("or.exact", {"null": 0.7, "algorithm": "normal"}, "odds ratio of 1"),
        ("or.exact", {"continuity": "no", "algorithm": "normal"}, "True or False"),
        ("or.exact", {"confidence_level": 0.05}, "give 0.95"),
        ("or.exact", {"alpha": 0.01}, "confidence_level"),
        ("or.exact", {"controls": 100, "ratio": 4}, "leave out ratio"),
        ("test.levels", {"alternative": "less"}, "no direction"),
        ("test.levels", {"alternative": "less", "design": "sets"}, "no direction"),
        ("test.mcnemar", {}, 'design="sets"'),
        ("or.conditional_logistic", {"design": "sets"}, "test.mantel_haenszel"),
    ],
)
def test_a_plan_that_would_mislead_is_refused(method, arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.power(method, cases=100, **PLAN, **arguments)


def test_a_test_that_is_invalid_or_often_absent_has_a_note():
    assert "rejects far too often" in cc.power("ar.logit", cases=19, **PLAN).summary()
    sparse = cc.power("or.woolf", cases=60, odds_ratio=0.05, control_exposure=0.1)
    none_exposed = (1 - sparse.case_exposure) ** 60
    assert f"In {none_exposed:.0%} of such studies" in sparse.summary()
    assert cc.power("or.woolf", cases=100, **PLAN).notes == ()


def test_the_long_oscillations_of_a_fixed_group_are_seen():
    result = cc.power("test.fisher", control_exposure=0.5, odds_ratio=0.1, cases=15, power=0.9)
    assert "missed with 114." in result.summary()
    tiny = cc.power(
        "test.mantel_haenszel", control_exposure=0.1, odds_ratio=0.1, cases=30, power=0.4
    )
    assert tiny.power >= 0.4
    assert "accident of small counts" in tiny.summary()


def test_an_interval_from_zero_to_infinity_is_not_narrow():
    arguments = {"odds_ratio": 0.1, "control_exposure": 0.2, "cases": 15, "alternative": "greater"}
    assert cc.precision("or.mid_p", width=1e-9, **arguments).assurance == 0


@pytest.mark.parametrize("method", ["rr.mantel_haenszel", "irr.exact"])
def test_power_for_a_cohort_is_refused_as_such(method):
    with pytest.raises(cc.InputError, match="only for case-control studies"):
        cc.power(method, cases=100, control_exposure=0.3, odds_ratio=2)
