"""The findings for a program: as a mapping for JSON, and as the columns of a frame."""

import math
from typing import Any

import numpy as np

from casecontrol.analysis.findings import Finding, Findings, Key
from casecontrol.data import Subjects
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.display import numbers
from casecontrol.display.frames import with_subgroup_keys
from casecontrol.engine.estimates import FIELDS
from casecontrol.report.description import coding_of, description
from casecontrol.report.notes import all_notes
from casecontrol.report.phrases import design_of


def _keys(finding: Finding) -> dict[str, list[str]]:
    return {name: [key[place] for key in finding.keys] for place, name in enumerate(Key._fields)}


def _result(finding: Finding) -> dict[str, Any]:
    """Returns a finding as a dictionary. For a batch, the row keys are lists, like the figures."""
    keys = {name: own if finding.computed.batch else own[0] for name, own in _keys(finding).items()}
    return finding.result.to_dict() | {"purpose": finding.purpose.value, **keys}


def _levels(found: Findings) -> dict[str, Any] | None:
    variable = found.study.exposure
    ratios = {one.key.level: one[:3] for one in found.quoted if one.key.reference}
    if variable is None or not found.study.is_by_level or not ratios:
        return None
    ratios[variable.reference] = (found.leading.measure.null, math.nan, math.nan)
    figures = zip(*(ratios.get(level, [math.nan] * 3) for level in variable.levels), strict=True)
    columns = {"level": variable.levels, "score": variable.scores}
    columns |= zip(
        ["cases", "time" if found.study.type.sampling.has_time else "controls"],
        variable.summaries[""].people.T,
        strict=True,
    )
    columns |= zip(FIELDS[:3], figures, strict=True)
    name = variable.name if found.study.reading else "level"
    return {**numbers.jsonable(columns), "exposure": name, "reference": variable.reference}


def as_mapping(found: Findings) -> dict[str, Any]:
    return {
        "design": design_of(found),
        "description": coding_of(found) + description(found),
        "codebook": [entry.to_dict() for entry in found.study.codebook],
        "results": [*map(_result, found.findings)],
        "recommended": {
            measure: {
                "method": one.result.method,
                "result": found.findings.index(one),
                "reason": one.step.reason,
            }
            for measure, one in found.recommended.items()
        },
        "matching": found.matching and found.matching.to_dict(),
        "interaction": found.interaction and found.interaction.to_dict(),
        "screen": found.screen and found.screen.to_dict(),
        "levels": _levels(found),
        "e_value": found.sensitivity and numbers.jsonable(found.sensitivity.e_value._asdict()),
        "notes": list(all_notes(found)),
    }


def as_columns(found: Findings) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for one in found.findings:
        result, figures, rows = one.result, one.computed.columns(), len(one.result)
        own = {
            "method": [result.method] * rows,
            "label": figures.get("label", [""] * rows),
            "confidence_level": [result.confidence_level] * rows,
            **{name: figures[name].tolist() for name in (*FIELDS, "status")},
            "options": [numbers.options_text(result.options)] * rows,
            "recommended": [one in found.recommended.values()] * rows,
        }
        if found.screen:
            is_screen = one.screen is found.screen
            own["p_adjusted"] = found.screen.p_adjusted.tolist() if is_screen else [math.nan] * rows
        for name, values in (own | {"purpose": [one.purpose.value] * rows} | _keys(one)).items():
            columns.setdefault(name, []).extend(values)
    return with_subgroup_keys(columns, _subgroup_keys(found, columns.get("subgroup", [])))


def _subgroup_keys(found: Findings, subgroups: list[str]) -> dict[str, list[Any]]:
    """Returns each subgroup column's value in each row, or None in those of the whole study."""
    given = found.study.given
    reading = reading_of(given) if isinstance(given, Subjects) else None
    if reading is None or not reading.by:
        return {}
    keys = {}
    for name, values in reading.subgroup_keys(np.arange(len(reading.subgroups))).items():
        of_subgroup = dict(zip(reading.subgroups, values.tolist(), strict=True))
        keys[name] = [of_subgroup.get(subgroup) for subgroup in subgroups]
    return keys
