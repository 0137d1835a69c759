"""A frame's columns in their roles: what `Subjects` holds."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from casecontrol.data.census import Census
from casecontrol.data.checks import Array, Codes, Floats, Mask, check_size
from casecontrol.data.columns import doubts
from casecontrol.data.columns.codebook import CodebookEntry, entry_for, entry_for_matrix
from casecontrol.data.columns.column import (
    FEW_VALUES,
    Column,
    Override,
    read_case,
    read_covariate,
    read_label,
    read_weight,
)
from casecontrol.data.columns.flags import distinct_values
from casecontrol.data.columns.levels import combination_names, crossed
from casecontrol.data.columns.snapshot import Snapshot
from casecontrol.data.exposures.exposure_set import ExposureSet
from casecontrol.data.exposures.joining import from_frame
from casecontrol.data.names import told_apart
from casecontrol.data.tally import MOST_NAMED_STRATA, People, Tally, tally_of
from casecontrol.errors import InputError, listed, nearest


@dataclass(frozen=True)
class Roles:
    """The columns in each role, as the frame names them."""

    case: str
    # Empty if they are a matrix.
    exposures: list[str]
    covariates: list[str]
    strata: list[str]
    by: list[str]
    count: str | None
    repeats: str | None


@dataclass(frozen=True, eq=False)
class Reading:
    snapshot: Snapshot
    kinds: Mapping[str, Override]
    cohort: bool
    # Whether the exposures came as a list, which makes a batch even of one.
    screen: bool
    case: Column
    exposures: ExposureSet
    covariates: Sequence[Column]
    strata: Sequence[Column]
    by: Sequence[Column]
    count: Column | None
    repeats: Column | None

    def _columns_with(self, exposures: Iterable[Column]) -> list[Column]:
        weights = [column for column in (self.count, self.repeats) if column]
        return [self.case, *exposures, *self.covariates, *self.strata, *self.by, *weights]

    @cached_property
    def notes(self) -> list[str]:
        return [*self.exposures.doubts, *notes_on(self._columns_with(self.exposures.read.values()))]

    @cached_property
    def first_doubts(self) -> list[str]:
        """Those to warn of at once.

        Without covariates, an exposure that is no flag may never be fitted, so its doubts wait.
        """
        return [*self.exposures.doubts] + [
            doubt
            for column in self._columns_with(self.exposures.read.values())
            if self.covariates or column.role != "exposure" or column.kind == "flag"
            for doubt in column.doubts
        ]

    @property
    def is_binary(self) -> bool:
        return self.exposures.are_flags

    @cached_property
    def people(self) -> People:
        if self.strata:
            stratum = crossed([column.labels for column in self.strata])
        else:
            stratum = np.zeros(len(self.case.labels.codes), np.int64)
        count, repeats = (column and column.values for column in (self.count, self.repeats))
        case = self.case.flags()
        if self.exposures.rows is not None:
            case[self.exposures.rows < 0] = -1
        return People(case, stratum, count, repeats)

    @cached_property
    def subgroups(self) -> dict[str, Codes]:
        """The rows of each, by its name."""
        if not self.by:
            return {}
        labels = [column.labels for column in self.by]
        codes = crossed(labels)
        names = combination_names(labels, codes)
        if not names:
            raise InputError("by: no row has a value in all of its columns")
        order = np.argsort(codes, kind="stable")
        parts = np.split(order, np.searchsorted(codes[order], np.arange(len(names))))[1:]
        # Crossing can give one name twice, as for ("a, b", "c") and ("a", "b, c").
        return dict(zip(told_apart(names), parts, strict=True))

    def subgroup(self, name: str) -> Mask:
        if name not in self.subgroups:
            raise InputError(
                f"there is no subgroup {name!r}. {nearest(name, self.subgroups, 'subgroups')}"
            )
        rows = np.zeros(len(self.people.case), bool)
        rows[self.subgroups[name]] = True
        return rows

    @property
    def ungrouped(self) -> int:
        """How many rows are in no subgroup."""
        grouped = sum(map(len, self.subgroups.values()))
        return len(self.people.case) - grouped if self.by else 0

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The name of each study, if this is a batch."""
        exposures = self.exposures.names
        if self.by and self.screen:
            return tuple(f"{name}: {group}" for name in exposures for group in self.subgroups)
        if self.by or self.screen:
            return tuple(self.subgroups or exposures)
        return None

    @cached_property
    def census(self) -> Census:
        return Census(self.people, list(self.subgroups.values()), self.exposures)

    @cached_property
    def census_of_totals(self) -> Census:
        """Without the strata, and of the rows that have every covariate."""
        people = self.people
        case = np.where(self.complete(self.covariates), people.case, -1)
        pooled = People(case, np.zeros_like(people.stratum), people.weights(), None)
        return Census(pooled, list(self.subgroups.values()), self.exposures)

    @cached_property
    def stratum_names(self) -> tuple[str, ...] | None:
        if not self.strata or self.people.stratum.max() >= MOST_NAMED_STRATA:
            return None
        return (
            tuple(combination_names([column.labels for column in self.strata], self.people.stratum))
            or None
        )

    @cached_property
    def _tables(self) -> tuple[Floats, Codes]:
        return self.count_tables(0)

    def count_tables(self, threads: int) -> tuple[Floats, Codes]:
        exposures = replace(self.exposures, loaded=self.exposures.bits(threads))
        for _, error in exposures.uncountable(exposures.bits(threads)):
            raise error
        return self.census.count(exposures, threads)

    def tally(self, keep_lopsided: bool, threads: int | None = None) -> Tally:
        """Whether to keep a stratum that lacks one of the two groups."""
        return tally_of(
            *(self._tables if threads is None else self.count_tables(threads)),
            cohort=self.cohort,
            stratified=bool(self.strata),
            keep_lopsided=keep_lopsided,
            names=self.stratum_names,
            labels=self.labels,
        )

    def with_exposures(self, exposures: ExposureSet, **changes: Any) -> "Reading":
        """For a part of them. What has been worked out of the other columns is shared."""
        part = replace(self, exposures=exposures, **changes)
        shared = ("people", "subgroups", "census", "census_of_totals", "stratum_names")
        vars(part).update({name: vars(self)[name] for name in shared if name in vars(self)})
        return part

    def as_one_study(self) -> "Reading":
        """Without the subgroups, which become the strata if there were none."""
        return replace(self, strata=_strata_across_subgroups(self), by=())

    def variable(self, name: str) -> Column:
        """A column as a model reads it, whether or not it was given a role."""
        for column in (*([] if self.screen else self.exposures), *self.covariates):
            if column.name == name:
                return column
        return read_covariate(name, self.snapshot.cells(name), self.kinds.get(name))

    def complete(self, variables: Iterable[Column]) -> Mask:
        """The rows that lack nothing that a model of `variables` needs."""
        complete = self.people.present()
        for column in variables:
            complete &= column.present()
        return complete

    def reference(self, column: Column, rows: Mask) -> int | None:
        """The first level that `rows` can compare with another, or else the first they have."""
        codes, case, stratum = column.labels.codes, self.people.case, self.people.stratum
        rows = rows & self.people.counted()
        strata = max(int(stratum.max()) + 1, 1)

        def strata_with(these: Mask) -> Mask:
            return np.bincount(stratum[rows & these], minlength=strata) > 0

        any_level = np.zeros(strata, np.int64)
        any_level[stratum[rows]] = codes[rows]
        both_groups = strata_with(case == 1) & strata_with(case == 0)
        several_levels = strata_with(codes != any_level[stratum])
        for telling in (both_groups & several_levels, both_groups, np.ones(strata, bool)):
            if (found := rows & telling[stratum]).any():
                return int(codes[found].min())
        return None

    @cached_property
    def codebook(self) -> tuple[CodebookEntry, ...]:
        if not self.exposures.matrix:
            return tuple(map(self._entry, self._columns_with(self.exposures)))
        case, *others = map(self._entry, self._columns_with([]))
        summary = entry_for_matrix(
            len(self.exposures),
            self.exposures.matrix.meaning,
            self.is_binary,
            self.exposures.doubts,
        )
        return (case, summary, *others)

    def _entry(self, column: Column) -> CodebookEntry:
        if column.kind != "category":
            return entry_for(column)
        # In a screen, each exposure has a model of its own.
        exposures = [] if self.screen else list(self.exposures)
        reference = self.reference(column, self.complete([column, *exposures, *self.covariates]))
        return entry_for(column, None if reference is None else column.labels.name(reference))


