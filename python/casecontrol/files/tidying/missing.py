"""A study's own codes for a missing value, such as 9 or 999, and blanks that are not missing."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import TypeVar

import polars as pl

from casecontrol.data.names import find_column, fitting, is_pattern
from casecontrol.data.spelling import meaning_of, number_in, shown
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed
from casecontrol.files.hints import EVERY_COLUMN, Hints
from casecontrol.files.tidying.cells import plainly_named, with_columns

Value = TypeVar("Value")

# A comma before a space and a word is part of a label, such as "no, refused".
_BETWEEN_CODES = re.compile(r",(?! [^\W\d])")


def _named(name: str, columns: Collection[str], argument: str) -> list[str]:
    """Returns the columns that a name or a pattern stands for."""
    if name == EVERY_COLUMN:
        return list(columns)
    try:
        return [find_column(name, columns, argument)]
    except InputError:
        if matches := is_pattern(name) and fitting(name, columns):
            return matches
        raise


def check_columns(hints: Hints, columns: Collection[str]) -> None:
    for argument, names in [
        ("missing (--missing)", hints.missing),
        ("blank (--blank)", hints.blank),
    ]:
        for name in names:
            _named(name, [*dict.fromkeys([*columns, *hints.elsewhere])], argument)


def by_column(values: Mapping[str, Value], columns: Collection[str]) -> Iterator[tuple[str, Value]]:
    """Yields each named column with its value.

    A name that is not found is skipped, since another sheet may have it.
    """
    for name, value in values.items():
        try:
            yield from ((column, value) for column in _named(name, columns, ""))
        except InputError:
            continue


def with_blanks_filled(
    frame: pl.DataFrame,
    blank: Mapping[str, object],
    unknown: Mapping[str, pl.Series],
    origin: Origin,
) -> pl.DataFrame:
    """Returns the frame with its empty cells filled as `blank` says.

    `unknown` marks the cells that are null because the file says that they are missing.
    """
    filled = {}
    for name, value in by_column(blank, frame.columns):
        column = plainly_named(frame.get_column(name))
        number = number_in(value)
        if column.dtype.is_nested():
            raise InputError(f"blank (--blank): column {name!r} must hold numbers or text")
        is_blank = (column == "").fill_null(True) if column.dtype == pl.String else column.is_null()
        if name in unknown:
            is_blank &= ~unknown[name]
        if empty := int(is_blank.sum()):
            origin.fillings.append(
                f"{origin.part}{counted(empty, 'empty cell')} of {name}"
                f" {'was' if empty == 1 else 'were'} taken as {shown(value)}."
            )
        if column.dtype.is_numeric() and number is not None:
            full = column.fill_null(int(number) if number.is_integer() else number)
            filled[name] = full.zip_with(is_blank, column.cast(full.dtype))
            continue
        filled[name] = as_text(column).set(is_blank, shown(value))
        if isinstance(column.dtype, pl.Enum):
            levels = dict.fromkeys([*column.dtype.categories, shown(value)])
            filled[name] = filled[name].cast(pl.Enum(list(levels)))
    return with_columns(frame, filled)


def as_text(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def without_codes(
    frame: pl.DataFrame,
    hints: Hints,
    origin: Origin,
    text_key: Callable[[object], object] | None = None,
) -> pl.DataFrame:
    """Returns the frame with each column's missing-value codes replaced by null.

    With `text_key`, only text columns are changed, and values are compared by that key.
    """
    if not hints.missing:
        return frame
    key = text_key or meaning_of
    kept: dict[str, pl.Series] = {}
    general = {*map(key, hints.missing.get(EVERY_COLUMN, ()))}
    used = hints.in_use(frame.columns) if general else ()
    for name, codes in by_column(hints.missing, frame.columns):
        column = plainly_named(kept.get(name, frame.get_column(name)))
        if column.dtype.is_nested() and name in hints.missing:
            raise InputError(f"missing (--missing): column {name!r} must hold numbers or text")
        if column.dtype.is_nested() or (text_key and column.dtype != pl.String):
            continue
        keys = {*map(key, codes)}
        values = column.drop_nulls().unique()
        typed = as_text(values) if values.dtype == pl.Float32 else values
        is_code = pl.Series([key(value) in keys for value in typed], dtype=pl.Boolean)
        if not text_key and hints.decimal != ",":
            _doubt_lists(codes, typed.filter(~is_code), origin)
        if not is_code.any():
            continue
        coded = column.is_in(values.filter(is_code).implode())
        kept[name] = pl.select(pl.when(~coded).then(column)).to_series()
        if name in used and keys == general and _among_values(values, is_code):
            origin.doubt(
                "A missing-value code that was given for all columns removed"
                f" {counted(int(coded.sum()), 'value')} of column {name!r}, which has both smaller"
                " and larger values. If the code is a real value there, name the columns in"
                " missing= (--missing COL=VALUE)."
            )
    return with_columns(frame, kept)


def _doubt_lists(codes: Iterable[object], kept: pl.Series, origin: Origin) -> None:
    """Warns of a code such as "-9,9", if one of its parts is among the values that were kept."""
    for code in codes:
        parts = _BETWEEN_CODES.split(code) if isinstance(code, str) else []
        if len(parts) > 1 and {*map(meaning_of, parts)} & {*map(meaning_of, kept)}:
            origin.doubt(
                f"The missing-value code {code!r} was taken as one value. If it means"
                f" {listed(map(str.strip, parts))}, give them as a list in missing=, or repeat"
                " --missing for each."
            )


def _among_values(values: pl.Series, is_code: pl.Series) -> bool:
    """Returns whether a code lies within the range of the column's other values."""
    if not (values.dtype.is_numeric() or values.dtype == pl.String):
        return False
    numbers = values.cast(pl.Float64, strict=False)
    others = numbers.filter(~is_code).drop_nulls()
    return bool(
        len(others) and numbers.filter(is_code).is_between(others.min(), others.max()).any()
    )
