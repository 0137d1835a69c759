"""Finding the row that names the columns, below any title and above any further headings."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from casecontrol.data.names import name_key, unnamed
from casecontrol.data.order import means_unknown
from casecontrol.data.spelling import MISSING_WORDS
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed
from casecontrol.files.hints import Hints

Row = Sequence[str]

ROWS_SEARCHED = 200
# Spaces of every kind, and the invisible marks that come with pasted text.
BLANKS = "\0 \t\r\n\u00a0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff"
NO_ROWS = "it has a header but no rows of data"

KEEP_THEM = "If every row is data, give all_rows= (--all-rows)."

_COLUMNS_SEARCHED = 200
_MOST_HEADINGS = 3
_NUMBER = re.compile(r"[-+−]?(\d{1,3}[ '\u2019\u00a0\u202f](?=\d{3}))*[\d.,]*\d([eE][-+]?\d+| ?%)?")
_SURVEY_EXPORT = '{"ImportId"'


class Header(NamedTuple):
    # Empty where a column has no name.
    cells: list[str]
    # The index of the header row, or -1 if there is none.
    row: int
    # The index of the first row of data.
    first: int


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _tidy(row: Row) -> list[str]:
    return [cell.strip(BLANKS) for cell in row]


def _is_answer(word: str) -> bool:
    """Returns whether a word is data, and so not a column name.

    It is data if it is a measurement with a unit or a limit, or a word for unknown.
    """
    return word[0].isdigit() or word[0] in "<>≤≥" or means_unknown(word)


def has_wanted(row: Row, hints: Hints) -> bool:
    return bool(hints.wanted) and {*map(name_key, hints.wanted)} <= {*map(name_key, _tidy(row))}


class _FirstRows:
    """A file's first rows, and the evidence in them that distinguishes names from data."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.raw = rows
        self.rows = [_tidy(row[:_COLUMNS_SEARCHED]) for row in rows]
        self.fullest = max(map(_filled, self.rows), default=0)
        # The rows that have more than half as many values as the fullest.
        self.full = [i for i, row in enumerate(self.rows) if 2 * _filled(row) > self.fullest]
        # For each column and value, the number of distinct rows that have it.
        self.seen = Counter(cell for row in set(map(tuple, self.rows)) for cell in enumerate(row))
        width = max(map(len, self.rows), default=0)
        self.numeric = [place for place in range(width) if self._is_numeric(place)]

    def _is_numeric(self, place: int) -> bool:
        """Returns whether most of a column is numbers, from its first number on."""
        cells = (self.rows[i][place] for i in self.full if place < len(self.rows[i]))
        kinds = [bool(_NUMBER.fullmatch(x)) for x in cells if x.lower() not in MISSING_WORDS]
        return any(kinds) and sum(kinds) >= 0.7 * len(kinds[kinds.index(True) :])

    def numbers(self, index: int) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.rows[index])

    def data_cells(self, index: int) -> int:
        """Returns how many of the row's cells are numbers, or recur elsewhere in their column."""
        cells = enumerate(self.rows[index])
        return sum(bool(_NUMBER.fullmatch(x)) or self.seen[i, x] > 1 for i, x in cells if x)

    def has_data(self, index: int) -> bool:
        return bool(self.data_cells(index)) or any(self._numbered(index))

    def words(self, index: int) -> list[str]:
        """Returns the row's cells in numeric columns that are not numbers and do not recur."""
        row = self.rows[index]
        cells = [row[i] for i in self.numeric if i < len(row) and self.seen[i, row[i]] == 1]
        return [x for x in cells if x.lower() not in MISSING_WORDS and not _NUMBER.fullmatch(x)]

    def heads_numbers(self, index: int) -> bool:
        """Returns whether the row has words where the rows of data have numbers."""
        words = len(self.words(index))
        return words > 0 and 4 * words >= 3 * len(self.numeric)

    def completes(self, index: int) -> bool:
        """Returns whether this row and the one above make one header, as with merged cells."""
        if not 0 < index < len(self.rows) - 1 or self.numbers(index) or self.numbers(index - 1):
            return False
        upper, lower = self.rows[index - 1 : index + 1]
        if not upper or not lower:
            return False
        pairs = list(zip(upper, lower, strict=False))
        spans = any(below and not above for above, below in pairs)
        reaches_down = any(above and not below for above, below in pairs[1:]) or (
            _filled(upper) > 1 and not lower[0] and bool(upper[0])
        )
        is_names = bool(self.words(index)) if self.numeric else not self.data_cells(index)
        return spans and reaches_down and is_names and not any(self._numbered(index))

    def _spaces(self, index: int) -> int:
        return sum(cell.rstrip().count(" ") for cell in self.raw[index][:_COLUMNS_SEARCHED])

    def _is_title(self, index: int, later: int) -> bool:
        """Returns whether a row that could be the header must give way to a later one."""
        first, second = self.rows[index], self.rows[later]
        apart = any(i not in self.full for i in range(index, later))
        # The first column's name is often left out.
        shorter = _filled(first[1:]) < _filled(second[1:]) or (
            not second[0] and len(first) < len(second)
        )
        if self.numeric and not self.heads_numbers(later):
            return False
        answers = self.has_data(later) or all(map(_is_answer, self.words(later)))
        if self.heads_numbers(index) and answers and not apart:
            return False
        if not self.numeric:
            return not self.has_data(later) and (shorter or len({*first}) < len(first))
        if not self.heads_numbers(index) or apart or shorter:
            return _filled(second) >= _filled(first) or not self.heads_numbers(index)
        if _filled(second) < _filled(first) or self.data_cells(later):
            return False
        repeats = [_filled(row) - len({*filter(None, row)}) for row in (first, second)]
        return (repeats[0], self._spaces(index)) > (repeats[1], self._spaces(later))

    def _numbered(self, index: int) -> list[bool]:
        """Returns whether each cell is an identifier of the same form as the one below it."""
        row, below = self.rows[index], next((self.rows[i] for i in self.full if i > index), [])
        forms = [[re.sub(r"\d+", "0", cell) for cell in cells] for cells in (row, below)]
        cells = zip(row, below, *forms, strict=False)
        return [x != y and "0" in a and a == b for x, y, a, b in cells]

    def _is_like_the_others(self, index: int) -> bool:
        """Returns whether the row has an identifier or an answer, and its other cells recur."""
        row, words = self.rows[index], self.words(index)
        cells = zip(row, self._numbered(index), strict=False)
        is_personal = [same or (x in words and len(x) > 2 and _is_answer(x)) for x, same in cells]
        return any(is_personal) and all(
            self.seen[i, row[i]] > 1 or same for i, same in enumerate(is_personal)
        )

    def likeliest(self) -> int | None:
        """Returns the index of the row that most likely holds the column names, or None."""
        best = None
        for rank, index in enumerate(self.full):
            is_data = 2 * self.data_cells(index) >= _filled(self.rows[index])
            if self.numeric:
                is_data = (is_data and not self.heads_numbers(index)) or not self.words(index)
            is_data = is_data or (rank == 0 and self._is_like_the_others(index))
            if is_data and (best is not None or not self.numeric):
                break
            if is_data:
                continue
            if best is None:
                # Below other rows, a word among numbers is more often a typing error than a name.
                sure = self.heads_numbers(index) and not self.numbers(index)
                if rank == 0 or (sure and (len(self.numeric) > 1 or index - 1 not in self.full)):
                    best = index
            elif self._is_title(best, index):
                best = index
        first = self.full[0]
        if best is None and self._is_like_the_others(first):
            return None
        if best is None and (self.words(first) or not (self.numeric or self.numbers(first))):
            return first
        if (
            best is None
            and not self.numbers(first)
            and self.data_cells(first) < _filled(self.rows[first])
        ):
            return first
        return best

    def survey_tags(self) -> int:
        """Returns the index of the row of tags in a Qualtrics export, or -1.

        That row follows the column names and the questions.
        """
        tagged = (any(x.startswith(_SURVEY_EXPORT) for x in row) for row in self.rows[:10])
        return next((index for index, is_tagged in enumerate(tagged) if is_tagged), -1)

    def has_oxford_types(self, header: int) -> bool:
        """Returns whether the next row has the columns' types, as in an Oxford .sample file."""
        names, types = [*self.rows[header : header + 2], []][:2]
        is_typed = types[:1] == ["0"] and {*types} <= {*"0DCPB"} and len(types) == len(names)
        return (
            is_typed
            and names[0].upper() in ("ID", "ID_1")
            and (len({*types}) > 1 or names[1:2] == ["ID_2"])
        )

    def first_of_data(self) -> int:
        """Returns the first row of a file that has no header. It may have few values."""
        first = self.full[0]
        for index in reversed(range(first)):
            row = self.rows[index]
            if len(row) > 1 and any(row) and not self.words(index) and self.has_data(index):
                first = index
            elif any(row):
                break
        return first

    def headings_below(self, header: int, only_sure: bool) -> int:
        """Returns how many rows under the header are questions, units or a line, and not data."""
        below = range(header + 1, min(header + 1 + _MOST_HEADINGS, len(self.rows) - 1))
        if self.survey_tags() in below:
            return self.survey_tags() - header
        for index in () if only_sure else below:
            row = self.rows[index]
            words = [x for x in self.words(index) if not _is_answer(x)]
            is_rule = any(row) and not "".join(row).strip("-=_+: ")
            only_units = len(words) == _filled(row) and len(row) > 1
            is_heading = len({*words}) > 1 or (bool(words) and only_units)
            # A question may be the same as its column's name.
            cells = zip(row, self.rows[header], strict=False)
            echoes = [
                at for at, (x, name) in enumerate(cells) if x == name and self.seen[at, x] == 2
            ]
            echoes = [at for at in echoes if row[at] and not _NUMBER.fullmatch(row[at])]
            has_data = self.data_cells(index) > len(echoes) or any(self._numbered(index))
            is_heading |= bool(words) and any(at in self.numeric for at in echoes)
            if not is_rule and (has_data or not is_heading):
                return index - header - 1
        return 0 if only_sure else len(below)


