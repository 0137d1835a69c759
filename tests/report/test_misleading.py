"""Ordinary synthetic studies whose answer could mislead."""

import html
import re
import warnings

import numpy as np
import pytest
from scipy import stats

import casecontrol as cc
from synthetic import people

RATES = {"case": "y", "exposure": "x", "time": "t", "design": "person-time"}


def words(thing):
    return " ".join(str(thing).split())


def by_level(levels, **more):
    rows = {"use": levels, "cases": [500, 100, 40, 150], "controls": [5000, 1000, 300, 500]}
    return cc.Subjects(
        rows, layout="counts", case="cases", control="controls", exposure="use", **more
    )


@pytest.mark.parametrize(
    "none", ["never", "Unexposed", "no statin", "non-user", "untreated", "Never used"]
)
@pytest.mark.parametrize("options", [{}, {"firth": True}, {"formula": "use"}])
def test_the_level_that_means_no_exposure_is_the_reference(none, options):
    analysis = cc.analyze(by_level([none, "past", "recent", "current"]), **options)
    rows = analysis.to_frame()
    (main,) = rows.filter(purpose="main", level="current").rows(named=True)
    assert (main["reference"], main["estimate"]) == (none, pytest.approx(3, rel=0.01))
    assert analysis.table()["level"][0] == none
    assert analysis.recommended["attributable_risk"].estimate == pytest.approx(110 / 790)
    # The result against the first level by sorting is still there.
    assert "current" in rows.filter(purpose="other")["reference"]


def test_compute_keeps_the_sorted_reference_and_warns():
    study = by_level(["never", "past", "recent", "current"])
    with pytest.warns(
        UserWarning, match="'never' seems to mean no exposure.*--reference use=never"
    ):
        assert cc.compute("or.logistic", study).labels[0] == "use: never vs current"
    assert (
        cc.compute("or.logistic", study, reference={"use": "current"}).labels[0].endswith("current")
    )


@pytest.mark.parametrize("first", ["clerk", "no answer given", "non-Hispanic"])
def test_no_attributable_risk_rests_on_sorting(first):
    study = by_level([first, "painter", "roofer", "welder"])
    analysis = cc.analyze(study)
    assert "attributable_risk" not in analysis.recommended
    assert "name the unexposed level with reference=" in words(analysis)
    assert "attributable_risk" in cc.analyze(study, reference={"use": first}).recommended


@pytest.mark.parametrize(
    ("design", "options"), [("cohort", {}), ("cohort", {"robust": True}), ("person-time", {})]
)
def test_risks_and_rates_that_add_have_no_excess(design, options):
    ill = np.array([50, 200, 200, 350])
    rows = {
        "a": [0, 1, 0, 1] * 2,
        "b": [0, 0, 1, 1] * 2,
        "y": [1] * 4 + [0] * 4,
        "n": [*ill, *500 - ill],
    }
    roles = {
        "case": "y",
        "count": "n",
        "design": design,
        "time": "t" if design != "cohort" else None,
    }
    rows["t"] = [2] * 8
    joint = cc.interaction(cc.Subjects(rows, exposure=["a", "b"], **roles), **options)
    assert (joint.reri.estimate, joint.synergy.estimate) == pytest.approx((0, 1), abs=1e-9)
    within = cc.analyze(cc.Subjects(rows, exposure="a", **roles), interaction="b", **options)
    assert within.interaction.reri == pytest.approx(joint.reri, abs=1e-9)


def test_person_time_without_time_warns():
    with pytest.warns(UserWarning, match="time="):
        cc.Subjects({"y": [3, 9], "x": [0, 1]}, **RATES | {"time": None})


