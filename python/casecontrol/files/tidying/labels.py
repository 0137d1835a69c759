"""Value labels, as Stata, SPSS, SAS and R's haven have them."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from casecontrol.data.spelling import label_key
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import listed
from casecontrol.files.hints import Hints
from casecontrol.files.tidying.missing import by_column, with_blanks_filled, without_codes

Labels = Mapping[Any, str]


def _labelled(column: pl.Series, labels: Labels, used: bool, origin: Origin) -> pl.Series:
    """Returns the column with labels in place of its codes, if every code has a label."""
    if not labels:
        return column
    codes = column.drop_nulls().unique().sort().to_list()
    named = {code: labels[code] for code in codes if code in labels}
    if named and len(named) == len(codes):
        levels = list(dict.fromkeys(named.values()))
        origin.unordered.add(column.name)
        if len(levels) == len(codes):
            origin.codes[column.name] = dict(zip(levels, codes, strict=True))
        return column.replace_strict(named, return_dtype=pl.Enum(levels))
    if named and used and set(codes) != {0, 1}:
        origin.doubt(
            f"Column {column.name!r} keeps its numbers, since only some of them have labels "
            f"({listed(f'{code}: {label}' for code, label in named.items())}). "
            "If those codes mean a missing value, give them with missing= (--missing)."
        )
    return column


def with_labels(
    frame: pl.DataFrame,
    labels: Mapping[str, Labels],
    unknown: Mapping[str, pl.Series],
    hints: Hints,
    origin: Origin,
) -> pl.DataFrame:
    """Returns the frame with value labels in place of codes.

    Blanks and missing-value codes are handled first, since they decide which codes need a label.
    """

    def code_for(name: str, value: object) -> object:
        codes = (
            code
            for code, label in labels.get(name, {}).items()
            if label_key(label) == label_key(value)
        )
        return next(codes, value)

    blank = {name: code_for(name, value) for name, value in by_column(hints.blank, frame.columns)}
    frame = without_codes(with_blanks_filled(frame, blank, unknown, origin), hints, origin)
    used = hints.in_use(frame.columns)
    return pl.DataFrame(
        [
            _labelled(column, labels.get(column.name, {}), column.name in used, origin)
            for column in frame
        ]
    )
