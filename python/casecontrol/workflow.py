"""`analyze`, which joins the analysis to its report, and what it returns."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from casecontrol.analysis.findings import Findings
from casecontrol.analysis.request import Request
from casecontrol.analysis.running import findings_of, p_value_functions
from casecontrol.data import Counts, Data, Subjects
from casecontrol.display.frames import Backend, Framed, to_frame
from casecontrol.display.grid import as_markdown
from casecontrol.display.numbers import capitalised
from casecontrol.engine import Alternative, Result
from casecontrol.engine.fitting import all_methods
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.settings import checked_settings
from casecontrol.errors import InputError
from casecontrol.report import exports, page
from casecontrol.report.notes import all_notes
from casecontrol.report.outline import Report
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.phrases import design_of, heading
from casecontrol.report.provenance import python_call
from casecontrol.report.saving import save
from casecontrol.report.sections import sections_of
from casecontrol.report.text import as_text


class Analysis(Framed):
    """A study's description, its results, and the evaluation of its matching.

    Attributes:
        design: What kind of study the data are.
        codebook: How each column was read, if the data are `Subjects`.
        counts: The data as counts, which are `Doses` if the exposure has several levels. It is None
            for an exposure that only regression can use.
        results: Every `Result` that any output shows. Those of the whole study come first, then
            those of the subgroups and the interaction, and last those that only the table or the
            evaluation of matching needs.
        recommended: For each measure, such as `"odds_ratio"`, the result that a reader should
            quote. With subgroups, `"homogeneity"` is the test that compares them. With
            covariates and ordered levels, `"trend"` is the model of their scores. With
            ordered levels, `"nonlinear"` is the test of departure from the trend. A curve has that
            too, and its overall test is `"association"`. With `interaction=`, `"modifier"` has the
            ratio at each level, and `"modification"` is their test.
        matching: What `evaluate_matching` gives, for a matched or stratified case-control study.
        interaction: What `interaction` gives, if a second exposure was named.
        screen: What `screen` gives, if there are several exposures.
    """

    def __init__(self, findings: Findings, data: Data, arguments: Mapping[str, Any]) -> None:
        self._findings = findings
        self._call = data, arguments
        self.design = design_of(findings)
        self.counts = findings.study.counts
        self.codebook = findings.study.codebook
        self.results = [finding.result for finding in findings.results]
        self.recommended = {name: finding.result for name, finding in findings.recommended.items()}
        self.matching = findings.matching
        self.interaction = findings.interaction
        self.screen = findings.screen

    @cached_property
    def _table(self) -> PaperTable:
        return PaperTable(self._findings)

    def __getitem__(self, method: str) -> Result:
        """Return the first result of the named method."""
        return {result.method: result for result in reversed(self.results)}[method]

    @property
    def notes(self) -> tuple[str, ...]:
        """Notes on what was dropped, and anything else that a reader should know."""
        return all_notes(self._findings)

    def __repr__(self) -> str:
        return as_text(
            capitalised(self.design), sections_of(Report(self._findings, self._table, False))
        )

    def _repr_html_(self) -> str:
        sections = sections_of(Report(self._findings, self._table, False))
        return page.for_notebook(capitalised(self.design), sections)

    def table(self, backend: Backend = "polars") -> Any:
        """Return the table for a paper, as a polars, pandas or Arrow frame.

        It has one row per level of the exposure or of a covariate. With several exposures, it has
        one row per exposure. `cases`, `controls`, `crude` and `adjusted` hold the text of each
        cell. Columns such as `cases_n` and `crude_low` hold the numbers. In a matched or stratified
        study, the crude ratio compares people within the sets.
        """
        return to_frame(self._table.columns(), backend)

    def curve(
        self,
        at: ArrayLike | None = None,
        reference: float | None = None,
        *,
        backend: Backend = "polars",
    ) -> Any:
        """Return a frame of `value`, `estimate`, `low` and `high` along the exposure's curve.

        Args:
            at: The exposure's values. The default runs from its 1st to its 99th percentile.
            reference: The value that they are compared with. The default is the one given to
                `analyze`, or else the median of the people analysed.
            backend: As for `to_frame`.
        """
        curve = self._findings.curve
        if curve is None:
            raise InputError(
                "curve needs a regression whose formula makes a numeric exposure a curve, with no"
                " interaction, as in analyze(study, formula='rcs(bmi, 4)')"
            )
        return to_frame(curve.columns(at, reference), backend)

    def to_dict(self) -> dict[str, Any]:
        """Return the analysis as a dict that is ready for JSON.

        `"results"` holds each `Result.to_dict()`, with the further keys that `to_frame` describes.
        """
        return exports.as_mapping(self._findings)

    def _columns(self) -> dict[str, list[Any]]:
        return exports.as_columns(self._findings)

    def to_frame(self, backend: Backend = "polars", *, nan_to_null: bool = False) -> Any:
        """Return a polars, pandas or Arrow frame with every row of every result.

        `purpose` says what a row is for, and `variable`, `level`, `reference` and `subgroup` say
        what it compares. The purpose of the result that the finding quotes is `"main"`.
        `measure` names what is estimated or tested.
        """
        return to_frame(self._columns(), backend, nan_to_null)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the report as a Word file if the name ends in .docx, otherwise as one HTML page.

        It needs the `plot` extra, and for Word the `word` extra.
        """
        save_report(self, Path(path), None)


