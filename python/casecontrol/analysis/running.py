"""Running a plan. Every method of an analysis is run from here, and once."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from casecontrol.analysis import joint_effects, matching
from casecontrol.analysis.findings import Finding, Findings, Ratio, Sensitivity
from casecontrol.analysis.interaction_table import results_of
from casecontrol.analysis.keys import keys_of
from casecontrol.analysis.plan import check_options, plan_for
from casecontrol.analysis.recommendations import SEPARATED, advice_for
from casecontrol.analysis.screen_methods import Choice
from casecontrol.analysis.screening import check_and_warn, screen_quietly
from casecontrol.analysis.sensitivity import e_value
from casecontrol.analysis.steps import Key, Purpose, Step
from casecontrol.analysis.study import Request, Study, study_of
from casecontrol.analysis.study_type import Exposure
from casecontrol.data import Data, Doses, Floats, Subjects
from casecontrol.data.counts import held
from casecontrol.data.sampling import CASE_CONTROL
from casecontrol.data.subjects.losses import Sample
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.data.subjects.terms import complete_for
from casecontrol.engine import Result, Settings, Status, compute
from casecontrol.engine.jobs import can_screen
from casecontrol.engine.measure import EFFECT_RATIOS, ODDS_RATIO, is_test
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import computed_of
from casecontrol.engine.settings import as_arguments
from casecontrol.errors import InputError, StudyError, warn

# Above this risk, an odds ratio is not close to the risk ratio (VanderWeele and Ding 2017).
_RARE = 0.15
# Profiles of more terms than this can take minutes, so they are run only if asked for.
_MOST_PROFILED = 40
# Between limits at these normal deviates, the p-value function can be drawn to within 0.01.
_DEVIATES = (1e-4, 0.01, 0.1, 0.35, 0.8, 1.4, 2.2, 3.2)


def findings_of(data: Data, request: Request) -> Findings:
    study = study_of(data, request)
    joint_options = joint_effects.options_in(request.options) if request.interaction else {}
    for_steps = request.without(
        *(["scores"] if study.reading else []), *joint_options.keys() & {"interval"}
    )
    steps = plan_for(study, for_steps)
    check_options(steps, study, for_steps, {*joint_options})
    for doubt in study.doubts:
        warn(doubt)
    interaction = (
        joint_effects.of_study(study, request, joint_options) if request.interaction else None
    )
    findings, left_out = _run_all(steps, study, request.settings)
    leading = next(finding for finding in findings if finding.purpose is Purpose.MAIN)
    if leading.screen:
        check_and_warn(leading.screen)
    results = [finding for finding in findings if not finding.step.is_extra]
    results = results if request.methods else _with_limits_first(results)
    if interaction:
        parts = results_of(interaction)
        results += _supporting_findings(
            Purpose.INTERACTION,
            " and ".join(interaction.exposures),
            parts,
            leading,
            interaction.joint,
        )
    results += [finding for finding in findings if finding.step.is_extra]

    counts, evaluation, curves = study.counts, None, {}
    is_counted = (
        study.type.exposure is Exposure.FLAG and leading.step.method.accepts is not Subjects
    )
    if is_counted and counts and not (study.type.sampling.follows_up or held(counts).fractional):
        if study.type.grouping.is_stratified:
            known = {
                finding.result.method: finding.result
                for finding in findings
                if finding.step.data is study.whole and not finding.step.options
            }
            evaluation, compared = matching.evaluated(counts, request.settings, known)
            # If the user named the methods, the results include no others.
            for result in [] if request.methods else compared:
                results += _supporting_findings(Purpose.MATCHING, "", [result], leading, result)
        if leading.measure is ODDS_RATIO and not leading.step.method.pools_strata:
            curves = _curves(counts, request.settings)
    further_terms = _further_terms(study, leading)
    quoted = [] if further_terms else _quoted(study, leading)
    return Findings(
        study=study,
        settings=request.settings,
        named=bool(request.methods),
        findings=results,
        leading=leading,
        quoted=quoted,
        further_terms=further_terms,
        sample=sample_of(leading.step, study.reading) if study.reading and study.exposure else None,
        sensitivity=_sensitivity(study, quoted),
        matching=evaluation,
        interaction=interaction,
        curves=curves,
        left_out=left_out,
    )


def _run(step: Step, study: Study, settings: Settings) -> Finding:
    data, screen = step.data, None
    if isinstance(data, Subjects) and reading_of(data).screen and can_screen(step.method):
        screen = screen_quietly(data, Choice.of(step.method.name, settings, step.options))
        result = screen.result
    else:
        result = compute(step.method.name, data, **as_arguments(settings), **step.options)
    if step.rows:
        computed_of(result).figures.labels = tuple(step.rows)
    return Finding(step, result, keys_of(step, study, computed_of(result)), screen)


def sample_of(step: Step, reading: Reading) -> Sample:
    method, formula, compared = step.method, step.options.get("formula"), None
    variables = [*reading.exposures, *reading.covariates]
    complete = complete_for(reading, formula) if formula else reading.complete(variables)
    if reading.strata and method.within_strata:
        counts_flags = method.accepts not in (Subjects, Doses) and reading.is_binary
        compared = reading.sampling if counts_flags else CASE_CONTROL
    return reading.inclusion(complete, compared).sample()


def _needs_profiles(finding: Finding) -> bool:
    """Whether a term other than a stratum's is separated, in a model that is not too wide."""
    if len(finding.keys) > _MOST_PROFILED * len({key.subgroup for key in finding.keys}):
        return False
    of_strata = [row for row, term in finding.terms.items() if not term.made_from]
    return bool((np.delete(finding.result.status, of_strata) == Status.SEPARATION).any())


