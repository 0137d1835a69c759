"""A model's terms as they would be if nobody were exposed, or at other values of the exposure."""

from collections.abc import Mapping, Sequence

import numpy as np

from casecontrol.data.checks import Codes, Floats, Mask
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.formulas.parsing import Formula
from casecontrol.data.subjects.scores import dose_scale_of
from casecontrol.data.subjects.variables import Ingredients, Variable, as_categories
from casecontrol.errors import InputError


def lowest_level(
    exposures: Sequence[Column], wanted: Mapping[str, object], rows: Mask, is_reshaped: bool
) -> dict[str, object]:
    """Returns the exposure's lowest level, by the exposure's name, to use as the reference.

    The result is empty if the levels have no order, or if the reference needs no change.
    """
    if len(exposures) != 1:
        raise InputError(
            "the terms without the exposure (unexposed=True) need exactly one exposure"
        )
    (column,) = exposures
    if column.name in wanted or column.sides:
        return {}
    if column.kind == "number":
        if is_reshaped:
            # The formula may make categories of it, and say which is the reference.
            return {}
        raise _no_unexposed_level(column.name)
    dose_scale = dose_scale_of(column, None)
    occurring = np.unique(dose_scale.codes[rows & column.present()])
    if not dose_scale.ordered or not len(occurring):
        return {}
    lowest = dose_scale.names[occurring[0]]
    return {} if lowest == column.labels.name(0) else {column.name: lowest}


def _no_unexposed_level(name: str) -> InputError:
    return InputError(
        f"column {name!r} is a number, so it is not clear who is unexposed. If it has few levels,"
        f" name the lowest with reference= (--reference {name}=0). Otherwise, group its values"
    )


def at_reference(
    formula: Formula,
    exposure: str,
    level: str | None,
    ingredients: Ingredients,
) -> dict[str, Floats]:
    """Returns the formula's terms for a copy of each row that is at the exposure's reference.

    `level` is the reference that the formula's terms have, if they take the exposure by level.
    The copies follow the real rows and have a weight of 0, so levels and knots do not change.
    """
    column, variable = ingredients.columns[exposure], ingredients.variables[exposure]
    used, size = ingredients.used, len(ingredients.used)
    rows = np.tile(np.arange(size), 2)
    exposure_rows = rows.copy()
    levels = None
    if level is not None:
        levels = variable if isinstance(variable, Levels) else as_categories(column).labels
    if levels and (code := levels.find(level)) is not None:
        is_reference = used & (levels.codes == code)
    elif isinstance(variable, Levels) or column.sides:
        is_reference = used & ((variable.codes if isinstance(variable, Levels) else variable) == 0)
    else:
        raise _no_unexposed_level(exposure)
    exposure_rows[size:] = is_reference.argmax()

    changed = {exposure: (column.take(exposure_rows), _taken(variable, exposure_rows))}
    terms = with_copies(formula, rows, changed, ingredients)
    return {label: x[size:] for label, x in terms.items()}


def _taken(variable: Variable, rows: Codes) -> Variable:
    if isinstance(variable, Levels):
        return variable._replace(codes=variable.codes[rows])
    return variable[rows]


def with_copies(
    formula: Formula,
    rows: Codes,
    changed: Mapping[str, tuple[Column, Variable]],
    ingredients: Ingredients,
) -> dict[str, Floats]:
    """Returns the formula's terms for `rows`: the real rows, and then copies with no weight."""
    from casecontrol.data.subjects.formulas import matrix
    from casecontrol.data.subjects.formulas.values import Evaluator

    columns, variables, used, weights, with_reference = ingredients
    copied = {name: (x.take(rows), _taken(variables[name], rows)) for name, x in columns.items()}
    copied |= changed
    weights = np.ones(len(used)) if weights is None else weights
    evaluator = Evaluator(
        Ingredients(
            {name: column for name, (column, _) in copied.items()},
            {name: variable for name, (_, variable) in copied.items()},
            used[rows],
            np.append(weights, np.zeros(len(rows) - len(used))),
            with_reference,
        )
    )
    values = {
        label: evaluator.value(label, factor) for label, factor in formula.expressions.items()
    }
    blocks = matrix.blocks_of(formula, values, used[rows])
    return {label: x for block in blocks for label, x in block.columns.items()}
