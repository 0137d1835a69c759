"""Tables and stacks of them are read the way round that their labels say."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest

import casecontrol as cc
from synthetic import people

FRAME = people()
RIGHT = cc.Subjects(FRAME, case="ill", exposure="smoker").tally()


def labelled(column, yes, no, name):
    return pd.Series(np.where(FRAME[column], yes, no), name=name)


@pytest.mark.parametrize(
    ("outcome", "exposure"),
    [
        (labelled("ill", 1, 0, "ill"), labelled("smoker", True, False, "smoker")),
        (labelled("ill", "Case", "Control", "a"), labelled("smoker", "yes", "no", "b")),
        (labelled("ill", "y", "n", "a"), labelled("smoker", "exposed", "not exposed", "b")),
    ],
)
def test_a_crosstab_gives_one_table_however_it_is_turned(outcome, exposure):
    table = pd.crosstab(outcome, exposure)
    for rows, columns in itertools.product((1, -1), repeat=2):
        turned = table.iloc[::rows, ::columns]
        assert cc.Table.from_array(turned) == cc.Table.from_array(turned.T) == RIGHT


def test_frames_without_labels_are_read_as_they_stand():
    for frame in (pd.DataFrame([[1, 2], [3, 4]]), pl.DataFrame(np.array([[1, 2], [3, 4]]))):
        assert cc.Table.from_array(frame) == cc.Table(1, 2, 3, 4)


def test_labels_that_do_not_say_are_doubted():
    table = pd.crosstab(FRAME.ill, FRAME.smoker + 1)
    with pytest.warns(UserWarning, match="which of '1', '2' is exposed"):
        assert cc.Table.from_array(table).exposed_cases == RIGHT.unexposed_cases


def test_strata_may_be_on_any_axis():
    stack = np.arange(8).reshape(2, 2, 2)
    right = cc.Strata([0, 4], [1, 5], [2, 6], [3, 7])
    for axis in (0, 1, 2, -1):
        assert cc.Strata.from_array(np.moveaxis(stack, 0, axis), axis=axis) == right
    with pytest.warns(UserWarning, match="axis=-1"):
        assert cc.Strata.from_array(stack) == right
    with pytest.raises(cc.InputError, match="axis must be"):
        cc.Strata.from_array(stack, axis=3)


def test_a_list_of_crosstabs_is_read_by_their_labels():
    tables = [pd.crosstab(part.ill, part.smoker) for _, part in FRAME.groupby("sex")]
    right = cc.Subjects(FRAME, case="ill", exposure="smoker", strata="sex").tally()
    assert cc.Strata.from_array(tables, labels=["F", "M"]) == right


def test_one_word_of_a_name_does_not_turn_a_table_round():
    table = pd.crosstab(FRAME.ill.rename("mi"), FRAME.smoker.rename("birth_control"))
    with pytest.warns(UserWarning, match="which axis is the exposure"):
        assert cc.Table.from_array(table) == RIGHT


def test_turning_one_axis_of_a_half_labelled_table_is_doubted():
    with pytest.warns(UserWarning, match="the order of its rows"):
        cc.Table.from_array(pd.crosstab(FRAME.ill, FRAME.smoker).reset_index(drop=True))
