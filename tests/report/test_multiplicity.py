"""The adjustments that use each test's null distribution, against enumeration and slow sums."""

import dataclasses
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import casecontrol as cc
import false_discoveries

pytestmark = pytest.mark.filterwarnings("ignore:The p-values of")
SIDES = ["two-sided", "less", "greater"]
TESTS = ["or.exact", "or.mid_p", "test.fisher", "or.blaker"]
CELLS = [*"abcd"]


@pytest.fixture(autouse=True)
def undeclared(registry):
    """Registers copies of some methods that do not say which exact test they are."""
    methods = cc.available_methods()

    class Plugin:
        @cc.hookimpl
        def casecontrol_methods(self):
            for name in [*TESTS, "irr.exact"]:
                yield dataclasses.replace(methods[name], name=f"{name}.plain", exact_test="")

    cc.register(Plugin())


def screened(ill, matrix, method=None, roles=None, columns=None, **options):
    columns = columns or {}
    roles = ({"strata": "set"} if "set" in columns else {}) | (roles or {})
    study = cc.Subjects({"ill": ill} | columns, case="ill", exposure=cc.Exposures(matrix), **roles)
    return cc.screen(study, method, **options)


def arrangements(ill, units):
    members = [np.flatnonzero(units == unit) for unit in np.unique(units)]
    for chosen in itertools.product(*(itertools.combinations(x, ill[x].sum()) for x in members)):
        yield np.isin(np.arange(len(ill)), [*itertools.chain(*chosen)]).astype(int)


def step_down(observed, shuffled):
    observed, shuffled = np.nan_to_num(observed, nan=1), np.nan_to_num(shuffled, nan=1)
    order = np.argsort(observed)
    least = np.minimum.accumulate(shuffled[:, order[::-1]], axis=1)[:, ::-1]
    shares = (least <= observed[order] * (1 + 1e-9)).mean(axis=0)
    return np.maximum.accumulate(shares)[np.argsort(order)]


def assert_exact(found, p_values):
    expected, is_test = step_down(found.p_value, np.array(p_values)), ~np.isnan(found.p_adjusted)
    assert is_test.sum() > 3
    assert_allclose(found.p_adjusted[is_test], expected[is_test])
    assert (found.permutations, found.seed) == (len(p_values), None)


DESIGNS = {
    "unmatched": ([1, 1, 1, 0, 0, 0, 0, 0, 0], [0] * 9),
    "sets": ([1, 0, 0] * 4, np.arange(12) // 3),
    "strata": ([1, 1, 0, 0, 1, 1, 1, 0, 1, 0, 1, 1], [0] * 4 + [1] * 4 + [2] * 2 + [3] * 2),
}


def exposures_of(ill, missing=0.12):
    rng = np.random.default_rng(len(ill))
    matrix = (rng.random((len(ill), 12)) < 0.25 + np.outer(ill, np.linspace(-0.2, 0.7, 12))) * 1.0
    matrix[:, ::2][rng.random((len(ill), 6)) < missing] = np.nan
    return matrix


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("method", "side"),
    [
        *itertools.product(["or.exact"], SIDES),
        ("or.mid_p", "two-sided"),
        ("or.mid_p", "less"),
        ("test.fisher", "two-sided"),
        ("or.blaker", "two-sided"),
        ("test.fisher.plain", "two-sided"),
        ("or.mantel_haenszel", "greater"),
    ],
)
def test_a_small_study_is_permuted_in_every_way(design, method, side):
    ill, sets = map(np.array, DESIGNS[design])
    given = exposures_of(ill), method, None, {} if design == "unmatched" else {"set": sets}
    each = [screened(x, *given, alternative=side).p_value for x in arrangements(ill, sets)]
    assert_exact(screened(ill, *given, alternative=side, adjust="permutation"), each)


