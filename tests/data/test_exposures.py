"""Exposures are counted alike from every form, and as a slow count does it."""

import pickle
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import casecontrol as cc
from studies import figures
from synthetic import exposure_matrix, people, write_plink

FRAME = (
    people(251)
    .sample(frac=1, random_state=1)
    .reset_index(drop=True)
    .assign(n=lambda d: d.index % 3, times=lambda d: 1 + d.set % 4, many=lambda d: 40 * d.parity)
    .assign(
        id=lambda d: [f"p{row}" for row in d.index], ill=lambda d: d.ill.where(d.index % 97 > 0)
    )
)
GAPPY = exposure_matrix(len(FRAME), gaps=0.05)
WHOLE = np.nan_to_num(GAPPY).astype(np.int8)
CODED = np.nan_to_num(GAPPY, nan=-9)
NAMES = [f"x{j}" for j in range(GAPPY.shape[1])]


def result_of(exposure, frame=FRAME, method="or.exact", options=None, **roles):
    roles = {"strata": "set"} | roles
    return cc.compute(
        method, cc.Subjects(frame, case="ill", exposure=exposure, **roles), **options or {}
    )


def slow_tables(frame, strata, count, repeats):
    tables, times = {}, {}
    for row in frame.dropna(subset=["ill", "x"]).itertuples():
        key = getattr(row, strata) if strata else 0
        tables.setdefault(key, [0] * 4)[int(3 - 2 * row.ill - row.x)] += (
            getattr(row, count) if count else 1
        )
        times[key] = getattr(row, repeats) if repeats else 1
    kinds = Counter()
    for key, table in tables.items():
        kinds[tuple(table)] += times[key]
    return cc.Strata(*np.transpose([*kinds]), repeats=[*kinds.values()])


@pytest.mark.parametrize("by", [None, "diet"])
@pytest.mark.parametrize(
    ("strata", "count", "repeats"),
    [
        (None, None, None),
        ("sex", None, None),
        ("age", None, None),
        ("age", "n", None),
        ("set", None, None),
        ("set", "n", "times"),
        ("set", "many", None),
    ],
)
def test_every_way_of_counting_agrees_with_a_slow_count(strata, count, repeats, by):
    roles = {"strata": strata, "count": count, "repeats": repeats, "by": by}
    batch = result_of(cc.Exposures(GAPPY, NAMES), **roles)
    crude = result_of(cc.Exposures(GAPPY, NAMES), method="or.crude", **roles)
    for place in (0, 1, 9, 10, 21, 23):
        for group, part in FRAME.assign(x=GAPPY[:, place]).groupby(by or (lambda _: 0)):
            label, tables = (
                f"x{place}: {group}" if by else f"x{place}",
                slow_tables(part, strata, count, repeats),
            )
            for result in (batch, crude):
                assert_allclose(
                    figures(result[label]), figures(cc.compute(result.method, tables)), rtol=1e-11
                )
            assert batch[label].details["dropped_rows"] == (part.ill + part.x).isna().sum()


def mapped(folder, matrix):
    np.save(folder / "matrix.npy", matrix)
    return np.load(folder / "matrix.npy", mmap_mode="r")


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8", "f2", "f4", "f8", ">i4"])
def test_any_type_and_order_of_matrix(tmp_path, dtype, order):
    matrix, expected = np.array(CODED, dtype, order=order), figures(result_of(cc.Exposures(GAPPY)))
    spaced = np.repeat(np.repeat(matrix, 2, axis=0), 2, axis=1)[::2, ::2]
    for form in (matrix, spaced, mapped(tmp_path, matrix)):
        assert_array_equal(figures(result_of(cc.Exposures(form, missing=-9))), expected)
    assert_array_equal(
        figures(result_of(cc.Exposures(mapped(tmp_path, matrix)[:, 5:], missing=-9))),
        expected[:, 5:],
    )


def test_sparse_masked_and_frames_columns():
    expected = figures(result_of(cc.Exposures(GAPPY)))
    for form in (
        scipy.sparse.csr_array(GAPPY),
        scipy.sparse.coo_matrix(GAPPY),
        np.ma.masked_equal(CODED, -9),
    ):
        assert_array_equal(figures(result_of(cc.Exposures(form))), expected)
    wide = pd.concat([FRAME, pd.DataFrame(GAPPY, columns=NAMES)], axis=1)
    wide = wide.astype({"x0": "Int8", "x1": bool, "x2": "u2", "x3": "boolean"})
    wide["x4"] = np.where(wide.x4, "yes", "no")
    for frame in (wide, pl.from_pandas(wide), pa.Table.from_pandas(wide)):
        assert_array_equal(figures(result_of(NAMES, frame)), expected)


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("value", [2, -1, 0.5, np.inf])
def test_an_invalid_value_names_its_column_and_row(form, value):
    matrix = GAPPY.copy()
    matrix[[700, 411], 17] = value
    with pytest.raises(cc.InputError, match=f"'x17', row 411 is {value}"):
        result_of(cc.Exposures(form(matrix), NAMES))


