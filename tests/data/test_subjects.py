import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import casecontrol as cc
from studies import COFFEE, PREGNANCIES, figures

each_library = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])


def subjects(columns, frame=pl.DataFrame, **arguments):
    return cc.Subjects(frame(columns), **{"case": "y", "exposure": "x"} | arguments)


@each_library
@pytest.mark.parametrize("kind", [int, bool, float, str])
def test_one_row_per_person_gives_the_tallied_result(frame, kind, coffee_csv):
    columns = (
        pl.read_csv(coffee_csv).sample(fraction=1, shuffle=True, seed=1).to_dict(as_series=False)
    )
    columns |= {name: list(map(kind, columns[name])) for name in ["mi", "coffee"]}
    data = subjects(columns, frame, case="mi", exposure="coffee", strata="set")
    assert pickle.loads(pickle.dumps(data)).tally() == COFFEE
    assert_array_equal(
        figures(cc.compute("or.exact", data)), figures(cc.compute("or.exact", COFFEE))
    )


@pytest.mark.parametrize(
    ("yes", "no"),
    [
        ("Yes", " NO"),
        ("y", "n"),
        ("TRUE", "false"),
        ("Case", "control"),
        ("exposed", "Unexposed"),
        ("1.0", "0"),
    ],
)
def test_usual_words_are_understood(yes, no):
    data = subjects({"y": [yes, yes, yes, no], "x": [yes, no, no, no]})
    assert data.tally() == cc.Table(1, 2, 0, 1)


@each_library
def test_true_and_false_keep_their_names_and_gaps(frame):
    columns = {"y": [1, 0, 1, 0, 1], "x": [1, 0, 0, 1, 1], "old": [True, True, False, False, None]}
    actual = cc.compute("or.gart", subjects(columns, frame, by="old"))
    assert (actual["True"].estimate, actual["False"].estimate) == pytest.approx((9, 1 / 9))
    assert "Dropped for a missing subgroup: 1 row." in actual.notes


def test_other_pairs_are_never_guessed():
    columns = {"y": [1, 1, 1, 2], "x": ["ever", "never", "never", "never "]}
    with pytest.raises(cc.InputError, match=r"'1', '2'.*case_value= \(--case-value\)"):
        subjects(columns)
    with pytest.raises(cc.InputError, match=r"'ever'.*exposed_value="):
        subjects(columns, case_value=1)
    with pytest.raises(cc.InputError, match="is 'evr', but"):
        subjects(columns, case_value=1, exposed_value="evr")
    assert subjects(columns, case_value="1", exposed_value="EVER").tally() == cc.Table(1, 2, 0, 1)
    assert subjects({"y": [1, 0], "x": [1, 0]}, exposed_value=0).tally() == cc.Table(0, 1, 1, 0)


@each_library
def test_missing_values_and_broken_sets_are_dropped_and_counted(frame):
    columns = {
        "y": [1, 0, 1, 0, 1, None, 0, 1],
        "x": ["1", "0", "NA", "1", "0", "1", ".", "1"],
        "s": ["a", "a", "b", "b", "c", "c", "a", None],
    }
    data = subjects(columns, frame, strata="s")
    result = cc.compute("or.exact", data)
    assert data.tally() == cc.MatchedPairs(0, 1, 0, 0)
    assert result.details == {"dropped_rows": 4, "dropped_sets": 2}
    assert result.notes[:2] == (
        "Dropped for a missing value: 4 rows.",
        "Dropped for having no case or no control: 2 sets, with 2 subjects.",
    )


@pytest.mark.parametrize("sets", [["1", "01"], ["1.1", "1.10"], [2**60, 2**60 + 1]])
def test_set_identifiers_are_labels(sets):
    columns = {
        "y": [1, 0, 1, 0, 1],
        "x": [1, 0, 0, 1, 1],
        "s": [sets[0], sets[0], sets[1], sets[1], None],
    }
    assert subjects(columns, strata="s").tally() == cc.MatchedPairs(0, 1, 1, 0)


