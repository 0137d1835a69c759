"""The data of an analysis, with all that is decided about it before any method is chosen."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from casecontrol.analysis.facts import AMPLE, FEWEST_CLUSTERS, LevelFacts, are_all_cases
from casecontrol.analysis.references import references_in
from casecontrol.analysis.shapes import Shape, checked_reference, shape_of
from casecontrol.analysis.study_type import (
    Exposure,
    Grouping,
    StudyType,
    grouping_of_counts,
    grouping_of_people,
    needs_conditioning,
    strata_sizes,
)
from casecontrol.analysis.variables import (
    Basis,
    Variable,
    against_the_unexposed,
    few_levels,
    in_table_order,
    summarised,
    variable_by_level,
    variable_of,
    variable_of_counts,
    with_reference,
)
from casecontrol.data import Counts, Data, Doses, Floats, PersonTime, Subjects
from casecontrol.data.convert import most_specific
from casecontrol.data.counts import sampling_of
from casecontrol.data.sampling import CASE_CONTROL, COHORT
from casecontrol.data.subjects.codebook import CodebookEntry, entry_for
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.dose_counts import with_scores
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.formulas.parsing import parse_formula
from casecontrol.data.subjects.reading import Reading, sets_within_subgroups
from casecontrol.data.subjects.strata_sizes import sizes_can_be_terms
from casecontrol.data.subjects.subjects import reading_of, subjects_from
from casecontrol.data.subjects.terms import model_columns
from casecontrol.data.subjects.variables import as_categories
from casecontrol.display.numbers import counted, in_words
from casecontrol.engine import Method, Settings
from casecontrol.errors import InputError

# A longer list is a screen, whatever its kinds.
MOST_MIXED = 50
MOST_SUBGROUPS_SHOWN = 30
# The options that only a regression has.
FIT_OPTIONS = frozenset({"firth", "robust", "interval", "scaled", "sparse"})


class Request(NamedTuple):
    """What the user asked of `analyze`."""

    settings: Settings
    options: Mapping[str, Any]
    methods: Sequence[Method] = ()
    interaction: str | tuple[str, object] | None = None

    @property
    def has_fit_options(self) -> bool:
        return not FIT_OPTIONS.isdisjoint(self.options)

    @property
    def sets_a_fit_option(self) -> bool:
        return any(map(self.options.get, FIT_OPTIONS))

    @property
    def corrects_errors(self) -> bool:
        """Whether it asks for standard errors that no method on counts has."""
        return bool(self.options.get("robust") or self.options.get("scaled"))

    def adjusts(self, reading: Reading) -> bool:
        return bool(reading.covariates or self.options.get("formula"))

    def is_counted(self, reading: Reading) -> bool:
        """Whether counts are enough, because no covariate or option needs a regression."""
        is_modelled = reading.covariates or reading.is_clustered or "formula" in self.options
        return not (is_modelled or self.has_fit_options)

    def allows_conditioning(self, grouping: Grouping) -> bool:
        """A conditional fit's robust errors are by stratum, and are not valid with only a few."""
        has_enough = grouping.is_matched or grouping.size >= FEWEST_CLUSTERS
        return has_enough or not self.options.get("robust")

    def with_references(self, references: Mapping[str, object]) -> "Request":
        options = self.without("reference").options
        return self._replace(
            options={**options, "reference": references} if references else options
        )

    def without(self, *options: str) -> "Request":
        return self._replace(options={k: x for k, x in self.options.items() if k not in options})


