"""Every figure of the paper's table is a plain count, or a row of the call that it stands for."""

import numpy as np
import pytest

import casecontrol as cc
from synthetic import people

FRAME = people()
FRAME["dose"] = np.minimum(FRAME.parity + FRAME.ill * FRAME.smoker, 3)
GAPS = FRAME.assign(
    smoker=FRAME.smoker.mask(FRAME.index % 41 == 0),
    bmi=FRAME.bmi.mask(FRAME.index % 17 == 1),
    diet=FRAME.diet.mask(FRAME.index % 29 == 2),
)
FIGURES = ("estimate", "low", "high", "p_value")


def rows_of(analysis):
    return {(row["variable"], row["level"]): row for row in analysis.table().to_dicts()}


def assert_is(row, which, method, subjects, label=None, **settings):
    result = cc.compute(method, subjects, **settings)
    place = 0 if label is None else result.labels.index(label)
    expected = [np.atleast_1d(getattr(result, name))[place] for name in FIGURES]
    assert row[f"{which}_method"] == method
    assert [row[f"{which}_{name}"] for name in FIGURES] == pytest.approx(expected, rel=1e-12)
    shown = [
        float(word.strip("()").replace("∞", "inf")) for word in row[which].split() if word != "to"
    ]
    assert shown == pytest.approx(expected[:3], rel=0.005)


@pytest.mark.parametrize("settings", [{}, {"confidence_level": 0.9, "alternative": "greater"}])
@pytest.mark.parametrize(
    ("strata", "regression"), [("set", "or.conditional_logistic"), (None, "or.logistic")]
)
def test_each_ratio_is_a_row_of_its_call(strata, regression, settings):
    def study(exposure, **roles):
        return cc.Subjects(GAPS, case="ill", exposure=exposure, strata=strata, **roles)

    whole = study("smoker", covariates=["bmi", "diet"])
    rows = rows_of(cc.analyze(whole, **settings))
    assert_is(rows["smoker", "1"], "crude", "or.exact", study("smoker"), **settings)
    assert_is(rows["bmi", "for each unit"], "crude", regression, study("bmi"), **settings)
    for level in ("meat", "veg"):
        row, term = rows["diet", level], f"diet: {level} vs fish"
        assert_is(row, "adjusted", regression, whole, term, **settings)
        if strata:
            assert_is(row, "crude", regression, study("diet"), term, **settings)
        else:
            both = GAPS[GAPS.diet.isin(["fish", level])]
            pair = cc.Subjects(both, case="ill", exposure="diet", exposed_value=level)
            assert_is(row, "crude", "or.exact", pair, **settings)
    assert_is(rows["smoker", "1"], "adjusted", regression, whole, "smoker", **settings)
    assert_is(rows["bmi", "for each unit"], "adjusted", regression, whole, "bmi", **settings)
    assert rows["diet", "fish"]["crude"] == rows["smoker", "0"]["adjusted"] == "1 (reference)"


def test_counts_means_and_the_missing_are_those_of_the_frame():
    study = cc.Subjects(GAPS, case="ill", exposure="smoker", covariates=["bmi", "diet"])
    rows = rows_of(cc.analyze(study))
    for name, group in [("cases", GAPS[GAPS.ill == 1]), ("controls", GAPS[GAPS.ill == 0])]:
        for level, count in group.diet.value_counts().items():
            assert rows["diet", level][name] == f"{count} ({count / group.diet.count():.1%})"
        assert rows["smoker", "1"][f"{name}_n"] == group.smoker.sum()
        assert (
            rows["bmi", "for each unit"][name] == f"{group.bmi.mean():.1f} ({group.bmi.std():.1f})"
        )
        for column in ("smoker", "bmi", "diet"):
            assert rows[column, "missing"][f"{name}_n"] == group[column].isna().sum()


def test_a_count_gives_the_table_of_the_rows_that_it_stands_for():
    weighted = GAPS.assign(n=GAPS.index % 4)
    roles = {"case": "ill", "exposure": "smoker", "covariates": ["bmi", "diet"]}
    short = cc.analyze(cc.Subjects(weighted, count="n", **roles)).table("pandas")
    long = cc.analyze(cc.Subjects(GAPS.loc[GAPS.index.repeat(weighted.n)], **roles)).table("pandas")
    texts = ["variable", "level", "cases", "controls", "crude", "adjusted"]
    assert short[texts].equals(long[texts])


def test_doses_have_a_row_a_level_and_one_for_the_trend():
    study = cc.Subjects(FRAME, case="ill", exposure="dose", strata="set")
    levels = cc.Subjects(
        FRAME, case="ill", exposure="dose", strata="set", kinds={"dose": "category"}
    )
    rows = rows_of(cc.analyze(study))
    for level in "123":
        term = f"dose: {level} vs 0"
        assert_is(rows["dose", level], "crude", "or.conditional_logistic", levels, term)
    assert_is(rows["dose", "for each unit of score"], "crude", "or.trend", study)


def test_an_outbreaks_foods_are_sorted_and_have_attack_rates():
    frame = GAPS.assign(cake=GAPS.parity > 1, ham=GAPS.age > 55)
    foods = ["cake", "smoker", "ham"]
    analysis = cc.analyze(cc.Subjects(frame, case="ill", exposure=foods, design="cohort"))
    table = analysis.table()
    assert table["crude_p_value"].is_sorted()
    assert sorted(table["variable"]) == sorted(foods)
    for row in table.to_dicts():
        alone = cc.Subjects(frame, case="ill", exposure=row["variable"], design="cohort")
        assert_is(row, "crude", "rr.miettinen_nurminen", alone, tail="exact")
        for column, ate in [("attack_rate", 1), ("attack_rate_unexposed", 0)]:
            ill = frame.ill[frame[row["variable"]] == ate]
            assert row[column] == f"{ill.sum()}/{len(ill)} ({ill.mean():.1%})"
        assert row["missing"] == frame[row["variable"]].isna().sum()


def test_counts_at_hand_make_the_same_table():
    row = rows_of(cc.analyze(cc.Table(96, 104, 109, 666)))["Exposure", "exposed"]
    assert (row["cases"], row["controls"]) == ("96 (48.0%)", "109 (14.1%)")
    assert_is(row, "crude", "or.exact", cc.Table(96, 104, 109, 666))


def test_long_names_still_fit_a_terminal():
    frame = GAPS.rename(columns={"diet": "what the person said that they usually ate in the week"})
    study = cc.Subjects(
        frame, case="ill", exposure="smoker", strata="set", covariates=["bmi", frame.columns[6]]
    )
    assert max(map(len, repr(cc.analyze(study)).splitlines())) <= 80
