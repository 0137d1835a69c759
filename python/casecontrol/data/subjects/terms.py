"""The columns of a regression model, from the reading of a frame and perhaps a formula."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.names import name_key
from casecontrol.data.order import unexposed_level
from casecontrol.data.sampling import CASE_CONTROL
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.formulas.parsing import Formula, parse_formula
from casecontrol.data.subjects.labels import CodingNote, Term, TermLabel, labelled
from casecontrol.data.subjects.losses import Inclusion, Losses
from casecontrol.data.subjects.people import People
from casecontrol.data.subjects.reading import Reading, notes_on
from casecontrol.data.subjects.strata_sizes import bias_of_terms, strata_can_be_terms
from casecontrol.data.subjects.unexposed import at_reference, lowest_level, with_copies
from casecontrol.data.subjects.variables import (
    MOST_TERMS,
    Block,
    Reference,
    block_of,
    check_levels,
    strata_variable,
    too_many_terms,
    variable_of,
    wanted_references,
    width_of,
)
from casecontrol.errors import InputError, listed

if TYPE_CHECKING:
    from casecontrol.data.subjects.formulas.values import Value

_INTERCEPT_KEPT = (
    "The formula's 0 or -1 has no effect, because the model of a case-control study needs an"
    " intercept or matched sets."
)


@dataclass(frozen=True, eq=False)
class Terms:
    """The columns of a regression model, as `Subjects.terms` returns them.

    Attributes:
        columns: Each term's values by its label, with the exposure's terms first. Each is a
            read-only array of floats with one entry per row, and NaN where the row has no value.
        complete: A mask of the requested `rows` that have every value that the model needs.
        notes: What was dropped, the reference levels, and doubts about a formula's columns.
        of_exposure: The labels of the terms that involve the exposure.
        of_strata: The labels of the strata's terms, if they were asked for. They come last.
        categorical: The labels of each term that is made of categories, by its name.
        testable: The names of the categorical terms that are not part of an interaction.
        made_from: The frame's columns that the terms are made from.
        used: A mask of the rows to fit the model to: complete rows that count at least one person.
        counts: The `sets` and `subjects` that it uses, and the `dropped_rows` and `dropped_sets`.
        row_by_row: Whether the terms would span the same model if some rows were left out. A
            formula's terms may not: a spline takes its knots from the rows in use.
        per: For each term that is a column with `per=`, the amount that it was divided by.
        unexposed: Each term that involves the exposure, as it would be if everyone were at the
            exposure's reference level. It is empty unless it was asked for.
    """

    columns: dict[str, Floats]
    complete: Mask
    notes: list[str]
    of_exposure: list[str]
    of_strata: list[str]
    categorical: dict[str, list[str]]
    testable: list[str]
    made_from: list[str]
    used: Mask
    counts: dict[str, int]
    row_by_row: bool
    _people: People = field(repr=False)
    unexposed: dict[str, Floats] = field(default_factory=dict)
    per: dict[str, float] = field(default_factory=dict)

    @property
    def strata_can_be_terms(self) -> bool:
        """Whether the strata are few and large, so that a term for each brings little bias."""
        return strata_can_be_terms(self._people, self.used)

    @property
    def bias_of_strata(self) -> float:
        """The approximate relative inflation of a log odds ratio from one term per stratum."""
        return bias_of_terms(self._people, self.used)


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


class _Model:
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
        people = self.reading.people.weights()
        evaluator = Evaluator(self.columns, self.variables, self.used, people, self._given)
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
            model = self.columns, self.variables, self.used, self.reading.people.weights()
            level = dict(_references(blocks)).get(exposure.name)
            rebuilt = at_reference(self.formula, exposure.name, level, *model, self._given)
            terms |= {label: rebuilt[label] for label in labels}
        return terms

    def at_values(self, values: Floats) -> dict[str, Floats]:
        """Returns the formula's terms for the real rows, and then for these exposures."""
        assert self.formula is not None
        (exposure,) = self.exposures
        size = len(self.used)
        rows = np.append(np.arange(size), np.full(len(values), self.used.argmax()))
        column = exposure.take(rows)._replace(numbers=np.append(exposure.values, values))
        model = self.columns, self.variables, self.used, self.reading.people.weights()
        changed = {exposure.name: (column, column.in_units)}
        return with_copies(self.formula, rows, changed, *model, self._given)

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
            if unexposed in others and (name, first) in _references(blocks):
                warnings.append(
                    f"The levels of {name!r} are compared with {first!r}, which comes first when"
                    f" they are sorted, although {unexposed!r} seems to mean no exposure. To choose"
                    " the level, give reference= (--reference"
                    f" {shlex.quote(f'{name}={unexposed}')})."
                )
        return warnings

    def notes(self, blocks: Sequence[Block]) -> list[str]:
        """Returns the notes on a model of these blocks, and issues those that are warnings."""
        reading, losses = self.reading, self.inclusion.losses
        of_formula = self.doubts + _subtracted_in_vain(self) + self._of_references(blocks)
        doubts = [doubt for column in self.columns.values() for doubt in column.doubts]
        reading.warn_if_delayed(dict.fromkeys(doubts + of_formula))
        notes = [note for note in notes_on(self.columns.values()) if note not in reading.notes]
        notes += of_formula + self._knots + Losses(1, losses.missing_rows).notes()
        notes += [
            CodingNote(f"The reference level of {name} is {level}.")
            for name, level in _references(blocks)
        ]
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
        marks = Evaluator({case.name: case}, {}, self.used, None, set()).value(
            "the left side", left
        )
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


