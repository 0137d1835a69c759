"""Bytes in any usual encoding, with any line ends, as blocks of whole lines of UTF-8."""

import codecs
import io
import warnings
from collections.abc import Iterator
from typing import IO

from casecontrol.errors import InputError

BLOCK_BYTES = 2**22

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a\x1b"))
# Windows-1252 leaves five bytes undefined. They keep their numbers, so no two labels merge.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def _wide_encoding(start: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    even, odd = (start[first:2000:2].count(0) / len(start[:2000]) for first in (0, 1))
    if marked or max(even, odd) < 0.25 or min(even, odd) > 0.05:
        return marked
    return "utf-16-be" if even > odd else "utf-16-le"


def _line_as_utf8(line: bytes) -> bytes:
    try:
        line.decode()
    except UnicodeDecodeError:
        return codecs.charmap_decode(line, "strict", _WINDOWS)[0].encode()
    return line


def _as_utf8(block: bytes) -> bytes:
    if block.isascii() or _line_as_utf8(block) is block:
        return block
    warnings.warn(
        "the file is not UTF-8, and was read as Windows-1252. If its labels look wrong, name its "
        "encoding with encoding= (--encoding)",
        UnicodeWarning,
        stacklevel=1,
    )
    # Line by line, since files that were joined may mix the two.
    return b"".join(map(_line_as_utf8, block.splitlines(keepends=True)))


def _transcoded(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    """Wide and named encodings as UTF-8; others as they are."""
    block = stream.read(BLOCK_BYTES)
    encoding = encoding or (_wide_encoding(block) if block else None)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    while block:
        following = stream.read(BLOCK_BYTES)
        try:
            yield decoder.decode(block, final=not following).encode() if decoder else block
        except UnicodeError as error:
            raise InputError(
                f"it is not {encoding} text ({error}). Name its encoding with encoding="
                " (--encoding)"
            ) from None
        block = following


def line_blocks(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    """Each block ends with a line feed that is outside quotes."""
    pending = io.BytesIO()
    quotes, after_return, first = 0, False, True
    for block in _transcoded(stream, encoding):
        if first:
            block, first = block.removeprefix(codecs.BOM_UTF8), False
            sample = block[:4096]
            if 100 * (len(sample) - len(sample.translate(None, _CONTROLS))) > len(sample):
                raise InputError(
                    "it is not a text file. Save the data as CSV, Excel, Parquet, Stata, SPSS"
                    " or SAS"
                )
        block, after_return = block.removeprefix(b"\n" * after_return), block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        quotes += block.count(b'"', 0, end)
        while end and quotes % 2 and block.count(b'"', 0, end):
            start = block.rfind(b"\n", 0, block.rfind(b'"', 0, end)) + 1
            quotes, end = quotes - block.count(b'"', start, end), start
            if len(block) - end > 2**16:
                break
        if end and quotes % 2 == 0:
            yield _as_utf8(pending.getvalue() + block[:end])
            pending, block = io.BytesIO(), block[end:]
            quotes = block.count(b'"')
        else:
            quotes += block.count(b'"', end)
        pending.write(block)
    # Old systems end a file with Ctrl-Z or padding.
    if rest := pending.getvalue().rstrip(b"\x1a\0"):
        yield _as_utf8(rest + b"\n")
