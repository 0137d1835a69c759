"""The kinds of frame and of process that a pipeline uses."""

import html
import os
import re
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import casecontrol as cc
from synthetic import people

COUNTS = pd.DataFrame(
    {"a": [9, 1, 4], "b": [1, 9, 4], "c": 5, "d": 5, "low": list("xyz")}, [7, 3, 3]
)
KINDS = {
    "pandas": (lambda x: x, lambda x: x),
    "polars": (pl.from_pandas, lambda x: x),
    "lazy": (lambda x: pl.from_pandas(x).lazy(), lambda x: x.collect(engine="streaming")),
    "arrow": (pa.Table.from_pandas, lambda x: x),
    "record batch": (pa.RecordBatch.from_pandas, lambda x: x),
    "dict": (lambda x: x.to_dict("list"), lambda x: x),
    "dask": (lambda x: dd.from_pandas(x, 2, sort=False), lambda x: x.compute()),
}


@pytest.mark.parametrize("kind", KINDS)
def test_batch_adds_to_a_frame_of_the_same_kind(kind):
    make, collect = KINDS[kind]
    frame = make(COUNTS)
    lazy = cc.batch(frame, "or.exact", list("abcd"), null=2)
    added = collect(lazy)
    expected = cc.compute("or.exact", cc.Table(*COUNTS[list("abcd")].to_numpy().T), null=2)
    assert type(lazy) is type(frame)
    assert np.asarray(added["low"]).tolist() == list("xyz")
    assert np.asarray(added["or.exact.low"]).tolist() == expected.low.tolist()
    assert np.asarray(added["p_value"]).tolist() == expected.p_value.tolist()


def test_batch_keeps_the_index_adjusts_and_names_a_bad_row():
    added = cc.batch(COUNTS, "test.fisher", list("abcd"), adjust="holm")
    assert (added.index.tolist(), [*COUNTS]) == ([7, 3, 3], [*"abcd", "low"])
    assert added["p_adjusted"].iloc[0] == pytest.approx(3 * added["p_value"].iloc[0])
    with pytest.raises(cc.InputError, match="column 'a', row 1 is missing"):
        cc.batch(COUNTS.assign(a=[1, None, 2]), "or.exact", list("abcd"))


@pytest.mark.parametrize("kind", ["dict", "record batch"])
def test_subjects_take_columns_without_a_frame(kind):
    roles = {"case": "ill", "exposure": "smoker", "strata": "set", "by": "sex"}
    assert cc.Subjects(KINDS[kind][0](people()), **roles).tally() == (
        cc.Subjects(people(), **roles).tally()
    )


def test_subgroups_have_key_columns():
    frame = people().assign(low=lambda x: x.set % 2)
    study = cc.Subjects(frame, case="ill", exposure="smoker", by=["sex", "low"])
    for result in (
        cc.compute("or.exact", study)[1:],
        cc.compute("or.logistic", study),
        cc.screen(study),
    ):
        rows = result.to_frame()["label", "sex", "by_low"].rows()
        assert all(f"{sex}, {low}" in label and type(low) is int for label, sex, low in rows)
    rows = (
        cc.analyze(study).to_frame().filter(pl.col("subgroup") != "")["subgroup", "sex", "by_low"]
    )
    assert all(name == f"{sex}, {low}" for name, sex, low in rows.rows())


def test_events_out_of_a_total():
    groups = {"x": [1, 0], "events": [9, 4], "n": [12, 16]}
    roles = {"layout": "counts", "case": "events", "exposure": "x"}
    assert cc.Subjects(groups, **roles, total="n").tally() == cc.Table(9, 4, 3, 12)
    with pytest.warns(UserWarning, match="--total"):
        cc.Subjects(groups, **roles, control="n")
    with pytest.raises(
        cc.InputError, match="row 1 is 3, which is less than the row's number of cases, 4"
    ):
        cc.Subjects(groups | {"n": [12, 3]}, **roles, total="n")


@pytest.mark.parametrize("backend", ["polars", "pyarrow"])
def test_an_empty_batch_has_the_usual_schema(backend):
    empty, full = (cc.compute("or.exact", cc.Table(*np.ones((4, n))), null=2) for n in (0, 2))
    assert empty.to_frame(backend).schema == full.to_frame(backend).schema