@pytest.mark.parametrize("roles", [{"design": "cohort", "strata": "unit"}, {"by": "unit"}])
def test_a_cohort_and_subgroups_are_permuted_in_every_way(roles):
    ill, units = np.array([1, 1, 0, 0, 0, 1, 0, 0, 0]), np.array([0] * 5 + [1] * 4)
    given = exposures_of(ill, 0.05), None, roles, {"unit": units}
    each = [screened(labels, *given).p_value for labels in arrangements(ill, units)]
    assert_exact(screened(ill, *given, adjust="permutation"), each)


@pytest.mark.parametrize("method", [None, "or.exact.plain"])
def test_outcomes_that_share_their_people_are_shuffled_together(method):
    exposed = np.array([1, 1, 1, 0, 0, 0, 0, 0])
    outcomes = cc.Outcomes(np.vstack([np.ones(12), exposures_of(exposed, 0)[1:-1], np.zeros(12)]))

    def screen(x, **options):
        return cc.screen(cc.Subjects({"x": x}, case=outcomes, exposure="x"), method, **options)

    each = [screen(x).p_value for x in arrangements(exposed, np.zeros(8))]
    assert_exact(screen(exposed, adjust="permutation"), each)


def test_outcomes_with_sets_of_their_own_are_permuted_in_every_way():
    ill, sets = np.array([1, 0, 0] * 4), np.arange(12) // 3
    columns = {"set": sets, "code": np.where(sets < 2, "A", "B")}
    given = exposures_of(ill, 0), None, {"outcome": "code"}, columns
    each = [screened(labels, *given).p_value for labels in arrangements(ill, sets)]
    assert_exact(screened(ill, *given, adjust="permutation"), each)


def test_counted_rows_are_shuffled_as_people():
    ill, matrix = np.array([1, 0, 0, 1, 0]), exposures_of(np.array([1, 0, 0, 1, 0]))
    columns = {"set": [0, 0, 0, 1, 1], "n": [2, 1, 2, 1, 1], "times": [1, 1, 1, 3, 3]}
    roles = {"count": "n", "repeats": "times"}
    counted = screened(ill, matrix, None, roles, columns, adjust="permutation")
    rows, sets = [0, 0, 1, 2, 2, 3, 4, 3, 4, 3, 4], [0] * 5 + [1, 1, 2, 2, 3, 3]
    listed = screened(ill[rows], matrix[rows], None, None, {"set": sets}, adjust="permutation")
    assert counted.permutations == 80
    assert_allclose(counted.p_adjusted, listed.p_adjusted)


@pytest.fixture(scope="module")
def large():
    rng, ill = np.random.default_rng(1), (np.arange(1200) % 4 == 0) * 1
    matrix = (
        rng.random((1200, 40)) < np.geomspace(0.003, 0.7, 40) * (1 + 0.2 * ill[:, None])
    ) * 1.0
    matrix[:, ::3][rng.random((1200, 14)) < 0.04] = np.nan
    return ill, matrix


