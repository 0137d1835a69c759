"""Running the steps of a plan, and gathering their findings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from casecontrol.analysis import joint_effects, matching, modifiers, released
from casecontrol.analysis.curves import Curve
from casecontrol.analysis.facts import FEWEST_CLUSTERS
from casecontrol.analysis.findings import Finding, Findings, Ratio, Sensitivity, finding_of
from casecontrol.analysis.interaction_table import Interaction, results_of
from casecontrol.analysis.plan import check_options, p_value_function_steps, plan_for, steps_for
from casecontrol.analysis.questions import Purpose, form_in_a_model, model_question
from casecontrol.analysis.recommendations import SEPARATED
from casecontrol.analysis.request import Request
from casecontrol.analysis.screening import check_and_warn, screen_quietly
from casecontrol.analysis.sensitivity import e_value
from casecontrol.analysis.steps import Step
from casecontrol.analysis.study import Study
from casecontrol.analysis.studying import study_of
from casecontrol.analysis.variables import Summary, Variable, summary_of
from casecontrol.data import Data, Doses, Floats, Subjects
from casecontrol.data.sampling import CASE_CONTROL
from casecontrol.data.subjects.losses import Inclusion
from casecontrol.data.subjects.reading import Reading, sets_within_subgroups
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.data.subjects.terms import complete_for
from casecontrol.engine import Result, Settings, Status, compute
from casecontrol.engine.jobs import is_by_block
from casecontrol.engine.measure import EFFECT_RATIOS, ODDS_RATIO, RATE_RATIO, is_test
from casecontrol.engine.settings import as_arguments
from casecontrol.errors import InputError, StudyError, warn

# Above this risk, an odds ratio is not close to the risk ratio (VanderWeele and Ding 2017).
_RARE = 0.15
# Profiles of more terms than this can take minutes, so they are run only if asked for.
_MOST_PROFILED = 40
# Between limits at these normal deviates, the p-value function can be drawn to within 0.01.
_DEVIATES = (1e-4, 0.01, 0.1, 0.35, 0.8, 1.4, 2.2, 3.2)
_TOO_LARGE = "the study is too large for it"


def findings_of(data: Data, request: Request) -> Findings:
    study = study_of(data, request)
    if not isinstance(request.options.get("reference") or {}, Mapping) or study.shape:
        # The methods take neither "lowest" nor a curve's reference value.
        request = request.with_references(study.references)
    study, request = _allowing_for_dispersion(study, request)
    second = joint_effects.second_column(study, request) if request.interaction else None
    joint = joint_effects.steps_for(study, request, second) if second else []
    _refuse_unused_quantiles(study, second.name if second else "")
    # The scores are now in the study, and the interaction has its own kind of interval.
    request = request.without(*(["scores"] if study.reading else []))
    request = request.without(*(x for step in joint for x in step.options.keys() & {"interval"}))
    plan = plan_for(study, request)
    steps = [*released.with_released_steps(plan, study, request), *joint]
    check_options(steps, study, request)
    modifier, of_modifier = modifiers.plan_for(study, request, second) if second else (None, [])
    steps += [*plan.of_curve, *of_modifier]
    for doubt in study.doubts:
        warn(doubt)

    runner = _Runner(study, request.settings)
    findings = [finding for step in steps for finding in runner.findings_of(step)]
    leading = next(finding for finding in findings if finding.purpose is Purpose.MAIN)
    if leading.screen:
        check_and_warn(leading.screen)
    of_matching = [x.result for x in findings if x.purpose in (Purpose.MATCHING, Purpose.VERDICT)]
    # If the user named the methods, the results include no others.
    unlisted = [Purpose.VERDICT, *([Purpose.MATCHING] if request.methods else [])]
    listed = [finding for finding in findings if finding.purpose not in unlisted]
    curve = Curve.of(study, leading.step, leading.result)
    further_terms = _further_terms(study, leading)
    quoted = [] if further_terms else _quoted(study, leading)
    if curve and curve.shape.is_curve:
        listed.append(_points_of(curve, study, leading))
        quoted = listed[-1].ratios
    elif study.shape and not study.shape.is_curve and further_terms:
        quoted = [leading.ratio((leading.result.labels or ()).index(further_terms[0]))]
    return Findings(
        study=study,
        settings=request.settings,
        named=bool(request.methods),
        why_odds=plan.why_odds,
        results=released.in_released_order(listed, study, request),
        leading=leading,
        quoted=quoted,
        further_terms=further_terms,
        in_subgroups=_people_in_subgroups(findings, study),
        sample=_inclusion(leading.step, study.reading).sample()
        if study.reading and study.exposure
        else None,
        sensitivity=_sensitivity(study, quoted),
        matching=matching.evaluation_of(
            study.counts, *of_matching, of_risk_sets=study.is_from_risk_sets
        )
        if of_matching
        else None,
        interaction=runner.interaction,
        curve=curve,
        modifier=modifier,
        left_out=runner.left_out,
    )


def _points_of(curve: Curve, study: Study, leading: Finding) -> Finding:
    curve.warn_if_outside(np.array([curve.reference]))
    result, rows = curve.result_at(curve.quoted(), curve.reference)
    step = leading.step.serving(Purpose.CURVE)._replace(rows=rows, reason="", comes_last=True)
    return finding_of(step, study, result)


def _refuse_unused_quantiles(study: Study, second: str) -> None:
    if study.reading is None or not study.reading.quantiles:
        return
    used = {second, *(entry.name for entry in study.codebook or study.reading.codebook)}
    for name in study.reading.quantiles.keys() - used:
        raise InputError(
            f"quantiles (--quantiles): {name!r} is not in the analysis. Give it a role, or leave it"
            " out"
        )


def _allowing_for_dispersion(study: Study, request: Request) -> tuple[Study, Request]:
    """Fits rates once if events recur, and asks for robust errors if they vary too much for others.

    A table with few rows is left alone, because its dispersion may be a difference between strata.
    """
    reading, variable = study.reading, study.exposure
    if (
        not (reading and variable)
        or request.methods
        or request.has_fit_options
        or study.is_clustered
    ):
        return study, request
    people = reading.people
    if people.events is None or not (people.events > 1).any():
        return study, request
    question = model_question(study, RATE_RATIO)._replace(form=form_in_a_model(study, request))
    (step,) = steps_for([question], study, request)
    assert step.data is not None
    details = compute(
        step.method.name, step.data, **as_arguments(request.settings), **step.options
    ).details
    if not details["overdispersed"] or details["residual_df"] < FEWEST_CLUSTERS:
        return study, request
    assert variable.codes is not None
    rows = people.present() & (people.case == 1)
    with_events = [
        people.among(rows & (variable.codes == x)) for x in range(len(variable.levels) or 1)
    ]
    if min(with_events) * variable.informative_share >= FEWEST_CLUSTERS:
        request = request._replace(options={**request.options, "robust": True})
    return replace(study, is_overdispersed=True), request


class _Runner:
    def __init__(self, study: Study, settings: Settings) -> None:
        self._study, self._settings = study, settings
        # The results without options, by their method and data, for steps that repeat one.
        self._known: dict[tuple[str, int], Result] = {}
        self.left_out: list[tuple[Step, str]] = []
        self.interaction: Interaction | None = None

    def findings_of(self, step: Step) -> list[Finding]:
        """Returns a step's findings. There are none if it is optional, and cannot be run."""
        if step.purpose is Purpose.INTERACTION:
            self.interaction = joint = joint_effects.of_step(step, self._settings)
            step, name = step._replace(options=joint.joint.options), " and ".join(joint.exposures)
            return [finding_of(step, self._study, x, of_variable=name) for x in results_of(joint)]
        try:
            finding = self._run(step)
        except InputError as error:
            if not step.optional:
                raise
            return self._leave_out(
                step, _TOO_LARGE if isinstance(error, StudyError) else str(error)
            )
        if step.optional and is_test(finding.measure):
            if step.reason and finding.result.status == Status.NOT_ESTIMABLE:
                return self._leave_out(step, _TOO_LARGE)
        elif step.optional and np.isnan(finding.result.estimate).all():
            # A method that gave no estimate is not recommended.
            finding = replace(finding, step=finding.step._replace(reason=""))
        if finding.is_unreliable:
            step = step._replace(reason="")
            finding = replace(finding, step=step.described())
        if not (step.if_separated and _needs_profiles(finding)):
            return [finding]
        options, reason = {**step.options, **step.if_separated}, step.reason
        profiled = self._run(step._replace(options=options, reason=reason and reason + SEPARATED))
        return [replace(profiled, before_profiles=replace(finding, step=finding.step.hidden()))]

    def _leave_out(self, step: Step, why: str) -> list[Finding]:
        self.left_out.append((step.described(), why))
        return []

    def _run(self, step: Step) -> Finding:
        data, name = step.data, step.method.name
        assert data is not None
        if isinstance(data, Subjects) and reading_of(data).screen and is_by_block(step.method):
            screen = screen_quietly(data, name, Request(self._settings, step.options))
            return finding_of(step, self._study, screen.result, screen)
        result = self._known.get((name, id(data))) if step.purpose is Purpose.VERDICT else None
        result = result or compute(name, data, **as_arguments(self._settings), **step.options)
        if step.purpose is Purpose.MODIFIER:
            result = modifiers.ratios_in(result, step)
        elif not step.options:
            self._known[name, id(data)] = result
        return finding_of(step, self._study, result)


