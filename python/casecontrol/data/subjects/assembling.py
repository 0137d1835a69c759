"""The steps from a frame and the arguments of `Subjects` to the study that it holds."""

from dataclasses import replace
from typing import Any

import numpy as np

from casecontrol.data.sampling import NESTED
from casecontrol.data.subjects.arguments import Arguments, columns_named
from casecontrol.data.subjects.building import checked_kinds, read_outcomes, read_roles, with_units
from casecontrol.data.subjects.columns.levels import levels_of
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.dated.joining import joined_window
from casecontrol.data.subjects.dated.records import Window, definition_of
from casecontrol.data.subjects.dose_counts import with_scores
from casecontrol.data.subjects.exposures.joining import from_matrix, ids_in
from casecontrol.data.subjects.exposures.matrix import Exposures, Labelled, Outcomes
from casecontrol.data.subjects.layouts import from_counts, from_sets, pair_doubts, total_doubts
from casecontrol.data.subjects.outcome_rows import (
    FOR_ONE_OUTCOME,
    AnyOutcomes,
    OutcomeRows,
    several_outcomes,
)
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.data.subjects.quantiles import with_quantiles
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.repeated_people import repeated_ids, signs_of_records
from casecontrol.data.subjects.roles import ROLES, Named
from casecontrol.errors import InputError

_LOOKS_NESTED = (
    "The columns set, eligible and index_time suggest that the controls come from risk sets. If so,"
    " give design='nested' (--design nested)."
)
_UNDATED = (
    "Records without times were joined to risk sets, so a person has the same exposure in every"
    " set, whether it came before or after the set's index time. If exposure changes over time, the"
    " ratios are biased. Give the records with their times, as Records(...).window(...) (--time,"
    " --lookback)."
)
_NO_TIME = (
    "Each row was given one unit of time at risk. If the rows' times differ, the rate ratios are"
    " wrong. Give the column of times as time= (--time), or a column of ones if they are all equal."
)


def _named(snapshot: Snapshot, arguments: Arguments) -> Named:
    """Returns the frame's columns in each role. A matrix has none."""
    if arguments.case is None:
        raise InputError("case must name the column that marks the cases")
    takes_several = {"exposure": True, "case": arguments.has_outcomes}
    takes_several |= {name: role.takes_several for name, role in ROLES.items()}
    given = {name: getattr(arguments, name) for name in takes_several}
    return {
        name: []
        if name not in ROLES and isinstance(value, Labelled | Window)
        else columns_named(snapshot, value, name, takes_several[name])
        for name, value in given.items()
    }


def read_study(
    frame: Any, arguments: Arguments, defaults: dict[str, Any]
) -> tuple[Reading, AnyOutcomes | None]:
    """Returns the reading and, if there are many outcomes, those."""
    arguments.check()
    case, exposure, snapshot = arguments.case, arguments.exposure, Snapshot(frame)
    given, is_nested = arguments.given(defaults), arguments.design == NESTED
    matrices = [x for x in (exposure, case) if isinstance(x, Labelled)]
    ids = ids_in(snapshot, arguments.id, matrices, arguments.is_timed)
    index_time = columns_named(snapshot, arguments.index_time, "index_time", several=False)
    matrix, window, doubts = None, None, list[str]()
    if isinstance(exposure, Exposures):
        matrix = from_matrix(exposure, snapshot, ids, is_nested)
    elif isinstance(exposure, Window) and ids:
        snapshot, joined, window, doubts = joined_window(
            exposure, snapshot, ids.column, *index_time
        )
        if isinstance(joined, str):
            arguments = replace(arguments, exposure=joined)
        else:
            matrix = joined
    roles = _named(snapshot, arguments)
    kinds = checked_kinds(snapshot, {} if arguments.kinds is None else arguments.kinds)

    if isinstance(exposure, Window) and not matrix and definition_of(exposure).is_amount:
        kinds = (
            {arguments.exposure: "number", **kinds} if arguments.exposed_value is None else kinds
        )
    controls = columns_named(snapshot, arguments.control, "control")
    if arguments.layout == "sets":
        snapshot, roles, kinds = from_sets(snapshot, roles, controls, kinds)
    elif arguments.layout == "counts":
        totals = columns_named(snapshot, arguments.total, "total", several=False)
        doubts += total_doubts(snapshot, roles["case"][0], controls, kinds)
        groups = controls or totals
        snapshot, roles, kinds = from_counts(snapshot, roles, groups, kinds, of_total=bool(totals))

    reading = read_roles(snapshot, roles, kinds, matrix, arguments, given)
    reading = replace(
        reading,
        is_from_risk_sets=is_nested,
        persons=ids.codes if ids and arguments.is_timed and arguments.layout == "people" else None,
        window=window,
        remarks=[] if is_nested or not _is_from_match(reading) else [_LOOKS_NESTED],
    )
    if arguments.quantiles is not None:
        reading, of_quantiles = with_quantiles(reading, arguments.quantiles)
        doubts += of_quantiles
    if arguments.per is not None:
        reading = with_units(reading, arguments.per)
    if arguments.scores is not None:
        reading = with_scores(reading, arguments.scores)
    outcomes: AnyOutcomes | None = None
    if isinstance(case, Outcomes):
        outcomes = OutcomeSet(from_matrix(case, snapshot, ids))
    elif arguments.has_outcomes:
        outcomes = read_outcomes(snapshot, roles["case"], kinds, arguments.case_value)

    elif arguments.outcome is not None:
        outcomes = OutcomeRows.of(reading, snapshot.find(arguments.outcome, "outcome (--outcome)"))
    elif _is_from_match(reading) and (count := _outcomes_of_sets(reading)) > 1:
        if is_nested:
            raise several_outcomes(count)
        doubts.append(
            f"The sets seem to be for {count:,} values of 'outcome', and were pooled."
            f" {FOR_ONE_OUTCOME}."
        )
    if ids and arguments.layout == "people":
        doubts += repeated_ids(reading, ids, index_time)
    if matrix and matrix.matrix and matrix.matrix.of_records and (is_nested or reading.remarks):
        doubts.append(_UNDATED)
    if reading.sampling.has_time and not roles["time"]:
        doubts.append(_NO_TIME)
    if outcomes:
        doubts += outcomes.doubts
    elif arguments.layout == "people" and len(roles["exposure"]) == 1:
        doubts += _of_rows_that_are_not_people(reading)
    return replace(reading, doubts=doubts) if doubts else reading, outcomes


def _is_from_match(reading: Reading) -> bool:
    """Returns whether the frame has the columns that `match` adds to risk sets."""
    strata = [column.name for column in reading.strata]
    return strata == ["set"] and reading.snapshot.names.keys() >= {"eligible", "index_time"}


def _outcomes_of_sets(reading: Reading) -> int:
    """Returns how many outcomes the sets are for, if a column says so as `match` does."""
    if reading.case.name != "case" or "outcome" not in reading.snapshot.names:
        return 0
    outcomes, sets = levels_of(reading.snapshot.cells("outcome"))[0].codes, reading.people.stratum
    of_set = np.zeros(sets.max() + 2, np.int64)
    of_set[sets] = outcomes
    return len(np.unique(outcomes)) if (of_set[sets] == outcomes).all() else 0


def _of_rows_that_are_not_people(reading: Reading) -> list[str]:
    if reading.sampling.has_time or reading.persons is not None:
        return []
    return pair_doubts(reading.case.name, *reading.exposures.names) + signs_of_records(reading)