def notes_on(columns: Iterable[Column]) -> list[str]:
    notes = (note for column in columns for note in (*column.doubts, *column.notes))
    return list(dict.fromkeys(notes))


def checked_kinds(snapshot: Snapshot, kinds: object) -> dict[str, Override]:
    allowed = get_args(Override)
    if not isinstance(kinds, Mapping):
        raise InputError("kinds must map columns to their kinds, as in {'parity': 'category'}")
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in allowed:
            raise InputError(
                f"kinds (--kind): {name!r} must be one of {listed(allowed)}, not {kind!r}"
            )
    return {snapshot.find(name, "kinds (--kind)"): kind for name, kind in kinds.items()}


def read_roles(
    snapshot: Snapshot,
    roles: Roles,
    kinds: Mapping[str, Override],
    *,
    cohort: bool,
    screen: bool,
    case_value: object,
    exposed_value: object,
    matrix: ExposureSet | None,
) -> Reading:
    if not (roles.exposures or matrix):
        raise InputError("exposure must name at least one column")
    _check_roles(roles, snapshot.rows)
    cells, kind = snapshot.cells, kinds.get
    overridden = [name for name in roles.exposures if kind(name) in ("number", "category")]
    if exposed_value is not None and matrix:
        raise InputError(
            "exposed_value (--exposed-value) is for a frame's columns: in Exposures, 1 is exposed"
        )
    if exposed_value is not None and overridden == roles.exposures:
        raise InputError(
            f"exposed_value (--exposed-value) makes {overridden[0]!r} a flag, and kinds (--kind) a"
            f" {kind(overridden[0])}: give one of them"
        )

    def weight(name: str | None, role: Any) -> Column | None:
        return None if name is None else read_weight(name, role, cells(name), kind(name))

    reading = Reading(
        snapshot,
        kinds,
        cohort,
        screen,
        strata=[read_label(name, "strata", cells(name), kind(name)) for name in roles.strata],
        by=[read_label(name, "by", cells(name), kind(name)) for name in roles.by],
        case=read_case(roles.case, cells(roles.case), kind(roles.case), case_value),
        count=weight(roles.count, "count"),
        repeats=weight(roles.repeats, "repeats"),
        exposures=matrix or from_frame(snapshot, roles.exposures, kinds, exposed_value),
        covariates=[read_covariate(name, cells(name), kind(name)) for name in roles.covariates],
    )
    _check_groups(reading)
    _check_exposures(reading)
    return _with_weights_checked(reading)


