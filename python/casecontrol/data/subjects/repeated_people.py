"""Signs that one person has several rows, each of which would count as a different person."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from casecontrol.data.checks import Codes
from casecontrol.data.names import name_key
from casecontrol.data.subjects.columns.levels import levels_of, number_levels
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


def repeated_ids(reading: Reading, ids: Ids, times: Sequence[str]) -> list[str]:
    """Returns a warning if an id occurs twice in the same set and subgroup, at the same `times`."""
    units, known = ids.codes, ids.codes >= 0
    if len(ids.labels) == np.count_nonzero(known):
        return []
    labels = [column.labels for column in (*reading.strata, *reading.by)]
    # Reading the times is slow, and is needed only if an id repeats without them.
    for levels in chain(labels, (levels_of(reading.snapshot.cells(name))[0] for name in times)):
        known = known & (levels.codes >= 0)
        units, distinct, _ = number_levels(units * len(levels.values) + levels.codes, known)
        if len(distinct) == np.count_nonzero(known):
            return []
    repeated = np.flatnonzero(known & (np.bincount(units + 1)[units + 1] > 1))
    if not len(repeated):
        return []
    people = [*dict.fromkeys(ids.of_rows(repeated))]
    return [
        f"Column {ids.column!r} has {counted(len(people), 'id')} in several"
        f" rows{' of one stratum' if reading.strata else ''} ({listed(people, 3)}), and each row"
        " counts as a different person. Keep one row for each id, or give the column of matched"
        " sets as strata= (--strata)."
    ]


def _varies_within(people: Codes, values: Codes) -> int:
    """Returns how many people have several values."""
    known = (people >= 0) & (values >= 0)
    people, values = people[known], values[known]
    any_value = np.zeros(people.max(initial=0) + 1, values.dtype)
    any_value[people] = values
    return len(np.unique(people[values != any_value[people]]))


def signs_of_records(reading: Reading) -> list[str]:
    """Returns a warning if the only exposure holds codes, and people have several codes each."""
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
                f"Each row was taken as one person, but {several:,} values of {name!r} have"
                f" several values of {exposure.name!r}. If each row is a record, pass the records"
                " to Exposures.from_long (screen --records), and give a separate frame with one"
                " row per person."
            ]
    return []
