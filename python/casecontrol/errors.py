"""The errors and warnings of casecontrol."""

import inspect
import os
import warnings
from collections.abc import Iterable


class CaseControlError(Exception):
    """The base class of every error that casecontrol raises."""


class InputError(CaseControlError, ValueError):
    """An argument, a count or a file is not valid. The message says what to do.

    Attributes:
        row: The row that the message names, or None.
    """

    def __init__(self, *args: object, row: int | None = None) -> None:
        super().__init__(*args)
        self.row = row


class StudyError(InputError):
    """One study exceeds a stated limit. `row` is its position in the batch, from 0."""

    def __init__(self, reason: str, row: int | None = None) -> None:
        super().__init__(reason, row, row=row)
        self.reason = reason

    def __str__(self) -> str:
        return self.reason if self.row is None else f"row {self.row}: {self.reason}"


class PluginError(CaseControlError):
    """A plugin broke its contract. The message names it and the cause."""


class MissingExtraError(CaseControlError, ImportError):
    """A feature needs an optional dependency. The message names the extra that has it."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issues a warning that points to the calling line of the user's program."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def missing_extra(feature: str, extra: str, package: str) -> MissingExtraError:
    return MissingExtraError(
        f"{feature} needs the '{extra}' extra: run pip install \".[{extra}]\" in a clone of "
        f"casecontrol, or pip install {package}"
    )


def listed(names: Iterable[object], most: int = 12) -> str:
    """Returns the names in quotes for a message, shortening the list if it is long."""
    quoted = [repr(name) for name in names]
    omitted = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + omitted


def nearest(name: object, valid: Iterable[str], kind: str) -> str:
    """Returns a sentence that suggests the valid names most like `name`."""
    import difflib

    by_folded = {choice.casefold(): choice for choice in valid}
    folded = str(name).casefold()
    close = difflib.get_close_matches(folded, by_folded, n=3)
    close = close or [choice for choice in by_folded if folded and folded in choice][:3]
    if close:
        return f"Did you mean {' or '.join(repr(by_folded[choice]) for choice in close)}?"
    if not by_folded:
        return f"There are no {kind}."
    return f"The {kind} are {listed(by_folded.values())}."