def _check_roles(roles: Roles, rows: int) -> None:
    if rows == 0:
        raise InputError("the data has column names but no rows")
    twice = {roles.case} & {*roles.exposures, *roles.strata, *roles.by}
    if roles.covariates:
        measured = Counter([roles.case, *roles.exposures, *roles.covariates])
        twice |= {name for name, times in measured.items() if times > 1}
    if roles.repeats is not None and roles.repeats == roles.count:
        twice.add(roles.repeats)
    if twice:
        raise InputError(f"column {listed(sorted(twice))} is given twice: give it one role")
    if roles.repeats is not None and not roles.strata:
        raise InputError(
            "repeats (--repeats) says how often each matched set occurs, so it needs strata. For"
            " the people that a row stands for, use count (--count)"
        )


def _check_groups(reading: Reading) -> None:
    """A cohort may have no case, but a case-control study may not."""
    if reading.cohort:
        return
    case = reading.people.case[reading.people.counted()]
    for flag, group in [(1, "cases"), (0, "controls")]:
        if not (case == flag).any():
            raise InputError(
                f"column {reading.case.name!r} has no {group}. Check that it is the right column,"
                " and that case_value= (--case-value) is right if you gave it"
            )


def _check_exposures(reading: Reading) -> None:
    """Two values are refused where only counting can follow. Regression warns of them instead.

    Among several, that waits for a method, since a screen goes on without the column.
    """
    exposures = reading.exposures
    if len(exposures) > 1 or exposures.from_matrix:
        return
    if (
        not reading.screen
        and exposures.bits(1).has_gaps[0] | bool(exposures.read)
        and not exposures[0].present().any()
    ):
        raise InputError(f"column {exposures.names[0]!r} is empty: every value is missing")
    for column in exposures.read.values():
        settled = reading.kinds.get(column.name) in ("number", "category")
        if column.sides is None and not (settled or reading.covariates) and _at_most_two(column):
            raise InputError(column.not_a_flag)


