"""Figures, drawn with matplotlib but without pyplot's global state."""

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from casecontrol.display import numbers
from casecontrol.display.grid import printable, shortened
from casecontrol.errors import InputError, missing_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK = "#1f4e79"
ACCENT = "#c55a11"
GUIDE = "#8a8a8a"
MOST_FOREST_ROWS = 200
_LABEL_WIDTH = 36


def new_axes(
    x_label: str, y_label: str = "", height: float = 4.0, rows: int = 1
) -> tuple["Figure", "Axes"]:
    """Returns a new figure with `rows` panels, and the axes of the last panel."""
    try:
        from casecontrol.display.notebook import NotebookFigure
    except ImportError:
        raise missing_extra("Plotting", "plot", "matplotlib") from None
    figure = NotebookFigure(figsize=(7, height), layout="constrained")
    for row in range(rows):
        axes = figure.add_subplot(rows, 1, row + 1, xlabel=x_label, ylabel=y_label)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plot_label(label: str, most: int = 36) -> str:
    """Returns a label, shortened if necessary, that matplotlib will not read as mathematics."""
    return shortened(printable(label), most).replace("$", r"\$")


def log_axis(axes: "Axes", which: str, low: float, high: float) -> None:
    """Gives the `"x"` or `"y"` axis a log scale, with ordinary numbers as its ticks."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis = getattr(axes, f"{which}axis")
    steps = (1, 2, 5) if high / low < 2000 else (1,)
    axis.set_major_locator(
        MaxNLocator(7, steps=[1, 2, 5, 10]) if high / low < 12 else LogLocator(subs=steps)
    )
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:.10g}"))


def forest(
    names: Sequence[str],
    estimate: NDArray[np.float64],
    low: NDArray[np.float64],
    high: NDArray[np.float64],
    title: str,
    null: float,
    *,
    log: bool,
) -> "Figure":
    """Plots one line per interval. A line that runs off the scale ends in an arrow."""
    if not 0 < len(names) <= MOST_FOREST_ROWS:
        raise InputError(
            f"a forest plot needs 1 to {MOST_FOREST_ROWS} rows, not {len(names):,}: select the rows"
            " to plot"
        )
    labels = [textwrap.fill(plot_label(name, 6 * _LABEL_WIDTH), _LABEL_WIDTH) for name in names]
    lines = 1 + max(label.count("\n") for label in labels)
    figure, axes = new_axes(title, height=0.9 + max(0.34, 0.2 * lines) * len(names))
    values = np.concatenate([estimate, low, high, [null]])
    values = values[np.isfinite(values) & ((values > 0) | (not log))]
    ends = np.array([values.min(), values.max()])
    ends = np.log(ends) if log else ends
    ends = ends + np.array([-1, 1]) * (0.08 * (ends[1] - ends[0]) or 0.5)
    left, right = np.exp(ends) if log else ends
    if log:
        log_axis(axes, "x", left, right)
    axes.set(xlim=(left, right), ylim=(len(names) - 0.4, -0.6))
    axes.axvline(null, color=GUIDE, linewidth=0.8, linestyle="--")
    style: dict[str, Any] = {"color": INK, "clip_on": False}
    for row, (point, start, end) in enumerate(zip(estimate, low, high, strict=True)):
        axes.plot(np.clip([start, end], left, right), [row, row], linewidth=1.6, **style)
        marks = [
            (point, "s", left <= point <= right),
            (left, "<", start < left),
            (right, ">", end > right),
        ]
        for x, marker, drawn in marks:
            if drawn:
                axes.plot(x, row, marker=marker, markersize=6, **style)
        digits = max(3, numbers.interval_digits(start, end) - 1)
        figures = [numbers.number(value, digits) for value in (point, start, end)]
        if not (math.isnan(point) and math.isnan(start)):
            text = "{} ({} to {})".format(*figures)
            axes.text(
                1.03, row, text, transform=axes.get_yaxis_transform(), va="center", fontsize=9
            )
    axes.set_yticks(range(len(names)), labels)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return figure


def balance_plot(
    names: Sequence[str], before: NDArray[np.float64], after: NDArray[np.float64]
) -> "Figure":
    """Plots one row per variable, with guides at the usual bounds of ±0.1."""
    if len(names) > MOST_FOREST_ROWS:
        raise InputError(
            f"a balance plot can have at most {MOST_FOREST_ROWS} rows: compare fewer columns"
        )
    figure, axes = new_axes("Standardised difference", height=1.3 + 0.3 * len(names))
    for x, style in [(-0.1, ":"), (0, "--"), (0.1, ":")]:
        axes.axvline(x, color=GUIDE, linewidth=0.8, linestyle=style)
    rows = range(len(names))
    axes.plot(before, rows, "o", color=ACCENT, fillstyle="none", label="before matching")
    axes.plot(after, rows, "s", color=INK, markersize=5, label="after matching")
    axes.set_yticks(rows, [plot_label(name, 50) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def curves(
    lines: Mapping[str, Sequence[tuple[float, float]]], x_label: str, y_label: str
) -> tuple["Figure", "Axes"]:
    """Plots each line's points, and joins them unless two of them have the same x."""
    figure, axes = new_axes(x_label, y_label)
    drawn = [(name, points) for name, points in lines.items() if points]
    for (name, points), marker in zip(drawn, itertools.cycle("os^Dv")):
        x, y = zip(*sorted(points), strict=True)
        joined = len(set(x)) == len(x)
        marker = marker if len(x) < 30 or not joined else ""
        axes.plot(
            x,
            y,
            "-" if joined else " ",
            marker=marker,
            markersize=4,
            alpha=1 if joined else 0.6,
            label=plot_label(name, 70),
        )
    axes.grid(alpha=0.25)
    if any(name for name, _ in drawn):
        axes.legend(frameon=False)
    return figure, axes


