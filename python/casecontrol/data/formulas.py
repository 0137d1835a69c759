"""Model terms from a formula, through the `formula` extra."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.columns.levels import Levels
from casecontrol.data.columns.snapshot import Snapshot
from casecontrol.errors import InputError, missing_extra

Variable = Floats | Levels


def parse_formula(formula: str, frame: Snapshot) -> tuple[Any, dict[str, str]]:
    """The right-hand side, and the column that each of its variables names."""
    try:
        import formulaic
    except ImportError:
        raise missing_extra("formula=", "formula", "formulaic") from None
    try:
        parsed: Any = formulaic.Formula(formula.rpartition("~")[2])
        variables = sorted(map(str, parsed.required_variables))
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise InputError(f"formula: {str(error).splitlines()[0]}") from None
    return parsed, {variable: frame.find(variable, "formula") for variable in variables}


def formula_terms(
    parsed: Any, variables: Mapping[str, Variable], complete: Mask, exposure: set[str]
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The terms of the exposure alone, and the others. The sets absorb the intercept."""
    import formulaic
    import pandas as pd

    def column(name: str, values: Variable) -> Any:
        if isinstance(values, Levels):
            return pd.Categorical.from_codes(values.codes[complete], values.names())
        numbers = values[complete]
        # C() names levels after their values, and "2" reads better than "2.0".
        as_whole = f"C({name}" in str(parsed) and (numbers == numbers.astype(int)).all()
        return numbers.astype(int) if as_whole else numbers

    data = {name: column(name, values) for name, values in variables.items()}
    try:
        matrix = parsed.get_model_matrix(pd.DataFrame(data), na_action="ignore", output="numpy")
    except formulaic.errors.FormulaicError as error:
        raise InputError(f"formula: {str(error).splitlines()[0]}") from None
    own: dict[str, Floats] = {}
    others: dict[str, Floats] = {}
    spec = matrix.model_spec
    for term, indices in spec.term_indices.items():
        used = {str(variable) for variable in spec.term_variables[term]} & variables.keys()
        for index in indices if used else ():
            values = np.full(len(complete), np.nan)
            values[complete] = np.asarray(matrix)[:, index]
            (own if used <= exposure else others)[spec.column_names[index]] = values
    return own, others
