"""The further results that earlier releases returned, and their order.

Programs read `Analysis.results` by position, so these must stay. No table or sentence shows them.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, groupby
from typing import Any

from casecontrol.analysis import questions
from casecontrol.analysis.findings import Finding
from casecontrol.analysis.plan import Plan, crude_step_of_list, plan_for, steps_for
from casecontrol.analysis.questions import Form, Purpose, Route
from casecontrol.analysis.recommendations import Advice
from casecontrol.analysis.request import Request
from casecontrol.analysis.steps import Step, step_for
from casecontrol.analysis.study import Study
from casecontrol.analysis.study_type import Exposure
from casecontrol.analysis.variables import Basis
from casecontrol.data import Subjects
from casecontrol.data.convert import convert
from casecontrol.engine.measure import ATTRIBUTABLE_RISK, ODDS_RATIO, RISK_RATIO, is_test

_PLACES = {Purpose.INTERACTION: 0, Purpose.MATCHING: 2, Purpose.NONLINEAR: 4}
_LATER = (Purpose.CRUDE, Purpose.VERDICT, *_PLACES)


def with_released_steps(plan: Plan, study: Study, request: Request) -> list[Step]:
    if study.is_clustered:
        return plan.steps
    steps, earlier = _of_plan(plan, study, request), _as_first_decided(study)
    if earlier is study:
        return steps
    asked = request.without("robust") if study.is_overdispersed else request
    first, rest = _merged(_of_plan(plan_for(earlier, asked), earlier, asked), steps)
    return [*first, *(step._replace(comes_last=True) for step in rest)]


def _as_first_decided(study: Study) -> Study:
    """Returns the study without the decisions that earlier releases did not make."""
    variable, parts = study.exposure, [*map(_as_first_decided, study.parts)]
    if variable and study.sorted_reference:
        variable = replace(variable, reference=study.sorted_reference, basis=Basis.CHOSEN)
    elif variable and variable.basis is Basis.SORTING:
        variable = replace(variable, basis=Basis.CHOSEN)
    is_the_same = variable is study.exposure and parts == [*study.parts]
    if is_the_same and not (study.has_only_cases or study.is_overdispersed):
        return study
    changes: dict[str, Any] = {"has_only_cases": False, "is_overdispersed": False}
    return replace(study, exposure=variable, parts=parts, **changes)


def _merged(earlier: list[Step], steps: list[Step]) -> tuple[list[Step], list[Step]]:
    """Returns the earlier steps, hidden unless `steps` has them too, and the rest of `steps`."""

    def asked(step: Step) -> tuple[object, ...]:
        question, variable = step.question, step.variable and step.variable.name
        is_crude = step.purpose is Purpose.CRUDE
        what = variable, question.form, question.by_subgroup, question.ratio, is_crude
        return *what, step.method.name, repr(step.options), *step.rows

    left, merged = [*steps], []
    for step in (x for x in earlier if x.purpose is not Purpose.NONLINEAR):
        same = next((at for at, other in enumerate(left) if asked(other) == asked(step)), None)
        # These two keep their purpose, which is all that separates their rows from the main
        # model's.
        merged.append(step.hidden(Purpose.CRUDE, Purpose.TREND) if same is None else left.pop(same))
    return merged, left


def _of_plan(plan: Plan, study: Study, request: Request) -> list[Step]:
    steps = plan.steps
    if study.exposure and not request.methods:
        if plan.ratio is RISK_RATIO and steps[0].question.route is not Route.COUNTS:
            # A cohort's whole analysis of odds ratios comes before that of its risk ratios.
            odds = steps_for(questions.of_exposure(study, request, ODDS_RATIO), study, request)
            steps = [*chain(*_merged(odds, steps))]
        steps = [x for step in steps for x in _with_its_earlier_form(step, steps, study, request)]

    parts = {part.exposure: part for part in study.parts}
    if request.corrects_errors:
        steps = [
            y for x in steps for y in _with_plain_errors(x, parts.get(x.variable, study), request)
        ]

    def section(step: Step) -> tuple[object, ...]:
        question = step.question
        return question.variable, question.by_subgroup, question.ratio, step.purpose in _LATER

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


def _with_plain_errors(step: Step, study: Study, request: Request) -> list[Step]:
    """Adds the crude ratio of a flag or a list, as it is without robust or scaled errors."""
    question, variable = step.question, step.variable
    if step.purpose is not Purpose.CRUDE or (variable and variable.kind is not Exposure.FLAG):
        return [step]
    plain = request.without("robust", "scaled")
    if variable:
        (earlier,) = steps_for([question._replace(route=Route.TABLES)], study, plain)
    else:
        earlier = crude_step_of_list(study, plain, question.ratio)
    return [earlier.hidden(Purpose.CRUDE), step._replace(comes_last=True)]


def _with_its_earlier_form(
    step: Step, steps: list[Step], study: Study, request: Request
) -> list[Step]:
    """Adds a cohort's first method by subgroup, or the models with `compute`'s reference."""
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
    if step.comes_last or step.purpose in _LATER or (study.parts and question.variable):
        return False
    is_further = question.ratio is RISK_RATIO or question.measure is ATTRIBUTABLE_RISK
    if is_further and study.exposure and not (request.methods or question.route is Route.COUNTS):
        return False
    return not _is_for_the_table(step, study, request)


def in_released_order(findings: Sequence[Finding], study: Study, request: Request) -> list[Finding]:
    if study.is_clustered:
        return [*findings]
    early, later = [], []
    for finding in findings:
        is_early = _is_early(finding.step, study, request)
        if is_early:
            early.append(finding.before_profiles or finding)
        if finding.before_profiles or not is_early:
            later.append(finding)
    later.sort(key=lambda x: _PLACES.get(x.purpose, 3 if x.step.comes_last else 1))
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
