"""What `analyze` returns."""

import os
from pathlib import Path
from typing import Any

from casecontrol.display import numbers
from casecontrol.display.frames import Backend, Framed, columns_of, to_frame
from casecontrol.display.grid import as_markdown
from casecontrol.engine import Result
from casecontrol.engine.figures import FIELDS
from casecontrol.engine.result import outcome_of
from casecontrol.errors import missing_extra
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.run import Run
from casecontrol.report.summary import description, summary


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

    def __init__(self, run: Run) -> None:
        self.design, self.counts, self.codebook = run.design, run.counts, run.codebook
        self.results = [finding.result for finding in run.whole + run.subgroups]
        self.recommended = {measure: one.result for measure, one in run.quoted.items()}
        self.matching, self.interaction, self.screen = run.matching, run.interaction, run.screen
        self._run, self._table = run, PaperTable(run)

    def __getitem__(self, method: str) -> Result:
        """The first result of that method."""
        return {result.method: result for result in reversed(self.results)}[method]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, and whatever else a reader should know."""
        joint = (
            [f"Interaction: {note}" for note in self.interaction.notes] if self.interaction else []
        )
        return (*self._run.results_notes(), *self._run.remarks_on("attributable_risk"), *joint)

    def __repr__(self) -> str:
        return "\n\n".join(section.text() for section in summary(self._run, self._table))

    def _repr_html_(self) -> str:
        return (
            f"<div>{''.join(section.html() for section in summary(self._run, self._table))}</div>"
        )

    def table(self, backend: Backend = "polars") -> Any:
        """The table of a paper, as a polars, pandas or Arrow frame.

        A row is a level of the exposure or of a covariate, or with several exposures, one of those.
        `cases`, `controls`, `crude` and `adjusted` have each cell's text. Columns such as `cases_n`
        and `crude_low` have its numbers. In a matched or stratified study, the crude ratio is
        within the sets.
        """
        return to_frame(self._table.columns(), backend)

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON. Under `"results"` is each `Result.to_dict()`."""
        run = self._run
        return {
            "design": self.design,
            "description": run.coding + description(run),
            "codebook": [entry.to_dict() for entry in self.codebook],
            "results": [result.to_dict() for result in self.results],
            "recommended": {
                measure: {
                    "method": one.result.method,
                    "result": [result is one.result for result in self.results].index(True),
                    "reason": one.reason,
                }
                for measure, one in run.quoted.items()
            },
            "matching": self.matching and self.matching.to_dict(),
            "interaction": self.interaction and self.interaction.to_dict(),
            "screen": self.screen and self.screen.to_dict(),
            "levels": run.levels and run.levels.to_dict(),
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
        """Write the report: for Word if the name ends in .docx, and else as one HTML page.

        It needs the `plot` extra, and for Word the `word` extra.
        """
        save_report(self, Path(path), None)


def markdown_of(analysis: Analysis) -> str:
    table = analysis._table  # noqa: SLF001
    return "\n\n".join([table.grid().markdown(), *map(as_markdown, table.footnotes())])


def save_report(analysis: Analysis, path: Path, command: str | None) -> None:
    """`command` is the command line that asked for it, if one did."""
    from casecontrol.files.writing import replacing
    from casecontrol.report.manuscript import manuscript
    from casecontrol.report.page import page

    report = manuscript(analysis._run, analysis._table, command)  # noqa: SLF001
    with replacing(path) as temporary:
        if path.suffix.lower() != ".docx":
            temporary.write_text(page(report), encoding="utf-8")
            return
        try:
            from casecontrol.report.word import write_word
        except ImportError:
            raise missing_extra("A report for Word", "word", "python-docx") from None
        write_word(report, temporary)
