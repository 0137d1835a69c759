"""All that one call of `analyze` was asked and found, from which its outputs are made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from casecontrol.data import Counts, Data, Subjects
from casecontrol.data.columns.codebook import CodebookEntry
from casecontrol.data.convert import is_cohort
from casecontrol.data.reading import Reading
from casecontrol.data.subjects import reading_of
from casecontrol.display.numbers import counted
from casecontrol.engine import Method
from casecontrol.engine.registry import REGISTRY
from casecontrol.report.description import attributable_remarks, coding_of, design_of
from casecontrol.report.joint_effects import Interaction
from casecontrol.report.levels import Levelled
from casecontrol.report.matching import MatchingEvaluation
from casecontrol.report.runner import Runner
from casecontrol.report.screening import Screen
from casecontrol.report.sections import Finding


@dataclass(frozen=True, kw_only=True)
class Run:
    # As it was given; and as one study, without its subgroups.
    given: Data
    study: Data
    runner: Runner
    whole: list[Finding]
    subgroups: list[Finding]
    counts: Counts | None
    codebook: tuple[CodebookEntry, ...]
    remarks: list[str]
    matching: MatchingEvaluation | None = None
    interaction: Interaction | None = None
    screen: Screen | None = None
    levels: Levelled | None = None
    # The methods, if the user named them.
    named: Sequence[str] = ()
    # Those of the call that are not its defaults.
    arguments: Mapping[str, Any]

    @property
    def reading(self) -> Reading | None:
        return reading_of(self.study) if isinstance(self.study, Subjects) else None

    @property
    def cohort(self) -> bool:
        return (
            self.reading.cohort
            if self.reading
            else self.counts is not None and is_cohort(self.counts)
        )

    @property
    def design(self) -> str:
        if self.screen and self.counts is None:
            return f"batch of {counted(len(self.screen), 'study', 'studies')}"
        if self.counts is None:
            return "cohort study" if self.cohort else "case-control study"
        design = design_of(self.counts)
        return design.replace("case-control", "cohort") if self.cohort else design

    @property
    def pools_strata(self) -> bool:
        """Whether the user asked for a ratio that ignores them."""
        return self.leading.result.method.endswith(".crude")

    @property
    def subgroup_columns(self) -> list[str]:
        given = self.given
        return (
            [column.name for column in reading_of(given).by] if isinstance(given, Subjects) else []
        )

    @property
    def coding(self) -> list[str]:
        if self.reading is None:
            return []
        # In the other layouts a column's place says who is a case, and no value does.
        marked = self.reading.arguments.get("layout", "people") == "people"
        entries = [entry for entry in self.codebook if marked or entry.role != "case"]
        return coding_of(self.reading.snapshot.rows_given, entries)

    @cached_property
    def quoted(self) -> dict[str, Finding]:
        """The recommended finding of each measure."""
        tests = [one for one in self.subgroups if one.measure == "homogeneity"]
        return {one.measure: one for one in self.whole + tests if one.reason}

    @cached_property
    def leading(self) -> Finding:
        """The one that the report opens with: a ratio, if there is any."""
        if self.screen:
            return next(one for one in self.whole if one.result is self.screen.result)
        ratios = [one for one in self.whole if one.measure in ("odds_ratio", "risk_ratio")]
        advised = [one for one in ratios if one.reason and not self.named]
        return (advised or ratios or self.whole or self.subgroups)[0]

    @property
    def is_adjusted(self) -> bool:
        return bool(
            self.reading and (self.reading.covariates or self.runner.options.get("formula"))
        )

    def results_notes(self) -> list[str]:
        by_subgroup = [f"By subgroup: {note}" for note in _merged_notes(self.subgroups)]
        whole = [self.leading] if self.screen and not self.named else self.whole
        return _merged_notes(whole) + self.remarks + by_subgroup

    def remarks_on(self, measure: str) -> list[str]:
        """What a reader needs beside that measure's figures."""
        found = [one for one in self.whole if one.measure == measure]
        if measure != "attributable_risk" or not found:
            return []
        remarks = attributable_remarks(self.quoted.get(measure, found[0]).result, self.cohort)
        if measure not in self.quoted:
            remarks.append("None of these attributable risks is recommended for these data.")
        return remarks


def method_behind(finding: Finding) -> Method:
    return REGISTRY.find(finding.result.method).method


def _merged_notes(findings: Sequence[Finding]) -> list[str]:
    """Each note once, after the methods that gave it unless all did."""
    methods: dict[str, list[str]] = {}
    for result, _ in findings:
        for note in result.notes:
            methods.setdefault(note, []).append(result.method)
    return [
        note if len(names) == len(findings) else f"{', '.join(names)}: {note}"
        for note, names in methods.items()
    ]
