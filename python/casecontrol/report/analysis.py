"""What `analyze` returns."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from casecontrol.data import Counts
from casecontrol.data.columns.codebook import CodebookEntry
from casecontrol.data.convert import is_cohort
from casecontrol.display import numbers
from casecontrol.display.frames import Backend, Framed, columns_of, to_frame
from casecontrol.display.grid import view_of
from casecontrol.engine import Result
from casecontrol.engine.figures import FIELDS
from casecontrol.engine.result import outcome_of
from casecontrol.report.advice import REGRESSIONS
from casecontrol.report.description import (
    MOST_EXPOSURES_LISTED,
    attributable_remarks,
    coding_of,
    design_of,
    shortfall_of,
    totals_of,
)
from casecontrol.report.joint_effects import Interaction
from casecontrol.report.levels import Levelled
from casecontrol.report.matching import MatchingEvaluation
from casecontrol.report.page import page
from casecontrol.report.screening import Screen
from casecontrol.report.sections import Finding, Section, results_section


class Extras(NamedTuple):
    interaction: Interaction | None
    screen: Screen | None
    notes: list[str]
    # Beside a screen's table, as when the user named the methods.
    shows_every_result: bool
    levels: Levelled | None = None


class Analysis(Framed):
    """A study's description, its results, and the evaluation of its matching.

    Attributes:
        design: What kind of study the data are.
        codebook: How each column was read, if the data are `Subjects`.
        counts: The data, tallied; as `Doses` for several levels. None for an exposure that only
            regression can use.
        results: Every `Result`, the main estimate first. Those of subgroups come last.
        recommended: For each measure, such as `"odds_ratio"`, the result that a reader should
            quote. With subgroups, `"homogeneity"` is the test that compares them.
        matching: What `evaluate_matching` gives, for a matched or stratified case-control study.
        interaction: What `interaction` gives, if a second exposure was named.
        screen: What `screen` gives, if there are several exposures. It is the one table shown.
    """

    def __init__(
        self,
        whole: list[Finding],
        subgroups: list[Finding],
        counts: Counts | None,
        matching: MatchingEvaluation | None,
        codebook: tuple[CodebookEntry, ...],
        rows: int,
        extras: Extras,
    ) -> None:
        self.design = "case-control study" if counts is None else design_of(counts)
        if extras.screen and counts is None:
            self.design = f"batch of {numbers.counted(len(extras.screen), 'study', 'studies')}"
        self.counts, self.matching, self.codebook = counts, matching, codebook
        self.results = [finding.result for finding in whole + subgroups]
        tests = [finding for finding in subgroups if finding.measure == "homogeneity"]
        self._quoted = {one.measure: one for one in whole + tests if one.reason}
        self.recommended = {measure: one.result for measure, one in self._quoted.items()}
        self.interaction, self.screen = extras.interaction, extras.screen
        self._whole, self._subgroups, self._extras = whole, subgroups, extras
        self._coding = coding_of(rows, codebook) if codebook else []

    def __getitem__(self, method: str) -> Result:
        """The first result of that method."""
        return {result.method: result for result in reversed(self.results)}[method]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, and whatever else a reader should know."""
        joint = (
            [f"Interaction: {note}" for note in self.interaction.notes] if self.interaction else []
        )
        return (*self._results_notes(), *self._remarks("attributable_risk"), *joint)

    def _results_notes(self) -> list[str]:
        by_subgroup = [f"By subgroup: {note}" for note in _merged_notes(self._subgroups)]
        whole = self._whole
        if self.screen and not self._extras.shows_every_result:
            whole = [one for one in whole if one.result is self.screen.result]
        return _merged_notes(whole) + self._extras.notes + by_subgroup

    def _remarks(self, measure: str) -> list[str]:
        """What a reader needs beside that measure's figures."""
        found = [one for one in self._whole if one.measure == measure]
        if measure != "attributable_risk" or not found:
            return []
        cohort = self.counts is not None and is_cohort(self.counts)
        remarks = attributable_remarks(self._quoted.get(measure, found[0]).result, cohort)
        if measure not in self._quoted:
            remarks.append("None of these attributable risks is recommended for these data.")
        return remarks

    def _description(self) -> list[str]:
        if self.counts is None or self.counts.is_batch:
            return []
        sentences = [totals_of(self.counts)]
        if fits := [one.result for one in self._whole if one.result.method in REGRESSIONS]:
            sentences += shortfall_of(self.counts, fits[-1].details)
        return sentences

    def _asides(self) -> list[str]:
        """What the codebook says and no result does."""
        said = {note for result in self.results for note in result.notes}
        return [
            f"{entry.name}: {note}"
            for entry in self.codebook
            for note in entry.notes
            if note not in said
        ][:MOST_EXPOSURES_LISTED]

    def _sections(self) -> list[Section]:
        title = self.design[0].upper() + self.design[1:]
        grid = None if self.counts is None or self.counts.is_batch else view_of(self.counts).grid
        levels = self._extras.levels
        if levels:
            grid = None
        sections = [Section(title, self._description(), grid, items=self._coding + self._asides())]
        in_order = _grouped(self._whole)
        if all(one.result.method in REGRESSIONS for one in self._whole):
            in_order.sort(key=lambda findings: not findings[0].reason)
        if levels and not levels.adjusted:
            in_order = []
        if self.screen:
            caption, grid, notes = view_of(self.screen)
            shown = [self.screen.result] if outcome_of(self.screen.result).scale else []
            own = [note for note in notes if note not in self.screen.result.notes]
            sections.append(Section(caption, [], grid, own, shown))
            others = [found for found in in_order if found[0].result is not self.screen.result]
            in_order = others if self._extras.shows_every_result else []
        for findings in in_order:
            sections.append(results_section(findings, "", self._remarks(findings[0].measure)))
        if levels:
            sections.append(levels.section())
        if self.matching:
            caption, grid, notes = view_of(self.matching)
            sections.insert(2, Section(caption, [], grid, notes))
        by_subgroup = sorted(self._subgroups, key=lambda one: one.measure == "homogeneity")
        sections += [results_section(found, " by subgroup", []) for found in _grouped(by_subgroup)]
        if self.interaction:
            caption, grid, notes = view_of(self.interaction)
            sections.append(Section(caption, [], grid, notes))
        if notes := self._results_notes():
            sections.append(Section("Notes", notes, None))
        return sections

    def __repr__(self) -> str:
        return "\n\n".join(section.text() for section in self._sections())

    def _repr_html_(self) -> str:
        return f"<div>{''.join(section.html() for section in self._sections())}</div>"

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON. Under `"results"` is each `Result.to_dict()`."""
        return {
            "design": self.design,
            "description": self._coding + self._description(),
            "codebook": [entry.to_dict() for entry in self.codebook],
            "results": [result.to_dict() for result in self.results],
            "recommended": {
                measure: {
                    "method": one.result.method,
                    "result": [result is one.result for result in self.results].index(True),
                    "reason": one.reason,
                }
                for measure, one in self._quoted.items()
            },
            "matching": self.matching and self.matching.to_dict(),
            "interaction": self.interaction and self.interaction.to_dict(),
            "screen": self.screen and self.screen.to_dict(),
            "levels": self._extras.levels and self._extras.levels.to_dict(),
            "notes": list(self.notes),
        }

    def _columns(self) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {}
        for result in self.results:
            own, rows = outcome_of(result).columns(), len(result)
            own = {"method": [result.method] * rows, "label": own.get("label", [""] * rows)} | {
                "confidence_level": [result.confidence_level] * rows,
                **{name: own[name].tolist() for name in (*FIELDS, "status")},
                "options": [numbers.options_text(result.options)] * rows,
                "recommended": [any(result is one for one in self.recommended.values())] * rows,
            }
            if self.screen:
                adjusted = self.screen.p_adjusted.tolist()
                own["p_adjusted"] = (
                    adjusted if result is self.screen.result else [float("nan")] * rows
                )
            for name, values in own.items():
                columns.setdefault(name, []).extend(values)
        if self.interaction:
            own = columns_of(self.interaction)
            rows = len(own["label"])
            own |= {"recommended": [False] * rows}
            for name, values in columns.items():
                values.extend(own.get(name, [float("nan")] * rows))
        return columns

    def to_frame(self, backend: Backend = "polars") -> Any:
        """A polars, pandas or Arrow frame of all the results."""
        return to_frame(self._columns(), backend)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page, with plots and methods. It needs the `plot` extra."""
        from casecontrol.files.writing import replacing

        joint = [self.interaction.joint] if self.interaction else []
        text = page(self._sections(), self.counts, self.results + joint, self._extras.levels)
        with replacing(Path(path)) as temporary:
            temporary.write_text(text, encoding="utf-8")


def _grouped(findings: Sequence[Finding]) -> list[list[Finding]]:
    """A batch stands alone, and single results go with the others of their measure."""
    groups: dict[object, list[Finding]] = {}
    for place, finding in enumerate(findings):
        key = place if outcome_of(finding.result).batch else finding.measure
        groups.setdefault(key, []).append(finding)
    return list(groups.values())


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
