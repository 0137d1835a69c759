"""The steps for one exposure: in the whole study, in its subgroups, and without covariates."""

from collections.abc import Sequence
from dataclasses import replace

from casecontrol.analysis.facts import Facts
from casecontrol.analysis.recommendations import (
    FIT_OPTIONS,
    Advice,
    advice_for,
    advice_for_counts,
    as_named,
    design_of_model,
    design_of_screen,
    design_of_study,
    design_of_subgroups,
    recommended_for,
)
from casecontrol.analysis.steps import (
    Purpose,
    Step,
    as_subjects,
    by_level_of,
    each_level,
    levels_by_counting,
    levels_by_regression,
    risks_by_counting,
    step_for,
    with_reference,
)
from casecontrol.analysis.study import Request, Study, with_exposure
from casecontrol.analysis.study_type import Exposure
from casecontrol.analysis.variables import Variable
from casecontrol.data import Data, Doses, Subjects
from casecontrol.data.convert import convert
from casecontrol.data.sampling import CASE_CONTROL, COHORT
from casecontrol.data.subjects.subjects import reading_of, subjects_from
from casecontrol.engine import Method
from casecontrol.engine.measure import (
    ATTRIBUTABLE_RISK,
    HOMOGENEITY,
    RISK_RATIO,
    is_ratio,
)
from casecontrol.engine.method import measure_of


def plan_for_exposure(study: Study, request: Request) -> list[Step]:
    whole = _of_whole(study, request)
    steps = with_a_main_step(whole + _of_subgroups(study, request, whole))
    if study.type.is_adjusted and study.exposure:
        main = next(step for step in steps if step.purpose is Purpose.MAIN)
        # A table's crude and adjusted columns have one measure.
        of_risks = measure_of(main.method) is RISK_RATIO and study.type.sampling is COHORT
        crude = replace(study, type=study.type._replace(of_risks=of_risks))
        for variable in (study.exposure, *study.covariates):
            steps += _crude_steps(variable, crude, request)
    return steps


def facts_of(data: Data) -> Facts:
    return Facts(
        reading_of(data).tally(keep_one_group=True).data if isinstance(data, Subjects) else data
    )


def _compares_subgroups(method: Method) -> bool:
    return measure_of(method) is HOMOGENEITY and not method.splittable


def with_a_main_step(steps: list[Step]) -> list[Step]:
    """Returns the steps with one marked as main, preferring a ratio, and then a recommended one."""
    if any(step.purpose is Purpose.MAIN for step in steps):
        return steps

    def rank(place: int) -> tuple[bool, ...]:
        step, measure = steps[place], measure_of(steps[place].method)
        in_subgroups = step.purpose in (Purpose.SUBGROUP, Purpose.HOMOGENEITY)
        return in_subgroups, not is_ratio(measure), not (step.reason and is_ratio(measure))

    main = min(range(len(steps)), key=rank)
    return [*steps[:main], steps[main]._replace(purpose=Purpose.MAIN), *steps[main + 1 :]]


def _advised(study: Study, request: Request) -> list[Advice]:
    """Returns the methods to run on the exposure as it was given."""
    kind, counts = study.type.exposure, study.counts
    if study.type.is_adjusted or kind is Exposure.NUMBER or "formula" in request.options:
        return advice_for(f"adjusted_{study.type.model}", None)
    if (kind is Exposure.LEVELS and not study.is_by_level) or (
        study.is_by_level and study.type.sampling.has_time
    ):
        return advice_for(f"adjusted_{study.type.model}", None)
    assert counts is not None
    if isinstance(counts, Doses):
        return advice_for("unordered" if kind is Exposure.LEVELS else "ordered", None)
    advised = advice_for_counts(counts, facts_of(study.whole))
    if counts.is_batch or not request.options.keys() & FIT_OPTIONS:
        return advised
    fitted = recommended_for(f"fitted_{study.type.model}")
    return [
        *(advice._replace(reason="") if is_ratio(advice.measure) else advice for advice in advised),
        fitted,
    ]


