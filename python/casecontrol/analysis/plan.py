"""Choosing the steps that answer a study's questions. Nothing here runs a method."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

from casecontrol.analysis import questions
from casecontrol.analysis.facts import Facts
from casecontrol.analysis.questions import Form, Purpose, Question, Route, WhyOdds
from casecontrol.analysis.recommendations import Advice, advice_for, recommended_for
from casecontrol.analysis.request import Request
from casecontrol.analysis.steps import Step, data_for, for_sparse_data, step_for
from casecontrol.analysis.study import Study
from casecontrol.analysis.study_type import Exposure, grouping_of_counts
from casecontrol.data import Counts, Data, Strata, Subjects
from casecontrol.data.counts import held
from casecontrol.data.sampling import COHORT
from casecontrol.data.subjects.arguments import Arguments
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.engine import Measure, Method
from casecontrol.engine.measure import HOMOGENEITY, ODDS_RATIO, RISK_RATIO, is_ratio
from casecontrol.engine.method import measure_of
from casecontrol.errors import InputError, nearest


class Plan(NamedTuple):
    # One step is `MAIN`. In a mixed list, one step per exposure is.
    steps: list[Step]
    ratio: Measure
    why_odds: WhyOdds | None
    # The tests of a curve, which come after all other results.
    of_curve: list[Step]


def plan_for(study: Study, request: Request) -> Plan:
    ratio, why_odds = questions.leading_ratio(study, request)
    if study.parts:
        steps = _of_mixed_list(study, request, ratio)
    elif study.type.exposure is Exposure.MANY:
        steps = _of_list(study, request)
    elif request.methods:
        steps = _of_named_methods(study, request, ratio)
    else:
        asked = questions.of_exposure(study, request, ratio)
        asked += questions.of_further_measures(study, request, ratio)
        steps = _with_a_main_step(steps_for(asked, study, request))
    if counts := _counts_compared(study, steps):
        is_stratified = study.type.grouping.is_stratified
        steps += matching_steps(counts, study.whole, _main(steps).question) if is_stratified else []
    main = _main(steps)
    tests = steps_for(questions.of_curve(study, main.question, main.method), study, request)
    of_curve = [step._replace(comes_last=True) for step in tests]
    return Plan(allowing_for(study, steps), ratio, why_odds, allowing_for(study, of_curve))


def allowing_for(study: Study, steps: list[Step]) -> list[Step]:
    """Returns the steps. If events vary too much, only those with robust errors are recommended."""
    if not study.is_overdispersed:
        return steps
    return [x if x.options.get("robust") else x._replace(reason="") for x in steps]


def advice_of(question: Question, study: Study, request: Request) -> list[Advice]:
    if question.route is not Route.COUNTS:
        facts = study.level_facts(question.variable, request) if question.variable else None
        return advice_for(question, facts)
    data = data_for(question, study)
    kind = type(
        data.tally() if isinstance(data, Subjects) and data is not study.whole else study.counts
    )
    counts = (
        reading_of(data).tally(keep_one_group=True).data if isinstance(data, Subjects) else data
    )
    of_counts = Facts(counts, kind, study.has_only_cases)
    if question.purpose is Purpose.SUBGROUP:
        return [recommended_for(question, of_counts)]
    return advice_for(question, of_counts)


def steps_for(asked: Iterable[Question], study: Study, request: Request) -> list[Step]:
    return [
        step_for(question, advice, study, request)
        for question in asked
        for advice in advice_of(question, study, request)
    ]


def _main(steps: Iterable[Step]) -> Step:
    return next(step for step in steps if step.purpose is Purpose.MAIN)


def _with_a_main_step(steps: list[Step]) -> list[Step]:
    """Returns the steps with one marked as main, preferring a ratio, and then a recommended one."""
    if any(step.purpose is Purpose.MAIN for step in steps):
        return steps

    def rank(step: Step) -> tuple[bool, ...]:
        of_a_ratio = is_ratio(measure_of(step.method))
        return step.question.by_subgroup, not of_a_ratio, not (step.reason and of_a_ratio)

    main = min(steps, key=rank)
    return [step.serving(Purpose.MAIN) if step is main else step for step in steps]


def _named(
    methods: Iterable[Method], like: Question, usual: list[Question], study: Study, request: Request
) -> list[Step]:
    """Returns the steps of named methods. Each keeps any recommendation that `usual` gives it."""
    advised = {
        advice.method: advice._replace(optional=False)
        for question in usual
        for advice in advice_of(question, study, request)
        if not advice.options
    }
    steps = []
    for method in methods:
        question = questions.of_named_method(method, like, study, request)
        advice = advised.get(method.name, Advice(None, method.name))
        steps.append(step_for(question, advice, study, request))
    return steps


def _ratio_of(method: Method, study: Study) -> Measure:
    """Returns the ratio of the models that go with a method that the user named."""
    if study.type.sampling is COHORT and measure_of(method) is not RISK_RATIO:
        return ODDS_RATIO
    return questions.natural_ratio(study.type.sampling)


def _of_named_methods(study: Study, request: Request, ratio: Measure) -> list[Step]:
    comparing = [
        method
        for method in request.methods
        if study.type.by and measure_of(method) is HOMOGENEITY and not method.splittable
    ]
    methods = [method for method in request.methods if method not in comparing]
    like = questions.model_question(study, ratio).of(Purpose.OTHER)
    usual = [x for x in questions.of_whole(study, request, ratio) if x.form is not Form.LEVELS]
    steps = _named(methods, like, usual, study, request)

    # The first method is run in each subgroup too, and its kind decides the test between them.
    if methods and methods[0].gives_covariance:
        like = questions.model_question(study, _ratio_of(methods[0], study))
        like = like._replace(conditional=methods[0].within_strata)
    elif study.type.exposure is Exposure.FLAG and not study.type.is_adjusted:
        like = like._replace(route=Route.COUNTS, ratio=questions.natural_ratio(study.type.sampling))
    if asked := questions.of_subgroups(study, request, like):
        each, *tests = asked
        steps += _named(methods[:1], each, [], study, request)
        compared = each.of(Purpose.HOMOGENEITY)
        steps += _named(comparing, compared, tests, study, request) or steps_for(
            tests, study, request
        )
    steps = _with_a_main_step(steps)
    # A table's crude and adjusted columns have one measure.
    crude = questions.of_crude_ratios(study, request, _ratio_of(_main(steps).method, study))
    return steps + steps_for(crude, study, request)


def _of_list(study: Study, request: Request) -> list[Step]:
    asked = questions.of_list(study, request)
    if request.methods:
        steps = _named(request.methods, asked[0]._replace(yields=()), asked, study, request)
    else:
        advised = [(x, advice) for x in asked for advice in advice_of(x, study, request)]
        once = {(advice.method, *advice.options): (x, advice) for x, advice in advised}
        steps = [step_for(x, advice, study, request) for x, advice in once.values()]
    steps = _with_a_main_step(steps)
    if study.type.is_adjusted:
        steps.append(crude_step_of_list(study, request, _ratio_of(_main(steps).method, study)))
    return steps


def crude_step_of_list(study: Study, request: Request, ratio: Measure) -> Step:
    alone = data_for(Question(Purpose.CRUDE, ratio, ratio, Route.TABLES), study)
    assert isinstance(alone, Subjects)
    kept = {"robust", "scaled"} if request.corrects_errors else set()
    request = request.without(*request.options.keys() - kept)
    crude = questions.of_screen(reading_of(alone), request).of(Purpose.CRUDE)
    return steps_for([crude], study, request)[0]._replace(reason="")


def _of_mixed_list(study: Study, request: Request, ratio: Measure) -> list[Step]:
    """Returns the steps that screen all exposures, and then analyse each as if it were alone.

    A list of exposures is a search for effects, so a sparse exposure gets the p-values of a screen.
    """
    steps = [_main(_of_list(study, request)).serving(Purpose.SCREEN)]
    for part in study.parts:
        is_sparse = part.exposure and part.exposure.is_sparse
        part, own = replace(part, covariates=()), request.with_references(part.references)
        of_part = _with_a_main_step(steps_for(questions.of_exposure(part, own, ratio), part, own))
        steps += [
            for_sparse_data(step) if is_sparse else step
            for step in of_part
            if step.purpose is not Purpose.OTHER
            and (step.reason or step.purpose is not Purpose.HOMOGENEITY)
        ]
    return steps


def _counts_compared(study: Study, steps: Sequence[Step]) -> Counts | None:
    """Returns the counts of a case-control study of one flag, if the main method takes counts."""
    if study.type.exposure is not Exposure.FLAG or _main(steps).method.accepts is Subjects:
        return None
    counts = study.counts
    return (
        None if not counts or study.type.sampling.follows_up or held(counts).fractional else counts
    )


def matching_steps(counts: Counts, given: Data, like: Question | None = None) -> list[Step]:
    """Returns the steps for the crude, the matched and the exact odds ratio, and perhaps a test.

    The last two are of the data as `given`, so that an analysis that has them runs them once.
    """
    variable = like.variable if like else None
    question = Question(Purpose.MATCHING, ODDS_RATIO, ODDS_RATIO, Route.TABLES, variable)
    advised = advice_for(question, None)
    if not grouping_of_counts(counts).is_matched:
        test = question.of(Purpose.VERDICT, HOMOGENEITY, route=Route.COUNTS)
        advised += [x for x in advice_for(test, Facts(counts, Strata)) if x.reason]
    return [
        Step(question.of(Purpose.VERDICT), advice.described, {}, given)
        if advice.reason
        else Step(question, advice.described, {}, counts)
        for advice in advised
    ]


def p_value_function_steps(study: Study, main: Step) -> list[Step]:
    """Returns a step for each curve, if the main result is an odds ratio from counts."""
    counts = _counts_compared(study, [main])
    if not counts or measure_of(main.method) is not ODDS_RATIO or main.method.pools_strata:
        return []
    question = Question(Purpose.P_VALUE_FUNCTION, ODDS_RATIO, ODDS_RATIO, Route.TABLES)
    return [Step(question, advice.described, {}, counts) for advice in advice_for(question, None)]


def check_options(steps: Sequence[Step], study: Study, request: Request) -> None:
    """Refuses an option that would change nothing."""
    used = [step for step in steps if step.purpose not in (Purpose.CRUDE, Purpose.NONLINEAR)]
    claimed = {name for step in used for name in step.options}
    # The reference of a yes/no exposure has already been applied.
    only_flags = study.reading and study.reading.is_binary and not study.type.is_adjusted
    if any(step.rows for step in used) or only_flags or study.parts or request.interaction:
        claimed.add("reference")
    if study.type.exposure is Exposure.ORDERED:
        claimed.add("scores")
    for name in request.options.keys() - claimed:
        if name in {field.name for field in fields(Arguments)} - {"scores"}:
            raise InputError(f"{name}= is an argument of Subjects, and not of analyze")
        own = [step.method for step in used if step.purpose not in _TAKE_NO_OPTIONS]
        methods = [*dict.fromkeys(method.name for method in own)]
        options = [option for method in own for option in method.options]
        hint = nearest(name, [*options, *_ARGUMENTS], "options")
        nor = ", and neither has any other method of this analysis" if methods[1:] else ""
        raise InputError(f"{methods[0]} has no option {name!r}{nor}. {hint}")


# The arguments of `analyze` that a wrong name may have been meant for.
_ARGUMENTS = ("confidence_level", "alternative", "interaction", "threads")
_TAKE_NO_OPTIONS = (Purpose.INTERACTION, Purpose.MATCHING, Purpose.VERDICT)
