"""How alike the cases and the controls are, before and after matching."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from casecontrol.controls.cohort import Cohort
from casecontrol.data.checks import Codes, Floats
from casecontrol.data.subjects.columns import doubts
from casecontrol.data.subjects.columns.meaning import read_covariate
from casecontrol.data.subjects.columns.storage import Texts
from casecontrol.data.subjects.columns.times import TimeReader
from casecontrol.display.plots import balance_plot
from casecontrol.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LEVELS = 1000


class Balance(pl.DataFrame):
    """A polars frame with the columns `variable`, `level`, `before` and `after`."""

    def plot(self) -> "Figure":  # type: ignore[override]
        """Plots each difference before and after matching. It needs the `plot` extra."""
        names = [f"{name}: {level}" if level else name for name, level, _, _ in self.rows()]
        return balance_plot(names, self["before"].to_numpy(), self["after"].to_numpy())


def _measures(cohort: Cohort, name: str) -> Iterator[tuple[str, Floats]]:
    """Yields a numeric or date column's values, or else an indicator for each level."""
    cells = cohort.snapshot.cells(name)
    if isinstance(cells, Texts) and not cells.categorical:
        try:
            measured = TimeReader(cohort.snapshot, cohort.requested.date_order).of_cells(
                name, cells
            )
        except InputError:
            measured = None
        if measured and measured.is_date:
            yield "", measured.values
            return
    column = read_covariate(name, cells, None)
    if column.refusal:
        raise column.refusal
    if column.kind == "number":
        if codes := doubts.codes_in(column.values[column.present()], few=True):
            shown = [f"{code:.7g}" for code in codes]
            warn(
                f"The balance of {name!r} takes {' and '.join(shown)} as measured, though far from"
                " its other values. Declare a code for unknown with"
                f" {doubts.missing_flag(name, *shown)}."
            )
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
        of_cases = values[known & cohort.is_case]
        of_noncases = values[known & ~cohort.is_case]
        if min(len(of_cases), len(of_noncases)) < 2:
            return np.nan, np.nan
        sets = set_of_control[known[controls]]
        chosen = values[controls[known[controls]]]
        # Each control is subtracted from its case first, so that an exact match gives exactly 0.
        sums = np.bincount(sets, values[cases][sets] - chosen, len(cases))
        by_set = sums / np.bincount(sets, minlength=len(cases))
        by_set = by_set[~np.isnan(by_set)]
        sd = np.sqrt((of_cases.var(ddof=1) + of_noncases.var(ddof=1)) / 2)
        before = (of_cases.mean() - of_noncases.mean()) / sd
        after = by_set.sum() / len(by_set) / sd
        return before, after

    with np.errstate(all="ignore"):
        rows = [
            (name, level, *differences(values))
            for name in names
            for level, values in _measures(cohort, name)
        ]
    schema = {"variable": pl.String, "level": pl.String, "before": pl.Float64, "after": pl.Float64}
    return Balance(rows, schema, orient="row")
