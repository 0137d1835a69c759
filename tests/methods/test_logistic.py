"""Conditional logistic regression, against R, theory and a slow fit by enumeration."""

import itertools
import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import casecontrol as cc
from studies import BLADDER, COFFEE, ECTOPIC, figures
from synthetic import matched_frame

Z = 1.959963984540054


def fit(frame, exposure="x0", covariates=None, count=None, **options):
    if covariates is None:
        covariates = [name for name in frame.columns if name not in ("set", "y", exposure, count)]
    subjects = cc.Subjects(
        frame, case="y", exposure=exposure, strata="set", covariates=covariates, count=count
    )
    return cc.compute("or.conditional_logistic", subjects, **options)


@pytest.mark.parametrize(
    "data",
    [
        COFFEE,
        ECTOPIC,
        BLADDER,
        cc.Strata([400, 380], [350, 370], [360, 390], [390, 360]),
        cc.Strata([900], [2100], [700], [2500]),
    ],
)
def test_one_binary_exposure_gives_the_conditional_mle(data):
    tables = np.repeat(np.transpose(data.cells)[:, 0], data.repeats.astype(int), axis=0)
    sets = len(tables)
    frame = pl.DataFrame(
        {
            "set": np.repeat(range(sets), 4),
            "y": [1, 1, 0, 0] * sets,
            "x0": [1, 0] * 2 * sets,
            "n": tables.ravel(),
        }
    )
    result = fit(frame, count="n")
    assert_allclose(figures(result[0]), figures(cc.compute("or.conditional_mle", data)), rtol=1e-10)
    chi = cc.compute("test.mantel_haenszel", data).statistic
    assert result.details["score_statistic"] == pytest.approx(chi**2, rel=1e-10)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (
            (150, 1, 1),
            [
                0.58895102901,
                -0.524028455,
                0.053420956566,
                0.25977426103,
                0.16018682784,
                0.14286273099,
                -103.97207708,
                -94.500813826,
                17.986637948,
            ],
        ),
        (
            (120, 1, (2, 3, 4)),
            [
                0.33788785186,
                -0.35946531546,
                0.37408616432,
                0.20966228058,
                0.135135127,
                0.13244751204,
                -163.77378249,
                -154.39710823,
                18.453669004,
            ],
        ),
        (
            (40, 3, (2, 7)),
            [
                1.1523759397,
                -0.33563322423,
                0.14942273283,
                0.26262431907,
                0.15786923026,
                0.14941579288,
                -141.80153672,
                -128.96393575,
                24.999181095,
            ],
        ),
        (
            (3, 30, 45),
            [
                0.60481255259,
                -0.086530136332,
                0.55540026027,
                0.28372022272,
                0.1564721667,
                0.17623714131,
                -144.32469667,
                -136.48183717,
                15.218024646,
            ],
        ),
    ],
)
def test_values_from_r_survival(shape, expected):
    # From clogit(method="exact"): coefficients, standard errors, log likelihoods, score test.
    result = fit(matched_frame(*shape, 3))
    details = result.details
    model = [details[name] for name in ("null_log_likelihood", "log_likelihood", "score_statistic")]
    assert_allclose(
        [*details["coefficients"], *result.standard_error, *model], expected, rtol=1e-9, atol=1e-9
    )
    assert result.labels == ("x0", "x1", "x2")


class SlowModel:
    """The likelihood as a sum over every choice of the cases."""

    def __init__(self, frame, firth):
        self.firth, self.sets = firth, []
        for part in frame.partition_by("set"):
            x, y = part.drop("set", "y").to_numpy().astype(float), part["y"].to_numpy()
            sums = [
                x[list(rows)].sum(axis=0) for rows in itertools.combinations(range(len(y)), y.sum())
            ]
            self.sets.append(np.array(sums) - y @ x)

    def objective(self, beta):
        total, information = 0, 0
        for sums in self.sets:
            total -= special.logsumexp(sums @ beta)
            weights = special.softmax(sums @ beta)
            centred = sums - weights @ sums
            information += centred.T * weights @ centred
        return total + (np.linalg.slogdet(information)[1] / 2 if self.firth else 0)

    def profile(self, column, value):
        """Returns the profile log likelihood, for a model with two columns."""
        best = optimize.minimize_scalar(
            lambda other: -self.objective(np.insert([other], column, value)),
            bounds=(-60, 60),
            options={"xatol": 1e-7},
        )
        return -best.fun