def model_terms(reading: Reading, request: TermsRequest) -> Terms:
    model, strata = _Model(reading, request), None
    if request.strata and reading.strata:
        levels = strata_variable(reading, model.used)
        strata = levels if len(levels.values) > 1 else None
    blocks = model.blocks(0 if strata is None else width_of(strata))
    of_strata = model.strata_blocks(strata, blocks)
    columns = _columns_of(blocks, model.used) | _columns_of(of_strata, model.used)
    inclusion = model.inclusion
    complete = inclusion.complete
    if inclusion.losses.one_group_sets:
        complete = complete & ~inclusion.in_lost_sets
    for array in (complete, inclusion.used, *columns.values()):
        array.flags.writeable = False
    exposures = {column.name for column in model.exposures}
    return Terms(
        columns={**columns},  # type: ignore[dict-item]
        complete=complete,
        notes=model.notes(blocks + of_strata),
        of_exposure=[label for label in columns if label.term.made_from & exposures],
        of_strata=[label for block in of_strata for label in block.columns],
        categorical={
            block.name: list(block.columns) for block in blocks + of_strata if block.categorical
        },
        testable=[block.name for block in blocks + of_strata if block.testable],
        made_from=list(model.columns),
        used=inclusion.used,
        counts=inclusion.counts(),
        row_by_row=model.formula is None or model.formula.is_row_by_row,
        _people=reading.people,
        per={name: x.per for name, x in model.columns.items() if x.per != 1 and name in columns},
        unexposed=model.unexposed(blocks) if request.unexposed else {},
    )


def terms_of_exposure(reading: Reading, formula: str) -> dict[TermLabel, Floats]:
    """Returns the formula's terms that involve the exposure, or none if any is of categories."""
    model = _Model(reading, TermsRequest(formula, {}))
    name, blocks = model.exposures[0].name, model.blocks()
    if any(block.categorical for block in blocks if name in block.made_from):
        return {}
    return {k: x for k, x in _columns_of(blocks, model.used).items() if name in k.term.made_from}


def terms_at(reading: Reading, request: TermsRequest, values: Floats) -> dict[str, Floats]:
    """Returns a formula's terms for the study's rows, and then at each value of the exposure."""
    return _Model(reading, request).at_values(values)


def complete_for(reading: Reading, formula: str, exposures: Sequence[str] | None = None) -> Mask:
    """Returns a mask of the rows that have every value that the formula's model needs."""
    return _Model(reading, TermsRequest(formula, {}, exposures=exposures)).inclusion.complete


def _references(blocks: Sequence[Block]) -> list[Reference]:
    return list(dict.fromkeys(reference for block in blocks for reference in block.references))


def _made_into_curves(blocks: Sequence[Block], used: Mask) -> set[str]:
    """Returns the columns that have several numeric terms of their own, and not only steps."""
    own: dict[str, list[Floats]] = {}
    for block in blocks:
        if len(block.made_from) == 1 and not block.categorical:
            own.setdefault(min(block.made_from), []).extend(block.columns.values())
    return {
        name
        for name, terms in own.items()
        if len(terms) > 1 and any(len(np.unique(x[used])) > 2 for x in terms)
    }


def _columns_of(blocks: Sequence[Block], used: Mask) -> dict[TermLabel, Floats]:
    columns: dict[TermLabel, Floats] = {}
    curves = _made_into_curves(blocks, used)
    labels = [(block, label) for block in blocks for label in block.columns]
    for block, label in labels:
        values = block.columns[label]
        if label in columns:
            raise InputError(f"two terms are labelled {label!r}: rename a column")
        if not np.isfinite(values).all() and (not_finite := used & ~np.isfinite(values)).any():
            row = int(not_finite.argmax())
            raise InputError(
                f"term {label!r}, row {row} is {values[row]}: it must be finite", row=row
            )
        term = block.terms.get(label, Term())._replace(made_from=frozenset(block.made_from))
        # Beside a curve, a step such as I(x > 0) compares nothing alone either.
        columns[labelled(label, term._replace(is_basis=bool(block.made_from & curves)))] = values
    return columns


def model_columns(
    reading: Reading,
    formula: str | None,
    reference: Mapping[str, object],
    exposures: Sequence[str] | None = None,
) -> tuple[dict[str, Column], dict[str, str]]:
    """Returns a model's columns, and the reference level of each that it takes as categories."""
    model = _Model(reading, TermsRequest(formula, reference, exposures=exposures))
    references = {
        name: variable.name(0)
        for name, variable in model.variables.items()
        if isinstance(variable, Levels) and len(variable.values) and name not in model.named
    }
    return model.columns, references | dict(_references(model.blocks()) if formula else [])


def _subtracted_in_vain(model: _Model) -> list[str]:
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
