"""The parts of an analysis, in no particular format. One list serves every renderer."""

from collections.abc import Sequence

from casecontrol.analysis.findings import Finding, Findings, Purpose
from casecontrol.display import numbers
from casecontrol.display.grid import Shown, view_of
from casecontrol.display.numbers import capitalised, in_words
from casecontrol.report import curve, notes, plots, provenance
from casecontrol.report.description import coding_of, description, flow_grid, selection_grid
from casecontrol.report.finding import (
    departure_from_trend,
    interaction_test,
    main_finding,
    sensitivity,
)
from casecontrol.report.method_sections import ALL_ROWS, reasons, results_section
from casecontrol.report.methods_paragraph import methods_paragraph, references, shown
from casecontrol.report.outline import Report, Section
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.phrases import of_risk_sets, p_in_words, title_of
from casecontrol.report.plain_words import Rewording
from casecontrol.report.plots import MOST_ROWS_SHOWN, Plot
from casecontrol.report.table_rows import rows_of_subgroups

# A screen of more than this gets a volcano plot and a QQ plot.
_FEW_EXPOSURES = 30
_CURVES_APART = "The exposure is a curve. To see it in a subgroup, analyse that subgroup alone."


def sections_of(report: Report) -> list[Section]:
    """Returns the sections that have something to show."""
    sections = [section for part in _SECTIONS for section in part(report)]
    if report.is_paper:
        sections = _for_a_reader(report, [*sections, *_methods(report)])
    return [
        section for section in sections if any(section[1:-1]) or (section.plots and report.is_paper)
    ]


def _finding(report: Report) -> list[Section]:
    analysis = report.analysis
    return [
        Section(
            "Finding",
            before=[*main_finding(analysis), *of_risk_sets(analysis), *sensitivity(analysis)],
        )
    ]


def _forest(table: PaperTable, skipped: str = "", prefix: str = "") -> list[Plot]:
    """Returns a forest plot of the table's last ratio column, without the variable `skipped`."""
    if not table.findings:
        return []
    column = [*table.findings][-1]
    ratios = {
        prefix + row.name(": "): row.ratios[column]
        for row in table.rows[: 4 * MOST_ROWS_SHOWN]
        if column in row.ratios and not row.is_reference and row.variable != skipped
    }
    return plots.ratios_plot(ratios, table.name_of(column))


def _table(report: Report) -> list[Section]:
    analysis, table, most = report.analysis, report.table, 50 if report.is_paper else 20
    if not table.rows:
        return []
    exposure, screen, after = (
        analysis.study.exposure,
        analysis.leading.screen,
        _term_tests(analysis.leading),
    )
    drawn = (
        plots.dose_plot(analysis, table.name_of([*table.findings][-1])) if table.findings else []
    )
    drawn += curve.plot(analysis, table.name_of([*table.findings][-1])) if table.findings else []
    drawn += _forest(table, exposure.name if drawn and exposure else "")
    if screen:
        after += [note for note in view_of(screen).notes[1:] if note not in screen.result.notes]
        after += [] if report.is_paper else view_of(screen).notes[:1]
        if len(screen) > _FEW_EXPOSURES and screen.tested:
            drawn = [Plot(screen.plot, "Every exposure's estimate and p-value.")]
    after += _departures(analysis) + curve.knots(analysis)
    if exposure and analysis.study.is_by_level and exposure.scores is None:
        after.append("The levels have no clear order. To test a trend, give scores= (--scores).")
    measures = [group[0].measure.title for group in table.findings.values()]
    title = (
        capitalised(measures[-1]) + "s" * measures[-1].endswith(" ratio")
        if measures
        else "The groups"
    )
    grid, footnotes = table.grid(most), table.footnotes(most)
    return [Section(title, grid=grid, footnotes=footnotes, after=after, plots=drawn)]


def _departures(analysis: Findings) -> list[str]:
    """Returns a sentence on each trend that has a test of departure."""
    sentences = []
    for finding in [] if analysis.study.shape else analysis.of(Purpose.NONLINEAR):
        variable, test = finding.step.variable, finding.ratio(0)
        assert variable is not None
        name = variable.name if analysis.study.reading else "the exposure"
        if analysis.departure_of(variable):
            sentences.append(
                f"{departure_from_trend(test, name)} The trend does not describe them."
            )
        elif finding.step.reason and (p := p_in_words(test)):
            sentences.append(f"The test of departure from the trend of {name} gives {p}.")
    return sentences


