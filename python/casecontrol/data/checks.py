"""Turning what a user passed into arrays of valid counts."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from casecontrol._core import plain_counts
from casecontrol.errors import InputError, warn

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
# For each row, an index into some distinct values, or -1 where it is missing.
Codes: TypeAlias = NDArray[np.int64]
Array: TypeAlias = NDArray[Any]

MOST_SUBJECTS = 10**12
# Larger arrays are borrowed, not copied, and converted to floats one block at a time.
COPIED_UP_TO = 2**16


def as_array(name: str, value: object) -> Array:
    """Returns `value` as a read-only array of numbers, with NaN for missing values."""
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(_without_decimals(value))
    except ValueError:
        raise InputError(f"{name} is ragged: all of its rows must have the same length") from None
    if array.dtype == object:
        array = np.array([_as_float(item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a count or an array of counts, not {value!r:.60}")
    array = array.astype(np.float64, order="C") if array.size <= COPIED_UP_TO else array.view()
    array.flags.writeable = False
    return array


def _without_decimals(value: Any) -> Any:
    """Returns a column of decimals as floats, which NumPy would take one object at a time."""
    library = type(value).__module__.partition(".")[0]
    if library == "polars" and str(getattr(value, "dtype", "")).startswith("Decimal"):
        # With many places, an older polars does not cast even whole numbers exactly to floats.
        whole = value.cast(int, strict=False) if value.dtype.scale > 4 else None
        is_whole = whole is not None and whole.cast(value.dtype, strict=False).equals(value)
        return (whole if is_whole else value).cast(float)  # type: ignore[union-attr]
    if library == "pyarrow" and str(getattr(value, "type", "")).startswith("decimal"):
        # A cast to floats is not exact even for whole numbers.
        with suppress(ValueError):
            return value.cast("int64")
    return value


def _as_float(item: Any) -> object:
    if item is None or type(item).__name__ == "NAType":
        return np.nan
    try:
        return item if isinstance(item, str | bytes) else float(item)
    except OverflowError:
        return np.inf
    except (TypeError, ValueError):
        return repr(item)


def warn_of_indexes(named: Mapping[str, object]) -> None:
    """Warns if pandas objects have different labels, since they are paired by position."""
    labelled = [(name, x.axes) for name, x in named.items() if hasattr(x, "axes")]
    for (first, axes), (other, other_axes) in pairwise(labelled):
        # An object with fewer axes lacks the leading ones.
        if not all(a.equals(b) for a, b in zip(axes[::-1], other_axes[::-1], strict=False)):
            warn(
                f"{first} and {other} have different indexes, and were paired by position. To pair"
                " them by label, put them in one data frame first; if pairing by position is"
                " right, pass .to_numpy()."
            )
            return


def _place(index: Sequence[int], axes: Sequence[str], first_row: int) -> str:
    index = [index[0] + first_row, *index[1:]] if index else index
    names = axes[len(axes) - len(index) :]
    return "".join(f", {axis} {i}" for axis, i in zip(names, index, strict=True))


def _first_where(array: Array, is_bad: Callable[[Array], Array]) -> tuple[int, ...] | None:
    """Returns the first index at which `is_bad` holds, or None.

    It works in blocks, so that no temporary array is as large as `array`.
    """
    if array.ndim == 0:
        return () if is_bad(array) else None
    step = max(1, COPIED_UP_TO // max(1, array[:1].size))
    for start in range(0, len(array), step):
        bad = is_bad(array[start : start + step])
        if bad.any():
            row, *other_indices = np.argwhere(bad)[0].tolist()
            return (start + row, *other_indices)
    return None


def _row(index: Sequence[int], axes: Sequence[str], first_row: int) -> int | None:
    return index[0] + first_row if len(index) == len(axes) else None


def first_fault(faults: Mask, axes: Sequence[str], first_row: int) -> tuple[str, int | None]:
    """Returns the first fault's position, as text to follow a name in a message, and its row."""
    at = np.argwhere(faults)[0].tolist()
    return _place(at, axes, first_row), _row(at, axes, first_row)


def _check_time(name: str, array: Array, axes: Sequence[str], first_row: int) -> bool:
    """Raises unless every entry is a valid time. Returns False, since times are not counts."""
    if array.size and not 0 <= float(array.min()) <= float(array.max()) < np.inf:
        faults = ~((array >= 0) & (array < np.inf))
        place, row = first_fault(faults, axes, first_row)
        value = float(array[faults][0])
        fault = "missing" if np.isnan(value) else f"{value:g}"
        raise InputError(f"{name}{place} is {fault}: a time must be finite and at least 0", row=row)
    return False


