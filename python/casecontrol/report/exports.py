"""The findings for a program: as a mapping for JSON, and as the columns of a frame."""

import math
from typing import Any

import numpy as np

from casecontrol.analysis.findings import Finding, Findings
from casecontrol.data import Subjects
from casecontrol.data.names import unused_name
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.display import numbers
from casecontrol.display.frames import with_subgroup_keys
from casecontrol.engine.estimates import FIELDS
from casecontrol.report.description import coding_of, description
from casecontrol.report.notes import all_notes
from casecontrol.report.phrases import design_of

_KEYS = ("variable", "level", "reference", "subgroup", "exposure")


def _keys(finding: Finding) -> dict[str, list[str]]:
    return {name: [getattr(key, name) for key in finding.keys] for name in _KEYS}


def _result(finding: Finding) -> dict[str, Any]:
    """Returns a finding as a dictionary. For a batch, the row keys are lists, like the figures."""
    keys = {
        name: values if finding.computed.batch else values[0]
        for name, values in _keys(finding).items()
    }
    return finding.result.to_dict() | {"purpose": finding.purpose.value, **keys}


def _levels(analysis: Findings) -> dict[str, Any] | None:
    variable = analysis.study.exposure
    ratios = {ratio.key.level: ratio[:3] for ratio in analysis.quoted if ratio.key.reference}
    if variable is None or not analysis.study.is_by_level or not ratios:
        return None
    ratios[variable.reference] = (analysis.leading.measure.null, math.nan, math.nan)
    figures = zip(*(ratios.get(level, [math.nan] * 3) for level in variable.levels), strict=True)
    columns = {"level": variable.levels, "score": variable.scores}
    columns |= zip(
        ["cases", analysis.study.type.sampling.group_keys[1]],
        variable.summaries[""].people.T,
        strict=True,
    )
    columns |= zip(FIELDS[:3], figures, strict=True)
    name = variable.name if analysis.study.reading else "level"
    return {**numbers.jsonable(columns), "exposure": name, "reference": variable.reference}


def as_mapping(analysis: Findings) -> dict[str, Any]:
    return {
        "design": design_of(analysis),
        "description": coding_of(analysis) + description(analysis),
        "codebook": [entry.to_dict() for entry in analysis.study.codebook],
        "results": [*map(_result, analysis.results)],
        "recommended": {
            measure: {
                "method": finding.result.method,
                "result": analysis.results.index(finding),
                "reason": finding.step.reason,
            }
            for measure, finding in analysis.recommended.items()
        },
        "matching": analysis.matching and analysis.matching.to_dict(),
        "interaction": analysis.interaction and analysis.interaction.to_dict(),
        "screen": analysis.screen and analysis.screen.to_dict(),
        "levels": _levels(analysis),
        "e_value": analysis.sensitivity
        and numbers.jsonable(analysis.sensitivity.e_value._asdict()),
        "notes": list(all_notes(analysis)),
    }


def as_columns(analysis: Findings) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for finding in analysis.results:
        result, figures, rows = finding.result, finding.computed.columns(), len(finding.result)
        result_columns = {
            "method": [result.method] * rows,
            "label": figures.get("label", [""] * rows),
            "confidence_level": [result.confidence_level] * rows,
            **{name: figures[name].tolist() for name in (*FIELDS, "status")},
            "options": [numbers.options_text(result.options)] * rows,
            "recommended": [finding in analysis.recommended.values()] * rows,
        }
        if analysis.screen:
            is_screen = finding.screen is analysis.screen
            result_columns["p_adjusted"] = (
                analysis.screen.p_adjusted.tolist() if is_screen else [math.nan] * rows
            )
        for name, values in (
            result_columns | {"purpose": [finding.purpose.value] * rows} | _keys(finding)
        ).items():
            columns.setdefault(name, []).extend(values)
    columns = with_subgroup_keys(columns, _subgroup_keys(analysis))
    # A column of subgroups may already have this name.
    measures = [finding.measure.name for finding in analysis.results for _ in finding.keys]
    return columns | {unused_name("measure", columns): measures}


def _subgroup_keys(analysis: Findings) -> dict[str, list[Any]]:
    """Returns each subgroup column's value in each row, or None in those of the whole study."""
    given = analysis.study.given
    reading = reading_of(given) if isinstance(given, Subjects) else None
    if reading is None or not reading.by:
        return {}
    # A modifier's levels are not the subgroups, even if they have the same names.
    subgroups = [
        "" if x.step.question.across else key.subgroup for x in analysis.results for key in x.keys
    ]
    keys = {}
    for name, values in reading.subgroup_keys(np.arange(len(reading.subgroups))).items():
        of_subgroup = dict(zip(reading.subgroups, values.tolist(), strict=True))
        keys[name] = [of_subgroup.get(subgroup) for subgroup in subgroups]
    return keys
