"""What `analyze` returns."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from casecontrol.data import Counts
from casecontrol.data.columns.codebook import CodebookEntry
from casecontrol.display.frames import Backend, Framed, to_frame
from casecontrol.display.grid import view_of
from casecontrol.engine import Result
from casecontrol.engine.figures import FIELDS
from casecontrol.engine.result import outcome_of
from casecontrol.report.description import (
    MOST_EXPOSURES_LISTED,
    coding_of,
    design_of,
    shortfall_of,
    totals_of,
)
from casecontrol.report.matching import MatchingEvaluation
from casecontrol.report.page import page
from casecontrol.report.sections import Section, results_section

REGRESSION = "or.conditional_logistic"


class Analysis(Framed):
    """A study's description, its results, and the evaluation of its matching.

    Attributes:
        design: What kind of study the data are.
        codebook: How each column was read, if the data are `Subjects`.
        counts: The data, tallied. None for an exposure that only regression can use.
        results: Every `Result`, the recommended method's first. With subgroups, their estimates
            and the test of their homogeneity come last.
        matching: What `evaluate_matching` gives, for a matched or stratified case-control study.
    """

    def __init__(
        self,
        rows: int,
        codebook: tuple[CodebookEntry, ...],
        counts: Counts | None,
        whole: list[Result],
        subgroups: list[Result],
        matching: MatchingEvaluation | None,
        chosen: bool,
    ) -> None:
        self.design = "case-control study" if counts is None else design_of(counts)
        self.counts, self.results, self.matching = counts, whole + subgroups, matching
        self._whole, self._subgroups, self._chosen = whole, subgroups, chosen
        self.codebook, self._coding = codebook, coding_of(rows, codebook) if codebook else []

    def __getitem__(self, method: str) -> Result:
        """The first result of that method."""
        return {result.method: result for result in reversed(self.results)}[method]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, and whatever else a reader should know."""
        return tuple(
            self._notes(self._whole)
            + [f"By subgroup: {note}" for note in self._notes(self._subgroups)]
        )

    @staticmethod
    def _notes(results: Sequence[Result]) -> list[str]:
        methods: dict[str, list[str]] = {}
        for result in results:
            for note in result.notes:
                methods.setdefault(note, []).append(result.method)
        return [
            note if len(names) == len(results) else f"{', '.join(names)}: {note}"
            for note, names in methods.items()
        ]

    def _description(self) -> list[str]:
        if self.counts is None or self.counts.is_batch:
            return []
        sentences = [totals_of(self.counts)]
        if any(result.method == REGRESSION for result in self._whole):
            sentences += shortfall_of(self.counts, self[REGRESSION].details)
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
        sections = [Section(title, self._description(), grid, items=self._coding + self._asides())]
        by_measure: dict[str, list[Result]] = {}
        for result in self._whole:
            outcome = outcome_of(result)
            key = outcome.source.method if outcome.batch else outcome.source.measure
            by_measure.setdefault(key, []).append(result)
        for results in by_measure.values():
            advised = self._whole[0] if self._chosen and len(self._whole) > 1 else None
            sections.append(results_section(results, "", advised))
        if self.matching:
            caption, grid, notes = view_of(self.matching)
            sections.insert(2, Section(caption, [], grid, notes))
        sections += [results_section([result], " by subgroup", None) for result in self._subgroups]
        if self.notes:
            sections.append(Section("Notes", self.notes, None))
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
            "matching": self.matching and self.matching.to_dict(),
            "notes": list(self.notes),
        }

    def _columns(self) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {}
        for result in self.results:
            own, rows = outcome_of(result).columns(), len(result)
            own = {"method": [result.method] * rows, "label": own.get("label", [""] * rows)} | {
                "confidence_level": [result.confidence_level] * rows,
                **{name: own[name].tolist() for name in (*FIELDS, "status")},
            }
            for name, values in own.items():
                columns.setdefault(name, []).extend(values)
        return columns

    def to_frame(self, backend: Backend = "polars") -> Any:
        """A polars, pandas or Arrow frame of all the results."""
        return to_frame(self._columns(), backend)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page, with plots and methods. It needs the `plot` extra."""
        from casecontrol.files.writing import replacing

        text = page(self._sections(), self.counts, self.results)
        with replacing(Path(path)) as temporary:
            temporary.write_text(text, encoding="utf-8")
