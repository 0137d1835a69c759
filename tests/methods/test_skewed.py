"""Regression on outliers and nearly collinear columns, against a grid and a linear program."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import casecontrol as cc
from studies import figures
from synthetic import people

Z = 1.959963984540054


def fit(columns, case, sets, **options):
    frame = pl.DataFrame({f"x{i}": column for i, column in enumerate(columns.T)})
    names = frame.columns
    subjects = cc.Subjects(
        frame.with_columns(y=case, set=0 if sets is None else sets),
        case="y",
        exposure="x0",
        covariates=names[1:],
        strata="set",
        kinds=dict.fromkeys(names, "number"),
    )
    return cc.compute(
        "or.logistic" if sets is None else "or.conditional_logistic", subjects, **options
    )


def fit_pairs(differences):
    columns = np.stack([differences, 0 * differences], axis=1).reshape(-1, 1)
    rows = np.arange(len(columns))
    return fit(columns, 1 - rows % 2, rows // 2, firth=True)


def penalised(differences, betas):
    margins = np.outer(betas, differences)
    information = (special.expit(margins) * special.expit(-margins)) @ differences**2
    return special.log_expit(margins).sum(axis=1) + np.log(information + 1e-300) / 2


def test_firth_gives_the_highest_maximum_and_the_outermost_limits():
    rng, grid, several = np.random.default_rng(5), np.sinh(np.linspace(-14, 14, 20_001)) / 1e5, 0
    for _ in range(60):
        differences = np.exp(rng.normal(0, 2.5, 20)) * rng.choice([1, 1, -1], 20)
        result, heights = fit_pairs(differences), penalised(differences, grid)
        logs = np.log([result.estimate[0], result.low[0], result.high[0]])
        maximum, *at_limits = penalised(differences, logs)
        inside = grid[heights > maximum - Z**2 / 2]
        assert maximum > heights.max() - 1e-9
        assert at_limits == pytest.approx([maximum - Z**2 / 2] * 2, abs=1e-7)
        assert logs[1] <= inside.min() <= inside.max() <= logs[2]
        several += "more than one maximum" in " ".join(result.notes)
    assert 0 < several < 30


def test_an_outlier_does_not_trap_firth_at_a_local_maximum():
    result = fit_pairs(np.array([1.0] * 30 + [-1.0] * 10 + [100.0]))
    # The outlier is fitted perfectly there, which leaves 30 pairs against 10, each with a half.
    assert result.estimate[0] == pytest.approx(30.5 / 10.5, rel=1e-9)
    assert "more than one maximum" in result.notes[0]


@pytest.mark.parametrize(("cases", "controls"), [(1, 1), (1, 3), (2, 3), (None, None)])
def test_separation_is_what_a_linear_program_says(cases, controls):
    rng, verdicts = np.random.default_rng(7), set()
    one_set = [1] * (cases or 1) + [0] * (controls or 1)
    case, sets = np.tile(one_set, 8), np.repeat(range(8), len(one_set))
    for _ in range(30):
        columns = np.exp(rng.normal(0, 3, (len(case), 2)) + np.outer(case, rng.uniform(0, 8, 2)))
        columns[:, 1] *= rng.random(len(case)) < 0.3
        if cases is None:
            contrasts = np.column_stack([columns, np.ones(len(case))]) * (2 * case - 1)[:, None]
        else:
            by_set = columns.reshape(8, -1, 2)
            contrasts = (by_set[:, :cases, None] - by_set[:, None, cases:]).reshape(-1, 2)
        contrasts /= np.abs(contrasts).max(axis=1, keepdims=True)

        def can_grow(direction, contrasts=contrasts):
            program = optimize.linprog(
                -direction,
                -contrasts,
                0 * contrasts[:, 0],
                bounds=(-1, 1),
                options={"primal_feasibility_tolerance": 1e-10},
            )
            return -program.fun > 1e-9

        expected = [can_grow(axis) or can_grow(-axis) for axis in np.eye(contrasts.shape[1])[:2]]
        result = fit(columns, case, None if cases is None else sets)
        assert result.status.tolist() == ["separation" if free else "ok" for free in expected]
        verdicts |= set(expected)
    assert verdicts == {True, False}


@pytest.mark.parametrize("matched", [True, False])
@pytest.mark.parametrize("options", [{}, {"firth": True}, {"interval": "profile"}])
def test_a_cubic_in_calendar_year_equals_a_cubic_in_centred_years(matched, options):
    frame = people()
    years = frame.age.to_numpy() % 11 - 5.0
    raw, centred = (
        fit(
            np.column_stack([frame.smoker, x**2, x, x**3]),
            frame.ill.to_numpy(),
            frame.set.to_numpy() if matched else None,
            **options,
        )
        for x in (years + 2015, years)
    )
    assert_allclose(figures(raw[[0, 3]]), figures(centred[[0, 3]]), rtol=1e-10, atol=1e-9)