@dataclass(frozen=True, eq=False)
class Study:
    type: StudyType
    # The data with their subgroups, and as one study. For a screen, the two are the same.
    given: Data
    whole: Data
    # None for a list or a batch.
    exposure: Variable | None = None
    covariates: Sequence[Variable] = ()
    # The reference levels that the user named, by the frame's own names.
    references: Mapping[str, object] = field(default_factory=dict)
    # Whether each of the exposure's few levels is to have a ratio of its own.
    is_by_level: bool = False
    # Whether `compute`, given the column as it is, would use a reference other than the lowest.
    has_another_default: bool = False
    # The reference that sorting gave, if a level that means no exposure took its place.
    sorted_reference: str = ""
    # Whether each stratum of person-time was chosen for having an event, so there are no rates.
    has_only_cases: bool = False
    # Whether the events vary more than Poisson counts do, and the user chose no correction.
    is_overdispersed: bool = False
    # What a formula makes of a numeric exposure.
    shape: Shape | None = None
    # For a mixed list, the study of each exposure alone.
    parts: Sequence["Study"] = ()
    codebook: tuple[CodebookEntry, ...] = ()
    # The warnings about the data.
    doubts: Sequence[str] = ()

    @property
    def reading(self) -> Reading | None:
        return reading_of(self.whole) if isinstance(self.whole, Subjects) else None

    @property
    def is_from_risk_sets(self) -> bool:
        return bool(self.reading and self.reading.is_from_risk_sets)

    @property
    def is_clustered(self) -> bool:
        return bool(self.reading and self.reading.is_clustered)

    @cached_property
    def group_sizes(self) -> Floats:
        """The numbers of cases and controls whose set is known, or NaN for a batch of counts."""
        if self.reading:
            people = self.reading.people
            return np.array(people.totals(people.present()), float)
        return (
            self.exposure.summaries[""].people.sum(axis=0) if self.exposure else np.full(2, np.nan)
        )

    @property
    def has_a_small_subgroup(self) -> bool:
        """Whether a subgroup that is shown has too few cases or controls for a regression."""
        summaries = self.exposure.summaries.items() if self.exposure else ()
        totals = [x.people.sum(axis=0) for name, x in summaries if name]
        return any((x[0] if self.type.sampling.has_time else x.min()) < AMPLE for x in totals)

    def level_facts(self, variable: Variable, request: Request) -> LevelFacts:
        in_model = [x for x in (self.exposure, *self.covariates) if x]
        return LevelFacts(
            variable.summaries[""].people,
            terms=sum(max(len(x.levels) - 1, 1) for x in in_model)
            + (len(self.shape.labels) - 1 if self.shape else 0),
            enough_sets=not self.type.conditional or self.type.grouping.size >= FEWEST_CLUSTERS,
            share=variable.informative_share if self.type.sampling is COHORT else 1.0,
            is_flag=variable.kind is Exposure.FLAG,
            ordered=variable.kind is Exposure.ORDERED,
            is_overdispersed=self.is_overdispersed,
            is_clustered=self.is_clustered,
            is_overruled=request.options.get("conditional") not in (None, self.type.conditional),
        )

    @cached_property
    def counts(self) -> Counts | None:
        """The study's counts, or None for an exposure that only regression can use."""
        if not isinstance(self.whole, Subjects):
            return most_specific(self.whole)
        reading = reading_of(self.whole)
        if self.is_by_level:
            return self.whole.tally() if reading.has_doses and not self.type.is_adjusted else None
        countable = not reading.exposures.from_matrix and reading.is_binary
        return self.whole.tally() if countable else None


def with_exposure(reading: Reading, column: Column, **changes: Any) -> Reading:
    defaults: dict[str, Any] = {"scores": None, "dose_scale": None, "screen": False}
    return replace(reading, exposures=ExposureSet.of([column]), **defaults | changes)


def study_of(data: Data, request: Request) -> Study:
    if not isinstance(data, Subjects):
        return _of_counts(data, request, references_in(None, request.options))
    reading = reading_of(data)
    if "scores" in request.options:
        reading = with_scores(reading, request.options["scores"])
    reference = references_in(reading, request.options)
    return (_of_list if reading.screen else _of_one_exposure)(reading, request, reference)


