"""Ratios against the levels of an exposure, or along its curve."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from casecontrol.display.plots import ACCENT, GUIDE, INK, log_axis, new_axes, plot_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The labels of scores would overlap if the scores were closer than this proportion of their range.
_CROWDED = 0.07


def dose_response(
    column: str,
    measure: str,
    names: Sequence[str],
    scores: NDArray[np.float64] | None,
    figures: NDArray[np.float64],
    reference: int,
    slope: float | None,
) -> "Figure":
    """Plots the ratio at each exposure level.

    `figures` has the estimates and their limits. A limit of 0 or infinity runs off the plot.
    """
    figure, axes = new_axes(plot_label(column), measure, height=3.4)
    x = np.arange(len(names), dtype=float) if scores is None else scores
    finite = figures[np.isfinite(figures) & (figures > 0)]
    y_min, y_max = finite.min() / 1.3, finite.max() * 1.3
    estimate, low, high = figures.clip(y_min / 2, y_max * 2)
    log_axis(axes, "y", y_min, y_max)
    axes.axhline(1, color=GUIDE, linewidth=0.8, linestyle="--")
    if slope is not None and 0 < slope < np.inf:
        ends = np.array([x.min(), x.max()])
        logs = (np.log(slope) * (ends - x[reference])).clip(-600, 600)
        axes.plot(ends, np.exp(logs), color=ACCENT, linewidth=1.2)
    axes.vlines(x, low, high, color=INK)
    axes.plot(x, estimate, "s", color=INK)
    axes.plot(x[reference], 1, "s", color=INK, markerfacecolor="white")
    labels = [plot_label(name, 16) for name in names]
    crowded = np.diff(np.sort(x)).min() < _CROWDED * np.ptp(x) or sum(map(len, labels)) > 60
    axes.set_xticks(x, labels, rotation=45 * crowded, ha="right" if crowded else "center")
    axes.margins(x=0.08)
    return figure


def curve_with_band(
    column: str,
    measure: str,
    values: NDArray[np.float64],
    figures: NDArray[np.float64],
    reference: float,
    edges: NDArray[np.float64],
    people: Mapping[str, NDArray[np.float64]],
) -> "Figure":
    """Plots the ratio along a curve, above a histogram of each group."""
    figure, below = new_axes(plot_label(column), height=4.4, rows=2)
    axes, grid = figure.axes[0], figure.add_gridspec(2, 1, height_ratios=[3.5, 1])
    for place, panel in enumerate((axes, below)):
        panel.set_subplotspec(grid[place])
    axes.set(xlabel="", ylabel=measure)
    axes.sharex(below)
    axes.tick_params(labelbottom=False)
    finite = np.append(figures[np.isfinite(figures) & (figures > 0)], 1)
    fitted = np.append(figures[0][np.isfinite(figures[0]) & (figures[0] > 0)], 1)
    # Limits that flare at the ends would flatten the curve.
    y_min = max(finite.min() / 1.1, fitted.min() / 10, 1e-30)
    y_max = min(finite.max() * 1.1, fitted.max() * 10, 1e30)
    estimate, low, high = figures.clip(y_min / 2, y_max * 2)
    log_axis(axes, "y", y_min, y_max)
    axes.axhline(1, color=GUIDE, linewidth=0.8, linestyle="--")
    axes.fill_between(values, low, high, color=ACCENT, alpha=0.2, linewidth=0)
    axes.plot(values, estimate, color=ACCENT, linewidth=1.6)
    axes.plot(reference, 1, "s", color=INK, markerfacecolor="white")
    (cases, of_cases), (others, of_others) = people.items()
    below.stairs(of_others, edges, fill=True, color=GUIDE, alpha=0.45, label=others)
    below.stairs(of_cases, edges, color=INK, label=cases)
    below.set(xlim=(values[0], values[-1]), ylabel="Number")
    below.legend(
        frameon=False, fontsize="small", ncols=2, loc="lower right", bbox_to_anchor=(1, 0.9)
    )
    return figure
