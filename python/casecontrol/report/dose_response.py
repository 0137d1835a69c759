"""An exposure of several levels: each against the first, all together, and their trend."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Data, Doses, Floats, Subjects
from casecontrol.data.checks import Array
from casecontrol.data.columns.column import FEW_VALUES, Column
from casecontrol.data.columns.levels import Levels
from casecontrol.data.doses import level_names, pooled_doses, repeats_of_doses
from casecontrol.data.dosing import DoseCounter, exposure_ladder
from casecontrol.data.exposures.exposure_set import ExposureSet
from casecontrol.data.ladders import Ladder, refuse_slips
from casecontrol.data.reading import Reading
from casecontrol.data.subjects import reading_of, subjects_from
from casecontrol.engine.result import outcome_of
from casecontrol.errors import InputError
from casecontrol.report.advice import Advice, advice_for, design_of_regression, recommended_for
from casecontrol.report.levels import Levelled
from casecontrol.report.runner import Runner
from casecontrol.report.sections import Finding

# A number with more values than this is a measurement, which gets an odds ratio for each unit.
MOST_LEVELS_SHOWN = 12
# The options that only a regression has.
_OF_A_FIT = {"firth", "robust", "interval"}


def is_a_measurement(reading: Reading) -> bool:
    column = reading.exposures[0]
    if column.kind != "number" or reading.scores is not None:
        return False
    return len(np.unique(column.values[column.present()])) > MOST_LEVELS_SHOWN


def has_few_levels(data: Data, options: Mapping[str, Any]) -> bool:
    """Whether the study is to be shown level by level. An adjusted one must be ordered too."""
    if not isinstance(data, Subjects):
        return isinstance(data, Doses) and not data.is_batch
    reading = reading_of(data)
    if not reading.has_levels or reading.exposures[0].refusal or "formula" in options:
        return False
    column = reading.exposures[0]
    if not reading.covariates and not reading.ladder and column.name not in reading.kinds:
        refuse_slips(column)
    if is_a_measurement(reading) or len(column.labels.values if column.levels else ()) > FEW_VALUES:
        return False
    try:
        ladder = exposure_ladder(reading, 0)
    except InputError:
        return False
    return len(ladder.names) > 2 and (ladder.ordered or not reading.covariates)


def _with_exposure(reading: Reading, column: Column) -> Subjects:
    return subjects_from(
        replace(reading, exposures=ExposureSet.of([column]), scores=None, ladder=None)
    )


def scored(subjects: Subjects, ladder: Ladder) -> Subjects:
    """With each level's score in its place, for a trend by regression."""
    reading = reading_of(subjects)
    return _with_exposure(reading, ladder.as_number(reading.exposures[0]))


def _listed(doses: Doses) -> tuple[Subjects, Array]:
    """As a row a group, and each row's level."""
    import polars as pl

    counts = np.stack(doses.cells)[:, 0]
    group, stratum, level = np.indices(counts.shape).reshape(3, -1)
    columns = {"case": 1 - group, "set": stratum, "level": level, "people": counts.ravel()}
    frame = pl.DataFrame(columns | {"sets": repeats_of_doses(doses)[0, stratum]})
    kinds: Any = {"level": "number", "people": "number"}
    repeated = (repeats_of_doses(doses) != 1).any()
    subjects = Subjects(
        frame,
        case="case",
        exposure="level",
        strata="set",
        count="people",
        repeats="sets" if repeated else None,
        kinds=kinds,
    )
    return subjects, level


class DoseFindings(NamedTuple):
    findings: list[Finding]
    notes: list[str]
    table: Levelled
    counts: Doses
    ladder: Ladder | None
    advised: list[Advice]


def _reference(names: list[str], people: Floats, column: str, options: Mapping[str, Any]) -> int:
    """The one that the user named, or else the first that has anyone."""
    given = options.get("reference")
    wanted = {str(k).casefold(): v for k, v in given.items()} if isinstance(given, Mapping) else {}
    if column.casefold() not in wanted:
        return int(np.argmax(people > 0))
    found = Levels(people, np.array(names, object)).find(wanted[column.casefold()])
    if found is None:
        raise InputError(f"reference: {column!r} has no level {wanted[column.casefold()]!r}")
    return found


