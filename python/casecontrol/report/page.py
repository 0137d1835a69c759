"""The report as one HTML page that needs no other file."""

import html
import platform
from collections.abc import Sequence
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np

from casecontrol.data import Counts, Doses
from casecontrol.data.convert import is_cohort
from casecontrol.data.counts import held
from casecontrol.display import numbers
from casecontrol.display.dose_plots import dose_response
from casecontrol.display.plots import ACCENT, GUIDE, INK, forest, log_axis, new_axes
from casecontrol.engine import Result, compute
from casecontrol.engine.method import RATIO
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import outcome_of
from casecontrol.report.levels import Levelled
from casecontrol.report.sections import Section, shown_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(figure: "Figure", caption: str) -> str:
    from casecontrol.display.notebook import svg

    return f"<figure>{svg(figure)}<figcaption>{html.escape(caption)}</figcaption></figure>"


def _forest(results: Sequence[Result]) -> str:
    first = outcome_of(results[0])
    if first.batch:
        figure = results[0][shown_rows(results[0])].plot()
    else:
        scale = first.scale or RATIO
        estimate, low, high = np.array([(r.estimate, r.low, r.high) for r in results]).T
        title = first.source.measure.replace("_", " ").capitalize()
        figure = forest(
            [r.method for r in results], estimate, low, high, title, scale.null, log=scale is RATIO
        )
    return _figure(figure, "Estimates and their intervals. The dashed line marks no effect.")


def dose_figure(levels: Levelled) -> tuple["Figure", str]:
    """And its caption."""
    slope = None if levels.slope is None else float(levels.slope.estimate)
    figure = dose_response(
        levels.column, levels.names, levels.scores, levels.figures(), levels.reference, slope
    )
    caption = (
        f"Each level's odds ratio against {levels.names[levels.reference]}, with its interval."
    )
    if slope is not None and 0 < slope < np.inf:
        caption += " The sloping line is the trend, drawn through the reference."
    return figure, caption


def _p_value_function(counts: Counts, level: float) -> Section | None:
    wide = compute(
        "or.exact",
        counts,
        confidence_level=max(0.998, 1 - (1 - level) / 10) if level < 0.9999 else level,
    )
    known = [x for x in (wide.low, wide.estimate, wide.high) if 0 < x < np.inf]
    if not known:
        return None
    low = wide.low or min(known) / 3000
    high = wide.high if wide.high < np.inf else max(known) * 3000
    odds_ratios = np.unique([*np.geomspace(low, high, 240), *known]).clip(1e-50, 1e50)
    figure, axes = new_axes("Odds ratio under test", "Two-sided p-value", height=3.2)
    for method, name, colour in [("or.exact", "Exact", INK), ("or.mid_p", "Mid-P", ACCENT)]:
        p_values = [compute(method, counts, null=null).p_value for null in odds_ratios]
        axes.plot(odds_ratios, p_values, "-" if colour == INK else "--", color=colour, label=name)
    log_axis(axes, "x", low, high)
    axes.set_ylim(0, 1.03)
    axes.axhline(1 - level, color=GUIDE, linewidth=0.8, linestyle=":")
    axes.axvline(1, color=GUIDE, linewidth=0.8, linestyle="--")
    axes.legend(frameon=False)
    caption = (
        "How well each odds ratio agrees with the data. The curves cross the dotted line at the "
        f"two-sided {numbers.percent(level)} limits."
    )
    return Section("P-value function", [], None, figure=_figure(figure, caption))


def _methods(results: Sequence[Result]) -> Section:
    used = {
        numbers.with_options(result.method, result.options): REGISTRY.find(result.method).method
        for result in results
    }
    first = results[0]
    side = "two-sided" if first.alternative == "two-sided" else f"one-sided ({first.alternative})"
    software = ", ".join(dict.fromkeys(result.provider for result in results))
    text = [
        " ".join(f"{method.summary}: {name}; {method.reference}." for name, method in used.items()),
        (
            f"Intervals are at the {numbers.percent(first.confidence_level)} level; they and the"
            f" p-values are {side}. Computed with {software}, on Python {platform.python_version()}"
            f" and NumPy {np.__version__}."
        ),
    ]
    return Section("Methods", text, None)


def page(
    sections: Sequence[Section],
    counts: Counts | None,
    results: Sequence[Result],
    levels: Levelled | None,
) -> str:
    # One estimate makes a poor forest, so only the leading one gets a plot of its own.
    plotted = [
        (
            section._replace(figure=_forest(section.results))
            if section.results and (index == 1 or sum(map(len, section.results)) > 1)
            else section
        )
        for index, section in enumerate(sections)
    ]
    if levels:
        place = [section.title for section in plotted].index(levels.section().title)
        plotted[place] = plotted[place]._replace(figure=_figure(*dose_figure(levels)))
    adjusted = (
        levels is not None or isinstance(counts, Doses) or not outcome_of(results[0]).source.by_row
    )
    if counts is not None and not (
        counts.is_batch or held(counts).fractional or is_cohort(counts) or adjusted
    ):
        function = _p_value_function(counts, results[0].confidence_level)
        plotted[2:2] = [function] if function else []
    title = html.escape(sections[0].title)
    body = "\n".join(
        section.html()
        for section in [plotted[0]._replace(title="Data"), *plotted[1:], _methods(results)]
    )
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>\n{style}</style></head>\n"
        f"<body><main><h1>{title}</h1>\n{body}</main></body></html>\n"
    )
