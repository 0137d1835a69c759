"""A formula's columns, which formulaic builds from the values of its factors."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term
from formulaic.transforms.contrasts import TreatmentContrasts

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.subjects.formulas.parsing import Formula
from casecontrol.data.subjects.formulas.values import Value
from casecontrol.data.subjects.labels import Term as Compared
from casecontrol.data.subjects.variables import Block, Reference
from casecontrol.errors import InputError


def _factors(term: Any, values: Mapping[str, Value]) -> list[str]:
    return [factor.expr for factor in term.factors if factor.expr in values]


def width_of(formula: Formula, values: Mapping[str, Value]) -> int:
    """Returns how many columns the formula will have.

    A term also spans each smaller term that is made by leaving out some of its categorical factors.
    """
    widths: dict[frozenset[str], int] = {}
    for term in formula.terms:
        choices = []
        for name in _factors(term, values):
            levels = values[name].levels
            if levels is None:
                choices.append([(name, values[name].width)])
            else:
                choices.append([(name, len(levels) - 1), ("", 1)])
        for part in product(*choices):
            factors = frozenset(name for name, _ in part if name)
            widths[factors] = math.prod(width for _, width in part)
    return sum(width for part, width in widths.items() if part)


def blocks_of(formula: Formula, values: Mapping[str, Value], rows: Mask) -> list[Block]:
    """Returns one block per term.

    Categories are coded as in a model with an intercept. In a matched study, the sets take the
    intercept's place.
    """
    length = int(np.count_nonzero(rows))
    terms = formulaic.SimpleFormula([Term([Factor("1", eval_method="literal")]), *formula.terms])
    try:
        matrix = terms.get_model_matrix(
            pd.DataFrame(index=range(length)),
            context={name: value.values for name, value in values.items()},
            na_action="ignore",
            output="numpy",
        )
    except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
        raise InputError(f"formula: {str(error).splitlines()[0]}") from None
    built, spec = np.asarray(matrix), matrix.model_spec

    def spread(values: Any) -> Floats:
        column = np.full(len(rows), np.nan)
        column[rows] = values
        return column

    blocks = []
    all_factors = [set(_factors(term, values)) for term in formula.terms]
    for term, scoped_terms, _ in spec.structure[1:]:
        factors = _factors(term, values)
        name = ":".join(factors)
        columns = {spec.column_names[i]: spread(built[:, i]) for i in spec.term_indices[term]}
        categorical = any(values[factor].levels is not None for factor in factors)
        reduced = {
            scoped.factor.expr for part in scoped_terms for scoped in part.factors if scoped.reduced
        }
        references = [
            _reference(factor, values[factor], spec) for factor in factors if factor in reduced
        ]
        blocks.append(
            Block(
                name,
                # Categories with one level have no column, but the term must not vanish.
                columns or {name: spread(0.0)},
                {
                    column
                    for factor in factors
                    for column in formula.expressions[factor].columns.values()
                },
                categorical,
                categorical and not any(set(factors) < others for others in all_factors),
                [reference for reference in references if reference],
                _compared([*columns], values[name], references) if name in values else {},
            )
        )
    return blocks


def _reference(name: str, value: Value, spec: Any) -> Reference | None:
    """Returns a factor's reference level, or None for contrasts that have none."""
    state = spec.encoder_state[name][1]["contrasts"]
    if not (isinstance(state.contrasts, TreatmentContrasts) and state.levels):
        return None
    level = state.contrasts.get_drop_field(state.levels, reduced_rank=False)
    return Reference(value.column or name, str(level))


def _compared(
    labels: list[str], value: Value, references: list[Reference | None]
) -> dict[str, Compared]:
    """Returns what each column of a one-factor term compares, or nothing if that is unclear."""
    if value.column is None:
        return {}
    if value.levels is None:
        return {label: Compared(value.column) for label in labels}
    if not references or references[0] is None:
        return {}
    reference = references[0].level
    others = [level for level in map(str, value.levels) if level != reference]
    return {
        label: Compared(value.column, level, reference)
        for label, level in zip(labels, others, strict=True)
    }
