"""How alike the cases and the controls are, before and after matching."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from casecontrol.controls.cohort import Cohort
from casecontrol.data.checks import Codes, Floats
from casecontrol.data.subjects.columns.column import read_covariate
from casecontrol.data.subjects.columns.storage import Texts
from casecontrol.data.subjects.columns.times import read_measured
from casecontrol.display.plots import balance_plot
from casecontrol.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LEVELS = 1000


class Balance(pl.DataFrame):
    """A polars frame with the columns `variable`, `level`, `before` and `after`."""

    def plot(self) -> "Figure":  # type: ignore[override]
        """Draw each difference before and after matching. It needs the `plot` extra."""
        names = [f"{name}: {level}" if level else name for name, level, _, _ in self.rows()]
        return balance_plot(names, self["before"].to_numpy(), self["after"].to_numpy())


def _measures(cohort: Cohort, name: str) -> Iterator[tuple[str, Floats]]:
    """Yields a number as it is, and an indicator for each level of anything else."""
    cells = cohort.snapshot.cells(name)
    if isinstance(cells, Texts) and not cells.categorical:
        try:
            measured = read_measured(name, cells)
        except InputError:
            measured = None
        if measured and measured.is_date:
            yield "", measured.values
            return
    column = read_covariate(name, cells, None)
    if column.refusal:
        raise column.refusal
    if column.kind == "number":
        yield "", column.values
        return
    if len(column.labels.values) > MOST_LEVELS:
        raise InputError(f"column {name!r} has more than {MOST_LEVELS:,} categories: leave it out")
    for code, level in enumerate(column.labels.names()):
        if column.sides is None or column.sides[code] or not any(column.sides):
            yield level, np.where(column.present(), column.labels.codes == code, np.nan)


def balance_of(
    cohort: Cohort, cases: Codes, sizes: Codes, controls: Codes, names: Sequence[str]
) -> Balance:
    """Returns the standardised differences of the named columns.

    People who lack a column's value are left out for that column, and so is any set that then has
    no case or no control.
    """
    set_of_control = np.repeat(np.arange(len(cases)), sizes)

    def differences(values: Floats) -> tuple[float, float]:
        known = (cohort.strata >= 0) & ~np.isnan(values)
        ill, well = values[known & cohort.is_case], values[known & ~cohort.is_case]
        if min(len(ill), len(well)) < 2:
            return np.nan, np.nan
        sets, chosen = set_of_control[known[controls]], values[controls[known[controls]]]
        # Each control is subtracted from its case first, so that an exact match gives exactly 0.
        sums = np.bincount(sets, values[cases][sets] - chosen, len(cases))
        by_set = sums / np.bincount(sets, minlength=len(cases))
        by_set = by_set[~np.isnan(by_set)]
        divisor = np.sqrt((ill.var(ddof=1) + well.var(ddof=1)) / 2)
        return (ill.mean() - well.mean()) / divisor, by_set.sum() / len(by_set) / divisor

    with np.errstate(all="ignore"):
        rows = [
            (name, level, *differences(values))
            for name in names
            for level, values in _measures(cohort, name)
        ]
    schema = {"variable": pl.String, "level": pl.String, "before": pl.Float64, "after": pl.Float64}
    return Balance(rows, schema, orient="row")