def _check(name: str, array: Array, axes: Sequence[str], fractional: bool, first_row: int) -> bool:
    """Returns whether any entry is fractional, and raises unless every entry is a count."""
    if array.size and not 0 <= float(array.min()) <= float(array.max()) <= MOST_SUBJECTS:
        at = _first_where(array, lambda x: ~((x >= 0) & (x.astype(float) <= MOST_SUBJECTS))) or ()
        value = float(array[at])
        if np.isnan(value):
            fault = "is missing: drop that row or fill it in"
        elif value < 0:
            fault = f"is {value:g}: a count cannot be negative"
        else:
            fault = f"is {value:g}: a study may have at most 10^12 subjects"
        raise InputError(
            f"{name}{_place(at, axes, first_row)} {fault}", row=_row(at, axes, first_row)
        )
    fraction_at = (
        _first_where(array, lambda x: x != np.floor(x)) if array.dtype.kind == "f" else None
    )
    if fraction_at is not None and not fractional:
        raise InputError(
            f"{name}{_place(fraction_at, axes, first_row)} is {float(array[fraction_at])!r}:"
            " counts must be whole numbers. For expected counts, give compute a data type with"
            " fractional=True, such as Table(..., fractional=True)",
            row=_row(fraction_at, axes, first_row),
        )
    return fraction_at is not None


def checked_cells(
    names: Sequence[str], values: Sequence[Any], fractional: bool, times: int
) -> tuple[tuple[Array, ...], bool, bool]:
    """Returns what `checked_counts` does, for four counts whose unit is `times` subjects."""
    # Whole numbers this small pass every check. For any others, the checks say what is wrong.
    if cells := plain_counts(values, MOST_SUBJECTS // (4 * times), True):
        return cells, False, False
    named = dict(zip(names, values, strict=True))
    arrays, is_batch, has_fractions = checked_counts(named, ["row"], fractional)
    check_size(names, arrays, times)
    return arrays, is_batch, has_fractions


def checked_counts(
    named: Mapping[str, object],
    axes: Sequence[str],
    fractional: bool,
    first_row: int = 0,
    times: Sequence[str] = (),
) -> tuple[tuple[Array, ...], bool, bool]:
    """Returns arrays with all of `axes`, whether they are a batch, and whether any is fractional.

    An array may lack leading axes, and is then the same along them. The arrays named in `times` are
    not counts, and need not be whole numbers.
    """
    arrays = {name: as_array(name, value) for name, value in named.items()}
    fullest = max(arrays, key=lambda name: arrays[name].ndim)
    shape = arrays[fullest].shape
    if len(shape) > len(axes):
        allowed = " and ".join(f"an axis for the {axis}" for axis in axes)
        raise InputError(f"{fullest} has shape {shape}, but may have only {allowed}: reshape it")
    for name, array in arrays.items():
        if array.shape != shape[len(shape) - array.ndim :]:
            raise InputError(
                f"{name} has shape {array.shape} but {fullest} has shape {shape}: "
                "give every count the same length"
            )
    warn_of_indexes(named)
    has_fractions = [
        _check_time(name, array, axes, first_row)
        if name in times
        else _check(name, array, axes, fractional, first_row)
        for name, array in arrays.items()
    ]
    full_shape = (1,) * (len(axes) - len(shape)) + shape
    counts = tuple(
        array.reshape(full_shape) if array.shape == shape else np.broadcast_to(array, full_shape)
        for array in arrays.values()
    )
    return counts, len(shape) == len(axes), any(has_fractions)


def check_size(
    names: Sequence[str], cells: Sequence[Array], times: Array | float, first_row: int = 0
) -> None:
    """Raises if `cells`, each counted `times`, give a study too many subjects."""
    if cells[0].size == 0:
        return
    bound = sum(float(cell.max()) for cell in cells) * float(np.max(times)) * cells[0][0].size
    if bound <= MOST_SUBJECTS:
        return
    times = np.broadcast_to(times, cells[0].shape)
    by_cell = np.array([(c.astype(float) * times).reshape(len(c), -1).sum(axis=1) for c in cells])
    subjects = by_cell.sum(axis=0)
    if subjects.max() > MOST_SUBJECTS:
        row = int(np.argmax(subjects > MOST_SUBJECTS))
        reported_row = first_row + row if first_row or len(subjects) > 1 else None
        study = "the study" if reported_row is None else f"row {reported_row}"
        largest = names[int(by_cell[:, row].argmax())]
        raise InputError(
            f"{study} has {subjects[row]:,.0f} subjects, with the most in {largest}: a study may"
            " have at most 10^12 subjects. Check that these numbers are counts",
            row=reported_row,
        )
