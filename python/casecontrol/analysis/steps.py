"""One step of a plan, and the steps that several parts of a plan share."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from casecontrol.analysis.facts import FEW
from casecontrol.analysis.recommendations import (
    FIT_OPTIONS,
    IF_SEPARATED,
    SADDLEPOINT,
    Advice,
    recommended_for,
)
from casecontrol.analysis.study import Request, Study, with_exposure
from casecontrol.analysis.variables import Variable
from casecontrol.data import Counts, Data, Doses, PersonTime, Subjects
from casecontrol.data.convert import GENERAL, convert, strata_of
from casecontrol.data.counts import held, holding, sampling_of
from casecontrol.data.doses import doses_from, pooled_doses, repeats_of_doses
from casecontrol.data.subjects.dose_counts import doses_of
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.scores import DoseScale
from casecontrol.data.subjects.subjects import reading_of, subjects_from
from casecontrol.engine import Method
from casecontrol.errors import InputError


class Purpose(StrEnum):
    """What a result is for. The values are a stored format."""

    MAIN = "main"
    CRUDE = "crude"
    TREND = "trend"
    OVERALL = "overall"
    SUBGROUP = "subgroup"
    HOMOGENEITY = "homogeneity"
    INTERACTION = "interaction"
    MATCHING = "matching"
    SCREEN = "screen"
    OTHER = "other"


class Key(NamedTuple):
    """What one row of a result is about."""

    variable: str = ""
    level: str = ""
    reference: str = ""
    subgroup: str = ""
    # The exposure that the result was run for. It distinguishes models that share a covariate.
    exposure: str = ""


class Step(NamedTuple):
    purpose: Purpose
    variable: Variable | None
    method: Method
    options: Mapping[str, Any]
    data: Data
    # Why it is recommended, if it is.
    reason: str = ""
    # Whether it is left out, with a note, if the study does not suit it.
    optional: bool = False
    # The options to run it again with, if a term is separated.
    if_separated: Mapping[str, Any] = {}
    # The label and the key of each row, if the data are a batch that the plan made.
    rows: Mapping[str, Key] = {}
    # Whether it uses the scores of the exposure's levels.
    of_trend: bool = False
    # Whether it is for the table alone. Such results come last.
    is_extra: bool = False
    # Whether a later step gives the same ratios in a better form, which is the one shown.
    is_superseded: bool = False

    def superseded(self) -> "Step":
        return self._replace(purpose=Purpose.OTHER, reason="", if_separated={}, is_superseded=True)

    @property
    def is_adjusted(self) -> bool:
        has_covariates = isinstance(self.data, Subjects) and reading_of(self.data).covariates
        return bool(has_covariates or self.options.get("formula"))


def step_for(
    advice: Advice, purpose: Purpose, variable: Variable | None, data: Data, request: Request
) -> Step:
    """Returns a step for the advice, with those of the user's options that its method accepts."""
    method = advice.described
    options = {name: value for name, value in request.options.items() if name in method.options}
    # An option that overrules the advice also ends its recommendation.
    as_advised = all(options.get(name, value) == value for name, value in advice.options.items())
    free = (
        method.gives_covariance
        and "interval" in method.options
        and not options.keys() & FIT_OPTIONS
    )
    return Step(
        purpose,
        variable,
        method,
        {**advice.options, **options},
        data,
        advice.reason if as_advised else "",
        advice.optional,
        IF_SEPARATED if free and advice.designs and not advice.optional else {},
    )


def for_sparse_data(step: Step) -> Step:
    """Returns a regression's step with limits and p-values that are valid for sparse data.

    The step is unchanged if the user chose the limits or p-values.
    """
    if not step.method.gives_covariance or "tail" in step.options or not step.if_separated:
        return step
    for_sparse = SADDLEPOINT if "tail" in step.method.options else {"sparse": True}
    return step._replace(options={**step.options, **for_sparse}, if_separated={})


def with_reference(request: Request, study: Study, variable: Variable, level: object) -> Request:
    """Returns the request with that reference level for the variable, or with none for it."""
    references = {k: x for k, x in (study.references or {}).items() if k != variable.name}
    references |= {} if level is None else {_name_in_models(variable): level}
    stripped = request.without("reference")
    return (
        stripped._replace(options={**stripped.options, "reference": references})
        if references
        else stripped
    )


def _name_in_models(variable: Variable) -> str:
    return variable.name if variable.column else "level"


def as_subjects(data: Data) -> Subjects:
    """Returns one study's counts with one row per group of people, as a regression needs."""
    if isinstance(data, Subjects):
        return data
    if isinstance(data, PersonTime) and not data.is_batch:
        return _rates_as_subjects(data)
    doses = convert(data, Doses, any_design=True)
    if doses is None or data.is_batch or not all(group.any() for group in pooled_doses(doses)):
        raise InputError(
            "a regression needs one study, with cases and controls and with counts that"
            " are whole numbers"
        )
    counts, repeats = np.stack(doses.cells)[:, 0], repeats_of_doses(doses)[0]
    group, stratum, level = np.indices(counts.shape).reshape(3, -1)
    name = "level" if isinstance(data, Doses) else "Exposure"
    columns = {"case": 1 - group, "set": stratum, name: level, "people": counts.ravel()}
    kinds: Any = {"people": "number"} | ({name: "number"} if isinstance(data, Doses) else {})
    return Subjects(
        columns | {"sets": repeats[stratum]},
        case="case",
        exposure=name,
        strata="set",
        count="people",
        repeats="sets" if (repeats != 1).any() else None,
        kinds=kinds,
        design=sampling_of(type(data)).value,
    )


