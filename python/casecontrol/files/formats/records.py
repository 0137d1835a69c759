"""JSON and JSON Lines."""

import json
from collections.abc import Sequence
from typing import Any

import polars as pl

from casecontrol.errors import InputError
from casecontrol.files.contents import Contents
from casecontrol.files.limits import CELL_BYTES, Budget, check_width
from casecontrol.files.tidying.cells import stripped
from casecontrol.files.tidying.header import column_names

_NOT_A_TABLE = "its JSON is not a table. Save a list of records, each with one value per column"


def read_json(text: str) -> Contents:
    try:
        names, columns = _columns(_parsed(text))
        names = column_names([*map(str, names)])
        found = [_series(name, values) for name, values in zip(names, columns, strict=True)]
    except json.JSONDecodeError as error:
        raise InputError(f"its JSON is damaged at line {error.lineno}: {error.msg}") from None
    except InputError:
        raise
    except (RecursionError, OverflowError, ValueError):
        raise InputError(_NOT_A_TABLE) from None
    exact = {cells.name: numbers for cells, numbers in found if numbers is not None}
    return Contents(iter([stripped(pl.DataFrame([cells for cells, _ in found]))]), "", exact=exact)


def _parsed(text: str) -> Any:
    """Parses JSON. Several values in a row, as in JSON Lines, make a list."""
    decoder, values, at = json.JSONDecoder(), [], 0
    while (at := json.decoder.WHITESPACE.match(text, at).end()) < len(text):  # type: ignore[attr-defined]
        value, at = decoder.raw_decode(text, at)
        values.append(value)
    return values[0] if len(values) == 1 else values


def _all(values: Any, kind: type) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)


def _columns(found: Any) -> tuple[Sequence[Any], list[list[Any]]]:
    """Returns the names and columns of JSON records, rows under a header, or columns."""
    if isinstance(found, dict):
        if isinstance(found.get("columns"), list) and isinstance(found.get("data"), list):
            return _columns([found["columns"], *found["data"]])
        tables = [one for one in found.values() if isinstance(one, list) and _all(one, dict)]
        if len(tables) == 1:
            return _columns(tables[0])
        if _all(found.values(), list) and len({*map(len, found.values())}) == 1:
            return list(found), list(found.values())
        if _all(found.values(), dict):
            return _keyed(found)
        if not any(isinstance(value, list | dict) for value in found.values()):
            return _columns([found])
    elif _all(found, dict):
        names = list(dict.fromkeys(name for record in found for name in record))
        check_width(len(names))
        Budget().spend(len(found), CELL_BYTES * len(found) * len(names))
        return names, [[record.get(name) for record in found] for name in names]
    elif _all(found, list) and len({*map(len, found)}) == 1 and _all(found[0], str):
        return found[0], [[row[place] for row in found[1:]] for place in range(len(found[0]))]
    raise InputError(_NOT_A_TABLE)


def _keyed(found: dict[str, dict[str, Any]]) -> tuple[Sequence[Any], list[list[Any]]]:
    """Columns of values by row, as pandas writes; or rows of values by column."""
    rows, columns = _columns(list(found.values()))
    numbered = [all(key.isdigit() for key in keys) for keys in (found, rows)]
    if (numbered[0] and not numbered[1]) or (not numbered[1] and len(found) > len(rows)):
        return ["", *rows], [list(found), *columns]
    return list(found), [list(column) for column in zip(*columns, strict=True)]


def _series(name: str, values: list[Any]) -> tuple[pl.Series, pl.Series | None]:
    """Returns the values as a column and, if it is text, the cells that were numbers."""
    kinds = {*map(type, values)} - {type(None)}
    if kinds == {bool}:
        return pl.Series(name, values, pl.Boolean), None
    if kinds == {int} and all(abs(value) < 2**63 for value in filter(None, values)):
        return pl.Series(name, values, pl.Int64), None
    if float in kinds and kinds <= {int, float}:
        return pl.Series(name, values, pl.Float64, strict=False).fill_nan(None), None
    texts = [x if x is None or isinstance(x, str) else json.dumps(x) for x in values]
    if float not in kinds:
        return pl.Series(name, texts, pl.String), None
    numbers = [x if type(x) is float else None for x in values]
    return pl.Series(name, texts, pl.String), pl.Series(numbers, dtype=pl.Float64)
