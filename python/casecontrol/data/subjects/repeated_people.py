"""Signs that one person has several rows, which would each count as somebody else."""

import re

import numpy as np

from casecontrol.data.checks import Codes
from casecontrol.data.names import name_key
from casecontrol.data.subjects.columns.levels import number_levels
from casecontrol.data.subjects.columns.storage import Numbers
from casecontrol.data.subjects.exposures.joining import Ids
from casecontrol.data.subjects.reading import Reading
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed

_OF_PEOPLE = re.compile(
    r"(person|patient|subject|participant|individual|member|study|record|pat|subj|pt|[eipu])?"
    r"[ .]?(id|no|number)|person|patient|subject|participant|individual|member|mrn|usubjid"
)
# A column of records has at least this many codes, and this many people with several codes.
_FEWEST_CODES, _FEWEST_PEOPLE = 4, 10


def repeated_ids(reading: Reading, ids: Ids) -> list[str]:
    """Returns a warning if an id occurs twice in one set and subgroup. It may be in several."""
    units, known = ids.codes, ids.codes >= 0
    if len(ids.labels) == np.count_nonzero(known):
        return []
    for column in (*reading.strata, *reading.by):
        known = known & column.present()
        units = number_levels(units * len(column.labels.values) + column.labels.codes, known).codes
    again = np.flatnonzero(known & (np.bincount(units + 1)[units + 1] > 1))
    if not len(again):
        return []
    people = [*dict.fromkeys(ids.of_rows(again))]
    return [
        f"Column {ids.column!r} has {counted(len(people), 'id')} in several rows"
        f"{' of one stratum' if reading.strata else ''} ({listed(people, 3)}), and each row counts"
        " as another person. Keep one row for each, or give their sets as strata= (--strata)."
    ]


def _varies_within(people: Codes, values: Codes) -> int:
    """How many people have several values."""
    known = (people >= 0) & (values >= 0)
    people, values = people[known], values[known]
    one = np.zeros(people.max(initial=0) + 1, values.dtype)
    one[people] = values
    return len(np.unique(people[values != one[people]]))


def signs_of_records(reading: Reading) -> list[str]:
    """Whether the one exposure is a column of codes, of which each person has several."""
    exposure, snapshot = reading.exposures.read.get(0), reading.snapshot
    if len(reading.exposures) > 1 or exposure is None or exposure.sides or exposure.refusal:
        return []
    in_roles = {column.name for columns in reading.roles.values() for column in columns}
    for name in snapshot.names.keys() - in_roles - {exposure.name}:
        if not _OF_PEOPLE.fullmatch(name_key(name)):
            continue
        try:
            cells = snapshot.cells(name)
        except InputError:
            continue
        people = number_levels(*cells).codes if isinstance(cells, Numbers) else cells.codes
        if _varies_within(people, reading.people.case):
            continue
        codes = exposure.levels or number_levels(exposure.values, exposure.present())
        several = _varies_within(people, codes.codes)
        if len(codes.values) >= _FEWEST_CODES and several >= _FEWEST_PEOPLE:
            return [
                f"Each row was taken as one person, but {several:,} values of {name!r} have several"
                f" of {exposure.name!r}. If a row is a record, give them as Exposures.from_long"
                " (screen --records), beside a frame with one row per person."
            ]
    return []
