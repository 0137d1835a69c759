"""The report for a terminal."""

from collections.abc import Sequence

from casecontrol.display.grid import wrapped
from casecontrol.report.outline import Section


def _underlined(title: str, mark: str) -> str:
    title = wrapped(title)
    return f"{title}\n{mark * min(len(title), 80)}"


def _section(section: Section) -> str:
    parts = [
        "\n".join(wrapped(item, indent="  ") for item in section.items),
        "\n".join(map(wrapped, section.before)),
        section.grid.text_in_parts() if section.grid else "",
        "\n".join(map(wrapped, section.footnotes)),
        "\n".join(map(wrapped, section.after)),
    ]
    return "\n".join([_underlined(section.title, "-"), "\n\n".join(filter(None, parts))])


def as_text(title: str, sections: Sequence[Section]) -> str:
    return "\n\n".join([_underlined(title, "="), *map(_section, sections)])
