"""Choosing what to run on a study. Nothing here runs a method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from casecontrol.analysis import recommendations as r
from casecontrol.analysis import steps as s
from casecontrol.analysis.facts import Facts
from casecontrol.analysis.recommendations import FIT_OPTIONS, Advice
from casecontrol.analysis.steps import Purpose, Step, step_for
from casecontrol.analysis.study import Request, Study, with_exposure
from casecontrol.analysis.study_type import Exposure
from casecontrol.analysis.variables import Variable
from casecontrol.data import Data, Doses, Subjects
from casecontrol.data.convert import convert
from casecontrol.data.sampling import CASE_CONTROL, COHORT
from casecontrol.data.subjects.subjects import reading_of, subjects_from
from casecontrol.engine import Method
from casecontrol.engine.measure import (
    ASSOCIATION,
    ATTRIBUTABLE_RISK,
    HOMOGENEITY,
    RISK_RATIO,
    is_ratio,
)
from casecontrol.engine.method import measure_of
from casecontrol.errors import InputError, nearest


def plan_for(study: Study, request: Request) -> list[Step]:
    """Returns the steps in the order of their results. One is `MAIN`, or one for each exposure."""
    if study.type.exposure is Exposure.MIXED:
        return _of_mixed_list(study, request)
    if study.type.exposure is Exposure.MANY:
        return _of_screen(study, request)
    steps = _of_one_exposure(study, request)
    if request.methods or study.exposure is None or not _needs_a_model(study):
        return steps
    if study.type.sampling is COHORT and not request.options.keys() & FIT_OPTIONS:
        return _with_risk_ratios(steps, study, request)
    return steps + _attributable(study, request)


def _needs_a_model(study: Study) -> bool:
    return study.type.is_adjusted or study.type.exposure is not Exposure.FLAG


def _terms_of(study: Study) -> int:
    variables = [one for one in (study.exposure, *study.covariates) if one]
    return sum(max(len(one.levels) - 1, 1) for one in variables)


def _with_risk_ratios(odds: list[Step], study: Study, request: Request) -> list[Step]:
    """Adds a cohort's risk ratios, which become the main result if their limits are valid.

    The odds ratios keep their positions in the plan.
    """
    variable, risks = study.exposure, replace(study, type=study.type._replace(of_risks=True))
    assert variable is not None
    ill, well = variable.summaries[""].people.T
    is_ample = r.suits_a_sandwich(ill, well, _terms_of(study), study.type)
    steps = [step for step in _of_one_exposure(risks, request) if not _tests_association(step)]
    if not is_ample and (study.type.is_adjusted or not study.is_by_level):
        main = next(step for step in steps if step.purpose is Purpose.MAIN)
        return [*odds, main._replace(purpose=Purpose.OTHER, reason="", is_extra=True)]

    def demoted(step: Step) -> Step:
        if _tests_association(step):
            return step
        if step.purpose is Purpose.MAIN or (step.purpose is Purpose.TREND and not step.is_extra):
            return step._replace(purpose=Purpose.OTHER)
        if step.purpose in (Purpose.CRUDE, Purpose.TREND):
            # Only the purpose tells their rows from the main model's.
            return step.superseded()._replace(purpose=step.purpose)
        return step.superseded()

    def added(step: Step) -> Step:
        is_sure = step.method.accepts is not Subjects or (
            is_ample and step.purpose is not Purpose.SUBGROUP
        )
        return step._replace(is_extra=True, reason=step.reason if is_sure else "")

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
            data = s.by_level_of(data, variable)
        request = s.with_reference(request, study, variable, variable.reference)
    step = step_for(r.recommended_for("attributable"), Purpose.OTHER, variable, data, request)
    is_ample = r.suits_a_fraction(variable.summaries[""].people, _terms_of(study), study.type)
    is_ample &= request.options.get("conditional") in (None, study.type.conditional)
    return [step._replace(reason=step.reason if is_ample else "", is_extra=True)]


def _of_one_exposure(study: Study, request: Request) -> list[Step]:
    whole = _of_whole(study, request)
    steps = _with_a_main_step(whole + _of_subgroups(study, request, whole))
    if study.type.is_adjusted and study.exposure:
        main = next(step for step in steps if step.purpose is Purpose.MAIN)
        # A table's crude and adjusted columns have one measure.
        of_risks = measure_of(main.method) is RISK_RATIO and study.type.sampling is COHORT
        crude = replace(study, type=study.type._replace(of_risks=of_risks))
        for variable in (study.exposure, *study.covariates):
            steps += _alone(variable, crude, request)
    return steps


def check_options(steps: Sequence[Step], study: Study, request: Request, others: set[str]) -> None:
    """Refuses an option that would change nothing. `others` are used outside these steps."""
    used = [step for step in steps if step.purpose is not Purpose.CRUDE]
    claimed = others | {name for step in used for name in step.options}
    # A flag has been turned round already.
    only_flags = study.reading and study.reading.is_binary and not study.type.is_adjusted
    if any(step.rows for step in used) or only_flags or study.parts:
        claimed.add("reference")
    if study.reading or study.type.exposure is Exposure.ORDERED:
        claimed.add("scores")
    for name in request.options.keys() - claimed:
        methods = [*dict.fromkeys(step.method.name for step in used)]
        hint = nearest(name, [option for step in used for option in step.method.options], "options")
        nor = ", nor has any other method that is run here" if methods[1:] else ""
        raise InputError(f"{methods[0]} has no option {name!r}{nor}. {hint}")


def _facts(data: Data) -> Facts:
    return Facts(
        reading_of(data).tally(keep_one_group=True).data if isinstance(data, Subjects) else data
    )


def _compares_subgroups(method: Method) -> bool:
    return measure_of(method) is HOMOGENEITY and not method.splittable


def _with_a_main_step(steps: list[Step]) -> list[Step]:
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
        return r.advice_for(f"adjusted_{study.type.model}", None)
    if (kind is Exposure.LEVELS and not study.is_by_level) or (
        study.is_by_level and study.type.sampling.has_time
    ):
        return r.advice_for(f"adjusted_{study.type.model}", None)
    assert counts is not None
    if isinstance(counts, Doses):
        return r.advice_for("unordered" if kind is Exposure.LEVELS else "ordered", None)
    advised = r.advice_for_counts(counts, _facts(study.whole))
    if counts.is_batch or not request.options.keys() & FIT_OPTIONS:
        return advised
    fitted = r.recommended_for(f"fitted_{study.type.model}")
    return [*(one._replace(reason="") if is_ratio(one.measure) else one for one in advised), fitted]


def _as_given(advice: Advice, purpose: Purpose, data: Data, study: Study, request: Request) -> Step:
    """Returns a step on the exposure as given, or by level if the method takes only two levels."""
    variable, method = study.exposure, advice.described
    if method.accepts is Subjects and variable:
        data = s.as_subjects(data)
    if variable is None or not variable.has_levels:
        return step_for(advice, purpose, variable, data, request)
    if method.accepts not in (Subjects, Doses):
        if advice.measure in (ATTRIBUTABLE_RISK, HOMOGENEITY) or study.type.is_adjusted:
            # The engine says why it cannot.
            return step_for(advice, purpose, variable, data, request)
        if not (variable.column and variable.column.sides):
            return s.levels_by_counting(advice, purpose, variable, data, request)
    if method.accepts is not Subjects or not study.is_by_level:
        has_subgroups = isinstance(data, Subjects) and reading_of(data).by
        if has_subgroups and not request.options.get("formula"):
            request = s.with_reference(request, study, variable, variable.reference)
        of_trend = method.accepts is Doses and "scores" in method.options
        return step_for(advice, purpose, variable, data, request)._replace(of_trend=of_trend)
    is_number = variable.column is None or variable.column.kind == "number"
    if is_number and variable.name not in (study.references or {}):
        return _of_trend(advice, purpose, data, study, request)
    request = s.with_reference(request, study, variable, variable.reference)
    return step_for(
        advice, purpose, variable, s.by_level_of(data, variable) if is_number else data, request
    )


def _of_trend(advice: Advice, purpose: Purpose, data: Data, study: Study, request: Request) -> Step:
    """Returns the step for a regression on the exposure's scores."""
    variable, reading = study.exposure, reading_of(s.as_subjects(data))
    assert variable is not None
    if variable.column is None:
        codes = reading.exposures[0].values.astype(int)
        reading = with_exposure(reading, replace(variable, codes=codes).as_scores)
    elif variable.column.kind != "number":
        reading = with_exposure(reading, variable.as_scores)
    request = s.with_reference(request, study, variable, None)
    return step_for(advice, purpose, variable, subjects_from(reading), request)._replace(
        of_trend=True
    )


