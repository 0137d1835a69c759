"""The steps from a frame and the arguments of `Subjects` to the study that it holds."""

from dataclasses import replace
from typing import Any

from casecontrol.data.subjects.arguments import Arguments, columns_named
from casecontrol.data.subjects.building import checked_kinds, read_outcomes, read_roles, with_units
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.dose_counts import with_scores
from casecontrol.data.subjects.exposures.joining import from_matrix, ids_in
from casecontrol.data.subjects.exposures.matrix import Exposures, Labelled, Outcomes
from casecontrol.data.subjects.layouts import from_counts, from_sets, pair_doubts, total_doubts
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.repeated_people import repeated_ids, signs_of_records
from casecontrol.data.subjects.roles import ROLES, Named
from casecontrol.errors import InputError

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
        if name not in ROLES and isinstance(value, Labelled)
        else columns_named(snapshot, value, name, takes_several[name])
        for name, value in given.items()
    }


def read_study(
    frame: Any, arguments: Arguments, defaults: dict[str, Any]
) -> tuple[Reading, OutcomeSet | None]:
    """Returns the reading and, if there are many outcomes, those."""
    arguments.check()
    case, exposure, snapshot = arguments.case, arguments.exposure, Snapshot(frame)
    ids = ids_in(snapshot, arguments.id, [x for x in (exposure, case) if isinstance(x, Labelled)])
    matrix = from_matrix(exposure, snapshot, ids) if isinstance(exposure, Exposures) else None
    roles = _named(snapshot, arguments)
    kinds = checked_kinds(snapshot, {} if arguments.kinds is None else arguments.kinds)

    controls, doubts = columns_named(snapshot, arguments.control, "control"), []
    if arguments.layout == "sets":
        snapshot, roles, kinds = from_sets(snapshot, roles, controls, kinds)
    elif arguments.layout == "counts":
        totals = columns_named(snapshot, arguments.total, "total", several=False)
        doubts += total_doubts(snapshot, roles["case"][0], controls, kinds)
        groups = controls or totals
        snapshot, roles, kinds = from_counts(snapshot, roles, groups, kinds, of_total=bool(totals))

    reading = read_roles(snapshot, roles, kinds, matrix, arguments, arguments.given(defaults))
    if arguments.per is not None:
        reading = with_units(reading, arguments.per)
    if arguments.scores is not None:
        reading = with_scores(reading, arguments.scores)
    outcomes = None
    if isinstance(case, Outcomes):
        outcomes = OutcomeSet(from_matrix(case, snapshot, ids))
    elif arguments.has_outcomes:
        outcomes = read_outcomes(snapshot, roles["case"], kinds, arguments.case_value)

    doubts += repeated_ids(reading, ids) if ids else []
    if reading.sampling.has_time and not roles["time"]:
        doubts.append(_NO_TIME)
    if outcomes:
        doubts += outcomes.doubts
    elif arguments.layout == "people" and len(roles["exposure"]) == 1:
        doubts += _of_rows_that_are_not_people(reading)
    return replace(reading, doubts=doubts) if doubts else reading, outcomes


def _of_rows_that_are_not_people(reading: Reading) -> list[str]:
    if reading.sampling.has_time:
        return []
    return pair_doubts(reading.case.name, *reading.exposures.names) + signs_of_records(reading)