def _run_all(
    steps: Sequence[Step], study: Study, settings: Settings
) -> tuple[list[Finding], list[tuple[Step, str]]]:
    findings, left_out, too_large = [], [], "the study is too large for it"
    for step in steps:
        try:
            finding = _run(step, study, settings)
        except InputError as error:
            if not step.optional:
                raise
            left_out.append((step, too_large if isinstance(error, StudyError) else str(error)))
            continue
        is_a_test = is_test(finding.measure)
        if (
            step.optional
            and step.reason
            and is_a_test
            and finding.result.status == Status.NOT_ESTIMABLE
        ):
            left_out.append((step, too_large))
            continue
        if step.optional and not is_a_test and np.isnan(finding.result.estimate).all():
            # A method that gave no estimate is not recommended.
            finding = replace(finding, step=step._replace(reason=""))
        if step.if_separated and _needs_profiles(finding):
            if not step.is_extra:
                findings.append(replace(finding, step=step.superseded()))
            options, reason = (
                {**step.options, **step.if_separated},
                step.reason and step.reason + SEPARATED,
            )
            finding = _run(
                step._replace(options=options, reason=reason, is_extra=True), study, settings
            )
        findings.append(finding)
    return findings, left_out


def _supporting_findings(
    purpose: Purpose, variable: str, results: Sequence[Result], leading: Finding, by: Result
) -> list[Finding]:
    """Returns findings for the results of the interaction or matching, with the method of `by`."""
    step = Step(
        purpose,
        leading.step.variable,
        REGISTRY.find(by.method).method,
        by.options,
        leading.step.data,
    )
    findings = []
    for result in results:
        keys = [Key(variable, label) for label in result.labels or ()]
        if not keys and step.variable:
            keys = [
                Key(step.variable.name, *step.variable.single_contrast, exposure=step.variable.name)
            ]
        findings.append(Finding(step, result, keys))
    return findings


def _with_limits_first(findings: list[Finding]) -> list[Finding]:
    """Puts the recommended result of the same measure first, if the first result has no limits."""
    first, measure = findings[0].result, findings[0].measure
    if (
        is_test(measure)
        or findings[0].computed.batch
        or first.low > measure.lowest
        or first.high < measure.highest
    ):
        return findings
    return sorted(
        findings,
        key=lambda finding: (
            not (finding.step.reason and finding.measure is measure and not finding.computed.batch)
        ),
    )


def _curves(counts: Data, settings: Settings) -> dict[str, Floats]:
    deviates = [
        *_DEVIATES,
        *([min(settings.z + 0.5, 8)] if settings.z > _DEVIATES[-1] - 0.4 else []),
    ]
    curves = {}
    for name, advice in zip(["Exact", "Mid-P"], advice_for("curve", None), strict=True):
        levels = [math.erf(z / math.sqrt(2)) for z in deviates]
        limits = [
            compute(advice.method, counts, confidence_level=x, threads=settings.threads or None)
            for x in levels
        ]
        curves[name] = np.array([deviates, [x.low for x in limits], [x.high for x in limits]])
    return curves


def _further_terms(study: Study, leading: Finding) -> list[str]:
    name, labels = study.exposure and study.exposure.name, leading.result.labels or ()
    terms = leading.terms.items() if leading.step.options.get("formula") else ()
    return [labels[row] for row, term in terms if name in term.made_from and not term.variable]


def _quoted(study: Study, leading: Finding) -> list[Ratio]:
    """Returns the exposure's rows or, for a screen, the row with the smallest p-value."""
    if leading.screen and leading.screen.tested:
        return [leading.ratio(leading.screen.top_rows()[0])]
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
