"""The plots of a report. Each is drawn only if a renderer asks for it."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from casecontrol.analysis.findings import Findings, Purpose, Ratio
from casecontrol.data import Floats
from casecontrol.display import numbers
from casecontrol.display.dose_plots import dose_response
from casecontrol.display.plots import forest, p_value_function
from casecontrol.engine.measure import is_ratio, is_test

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS_SHOWN = 30
FOREST_CAPTION = "Estimates and confidence intervals. The dashed line marks no effect."


class Plot(NamedTuple):
    draw: Callable[[], "Figure"]
    caption: str


def ratios_plot(ratios: Mapping[str, Ratio], title: str) -> list[Plot]:
    """Returns a forest plot of the ratios, or no plot if there are fewer than two."""
    known = [(name, x) for name, x in ratios.items() if not math.isnan(x.estimate)][
        :MOST_ROWS_SHOWN
    ]
    if len(known) < 2:
        return []
    measure = known[0][1].finding.measure
    estimate, low, high = np.array([ratio[:3] for _, ratio in known]).T
    names = [name for name, _ in known]
    draw = partial(forest, names, estimate, low, high, title, measure.null, log=is_ratio(measure))
    return [Plot(draw, FOREST_CAPTION)]


def dose_plot(analysis: Findings, title: str) -> list[Plot]:
    variable, ratios = (
        analysis.study.exposure,
        {ratio.key.level: ratio[:3] for ratio in analysis.quoted},
    )
    if variable is None or not (analysis.study.is_by_level and is_ratio(analysis.leading.measure)):
        return []
    if not ratios.keys() & variable.levels:
        return []
    ratios[variable.reference] = (1, math.nan, math.nan)
    figures = np.array([ratios.get(level, [math.nan] * 3) for level in variable.levels]).T
    slopes: Sequence[float] = [
        finding.ratio(0).estimate
        for finding in analysis.of(Purpose.TREND)
        if not is_test(finding.measure)
    ]
    has_a_line = slopes and 0 < slopes[0] < math.inf and not analysis.departure_of(variable)
    slope = slopes[0] if has_a_line else None
    scores = None if variable.scores is None else np.array(variable.scores)
    reference = variable.levels.index(variable.reference)
    draw = partial(
        dose_response, variable.name, title, variable.levels, scores, figures, reference, slope
    )
    caption = f"Each level compared with {variable.reference}, with its confidence interval."
    trend = " The sloping line is the trend, drawn through the reference." if slope else ""
    return [Plot(draw, caption + trend)]


def curves_plot(curves: Mapping[str, Floats], level: float) -> list[Plot]:
    limits = np.array([*curves.values()])[:, 1:] if curves else np.empty(0)
    if not (np.isfinite(limits) & (limits > 0)).any():
        return []
    caption = (
        "The curves show how well each odds ratio agrees with the data. They cross the dotted line"
        f" at the two-sided {numbers.percent(level)} limits."
    )
    return [Plot(partial(p_value_function, curves, level), caption)]
