"""An analysis as the terminal and the notebook show it, with each method under its own name."""

from collections.abc import Sequence

from casecontrol.display.grid import view_of
from casecontrol.engine.result import outcome_of
from casecontrol.report.advice import REGRESSIONS
from casecontrol.report.description import MOST_EXPOSURES_LISTED, shortfall_of, totals_of
from casecontrol.report.finding import finding, heading, sensitivity
from casecontrol.report.paper_table import PaperTable
from casecontrol.report.phrases import capitalised
from casecontrol.report.run import Run
from casecontrol.report.screening import TOP_ROWS
from casecontrol.report.sections import Finding, Section, results_section


def description(run: Run) -> list[str]:
    if run.counts is None or run.counts.is_batch:
        return []
    sentences = [totals_of(run.counts)]
    if fits := [one.result for one in run.whole if one.result.method in REGRESSIONS]:
        sentences += shortfall_of(run.counts, fits[-1].details)
    return sentences


def asides(run: Run) -> list[str]:
    """What the codebook says and no result does."""
    said = {note for one in run.whole + run.subgroups for note in one.result.notes}
    found = [
        f"{entry.name}: {note}"
        for entry in run.codebook
        for note in entry.notes
        if note not in said
    ]
    return found[:MOST_EXPOSURES_LISTED]


def grouped(findings: Sequence[Finding]) -> list[list[Finding]]:
    """A batch stands alone, and single results go with the others of their measure."""
    groups: dict[object, list[Finding]] = {}
    for place, one in enumerate(findings):
        key = place if outcome_of(one.result).batch else one.measure
        groups.setdefault(key, []).append(one)
    return list(groups.values())


def screen_notes(run: Run) -> list[str]:
    """How many were tested, and which could not be."""
    if run.screen is None:
        return []
    return [note for note in view_of(run.screen).notes if note not in run.screen.result.notes]


def beside_the_table(run: Run) -> list[list[Finding]]:
    """The whole study's findings, less those that a screen's or the levels' own table has."""
    found = grouped(run.whole)
    if all(one.result.method in REGRESSIONS for one in run.whole):
        found.sort(key=lambda findings: not findings[0].reason)
    if run.screen:
        return [one for one in found if run.named and one[0] is not run.leading]
    return [] if run.levels and not run.levels.adjusted else found


def by_subgroup(run: Run) -> list[list[Finding]]:
    return grouped(sorted(run.subgroups, key=lambda one: one.measure == "homogeneity"))


def summary(run: Run, table: PaperTable) -> list[Section]:
    grid = table.grid(TOP_ROWS) if table.rows else None
    sections = [
        Section(
            heading(run) if run.screen else capitalised(run.design),
            [],
            grid,
            [*finding(run, table), *sensitivity(run, table), *screen_notes(run)],
            items=run.coding,
            footnotes=table.footnotes(TOP_ROWS) if grid else [],
        )
    ]
    tallied = run.counts is not None and not run.counts.is_batch and not run.levels
    if (
        counts := view_of(run.counts).grid if tallied and run.counts is not None else None
    ) or asides(run):
        sections.append(Section("Data", description(run), counts, asides(run)))
    results = [
        results_section(one, "", run.remarks_on(one[0].measure)) for one in beside_the_table(run)
    ]
    if run.matching:
        caption, grid, notes = view_of(run.matching)
        results.insert(1, Section(caption, [], grid, notes))
    sections += results + ([run.levels.section()] if run.levels else [])
    sections += [results_section(found, " by subgroup", []) for found in by_subgroup(run)]
    if run.interaction:
        caption, grid, notes = view_of(run.interaction)
        sections.append(Section(caption, [], grid, notes))
    return sections + ([Section("Notes", notes, None)] if (notes := run.results_notes()) else [])
