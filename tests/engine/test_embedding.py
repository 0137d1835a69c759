"""The engine inside other tools, and plugins that do what built-in methods do."""

import multiprocessing
import pickle
import runpy
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future
from pathlib import Path
from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import casecontrol as cc
from casecontrol.engine import sharing
from casecontrol.testing import check_method

CELLS = [*"abcd"]
NAMES = ["exposed_cases", "unexposed_cases", "exposed_controls", "unexposed_controls"]
LIBRARIES = {"polars": pl.DataFrame, "pandas": pd.DataFrame, "arrow": pa.table, "dict": dict}
RNG = np.random.default_rng(1)
ILL = np.arange(300) % 3 == 0
FLAGS = (RNG.random((300, 30)) < np.linspace(0.01, 0.5, 30) * (1 + ILL[:, None] / 2)) * 1.0
LONG = {"drug": RNG.choice(["z", "y", "x", "w"], 40, p=[0.7, 0.2, 0.07, 0.03]).tolist()}
LONG |= {"year": RNG.integers(2, size=40)} | {cell: RNG.integers(0, 30, 40) for cell in CELLS}


def example(name):
    path = Path(__file__).parents[2] / f"examples/plugin/casecontrol_{name}.py"
    hooks = {k: x for k, x in runpy.run_path(path).items() if k.startswith("casecontrol_")}
    cc.register(SimpleNamespace(**hooks))


def screened(exposures, method=None, **options):
    return cc.screen(cc.Subjects({"ill": ILL}, case="ill", exposure=exposures), method, **options)


def as_polars(frame):
    return pl.DataFrame(frame.read_all() if hasattr(frame, "read_all") else frame)


@pytest.mark.parametrize("library", [*LIBRARIES, "stream"])
@pytest.mark.parametrize(
    ("method", "kind"), [("or.exact", cc.Strata), ("rr.mantel_haenszel", cc.CohortStrata)]
)
def test_rows_that_share_their_keys_are_strata(library, method, kind):
    frame = LIBRARIES.get(library, lambda x: pa.table(x).to_reader(7))(LONG)
    found = as_polars(cc.batch(frame, method, CELLS, by=["drug", "year"], adjust="holm"))
    groups = pl.DataFrame(LONG).partition_by("drug", "year", as_dict=True)
    assert found.select("drug", "year").rows() == [*groups]
    each = [cc.compute(method, kind(*rows.select(CELLS))) for rows in groups.values()]
    assert_allclose(found["low"], [result.low for result in each])
    assert_allclose(found["p_adjusted"], cc.adjust([result.p_value for result in each], "holm"))


def test_the_command_takes_strata_and_writes_nulls(command, tmp_path):
    frame = pl.DataFrame(LONG).rename(dict(zip(CELLS, NAMES, strict=True)))
    frame = frame.with_columns(pl.col(NAMES[::2]) * (pl.col("drug") != "y"))
    frame.write_csv(tmp_path / "long.csv")
    flags = ["--by", "drug", "--adjust", "discrete_bh", "--nan-to-null"]
    command("batch", tmp_path / "long.csv", *flags, "--output", tmp_path / "out.parquet")
    expected = cc.batch(frame, "or.exact", by="drug", adjust="discrete_bh", nan_to_null=True)
    assert expected["estimate"].null_count() == 1
    assert pl.read_parquet(tmp_path / "out.parquet").equals(expected)


@pytest.mark.parametrize("library", ["polars", "lazy", "pandas", "arrow", "duckdb"])
def test_with_nulls_a_filter_keeps_only_real_estimates(library):
    table = pa.table({"a": [0, 9, None], "b": [10, 1, 5], "c": [0, 1, 1], "d": [10, 9, 9]})
    frames = {"polars": pl.DataFrame, "lazy": pl.LazyFrame, "pandas": pa.Table.to_pandas}
    frame = (frames | {"arrow": pa.table, "duckdb": duckdb.from_arrow})[library](table)
    found = cc.batch(frame, "or.exact", CELLS, nan_to_null=True, algorithm="enumerate")
    found = found.collect() if library == "lazy" else as_polars(found)
    assert found.filter(pl.col("estimate") > 2)["b"].to_list() == [1]
    assert (
        found["p_value"].is_null().to_list()
        == found["outcomes"].is_null().to_list()
        == [False, False, True]
    )
    assert found["status"].to_list() == ["no_information", "ok", "not_estimable"]


