"""A column as a model takes it, and the terms that it becomes."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.spelling import number_in
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels, combination_names, number_levels
from casecontrol.data.subjects.labels import Term
from casecontrol.data.subjects.reading import Reading
from casecontrol.errors import InputError, listed

MOST_TERMS = 500

# Numbers, or categories with the reference first.
Variable = Floats | Levels


class Reference(NamedTuple):
    column: str
    level: str


class Block(NamedTuple):
    """The terms that one column, or one term of a formula, becomes."""

    name: str
    columns: dict[str, Floats]
    # The frame's columns that it is made from.
    made_from: set[str]
    categorical: bool = False
    # Whether a joint test of its terms is meaningful. It is not within an interaction.
    testable: bool = False
    references: Sequence[Reference] = ()
    # What each label compares, if the block is simply one of the frame's columns.
    terms: Mapping[str, Term] = {}


class Ingredients(NamedTuple):
    """What a formula's terms are made from."""

    columns: Mapping[str, Column]
    # The same columns, as a model's variables.
    variables: Mapping[str, Variable]
    used: Mask
    weights: Floats | None = None
    # The columns whose reference level the user chose.
    with_reference: Collection[str] = ()


def too_many_terms(count: int) -> InputError:
    advice = "Use fewer covariates, or group their levels" if count else "Add a term that varies"
    return InputError(
        f"the model has {count:,} terms, but it must have from 1 to {MOST_TERMS}. {advice}"
    )


def _reference(reading: Reading, column: Column, rows: Mask, wanted: object) -> int | None:
    if wanted is None:
        return reading.reference(column, rows)
    levels = column.labels
    occurs = np.bincount(levels.codes[rows & column.present()], minlength=len(levels.values)) > 0
    code = levels.find(wanted)
    if code is None or not occurs[code]:
        names = [levels.name(code) for code in np.flatnonzero(occurs).tolist()]
        raise InputError(
            f"reference (--reference): {column.name!r} has no level {wanted!r} among the rows in"
            f" use. Its levels there are {listed(names)}"
        )
    return code


def _categories(
    reading: Reading, column: Column, rows: Mask, wanted: object, study: Mask
) -> Levels:
    """Returns the reference level, followed by the other levels that occur in `rows`."""
    levels, rows = column.labels, rows & column.present()
    occurring = np.flatnonzero(np.bincount(levels.codes[rows])).tolist()
    # A subgroup that lacks the wanted level keeps it as its reference, and so has no ratios.
    reference = _reference(reading, column, rows if wanted is None else study, wanted)
    others = [code for code in occurring if code != reference]
    return levels.in_order(others if reference is None else [reference, *others])


def check_levels(name: str, variable: Variable) -> None:
    if isinstance(variable, Levels) and len(variable.values) > MOST_TERMS:
        raise InputError(
            f"column {name!r} has {len(variable.values):,} levels, and the limit is {MOST_TERMS}."
            " Make it a stratum, or group its levels. If it holds numbers, say so with kinds="
            " (--kind)"
        )


def as_categories(column: Column) -> Column:
    """Returns a numeric or flag column as categories, for when it has a reference level."""
    if column.kind != "number":
        return column._replace(kind="category")
    levels = number_levels(column.values, column.present())
    return Column(column.name, column.role, "category", levels=levels)


def variable_of(
    reading: Reading, column: Column, rows: Mask, wanted: object, study: Mask
) -> Variable:
    """Returns the column as a model's variable: numbers, or levels for categories.

    `wanted` is the user's reference level, if any. Some row of `study` must have it.
    """
    if column.kind == "number" and wanted is None:
        return column.in_units
    if column.kind == "flag" and wanted is None:
        return np.array([*(column.sides or ()), np.nan], float)[column.labels.codes]
    if column.per != 1:
        raise InputError(
            f"{column.name!r} has both per (--per) and a reference level: give only one of them"
        )
    return _categories(reading, as_categories(column), rows, wanted, study)


def wanted_references(
    reading: Reading, reference: Mapping[str, object], columns: Mapping[str, Column]
) -> dict[str, object]:
    wanted = {reading.snapshot.find(name, "reference"): level for name, level in reference.items()}

    def has_level(name: str) -> bool:
        if name not in columns:
            # In a batch, the reference may be meant for another exposure's model.
            return reading.screen
        column = columns[name]
        return column.kind != "number" or bool((column.values == number_in(wanted[name])).any())

    unusable = [name for name in wanted if not has_level(name)]
    if unusable:
        raise InputError(
            f"reference (--reference): {listed(unusable)} is not a text or categorical term of the"
            " model"
        )
    return wanted


def strata_variable(reading: Reading, rows: Mask) -> Levels:
    """Returns the strata as categories. The reference is the first with cases and controls."""
    people = reading.people
    names = combination_names([column.labels for column in reading.strata], people.stratum)
    has_group = np.zeros((2, len(names)), bool)
    has_group[people.case[rows], people.stratum[rows]] = True
    occurring = np.flatnonzero(has_group.any(axis=0))
    if len(occurring) > MOST_TERMS:
        raise InputError(
            f"there are {len(occurring):,} strata, but a model may have at most {MOST_TERMS}"
            " terms. For matched sets, use or.conditional_logistic"
        )
    order = np.argsort(occurring != has_group.all(axis=0).argmax(), kind="stable")
    return Levels(people.stratum, np.array(names, object), True).in_order(occurring[order])


def width_of(variable: Variable) -> int:
    return max(len(variable.values) - 1, 1) if isinstance(variable, Levels) else 1


def block_of(name: str, variable: Variable) -> Block:
    if not isinstance(variable, Levels):
        return Block(name, {name: variable}, {name}, terms={name: Term(name)})
    names = variable.names()
    gaps = np.where(variable.codes < 0, np.nan, 0.0)
    terms = {f"{name}: {level} vs {names[0]}": Term(name, level, names[0]) for level in names[1:]}
    indicators = {label: (variable.codes == code) + gaps for code, label in enumerate(terms, 1)}
    references = [Reference(name, level) for level in names[:1]]
    return Block(name, indicators or {name: gaps}, {name}, True, True, references, terms)
