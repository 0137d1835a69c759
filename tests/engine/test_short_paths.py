"""Each fast path gives the same results and the same errors as the general path."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import casecontrol as cc
from studies import figures
from synthetic import exposure_matrix, matched_frame

UNUSUAL = st.sampled_from([-1, 10**12, 10**12 // 4 + 1, 10**30, True, 2.5, None, "3", np.int64(7)])
COUNT = st.integers(0, 40) | UNUSUAL


def value_or_error(build):
    try:
        return build()
    except cc.InputError as error:
        return str(error)


@given(st.sampled_from([cc.Table, cc.MatchedPairs]), st.lists(COUNT, min_size=4, max_size=4))
def test_counts_are_read_alike_as_integers_and_as_arrays(kind, counts):
    boxed = [np.array(x) if isinstance(x, int | np.integer) else x for x in counts]
    assert value_or_error(lambda: kind(*counts)) == value_or_error(lambda: kind(*boxed))


@given(st.lists(st.lists(COUNT, max_size=3), max_size=2), st.data())
def test_sets_are_read_alike_as_lists_and_as_tuples(exposed, data):
    unexposed = data.draw(st.permutations([row[::-1] for row in exposed]))
    as_tuples = (tuple(map(tuple, side)) for side in (exposed, unexposed))
    assert value_or_error(lambda: cc.MatchedSets(exposed, unexposed)) == value_or_error(
        lambda: cc.MatchedSets(*as_tuples)
    )


@pytest.mark.parametrize("largest", [4, 30, 400, 20_000])
@pytest.mark.parametrize(
    "options",
    [{}, {"mid_p": True, "null": 0.2}, {"confidence_level": 0.999999, "alternative": "less"}],
)
def test_an_empty_second_table_does_not_change_a_trend(rng, largest, options):
    cells = (largest * rng.random((2, 60, 1, 3)) ** 2).astype(int)
    one_table, two_tables = (
        cc.Doses(*x) for x in (cells, np.concatenate([cells, 0 * cells], axis=2))
    )
    short, ordinary = (
        figures(cc.compute("or.trend", x, **options)) for x in (one_table, two_tables)
    )
    assert_allclose(short, ordinary, rtol=1e-10, atol=1e-13)


MATRIX = exposure_matrix(203, 70, gaps=0.1)
NAMES = [f"x{j}" for j in range(70)]
NUMBERS = pd.DataFrame(MATRIX, columns=NAMES)
WORDS = NUMBERS.map(lambda x: {0: "No", 1: "Yes"}.get(x)).astype(object)
WORDS.loc[5, "x1"], WORDS.loc[6, "x2"], WORDS.loc[7, "x4"], WORDS.loc[8, "x7"] = (
    "",
    "NA",
    "yes",
    "perhaps",
)
WORDS["x8"] = WORDS["x8"].map({"No": "unexposed", "Yes": "exposed"})
WORDS["x10"] = WORDS["x10"].map({"No": "not at all exposed", "Yes": "F"})
WORDS["x11"] = WORDS["x11"].map({"Yes": "Yes"})
FRAMES = {
    "nulls": lambda: pl.from_pandas(NUMBERS.astype("Int8")),
    "truths": lambda: pl.from_pandas(NUMBERS.astype("boolean")),
    "pieces": lambda: pl.concat(pl.from_pandas(NUMBERS).iter_slices(90), rechunk=False),
    "arrow": lambda: pl.from_pandas(NUMBERS.astype("Int64")).to_arrow(),
    "nullable": lambda: NUMBERS.astype("Int8"),
    "nullable truths": lambda: NUMBERS.astype("boolean"),
    "sparse": lambda: NUMBERS.astype(pd.SparseDtype(float, 0)),
    "sparse gaps": lambda: NUMBERS.astype("Sparse[float]"),
    "words": lambda: pl.from_pandas(WORDS),
    "words in arrow": lambda: pl.from_pandas(WORDS).to_arrow(),
    "words in pandas": lambda: WORDS.astype("string[pyarrow]"),
}


@pytest.mark.filterwarnings("ignore:Column", "ignore:In column", "ignore:Not used")
@pytest.mark.parametrize("name", FRAMES)
def test_many_columns_are_read_as_each_is_alone(name):
    frame, ill = FRAMES[name](), np.arange(203) % 3 == 0
    if isinstance(frame, pd.DataFrame):
        frame = frame.assign(ill=ill)
    else:
        frame = (
            frame.append_column("ill", [ill]) if "arrow" in name else frame.with_columns(ill=ill)
        )
    # After this slice, each column's bits start in the middle of a byte.
    frame = frame[3:]
    study = cc.Subjects(frame, case="ill", exposure=NAMES)
    together = cc.screen(study, "or.exact")
    for index, column in enumerate(NAMES):
        # A few columns are read one by one, and one with a declared kind takes no fast path.
        alone = cc.Subjects(
            frame,
            case="ill",
            exposure=[column, "x69"],
            kinds={column: "verbatim"} if "words" not in name else None,
        )
        assert study.codebook[1 + index] == alone.codebook[1]
        expected = cc.screen(alone, "or.exact").result[0]
        assert_array_equal(figures(together.result[index]), figures(expected))


@pytest.mark.parametrize("shape", [(12, 8, 30), (12, 30, 8), (40, 2, [1, 2, 9]), (2, 40, 400)])
def test_a_score_by_contour_integral_equals_that_by_recursion(shape):
    """Giving `count` makes the core use the recursion."""
    frame = matched_frame(*shape, 4).with_columns(times=1 + pl.col("set") % 2)
    frame = pl.concat([frame.with_columns(n=1), frame[:1].with_columns(n=0)])
    matrix = exposure_matrix(len(frame), 20) * (1 + (frame["x1"] > 2).to_numpy()[:, None])
    matrix[:, -1] = frame["y"] * matrix[:, 10]

    def score_test(rows, **more):
        roles = {"case": "y", "strata": "set", "repeats": "times", "covariates": ["x1", "x2"]}
        study = cc.Subjects(frame[rows], exposure=cc.Exposures(matrix[rows]), **roles, **more)
        return cc.compute("test.score", study, conditional=True)

    short, ordinary = score_test(slice(-1)), score_test(slice(None), count="n")
    assert_allclose(short.statistic, ordinary.statistic, atol=1e-8)
    assert_allclose(short.log_p_value, ordinary.log_p_value, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("size", [None, 5, 12, 40])
@pytest.mark.parametrize(("gaps", "rows"), [(0.01, 4000), (0.05, 600), (0.3, 2000)])
def test_a_score_with_gaps_is_near_that_of_the_complete_rows(rng, gaps, rows, size):
    # In every other set of 12, the controls are the rarer group.
    sets = np.arange(rows) // (size or rows)
    ill = (np.arange(rows) % 5 == 0) ^ ((sets % 2 == 1) & (size == 12))
    frame = pl.DataFrame(
        {"ill": ill, "a": rng.normal(ill), "b": rng.lognormal(0.5 * ill), "s": sets}
    )
    shares = np.geomspace(0.002, 0.3, 30) * np.exp(0.4 * frame["a"].to_numpy())[:, None]
    matrix = np.where(rng.random(shares.shape) < gaps, np.nan, rng.binomial(2, shares.clip(0, 1)))

    def scores(frame, exposure):
        study = cc.Subjects(
            frame, case="ill", exposure=exposure, covariates=["a", "b"], strata=size and "s"
        )
        result = cc.compute("test.score", study)
        return np.array([result.statistic, result.log_p_value, result.details["subjects"]]).T

    refits = np.array([scores(frame.with_columns(x=x).drop_nans(), "x")[0] for x in matrix.T])
    screened = scores(frame, cc.Exposures(matrix))
    assert_allclose(screened[:, 0], refits[:, 0], atol=1e-4)
    assert_allclose(screened[:, 1:], refits[:, 1:], atol=1e-3)


@pytest.mark.parametrize("shift", [2, 3])
def test_a_score_with_gaps_is_accurate_for_a_rare_exposure_and_a_strong_covariate(shift):
    rng, ill = np.random.default_rng(6), np.tile([1, 0], 300)
    frame = pl.DataFrame({"ill": ill, "s": np.arange(600) // 2, "c": rng.normal(shift * ill)})
    matrix = (rng.random((600, 300)) < 0.01) * 1.0
    matrix[rng.random(matrix.shape) < 0.1] = np.nan

    def scores(frame, values):
        roles = {"case": "ill", "strata": "s", "covariates": "c"}
        study = cc.Subjects(frame, **roles, exposure=cc.Exposures(values))
        return cc.compute("test.score", study).statistic

    refits = [scores(frame.filter(x == x), x[x == x, None])[0] for x in matrix.T]
    assert_allclose(scores(frame, matrix), refits, atol=1e-4)


@pytest.mark.parametrize("firth", [False, True])
def test_a_limit_lies_where_the_profile_has_fallen_far_enough(firth):
    """The other coefficients are maximised independently. The likelihood has one maximum."""
    from scipy import optimize, stats

    frame = matched_frame(150, 1, 4, 3)
    study = cc.Subjects(frame, case="y", exposure="x0", covariates=["x1", "x2"])
    result = cc.compute("or.logistic", study, firth=firth, interval="profile")[0]
    x, y = np.column_stack([frame["x0", "x1", "x2"], np.ones(len(frame))]), frame["y"].to_numpy()

    def depth(first):
        def minus(others):
            margins = x @ np.r_[first, others]
            weights = stats.logistic.pdf(margins)
            penalty = np.linalg.slogdet(x.T @ (weights[:, None] * x))[1] / 2
            return np.logaddexp(0, margins).sum() - y @ margins - firth * penalty

        return optimize.minimize(minus, np.zeros(3), method="BFGS", jac="3-point", tol=1e-9).fun

    at_maximum, *others = map(depth, np.log([result.estimate, result.low, result.high, 1]))
    expected = [stats.chi2.ppf(0.95, 1)] * 2 + [result.statistic**2]
    assert_allclose(2 * (np.array(others) - at_maximum), expected, atol=1e-8)
