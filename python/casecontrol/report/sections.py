"""The parts of an analysis, laid out once for the terminal, the notebook and the page."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from casecontrol.display import numbers
from casecontrol.display.grid import Grid, wrapped
from casecontrol.engine import Result
from casecontrol.engine.result import outcome_of

MOST_ROWS_SHOWN = 30


class Section(NamedTuple):
    title: str
    before: Sequence[str]
    grid: Grid | None
    after: Sequence[str] = ()
    # What the grid shows, and the HTML of its plot, for a page.
    results: Sequence[Result] = ()
    figure: str = ""
    # Lines that open the section, one under another.
    items: Sequence[str] = ()

    def text(self) -> str:
        parts = [
            "\n".join(wrapped(item, indent="  ") for item in self.items),
            "\n".join(map(wrapped, self.before)),
            self.grid.text() if self.grid else "",
            "\n".join(map(wrapped, self.after)),
        ]
        title = wrapped(self.title)
        return "\n".join([title, "-" * min(len(title), 80), "\n\n".join(filter(None, parts))])

    def html(self) -> str:
        def each(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        parts = [
            each("h2", [self.title]),
            f"<ul>{each('li', self.items)}</ul>" if self.items else "",
            each("p", self.before),
            self.grid.html() if self.grid else "",
            each("p", self.after),
            self.figure,
        ]
        return f"<section>{''.join(parts)}</section>"


def shown_rows(result: Result) -> list[int]:
    """All rows, or those with the smallest p-values if there are many."""
    if len(result) <= MOST_ROWS_SHOWN:
        return list(range(len(result)))
    return list(np.argsort(result.log_p_value, kind="stable")[:MOST_ROWS_SHOWN])


def results_section(results: Sequence[Result], suffix: str, advised: Result | None) -> Section:
    """Of one batch, or of single results that share a measure."""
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
        named = [
            (
                f"{one.method} (recommended)" if one is advised else one.method,
                outcome_of(one).cells(0),
            )
            for one in results
        ]
    lines = [[name, *(cells[heading] for heading in headings)] for name, cells in named]
    grid = Grid([first.source.method if first.batch else "method", *headings], lines)
    title = first.source.measure.replace("_", " ").capitalize() + suffix
    if first.source.measure != "homogeneity":
        title += f", {first.level()}"
    return Section(title, before, grid, (), results if first.scale else ())
