"""The findings of an analysis. Every output is made from these alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casecontrol._core import __version__
from casecontrol.analysis.questions import Purpose, WhyOdds
from casecontrol.analysis.steps import Key, Step
from casecontrol.analysis.study import Study
from casecontrol.analysis.study_type import Exposure
from casecontrol.analysis.variables import Basis, Summary, Variable
from casecontrol.data import Floats, Subjects
from casecontrol.data.subjects.columns.column import for_each
from casecontrol.data.subjects.labels import Term
from casecontrol.data.subjects.losses import Sample
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.engine.computed import Computed
from casecontrol.engine.keys import RowKeys, Shape
from casecontrol.engine.measure import Measure, is_test
from casecontrol.engine.result import Result, computed_of
from casecontrol.engine.settings import Settings

if TYPE_CHECKING:
    from casecontrol.analysis.curves import Curve
    from casecontrol.analysis.interaction_table import Interaction
    from casecontrol.analysis.matching import MatchingEvaluation
    from casecontrol.analysis.modifiers import Modifier
    from casecontrol.analysis.screen_table import Screen
    from casecontrol.analysis.sensitivity import EValue


# A report imports only these names from the analysis.
__all__ = [
    "Basis",
    "Exposure",
    "Finding",
    "Findings",
    "Key",
    "Purpose",
    "Ratio",
    "Sample",
    "Summary",
    "Variable",
    "WhyOdds",
]


class Ratio(NamedTuple):
    """One row of a finding."""

    estimate: float
    low: float
    high: float
    log_p: float
    key: Key
    finding: "Finding"
    # Whether its limits were widened to agree with an exact or saddlepoint p-value.
    is_widened: bool = False


@dataclass(frozen=True, eq=False)
class Finding:
    step: Step
    result: Result
    # A pickled `Result` keeps only the stored format, and a report needs the rest too.
    computed: Computed
    keys: Sequence[Key]
    # The table of a list of exposures.
    screen: "Screen | None" = None
    # The fit with Wald limits, if separation made the step run again.
    before_profiles: "Finding | None" = None

    @property
    def measure(self) -> Measure:
        return self.computed.source.measure

    @property
    def purpose(self) -> Purpose:
        return self.step.purpose

    @property
    def is_unreliable(self) -> bool:
        """Whether its method says that the data are too few for its approximation."""
        return self.computed.figures.details.get("reliable") is False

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
        limits_by = self.computed.figures.details.get("limits_by")
        is_widened = limits_by is not None and limits_by[row] in ("exact", "saddlepoint")
        return Ratio(estimate, low, high, log_p, self.keys[row], self, is_widened)

    @cached_property
    def rows(self) -> list[int]:
        """The rows that a report may show. The terms of a curve are not ratios of anything."""
        basis = {row for row, term in self.terms.items() if term.is_basis}
        return [row for row in range(len(self.keys)) if row not in basis]

    @cached_property
    def ratios(self) -> list[Ratio]:
        return [*map(self.ratio, self.rows)]

    @property
    def term_tests(self) -> Mapping[str, Mapping[str, Any]]:
        """The likelihood-ratio test of each term that is made of categories."""
        return (
            self.computed.figures.details.get("term_tests", {})
            if self.step.method.gives_term_tests
            else {}
        )


def finding_of(
    step: Step, study: Study, result: Result, screen: "Screen | None" = None, of_variable: str = ""
) -> Finding:
    """Returns a step's finding. With `of_variable`, each row's label is a level of that."""
    computed = computed_of(result)
    if step.rows:
        computed.figures.labels, keys = tuple(step.rows), [*step.rows.values()]
    elif of_variable:
        keys = [Key(of_variable, label) for label in result.labels or ()]
    elif step.variable is None and not isinstance(step.data, Subjects):
        keys = [Key(str(row) if computed.batch else "") for row in range(len(result))]
    else:
        keys = _keys_of(step, study, computed)
    return Finding(step.described(), result, computed, keys, screen)


def _keys_of(step: Step, study: Study, computed: Computed) -> list[Key]:
    """Returns the names behind the engine's keys."""
    figures, exposure = computed.figures, step.variable
    names, subgroups, units = [exposure.name if exposure else ""], [""], {}
    if isinstance(step.data, Subjects):
        reading = reading_of(step.data)
        names, subgroups = [*reading.exposures.names], [*reading.subgroups] or subgroups
        units = {x.name: x.unit for x in reading.exposures.read.values() if x.kind == "number"}
    variables = {x.name: x for part in (study, *study.parts) for x in part.covariates}
    variables |= {names[0]: exposure} if exposure else {}
    compares = step.of_trend or not is_test(computed.source.measure)

    def key_of(name: str, subgroup: str, term: Term | None) -> Key:
        run_for = exposure.name if exposure else name
        if term:
            name = term.variable or term.label
            name = name if term.made_from else f"strata({name})"
        variable = variables.get(name)
        key = Key(variable.name if variable else name, subgroup=subgroup, exposure=run_for)
        if term and term.level:
            return key._replace(level=term.level, reference=term.reference)
        if variable and compares and (term is None or term.variable):
            level, reference = variable.single_contrast
            return key._replace(level=level, reference=reference, is_per_unit=variable.is_per_unit)
        if compares and name in units and not exposure:
            return key._replace(level=for_each(units[name]), is_per_unit=not units[name])
        return key

    rows = figures.keys or RowKeys(Shape(), np.zeros(figures.rows, np.int64))
    # A row that is about no one study, such as a test between subgroups, goes by its label.
    labels = figures.labels or [names[0] if exposure else ""] * figures.rows
    return [
        key_of(names[place], subgroups[group], rows.terms.get(row))
        if place >= 0
        else key_of(labels[row], "", rows.terms.get(row))
        for row, (place, group) in enumerate(zip(rows.exposure, rows.subgroup, strict=True))
    ]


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
    why_odds: WhyOdds | None
    results: Sequence[Finding]
    # The main finding, which the report opens with, and the rows of it that the report quotes.
    leading: Finding
    quoted: Sequence[Ratio]
    # The terms of a formula that contain the exposure, so that no single ratio describes it.
    further_terms: Sequence[str]
    # The people in the leading finding, if the data are one exposure's `Subjects`.
    sample: Sample | None
    # For each exposure, the people behind its ratio in each subgroup that is shown.
    in_subgroups: Mapping[Variable, Mapping[str, Summary]]
    sensitivity: Sensitivity | None
    matching: "MatchingEvaluation | None"
    interaction: "Interaction | None"
    curve: "Curve | None"
    modifier: "Modifier | None"
    # The optional steps that could not be run, each with the reason.
    left_out: Sequence[tuple[Step, str]]
    version: str = f"casecontrol {__version__}"

    @cached_property
    def findings(self) -> list[Finding]:
        """The results that a report may show."""
        return [finding for finding in self.results if finding.step.is_shown]

    def of(self, *purposes: Purpose) -> list[Finding]:
        """Returns the findings for those purposes, apart from the ones about a modifier."""
        return [x for x in self.findings if x.purpose in purposes and not x.step.question.across]

    @property
    def of_modifier(self) -> list[Finding]:
        """The ratios at each level of the modifier, and then their test if there is one."""
        return [finding for finding in self.findings if finding.step.question.across]

    def departure_of(self, variable: Variable) -> Ratio | None:
        """Returns the test of departure from the variable's trend, if it finds one."""
        for finding in self.of(Purpose.NONLINEAR):
            # Where the test is not recommended, only a smaller p-value is evidence.
            alpha = 0.05 if finding.step.reason else 0.005
            if finding.step.variable is variable and finding.ratio(0).log_p < np.log(alpha):
                return finding.ratio(0)
        return None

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
            if finding.step.question.across:
                recommended["modifier" if finding.step.rows else "modification"] = finding
                continue
            if self.study.parts and finding.purpose is not Purpose.SCREEN:
                continue
            is_a_slope = finding.purpose is Purpose.TREND and not is_test(finding.measure)
            has_own_key = is_a_slope or finding.purpose is Purpose.NONLINEAR
            recommended[finding.purpose.value if has_own_key else finding.measure.name] = finding
        return recommended
