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
    key_columns = [keys(frame.columns) for frame in frames]
    fewest = min(map(len, key_columns))
    return [names[len(names) - fewest :] for names in key_columns]


def are_of_the_same_people(frames: Sequence[pl.DataFrame], keys: Keys) -> bool:
    """Returns whether the files are to be joined.

    Files that have the same column names, or no person in common, are stacked instead.
    """
    key_columns = _shared_keys(frames, keys)
    have_names = not all(is_unnamed(name) for frame in frames for name in frame.columns)
    are_alike = len({frozenset(map(name_key, frame.columns)) for frame in frames}) == 1
    if not key_columns[0] or (have_names and are_alike):
        return False
    people = (ids_by(frame, names[-1:]) for frame, names in zip(frames, key_columns, strict=True))
    return pl.concat(ids.drop_nulls().unique() for ids in people).is_duplicated().any()


def refuse_strangers(frames: Sequence[pl.DataFrame], files: Sequence[str], keys: Keys) -> None:
    """Refuses to stack files that each have their own columns, since no row would be complete."""
    key_columns = [keys(frame.columns) for frame in frames]
    own = [
        {*map(name_key, frame.columns)} - {*map(name_key, names)}
        for frame, names in zip(frames, key_columns, strict=True)
    ]
    if not (any(key_columns) and all(own)) or len(set().union(*own)) < sum(map(len, own)):
        return
    if lacking := [file for file, names in zip(files, key_columns, strict=True) if not names]:
        raise InputError(
            f"cannot join the files: {lacking[0]} has no column {max(key_columns)[-1]}. Give the"
            " column that identifies each person the same name in every file"
        )
    examples = (
        f"{file} has {listed(ids_by(frame, names[-1:]).drop_nulls()[:2])}"
        for file, frame, names in zip(files, frames, key_columns, strict=True)
    )
    raise InputError(
        f"cannot join the files: they have no {key_columns[0][-1]} in common."
        f" {'; '.join(examples)}. Spell each person's identifier the same way in every file"
    )


def joined(
    frames: Sequence[pl.DataFrame], files: Sequence[str], keys: Keys, origin: Origin
) -> pl.DataFrame:
    """Returns one row per person. A person who is not in a file has nulls in its columns."""
    key_columns = _shared_keys(frames, keys)
    ids = [ids_by(frame, file_ids) for frame, file_ids in zip(frames, key_columns, strict=True)]
    for file, file_ids, names in zip(files, ids, key_columns, strict=True):
        if file_ids.null_count() or file_ids.is_duplicated().any():
            fault = (
                "is empty in at least one row"
                if file_ids.null_count()
                else f"has {file_ids.filter(file_ids.is_duplicated())[0]!r} more than once"
            )
            raise InputError(
                f"cannot join the files: in {file}, {' with '.join(names)} {fault}. Each file needs"
                " one row for each person"
            )
    everybody = pl.concat(ids).unique(maintain_order=True)
    if len(everybody) == sum(map(len, ids)):
        raise InputError(
            f"cannot join the files: they have {key_columns[0][-1]} values in common, but never"
            f" with the same {key_columns[0][0]}. Correct the column {key_columns[0][0]}, or"
            " remove it from one file"
        )
    columns: dict[str, pl.Series] = {}
    first_spellings, covariates = dict[str, str](), 0
    for place, (frame, file_ids) in enumerate(zip(frames, ids, strict=True)):
        rows = everybody.replace_strict(
            file_ids, pl.arange(len(file_ids), eager=True), default=None
        )
        if lacking := rows.null_count():
            origin.doubt(
                f"{files[place]} lacks {counted(lacking, 'person', 'people')} of the other files"
                f" ({listed(everybody.filter(rows.is_null()), 3)}), so the values from this file"
                " are missing for them."
            )
        renamed = dict(zip(key_columns[place], key_columns[0], strict=True))
        for column in frame:
            name = renamed.get(column.name, column.name)
            if place and is_unnamed(name) and column.name not in renamed:
                name = f"COVAR{covariates + 1}"
            name = first_spellings.setdefault(name_key(name), name)
            values = plainly_named(column).gather(rows)
            if name in columns:
                values = _merged(name, columns[name], values, everybody)
            else:
                covariates += name.startswith("COVAR")
            columns[name] = values
    origin.fact(f"Joined by {' and '.join(key_columns[0])}.")
    return pl.DataFrame([values.alias(name) for name, values in columns.items()])


def _merged(name: str, first: pl.Series, second: pl.Series, ids: pl.Series) -> pl.Series:
    """Returns one column from two of the same name, which must agree where both have a value."""
    both = concatenated([first, second])
    first, second = both[: len(ids)], both[len(ids) :]
    if len(differing := (first != second).arg_true()):
        row = differing[0]
        raise InputError(
            f"cannot join the files: for the person {ids[row]!r}, column {name!r} is"
            f" {first[row]!r} in one file and {second[row]!r} in another. Rename the column in one"
            " of the files"
        )
    return first.zip_with(first.is_not_null(), second)
