"""The shape that a formula gives a numeric exposure: a curve, or one transformed term."""

import re
from typing import NamedTuple

import numpy as np

from casecontrol.data.spelling import number_in
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.terms import terms_of_exposure
from casecontrol.errors import InputError

_STEPS = {"log": "a 2.72-fold rise in", "log2": "a doubling of", "log10": "a tenfold rise in"}


class Shape(NamedTuple):
    # The labels of the exposure's terms.
    labels: list[str]
    is_curve: bool
    # What the ratio of a single term compares.
    contrast: str = ""
    # The value that the user chose for the curve to be compared with.
    reference: float | None = None


def shape_of(reading: Reading, formula: object) -> Shape | None:
    """Returns None unless the formula reshapes the exposure, and has it in no interaction."""
    column = reading.exposures[0]
    if not (isinstance(formula, str) and formula and column.kind == "number"):
        return None
    terms = terms_of_exposure(reading, formula)
    labels = [*map(str, terms)]
    if not terms or any(label.term.made_from != {column.name} for label in terms):
        return None
    if all(label.term.is_basis for label in terms):
        return Shape(labels, True)
    (label, values), *others = terms.items()
    if others or label.term.variable:
        return None
    if np.isin(values[~np.isnan(values)], (0, 1)).all():
        return Shape(labels, False, f"for {label} (true against false)")
    call = re.fullmatch(rf"(?:np\.)?(\w+)\(`?{re.escape(column.name)}`?\)", label)
    step = f" ({_STEPS[call[1]]} {column.name})" if call and call[1] in _STEPS else ""
    return Shape(labels, False, f"for each unit of {label}{step}")


def checked_reference(value: object) -> float:
    number = None if isinstance(value, bool) else number_in(str(value))
    if number is None or not np.isfinite(number):
        raise InputError(f"reference (--reference): a curve needs a number, not {value!r}")
    return float(number)
