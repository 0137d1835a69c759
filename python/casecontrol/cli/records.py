"""The flags that give a file of records, and a window over them."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from casecontrol.cli import file_flags
from casecontrol.cli import options as o
from casecontrol.cli import subjects as s
from casecontrol.data import Records, Window
from casecontrol.data.spelling import number_in
from casecontrol.data.subjects.dated.records import regrouped
from casecontrol.errors import InputError

if TYPE_CHECKING:
    import polars as pl

IndexTime = Annotated[
    str | None,
    o.flag("The column with each row's own time, before which --records are counted.", "COL"),
]
RecordId = Annotated[
    str | None, o.flag("The column of ids in the file of records, if it differs from --id.", "COL")
]
Until = Annotated[
    str | None, o.flag("The column with the time to which each of --records lasts.", "COL")
]
Value = Annotated[str | None, o.flag("The column with the amount of exposure in --records.", "COL")]
Groups = Annotated[
    s.Columns,
    o.flag(
        "A group of the records' codes, such as 'NSAID=M01A*,N02BA01'. May be repeated. A number"
        " makes a group of each prefix of that length.",
        "NAME=CODES",
    ),
]
Lookback = Annotated[
    float | None,
    o.flag(
        "How long before the index time a record counts, in days if the times are dates. The"
        " default has no limit.",
        "N",
    ),
]
Lag = Annotated[
    float | None, o.flag("How much of the time just before the index time to leave out.", "N")
]
Summary = Annotated[
    str | None,
    o.flag("What to take of the records: any (the default), count, or the sum of --value.", "NAME"),
]
Recency = Annotated[
    str | None,
    o.flag(
        "Levels by how recent the last record of one code is, in place of --lookback, as in"
        " current=30,recent=90,past=all.",
        "LIST",
    ),
]
DateOrder = Annotated[
    str | None,
    o.flag("The order in dates that could be read two ways: dmy, mdy or ymd.", "ORDER"),
]


def _codes(text: str) -> list[str]:
    return [code.strip() for code in text.split(",") if code.strip()]


def named_codes(texts: Sequence[str], flag: str) -> dict[str, list[str]]:
    return {name: _codes(codes) for name, codes in o.assignments(texts, flag)}


def groups_in(texts: Sequence[str] | None) -> Any:
    if not texts:
        return None
    if all(length.isdecimal() for text in texts for length in _codes(text)):
        return [int(length) for text in texts for length in _codes(text)]
    if any(text.isdecimal() for text in texts):
        raise InputError("--groups takes either lengths of prefixes or NAME=CODES, and not both")
    return named_codes(texts, "--groups")


def refuse_unused(flags: Mapping[str, object], needed: str) -> None:
    for name in (name for name, value in flags.items() if value is not None):
        raise InputError(f"--{name.replace('_', '-')} is used only with {needed}: leave it out")


def load_records(
    path: Path, columns: Sequence[str], name: str, flags: file_flags.FileFlags
) -> "pl.DataFrame":
    """Returns a file of records. Of the flags that name columns, it takes those for its own."""
    own = flags.of_columns(columns)._replace(header_row=None, all_rows=True)
    hints = replace(own.hints(columns, choose=s.chooser(columns, [], None)), verbatim=[name])
    return file_flags.load([path], None, hints)


class RecordFlags(NamedTuple):
    """A file of dated records. Each field holds the value of the flag of the same name."""

    records: Path | None
    id: str | None
    name: str | None
    time: str | None
    groups: s.Columns
    date_order: str | None
    until: str | None = None
    value: str | None = None

    @property
    def columns(self) -> list[str]:
        return (
            [*filter(None, [self.name, self.time, self.until, self.value])] if self.records else []
        )

    def read(self, flags: file_flags.FileFlags, wanted: Sequence[str] | None) -> Records:
        """Returns the `wanted` codes, patterns or groups, or else all of them."""
        if not (self.records and self.id and self.name and self.time):
            raise InputError(
                "a file of dated records needs --id COL, --name COL and --time COL: its columns"
                " that say who, which code and when"
            )
        # A code for every column must not remove an id or a drug's code that happens to equal it.
        general = [code for code in flags.missing or () if "=" not in code]
        own = [f"{column}={code}" for column in self.columns[1:] for code in general]
        flags = flags._replace(missing=[*(flags.missing or ()), *own])
        frame = load_records(self.records, [self.id, *self.columns], self.name, flags)
        try:
            records = Records(
                frame,
                id=self.id,
                name=self.name,
                time=self.time,
                until=self.until,
                value=self.value,
                groups=groups_in(self.groups),
                date_order=self.date_order,  # type: ignore[arg-type]
                progress=sys.stderr.isatty(),
            )
            return named(records, wanted) if wanted else records
        except InputError as error:
            raise InputError(f"in {self.records}, {error}", row=error.row) from None


def named(records: Records, wanted: Sequence[str]) -> Records:
    """Returns the records of some names. Codes with commas between them are taken together."""
    if any("," in text and text not in records for text in wanted):
        return regrouped(records, {text: _codes(text) for text in wanted})
    return records[wanted[0] if len(wanted) == 1 else wanted]


class WindowFlags(NamedTuple):
    lookback: Lookback = None
    lag: Lag = None
    summary: Summary = None
    recency: Recency = None

    def check(self, records: RecordFlags, index_time: str | None) -> bool:
        """Returns whether the records are dated, after refusing any flag that would have no use."""
        if not (records.records and index_time):
            unused = self._asdict() | {"until": records.until, "date_order": records.date_order}
            refuse_unused(unused, "--records and --index-time")
            return False
        if self.recency is not None and (self.lookback, self.summary) != (None, None):
            raise InputError("--recency has its own lookbacks: leave out --lookback and --summary")
        if (records.value is None) == (self.summary == "sum"):
            raise InputError("with dated records, give --value COL and --summary sum together")
        return True

    def of(self, records: Records) -> Window:
        if self.recency is None:
            return records.window(self.lookback, self.lag or 0, self.summary or "any")  # type: ignore[arg-type]
        lookbacks: dict[str, Any] = {}
        for label, text in o.assignments(_codes(self.recency), "--recency"):
            length = number_in(text)
            lookbacks[label] = None if text == "all" else text if length is None else length
        return records.recency(lookbacks, self.lag or 0)
