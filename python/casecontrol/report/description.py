"""Saying what the data are: the design, the coding, the counts and what was dropped."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from casecontrol.data import (
    CohortPairs,
    Counts,
    Doses,
    MatchedPairs,
    MatchedSets,
    Table,
)
from casecontrol.data.columns.codebook import CodebookEntry
from casecontrol.data.convert import is_cohort, strata_of
from casecontrol.data.doses import pooled_doses, repeats_of_doses
from casecontrol.data.tables import pooled, repeats_of
from casecontrol.display.numbers import count, counted
from casecontrol.engine import Result
from casecontrol.engine.result import outcome_of

MOST_EXPOSURES_LISTED = 12


def design_of(counts: Counts) -> str:
    """As it would stand in a sentence, without an article."""
    if counts.is_batch:
        return f"batch of {counted(len(counts), 'study', 'studies')}"
    if isinstance(counts, Doses):
        return _design_of_doses(counts)
    strata = strata_of(counts)
    sets = float(repeats_of(strata).sum())
    if isinstance(counts, MatchedSets):
        ratios = [f"1:{len(row) - 1}" for row in counts.exposed]
        kinds = " and ".join(ratios) if len(ratios) < 3 else f"{ratios[0]} to {ratios[-1]}"
        return f"matched case-control study of {counted(sets, 'set')} ({kinds})"
    if isinstance(counts, MatchedPairs | CohortPairs):
        return (
            f"matched {'cohort' if is_cohort(counts) else 'case-control'} study of"
            f" {counted(sets, 'pair')}"
        )
    if isinstance(counts, Table):
        return "unmatched case-control study"
    study = "cohort study" if is_cohort(counts) else "case-control study"
    return study if sets == 1 else f"{study} in {count(sets)} strata"


def _design_of_doses(doses: Doses) -> str:
    repeats, cases = repeats_of_doses(doses), doses.cells[0].sum(axis=2)
    levels, sets = f"{len(doses.scores)} levels of exposure", float(repeats.sum())
    if sets == 1:
        return f"unmatched case-control study of {levels}"
    if (cases[repeats > 0] <= 1).all():
        return f"matched case-control study of {levels} in {counted(sets, 'set')}"
    return f"case-control study of {levels} in {count(sets)} strata"


def totals_of(counts: Counts) -> str:
    if isinstance(counts, Doses):
        cases, controls = (float(x.sum()) for x in pooled_doses(counts))
        return f"There are {counted(cases, 'case')} and {counted(controls, 'control')}."
    a, b, c, d = (float(np.sum(cell)) for cell in pooled(strata_of(counts)))
    if is_cohort(counts):
        return (
            f"{count(a)} of {count(a + c)} exposed people fell ill, and {count(b)} of"
            f" {count(b + d)} unexposed."
        )
    return (
        f"{count(a)} of {counted(a + b, 'case')} and {count(c)} of {counted(c + d, 'control')} are"
        " exposed."
    )


def shortfall_of(counts: Counts, details: Mapping[str, Any]) -> list[str]:
    """A sentence, if a regression's `details` show that it used fewer people than `counts` has."""
    people = pooled_doses(counts) if isinstance(counts, Doses) else pooled(strata_of(counts))
    if details["subjects"] >= np.sum(people):
        return []
    sets = f" in {counted(details['sets'], 'set')}" if details["sets"] > 1 else ""
    return [
        "These counts include people with a missing covariate. The regression uses "
        f"{counted(details['subjects'], 'subject')}{sets}."
    ]


def coding_of(rows: int, codebook: Sequence[CodebookEntry]) -> list[str]:
    """A line a column. A screen's many exposures are summed up, since the JSON has each."""
    exposures = [entry for entry in codebook if entry.role == "exposure"]
    lines = [f"{counted(rows, 'row')} read."]
    for entry in codebook:
        if entry.role != "exposure" or len(exposures) <= MOST_EXPOSURES_LISTED:
            lines.append(entry.summary)
        elif entry is exposures[0]:
            lines += _many_exposures(exposures)
    return lines


def _many_exposures(exposures: Sequence[CodebookEntry]) -> list[str]:
    def how(entry: CodebookEntry) -> str:
        if entry.kind != "flag":
            return "a number, for each unit" if entry.kind == "number" else "categories"
        return entry.summary.removeprefix(f"{entry.name}: ").removesuffix(
            f", {entry.missing:,} missing"
        )

    readings = Counter(map(how, exposures))
    return [f"{counted(n, 'exposure')}: {reading}" for reading, n in readings.most_common()]


def attributable_remarks(risk: Result, cohort: bool) -> list[str]:
    remarks = []
    if not outcome_of(risk).batch and risk.estimate < 0 and risk.low <= risk.high:
        limits = f" (at most {_prevented(risk.low)}, and the limits also allow harm)"
        if risk.high < 0:
            limits = f" ({_prevented(risk.high)} to {_prevented(risk.low)})"
        remarks.append(
            "The attributable risk is negative, as for an exposure that protects. The prevented"
            " fraction, the share of the cases expected without it that it prevents, is"
            f" {_prevented(risk.estimate)}{limits}."
        )
    if cohort:
        remarks.append(
            "The attributable risk needs a sample of the whole population. It means nothing if"
            " people were chosen by their exposure."
        )
    return remarks


def _prevented(attributable: float) -> str:
    """1 − 1/(1 − AR), as a percentage (Miettinen 1974)."""
    return f"{1 - 1 / (1 - attributable):.1%}"
