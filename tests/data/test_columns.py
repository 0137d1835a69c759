"""How a column is read: its kind, its levels, and the doubts about it."""

import datetime
import decimal
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import casecontrol as cc
from synthetic import people

CLEAN = people()
ROLES = {"case": "ill", "exposure": "smoker", "strata": "set"}


def study(frame=CLEAN, **roles):
    return cc.Subjects(frame, **ROLES | roles)


def fit(frame=CLEAN, options=None, **roles):
    return cc.compute("or.conditional_logistic", study(frame, **roles), **options or {})


def entry(subjects, name):
    return next(entry for entry in subjects.codebook if entry.name == name)


def with_code(column, code, rows=5):
    return CLEAN.assign(**{column: CLEAN[column].astype(object).mask(CLEAN.index < rows, code)})


def coded(yes, no, column="smoker"):
    return CLEAN.assign(**{column: np.where(CLEAN[column], yes, no)})


@pytest.mark.parametrize(
    ("yes", "no"),
    [
        ("Ja", "Nein"),
        ("oui", "non"),
        ("Sí", "No"),
        ("Pos", "Neg"),
        ("+", "−"),
        ("T", "F"),
        ("ill", "well"),
        ("Checked", "Unchecked"),
        ("1 - Yes", "2 - No"),
        ("0=yes", "1=no"),
        ("Yes (2)", "No (1)"),
        ("Exposed", "Not exposed"),
    ],
)
def test_known_pairs_need_no_flag(yes, no):
    frame = coded(yes, no).assign(ill=np.where(CLEAN.ill, yes, no))
    assert study(frame).tally() == study().tally()
    assert_allclose(fit(frame, covariates="bmi").estimate, fit(covariates="bmi").estimate)


def test_a_given_value_outranks_the_words():
    reversed_ = study(exposed_value=0).tally()
    assert study(coded("T", "F"), exposed_value="f").tally() == reversed_
    for value in (1, "no", "1 - No"):
        assert study(coded("2 - Yes", "1 - No"), exposed_value=value).tally() == reversed_
    with pytest.raises(cc.InputError, match="Say which"):
        study(coded("F", "Y"))


@pytest.mark.parametrize(("yes", "no"), [(1, 2), (-1, 0), ("A", "B"), ("1", "2")])
def test_two_unknown_values_are_refused_alone_and_doubted_in_a_model(yes, no):
    with pytest.raises(cc.InputError, match="--exposed-value"):
        study(coded(yes, no))
    with pytest.warns(UserWarning, match=rf"'smoker'.*{yes}.*--exposed-value") as caught:
        actual = fit(coded(yes, no), covariates="bmi")
    assert [(str(warning.message), warning.filename) for warning in caught] == [
        (actual.notes[0], __file__)
    ]
    settled = fit(coded(yes, no), covariates="bmi", exposed_value=yes)
    assert_allclose(settled.estimate, fit(covariates="bmi").estimate)


@pytest.mark.parametrize(
    ("column", "code", "rows"),
    [
        ("smoker", 9, 20),
        ("smoker", 11, 1),
        ("smoker", -1, 3),
        ("parity", 9, 1),
        ("parity", 88, 1),
        ("parity", "DK", 1),
        ("age", 99, 6),
        ("age", 999, 1),
        ("age", -9, 1),
        ("bmi", 99.9, 1),
        ("bmi", -99, 1),
    ],
)
def test_a_code_for_unknown_is_doubted(column, code, rows):
    with pytest.warns(UserWarning, match=rf"'{column}' has '?{code}.*--missing {column}={code}"):
        fit(with_code(column, code, rows), covariates=["age", "parity", "bmi"])


def test_doubts_reach_columns_without_a_role_and_exposures_without_covariates():
    with pytest.warns(UserWarning, match="'age' has 999"):
        assert "999" in fit(with_code("age", 999), {"formula": "age"}).notes[0]
    three = study(with_code("smoker", 9))
    with pytest.raises(cc.InputError, match="3 values"):
        three.tally()
    with pytest.warns(UserWarning, match="'smoker' has 9"):
        three.terms()
    unknown = coded("Yes", "No").assign(smoker=lambda d: d.smoker.mask(d.index < 4, "DK"))
    with (
        pytest.warns(UserWarning, match="'No' seems to mean no exposure"),
        pytest.warns(UserWarning, match="'DK' as well as yes and no"),
    ):
        fit(unknown)


