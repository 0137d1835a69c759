"""A regression model's variables and rows, and the blocks of terms that they make."""

import shlex
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.names import name_key
from casecontrol.data.order import unexposed_level
from casecontrol.data.sampling import CASE_CONTROL
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.formulas.parsing import Formula, parse_formula
from casecontrol.data.subjects.labels import reference_note
from casecontrol.data.subjects.losses import Inclusion, Losses
from casecontrol.data.subjects.reading import Reading, notes_on
from casecontrol.data.subjects.unexposed import at_reference, lowest_level, with_copies
from casecontrol.data.subjects.variables import (
    MOST_TERMS,
    Block,
    Ingredients,
    Reference,
    block_of,
    check_levels,
    too_many_terms,
    variable_of,
    wanted_references,
    width_of,
)
from casecontrol.errors import InputError, listed

if TYPE_CHECKING:
    from casecontrol.data.subjects.formulas.values import Value

# A number with more values than this is a measurement, and not a code for categories.
_MOST_VALUES_AS_LEVELS = 20
_INTERCEPT_KEPT = (
    "The formula's 0 or -1 has no effect, because the model of a case-control study needs an"
    " intercept or matched sets."
)


class TermsRequest(NamedTuple):
    """The arguments of `Subjects.terms`."""

    formula: str | None
    reference: Mapping[str, object]
    rows: ArrayLike | None = None
    exposures: Sequence[str] | None = None
    subgroup: str | None = None
    strata: bool = False
    within_strata: bool = False
    unexposed: bool = False


