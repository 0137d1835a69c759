import math

import numpy as np
import pytest

import casecontrol as cc
from casecontrol.design.exposure import Exposure

USUAL = {"odds_ratio": 2, "control_exposure": 0.3}
APPROXIMATE = [
    "farrington_manning",
    "miettinen_nurminen",
    "fleiss",
    "gart",
    "mantel_haenszel",
    "simple",
    "simple_half",
    "peto",
]
Z = 1.959963984540054


@pytest.mark.parametrize("name", APPROXIMATE)
def test_an_approximate_size_meets_the_width_and_one_fewer_misses(peto, name):
    plan = cc.sample_size(f"or.{name}", **USUAL, width=0.9, ratio=1.5)
    assert plan.controls == math.ceil(1.5 * plan.cases)
    widths = []
    for cases in (plan.cases, plan.cases - 1):
        controls = math.ceil(1.5 * cases)
        table = cc.Table(
            cases * 6 / 13, cases * 7 / 13, controls * 0.3, controls * 0.7, fractional=True
        )
        result = cc.compute(f"or.{name}", table)
        widths.append(result.high - result.low)
    assert plan.width == pytest.approx(widths[0])
    assert widths[0] <= 0.9 < widths[1]


@pytest.mark.parametrize("method", ["or.exact", "or.mid_p"])
def test_an_exact_size_is_the_smallest_of_all(rng, method):
    jagged = 0
    for _ in range(12):
        psi, p0, fixed = rng.choice([0.5, 1.3, 3]), rng.uniform(0.02, 0.9), rng.choice([None, 3000])
        plan = cc.sample_size(
            method,
            odds_ratio=psi,
            control_exposure=p0,
            width=psi * rng.uniform(0.8, 2),
            controls=fixed,
        )
        n = np.arange(1, 3 * plan.cases)
        m = fixed or n
        a, c = np.floor(n * plan.case_exposure + 0.5 + 1e-9), np.floor(m * p0 + 0.5 + 1e-9)
        result = cc.compute(method, cc.Table(a, n - a, c, m - c))
        meets = (result.high - result.low <= plan.target_width) & (result.status == "ok")
        assert plan.cases == n[meets][0]
        if n[~meets][-1] > plan.cases:
            jagged += 1
            assert f"missed with {n[~meets][-1]:,}." in plan.notes[0]
        else:
            assert plan.notes == ()
    assert jagged


def test_one_group_can_be_fixed():
    # A width of 1 around an odds ratio of 2 needs a variance of (asinh(1/4) / z)² for its log.
    variance = (math.asinh(0.25) / Z) ** 2
    plan = cc.sample_size("or.woolf", **USUAL, width=1, cases=500)
    assert (plan.cases, plan.controls) == (500, math.ceil(1 / 0.21 / (variance - 169 / 42 / 500)))
    plan = cc.sample_size(
        "or.woolf", case_exposure=6 / 13, control_exposure=0.3, width=1, controls=500
    )
    assert (plan.cases, plan.controls) == (math.ceil(169 / 42 / (variance - 1 / 0.21 / 500)), 500)


@pytest.mark.parametrize(("side", "limit"), [("greater", 1.5), ("less", 2.5)])
def test_a_one_sided_width_is_the_distance_to_the_limit(side, limit):
    plan = cc.sample_size("or.woolf", **USUAL, width=0.5, alternative=side, confidence_level=0.975)
    assert plan.cases == math.ceil((169 / 42 + 1 / 0.21) * (Z / math.log(limit / 2)) ** 2)


def test_an_unreachable_width_gets_the_best_that_can_be():
    best = 4 * math.sinh(Z * math.sqrt(169 / 42 / 50))
    with pytest.raises(cc.InputError, match=f"with 50 cases.*{best:.3f}"):
        cc.sample_size("or.woolf", **USUAL, width=1, cases=50)


def test_dropout_and_ratios_use_exact_arithmetic():
    assert cc.precision("or.woolf", **USUAL, cases=21, dropout=0.3).enrol_cases == 30
    assert cc.precision("or.woolf", **USUAL, cases=50, ratio=1.1).controls == 55


def test_pairs_need_the_discordant_pairs_that_the_variance_asks_for():
    r, s = 6 / 13 * 0.7, 7 / 13 * 0.3
    plan = cc.sample_size("or.mantel_haenszel", **USUAL, width=1, design="sets")
    assert plan.cases == math.ceil((1 / r + 1 / s) * (Z / math.asinh(0.25)) ** 2)
    correlated = cc.sample_size(
        "or.exact", **USUAL, width=1, design="sets", ratio=3, correlation=[0, 0.3]
    )
    assert correlated.cases[0] < correlated.cases[1]
    assert (correlated.controls == 3 * correlated.cases).all()


def test_dupont_pairs_have_the_margins_odds_ratio_and_correlation_asked_for():
    exposure = Exposure.checked(0.6, None, 3, 0.2, sets=True)
    case_only, both, neither, control_only = exposure.kinds_of_set(1)
    p1 = both + case_only
    correlation = (both * neither - case_only * control_only) / math.sqrt(p1 * (1 - p1) * 0.24)
    figures = (both + control_only, case_only / control_only, correlation, p1)
    assert figures == pytest.approx((0.6, 3, 0.2, exposure.cases))
    assert Exposure.checked(0.6, p1, None, 0.2, sets=True).odds_ratio == pytest.approx(3)
    sets = cc.precision(
        "or.conditional_mle",
        odds_ratio=3,
        control_exposure=0.6,
        cases=10**9,
        design="sets",
        ratio=4,
        correlation=0.2,
    )
    assert math.sqrt(sets.low * sets.high) == pytest.approx(3, rel=1e-6)


def test_the_summary_and_the_plot():
    arguments = {"odds_ratio": 0.2, "control_exposure": 0.2, "ratio": 4, "dropout": 0.2}
    text = cc.sample_size("or.woolf", **arguments, width=0.24).summary(vaccine_efficacy=True)
    for part in ["281 cases and 1,124 controls", "efficacy of 80.0% (64.7% to 88.7%)", "352 cases"]:
        assert part in text
    grid = cc.sample_size("or.woolf", **arguments, width=[0.24, 0.3], confidence_level=[0.9, 0.95])
    assert [line.get_ydata().tolist() for line in grid.plot().axes[0].lines] == grid.cases.reshape(
        2, 2
    ).tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"control_exposure": 30}, "For 30%, give 0.3"),
        ({"control_exposure": 0}, "control_exposure must be"),
        ({"odds_ratio": -1}, "odds_ratio must be"),
        ({"odds_ratio": None}, "neither was given"),
        ({"case_exposure": 0.5}, "both were given"),
        ({"width": 0}, "width must be"),
        ({"width": []}, "empty list"),
        ({"width": 1e-9}, "10\\^12 subjects"),
        ({"dropout": 1}, "dropout must be"),
        ({"correlation": 0.2}, 'design="sets"'),
        ({"design": "sets", "correlation": 1.5}, "correlation must be"),
        ({"design": "sets", "correlation": -0.9}, "impossible.*nearer to 0"),
        ({"design": "sets", "ratio": 1.5}, "whole number of controls"),
        ({"design": "sets"}, "or.woolf takes Table"),
        ({"cases": 10, "controls": 10}, "use precision"),
        ({"method": "test.fisher"}, "does not give an interval"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.sample_size(**{"method": "or.woolf", "width": 1} | USUAL | arguments)