def _term_tests(finding: Finding) -> list[str]:
    """Returns the overall test of each regression term that has more than two levels."""
    return [
        f"Likelihood ratio test of {name} as a whole: χ² {numbers.number(test['statistic'])} on"
        f" {test['df']} df, p = {numbers.p_value(test['log_p_value'])}."
        for name, test in finding.term_tests.items()
        if test["df"] > 1
    ]


def _selection(report: Report) -> list[Section]:
    reading = report.analysis.study.reading
    if not (report.is_paper and reading and reading.selection and reading.selection.flow):
        return []
    return [Section("From the cohort to the sets", grid=selection_grid(reading.selection))]


def _people(report: Report) -> list[Section]:
    analysis, counts, sample = report.analysis, report.analysis.study.counts, report.analysis.sample
    section = Section("Who was analysed", coding_of(analysis), after=notes.codebook_notes(analysis))
    if sample and report.is_paper:
        unknown = analysis.study.type.sampling.lacks_a_group(*sample.read[:3])
        footnotes = ['The column "All" includes people whose group is unknown.'] if unknown else []
        if analysis.study.reading and analysis.study.reading.may_repeat_people:
            footnotes.append("A person is counted once for each time that they are in a set.")
        if sample.uncounted_rows:
            rows = numbers.counted(sample.uncounted_rows, "row")
            footnotes.append(f"The table does not include {rows} dropped for a missing count.")
        # The table shows every loss except that of people without a subgroup.
        ungrouped = notes.dropped(analysis)[len(sample.notes) :]
        return [section._replace(grid=flow_grid(analysis, sample), footnotes=footnotes + ungrouped)]
    tallied = (
        counts is not None and not counts.is_batch and not (sample and analysis.study.is_by_level)
    )
    grid = view_of(counts).grid if counts is not None and tallied else None
    return [section._replace(before=[*notes.dropped(analysis), *description(analysis)], grid=grid)]


def _subgroups(report: Report) -> list[Section]:
    analysis, sections, by = report.analysis, [], in_words(report.analysis.study.type.by)
    for variable in (part.exposure for part in analysis.study.parts or [analysis.study]):
        of_variable = [
            finding
            for finding in analysis.of(Purpose.HOMOGENEITY, Purpose.SUBGROUP)
            if variable and finding.step.variable is variable
        ]
        tests = [finding for finding in of_variable if finding.purpose is Purpose.HOMOGENEITY]
        each = [finding for finding in of_variable if finding.purpose is Purpose.SUBGROUP]
        test_sentences = [
            text
            for finding in tests
            if finding.step.reason or not (tests[1:] or finding.is_unreliable)
            for text in interaction_test(finding)
        ]
        summaries = analysis.in_subgroups.get(variable, {}) if variable else {}
        table = PaperTable(
            analysis, rows_of_subgroups(variable, each, summaries) if variable else []
        )
        if variable and table.findings:
            title = f"{table.name_of([*table.findings][-1])} for {variable.name} in each subgroup"
            cut = len({key.subgroup for key in each[0].keys}) > len(variable.summaries) - 1
            footnotes = [f"The table shows only the first subgroups. {ALL_ROWS}"] if cut else []
            footnotes += [
                "The figures are of the people in each estimate.",
                *table.of_the_options(),
            ]
            grid, drawn = table.grid(corner=by), _forest(table, prefix=f"{by} ")
            after = test_sentences + reasons(report, each[:1])
            sections.append(
                Section(title, grid=grid, footnotes=footnotes, after=after, plots=drawn)
            )
        else:
            sections += [
                results_section(report, [finding], f" in each subgroup of {by}")
                if finding.rows
                else Section(f"Subgroups of {by}", before=[_CURVES_APART])
                for finding in each
            ]
        if tests and not analysis.study.parts:
            sections.append(
                results_section(report, tests)._replace(title="Do the subgroups differ?")
            )
    return sections