@pytest.mark.parametrize("sets", [np.zeros(1200), np.arange(1200) // 4, np.arange(1200) // 250])
@pytest.mark.parametrize(("method", "side"), [*zip(TESTS, [*SIDES, "two-sided"], strict=True)])
def test_the_lookups_give_what_calling_the_method_gives(large, sets, method, side):
    options = {"adjust": "permutation", "permutations": 600, "seed": 3, "alternative": side}
    quick, slow = (
        screened(*large, name, None, {"set": sets}, **options)
        for name in (method, f"{method}.plain")
    )
    assert_array_equal(quick.p_adjusted, slow.p_adjusted)


def test_a_seed_gives_the_same_values_however_the_work_is_divided(large, monkeypatch):
    def run(**options):
        return screened(*large, adjust="permutation", permutations=2500, **options)

    drawn = run(threads=1)
    assert (
        f"2,500 times, with seed {drawn.seed}, so no adjusted p-value can be below"
        in drawn.notes[0]
    )
    assert drawn.to_dict()["seed"] == drawn.seed
    monkeypatch.setattr("casecontrol.engine.permutation._SHUFFLE_BITS", 1)
    monkeypatch.setattr("casecontrol.engine.permutation._EXPOSURE_BITS", 1)
    with ThreadPoolExecutor(2) as executor:
        for options in ({"threads": 3}, {"executor": executor}):
            assert_array_equal(run(seed=drawn.seed, **options).p_adjusted, drawn.p_adjusted)
    assert (run(seed=drawn.seed + 1).p_adjusted != drawn.p_adjusted).any()


def test_exposures_that_are_joined_by_id_are_shuffled_with_their_people():
    ill, order = np.array(DESIGNS["unmatched"][0]), np.random.default_rng(1).permutation(9)
    exposures = cc.Exposures(exposures_of(ill)[order], ids=order)
    study = cc.Subjects({"ill": ill, "id": np.arange(9)}, case="ill", id="id", exposure=exposures)
    expected = screened(ill, exposures_of(ill), adjust="permutation")
    assert_array_equal(cc.screen(study, adjust="permutation").p_adjusted, expected.p_adjusted)


def test_a_tree_shows_its_levels_and_the_plot_its_threshold():
    rng, ill = np.random.default_rng(2), np.arange(3000) % 4 == 0
    codes = np.array([f"{a}0{b}" for a in "ABCD" for b in range(5)] + ["E"])
    who, which = np.nonzero(rng.random((3000, 21)) < 0.02 * (1 + np.outer(ill, np.arange(21) < 5)))
    records = {"id": who, "code": codes[which], "day": 0 * who}
    people = {"id": np.arange(3000), "ill": ill, "day": np.ones(3000)}
    undated = cc.Exposures.from_long(records, id="id", name="code", groups=[3, 1])
    window = cc.Records(records, id="id", name="code", time="day", groups=[3, 1]).window()
    for roles in ({"exposure": undated}, {"exposure": window, "index_time": "day"}):
        study = cc.Subjects(people, case="ill", id="id", **roles)
        found = cc.screen(study, adjust="permutation", seed=1)
        levels = dict(found.to_frame()["label", "level"].rows())
        assert [levels["A"], levels["A01"], levels["E"]] == [1, 3, 1]
        assert repr(found).splitlines()[2].split()[:2] == ["A", "1"]
    lines = [line.get_ydata() for line in found.plot("volcano").axes[0].lines]
    (threshold,) = (10 ** -y[0] for y in lines if len(y) == 2 and y[0] == y[1] > 1)
    assert threshold > 0.05 / len(found)
    assert_array_equal(found.p_value <= threshold * (1 + 1e-9), found.p_adjusted <= 0.05)


@pytest.mark.parametrize("adjust", ["permutation", "discrete_bh"])
@pytest.mark.parametrize(
    ("roles", "options", "message"),
    [
        ({"covariates": "age"}, {}, "as strata"),
        ({}, {"formula": "age"}, "as strata"),
        ({}, {"method": "test.score"}, "such as or.exact"),
        ({}, {"method": "test.trend"}, "yes or no"),
        ({}, {"null": 2}, "leave out null"),
    ],
)
def test_what_has_no_null_tables_is_refused(large, adjust, roles, options, message):
    with pytest.raises(cc.InputError, match=message):
        screened(*large, roles=roles, columns={"age": np.arange(1200.0)}, adjust=adjust, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 1}, "only with adjust='permutation'"),
        ({"permutations": 99, "adjust": "holm"}, "only with"),
        ({"permutations": 0, "adjust": "permutation"}, "at least 1"),
        ({"seed": -1, "adjust": "permutation"}, "seed"),
    ],
)
def test_the_arguments_of_shuffles_are_used_or_refused(large, options, message):
    with pytest.raises(cc.InputError, match=message):
        screened(*large, **options)


def slow_discrete_bh(observed, nulls):
    """`nulls` has each test's possible p-values and their probabilities."""
    order = np.argsort(observed)
    chances = np.array([[w[p <= t * (1 + 1e-9)].sum() for p, w in nulls] for t in observed[order]])
    sums = (chances / np.maximum(1 - chances, 1e-300)).sum(axis=1)
    adjusted = np.maximum.accumulate(sums / np.arange(1, len(order) + 1))
    return np.minimum(adjusted, 1)[np.argsort(order)]


