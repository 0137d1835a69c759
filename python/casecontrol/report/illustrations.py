"""The plots of a report."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from casecontrol.data import Counts
from casecontrol.display import numbers
from casecontrol.display.dose_plots import dose_response
from casecontrol.display.plots import ACCENT, GUIDE, INK, forest, log_axis, new_axes
from casecontrol.engine import compute
from casecontrol.report.levels import Levelled
from casecontrol.report.sections import MOST_ROWS_SHOWN, Plot


def ratios_plot(ratios: Mapping[str, Sequence[float]], measure: str) -> list[Plot]:
    """Of each name's estimate and limits. One alone makes a poor plot, and gets none."""
    known = [(name, x[:3]) for name, x in ratios.items() if not math.isnan(x[0])][:MOST_ROWS_SHOWN]
    if len(known) < 2:
        return []
    estimate, low, high = np.array([figures for _, figures in known]).T
    figure = forest([name for name, _ in known], estimate, low, high, measure, 1, log=True)
    return [Plot(figure, "Estimates and their intervals. The dashed line marks no effect.")]


def dose_plot(levels: Levelled) -> Plot:
    slope = None if levels.slope is None else float(levels.slope.estimate)
    figure = dose_response(
        levels.column, levels.names, levels.scores, levels.figures(), levels.reference, slope
    )
    caption = (
        f"Each level's odds ratio against {levels.names[levels.reference]}, with its interval."
    )
    if slope is not None and 0 < slope < np.inf:
        caption += " The sloping line is the trend, drawn through the reference."
    return Plot(figure, caption)


def p_value_function(counts: Counts, level: float) -> Plot | None:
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
    # No effect is always on the scale, and the curves keep their detail however far off it is.
    inner, (low, high) = np.geomspace(low, high, 200), (min(low, 0.8), max(high, 1.25))
    odds_ratios = np.unique([*inner, *np.geomspace(low, high, 60), *known, 1]).clip(1e-50, 1e50)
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
    return Plot(figure, caption)