def find_header(rows: Sequence[Row], hints: Hints, origin: Origin) -> Header:
    """Returns the header.

    It is the row that has the wanted columns, or else the likeliest row above the first that looks
    like data.
    """
    head = _FirstRows(rows[:ROWS_SEARCHED])
    chosen_row = hints.header_row
    if chosen_row and (chosen_row > len(head.rows) or not any(head.rows[chosen_row - 1])):
        raise InputError(
            f"header_row (--header-row) is {chosen_row}, but that row is empty or too far down in"
            " the file"
        )
    if not head.fullest:
        raise InputError("it is empty")
    index = chosen_row - 1 if chosen_row is not None else _header_row(head, hints)
    if index < 0:
        first = 0 if chosen_row == 0 else head.first_of_data()
        if chosen_row is None:
            which = "every row was read as data"
            if titles := [row for row in head.rows[:first] if any(row)]:
                which = (
                    f"the data were read from row {first + 1}. The {counted(len(titles), 'row')}"
                    f" above it ({listed(filter(None, titles[0]), 3)})"
                    f" {'was' if len(titles) == 1 else 'were'} set aside"
                )
            origin.doubt(
                f"No row looks like column names, so {which}. Refer to the"
                " columns by number: 1, 2 and so on. If a row has the column names, give its"
                " number with header_row= (--header-row); if no row has them, give 0."
            )
        return Header([""] * max(len(rows[i]) for i in head.full[:5]), -1, first)

    if head.has_oxford_types(index) and not hints.all_rows:
        origin.fact(f"Column names in row {index + 1}, and their types in the next row.")
        names, types = _tidy(head.raw[index]), _tidy(head.raw[index + 1])
        origin.discrete |= {name for name, kind in zip(names, types, strict=False) if kind == "D"}
        return Header(names, index, index + 2)
    if head.completes(index + 1) and chosen_row is None and head.survey_tags() < 0:
        index += 1
    origin.fact(f"Column names in row {index + 1}.")
    headings = 0 if hints.all_rows else head.headings_below(index, only_sure=chosen_row is not None)
    if headings:
        origin.doubt(
            f"Set aside as further headings: {counted(headings, 'row')} under the column names"
            f" ({listed(filter(None, head.rows[index + 1]), 3)}). {KEEP_THEM}"
        )
    if (
        index
        and _filled(head.rows[index - 1]) >= head.fullest
        and chosen_row is None
        and not head.completes(index)
    ):
        origin.doubt(
            f"The column names were taken from row {index + 1}, and the rows above it were set"
            " aside. If the names are in another row, give its number with header_row="
            " (--header-row)."
        )
    if chosen_row is None and head.data_cells(index) == _filled(head.rows[index]):
        origin.doubt(
            "The column names look like data. If the file has no column names, give header_row=0"
            " (--header-row 0); if it has them, give the number of their row."
        )
    return Header(_names(head, index, hints), index, index + 1 + headings)


