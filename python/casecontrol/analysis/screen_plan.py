"""The steps for a list of exposures."""

from dataclasses import replace

import numpy as np

from casecontrol.analysis.exposure_plan import facts_of, plan_for_exposure, with_a_main_step
from casecontrol.analysis.recommendations import (
    FEWEST_FOR_WALD,
    advice_for,
    advice_for_counts,
    as_named,
    design_of_screen,
    recommended_for,
)
from casecontrol.analysis.steps import (
    Purpose,
    Step,
    as_subjects,
    for_sparse_data,
    step_for,
    with_reference,
)
from casecontrol.analysis.study import Request, Study
from casecontrol.analysis.study_type import Exposure
from casecontrol.analysis.variables import Variable
from casecontrol.data import Subjects
from casecontrol.data.sampling import CASE_CONTROL, COHORT
from casecontrol.data.subjects.subjects import reading_of, subjects_from
from casecontrol.engine.measure import (
    RISK_RATIO,
)
from casecontrol.engine.method import measure_of


def plan_for_screen(study: Study, request: Request) -> list[Step]:
    reading, counts = study.reading, study.counts
    assert reading is not None
    has_flags = any(part.type.exposure is Exposure.FLAG for part in study.parts)
    design = design_of_screen(reading, request.options, has_flags)
    advised = [recommended_for(design)]
    if counts is not None and advised[0].described.accepts is not Subjects:
        # What is recommended for one exposure may not depend on the others.
        fixed = advice_for("cohort_list", None) if reading.sampling is COHORT else advised
        measures = {advice.measure for advice in fixed}
        usual = advice_for_counts(counts, facts_of(study.whole))
        usual = [
            advice._replace(reason="") if advice.measure in measures else advice for advice in usual
        ]
        advised = [
            *{(advice.method, *advice.options): advice for advice in (*usual, *fixed)}.values()
        ]
    if request.methods:
        advised = as_named(request.methods, advised)
    steps = [step_for(advice, Purpose.OTHER, None, study.whole, request) for advice in advised]
    steps = with_a_main_step([step._replace(if_separated={}) for step in steps])
    if study.type.is_adjusted:
        main = next(step for step in steps if step.purpose is Purpose.MAIN)
        of_odds = reading.sampling is COHORT and measure_of(main.method) is not RISK_RATIO
        sampling = CASE_CONTROL if of_odds else reading.sampling
        alone = replace(reading.with_roles(covariates=[]), sampling=sampling)
        advice = recommended_for(design_of_screen(alone, {}))
        crude = step_for(
            advice, Purpose.CRUDE, None, subjects_from(alone), request.without(*request.options)
        )
        steps.append(crude._replace(reason="", if_separated={}, is_extra=True))
    return steps


def plan_for_mixed_list(study: Study, request: Request) -> list[Step]:
    """Returns the steps that screen all exposures, and then analyse each as if it were alone.

    A list of exposures is a search for effects, so a sparse exposure gets the p-values of a screen.
    """
    screened = next(
        step for step in plan_for_screen(study, request) if step.purpose is Purpose.MAIN
    )
    steps = [screened._replace(purpose=Purpose.SCREEN)]
    # One column of a table must have one measure.
    odds = any(part.type.exposure is not Exposure.FLAG for part in study.parts)
    for part in study.parts:
        if odds and part.type.sampling is COHORT:
            given, whole = (
                subjects_from(replace(reading_of(as_subjects(data)), sampling=CASE_CONTROL))
                for data in (part.given, part.whole)
            )
            part = replace(part, given=given, whole=whole)
        assert part.exposure is not None
        named = (part.references or {}).get(part.exposure.name)
        part_steps = plan_for_exposure(
            replace(part, covariates=()), with_reference(request, part, part.exposure, named)
        )
        if _is_sparse(part.exposure):
            part_steps = [*map(for_sparse_data, part_steps)]
        steps += [
            step._replace(is_extra=True)
            for step in part_steps
            if step.purpose is not Purpose.OTHER
            and (step.reason or step.purpose is not Purpose.HOMOGENEITY)
        ]
    return steps


def _is_sparse(variable: Variable) -> bool:
    """Whether some level has, or would by chance have, few cases or few controls."""
    people, column = variable.summaries[""].people, variable.column
    groups, sizes = people.sum(axis=0), people.sum(axis=1)
    if column and column.kind == "number" and len(known := column.values[column.present()]):
        sizes = np.append(sizes, groups.sum() * np.mean(known != np.median(known)))
    expected = sizes.min() * groups.min() / max(groups.sum(), 1)
    return bool(min(expected, people.min()) < FEWEST_FOR_WALD)