def test_ordinary_measurements_draw_no_warning(rng):
    rows = len(CLEAN)
    for _ in range(20):
        columns = {
            "years": rng.integers(18, 100, rows),
            "score": rng.integers(0, 10, rows),
            "centred": rng.integers(-9, 10, rows),
            "z": rng.normal(size=rows).round(1),
            "skewed": rng.lognormal(3, 1, rows).round(),
            "dose": rng.choice([0, 10, 20, 50], rows),
            "band": rng.choice(["0", "1", "2", "3+"], rows),
        }
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            study(CLEAN.assign(**columns), covariates=list(columns))
        assert caught == []


def test_digits_as_text_are_doubted_until_their_kind_is_given():
    padded = CLEAN.assign(age=CLEAN.age.map("{:03}".format))
    with pytest.warns(UserWarning, match="--kind age=number"):
        assert entry(study(padded, covariates="age"), "age").kind == "category"
    actual = fit(padded, covariates="age", kinds={"age": "number"})
    assert_allclose(actual.estimate, fit(covariates="age").estimate)
    assert len(fit(padded, covariates="age", kinds={"age": "category"})) == CLEAN.age.nunique()


def test_small_codes_are_noted_in_the_codebook_only():
    subjects = study(covariates="parity")
    assert "--kind parity=category" in entry(subjects, "parity").notes[0]
    assert cc.compute("or.conditional_logistic", subjects).notes == ()
    assert "parity=category" in repr(cc.analyze(subjects))
    actual = fit(covariates="parity", kinds={"PARITY": "category"})
    assert actual.labels[1:] == ("parity: 1 vs 0", "parity: 2 vs 0", "parity: 3 vs 0")


@pytest.mark.parametrize("role", ["strata", "by", "covariates", "exposure"])
def test_spellings_merged_by_case_are_doubted_in_any_role(role):
    frame = CLEAN.assign(diet=CLEAN.diet.mask(CLEAN.index < 9, CLEAN.diet.str.upper()))
    roles = {"covariates": "bmi", role: "diet"}
    with pytest.warns(UserWarning, match=r"'FISH', 'fish'.*--kind diet=verbatim"):
        assert entry(study(frame, **roles), "diet").levels == ("fish", "meat", "veg")
    assert len(entry(study(frame, **roles, kinds={"diet": "verbatim"}), "diet").levels) > 3


@pytest.mark.parametrize(
    "genotypes", [["AA", "Aa", "aa"], ["B/B", "B/b", "b/b"], ["VDR FF", "VDR Ff", "VDR ff"]]
)
def test_genotypes_are_never_merged(genotypes):
    frame = CLEAN.assign(gene=np.array(genotypes)[CLEAN.parity % 3])
    for role in ("strata", "by", "covariates"):
        assert entry(study(frame, **{role: "gene"}), "gene").levels == tuple(genotypes)
    actual = fit(frame, {"reference": {"gene": genotypes[2]}}, covariates="gene")
    assert actual.labels[1] == f"gene: {genotypes[0]} vs {genotypes[2]}"
    recessive = study(coded(genotypes[2], genotypes[0]), exposed_value=genotypes[2])
    assert recessive.tally() == study().tally()


def test_verbatim_keeps_what_would_be_missing():
    frame = CLEAN.assign(region=np.where(CLEAN.set % 2, "NA", "EU"))
    assert entry(study(frame, by="region", kinds={"region": "verbatim"}), "region").missing == 0


def test_the_codebook_says_how_each_column_was_taken():
    bands = np.array(["75+", "<64", "65-74", "8-9"])[CLEAN.parity]
    frame = coded("Yes", "No").assign(band=bands, smoker=lambda d: d.smoker.mask(d.index < 4))
    subjects = study(frame, covariates=["bmi", "diet", "band"])
    assert [column.summary for column in subjects.codebook] == [
        "ill: case = 1",
        "smoker: exposed = Yes, 4 missing",
        f"bmi: a number, {CLEAN.bmi.min():g} to {CLEAN.bmi.max():g}, for each unit",
        "diet: categories, against fish (fish, meat, veg)",
        "band: categories, against 65-74 (8-9, <64, 65-74, 75+)",
        "set: 120 strata or sets",
    ]
    assert entry(subjects, "smoker")[1:6] == ("exposure", "flag", ("No", "Yes"), "No", 4)
    analysis = cc.analyze(subjects, reference={"diet": "veg"}, formula="age")
    book = {column["name"]: column for column in analysis.to_dict()["codebook"]}
    assert (book["diet"]["reference"], book["age"]["kind"]) == ("veg", "number")


