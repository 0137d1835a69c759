"""The parts of an analysis, in no particular format. One list serves every renderer."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from casecontrol.analysis.findings import Finding, Findings, Purpose
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, Shown, view_of
from casecontrol.display.numbers import capitalised, in_words
from casecontrol.engine.measure import ASSOCIATION, HOMOGENEITY, RATE_DIFFERENCE, is_test
from casecontrol.engine.method import Method, options_in_words
from casecontrol.report import notes, plots, provenance
from casecontrol.report.description import coding_of, description, flow_grid
from casecontrol.report.finding import finding, interaction_test, sensitivity
from casecontrol.report.methods_paragraph import methods_paragraph, references, shown
from casecontrol.report.paper_table import PLAIN_LEVELS, PaperTable
from casecontrol.report.phrases import of_risk_sets, short_title, title_of
from casecontrol.report.plots import MOST_ROWS_SHOWN, Plot
from casecontrol.report.table_rows import rows_of_subgroups

# A screen of more than this gets a volcano plot and a QQ plot.
_FEW_EXPOSURES = 30


class Section(NamedTuple):
    """One section of a report. Its fields are in the order in which they appear."""

    title: str
    items: Sequence[str] = ()
    before: Sequence[str] = ()
    grid: Grid | None = None
    footnotes: Sequence[str] = ()
    after: Sequence[str] = ()
    code: Sequence[str] = ()
    plots: Sequence[Plot] = ()


class Report(NamedTuple):
    found: Findings
    table: PaperTable
    # A paper has its methods under their usual titles, and more sections; a terminal, their names.
    is_paper: bool
    # The lines that repeat the analysis.
    code: Sequence[str] = ()

    def name_of(self, method: Method) -> str:
        return short_title(method) if self.is_paper else method.name

    def sections(self) -> list[Section]:
        parts = _SECTIONS + (_OF_A_PAPER if self.is_paper else [])
        sections = [section for part in parts for section in part(self)]
        return [one for one in sections if any(one[1:-1]) or (one.plots and self.is_paper)]


def _finding(report: Report) -> list[Section]:
    found = report.found
    return [Section("Finding", before=[*finding(found), *of_risk_sets(found), *sensitivity(found)])]


def _forest(table: PaperTable, skipped: str = "", prefix: str = "") -> list[Plot]:
    """Returns a forest plot of the table's last ratio column, without the variable `skipped`."""
    if not table.findings:
        return []
    column = [*table.findings][-1]
    ratios = {
        prefix
        + (
            row.variable if row.level in PLAIN_LEVELS else f"{row.variable}: {row.level}"
        ): row.ratios[column]
        for row in table.rows[: 4 * MOST_ROWS_SHOWN]
        if column in row.ratios and not row.is_reference and row.variable != skipped
    }
    return plots.ratios_plot(ratios, table.name_of(column))


def _table(report: Report) -> list[Section]:
    found, table, most = report.found, report.table, 50 if report.is_paper else 20
    if not table.rows:
        return []
    exposure, screen, after = found.study.exposure, found.leading.screen, _term_tests(found.leading)
    drawn = plots.dose_plot(found, table.name_of([*table.findings][-1])) if table.findings else []
    drawn += _forest(table, exposure.name if drawn and exposure else "")
    if screen:
        after += [note for note in view_of(screen).notes[1:] if note not in screen.result.notes]
        after += [] if report.is_paper else view_of(screen).notes[:1]
        if len(screen) > _FEW_EXPOSURES and screen.tested:
            drawn = [Plot(screen.plot, "Every exposure's estimate and p-value.")]
    if exposure and found.study.is_by_level and exposure.scores is None:
        after.append("The levels have no plain order. For a trend, give scores= (--scores).")
    measures = [own[0].measure.title for own in table.findings.values()]
    title = (
        capitalised(measures[-1]) + "s" * measures[-1].endswith(" ratio")
        if measures
        else "The groups"
    )
    grid, footnotes = table.grid(most), table.footnotes(most)
    return [Section(title, grid=grid, footnotes=footnotes, after=after, plots=drawn)]


