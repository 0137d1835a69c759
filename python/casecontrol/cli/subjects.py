"""Flags and helpers shared by the commands that read a file with one row per person."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

from casecontrol.cli import options as o
from casecontrol.data.names import find_column, fitting, is_pattern, name_key
from casecontrol.data.spelling import number_in
from casecontrol.errors import InputError

# A label may hold a comma or an equals sign, as in <=5.
_SCORE = re.compile(r"(.+?)=\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(?:,|$)")

Columns = list[str] | None

Layout = Annotated[
    str,
    o.flag(
        "What one row holds: people (one person), sets (one matched set) or counts (the counts of"
        " one group).",
        "NAME",
    ),
]
Controls = Annotated[
    Columns,
    o.flag(
        "With --layout sets, the column with a control's exposure; give the flag once"
        " per control. With --layout counts, the column with the number of controls.",
        "COL",
    ),
]
Total = Annotated[
    str | None,
    o.flag(
        "With --layout counts, the column with the number of cases plus controls. Use"
        " it instead of --control.",
        "COL",
    ),
]
Scores = Annotated[
    str | None,
    o.flag("The score of each exposure level, for a trend: 0,1,5 or low=0,mid=1,high=5.", "LIST"),
]
Quantiles = Annotated[
    Columns,
    o.flag(
        "Cut a numeric column into N levels, at the controls' quantiles. May be repeated.", "COL=N"
    ),
]
Cluster = Annotated[
    str | None,
    o.flag("The column that names each row's cluster, such as a family, for robust errors.", "COL"),
]


def numbers_in(text: str, flag: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between them, not {text!r}") from None


def scores_in(text: str | None) -> dict[str, float] | list[float] | None:
    if text is None:
        return None
    if "=" not in text:
        return numbers_in(text, "--scores")
    if unparsed := _SCORE.sub("", text).strip():
        raise InputError(f"--scores takes LEVEL=NUMBER for each level, not {unparsed!r}")
    pairs = _SCORE.findall(text)
    return {name: numbers_in(score, "--scores")[0] for name, score in pairs}


def with_references(options: dict[str, Any], references: Columns) -> dict[str, Any]:
    if not references:
        return options
    if "reference" in options:
        raise InputError("give the reference levels by --reference or by --option, and not both")
    if references == ["lowest"]:
        return options | {"reference": "lowest"}
    return options | {"reference": dict(o.assignments(references, "--reference"))}


def amounts_in(texts: Columns) -> dict[str, Any] | None:
    amounts = {name: number_in(text) or text for name, text in o.assignments(texts, "--per")}
    return amounts or None


def levels_in(texts: Columns) -> dict[str, Any] | None:
    given = o.assignments(texts, "--quantiles")
    return {name: int(text) if text.isdecimal() else text for name, text in given} or None


def with_first_row(error: InputError) -> str:
    """Returns the message, with how rows are numbered if it names one."""
    return str(error) if error.row is None else f"{error}. Row 0 is the first row below the header"


@contextmanager
def explaining_rows() -> Iterator[None]:
    """Adds to an error how rows are numbered, since a spreadsheet numbers them differently."""
    try:
        yield
    except InputError as error:
        if error.row is None:
            raise
        raise InputError(with_first_row(error), row=error.row) from None


def matching(
    patterns: Sequence[str],
    names: Sequence[str],
    others: Collection[str] = (),
    flag: str = "--exposure",
) -> list[str]:
    """Returns the `names` that are given or match a pattern. Patterns do not match `others`."""
    known, taken, columns = dict.fromkeys(names), {*map(name_key, others)}, []
    for pattern in patterns:
        if pattern in known or not is_pattern(pattern):
            columns.append(find_column(pattern, known, flag))
            continue
        matches = [name for name in fitting(pattern, names) if name_key(name) not in taken]
        if not matches:
            raise InputError(f"{flag}: no column's name matches {pattern!r}")
        columns += matches
    return list(dict.fromkeys(columns))


def kinds_for(kinds: Mapping[str, str], names: Sequence[str]) -> dict[str, Any]:
    return {
        name: kind
        for pattern, kind in kinds.items()
        for name in matching([pattern], names, flag="--kind")
    }


def chooser(
    columns: Sequence[str], patterns: Sequence[str], formula: object
) -> Callable[[Sequence[str]], Collection[str]]:
    """Returns a function that selects the columns of a wide file that a command may need.

    That function selects all columns if a requested column is not in the file.
    """

    def choose(names: Sequence[str]) -> Collection[str]:
        try:
            chosen = {*matching([*columns, *patterns], names)}
        except InputError:
            return names
        if formula:
            formula_text = name_key(str(formula))
            chosen |= {name for name in names if name_key(name) in formula_text}
        return chosen

    return choose
