"""What the commands on a file with a row a person share: their flags, and reading it."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

from casecontrol.cli import options as o
from casecontrol.data.names import find_column, fitting, is_pattern, name_key
from casecontrol.data.spelling import number_in
from casecontrol.errors import InputError

Columns = list[str] | None

Strata = Annotated[Columns, o.flag("The column of matched sets or strata; may be repeated.", "COL")]
Covariates = Annotated[
    Columns, o.flag("A column to adjust for, or a pattern such as 'PC*'; may be repeated.", "COL")
]
By = Annotated[Columns, o.flag("The column of subgroups to compare.", "COL")]
Count = Annotated[str | None, o.flag("The column of how many people a row stands for.", "COL")]
Repeats = Annotated[
    str | None, o.flag("The column of how many matched sets a set stands for.", "COL")
]
Time = Annotated[str | None, o.flag("For person-time, the column of time at risk.", "COL")]
Kinds = Annotated[
    Columns,
    o.flag("Read a column as number, category, verbatim or genotype; may be repeated.", "COL=KIND"),
]
CaseValue = Annotated[str | None, o.flag("The value that marks a case.", "VALUE")]
ExposedValue = Annotated[str | None, o.flag("The value that marks the exposed.", "VALUE")]
Layout = Annotated[
    str, o.flag("What a row is: people, sets (a matched set), or counts (a group).", "NAME")
]
Controls = Annotated[
    Columns, o.flag("For sets, each control's column; for counts, that of the controls.", "COL")
]
Total = Annotated[
    str | None,
    o.flag("For counts, in place of --control: the column of cases plus controls.", "COL"),
]
Scores = Annotated[
    str | None, o.flag("For a trend, each level's score: 0,1,5 or low=0,mid=1,high=5.", "LIST")
]
References = Annotated[
    Columns,
    o.flag("The level that a column's others are compared with; may be repeated.", "COL=LEVEL"),
]
Per = Annotated[
    Columns, o.flag("Give a number's ratio for so many units, or for sd; may be repeated.", "COL=N")
]
Design = Annotated[str, o.flag("case-control, cohort or person-time.", "NAME")]


def numbers_in(text: str, flag: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between them, not {text!r}") from None


def scores_in(text: str | None) -> dict[str, float] | list[float] | None:
    if text is None or "=" not in text:
        return None if text is None else numbers_in(text, "--scores")
    # A label may hold a comma or an equals sign, as in <=5.
    pairs = re.findall(r"(.+?)=\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(?:,|$)", text)
    return {name: numbers_in(score, "--scores")[0] for name, score in pairs}


def with_references(options: dict[str, Any], given: Columns) -> dict[str, Any]:
    if given and "reference" in options:
        raise InputError("give the reference levels by --reference or by --option, and not both")
    return options | ({"reference": dict(o.assignments(given, "--reference"))} if given else {})


def amounts_in(given: Columns) -> dict[str, Any] | None:
    amounts = {name: number_in(text) or text for name, text in o.assignments(given, "--per")}
    return amounts or None


@contextmanager
def explaining_rows() -> Iterator[None]:
    """The library counts a frame's rows, which a reader would take for the spreadsheet's."""
    try:
        yield
    except InputError as error:
        if error.row is None:
            raise
        raise InputError(f"{error}. Row 0 is the first below the header", row=error.row) from None


def matching(
    patterns: Sequence[str],
    names: Sequence[str],
    others: Collection[str] = (),
    flag: str = "--exposure",
) -> list[str]:
    """The `names` that are given or match a pattern. A pattern leaves out the `others`."""
    known, taken, found = dict.fromkeys(names), {*map(name_key, others)}, []
    for pattern in patterns:
        if pattern in known or not is_pattern(pattern):
            found.append(find_column(pattern, known, flag))
            continue
        these = [name for name in fitting(pattern, names) if name_key(name) not in taken]
        if not these:
            raise InputError(f"{flag}: no column's name matches {pattern!r}")
        found += these
    return list(dict.fromkeys(found))


def kinds_for(given: Mapping[str, str], names: Sequence[str]) -> dict[str, Any]:
    return {
        name: kind for one, kind in given.items() for name in matching([one], names, flag="--kind")
    }


def chooser(
    given: Sequence[str], patterns: Sequence[str], formula: object
) -> Callable[[Sequence[str]], Collection[str]]:
    """Of a wide file's columns, those that a command may need; or all, if one is not there."""

    def choose(names: Sequence[str]) -> Collection[str]:
        try:
            chosen = {*matching([*given, *patterns], names)}
        except InputError:
            return names
        if formula:
            written = name_key(str(formula))
            chosen |= {name for name in names if name_key(name) in written}
        return chosen

    return choose