def _at_most_two(column: Column) -> bool:
    if column.numbers is None:
        return len(column.labels.values) <= FEW_VALUES and len(distinct_values(column.labels)) <= 2
    known = column.numbers[column.present()]
    return not len(known) or bool(((known == known.min()) | (known == known.max())).all())


def _differing_row(values: Floats, stratum: Codes) -> int | None:
    """The first row whose value is not that of its set's first row."""
    rows = np.flatnonzero((stratum >= 0) & ~np.isnan(values))
    of_set = np.zeros(int(stratum.max()) + 1)
    of_set[stratum[rows[::-1]]] = values[rows[::-1]]
    differing = rows[values[rows] != of_set[stratum[rows]]]
    return int(differing[0]) if len(differing) else None


def _with_weights_checked(reading: Reading) -> Reading:
    count, repeats, stratum = reading.count, reading.repeats, reading.people.stratum
    if weights := [column for column in (count, repeats) if column]:
        people: Array = np.nan_to_num(np.prod([column.values for column in weights], axis=0))
        check_size([f"column {weights[0].name!r}"], [people[None, :]], 1)
    if repeats and (row := _differing_row(repeats.values, stratum)) is not None:
        advice = "For the people that a row stands for, use count (--count)"
        if _differing_row(repeats.values, _sets_within_subgroups(reading)) is None:
            advice = "If sets are numbered afresh in each subgroup, add its column to the strata"
        raise InputError(
            f"column {repeats.name!r}, row {row} is {repeats.values[row]:g}, unlike the rest of its"
            f" set: repeats must be the same throughout a set. {advice}",
            row=row,
        )
    if not count or repeats or not reading.strata or count.name in reading.kinds:
        return reading
    sets = _sets_within_subgroups(reading)
    enlarges_a_set = (np.bincount(sets[(sets >= 0) & (count.values > 1)]) > 1).any()
    if enlarges_a_set and _differing_row(count.values, sets) is None:
        return replace(reading, count=count._replace(doubts=(doubts.count_by_set(count.name),)))
    return reading


def _sets_within_subgroups(reading: Reading) -> Codes:
    return crossed([column.labels for column in (*reading.strata, *reading.by)])


def _strata_across_subgroups(reading: Reading) -> Sequence[Column]:
    """Strata may span subgroups, but sets of one case that recur whole in several are doubted."""
    if not reading.strata or reading.count:
        return reading.strata or reading.by
    sets = _sets_within_subgroups(reading)
    index = reading.exposures[0] if reading.cohort and reading.is_binary else reading.case
    firsts, others = (
        np.bincount(sets[(sets >= 0) & (index.flags() == flag)], minlength=sets.max() + 1)
        for flag in (1, 0)
    )
    whole = np.append((firsts == 1) & (others > 0), False)
    labels = reading.people.stratum[whole[sets] & (index.flags() == 1)]
    if firsts.max(initial=0) > 1 or len(np.unique(labels)) == len(labels):
        return reading.strata
    first, *rest = reading.strata
    names = ([column.name for column in columns] for columns in (reading.strata, reading.by))
    return [first._replace(doubts=(*first.doubts, doubts.sets_numbered_afresh(*names))), *rest]