def _header_row(head: _FirstRows, hints: Hints) -> int:
    """Returns the index of the row of column names, or -1 if there is none."""
    if (tags := head.survey_tags()) >= 2:
        return tags - 2
    if head.has_oxford_types(0):
        return 0
    best = head.likeliest()
    wanted = {*map(name_key, hints.wanted)}
    for index in range(len(head.rows)) if wanted else ():
        row = head.rows[index]
        is_data = (head.numeric and not head.words(index)) or any(
            head.seen[place, cell] > 1 for place, cell in enumerate(row) if name_key(cell) in wanted
        )
        if ((best is not None and index <= best) or not is_data) and has_wanted(
            head.raw[index], hints
        ):
            return index
        if index > (best or 0) + 20 and is_data:
            break
    for index in range((best or 0) + 2):
        if head.completes(index):
            return index
    return -1 if best is None else best


def _names(head: _FirstRows, index: int, hints: Hints) -> list[str]:
    """Returns the column names. An empty or repeated cell uses the heading above it."""
    cells = _tidy(head.raw[index])
    upper = _tidy(head.raw[index - 1]) if index else []
    upper = (upper + [""] * len(cells))[: len(cells)]
    times = Counter(cells)
    wanted = {*map(name_key, hints.wanted)} - {*map(name_key, cells)}
    completed = head.completes(index)
    names = []
    group = ""
    for above, cell in zip(upper, cells, strict=True):
        group = above or group
        if completed and (not cell or name_key(above) in wanted):
            names.append(above)
        elif cell and times[cell] > 1 and _filled(upper) > 1:
            names.append(f"{group} {cell}")
        else:
            names.append(cell)
    return names


def column_names(cells: Row, origin: Origin | None = None) -> list[str]:
    """Returns trimmed column names, naming any that are empty and numbering duplicates."""
    names = [" ".join(cell.strip(BLANKS).split()) or unnamed(i) for i, cell in enumerate(cells)]
    times, numbers = Counter(names), Counter[str]()
    duplicates = [name for name in times if times[name] > 1]
    if duplicates and origin:
        origin.fact(f"Columns that share a name are numbered: {listed(duplicates)}.")

    def with_number(name: str) -> str:
        numbers[name] += 1
        numbered = f"{name} ({numbers[name]})"
        return with_number(name) if numbered in times else numbered

    return [with_number(name) if times[name] > 1 else name for name in names]
