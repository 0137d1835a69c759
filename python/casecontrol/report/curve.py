"""What a report says of an exposure that a formula makes a curve."""

import math
from functools import partial

import numpy as np

from casecontrol.analysis.findings import Finding, Findings, Purpose
from casecontrol.data.subjects.labels import KnotsNote
from casecontrol.display import numbers
from casecontrol.display.dose_plots import curve_with_band
from casecontrol.display.numbers import in_words
from casecontrol.engine.measure import RISK_RATIO
from casecontrol.report.phrases import conditions, estimate_in_words, p_in_words
from casecontrol.report.plots import Plot

_BINS = 40


def test_in_words(analysis: Findings, test: Finding) -> str:
    """Returns what kind of test compared two regressions."""
    options = test.step.options
    is_robust = options.get("robust", analysis.study.is_clustered)
    if is_robust or test.step.question.ratio is RISK_RATIO:
        return "Wald's test with robust errors"
    kind = "scaled " if options.get("scaled") else "penalised " if options.get("firth") else ""
    return f"the {kind}likelihood ratio test"


def figures_of(test: Finding, name: str) -> str:
    """Returns a phrase such as p overall = 0.01 (χ² 11.3 on 3 df), or nothing without a test."""
    p, result = p_in_words(test.ratio(0), name), test.result
    return p and f"{p} (χ² {numbers.number(result.statistic, 3)} on {result.details['df']} df)"


def sentences(analysis: Findings, points: Finding) -> list[str]:
    """Returns the finding: the two tests, and the ratio at a few values."""
    name, reference = points.keys[0].variable, points.keys[0].reference
    names = {Purpose.OVERALL: "p overall", Purpose.NONLINEAR: "p for non-linearity"}
    tests = analysis.of(*names)
    said = []
    if figures := [*filter(None, (figures_of(test, names[test.purpose]) for test in tests))]:
        how = test_in_words(analysis, tests[0])
        said.append(f"For the curve of {name}, {in_words(figures)}, by {how}.")
        if not all(test.step.reason for test in tests):
            said.append("The data are few for so many terms, so these tests are only a guide.")
    ratios = [
        f"{estimate_in_words(ratio, False)} at {ratio.key.level}"
        for ratio in points.ratios
        if not math.isnan(ratio.estimate)
    ]
    if not ratios:
        return [*said, f"The data do not determine the curve of {name}."]
    assert analysis.curve is not None
    value = f"its median of {reference}" if analysis.curve.shape.reference is None else reference
    subject = f"the {points.measure.title}{conditions(analysis)}"
    return [*said, f"Compared with {name} at {value}, {subject} is {in_words(ratios)}."]


def knots(analysis: Findings) -> list[str]:
    notes = analysis.leading.computed.notes()
    return [x for x in notes if isinstance(x, KnotsNote)]


def methods(analysis: Findings) -> list[str]:
    if not (points := analysis.of(Purpose.CURVE)):
        return knots(analysis)
    name, tests = points[0].keys[0].variable, analysis.of(Purpose.OVERALL)
    said = [
        f"The curve of {name} is given against the value {points[0].keys[0].reference}, with Wald"
        " limits."
    ]
    if tests:
        how = test_in_words(analysis, tests[0])
        said.append(
            f"Its terms were tested by {how}: overall, and for what they add to a straight line."
        )
    return knots(analysis) + said


def plot(analysis: Findings, title: str) -> list[Plot]:
    curve, points = analysis.curve, analysis.of(Purpose.CURVE)
    if curve is None or not points:
        return []
    values = curve.drawn()
    result = curve.result_at(values, curve.reference)[0]
    if not np.isfinite(result.estimate).any() or values[0] == values[-1]:
        return []
    edges, name = np.linspace(values[0], values[-1], _BINS + 1), points[0].keys[0].variable
    sampling = analysis.study.type.sampling
    groups = ["Ill", "Not ill"] if sampling.follows_up else ["Cases", "Controls"]
    groups = ["Rows with an event", "Other rows"] if sampling.has_time else groups
    people = dict(zip(groups, curve.distribution(edges), strict=True))
    figures = np.array([result.estimate, result.low, result.high])
    draw = partial(curve_with_band, name, title, values, figures, curve.reference, edges, people)
    level = numbers.percent(analysis.settings.confidence_level)
    caption = (
        f"Each value of {name} compared with {points[0].keys[0].reference}, with the {level}"
        f" limits at each value. Beneath is the distribution of {name}. Both run from its 1st to"
        " its 99th percentile, or to the reference value if that is further out."
    )
    return [Plot(draw, caption)]
