"""Arguments that are right in one step, and that another step could take in a misleading way."""

import json
import warnings

import numpy as np
import polars as pl
import pytest

import casecontrol as cc

RNG = np.random.default_rng(41)
SIZE = 900
BMI = RNG.normal(26, 4, SIZE).round(1)
PEOPLE = pl.DataFrame(
    {
        "id": np.arange(SIZE),
        "ill": RNG.random(SIZE) < 1 / (1 + np.exp(6 - BMI / 6)),
        "bmi": BMI,
        "waist": 3 * BMI + RNG.normal(0, 9, SIZE),
        "smoker": RNG.integers(0, 2, SIZE),
        "tea": RNG.integers(0, 2, SIZE),
        "sex": RNG.choice(["f", "m"], SIZE),
        "wine": RNG.choice(["none", "light", "heavy"], SIZE),
        "entry": np.zeros(SIZE),
        "exit": RNG.uniform(1, 10, SIZE),
    }
)


def study(exposure, frame=PEOPLE, **roles):
    return cc.Subjects(frame, case="ill", exposure=exposure, **roles)


def words_of(analysis):
    return " ".join(str(analysis).split())


@pytest.mark.parametrize(("largest", "is_reliable"), [(1, True), (500, False)])
def test_one_huge_cluster_does_not_pass_for_many(largest, is_reliable):
    family = np.where(np.arange(SIZE) < largest, -1, np.arange(SIZE) // 4)
    clustered = study("smoker", PEOPLE.with_columns(family=family), cluster="family")
    result = cc.compute("or.logistic", clustered)
    assert result.details["clusters"] > 100
    assert result.details.get("reliable", True) == is_reliable
    assert any("hold most of the people" in note for note in result.notes) != is_reliable


def test_a_formula_that_names_one_exposure_says_that_it_adjusts_the_others():
    with pytest.warns(UserWarning, match="the other exposures are adjusted for 'bmi'"):
        analysis = cc.analyze(study(["waist", "bmi"]), formula="log(bmi)")
    adjusted = cc.compute("or.logistic", study("waist"), formula="log(bmi)")
    assert analysis.screen.estimate[0] == pytest.approx(adjusted.estimate[0])
    assert "log(bmi), which has the smallest p-value, is" in words_of(analysis)


@pytest.mark.parametrize("methods", [None, "or.logistic"])
def test_no_finding_quotes_a_term_of_a_curve(methods):
    with pytest.warns(UserWarning, match="applies to every exposure|terms of a curve"):
        analysis = cc.analyze(study(["waist", "bmi"]), methods=methods, formula="poly(bmi, 2)")
    assert "for poly(" not in words_of(analysis)


def test_a_screen_warns_of_a_curves_terms_and_of_its_unused_reference():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cc.screen(study(["bmi"]), formula="rcs(bmi, 3)", reference={"bmi": 25})
    said = " ".join(str(warning.message) for warning in caught)
    assert "are terms of a curve" in said
    assert "The reference of 'bmi' has no effect" in said


def test_a_reference_does_not_silently_make_categories_of_a_measurement():
    with pytest.warns(UserWarning, match=r"a category.*--option 'formula=rcs\(bmi, 4\)'"):
        cc.compute("or.logistic", study("bmi"), reference={"bmi": 25})
    assert cc.analyze(study("bmi"), formula="rcs(bmi, 4)", reference={"bmi": 25}).curve(at=[25])[
        "estimate"
    ].to_list() == pytest.approx([1])


@pytest.mark.parametrize("covariates", [None, "bmi"])
def test_a_screen_counts_those_who_are_not_at_the_reference(covariates):
    both = study(["smoker", "tea"], covariates=covariates)
    usual, turned = cc.screen(both), cc.screen(both, reference={"smoker": 1})
    assert turned.estimate == pytest.approx([1 / usual.estimate[0], usual.estimate[1]])
    cases = PEOPLE.filter("ill")
    assert turned.exposed_cases.tolist() == [(cases["smoker"] == 0).sum(), cases["tea"].sum()]
    assert any("reference level of smoker is 1" in note for note in turned.notes)


def test_a_screen_takes_the_lowest_level_as_the_reference():
    screen = cc.screen(study(["wine"]), reference="lowest")
    assert screen.labels == ("wine: heavy vs none", "wine: light vs none")


def test_balance_warns_of_a_code_for_unknown():
    coded = PEOPLE.with_columns(smoker=pl.when(pl.col("id") % 9 == 0).then(9).otherwise("smoker"))
    sample = cc.match(coded, case="ill", id="id", exact="sex", seed=1)
    with pytest.warns(UserWarning, match="--missing smoker=9"):
        sample.balance("smoker")
    assert len(sample.balance(["tea", "bmi"])) == 2


def test_pooled_analyses_of_counts_keep_their_people_and_strata():
    sets = [PEOPLE.with_columns(smoker=np.roll(PEOPLE["smoker"], shift)) for shift in range(3)]
    pooled = cc.pool(cc.analyze(study("smoker", x, strata="sex", design="cohort")) for x in sets)
    assert pooled.details["cases"] == PEOPLE["ill"].sum()
    assert "The ratio is within strata of sex." in pooled.notes


def test_dates_with_points_are_not_called_numbers():
    frame = PEOPLE.with_columns(seen=np.resize(["01.01.2005", "03.06.2006", "24.12.2007"], SIZE))
    with pytest.warns(UserWarning, match="holds dates"):
        study("smoker", frame, covariates="seen")


def test_a_report_of_written_sets_has_their_checksum(command, tmp_path):
    PEOPLE.write_csv(tmp_path / "cohort.csv")
    who = ["--case", "ill", "--id", "id"]
    times = ["--entry", "entry", "--exit", "exit"]
    command("match", tmp_path / "cohort.csv", *who, *times, "--output", tmp_path / "sets.csv")
    nested = [
        "--strata",
        "set",
        "--design",
        "nested",
        "--matching",
        tmp_path / "sets.csv.match.json",
    ]
    report = ["--exposure", "smoker", "--report", tmp_path / "out.html"]
    command("analyze", tmp_path / "sets.csv", *who, *nested, *report)
    assert "sets.csv has the SHA-256 checksum" in (tmp_path / "out.html").read_text("utf-8")


def test_undated_records_may_have_their_own_name_for_the_id(command, tmp_path):
    PEOPLE.write_csv(tmp_path / "people.csv")
    smokers = PEOPLE.filter(smoker=1)
    smokers.select(person="id", code=pl.lit("F17")).write_csv(tmp_path / "codes.csv")
    flags = ["--case", "ill", "--id", "id", "--records", tmp_path / "codes.csv", "--name", "code"]
    assert "--record-id" in command("screen", tmp_path / "people.csv", *flags, code=2).stderr
    done = command("screen", tmp_path / "people.csv", *flags, "--record-id", "person")
    assert f"{smokers['ill'].sum()}/{PEOPLE['ill'].sum()}" in done.stdout


def test_scores_give_a_trend_beside_other_models_or_say_how_to(command, tmp_path):
    PEOPLE.write_csv(tmp_path / "people.csv")
    flags = ["analyze", tmp_path / "people.csv", "--case", "ill", "--exposure", "wine"]
    flags += ["--scores", "none=0,light=1,heavy=4", "--model", "Adjusted=bmi", "--format", "json"]
    assert "--scores gives it no trend" in command(*flags).stderr
    followed = command(*flags, "--method", "or.logistic")
    dose = pl.col("wine").replace_strict({"none": 0, "light": 1, "heavy": 4})
    slope = cc.compute("or.logistic", study("wine", PEOPLE.with_columns(dose), covariates="bmi"))
    assert json.loads(followed.stdout)["estimate"] == pytest.approx([slope.estimate[0]])
    assert "no trend" not in followed.stderr


def test_the_records_own_id_is_not_asked_of_the_outcomes(command, tmp_path):
    people, drugs, illnesses = (tmp_path / f"{x}.csv" for x in ("people", "drugs", "illnesses"))
    PEOPLE.write_csv(people)
    PEOPLE.filter(smoker=1).select(person="id", code=pl.lit("N07"), day=0).write_csv(drugs)
    PEOPLE.filter("ill").select("id", code=pl.lit("K25")).write_csv(illnesses)
    records = ["--records", drugs, "--record-id", "person", "--name", "code", "--time", "day"]
    others = ["--id", "id", "--index-time", "exit", "--outcome-records", illnesses]
    done = command("screen", people, *records, *others)
    assert f"{PEOPLE.filter(smoker=1)['ill'].sum()}/{PEOPLE['ill'].sum()}" in done.stdout
