"""From text to numbers, wherever that loses nothing."""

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
_ADVICE = "name the decimal mark with read(..., decimal=) (--decimal)"
# How many of a column's cells are searched for a sign of the decimal mark.
_SEARCHED = 100_000
# A "tick all that apply" question has at most this many answers.
_MOST_TICKS = 20


def _other(mark: str) -> str:
    return ",."[mark == ","]


def _pattern(decimal: str) -> str:
    whole = rf"([0-9]*|[1-9][0-9]{{0,2}}([{_other(decimal)}{_GROUPING}][0-9]{{3}})+)"
    return rf"^[-+−]?{whole}([{decimal}][0-9]*)?([eE][-+]?[0-9]+)?$"


def _are_lists(text: pl.Series) -> bool:
    """Whether spaces part codes, as in `101 102`, and not thousands, as in `1 050`."""
    cells = text.drop_nulls().head(_SEARCHED)
    spaced = cells.filter(cells.str.contains(" ", literal=True))
    if not len(spaced) or not spaced.str.contains(r"^[0-9]+( [1-9][0-9]{2})+$").all():
        return False
    codes = {code for cell in spaced.unique() for code in cell.split()}
    return min(map(len, codes)) == 3 or 2 * len(codes & {*cells.unique()}) >= len(codes)


class Numerals(NamedTuple):
    """A column whose cells are all numbers, by each of `marks` as the decimal one."""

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

    def plain(self, decimal: str) -> pl.Series:
        text = self.text.str.replace_all(f"[{_other(decimal)}{_GROUPING}]", "")
        return text.str.replace_many([",", "−"], [".", "-"])


def _cast(text: pl.Series, *dtypes: type[pl.DataType]) -> pl.Series | None:
    for dtype in dtypes:
        if text[:100].cast(dtype, strict=False).null_count() == text[:100].null_count():
            numbers = text.cast(dtype, strict=False)
            if numbers.null_count() == text.null_count():
                return numbers
    return None


def as_numbers(text: pl.Series, decimal: str | None, delimiter: str = ",") -> pl.Series | None:
    """Parses one column as numbers, without reference to other columns.

    Returns None if a cell is not a number, or if its decimal mark may be a thousands separator.
    """
    if (whole := _cast(text, pl.Int64)) is not None:
        return whole
    found = Numerals.of(text, decimal)
    unclear = found.unclear()
    if not found.marks or found.percent or (unclear and ("," in unclear or delimiter == ";")):
        return None
    return _cast(found.plain(found.marks[0]), pl.Int64, pl.Float64)


def _may_be_ticks(cells: pl.Series) -> bool:
    """Returns whether the cells may list ticked answers, as `1,2` lists the first two."""
    marked = cells.filter(cells.str.contains(",", literal=True)).unique()
    lists = [cell.split(",") for cell in marked]
    answers = {*map(str, range(1, _MOST_TICKS + 1))}
    return bool(lists) and all(len({*one}) == len(one) and {*one} <= answers for one in lists)


class Signs:
    """What the columns of a file, or of several that are stacked, show of the decimal mark."""

    def __init__(self, frames: Iterable[pl.DataFrame]) -> None:
        self._frames = frames

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks in use, with `"ticks"` for commas that may separate a list."""
        found = set()
        for column in (one for frame in self._frames for one in frame if one.dtype == pl.String):
            cells = plainly_named(column).drop_nulls().head(_SEARCHED).str.replace(_PERCENT, "")
            cells = cells.filter(cells.str.contains("[0-9]"))
            fits = {mark: cells.str.contains(_pattern(mark)) for mark in ".,"}
            for mark in ".,":
                # A few typing errors do not hide a column's decimal mark.
                if (
                    10 * fits[mark].sum() >= 9 * len(cells)
                    and (fits[mark] & ~fits[_other(mark)]).any()
                ):
                    found.add("ticks" if mark == "," and _may_be_ticks(cells) else mark)
        return found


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


class Typist(NamedTuple):
    """Gives each column of text its type."""

    decimal: str | None
    delimiter: str
    signs: Signs
    used: Collection[str]
    origin: Origin

    def typed(
        self, frame: pl.DataFrame, exact: Mapping[str, pl.Series], verbatim: Collection[str] = ()
    ) -> pl.DataFrame:
        """Returns the frame with its text columns converted to the types of their values.

        `exact` has the cells that were stored as numbers, which are never parsed again.
        """
        found, as_typed = {}, {*map(name_key, verbatim)}
        for name in (name for name, dtype in frame.schema.items() if dtype == pl.String):
            text = plainly_named(frame.get_column(name))
            if name in exact:
                found[name] = self._among_numbers(name, text, exact[name])
            elif not (as_typed and name_key(name) in as_typed):
                found[name] = self._column(name, text)
        return with_columns(frame, found)

    def _among_numbers(self, name: str, text: pl.Series, exact: pl.Series) -> pl.Series:
        stored = exact.is_not_null() & text.is_not_null()
        rest = text.set(stored, None)
        # A sheet stores 15% as 0.15.
        if rest.str.ends_with("%").any():
            return text
        parsed = self._column(name, rest, keep_apart=False)
        if parsed.dtype == pl.String:
            return text
        numbers = exact.zip_with(stored, parsed.cast(pl.Float64))
        if not (numbers.abs() < 2**53).all():
            return numbers if parsed.dtype == pl.Float64 else self._column(name, text)
        return numbers.cast(pl.Int64) if (numbers == numbers.round()).all() else numbers

    def _column(self, name: str, text: pl.Series, keep_apart: bool = True) -> pl.Series:
        """Returns the column as numbers, unless that could merge identifiers such as 7 and 007."""
        numbers, plain = _cast(text, pl.Int64), text
        if numbers is None:
            found = Numerals.of(text, self.decimal)
            if (mark := self._mark(name, found)) is None:
                return text
            plain = found.plain(mark)
            numbers = _cast(plain, pl.Int64, pl.Float64)
        if numbers is None or _has_leading_zeros(text):
            return text
        # 1.1 and 1.10 stay apart, but with a decimal point, for those who want their values.
        if keep_apart and numbers.dtype == pl.Float64 and numbers.n_unique() < plain.n_unique():
            return plain
        return numbers

    def _mark(self, name: str, found: Numerals) -> str | None:
        """The column's decimal mark, if it holds numbers and that can be told."""
        cell = found.unclear()
        if cell is None:
            commas = found.marks == [","] and self.delimiter == "," and not self.decimal
            if commas and name in self.used and _may_be_ticks(found.text.drop_nulls()):
                self.origin.doubt(
                    f"Column {name!r} was read as numbers with a decimal comma, but may list"
                    f" several answers. If so, give each answer a column; if not, {_ADVICE}."
                )
            return next(iter(found.marks), None)
        shown, semicolons = self.signs.marks - {"ticks"}, self.delimiter == ";"
        if len(shown) == 1:
            mark = min(shown)
            doubtful = semicolons and mark == "." and "," in cell
        elif semicolons and self.signs.marks == {"ticks"}:
            mark, doubtful = ",", "," in cell
        elif semicolons or "," in cell:
            return None
        else:
            mark, doubtful = ".", bool(shown) or _looks_grouped(found.text)
        if doubtful and name in self.used:
            meaning = "decimals" if mark in cell else "thousands"
            self.origin.doubt(
                f"In column {name!r}, the mark in {cell!r} was taken to be for {meaning}. To be"
                f" sure, {_ADVICE}."
            )
        return mark
