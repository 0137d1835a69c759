"""A test of the contract that every method must keep, for the authors of plugins."""

import itertools
import pickle
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from casecontrol.data import CohortStrata, Counts, Doses, MatchedSets, PersonTime, Strata, Subjects
from casecontrol.data.tables import Stratified, pooled
from casecontrol.engine import Method, Result, Status, compute
from casecontrol.engine.estimates import FIELDS
from casecontrol.engine.measure import is_test
from casecontrol.engine.method import measure_of
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import computed_of
from casecontrol.errors import InputError, PluginError

__all__ = ["check_method"]


def check_method(name: str, **options: Any) -> None:
    """Raise `AssertionError` unless the method keeps the contract, on synthetic studies.

    The method must have a docstring and be picklable. It is run with each alternative on zero
    cells, empty studies and counts of 10^9. It may refuse those large counts, by an `InputError`
    that names the row, and must raise nothing else. It must keep its limits in order and its
    p-values between 0 and 1, and mark every NaN with a status. A study must give the same result in
    a batch as alone, with any number of threads.

    On ordinary studies, the limits must change with the confidence level and with the alternative.
    The p-value must change with the alternative, unless the method has `directional=False`. Strata
    or sets that have `repeats` must give the same results as if each were listed that many times.
    A method on `Subjects` must analyse each subgroup, or refuse subgroups.

    >>> check_method("or.woolf")
    """
    method = REGISTRY.find(name).method

    def require(holds: object, fault: str) -> None:
        if not holds:
            raise AssertionError(f"{name} {fault}")

    require(method.function.__doc__, "has no docstring")
    require(method.summary and method.reference, "needs a summary and a reference")
    try:
        pickle.dumps(method.function)
    except Exception as error:
        require(
            False,
            f"cannot be sent to an executor: define it at the top level of a module ({error})",
        )

    samples = [_without_refused_studies(name, data, options) for data in _samples(method)]
    for data, side in itertools.product(samples, ("two-sided", "less", "greater")):
        arguments: dict[str, Any] = {"alternative": side, **options}
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            result = compute(name, data, threads=1, **arguments)
        require(not np.any(result.low > result.high), "has a lower limit above its upper limit")
        require(
            not np.any((result.p_value < 0) | (result.p_value > 1)),
            "has a p-value that is not between 0 and 1",
        )
        returned_fields = [
            field for field in FIELDS[:6] if field in computed_of(result).figures.fields
        ]
        require(returned_fields, "gives no estimate, limit, p-value or statistic")
        unmarked = np.isnan([getattr(result, field) for field in returned_fields]) & (
            result.status == Status.OK
        )
        require(not unmarked.any(), "has a NaN without a status")
        require(
            _same(pickle.loads(pickle.dumps(result)), result),
            "has a result that changes when it is pickled",
        )
        require(
            _same(compute(name, data, threads=3, **arguments), result),
            "depends on the number of threads",
        )
        if method.splittable and isinstance(data, Counts):
            for row in range(len(data)):
                alone = compute(name, data[row], **arguments)
                require(
                    _same(alone, result[row]),
                    f"gives different results alone and in a batch, for\n{data[row]}",
                )
    if method.accepts is Subjects and method.measure != "homogeneity":
        require(not (fault := _fault_in_subgroups(method, options)), fault)
    repeated, listed = _ordinary_samples(method)

    def figures(data: Counts | Subjects, names: Sequence[str], **settings: Any) -> Any:
        result = compute(name, data, **settings, **options)
        return np.array([getattr(result, field) for field in names], float)

    def changes(names: Sequence[str], first: dict[str, Any], second: dict[str, Any]) -> bool:
        """Returns whether the named fields differ between two settings, or are never finite."""
        first_values, second_values = (
            figures(listed, names, **settings) for settings in (first, second)
        )
        return not np.isfinite(first_values).any() or not np.array_equal(
            first_values, second_values, equal_nan=True
        )

    levels: list[dict[str, Any]] = [{"confidence_level": level} for level in (0.8, 0.99)]
    less, greater = {"alternative": "less"}, {"alternative": "greater"}
    require(
        changes(["low", "high"], *levels),
        "ignores the confidence level: use settings.z or settings.tail",
    )
    require(
        changes(["low"], {}, greater), "ignores the alternative: use settings.z or settings.tail"
    )
    require(
        not method.directional or changes(["log_p_value"], less, greater),
        "ignores the alternative: use settings.alternative, or set directional=False",
    )
    if (
        method.pools_strata is False
        and isinstance(listed, Strata | CohortStrata | PersonTime)
        and not is_test(measure_of(method))
    ):
        as_one_table = type(listed)(*(cell[:, None] for cell in pooled(listed)))
        require(
            not np.allclose(figures(as_one_table, FIELDS), figures(listed, FIELDS), equal_nan=True),
            "gives the same results when the strata are pooled, so set pools_strata=True",
        )
    # In a model, a stratum that is listed twice has two terms, so only the first row is compared.
    rows = slice(1) if method.accepts is Subjects else slice(None)
    with_repeats, written_out = (
        figures(data, FIELDS).reshape(len(FIELDS), -1)[:, rows] for data in (repeated, listed)
    )
    require(
        np.allclose(with_repeats, written_out, rtol=1e-5, atol=1e-12, equal_nan=True),
        "ignores repeats: sum over strata with total(), or weight people by count and repeats",
    )