@pytest.mark.parametrize(
    "extra",
    [
        CLEAN.tail(1).assign(set=999),
        CLEAN.tail(3).assign(set=999, bmi=np.nan),
        CLEAN.tail(3).assign(set=999),
    ],
    ids=["in a set of one", "in incomplete rows", "filling its set"],
)
def test_the_reference_is_a_level_that_the_fit_can_compare(extra):
    frame = pd.concat([CLEAN, extra.assign(diet="bread")])
    subjects = study(frame, covariates=["bmi", "diet"])
    assert entry(subjects, "diet").reference == "fish"
    actual = cc.compute("or.conditional_logistic", subjects)
    assert "diet: meat vs fish" in actual.labels


def test_a_flag_can_be_given_a_reference():
    actual = fit(coded("Ja", "Nein"), {"reference": {"smoker": "Ja"}})
    assert actual.labels == ("smoker: Nein vs Ja",)
    assert_allclose(actual.estimate, 1 / fit().estimate)


START = datetime.datetime(2020, 1, 1)
STORED = {
    "objects": lambda x: x.astype(object),
    "mixed objects": lambda x: x.astype(object).mask(x.index % 2 == 0, x.astype(str)),
    "floats": lambda x: x.astype("float32"),
    "nullable": lambda x: x.astype("Int16"),
    "arrow": lambda x: x.astype(pd.ArrowDtype(pa.uint8())),
    "decimals": lambda x: x.map(decimal.Decimal),
}


@pytest.mark.parametrize("stored", STORED)
def test_the_storage_of_numbers_changes_nothing(stored):
    frame = CLEAN.assign(**{name: STORED[stored](CLEAN[name]) for name in [*ROLES.values(), "age"]})
    assert study(frame, covariates="age").codebook == study(covariates="age").codebook
    assert fit(frame, covariates="age").to_dict() == fit(covariates="age").to_dict()


@pytest.mark.parametrize(
    "frame",
    [
        CLEAN.astype({"diet": object, "set": str}),
        CLEAN.astype({"diet": "string[python]", "set": "category"}),
        CLEAN.astype({"diet": pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))}),
        CLEAN.assign(set=START + pd.to_timedelta(CLEAN.set, "ns")),
        pl.from_pandas(CLEAN).cast({"diet": pl.Categorical, "set": pl.Int128}),
        pl.from_pandas(CLEAN).cast({"set": pl.Datetime("ns")}),
        pl.from_pandas(CLEAN).cast({"set": pl.Duration("ns")}),
        pl.from_pandas(CLEAN).cast({"set": pl.Date}),
        pa.table(CLEAN)
        .drop("diet")
        .append_column("diet", pa.array(CLEAN.diet).dictionary_encode()),
    ],
)
def test_the_storage_of_labels_changes_nothing(frame):
    actual, expected = fit(frame, covariates="diet"), fit(covariates="diet")
    assert actual.labels == expected.labels
    assert_allclose(actual.estimate, expected.estimate, rtol=1e-12)


def test_a_declared_order_survives_a_change_of_library():
    frame = CLEAN.sort_values("diet", ascending=False)
    frame = frame.astype({"diet": pd.CategoricalDtype(["veg", "meat", "fish"])})
    enum = pl.from_pandas(CLEAN).cast({"diet": pl.Enum(["veg", "meat", "fish"])})
    for converted in (frame, pa.table(frame), enum, enum.to_arrow()):
        assert entry(study(converted, covariates="diet"), "diet").levels == ("veg", "meat", "fish")


@pytest.mark.parametrize(
    ("frame", "roles", "message"),
    [
        (CLEAN.assign(set=None), {}, "every value of column 'set' is missing"),
        (CLEAN, {"kinds": {"age": "text"}}, "must be one of 'number'"),
        (CLEAN, {"kinds": {"agee": "number"}}, "no column 'agee'"),
        (CLEAN, {"kinds": {"ill": "number"}}, "marks the cases"),
        (CLEAN, {"kinds": {"smoker": "number"}, "exposed_value": 0}, "give only one of them"),
        (CLEAN, {"covariates": "diet", "kinds": {"diet": "number"}}, "row 0 is '"),
        (CLEAN, {"repeats": "age"}, "'age', row 1 .* the same throughout a set"),
        (CLEAN, {"repeats": "age", "strata": None}, "needs strata"),
        (CLEAN.assign(day=START), {"covariates": "day"}, "dates or times"),
    ],
)
def test_mistakes_are_named(frame, roles, message):
    with pytest.raises(cc.InputError, match=message) as caught:
        fit(frame, **roles)
    assert (caught.value.row is not None) == ("row " in message)


def test_an_exposure_made_categories_keeps_its_direction():
    subjects = study(coded("Ja", "Nein"), kinds={"smoker": "category"})
    assert (subjects.tally(), entry(subjects, "smoker").reference) == (study().tally(), "Nein")
    assert_allclose(cc.compute("or.conditional_logistic", subjects).estimate, fit().estimate)


