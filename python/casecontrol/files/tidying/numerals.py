"""Converting text to numbers, wherever that loses nothing."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import polars as pl

from casecontrol.data.names import name_key
from casecontrol.data.spelling import MISSING_WORDS
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.files.tidying.cells import plainly_named, with_columns

_GROUPING = " '\u2019\u00a0\u202f"
_PERCENT = "[ \u00a0\u202f]?%$"
_NOT_AS_PRINTED = r"\.([0-9]*0)?$|^[.+]|^[0-9]+[eE][0-9]+$|^[0-9]{16,}$"
_ADVICE = "give the decimal mark with read(..., decimal=) (--decimal)"
# How many of a column's cells are searched for a sign of the decimal mark.
_SEARCHED = 100_000
# A "tick all that apply" question has at most this many answers.
_MOST_TICKS = 20


def _other(mark: str) -> str:
    return "." if mark == "," else ","


def _pattern(decimal: str) -> str:
    integer_part = rf"([0-9]*|[1-9][0-9]{{0,2}}([{_other(decimal)}{_GROUPING}][0-9]{{3}})+)"
    return rf"^[-+−]?{integer_part}([{decimal}][0-9]*)?([eE][-+]?[0-9]+)?$"


def _are_lists(text: pl.Series) -> bool:
    """Returns whether spaces separate codes, as in `101 102`, and not thousands (`1 050`)."""
    cells = text.drop_nulls().head(_SEARCHED)
    spaced = cells.filter(cells.str.contains(" ", literal=True))
    if not len(spaced) or not spaced.str.contains(r"^[0-9]+( [1-9][0-9]{2})+$").all():
        return False
    codes = {code for cell in spaced.unique() for code in cell.split()}
    return min(map(len, codes)) == 3 or 2 * len(codes & {*cells.unique()}) >= len(codes)


class Numerals(NamedTuple):
    """A column of text, and each decimal mark with which all its cells are numbers."""

    text: pl.Series
    marks: list[str]
    percent: bool

    @classmethod
    def of(cls, text: pl.Series, decimal: str | None) -> "Numerals":
        # Most text columns can be ruled out from their first rows.
        if len(text) > 100 and not cls.of(text[:100], decimal or ".,").marks:
            return cls(text, [], False)
        if not text.str.contains("[0-9]$").all():
            text = text.set(
                text.str.to_lowercase().is_in(list(MISSING_WORDS)).fill_null(False), None
            )
        percent = bool(text.str.ends_with("%").any())
        if percent and text.str.contains("%$|^0$").all():
            text = text.str.replace(_PERCENT, "")
        marks = [mark for mark in decimal or ".," if text.str.contains(_pattern(mark)).all()]
        return cls(text, [] if marks and not decimal and _are_lists(text) else marks, percent)

    def unclear(self) -> str | None:
        """Returns a cell whose value depends on the decimal mark, preferring one with a comma."""
        for mark in ",." if len(self.marks) == 2 else "":
            if len(marked := self.text.filter(self.text.str.contains(mark, literal=True))):
                return str(marked[0])
        return None

    def normalised(self, decimal: str) -> pl.Series:
        """Returns the text with a decimal point, an ASCII minus and no thousands separator."""
        text = self.text.str.replace_all(f"[{_other(decimal)}{_GROUPING}]", "")
        return text.str.replace_many([",", "−"], [".", "-"])


def _cast(text: pl.Series, *dtypes: type[pl.DataType]) -> pl.Series | None:
    """Returns the text as the first of `dtypes` that every cell fits, or None."""
    for dtype in dtypes:
        if text[:100].cast(dtype, strict=False).null_count() == text[:100].null_count():
            numbers = text.cast(dtype, strict=False)
            if numbers.null_count() == text.null_count():
                return numbers
    return None


def as_numbers(text: pl.Series, decimal: str | None, delimiter: str = ",") -> pl.Series | None:
    """Returns one column as numbers, without reference to other columns.

    Returns None if a cell is not a number, or if its decimal mark may be a thousands separator.
    """
    if (integers := _cast(text, pl.Int64)) is not None:
        return integers
    numerals = Numerals.of(text, decimal)
    unclear = numerals.unclear()
    if not numerals.marks or numerals.percent or (unclear and ("," in unclear or delimiter == ";")):
        return None
    return _cast(numerals.normalised(numerals.marks[0]), pl.Int64, pl.Float64)


def _may_be_ticks(cells: pl.Series) -> bool:
    """Returns whether the cells may list ticked answers, as `1,2` lists the first two."""
    marked = cells.filter(cells.str.contains(",", literal=True)).unique()
    lists = [cell.split(",") for cell in marked]
    answers = {*map(str, range(1, _MOST_TICKS + 1))}
    return bool(lists) and all(
        len({*ticks}) == len(ticks) and {*ticks} <= answers for ticks in lists
    )


class DecimalEvidence:
    """What the columns of one or more files show about the decimal mark."""

    def __init__(self, frames: Iterable[pl.DataFrame]) -> None:
        self._frames = frames

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks in use, with `"ticks"` for commas that may separate a list."""
        marks = set()
        for column in (column for frame in self._frames for column in frame):
            if column.dtype != pl.String:
                continue
            cells = plainly_named(column).drop_nulls().head(_SEARCHED).str.replace(_PERCENT, "")
            cells = cells.filter(cells.str.contains("[0-9]"))
            fits = {mark: cells.str.contains(_pattern(mark)) for mark in ".,"}
            for mark in ".,":
                # A few typing errors do not hide a column's decimal mark.
                if (
                    10 * fits[mark].sum() >= 9 * len(cells)
                    and (fits[mark] & ~fits[_other(mark)]).any()
                ):
                    marks.add("ticks" if mark == "," and _may_be_ticks(cells) else mark)
        return marks


