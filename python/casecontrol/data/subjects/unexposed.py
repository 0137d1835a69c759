"""A model's terms as they would be if nobody were exposed."""

from collections.abc import Mapping, Sequence

import numpy as np

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.formulas.parsing import Formula
from casecontrol.data.subjects.scores import dose_scale_of
from casecontrol.data.subjects.variables import Variable
from casecontrol.errors import InputError


def lowest_level(
    exposures: Sequence[Column], wanted: Mapping[str, object], rows: Mask
) -> dict[str, object]:
    """Returns the exposure's reference by its name, if its levels have an order."""
    if len(exposures) != 1:
        raise InputError("the terms without the exposure need one exposure")
    (column,) = exposures
    if column.name in wanted or column.sides:
        return {}
    if column.kind == "number":
        raise InputError(
            f"column {column.name!r} is a number, so nobody is plainly unexposed. For a few levels,"
            f" name the lowest with reference= (--reference {column.name}=0); or else group it"
        )
    dose_scale = dose_scale_of(column, None)
    occurring = np.unique(dose_scale.codes[rows & column.present()])
    is_its_own = dose_scale.names[occurring[0]] == column.labels.name(0) if len(occurring) else True
    return (
        {column.name: dose_scale.names[occurring[0]]}
        if dose_scale.ordered and not is_its_own
        else {}
    )


def at_reference(
    formula: Formula,
    exposure: str,
    columns: Mapping[str, Column],
    variables: Mapping[str, Variable],
    used: Mask,
    weights: Floats | None,
    with_reference: set[str],
) -> dict[str, Floats]:
    """Returns the formula's terms for a copy of each row that is at the exposure's reference.

    The copies go under the true rows and weigh nothing, so levels and knots stay as they were.
    """
    from casecontrol.data.subjects.formulas import matrix
    from casecontrol.data.subjects.formulas.values import Evaluator

    size, variable = len(used), variables[exposure]
    rows = np.tile(np.arange(size), 2)
    own_rows = rows.copy()
    is_reference = used & ((variable.codes if isinstance(variable, Levels) else variable) == 0)
    own_rows[size:] = is_reference.argmax()

    def twice(name: str, one: Variable) -> Variable:
        places = own_rows if name == exposure else rows
        return one._replace(codes=one.codes[places]) if isinstance(one, Levels) else one[places]

    evaluator = Evaluator(
        {name: x.take(own_rows if name == exposure else rows) for name, x in columns.items()},
        {name: twice(name, one) for name, one in variables.items()},
        used[rows],
        np.append(np.ones(size) if weights is None else weights, np.zeros(size)),
        with_reference,
    )
    values = {label: evaluator.value(label, one) for label, one in formula.expressions.items()}
    blocks = matrix.blocks_of(formula, values, used[rows])
    return {label: x[size:] for block in blocks for label, x in block.columns.items()}
