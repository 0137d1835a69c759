"""Reading each column in the role that it was given, and checking that the roles fit together."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, get_args

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats, check_size
from casecontrol.data.sampling import DESIGNS
from casecontrol.data.subjects.arguments import Arguments
from casecontrol.data.subjects.columns import doubts
from casecontrol.data.subjects.columns.column import FEW_VALUES, Column, Override, for_each
from casecontrol.data.subjects.columns.flags import distinct_values
from casecontrol.data.subjects.columns.meaning import read_case, read_events
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.exposures.frame_columns import from_frame
from casecontrol.data.subjects.exposures.sources import Scaled
from casecontrol.data.subjects.labels import CodingNote
from casecontrol.data.subjects.outcomes import OutcomeSet, case_column
from casecontrol.data.subjects.reading import Reading, sets_within_subgroups
from casecontrol.data.subjects.roles import ROLES, Named, Role
from casecontrol.display.numbers import number
from casecontrol.errors import InputError, listed


def checked_kinds(snapshot: Snapshot, kinds: object) -> dict[str, Override]:
    allowed = get_args(Override)
    if not isinstance(kinds, Mapping):
        raise InputError("kinds must map columns to their kinds, as in {'parity': 'category'}")
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in allowed:
            raise InputError(
                f"kinds (--kind): {name!r} must be one of {listed(allowed)}, not {kind!r}"
            )
    return {snapshot.find(name, "kinds (--kind)"): kind for name, kind in kinds.items()}


def read_roles(
    snapshot: Snapshot,
    roles: Named,
    kinds: Mapping[str, Override],
    matrix: ExposureSet | None,
    arguments: Arguments,
    given: Mapping[str, Any],
) -> Reading:
    sampling, exposed_value = DESIGNS[arguments.design], arguments.exposed_value
    if not (roles["exposure"] or matrix):
        raise InputError("exposure must name at least one column")
    _check_roles(roles, snapshot.rows)
    if matrix:
        matrix.refuse_namesakes(roles["covariates"])
        in_roles = {name for names in roles.values() for name in names}
        if unused := sorted((kinds.keys() - in_roles).intersection(matrix.names)):
            raise InputError(
                f"kinds (--kind): a kind cannot be given for {listed(unused)}, because Exposures"
                " holds only numbers. Give the exposures as a list of the frame's columns"
            )
    kind = kinds.get
    overridden = []
    if kinds:
        overridden = [x for x in roles["exposure"] if kinds.get(x, "verbatim") != "verbatim"]
    if exposed_value is not None and matrix:
        raise InputError(
            "exposed_value (--exposed-value) applies only to a frame's columns: in Exposures, 1"
            " means exposed"
        )
    if exposed_value is not None and overridden == roles["exposure"]:
        raise InputError(
            f"exposed_value (--exposed-value) makes {overridden[0]!r} a yes/no column, but kinds"
            f" (--kind) makes it a {kind(overridden[0])}: give only one of them"
        )

    def read_in_role(name: str, role: Role) -> Column:
        return snapshot.read(name, lambda cells: role.read(name, role.name, cells, kind(name)))

    if arguments.has_outcomes:
        # Each outcome takes this place in turn.
        case = case_column("", np.zeros(snapshot.rows, np.int8))
    else:
        (name,) = roles["case"]
        read = read_events if sampling.has_time else read_case
        case = read(name, snapshot.cells(name), kind(name), arguments.case_value)
    reading = Reading(
        snapshot,
        kinds,
        sampling,
        screen=not isinstance(arguments.exposure, str | int | None),
        arguments=given,
        roles={
            argument: [read_in_role(name, role) for name in roles[argument]]
            for argument, role in ROLES.items()
        },
        case=case,
        exposures=matrix or from_frame(snapshot, roles["exposure"], kinds, exposed_value),
    )
    if not arguments.has_outcomes:
        check_groups(reading)
    _check_exposures(reading)
    _check_time(reading)
    return _with_weights_checked(reading)


def read_outcomes(
    snapshot: Snapshot, names: list[str], kinds: Mapping[str, Override], case_value: object
) -> OutcomeSet:
    if not names:
        raise InputError("case must name at least one column")
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"case: column {listed(twice)} is given twice")
    return OutcomeSet(from_frame(snapshot, names, kinds, case_value, read_case))


def _check_roles(roles: Named, rows: int) -> None:
    if rows == 0:
        raise InputError("the data has column names but no rows")
    twice = {*roles["case"]} & {*roles["exposure"], *roles["strata"], *roles["by"]}
    if roles["covariates"]:
        measured = Counter(roles["case"] + roles["exposure"] + roles["covariates"])
        twice |= {name for name, times in measured.items() if times > 1}
    twice |= {*roles["count"]} & {*roles["repeats"]}
    twice |= {*roles["time"]} & {*roles["case"], *roles["count"], *roles["repeats"]}
    twice |= {*roles["cluster"]} & {*roles["case"], *roles["exposure"]}
    if twice:
        raise InputError(f"column {listed(sorted(twice))} is given twice: give it one role")
    if roles["repeats"] and roles["cluster"]:
        raise InputError(
            "cluster (--cluster) cannot be used with repeats (--repeats): give each set its own"
            " rows"
        )
    if roles["repeats"] and not roles["strata"]:
        raise InputError(
            "repeats (--repeats) says how often each matched set occurs, so it needs strata. For"
            " the number of people that a row stands for, use count (--count)"
        )


def check_groups(reading: Reading) -> None:
    """Raises if a case-control study has no cases or no controls. A cohort is not checked."""
    if reading.sampling.follows_up:
        return
    case = reading.people.case[reading.people.counted()]
    for flag, group in [(1, "cases"), (0, "controls")]:
        if (case == flag).any():
            continue
        if reading.arguments.get("layout", "people") != "people":
            raise InputError(
                f"the data have no {group} in rows that can be used. Check the columns that you"
                " gave for the cases and the controls"
            )
        raise InputError(
            f"column {reading.case.name!r} has no {group}. Check that it is the right column, and"
            " that case_value= (--case-value) is right if you gave it"
        )


def _check_exposures(reading: Reading) -> None:
    """Raises if the only exposure is empty, or has at most two values but is not a flag.

    The second check applies only where counting must follow. Regression gives a warning instead.
    With several exposures, the checks wait for a method, since a screen goes on without the column.
    """
    exposures = reading.exposures
    if len(exposures) > 1 or exposures.from_matrix:
        return
    if (
        not reading.screen
        and exposures.bits(1).has_gaps[0] | bool(exposures.read)
        and not exposures[0].present().any()
    ):
        raise InputError(f"column {exposures.names[0]!r} is empty: every value is missing")
    for column in exposures.read.values():
        settled = reading.kinds.get(column.name) not in (None, "verbatim")
        if column.sides is None and not (settled or reading.covariates) and _at_most_two(column):
            raise InputError(column.not_a_flag)


def _check_time(reading: Reading) -> None:
    time = reading.column_in("time")
    if time and (impossible := (time.values == 0) & (reading.case.values > 0)).any():
        row = int(impossible.argmax())
        raise InputError(
            f"column {time.name!r}, row {row} is 0, but the row has an event. Events need some"
            " time at risk: correct the time, or leave the row out",
            row=row,
        )


def _at_most_two(column: Column) -> bool:
    if column.numbers is None:
        return len(column.labels.values) <= FEW_VALUES and len(distinct_values(column.labels)) <= 2
    known = column.numbers[column.present()]
    return not len(known) or bool(((known == known.min()) | (known == known.max())).all())


def _differing_row(values: Floats, stratum: Codes) -> int | None:
    """Returns the first row whose value differs from that of its set's first row, or None."""
    rows = np.flatnonzero((stratum >= 0) & ~np.isnan(values))
    of_set = np.zeros(int(stratum.max()) + 1)
    of_set[stratum[rows[::-1]]] = values[rows[::-1]]
    differing = rows[values[rows] != of_set[stratum[rows]]]
    return int(differing[0]) if len(differing) else None


