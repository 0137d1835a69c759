"""The exposure's ratio at each level of another column, from one model that keeps every set."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from casecontrol.analysis import joint_effects
from casecontrol.analysis.facts import AMPLE
from casecontrol.analysis.plan import allowing_for, steps_for
from casecontrol.analysis.questions import Purpose
from casecontrol.analysis.request import Request
from casecontrol.analysis.steps import Key, Step
from casecontrol.analysis.study import Study
from casecontrol.analysis.variables import (
    MOST_LEVELS_SHOWN,
    Summary,
    Variable,
    summary_of,
    variable_of,
)
from casecontrol.data import Floats, Subjects
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.subjects import subjects_from
from casecontrol.data.subjects.variables import MOST_TERMS, as_categories
from casecontrol.engine import Result
from casecontrol.engine.figures import blank
from casecontrol.engine.measure import ASSOCIATION
from casecontrol.engine.result import computed_of
from casecontrol.errors import InputError

_NOT_COMPARED = "At this level, the exposed cannot be compared with the reference."


class Modifier(NamedTuple):
    name: str
    # The people that the model uses, by level.
    summaries: Mapping[str, Summary]
    # Whether some level has too few people for Wald limits and the test.
    is_sparse: bool


def _terms(exposure: Variable) -> dict[Key, Floats]:
    assert exposure.column is not None
    assert exposure.codes is not None
    name, gaps = exposure.name, np.where(exposure.codes < 0, np.nan, 0)
    if not exposure.levels:
        key = Key(name, *exposure.single_contrast, exposure=name, is_per_unit=exposure.is_per_unit)
        return {key: exposure.column.in_units}
    return {
        Key(name, level, exposure.reference, exposure=name): (exposure.codes == code) + gaps
        for code, level in enumerate(exposure.levels)
        if level != exposure.reference
    }


def _label(key: Key, modifier: str) -> str:
    contrast = f": {key.level} vs {key.reference}" if key.reference else ""
    return f"{modifier} = {key.subgroup}: " * bool(key.subgroup) + key.variable + contrast


def _levels(column: Column, terms: int) -> Variable:
    if column.refusal:
        raise column.refusal
    variable = variable_of(column, None if column.sides else "")
    count, name = len(variable.levels), column.name
    if column.kind == "number" and count > MOST_LEVELS_SHOWN:
        raise InputError(
            f"interaction (--interaction): {name!r} is a number with {count:,} values. Cut it into"
            f" levels with quantiles= (--quantiles {name}=3), or use a formula with * {name}"
        )
    if count < 2 or count * (terms + 1) > MOST_TERMS:
        raise InputError(
            f"interaction (--interaction): {name!r} must have from 2 to"
            f" {MOST_TERMS // (terms + 1)} levels, but it has {count:,}"
        )
    return variable


def _model(reading: Reading, exposures: Mapping[str, Floats], covariates: list[Column]) -> Subjects:
    columns = [Column(label, "exposure", "number", x) for label, x in exposures.items()]
    model = replace(reading, exposures=ExposureSet.of(columns), scores=None, dose_scale=None)
    return subjects_from(model.with_roles(covariates=covariates))


def plan_for(study: Study, request: Request, column: Column) -> tuple[Modifier, list[Step]]:
    """Returns the modifier, the step for the ratios, and the step for the test between them."""
    reading, exposure, name = study.reading, study.exposure, column.name
    assert reading is not None
    assert exposure is not None
    joint_effects.refuse_a_formula_of(reading, request.options.get("formula"))
    terms = _terms(exposure)
    modifier = _levels(column, len(terms))
    assert modifier.codes is not None
    gaps = np.where(modifier.codes < 0, np.nan, 0)
    keys, within = {}, {}
    for code, level in enumerate(modifier.levels):
        for key, values in terms.items():
            label = _label(key._replace(subgroup=level), name)
            keys[label] = key._replace(subgroup=level)
            within[label] = values * (modifier.codes == code) + gaps
    covariates = [x for x in reading.covariates if x.name != name]
    if name not in study.type.strata:
        covariates.append(
            column if column.kind == "flag" else as_categories(column)._replace(doubts=())
        )
    common = [Column(_label(key, name), "covariate", "number", x) for key, x in terms.items()]
    differences = dict([*within.items()][len(terms) :])

    references = {k: x for k, x in study.references.items() if k not in (name, exposure.name)}
    request = request.with_references(references)
    question = joint_effects.question_for(reading, request.options).of(
        Purpose.MODIFIER, variable=exposure, adjusted=study.type.is_adjusted, across=name
    )
    test = question.of(Purpose.HOMOGENEITY, ASSOCIATION)
    ratios, compared = allowing_for(study, steps_for([question, test], study, request))
    data = _model(reading, within, covariates)
    formula = request.options.get("formula")
    used = data.terms(formula, within_strata=ratios.method.within_strata).used
    summaries = {
        level: summary_of(exposure, reading.people, used, modifier.codes == code)
        for code, level in enumerate(modifier.levels)
    }
    groups = slice(1 if reading.sampling.has_time else 2)
    is_sparse = any(x.people[:, groups].min() < AMPLE for x in summaries.values())
    steps = [
        ratios._replace(data=data, rows=keys),
        compared._replace(data=_model(reading, differences, [*common, *covariates])),
    ]
    return Modifier(name, summaries, is_sparse), [
        step._replace(comes_last=True, reason="" if is_sparse else step.reason) for step in steps
    ]


def ratios_in(result: Result, step: Step) -> Result:
    """Returns the exposure's rows of the model."""
    computed = computed_of(result).take(np.arange(len(step.rows)), batch=True)
    # If everybody at a level is exposed, the term would stand for the level itself.
    if (is_the_level := result.details["includes_a_later_term"][: len(step.rows)]).any():
        blank(computed.figures, is_the_level, _NOT_COMPARED)
    return Result(computed)
