"""The columns of a regression model, from the reading of a frame and perhaps a formula."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.labels import Term, TermLabel, labelled
from casecontrol.data.subjects.model import Model, TermsRequest, references_of
from casecontrol.data.subjects.people import People
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.strata_sizes import bias_of_terms, strata_can_be_terms
from casecontrol.data.subjects.variables import (
    Block,
    strata_variable,
    width_of,
)
from casecontrol.errors import InputError

if TYPE_CHECKING:
    pass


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


def model_terms(reading: Reading, request: TermsRequest) -> Terms:
    model, strata = Model(reading, request), None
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
    model = Model(reading, TermsRequest(formula, {}))
    name, blocks = model.exposures[0].name, model.blocks()
    if any(block.categorical for block in blocks if name in block.made_from):
        return {}
    return {k: x for k, x in _columns_of(blocks, model.used).items() if name in k.term.made_from}


def terms_at(reading: Reading, request: TermsRequest, values: Floats) -> dict[str, Floats]:
    """Returns a formula's terms for the study's rows, and then at each value of the exposure."""
    return Model(reading, request).at_values(values)


def complete_for(reading: Reading, formula: str, exposures: Sequence[str] | None = None) -> Mask:
    """Returns a mask of the rows that have every value that the formula's model needs."""
    return Model(reading, TermsRequest(formula, {}, exposures=exposures)).inclusion.complete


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
    model = Model(reading, TermsRequest(formula, reference, exposures=exposures))
    references = {
        name: variable.name(0)
        for name, variable in model.variables.items()
        if isinstance(variable, Levels) and len(variable.values) and name not in model.named
    }
    return model.columns, references | dict(references_of(model.blocks()) if formula else [])