def test_a_reference_level_makes_numbers_categories():
    assert (
        fit(options={"reference": {"parity": 2}}, covariates="parity").labels[1] == "parity: 0 vs 2"
    )


def test_a_word_among_doses_is_the_value_to_doubt():
    with pytest.warns(UserWarning, match="--missing 'a dose=DK'"):
        fit(with_code("parity", "DK").rename(columns={"parity": "a dose"}), exposure="a dose")


@pytest.mark.parametrize("form", [str, lambda day: day, "{:%d/%m/%Y}".format])
def test_dates_taken_as_categories_are_doubted(form):
    days = [form(datetime.date(2020, 1, 1 + parity)) for parity in CLEAN.parity]
    with pytest.warns(UserWarning, match="'day' holds dates"):
        assert len(fit(CLEAN.assign(day=days), covariates="day")) == 4


def test_a_missing_category_is_not_the_reference():
    terms = study(with_code("diet", None), covariates="diet").terms()
    assert np.isnan(terms.columns["diet: veg vs fish"][:6]).tolist() == [True] * 5 + [False]


def test_sets_numbered_separately_in_each_subgroup_are_doubted():
    frame = CLEAN.assign(set=(CLEAN.set - 1) % 60, half=CLEAN.set > 60, n=CLEAN.set // 7 + 1)
    with pytest.warns(UserWarning, match="add 'half' to strata"):
        cc.analyze(study(frame, by="half"))
    with pytest.warns(UserWarning, match="--repeats"):
        study(frame, by="half", count="n")
    with pytest.raises(cc.InputError, match="numbered separately"):
        study(frame, by="half", repeats="n")


def filled_with_zero(yes, no):
    answers = np.array([yes, no, None], object)[CLEAN.parity % 3]
    return CLEAN.assign(tea=pd.Series(answers, dtype=object).fillna(0))


@pytest.mark.parametrize(
    ("role", "yes", "no"),
    [("covariates", "Ja", "Nein"), ("by", "yes", "no"), ("strata", "pos", "neg")],
)
def test_a_zero_that_becomes_a_third_level_is_doubted(role, yes, no):
    frame = filled_with_zero(yes, no)
    with pytest.warns(UserWarning, match=f"'0' was taken as a third level. If it means '{no}'"):
        assert len(entry(study(frame, **{role: "tea"}), "tea").levels) == 3
    assert entry(study(frame, **{role: "tea"}, kinds={"tea": "category"}), "tea").notes == ()


def test_a_zero_that_counts_as_no_is_noted():
    result = fit(filled_with_zero("yes", "no"), exposure="tea")
    assert "'0' is counted as 'no'" in result.notes[0]
    as_numbers = CLEAN.assign(tea=CLEAN.parity % 3 == 0)
    assert_allclose(result.estimate, fit(as_numbers, exposure="tea").estimate)


@pytest.mark.parametrize("method", ["test.levels", "or.logistic"])
def test_merged_spellings_are_warned_of_by_any_method(method):
    frame = {"ill": [0, 1] * 20, "diet": ["Fish", "fish", "Fish", "veg", "meat"] * 8}
    study = cc.Subjects(frame, case="ill", exposure="diet")
    with pytest.warns(UserWarning, match="differ only in letter case"):
        cc.compute(method, study)


def test_the_advice_names_every_code_for_unknown():
    frame = CLEAN.assign(dose=np.resize([1, 2, 3, -9, 9], len(CLEAN)))
    with pytest.warns(UserWarning, match=r"\(--missing dose=-9 --missing dose=9\)"):
        study(frame, covariates="dose")


def test_the_advice_to_take_doubtful_values_as_doses_works():
    frame = CLEAN.assign(smoker=np.resize([0, 1, 0, 1, 1, 0, 9], len(CLEAN)))
    with pytest.raises(cc.InputError, match=r"--kind smoker=number\) and use or.trend"):
        cc.compute("or.exact", study(frame))
    as_doses = study(frame, kinds={"smoker": "number"})
    conditional = cc.compute("or.conditional_logistic", as_doses).estimate[0]
    assert cc.compute("or.trend", as_doses).estimate == pytest.approx(conditional)


def test_the_codebook_says_that_a_column_cannot_be_used():
    weights = ["refused", *(f"{60 + row / 10}" for row in range(len(CLEAN) - 1))]
    codebook = study(CLEAN.assign(weight=weights), covariates="weight").codebook
    assert codebook[2].summary == "weight: cannot be used in a model as it is"