def test_rows_are_joined_by_id_and_the_rest_are_reported():
    exposures = cc.Exposures(GAPPY[:4:-1], ids=FRAME.id[:4:-1])
    with pytest.warns(UserWarning, match="5 rows|3 subjects") as caught:
        joined = result_of(exposures, FRAME[:-3], id="id")
    assert len(caught) == 2
    assert_allclose(
        figures(joined), figures(result_of(cc.Exposures(GAPPY[5:-3]), FRAME[5:-3])), rtol=1e-12
    )


@pytest.mark.parametrize("method", ["or.exact", "or.conditional_logistic"])
def test_a_person_may_be_in_several_sets(method):
    rows = np.r_[: len(FRAME), :200]
    frame = FRAME.iloc[rows].assign(set=np.r_[FRAME.set, FRAME.set[250:450]])
    assert_array_equal(
        figures(result_of(cc.Exposures(GAPPY, ids=FRAME.id), frame, method, id="id")),
        figures(result_of(cc.Exposures(GAPPY[rows]), frame, method)),
    )


@pytest.mark.parametrize(
    ("arguments", "roles", "message"),
    [
        ({"matrix": WHOLE[1:]}, {}, "752 rows and the frame has 753"),
        ({"matrix": WHOLE[:, 0]}, {}, "one column per exposure"),
        (
            {"matrix": WHOLE, "names": NAMES[1:]},
            {},
            "one entry for each of the matrix's 24 columns",
        ),
        ({"matrix": WHOLE, "names": ["x"] * 24}, {}, "'x' occurs more than once"),
        ({"matrix": WHOLE, "missing": 0}, {}, "other than 0 and 1"),
        ({"matrix": WHOLE}, {"id": "id"}, "give them ids="),
        ({"matrix": WHOLE, "ids": FRAME.id}, {}, "as id="),
        ({"matrix": WHOLE, "ids": FRAME.id}, {"id": "diet"}, "no value of column 'diet'"),
    ],
)
def test_mistakes_are_named(arguments, roles, message):
    with pytest.raises(cc.InputError, match=message):
        result_of(cc.Exposures(**arguments), **roles)


@pytest.fixture
def genes(tmp_path, rng):
    copies = rng.choice([2, 1, 0, -1], (len(FRAME), 12), p=[0.15, 0.35, 0.45, 0.05])
    copies[:, 3] = copies[:, 3].clip(0)
    write_plink(tmp_path / "g", copies[::-1], FRAME.id[::-1], [0] * len(FRAME))
    return tmp_path / "g", np.where(copies < 0, np.nan, copies)


@pytest.mark.parametrize("coding", ["dominant", "recessive", "additive"])
def test_plinks_codings(genes, coding):
    prefix, copies = genes
    values = {"dominant": np.minimum(copies, 1), "recessive": copies // 2, "additive": copies}[
        coding
    ]
    for method in ["or.conditional_logistic", "or.exact"][: 1 if coding == "additive" else 2]:
        assert_allclose(
            figures(result_of(cc.Exposures.from_plink(prefix, coding), method=method, id="id")),
            figures(result_of(cc.Exposures(values), method=method)),
            rtol=1e-12,
        )


def test_the_bytes_that_plink_writes(tmp_path):
    # Its --make-bed on five people whose genotypes, of the first allele A, are AA, AG, GG, none, AG.
    write_plink(tmp_path / "g", np.zeros((5, 1), int), "abcde", [1, 1, 0, 0, 0])
    (tmp_path / "g.bed").write_bytes(bytes.fromhex("6c1b017802"))
    frame = pd.DataFrame({"id": [*"abcde"], "ill": [1, 1, 0, 0, 0]})
    study = cc.Subjects(
        frame, case="ill", exposure=cc.Exposures.from_plink(tmp_path / "g.bed", "additive"), id="id"
    )
    assert_array_equal(np.asarray(study.exposure_values())[:, 0], [2, 1, 0, np.nan, 1])


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        (".bed", lambda data: data[:-1], "truncated"),
        (".bed", lambda data: b"PK" + data[2:], "not a PLINK 1 .bed"),
        (".bed", lambda data: data[:2] + b"\0" + data[3:], "not stored by variant"),
        (".bim", lambda data: data + b"1 rs99 0 5 A G\n", "do not belong together"),
        (".bim", lambda data: data.replace(b"rs4\t0", b"rs4"), "line 5 has 5 values"),
        (".fam", lambda data: data.replace(b"p7 ", b"p8 "), "occurs more than once"),
    ],
)
def test_damaged_files_are_named(genes, suffix, change, message):
    path = genes[0].with_suffix(suffix)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(cc.InputError, match=message):
        cc.Exposures.from_plink(genes[0])