def _of_counts(counts: Counts, request: Request, reference: Mapping[str, object]) -> Study:
    if isinstance(counts, Doses) and request.options.get("scores") is not None:
        counts = counts.with_scores(request.options["scores"])
    if "formula" in request.options:
        raise InputError("formula needs Subjects, because counts have no columns")
    for name in reference:
        if str(name).casefold() not in ("level", "exposure") or not isinstance(counts, Doses):
            raise InputError(
                f"reference (--reference): counts have no column {name!r}. For Doses, name 'level'"
            )
    wanted = next(iter(reference.values()), None)
    exposure = None if counts.is_batch else variable_of_counts(counts, wanted)
    kind = exposure.kind if exposure else Exposure.BATCH
    grouping, conditional = grouping_of_counts(counts), False
    if exposure and grouping.is_stratified:
        *groups, repeats = strata_sizes(counts, CASE_CONTROL)
        conditional = (repeats != 1).any() or not sizes_can_be_terms(np.transpose(groups))
    conditional = bool(conditional) and request.allows_conditioning(grouping)
    study_type = StudyType(sampling_of(type(counts)), grouping, kind, conditional=conditional)
    study = Study(study_type, counts, counts, exposure, is_by_level=kind is Exposure.ORDERED)
    if not (exposure and isinstance(counts, PersonTime)):
        return study
    a, b, t1, t0 = (cell[0] for cell in counts.cells)
    return replace(study, has_only_cases=are_all_cases(a + b, t1 + t0, counts.repeats))


def _has_only_cases(reading: Reading) -> bool:
    people = reading.people
    if people.time is None or not reading.strata:
        return False
    # An event shows why its stratum is there, even if its row lacks the time.
    rows = people.stratum >= 0
    amounts = replace(people, repeats=None).events_and_time(rows)
    events, time = (np.bincount(people.stratum[rows], x[rows]).astype(float) for x in amounts)
    repeats = np.ones(len(events))
    if people.repeats is not None:
        repeats[people.stratum[rows]] = people.repeats[rows]
    return are_all_cases(events, time, repeats)


def _type_of(given: Reading, whole: Reading, kind: Exposure, request: Request) -> StudyType:
    grouping, is_adjusted = grouping_of_people(whole), request.adjusts(whole)
    # A model is fitted in each subgroup too, so it must suit the strata there.
    by_model = is_adjusted or kind not in (Exposure.LEVELS, Exposure.ORDERED)
    conditional = grouping.is_matched or needs_conditioning(
        given if given.strata and by_model else whole
    )
    return StudyType(
        whole.sampling,
        grouping,
        kind,
        is_adjusted,
        conditional and request.allows_conditioning(grouping),
        strata=tuple(column.name for column in whole.strata),
        by=tuple(column.name for column in given.by),
    )


def _as_one_study(given: Reading, formula: object) -> Reading:
    """Returns the data as one study, without subgroups.

    If there are no strata, the subgroups become strata, unless the model already adjusts for them.
    """
    whole = given.as_one_study() if given.by else given
    in_model = {column.name for column in given.covariates}
    if isinstance(formula, str) and formula:
        in_model |= {*parse_formula(formula, given.snapshot).columns}
    if given.strata or not given.by:
        return whole
    return whole.with_roles(strata=[column for column in given.by if column.name not in in_model])