def _with_weights_checked(reading: Reading) -> Reading:
    count, repeats = map(reading.column_in, ["count", "repeats"])
    stratum = reading.people.stratum
    if weights := [column for column in (count, repeats) if column]:
        people: Array = np.nan_to_num(np.prod([column.values for column in weights], axis=0))
        check_size([f"column {weights[0].name!r}"], [people[None, :]], 1)
    if repeats and (row := _differing_row(repeats.values, stratum)) is not None:
        advice = "For the number of people that a row stands for, use count (--count)"
        if _differing_row(repeats.values, sets_within_subgroups(reading)) is None:
            advice = (
                "If sets are numbered separately in each subgroup, add the subgroup column to the"
                " strata"
            )
        raise InputError(
            f"column {repeats.name!r}, row {row} is {repeats.values[row]:g}, which differs from"
            f" the first row of its set: repeats must be the same throughout a set. {advice}",
            row=row,
        )
    if not count or repeats or not reading.strata or count.name in reading.kinds:
        return reading
    sets = sets_within_subgroups(reading)
    enlarges_a_set = (np.bincount(sets[(sets >= 0) & (count.values > 1)]) > 1).any()
    if enlarges_a_set and _differing_row(count.values, sets) is None:
        return reading.with_roles(count=[count._replace(doubts=(doubts.count_by_set(count.name),))])
    return reading


