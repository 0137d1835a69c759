"""Reading the columns of a pandas, polars or Arrow frame as labels, flags and numbers."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from casecontrol.data.checks import Floats
from casecontrol.errors import InputError, listed, nearest

Codes = NDArray[np.int64]

_SPREADSHEET_ERRORS = {"#n/a", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
MISSING_WORDS = frozenset({"", ".", "na", "n/a", "nan", "null", "<na>"} | _SPREADSHEET_ERRORS)
_YES = frozenset({1, "true", "yes", "y", "case", "exposed"})
_NO = frozenset({0, "false", "no", "n", "control", "unexposed"})


def folded(text: str) -> str:
    """`text` without what typing varies: letter case, spacing and the forms of characters."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def _is_missing(value: object) -> bool:
    if isinstance(value, str):
        return folded(value) in MISSING_WORDS
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value


def _number(value: Any) -> float | None:
    try:
        return None if isinstance(value, str) and "_" in value else float(value)
    except (TypeError, ValueError):
        return None


def _meaning(value: object) -> object:
    """The same for 1, 1.0, "1.0" and True, and for "Yes" and " yes"."""
    number = _number(value)
    return folded(str(value)) if number is None else number


def shown(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(str(value).split())


class Levels(NamedTuple):
    """A column as its distinct values, and each row's place among them: -1 if it is missing."""

    name: str
    codes: Codes
    values: Sequence[Any]

    def recoded(self, places: Sequence[int] | Codes) -> Codes:
        """`places[code]` for each row, and still -1 where it is missing."""
        return np.append(np.asarray(places, dtype=np.int64), -1)[self.codes]

    def as_labels(self) -> "Levels":
        """Text that differs only in letter case or spacing made one level, and levels in order."""
        if isinstance(self.values, np.ndarray):
            return self
        keys = [folded(shown(value)) for value in self.values]
        spelling = dict(zip(reversed(keys), reversed(self.values), strict=True))
        ordered = sorted(spelling)
        if None not in map(_number, ordered):
            ordered.sort(key=float)
        place = {key: i for i, key in enumerate(ordered)}
        codes = self.recoded([place[key] for key in keys])
        return Levels(self.name, codes, [spelling[key] for key in ordered])

    def is_yes_no(self) -> bool:
        return set(map(_meaning, self.values)) <= _YES | _NO

    def meanings(self) -> int:
        """How many different values there are, apart from spelling."""
        return len(set(map(_meaning, self.values)))

    def as_flags(self, argument: str, positive: object) -> tuple[Codes, str]:
        """1, 0 or -1 for each row, and the value or values taken as 1."""
        meanings = [_meaning(value) for value in self.values]
        distinct, role = set(meanings), argument.removesuffix("_value")
        found = listed(sorted({shown(value) for value in self.values}))
        flag = "--" + argument.replace("_", "-")
        if distinct <= _YES | _NO and (positive is None or _meaning(positive) in _YES):
            ones = [meaning in _YES for meaning in meanings]
        elif distinct <= _YES | _NO and _meaning(positive) in _NO:
            ones = [meaning in _NO for meaning in meanings]
        elif len(distinct) > 2:
            advice = "Recode it to two, leaving unknown values empty"
            if role == "exposed":
                advice += ", or use the method or.conditional_logistic"
            raise InputError(f"column {self.name!r} has {len(distinct)} values: {found}. {advice}")
        elif positive is None:
            raise InputError(
                f"column {self.name!r} has the values {found}. "
                f"Say which means {role!r} with {argument}= ({flag})"
            )
        else:
            ones = [meaning == _meaning(positive) for meaning in meanings]
            if not any(ones) and len(distinct) == 2:
                raise InputError(
                    f"{argument} ({flag}) is {positive!r}, but column {self.name!r} has {found}"
                )
        taken = sorted({shown(value) for value, one in zip(self.values, ones, strict=True) if one})
        return self.recoded(ones), " or ".join(taken)

    def as_numbers(self) -> Floats | None:
        """The column as numbers, NaN where missing, or None if some value is no number."""
        numbers: Any = self.values
        if not isinstance(numbers, np.ndarray):
            self._refuse_unclear_marks()
            numbers = [_number(value) for value in self.values]
            if None in numbers:
                return None
        return np.append(np.asarray(numbers, dtype=float), math.nan)[self.codes]

    def _refuse_unclear_marks(self) -> None:
        texts = [str(value).strip() for value in self.values if isinstance(value, str)]
        marked = [text for text in texts if not text.lstrip("-").isdigit()]
        if marked and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", text) for text in marked):
            raise InputError(
                f"column {self.name!r} has {marked[0]!r}, whose mark may be for decimals or for "
                "thousands. Say which is the decimal mark with read(..., decimal=) (--decimal)"
            )

    def mostly_numbers(self) -> bool:
        """Whether this looks like a measurement with a slip in it, and not like categories."""
        numbers = sum(_number(value) is not None for value in self.values)
        return numbers > max(8, len(self.values) / 2)

    def first_text(self) -> tuple[int, Any]:
        """The first row whose value is no number, and that value."""
        row = int(np.argmax(self.recoded([_number(value) is None for value in self.values]) == 1))
        return row, self.values[self.codes[row]]


class Frame:
    """A data frame whose columns are found whatever their letter case and spacing."""

    def __init__(self, native: Any) -> None:
        import narwhals.stable.v2 as nw

        try:
            frame = nw.from_native(native)
        except nw.exceptions.DuplicateError as error:
            raise InputError(
                f"the frame has duplicate column names: rename them. {error}"
            ) from None
        except TypeError:
            frame = None
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if not isinstance(frame, nw.DataFrame):
            raise InputError(
                f"frame must be a pandas, polars or Arrow data frame, not {type(native).__name__}. "
                "For a file, pass casecontrol.read(path)"
            )
        self._frame: Any = frame
        self.names = {str(name): name for name in frame.columns}

    def __len__(self) -> int:
        return len(self._frame)

    def find(self, name: str, argument: str) -> str:
        return find_column(name, self.names, argument)

    def series(self, name: str, argument: str) -> Any:
        return self._frame.get_column(self.names[self.find(name, argument)])

    def levels(self, name: str, argument: str) -> Levels:
        import narwhals.stable.v2 as nw

        series, name = self.series(name, argument), self.find(name, argument)
        if series.dtype.is_integer() or series.dtype.is_float():
            # Filled first, so that long identifiers are not rounded to floats for a NaN's sake.
            numbers = series.fill_null(0).to_numpy()
            present = ~series.is_null().to_numpy() & (numbers == numbers)
            return _numeric_levels(name, numbers, present)
        if series.dtype == nw.String and series.implementation.is_polars():
            series = series.fill_null("")
            distinct = series.unique(maintain_order=True)
            places = np.arange(len(distinct))
            codes = series.to_native().replace_strict(distinct.to_native(), places).to_numpy()
            values = distinct.to_list()
        else:
            seen: dict[Any, int] = {}
            try:
                codes = np.array([seen.setdefault(x, len(seen)) for x in series.to_list()], int)
            except TypeError:
                raise InputError(f"column {name!r} must hold numbers or text") from None
            values = list(seen)
        kept = np.array([not _is_missing(value) for value in values], dtype=bool)
        codes = np.where(kept, np.cumsum(kept) - 1, -1)[codes]
        return Levels(name, codes, [v for v, keep in zip(values, kept, strict=True) if keep])


def _numeric_levels(name: str, numbers: Any, present: Any) -> Levels:
    codes = np.full(len(numbers), -1)
    numbers = numbers[present]
    small = len(numbers) and numbers.min() >= 0 and numbers.max() <= 4 * len(numbers)
    if small and ((whole := numbers.astype(np.int64)) == numbers).all():
        # Counting is several times quicker than sorting.
        occurs = np.bincount(whole) > 0
        values, codes[present] = np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[whole]
    else:
        values, codes[present] = np.unique(numbers, return_inverse=True)
    return Levels(name, codes, values)  # type: ignore[arg-type]


def find_column(name: str, columns: Sequence[str] | dict[str, Any], argument: str) -> str:
    """The column called `name`, apart from letter case and spacing."""
    if str(name) in columns:
        return str(name)
    alike = [column for column in columns if folded(column) == folded(str(name))]
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise InputError(f"{argument}: {name!r} could be any of {listed(alike)}. Spell it exactly")
    raise InputError(
        f"{argument}: there is no column {name!r}. {nearest(name, columns, 'columns')}"
    )


def crossed(columns: Sequence[Levels]) -> Codes:
    """A code for each combination of the columns that occurs, in order; -1 if any is missing."""
    codes = columns[0].codes
    for column in columns[1:]:
        present = (codes >= 0) & (column.codes >= 0)
        codes = _numeric_levels("", codes * len(column.values) + column.codes, present).codes
    return codes


def combination_names(columns: Sequence[Levels], codes: Codes) -> list[str]:
    """The name of each code that `crossed` gave."""
    found, rows = np.unique(codes, return_index=True)
    return [
        ", ".join(shown(column.values[column.codes[row]]) for column in columns)
        for row in rows[found >= 0]
    ]