class Model:
    """The columns that a model uses, and the rows that it can use."""

    def __init__(self, reading: Reading, request: TermsRequest) -> None:
        self.reading = reading
        all_exposures = reading.exposures
        self.exposures = (
            list(all_exposures)
            if request.exposures is None
            else [all_exposures.named(name) for name in request.exposures]
        )
        self.formula = parse_formula(request.formula, reading.snapshot) if request.formula else None
        self.named = self.formula.columns if self.formula else []
        all_exposures.refuse_namesakes(self.named)
        self.columns = {column.name: column for column in (*self.exposures, *reading.covariates)}
        self.columns |= {
            name: reading.variable(name) for name in self.named if name not in self.columns
        }
        for column in self.columns.values():
            if column.refusal:
                raise column.refusal
        with_gaps = set(self.named) - self.formula.needed if self.formula else set()
        complete = reading.complete(c for c in self.columns.values() if c.name not in with_gaps)
        self.inclusion = _inclusion(reading, request, complete)
        fitted = self.inclusion.used
        is_whole_study = request.subgroup is None and fitted.any()
        study = fitted if is_whole_study else complete & reading.people.counted()
        # A term such as scale(dose) must have the same unit in every subgroup.
        shares_a_unit = request.subgroup is not None and self._reshapes_the_exposure()
        self.used = study if shares_a_unit else fitted
        self.wanted = wanted_references(reading, request.reference, self.columns)
        # Only the user's references conflict with one that the formula sets.
        self._given = set(self.wanted)
        self._wants_unexposed = request.unexposed
        if request.unexposed:
            is_reshaped = self._reshapes_the_exposure()
            self.wanted = (
                lowest_level(self.exposures, self.wanted, study, is_reshaped) | self.wanted
            )
        self.variables = {
            name: variable_of(reading, column, self.used, self.wanted.get(name), study)
            for name, column in self.columns.items()
        }
        self.doubts: list[str] = []
        self._knots: list[str] = []

    def _ingredients(self) -> Ingredients:
        weights = self.reading.people.weights()
        return Ingredients(self.columns, self.variables, self.used, weights, self._given)

    def _reshapes_the_exposure(self) -> bool:
        names = {column.name for column in self.exposures}
        expressions = self.formula.expressions.values() if self.formula else []
        return any(
            not expression.lone_column and names & {*expression.columns.values()}
            for expression in expressions
        )

    def blocks(self, more: int = 0) -> list[Block]:
        """Returns the blocks of terms, the exposure's first.

        It checks at once that the limit on terms leaves room for `more` further terms.
        """
        # The formula builds the terms of the columns that it names; other columns enter the model
        # unchanged.
        outside_formula = {
            name: variable for name, variable in self.variables.items() if name not in self.named
        }
        for name, variable in outside_formula.items():
            check_levels(name, variable)
        width = more + sum(map(width_of, outside_formula.values()))
        from_formula = self._formula_blocks(self.formula, width) if self.formula else []
        if width > MOST_TERMS:
            raise too_many_terms(width)
        exposure = {column.name for column in self.exposures[:1]}
        of_exposure = [block for block in from_formula if block.made_from == exposure]
        others = [block for block in from_formula if block.made_from != exposure]
        return [
            *of_exposure,
            *(block_of(name, variable) for name, variable in outside_formula.items()),
            *others,
        ]

    def _formula_blocks(self, formula: Formula, other_terms: int) -> list[Block]:
        from casecontrol.data.subjects.formulas import matrix
        from casecontrol.data.subjects.formulas.values import Evaluator

        self._check_roles(formula)
        if not self.used.any():
            gaps = np.full(len(self.used), np.nan)
            return [Block(name, {name: gaps}, {name}) for name in self.named]
        if len(formula.terms) > MOST_TERMS:
            raise too_many_terms(len(formula.terms))
        evaluator = Evaluator(self._ingredients())
        values: dict[str, Value] = {}
        for label, expression in formula.expressions.items():
            if name := expression.lone_column:
                check_levels(name, self.variables[name])
            values[label] = evaluator.value(label, expression)
        if (width := other_terms + matrix.width_of(formula, values)) > MOST_TERMS:
            raise too_many_terms(width)
        blocks = matrix.blocks_of(formula, values, self.used)
        self.doubts += evaluator.doubts
        self._knots = evaluator.notes
        return blocks

    def unexposed(self, blocks: Sequence[Block]) -> dict[str, Floats]:
        """Returns the exposure's terms among `blocks`, with everyone at its reference."""
        (exposure,) = self.exposures
        labels = [
            label for block in blocks if exposure.name in block.made_from for label in block.columns
        ]
        terms = {label: np.zeros(len(self.used)) for label in labels}
        if self.formula and exposure.name in self.named and self.used.any():
            level = dict(references_of(blocks)).get(exposure.name)
            rebuilt = at_reference(self.formula, exposure.name, level, self._ingredients())
            terms |= {label: rebuilt[label] for label in labels}
        return terms

    def at_values(self, values: Floats) -> dict[str, Floats]:
        """Returns the formula's terms for the real rows, and then for these exposures."""
        assert self.formula is not None
        (exposure,) = self.exposures
        size = len(self.used)
        rows = np.append(np.arange(size), np.full(len(values), self.used.argmax()))
        column = exposure.take(rows)._replace(numbers=np.append(exposure.values, values))
        changed = {exposure.name: (column, column.in_units)}
        return with_copies(self.formula, rows, changed, self._ingredients())

    def strata_blocks(self, strata: Levels | None, blocks: Sequence[Block]) -> list[Block]:
        if strata is None:
            return []
        name = ", ".join(column.name for column in self.reading.strata)
        # A column may be both a stratum and a term, and the two need different labels.
        is_taken = any(block.name == name for block in blocks)
        return [block_of(f"strata({name})" if is_taken else name, strata)._replace(made_from=set())]

    def _of_references(self, blocks: Sequence[Block]) -> list[str]:
        """Returns a warning for each exposure whose reference by sorting is not its unexposed."""
        warnings = []
        for column in [] if self.reading.has_own_references else self.exposures:
            levels, name = self.variables[column.name], column.name
            if not isinstance(levels, Levels) or name in self.wanted or column.has_chosen_order:
                continue
            first, *others = levels.names() or [""]
            unexposed = unexposed_level([first, *others])
            if unexposed in others and (name, first) in references_of(blocks):
                warnings.append(
                    f"The levels of {name!r} are compared with {first!r}, which comes first when"
                    f" they are sorted, although {unexposed!r} seems to mean no exposure. To choose"
                    " the level, give reference= (--reference"
                    f" {shlex.quote(f'{name}={unexposed}')})."
                )
        return warnings

    def _of_numbers_with_references(self, blocks: Sequence[Block]) -> list[str]:
        """Returns a warning for each measurement whose reference cannot be what was meant."""
        warnings, by_level = [], dict(references_of(blocks))
        for name, variable in self.variables.items():
            if self.columns[name].kind != "number" or not isinstance(variable, Levels):
                continue
            if name not in by_level and not self._wants_unexposed:
                warnings.append(
                    f"The reference of {name!r} has no effect on the formula's terms. For ratios"
                    " against that value, give analyze that one exposure, as a curve."
                )
            elif name not in self.named and len(variable.values) > _MOST_VALUES_AS_LEVELS:
                curve = shlex.quote(
                    f"formula=rcs({name if name.isidentifier() else f'`{name}`'}, 4)"
                )
                warnings.append(
                    f"Column {name!r} is a number, and its reference made each of its"
                    f" {len(variable.values):,} values a category. For a curve against that value,"
                    f" give a formula too (--option {curve}). For a few groups, use quantiles="
                    " (--quantiles) instead."
                )
        return warnings

    def notes(self, blocks: Sequence[Block]) -> list[str]:
        """Returns the notes on a model of these blocks, and issues those that are warnings."""
        reading, losses = self.reading, self.inclusion.losses
        of_formula = self.doubts + _subtracted_in_vain(self) + self._of_references(blocks)
        of_formula += self._of_numbers_with_references(blocks)
        doubts = [doubt for column in self.columns.values() for doubt in column.doubts]
        reading.warn_if_delayed(dict.fromkeys(doubts + of_formula))
        notes = [note for note in notes_on(self.columns.values()) if note not in reading.notes]
        notes += of_formula + self._knots + Losses(1, losses.missing_rows).notes()
        notes += [reference_note(name, level) for name, level in references_of(blocks)]
        alone = [block.made_from for block in blocks]
        notes += [
            f"The formula has the covariate {column.name} only in terms with other columns, so it"
            " has no term of its own."
            for column in reading.covariates
            if {column.name} not in alone
        ]
        if self.formula and not self.formula.has_intercept:
            notes.append(_INTERCEPT_KEPT)
        return list(dict.fromkeys(notes + losses.notes()))

    def _check_roles(self, formula: Formula) -> None:
        strata = [column.name for column in self.reading.strata]
        if formula.strata and formula.strata != set(strata):
            actual = (f"they are {listed(strata)}") if strata else "the study has none"
            raise InputError(
                f"formula: strata() must name the study's strata, and {actual}. Give them as"
                " strata= (--strata)"
            )
        computed = [factor for factor in formula.expressions.values() if not factor.lone_column]
        inside = {name for expression in computed for name in expression.columns.values()}
        if scaled := sorted(name for name in inside if self.columns[name].per != 1):
            raise InputError(
                f"per (--per): the formula has {listed(scaled)} inside an expression, where the"
                " column's original values are used. Leave out per, and divide the column in the"
                " formula"
            )
        if formula.left and not self._marks_the_cases(formula):
            raise InputError(
                f"formula: the left side must be the case column, {self.reading.case.name!r}, or be"
                " left out"
            )

    def _marks_the_cases(self, formula: Formula) -> bool:
        from casecontrol.data.subjects.formulas.values import Evaluator

        case, left = self.reading.case, formula.left
        if left is None or set(left.columns.values()) != {case.name}:
            return False
        if left.lone_column:
            return True
        evaluator = Evaluator(Ingredients({case.name: case}, {}, self.used))
        marks = evaluator.value("the left side", left)
        return case.kind == "flag" and np.array_equal(marks.values, case.flags()[self.used])


