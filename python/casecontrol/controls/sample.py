"""The sets that `match` chose."""

# The functions at the end give the package what a sample keeps from its users.
# ruff: noqa: SLF001

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from casecontrol.controls.account import Account, Listed
from casecontrol.controls.added import Added, added_column, no_index_times
from casecontrol.controls.cohort import Cohort
from casecontrol.controls.drawing import Rule, Sets
from casecontrol.controls.members import Members
from casecontrol.data import Exposures, Subjects, Window
from casecontrol.data.forking import polars_would_hang
from casecontrol.data.sampling import NESTED
from casecontrol.data.subjects.columns.native import as_series
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.columns.storage import Texts, taken
from casecontrol.data.subjects.exposures.matrix import held_by
from casecontrol.data.subjects.selection import Selection
from casecontrol.data.subjects.subjects import parts_of, subjects_from, with_selection
from casecontrol.data.yes_and_no import known_sides
from casecontrol.display.frames import Backend, converted
from casecontrol.display.grid import Grid, Shown, View
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed, warn

if TYPE_CHECKING:
    import polars as pl

    from casecontrol.controls.balance import Balance

# The arguments of `Subjects` that the matching already determines.
_DETERMINED = {"case", "case_value", "strata", "design", "layout", "control", "total", "time"}
_DETERMINED |= {"index_time", "outcome"}
_CELLS_AT_ONCE = 2**21