@pytest.mark.parametrize("backend", ["polars", "pandas", "pyarrow"])
def test_a_result_gives_nulls_only_if_asked(backend):
    matrix = np.c_[FLAGS[:, -1], np.zeros(300)]
    for result in (
        screened(cc.Exposures(matrix)),
        cc.compute("or.exact", cc.Table([1, 0], 5, [2, 0], 5)),
    ):
        frame = pl.DataFrame(result.to_frame(backend, nan_to_null=True))
        assert frame["estimate"].is_null().to_list() == [False, True]
        assert result.to_frame()["estimate"].is_nan().to_list() == [False, True]


def test_a_stream_is_computed_as_it_is_read():
    def parts():
        yield pa.record_batch({cell: [3, 4] for cell in CELLS})
        yield pa.record_batch({cell: [3, -1] for cell in CELLS})

    reader = cc.batch(
        pa.RecordBatchReader.from_batches(next(parts()).schema, parts()), "or.woolf", CELLS
    )
    assert reader.read_next_batch()["estimate"].to_pylist() == [1, 1]
    with pytest.raises(Exception, match=r"row 1 is -1.*starts at row 2"):
        reader.read_next_batch()


@pytest.mark.parametrize("columns", [[["a"], "b", "c", "d"], {"exposed_cases": None}, 7, {*CELLS}])
def test_columns_of_the_wrong_type_are_refused(columns):
    with pytest.raises(cc.InputError, match="columns must"):
        cc.batch(LONG, "or.exact", columns)


@pytest.mark.usefixtures("registry")
def test_a_method_that_borrows_from_every_row_runs_wherever_they_are_at_hand(monkeypatch):
    example("shrunk")
    monkeypatch.setattr("casecontrol.engine.jobs._BLOCK_TABLES", 4)
    a, c = FLAGS[ILL].sum(axis=0), FLAGS[~ILL].sum(axis=0)
    cells, method = (a, 100 - a, c, 200 - c), "or.empirical_bayes"
    expected = cc.compute(method, cc.Table(*cells)).estimate
    own = (a + 0.5) * (200.5 - c) / ((100.5 - a) * (c + 0.5))
    assert 0 < np.log(expected).std() < np.log(own).std() / 1.5
    frame = dict(zip(CELLS, cells, strict=True))
    study = cc.Subjects({"ill": ILL}, case="ill", exposure=cc.Exposures(FLAGS))
    assert_allclose(cc.batch(frame, method, CELLS)["estimate"], expected)
    assert_allclose(cc.screen(study, method).to_frame()["estimate"], expected)
    assert_allclose(cc.compute(method, study)["7"].estimate, expected[7])
    of_outcomes = cc.Subjects({"x": ILL}, case=cc.Outcomes(FLAGS), exposure="x")
    assert_allclose(cc.screen(of_outcomes, method).estimate, expected)
    with pytest.raises(cc.InputError, match="every row at once"):
        cc.batch(pl.LazyFrame(frame), method, CELLS)


def unaware(subjects, settings, numbered=True):
    """One row per exposure, whatever the subgroups."""
    values = np.asarray(subjects.exposure_values())
    gap = values[subjects.case == 1].mean(axis=0) - values[subjects.case == 0].mean(axis=0)
    studies = np.arange(len(gap)) if numbered else None
    return cc.Estimates(gap, labels=[*subjects.exposures], studies=studies)


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("run", [cc.screen, lambda study, name, **x: cc.compute(name, study, **x)])
def test_a_plugin_that_ignores_subgroups_is_not_given_their_names(add_method, run, numbered):
    declared = {"accepts": cc.Subjects, "splittable": False, "by_exposure": True}
    add_method(unaware, options={"numbered": (True, False)}, **declared)
    frame = {"ill": ILL, "sex": np.arange(300) % 2}
    study = cc.Subjects(frame, case="ill", exposure=cc.Exposures(FLAGS), by="sex")
    with pytest.raises(cc.PluginError, match="each subgroup"):
        run(study, "or.mine", numbered=numbered)
    with pytest.raises(AssertionError, match="ignores subgroups"):
        check_method("or.mine", numbered=numbered)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("source", ["dense", "sparse", "ids", "sparse ids", "frame"])