def _fault_in_subgroups(method: Method, options: dict[str, Any]) -> str:
    """Returns what is wrong with a method's results by subgroup. It may refuse subgroups."""
    import polars as pl

    rng, rows = np.random.default_rng(2), np.arange(240)
    columns = {"case": rows % 3 == 0, "exposure": rng.integers(0, 2, 240), "set": rows // 3}
    frame = pl.DataFrame(columns | {"half": rows // 3 % 2, "time": 1})
    roles = {"case": "case", "exposure": "exposure", "strata": "set", **_roles(_design(method))}

    def figures(people: Any, by: str | None = None) -> Any:
        result = compute(method.name, Subjects(people, **roles, by=by), **options)
        return np.array([getattr(result, field) for field in FIELDS]).reshape(len(FIELDS), -1).T

    def has(rows: Any, row: Any) -> bool:
        return bool(np.isclose(rows, row, rtol=1e-4, equal_nan=True).all(axis=1).any())

    advice = "give rows for each of subjects.subgroups, or raise InputError if there are any"
    try:
        by_subgroup = figures(frame, "half")
    except InputError:
        return ""
    except PluginError:
        return f"ignores subgroups: {advice}"
    if all(has(figures(frame), row) for row in by_subgroup):
        return f"ignores subgroups: {advice}"
    alone = (figures(frame.filter(half=half))[0] for half in (0, 1))
    if method.by_exposure and not all(has(by_subgroup, row) for row in alone):
        return "gives a subgroup another result than it has alone"
    return ""


def _without_refused_studies(
    name: str, data: Counts | Subjects, options: dict[str, Any]
) -> Counts | Subjects:
    """Returns the data without the huge studies, if the method refuses one of them."""
    if not isinstance(data, Counts):
        return data
    is_huge = np.any([cell.reshape(len(data), -1).max(axis=1) >= 10**9 for cell in data.cells], 0)
    try:
        compute(name, data, **options)
    except InputError as error:
        if error.row is None or not is_huge[error.row]:
            raise
        return data[~is_huge]
    return data


def _same(first: Result, second: Result) -> bool:
    return first.to_dict() == second.to_dict()


def _samples(method: Method) -> list[Counts | Subjects]:
    """Returns studies that the method accepts, including awkward ones."""
    rng = np.random.default_rng(0)
    kind: Any = method.accepts
    if method.accepts is Subjects:
        by = "half" if method.measure == "homogeneity" else None
        exposures = [rng.integers(0, 2, 90), np.zeros(90), np.arange(90) % 3 == 0]
        return [_subjects(exposure, by, _design(method)) for exposure in exposures]
    huge = [(1, 78, 10**9, 2 * 10**9), (10**9, 10**9 + 9, 10**9, 10**9)]
    awkward = np.array([*itertools.product((0, 1, 7), repeat=4)][::2] + huge).T
    cells = np.concatenate([rng.integers(1, 60, (4, 6)), awkward], axis=1)
    if method.accepts is MatchedSets:
        return [MatchedSets([[*cells[:2], cells[0]]], [[*cells[2:], cells[2]]])]
    if method.accepts is Doses:
        cases, controls = np.stack([cells[1], cells[0], cells[0][::-1]], 1), cells[[3, 2, 2]].T
        cases_by_stratum, controls_by_stratum = (
            np.stack([x, x[rng.permutation(len(x))]], 1) for x in (cases, controls)
        )
        return [
            Doses(cases[:, None], controls[:, None]),
            Doses(cases_by_stratum, controls_by_stratum, [-1, 0, 1.5], repeats=[2, 1]),
        ]
    if method.accepts is PersonTime:
        cells[:2] *= cells[2:] > 0
    if issubclass(method.accepts, Stratified):
        mixed = np.stack([cells, cells[:, rng.permutation(cells.shape[1])]], axis=2)
        return [kind(*cells[:, :, None]), kind(*mixed, repeats=[2, 1])]
    return [kind(*cells)]


def _design(method: Method) -> str:
    return next(iter(method.designs))


def _subjects(exposure: Any, by: str | None, design: Any) -> Subjects:
    import polars as pl

    rows = np.arange(len(exposure))
    frame = pl.DataFrame({"case": rows % 3 == 0, "exposure": exposure, "set": rows // 3})
    frame = frame.with_columns(half=rows // 3 % 2, time=1)
    return Subjects(frame, case="case", exposure="exposure", strata="set", by=by, **_roles(design))


def _roles(design: str) -> dict[str, Any]:
    return {"design": design, "time": "time" if design == "person-time" else None}


def _ordinary_samples(method: Method) -> tuple[Counts | Subjects, Counts | Subjects]:
    """Returns the same studies twice: with repeats, and with every repeat written out."""
    rng, repeats = np.random.default_rng(1), [3, 1, 2]
    kind: Any = method.accepts
    if method.accepts is Subjects:
        return _ordinary_subjects(method.measure == "homogeneity", _design(method))
    if method.accepts is MatchedSets:
        sets = MatchedSets([[14, 9, 11]], [[21, 8, 5]])
        return sets, sets
    if method.accepts is Doses:
        cells = rng.integers(2, 9, (2, 3, 3, 3))
    elif issubclass(method.accepts, Stratified):
        cells = rng.integers(3, 14, (4, 3, 3))
    else:
        studies = kind(*rng.integers(8, 40, (4, 3)))
        return studies, studies
    return kind(*cells, repeats=repeats), kind(*cells.repeat(repeats, axis=2))


def _ordinary_subjects(in_subgroups: bool, design: str) -> tuple[Subjects, Subjects]:
    import polars as pl

    rng, rows = np.random.default_rng(1), np.arange(120)
    columns = {"case": rows % 3 == 0, "exposure": rng.integers(0, 2, 120), "set": rows // 3}
    frame = pl.DataFrame(columns | {"half": rows // 3 % 2, "repeats": 1 + (rows < 30), "time": 1})
    copies = frame.filter(repeats=2).with_columns(pl.col("set") + 1000)
    roles: dict[str, Any] = {"case": "case", "exposure": "exposure", "strata": "set"}
    roles |= {"by": "half" if in_subgroups else None, **_roles(design)}
    return Subjects(frame, **roles, repeats="repeats"), Subjects(
        pl.concat([frame, copies]), **roles
    )
