"""The parts of an analysis, laid out once for the terminal, the notebook and the page."""

import html
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from casecontrol.display import numbers
from casecontrol.display.grid import Grid, wrapped
from casecontrol.engine import Result
from casecontrol.engine.result import outcome_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS_SHOWN = 30


class Finding(NamedTuple):
    result: Result
    # Why it is recommended, if it is.
    reason: str

    @property
    def measure(self) -> str:
        return outcome_of(self.result).source.measure


class Plot(NamedTuple):
    figure: "Figure"
    caption: str


class Section(NamedTuple):
    title: str
    before: Sequence[str]
    grid: Grid | None
    after: Sequence[str] = ()
    # What the grid shows, and its plots, for a report.
    results: Sequence[Result] = ()
    plots: Sequence[Plot] = ()
    # Lines that open the section, one under another; and lines of a program, that close it.
    items: Sequence[str] = ()
    code: Sequence[str] = ()
    # What stands under the grid in small type.
    footnotes: Sequence[str] = ()

    def text(self) -> str:
        parts = [
            "\n".join(wrapped(item, indent="  ") for item in self.items),
            "\n".join(map(wrapped, self.before)),
            self.grid.text_in_parts() if self.grid else "",
            "\n".join(map(wrapped, self.footnotes)),
            "\n".join(map(wrapped, self.after)),
        ]
        title = wrapped(self.title)
        return "\n".join([title, "-" * min(len(title), 80), "\n\n".join(filter(None, parts))])

    def html(self) -> str:
        def each(tag: str, texts: Sequence[str], attributes: str = "") -> str:
            return "".join(f"<{tag}{attributes}>{html.escape(text)}</{tag}>" for text in texts)

        parts = [
            each("h2", [self.title]),
            f"<ul>{each('li', self.items)}</ul>" if self.items else "",
            each("p", self.before),
            f'<div class="table">{self.grid.html()}</div>' if self.grid else "",
            each("p", self.footnotes, ' class="footnote"'),
            each("p", self.after),
            each("pre", ["\n".join(self.code)] if self.code else []),
            *(
                f"<figure>{_svg(one.figure)}{each('figcaption', [one.caption])}</figure>"
                for one in self.plots
            ),
        ]
        return f"<section>{''.join(parts)}</section>"


def _svg(figure: "Figure") -> str:
    from casecontrol.display.notebook import svg

    return svg(figure)


def shown_rows(result: Result) -> list[int]:
    """All rows, or those with the smallest p-values if there are many."""
    if len(result) <= MOST_ROWS_SHOWN:
        return list(range(len(result)))
    return list(np.argsort(result.log_p_value, kind="stable")[:MOST_ROWS_SHOWN])


def results_section(findings: Sequence[Finding], suffix: str, remarks: Sequence[str]) -> Section:
    """Of one batch, or of single results that share a measure."""
    results = [finding.result for finding in findings]
    first = outcome_of(results[0])
    headings = ["estimate", "low", "high", "p"] if first.scale else ["statistic", "p"]
    before = []
    if first.batch:
        labels, rows = results[0].labels, shown_rows(results[0])
        named = [(labels[row] if labels else str(row), first.cells(row)) for row in rows]
        if len(rows) < len(results[0]):
            before.append(
                f"The {len(rows)} smallest p-values of {numbers.count(len(results[0]))}. JSON and"
                " CSV have all."
            )
    else:
        named = [_line(finding) for finding in findings]
        # Only some methods take `null`, and a column must not mix tests without saying so.
        if any("null" in result.options for result in results):
            headings.insert(-1, "null")
    lines = [[name, *(cells[heading] for heading in headings)] for name, cells in named]
    grid = Grid([first.source.method if first.batch else "method", *headings], lines)
    title = first.source.measure.replace("_", " ").capitalize() + suffix
    if first.source.measure != "homogeneity":
        title += f", {first.level()}"
    after = [*term_tests(results[0]), *_options_used(results), *reasons(findings), *remarks]
    return Section(title, before, grid, after, results if first.scale else ())


def term_tests(result: Result) -> list[str]:
    """Of a regression's terms with more than two levels, whose rows do not test them whole."""
    tests = outcome_of(result).figures.details.get("term_tests", {})
    return [
        f"{name} as a whole: likelihood ratio {numbers.number(test['statistic'])} on {test['df']}"
        f" df, p {numbers.p_value(test['log_p_value'])}."
        for name, test in tests.items()
        if test["df"] > 1
    ]


def _line(finding: Finding) -> tuple[str, dict[str, str]]:
    outcome = outcome_of(finding.result)
    null = outcome.options.get("null", outcome.scale.null if outcome.scale else "")
    name = outcome.source.method + (" (recommended)" if finding.reason else "")
    return name, outcome.cells(0) | {"null": f"{null:g}" if isinstance(null, Real) else str(null)}


def _options_used(results: Sequence[Result]) -> list[str]:
    methods: dict[str, list[str]] = {}
    for result in results:
        if result.options:
            methods.setdefault(numbers.options_text(result.options), []).append(result.method)
    return [f"Options of {' and '.join(names)}: {text}." for text, names in methods.items()]


def reasons(findings: Sequence[Finding]) -> list[str]:
    return [
        f"{finding.result.method} is recommended because {finding.reason}."
        for finding in findings
        if finding.reason
    ]