def null_of(strata, method, side):
    """Returns the p-value and the probability of every way to fill the strata."""
    a, b, c, d = np.transpose(strata)
    ranges = [range(max(0, w - z), w + min(x, y) + 1) for w, x, y, z in strata]
    filled = np.array([*itertools.product(*ranges)])
    tables = cc.Strata(filled, a + b - filled, a + c - filled, d - a + filled)
    chances = stats.hypergeom.pmf(filled, a + b + c + d, a + b, a + c).prod(axis=1)
    return np.nan_to_num(cc.compute(method, tables, alternative=side).p_value, nan=1), chances


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("method", [*TESTS, "or.mid_p.plain", "test.mantel_haenszel"])
def test_discrete_bh_of_tables(method, side):
    rng = np.random.default_rng(1)
    a, c = rng.poisson(np.geomspace([0.5, 0.5], [30, 12], 30)).T
    tables = np.transpose([a + 1, 99 - a, c, 140 - c])
    tables[::4] = tables[::4, [2, 3, 0, 1]]
    frame = pl.DataFrame(tables, CELLS)
    found = cc.batch(frame, method, CELLS, alternative=side, adjust="discrete_bh")
    nulls = [null_of([table], method, side) for table in tables]
    expected = slow_discrete_bh(found["p_value"].to_numpy(), nulls)
    assert expected.min() < 0.5
    assert_allclose(found["p_adjusted"], expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["or.exact", "test.fisher.plain"])