def _checked_rows(rows: ArrayLike, length: int) -> Mask:
    mask = np.asarray(rows)
    if mask.dtype != bool or mask.shape != (length,):
        raise InputError(
            f"rows must be an array of {length:,} True or False values, one for each row"
        )
    return mask


def _inclusion(reading: Reading, request: TermsRequest, complete: Mask) -> Inclusion:
    incomplete = ~complete
    if request.subgroup is not None:
        in_subgroup = reading.subgroup(request.subgroup)
        complete, incomplete = complete & in_subgroup, incomplete & in_subgroup
    if request.rows is not None:
        complete = complete & _checked_rows(request.rows, len(complete))
    compared = CASE_CONTROL if request.within_strata else None
    return Inclusion(reading.people, reading.snapshot, complete, incomplete, compared)


def references_of(blocks: Sequence[Block]) -> list[Reference]:
    return list(dict.fromkeys(reference for block in blocks for reference in block.references))


def _subtracted_in_vain(model: Model) -> list[str]:
    """Returns a warning for each column that a formula subtracts, but that has a role."""
    subtracted = {*map(name_key, model.formula.subtracted)} if model.formula else set()
    if not subtracted:
        return []
    names = [*model.columns, *(column.name for column in model.reading.strata)]
    return [
        f"The formula subtracts {name!r}, but that column stays in the model. To remove it, do not"
        " give it as an exposure, a covariate or strata."
        for name in names
        if name_key(name) in subtracted and name not in model.named
    ]
