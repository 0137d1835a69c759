"""Studies that are the rows of a file or a frame, each with four counts."""

from collections.abc import Collection, Mapping, Sequence, Set
from numbers import Integral
from typing import Any

from casecontrol.data import CohortPairs, CohortStrata, Counts, MatchedPairs, Table
from casecontrol.data.checks import check_size, checked_counts
from casecontrol.data.counts import Held, count_names, holding
from casecontrol.data.matched import Paired
from casecontrol.data.rates import PersonTime, checked_rates
from casecontrol.data.tables import Stratified
from casecontrol.engine.calls import Call
from casecontrol.errors import InputError, listed, nearest

# A method that accepts one of these types reads each row as that type.
_ROW_TYPES = (MatchedPairs, CohortPairs, CohortStrata, PersonTime)


def count_columns(
    call: Call, columns: Mapping[str, str] | Sequence[str], argument: str
) -> tuple[type[Counts], dict[str, str]]:
    """Returns the type of data in a row, and the column of each of its counts."""
    accepts = call.entry.method.accepts
    kind: type[Counts] = accepts if accepts in _ROW_TYPES else Table
    is_collection = isinstance(columns, Collection) and not isinstance(columns, str)
    for name in (
        columns.values() if isinstance(columns, Mapping) else columns if is_collection else ()
    ):
        if not isinstance(name, str | Integral):
            raise InputError(
                f"{argument} must hold the names of columns, not {type(name).__name__}"
            )
    if isinstance(columns, Mapping):
        if kind is Table and columns.keys() & count_names(MatchedPairs):
            kind = MatchedPairs
        names = count_names(kind)
        for name in columns.keys() - names:
            hint = nearest(name, names, "counts")
            raise InputError(f"{argument}: there is no count named {name!r}. {hint}")
        return kind, {name: columns.get(name, name) for name in names}
    names = count_names(kind)
    if not is_collection or isinstance(columns, Set) or len(columns) != len(names):
        raise InputError(f"{argument} must name four columns, for {listed(names)}, in that order")
    if kind is Table and {*columns} == {*count_names(MatchedPairs)}:
        kind, names = MatchedPairs, count_names(MatchedPairs)
    return kind, dict(zip(names, columns, strict=True))


def studies_in_rows(kind: type[Counts], counts: Mapping[str, Any], first_row: int = 0) -> Counts:
    """Returns a batch of studies. `counts` maps each column's name to its values."""
    named = {f"column {name!r}": values for name, values in counts.items()}
    if kind is PersonTime:
        cells, _, _ = checked_rates(named, ["row"], False, first_row)
    else:
        cells, _, _ = checked_counts(named, ["row"], False, first_row)
        check_size([*counts], cells, 2 if issubclass(kind, Paired) else 1, first_row)
    is_stratified = issubclass(kind, Stratified)
    return holding(kind, Held(tuple(cell[:, None] for cell in cells) if is_stratified else cells))


def result_name(call: Call, name: str, taken: Collection[Any]) -> str:
    """Returns a result column's name, with the method's name as a prefix if it is taken."""
    while name in taken:
        name = f"{call.entry.method.name}.{name}"
    return name
