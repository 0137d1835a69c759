"""Volcano, QQ and Manhattan plots of a screen."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from casecontrol.display.plots import ACCENT, GUIDE, INK, log_axis, new_axes, plot_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIGNIFICANT = ACCENT
_PALE = "#8fb1d1"
_HEIGHT_LABEL = "−log₁₀ p"
_MOST_LABELS = 5
# More points than this are drawn as one image, since an SVG could otherwise take tens of megabytes.
_MOST_SHAPES = 2000


class Points(NamedTuple):
    """The points of a plot, one per exposure. A point whose height is NaN is not drawn."""

    labels: Sequence[str]
    height: NDArray[np.float64]
    # Whether each exposure is significant.
    significant: NDArray[np.bool_]
    effect: NDArray[np.float64]
    effect_name: str
    is_ratio: bool
    legend: str
    # The height at which a point becomes significant.
    threshold: float
    inflation: float
    chromosomes: NDArray[Any] | None
    positions: NDArray[Any] | None


def screen_figure(points: Points, kinds: Sequence[str]) -> "Figure":
    figure, _ = new_axes("", height=6.6 if len(kinds) == 3 else 4.0)
    figure.clear()
    mosaic: Any = [[kinds[0]] * 2, [*kinds[1:]]] if len(kinds) == 3 else [[*kinds]]
    if len(kinds) > 1:
        figure.set_figwidth(9)
    for kind, axes in figure.subplot_mosaic(mosaic).items():
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_ylabel(_HEIGHT_LABEL)
        {"volcano": _volcano, "qq": _qq, "manhattan": _manhattan}[str(kind)](axes, points)
        axes.axhline(points.threshold, color=_SIGNIFICANT, linewidth=0.8, linestyle=":")
        axes.set_ylim(0, 1.08 * _max_height(points))
    return figure


def _max_height(points: Points) -> float:
    return float(np.nanmax(np.append(points.height, [2.0, points.threshold])))


def _dots(
    axes: "Axes", x: Any, y: Any, colour: str, marker: str = "o", label: str | None = None
) -> None:
    many = len(x) > _MOST_SHAPES
    style: dict[str, Any] = {"markersize": 2.5 if many else 4, "markeredgewidth": 0}
    axes.plot(x, y, marker, color=colour, rasterized=many, label=label, **style)


def _label_highest(axes: "Axes", x: Any, points: Points) -> None:
    """Labels the highest points, except where a label would overlap another."""
    max_height = _max_height(points)
    labelled: list[tuple[float, float]] = []
    across = axes.transLimits.transform(
        axes.transScale.transform(np.column_stack([x, points.height]))
    )[:, 0]
    for row in np.argsort(-points.height, kind="stable")[:_MOST_LABELS]:
        position = (across[row], points.height[row] / max_height)
        clear = all(abs(position[0] - a) > 0.25 or abs(position[1] - b) > 0.05 for a, b in labelled)
        if points.significant[row] and np.isfinite(position[0]) and clear:
            side = "right" if position[0] > 0.7 else "left"
            offset = (-4 if side == "right" else 4, 2)
            point = (x[row], points.height[row])
            axes.annotate(
                plot_label(points.labels[row], 20),
                point,
                offset,
                textcoords="offset points",
                ha=side,
                fontsize=8,
            )
            labelled.append(position)


def _volcano(axes: "Axes", points: Points) -> None:
    """Draws the volcano plot. An estimate at the end of its range is an arrow at the edge."""
    with np.errstate(all="ignore"):
        x = np.log(points.effect) if points.is_ratio else points.effect
    drawn = ~np.isnan(points.height)
    reach = min(
        1.1 * np.abs(x[drawn & np.isfinite(x)]).max(initial=0) or 1.0,
        300 if points.is_ratio else np.inf,
    )
    markers = {"o": np.abs(x) <= reach, "<": x < -reach, ">": x > reach}
    x = np.clip(x, -reach, reach)
    ends = np.array([-1.04, 1.04]) * reach
    if points.is_ratio:
        x = np.exp(x)
        log_axis(axes, "x", *np.exp(ends))
    else:
        axes.set_xlim(*ends)
    axes.axvline(float(points.is_ratio), color=GUIDE, linewidth=0.8, linestyle="--")
    for marker, marked in markers.items():
        for rows, colour in (
            (marked & ~points.significant, INK),
            (marked & points.significant, _SIGNIFICANT),
        ):
            _dots(axes, x[rows], points.height[rows], colour, marker)
    if points.significant.any():
        _dots(axes, [], [], _SIGNIFICANT, label=points.legend)
        axes.legend(
            frameon=False, fontsize=8, handletextpad=0, loc="lower left", bbox_to_anchor=(0, 0.98)
        )
    axes.set_xlabel(points.effect_name)
    _label_highest(axes, x, points)


def _qq(axes: "Axes", points: Points) -> None:
    """Draws the QQ plot, with a pointwise 95% band for the p-values if nothing has an effect."""
    from scipy.special import betaincinv

    heights = -np.sort(-points.height[~np.isnan(points.height)])
    tests = len(heights)
    ranks = np.unique(np.geomspace(1, max(tests, 1), 200).round())[:tests]
    band = -np.log10(betaincinv(ranks, tests + 1 - ranks, [[0.025], [0.975]]))
    expected = -np.log10(ranks / (tests + 1))
    axes.fill_between(expected, *band, color=GUIDE, alpha=0.2, linewidth=0)
    axes.plot(expected, expected, color=GUIDE, linewidth=0.8, linestyle="--")
    _dots(axes, -np.log10(np.arange(1, tests + 1) / (tests + 1)), heights, INK)
    axes.set(xlabel=f"Expected {_HEIGHT_LABEL}", xlim=(0, None))
    axes.set_title(f"Inflation factor λ = {points.inflation:.2f}", loc="left", fontsize=8)


def _manhattan(axes: "Axes", points: Points) -> None:
    """Draws the Manhattan plot, with the chromosomes in the order of the file."""
    assert points.chromosomes is not None
    assert points.positions is not None
    names, firsts, codes = np.unique(
        points.chromosomes.astype(str), return_index=True, return_inverse=True
    )
    lowest, highest = np.full(len(names), np.inf), np.full(len(names), -np.inf)
    np.minimum.at(lowest, codes, points.positions)
    np.maximum.at(highest, codes, points.positions)
    order = np.argsort(firsts)
    lengths = highest - lowest + 1
    spaced = lengths + 0.005 * lengths.sum()
    ranks = np.argsort(order)
    starts = np.empty(len(names))
    starts[order] = np.cumsum(spaced[order]) - spaced[order]
    x = starts[codes] + points.positions - lowest[codes]
    odd = ranks[codes] % 2 == 1
    for rows, colour in (
        (~odd & ~points.significant, INK),
        (odd & ~points.significant, _PALE),
        (points.significant, _SIGNIFICANT),
    ):
        _dots(axes, x[rows], points.height[rows], colour)
    ticks: list[int] = []
    middles = starts + lengths / 2
    total = spaced.sum()
    for code in order:
        if not ticks or middles[code] - middles[ticks[-1]] > 0.025 * total:
            ticks.append(code)
    axes.set_xticks(middles[ticks], [plot_label(name, 8) for name in names[ticks]], fontsize=8)
    axes.set(xlabel="Chromosome", xlim=(-0.01 * total, 1.01 * total))
    _label_highest(axes, x, points)
