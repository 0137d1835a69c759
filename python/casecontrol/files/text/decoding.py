"""Converting text in any usual encoding, with any line ends, to whole lines of UTF-8."""

import codecs
from collections.abc import Iterator
from typing import IO

from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import InputError
from casecontrol.files.limits import MOST_ROW_BYTES

BLOCK_BYTES = 2**22

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Windows-1252 leaves five bytes undefined. They keep their numbers, so no two labels merge.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def _wide_encoding(start: bytes) -> str | None:
    """Returns UTF-16 or UTF-32 if a byte order mark or the zero bytes show it, or else None."""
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


def as_utf8(block: bytes, origin: Origin) -> bytes:
    if block.isascii() or _line_as_utf8(block) is block:
        return block
    origin.doubt(
        "The file is not UTF-8, and was read as Windows-1252. If its labels look wrong, give its"
        " encoding with encoding= (--encoding).",
        UnicodeWarning,
    )
    # Each line is decoded separately, since files that were joined may mix the two encodings.
    return b"".join(map(_line_as_utf8, block.splitlines(keepends=True)))


def _transcoded(stream: IO[bytes], encoding: str | None, origin: Origin) -> Iterator[bytes]:
    """Yields blocks, converted to UTF-8 if the encoding is given or is UTF-16 or UTF-32."""
    block = stream.read(BLOCK_BYTES)
    encoding = encoding or (_wide_encoding(block) if block else None)
    if encoding:
        origin.fact(f"Encoded as {encoding}.")
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    while block:
        following = stream.read(BLOCK_BYTES)
        try:
            yield decoder.decode(block, final=not following).encode() if decoder else block
        except UnicodeError as error:
            raise InputError(
                f"it is not {encoding} text ({error}). Give its encoding with encoding="
                " (--encoding)"
            ) from None
        block = following


def line_blocks(stream: IO[bytes], encoding: str | None, origin: Origin) -> Iterator[bytes]:
    """Yields blocks of text that each end with a line feed.

    A line that exceeds the limit for a row may be split anywhere.
    """
    pending: list[bytes] = []
    after_return = False
    is_first = True
    for block in _transcoded(stream, encoding, origin):
        if is_first:
            block = block.removeprefix(codecs.BOM_UTF8)
            is_first = False
        # A block may end between the two bytes of a Windows line end.
        is_split_line_end = after_return and block.startswith(b"\n")
        after_return = block.endswith(b"\r")
        if is_split_line_end:
            block = block[1:]
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if end := block.rfind(b"\n") + 1:
            yield b"".join([*pending, block[:end]])
            pending = []
        elif len(pending) * BLOCK_BYTES > MOST_ROW_BYTES:
            yield b"".join(pending)
            pending = []
        pending.append(block[end:])
    # Old systems end a file with Ctrl-Z or padding.
    if last_line := b"".join(pending).rstrip(b"\x1a\0"):
        yield last_line + b"\n"