@pytest.mark.parametrize("name", ["a\0b", "^.*$", "*", "np", "pd", "float", "contr", "Sum"])
@pytest.mark.parametrize("convert", [pl.DataFrame, pa.table])
def test_the_name_of_an_unused_column_changes_nothing(name, convert):
    rng = np.random.default_rng(0)
    columns = {f"x{i}": rng.integers(0, 2, 90) for i in range(70)}
    columns |= {"ill": np.arange(90) % 2, "age": rng.uniform(20, 60, 90)}
    formula = "np.log(age) + I(x1.astype(float)) + C(x2, Sum) + C(x3, contr.sum) + pd.cut(age, 2)"

    def estimates(frame):
        wide = cc.Subjects(frame, case="ill", exposure=[f"x{i}" for i in range(70)])
        single = cc.Subjects(frame, case="ill", exposure="x0")
        fitted = cc.compute("or.logistic", single, formula=formula)
        return [*cc.compute("or.woolf", wide).estimate, *fitted.estimate]

    assert estimates(convert(columns | {name: np.ones(90)})) == estimates(convert(columns))


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("age.fillna(age.mean())", "filled"),
        ("np.where(age.isna(), age.mean(), age)", "filled"),
        ("age.where(age.notna(), age.mean())", "filled"),
        ("relevel(sex, 'M')", "C(sex, contr.treatment('M'))"),
        ("as.factor(parity)", "C(parity)"),
        ("relevel(as.factor(parity), ref='2')", "C(parity, contr.treatment(2))"),
        ("relevel(diet, 3)", "C(diet, contr.treatment(third))"),
    ],
)
def test_formulas_that_mean_the_same(formula, same):
    frame = people().assign(age=lambda x: x.age.mask(x.index % 10 == 0))
    study = cc.Subjects(
        frame.assign(filled=frame.age.fillna(frame.age.mean())), case="ill", exposure="smoker"
    )
    same = same.replace("third", repr(sorted({*frame.diet})[2]))
    result, equivalent = (
        cc.compute("or.logistic", study, formula=text) for text in (formula, same)
    )
    assert_allclose(result.estimate, equivalent.estimate, rtol=1e-9)


def test_a_dot_in_a_formula_is_explained():
    with pytest.raises(cc.InputError, match="Name the columns"):
        cc.compute(
            "or.logistic", cc.Subjects(people(), case="ill", exposure="smoker"), formula="ill ~ ."
        )


def test_the_call_in_a_report_runs(tmp_path):
    frame = people()
    study = cc.Subjects(
        frame, case="ill", exposure="smoker", covariates=pd.Index(["age"]), per={"age": np.int8(9)}
    )
    cc.analyze(study, confidence_level=np.float64(0.9)).save_report(tmp_path / "r.html")
    call = re.search("<pre>(.*)</pre>", (tmp_path / "r.html").read_text(), re.S)[1]
    *lines, last = html.unescape(call).splitlines()
    names = {"frame": frame}
    exec("\n".join(lines), names)
    assert eval(last, names).to_dict() == cc.analyze(study, confidence_level=0.9).to_dict()


FORKING = """
import multiprocessing, numpy as np, pandas as pd, polars as pl, pyarrow as pa, casecontrol as cc
rng = np.random.default_rng(0)
frame = pd.DataFrame({"ill": np.arange(300) % 3 == 0, "set": [f"s{i // 3}" for i in range(300)]}
    | {f"x{i}": rng.choice(["yes", "no", "Yes"][: 2 + (i == 0)], 300) for i in range(70)}
    | {"dose": rng.choice(["1-9", "10-19", "20+"], 300), "g": rng.choice(["AA", "Aa", "aa"], 300)})
frames = [frame, pa.Table.from_pandas(frame), pl.from_pandas(frame)]
def work(place):
    roles = dict(frame=frames[place], case="ill", strata="set")
    wide = cc.screen(cc.Subjects(**roles, exposure=[f"x{i}" for i in range(70)]))
    genes = cc.screen(cc.Subjects(**roles, exposure=["g"], kinds={"g": "genotype"}))
    doses = cc.analyze(cc.Subjects(**roles, exposure="dose"))
    return [str(doses), *(x.to_frame("pandas").to_csv() for x in (wide, genes)), len(genes.to_frame())]
def read(_):
    try: cc.read("examples/coffee.csv")
    except cc.CaseControlError as error: return "spawn" in str(error)
first = [work(2)] * 3
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map_async(work, range(3)).get(40) == first
    assert pool.map_async(read, [0]).get(20) == [True]
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_frames_in_memory_work_in_a_forked_child():
    environment = os.environ | {"POLARS_MAX_THREADS": "2"}
    subprocess.run([sys.executable, "-Wignore", "-c", FORKING], env=environment, check=True)