def _rates_as_subjects(rates: PersonTime) -> Subjects:
    a, b, t1, t0 = (cell[0] for cell in rates.cells)
    group, stratum = np.indices((2, len(a))).reshape(2, -1)
    columns = {"events": np.append(a, b), "time": np.append(t1, t0), "Exposure": 1 - group}
    return Subjects(
        columns | {"set": stratum, "sets": rates.repeats[stratum]},
        case="events",
        exposure="Exposure",
        time="time",
        strata="set",
        repeats="sets",
        design="person-time",
        kinds={"events": "number"},
    )


def by_level_of(data: Data, variable: Variable) -> Subjects:
    """Returns the study with its exposure as categories."""
    reading = reading_of(as_subjects(data))
    if variable.column is None:
        codes = reading.exposures[0].values.astype(np.int64)
        variable = Variable("level", variable.kind, variable.levels, "", codes=codes)
    return subjects_from(with_exposure(reading, variable.as_levels))


def levels_by_regression(
    purpose: Purpose, variable: Variable, data: Data, study: Study, request: Request
) -> Step:
    subjects = by_level_of(data, variable)
    reading = reading_of(subjects)
    advice = recommended_for(
        f"{'adjusted' if reading.covariates else 'levels_in'}_{study.type.model}"
    )
    step = step_for(
        advice,
        purpose,
        variable,
        subjects,
        with_reference(request, study, variable, variable.reference),
    )
    lacks_a_group = (variable.summaries[""].people > 0).sum(axis=1) == 1
    if lacks_a_group.any() and not reading.by:
        return step._replace(options={**step.options, **step.if_separated}, if_separated={})
    return step


def levels_by_counting(
    advice: Advice, purpose: Purpose, variable: Variable, data: Data, request: Request
) -> Step:
    """Returns a step that compares each level with the reference by a method for 2×2 tables."""
    method, name = advice.described, _name_in_models(variable)
    doses, subgroups, sampling = data, [""], sampling_of(Doses)
    if isinstance(data, Subjects):
        reading = reading_of(data)
        doses, subgroups, sampling = (
            _doses(reading, variable),
            [*reading.subgroups] or [""],
            reading.sampling,
        )
    assert isinstance(doses, Doses)
    first = variable.levels.index(variable.reference)
    order = [first, *(place for place in range(len(variable.levels)) if place != first)]
    arrays = [*(cell[..., order] for cell in doses.cells), repeats_of_doses(doses)]
    tables: Counts = doses_from(arrays, range(len(order)), None, True).by_level()
    if sampling is sampling_of(method.accepts):
        tables = holding(GENERAL[sampling], held(tables))
    if method.within_strata and doses.cells[0].shape[1] > 1:
        # A set may have nobody left in one of its groups.
        a, b, c, d, repeats = held(strata_of(tables)).arrays
        groups = (a + c) * (b + d) if sampling_of(type(tables)).follows_up else (a + b) * (c + d)
        tables = holding(
            type(tables), held(tables).with_arrays((a, b, c, d, repeats * (groups > 0)))
        )
    rows = {}
    for subgroup, place in product(subgroups, order[1:]):
        key = Key(
            variable.name, variable.levels[place], variable.reference, subgroup, variable.name
        )
        label = f"{name}: {key.level} vs {key.reference}"
        rows[f"{subgroup}: {label}" if subgroup else label] = key
    return step_for(advice, purpose, variable, tables, request)._replace(rows=rows)


def _doses(reading: Reading, variable: Variable) -> Doses:
    assert variable.codes is not None
    places: Sequence[float] = range(len(variable.levels))
    dose_scale = DoseScale(
        variable.name, variable.codes, variable.levels, tuple(places), True, True
    )
    return doses_of(reading, dose_scale)


def risks_by_counting(variable: Variable) -> Advice:
    people = variable.summaries[""].people
    has_few = ((people > 0) & (people <= FEW)).any()
    return recommended_for("few_risks_by_level" if has_few else "risks_by_level")


def each_level(
    purpose: Purpose, variable: Variable, data: Data, study: Study, request: Request
) -> Step:
    """Returns the step for each level's ratio against the reference, by the recommended method."""
    adjusted = isinstance(data, Subjects) and reading_of(data).covariates
    if study.type.of_risks and not adjusted:
        return levels_by_counting(risks_by_counting(variable), purpose, variable, data, request)
    if (
        adjusted
        or study.type.sampling.has_time
        or study.type.grouping.is_stratified
        or request.options.keys() & FIT_OPTIONS
    ):
        return levels_by_regression(purpose, variable, data, study, request)
    return levels_by_counting(
        recommended_for("levels_in_a_table"), purpose, variable, data, request
    )
