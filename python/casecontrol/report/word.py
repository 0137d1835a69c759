"""The report for Word. It imports python-docx at its top, so it is imported on use."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from casecontrol.display.grid import INDENT, Grid, printable
from casecontrol.display.plots import INK
from casecontrol.report.outline import Section

_PAGE, _MARGIN = (21.0, 29.7), 2.2
_WIDTH = _PAGE[0] - 2 * _MARGIN
# In cm: the greatest width of a character per point of font size, and the margins of a cell.
_CHARACTER, _PADDING = 0.0225, 0.42


def _paragraph(parent: Any, text: str, size: float | None = None, style: str | None = None) -> Any:
    paragraph = parent.add_paragraph(style=style)
    paragraph.add_run(printable(text)).font.size = Pt(size) if size else None
    return paragraph


def _rule(cell: Any, edges: dict[str, int]) -> None:
    """Draws borders on a cell. The thickness of each edge is in eighths of a point."""
    borders = OxmlElement("w:tcBorders")
    for edge, size in edges.items():
        borders.append(OxmlElement(f"w:{edge}", {qn("w:val"): "single", qn("w:sz"): str(size)}))
    cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001


def _layout(grid: Grid) -> tuple[float, list[float]]:
    """Returns the largest font size at which no number wraps, and the width of each column.

    A heading may wrap.
    """
    longest = [
        max(map(len, [*heading.split(), *cells]), default=1)
        for heading, *cells in zip(grid.header, *grid.rows, strict=True)
    ]
    longest[0] = min(longest[0], 24)
    fitting = (_WIDTH - _PADDING * len(longest)) / (_CHARACTER * sum(longest))
    size = min(9, max(6.5, math.floor(2 * fitting) / 2))
    needs = [_PADDING + _CHARACTER * size * length for length in longest]
    return size, [need * _WIDTH / sum(needs) for need in needs]


def _table(document: Any, grid: Grid) -> None:
    lines, (size, widths) = [grid.header, *grid.rows], _layout(grid)
    table = document.add_table(len(lines), len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Cm(width)
    table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # noqa: SLF001
    for index, (row, texts) in enumerate(zip(table.rows, lines, strict=True)):
        for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width, paragraph = Cm(widths[place]), cell.paragraphs[0]
            run = paragraph.add_run(printable(text.removeprefix(INDENT)))
            run.bold, run.font.size, form = index == 0, Pt(size), paragraph.paragraph_format
            form.space_before = form.space_after = Pt(1.5)
            form.keep_with_next = index < len(lines) - 1 and len(lines) < 30
            form.left_indent = Cm(0.4 if text.startswith(INDENT) else 0)
            form.alignment = WD_ALIGN_PARAGRAPH.RIGHT if place else WD_ALIGN_PARAGRAPH.LEFT
            if index in (0, len(lines) - 1):
                _rule(cell, {"top": 10, "bottom": 6} if index == 0 else {"bottom": 10})


def _section(document: Any, section: Section) -> None:
    document.add_heading(printable(section.title), 1)
    for item in section.items:
        _paragraph(document, item, style="List Bullet")
    for text in section.before:
        _paragraph(document, text)
    if section.grid:
        _table(document, section.grid)
    below = [_paragraph(document, text, 8.5) for text in section.footnotes]
    below += [_paragraph(document, text) for text in section.after]
    for paragraph in below[:1]:
        paragraph.paragraph_format.space_before = Pt(6)
    for line in section.code:
        paragraph = _paragraph(document, line, 8.5)
        paragraph.runs[0].font.name, paragraph.paragraph_format.space_after = "Courier New", Pt(0)
    for plot in section.plots:
        picture = io.BytesIO()
        plot.draw().savefig(picture, format="png", dpi=200)
        document.add_picture(picture, width=Cm(0.9 * _WIDTH))
        form = document.paragraphs[-1].paragraph_format
        form.keep_with_next, form.space_before = True, Pt(8)
        _paragraph(document, plot.caption, 8.5)


def write_word(title: str, sections: Sequence[Section], path: Path) -> None:
    document: Any = docx.Document()
    properties, page = document.core_properties, document.sections[0]
    properties.title, properties.author, properties.comments = printable(title)[:255], "", ""
    page.page_width, page.page_height = map(Cm, _PAGE)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(_MARGIN)
    for name, size in [("Normal", 10.5), ("Title", 17), ("Heading 1", 12)]:
        font = document.styles[name].font
        font.name, font.size = "Calibri", Pt(size)
    document.styles["Heading 1"].font.color.rgb = RGBColor.from_string(INK[1:].upper())
    document.styles["Heading 1"].paragraph_format.space_before = Pt(14)
    document.styles["Heading 1"].paragraph_format.space_after = Pt(4)
    document.styles["Normal"].paragraph_format.space_after = Pt(6)
    document.add_heading(printable(title), 0)
    for section in sections:
        _section(document, section)
    document.save(str(path))