def test_the_sparse_form_has_the_same_values(source):
    matrix = FLAGS * np.r_[np.ones(26), 2, 2, 0.3, -4]
    matrix[5, 3] = matrix[299, 29] = np.nan
    frame, roles = (
        {"ill": ILL, "id": np.arange(300)[::-1] + 2},
        {"id": "id"} if "ids" in source else {},
    )
    given = sparse.csc_array(matrix) if "sparse" in source else matrix
    exposures = cc.Exposures(given, ids=range(300) if roles else None)
    if source == "frame":
        frame |= {f"x{j}": column for j, column in enumerate(matrix.T)} | {
            "x": np.resize([*"pqr"], 300)
        }
        exposures = ["x", *(f"x{j}" for j in range(30))]
    values = cc.Subjects(frame, case="ill", exposure=exposures, **roles).exposure_values()
    assert isinstance(values.sparse(), sparse.csc_array)
    assert_array_equal(values.sparse().toarray(), np.asarray(values))


class OnDisk:
    """An array that gives out only runs of columns."""

    def __init__(self, matrix):
        self._matrix, self.shape, self.widest = matrix, matrix.shape, 0

    def __getitem__(self, places):
        assert places[0] == slice(None)
        assert places[1].step is None
        self.widest = max(self.widest, places[1].stop - places[1].start)
        return self._matrix[places]


@pytest.mark.parametrize("method", ["or.exact", "test.score"])
@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array, OnDisk, pl.DataFrame])
def test_some_exposures_give_their_own_rows(monkeypatch, store, method):
    monkeypatch.setattr("casecontrol.data.subjects.exposures.sources._SLICED_VALUES", 1200)
    matrix = FLAGS * (0.5 if method == "test.score" else 1)
    exposures = cc.Exposures(stored := store(matrix), [f"x{j}" for j in range(30)])
    whole = screened(cc.Exposures(matrix), method).p_value
    for key, rows in [
        (slice(None), slice(None)),
        (slice(25, 3, -3),) * 2,
        (["x9", "x4", "x5", "x29"], [9, 4, 5, 29]),
    ]:
        assert_allclose(screened(exposures[key], method).p_value, whole[rows])
    assert exposures[5:][["x9", "x7"]][1:].names == ("x7",)
    assert getattr(stored, "widest", 0) <= 4
    for key, message in [
        ("x99", "no exposure named"),
        (3, "by a slice"),
        (slice(40, 50), "none of"),
    ]:
        with pytest.raises(cc.InputError, match=message):
            exposures[key]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("scale", [1, 2.5])
@pytest.mark.parametrize("roles", [{}, {"by": "sex"}, {"design": "person-time", "time": "t"}])
def test_an_exposure_that_few_have_is_listed_but_not_counted(scale, roles):
    frame, matrix = (
        {"ill": ILL * 1, "sex": np.arange(300) % 2, "t": np.full(300, 2.5)},
        FLAGS * scale,
    )
    study = cc.Subjects(frame, case="ill", exposure=cc.Exposures(matrix), **roles)
    found, everything = cc.screen(study, min_exposed=20), cc.screen(study)
    sizes = (
        np.c_[FLAGS[::2].sum(axis=0), FLAGS[1::2].sum(axis=0)].ravel()
        if "by" in roles
        else FLAGS.sum(axis=0)
    )
    assert found.tested == np.count_nonzero(sizes >= 20) < len(found) == len(sizes)
    assert_allclose(found.p_adjusted, cc.adjust(np.where(sizes >= 20, everything.p_value, np.nan)))
    with pytest.raises(cc.InputError, match="Lower min_exposed"):
        cc.screen(study, min_exposed=300)


@pytest.mark.usefixtures("registry")
def test_a_plugin_reads_a_file_of_exposures(tmp_path):
    paths = [tmp_path / "1.npz", tmp_path / "2.npz"]
    for path, part in zip(paths, [slice(10), slice(10, 30)], strict=True):
        np.savez(path, values=FLAGS[:, part], names=np.arange(30)[part], ids=np.arange(300))
    with pytest.raises(cc.InputError, match="no installed plugin"):
        cc.read_exposures(paths)
    example("npz")
    study = cc.Subjects(
        {"ill": ILL, "id": np.arange(300)}, case="ill", id="id", exposure=cc.read_exposures(paths)
    )
    assert_array_equal(cc.screen(study).p_value, screened(cc.Exposures(FLAGS)).p_value)


class Forgetful(Executor):
    """It counts the bytes that it is sent, and its worker is replaced after every so many jobs."""

    _max_workers = 2

    def __init__(self, life):
        self.sizes, self._life = [], life

    def submit(self, function, *arguments):
        self.sizes.append(len(sent := pickle.dumps(arguments)))
        if not len(self.sizes) % self._life:
            sharing._kept.clear()
        (future := Future()).set_result(function(*pickle.loads(sent)))
        return future


