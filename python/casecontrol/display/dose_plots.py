"""Odds ratios against the levels of an exposure."""

from collections.abc import Sequence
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