def _term_tests(one: Finding) -> list[str]:
    """Returns the overall test of each regression term that has more than two levels."""
    return [
        f"{name} as a whole: likelihood ratio {numbers.number(test['statistic'])} on {test['df']}"
        f" df, p {numbers.p_value(test['log_p_value'])}."
        for name, test in one.term_tests.items()
        if test["df"] > 1
    ]


def _people(report: Report) -> list[Section]:
    found, counts, sample = report.found, report.found.study.counts, report.found.sample
    section = Section("Who was analysed", coding_of(found), after=notes.codebook_notes(found))
    if sample and report.is_paper:
        unknown = sample.read.people > sample.read.cases + sample.read.controls
        unknown = unknown and not found.study.type.sampling.has_time
        footnotes = ["All includes the people whose group is unknown."] if unknown else []
        # The table has all but those who lack a subgroup.
        ungrouped = notes.dropped(found)[len(sample.notes) :]
        return [section._replace(grid=flow_grid(found, sample), footnotes=footnotes + ungrouped)]
    tallied = (
        counts is not None and not counts.is_batch and not (sample and found.study.is_by_level)
    )
    grid = view_of(counts).grid if counts is not None and tallied else None
    return [section._replace(before=[*notes.dropped(found), *description(found)], grid=grid)]


def _subgroups(report: Report) -> list[Section]:
    found, sections, by = report.found, [], in_words(report.found.study.type.by)
    for variable in (part.exposure for part in found.study.parts or [found.study]):
        own = [one for one in found.findings if variable and one.step.variable is variable]
        tests = [one for one in own if one.purpose is Purpose.HOMOGENEITY]
        each = [one for one in own if one.purpose is Purpose.SUBGROUP]
        said = [
            text
            for one in tests
            if one.step.reason or not tests[1:]
            for text in interaction_test(one)
        ]
        table = PaperTable(found, rows_of_subgroups(found, variable) if variable else [])
        if variable and table.findings:
            title = f"{table.name_of([*table.findings][-1])} for {variable.name} in each subgroup"
            cut = len({key.subgroup for key in each[0].keys}) > len(variable.summaries) - 1
            footnotes = ["These are the first subgroups. JSON and CSV have all."] if cut else []
            footnotes += table.of_the_options()
            grid, drawn = table.grid(corner=by), _forest(table, prefix=f"{by} ")
            sections.append(
                Section(
                    title, [], [], grid, footnotes, said + _reasons(report, each[:1]), [], drawn
                )
            )
        else:
            sections += [_results(report, [one], f" in each subgroup of {by}") for one in each]
        if tests and not found.study.parts:
            sections.append(_results(report, tests)._replace(title="Do the subgroups differ?"))
    return sections


def _viewed(shown: Shown | None, left_out: Sequence[str] = ()) -> list[Section]:
    if shown is None:
        return []
    caption, grid, said = view_of(shown)
    return [Section(caption, grid=grid, after=[note for note in said if note not in left_out])]


def _interaction(report: Report) -> list[Section]:
    found = report.found
    return _viewed(found.interaction, [*notes.dropped(found), *found.leading.result.notes])


def _other_methods(report: Report) -> list[Section]:
    """Returns the sections for other methods: one per batch, and one per measure for the rest."""
    found, groups = report.found, dict[object, list[Finding]]()
    purposes = (Purpose.MAIN, Purpose.TREND, Purpose.OVERALL, Purpose.OTHER)
    for one in [] if found.study.parts else shown(found):
        if one.purpose in purposes and not (one is found.leading and one.screen):
            groups.setdefault(one if one.computed.batch else one.measure, []).append(one)
    in_the_table = [[one] for own in report.table.findings.values() for one in own]
    ordered = sorted(groups.values(), key=lambda own: found.leading not in own)
    sections = [
        _results(report, own) for own in ordered if not (report.is_paper and own in in_the_table)
    ]
    return sections[:1] + _viewed(None if found.named else found.matching) + sections[1:]