def _as_given(advice: Advice, purpose: Purpose, data: Data, study: Study, request: Request) -> Step:
    """Returns a step on the exposure as given, or by level if the method takes only two levels."""
    variable, method = study.exposure, advice.described
    if method.accepts is Subjects and variable:
        data = as_subjects(data)
    if variable is None or not variable.has_levels:
        return step_for(advice, purpose, variable, data, request)
    if method.accepts not in (Subjects, Doses):
        if advice.measure in (ATTRIBUTABLE_RISK, HOMOGENEITY) or study.type.is_adjusted:
            # The engine will refuse this step, and its error explains why.
            return step_for(advice, purpose, variable, data, request)
        if not (variable.column and variable.column.sides):
            return levels_by_counting(advice, purpose, variable, data, request)
    if method.accepts is not Subjects or not study.is_by_level:
        has_subgroups = isinstance(data, Subjects) and reading_of(data).by
        if has_subgroups and not request.options.get("formula"):
            request = with_reference(request, study, variable, variable.reference)
        of_trend = method.accepts is Doses and "scores" in method.options
        return step_for(advice, purpose, variable, data, request)._replace(of_trend=of_trend)
    is_number = variable.column is None or variable.column.kind == "number"
    if is_number and variable.name not in (study.references or {}):
        return _of_trend(advice, purpose, data, study, request)
    request = with_reference(request, study, variable, variable.reference)
    return step_for(
        advice, purpose, variable, by_level_of(data, variable) if is_number else data, request
    )


def _of_trend(advice: Advice, purpose: Purpose, data: Data, study: Study, request: Request) -> Step:
    """Returns the step for a regression on the exposure's scores."""
    variable, reading = study.exposure, reading_of(as_subjects(data))
    assert variable is not None
    if variable.column is None:
        codes = reading.exposures[0].values.astype(int)
        reading = with_exposure(reading, replace(variable, codes=codes).as_scores)
    elif variable.column.kind != "number":
        reading = with_exposure(reading, variable.as_scores)
    request = with_reference(request, study, variable, None)
    return step_for(advice, purpose, variable, subjects_from(reading), request)._replace(
        of_trend=True
    )


def _of_whole(study: Study, request: Request) -> list[Step]:
    advised = _advised(study, request)
    if request.methods:
        advised = as_named(request.methods, advised)
    if study.type.by:
        advised = [advice for advice in advised if not _compares_subgroups(advice.described)]
    steps = [_as_given(advice, Purpose.OTHER, study.whole, study, request) for advice in advised]
    variable = study.exposure
    if request.methods or not (variable and study.is_by_level):
        return steps
    levels = each_level(Purpose.MAIN, variable, study.whole, study, request)
    if study.type.of_risks and not study.type.is_adjusted:
        advice = recommended_for("adjusted_risks")
        trend = variable.scores and _of_trend(advice, Purpose.TREND, study.whole, study, request)
        return [levels, *([trend._replace(reason="")] if trend else [])]
    if not (study.type.is_adjusted or study.type.sampling.has_time):
        return [
            levels,
            *(
                step._replace(purpose=Purpose.TREND if step.of_trend else Purpose.OVERALL)
                for step in steps
            ),
        ]
    *others, fit = steps
    if fit.of_trend:
        return [*others, fit._replace(purpose=Purpose.TREND), levels._replace(is_extra=True)]
    steps = [*others, fit._replace(purpose=Purpose.MAIN)]
    if study.has_another_default:
        unchanged = [
            step_for(advice, Purpose.OTHER, variable, study.whole, request) for advice in advised
        ]
        steps = [*(step.superseded() for step in unchanged), levels._replace(is_extra=True)]
    if variable.kind is Exposure.ORDERED:
        trend = _of_trend(advised[-1], Purpose.TREND, study.whole, study, request)
        steps.append(trend._replace(is_extra=True))
    return steps


