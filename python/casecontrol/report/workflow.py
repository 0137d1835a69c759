"""Choosing and running the methods that suit a study."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Counts, Data, MatchedPairs, MatchedSets, Strata, Subjects
from casecontrol.data.convert import most_specific
from casecontrol.data.counts import held
from casecontrol.data.subjects import reading_of, subjects_from
from casecontrol.data.terms import model_codebook
from casecontrol.engine import Alternative, Method, compute
from casecontrol.engine.method import checked_options
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import outcome_of
from casecontrol.errors import InputError, warn
from casecontrol.report.advice import Advice, advice_for, design_of_study, design_of_subgroups
from casecontrol.report.analysis import Analysis
from casecontrol.report.facts import Facts
from casecontrol.report.matching import MatchingEvaluation, evaluate_matching
from casecontrol.report.sections import Finding


class _Runner(NamedTuple):
    level: float
    alternative: Alternative
    options: Mapping[str, Any]

    def run(self, advice: Advice, data: Data) -> Finding:
        """An option that overrules the advice also ends its recommendation."""
        own = {k: v for k, v in self.options.items() if k in _method(advice).options}
        options = {**advice.options, **own}
        result = compute(
            advice.method,
            data,
            confidence_level=self.level,
            alternative=self.alternative,
            **options,
        )
        as_advised = all(options[name] == value for name, value in advice.options.items())
        return Finding(result, advice.reason if as_advised else "")

    def check_options(self, advised: Sequence[Advice]) -> None:
        claimed = {name for advice in advised for name in _method(advice).options}
        unclaimed = {k: v for k, v in self.options.items() if k not in claimed}
        checked_options(_method(advised[0]), unclaimed)


def _method(advice: Advice) -> Method:
    return REGISTRY.find(advice.method).method


def _compares_subgroups(advice: Advice) -> bool:
    return advice.measure == "homogeneity" and not _method(advice).splittable


def _facts(data: Data) -> Facts:
    if isinstance(data, Subjects):
        return Facts(reading_of(data).tallies.every_stratum.data)
    return Facts(data)


def _counts(data: Data) -> Counts | None:
    if isinstance(data, Subjects):
        return data.tally() if reading_of(data).is_binary else None
    return most_specific(data)


def _advised(data: Data, options: Mapping[str, Any]) -> list[Advice]:
    if isinstance(data, Subjects) and (reading_of(data).covariates or "formula" in options):
        return advice_for("adjusted", None)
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
        estimates = better + [one for one in estimates if one.method != better[0].method]
    return [*comparing[:-1], *estimates, *comparing[-1:]]


def _matching(counts: Counts | None) -> MatchingEvaluation | None:
    if not isinstance(counts, MatchedPairs | MatchedSets | Strata):
        return None
    return None if counts.is_batch or held(counts).fractional else evaluate_matching(counts)


def analyze(
    data: Data,
    *,
    methods: str | Iterable[str] | None = None,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    **options: Any,
) -> Analysis:
    """Recognise the design of a study, and run the few methods that suit it.

    Args:
        data: Counts, or `Subjects`. With `by=`, the study is analysed whole and by subgroup.
        methods: Names to run in place of those chosen.
        confidence_level: As for `compute`.
        alternative: As for `compute`.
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
        advised = _as_named(names, [] if counts is None else _advised(whole, options))
    else:
        advised = _advised(whole, options)
    in_subgroups = []
    if isinstance(data, Subjects) and whole is not data:
        tests = [advice for advice in advised if _compares_subgroups(advice)]
        in_subgroups = _by_subgroup(data, advised[0], not names, tests)
        advised = [advice for advice in advised if advice not in tests]

    runner = _Runner(confidence_level, alternative, options)
    runner.check_options(advised + in_subgroups)
    findings = [runner.run(advice, whole) for advice in advised]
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
        reading.snapshot.rows if reading else 0,
    )
