"""From cells of text to columns of numbers, wherever that loses nothing."""

import polars as pl

from casecontrol.data.spelling import MISSING_WORDS
from casecontrol.files.header import BLANKS, unnamed

_GROUPING = " '\u2019\u00a0\u202f"


def plainly_named(column: pl.Series) -> pl.Series:
    """Polars reads a name like `*` or `^a$` as a pattern, even in a column's own methods."""
    return column.alias("values")


def stripped(frame: pl.DataFrame) -> pl.DataFrame:
    """Without stray spaces; a blank cell is null."""
    text = pl.col(pl.String).str.strip_chars(BLANKS)
    return frame.with_columns(pl.when(text != "").then(text))


def trimmed(frame: pl.DataFrame) -> pl.DataFrame:
    """`stripped`, and without blank rows."""
    frame = stripped(frame)
    if min(frame.null_count().row(0)) == 0:
        return frame
    return frame.filter(pl.any_horizontal(pl.all().is_not_null()))


def without_padding(frame: pl.DataFrame) -> pl.DataFrame:
    """Without the columns that have neither a name nor a value."""
    blank = (column for i, column in enumerate(frame) if column.name == unnamed(i))
    return frame.drop(column.name for column in blank if column.null_count() == len(column))


def _pattern(decimal: str) -> str:
    grouping = ",."[decimal == ","] + _GROUPING
    whole = rf"([0-9]*|[1-9][0-9]{{0,2}}([{grouping}][0-9]{{3}})+)"
    return rf"^[-+−]?{whole}([{decimal}][0-9]*)?([eE][-+]?[0-9]+)?$"


def as_numbers(text: pl.Series, decimal: str | None, delimiter: str = ",") -> pl.Series | None:
    """None if some cell is no number, or if the cells do not show which mark is the decimal one."""
    whole = text.cast(pl.Int64, strict=False)
    if whole.null_count() == text.null_count():
        return whole
    text = text.set(text.str.to_lowercase().is_in(list(MISSING_WORDS)).fill_null(False), None)
    fitting = [mark for mark in decimal or ".," if text.str.contains(_pattern(mark)).all()]
    # 1,234 could be either. So could 1.234, but only in a file with semicolons.
    if not fitting or (
        len(fitting) == 2 and text.str.contains("[.,]" if delimiter == ";" else ",").any()
    ):
        return None
    grouping = ",."[fitting[0] == ","] + _GROUPING
    text = text.str.replace_all(f"[{grouping}]", "").str.replace_many([",", "−"], [".", "-"])
    for dtype in (pl.Int64, pl.Float64):
        numbers = text.cast(dtype, strict=False)
        if numbers.null_count() == text.null_count():
            return numbers
    return None


def _typed(text: pl.Series, decimal: str | None, delimiter: str = ",") -> pl.Series:
    """Numbers, unless they may be identifiers that numbers would merge, like 7 and 007."""
    numbers = as_numbers(text, decimal, delimiter) if text.dtype == pl.String else None
    if numbers is None or text.str.contains(r"^[-+]?0[0-9]").any():
        return text
    if (
        numbers.dtype == pl.Float64
        and numbers.drop_nulls().n_unique() < text.filter(numbers.is_not_null()).n_unique()
    ):
        # 1.1 and 1.10 stay apart, but with a decimal point, for those who want their values.
        return text.str.replace(",", ".", literal=True) if as_numbers(text, ".") is None else text
    return numbers


def typed(frame: pl.DataFrame, decimal: str | None, delimiter: str) -> pl.DataFrame:
    """Each column as numbers if it can be. One that shows the decimal mark settles the others."""
    names = [name for name, dtype in frame.schema.items() if dtype == pl.String]
    texts = [plainly_named(frame.get_column(name)) for name in names]
    columns = [_typed(text, decimal, delimiter) for text in texts]
    shown = {
        mark
        for text, column in zip(texts, columns, strict=True)
        if text.dtype == pl.String and column.dtype == pl.Float64
        for mark in ".,"
        if text.str.contains(rf"[{mark}]([0-9]{{1,2}}|[0-9]{{4,}})$").any()
    }
    if decimal is None and len(shown) == 1:
        columns = [_typed(column, min(shown), delimiter) for column in columns]
    found = dict(zip(names, columns, strict=True))
    return pl.DataFrame(
        [found[one.name].alias(one.name) if one.name in found else one for one in frame]
    )