def _needs_profiles(finding: Finding) -> bool:
    """Whether a term other than a stratum's is separated, in a model that is not too wide."""
    if len(finding.keys) > _MOST_PROFILED * len({key.subgroup for key in finding.keys}):
        return False
    of_strata = [row for row, term in finding.terms.items() if not term.made_from]
    return bool((np.delete(finding.result.status, of_strata) == Status.SEPARATION).any())


def p_value_functions(findings: Findings) -> dict[str, Floats]:
    """Returns, for each curve of a saved report, some normal deviates and the limits at each."""
    z, threads, curves = findings.settings.z, findings.settings.threads or None, {}
    deviates = [*_DEVIATES, *([min(z + 0.5, 8)] if z > _DEVIATES[-1] - 0.4 else [])]
    steps = p_value_function_steps(findings.study, findings.leading.step)
    for name, step in zip(["Exact", "Mid-P"], steps, strict=False):
        assert step.data is not None
        levels = [math.erf(deviate / math.sqrt(2)) for deviate in deviates]
        results = [
            compute(step.method.name, step.data, confidence_level=x, threads=threads)
            for x in levels
        ]
        curves[name] = np.array([deviates, [x.low for x in results], [x.high for x in results]])
    return curves


def _people_in_subgroups(
    findings: list[Finding], study: Study
) -> dict[Variable, dict[str, Summary]]:
    """Returns the people whom each exposure's method used in each subgroup."""
    summaries = {}
    for part in study.parts or [study]:
        variable = part.exposure
        steps = [
            x.step
            for x in findings
            if x.purpose is Purpose.SUBGROUP and x.step.variable is variable
        ]
        if not (variable and steps and isinstance(part.given, Subjects)):
            continue
        reading = reading_of(part.given)
        people = replace(reading.people, stratum=sets_within_subgroups(reading))
        used = replace(_inclusion(steps[0], reading), people=people).used
        summaries[variable] = {
            name: summary_of(variable, people, used, reading.subgroups[name])._replace(
                missing=x.missing
            )
            for name, x in variable.summaries.items()
            if name
        }
    return summaries


