"""What `analyze` shows by itself does not mislead."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import casecontrol as cc
import standing
from casecontrol.analysis.recommendations import TABLE
from studies import ALCOHOL, BLADDER, COFFEE
from synthetic import people

ROLES = {"case": "ill", "exposure": "smoker", "strata": "set"}


def contradictions(result, exact_p):
    p = result.p_value
    return ((p > 0.5) & (exact_p < 1e-4)) | ((p < 1e-3) & (exact_p > 0.5))


@pytest.mark.parametrize("kind", [cc.Table, cc.MatchedPairs, cc.CohortPairs, cc.CohortStrata])
def test_no_result_contradicts_the_exact_test(kind):
    for cells in itertools.product((0, 1, 25), repeat=4):
        data = kind(*cells)
        exact_p = cc.compute("test.fisher", data).p_value
        assert [r.method for r in cc.analyze(data).results if contradictions(r, exact_p)] == [], (
            cells
        )


@pytest.mark.parametrize("design", ["strata", "sets", "cohort"])
def test_nor_does_any_in_two_strata_or_in_sets(design):
    cells = np.array([*itertools.product((0, 1, 25), repeat=8)]).T
    if design == "sets":
        data = cc.MatchedSets([list(cells[:4])], [list(cells[4:])])
    else:
        data = (cc.Strata if design == "strata" else cc.CohortStrata)(
            *cells.reshape(4, 2, -1).swapaxes(1, 2)
        )
    exact_p, facts = cc.compute("test.fisher", data).p_value, standing.Facts(data)
    for advice in TABLE:
        is_for_the_data = advice.answers(
            standing.EVERY_MEASURE._replace(measure=advice.measure), facts.kind
        )
        if is_for_the_data and advice.measure.name != "homogeneity":
            result = cc.compute(advice.method, data, **advice.options)
            wrong = contradictions(result, exact_p) & advice.applies(facts)
            assert not wrong.any(), (advice.method, wrong.sum(), data[int(wrong.argmax())])


@pytest.mark.parametrize(
    ("data", "measure", "method"),
    [
        (ALCOHOL, "attributable_risk", "ar.log"),
        (cc.Table(9, 1, 4, 6), "attributable_risk", "ar.conservative"),
        (COFFEE, "attributable_risk", "ar.mantel_haenszel"),
        (BLADDER, "odds_ratio", "or.exact"),
        (cc.CohortStrata(30, 10, 70, 90), "risk_ratio", "rr.mantel_haenszel"),
        (cc.CohortStrata(0, 12, 50, 38), "risk_difference", "rd.miettinen_nurminen"),
    ],
)
def test_the_recommendation_follows_the_data(data, measure, method):
    analysis = cc.analyze(data)
    assert analysis.recommended[measure].method == method
    stated = analysis.to_dict()["recommended"][measure]
    assert analysis.results[stated["result"]] is analysis.recommended[measure]
    assert f"{method} is recommended because" in repr(analysis)


def test_the_first_result_gives_way_only_if_it_has_no_limits():
    none, some = (cc.analyze(cc.CohortStrata(ill, 12, 50, 38)) for ill in (0, 4))
    assert [result.method for result in none.results[:2]] == [
        "rr.miettinen_nurminen",
        "rr.mantel_haenszel",
    ]
    assert some.results[0].method == "rr.mantel_haenszel"


def test_named_methods_are_recommended_only_if_they_would_have_been():
    analysis = cc.analyze(ALCOHOL, methods=["or.simple", "or.exact", "ar.logit"])
    assert analysis.recommended == {"odds_ratio": analysis.results[1]}


@pytest.mark.parametrize("design", ["case-control", "cohort"])
def test_opposite_subgroups_are_not_called_alike(design):
    frame = pd.DataFrame({"sex": list("mmmmffff"), "ill": [1, 1, 0, 0] * 2, "x": [1, 0] * 4})
    frame["n"] = [0, 15, 25, 10, 22, 6, 8, 24]
    analysis = cc.analyze(
        cc.Subjects(frame, case="ill", exposure="x", by="sex", count="n", design=design)
    )
    assert analysis.recommended["homogeneity"].method == "homogeneity.score"
    assert analysis.recommended["homogeneity"].p_value < 1e-7
    assert np.isnan(
        analysis["homogeneity.risk_ratio" if design == "cohort" else "homogeneity.wald"].p_value
    )
    assert "match" not in repr(analysis).lower()


def test_a_protective_exposure_and_a_cohort_get_their_remarks():
    # At the unexposed risk there would be 80 cases, and there are 60.
    notes = " ".join(cc.analyze(cc.CohortStrata(20, 40, 180, 160)).notes)
    assert "prevented fraction is 25.0%" in notes
    assert "sample of the whole population" in notes
    assert cc.analyze(ALCOHOL).notes == ()


@pytest.mark.parametrize(
    ("roles", "options", "text"),
    [({"covariates": "bmi"}, {"firth": True}, "firth=True"), ({}, {"null": 2.5}, "null=2.5")],
)
def test_every_output_states_the_options(tmp_path, roles, options, text):
    analysis = cc.analyze(cc.Subjects(people(), **ROLES, **roles), **options)
    analysis.save_report(tmp_path / "report.html")
    first = pickle.loads(pickle.dumps(analysis.results[0]))
    assert first.options == first[0].options == options
    assert json.loads(json.dumps(analysis.to_dict()))["results"][0]["options"] == options
    for output in (repr(analysis), repr(first), (tmp_path / "report.html").read_text()):
        assert text in output
    assert analysis.to_frame()["options"][0] == first.to_frame()["options"][0] == text


def test_p_values_of_different_nulls_are_told_apart():
    lines = [line.split() for line in repr(cc.analyze(ALCOHOL, null=3)).splitlines()]
    nulls = {line[0]: line[-2] for line in lines if len(line) == 6 and line[0].startswith("or.")}
    assert nulls == {"or.mid_p": "3", "or.woolf": "1"}


def test_designs_state_their_options_and_notes():
    assumed = {"odds_ratio": 2, "control_exposure": 0.3}
    scenario = cc.Scenario(cases=20, controls=20, design="sets", **assumed)
    for found in [
        cc.precision("or.wilson", cases=90, design="sets", continuity=True, **assumed),
        cc.coverage("or.wilson", scenario, continuity=True),
        cc.simulate({"or.wilson": {"continuity": True}}, scenario, replicates=10, seed=1),
    ]:
        assert "continuity=True" in repr(found)
        assert found.to_frame()["options"].item() == "continuity=True"
    plan = cc.precision("or.exact", cases=2, odds_ratio=0.1, control_exposure=0.3)
    assert plan.summary().endswith(plan.notes[-1])


def by_subgroup(tables, design="case-control"):
    ill = [1, 1, 0, 0] * len(tables)
    frame = pd.DataFrame({"ill": ill, "x": [1, 0] * 2 * len(tables), "n": np.ravel(tables)})
    roles = {"case": "ill", "exposure": "x", "by": "g", "count": "n", "design": design}
    return cc.analyze(cc.Subjects(frame.assign(g=frame.index // 4), **roles))


def test_a_cohorts_subgroups_are_compared_by_their_risk_ratios():
    # The ratio is 2 in the first two, whose odds ratios are 11 and 2.25.
    analysis = by_subgroup([(180, 90, 20, 110), (40, 20, 160, 180), (1, 0, 19, 20)], "cohort")
    assert analysis.recommended["homogeneity"].p_value > 0.9


def test_a_small_subgroup_does_not_weaken_the_others():
    tables = [(7, 3, 3, 7), (3, 7, 7, 3)] * 4
    # Each is 2 from its expected 5, with a variance of 10^4 / (20^2 × 19).
    for more in ([], [(1, 1, 1, 1)]):
        assert by_subgroup(tables + more).recommended["homogeneity"].statistic == pytest.approx(
            24.32
        )


def test_a_corrected_risk_ratio_keeps_both_limits():
    for cells in [([8, 8], [0, 1], [32, 32], [10, 99]), ([9, 4], [0, 1], [11, 1], [10, 9])]:
        plain, corrected = (
            cc.compute("rr.miettinen_nurminen", cc.CohortStrata(*cells), continuity=continuity)
            for continuity in (False, True)
        )
        assert corrected.low < plain.low < plain.high < corrected.high < 10 * plain.high


def test_one_small_stratum_does_not_bring_in_a_common_odds_ratio():
    analysis = cc.analyze(cc.Strata([107, 210, 5], [193, 90, 5], [30, 210, 5], [270, 90, 5]))
    assert analysis.recommended["attributable_risk"].method == "ar.log"


def test_opposite_strata_are_not_said_to_be_ignorable():
    analysis = cc.analyze(cc.Strata([20, 0], [0, 20], [0, 20], [20, 0]))
    assert analysis.recommended["homogeneity"].p_value < 1e-10
    assert "strata whose odds ratios differ" in analysis.matching.verdict


def test_no_sentence_has_nan_in_it():
    for cells, side in itertools.product(
        itertools.product((0, 1, 25), repeat=4), ("less", "greater")
    ):
        for kind in (cc.CohortStrata, cc.MatchedPairs):
            assert "nan" not in repr(cc.analyze(kind(*cells), alternative=side))