def test_counts_and_several_strata_columns():
    columns = {"y": [1, 0] * 3, "x": [1, 0, 0, 1, 1, 1], "n": [2, 3, 4, 5, 6, 7]}
    columns |= {"sex": list("mMmmff"), "age": [9, 9, 10, 10, 9, 9]}
    with pytest.warns(UserWarning, match="'M', 'm'"):
        data = subjects(columns, strata=["sex", "age"], count="n")
    assert data.tally() == cc.Strata(
        [6, 2, 0], [0, 0, 4], [7, 0, 5], [0, 3, 0], labels=["f, 9", "m, 9", "m, 10"]
    )
    assert "letter case" in cc.compute("or.exact", data).notes[0]


def test_a_cohort_of_pairs_is_recognised():
    kinds = [(1, 1)] * 28 + [(1, 0)] * 85 + [(0, 1)] * 61 + [(0, 0)] * 284
    columns = {"y": np.ravel(kinds), "x": [1, 0] * 458, "s": np.repeat(range(458), 2)}
    assert subjects(columns, strata="s", design="cohort").tally() == PREGNANCIES


def test_each_exposure_and_subgroup_equals_its_own_analysis(rng):
    frame = pd.DataFrame(
        {name: rng.choice([0, 1, np.nan], 1200, p=[0.5, 0.4, 0.1]) for name in "uvw"}
    )
    frame = frame.assign(
        y=[1, 0, 0] * 400, s=np.repeat(range(400), 3), g=np.repeat(["f", "m"], 600)
    )
    batch = cc.compute(
        "or.exact", cc.Subjects(frame, case="y", exposure=list("uvw"), strata="s", by="g")
    )
    assert batch.labels == ("u: f", "u: m", "v: f", "v: m", "w: f", "w: m")
    for label in batch.labels:
        alone = cc.compute(
            "or.exact",
            cc.Subjects(frame[frame.g == label[-1]], case="y", exposure=label[0], strata="s"),
        )
        assert_array_equal(figures(batch[label]), figures(alone))
        assert batch[label].details == alone.details


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"y": [1, 0], "smoking": [1, 0]}, {"exposure": "smokng"}, "Did you mean 'smoking'"),
        ({"y": [1, 0, 0], "x": [0, 1, 2]}, {}, "3 values: '0', '1', '2'"),
        ({"y": [1, 0, 0], "x": [0, 1, 2]}, {"exposed_value": 1}, "3 values"),
        ({"y": [0, 0], "x": [0, 1]}, {}, "no cases"),
        ({"y": [], "x": []}, {}, "no rows"),
        ({"y": [1, 0]}, {"exposure": "y"}, "given twice"),
        ({"y": [1, 0], "x": [0, 1], "n": [1, -1]}, {"count": "n"}, "'n', row 1 is -1"),
        ({"y": [1, 0], "x": [0, 1], "n": [1.0, 0.5]}, {"count": "n"}, "row 1 is 0.5"),
        ({"y": [1, 0], "x": [0, 1], "n": ["1", "two"]}, {"count": "n"}, "row 1 is 'two'"),
        ({"y": [1, 0], "x": [0, 1], "z": [1, 0]}, {"covariates": ["z"]}, "cannot adjust"),
        ({"y": [1, 0], "x": [0, 1]}, {"design": "trial"}, "design must be"),
        ({"y": [1, 0], "x": [0, 1]}, {"frame": list}, "pandas, polars or Arrow"),
    ],
)
def test_mistakes_are_named(columns, arguments, message):
    with pytest.raises(cc.InputError, match=message):
        cc.compute("or.exact", subjects(columns, **arguments))


def test_a_typing_error_is_pointed_out_with_its_count():
    frame = pl.DataFrame({"ill": ["Case", "Contorl", "Control", "Control"], "x": [1, 0, 1, 0]})
    with pytest.raises(cc.InputError, match="'Contorl' is in 1 row"):
        cc.Subjects(frame, case="ill", exposure="x")


def test_labels_from_merged_cells_get_advice():
    frame = pl.DataFrame({"ill": [1, 0, 1, 0], "x": [1, 0, 1, 0], "set": [1, None, 2, None]})
    result = cc.compute("or.exact", cc.Subjects(frame, case="ill", exposure="x", strata="set"))
    assert "'set' is empty in 2 rows" in result.notes[0]