def _of_one_exposure(given: Reading, request: Request, reference: Mapping[str, object]) -> Study:
    column, formula = given.exposures[0], request.options.get("formula")
    if column.sides and column.name in reference:
        given = with_exposure(given, with_reference(column, reference[column.name]))
    # A regression that the user names takes the column as it is.
    as_it_is = request.methods and all(method.accepts is Subjects for method in request.methods)
    takes_a_reference = all("reference" in method.options for method in request.methods)
    if takes_a_reference or not as_it_is:
        given = given.with_exposures(given.exposures, has_own_references=True)
    whole = _as_one_study(given, formula)
    shape = shape_of(whole, formula)
    if shape and shape.is_curve and column.name in reference:
        shape = shape._replace(reference=checked_reference(reference[column.name]))
        reference = {name: level for name, level in reference.items() if name != column.name}
    dose_scale = None if formula or as_it_is else few_levels(whole)
    of_the_model = {
        name: x for name, x in reference.items() if not dose_scale or name != column.name
    }
    columns, references = model_columns(whole, formula, of_the_model)
    exposure, *covariates = (
        variable_of(column, references.get(column.name)) for column in columns.values()
    )
    if dose_scale:
        exposure = variable_by_level(whole, dose_scale, reference.get(column.name))
    elif whole.is_binary and not (covariates or formula):
        exposure = variable_of(whole.exposures[0], None)
    exposure = first = summarised(exposure, whole.people, _subgroups_shown(given))
    if exposure.kind is Exposure.LEVELS and column.name not in reference:
        if _sets_its_own_reference(whole, formula, exposure):
            exposure = replace(exposure, basis=Basis.FORMULA)
        elif whole.has_own_references and not column.has_chosen_order:
            exposure = against_the_unexposed(exposure)

    study_type = _type_of(given, whole, exposure.kind, request)
    doubts = [doubt for doubt in whole.first_doubts if doubt not in given.first_doubts]
    if study_type.grouping.is_matched and given.strata and given.by and not doubts:
        doubts = _broken_sets(given)
    return Study(
        study_type,
        subjects_from(given),
        subjects_from(whole),
        exposure,
        [summarised(covariate, whole.people, {}) for covariate in covariates],
        reference,
        is_by_level=dose_scale is not None,
        has_another_default=column.name not in reference
        and references.get(column.name, first.reference) != first.reference,
        sorted_reference="" if exposure.reference == first.reference else first.reference,
        has_only_cases=_has_only_cases(whole),
        shape=None if column.name in reference else shape,
        codebook=_codebook(
            given, [exposure, *covariates], columns.keys() - references if formula else ()
        ),
        doubts=doubts,
    )


def _sets_its_own_reference(reading: Reading, formula: Any, exposure: Variable) -> bool:
    """Whether a formula codes the exposure itself, and so refuses a reference for it."""
    try:
        if formula:
            model_columns(reading, formula, {exposure.name: exposure.reference})
    except InputError:
        return True
    return False


def _subgroups_shown(reading: Reading) -> dict[str, Any]:
    """Returns the rows of each subgroup that is shown, in the order of a table."""

    def rank(column: Column) -> dict[str, int]:
        order = [*column.scale, *in_table_order(column.labels.names())]
        if list(column.scale) == sorted(column.scale):
            order = order[len(column.scale) :]
        return {name: place for place, name in enumerate(dict.fromkeys(order))}

    ranks = [(column.labels, rank(column)) for column in reading.by]

    def place(subgroup: tuple[str, Any]) -> list[int]:
        return [order[levels.name(levels.codes[subgroup[1][0]])] for levels, order in ranks]

    return dict(sorted(reading.subgroups.items(), key=place)[:MOST_SUBGROUPS_SHOWN])


def _broken_sets(reading: Reading) -> list[str]:
    """Returns a warning if some matched sets have members in different subgroups."""
    people, parts = reading.people, sets_within_subgroups(reading)
    rows = people.present() & people.counted() & (parts >= 0)
    a_part = np.zeros(people.stratum.max() + 1, np.int64)
    a_part[people.stratum[rows]] = parts[rows]
    broken = people.sets_among(rows & (parts != a_part[people.stratum]))
    if not broken:
        return []
    names = in_words([column.name for column in reading.by])
    return [
        f"The subgroups of {names} break {counted(broken, 'matched set')}, whose members are in"
        " different subgroups. A person with no partner in the same subgroup is left out of that"
        " subgroup's ratio. To compare the subgroups using every set, use interaction="
        " (--interaction) in place of by= (--by)."
    ]