def with_separating_term(frame):
    return frame.with_columns(x1=(pl.col("y") * (pl.col("set") < 3)).cast(float))


@pytest.mark.parametrize("shape", [(14, 1, 2), (8, 2, (1, 3))])
@pytest.mark.parametrize("firth", [False, True])
@pytest.mark.parametrize("separated", [False, True])
def test_profile_and_firth_agree_with_a_slow_fit(shape, firth, separated):
    frame = matched_frame(*shape, 2, seed=4)
    if separated:
        frame = with_separating_term(frame).with_columns(
            pl.col("x1") * (pl.int_range(pl.len()).over("set", "y") == 0)
        )
    slow, result = SlowModel(frame, firth), fit(frame, firth=firth, interval="profile")
    beta = np.minimum(result.details["coefficients"], 50)
    assert np.isinf(result.estimate[1]) == (separated and not firth)
    maximum = slow.objective(beta)
    slopes = [
        (slow.objective(beta + step) - slow.objective(beta - step)) / 2e-5
        for step in 1e-5 * np.eye(2)
    ]
    assert slopes == pytest.approx([0, 0], abs=1e-8)
    for column, row in enumerate(result):
        for limit in {row.low, row.high} - {math.inf}:
            assert 2 * (maximum - slow.profile(column, math.log(limit))) == pytest.approx(
                Z**2, abs=1e-7
            )
        assert row.statistic**2 == pytest.approx(2 * (maximum - slow.profile(column, 0)), abs=1e-7)


def test_firth_on_pairs_adds_a_half_to_each_discordant_count():
    frame = pl.DataFrame({"set": np.repeat(range(5), 2), "y": [1, 0] * 5, "x0": [1, 0] * 5})
    assert fit(frame, firth=True).estimate[0] == pytest.approx(5.5 / 0.5, rel=1e-9)


@pytest.mark.parametrize("sets", [40, 20_000])
def test_separation_is_named_and_the_rest_is_fitted(sets):
    frame = with_separating_term(matched_frame(sets, 1, 3, 3))
    result = fit(frame)
    assert result.status.tolist() == ["ok", "separation", "ok"]
    assert (result.estimate[1], result.low[1], result.high[1]) == (math.inf, 0, math.inf)
    assert "x1: Separation" in result.notes[0]
    assert "firth=True" in result.notes[0]
    # In the limit, the three sets that the term separates drop out.
    reduced = fit(frame.filter(pl.col("set") >= 3).drop("x1"))
    assert_allclose(figures(result[[0, 2]]), figures(reduced), rtol=1e-7)
    assert fit(frame.with_columns(x1=1 - pl.col("x1"))).estimate[1] == 0


@pytest.mark.parametrize("shape", [(60, 1, 3), (5000, 1, 3), (30, 3, 5)])
def test_separation_by_a_combination_of_terms(shape):
    frame = matched_frame(*shape, 3)
    frame = frame.with_columns(x2=pl.col("x1") + with_separating_term(frame)["x1"])
    result = fit(frame)
    assert result.estimate[1:].tolist() == [0, math.inf]
    assert result.status.tolist() == ["ok", "separation", "separation"]


def test_complete_separation_leaves_other_terms_undetermined():
    result = fit(matched_frame(30, 2, 3, 2).with_columns(x0=pl.col("y") * 2 + pl.col("x0") / 3))
    assert_array_equal(result.estimate, [math.inf, math.nan])
    assert result.details["log_likelihood"] == pytest.approx(0, abs=1e-9)


def test_matching_factors_and_collinear_terms_are_named():
    frame = matched_frame(100, 1, 2, 2)
    result = fit(
        frame.with_columns(
            age=pl.col("set") * 0.1, twin=pl.col("x1") * 0.3 - pl.col("x0") + pl.col("set")
        )
    )
    assert result.status.tolist() == ["ok", "ok", "not_estimable", "not_estimable"]
    assert np.isnan(figures(result[2:])).all()
    assert [note.split(",")[0] for note in result.notes] == [
        "age: The term is constant within every set",
        "twin: Within sets",
        "x0",
    ]
    assert_allclose(figures(result[:2]), figures(fit(frame)), rtol=1e-10)
    assert result.details["df"] == 2
    assert result.details["includes_a_later_term"].tolist() == [True, True, False, False]