@pytest.mark.parametrize("sets", [np.arange(24) // 4, np.arange(24) // 12])
def test_discrete_bh_of_a_screen_in_strata(method, sets):
    ill = (np.arange(24) % 4 == 0) * 1
    matrix = exposures_of(ill)
    found = screened(ill, matrix, method, None, {"set": sets}, adjust="discrete_bh")

    def strata(x):
        cells = [(x == e) & (ill == case) for case in (1, 0) for e in (1, 0)]
        return [[cell[sets == one].sum() for cell in cells] for one in np.unique(sets)]

    is_test = ~np.isnan(found.p_adjusted)
    nulls = [null_of(strata(x), method, "two-sided") for x in matrix.T[is_test]]
    assert_allclose(found.p_adjusted[is_test], slow_discrete_bh(found.p_value[is_test], nulls))


@pytest.mark.parametrize("method", ["irr.exact", "irr.exact.plain"])
def test_discrete_bh_of_rates(method):
    a, b, times = np.array([[6, 1, 0, 9, 2], [2, 4, 3, 20, 0], [10, 50, 7, 5, 1]])
    rates = {"a": a, "b": b, "c": times, "d": np.full(5, 40)}
    found, nulls = cc.batch(rates, method, CELLS, adjust="discrete_bh"), []
    for events, time in zip(a + b, times, strict=True):
        each = np.arange(events + 1)
        tables = cc.PersonTime(each[:, None], events - each[:, None], time, 40)
        chances = stats.binom.pmf(each, events, time / (time + 40))
        nulls.append((cc.compute("irr.exact", tables).p_value, chances))
    assert_allclose(found["p_adjusted"], slow_discrete_bh(found["p_value"], nulls))


def test_rows_that_can_never_be_significant_cost_nothing():
    def first(rows):
        tables = pl.DataFrame([[12, 88, 1, 99], [900, 100, 100, 900], *rows], CELLS, orient="row")
        return cc.batch(tables, "test.fisher", CELLS, adjust="discrete_bh")["p_adjusted"][0]

    assert first([[1, 99, 1, 99]] * 70_000) == pytest.approx(first([]))


def test_a_method_that_needs_more_than_the_total_is_refused(large):
    with pytest.raises(cc.InputError, match="depends on more than the total"):
        screened(
            *large,
            "or.mantel_haenszel",
            None,
            {"set": np.arange(1200) // 400},
            adjust="discrete_bh",
        )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("design", false_discoveries.DESIGNS)
@pytest.mark.slow
def test_noise_seldom_gives_a_discovery(design):
    rates = false_discoveries.rates(design, 1, 100, ["permutation", "discrete_bh"], 99)
    assert all(any_false <= 0.11 for any_false, _, _ in rates.values())


def test_a_value_on_the_level_is_significant(large):
    found = screened(large[0], large[0][:, None], adjust="permutation", permutations=19)
    assert [*found.p_adjusted, cc.adjust([0.01, 0.9, 0.9, 0.9, 0.9])[0]] == [0.05, 0.05]


def test_adjust_agrees_with_scipy_in_each_family():
    p, families = np.random.default_rng(1).random(60) ** 4, np.resize(["x", "y", "z"], 60)
    for method in ("bh", "by"):
        found = cc.adjust(pl.Series([*p, None]), method, [*families, "x"])
        assert_allclose(found[1:-1:3], stats.false_discovery_control(p[1::3], method=method))
        assert np.isnan(found[-1])
    for given, message in [
        ([[2.0]], "row 0 is 2"),
        ([p, "discrete_bh"], "needs the data"),
        ([0.5], "array"),
    ]:
        with pytest.raises(cc.InputError, match=message):
            cc.adjust(*given)


@pytest.mark.filterwarnings("ignore:Because of separation")
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("method", ["or.exact", "or.logistic"])
def test_the_command_adjusts_parts_as_one_screen_does(command, tmp_path, large, suffix, method):
    ill, matrix = large[0], large[1].copy()
    matrix[:, 1], matrix[:, 2] = 0, np.arange(1200) == 1
    names = [f"{place:03}.10" for place in range(40)]

    def screen(part):
        exposures = cc.Exposures(matrix[:, part], names[part])
        return cc.screen(
            cc.Subjects({"ill": ill}, case="ill", exposure=exposures), method
        ).to_frame()

    files = [tmp_path / f"{part}.{suffix}" for part in "ab"]
    for file, part in zip(files, [slice(15), slice(15, 40)], strict=True):
        getattr(screen(part).fill_nan(None), f"write_{suffix}")(file)
    done = command("adjust", *files, "--output", tmp_path / "all.csv")
    found = pl.read_csv(tmp_path / "all.csv", schema_overrides={"label": pl.String})
    assert "39 tests" in done.stderr
    assert found["label"].to_list() == names
    assert_allclose(found["p_adjusted"], screen(slice(40))["p_adjusted"])


def test_the_commands_take_the_new_adjustments(command, tmp_path, large):
    people = pl.DataFrame(large[1], [f"x{j}" for j in range(40)]).fill_nan(None)
    people.with_columns(ill=large[0]).write_csv(tmp_path / "people.csv")
    flags = ["--case", "ill", "--exposure", "x*", "--format", "csv", "--permutations", 99]
    done = command(
        "screen", tmp_path / "people.csv", *flags, "--adjust", "permutation", "--seed", 4
    )
    expected = screened(*large, adjust="permutation", permutations=99, seed=4)
    assert_allclose(pl.read_csv(done.stdout.encode())["p_adjusted"], expected.p_adjusted)
    assert "with seed 4" in done.stderr
    tables = pl.DataFrame({"a": [9, 1, 5], "b": [1, 9, 5], "c": [2, 0, 0], "d": [8, 10, 10]})
    tables.write_csv(tmp_path / "tables.csv")
    names = ["exposed_cases", "unexposed_cases", "exposed_controls", "unexposed_controls"]
    flags = [f"--column={name}={cell}" for name, cell in zip(names, CELLS, strict=True)]
    done = command("batch", tmp_path / "tables.csv", *flags, "--adjust", "discrete_bh")
    expected = cc.batch(tables, "or.exact", CELLS, adjust="discrete_bh")["p_adjusted"]
    assert_allclose(pl.read_csv(done.stdout.encode())["p_adjusted"], expected)
