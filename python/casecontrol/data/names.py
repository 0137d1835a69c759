"""Finding a column by its name."""

import re
from collections.abc import Collection, Iterable, Iterator

from casecontrol.data.spelling import folded
from casecontrol.errors import InputError, listed, nearest


def name_key(name: str) -> str:
    """The same for every spelling by which a column can be asked for."""
    return folded(name).replace("_", " ")


def unnamed(index: int) -> str:
    return f"(column {index + 1})"


def is_unnamed(name: str) -> bool:
    return name.startswith("(column ")


def _numbered(name: str, columns: Collection[str]) -> list[str]:
    """The unnamed column of that number, or else the columns that had that name in common."""
    place = re.fullmatch(r"(?:column ?|v)?([0-9]{1,6})", name_key(name))
    if place and unnamed(int(place[1]) - 1) in columns:
        return [unnamed(int(place[1]) - 1)]
    twin = re.compile(rf"{re.escape(name_key(name))} \(\d+\)")
    twins = [column for column in columns if twin.fullmatch(name_key(column))]
    return twins if len(twins) > 1 else []


def is_pattern(text: str) -> bool:
    return any(mark in text for mark in "*?[")


def fitting(pattern: str, columns: Iterable[str]) -> list[str]:
    """The columns that fit a pattern such as `drug_*`, in any letter case."""
    import fnmatch

    return list(filter(re.compile(fnmatch.translate(pattern), re.IGNORECASE).match, columns))


def find_column(name: str, columns: Collection[str], argument: str) -> str:
    """The column called `name`, apart from letter case and spacing, and then from underscores."""
    if str(name) in columns:
        return str(name)
    alike = [column for column in columns if name_key(column) == name_key(str(name))]
    alike = [column for column in alike if folded(column) == folded(str(name))] or alike
    alike = alike or _numbered(str(name), columns)
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise InputError(f"{argument}: {name!r} could be any of {listed(alike)}. Spell it exactly")
    raise InputError(
        f"{argument}: there is no column {name!r}. {nearest(name, columns, 'columns')}"
    )


def told_apart(names: Iterable[str]) -> Iterator[str]:
    """Yields the names, with a number added to each one that has occurred before."""
    seen: dict[str, int] = {}
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        yield name if seen[name] == 1 else f"{name} ({seen[name]})"
