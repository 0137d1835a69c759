"""How `match` chose the controls of a study."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data.subjects.dated.described import Described, Recipe

# A window may be longer than the history of this many members in a hundred, without a warning.
_MOST_SHORT = 10


class Selection(NamedTuple):
    # Sentences for the methods paragraph.
    sentences: Sequence[str]
    # The steps from the cohort to the sets, each with its number of people.
    flow: Mapping[str, int]
    # The percentiles 0 to 99 of the time for which members had been observed at their index times.
    history: Sequence[float] = ()
    # With many outcomes, all of them, including those that got no set.
    outcomes: Sequence[str] = ()
    # The columns that `with_columns` added. One that is not a window has None.
    columns: Mapping[str, Described | None] = {}
    # Whether the cases came from times of events, and not from a column that marks them.
    has_events: bool = False
    # The arguments of `match`, and whether its frame was unchanged since `read` returned it.
    arguments: Mapping[str, Any] = {}
    of_a_file: bool = False
    events: Recipe | None = None
    # If the sets were read from a file, the command that wrote it.
    command: str = ""

    def of_short_histories(self, windows: Sequence[Described]) -> list[str]:
        """Returns a warning if a window reaches back before the entry of many members."""
        if not windows or not len(self.history):
            return []
        reach = max(window.reach for window in windows)
        short = int(np.searchsorted(self.history, reach.size))
        if short <= _MOST_SHORT:
            return []
        return [
            f"A window reaches back {reach.words}, but about {short}% of the sets' members had"
            " been observed for less than that. If records from before entry are missing, such"
            " people may wrongly count as unexposed. To choose only those with a long enough"
            f" history, give match washout={reach.words.split()[0]} (--washout)."
        ]
