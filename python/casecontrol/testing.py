"""A test of the contract that every method must keep, for the authors of plugins."""

import itertools
import pickle
import warnings
from typing import Any

import numpy as np

from casecontrol.data import CohortStrata, Counts, Doses, MatchedSets, Strata, Subjects
from casecontrol.engine import Method, Result, Status, compute
from casecontrol.engine.figures import FIELDS
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import outcome_of

__all__ = ["check_method"]


def check_method(name: str, **options: Any) -> None:
    """Raise `AssertionError` unless the method keeps the contract, on synthetic studies.

    It must be documented and pickle. On zero cells, empty studies and counts of 10^9, on each side,
    it must raise nothing, keep its limits in order and its p-values within 0 and 1, and mark every
    NaN with a status. A row of a batch must equal that study alone, at any number of threads.

    >>> check_method("or.woolf")
    """
    method = REGISTRY.find(name).method

    def require(holds: object, what: str) -> None:
        if not holds:
            raise AssertionError(f"{name} {what}")

    require(method.function.__doc__, "has no docstring")
    require(method.summary and method.reference, "needs a summary and a reference")
    try:
        pickle.dumps(method.function)
    except Exception as error:
        require(False, f"cannot go to an executor; define it at the top of a module ({error})")

    for data, side in itertools.product(_samples(method), ("two-sided", "less", "greater")):
        arguments: dict[str, Any] = {"alternative": side, **options}
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            result = compute(name, data, threads=1, **arguments)
        require(not np.any(result.low > result.high), "has a lower limit above its upper")
        require(not np.any((result.p_value < 0) | (result.p_value > 1)), "has p outside 0 to 1")
        given = [field for field in FIELDS[:5] if field in outcome_of(result).figures.fields]
        require(given, "gives no estimate, limit or p-value")
        unmarked = np.isnan([getattr(result, field) for field in given]) & (
            result.status == Status.OK
        )
        require(not unmarked.any(), "has a NaN without a status")
        require(
            _same(pickle.loads(pickle.dumps(result)), result), "has a result that does not pickle"
        )
        require(
            _same(compute(name, data, threads=3, **arguments), result), "depends on the threads"
        )
        if method.splittable and isinstance(data, Counts):
            for row in range(len(data)):
                alone = compute(name, data[row], **arguments)
                require(_same(alone, result[row]), f"differs alone and in a batch, on\n{data[row]}")


def _same(one: Result, other: Result) -> bool:
    return one.to_dict() == other.to_dict()


def _samples(method: Method) -> list[Counts | Subjects]:
    rng = np.random.default_rng(0)
    if method.accepts is Subjects:
        by = "half" if method.measure == "homogeneity" else None
        exposures = [rng.integers(0, 2, 90), np.zeros(90), np.arange(90) % 3 == 0]
        return [_subjects(exposure, by) for exposure in exposures]
    huge = [(1, 78, 10**9, 2 * 10**9), (10**9, 10**9 + 9, 10**9, 10**9)]
    awkward = np.array([*itertools.product((0, 1, 7), repeat=4)][::2] + huge).T
    cells = np.concatenate([rng.integers(1, 60, (4, 6)), awkward], axis=1)
    if method.accepts is MatchedSets:
        return [MatchedSets([[*cells[:2], cells[0]]], [[*cells[2:], cells[2]]])]
    if method.accepts is Doses:
        cases, controls = np.stack([cells[1], cells[0], cells[0][::-1]], 1), cells[[3, 2, 2]].T
        ill, well = (np.stack([x, x[rng.permutation(len(x))]], 1) for x in (cases, controls))
        return [
            Doses(cases[:, None], controls[:, None]),
            Doses(ill, well, [-1, 0, 1.5], repeats=[2, 1]),
        ]
    if method.accepts in (Strata, CohortStrata):
        mixed = np.stack([cells, cells[:, rng.permutation(cells.shape[1])]], axis=2)
        return [method.accepts(*cells[:, :, None]), method.accepts(*mixed, repeats=[2, 1])]
    return [method.accepts(*cells)]


def _subjects(exposure: Any, by: str | None) -> Subjects:
    import polars as pl

    rows = np.arange(len(exposure))
    frame = pl.DataFrame({"case": rows % 3 == 0, "exposure": exposure, "set": rows // 3})
    frame = frame.with_columns(half=rows // 3 % 2)
    return Subjects(frame, case="case", exposure="exposure", strata="set", by=by)