def _modifier(report: Report) -> list[Section]:
    analysis, variable = report.analysis, report.analysis.study.exposure
    if not (analysis.modifier and variable):
        return []
    (name, summaries, is_sparse), (ratios, *tests) = analysis.modifier, analysis.of_modifier
    table = PaperTable(analysis, rows_of_subgroups(variable, [ratios], summaries))
    footnotes = [
        f"The ratios come from one model, which has a term for {name} and for the exposure at each"
        " of its levels. The figures are of the people in that model.",
        *table.of_the_options(),
    ]
    after = [
        f"Comparing the levels by {curve.test_in_words(analysis, test)} gives {figures}."
        for test in tests
        if (figures := curve.figures_of(test, "p for interaction"))
    ]
    if is_sparse:
        after.append("Some counts are small, so the limits and the test are only a guide.")
    title = f"{table.name_of([*table.findings][-1])} for {variable.name} at each level of {name}"
    grid, drawn = table.grid(corner=name), _forest(table, prefix=f"{name} ")
    return [Section(title, grid=grid, footnotes=footnotes, after=after, plots=drawn)]


def _viewed(shown: Shown | None, left_out: Sequence[str] = ()) -> list[Section]:
    if shown is None:
        return []
    caption, grid, remarks = view_of(shown)
    return [Section(caption, grid=grid, after=[note for note in remarks if note not in left_out])]


def _interaction(report: Report) -> list[Section]:
    analysis = report.analysis
    said = [*notes.dropped(analysis), *analysis.leading.result.notes]
    if report.is_paper and analysis.interaction:
        # The methods paragraph names the methods.
        said.append(view_of(analysis.interaction).notes[0])
    return _viewed(analysis.interaction, said)


def _other_methods(report: Report) -> list[Section]:
    """Returns the sections for other methods: one per batch, and one per measure for the rest."""
    analysis, groups = report.analysis, dict[object, list[Finding]]()
    purposes = (Purpose.MAIN, Purpose.TREND, Purpose.OVERALL, Purpose.OTHER)
    for finding in [] if analysis.study.parts else shown(analysis):
        if not finding.rows or (analysis.study.shape and finding.purpose is Purpose.OVERALL):
            continue
        if finding.purpose in purposes and not (finding is analysis.leading and finding.screen):
            groups.setdefault(finding if finding.computed.batch else finding.measure, []).append(
                finding
            )
    in_the_table = [[finding] for group in report.table.findings.values() for finding in group]
    ordered = sorted(groups.values(), key=lambda group: analysis.leading not in group)
    ordered = [group for group in ordered if not (report.is_paper and group in in_the_table)]
    sections = [results_section(report, group) for group in ordered]
    if not (analysis.study.parts or any(analysis.leading in group for group in ordered)):
        sections.insert(0, Section("Choice of method", before=reasons(report, [analysis.leading])))
    return sections[:1] + _viewed(None if analysis.named else analysis.matching) + sections[1:]


def _p_value_function(report: Report) -> list[Section]:
    level = report.analysis.settings.confidence_level
    return [Section("P-value function", plots=plots.curves_plot(report.curves, level))]


def _notes(report: Report) -> list[Section]:
    return [Section("Notes", before=notes.results_notes(report.analysis, report.name_of))]


def _methods(report: Report) -> list[Section]:
    return [
        Section("Methods", before=[methods_paragraph(report.analysis, report.table)]),
        Section("References", references(report.analysis)),
    ]


def _for_a_reader(report: Report, sections: list[Section]) -> list[Section]:
    """Returns the sections with all that a programmer needs moved to a last one."""
    analysis = report.analysis
    titles = {name: title_of(method) for name, method in report.methods.items()}
    own_words = {x for entry in analysis.study.codebook for x in (entry.name, *entry.levels)}
    words = Rewording(titles, own_words | {*(analysis.screen.labels if analysis.screen else ())})
    sections = [
        section._replace(
            before=words.of(section.before),
            footnotes=words.of(section.footnotes),
            after=words.of(section.after),
        )
        for section in sections
    ]
    before = [*provenance.inputs(analysis), *words.set_aside]
    return [*sections, Section("To repeat this analysis", before=before, code=report.code)]


_SECTIONS = [
    _finding,
    _table,
    _selection,
    _people,
    _subgroups,
    _modifier,
    _interaction,
    _other_methods,
    _p_value_function,
    _notes,
]
