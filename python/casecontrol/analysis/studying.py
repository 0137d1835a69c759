"""Makes a `Study` from the data and the request."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from casecontrol.analysis.facts import are_all_cases
from casecontrol.analysis.references import references_in
from casecontrol.analysis.request import Request
from casecontrol.analysis.shapes import checked_reference, shape_of
from casecontrol.analysis.study import Study
from casecontrol.analysis.study_type import (
    Exposure,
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
    with_references,
)
from casecontrol.data import Counts, Data, Doses, PersonTime, Subjects
from casecontrol.data.counts import sampling_of
from casecontrol.data.sampling import CASE_CONTROL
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
from casecontrol.errors import InputError

# A longer list is a screen, whatever its kinds.
MOST_MIXED = 50
MOST_SUBGROUPS_SHOWN = 30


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
        reading = replace(reading, exposures=with_references(reading.exposures, reference))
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
    kinds = {x.column.kind for x in variables if x.column}
    has_a_curve = any(part.shape and part.shape.is_curve for part in parts)
    if kinds in ({"flag"}, {"number"}, set()) and not has_a_curve:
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
