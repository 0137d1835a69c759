"""Compressed files and zip archives."""

import io
from contextlib import ExitStack
from pathlib import PurePosixPath
from typing import IO, Any

from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import InputError, listed, nearest
from casecontrol.files.formats.detection import refusal
from casecontrol.files.limits import Budget, check_unpacked

COMPRESSIONS = ("gzip", "bzip2", "xz")

_WORKBOOK_PARTS = ("xl/workbook.xml", "xl/workbook.bin")
_DOCUMENTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "index/document.iwa": "an Apple Numbers document",
}
# Files that often come with data, but are not data.
_COMPANIONS = {".md", ".pdf", ".doc", ".docx", ".html", ".r", ".do", ".sas", ".sps", ".py"}


def decompressed(stream: IO[bytes], format: str, stack: ExitStack) -> io.BufferedReader:
    import importlib

    module: Any = importlib.import_module({"bzip2": "bz2", "xz": "lzma"}.get(format, format))
    return io.BufferedReader(stack.enter_context(module.open(stream, "rb")))


def table_in_zip(
    content: bytes, chosen: object, origin: Origin, stack: ExitStack
) -> io.BufferedReader | None:
    """Returns the chosen file of a zip archive, or None if the archive is a workbook."""
    import zipfile

    try:
        archive = stack.enter_context(zipfile.ZipFile(io.BytesIO(content)))
        members = {member.filename: member for member in archive.infolist() if not member.is_dir()}
        if _is_workbook(archive, {name.lower().replace("\\", "/") for name in members}):
            check_unpacked(sum(member.file_size for member in members.values()))
            # Rows are streamed, but the shared texts and a whole OpenDocument file stay in memory.
            held = (member for name, member in members.items() if "worksheets/" not in name)
            Budget().spend(0, 3 * sum(member.file_size for member in held))
            return None
        name = _member(list(members), chosen)
        origin.fact(f"Read from the file {name!r} in a zip archive.")
        return io.BufferedReader(stack.enter_context(archive.open(name)))  # type: ignore[arg-type]
    except (zipfile.BadZipFile, RuntimeError, UnicodeError) as error:
        raise InputError(
            f"it cannot be opened as a workbook or a zip archive ({error}). Unzip it, remove any"
            " password, or save it again"
        ) from None


def _is_workbook(archive: Any, names: set[str]) -> bool:
    for part, description in _DOCUMENTS.items():
        if part in names:
            raise refusal(description)
    if {"mimetype", "content.xml"} <= names:
        if b"spreadsheet" not in archive.open("mimetype").read(100):
            raise refusal("an OpenDocument file, but not a spreadsheet")
        return True
    return "[content_types].xml" in names or not names.isdisjoint(_WORKBOOK_PARTS)


def _member(names: list[str], chosen: object) -> str:
    paths = {name: PurePosixPath(name.lower()) for name in names}
    if chosen is not None:
        for name, path in paths.items():
            if str(chosen).lower() in (str(path), path.name, path.stem):
                return name
        raise InputError(f"it has no file {chosen!r}. {nearest(chosen, names, 'files')}")
    tables = [
        name
        for name, path in paths.items()
        if not path.name.startswith((".", "readme", "licen"))
        and path.suffix not in _COMPANIONS
        and "__macosx" not in path.parts
    ]
    if len(tables) > 1:
        raise InputError(
            f"it is a zip archive with the files {listed(tables)}. Choose one with sheet= (--sheet)"
        )
    if not tables:
        raise InputError("it is a zip archive with no data file")
    return tables[0]
