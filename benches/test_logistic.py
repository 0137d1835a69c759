"""Logistic regression with 10 covariates, from the frame to the result."""

import numpy as np
import pytest

import casecontrol as cc
from peers import in_turns, peak_megabytes, r_seconds, run_r, seconds
from synthetic import matched_frame

TERMS = [f"x{i}" for i in range(10)]
SURVIVAL = f"clogit(y ~ {'+'.join(TERMS)} + strata(set), d, method='exact')"
EPI = f"clogistic(y ~ {'+'.join(TERMS)}, strata=set, data=d)"


def fit(frame):
    subjects = cc.Subjects(frame, case="y", exposure="x0", strata="set", covariates=TERMS[1:])
    return cc.compute("or.conditional_logistic", subjects, threads=1)


@pytest.mark.parametrize(
    ("shape", "target"), [((20_000, 1, 4), 20), ((1_000, 5, 15), 4), ((20, 100, 400), 4)]
)
def test_beside_r(best, faster, tmp_path, shape, target):
    frame = matched_frame(*shape, len(TERMS))
    frame.write_csv(tmp_path / "study.csv")
    setup, name = f"d <- read.csv('{tmp_path / 'study.csv'}')", "{:,} sets of {}:{}".format(*shape)
    calls = {"survival": SURVIVAL} | ({"Epi": EPI} if shape[1] > 1 else {})

    def in_r(package):
        return r_seconds(setup, calls[package], 1, 2, [package])

    fastest = min(calls, key=in_r)
    best(lambda: fit(frame))
    times = in_turns(
        lambda: seconds(lambda: fit(frame), 2, number=5), lambda: in_r(fastest), turns=5
    )
    faster(f"logistic, {name}, 1 thread, to {fastest}", *times, target)


def test_beside_the_survival_package(best, faster):
    survival = pytest.importorskip("survival")
    frame = matched_frame(20_000, 1, 4, len(TERMS))
    columns = {name: frame[name].to_numpy() for name in frame.columns}

    def theirs():
        return survival.clogit(f"y ~ {' + '.join(TERMS)} + strata(set)", columns)

    assert np.log(fit(frame).estimate) == pytest.approx(np.ravel(survival.coef(theirs())), rel=1e-6)
    best(lambda: fit(frame))
    times = in_turns(lambda: seconds(lambda: fit(frame), 3), lambda: seconds(theirs, 2), turns=5)
    faster("logistic, 20,000 sets of 1:4, 1 thread, to PyPI's survival", *times)


@pytest.mark.parametrize("subjects", [1_000, 20_000])
@pytest.mark.parametrize("interval", ["wald", "profile"])
def test_firth_beside_firthmodels(best, faster, subjects, interval):
    model = pytest.importorskip("firthmodels").FirthLogisticRegression
    threadpoolctl = pytest.importorskip("threadpoolctl")
    frame, number = matched_frame(subjects // 5, 1, 4, len(TERMS)), 20_000 // subjects

    def ours():
        study = cc.Subjects(frame, case="y", exposure="x0", covariates=TERMS[1:])
        return cc.compute("or.logistic", study, threads=1, firth=True, interval=interval)

    def theirs():
        fitted = model().fit(frame[TERMS].to_numpy(), frame["y"].to_numpy())
        if interval == "profile":
            fitted.lrt().conf_int(method="pl")
        return fitted.coef_

    assert np.log(ours().estimate) == pytest.approx(theirs(), abs=1e-3)
    best(ours)
    with threadpoolctl.threadpool_limits(1):
        times = in_turns(
            lambda: seconds(ours, 2, number=number), lambda: seconds(theirs, 2, number=number), 5
        )
    faster(f"Firth, {interval}, {subjects:,} subjects, to firthmodels", *times, 1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shape", [(2_000, 1, 4), (100, 5, 15), (1, 100, 400)])
def test_beside_statsmodels(best, faster, shape):
    """It uses a tenth of the sets or fewer, since statsmodels takes minutes on them all."""
    model = pytest.importorskip("statsmodels.discrete.conditional_models").ConditionalLogit
    frame = matched_frame(*shape, len(TERMS))
    y, x, sets = frame["y"].to_numpy(), frame[TERMS].to_numpy(), frame["set"].to_numpy()
    peer = seconds(lambda: model(y, x, groups=sets).fit(), 1)
    faster(
        "logistic, {:,} sets of {}:{}, 1 thread, to statsmodels".format(*shape),
        best(lambda: fit(frame)),
        peer,
    )


@pytest.mark.parametrize("subjects", [10_000, 1_000_000])
def test_ordinary_beside_statsmodels_and_r(best, faster, tmp_path, subjects):
    sm = pytest.importorskip("statsmodels.api")
    threadpoolctl = pytest.importorskip("threadpoolctl")
    frame, number = matched_frame(subjects // 5, 1, 4, len(TERMS)), max(1, 200_000 // subjects)

    def ours():
        study = cc.Subjects(frame, case="y", exposure="x0", covariates=TERMS[1:])
        return cc.compute("or.logistic", study, threads=1)

    def theirs():
        columns = sm.add_constant(frame[TERMS].to_numpy())
        return sm.Logit(frame["y"].to_numpy(), columns).fit(disp=0).bse

    assert ours().standard_error == pytest.approx(theirs()[1:], rel=1e-7)
    best(ours)
    name = f"or.logistic, {subjects:,} subjects, 1 thread"
    with threadpoolctl.threadpool_limits(1):
        times = in_turns(
            lambda: seconds(ours, 2, number=number),
            lambda: seconds(theirs, 2, number=number),
            turns=5,
        )
    faster(f"{name}, to statsmodels", *times, 2)
    frame.write_csv(tmp_path / "study.csv")
    setup, call = (
        f"d <- read.csv('{tmp_path / 'study.csv'}')",
        f"glm(y ~ {'+'.join(TERMS)}, binomial, d)",
    )
    times = in_turns(
        lambda: seconds(ours, 2, number=number),
        lambda: r_seconds(setup, call, number, 2),
        turns=3,
    )
    faster(f"{name}, to R's glm", *times, 5)


def test_memory_of_a_million_rows(within, tmp_path):
    matched_frame(200_000, 1, 4, len(TERMS)).write_parquet(tmp_path / "study.parquet")
    peak = peak_megabytes(
        "import casecontrol as cc\n"
        f"frame = cc.read({str(tmp_path / 'study.parquet')!r})\n"
        f"subjects = cc.Subjects(frame, case='y', exposure='x0', strata='set', covariates={TERMS[1:]})\n"
        "cc.compute('or.conditional_logistic', subjects)"
    )
    within("logistic, a million rows, peak memory, of 1 GB", peak, 1000, 1, "MB")


def test_infertility_data_as_r_ships_it(tmp_path):
    run_r(f"write.csv(infert, '{tmp_path / 'infert.csv'}')")
    columns = {
        "case": "case",
        "exposure": "spontaneous",
        "strata": "stratum",
        "covariates": ["induced"],
    }
    row = cc.compute(
        "or.conditional_logistic", cc.Subjects(cc.read(tmp_path / "infert.csv"), **columns)
    )[0]
    assert (row.estimate, row.low, row.high) == pytest.approx(
        (7.285423, 3.651357, 14.53635), rel=5e-7
    )