def findings_in(analysis: Analysis) -> Findings:
    return analysis._findings  # noqa: SLF001


def markdown_of(analysis: Analysis) -> str:
    table = analysis._table  # noqa: SLF001
    return "\n\n".join([table.grid().markdown(), *map(as_markdown, table.footnotes())])


def save_report(analysis: Analysis, path: Path, command: str | None) -> None:
    """Writes the report. `command` is the command line that asked for it, if there was one."""
    findings, table, call = analysis._findings, analysis._table, analysis._call  # noqa: SLF001
    reading = findings.study.reading
    earlier = reading.selection.command if reading and reading.selection else ""
    code = [*filter(None, [earlier, command])] if command else python_call(*call)
    sections = sections_of(
        Report(findings, table, True, code, p_value_functions(findings), all_methods())
    )
    save(heading(findings), sections, path)


def analyze(
    data: Data,
    *,
    methods: str | Iterable[str] | None = None,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    interaction: str | tuple[str, object] | None = None,
    threads: int | None = None,
    **options: Any,
) -> Analysis:
    """Recognise the design of a study, and run the few methods that suit it.

    Args:
        data: Counts, or `Subjects`. With `by=`, the study is analysed whole and by subgroup.
        methods: The names of methods to run instead of the default ones.
        confidence_level: As for `compute`.
        alternative: As for `compute`.
        interaction: A column that may modify the ratio, which is then given at each of its levels.
            If it and the exposure both have two values, their `interaction` is analysed too. It
            may also be a pair: the column, and the value that marks the exposed.
        threads: As for `compute`.
        **options: Each option is passed to the methods that have it, and is refused if none does.
            `reference` maps columns to their reference levels, and applies to every table and
            subgroup. For a curve it gives the reference value. `reference="lowest"` compares every
            ordered column with its lowest level.

    >>> analysis = analyze(cc.MatchedPairs(27, 29, 3, 4))
    >>> analysis.design, analysis.results[0].method
    ('matched case-control study of 63 pairs', 'or.exact')
    """
    if not isinstance(data, Counts | Subjects):
        raise InputError(
            f"analyze takes one of casecontrol's data types, not {type(data).__name__}. For a "
            "frame, pass Subjects(frame, case=..., exposure=...)"
        )
    if "method" in options:
        raise InputError(f"analyze has no argument method: give methods={options['method']!r}")
    names = [methods] if isinstance(methods, str) else list(methods or [])
    settings = checked_settings(confidence_level, alternative, threads)
    request = Request(settings, options, [REGISTRY.find(x).method for x in names], interaction)
    arguments: dict[str, Any] = {"methods": names, "interaction": interaction}
    arguments |= {"confidence_level": confidence_level != 0.95 and confidence_level}
    arguments |= {"alternative": alternative != "two-sided" and alternative}
    given = {name: value for name, value in arguments.items() if value}
    given |= {name: value for name, value in options.items() if value is not None}
    return Analysis(findings_of(data, request), data, given)
