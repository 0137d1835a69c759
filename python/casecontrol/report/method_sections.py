"""The section that lists some methods' results, with their options and reasons."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from casecontrol.analysis.findings import Finding
from casecontrol.display import numbers
from casecontrol.display.grid import Grid
from casecontrol.display.numbers import capitalised, in_words
from casecontrol.engine.measure import ASSOCIATION, HOMOGENEITY, RATE_DIFFERENCE, is_test
from casecontrol.engine.method import options_in_words
from casecontrol.report import notes, plots
from casecontrol.report.outline import Report, Section
from casecontrol.report.phrases import rows_shown, title_of
from casecontrol.report.plots import MOST_ROWS_SHOWN

ALL_ROWS = "The JSON and CSV outputs have all of them."


def results_section(report: Report, findings: Sequence[Finding], suffix: str = "") -> Section:
    """Returns the section for one batch, or for single results of the same measure."""
    first, measure, before = findings[0], findings[0].measure, []
    headings = ["statistic", "p"] if is_test(measure) else ["estimate", "low", "high", "p"]
    if first.computed.batch:
        labels, rows = first.result.labels, first.rows
        if len(rows) > MOST_ROWS_SHOWN:
            order = np.argsort(first.result.log_p_value[rows], kind="stable")
            rows = [rows[place] for place in order[:MOST_ROWS_SHOWN]]
            selection = rows_shown(len(rows), len(first.keys), first.computed.has_test)
            before = [f"{selection} {ALL_ROWS}"]
        named = [(labels[row] if labels else str(row), first.computed.cells(row)) for row in rows]
    else:
        named = [_line(report, finding) for finding in findings]
        # Only some methods take `null`, and a column must not mix tests without saying so.
        if any("null" in finding.step.options for finding in findings):
            headings.insert(-1, "null")
    corner = report.name_of(first.step.method) if first.computed.batch else "method"
    grid = Grid(
        [corner, *headings], [[name, *map(cells.__getitem__, headings)] for name, cells in named]
    )
    title = {ASSOCIATION: "Tests of association"}.get(measure, capitalised(measure.title))
    if measure is RATE_DIFFERENCE:
        title += " per unit of time"
    if first.step.of_trend and not is_test(measure) and first.step.variable:
        suffix = f" {first.step.variable.single_contrast[0]}{suffix}"
    title += suffix + (
        f", {first.computed.level()}"
        if any(finding.step.method.directional for finding in findings)
        else ""
    )
    if measure is HOMOGENEITY and first.step.method.splittable:
        title = "Do the strata differ?"
    after = [
        *_options(report, findings),
        *reasons(report, findings),
        *notes.remarks_on(report.analysis, measure),
    ]
    compared = {report.name_of(finding.step.method): finding.ratio(0) for finding in findings}
    in_a_cohort = report.analysis.study.type.sampling.follows_up and not is_test(measure)
    drawn = plots.ratios_plot(compared, capitalised(measure.title)) if in_a_cohort else []
    return Section(title, before=before, grid=grid, after=after, plots=drawn)


def _line(report: Report, finding: Finding) -> tuple[str, dict[str, str]]:
    null = finding.step.options.get(
        "null", "" if is_test(finding.measure) else finding.measure.null
    )
    name = report.name_of(finding.step.method) + (" (recommended)" if finding.step.reason else "")
    return name, finding.computed.cells(0) | {
        "null": f"{null:g}" if isinstance(null, Real) else str(null)
    }


def _options(report: Report, findings: Sequence[Finding]) -> list[str]:
    methods: dict[str, list[str]] = {}
    for step in (finding.step for finding in findings):
        words = in_words(options_in_words(step.method, step.options))
        if text := words if report.is_paper else numbers.options_text(step.options):
            methods.setdefault(text, []).append(report.name_of(step.method))
    if not report.is_paper:
        return [f"Options of {' and '.join(names)}: {text}." for text, names in methods.items()]
    return [
        in_words([f'"{name}"' for name in names]) + f" {'use' if names[1:] else 'uses'} {text}."
        for text, names in methods.items()
    ]


def reasons(report: Report, findings: Sequence[Finding]) -> list[str]:
    """Returns why each method is recommended."""
    sentences = []
    for finding in findings:
        if not finding.step.reason:
            continue
        method = finding.step.method
        name = capitalised(title_of(method)) if report.is_paper else method.name
        sentences.append(f"{name} is recommended because {finding.step.reason}.")
    return sentences
