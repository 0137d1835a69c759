"""What a report is made from, and the sections that it is made of."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from casecontrol.analysis.findings import Findings
from casecontrol.data import Floats
from casecontrol.display.grid import Grid
from casecontrol.engine.method import Method
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.phrases import short_title
from casecontrol.report.plots import Plot


class Section(NamedTuple):
    """One section of a report. Its fields are in the order in which they appear."""

    title: str
    items: Sequence[str] = ()
    before: Sequence[str] = ()
    grid: Grid | None = None
    footnotes: Sequence[str] = ()
    after: Sequence[str] = ()
    code: Sequence[str] = ()
    plots: Sequence[Plot] = ()


class Report(NamedTuple):
    analysis: Findings
    table: PaperTable
    # A paper has more sections, and calls each method by its title. A terminal uses its name.
    is_paper: bool
    # The lines that repeat the analysis.
    code: Sequence[str] = ()
    # For each curve of the p-value function: some normal deviates, and the limits at each.
    curves: Mapping[str, Floats] = {}
    # Every method that a note may name.
    methods: Mapping[str, Method] = {}

    def name_of(self, method: Method) -> str:
        return short_title(method) if self.is_paper else method.name