def _counts(subjects: Subjects, ladder: Ladder) -> Doses:
    """Of the people who lack no covariate."""
    reading = reading_of(subjects)
    known = ladder._replace(codes=np.where(reading.complete(reading.covariates), ladder.codes, -1))
    found = DoseCounter(reading).tally([known], None, keep_lopsided=True).data
    assert isinstance(found, Doses)
    return found


def by_level(
    data: Subjects | Doses,
    column: str,
    codes: Array,
    names: Sequence[str],
    reference: int,
    runner: Runner,
) -> tuple[Finding, dict[int, int]]:
    """Each level's odds ratio against the reference, and the row that it is in."""
    others = [place for place in range(len(names)) if place != reference]
    labels = [f"{column}: {names[place]} vs {names[reference]}" for place in others]
    ladder = Ladder(column, codes, [*names], tuple(range(len(names))), True, True)
    doses = data if isinstance(data, Doses) else _counts(data, ladder)
    cases, controls = (counts[0] for counts in pooled_doses(doses))
    adjusted = isinstance(data, Subjects) and bool(reading_of(data).covariates)
    one_table = repeats_of_doses(doses).sum() == 1 and not adjusted
    if isinstance(data, Doses) or (one_table and not runner.options.keys() & _OF_A_FIT):
        order = [reference, *others]
        found = runner.run(
            recommended_for("levels_in_a_table"), Doses(cases[order], controls[order]).by_level()
        )
        outcome_of(found.result).figures.labels = tuple(labels)
    else:
        design = design_of_regression(reading_of(data))
        advice = recommended_for(design if adjusted else design.replace("adjusted", "levels_in"))
        own: dict[str, Any] = {
            "reference": {**(runner.options.get("reference") or {}), column: names[reference]}
        }
        # Wald's limits say nothing of a level that lacks cases or controls.
        if ((cases == 0) != (controls == 0)).any() and not runner.options.keys() & _OF_A_FIT:
            own["interval"] = "profile"
        levels = Levels(codes, np.array(names, object), verbatim=True)
        as_levels = _with_exposure(
            reading_of(data), Column(column, "exposure", "category", levels=levels)
        )
        found = runner._replace(options={**runner.options, **own}).run(advice, as_levels)
    rows = found.result.labels or ()
    return found, {
        place: rows.index(label)
        for place, label in zip(others, labels, strict=True)
        if label in rows
    }


def dose_response(data: Data, runner: Runner) -> DoseFindings:
    ladder, adjusted, scores = None, False, runner.options.get("scores")
    if isinstance(data, Subjects):
        ladder = exposure_ladder(reading_of(data), 0)
        doses, adjusted = _counts(data, ladder), bool(reading_of(data).covariates)
    else:
        assert isinstance(data, Doses)
        doses = (
            data
            if scores is None
            else Doses(data.cases, data.controls, scores, labels=data.labels, repeats=data.repeats)
        )
    names, column = [*level_names(doses)], ladder.column if ladder else "level"
    cases, controls = (counts[0] for counts in pooled_doses(doses))
    reference = _reference(names, cases + controls, column, runner.options)
    ordered = ladder is None or ladder.ordered
    subjects, codes = data, ladder.codes if ladder else np.empty(0)
    if isinstance(data, Doses) and (
        repeats_of_doses(doses).sum() != 1 or runner.options.keys() & _OF_A_FIT
    ):
        subjects, codes = _listed(doses)
    levels, places = by_level(
        subjects if isinstance(subjects, Subjects) else doses,
        column,
        codes,
        names,
        reference,
        runner,
    )
    advice = Advice("", levels.result.method)

    if isinstance(data, Subjects) and ladder and adjusted:
        advised = [advice]
        trend = runner._replace(options=_without_reference(runner.options, column))
        findings, notes = trend.run_all(advised, scored(data, ladder))
    else:
        advised = advice_for("ordered" if ordered else "unordered", None)
        findings, notes = runner.run_all(advised, data)
    scoring = doses.scores if ordered else None
    table = Levelled(
        column,
        names,
        codes,
        scoring,
        cases,
        controls,
        reference,
        levels,
        places,
        findings,
        adjusted,
    )
    return DoseFindings([levels, *findings], notes, table, doses, ladder, [advice, *advised])


def _without_reference(options: Mapping[str, Any], column: str) -> dict[str, Any]:
    others = {
        k: v
        for k, v in (options.get("reference") or {}).items()
        if str(k).casefold() != column.casefold()
    }
    return {k: v for k, v in options.items() if k != "reference"} | (
        {"reference": others} if others else {}
    )
