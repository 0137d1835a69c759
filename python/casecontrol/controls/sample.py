"""The sets that `match` chose."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casecontrol.controls.cohort import Cohort, Roles
from casecontrol.data import Subjects
from casecontrol.data.checks import Codes
from casecontrol.data.sampling import Selection
from casecontrol.data.subjects.subjects import parts_of, subjects_from
from casecontrol.data.yes_and_no import known_sides
from casecontrol.display.frames import Backend, converted
from casecontrol.display.grid import Grid, Shown, View
from casecontrol.display.numbers import counted, in_words
from casecontrol.errors import InputError, listed

if TYPE_CHECKING:
    import polars as pl

    from casecontrol.controls.balance import Balance

# The arguments of `Subjects` that the matching already determines.
_DETERMINED = {"case", "case_value", "strata", "design", "layout", "control", "total", "time"}


class Rule(NamedTuple):
    ratio: int | None
    nearest: bool
    seed: int


class Sets(NamedTuple):
    """The sets, as row numbers of the cohort.

    Every case with no missing value is included, even if it got no control.
    """

    cases: Codes
    eligible: Codes
    sizes: Codes
    # The controls of the first case, then those of the next, and so on.
    controls: Codes


def added_columns(roles: Roles) -> list[str]:
    return ["set", "eligible", *(["index_time", f"ever_{roles.case}"] if roles.exit else [])]


class MatchedSample(Shown):
    """The matched sets that `match` returns.

    Printing it shows how many controls the cases got, and who was left out.
    """

    def __init__(self, cohort: Cohort, rule: Rule, sets: Sets, case_value: object) -> None:
        self._cohort = cohort
        self._rule = rule
        self._sets = sets
        self._case_value = case_value

    @property
    def seed(self) -> int:
        """The seed that was given or drawn."""
        return self._rule.seed

    @cached_property
    def _members(self) -> Any:
        """The sets as a frame of the cohort's own library, wrapped by narwhals."""
        import narwhals.stable.v2 as nw

        cohort, roles, sets = self._cohort, self._cohort.roles, self._sets
        kept = sets.sizes > 0
        cases = sets.cases[kept]
        sizes = sets.sizes[kept] + 1
        set_of_row = np.repeat(np.arange(len(cases)), sizes)
        is_case = np.diff(set_of_row, prepend=-1) > 0
        rows = cases[set_of_row]
        rows[~is_case] = sets.controls
        frame = cohort.snapshot.taken(rows)

        def new(name: str, values: Any) -> Any:
            return nw.new_series(name, values, backend=frame.implementation)

        def taken(name: str, rows: Codes) -> Any:
            return cohort.snapshot.taken(rows, [name]).get_column(name)

        added = [new("set", set_of_row + 1), new("eligible", sets.eligible[kept][set_of_row])]
        if roles.exit:
            added.append(taken(roles.exit, cases[set_of_row]).alias("index_time"))
            added.append(frame.get_column(roles.case).alias(f"ever_{roles.case}"))
            if (noncase := self._noncase_row) is None:
                added.append(new(roles.case, is_case.astype(np.int64)))
            else:
                is_later_case = cohort.is_case[rows] & ~is_case
                added.append(taken(roles.case, np.where(is_later_case, noncase, rows)))
        return frame.with_columns(added)

    @cached_property
    def _noncase_row(self) -> int | None:
        """The row of a non-case, or None.

        Its value in the case column is used to mark a later case who serves as a control.
        """
        rows = np.flatnonzero(self._cohort.case.flags() == 0)
        return int(rows[self._cohort.id_ranks[rows].argmin()]) if len(rows) else None

    def to_frame(self, backend: Backend = "polars") -> Any:
        """Returns a polars, pandas or Arrow frame with one row per member of a set.

        It has the input's columns, then `set` and `eligible`. `eligible` is the size of the pool
        that the set's controls came from. The case column holds each person's role in that set. If
        times were given, it also has `index_time`, which is the case's exit time, and the input's
        case column as `ever_<name>`. A case that got no control is only in `unmatched`.
        """
        return converted(self._members, backend)

    def _with_reasons(self, rows: Codes, reasons: Any) -> "pl.DataFrame":
        import polars as pl

        order = np.argsort(self._cohort.id_ranks[rows])
        id = self._cohort.roles.id
        ids: pl.DataFrame = converted(self._cohort.snapshot.taken(rows[order], [id]), "polars")
        name = "reason" if id != "reason" else "why"
        return ids.hstack([pl.Series(name, reasons[order].tolist(), pl.String)])

    @cached_property
    def _lacking(self) -> tuple[Codes, Any]:
        """The rows with a missing value, and for each a reason that names the first such column."""
        rows = np.flatnonzero(self._cohort.strata < 0)
        reasons = np.full(len(rows), "", object)
        for name, gaps in reversed([*self._cohort.gaps.items()]):
            reasons[gaps[rows]] = f"{name} is missing"
        return rows, reasons

    @cached_property
    def _unmatched(self) -> tuple[Codes, Any]:
        """The rows of the cases that got no control, and the reason for each."""
        sets = self._sets
        rows = sets.cases[sets.sizes == 0]
        eligible = sets.eligible[sets.sizes == 0]
        reasons = np.full(len(rows), self._nobody_eligible(), object)
        reasons[eligible > 0] = "every eligible control went to another case"
        lacking, lacking_reasons = self._lacking
        is_case = self._cohort.is_case[lacking]
        return np.append(rows, lacking[is_case]), np.append(reasons, lacking_reasons[is_case])

    def _nobody_eligible(self) -> str:
        """Returns the reason that is given for a case with no eligible control."""
        cohort = self._cohort
        nobody = "no possible control"
        if cohort.roles.exact:
            nobody += f" with the same {in_words(cohort.roles.exact)}"
        conditions = []
        if cohort.times:
            conditions.append("at risk")
        if cohort.limits:
            conditions.append("within the limits")
        return f"{nobody} was {in_words(conditions)}" if conditions else f"there is {nobody}"

    @property
    def unmatched(self) -> "pl.DataFrame":
        """The cases that got no control: a polars frame with the id and the `reason`."""
        return self._with_reasons(*self._unmatched)

    @property
    def left_out(self) -> "pl.DataFrame":
        """A polars frame of everyone left out for a missing value, with the id and the `reason`."""
        return self._with_reasons(*self._lacking)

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
        cases, _, sizes, controls = self._sets
        compared = self._cohort.snapshot.find_all(names, "columns")
        return balance_of(self._cohort, cases, sizes, controls, compared)

    def subjects(self, exposure: Any = None, **arguments: Any) -> Subjects:
        """Returns the sets as `Subjects`, with the case and the strata filled in.

        A report of them describes the matching. It takes the other arguments of `Subjects`.
        """
        if determined := sorted(arguments.keys() & _DETERMINED):
            them = "it" if len(determined) == 1 else "them"
            raise InputError(
                f"the matching already determines {listed(determined)}: leave {them} out"
            )
        if not len(self._sets.controls):
            raise InputError("no case got a control, so there is nothing to analyse")
        cohort = self._cohort
        frame = self._members.to_native()
        if cohort.snapshot.origin.files:
            frame = frame.clone()
            replace(cohort.snapshot.origin, as_read=None).attach_to(frame)
        case_value = None if self._noncase_row is None else self._case_value
        study = Subjects(
            frame,
            case=cohort.roles.case,
            case_value=case_value,
            strata="set",
            exposure=exposure,
            **arguments,
        )
        reading, outcomes = parts_of(study)
        remaining = {
            name: argument
            for name, argument in reading.arguments.items()
            if name not in _DETERMINED
        }
        selection = Selection(
            bool(cohort.times), self._described(), self._arguments(), cohort.snapshot.is_as_read
        )
        return subjects_from(replace(reading, arguments=remaining, selection=selection), outcomes)

    def _arguments(self) -> dict[str, Any]:
        """Returns the arguments of `match` that reproduce these sets."""
        roles, rule = self._cohort.roles, self._rule
        within = {
            name: limit / timedelta(days=1)
            if isinstance(limit, timedelta | np.timedelta64)
            else limit
            for name, limit in roles.within.items()
        }
        arguments = roles._asdict() | {"within": within, "nearest": rule.nearest}
        arguments = {name: value for name, value in arguments.items() if value}
        if self._case_value is not None:
            arguments["case_value"] = self._case_value
        return arguments | {"ratio": rule.ratio, "seed": rule.seed}

    def _described(self) -> list[str]:
        """Returns the matching in sentences, for a methods paragraph."""
        cohort, rule = self._cohort, self._rule
        how_many = "every available control"
        if rule.ratio:
            how_many = "one control" if rule.ratio == 1 else f"up to {rule.ratio:,} controls"
        how = ""
        if rule.nearest:
            how = ", preferring the nearest,"
        elif rule.ratio:
            how = " at random"
        source = "from the people who were not cases, and used nobody twice"
        if cohort.times:
            source = (
                "from the people at risk when the case fell ill (risk-set sampling). People who"
                " became cases later were eligible, and a person could serve in several sets"
            )
        sentences = [f"For each case we chose {how_many}{how} {source}."]
        terms = [f"on {in_words(cohort.roles.exact)} (exactly)"] if cohort.roles.exact else []
        terms += [f"on {name} (within {limit.words})" for name, limit in cohort.limits.items()]
        if terms:
            sentences.append(f"Controls were matched {in_words(terms)}.")
        return [*sentences, *self._losses(), f"The seed was {rule.seed}."]

    def _losses(self) -> list[str]:
        """Returns sentences on who was left out, and on the cases that got no control."""
        sentences = []
        cases = int(np.count_nonzero(self._cohort.is_case))
        if lacking := len(self._lacking[0]):
            people = counted(lacking, "person", "people")
            columns = " or ".join(self._cohort.gaps)
            sentences.append(f"We left out {people} who lacked a value of {columns}.")
        for reason, count in zip(*np.unique(self._unmatched[1], return_counts=True), strict=True):
            sentences.append(
                f"{count:,} of {counted(cases, 'case')} got no control because {reason}."
            )
        return sentences

    @property
    def notes(self) -> tuple[str, ...]:
        """How the controls were chosen, who was left out, and any warnings about the data."""
        return (*self._described(), *self._cohort.doubts)

    def _view(self) -> View:
        sets = self._sets
        cases = np.bincount(sets.sizes, minlength=1)
        cases[0] = len(self._unmatched[0])
        sizes = np.flatnonzero(cases)[::-1]
        grid = Grid.abridged(
            ["controls", "cases"], lambda i: [f"{sizes[i]:,}", f"{cases[sizes[i]]:,}"], len(sizes)
        )
        caption = (
            f"{counted(int(np.count_nonzero(sets.sizes)), 'matched set')} with"
            f" {counted(len(sets.controls), 'control')}, from"
            f" {counted(self._cohort.snapshot.rows, 'person', 'people')}"
        )
        return View(caption, grid, [" ".join(self._described())])


def case_value_of(sample: MatchedSample) -> str | None:
    """Returns the value that marks a case in the sets' frame, unless it is a well-known one."""
    case = sample._cohort.case  # noqa: SLF001
    names = case.labels.names()
    sides = case.sides or ()
    is_known = known_sides(names) == sides or all(sides)
    return None if is_known else names[sides.index(True)]