class Weighing(ProcessPoolExecutor):
    """Notes the size of the largest task."""

    largest = 0

    def submit(self, *task):
        self.largest = max(self.largest, len(pickle.dumps(task)))
        return super().submit(*task)


@pytest.mark.parametrize(
    ("method", "covariates"), [("or.exact", None), ("or.logistic", "bmi"), ("test.score", "bmi")]
)
def test_an_executor_gives_the_same_bits_and_is_not_sent_the_file(tmp_path, method, covariates):
    exposures = cc.Exposures(mapped(tmp_path, np.tile(CODED, 70)), missing=-9)
    roles = {
        "method": method,
        "covariates": covariates,
        "strata": "age" if covariates is None else "sex",
    }
    with Weighing(2) as executor:
        there = result_of(exposures, options={"executor": executor}, **roles)
    assert there.to_dict() == result_of(exposures, **roles).to_dict()
    assert executor.largest < (tmp_path / "matrix.npy").stat().st_size / 50


@pytest.mark.parametrize("piece", ["whole", "sliced", "chunked"])
def test_many_polars_columns_of_any_type_count_as_each_alone(rng, piece):
    types = [pl.Int8, pl.UInt8, pl.Int16, pl.UInt16, pl.Int32, pl.Int64, pl.Float32, pl.Float64]
    types += [pl.Boolean, pl.String]
    columns = [pl.Series(f"x{j}", rng.integers(0, 2, 150)) for j in range(80)]
    for column in columns[::7]:
        column.scatter([5, 70], None)
    columns = [column.cast(types[j % 10]) for j, column in enumerate(columns)]
    frame = pl.DataFrame(columns).with_columns(ill=pl.Series(rng.integers(0, 2, 150)), notes=[1])
    frame = {"whole": frame, "sliced": frame[3:140], "chunked": pl.concat([frame, frame[:9]])}[
        piece
    ]
    names = [column.name for column in columns][::-1]
    together = cc.Subjects(frame, case="ill", exposure=names).tally()
    for place, name in enumerate(names):
        assert together[place] == cc.Subjects(frame, case="ill", exposure=name).tally()


def test_a_memory_map_is_not_confused_with_a_file_that_took_its_name(tmp_path, rng):
    frame, path = pl.DataFrame({"ill": np.arange(400) < 100}), tmp_path / "m.npy"

    def replace_file():
        np.save(tmp_path / "next.npy", (rng.random((400, 9)) < 0.3).astype("i1"))
        (tmp_path / "next.npy").replace(path)

    def tally(exposures):
        return cc.Subjects(frame, case="ill", exposure=exposures).tally()

    replace_file()
    mapped = np.load(path, mmap_mode="r")
    before = cc.Exposures(mapped)
    replace_file()
    assert tally(cc.Exposures(mapped)) == tally(cc.Exposures(np.array(mapped)))
    with pytest.raises(cc.InputError, match="another file has its name"):
        tally(before)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.astype("Int8"),
        lambda frame: frame.astype(
            dict(zip(frame, ["boolean", "Float32", float] * 8, strict=True))
        ),
        lambda frame: frame.astype(object).replace({0: "no", 1: "yes"}),
        lambda frame: pl.from_pandas(frame.astype("boolean")),
        lambda frame: pl.from_pandas(frame.astype("Int8")).to_arrow(),
    ],
)
def test_any_frame_is_a_matrix(convert):
    exposures = cc.Exposures(convert(pd.DataFrame(GAPPY, columns=NAMES)))
    assert exposures.names == tuple(NAMES)
    for method in ("or.exact", "or.conditional_logistic"):
        expected = result_of(cc.Exposures(GAPPY), FRAME, method)
        assert_array_equal(figures(result_of(exposures, FRAME, method)), figures(expected))


def test_rows_that_may_be_misaligned_are_doubted():
    with pytest.warns(UserWarning, match="index of the exposures differs"):
        cc.Subjects(FRAME, case="ill", exposure=cc.Exposures(pd.DataFrame(GAPPY)[::-1]))
    exposures, twice = cc.Exposures(GAPPY, ids=FRAME.id), FRAME.iloc[np.r_[: len(FRAME), 3]]
    with pytest.warns(UserWarning, match=r"1 id in several rows \('p3'\)"):
        cc.Subjects(twice, case="ill", exposure=exposures, id="id")