def with_units(reading: Reading, per: object) -> Reading:
    """Returns the reading in which each numeric column's ratio is for the amount in `per`."""
    if not isinstance(per, Mapping):
        raise InputError("per must map columns to amounts, as in {'age': 10, 'bmi': 'sd'}")
    exposures = reading.exposures
    in_matrix = {
        x: exposures.names.index(x) for x in per if exposures.matrix and x in exposures.names
    }
    amounts = {
        name if name in in_matrix else reading.snapshot.find(name, "per (--per)"): amount
        for name, amount in per.items()
    }

    def scaled(column: Column) -> Column:
        if column.name not in amounts or column.kind != "number" or column.sides is not None:
            return column
        size, unit = _unit(reading, column, amounts.pop(column.name))
        note = CodingNote(f"The ratio of {column.name} is {for_each(unit)}.")
        return column._replace(per=size, unit=unit, notes=(*column.notes, note))

    columns = {**exposures.read, **{place: exposures[place] for place in in_matrix.values()}}
    read = {place: scaled(column) for place, column in columns.items()}
    covariates = [*map(scaled, reading.covariates)]
    if amounts:
        raise InputError(
            f"per (--per): {listed(amounts)} is not among the numeric exposures and"
            " covariates. A yes/no column or a category has no units, so leave it out of per"
        )
    exposures = replace(exposures, read=read)
    if in_matrix:
        divisors = np.ones(len(exposures))
        divisors[[*read]] = [column.per for column in read.values()]
        exposures = replace(exposures, source=Scaled(exposures.source, divisors))
    return replace(reading, exposures=exposures).with_roles(covariates=covariates)


def _unit(reading: Reading, column: Column, amount: object) -> tuple[float, str]:
    """Returns the size of the unit, and its name."""
    if isinstance(amount, str) and amount.casefold() == "sd":
        people = reading.people
        deviation = people.mean_and_deviation(column.values, people.present())[1]
        if not 0 < deviation < np.inf:
            raise InputError(
                f"per (--per): {column.name!r} has no standard deviation that is finite and above"
                " 0. Give a number instead of 'sd'"
            )
        return deviation, f"SD ({number(deviation, 3)})"
    if isinstance(amount, bool) or not isinstance(amount, Real) or not 0 < float(amount) < np.inf:
        raise InputError(
            f"per (--per): the amount of {column.name!r} must be a number above 0 or 'sd', not"
            f" {amount!r}"
        )
    return float(amount), "" if amount == 1 else f"{float(amount):.10g} units"
