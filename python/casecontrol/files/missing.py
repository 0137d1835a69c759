"""A study's own codes for a missing value, such as 9 or 999."""

from collections.abc import Callable, Mapping, Sequence

import polars as pl

from casecontrol.data.names import find_column
from casecontrol.data.spelling import meaning_of
from casecontrol.errors import InputError
from casecontrol.files.cells import plainly_named

_ARGUMENT = "missing (--missing)"


def without_codes(
    frame: pl.DataFrame,
    missing: Mapping[str, Sequence[object]],
    key: Callable[[object], object] = meaning_of,
) -> pl.DataFrame:
    """With null for each value that has the same `key` as one of its column's codes."""
    for name, codes in missing.items():
        found = find_column(name, frame.columns, _ARGUMENT)
        column = plainly_named(frame.get_column(found))
        if column.dtype.is_nested():
            raise InputError(f"{_ARGUMENT}: column {found!r} must hold numbers or text")
        keys = set(map(key, codes))
        values = column.drop_nulls().unique()
        coded = values.filter(pl.Series([key(value) in keys for value in values], dtype=pl.Boolean))
        kept = pl.select(pl.when(~column.is_in(coded.implode())).then(column)).to_series()
        frame = frame.with_columns(kept.alias(found))
    return frame
