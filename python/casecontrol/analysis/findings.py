"""The findings of an analysis. Every output is made from these alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from casecontrol._core import __version__
from casecontrol.analysis.steps import Key, Purpose, Step
from casecontrol.analysis.study import Study
from casecontrol.analysis.study_type import Exposure
from casecontrol.analysis.variables import Summary, Variable
from casecontrol.data import Floats
from casecontrol.data.subjects.labels import Term
from casecontrol.data.subjects.losses import Sample
from casecontrol.engine.computed import Computed
from casecontrol.engine.measure import Measure, is_test
from casecontrol.engine.result import Result, computed_of
from casecontrol.engine.settings import Settings

if TYPE_CHECKING:
    from casecontrol.analysis.interaction_table import Interaction
    from casecontrol.analysis.matching import MatchingEvaluation
    from casecontrol.analysis.screen_table import Screen
    from casecontrol.analysis.sensitivity import EValue


# A report imports only these names from the analysis.
__all__ = [
    "Exposure",
    "Finding",
    "Findings",
    "Key",
    "Purpose",
    "Ratio",
    "Sample",
    "Summary",
    "Variable",
]


class Ratio(NamedTuple):
    """One row of a finding."""

    estimate: float
    low: float
    high: float
    log_p: float
    key: Key
    finding: "Finding"


@dataclass(frozen=True, eq=False)
class Finding:
    step: Step
    result: Result
    keys: Sequence[Key]
    # The table of a list of exposures.
    screen: "Screen | None" = None

    @property
    def computed(self) -> Computed:
        return computed_of(self.result)

    @property
    def measure(self) -> Measure:
        return self.computed.source.measure

    @property
    def purpose(self) -> Purpose:
        return self.step.purpose

    @property
    def terms(self) -> Mapping[int, Term]:
        """The term that each row of a model belongs to."""
        keys = self.computed.figures.keys
        return keys.terms if keys else {}

    @cached_property
    def _columns(self) -> list[Floats]:
        return [*map(self.computed.column, ["estimate", "low", "high", "log_p_value"])]

    def ratio(self, row: int) -> Ratio:
        estimate, low, high, log_p = (float(column[row]) for column in self._columns)
        return Ratio(estimate, low, high, log_p, self.keys[row], self)

    @cached_property
    def ratios(self) -> list[Ratio]:
        return [*map(self.ratio, range(len(self.keys)))]

    @property
    def term_tests(self) -> Mapping[str, Mapping[str, Any]]:
        """The likelihood-ratio test of each term that is made of categories."""
        return (
            self.computed.figures.details.get("term_tests", {})
            if self.step.method.gives_term_tests
            else {}
        )


class Sensitivity(NamedTuple):
    of: Ratio
    e_value: "EValue"
    # Whether an odds ratio was taken as a risk ratio.
    rare: bool


@dataclass(frozen=True, kw_only=True)
class Findings:
    study: Study
    settings: Settings
    # Whether the user named the methods.
    named: bool
    findings: Sequence[Finding]
    # The main finding, which the report opens with, and the rows of it that the report quotes.
    leading: Finding
    quoted: Sequence[Ratio]
    # The terms of a formula that contain the exposure, so that no single ratio describes it.
    further_terms: Sequence[str]
    # The people in the leading finding, if the data are one exposure's `Subjects`.
    sample: Sample | None
    sensitivity: Sensitivity | None
    matching: "MatchingEvaluation | None"
    interaction: "Interaction | None"
    # For each method of the p-value function: some normal deviates, and the limits at each.
    curves: Mapping[str, Floats]
    # The optional steps that could not be run, each with the reason.
    left_out: Sequence[tuple[Step, str]]
    version: str = f"casecontrol {__version__}"

    def of(self, *purposes: Purpose) -> list[Finding]:
        """Returns the findings with those purposes, except any that a later step replaced."""
        return [
            finding
            for finding in self.findings
            if finding.purpose in purposes
            and (finding.purpose is Purpose.OTHER or not finding.step.is_superseded)
        ]

    @property
    def screen(self) -> "Screen | None":
        return next((finding.screen for finding in self.of(Purpose.SCREEN, Purpose.MAIN)), None)

    @cached_property
    def recommended(self) -> dict[str, Finding]:
        """The recommended findings, by the name of their measure.

        The key "trend" has the model whose p-value for trend is quoted.
        """
        recommended = {}
        for finding in self.findings:
            if not finding.step.reason or finding.purpose is Purpose.SUBGROUP:
                continue
            if self.study.parts and finding.purpose is not Purpose.SCREEN:
                continue
            is_a_slope = finding.purpose is Purpose.TREND and not is_test(finding.measure)
            recommended["trend" if is_a_slope else finding.measure.name] = finding
        return recommended
