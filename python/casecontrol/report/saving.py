"""Writing sections to a file, in the format that its name asks for."""

from collections.abc import Sequence
from pathlib import Path

from casecontrol.errors import missing_extra, warn
from casecontrol.report import page
from casecontrol.report.outline import Section


def save(title: str, sections: Sequence[Section], path: Path) -> None:
    from casecontrol.files.writing.safely import replacing

    if path.suffix.lower() not in (".html", ".htm", ".docx", ""):
        warn(
            f"{path.name} is written as an HTML page. A report's name should end in .html or .docx."
        )
    with replacing(path) as temporary:
        if path.suffix.lower() != ".docx":
            temporary.write_text(page.as_page(title, sections), "utf-8", "backslashreplace")
            return
        try:
            from casecontrol.report.word import write_word
        except ImportError:
            raise missing_extra("A report for Word", "word", "python-docx") from None
        write_word(title, sections, temporary)
