"""The description of the data: the coding, the counts and who was analysed."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from casecontrol.analysis.findings import Findings, Sample
from casecontrol.data import (
    Counts,
    Doses,
)
from casecontrol.data.convert import strata_of
from casecontrol.data.counts import sampling_of
from casecontrol.data.doses import pooled_doses
from casecontrol.data.subjects.codebook import CodebookEntry
from casecontrol.data.subjects.selection import Selection
from casecontrol.data.tables import pooled
from casecontrol.display.grid import Grid
from casecontrol.display.numbers import count, counted

MOST_EXPOSURES_LISTED = 12


def _totals_of(counts: Counts, follows_up: bool) -> str:
    if isinstance(counts, Doses):
        cases, controls = (float(x.sum()) for x in pooled_doses(counts))
        if follows_up:
            return f"{count(cases)} of {count(cases + controls)} people fell ill."
        return f"There are {counted(cases, 'case')} and {counted(controls, 'control')}."
    cells = (float(np.sum(cell)) for cell in pooled(strata_of(counts)))
    return sampling_of(type(counts)).table_in_words(*cells)


def description(analysis: Findings) -> list[str]:
    counts, sample, exposure = analysis.study.counts, analysis.sample, analysis.study.exposure
    if counts is None or counts.is_batch:
        return []
    sentences = [_totals_of(counts, analysis.study.type.sampling.follows_up)]
    if sample and analysis.study.type.sampling.has_time:
        if analysis.study.type.is_adjusted and sample.losses.missing_rows:
            sentences.append("These counts include any rows with a missing covariate.")
    elif sample and exposure and sample.complete.people < exposure.summaries[""].people.sum():
        sets = f" in {counted(sample.used.sets, 'set')}" if sample.used.sets > 1 else ""
        sentences.append(
            "These counts include people with a missing covariate. The regression uses "
            f"{counted(sample.used.people, 'subject')}{sets}."
        )
    return sentences


def flow_grid(analysis: Findings, sample: Sample) -> Grid:
    read, complete, used = sample[:3]
    lines = {"Read": read, "Dropped for a missing value": read.less(complete)}
    if sample.compared:
        lines[f"Dropped with a set that has {sample.compared.lacking}"] = complete.less(used)
    # A method that does not declare what it uses may have dropped more people.
    undeclared = analysis.leading.step.method.uses_covariates is None
    lines["Given to the method" if undeclared else "Analysed"] = used
    study = analysis.study.type
    header = [*study.sampling.groups, study.sampling.everyone]
    header += ["Sets" if study.grouping.is_matched else "Strata"] if study.strata else []
    rows = [[name, *map(count, sizes[: len(header)])] for name, sizes in lines.items()]
    return Grid(["", *header], rows)


def windows_of(analysis: Findings) -> list[str]:
    """Returns a sentence on each window that the analysis uses."""
    if (reading := analysis.study.reading) is None:
        return []
    added = reading.selection.columns if reading.selection else {}
    others = [entry.name for entry in analysis.study.codebook]
    others += analysis.interaction.exposures if analysis.interaction else []
    windows = reading.windows | {name: window for name in others if (window := added.get(name))}
    return [
        f"{f'The variable {name}' if name else 'The exposure'} was {window.words}."
        for name, window in windows.items()
    ]


def selection_grid(selection: Selection) -> Grid:
    return Grid(["", "Number"], [[step, count(people)] for step, people in selection.flow.items()])


def coding_of(analysis: Findings) -> list[str]:
    """Returns one line per column. Many exposures are summarised, since the JSON lists each."""
    if (reading := analysis.study.reading) is None:
        return []
    # In the other layouts, cases have a column of their own, so no value marks them.
    layout = reading.arguments.get("layout", "people")
    marked = layout == "people"
    codebook = [entry for entry in analysis.study.codebook if marked or entry.role != "case"]
    exposures = [entry for entry in codebook if entry.role == "exposure"]
    lines = [f"{counted(reading.snapshot.rows_given, 'row')} read."]
    if layout == "sets":
        members = counted(reading.snapshot.rows, "row")
        lines.append(f"They were rearranged as {members}, with one row per member of a set.")
    for entry in codebook:
        if entry.role != "exposure" or len(exposures) <= MOST_EXPOSURES_LISTED:
            lines.append(entry.summary)
        elif entry is exposures[0]:
            lines += _many_exposures(exposures)
    return lines + windows_of(analysis)


def _many_exposures(exposures: Sequence[CodebookEntry]) -> list[str]:
    def how(entry: CodebookEntry) -> str:
        if entry.kind != "flag":
            return "numeric, with a ratio per unit" if entry.kind == "number" else "categories"
        exposed = [level for level in entry.levels if level != entry.reference]
        return f"exposed = {' or '.join(exposed) or 'nobody'}"

    readings = Counter(map(how, exposures))
    return [f"{counted(n, 'exposure')}: {reading}" for reading, n in readings.most_common()]
