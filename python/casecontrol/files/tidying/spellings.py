"""Numbers as they were typed, where a column of ids or codes must stay so."""

from collections.abc import Collection, Mapping, Sequence

import polars as pl

from casecontrol.files.tidying.cells import plainly_named, with_columns
from casecontrol.files.tidying.missing import as_text

# For each column that became decimal numbers, its cells that a number would not print.
Spellings = Mapping[str, pl.Series]


def as_typed(column: pl.Series, spellings: pl.Series) -> pl.Series:
    numbers = plainly_named(column)
    if not len(spellings := spellings.unique()):
        return as_text(numbers)
    typed = numbers.replace_strict(spellings.cast(pl.Float64), spellings, default=None)
    return typed.fill_null(as_text(numbers))


def with_typed_columns(
    frame: pl.DataFrame, spellings: Spellings, names: Collection[str]
) -> pl.DataFrame:
    """Returns the frame with those columns as text, if they were read from text as decimals."""
    names = [x for x in names if x in spellings and frame.schema.get(x) == pl.Float64]
    return with_columns(frame, {x: as_typed(frame.get_column(x), spellings[x]) for x in names})


def kept_apart(
    frames: Sequence[pl.DataFrame], spellings: Sequence[Spellings], keys: Collection[str]
) -> tuple[list[pl.DataFrame], dict[str, pl.Series]]:
    """Returns the parts of a frame, and the spellings that hold for them all.

    A column stays text if it is among `keys`, or if one part has 1.1 and another 1.10.
    """
    shared, as_texts = {}, set[str]()
    for name in {name for part in spellings for name in part}:
        parts = [(frame, own) for frame, own in zip(frames, spellings, strict=True) if name in own]
        shared[name] = pl.concat(own[name] for _, own in parts).unique()
        decimals = shared[name].filter(~shared[name].str.contains(r"\.0*$"))
        if not len(shared[name]):
            continue
        typed = pl.concat(
            as_typed(frame.get_column(name).unique(), own[name]) for frame, own in parts
        )
        distinct = typed.drop_nulls().unique()
        merges = distinct.cast(pl.Float64).n_unique() < len(distinct)
        if len(decimals) and (merges or name in keys):
            as_texts.add(name)
        elif merges:
            # Whole numbers that one part writes as 7 and another as 7.0 are the same.
            del shared[name]
    frames = [
        with_typed_columns(x, own, as_texts) for x, own in zip(frames, spellings, strict=True)
    ]
    return frames, shared
