"""Text whose values are separated by spaces, where a blank cell is only a wider gap."""

import re
from collections.abc import Sequence
from itertools import pairwise

Span = tuple[int, int]

_VALUE = re.compile(r'"(?:[^"]|"")*"|[^ \t\n]+')
_NAME = re.compile(r"\S+(?: \S+)*")
# Two words that may be one value.
PHRASE = re.compile(rb"[^\d\s\"] [^\d\s\"+.-]")


def _spans(line: str, pattern: re.Pattern[str] = _VALUE) -> list[Span]:
    return [match.span() for match in pattern.finditer(line)]


def _overlap(first: Span, second: Span) -> bool:
    return first[0] < second[1] and second[0] < first[1]


class Columns:
    """The position of each column on a line, if the file is aligned."""

    def __init__(self, heading: str, lines: Sequence[str], width: int) -> None:
        self.width = width
        heading = heading.expandtabs()
        lines = [line.expandtabs() for line in lines]
        names = _spans(heading)
        if len(names) > width:
            names = _spans(heading, _NAME)
        # A column of row names has no heading.
        if len(names) == width - 1:
            names = [(0, 1), *names]
        rows = [row for row in map(_spans, lines) if len(row) == width]
        guide = names if len(names) == width else next(iter(rows), [])
        fitting_rows = [row for row in rows if guide and all(map(_overlap, row[1:], guide[1:]))]
        self.spans = [
            (min(start for start, _ in column), max(end for _, end in column))
            for column in zip(guide, *fitting_rows, strict=True)
        ]
        padded = any("  " in line for line in (heading, *lines))
        apart = all(left[1] <= right[0] for left, right in pairwise(self.spans))
        self.aligned = bool(guide) and padded and apart and 2 * len(fitting_rows) >= len(rows)

    def rewritten(self, line: str) -> str | None:
        """Returns the line with one value per column, or None if its columns are unclear."""
        cells = self._by_position(line.expandtabs()) if self.aligned else None
        if cells is None and len(_spans(line)) == self.width:
            return line
        if cells is None and not self.aligned:
            # With one space between values, an empty value leaves two spaces.
            cells = re.findall(r' ("(?:[^"]|"")*"|[^ ]*)', " " + line)
        if cells is None or len(cells) != self.width:
            return None
        quoted = (
            cell if cell[:1] == '"' else '"' + cell.replace('"', '""') + '"' for cell in cells
        )
        return " ".join(quoted)

    def _by_position(self, line: str) -> list[str] | None:
        cells = [""] * self.width
        last, last_end = -1, -2
        for start, end in _spans(line):
            places = [i for i, span in enumerate(self.spans) if _overlap((start, end), span)]
            continues = (
                start == last_end + 1
                and places in ([], [last])
                and not line[last_end - 1].isdigit()
            )
            if continues:
                cells[last] += " " + line[start:end]
            elif len(places) == 1 and places[0] > last:
                last = places[0]
                cells[last] = line[start:end]
            else:
                return None
            last_end = end
        return cells
