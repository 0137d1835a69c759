"""Choosing and running the methods that suit a study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Counts, Data, MatchedPairs, MatchedSets, Strata, Subjects
from casecontrol.data.columns.column import read_exposure
from casecontrol.data.convert import convert, most_specific
from casecontrol.data.counts import held
from casecontrol.data.exposures.exposure_set import ExposureSet
from casecontrol.data.reading import Reading
from casecontrol.data.subjects import reading_of, subjects_from
from casecontrol.data.terms import model_codebook
from casecontrol.engine import Alternative, Method, compute
from casecontrol.engine.method import checked_options
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import outcome_of
from casecontrol.engine.screens import can_screen
from casecontrol.errors import InputError, StudyError, warn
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
)
from casecontrol.report.analysis import Analysis, Extras
from casecontrol.report.facts import Facts
from casecontrol.report.joint_effects import JOINT_OPTIONS, Interaction
from casecontrol.report.matching import MatchingEvaluation, evaluate_matching
from casecontrol.report.screening import Screen, screen
from casecontrol.report.sections import Finding


class _Runner(NamedTuple):
    level: float
    alternative: Alternative
    options: Mapping[str, Any]

    def _options_of(self, advice: Advice) -> dict[str, Any]:
        own = {k: v for k, v in self.options.items() if k in _method(advice).options}
        return {**advice.options, **own}

    def run(self, advice: Advice, data: Data) -> Finding:
        """An option that overrules the advice also ends its recommendation."""
        options = self._options_of(advice)
        result = compute(
            advice.method,
            data,
            confidence_level=self.level,
            alternative=self.alternative,
            **options,
        )
        as_advised = all(options[name] == value for name, value in advice.options.items())
        return Finding(result, advice.reason if as_advised else "")

    def run_all(self, advised: Sequence[Advice], data: Data) -> tuple[list[Finding], list[str]]:
        """And a note for each optional method that was left out."""
        findings, notes = [], []
        for advice in advised:
            try:
                findings.append(self.run(advice, data))
            except StudyError:
                if not advice.optional:
                    raise
                notes.append(f"{advice.method} is left out: the study is too large for it.")
        return findings, notes

    def screen(self, advice: Advice, subjects: Subjects) -> tuple[Finding, Screen]:
        options = self._options_of(advice)
        found = screen(
            subjects,
            advice.method,
            confidence_level=self.level,
            alternative=self.alternative,
            **options,
        )
        return Finding(found.result, advice.reason), found

    def check_options(self, advised: Sequence[Advice], others: Iterable[str]) -> None:
        claimed = {*others, *(name for advice in advised for name in _method(advice).options)}
        unclaimed = {k: v for k, v in self.options.items() if k not in claimed}
        checked_options(_method(advised[0]), unclaimed)


def _method(advice: Advice) -> Method:
    return REGISTRY.find(advice.method).method


def _compares_subgroups(advice: Advice) -> bool:
    return advice.measure == "homogeneity" and not _method(advice).splittable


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
    return bool(reading.covariates) or "formula" in options or meant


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
    # An exposure of three values is refused here: it is more often a slip than a dose.
    counts = data.tally() if isinstance(data, Subjects) else most_specific(data)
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
        fits = convert(counts, _method(first).accepts) is not None
        estimates = better + [one for one in estimates if fits and one.method != better[0].method]
    return [*comparing[:-1], *estimates, *comparing[-1:]]


def _regression_by_subgroup(subjects: Subjects, first: Advice, tests: list[Advice]) -> list[Advice]:
    """Likewise, for a method that adjusts."""
    design = REGRESSIONS.get(first.method) or design_of_regression(reading_of(subjects))
    comparing = advice_for(f"{design}_subgroups", None) if len(subjects.subgroups) > 1 else []
    comparing = _as_named([test.method for test in tests], comparing) or comparing
    return comparing if _compares_subgroups(first) else [first, *comparing]


def _beside_a_screen(runner: _Runner, advice: Advice, subjects: Subjects) -> Finding:
    """Like the screen, it goes on past an exposure that cannot be used."""
    if reading_of(subjects).is_binary or not can_screen(_method(advice)):
        return runner.run(advice, subjects)
    return runner.screen(advice, subjects)[0]


def _matching(counts: Counts | None) -> MatchingEvaluation | None:
    if not isinstance(counts, MatchedPairs | MatchedSets | Strata):
        return None
    return None if counts.is_batch or held(counts).fractional else evaluate_matching(counts)


def _additive_interval(options: Mapping[str, Any]) -> bool:
    """Whether `interval` is the interaction's option, and not the regression's."""
    return options.get("interval") in ("mover", "delta")


def _joint_effects(data: Data, second: str | tuple[str, object], runner: _Runner) -> Interaction:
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
    reading = reading_of(data) if isinstance(data, Subjects) else None
    whole = data
    if reading and reading.by and not reading.screen:
        whole = subjects_from(reading.as_one_study())
        for doubt in reading_of(whole).first_doubts:
            if doubt not in reading.first_doubts:
                warn(doubt)
    counts = _counts(whole)

    names = [methods] if isinstance(methods, str) else list(methods or [])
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

    runner = _Runner(confidence_level, alternative, options)
    joint = None if interaction is None else _joint_effects(whole, interaction, runner)
    if joint and _additive_interval(options):
        runner = runner._replace(options={k: v for k, v in options.items() if k != "interval"})
    runner.check_options(advised + in_subgroups, JOINT_OPTIONS if joint else ())
    table, remarks = None, list[str]()
    if isinstance(whole, Subjects) and _is_screen(whole) and can_screen(_method(advised[0])):
        leading = advised[0] if names else next(one for one in advised if one.reason)
        own, table = runner.screen(leading, whole)
        findings = [
            own if one is leading else _beside_a_screen(runner, one, whole) for one in advised
        ]
    else:
        findings, remarks = runner.run_all(advised, whole)
    if reading and reading.cohort and any(one.result.method in REGRESSIONS for one in findings):
        remarks.append(
            "Regression gives odds ratios, which are near risk ratios only if the illness is rare."
        )
    subgroups = [runner.run(advice, data) for advice in in_subgroups]
    adjusted = bool(advised) and _method(advised[0]).accepts is Subjects
    codebook = reading and model_codebook(
        reading, options.get("formula"), options.get("reference") or {}
    )
    return Analysis(
        findings if names else _with_limits_first(findings),
        subgroups,
        counts,
        None if adjusted else _matching(counts),
        codebook or (),
        reading.snapshot.rows_given if reading else 0,
        Extras(joint, table, remarks, shows_every_result=bool(names)),
    )
