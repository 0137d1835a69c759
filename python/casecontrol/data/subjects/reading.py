"""A frame's columns in their roles: what `Subjects` holds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from casecontrol.data.checks import Codes, Floats, Mask
from casecontrol.data.doses import Scores
from casecontrol.data.names import told_apart
from casecontrol.data.sampling import Sampling
from casecontrol.data.subjects.census import AnyCensus, census_of
from casecontrol.data.subjects.codebook import CodebookEntry, entry_for, entry_for_matrix
from casecontrol.data.subjects.columns import doubts
from casecontrol.data.subjects.columns.column import FEW_VALUES, Column, Override
from casecontrol.data.subjects.columns.levels import combination_names, crossed, number_levels
from casecontrol.data.subjects.columns.meaning import read_covariate
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.unfolded import Unfolded
from casecontrol.data.subjects.dated.described import Described
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.losses import Inclusion
from casecontrol.data.subjects.people import People
from casecontrol.data.subjects.roles import ROLES
from casecontrol.data.subjects.scores import DoseScale, dose_scale_of
from casecontrol.data.subjects.selection import Selection
from casecontrol.data.subjects.tally import MOST_NAMED_STRATA, Tally, tally_of
from casecontrol.errors import InputError, nearest, warn


@dataclass(frozen=True, eq=False)
class Reading:
    snapshot: Snapshot
    kinds: Mapping[str, Override]
    sampling: Sampling
    # Whether the exposures came as a list, which makes a batch even if it has one exposure.
    screen: bool
    case: Column
    exposures: ExposureSet
    # The columns in each of `ROLES`.
    roles: Mapping[str, Sequence[Column]]
    # The arguments of `Subjects` that differ from their defaults.
    arguments: Mapping[str, Any]
    # Warnings about the combination of roles.
    doubts: Sequence[str] = ()
    scores: Scores | None = None
    # The levels of a single exposure that was given scores. The exposure then holds the scores.
    dose_scale: DoseScale | None = None
    # Whether `case` holds an exposure and `exposures` the outcomes, which counting then undoes.
    transposed: bool = False
    is_from_risk_sets: bool = False
    selection: Selection | None = None
    # Who each row is, if a person may have several rows at different times.
    persons: Codes | None = None
    # The window, if the exposure is one.
    window: Described | None = None
    # Notes on the study as a whole.
    remarks: Sequence[str] = ()
    # Whether the reference levels that a report shows were chosen apart from `compute`'s.
    has_own_references: bool = False
    # If a screen is to take only one of several equal runs of the exposures: which, and how many.
    part: tuple[int, int] | None = None
    # The columns that were cut into quantiles, whether or not they have a role.
    quantiles: Mapping[str, Column] = field(default_factory=dict)

    @property
    def is_clustered(self) -> bool:
        return bool(self.roles["cluster"])

    @property
    def covariates(self) -> Sequence[Column]:
        return self.roles["covariates"]

    @property
    def strata(self) -> Sequence[Column]:
        return self.roles["strata"]

    @property
    def by(self) -> Sequence[Column]:
        return self.roles["by"]

    def column_in(self, role: str) -> Column | None:
        """Returns the column of a role that takes one column, or None."""
        return next(iter(self.roles[role]), None)

    def with_roles(self, **columns: Sequence[Column]) -> "Reading":
        return replace(self, roles={**self.roles, **columns})

    def _columns_with(self, exposures: Iterable[Column]) -> list[Column]:
        return [self.case, *exposures, *(column for role in ROLES for column in self.roles[role])]

    @cached_property
    def notes(self) -> list[str]:
        of_columns = notes_on(self._columns_with(self.exposures.read.values()))
        of_exposures = [*self.exposures.doubts, *self.exposures.notes]
        of_records = dict.fromkeys(x for window in self.windows.values() for x in window.doubts)
        of_frames = [*self.snapshot.origin.doubts, *of_records]
        return [*of_frames, *self.doubts, *self.remarks, *of_exposures, *of_columns]

    @cached_property
    def windows(self) -> dict[str, Described]:
        """The windows in use, by their columns. That of many exposures has an empty name."""
        added, exposures = self.selection.columns if self.selection else {}, self.exposures
        names = [""] if exposures.from_matrix else exposures.names
        windows = {names[0]: self.window} if self.window else {}
        if added:
            names = [*names, *(column.name for role in ROLES for column in self.roles[role])]
            windows |= {name: window for name in names if (window := added.get(name))}
        return windows

    @cached_property
    def first_doubts(self) -> list[str]:
        """The warnings to issue at once.

        Without covariates, a non-binary exposure may never be fitted, so its warnings wait.
        """
        return [*self.doubts, *self.exposures.doubts] + [
            doubt
            for column in self._columns_with(self.exposures.read.values())
            if self.covariates or column.role != "exposure" or column.kind == "flag"
            for doubt in column.doubts
        ]

    def warn_if_delayed(self, doubts: Iterable[str]) -> None:
        """Issues each of these warnings that was not among the `first_doubts`."""
        for doubt in doubts:
            if doubt not in self.first_doubts:
                warn(doubt)

    @property
    def may_repeat_people(self) -> bool:
        return self.is_from_risk_sets or self.persons is not None

    @property
    def is_binary(self) -> bool:
        return self.exposures.are_flags

    @property
    def is_batch(self) -> bool:
        return self.screen or bool(self.by)

    @property
    def has_doses(self) -> bool:
        """Whether its counts are `Doses`: of people, at the levels of one exposure."""
        return not (self.screen or self.is_binary or self.sampling.has_time)

    @cached_property
    def people(self) -> People:
        if self.strata:
            stratum = crossed([column.labels for column in self.strata])
        else:
            stratum = np.zeros(len(self.case.labels.codes), np.int64)
        count, repeats = (
            column and column.values for column in map(self.column_in, ["count", "repeats"])
        )
        case = self.case.flags()
        if self.exposures.rows is not None:
            case[self.exposures.rows < 0] = -1
        cluster = self.column_in("cluster")
        clusters = cluster.labels.codes if cluster else None
        if self.case.role != "events":
            return People(case, stratum, count, repeats, persons=self.persons, clusters=clusters)
        time = self.column_in("time")
        times = time.values if time else np.ones(len(case))
        return People(case, stratum, count, repeats, self.case.values, times, clusters=clusters)

    @cached_property
    def subgroups(self) -> dict[str, Codes]:
        """The rows of each subgroup, by the subgroup's name."""
        if not self.by:
            return {}
        labels = [column.labels for column in self.by]
        codes = crossed(labels)
        names = combination_names(labels, codes)
        if not names:
            raise InputError("by: no row has a value in all of the subgroup columns")
        order = np.argsort(codes, kind="stable")
        parts = np.split(order, np.searchsorted(codes[order], np.arange(len(names))))[1:]
        # Crossing can give one name twice, as for ("a, b", "c") and ("a", "b, c").
        return dict(zip(told_apart(names), parts, strict=True))

    def subgroup_keys(self, subgroups: Codes) -> dict[str, Any]:
        """Returns each subgroup column's value in each of those subgroups."""
        rows, keys = [int(members[0]) for members in self.subgroups.values()], {}
        for column in self.by:
            levels, codes = column.labels, column.labels.codes[rows]
            is_cut = column.name in self.quantiles
            values = None if is_cut else self.snapshot.numbers_at(column.name, rows)
            if values is None:
                values = levels.values[codes]
                values = values if levels.are_numbers else np.array(values.texts, object)
            keys[column.name] = values[subgroups]
        return keys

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
        if not self.by:
            return 0
        grouped = sum(map(len, self.subgroups.values()))
        return int(self.snapshot.frame_rows(len(self.people.case) - grouped))

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The name of each study, if this is a batch."""
        return self.labels_of(self.exposures.names)

    def labels_of(self, exposures: Sequence[str]) -> tuple[str, ...] | None:
        if self.by and self.screen:
            return tuple(f"{name}: {group}" for name in exposures for group in self.subgroups)
        if self.by or self.screen:
            return tuple(self.subgroups or exposures)
        return None

    @cached_property
    def census(self) -> AnyCensus:
        return census_of(self.people, list(self.subgroups.values()), self.exposures)

    @cached_property
    def stratum_names(self) -> tuple[str, ...] | None:
        if not self.strata or self.people.stratum.max() >= MOST_NAMED_STRATA:
            return None
        labels = [column.labels for column in self.strata]
        return tuple(combination_names(labels, self.people.stratum)) or None

    @cached_property
    def _tables(self) -> tuple[Floats, Codes]:
        return self.count_tables(0)

    def count_tables(self, threads: int) -> tuple[Floats, Codes]:
        exposures = replace(self.exposures, loaded=self.exposures.bits(threads))
        for _, error in exposures.uncountable(exposures.bits(threads)):
            raise error
        tables, missing = self.census.count(exposures, threads)
        return tables[[0, 2, 1, 3, 4]] if self.transposed else tables, missing

    def tally(self, keep_one_group: bool, threads: int | None = None) -> Tally:
        """Returns the tally. `keep_one_group` keeps strata that lack one of the two groups."""
        return tally_of(
            *(self._tables if threads is None else self.count_tables(threads)),
            sampling=self.sampling,
            stratified=bool(self.strata),
            keep_one_group=keep_one_group,
            names=self.stratum_names,
            labels=self.labels,
        )

    def with_exposures(self, exposures: ExposureSet, **changes: Any) -> "Reading":
        """Returns the reading for some exposures, sharing what the other columns have cached."""
        part = replace(self, exposures=exposures, **changes)
        shared = ("people", "subgroups", "census", "stratum_names")
        vars(part).update({name: vars(self)[name] for name in shared if name in vars(self)})
        return part

    def with_case(self, case: Column) -> "Reading":
        """Returns the reading for another outcome, sharing what does not depend on the outcome."""
        other = replace(self, case=case)
        people = replace(self.people, case=np.where(self.people.case < 0, -1, case.flags()))
        vars(other).update(
            people=people, subgroups=self.subgroups, stratum_names=self.stratum_names
        )
        return other

    def of_rows(self, rows: Codes) -> "Reading":
        """Returns the reading of some rows, in increasing order. It keeps every subgroup."""
        roles = {role: [x.take(rows) for x in columns] for role, columns in self.roles.items()}
        for place, column in enumerate(roles["strata"]):
            codes, occurring, _ = number_levels(column.labels.codes, column.present())
            levels = column.labels._replace(codes=codes, values=column.labels.values[occurring])
            roles["strata"][place] = column._replace(levels=levels)
        part = replace(
            self,
            snapshot=Unfolded(self.snapshot, rows),
            case=self.case.take(rows),
            exposures=self.exposures.of_rows(rows),
            roles=roles,
            quantiles={name: column.take(rows) for name, column in self.quantiles.items()},
            persons=None if self.persons is None else self.persons[rows],
        )
        subgroups = self.subgroups.items()
        vars(part)["subgroups"] = {name: np.flatnonzero(np.isin(rows, x)) for name, x in subgroups}
        return part

    def as_one_study(self) -> "Reading":
        """Returns the reading without subgroups, which become the strata if there were none."""
        return self.with_roles(strata=_strata_across_subgroups(self), by=())

    def variable(self, name: str) -> Column:
        """Returns a column as a model reads it, whether or not it was given a role."""
        for column in (
            *([] if self.screen else self.exposures),
            *self.covariates,
            *self.quantiles.values(),
        ):
            if column.name == name:
                return column
        kind = self.kinds.get(name)
        return self.snapshot.read(name, lambda cells: read_covariate(name, cells, kind))

    def complete(self, variables: Iterable[Column]) -> Mask:
        """Returns a mask of the rows that have every value that a model of `variables` needs."""
        complete = self.people.present()
        for column in variables:
            complete &= column.present()
        return complete

    def inclusion(self, complete: Mask, compared: Sampling | None) -> Inclusion:
        """Returns who is in the whole study, if its sets need the groups of `compared`."""
        groups = self.exposures[0].flags() if compared and compared.follows_up else None
        return Inclusion(self.people, self.snapshot, complete, ~complete, compared, groups)

    def reference(self, column: Column, rows: Mask) -> int | None:
        """Returns the code of the default reference level, or None if no row is in use.

        It is the first level in a stratum that has both groups and several levels. Failing that, it
        is the first level in a stratum with both groups, and then the first in any of `rows`.
        """
        codes, case, stratum = column.labels.codes, self.people.case, self.people.stratum
        rows = rows & self.people.counted()
        strata = max(int(stratum.max()) + 1, 1)

        def strata_with(selected: Mask) -> Mask:
            return np.bincount(stratum[rows & selected], minlength=strata) > 0

        any_level = np.zeros(strata, np.int64)
        any_level[stratum[rows]] = codes[rows]
        both_groups = strata_with(case == 1) & strata_with(case == 0)
        several_levels = strata_with(codes != any_level[stratum])
        for informative in (both_groups & several_levels, both_groups, np.ones(strata, bool)):
            if (candidates := rows & informative[stratum]).any():
                return int(codes[candidates].min())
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
        return self.with_scores(self._entry_as_read(column), column)

    def with_scores(self, entry: CodebookEntry, column: Column) -> CodebookEntry:
        """Returns the entry with the trend's scores, if they are not the exposure's values."""
        scored = column.kind == "category" or self.scores is not None
        if column.role != "exposure" or not scored or len(entry.levels) > FEW_VALUES:
            return entry
        try:
            dose_scale = self.dose_scale or dose_scale_of(column, self.scores)
        except InputError:
            return entry
        if not dose_scale.ordered or (len(dose_scale.names) < 3 and self.scores is None):
            return entry
        return entry._replace(
            summary=f"{entry.summary}; for a trend, the scores are {dose_scale.scoring}"
        )

    def _entry_as_read(self, column: Column) -> CodebookEntry:
        if column.kind != "category":
            return entry_for(column, self.snapshot)
        # In a screen, each exposure has a model of its own.
        exposures = [] if self.screen else list(self.exposures)
        reference = self.reference(column, self.complete([column, *exposures, *self.covariates]))
        level = None if reference is None else column.labels.name(reference)
        return entry_for(column, self.snapshot, level)


def notes_on(columns: Iterable[Column]) -> list[str]:
    notes = (note for column in columns for note in (*column.doubts, *column.notes))
    return list(dict.fromkeys(notes))


def sets_within_subgroups(reading: Reading) -> Codes:
    return crossed([column.labels for column in (*reading.strata, *reading.by)])


def _strata_across_subgroups(reading: Reading) -> Sequence[Column]:
    """Returns the strata to use when the subgroups are analysed together.

    Strata may span subgroups. If a label names a complete set with one case in several subgroups, a
    warning is attached.
    """
    if not reading.strata or reading.roles["count"] or reading.sampling.has_time:
        return reading.strata or reading.by
    sets = sets_within_subgroups(reading)
    by_exposure = reading.sampling.follows_up and reading.is_binary
    index = reading.exposures[0] if by_exposure else reading.case
    index_members, others = (
        np.bincount(sets[(sets >= 0) & (index.flags() == flag)], minlength=sets.max() + 1)
        for flag in (1, 0)
    )
    is_complete_set = np.append((index_members == 1) & (others > 0), False)
    labels = reading.people.stratum[is_complete_set[sets] & (index.flags() == 1)]
    if index_members.max(initial=0) > 1 or len(np.unique(labels)) == len(labels):
        return reading.strata
    first, *other_strata = reading.strata
    names = ([column.name for column in columns] for columns in (reading.strata, reading.by))
    return [first._replace(doubts=(*first.doubts, doubts.set_labels_reused(*names))), *other_strata]
