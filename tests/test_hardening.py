"""Every method on any valid counts, and every limit under a cap on memory."""

import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import casecontrol as cc
from casecontrol.engine.result import computed_of

METHODS = {name: m for name, m in cc.available_methods().items() if m.accepts is not cc.Subjects}
ALWAYS_DEFINED = {"or.exact", "or.mid_p", "or.sterne", "or.blaker", "or.fleiss", "or.wilson"}
ALWAYS_DEFINED |= {"rd.tango", "rr.tang"}

# Small counts, and every magnitude up to what keeps a study within 10^12.
counts = (
    st.integers(0, 3) | st.integers(0, 60) | st.floats(0, 10.3).map(lambda power: int(10**power))
)
levels = st.sampled_from([0.01, 0.5, 0.95, 1 - 1e-12]) | st.floats(0.01, 1 - 1e-12)
sides = st.sampled_from(["two-sided", "two-sided", "less", "greater"])
strata = st.lists(
    st.tuples(counts, counts, counts, counts, st.integers(1, 4)), min_size=2, max_size=3
)


@given(strata, levels, sides)
@example([(2, 0, 27, 2, 1), (48, 2, 17, 1, 1)], 0.5, "less")
@example([(2, 0, 27, 2, 1), (48, 2, 17, 1, 1)], 0.01, "greater")
def test_every_method_gives_orderly_figures_or_a_status(rows, level, side):
    *cells, repeats = np.array(rows).T
    for name, method in METHODS.items():
        if method.accepts is cc.Doses:
            batches = [
                cc.Doses(
                    np.transpose(cells[:3]) % 10**6,
                    np.transpose(cells[1:]),
                    [0, 1, 3],
                    repeats=repeats,
                )
            ]
        elif name in ("test.barnard", "test.boschloo"):
            # They refuse a large study.
            batches = [cc.Table(*np.array(cells) % 300)]
        elif method.accepts is cc.PersonTime:
            timed = np.array([*cells[:2], cells[0] + cells[2], (cells[1] + cells[3]) / 7])
            batches = [
                cc.PersonTime(*timed[..., None]),
                cc.PersonTime(*timed[:, None], repeats=repeats),
            ]
        else:
            batches = [method.accepts(*cells)]
        if method.accepts in (cc.Strata, cc.CohortStrata):
            batches = [method.accepts(*np.array(cells)[..., None])]
            batches += [
                method.accepts(*np.array(cells)[:, None], repeats=repeats)
            ] * method.splittable
        for data in batches:
            result = cc.compute(name, data, confidence_level=level, alternative=side)
            context, slack = (name, result), 1 + 1e-15 * np.sign(result.high)
            assert not np.any(result.low > result.high * slack), context
            assert not np.any((result.p_value < 0) | (result.p_value > 1)), context
            if name in ALWAYS_DEFINED:
                assert not np.isnan([result.low, result.high, result.log_p_value]).any(), context
            given_figures = np.array(list(computed_of(result).figures.fields.values()))
            unmarked = np.isnan(given_figures).any(axis=0) & (result.status == "ok")
            assert not unmarked.any(), context


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_past_each_limit_the_refusal_needs_little_memory(python, tmp_path):
    (tmp_path / "wide.csv").write_text(
        ",".join(f"c{i}" for i in range(100_001)) + "\n" + "1," * 100_000 + "1\n"
    )
    printed = python(
        f"""
import resource, polars as pl, casecontrol as cc
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
def fit(n, **options):
    frame = pl.DataFrame(dict(y=[1, 1, 0, 0], x=[1, 0, 1, 0], n=n))
    cc.compute("or.conditional_logistic", cc.Subjects(frame, case="y", exposure="x", count="n"), **options)
usual = dict(cases=10**8, controls=10**8, control_exposure=0.3, odds_ratio=2)
for call in [
    lambda: cc.Table(10**12, 1, 1, 1),
    lambda: cc.compute("or.exact", cc.Table(10**7, 10**7, 10**7, 10**7), algorithm="enumerate"),
    lambda: fit(13_000),
    lambda: fit(13_000, firth=True),
    lambda: fit(10**10),
    lambda: cc.read({str(tmp_path / "wide.csv")!r}),
    lambda: cc.Scenario(**usual, strata=10**9),
    lambda: cc.coverage("or.exact", cc.Scenario(**usual)),
    lambda: cc.simulate("or.exact", cc.Scenario(**usual), replicates=10**9, keep_estimates=True),
]:
    try: call()
    except cc.InputError: print("refused")
""",
        OPENBLAS_NUM_THREADS=1,
        POLARS_MAX_THREADS=2,
    )
    assert printed.split() == ["refused"] * 9
