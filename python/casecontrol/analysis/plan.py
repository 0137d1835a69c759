"""Choosing what to run on a study. Nothing here runs a method."""

from collections.abc import Sequence
from dataclasses import replace

from casecontrol.analysis.exposure_plan import plan_for_exposure
from casecontrol.analysis.recommendations import (
    FIT_OPTIONS,
    recommended_for,
    suits_a_fraction,
    suits_a_sandwich,
)
from casecontrol.analysis.screen_plan import plan_for_mixed_list, plan_for_screen
from casecontrol.analysis.steps import (
    Purpose,
    Step,
    by_level_of,
    step_for,
    with_reference,
)
from casecontrol.analysis.study import Request, Study
from casecontrol.analysis.study_type import Exposure
from casecontrol.data import Subjects
from casecontrol.data.sampling import CASE_CONTROL, COHORT
from casecontrol.engine.measure import (
    ASSOCIATION,
)
from casecontrol.engine.method import measure_of
from casecontrol.errors import InputError, nearest


def plan_for(study: Study, request: Request) -> list[Step]:
    """Returns the steps in the order of their results.

    One step is `MAIN`. In a mixed list, one step per exposure is.
    """
    if study.type.exposure is Exposure.MIXED:
        return plan_for_mixed_list(study, request)
    if study.type.exposure is Exposure.MANY:
        return plan_for_screen(study, request)
    steps = plan_for_exposure(study, request)
    if request.methods or study.exposure is None or not _needs_a_model(study):
        return steps
    if study.type.sampling is COHORT and not request.options.keys() & FIT_OPTIONS:
        return _with_risk_ratios(steps, study, request)
    return steps + _attributable(study, request)


def _needs_a_model(study: Study) -> bool:
    return study.type.is_adjusted or study.type.exposure is not Exposure.FLAG


def _terms_of(study: Study) -> int:
    variables = [variable for variable in (study.exposure, *study.covariates) if variable]
    return sum(max(len(variable.levels) - 1, 1) for variable in variables)


def _with_risk_ratios(odds: list[Step], study: Study, request: Request) -> list[Step]:
    """Adds a cohort's risk ratios, which become the main result if their limits are valid.

    The odds ratios keep their positions in the plan.
    """
    variable, risks = study.exposure, replace(study, type=study.type._replace(of_risks=True))
    assert variable is not None
    ill, well = variable.summaries[""].people.T
    is_ample = suits_a_sandwich(ill, well, _terms_of(study), study.type)
    steps = [step for step in plan_for_exposure(risks, request) if not _tests_association(step)]
    if not is_ample and (study.type.is_adjusted or not study.is_by_level):
        main = next(step for step in steps if step.purpose is Purpose.MAIN)
        return [*odds, main._replace(purpose=Purpose.OTHER, reason="", is_extra=True)]

    def demoted(step: Step) -> Step:
        if _tests_association(step):
            return step
        if step.purpose is Purpose.MAIN or (step.purpose is Purpose.TREND and not step.is_extra):
            return step._replace(purpose=Purpose.OTHER)
        if step.purpose in (Purpose.CRUDE, Purpose.TREND):
            # They keep their purpose, which is all that separates their rows from the main model's.
            return step.superseded()._replace(purpose=step.purpose)
        return step.superseded()

    def added(step: Step) -> Step:
        is_valid = step.method.accepts is not Subjects or (
            is_ample and step.purpose is not Purpose.SUBGROUP
        )
        return step._replace(is_extra=True, reason=step.reason if is_valid else "")

    return [*map(demoted, odds), *map(added, steps)]


def _tests_association(step: Step) -> bool:
    return measure_of(step.method) is ASSOCIATION


def _attributable(study: Study, request: Request) -> list[Step]:
    variable, data = study.exposure, study.whole
    assert variable is not None
    if study.type.sampling is not CASE_CONTROL or variable.kind is Exposure.NUMBER:
        return []
    if variable.has_levels:
        if not request.options.get("formula"):
            data = by_level_of(data, variable)
        request = with_reference(request, study, variable, variable.reference)
    step = step_for(recommended_for("attributable"), Purpose.OTHER, variable, data, request)
    is_ample = suits_a_fraction(variable.summaries[""].people, _terms_of(study), study.type)
    is_ample &= request.options.get("conditional") in (None, study.type.conditional)
    return [step._replace(reason=step.reason if is_ample else "", is_extra=True)]


def check_options(steps: Sequence[Step], study: Study, request: Request, others: set[str]) -> None:
    """Refuses an option that would change nothing. `others` are used outside these steps."""
    used = [step for step in steps if step.purpose is not Purpose.CRUDE]
    claimed = others | {name for step in used for name in step.options}
    # The reference of a yes/no exposure has already been applied.
    only_flags = study.reading and study.reading.is_binary and not study.type.is_adjusted
    if any(step.rows for step in used) or only_flags or study.parts:
        claimed.add("reference")
    if study.reading or study.type.exposure is Exposure.ORDERED:
        claimed.add("scores")
    for name in request.options.keys() - claimed:
        methods = [*dict.fromkeys(step.method.name for step in used)]
        hint = nearest(name, [option for step in used for option in step.method.options], "options")
        nor = ", and neither has any other method of this analysis" if methods[1:] else ""
        raise InputError(f"{methods[0]} has no option {name!r}{nor}. {hint}")
