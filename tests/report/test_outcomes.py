"""Many outcomes, and tables of records: each row is that outcome and exposure alone."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal
from scipy.stats import false_discovery_control

import casecontrol as cc
from synthetic import exposure_matrix, people

PEOPLE = people(200).assign(
    id=lambda d: 1000 + d.index,
    site=lambda d: d.set % 3,
    n=lambda d: (1 + d.index) % 4,
    drinks=lambda d: (d.age % 2).where(d.index % 17 > 0),
)
NAMES = [f"y{j}" for j in range(6)]
MATRIX = exposure_matrix(len(PEOPLE), 9, gaps=0.1)[:, 2:8]
MATRIX[PEOPLE.sex == "F", 4] = np.nan
WIDE = PEOPLE.assign(**dict(zip(NAMES, MATRIX.T, strict=True)))
EXPOSURES = ["smoker", "drinks"]
FIGURES = ["exposed_cases", "cases", "controls", "estimate", "low", "high", "p_value"]


def screened(case, frame=WIDE, exposure=EXPOSURES, method=None, options=None, **roles):
    subjects = cc.Subjects(frame, case=case, exposure=exposure, **roles)
    return cc.screen(subjects, method, **options or {})


@pytest.mark.parametrize(
    "roles",
    [
        {},
        {"strata": "set"},
        {"strata": "site", "count": "n"},
        {"design": "cohort", "strata": "site"},
        {"by": "site"},
        {"covariates": ["bmi", "sex"]},
        {"covariates": "diet", "count": "n", "exposure": ["bmi", "drinks"], "method": "test.score"},
        {"covariates": "bmi", "exposure": "parity", "options": {"interval": "profile"}},
        {"covariates": "bmi", "exposure": ["diet", "smoker"]},
        {"covariates": "bmi", "strata": "site"},
        {"covariates": "bmi", "strata": "set", "method": "test.score"},
        {"exposure": ["diet", "bmi"], "options": {"formula": "log(age)"}},
        {"exposure": "parity", "method": "test.trend", "by": "site"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The p-values of")
def test_each_row_is_that_outcome_alone(roles):
    screen = screened(NAMES, **roles)
    table = screen.to_frame()
    for name in NAMES:
        own, alone = table.filter(outcome=name), screened(name, **roles).to_frame()
        for column in ("label", "status", "method", "dropped_rows"):
            assert own[column].to_list() == alone[column].to_list()
        assert_allclose(own[FIGURES].to_numpy(), alone[FIGURES].to_numpy(), rtol=1e-7)
    tests = ~np.isnan(screen.p_adjusted)
    assert_allclose(screen.p_adjusted[tests], false_discovery_control(screen.p_value[tests]))
    from_matrix = cc.Outcomes(MATRIX[::-1], NAMES, ids=WIDE.id[::-1])
    assert_frame_equal(screened(from_matrix, id="id", **roles).to_frame(), table)


@pytest.mark.parametrize("covariates", [None, "bmi"])
def test_an_outcome_that_fails_or_is_rare_is_listed_and_not_counted(covariates):
    frame = WIDE.assign(nobody=0, everybody=1, rare=WIDE.index < 4, miscoded=WIDE.parity)
    names = ["y5", "nobody", "everybody", "rare", "miscoded"]
    with pytest.warns(UserWarning, match="Not used"):
        screen = screened(names, frame, covariates=covariates, options={"min_cases": 5})
    table = screen.to_frame().filter(label="smoker")
    assert list(screen.problems) == ["everybody", "miscoded"]
    assert table["status"].to_list() == ["ok", *["not_estimable"] * 4]
    assert table["cases"].to_list()[1:4] == [0, 600, 4]
    assert screen.tested == 2
    assert_array_equal(screen.p_adjusted[:2], screened("y5", covariates=covariates).p_adjusted)
    for case in (names, "y5"):
        with pytest.raises(cc.InputError, match=r"nothing was tested|'miscoded' has 4 values"):
            screened(case, frame, covariates=covariates, options={"min_cases": 10**6})


@pytest.mark.parametrize("covariates", [None, "bmi"])
def test_an_executor_changes_nothing_and_progress_ends_at_the_total(covariates):
    expected = screened(NAMES, covariates=covariates).to_frame()
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, get_context("spawn"))):
        calls = []
        with pool:
            options = {"executor": pool, "progress": lambda *x, calls=calls: calls.append(x)}
            screen = screened(NAMES, covariates=covariates, options=options)
        assert_frame_equal(screen.to_frame(), expected, check_exact=True)
        assert calls == sorted(calls)
        assert calls[-1] == (12, 12)


def test_only_a_screen_takes_many_outcomes():
    study = cc.Subjects(WIDE, case=NAMES, exposure="smoker")
    assert "case 'y0', 'y1', 'y2' and 3 more" in repr(study)
    assert repr(study.codebook[0]) == "6 outcomes"
    for use in (cc.analyze, lambda s: cc.compute("or.exact", s), cc.Subjects.tally):
        with pytest.raises(cc.InputError, match="only screen"):
            use(study)


def records(rng, amounts=False):
    wide = (rng.random((len(PEOPLE), 4)) < 0.15) * (rng.integers(1, 9, (600, 4)) if amounts else 1)
    person, code = np.nonzero(wide)
    columns = {"id": PEOPLE.id[person], "code": np.array([*"ABCD"])[code], "mg": wide[person, code]}
    return wide, pd.DataFrame(columns).sample(frac=1, random_state=0)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, lambda d: d.astype({"id": str})])
@pytest.mark.parametrize("rows", [np.arange(600)[::-1], np.r_[:600, :90]])
def test_records_equal_their_wide_form(rng, convert, rows):
    frame = PEOPLE.iloc[rows].assign(set=np.arange(len(rows)) // 3)
    for value in (None, "mg"):
        wide, long = records(rng, amounts=bool(value))
        long = long if value else pd.concat([long, long[:40]])
        given = cc.Exposures.from_long(convert(long), id="id", name="code", value=value)
        assert_frame_equal(
            screened("ill", frame, given, id="id", strata="set").to_frame(),
            screened("ill", frame, cc.Exposures(wide[rows], [*"ABCD"]), strata="set").to_frame(),
        )


def test_what_is_odd_in_records_is_said(rng):
    _, long = records(rng, amounts=True)
    with pytest.raises(cc.InputError, match=r"has the values \d and \d+ for '[A-D]'"):
        cc.Exposures.from_long(
            pd.concat([long, long[:1].assign(mg=50)]), id="id", name="code", value="mg"
        )
    with pytest.warns(UserWarning, match="counted once, and their values were not added"):
        cc.Exposures.from_long(pd.concat([long, long]), id="id", name="code", value="mg")
    with pytest.warns(UserWarning, match="no id or no code: 3 records"):
        given = cc.Exposures.from_long(
            pd.concat([long, long[:3].assign(code=None)]), id="id", name="code"
        )
    with pytest.warns(UserWarning, match="no row in the data"):
        cc.Subjects(PEOPLE[:300], case="ill", exposure=given, id="id")
    with pytest.warns(UserWarning, match="Exposures.from_long"):
        cc.Subjects(long.merge(PEOPLE, on="id"), case="ill", exposure="code")
    cc.Subjects(long.merge(PEOPLE, on="id"), case="ill", exposure="parity")


def test_the_command_takes_records_and_many_outcomes(command, tmp_path, rng):
    wide, long = records(rng)
    codes = ["250.1", "250.10", "401.90", "V70"]
    long.replace(dict(zip("ABCD", codes, strict=True))).to_csv(tmp_path / "r.csv", index=False)
    WIDE.to_csv(tmp_path / "p.csv", index=False)

    def table(*flags):
        command("screen", tmp_path / "p.csv", *flags, "--output", tmp_path / "out.parquet")
        return pl.read_parquet(tmp_path / "out.parquet")

    long_flags = [tmp_path / "r.csv", "--id", "id", "--name", "code"]
    assert_frame_equal(
        table("--case", "y[45]", "--case", "ill", "--records", *long_flags),
        screened(["y4", "y5", "ill"], exposure=cc.Exposures(wide, codes)).to_frame(),
    )
    assert_frame_equal(
        table("--exposure", "smoker", "--covariate", "b*", "--outcome-records", *long_flags),
        screened(cc.Outcomes(wide, codes), exposure="smoker", covariates="bmi").to_frame(),
    )


def test_outcomes_by_subgroup_are_the_same_on_an_executor():
    outcomes = cc.Outcomes(exposure_matrix(len(PEOPLE), 6)[:, 3:])
    study = cc.Subjects(PEOPLE, case=outcomes, exposure="smoker", covariates="bmi", by="site")
    with ThreadPoolExecutor(2) as pool:
        assert_frame_equal(cc.screen(study, executor=pool).to_frame(), cc.screen(study).to_frame())
