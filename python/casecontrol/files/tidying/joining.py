"""Joining files that hold different columns for the same people."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import polars as pl

from casecontrol.data.names import is_unnamed, name_key
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed
from casecontrol.files.tidying.cells import plainly_named
from casecontrol.files.tidying.missing import as_text
from casecontrol.files.tidying.stacking import concatenated

Keys: TypeAlias = Callable[[Sequence[str]], list[str]]


def ids_by(frame: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    """Returns each row's values in the `keys` columns, joined into one text."""
    texts = [as_text(plainly_named(frame.get_column(key))).str.strip_chars() for key in keys]
    return pl.select(pl.concat_str(texts, separator=" ").alias("id")).to_series()


def _shared_keys(frames: Sequence[pl.DataFrame], keys: Keys) -> list[list[str]]:
    """Returns each frame's key columns. A family id is used only if every file has one."""
    each = [keys(frame.columns) for frame in frames]
    fewest = min(map(len, each))
    return [own[len(own) - fewest :] for own in each]


def are_of_the_same_people(frames: Sequence[pl.DataFrame], keys: Keys) -> bool:
    """Files that have the same columns, or no person in common, are to be stacked."""
    each = _shared_keys(frames, keys)
    if not each[0] or len({frozenset(map(name_key, frame.columns)) for frame in frames}) == 1:
        return False
    people = (ids_by(frame, own[-1:]) for frame, own in zip(frames, each, strict=True))
    return pl.concat(ids.drop_nulls().unique() for ids in people).is_duplicated().any()


def joined(
    frames: Sequence[pl.DataFrame], files: Sequence[str], keys: Keys, origin: Origin
) -> pl.DataFrame:
    """Whoever a file lacks has no values in its columns."""
    each = _shared_keys(frames, keys)
    ids = [ids_by(frame, own) for frame, own in zip(frames, each, strict=True)]
    for file, own, names in zip(files, ids, each, strict=True):
        if own.null_count() or own.is_duplicated().any():
            fault = (
                "is empty in some row"
                if own.null_count()
                else f"has {own.filter(own.is_duplicated())[0]!r} twice"
            )
            raise InputError(
                f"cannot join the files: in {file}, {' with '.join(names)} {fault}. Each file needs"
                " one row for each person"
            )
    everybody = pl.concat(ids).unique(maintain_order=True)
    if len(everybody) == sum(map(len, ids)):
        raise InputError(
            f"cannot join the files: they have {each[0][-1]} values in common, but never with the"
            f" same {each[0][0]}. Correct that column, or take it out of one file"
        )
    columns: dict[str, pl.Series] = {}
    for place, (frame, own) in enumerate(zip(frames, ids, strict=True)):
        rows = everybody.replace_strict(own, pl.arange(len(own), eager=True), default=None)
        if lacking := rows.null_count():
            origin.doubt(
                f"{files[place]} lacks {counted(lacking, 'person', 'people')} of the other files"
                f" ({listed(everybody.filter(rows.is_null()), 3)}), who lack its values."
            )
        renamed = dict(zip(each[place], each[0], strict=True))
        for column in frame:
            name = renamed.get(column.name, column.name)
            if place and is_unnamed(name) and column.name not in renamed:
                name = f"COVAR{sum(x.startswith('COVAR') for x in columns) + 1}"
            name = next((known for known in columns if name_key(known) == name_key(name)), name)
            values = plainly_named(column).gather(rows)
            if name in columns:
                values = _merged(name, columns[name], values, everybody)
            columns[name] = values
    origin.fact(f"Joined by {' and '.join(each[0])}.")
    return pl.DataFrame([values.alias(name) for name, values in columns.items()])


def _merged(name: str, first: pl.Series, second: pl.Series, ids: pl.Series) -> pl.Series:
    both = concatenated([first, second])
    first, second = both[: len(ids)], both[len(ids) :]
    if len(differing := (first != second).arg_true()):
        row = differing[0]
        raise InputError(
            f"cannot join the files: column {name!r} is {first[row]!r} in one and {second[row]!r}"
            f" in another, for {ids[row]!r}. Rename it in one of them"
        )
    return first.zip_with(first.is_not_null(), second)
