"""The further results that earlier releases returned, and their order.

Programs read `Analysis.results` by position, so these must stay. No table or sentence shows them.
"""

from collections.abc import Sequence
from itertools import groupby

from casecontrol.analysis import questions
from casecontrol.analysis.findings import Finding
from casecontrol.analysis.plan import Plan, steps_for
from casecontrol.analysis.questions import Form, Purpose, Question, Route
from casecontrol.analysis.recommendations import Advice
from casecontrol.analysis.steps import Step, step_for
from casecontrol.analysis.study import Request, Study
from casecontrol.data import Subjects
from casecontrol.data.convert import convert
from casecontrol.engine.measure import ATTRIBUTABLE_RISK, ODDS_RATIO, RISK_RATIO, is_test

_LATER = (Purpose.CRUDE, Purpose.INTERACTION, Purpose.MATCHING, Purpose.VERDICT)


def with_released_steps(plan: Plan, study: Study, request: Request) -> list[Step]:
    steps = plan.steps
    if study.exposure and not request.methods:
        if plan.ratio is RISK_RATIO and steps[0].question.route is not Route.COUNTS:
            steps = _with_every_odds_ratio(steps, study, request)
        steps = [x for step in steps for x in _with_its_earlier_form(step, steps, study, request)]

    def section(step: Step) -> tuple[object, ...]:
        question = step.question
        return question.variable, question.by_subgroup, question.ratio, step.purpose in _LATER

    parts = {part.exposure: part for part in study.parts}
    return [
        step
        for _, group in groupby(steps, section)
        for step in _tests_around_the_ratios(
            sorted(
                group, key=lambda x: _is_for_the_table(x, parts.get(x.variable, study), request)
            ),
            bool(parts),
        )
    ]


def _with_every_odds_ratio(steps: list[Step], study: Study, request: Request) -> list[Step]:
    """Puts a cohort's whole analysis of odds ratios before that of its risk ratios."""

    def asked(step: Step) -> tuple[Question, str]:
        return step.question.of(Purpose.OTHER), step.method.name

    shown = {asked(step): step for step in steps}
    odds = steps_for(questions.of_exposure(study, request, ODDS_RATIO), study, request)
    # These two keep their purpose, which is all that separates their rows from the main model's.
    odds = [shown.pop(asked(x), x.hidden(Purpose.CRUDE, Purpose.TREND)) for x in odds]
    return [*odds, *shown.values()]


def _with_its_earlier_form(
    step: Step, steps: list[Step], study: Study, request: Request
) -> list[Step]:
    """Adds the models with `compute`'s reference level, and a cohort's first method by subgroup."""
    question = step.question
    if question.route is Route.COUNTS and step.purpose is Purpose.SUBGROUP:
        assert isinstance(study.given, Subjects)
        first = steps[0].method
        if first is step.method or convert(study.given.tally(), first.accepts) is None:
            return [step]
        return [step, step_for(question, Advice(None, first.name), study, request).hidden()]
    is_of_levels = question.form is Form.LEVELS and question.measure is question.ratio
    by_model = question.adjusted or (
        questions.is_modelled(study, request) and not question.by_subgroup
    )
    if not (study.has_another_default and is_of_levels and by_model) or step.purpose in _LATER:
        return [step]
    if question.ratio is RISK_RATIO and step.purpose is Purpose.OTHER:
        return [step]
    asked = [question._replace(form=Form.GIVEN)]
    if question.ratio is ODDS_RATIO and not (question.conditional or question.by_subgroup):
        asked.insert(0, asked[0]._replace(conditional=True, is_optional=True))
    return [*map(Step.hidden, steps_for(asked, study, request)), step]


def _tests_around_the_ratios(steps: list[Step], in_a_list: bool) -> list[Step]:
    """Puts the subgroups' ratios from counts just before the last test that compares them.

    A list leaves out that last test, unless it is the only one.
    """
    tests = [x for x in steps if x.purpose is Purpose.HOMOGENEITY]
    if not tests or tests[0].question.route is not Route.COUNTS:
        return steps
    first = tests if in_a_list and tests[0].method.name == "homogeneity.score" else tests[:-1]
    return sorted(steps, key=lambda step: not any(step is test for test in first))


def _is_for_the_table(step: Step, study: Study, request: Request) -> bool:
    """Whether a step gives the exposure in a form that the first release did not."""
    question = step.question
    if request.methods or question.variable is None or step.purpose is Purpose.CRUDE:
        return False
    if question.form is Form.LEVELS:
        return question.by_subgroup or questions.is_modelled(study, request)
    if question.form is Form.TREND and question.route is Route.MODEL and not question.by_subgroup:
        return questions.form_in_a_model(study, request) is not Form.TREND
    return False


def _is_early(step: Step, study: Study, request: Request) -> bool:
    """Whether a step's result comes before those of the interaction and the table."""
    question = step.question
    if step.purpose in _LATER or (study.parts and question.variable):
        return False
    is_further = question.ratio is RISK_RATIO or question.measure is ATTRIBUTABLE_RISK
    if is_further and study.exposure and not (request.methods or question.route is Route.COUNTS):
        return False
    return not _is_for_the_table(step, study, request)


def in_released_order(findings: Sequence[Finding], study: Study, request: Request) -> list[Finding]:
    early, later = [], []
    for finding in findings:
        is_early = _is_early(finding.step, study, request)
        if is_early:
            early.append(finding.before_profiles or finding)
        if finding.before_profiles or not is_early:
            later.append(finding)
    later.sort(key=lambda x: (x.purpose is not Purpose.INTERACTION, x.purpose is Purpose.MATCHING))
    return (early if request.methods else _with_limits_first(early)) + later


def _with_limits_first(findings: list[Finding]) -> list[Finding]:
    """Puts the recommended result of the same measure first, if the first result has no limits."""
    first, measure = findings[0].result, findings[0].measure
    if is_test(measure) or findings[0].computed.batch:
        return findings
    if first.low > measure.lowest or first.high < measure.highest:
        return findings
    return sorted(
        findings,
        key=lambda x: not (x.step.reason and x.measure is measure and not x.computed.batch),
    )
