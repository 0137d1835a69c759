"""An analysis laid out for a paper: the finding first, and methods under their usual names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from casecontrol.data import Doses
from casecontrol.data.counts import held
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, view_of
from casecontrol.engine.result import outcome_of
from casecontrol.report import provenance, summary
from casecontrol.report.finding import finding, heading, sensitivity
from casecontrol.report.flow import flow_grid
from casecontrol.report.illustrations import dose_plot, p_value_function, ratios_plot
from casecontrol.report.methods_paragraph import methods_paragraph
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.phrases import capitalised, options_in_words, short_title, title_of
from casecontrol.report.run import Run
from casecontrol.report.sections import Finding, Plot, Section, shown_rows, term_tests
from casecontrol.report.table_rows import PER_UNIT, ratios_in

MOST_EXPOSURES = 50
# A screen of more than this gets a volcano plot and a QQ plot.
_FEW_EXPOSURES = 30


class Manuscript(NamedTuple):
    title: str
    sections: list[Section]


def _table(run: Run, table: PaperTable) -> Section:
    ratios = {}
    for row in table.rows:
        ratio = row.adjusted if table.is_adjusted else row.crude
        if ratio and ratio.result is not None and not (run.levels and row.is_exposure):
            whole = row.level in ("", PER_UNIT)
            ratios[row.variable if whole else f"{row.variable}: {row.level}"] = ratio[:3]
    measure = capitalised(f"adjusted {table.measure}" if table.is_adjusted else table.measure)
    plots = [] if run.levels else ratios_plot(ratios, measure)
    if run.screen and len(run.screen) > _FEW_EXPOSURES:
        plots = [Plot(run.screen.plot(), "Every exposure's estimate and p-value.")]
    after = [
        *([] if run.levels else term_tests(run.leading.result)),
        *summary.screen_notes(run)[1:],
    ]
    return Section(
        f"{capitalised(table.measure)}s",
        [],
        table.grid(MOST_EXPOSURES),
        after,
        plots=plots,
        footnotes=table.footnotes(MOST_EXPOSURES),
    )


def _people(run: Run) -> Section:
    reading, counts = run.reading, run.counts
    if reading is None:
        grid = None if counts is None or counts.is_batch else view_of(counts).grid
        return Section("Who was analysed", summary.description(run), grid)
    grid = None if reading.screen else flow_grid(run, reading)
    unknown = grid is not None and (reading.people.case < 0).any()
    return Section(
        "Who was analysed",
        [],
        grid,
        summary.asides(run),
        items=run.coding,
        footnotes=["All includes the people whose group is unknown."] if unknown else [],
    )


def _results_grid(findings: Sequence[Finding]) -> Grid:
    """Of single results that share a measure, or of one batch."""
    first = outcome_of(findings[0].result)
    lines = []
    for found in findings:
        result, outcome = found.result, outcome_of(found.result)
        for row in shown_rows(result):
            name = short_title(result) + "".join(f"; {words}" for words in options_in_words(result))
            name += " (recommended)" if found.reason else ""
            figures = [float(outcome.column(key)[row]) for key in ("estimate", "low", "high")]
            cells = outcome.cells(row)
            value = numbers.with_limits(*figures) if outcome.scale else cells["statistic"]
            label = result.labels[row] if result.labels else str(row)
            lines.append([label if outcome.batch else name, value, cells["p"]])
    level = numbers.percent(first.settings.confidence_level)
    measure = capitalised(first.source.measure.replace("_", " "))
    name = short_title(findings[0].result) if first.batch else "Method"
    return Grid([name, f"{measure} ({level} CI)" if first.scale else "Statistic", "p"], lines)


def _section(findings: Sequence[Finding], title: str, run: Run) -> Section:
    reasons = [
        f"{capitalised(title_of(one.result))} is recommended, because {one.reason}."
        for one in findings
        if one.reason and one is not run.leading
    ]
    return Section(
        title, [], _results_grid(findings), reasons + run.remarks_on(findings[0].measure)
    )


def _subgroups(run: Run) -> list[Section]:
    sections: list[Section] = []
    for found in summary.by_subgroup(run):
        measure = found[0].measure.replace("_", " ")
        title = (
            "Do the subgroups differ?"
            if measure == "homogeneity"
            else f"{capitalised(measure)} by subgroup"
        )
        ratios = {name: ratio[:3] for name, ratio in ratios_in(found[0].result).items()}
        plots = [] if sections else ratios_plot(ratios, capitalised(measure))
        sections.append(_section(found, title, run)._replace(plots=plots))
    return sections


def _other_methods(run: Run) -> list[Section]:
    titles = {"homogeneity": "Do the strata differ?", "association": "Tests of association"}
    sections = []
    for found in summary.beside_the_table(run):
        measure = found[0].measure
        if found != [run.leading] or not outcome_of(run.leading.result).scale:
            again = " by each method" if measure == run.leading.measure and len(found) > 1 else ""
            again = again or (" by another method" if measure == run.leading.measure else "")
            title = titles.get(measure, capitalised(measure.replace("_", " ")) + again)
            ratios = {
                short_title(one.result): ratio[:3]
                for one in found
                if len(found) > 1 and run.cohort and not run.is_adjusted
                for ratio in ratios_in(one.result).values()
            }
            plots = ratios_plot(ratios, capitalised(measure.replace("_", " ")))
            sections.append(_section(found, title, run)._replace(plots=plots))
    if run.matching:
        caption, grid, notes = view_of(run.matching)
        sections.append(Section(caption, [], grid, notes))
    counts, result = run.counts, run.leading.result
    if counts is not None and not (
        counts.is_batch or held(counts).fractional or isinstance(counts, Doses)
    ):
        tallied = not run.cohort and outcome_of(result).source.by_row
        if plot := tallied and p_value_function(counts, result.confidence_level):
            sections.append(Section("P-value function", [], None, plots=[plot]))
    return sections


def _notes(run: Run) -> list[str]:
    """Less the reference levels, which the table shows; and with each method under its title."""
    results = {one.result.method: one.result for one in run.whole + run.subgroups}

    def titled(note: str) -> str:
        start = re.match(r"(By subgroup: )?([\w., ]+): ", note)
        names = start[2].split(", ") if start else []
        if not start or not all(name in results for name in names):
            return note
        titles = "; ".join(dict.fromkeys(short_title(results[name]) for name in names))
        return f"{note[start.end() :]} ({(start[1] or '').replace(':', ',')}{titles})"

    return [titled(note) for note in run.results_notes() if "The reference level of" not in note]


def manuscript(run: Run, table: PaperTable, command: str | None) -> Manuscript:
    """`command` is the command line that asked for it, if one did."""
    lead = [*finding(run, table), *sensitivity(run, table)]
    sections = [Section("Finding", lead, None)] if lead else []
    sections += [_table(run, table)] if table.rows else []
    sections += [_people(run), *_subgroups(run)]
    if run.interaction:
        caption, grid, notes = view_of(run.interaction)
        sections.append(Section(caption, [], grid, notes))
    if run.levels:
        title = "Differences between the levels" if run.levels.scores is None else "Dose-response"
        said = run.levels.sentences(lambda result: f"by {title_of(result)}")
        sections.append(Section(title, said, None, plots=[dose_plot(run.levels)]))
    sections += _other_methods(run)
    sections += [Section("Notes", notes, None)] if (notes := _notes(run)) else []
    code = [command] if command else provenance.python_call(run)
    sections += [
        Section("Methods", [methods_paragraph(run, table)], None),
        Section("To repeat this analysis", provenance.inputs(run), None, code=code),
    ]
    return Manuscript(heading(run), sections)
