"""How the people of a study were chosen, which decides what it can estimate."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Sampling(NamedTuple):
    # The name that `Subjects(design=)` takes.
    name: str
    # The headings of a table's two groups.
    groups: tuple[str, str]
    # Whether it follows the exposed and the unexposed, and so gives their risks.
    follows_up: bool
    # Whether the two groups are events and person-time, and not numbers of people.
    has_time: bool = False

    @property
    def lacking(self) -> str:
        """The words for a stratum that lacks one of the two groups being compared."""
        return "no exposed or no unexposed subject" if self.follows_up else "no case or no control"


CASE_CONTROL = Sampling("case-control", ("Cases", "Controls"), follows_up=False)
COHORT = Sampling("cohort", ("Ill", "Not ill"), follows_up=True)
PERSON_TIME = Sampling("person-time", ("Events", "Person-time"), follows_up=True, has_time=True)
SAMPLINGS = {sampling.name: sampling for sampling in (CASE_CONTROL, COHORT, PERSON_TIME)}


class Selection(NamedTuple):
    """How `match` chose the controls of a study."""

    from_risk_sets: bool
    # Sentences for the methods paragraph.
    sentences: Sequence[str]
    # The arguments of `match`, and whether its frame was unchanged since `read` returned it.
    arguments: Mapping[str, Any]
    of_a_file: bool