def test_scales_and_threads_change_nothing():
    frame = matched_frame(3000, 2, 3, 3)
    unscaled = fit(frame, threads=1)
    assert fit(frame, threads=3).to_dict() == unscaled.to_dict()
    scaled = fit(frame.with_columns(pl.col("x1") * 1e-6, pl.col("x2") * 1e9 + 1e11))
    assert_allclose(
        scaled.details["coefficients"] * [1, 1e-6, 1e9], unscaled.details["coefficients"], rtol=1e-9
    )
    assert_allclose(scaled.p_value, unscaled.p_value, rtol=1e-7)
    assert "Rescale" in scaled.notes[0]


def test_levels_are_expanded_against_a_stated_reference():
    frame = matched_frame(200, 1, 2, 2).select("set", "y", x0=pl.col("x1").cast(int) % 3)
    by_hand = fit(frame.select("set", "y", x0=pl.col("x0") == 1, x1=pl.col("x0") == 2))
    named = frame.with_columns(pl.col("x0").replace_strict({0: "never", 1: "former", 2: "current"}))
    ordered = pd.DataFrame(named.to_dict(as_series=False)).astype(
        {"x0": pd.CategoricalDtype(["never", "former", "current"])}
    )
    assert fit(ordered).labels == ("x0: former vs never", "x0: current vs never")
    assert_allclose(fit(ordered).estimate, by_hand.estimate)
    assert_allclose(fit(named, reference={"x0": "Never"}).estimate[::-1], by_hand.estimate)
    with pytest.warns(UserWarning, match="'never' seems to mean no exposure"):
        assert fit(named).notes[-1] == "The reference level of x0 is current."


def test_a_formula_gives_effect_modification_by_a_matching_factor():
    frame = (
        matched_frame(300, 1, 2, 2)
        .with_columns(old=pl.col("set") % 2, parity=pl.col("x1").cast(int) % 2)
        .drop("x1")
    )
    result = fit(frame, covariates=[], formula="old * x0")
    assert result.labels == ("x0", "old", "old:x0")
    young, old = (fit(frame.filter(old=level), covariates=[]).estimate[0] for level in (0, 1))
    assert_allclose(result.estimate, [young, math.nan, old / young])
    assert fit(frame, covariates=[], formula="y ~ C(parity)").labels == ("x0", "C(parity)[T.1]")


def test_missing_values_are_dropped_and_counted():
    frame = matched_frame(50, 1, 1, 2)
    result = fit(frame.with_columns(frame["x1"].scatter([0, 1, 2], None)))
    counts = [result.details[name] for name in ("sets", "subjects", "dropped_rows", "dropped_sets")]
    assert counts == [48, 96, 3, 1]
    assert_allclose(figures(result), figures(fit(frame[4:])))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (pl.col("x1") / 0, {}, "'x1', row 0 is inf"),
        (
            pl.col("x1").cast(str).replace(pl.col("x1").cast(str).first(), "3 kg"),
            {},
            "row 0 is '3 kg'",
        ),
        (pl.col("x1"), {"formula": "x0 * x9"}, "no column 'x9'"),
        (pl.col("x1"), {"formula": "x0 * ("}, "formula: "),
        (pl.col("x1"), {"reference": {"x1": 3}}, "not a text or categorical"),
        (pl.col("x1"), {"interval": "exact"}, "interval must be one of"),
    ],
)
def test_mistakes_are_named(change, options, message):
    with pytest.raises(cc.InputError, match=message):
        fit(matched_frame(20, 1, 1, 2).with_columns(change), **options)


def test_a_set_beyond_the_limit_is_refused_at_once():
    frame = pl.DataFrame(
        {"set": 1, "y": [1, 1, 0, 0], "x0": [1, 0, 1, 0], "n": [49_999, 50_001, 50_000, 50_000]}
    )
    with pytest.raises(cc.InputError, match=r"^a set of 200000 subjects is too large"):
        fit(frame, count="n")