def _of_subgroups(study: Study, request: Request, whole: Sequence[Step]) -> list[Step]:
    """Returns the steps for the ratio in each subgroup, and for the tests that compare them."""
    if not isinstance(study.given, Subjects) or not study.type.by:
        return []
    first = whole[0].method if whole and request.methods else None
    by_counts = not any(
        step.method.gives_covariance for step in whole[: 1 if request.methods else None]
    )
    if study.type.exposure is Exposure.FLAG and not study.type.is_adjusted and by_counts:
        return _of_counted_subgroups(study, request, whole)
    variable, given, conditional = study.exposure, study.given, study.type.conditional
    assert variable is not None
    if first and first.gives_covariance:
        conditional = first.within_strata
    model = design_of_model("adjusted", conditional)
    if not study.type.is_logistic:
        model = f"adjusted_{study.type.model}"
    elif first and measure_of(first) is RISK_RATIO and first.gives_covariance:
        model = "adjusted_risks"
    advised = (
        as_named([first] if first else [], []) if request.methods else [recommended_for(model)]
    )
    comparing = advice_for(f"{model}_subgroups", None) if len(given.subgroups) > 1 else []
    comparing = as_named([*filter(_compares_subgroups, request.methods)], comparing) or comparing
    by_default = study.type.exposure is Exposure.ORDERED and not request.methods
    # Without covariates, subgroups are compared by their trends if the levels have one.
    build = _of_trend if by_default and not study.type.is_adjusted else _as_given
    steps = [build(advice, Purpose.SUBGROUP, given, study, request) for advice in advised]
    steps += [build(advice, Purpose.HOMOGENEITY, given, study, request) for advice in comparing]
    if by_default and study.has_another_default and not steps[0].of_trend:
        steps[0] = step_for(advised[0], Purpose.OTHER, variable, given, request).superseded()
    if by_default and (steps[0].of_trend or steps[0].is_superseded):
        levels = levels_by_regression(Purpose.SUBGROUP, variable, given, study, request)
        steps.append(levels._replace(is_extra=True))
    return steps


def _of_counted_subgroups(study: Study, request: Request, whole: Sequence[Step]) -> list[Step]:
    given = study.given
    assert isinstance(given, Subjects)
    counts, facts = given.tally(), facts_of(given)
    comparing = advice_for(design_of_subgroups(counts), facts) if len(counts) > 1 else []
    comparing = as_named([*filter(_compares_subgroups, request.methods)], comparing) or comparing
    estimates = as_named([step.method for step in whole[:1]], [])
    if not request.methods:
        suited = advice_for(design_of_study(counts), facts)
        best = next(
            advice for advice in suited if advice.reason and advice.measure is estimates[0].measure
        )
        fits = convert(counts, whole[0].method.accepts) is not None
        estimates = [
            best,
            *(advice for advice in estimates if fits and advice.method != best.method),
        ]
    tests = [
        step_for(advice, Purpose.HOMOGENEITY, study.exposure, given, request)
        for advice in comparing
    ]
    steps = [
        step_for(
            advice, Purpose.OTHER if place else Purpose.SUBGROUP, study.exposure, given, request
        )
        for place, advice in enumerate(estimates)
    ]
    return [*tests[:-1], *steps, *tests[-1:]]


def _crude_steps(variable: Variable, study: Study, request: Request) -> list[Step]:
    """Returns the steps for a variable's crude ratios, as if it were the exposure."""
    assert study.reading is not None
    assert variable.column is not None
    column = variable.column._replace(role="exposure", doubts=())
    sampling = CASE_CONTROL if study.type.is_logistic else study.type.sampling
    reading = with_exposure(study.reading.with_roles(covariates=[]), column, sampling=sampling)
    data, fit_request = (
        subjects_from(reading),
        request.without(*request.options.keys() - FIT_OPTIONS),
    )
    alone = replace(study, exposure=variable, references={})
    regression = recommended_for(f"adjusted_{study.type.model}")
    if variable.has_levels:
        steps = (
            [each_level(Purpose.CRUDE, variable, data, alone, fit_request)]
            if variable.levels[1:]
            else []
        )
        if variable.kind is Exposure.ORDERED:
            steps.append(_of_trend(regression, Purpose.CRUDE, data, alone, fit_request))
    else:
        advice = regression
        if variable.kind is Exposure.FLAG and study.type.of_risks:
            advice = risks_by_counting(variable)
        elif variable.kind is Exposure.FLAG:
            advice = recommended_for(design_of_screen(reading, {}))
        steps = [step_for(advice, Purpose.CRUDE, variable, data, fit_request)]
    return [step._replace(reason="", optional=True, is_extra=True) for step in steps]
