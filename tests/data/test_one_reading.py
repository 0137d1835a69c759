"""`Subjects` gives what its counts give, however the frame is held."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import casecontrol as cc
from studies import figures
from synthetic import people

CLEAN = people()
ROLES = {"case": "ill", "exposure": "smoker", "strata": "set"}
ON_COUNTS = {
    name: m
    for name, m in cc.available_methods().items()
    if m.accepts not in (cc.Subjects, cc.PersonTime)
}


def rows_of(cells, rng):
    """Returns one row per person, shuffled, from cells shaped (4, subgroups, strata)."""
    cell, group, stratum = (np.repeat(x.ravel(), cells.ravel()) for x in np.indices(cells.shape))
    frame = pd.DataFrame({"ill": cell < 2, "smoker": cell % 2 == 0, "set": stratum, "g": group})
    return frame.iloc[rng.permutation(len(frame))]


def random_cells(accepts, rng):
    if accepts is cc.Table:
        return rng.integers(1, 9, (4, 2, 1))
    if accepts in (cc.Strata, cc.CohortStrata):
        # Many strata lack cases, controls or the exposed.
        return rng.integers(1, 9, (4, 2, 5)) * (rng.random((4, 2, 5)) < 0.7)
    first, second = rng.integers(0, 2, (2, 2, 30))
    if accepts is cc.CohortPairs:
        return np.array([first, second, 1 - first, 1 - second])
    return np.array([first, 1 - first, second, 1 - second])


@pytest.mark.parametrize("name", ON_COUNTS)
def test_subjects_equal_the_same_counts(name, rng):
    accepts = ON_COUNTS[name].accepts
    cohort = accepts in (cc.CohortStrata, cc.CohortPairs)
    for _ in range(8):
        cells = random_cells(accepts, rng)
        design = "cohort" if cohort else "case-control"
        subjects = cc.Subjects(rows_of(cells, rng), **ROLES, by="g", design=design)
        counts = (cc.CohortStrata if cohort else cc.Strata)(*cells)
        actual, expected = cc.compute(name, subjects), cc.compute(name, counts)
        assert_allclose(figures(actual), figures(expected), rtol=1e-12, atol=1e-15)
        assert_array_equal(actual.status, expected.status)


def test_a_stratum_without_exposed_people_counts_in_attributable_risk():
    frame = pd.DataFrame({"set": list("mmmmww"), "ill": [1, 1, 0, 0, 1, 0]})
    frame = frame.assign(smoker=[1, 0, 1, 0, 0, 0], n=[30, 10, 270, 290, 60, 940])
    subjects = cc.Subjects(frame, **ROLES, count="n", design="cohort")
    # 20 of the 100 cases are in excess.
    for data in (subjects, subjects.tally()):
        assert cc.compute("ar.population", data).estimate == pytest.approx(0.2)
    assert cc.compute("ar.population", subjects).details["dropped_sets"] == 0
    assert cc.compute("rr.mantel_haenszel", subjects).details["dropped_sets"] == 1


def test_a_plugin_gets_every_stratum_unless_it_compares_within_them(add_method):
    def size(strata, settings):
        return cc.Estimates(estimate=strata.total(sum(strata.cells)))

    add_method(size, "or.all", accepts=cc.Strata)
    add_method(size, "or.within", accepts=cc.Strata, within_strata=True)
    subjects = cc.Subjects(CLEAN[1:], **ROLES)
    assert cc.compute("or.all", subjects).estimate == len(CLEAN) - 1
    assert cc.compute("or.within", subjects).estimate == len(CLEAN) - 3


def test_row_order_library_and_laziness_change_nothing(rng):
    frame = CLEAN.assign(set="s" + CLEAN.set.astype(str), bmi=CLEAN.bmi.mask(CLEAN.index % 17 == 0))
    frame = frame.assign(person=frame.index.astype(str))

    def analysed(data):
        subjects = cc.Subjects(data, **ROLES, covariates=["bmi", "diet"])
        result = cc.compute("or.conditional_logistic", subjects, formula="age")
        return subjects.codebook, subjects.tally(), result.labels, result.notes, figures(result)

    *expected, right_figures = analysed(frame)
    for _ in range(3):
        shuffled = frame.iloc[rng.permutation(len(frame))]
        eager = pl.from_pandas(shuffled)
        for data in (shuffled, eager, eager.lazy().unique("person"), pa.table(shuffled)):
            *same, same_figures = analysed(data)
            assert same == expected
            assert_allclose(same_figures, right_figures, rtol=1e-9)


def test_later_changes_do_not_reach_the_snapshot():
    def fitted(subjects):
        return cc.compute("or.conditional_logistic", subjects, formula="age").to_dict()

    expected = fitted(cc.Subjects(CLEAN, **ROLES, covariates="bmi"))
    in_pandas, bmi = CLEAN.copy(), CLEAN.bmi.to_numpy().copy()
    in_polars = pl.from_pandas(CLEAN).with_columns(bmi=pl.Series(bmi))
    taken = [cc.Subjects(frame, **ROLES, covariates="bmi") for frame in (in_pandas, in_polars)]
    in_pandas.loc[:200, ["smoker", "bmi", "age"]] = 0
    in_polars[0, "age"], bmi[:] = 80, 0
    in_polars.drop_in_place("smoker")
    assert [fitted(subjects) for subjects in taken] == [expected, expected]


@pytest.mark.parametrize(
    ("yes", "no"), [(1, 0), (1, 2), (2, 1), (-1, 0), ("Ja", "Nein"), ("A", "B"), ("n", "y")]
)
@pytest.mark.parametrize("given", [False, True])
def test_a_covariate_never_changes_who_is_exposed(yes, no, given):
    frame = CLEAN.assign(smoker=np.where(CLEAN.smoker, yes, no))
    roles = ROLES | {"exposed_value": yes if given else None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        adjusted = cc.Subjects(frame, **roles, covariates="bmi")
    if caught:
        with pytest.raises(cc.InputError, match="--exposed-value"):
            cc.Subjects(frame, **roles)
    else:
        alone = cc.Subjects(frame, **roles)
        assert (adjusted.codebook[1], adjusted.tally()) == (alone.codebook[1], alone.tally())
        assert_array_equal(adjusted.terms().columns["smoker"], alone.terms().columns["smoker"])


@pytest.mark.parametrize("sets", [20, 300])
def test_repeats_equal_copies_of_whole_sets(sets, rng):
    frame = people(sets).assign(n=lambda d: np.where(d.ill, 1, rng.integers(0, 3, len(d))))
    frame["times"] = np.repeat(rng.integers(0, 4, sets), 3)
    copies = pd.concat(frame[frame.times > k].assign(copy=k) for k in range(3))
    for method, more in [
        ("or.exact", {}),
        ("ar.mantel_haenszel", {}),
        ("or.conditional_logistic", {"covariates": "bmi"}),
    ]:
        roles = ROLES | more | {"count": "n"}
        actual = cc.compute(method, cc.Subjects(frame, **roles, repeats="times"))
        expected = cc.compute(method, cc.Subjects(copies, **roles | {"strata": ["set", "copy"]}))
        assert_allclose(figures(actual), figures(expected), rtol=1e-9)
        assert actual.notes == expected.notes


def test_a_count_that_is_the_same_throughout_each_set_is_doubted():
    frame = CLEAN.assign(n=CLEAN.set % 3 + 1)
    with pytest.warns(UserWarning, match="'n' is the same throughout each set.*--repeats"):
        assert "repeats=" in cc.compute("or.exact", cc.Subjects(frame, **ROLES, count="n")).notes[0]
    settled = cc.Subjects(frame, **ROLES, count="n", kinds={"n": "number"})
    assert cc.compute("or.exact", settled).notes == ()


def test_the_view_for_plugins_is_read_only_and_marks_what_is_missing():
    frame = pl.DataFrame(
        {"ill": [1, 0, None, 0], "smoker": [1, None, 0, 0], "set": ["b", "a", "a", None]}
    ).with_columns(n=pl.Series([2, 1, None, 3]))
    subjects = cc.Subjects(frame, **ROLES, count="n")
    terms = subjects.terms()
    arrays = [subjects.case, subjects.stratum, subjects.count, subjects.repeats, terms.complete]
    assert [array.tolist() for array in arrays] == [
        [1, 0, -1, 0],
        [1, 0, 0, -1],
        [2, 1, -1, 3],
        [1, 1, 1, 1],
        [True, False, False, False],
    ]
    assert not any(array.flags.writeable for array in [*arrays, *terms.columns.values()])
    assert terms.notes == ["Dropped for a missing value: 3 rows."]


def test_many_text_labels_equal_their_numbers(rng):
    frame = people(3000).sample(frac=1, random_state=1)
    expected = cc.Subjects(frame, **ROLES)
    for form in ("{}", "{:07}", "Zürich, ward 12, patient {:05} ", "a\0{:05}"):
        actual = cc.Subjects(frame.assign(set=frame.set.map(form.format)), **ROLES)
        assert_array_equal(actual.stratum, expected.stratum)
