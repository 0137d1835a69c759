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
from casecontrol.files.tidying.joining import are_of_the_same_people, joined
from casecontrol.files.tidying.missing import check_columns, with_blanks_filled, without_codes
from casecontrol.files.tidying.numerals import Signs, Typist
from casecontrol.files.tidying.other_rows import data_rows
from casecontrol.files.tidying.stacking import Part, labels_of, stacked


def _cells(path: Path, hints: Hints, origin: Origin) -> tuple[pl.DataFrame, Contents]:
    with opened(path, hints, origin) as contents:
        frame = pl.concat(contents.blocks)
    first = plainly_named(frame.to_series(0))
    listing = contents.delimiter == " " and [*map(is_unnamed, frame.columns[:2])] == [True, False]
    if listing and first.n_unique() < 0.75 * len(first):
        raise InputError(
            f"cannot read {path}: its row names start again, as in a listing that was too wide for"
            " the screen. Save the data as CSV"
        )
    if not hints.all_rows and (kept := data_rows(frame, hints.counts, origin)) is not None:
        exact = {name: numbers.filter(kept) for name, numbers in contents.exact.items()}
        unknown = {name: cells.filter(kept) for name, cells in contents.unknown.items()}
        frame, contents = frame.filter(kept), contents._replace(exact=exact, unknown=unknown)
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
    """Reads the files and sheets into one frame.

    Small integers in a wide file take one byte each, unless `widen` makes them 64-bit for
    arithmetic.
    """
    each: Sequence[str | int | None] = sheets or [None]
    parts = [Part(path, sheet) for path in paths for sheet in each]
    if len({(part.path.resolve(), part.sheet) for part in parts}) < len(parts):
        raise InputError("a file or a sheet is given twice, which would count its rows twice")
    hints, origin = _for_parts(hints, len(parts) > 1), Origin([*map(InputFile.at, paths)])
    prefixes = [f"{part}: " if len(parts) > 1 else "" for part in parts]
    found, codes = [], []
    for part, prefix in zip(parts, prefixes, strict=True):
        origin.part, origin.codes = prefix, {}
        found.append(_cells(part.path, replace(hints, sheet=part.sheet), origin))
        codes.append(origin.codes)

    frames, of_all = [], Signs([frame for frame, _ in found])
    for (frame, contents), prefix in zip(found, prefixes, strict=True):
        origin.part = prefix
        if contents.delimiter is not None:
            own = Signs([frame])
            signs = of_all if len(parts) > 1 and not own.marks else own
            used = hints.in_use(frame.columns)
            typist = Typist(hints.decimal, contents.delimiter, signs, used, origin)
            frame = typist.typed(frame, contents.exact, hints.verbatim)
            if widen and contents.delimiter:
                frame = frame.with_columns(pl.col(pl.Int8).cast(pl.Int64))
        frames.append(without_codes(frame, hints, origin))

    origin.part = ""
    if len(parts) > 1 and hints.keys and are_of_the_same_people(frames, hints.keys):
        frames = [joined(frames, [*map(str, parts)], hints.keys, origin)]
        origin.codes = {name: own for one in codes for name, own in one.items()}
    elif len(parts) > 1:
        named = [
            part._replace(sheet=one.sheet or part.sheet) if sheets else part
            for part, (_, one) in zip(parts, found, strict=True)
        ]
        frames = [stacked(frames, labels_of(named), hints, origin)]
        origin.codes = {k: v for k, v in codes[0].items() if all(one.get(k) == v for one in codes)}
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
