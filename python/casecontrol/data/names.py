"""Finding a column by its name."""

import re
from collections.abc import Collection, Iterable, Iterator

from casecontrol.data.spelling import folded
from casecontrol.errors import InputError, listed, nearest


def name_key(name: str) -> str:
    """Returns a key that is the same for every accepted spelling of a column name."""
    return folded(name).replace("_", " ")


def unnamed(index: int) -> str:
    return f"(column {index + 1})"


def is_unnamed(name: str) -> bool:
    return name.startswith("(column ")


def _numbered(name: str, columns: Collection[str]) -> list[str]:
    """Returns the unnamed column with that number, or the columns that shared that name."""
    position = re.fullmatch(r"(?:column ?|v)?([0-9]{1,6})", name_key(name))
    if position and unnamed(int(position[1]) - 1) in columns:
        return [unnamed(int(position[1]) - 1)]
    pattern = re.compile(rf"{re.escape(name_key(name))} \(\d+\)")
    duplicates = [column for column in columns if pattern.fullmatch(name_key(column))]
    return duplicates if len(duplicates) > 1 else []


def is_pattern(text: str) -> bool:
    return any(mark in text for mark in "*?[")


def fitting(pattern: str, columns: Iterable[str]) -> list[str]:
    """Returns the columns that match a pattern such as `drug_*`, in any letter case."""
    import fnmatch

    return list(filter(re.compile(fnmatch.translate(pattern), re.IGNORECASE).match, columns))


def find_column(name: str, columns: Collection[str], argument: str) -> str:
    """Returns the column called `name`.

    If there is no exact match, letter case and spacing are ignored, and then underscores too.
    """
    if str(name) in columns:
        return str(name)
    candidates = [column for column in columns if name_key(column) == name_key(str(name))]
    candidates = [
        column for column in candidates if folded(column) == folded(str(name))
    ] or candidates
    candidates = candidates or _numbered(str(name), columns)
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise InputError(
            f"{argument}: {name!r} could be any of {listed(candidates)}. Spell it exactly"
        )
    raise InputError(
        f"{argument}: there is no column {name!r}. {nearest(name, columns, 'columns')}"
    )


def told_apart(names: Iterable[str]) -> Iterator[str]:
    """Yields the names, with a number added to each one that has occurred before."""
    seen: dict[str, int] = {}
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        yield name if seen[name] == 1 else f"{name} ({seen[name]})"


def unused_name(name: str, columns: Iterable[str]) -> str:
    """Returns the name, with apostrophes added until no column could be mistaken for it."""
    taken = {name_key(column) for column in columns}
    while name_key(name) in taken:
        name += "'"
    return name
