"""Whether the events of rows vary more than Poisson counts do."""

import numpy as np

from casecontrol.data.subjects.reading import Reading

# Above this dispersion, standard errors are about 10% too small. The normal deviate is exceeded by
# chance once in 1,000.
_MATERIAL, _BEYOND_CHANCE = 1.2, 3.09

_NOTE = (
    "The rows' events vary more than Poisson counts do (the dispersion is {:.3g}), so"
    " confidence limits that are calculated from totals of events are too narrow."
)
_ADVICE = " Look for a miscoded count, or use irr.poisson, whose notes say how to widen them."


def overdispersion_notes(reading: Reading) -> list[str]:
    """Returns a note if the events vary more than Poisson counts do. A screen has other advice."""
    dispersion, deviate = dispersion_of(reading)
    if not (dispersion > _MATERIAL and deviate > _BEYOND_CHANCE):
        return []
    return [_NOTE.format(dispersion) + _ADVICE * (len(reading.exposures) == 1)]


def dispersion_of(reading: Reading) -> tuple[float, float]:
    """Returns the dispersion of the events, and its normal deviate, or NaN if none is repeated.

    Rows are compared within a stratum and subgroup. If there is one binary exposure, they are also
    compared within its levels.
    """
    people = reading.people
    if people.events is None or not (people.events > 1).any():
        return np.nan, np.nan
    rows, cells = people.present() & people.counted(), people.stratum.astype(np.int64)
    groups = np.zeros(len(rows), np.int64)
    for place, members in enumerate(reading.subgroups.values()):
        groups[members] = place + 1
    cells = cells * (groups.max() + 1) + groups
    if len(reading.exposures) == 1 and reading.is_binary:
        exposed = reading.exposures.bits_by_row(1).flags(0)
        rows, cells = rows & (exposed >= 0), 2 * cells + exposed
    _, cells = np.unique(cells[rows], return_inverse=True)
    assert people.time is not None
    events, time = people.events[rows], people.time[rows]
    count, repeats = (
        np.ones(len(cells)) if x is None else x[rows] for x in (people.count, people.repeats)
    )
    share = time / np.bincount(cells, count * time)[cells]
    expected = share * np.bincount(cells, count * events)[cells]
    weights, squares = count * repeats * (expected > 0), (events - expected) ** 2
    df = weights @ (1 - share)
    if df < 0.5:
        return np.nan, np.nan
    dispersion = float(weights @ (squares / np.where(expected > 0, expected, 1)) / df)
    excess = float(weights @ (squares - events * (1 - share)))
    # Dean's (1992) test, which unlike Pearson's χ² is stable where expected counts are tiny.
    return dispersion, excess / float(np.sqrt(2 * weights @ expected**2))
