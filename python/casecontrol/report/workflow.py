"""Choosing and running the methods that suit a study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from casecontrol.data import Counts, Data, Doses, MatchedPairs, MatchedSets, Strata, Subjects
from casecontrol.data.columns.codebook import CodebookEntry
from casecontrol.data.columns.column import read_exposure
from casecontrol.data.convert import convert, most_specific
from casecontrol.data.counts import held
from casecontrol.data.dosing import with_scores
from casecontrol.data.exposures.exposure_set import ExposureSet
from casecontrol.data.reading import Reading
from casecontrol.data.subjects import reading_of, subjects_from
from casecontrol.data.terms import model_codebook
from casecontrol.engine import Alternative
from casecontrol.engine.result import outcome_of
from casecontrol.engine.screens import can_screen
from casecontrol.errors import InputError, warn
from casecontrol.report import joint_effects
from casecontrol.report.advice import (
    REGRESSIONS,
    Advice,
    advice_for,
    design_of_counted_screen,
    design_of_regression,
    design_of_screen,
    design_of_study,
    design_of_subgroups,
    recommended_for,
)
from casecontrol.report.analysis import Analysis
from casecontrol.report.dose_response import dose_response, has_few_levels, is_a_measurement, scored
from casecontrol.report.facts import Facts
from casecontrol.report.joint_effects import JOINT_OPTIONS, Interaction
from casecontrol.report.matching import MatchingEvaluation, evaluate_matching
from casecontrol.report.run import Run
from casecontrol.report.runner import Runner, method_of
from casecontrol.report.sections import Finding

_ODDS_IN_A_COHORT = "These are odds ratios, which are near risk ratios only if the illness is rare."


def _compares_subgroups(advice: Advice) -> bool:
    return advice.measure == "homogeneity" and not method_of(advice).splittable


def _facts(data: Data) -> Facts:
    if isinstance(data, Subjects):
        return Facts(reading_of(data).tally(keep_lopsided=True).data)
    return Facts(data)


def _counts(data: Data) -> Counts | None:
    if isinstance(data, Subjects):
        reading = reading_of(data)
        return data.tally() if not reading.exposures.from_matrix and reading.is_binary else None
    return most_specific(data)


def _needs_regression(data: Data, options: Mapping[str, Any]) -> bool:
    if not isinstance(data, Subjects):
        return False
    reading = reading_of(data)
    doses = [column for column in reading.exposures.read.values() if column.sides is None]
    meant = bool(doses) and all(
        reading.kinds.get(one.name) in ("number", "category") for one in doses
    )
    measured = reading.has_levels and is_a_measurement(reading)
    return bool(reading.covariates or reading.ladder) or "formula" in options or meant or measured


def _is_screen(data: Data) -> bool:
    return isinstance(data, Subjects) and (
        len(data.exposures) > 1 or reading_of(data).exposures.from_matrix
    )


def _advised(data: Data, options: Mapping[str, Any], given: Reading | None) -> list[Advice]:
    """`given` is the reading with its subgroups, whose strata a regression must suit too."""
    if given and _needs_regression(data, options):
        reading = given if given.strata or not isinstance(data, Subjects) else reading_of(data)
        advised = advice_for(design_of_regression(reading), None)
        return [one for one in advised if not (one.optional and given.screen)]
    if given and given.exposures.from_matrix:
        return advice_for(design_of_screen(given, options), None)
    if given and _is_screen(data) and not given.is_binary:
        return advice_for(design_of_counted_screen(given), None)
    counts = data.tally() if isinstance(data, Subjects) else most_specific(data)
    if isinstance(counts, Doses):
        return advice_for("ordered", None)
    advised = advice_for(design_of_study(counts), _facts(data))
    if counts.is_batch:
        return [one for one in advised if one.measure not in ("attributable_risk", "homogeneity")]
    return advised


def _as_named(names: Sequence[str], advised: Sequence[Advice]) -> list[Advice]:
    """The user's own methods, of which those that would have been recommended still are."""
    plain = {advice.method: advice for advice in advised if not advice.options}
    return [plain.get(name, Advice("", name)) for name in names]


def _with_limits_first(findings: list[Finding]) -> list[Finding]:
    """If the first has no limits, the recommended result for its measure takes its place."""
    first = outcome_of(findings[0].result)
    if first.scale is None or first.batch:
        return findings
    if np.any(
        (first.column("low") > first.scale.lowest) | (first.column("high") < first.scale.highest)
    ):
        return findings
    return sorted(
        findings, key=lambda one: not (one.reason and one.measure == first.source.measure)
    )


