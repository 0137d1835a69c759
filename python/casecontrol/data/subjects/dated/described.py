"""What a report needs to know of records and windows, without the records themselves."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.data.subjects.columns.times import Length


class Recipe(NamedTuple):
    """How `Records` or a `Window` was made."""

    origin: Origin
    # Whether the frame was unchanged since `read` returned it.
    is_as_read: bool
    # The arguments of `Records`, and the keys by which names were then chosen.
    arguments: Mapping[str, Any]
    keys: Sequence[Any]
    # For a window: the method that made it, and its arguments.
    method: str = ""
    of_method: Mapping[str, Any] = {}


class Described(NamedTuple):
    # What the value is, as in: any record of A01 in the 30 days before the index date.
    words: str
    # How long a history the window needs.
    reach: Length
    # None if the window was read from a file of sets.
    recipe: Recipe | None = None
    doubts: Sequence[str] = ()