def _of_whole(study: Study, request: Request) -> list[Step]:
    advised = _advised(study, request)
    if request.methods:
        advised = r.as_named(request.methods, advised)
    if study.type.by:
        advised = [one for one in advised if not _compares_subgroups(one.described)]
    steps = [_as_given(one, Purpose.OTHER, study.whole, study, request) for one in advised]
    variable = study.exposure
    if request.methods or not (variable and study.is_by_level):
        return steps
    levels = s.each_level(Purpose.MAIN, variable, study.whole, study, request)
    if study.type.of_risks and not study.type.is_adjusted:
        advice = r.recommended_for("adjusted_risks")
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
        plain = [step_for(one, Purpose.OTHER, variable, study.whole, request) for one in advised]
        steps = [*(step.superseded() for step in plain), levels._replace(is_extra=True)]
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
    model = r.design_of_model("adjusted", conditional)
    if not study.type.is_logistic:
        model = f"adjusted_{study.type.model}"
    elif first and measure_of(first) is RISK_RATIO and first.gives_covariance:
        model = "adjusted_risks"
    advised = (
        r.as_named([first] if first else [], []) if request.methods else [r.recommended_for(model)]
    )
    comparing = r.advice_for(f"{model}_subgroups", None) if len(given.subgroups) > 1 else []
    comparing = r.as_named([*filter(_compares_subgroups, request.methods)], comparing) or comparing
    by_default = study.type.exposure is Exposure.ORDERED and not request.methods
    # Without covariates, subgroups are compared by their trends if the levels have one.
    build = _of_trend if by_default and not study.type.is_adjusted else _as_given
    steps = [build(one, Purpose.SUBGROUP, given, study, request) for one in advised]
    steps += [build(one, Purpose.HOMOGENEITY, given, study, request) for one in comparing]
    if by_default and study.has_another_default and not steps[0].of_trend:
        steps[0] = step_for(advised[0], Purpose.OTHER, variable, given, request).superseded()
    if by_default and (steps[0].of_trend or steps[0].is_superseded):
        levels = s.levels_by_regression(Purpose.SUBGROUP, variable, given, study, request)
        steps.append(levels._replace(is_extra=True))
    return steps