def test_a_u_shape_is_summed_up_by_its_departure_from_the_trend():
    cases = np.array([200, 80, 80, 200])
    analysis = cc.analyze(cc.Doses(cases, [200] * 4))
    # The best line is flat, so the departure is the whole G statistic.
    expected = stats.chi2_contingency([cases, [200] * 4], lambda_="log-likelihood").statistic
    test = analysis.recommended["nonlinear"]
    assert (test.statistic, test.details["df"]) == (pytest.approx(expected), 2)
    finding = words(analysis).partition("Odds ratios")[0]
    assert "do not follow a straight trend" in finding
    assert "p for trend" not in finding
    assert (
        "p for trend"
        in words(cc.analyze(cc.Doses([50, 100, 200], [200] * 3))).partition("Odds ratios")[0]
    )


def recurrent(rng, n=600, frailty=2.0):
    x, y = np.arange(n) % 2, rng.poisson(2 * rng.gamma(1 / frailty, frailty, n))
    return {"x": x, "y": y, "t": np.ones(n), "sex": rng.choice(["F", "M"], n)}


@pytest.mark.parametrize("option", ["scaled", "robust"])
@pytest.mark.parametrize("exposure", ["x", ["x"]])
def test_a_crude_ratio_has_the_errors_that_were_asked_for(option, exposure, rng):
    rows, roles = recurrent(rng), RATES | {"exposure": exposure}
    alone = cc.compute("irr.poisson", cc.Subjects(rows, **RATES), **{option: True})
    table = cc.analyze(cc.Subjects(rows, **roles, covariates="sex"), **{option: True}).table()
    assert table.filter(crude_method="irr.poisson")["crude_high"][0] == pytest.approx(alone.high[0])


def test_events_that_recur_get_robust_errors_and_keep_the_earlier_results(rng):
    analysis = cc.analyze(cc.Subjects(recurrent(rng), **RATES))
    assert {name: x.options for name, x in analysis.recommended.items()} == {
        "rate_ratio": {"robust": True}
    }
    assert analysis.results[0].method == "irr.exact"


def test_the_dispersion_of_subgroups_counts_the_strata_that_they_split(rng):
    row, y = np.arange(400), 1 + rng.poisson(3, 400)
    rows = {"y": y, "x": row % 2, "t": 1 + 0 * row, "season": row // 2 % 2, "person": row // 4}
    study = cc.Subjects(rows, **RATES, by="season", strata="person")
    plain, scaled = (
        cc.compute("homogeneity.poisson", study, scaled=x).statistic for x in (False, True)
    )
    pairs = y.reshape(100, 2, 2)
    expected = pairs.sum(axis=2, keepdims=True) * (
        pairs.sum(axis=0) / pairs.sum(axis=(0, 2))[:, None]
    )
    assert plain / scaled == pytest.approx(((pairs - expected) ** 2 / expected).sum() / (200 - 2))


def test_first_events_draw_no_note_on_dispersion(rng):
    wait = 8 * rng.weibull(0.7, 3000)
    rows = {
        "x": np.arange(3000) % 2,
        "y": wait < 10,
        "t": np.minimum(wait, 10),
        "z": rng.random(3000),
    }
    for covariates in (None, "z"):
        assert cc.analyze(cc.Subjects(rows, **RATES, covariates=covariates)).notes == ()


@pytest.mark.parametrize("events", [1, 2, 4])
def test_few_events_have_a_p_value_near_mid_p(events):
    rows = {"y": [events, 20 - events], "x": [1, 0], "t": [1, 1]}
    found = cc.compute("irr.poisson", cc.Subjects(rows, **RATES), sparse=True).p_value[0]
    mid_p = 2 * stats.binom.cdf(events - 1, 20, 0.5) + stats.binom.pmf(events, 20, 0.5)
    assert 0.6 < found / mid_p < 1.1


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"scaled": True}])
def test_a_screen_of_recurrent_events_names_one_route(options, rng):
    exposures = cc.Exposures(rng.random((600, 30)) < 0.05)
    with pytest.warns(UserWarning, match="p-values.*first event"):
        screen = cc.screen(
            cc.Subjects(recurrent(rng), **RATES | {"exposure": exposures}), **options
        )
    assert not re.search("Use (robust|scaled)|default method", words(screen))


