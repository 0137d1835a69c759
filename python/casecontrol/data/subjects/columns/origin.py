"""Metadata about a frame that `read` made, which its cells cannot hold."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from casecontrol.errors import warn

# Polars has no metadata. A frame that is derived from this one has no origin, so the user must give
# arguments instead.
_ATTRIBUTE = "_casecontrol_origin"


class InputFile(NamedTuple):
    path: Path
    # The file's size and time when it was read, or None if it is not a file on disk.
    stamp: tuple[int, int] | None

    @classmethod
    def at(cls, path: Path) -> "InputFile":
        status = path.stat() if str(path) != "-" and path.is_file() else None
        return cls(
            path.absolute(), None if status is None else (status.st_size, status.st_mtime_ns)
        )


@dataclass
class Origin:
    files: list[InputFile] = field(default_factory=list)
    # The arguments of `read` that differ from their defaults.
    arguments: dict[str, Any] = field(default_factory=dict)
    # Sentences on how the file was read, and on what was doubtful or left out.
    facts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    # What the user said that empty cells mean, in sentences.
    fillings: list[str] = field(default_factory=list)
    # For each column whose labels replaced their codes, each label's code.
    codes: dict[str, dict[str, Any]] = field(default_factory=dict)
    # The categorical columns that the file does not declare to be ordinal.
    unordered: set[str] = field(default_factory=set)
    # The columns that the file declares to be categories, though their values may be numbers.
    discrete: set[str] = field(default_factory=set)
    # For a column that became numbers, the cells that a number would not print, such as 250.10.
    spellings: dict[str, Any] = field(default_factory=dict)
    # Which of several files or sheets is being read.
    part: str = ""
    # The frame as it was read, with which it shares its columns until one is changed in place.
    as_read: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"as_read": None, "spellings": {}}

    def spellings_of(self, column: str) -> dict[float, str]:
        texts = self.spellings.get(column)
        return {} if texts is None else {float(text): text for text in texts.to_list()}

    def fact(self, text: str) -> None:
        self.facts.append(self.part + text)

    def doubt(self, text: str, category: type[Warning] = UserWarning) -> None:
        if self.part + text not in self.doubts:
            self.doubts.append(self.part + text)
            warn(self.part + text, category)

    def attach_to(self, frame: Any) -> None:
        self.as_read = frame.clone()
        setattr(frame, _ATTRIBUTE, self)


_UNKNOWN = Origin()


def origin_of(frame: Any) -> Origin:
    origin: Origin = getattr(frame, "__dict__", {}).get(_ATTRIBUTE, _UNKNOWN)
    return origin
