"""The merged cells of an OpenDocument sheet, which the calamine library does not report."""

import io
import re
import zipfile
from xml.etree.ElementTree import ParseError, iterparse

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def merged_ranges(content: bytes, sheet: str) -> list[tuple[int, int, int]]:
    """Returns the first row, last row and first column of each range merged across rows.

    The list is empty unless the workbook is an OpenDocument file.
    """
    if not content.startswith(b"PK"):
        return []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        text = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if not re.search(rb"number-rows-spanned=.(?!1\D)", text):
        return []
    ranges = []
    name = None
    row, column = 0, 0
    try:
        for event, element in iterparse(io.BytesIO(text), ["start", "end"]):
            kind, get = element.tag.removeprefix(_TABLE), element.get
            if (event, kind) == ("start", "table"):
                name, row = get(f"{_TABLE}name"), 0
            elif (event, kind) == ("end", "table-row"):
                row, column = row + int(get(f"{_TABLE}number-rows-repeated", 1)), 0
                element.clear()
            elif event == "end" and kind in ("table-cell", "covered-table-cell"):
                if name == sheet and (rows := int(get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    ranges.append((row, min(row + rows, 2**31) - 1, column))
                column += int(get(f"{_TABLE}number-columns-repeated", 1))
    except ParseError as error:
        raise ValueError(error) from None
    return [merged for merged in ranges if max(merged) < 2**31]
