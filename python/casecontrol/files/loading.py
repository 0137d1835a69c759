"""From files to one frame: rows set aside, columns typed, and parts stacked or joined."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from casecontrol.data.names import is_unnamed, name_key
from casecontrol.data.spelling import label_key
from casecontrol.data.subjects.columns.origin import InputFile, Origin
from casecontrol.errors import InputError
from casecontrol.files.contents import Contents
from casecontrol.files.hints import Hints
from casecontrol.files.source import opened
from casecontrol.files.tidying.cells import plainly_named, without_padding
from casecontrol.files.tidying.joining import are_of_the_same_people, joined, refuse_strangers
from casecontrol.files.tidying.missing import check_columns, with_blanks_filled, without_codes
from casecontrol.files.tidying.numerals import DecimalEvidence, NumberParser
from casecontrol.files.tidying.other_rows import data_rows
from casecontrol.files.tidying.spellings import kept_apart
from casecontrol.files.tidying.stacking import Part, labels_of, stacked


def _cells(path: Path, hints: Hints, origin: Origin) -> tuple[pl.DataFrame, Contents]:
    """Returns the data rows of one file or sheet, before text is converted to numbers."""
    with opened(path, hints, origin) as contents:
        frame = pl.concat(contents.blocks)
    first_column = plainly_named(frame.to_series(0))
    has_row_names = [*map(is_unnamed, frame.columns[:2])] == [True, False]
    is_listing = contents.delimiter == " " and has_row_names
    if is_listing and first_column.n_unique() < 0.75 * len(first_column):
        raise InputError(
            f"cannot read {path}: its row names repeat, as in a printed table that was too wide"
            " for the screen. Save the data as CSV"
        )
    if not hints.all_rows and (kept := data_rows(frame, hints.counts, origin)) is not None:
        exact = {name: numbers.filter(kept) for name, numbers in contents.exact.items()}
        unknown = {name: cells.filter(kept) for name, cells in contents.unknown.items()}
        frame = frame.filter(kept)
        contents = contents._replace(exact=exact, unknown=unknown)
    if contents.delimiter is not None:
        frame = without_padding(frame)
    if not contents.filled:
        frame = with_blanks_filled(frame, hints.blank, contents.unknown, origin)
    if contents.delimiter is not None:
        # Codes are first removed as text, since one like "?" would stop a column being numeric.
        # They are compared as labels, since the decimal mark is not yet known.
        frame = without_codes(frame, hints, origin, label_key)
    return frame, contents


def load(
    paths: Sequence[Path], sheets: Sequence[str | int], hints: Hints, widen: bool = False
) -> pl.DataFrame:
    """Returns the files and sheets as one frame.

    Small integers in a wide file take one byte each, unless `widen` makes them 64-bit for
    arithmetic.
    """
    chosen_sheets: Sequence[str | int | None] = sheets or [None]
    parts = [Part(path, sheet) for path in paths for sheet in chosen_sheets]
    if len({(part.path.resolve(), part.sheet) for part in parts}) < len(parts):
        raise InputError("a file or a sheet is given twice, which would count its rows twice")
    hints = _for_parts(hints, len(parts) > 1)
    origin = Origin([*map(InputFile.at, paths)])
    prefixes = [f"{part}: " if len(parts) > 1 else "" for part in parts]
    untyped, codes = [], []
    for part, prefix in zip(parts, prefixes, strict=True):
        origin.part = prefix
        origin.codes = {}
        untyped.append(_cells(part.path, replace(hints, sheet=part.sheet), origin))
        codes.append(origin.codes)

    frames, spellings = [], []
    evidence_of_all = DecimalEvidence([frame for frame, _ in untyped])
    for (frame, contents), prefix in zip(untyped, prefixes, strict=True):
        origin.part, origin.spellings = prefix, {}
        spellings.append(origin.spellings)
        if contents.delimiter is not None:
            evidence = DecimalEvidence([frame])
            if len(parts) > 1 and not evidence.marks:
                evidence = evidence_of_all
            used = hints.in_use(frame.columns)
            parser = NumberParser(hints.decimal, contents.delimiter, evidence, used, origin)
            frame = parser.typed(frame, contents.exact, hints.verbatim)
            if widen and contents.delimiter:
                frame = frame.with_columns(pl.col(pl.Int8).cast(pl.Int64))
        frames.append(without_codes(frame, hints, origin))

    origin.part = ""
    keys = {name for frame in frames for name in hints.keys(frame.columns)} if hints.keys else set()
    if len(parts) > 1 or keys:
        frames, origin.spellings = kept_apart(frames, spellings, keys)
    if len(parts) > 1 and hints.keys and are_of_the_same_people(frames, hints.keys):
        frames = [joined(frames, [*map(str, parts)], hints.keys, origin)]
        origin.codes = dict(item for part_codes in codes for item in part_codes.items())
    elif len(parts) > 1:
        if hints.keys:
            refuse_strangers(frames, [*map(str, parts)], hints.keys)
        named_parts = [
            part._replace(sheet=contents.sheet or part.sheet) if sheets else part
            for part, (_, contents) in zip(parts, untyped, strict=True)
        ]
        frames = [stacked(frames, labels_of(named_parts), hints, origin)]
        origin.codes = {
            name: column_codes
            for name, column_codes in codes[0].items()
            if all(part_codes.get(name) == column_codes for part_codes in codes)
        }
    check_columns(hints, frames[0].columns)
    origin.attach_to(frames[0])
    return frames[0]


def _for_parts(hints: Hints, stacking: bool) -> Hints:
    """Returns the hints for a single part, which lacks the columns that stacking adds."""
    choose = hints.choose or list
    if not stacking:
        return replace(hints, choose=choose)
    added = ["file", "sheet"]
    return replace(
        hints,
        wanted=[name for name in hints.wanted if name_key(name) not in added],
        choose=lambda names: choose([*names, *added]),
    )
