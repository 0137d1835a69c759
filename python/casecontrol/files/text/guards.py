"""Removing the apostrophe that keeps a spreadsheet from running text as a formula."""

import re

import polars as pl

from casecontrol.files.tidying.cells import plainly_named, with_columns
from casecontrol.files.writing.safely import FORMULA, NUMBER

_GUARDED = f"^'{FORMULA.removeprefix('^')}"
# A number is never guarded, and an apostrophe at each end is a pair of quotes.
_NOT_GUARDED = f"^'{NUMBER.removeprefix('^')}|'$"


def unguarded_name(name: str) -> str:
    return name[1:] if re.match(_GUARDED, name) and not re.search(_NOT_GUARDED, name) else name


def unguarded(frame: pl.DataFrame) -> pl.DataFrame:
    changed = {}
    for name in (name for name, dtype in frame.schema.items() if dtype == pl.String):
        text = plainly_named(frame.get_column(name))
        if text.str.starts_with("'").any():
            is_guarded = text.str.contains(_GUARDED) & ~text.str.contains(_NOT_GUARDED)
            changed[name] = text.str.slice(1).zip_with(is_guarded.fill_null(False), text)
    return with_columns(frame, changed)