def _has_leading_zeros(text: pl.Series) -> bool:
    suspects = text.filter((text < "1") & (text.str.len_bytes() > 1))
    return bool(suspects.str.contains(r"^[-+]?0[0-9]").any())


def _looks_grouped(text: pl.Series) -> bool:
    """Returns whether the points look like thousands separators, as in 2.400 beside 600.

    Someone who wrote three decimal places would have written 600.000.
    """
    marked = text.str.contains(".", literal=True)
    bare = text.filter(~marked).cast(pl.Float64, strict=False).abs()
    padded = text.filter(marked).str.ends_with("0").any()
    return bool((bare > 0).any() and (padded or (bare >= 100).all()))


class NumberParser(NamedTuple):
    """Converts each column of text to numbers, if its cells are numbers."""

    decimal: str | None
    delimiter: str
    evidence: DecimalEvidence
    used: Collection[str]
    origin: Origin

    def typed(
        self, frame: pl.DataFrame, exact: Mapping[str, pl.Series], verbatim: Collection[str] = ()
    ) -> pl.DataFrame:
        """Returns the frame with its text columns converted to the types of their values.

        `exact` has the cells that were stored as numbers, which are never parsed again.
        """
        converted = {}
        as_typed = {*map(name_key, verbatim)}
        for name in (name for name, dtype in frame.schema.items() if dtype == pl.String):
            text = plainly_named(frame.get_column(name))
            if name in exact:
                converted[name] = self._among_numbers(name, text, exact[name])
            elif not (as_typed and name_key(name) in as_typed):
                converted[name] = self._column(name, text)
        return with_columns(frame, converted)

    def _among_numbers(self, name: str, text: pl.Series, exact: pl.Series) -> pl.Series:
        stored = exact.is_not_null() & text.is_not_null()
        as_typed = text.set(stored, None)
        # A sheet stores 15% as 0.15.
        if as_typed.str.ends_with("%").any():
            return text
        parsed = self._column(name, as_typed, keep_apart=False)
        if parsed.dtype == pl.String:
            return text
        numbers = exact.zip_with(stored, parsed.cast(pl.Float64))
        if not (numbers.abs() < 2**53).all():
            return numbers if parsed.dtype == pl.Float64 else self._column(name, text)
        return numbers.cast(pl.Int64) if (numbers == numbers.round()).all() else numbers

    def _column(self, name: str, text: pl.Series, keep_apart: bool = True) -> pl.Series:
        """Returns the column as numbers, unless that could merge identifiers such as 7 and 007."""
        numbers = _cast(text, pl.Int64)
        normalised = text
        if numbers is None:
            numerals = Numerals.of(text, self.decimal)
            if (mark := self._mark(name, numerals)) is None:
                return text
            normalised = numerals.normalised(mark)
            numbers = _cast(normalised, pl.Int64, pl.Float64)
        if numbers is None or _has_leading_zeros(text):
            return text
        # 1.1 and 1.10 stay distinct as text. They get a decimal point, so they can be parsed later.
        if keep_apart and numbers.dtype == pl.Float64:
            distinct = normalised.unique()
            if numbers.n_unique() < len(distinct):
                return normalised
            # The column may turn out to hold ids or codes.
            self.origin.spellings[name] = distinct.filter(distinct.str.contains(_NOT_AS_PRINTED))
        return numbers

    def _mark(self, name: str, numerals: Numerals) -> str | None:
        """Returns the column's decimal mark, or None if it is unclear or the column is text."""
        cell = numerals.unclear()
        if cell is None:
            commas = numerals.marks == [","] and self.delimiter == "," and not self.decimal
            if commas and name in self.used and _may_be_ticks(numerals.text.drop_nulls()):
                self.origin.doubt(
                    f"Column {name!r} was read as numbers with a decimal comma, but may list"
                    f" several answers. If so, give each answer a column; if not, {_ADVICE}."
                )
            return next(iter(numerals.marks), None)
        other_marks = self.evidence.marks - {"ticks"}
        semicolons = self.delimiter == ";"
        if len(other_marks) == 1:
            mark = min(other_marks)
            doubtful = semicolons and mark == "." and "," in cell
        elif semicolons and self.evidence.marks == {"ticks"}:
            mark, doubtful = ",", "," in cell
        elif semicolons or "," in cell:
            return None
        else:
            mark, doubtful = ".", bool(other_marks) or _looks_grouped(numerals.text)
        if doubtful and name in self.used:
            meaning = "a decimal mark" if mark in cell else "a thousands separator"
            self.origin.doubt(
                f"In column {name!r}, the mark in {cell!r} was read as {meaning}. To be"
                f" sure, {_ADVICE}."
            )
        return mark
