"""Finding a column by its name."""

from collections.abc import Collection, Iterable, Iterator

from casecontrol.data.spelling import folded
from casecontrol.errors import InputError, listed, nearest


def name_key(name: str) -> str:
    """The same for every spelling by which a column can be asked for."""
    return folded(name).replace("_", " ")


def find_column(name: str, columns: Collection[str], argument: str) -> str:
    """The column called `name`, apart from letter case and spacing, and then from underscores."""
    if str(name) in columns:
        return str(name)
    alike = [column for column in columns if name_key(column) == name_key(str(name))]
    alike = [column for column in alike if folded(column) == folded(str(name))] or alike
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise InputError(f"{argument}: {name!r} could be any of {listed(alike)}. Spell it exactly")
    raise InputError(
        f"{argument}: there is no column {name!r}. {nearest(name, columns, 'columns')}"
    )


def told_apart(names: Iterable[str]) -> Iterator[str]:
    """With a number after each name that has been met before."""
    seen: dict[str, int] = {}
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        yield name if seen[name] == 1 else f"{name} ({seen[name]})"