def _by_subgroup(
    subjects: Subjects, first: Advice, chosen: bool, tests: list[Advice]
) -> list[Advice]:
    """The first method in each subgroup, and the tests that compare the subgroups."""
    counts, facts = subjects.tally(), _facts(subjects)
    comparing = advice_for(design_of_subgroups(counts), facts) if len(counts) > 1 else []
    comparing = _as_named([test.method for test in tests], comparing) or comparing
    estimates = [] if _compares_subgroups(first) else [first._replace(reason="")]
    if chosen:
        suited = advice_for(design_of_study(counts), facts)
        better = [one for one in suited if one.reason and one.measure == first.measure]
        fits = convert(counts, method_of(first).accepts) is not None
        estimates = better + [one for one in estimates if fits and one.method != better[0].method]
    return [*comparing[:-1], *estimates, *comparing[-1:]]


def _regression_by_subgroup(subjects: Subjects, first: Advice, tests: list[Advice]) -> list[Advice]:
    """Likewise, for a method that adjusts."""
    design = REGRESSIONS.get(first.method) or design_of_regression(reading_of(subjects))
    comparing = advice_for(f"{design}_subgroups", None) if len(subjects.subgroups) > 1 else []
    comparing = _as_named([test.method for test in tests], comparing) or comparing
    return comparing if _compares_subgroups(first) else [first, *comparing]


def _beside_a_screen(runner: Runner, advice: Advice, subjects: Subjects) -> Finding:
    """Like the screen, it goes on past an exposure that cannot be used."""
    if reading_of(subjects).is_binary or not can_screen(method_of(advice)):
        return runner.run(advice, subjects)
    return runner.screen(advice, subjects)[0]


def _matching(counts: Counts | None) -> MatchingEvaluation | None:
    if not isinstance(counts, MatchedPairs | MatchedSets | Strata):
        return None
    return None if counts.is_batch or held(counts).fractional else evaluate_matching(counts)


def _additive_interval(options: Mapping[str, Any]) -> bool:
    """Whether `interval` is the interaction's option, and not the regression's."""
    return options.get("interval") in ("mover", "delta")


def _joint_effects(data: Data, second: str | tuple[str, object], runner: Runner) -> Interaction:
    if not isinstance(data, Subjects) or data.is_batch:
        raise InputError("interaction (--interaction) needs Subjects with one exposure")
    reading = reading_of(data)
    column, exposed = second if isinstance(second, tuple) else (second, None)
    name = reading.snapshot.find(column, "interaction (--interaction)")
    if name in (reading.case.name, reading.exposures[0].name):
        raise InputError(f"interaction (--interaction): {name!r} must be a second exposure")
    read = read_exposure(name, reading.snapshot.cells(name), reading.kinds.get(name), exposed)
    for doubt in read.doubts if read.kind == "flag" else ():
        warn(doubt)
    others = [covariate for covariate in reading.covariates if covariate.name != name]
    both = replace(
        reading,
        exposures=ExposureSet.of([*reading.exposures, read]),
        covariates=others,
        screen=True,
    )
    options = {name: value for name, value in runner.options.items() if name in JOINT_OPTIONS}
    if _additive_interval(runner.options):
        options["interval"] = runner.options["interval"]
    return joint_effects.interaction(
        subjects_from(both),
        confidence_level=runner.level,
        alternative=runner.alternative,
        **options,
    )


def _of_levels(data: Data, whole: Data, runner: Runner, arguments: Mapping[str, Any]) -> Analysis:
    """For an exposure of several levels, without covariates."""
    found = dose_response(whole, runner)
    runner.check_options(found.advised, ["reference"])
    subgroups, codebook, notes = [], tuple[CodebookEntry, ...](), found.notes
    if isinstance(data, Subjects) and found.ladder:
        reading, name = reading_of(data), found.ladder.column
        if isinstance(whole, Subjects) and whole is not data:
            if found.ladder.ordered:
                notes = [*notes, "By subgroup: the odds ratios are for one unit of score."]
            # Subgroups are compared by their trends, if the levels have one.
            compared = scored(data, found.ladder) if found.ladder.ordered else data
            first = recommended_for(design_of_regression(reading_of(whole)))._replace(reason="")
            plain = runner._replace(
                options={k: v for k, v in runner.options.items() if k != "reference"}
            )
            subgroups = [
                plain.run(one, compared) for one in _regression_by_subgroup(compared, first, [])
            ]
        reference = {name: found.table.names[found.table.reference]}
        is_category = reading.exposures[0].kind == "category"
        codebook = model_codebook(reading, None, reference if is_category else {})
        if reading.cohort:
            notes = [*notes, _ODDS_IN_A_COHORT]
    return Analysis(
        Run(
            given=data,
            study=whole,
            runner=runner,
            whole=found.findings,
            subgroups=subgroups,
            counts=found.counts,
            codebook=codebook,
            remarks=notes,
            levels=found.table,
            arguments=arguments,
        )
    )


