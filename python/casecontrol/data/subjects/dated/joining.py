"""A window as a study's exposure, taken at each row's own index time."""

from typing import NamedTuple

import numpy as np

from casecontrol.data.subjects.columns.ids import id_cells
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.times import TimeReader, codes_among_times
from casecontrol.data.subjects.columns.unfolded import Unfolded
from casecontrol.data.subjects.dated.described import Described
from casecontrol.data.subjects.dated.records import Window, definition_of
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.exposures.groups import prefix_lengths
from casecontrol.data.subjects.exposures.held import Matrix
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError


class Joined(NamedTuple):
    """A window of one name becomes a column of the snapshot, and one of several a matrix."""

    snapshot: Snapshot
    exposure: str | ExposureSet
    described: Described
    doubts: list[str]


def joined_window(window: Window, snapshot: Snapshot, id: str, index_time: str) -> Joined:
    definition, ids = definition_of(window), id_cells(snapshot, id)
    reader = TimeReader(snapshot, definition.chosen.store.arguments.get("date_order"))
    times = reader.read(index_time)
    members = definition.chosen.members(ids, index_time, times)
    if not members.known.any():
        raise InputError(f"no row has a value in both {id!r} and {index_time!r}")
    definition.chosen.require_somebody(members.people, id, ids)
    doubts = [*reader.doubts, *codes_among_times(index_time, times), *members.doubts]
    doubts += definition.chosen.of_distant_times(members.times, index_time)
    if unknown := int(np.count_nonzero(~members.known)):
        doubts.append(f"Dropped for having no {id} or no {index_time}: {counted(unknown, 'row')}.")
    rows = np.arange(snapshot.rows)
    if len(window.names) == 1:
        extended = Unfolded(snapshot, rows)
        name = extended.add(*window.names, *definition.cells(members))
        return Joined(extended, name, definition.described(), doubts)
    lengths = [] if definition.chosen.keys else prefix_lengths(definition.chosen.grouping)
    exposures = ExposureSet(
        window.names,
        definition.matrix(members),
        matrix=Matrix(snapshot.rows, of_amounts=definition.is_amount, prefix_lengths=lengths),
        rows=np.where(members.known, rows, -1) if unknown else None,
    )
    return Joined(snapshot, exposures, definition.described(), doubts)
