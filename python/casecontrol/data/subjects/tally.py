"""Counting subjects into strata."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats
from casecontrol.data.convert import GENERAL
from casecontrol.data.counts import Counts, Held, holding
from casecontrol.data.sampling import Sampling
from casecontrol.data.subjects.losses import TableLosses

# With more strata than this, names are dropped and identical strata are counted together.
MOST_NAMED_STRATA = 200


class Tally(NamedTuple):
    """Subjects as counts, with a name for each study of a batch and what each lost."""

    data: Counts
    labels: tuple[str, ...] | None
    losses: TableLosses
    # How the exposure was scored.
    notes: Sequence[str] = ()
    # If it is from a census: its cells and repeats, before any set was dropped.
    counted: Floats | None = None


def tally_of(
    tables: Floats,
    missing: Codes,
    *,
    sampling: Sampling,
    stratified: bool,
    keep_one_group: bool,
    names: tuple[str, ...] | None,
    labels: tuple[str, ...] | None,
) -> Tally:
    """Returns the tally of `tables`. `names` names the strata, and `labels` a batch's studies."""
    a, b, c, d, times = tables
    groups = sampling.groups_compared(a, b, c, d) if stratified else None
    losses = TableLosses.of(missing, groups, times)
    if groups:
        times = times * (losses.people > 0) - (0 if keep_one_group else losses.one_group)
    arrays: tuple[Array, ...] = (a, b, c, d, times)
    if names is None and stratified and (occurs := times.any(axis=0)).any() and not occurs.all():
        arrays = tuple(np.ascontiguousarray(x[:, occurs]) for x in arrays)
    held = Held(arrays[:4] if (arrays[4] == 1).all() else arrays, labels is not None, False, names)
    return Tally(holding(GENERAL[sampling], held), labels, losses, (), tables)
