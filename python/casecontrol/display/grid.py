"""A small table of text, for a terminal or a web page."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

ROWS_SHOWN = 12
# This comes before the name of a row that belongs under another, such as a variable's level.
INDENT = "  "

_MARKUP = re.compile(r"[\\`*_\[\]<>|&~$#@]|:(?=//)|(?<=www)\.")

# Ordinary writing has these soft hyphens, joiners and marks of direction. None reorders a line.
_INVISIBLE = "\u00ad\u061c\u180e\u200b\u200c\u200d\u200e\u200f\u2060"


def printable(text: str) -> str:
    """Returns `text` with control characters escaped, so that it cannot control the terminal."""
    if text.isprintable():
        return text
    return "".join(c if _is_text(c) else c.encode("unicode_escape").decode() for c in text)


def _is_text(character: str) -> bool:
    is_space = unicodedata.category(character) == "Zs"
    return character.isprintable() or is_space or character in _INVISIBLE


def _width(text: str) -> int:
    """Returns the number of columns that `text` takes in a terminal."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 or c in _INVISIBLE for c in text)


def shortened(text: str, width: int) -> str:
    """Returns `text` with its middle removed, since labels often differ only at their ends."""
    if _width(text) <= width:
        return text
    # Accents take no room, so there may be a few more characters than columns.
    for keep in range(min(len(text) - 1, 4 * width), 1, -1):
        text = text[: (keep + 1) // 2] + text[len(text) - keep // 2 :]
        cut = text[: (keep + 1) // 2] + "..." + text[(keep + 1) // 2 :]
        if _width(cut) <= width or keep == 2:
            return cut
    return text


class Grid(NamedTuple):
    """A table of text. The first column names the rows, and the others hold figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def abridged(
        cls, header: Sequence[str], row: Callable[[int], Sequence[str]], length: int
    ) -> "Grid":
        """Returns a grid of `length` rows, or only of its first and last rows if it is long."""
        if length <= ROWS_SHOWN:
            return cls(header, [row(i) for i in range(length)])
        ends = ROWS_SHOWN // 2 - 1
        first, last = map(row, range(ends)), map(row, range(length - ends, length))
        return cls(header, [*first, ["..."] * len(header), *last])

    def text(self, width: int = 80) -> str:
        lines = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
        widths[0] = min(widths[0], max(14, width - sum(widths[1:]) - 2 * len(widths[1:])))

        def line(name: str, *cells: str) -> str:
            name = shortened(name, widths[0])
            padded = (" " * (w - _width(c)) + c for c, w in zip(cells, widths[1:], strict=True))
            return "  ".join([name + " " * (widths[0] - _width(name)), *padded]).rstrip()

        return "\n".join(line(*cells) for cells in lines)

    def html(self) -> str:
        def cells(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        def row(name: str, *others: str) -> str:
            start = '<tr class="level">' if name.startswith(INDENT) else "<tr>"
            return f"{start}{cells('th', [name.removeprefix(INDENT)])}{cells('td', others)}</tr>"

        body = "".join(row(*line) for line in self.rows)
        head = f"<thead><tr>{cells('th', self.header)}</tr></thead>"
        return f"<table>{head}<tbody>{body}</tbody></table>"

    def markdown(self) -> str:
        def line(cells: Sequence[str]) -> str:
            escaped = map(as_markdown, cells)
            return (
                "| " + " | ".join(re.sub(f"^{INDENT}", "&emsp;", cell) for cell in escaped) + " |"
            )

        rule = "| " + " | ".join([":--", *["--:"] * (len(self.header) - 1)]) + " |"
        return "\n".join([line(self.header), rule, *map(line, self.rows)])

    def text_in_parts(self, width: int = 80) -> str:
        """Returns the grid as text, split by columns into several tables if it is too wide."""
        widths = [
            max(_width(printable(cell)) for cell in column) + 2
            for column in zip(self.header, *self.rows, strict=True)
        ]
        room = width + 2 - min(widths[0], 26)
        parts: list[list[int]] = [[]]
        # Parts are filled from the right, so that the ratios and their p-values stay together.
        for index in reversed(range(1, len(widths))):
            if parts[0] and sum(widths[i] for i in parts[0]) + widths[index] > room:
                parts.insert(0, [])
            parts[0].insert(0, index)
        if len(parts) == 2 and len(parts[0]) == 1 and widths[1] + widths[2] <= room:
            parts[0].append(parts[1].pop(0))
        tables = (
            [[row[i] for i in (0, *part)] for row in (self.header, *self.rows)] for part in parts
        )
        return "\n\n".join(Grid(rows[0], rows[1:]).text(width) for rows in tables)


def as_markdown(text: str) -> str:
    """Returns `text` with Markdown's special characters escaped."""
    return _MARKUP.sub(r"\\\g<0>", printable(text))


def wrapped(text: str, indent: str = "", width: int = 80) -> str:
    """Returns `text` wrapped into lines, with `indent` before each line except the first."""
    return textwrap.fill(printable(text), width, subsequent_indent=indent, break_on_hyphens=False)


class View(NamedTuple):
    caption: str
    grid: Grid
    notes: Sequence[str] = ()


class Shown:
    """A result that prints as a table with a caption and notes, in a terminal or a notebook."""

    __slots__ = ()

    def _view(self) -> View:
        raise NotImplementedError

    def __repr__(self) -> str:
        caption, grid, notes = self._view()
        return "\n".join([wrapped(caption), grid.text(), *map(wrapped, notes)])

    def _repr_html_(self) -> str:
        caption, grid, notes = self._view()
        paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        return f"<div><p><strong>{html.escape(caption)}</strong></p>{grid.html()}{paragraphs}</div>"


def view_of(shown: Shown) -> View:
    return shown._view()  # noqa: SLF001