def test_a_screen_warns_only_if_there_are_few_people_for_its_terms(rng):
    for size, count in ((100, 1), (1000, 0)):
        rows = {f"z{j}": rng.normal(size=size) for j in range(20)}
        exposures = cc.Exposures(rng.normal(size=(size, 5)))
        study = cc.Subjects(
            rows | {"y": np.arange(size) % 2}, case="y", covariates=[*rows], exposure=exposures
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            cc.screen(study)
        assert [str(x.message)[:33] for x in caught] == [
            "There are few people for 20 terms"
        ] * count


def test_a_high_risk_in_a_large_cohort_draws_no_alarm(rng):
    x = np.arange(4000) % 2
    rows = {"x": x, "y": rng.random(4000) < 0.8 + 0.08 * x}
    assert (
        cc.compute("rr.poisson", cc.Subjects(rows, case="y", exposure="x", design="cohort")).notes
        == ()
    )


def test_an_infinite_value_in_a_dropped_row_is_in_no_mean(rng):
    age = np.r_[np.inf, rng.normal(50, 9, 59)]
    rows = {"y": np.arange(60) % 2, "age": age, "z": np.r_[np.nan, rng.normal(size=59)]}
    analysis = cc.analyze(cc.Subjects(rows, case="y", exposure="age", covariates="z"))
    assert analysis.table()["controls_mean"][0] == pytest.approx(age[2::2].mean())
    assert "age" in words(analysis)


def test_a_subgroups_row_has_the_people_in_its_estimate():
    rows = {"y": [1, 0, 0] * 40, "set": np.arange(120) // 3, "x": np.arange(120) % 4 == 0}
    rows["side"] = np.where((np.arange(120) < 60) ^ (np.arange(120) % 3 == 2), "a", "b")
    with pytest.warns(UserWarning, match="break"):
        text = words(cc.analyze(cc.Subjects(rows, case="y", exposure="x", strata="set", by="side")))
    # Each subgroup has 20 pairs, and 20 controls whose case is in the other.
    assert "a False 15 (75.0%) 15 (75.0%)" in text


def test_risk_sets_are_never_said_to_need_no_matching():
    cohort = cc.read("examples/cohort.csv")
    study = cc.match(cohort, case="ill", id="id", exit="end", seed=1).subjects(exposure="smoker")
    for evaluation in (cc.evaluate_matching(study), cc.analyze(study).matching):
        assert evaluation.verdict.startswith("Keep the matched analysis. The controls were sampled")


def test_widened_limits_are_marked():
    frame = people(100).assign(rare=lambda x: x.index % 50 == 0)
    text = str(
        cc.analyze(cc.Subjects(frame, case="ill", exposure=["smoker", "rare"], covariates="age"))
    )
    assert [line.split()[0] for line in text.splitlines() if ")†" in line] == ["rare"]


def test_a_case_series_has_no_rates(rng):
    exposed = rng.random(200) < 0.3
    rows = {"y": np.c_[exposed, ~exposed].ravel(), "x": [1, 0] * 200, "t": [30, 335] * 200}
    analysis = cc.analyze(
        cc.Subjects(rows | {"person": np.arange(400) // 2}, **RATES, strata="person")
    )
    assert [*analysis.recommended] == ["rate_ratio"]
    assert not re.search("Rate per|Rate difference", str(analysis))
    assert analysis["ird.mantel_haenszel"].estimate > 0


def test_a_saved_report_keeps_names_and_flags_for_its_last_section(tmp_path):
    frame = people(60).assign(rare=lambda x: (x.index % 30 == 0) * 1, tall=lambda x: x.bmi > 26)
    frame = frame.rename(columns={"age": "test.score"})
    study = cc.Subjects(
        frame, case="ill", exposure="rare", covariates=["test.score", "diet"], strata="set"
    )
    cc.analyze(study, interaction="tall").save_report(tmp_path / "r.html")
    page = re.sub(r"(?s)<(style|svg).*?</\1>|<[^>]*>", " ", (tmp_path / "r.html").read_text())
    body, _, last = html.unescape(page).partition("To repeat this analysis")
    assert {*re.findall(r"\b(?:or|ar|test)\.[a-z_]+|\w=\w|--\w", body)} == {"test.score"}
    assert "recommended because" not in body.partition("Odds ratios")[0]
    assert "recommended because" in body
    assert "firth=True" in last


def test_per_applies_to_exact_regression_and_to_a_matrix():
    frame = people(20).assign(years=lambda x: x.age // 5)
    roles = {"case": "ill", "strata": "set"}
    for method, exposure in [
        ("or.exact_logistic", "years"),
        ("or.conditional_logistic", cc.Exposures(frame[["years", "parity"]].clip(0, 12) % 3)),
    ]:
        one, ten = (
            cc.compute(method, cc.Subjects(frame, exposure=exposure, per=per, **roles))[0]
            for per in (None, {"years": 10})
        )
        assert (ten.estimate, ten.low, ten.p_value) == pytest.approx(
            (one.estimate**10, one.low**10, one.p_value)
        )


@pytest.mark.parametrize(
    ("column", "formula", "level"),
    [
        ("cups", "relevel(cups, 'light')", "light"),
        ("diet", "relevel(diet, 'veg')", "veg"),
        ("parity", "relevel(factor(parity), '2')", 2),
    ],
)
def test_a_fraction_is_against_the_formulas_reference(column, formula, level):
    frame = people(100).assign(cups=lambda x: np.array(["none", "light", "heavy"])[x.age % 3])
    study = cc.Subjects(frame, case="ill", exposure=column)
    at_reference = (frame[column] == level).groupby(frame.ill).mean()
    expected = 1 - at_reference[1] / at_reference[0]
    assert cc.compute("ar.adjusted", study, formula=formula).estimate == pytest.approx(expected)


def test_a_refusal_of_exact_regression_suggests_the_exposure_alone(rng):
    rows = {f"x{j}": rng.integers(0, 9, 900) for j in range(9)} | {"y": np.arange(900) % 2}
    study = cc.Subjects(rows, case="y", exposure="x0", covariates=[*rows][1:-1])
    with pytest.raises(cc.InputError, match='terms="exposure"'):
        cc.compute("or.exact_logistic", study)


@pytest.mark.parametrize("method", ["or.logistic", "ar.adjusted"])
def test_a_named_regression_has_the_reference_that_the_report_states(method):
    analysis = cc.analyze(by_level(["low", "medium", "high", "very high"]), methods=method)
    ratios = analysis.to_frame().filter(purpose="main", measure="odds_ratio")
    assert set(ratios["reference"]) == ({"low"} if method == "or.logistic" else set())
    alone = cc.compute(
        method, by_level(["low", "medium", "high", "very high"]), reference={"use": "low"}
    )
    quoted = analysis.to_frame().filter(purpose="main")["estimate"]
    assert quoted.to_numpy() == pytest.approx(alone.estimate)
    assert analysis.codebook[1].reference == "low"


def test_a_formulas_own_reference_reaches_the_attributable_risk():
    analysis = cc.analyze(by_level(["d", "a", "b", "c"]), formula="relevel(use, 'd')")
    assert analysis.recommended["attributable_risk"].estimate == pytest.approx(110 / 790)


def test_a_long_tail_makes_the_sandwich_unreliable():
    rng = np.random.default_rng(64)
    rows = {"y": rng.binomial(1, 0.3, 500), "x": rng.lognormal(0, 2, 500)}
    study = cc.Subjects(rows, case="y", exposure="x", design="cohort")
    assert "unreliable" in cc.compute("rr.poisson", study).notes[0]
    assert [*cc.analyze(study).recommended] == ["odds_ratio"]
