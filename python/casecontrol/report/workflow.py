"""Choosing and running the methods that suit a study."""

from collections.abc import Iterable
from typing import Any

from casecontrol.data import (
    CohortPairs,
    CohortStrata,
    Counts,
    Data,
    MatchedPairs,
    MatchedSets,
    Strata,
    Subjects,
    Table,
)
from casecontrol.data.convert import is_cohort, most_specific, strata_of
from casecontrol.data.counts import held
from casecontrol.data.subjects import reading_of, subjects_from
from casecontrol.data.tables import repeats_of
from casecontrol.data.terms import model_codebook
from casecontrol.engine import Alternative, Method, Result, compute
from casecontrol.engine.method import checked_options
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import outcome_of
from casecontrol.errors import InputError
from casecontrol.report.analysis import REGRESSION, Analysis
from casecontrol.report.matching import MatchingEvaluation, evaluate_matching

# The first of each is the one recommended.
_SUITABLE: dict[type, list[str]] = {
    Table: ["or.exact", "or.mid_p", "or.woolf"],
    MatchedPairs: ["or.exact", "or.mid_p", "or.wilson"],
    MatchedSets: ["or.exact", "or.mid_p", "or.mantel_haenszel"],
    Strata: ["or.exact", "or.mid_p", "or.mantel_haenszel"],
    CohortPairs: ["rr.tang", "rd.tango", "test.mid_p"],
    CohortStrata: ["rr.mantel_haenszel", "rd.mantel_haenszel", "test.mid_p"],
}


def _suitable(counts: Counts) -> list[str]:
    names = _SUITABLE[type(counts)]
    return [
        name for name in names if not (held(counts).fractional and REGISTRY.find(name).method.exact)
    ]


def _further(counts: Counts) -> list[str]:
    """Attributable risk and homogeneity, by what the strata can bear."""
    if counts.is_batch or isinstance(counts, CohortPairs):
        return []
    strata = strata_of(counts)
    if is_cohort(counts):
        a, b, c, d = strata.cells
        # Matched sets are no sample of a population, so they say nothing of its attributable risk.
        well_filled = strata.total(a + b + c + d) >= 20 * repeats_of(strata).sum()
        return ["ar.population"] if well_filled else []
    # Whatever caveat Whittemore's estimator has on these data, the other is free of it.
    if (
        isinstance(counts, MatchedPairs | MatchedSets)
        or outcome_of(compute("ar.wald", counts)).figures.notes
    ):
        return ["ar.mantel_haenszel"]
    return ["ar.whittemore"] + ["homogeneity.breslow_day"] * isinstance(counts, Strata)


def _homogeneity(subgroups: Counts) -> str:
    if is_cohort(subgroups):
        return "homogeneity.risk_ratio"
    return "homogeneity.discordant" if isinstance(subgroups, MatchedPairs) else "homogeneity.wald"


def _compares_subgroups(method: Method) -> bool:
    return method.measure == "homogeneity" and not method.splittable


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
    subjects = data if isinstance(data, Subjects) else None
    reading = None if subjects is None else reading_of(subjects)
    by_subgroup = reading is not None and bool(reading.by) and not reading.screen
    whole = subjects_from(reading.as_one_study()) if reading and by_subgroup else data
    if isinstance(whole, Subjects):
        counts = whole.tally() if reading_of(whole).is_binary else None
    else:
        counts = most_specific(whole)

    names = [methods] if isinstance(methods, str) else list(methods or [])
    chosen = not names
    if chosen and reading and (reading.covariates or "formula" in options):
        names = [REGRESSION]
    elif chosen:
        # An exposure of three values is more often a slip than a request for regression.
        counts = counts if counts is not None or subjects is None else subjects.tally()
        assert counts is not None
        compared = counts
        if isinstance(whole, Subjects):
            compared = most_specific(reading_of(whole).tallies.with_both_groups.data)
        names = _suitable(counts) + _further(compared)
    records = [REGISTRY.find(name).method for name in names]
    unclaimed = {k: v for k, v in options.items() if not any(k in r.options for r in records)}
    checked_options(records[0], unclaimed)

    def run(name: str, on: Data) -> Result:
        own = {k: v for k, v in options.items() if k in REGISTRY.find(name).method.options}
        return compute(name, on, confidence_level=confidence_level, alternative=alternative, **own)

    compares = [r.name for r in records if by_subgroup and _compares_subgroups(r)]
    results = [run(name, whole) for name in names if name not in compares]
    subgroups = []
    if subjects and by_subgroup:
        subgroups = [run(name, subjects) for name in names[:1] if name not in compares]
        if not compares and len(subjects.tally()) > 1:
            compares = [_homogeneity(subjects.tally())]
        subgroups += [run(name, subjects) for name in compares]

    matching = None if records[0].accepts is Subjects else _matching(counts)
    if reading is None:
        return Analysis(0, (), counts, results, subgroups, matching, chosen)
    codebook = model_codebook(reading, options.get("formula"), options.get("reference") or {})
    return Analysis(reading.snapshot.rows, codebook, counts, results, subgroups, matching, chosen)
