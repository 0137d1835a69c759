"""The status of each row of a result, and the notes that explain it."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from casecontrol.data import Floats, Mask
from casecontrol.engine.estimates import FIELDS, Status
from casecontrol.engine.figures import Figures
from casecontrol.engine.measure import Measure

# Each row's index in `STATUSES`.
Codes: TypeAlias = NDArray[np.uint8]
STATUSES = list(Status)

_EXPLANATIONS = {
    Status.BOUNDARY: "A count of zero puts the estimate at the end of its range.",
    Status.NO_INFORMATION: "The data carry no information about this measure.",
    Status.UNDEFINED: "The method cannot calculate some of its results from these data.",
}


def status_codes(figures: Figures, column: Callable[[str], Floats], scale: Measure | None) -> Codes:
    """Returns each row's status code.

    The last status that applies wins, so the method's statuses are applied after the engine's.
    """
    codes, estimate = np.zeros(figures.rows, np.uint8), column("estimate")

    def mark(status: Status, rows: Mask) -> None:
        codes[rows] = STATUSES.index(status)

    if scale:
        mark(Status.BOUNDARY, (estimate == scale.lowest) | (estimate == scale.highest))
    for name in figures.fields.keys() & FIELDS[:5]:
        mark(Status.UNDEFINED, np.isnan(column(name)))
    if scale:
        unbounded = (column("low") <= scale.lowest) & (column("high") >= scale.highest)
        mark(Status.NO_INFORMATION, np.isnan(estimate) & unbounded)
    for status in STATUSES:
        if status in figures.status:
            mark(status, figures.status[status])
    return codes


def noted_rows(figures: Figures, codes: Codes) -> dict[str, Mask]:
    """Returns each note that applies, with the rows that it concerns."""
    notes = dict(figures.notes)
    for status, note in _EXPLANATIONS.items():
        notes[note] = codes == STATUSES.index(status)
    # The method's own explanation of a missing value replaces the engine's general one.
    undefined = _EXPLANATIONS[Status.UNDEFINED]
    if any(np.array_equal(rows, notes[undefined]) for rows in figures.notes.values()):
        del notes[undefined]
    return {note: rows for note, rows in notes.items() if rows.any()}
