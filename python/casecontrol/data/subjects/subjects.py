"""Data with one row per person."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Never

import numpy as np
from numpy.typing import ArrayLike, NDArray

from casecontrol.data.checks import Array, Floats
from casecontrol.data.convert import GENERAL, most_specific
from casecontrol.data.counts import Counts
from casecontrol.data.doses import Scores
from casecontrol.data.subjects.arguments import Arguments, Columns, as_list, refuse_misplaced
from casecontrol.data.subjects.assembling import read_study
from casecontrol.data.subjects.codebook import CodebookEntry
from casecontrol.data.subjects.columns.column import Override
from casecontrol.data.subjects.dated.records import Window
from casecontrol.data.subjects.dose_counts import doses_of, exposure_dose_scale
from casecontrol.data.subjects.exposures.matrix import Exposures, Outcomes
from casecontrol.data.subjects.exposures.values import ExposureValues
from casecontrol.data.subjects.layouts import (
    Layout,
)
from casecontrol.data.subjects.model import TermsRequest
from casecontrol.data.subjects.outcome_rows import AnyOutcomes, OutcomeRows, several_outcomes
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.selection import Selection
from casecontrol.data.subjects.terms import Terms, model_terms
from casecontrol.display.grid import view_of
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed, warn

_NOT_ARGUMENTS = ("self", "frame", "misplaced")


class Subjects:
    """A pandas, polars or Arrow frame, or a dict of columns, with one row per person.

    Each column is read once, and `codebook` shows how. Later changes to the frame have no effect.

    Args:
        frame: The data.
        case: The column that distinguishes cases from controls or noncases. For many outcomes, give
            a list of columns or `Outcomes`, and pass the study to `screen`.
        exposure: The exposure's column, or a `Window`. A list of columns, `Exposures`, or a window
            of several names makes a batch with one study per exposure.
        strata: The column or columns that name each person's matched set or stratum.
        covariates: Columns to adjust for, by regression.
        count: A column that says how many people each row stands for, within its set.
        repeats: A column that says how many sets each set stands for.
        by: The column or columns that define subgroups. They make a batch with one study per
            subgroup.
        id: The column that identifies each person. It joins the frame to a window's records, or to
            `Exposures` or `Outcomes` that name their subjects.
        index_time: The column of each row's own time, at which a window is taken.
        outcome: If the matched sets are for many outcomes, the column that says which. Pass such a
            study to `screen`.
        time: For person-time, the column of each row's time at risk. The default is 1 per row.
        design: `"cohort"` for a follow-up study of risks, or `"person-time"` for a study of rates.
            With person-time, `case` counts each row's events. `"nested"` is for matched sets that
            were drawn from risk sets, whose odds ratio estimates the rate ratio.
        case_value: The value that marks a case. It is needed unless the column holds a known pair,
            such as 1/0, yes/no, case/control or pos/neg.
        exposed_value: The value that marks the exposed. The same rule applies as for `case_value`.
        kinds: How to read some columns, instead of by the usual rules: `"number"`, `"category"`,
            `"verbatim"` or `"genotype"`. `"verbatim"` keeps labels exactly as typed. `"genotype"`
            reads labels such as AA, AG and GG as the number of copies of the minor allele.
        layout: `"sets"` if each row is a matched set. The columns `case` and `control` then hold
            each member's exposure, and an empty control cell means that there is no such control.
            `"counts"` if each row is a group. Those two columns then count its cases and controls.
        control: The column or columns of the controls, in those layouts.
        total: With `"counts"`, in place of `control`: the column that counts everyone in the group,
            the cases included.
        scores: A number for each level of the exposure, by name or in level order. Every method
            then uses these numbers as the exposure. Without them, a trend uses a numeric exposure
            as it is, and scores ordered labels as 0, 1, 2 and so on.
        per: For a numeric exposure or covariate, the number of units that its ratio refers to, as
            in `{"age": 10}`. `"sd"` means its standard deviation among everyone who has a value.
        quantiles: For some numeric columns, how many ordered levels to cut each into, as in
            `{"bmi": 4}`. The cuts are the quantiles of the controls or, in a cohort, of everyone.
        cluster: The column that names each row's cluster, such as a family. Regressions then sum
            their robust errors within the clusters, and other methods are refused.

    A row with a missing value is dropped. A method that compares within sets also drops a set with
    no case or no control. The notes of a result count both. A warning is issued if a column may
    have been misread.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"mi": [1, 0, 1, 0], "coffee": list("ynyy"), "set": [1, 1, 2, 2]})
    >>> study = Subjects(frame, case="mi", exposure="coffee", strata="set")
    >>> study.codebook
    (mi: case = 1, coffee: exposed = y, set: 2 strata or sets)
    >>> study.tally()
    MatchedPairs
                    control exposed  control unexposed
    case exposed                  1                  1
    case unexposed                0                  0
    """

    __slots__ = ("_outcomes", "_reading")

    def __init__(
        self,
        frame: Any,
        *,
        case: str | Sequence[str] | Outcomes,
        exposure: str | Sequence[str] | Exposures | Window | None = None,
        strata: Columns = None,
        covariates: Columns = None,
        count: str | None = None,
        repeats: str | None = None,
        by: Columns = None,
        id: str | None = None,
        index_time: str | None = None,
        outcome: str | None = None,
        time: str | None = None,
        design: Literal["case-control", "nested", "cohort", "person-time"] = "case-control",
        case_value: object = None,
        exposed_value: object = None,
        kinds: Mapping[str, Override] | None = None,
        layout: Layout = "people",
        control: Columns = None,
        total: str | None = None,
        scores: Scores | None = None,
        per: Mapping[str, float | Literal["sd"]] | None = None,
        quantiles: Mapping[str, int] | None = None,
        cluster: str | None = None,
        **misplaced: Never,
    ) -> None:
        refuse_misplaced(misplaced)
        strata, covariates, by, control = map(as_list, (strata, covariates, by, control))
        case, exposure = as_list(case), as_list(exposure)
        passed = {name: value for name, value in locals().items() if name not in _NOT_ARGUMENTS}
        self._reading, self._outcomes = read_study(
            frame, Arguments(**passed), Subjects.__init__.__kwdefaults__ or {}
        )
        for doubt in self._reading.first_doubts:
            warn(doubt)

    @property
    def codebook(self) -> tuple[CodebookEntry, ...]:
        """How each column was read."""
        entries = self._reading.codebook
        return entries if self._outcomes is None else (self._outcomes.entry, *entries[1:])

    @property
    def case(self) -> NDArray[np.int64]:
        """For each row, 1 for a case and 0 for a control; -1 if that is missing."""
        return _read_only(reading_of(self).people.case.astype(np.int64))

    @property
    def events(self) -> Floats:
        """Each row's number of events, or NaN. Without person-time, it is 1 for a case, else 0."""
        people = reading_of(self).people
        of_cases = np.where(people.case < 0, np.nan, people.case)
        return _read_only(of_cases if people.events is None else people.events)

    @property
    def time(self) -> Floats | None:
        """Each row's time at risk, or NaN; None unless the design is person-time."""
        time = self._reading.people.time
        return None if time is None else _read_only(time)

    @property
    def stratum(self) -> NDArray[np.int64]:
        """Each row's stratum or set, numbered from 0; -1 if it is missing."""
        return _read_only(self._reading.people.stratum)

    @property
    def cluster(self) -> NDArray[np.int64] | None:
        """Each row's cluster, numbered from 0, or -1 if it is missing; None without `cluster=`."""
        clusters = self._reading.people.clusters
        return None if clusters is None else _read_only(clusters.astype(np.int64))

    @property
    def count(self) -> NDArray[np.int64]:
        """How many people each row stands for within its set; -1 if that is missing."""
        return self._as_integers(self._reading.people.count)

    @property
    def repeats(self) -> NDArray[np.int64]:
        """How many sets each row's set stands for; -1 if that is missing."""
        return self._as_integers(self._reading.people.repeats)

    @property
    def design(self) -> str:
        """How the people were sampled: `"case-control"`, `"cohort"` or `"person-time"`."""
        return str(self._reading.sampling)

    @property
    def is_batch(self) -> bool:
        """Whether there are subgroups or a list of exposures."""
        return self._reading.is_batch

    @property
    def exposures(self) -> tuple[str, ...]:
        """The exposures' names."""
        return tuple(self._reading.exposures.names)

    @property
    def subgroups(self) -> dict[str, NDArray[np.int64]]:
        """The row numbers of each subgroup, by its name. It is empty without `by=`."""
        return {name: _read_only(rows) for name, rows in self._reading.subgroups.items()}

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The name of each study of a batch: each subgroup of one exposure, then of the next."""
        return self._reading.labels

    def _as_integers(self, weights: Floats | None) -> NDArray[np.int64]:
        if weights is None:
            return np.broadcast_to(np.int64(1), len(self._reading.people.case))
        return _read_only(np.nan_to_num(weights, nan=-1).astype(np.int64))

    def terms(
        self,
        formula: str | None = None,
        reference: Mapping[str, object] | None = None,
        *,
        rows: ArrayLike | None = None,
        exposures: Sequence[str] | None = None,
        subgroup: str | None = None,
        strata: bool = False,
        within_strata: bool = False,
        unexposed: bool = False,
    ) -> Terms:
        """Return the columns of a regression model of the exposure and the covariates.

        Args:
            formula: Further terms, or other forms of the exposure and the covariates.
            reference: For columns of categories, the level that the others are compared with.
            rows: A mask of the rows that the method will use, if not all. A level that occurs only
                in the others gets no term.
            exposures: Which of a list of exposures to take, if not all.
            subgroup: Which subgroup's rows to take, if not all.
            strata: Whether the strata are terms too.
            within_strata: Whether to drop the sets that have no case or no control.
            unexposed: Whether to also give each term as it would be without the exposure. The
                reference is then the lowest level, unless `reference` says otherwise.
        """
        needs_the_cases = within_strata or self._reading.strata
        return model_terms(
            reading_of(self) if needs_the_cases else self._reading,
            TermsRequest(
                formula,
                reference or {},
                rows,
                exposures,
                subgroup,
                strata,
                within_strata,
                unexposed,
            ),
        )

    def exposure_values(
        self, threads: int = 0, reference: Mapping[str, object] | None = None
    ) -> ExposureValues:
        """Return the values of all the exposures at once, for a method that screens them.

        An exposure that has a level in `reference` counts as categories, and not as a number.
        """
        return ExposureValues(self._reading.exposures, threads, reference or {})

    def outcome_values(self) -> ExposureValues | None:
        """Return the values of all the outcomes, or None unless `case` gave many outcomes.

        A value is 1 for a case, and 0 for anybody else.
        """
        return self._outcomes.values() if isinstance(self._outcomes, OutcomeSet) else None

    def tally(self) -> Counts:
        """Return the counts, as the most specific data type that fits the design.

        Pairs and matched sets leave out a set that lacks one of the two groups. Strata keep it. One
        exposure of several levels gives `Doses`.
        """
        if reading_of(self).has_doses:
            return doses_of(self._reading, exposure_dose_scale(self._reading, 0))
        specific = most_specific(self._reading.tally(keep_one_group=False).data)
        if type(specific) in GENERAL.values():
            return self._reading.tally(keep_one_group=True).data
        return specific

    def __repr__(self) -> str:
        reading = self._reading
        others = {role: reading.roles[role] for role in ("strata", "covariates", "by")}
        cases = self._outcomes.names if self._outcomes else [reading.case.name]
        roles = {"case": cases, "exposure": reading.exposures.names}
        roles |= {role: [column.name for column in columns] for role, columns in others.items()}
        description = "; ".join(
            f"{role} {listed(names, 3)}" for role, names in roles.items() if names
        )
        countable = not (self._outcomes or reading.exposures.from_matrix) and reading.is_binary
        counts = f"\n{view_of(self.tally()).grid.text()}" if countable else ""
        return f"Subjects, {counted(len(reading.people.case), 'row')}: {description}{counts}"


def reading_of(subjects: Subjects) -> Reading:
    """Returns the reading of a study with one outcome. Raises `InputError` if it has many."""
    reading, outcomes = parts_of(subjects)
    if isinstance(outcomes, OutcomeRows):
        raise several_outcomes(len(outcomes))
    if outcomes is not None:
        raise InputError(
            "case is a list of outcomes, which only screen accepts. Use screen, or give one"
            " column as case"
        )
    return reading


def parts_of(subjects: Subjects) -> tuple[Reading, AnyOutcomes | None]:
    return subjects._reading, subjects._outcomes  # noqa: SLF001


def subjects_from(reading: Reading, outcomes: AnyOutcomes | None = None) -> Subjects:
    subjects = object.__new__(Subjects)
    subjects._reading, subjects._outcomes = reading, outcomes
    return subjects


def with_selection(
    subjects: Subjects, selection: Selection, doubts: Sequence[str] = ()
) -> Subjects:
    """Returns the study with how its controls were chosen, and warns if its windows do not suit."""
    reading, outcomes = parts_of(subjects)
    windows = replace(reading, selection=selection).windows
    if selection.outcomes and not isinstance(outcomes, OutcomeRows):
        raise several_outcomes(len(selection.outcomes))
    doubts = [*doubts, *selection.of_short_histories([*windows.values()])]
    for doubt in doubts:
        warn(doubt)
    if isinstance(outcomes, OutcomeRows):
        outcomes = outcomes.with_names(selection.outcomes)
    reading = replace(reading, selection=selection, doubts=[*reading.doubts, *doubts])
    return subjects_from(reading, outcomes)


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