class MatchedSample(Shown):
    """The matched sets that `match` returns.

    Printing it shows how many controls the cases got, and who was left out.
    """

    def __init__(self, cohort: Cohort, rule: Rule, sets: Sets) -> None:
        self._cohort, self._rule, self._sets = cohort, rule, sets
        self._account = Account(cohort, rule, sets)
        self._added: dict[str, Added] = {}

    @property
    def seed(self) -> int:
        """The seed that was given or drawn."""
        return self._rule.seed

    @cached_property
    def _members(self) -> Members:
        return Members(self._cohort, self._sets)

    def _frame(self, part: slice = slice(None), as_dates: bool = False) -> Any:
        added = {name: column.values for name, column in self._added.items()}
        return self._members.frame(added, part, as_dates)

    def to_frame(self, backend: Backend = "polars") -> Any:
        """Returns a polars, pandas or Arrow frame with one row per member of a set.

        It has the input's columns, then `set` and `eligible`. `eligible` is the size of the pool
        that the set's controls came from. The case column holds each person's role in that set, and
        is called `case` if events were given. With times, `index_time` is when the set's case fell
        ill, and an input's case column is kept as `ever_<name>`. With many outcomes, `outcome` says
        which a set is for. A case that got no control is only in `unmatched`.
        """
        return converted(self._frame(), backend, polars_would_hang())

    def with_columns(self, /, **columns: Any) -> "MatchedSample":
        """Returns a new sample whose sets have more columns, such as covariates.

        Each is a `Window` of one name, which is taken at the row's index time, or an array with one
        value per row of `to_frame()`.
        """
        sample = copy.copy(self)
        sample._added = self._added | {
            name: added_column(name, values, self._cohort, self._members)
            for name, values in columns.items()
        }
        for doubt in (doubt for name in columns for doubt in sample._added[name].doubts):
            warn(doubt)
        return sample

    def _with_reasons(self, listed: Listed) -> "pl.DataFrame":
        import polars as pl

        cohort, id = self._cohort, self._cohort.roles.id
        order = np.lexsort(
            (
                cohort.identity.person[listed.rows],
                listed.outcomes if cohort.roles.outcomes else 0 * listed.rows,
            )
        )
        rows = listed.rows[order]
        column = cohort.snapshot.taken(rows, [id])
        ids: pl.Series = converted(column, "polars", polars_would_hang()).to_series()
        if ids.dtype.is_float() and isinstance(cohort.identity.cells, Texts):
            ids = as_series(taken(cohort.identity.cells, rows), "polars").alias(id)
        name = "reason" if id != "reason" else "why"
        columns = [ids, pl.Series(name, listed.reasons[order].tolist(), pl.String)]
        if names := cohort.roles.outcomes:
            outcomes = Texts(listed.outcomes[order], Spellings.of(names))
            columns.append(as_series(outcomes, "polars").alias("outcome"))
        return pl.DataFrame(columns)

    @property
    def unmatched(self) -> "pl.DataFrame":
        """The cases that got no control: a polars frame with the id and the `reason`."""
        return self._with_reasons(self._account.unmatched)

    @property
    def left_out(self) -> "pl.DataFrame":
        """A polars frame of everyone who was left out, with the id and the `reason`.

        The reason is a missing value, an event at or before entry, or too short a history.
        """
        return self._with_reasons(self._account.left_out)

    def balance(self, columns: str | Sequence[str] | None = None) -> "Balance":
        """Returns a polars frame of standardised differences, `before` and `after` matching.

        Each is the cases' mean minus the controls' mean, divided by a standard deviation: the
        square root of the mean of the two groups' variances before matching. After matching, the
        weights of each set's controls sum to 1. A categorical column has one row per `level`. The
        frame's `plot()` draws the differences.

        Args:
            columns: Any of the input's columns. The default is those that were matched on.
        """
        from casecontrol.controls.balance import balance_of

        roles = self._cohort.roles
        names = [columns] if isinstance(columns, str) else columns
        names = [*roles.exact, *roles.within] if names is None else [*names]
        if not names:
            raise InputError("nothing was matched on, so give the columns to compare")
        cases, _, sizes, controls = self._sets[:4]
        compared = self._cohort.snapshot.find_all(names, "columns")
        return balance_of(self._cohort, cases, sizes, controls, compared)

    def subjects(self, exposure: Any = None, **arguments: Any) -> Subjects:
        """Returns the sets as `Subjects`, with all that the matching determines filled in.

        That is the case and the strata and, for risk sets, the design, the id and the index time. A
        report of them describes the matching. It takes the other arguments of `Subjects`.
        """
        if determined := sorted(arguments.keys() & _DETERMINED):
            them = "it" if len(determined) == 1 else "them"
            raise InputError(
                f"the matching already determines {listed(determined)}: leave {them} out"
            )
        if not len(self._sets.controls):
            raise InputError("no case got a control, so there is nothing to analyse")
        cohort, roles = self._cohort, self._cohort.roles
        if isinstance(exposure, Window) and not roles.has_times:
            raise no_index_times()
        frame = self._frame(as_dates=True).to_native()
        if cohort.snapshot.origin.files:
            frame = frame.clone()
            replace(cohort.snapshot.origin, as_read=None).attach_to(frame)
        filled: dict[str, Any] = {"case": roles.marker, "strata": "set"}
        if self._members.noncase_row is not None:
            filled["case_value"] = cohort.requested.case_value
        if roles.has_times:
            filled |= {"design": NESTED, "id": roles.id, "index_time": "index_time"}
            filled["outcome"] = "outcome" if roles.outcomes else None
        elif isinstance(exposure, Exposures) and held_by(exposure).ids is not None:
            filled["id"] = roles.id
        if arguments.get("id") is None:
            arguments.pop("id", None)
        reading, outcomes = parts_of(Subjects(frame, exposure=exposure, **filled | arguments))
        own = {name: x for name, x in reading.arguments.items() if name in (*arguments, "exposure")}
        study = subjects_from(replace(reading, arguments=own), outcomes)
        return with_selection(study, selection_of(self))

    def _arguments(self) -> dict[str, Any]:
        """Returns the arguments of `match` that reproduce these sets, apart from any records."""

        def plain(length: Any) -> Any:
            is_duration = isinstance(length, timedelta | np.timedelta64)
            return (
                np.timedelta64(length, "us").item() / timedelta(days=1) if is_duration else length
            )

        roles, rule, requested = self._cohort.roles, self._rule, self._cohort.requested
        within = {name: plain(limit) for name, limit in roles.within.items()}
        arguments = roles._asdict() | {"records": None, "within": within, "nearest": rule.nearest}
        arguments = {name: value for name, value in arguments.items() if value}
        arguments |= {name: plain(x) for name, x in requested._asdict().items() if x is not None}
        return arguments | {"ratio": rule.ratio, "seed": rule.seed}

    @property
    def notes(self) -> tuple[str, ...]:
        """How the controls were chosen, who was left out, and any warnings about the data."""
        records = self._cohort.roles.records
        return (
            *self._account.sentences,
            *(records.all_doubts if records else ()),
            *self._cohort.doubts,
        )

    def _view(self) -> View:
        sets, outcomes = self._sets, self._cohort.roles.outcomes
        cases = np.bincount(sets.sizes, minlength=1)
        cases[0] = len(self._account.unmatched.rows)
        sizes = np.flatnonzero(cases)[::-1]
        grid = Grid.abridged(
            ["controls", "cases"], lambda i: [f"{sizes[i]:,}", f"{cases[sizes[i]]:,}"], len(sizes)
        )
        caption = (
            f"{counted(int(np.count_nonzero(sets.sizes)), 'matched set')} with"
            f" {counted(len(sets.controls), 'control')}"
            f"{f' for {len(outcomes):,} outcomes' if outcomes else ''}, from"
            f" {counted(self._cohort.identity.people, 'person', 'people')}"
        )
        return View(caption, grid, [" ".join(self._account.sentences)])


def selection_of(sample: MatchedSample) -> Selection:
    cohort, account = sample._cohort, sample._account
    return Selection(
        sentences=account.sentences,
        flow=account.flow,
        history=sample._members.history.tolist(),
        outcomes=cohort.roles.outcomes,
        columns={name: column.described for name, column in sample._added.items()},
        has_events=cohort.case is None,
        arguments=sample._arguments(),
        of_a_file=cohort.snapshot.is_as_read,
        events=cohort.roles.records.recipe() if cohort.roles.records else None,
    )


def blocks_of(sample: MatchedSample) -> tuple[int, Iterator["pl.DataFrame"]]:
    """Returns the number of rows of `to_frame()`, and those rows a block at a time."""
    rows, step = (
        len(sample._members),
        _CELLS_AT_ONCE // (len(sample._cohort.snapshot.names) + 5) + 1,
    )
    parts = (slice(start, start + step) for start in range(0, rows, step))
    return rows, (converted(sample._frame(part), "polars") for part in parts)


def case_value_of(sample: MatchedSample) -> str | None:
    """Returns the value that marks a case in the sets' frame, unless it is a well-known one."""
    if (case := sample._cohort.case) is None:
        return None
    names = case.labels.names()
    sides = case.sides or ()
    is_known = known_sides(names) == sides or all(sides)
    return None if is_known else names[sides.index(True)]
