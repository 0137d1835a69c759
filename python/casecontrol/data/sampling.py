"""How the people of a study were chosen, which decides what it can estimate."""

from enum import StrEnum

from casecontrol.data.checks import Floats
from casecontrol.display.numbers import amount, count, counted


class Sampling(StrEnum):
    """A way of choosing people. Its value is the name that `Subjects(design=)` takes."""

    CASE_CONTROL = "case-control"
    COHORT = "cohort"
    PERSON_TIME = "person-time"

    @property
    def follows_up(self) -> bool:
        """Whether it follows the exposed and the unexposed, and so gives their risks or rates."""
        return self is not CASE_CONTROL

    @property
    def has_time(self) -> bool:
        """Whether the two groups are events and person-time, and not numbers of people."""
        return self is PERSON_TIME

    @property
    def ratio(self) -> str:
        """The name of the measure that its counts estimate."""
        return {CASE_CONTROL: "odds_ratio", COHORT: "risk_ratio", PERSON_TIME: "rate_ratio"}[self]

    @property
    def groups(self) -> tuple[str, str]:
        """The headings of a table's two groups."""
        return {
            CASE_CONTROL: ("Cases", "Controls"),
            COHORT: ("Ill", "Not ill"),
            PERSON_TIME: ("Events", "Person-time"),
        }[self]

    @property
    def group_keys(self) -> tuple[str, str]:
        """The two groups' names in a frame's columns."""
        return ("events", "time") if self.has_time else ("cases", "controls")

    @property
    def everyone(self) -> str:
        """The heading of a table's total."""
        return "Rows" if self.has_time else "All"

    @property
    def needed(self) -> str:
        """The words for what a row must have, apart from its exposure and covariates."""
        return "group, set, count or time" if self.has_time else "group, set or count"

    @property
    def lacking(self) -> str:
        """The words for a stratum that lacks one of the two groups being compared."""
        return "no exposed or no unexposed subject" if self.follows_up else "no case or no control"

    def groups_compared(
        self, a: Floats, b: Floats, c: Floats, d: Floats
    ) -> tuple[Floats, Floats] | None:
        """Returns the sizes of the two groups that a set needs, or None if it has no groups."""
        if self.has_time:
            return None
        return (a + c, b + d) if self.follows_up else (a + b, c + d)

    def lacks_a_group(self, cases: float, others: float, people: float) -> bool:
        """Returns whether some of the people are in neither group."""
        return not self.has_time and people > cases + others

    def people_in_words(self, people: float) -> str:
        """Returns a number of people. A row of person-time may be a period or a group."""
        return counted(people, "row") if self.has_time else counted(people, "person", "people")

    def totals_in_words(self, cases: float, others: float) -> str:
        if self.has_time:
            return f"{counted(cases, 'event')} in {amount(others)} units of time"
        if self.follows_up:
            return f"{self.people_in_words(cases + others)}, of whom {count(cases)} fell ill"
        return f"{counted(cases, 'case')} and {counted(others, 'control')}"

    def counts_in_words(self, cases: float, others: float) -> str:
        """Returns the totals in a form for brackets."""
        if self.has_time:
            return self.totals_in_words(cases, others)
        return f"{counted(cases, 'case')}, {counted(others, 'control')}"

    def table_in_words(self, a: float, b: float, c: float, d: float) -> str:
        """Returns a sentence on the four cells of a table."""
        if self.has_time:
            unexposed = f"the unexposed {count(b)} in {amount(d)}"
            return f"The exposed had {self.totals_in_words(a, c)}, and {unexposed}."
        if self.follows_up:
            unexposed = f"{count(b)} of {count(b + d)} unexposed people"
            return f"{count(a)} of {count(a + c)} exposed people fell ill, and {unexposed}."
        controls = f"{count(c)} of {counted(c + d, 'control')}"
        return f"{count(a)} of {counted(a + b, 'case')} and {controls} are exposed."


CASE_CONTROL, COHORT, PERSON_TIME = Sampling
SAMPLINGS = {sampling.value: sampling for sampling in Sampling}
# A case-control study whose controls come from risk sets. Every method takes it as any other.
NESTED = "nested"
DESIGNS = SAMPLINGS | {NESTED: CASE_CONTROL}