def _codebook(
    reading: Reading, variables: Sequence[Variable], unreferenced: Collection[str] = ()
) -> tuple[CodebookEntry, ...]:
    """Returns the reading's codebook, with the columns and reference levels of this analysis.

    A formula may take a column without any reference, as sum contrasts do.
    """

    def entry(variable: Variable) -> CodebookEntry:
        column = variable.column
        assert column is not None
        if variable.kind is Exposure.ORDERED and column.kind == "number":
            scored = reading.with_scores(entry_for(column, reading.snapshot), column)
            summary = f"{scored.summary}; by level, against {variable.reference}"
            return scored._replace(reference=variable.reference, summary=summary)
        as_read = as_categories(column) if variable.has_levels else column
        reference = None if variable.name in unreferenced else variable.reference or None
        return reading.with_scores(entry_for(as_read, reading.snapshot, reference), column)

    case, *others = (
        entry for entry in reading.codebook if entry.role not in ("exposure", "covariate")
    )
    entries = {variable.name: entry(variable) for variable in variables}.values()
    return (case, *sorted(entries, key=lambda entry: entry.role != "exposure"), *others)


def _of_list(reading: Reading, request: Request, reference: Mapping[str, object]) -> Study:
    formula, given = request.options.get("formula"), reading
    if reference and request.is_counted(reading) and reading.is_binary:
        turned = {
            name: with_reference(reading.exposures.named(name), x) for name, x in reference.items()
        }
        reading = replace(reading, exposures=reading.exposures.with_columns(turned))
    exposures, subjects = reading.exposures, subjects_from(reading)
    columns, references = model_columns(reading, formula, reference, exposures=[])
    for name in reference.keys() - columns - {*exposures.names}:
        raise InputError(f"reference (--reference): {name!r} is not an exposure or a covariate")
    study = Study(
        _type_of(reading, reading, Exposure.MANY, request),
        subjects,
        subjects,
        references=reference,
        has_only_cases=_has_only_cases(reading),
    )
    if (
        not request.methods
        and _may_be_mixed(reading)
        and (mixed := _as_mixed(study, reading, request))
    ):
        return mixed
    if reading is given:
        named = reference.keys() - columns
        columns |= {name: exposures.named(name) for name in named}
        references |= {name: str(reference[name]) for name in named}
    entries = {entry.name: entry for entry in reading.codebook}
    for name, column in columns.items():
        as_read = as_categories(column) if name in references else column
        entries[name] = entry_for(as_read, reading.snapshot, references.get(name))
    return replace(study, codebook=tuple(entries.values()))


def _as_mixed(study: Study, reading: Reading, request: Request) -> Study | None:
    """Returns the study with each exposure analysed alone, unless a screen suits them all."""
    parts, problems, names = [], [], reading.exposures.names
    for column in reading.exposures:
        references = {
            k: x for k, x in study.references.items() if k == column.name or k not in names
        }
        try:
            parts.append(_of_one_exposure(with_exposure(reading, column), request, references))
        except InputError as error:
            problems.append(f"Not used: {str(error).rstrip('.')}.")
    variables = [part.exposure for part in parts if part.exposure]
    # A screen has one row for each exposure, which suits only flags, or only numbers.
    if {x.column.kind for x in variables if x.column} in ({"flag"}, {"number"}, set()):
        return None
    screened = subjects_from(reading.with_exposures(reading.exposures, has_own_references=True))
    return replace(
        study,
        given=screened,
        whole=screened,
        type=parts[0].type._replace(exposure=Exposure.MIXED),
        parts=parts,
        codebook=_codebook(reading, [*variables, *parts[0].covariates]),
        doubts=[*problems, *dict.fromkeys(doubt for part in parts for doubt in part.doubts)],
    )


def _may_be_mixed(reading: Reading) -> bool:
    exposures = reading.exposures
    is_uniform = exposures.from_matrix or reading.is_binary or reading.scores is not None
    return len(exposures) <= MOST_MIXED and not is_uniform