def power_curves(
    lines: Mapping[str, Sequence[tuple[float, float]]],
    marks: Sequence[tuple[float, float]],
    x_label: str,
    method: str,
    targets: Sequence[float],
) -> "Figure":
    """Plots power curves. `marks` are the planned studies, and a target of NaN is not drawn."""
    from matplotlib.ticker import PercentFormatter

    figure, axes = curves(lines, x_label, f"Power of {plot_label(method)}")
    for line in axes.lines if marks else ():
        line.set_marker("")
    for target in {target for target in targets if not math.isnan(target)}:
        axes.axhline(target, color=GUIDE, linewidth=0.8, linestyle="--")
    if marks:
        axes.plot(*zip(*marks, strict=True), "o", color="black", markersize=4)
        axes.set_xlim(left=0)
    axes.set_ylim(0, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def coverage_plot(by_method: Mapping[str, tuple[Any, Any]], level: float) -> "Figure":
    """Plots each method's coverage against the true value, omitting a coverage of zero."""
    lines = {
        name: [
            point
            for point in zip(np.ravel(truth).round(12), 100 * np.ravel(coverage), strict=True)
            if point[1] > 0
        ]
        for name, (truth, coverage) in by_method.items()
    }
    figure, axes = curves(lines, "True value", "Coverage (%)")
    axes.axhline(100 * level, color=GUIDE, linewidth=0.8, linestyle="--")
    return figure


def histograms(by_method: Mapping[str, tuple[NDArray[np.float64], float]]) -> "Figure":
    """Plots each method's estimates as a histogram, with one panel per true value."""
    panels: dict[float, dict[str, NDArray[np.float64]]] = {}
    for name, (estimates, truth) in by_method.items():
        panel = panels.setdefault(truth, {})
        finite = estimates[np.isfinite(estimates)]
        # Methods that have the same estimates share one histogram.
        twin = next((other for other in panel if np.array_equal(panel[other], finite)), None)
        if twin:
            panel[f"{twin}, {name}"] = panel.pop(twin)
        else:
            panel[name] = finite
    figure, _ = new_axes("Estimate", "Replicates", height=3.2 * len(panels), rows=len(panels))
    for axes, (truth, panel) in zip(figure.axes, panels.items(), strict=True):
        ends = np.quantile(np.concatenate([*panel.values(), [truth]]), [0.001, 0.999])
        for name, estimates in panel.items():
            axes.hist(estimates, bins=50, range=tuple(ends), alpha=0.55, label=plot_label(name, 70))
        axes.axvline(truth, color="black", linewidth=1, linestyle="--", label=f"truth, {truth:.4g}")
        axes.legend(frameon=False)
    return figure


def p_values_between(
    limits: NDArray[np.float64], ratios: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Returns each ratio's two-sided p-value, by interpolation between confidence limits.

    The rows of `limits` are normal deviates, and the lower and the upper limit at each deviate.
    """
    from scipy.interpolate import PchipInterpolator
    from scipy.special import ndtr

    deviates = limits[0]
    interpolated = np.zeros(len(ratios))
    for sign, side in zip((-1, 1), limits[1:], strict=True):
        known = np.isfinite(side) & (side > 0)
        logs, first = np.unique(sign * np.log(side[known]), return_index=True)
        if len(logs) > 1:
            # The deviate is nearly linear in the log of the ratio.
            log_ratios = (sign * np.log(ratios)).clip(logs[0], logs[-1])
            interpolated += PchipInterpolator(logs, deviates[known][first])(log_ratios)
    p_values: NDArray[np.float64] = 2 * ndtr(-interpolated)
    return p_values


def p_value_function(curves: Mapping[str, NDArray[np.float64]], level: float) -> "Figure":
    """Plots p-value functions from the limits that `p_values_between` takes, the widest first."""
    widest = next(iter(curves.values()))[1:]
    known = widest[np.isfinite(widest) & (widest > 0)]
    low = widest[0, -1] or known.min() / 30
    high = widest[1, -1] if widest[1, -1] < np.inf else known.max() * 30
    ratios = np.unique([*np.geomspace(low, high, 300), *known])
    figure, axes = new_axes("Odds ratio under test", "Two-sided p-value", height=3.2)
    for (name, limits), (line, colour) in zip(
        curves.items(), [("-", INK), ("--", ACCENT)], strict=True
    ):
        axes.plot(ratios, p_values_between(limits, ratios), line, color=colour, label=name)
    # The axis always includes an odds ratio of 1.
    log_axis(axes, "x", min(low, 0.8), max(high, 1.25))
    axes.set_ylim(0, 1.03)
    axes.axhline(1 - level, color=GUIDE, linewidth=0.8, linestyle=":")
    axes.axvline(1, color=GUIDE, linewidth=0.8, linestyle="--")
    axes.legend(frameon=False)
    return figure