def analyze(
    data: Data,
    *,
    methods: str | Iterable[str] | None = None,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    interaction: str | tuple[str, object] | None = None,
    **options: Any,
) -> Analysis:
    """Recognise the design of a study, and run the few methods that suit it.

    Args:
        data: Counts, or `Subjects`. With `by=`, the study is analysed whole and by subgroup.
        methods: Names to run in place of those chosen.
        confidence_level: As for `compute`.
        alternative: As for `compute`.
        interaction: The column of a second exposure, for the two's `interaction`; or the column and
            the value that marks the exposed.
        **options: Each goes to the methods that have it.

    >>> found = analyze(cc.MatchedPairs(27, 29, 3, 4))
    >>> found.design, found.results[0].method
    ('matched case-control study of 63 pairs', 'or.exact')
    """
    if not isinstance(data, Counts | Subjects):
        raise InputError(
            f"analyze takes one of casecontrol's data types, not {type(data).__name__}. For a "
            "frame, pass Subjects(frame, case=..., exposure=...)"
        )
    names = [methods] if isinstance(methods, str) else list(methods or [])
    arguments: dict[str, Any] = {"methods": names, "interaction": interaction}
    arguments |= {"confidence_level": confidence_level != 0.95 and confidence_level}
    arguments |= {"alternative": alternative != "two-sided" and alternative}
    arguments = {name: value for name, value in arguments.items() if value} | options
    if isinstance(data, Subjects) and "scores" in options:
        data = subjects_from(with_scores(reading_of(data), options.pop("scores")))
    reading = reading_of(data) if isinstance(data, Subjects) else None
    whole = data
    if reading and reading.by and not reading.screen:
        whole = subjects_from(reading.as_one_study())
        for doubt in reading_of(whole).first_doubts:
            if doubt not in reading.first_doubts:
                warn(doubt)
    runner = Runner(confidence_level, alternative, options)
    by_level = not names and interaction is None and has_few_levels(whole, options)
    if by_level and not (reading and reading.covariates):
        return _of_levels(data, whole, runner, arguments)
    counts = _counts(whole)
    if names:
        advised = _as_named(
            names,
            _advised(whole, options, reading)
            if counts is not None or _needs_regression(whole, options)
            else [],
        )
    else:
        advised = _advised(whole, options, reading)
    in_subgroups = []
    if isinstance(data, Subjects) and whole is not data:
        tests = [advice for advice in advised if _compares_subgroups(advice)]
        first = advised[0] if names else next(one for one in advised if one.reason)
        if _needs_regression(data, options) or first.method in REGRESSIONS or counts is None:
            in_subgroups = _regression_by_subgroup(data, first, tests)
        else:
            in_subgroups = _by_subgroup(data, advised[0], not names, tests)
        advised = [advice for advice in advised if advice not in tests]

    joint = None if interaction is None else _joint_effects(whole, interaction, runner)
    if joint and _additive_interval(options):
        runner = runner._replace(options={k: v for k, v in options.items() if k != "interval"})
    runner.check_options(advised + in_subgroups, JOINT_OPTIONS if joint else ())
    levels = dose_response(whole, runner).table if by_level else None
    table, remarks = None, list[str]()
    if isinstance(whole, Subjects) and _is_screen(whole) and can_screen(method_of(advised[0])):
        leading = advised[0] if names else next(one for one in advised if one.reason)
        own, table = runner.screen(leading, whole)
        findings = [
            own if one is leading else _beside_a_screen(runner, one, whole) for one in advised
        ]
    else:
        findings, remarks = runner.run_all(advised, whole)
    if reading and reading.cohort and any(one.result.method in REGRESSIONS for one in findings):
        remarks.append(_ODDS_IN_A_COHORT)
    subgroups = [runner.run(advice, data) for advice in in_subgroups]
    adjusted = bool(advised) and method_of(advised[0]).accepts is Subjects
    codebook = reading and model_codebook(
        reading, options.get("formula"), options.get("reference") or {}
    )
    return Analysis(
        Run(
            given=data,
            study=whole,
            runner=runner,
            whole=findings if names else _with_limits_first(findings),
            subgroups=subgroups,
            counts=counts,
            codebook=codebook or (),
            remarks=remarks,
            matching=None if adjusted else _matching(counts),
            interaction=joint,
            screen=table,
            levels=levels,
            named=names,
            arguments=arguments,
        )
    )