@pytest.mark.parametrize(("life", "copies"), [(1000, 2), (5, None)])
def test_the_people_go_to_each_worker_once(monkeypatch, life, copies):
    monkeypatch.setattr("casecontrol.engine.jobs._MOST_MODELS", 10)
    rng, executor = np.random.default_rng(0), Forgetful(life)
    frame = {"ill": rng.random(20_000) < 0.3, "z": rng.normal(size=20_000), "id": np.arange(20_000)}
    exposures = cc.Exposures(
        sparse.random(20_000, 120, 0.005, random_state=1), ids=rng.permutation(20_000)
    )
    study = cc.Subjects(frame, case="ill", covariates="z", exposure=exposures, id="id")
    assert_array_equal(cc.screen(study, executor=executor).p_value, cc.screen(study).p_value)
    large = sum(size > 40_000 for size in executor.sizes)
    assert large == copies if copies else large > 2
    assert not sharing._kept


def test_a_screen_that_cannot_fit_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr("casecontrol.analysis.screening.memory", lambda: 1e8)
    many = sparse.csc_array((300, 2000))
    with pytest.raises(cc.InputError, match=r"4,000,000 rows need about 1 GB.*--part"):
        cc.screen(cc.Subjects({"x": ILL}, case=cc.Outcomes(many), exposure=cc.Exposures(many)))


def test_the_output_is_checked_before_the_data_are_read(command, tmp_path):
    flags = ["--case", "ill", "--exposure", "x*", "--output", tmp_path / "absent" / "out.csv"]
    assert "cannot write" in command("screen", tmp_path / "unread.csv", *flags, code=2).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a limit on the size of a file")
def test_a_full_disk_is_our_own_error(executable, tmp_path):
    pl.DataFrame(RNG.integers(1, 99, (9000, 4)), NAMES).write_csv(tmp_path / "in.csv")
    output, limited = tmp_path / "out.parquet", ["sh", "-c", 'ulimit -f 20; exec "$@"', "sh"]
    arguments = [*limited, executable, "batch", tmp_path / "in.csv", "--output", output]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.stderr == f"error: cannot write {output}: File too large\n"


def test_the_score_and_its_variance_add_up_across_studies():
    x = FLAGS[:, -1]
    details = cc.compute(
        "test.score", cc.Subjects({"x": x, "y": ILL}, case="y", exposure=["x"])
    ).details
    assert details["score"] == pytest.approx([x @ (ILL - ILL.mean())])
    assert details["variance"] == pytest.approx([300 * x.var() * ILL.var()])


def _in_a_child(exposures):
    study = cc.Subjects({"ill": ILL, "id": np.arange(300)}, case="ill", id="id", exposure=exposures)
    found = cc.screen(study)
    return found.to_frame()["p_value"].to_numpy(), repr(found), found.to_dict()["tested"]


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore")
def test_plinks_files_are_screened_in_a_forked_process(tmp_path):
    from synthetic import write_plink

    write_plink(tmp_path / "g", FLAGS.astype(int), range(300), ILL * 1)
    exposures = cc.Exposures.from_plink(tmp_path / "g")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found = pool.apply_async(_in_a_child, [exposures]).get(60)
    assert_array_equal(found[0], _in_a_child(exposures)[0])


def test_keys_that_differ_by_a_space_are_different_studies():
    frame = pl.DataFrame({"a": [8, 2], "b": [2, 8], "c": [5, 5], "d": [5, 5], "k": ["a", "a "]})
    rows = cc.batch(frame, "or.woolf", CELLS, by="k")
    assert rows["estimate"].to_list() == pytest.approx([4, 0.25])


def test_an_open_file_is_sent_to_a_worker_as_its_values():
    class OpenFile:
        values, lock, shape = np.eye(8, 3), None, (8, 3)

        def __getitem__(self, key):
            return self.values[key]

    matrix = OpenFile()
    matrix.lock = threading.Lock()
    exposures = cc.Exposures(matrix, np.array([b"u", b"v", b"w"]))
    copied = pickle.loads(pickle.dumps(exposures[["v"]]))
    study = cc.Subjects({"ill": [1, 1, 0, 0] * 2}, case="ill", exposure=copied)
    assert cc.screen(study).exposed_cases.tolist() == [1]