def _results(report: Report, findings: Sequence[Finding], suffix: str = "") -> Section:
    """Returns the section for one batch, or for single results of the same measure."""
    first, measure, before = findings[0], findings[0].measure, []
    headings = ["statistic", "p"] if is_test(measure) else ["estimate", "low", "high", "p"]
    if first.computed.batch:
        labels, rows = first.result.labels, range(len(first.keys))
        if len(rows) > MOST_ROWS_SHOWN:
            rows = np.argsort(first.result.log_p_value, kind="stable")[:MOST_ROWS_SHOWN].tolist()
            which = "with the smallest p-values" if first.computed.has_test else "first"
            before = [f"The {len(rows)} {which}, of {len(first.keys):,}. JSON and CSV have all."]
        named = [(labels[row] if labels else str(row), first.computed.cells(row)) for row in rows]
    else:
        named = [_line(report, one) for one in findings]
        # Only some methods take `null`, and a column must not mix tests without saying so.
        if any("null" in one.step.options for one in findings):
            headings.insert(-1, "null")
    corner = report.name_of(first.step.method) if first.computed.batch else "method"
    grid = Grid(
        [corner, *headings], [[name, *map(cells.__getitem__, headings)] for name, cells in named]
    )
    title = {ASSOCIATION: "Tests of association"}.get(measure, capitalised(measure.title))
    if measure is RATE_DIFFERENCE:
        title += " for each unit of time"
    if first.step.of_trend and not is_test(measure) and first.step.variable:
        suffix = f" {first.step.variable.single_contrast[0]}{suffix}"
    title += suffix + (
        f", {first.computed.level()}"
        if any(one.step.method.directional for one in findings)
        else ""
    )
    if measure is HOMOGENEITY and first.step.method.splittable:
        title = "Do the strata differ?"
    after = [
        *_options(report, findings),
        *_reasons(report, findings),
        *notes.remarks_on(report.found, measure),
    ]
    compared = {report.name_of(one.step.method): one.ratio(0) for one in findings}
    in_a_cohort = report.found.study.type.sampling.follows_up and not is_test(measure)
    drawn = plots.ratios_plot(compared, capitalised(measure.title)) if in_a_cohort else []
    return Section(title, before=before, grid=grid, after=after, plots=drawn)


def _line(report: Report, one: Finding) -> tuple[str, dict[str, str]]:
    null = one.step.options.get("null", "" if is_test(one.measure) else one.measure.null)
    name = report.name_of(one.step.method) + (" (recommended)" if one.step.reason else "")
    return name, one.computed.cells(0) | {
        "null": f"{null:g}" if isinstance(null, Real) else str(null)
    }


def _options(report: Report, findings: Sequence[Finding]) -> list[str]:
    methods: dict[str, list[str]] = {}
    for step in (one.step for one in findings):
        words = in_words(options_in_words(step.method, step.options))
        if text := words if report.is_paper else numbers.options_text(step.options):
            methods.setdefault(text, []).append(report.name_of(step.method))
    link = "; " if report.is_paper else " and "
    return [f"Options of {link.join(names)}: {text}." for text, names in methods.items()]


def _reasons(report: Report, findings: Sequence[Finding]) -> list[str]:
    """Returns why each method is recommended. A paper's finding already explains the main one."""
    return [
        f"{capitalised(title_of(one.step.method)) if report.is_paper else one.result.method} is"
        f" recommended because {one.step.reason}."
        for one in findings
        if one.step.reason and not (report.is_paper and one is report.found.leading)
    ]


def _p_value_function(report: Report) -> list[Section]:
    return [Section("P-value function", plots=plots.curves_plot(report.found))]


def _notes(report: Report) -> list[Section]:
    return [Section("Notes", before=notes.results_notes(report.found, report.name_of))]


def _methods(report: Report) -> list[Section]:
    return [
        Section("Methods", before=[methods_paragraph(report.found, report.table)]),
        Section("References", references(report.found)),
        Section(
            "To repeat this analysis", before=provenance.inputs(report.found), code=report.code
        ),
    ]


_SECTIONS = [
    _finding,
    _table,
    _people,
    _subgroups,
    _interaction,
    _other_methods,
    _p_value_function,
    _notes,
]
_OF_A_PAPER = [_methods]