def _of_counted_subgroups(study: Study, request: Request, whole: Sequence[Step]) -> list[Step]:
    given = study.given
    assert isinstance(given, Subjects)
    counts, facts = given.tally(), _facts(given)
    comparing = r.advice_for(r.design_of_subgroups(counts), facts) if len(counts) > 1 else []
    comparing = r.as_named([*filter(_compares_subgroups, request.methods)], comparing) or comparing
    estimates = r.as_named([step.method for step in whole[:1]], [])
    if not request.methods:
        suited = r.advice_for(r.design_of_study(counts), facts)
        best = next(one for one in suited if one.reason and one.measure is estimates[0].measure)
        fits = convert(counts, whole[0].method.accepts) is not None
        estimates = [best, *(one for one in estimates if fits and one.method != best.method)]
    tests = [
        step_for(one, Purpose.HOMOGENEITY, study.exposure, given, request) for one in comparing
    ]
    steps = [
        step_for(one, Purpose.OTHER if place else Purpose.SUBGROUP, study.exposure, given, request)
        for place, one in enumerate(estimates)
    ]
    return [*tests[:-1], *steps, *tests[-1:]]


def _alone(variable: Variable, study: Study, request: Request) -> list[Step]:
    """Returns the steps for a variable's crude ratios, as if it were the exposure."""
    assert study.reading is not None
    assert variable.column is not None
    column = variable.column._replace(role="exposure", doubts=())
    sampling = CASE_CONTROL if study.type.is_logistic else study.type.sampling
    reading = with_exposure(study.reading.with_roles(covariates=[]), column, sampling=sampling)
    data, plain = subjects_from(reading), request.without(*request.options.keys() - FIT_OPTIONS)
    alone = replace(study, exposure=variable, references={})
    regression = r.recommended_for(f"adjusted_{study.type.model}")
    if variable.has_levels:
        steps = (
            [s.each_level(Purpose.CRUDE, variable, data, alone, plain)]
            if variable.levels[1:]
            else []
        )
        if variable.kind is Exposure.ORDERED:
            steps.append(_of_trend(regression, Purpose.CRUDE, data, alone, plain))
    else:
        advice = regression
        if variable.kind is Exposure.FLAG and study.type.of_risks:
            advice = s.risks_by_counting(variable)
        elif variable.kind is Exposure.FLAG:
            advice = r.recommended_for(r.design_of_screen(reading, {}))
        steps = [step_for(advice, Purpose.CRUDE, variable, data, plain)]
    return [step._replace(reason="", optional=True, is_extra=True) for step in steps]