def _inclusion(step: Step, reading: Reading) -> Inclusion:
    method, formula, compared = step.method, step.options.get("formula"), None
    variables = [*reading.exposures, *reading.covariates]
    complete = complete_for(reading, formula) if formula else reading.complete(variables)
    if reading.strata and method.within_strata:
        counts_flags = method.accepts not in (Subjects, Doses) and reading.is_binary
        compared = reading.sampling if counts_flags else CASE_CONTROL
    return reading.inclusion(complete, compared)


def _further_terms(study: Study, leading: Finding) -> list[str]:
    name, labels = study.exposure and study.exposure.name, leading.result.labels or ()
    terms = leading.terms.items() if leading.step.options.get("formula") else ()
    return [
        labels[row]
        for row, term in terms
        if name in term.made_from and (term.is_basis or not term.variable)
    ]


def _quoted(study: Study, leading: Finding) -> list[Ratio]:
    """Returns the exposure's rows or, for a screen, the row with the smallest p-value."""
    if leading.screen and leading.screen.tested:
        row = leading.screen.top_rows()[0]
        return [leading.ratio(row)] if row in leading.rows else []
    if study.exposure is None:
        return []
    ratios = [ratio for ratio in leading.ratios if ratio.key.variable == study.exposure.name]
    order = {level: place for place, level in enumerate(study.exposure.levels)}
    return sorted(ratios, key=lambda ratio: order.get(ratio.key.level, 0))


def _sensitivity(study: Study, quoted: Sequence[Ratio]) -> Sensitivity | None:
    """Returns the E-value of the quoted ratio, if there is one.

    With several levels it uses the most common level, which does not depend on the covariates.
    """
    if not quoted or quoted[0].finding.measure not in EFFECT_RATIOS:
        return None
    if quoted[0].finding.purpose is Purpose.CURVE:
        return None
    ratio, screen = quoted[0], quoted[0].finding.screen
    if screen:
        row = screen.top_rows()[0]
        cases, controls = screen.cases[row], screen.controls[row]
    else:
        assert study.exposure is not None
        people = study.exposure.summaries[""].people
        sizes = dict(zip(study.exposure.levels, people.sum(axis=1), strict=False))
        ratio = max(quoted, key=lambda ratio: sizes.get(ratio.key.level, 0))
        cases, controls = people.sum(axis=0)
    if not (0 < ratio.estimate < math.inf and ratio.low <= ratio.estimate <= ratio.high):
        return None
    is_odds = ratio.finding.measure is ODDS_RATIO
    rare = not (is_odds and study.type.sampling.follows_up and cases > _RARE * (cases + controls))
    return Sensitivity(ratio, e_value(ratio[:3], rare=rare), rare)
