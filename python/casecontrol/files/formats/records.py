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
        converted = [_series(name, values) for name, values in zip(names, columns, strict=True)]
    except json.JSONDecodeError as error:
        raise InputError(f"its JSON is damaged at line {error.lineno}: {error.msg}") from None
    except InputError:
        raise
    except (RecursionError, OverflowError, ValueError):
        raise InputError(_NOT_A_TABLE) from None
    exact = {cells.name: numbers for cells, numbers in converted if numbers is not None}
    return Contents(
        iter([stripped(pl.DataFrame([cells for cells, _ in converted]))]), "", exact=exact
    )


def _parsed(text: str) -> Any:
    """Returns the parsed JSON. Several values in a row, as in JSON Lines, make a list."""
    decoder, values, at = json.JSONDecoder(), [], 0
    while (at := json.decoder.WHITESPACE.match(text, at).end()) < len(text):  # type: ignore[attr-defined]
        value, at = decoder.raw_decode(text, at)
        values.append(value)
    return values[0] if len(values) == 1 else values


def _all(values: Any, kind: type) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)


def _columns(parsed: Any) -> tuple[Sequence[Any], list[list[Any]]]:
    """Returns the names and columns of JSON records, rows under a header, or columns."""
    if isinstance(parsed, dict):
        if isinstance(parsed.get("columns"), list) and isinstance(parsed.get("data"), list):
            return _columns([parsed["columns"], *parsed["data"]])
        tables = [
            member for member in parsed.values() if isinstance(member, list) and _all(member, dict)
        ]
        if len(tables) == 1:
            return _columns(tables[0])
        if _all(parsed.values(), list) and len({*map(len, parsed.values())}) == 1:
            return list(parsed), list(parsed.values())
        if _all(parsed.values(), dict):
            return _keyed(parsed)
        if not any(isinstance(value, list | dict) for value in parsed.values()):
            return _columns([parsed])
    elif _all(parsed, dict):
        names = list(dict.fromkeys(name for record in parsed for name in record))
        check_width(len(names))
        Budget().spend(len(parsed), CELL_BYTES * len(parsed) * len(names))
        return names, [[record.get(name) for record in parsed] for name in names]
    elif _all(parsed, list) and len({*map(len, parsed)}) == 1 and _all(parsed[0], str):
        return parsed[0], [[row[place] for row in parsed[1:]] for place in range(len(parsed[0]))]
    raise InputError(_NOT_A_TABLE)


def _keyed(parsed: dict[str, dict[str, Any]]) -> tuple[Sequence[Any], list[list[Any]]]:
    """Returns the names and columns of nested objects.

    The outer keys are either the columns, as pandas writes them, or the rows.
    """
    inner_keys, columns = _columns(list(parsed.values()))
    outer_numbered = all(key.isdigit() for key in parsed)
    inner_numbered = all(key.isdigit() for key in inner_keys)
    if not inner_numbered and (outer_numbered or len(parsed) > len(inner_keys)):
        return ["", *inner_keys], [list(parsed), *columns]
    return list(parsed), [list(column) for column in zip(*columns, strict=True)]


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