def _of_screen(study: Study, request: Request) -> list[Step]:
    reading, counts = study.reading, study.counts
    assert reading is not None
    has_flags = any(part.type.exposure is Exposure.FLAG for part in study.parts)
    design = r.design_of_screen(reading, request.options, has_flags)
    advised = [r.recommended_for(design)]
    if counts is not None and advised[0].described.accepts is not Subjects:
        # What is recommended for one exposure may not depend on the others.
        fixed = r.advice_for("cohort_list", None) if reading.sampling is COHORT else advised
        measures = {one.measure for one in fixed}
        usual = r.advice_for_counts(counts, _facts(study.whole))
        usual = [one._replace(reason="") if one.measure in measures else one for one in usual]
        advised = [*{(one.method, *one.options): one for one in (*usual, *fixed)}.values()]
    if request.methods:
        advised = r.as_named(request.methods, advised)
    steps = [step_for(one, Purpose.OTHER, None, study.whole, request) for one in advised]
    steps = _with_a_main_step([step._replace(if_separated={}) for step in steps])
    if study.type.is_adjusted:
        main = next(step for step in steps if step.purpose is Purpose.MAIN)
        of_odds = reading.sampling is COHORT and measure_of(main.method) is not RISK_RATIO
        sampling = CASE_CONTROL if of_odds else reading.sampling
        alone = replace(reading.with_roles(covariates=[]), sampling=sampling)
        advice = r.recommended_for(r.design_of_screen(alone, {}))
        crude = step_for(
            advice, Purpose.CRUDE, None, subjects_from(alone), request.without(*request.options)
        )
        steps.append(crude._replace(reason="", if_separated={}, is_extra=True))
    return steps


def _of_mixed_list(study: Study, request: Request) -> list[Step]:
    """Returns the steps that screen all exposures, and then analyse each as if it were alone.

    A list of exposures is a search for effects, so a sparse exposure gets the p-values of a screen.
    """
    screened = next(step for step in _of_screen(study, request) if step.purpose is Purpose.MAIN)
    steps = [screened._replace(purpose=Purpose.SCREEN)]
    # One column of a table must have one measure.
    odds = any(part.type.exposure is not Exposure.FLAG for part in study.parts)
    for part in study.parts:
        if odds and part.type.sampling is COHORT:
            given, whole = (
                subjects_from(replace(reading_of(s.as_subjects(data)), sampling=CASE_CONTROL))
                for data in (part.given, part.whole)
            )
            part = replace(part, given=given, whole=whole)
        assert part.exposure is not None
        named = (part.references or {}).get(part.exposure.name)
        own = _of_one_exposure(
            replace(part, covariates=()), s.with_reference(request, part, part.exposure, named)
        )
        if _is_sparse(part.exposure):
            own = [*map(s.with_a_sound_tail, own)]
        steps += [
            step._replace(is_extra=True)
            for step in own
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
    return bool(min(expected, people.min()) < r.FEWEST_FOR_WALD)
