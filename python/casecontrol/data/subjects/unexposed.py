"""A model's terms as they would be if nobody were exposed."""

from collections.abc import Mapping, Sequence

import numpy as np

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.formulas.parsing import Formula
from casecontrol.data.subjects.scores import dose_scale_of
from casecontrol.data.subjects.variables import Variable, as_categories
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
    columns: Mapping[str, Column],
    variables: Mapping[str, Variable],
    used: Mask,
    weights: Floats | None,
    with_reference: set[str],
) -> dict[str, Floats]:
    """Returns the formula's terms for a copy of each row that is at the exposure's reference.

    `level` is the reference that the formula's terms have, if they take the exposure by level.
    The copies follow the real rows and have a weight of 0, so levels and knots do not change.
    """
    from casecontrol.data.subjects.formulas import matrix
    from casecontrol.data.subjects.formulas.values import Evaluator

    size, variable = len(used), variables[exposure]
    rows = np.tile(np.arange(size), 2)
    exposure_rows = rows.copy()
    levels, column = None, columns[exposure]
    if level is not None:
        levels = variable if isinstance(variable, Levels) else as_categories(column).labels
    if levels and (code := levels.find(level)) is not None:
        is_reference = used & (levels.codes == code)
    elif isinstance(variable, Levels) or column.sides:
        is_reference = used & ((variable.codes if isinstance(variable, Levels) else variable) == 0)
    else:
        raise _no_unexposed_level(exposure)
    exposure_rows[size:] = is_reference.argmax()

    def twice(name: str, original: Variable) -> Variable:
        places = exposure_rows if name == exposure else rows
        return (
            original._replace(codes=original.codes[places])
            if isinstance(original, Levels)
            else original[places]
        )

    evaluator = Evaluator(
        {name: x.take(exposure_rows if name == exposure else rows) for name, x in columns.items()},
        {name: twice(name, original) for name, original in variables.items()},
        used[rows],
        np.append(np.ones(size) if weights is None else weights, np.zeros(size)),
        with_reference,
    )
    values = {
        label: evaluator.value(label, factor) for label, factor in formula.expressions.items()
    }
    blocks = matrix.blocks_of(formula, values, used[rows])
    return {label: x[size:] for block in blocks for label, x in block.columns.items()}
