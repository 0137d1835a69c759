"""What a reader should know besides the figures. Each thing is said once."""

import math
from collections.abc import Callable

import numpy as np

from casecontrol.analysis.findings import Basis, Finding, Findings, Purpose, WhyOdds
from casecontrol.data import Mask
from casecontrol.data.order import evident_order
from casecontrol.data.subjects.labels import CodingNote, DroppedNote
from casecontrol.data.subjects.subjects import Subjects, reading_of
from casecontrol.display.numbers import counted, in_words
from casecontrol.engine.estimates import Status
from casecontrol.engine.measure import ATTRIBUTABLE_RISK, ODDS_RATIO, Measure
from casecontrol.engine.method import Method
from casecontrol.report.description import MOST_EXPOSURES_LISTED

_ODDS_IN_A_COHORT = (
    "These are odds ratios, which are close to risk ratios only if the illness is rare."
)
_FEW_FOR_RISKS = (
    "The odds ratios are the main result, because the adjusted risk ratios rest on too few people"
    " or strata for their robust (sandwich) limits. For reliable risk ratios of a yes/no exposure,"
    " give the covariates as strata."
)
_OPTIONS_OF_ODDS = (
    "The odds ratios are the main result, because options of logistic regression were given. Leave"
    " out those options to get risk ratios."
)


_WHY_ODDS = {
    WhyOdds.FEW_PEOPLE: _FEW_FOR_RISKS,
    WhyOdds.OPTIONS: _OPTIONS_OF_ODDS,
    WhyOdds.LIST: "The odds ratios are the main result, because a list of exposures that needs a"
    " regression gets logistic regression. For risk ratios, analyse one exposure at a time.",
}


def dropped(analysis: Findings) -> list[str]:
    """Returns who was left out of the main analysis, and of the subgroups."""
    study, leading = analysis.study, analysis.leading
    if study.parts:
        lacking = [
            f"{counted(entry.missing, 'row')} without {entry.name}"
            for entry in study.codebook
            if entry.missing
        ]
        if not lacking:
            return []
        return [
            "Dropped for a missing value, only from the analyses that need that value:"
            f" {in_words(lacking)}."
        ]
    if analysis.sample is None:
        return [
            text for note, text in leading.computed.notes().items() if isinstance(note, DroppedNote)
        ]
    assert isinstance(study.given, Subjects)
    notes, ungrouped = analysis.sample.notes, reading_of(study.given).ungrouped
    # If the subgroups are also the strata, these rows were already counted as missing values.
    if ungrouped and study.type.strata != study.type.by:
        notes.append(
            "Left out of the subgroups only, because the subgroup is missing:"
            f" {counted(ungrouped, 'row')}."
        )
    return notes


def _is_worth_saying(analysis: Findings, finding: Finding, note: str) -> bool:
    if isinstance(note, DroppedNote):
        # Only a method that compares within strata can drop more than the leading one.
        drops_more = (
            finding.step.method.within_strata and not analysis.leading.step.method.within_strata
        )
        return (
            drops_more
            and finding.purpose is Purpose.OTHER
            and not finding.keys[0].subgroup
            and note not in dropped(analysis)
        )
    if finding.step.question.across and note in analysis.leading.computed.figures.notes:
        return False
    rows = finding.computed.figures.notes.get(note)
    is_estimated = analysis.quoted and not math.isnan(analysis.quoted[0].estimate)
    if rows is not None and is_estimated and not (rows & ~_of_a_full_basis(finding)).any():
        return False
    return not isinstance(note, CodingNote)


def _of_a_full_basis(finding: Finding) -> Mask:
    """Returns the rows of a curve whose terms add up to the intercept, which does no harm."""
    includes = finding.computed.figures.details.get("includes_a_later_term", False)
    rows: Mask = np.atleast_1d(finding.result.status == Status.NOT_ESTIMABLE)
    if np.shape(includes) == rows.shape:
        rows = rows | includes
    rows[finding.rows] = False
    return rows


def _noted(analysis: Findings) -> list[Finding]:
    """Returns the findings whose notes go in the list. Other notes appear beside their results."""
    if analysis.leading.screen and not analysis.named:
        return [analysis.leading]
    shown_elsewhere = (Purpose.INTERACTION, Purpose.MATCHING, Purpose.SCREEN)
    return [analysis.leading] + [
        finding
        for finding in analysis.findings
        if finding is not analysis.leading
        and finding.purpose not in shown_elsewhere
        and (
            finding.purpose is not Purpose.CRUDE
            or Status.NOT_CONVERGED in finding.computed.figures.status
        )
    ]


def results_notes(analysis: Findings, name: Callable[[Method], str]) -> list[str]:
    """Returns each note once, after the names of its methods unless the main result has it too."""
    findings_by_note: dict[str, list[Finding]] = {}
    for finding in _noted(analysis):
        for note, text in finding.computed.notes().items():
            if _is_worth_saying(analysis, finding, note):
                findings_by_note.setdefault(text, []).append(finding)
    notes = [doubt for doubt in analysis.study.doubts if doubt not in findings_by_note]
    for text, findings in findings_by_note.items():
        variables = {
            finding.step.variable.name: None for finding in findings if finding.step.variable
        }
        if findings[0] is analysis.leading and not analysis.study.parts:
            notes.append(text)
            continue
        scope = (
            variables
            if analysis.study.parts or findings[0].purpose is Purpose.CRUDE
            else dict.fromkeys(name(finding.step.method) for finding in findings)
        )
        in_subgroups = findings[0].keys[0].subgroup or findings[0].purpose is Purpose.HOMOGENEITY
        notes.append(f"{'By subgroup: ' if in_subgroups else ''}{', '.join(scope)}: {text}")
    notes += [f"{name(step.method)} is left out: {why}." for step, why in analysis.left_out]
    notes += _on_what_is_not_given(analysis) + _on_middle_levels(analysis)
    if analysis.study.type.sampling.follows_up and any(
        finding.measure is ODDS_RATIO for finding in analysis.of(Purpose.MAIN)
    ):
        notes += [_ODDS_IN_A_COHORT, *([_WHY_ODDS[analysis.why_odds]] if analysis.why_odds else [])]
    return notes


def _on_middle_levels(analysis: Findings) -> list[str]:
    """Returns a note on the ordered covariates whose reference came only from sorting."""
    compared = [
        f"{x.name} is compared with {x.reference}"
        for x in analysis.study.covariates
        if x.has_levels
        and x.name not in analysis.study.references
        and x.reference != x.levels[0]
        and evident_order(x.levels) == x.levels
    ]
    if not compared:
        return []
    return [
        f"In the model, {in_words(compared)}, which is not the lowest level. For that, give"
        " reference='lowest' (--reference lowest)."
    ]


def _on_what_is_not_given(analysis: Findings) -> list[str]:
    study, exposure = analysis.study, analysis.study.exposure
    if study.has_only_cases:
        return [
            "Every stratum has an event, as in a self-controlled case series. Such data give a rate"
            " ratio, but no rates and no rate difference."
        ]
    if analysis.named or study.type.sampling.follows_up or not exposure:
        return []
    if exposure.basis is not Basis.SORTING:
        return []
    return [
        f"No attributable risk is shown, because {exposure.reference} is the reference only by"
        " coming first. To get one, name the unexposed level with reference= (--reference)."
    ]


def codebook_notes(analysis: Findings) -> list[str]:
    """Returns the remarks in the codebook that no result repeats."""
    repeated = {note for finding in analysis.findings for note in finding.computed.figures.notes}
    notes = [
        f"{entry.name}: {note}"
        for entry in analysis.study.codebook
        for note in entry.notes
        if note not in repeated
    ]
    return notes[:MOST_EXPOSURES_LISTED]


def interaction_notes(analysis: Findings) -> list[str]:
    already_said = {*dropped(analysis), *analysis.leading.result.notes}
    return (
        [note for note in analysis.interaction.notes if note not in already_said]
        if analysis.interaction
        else []
    )


def remarks_on(analysis: Findings, measure: Measure) -> list[str]:
    """Returns what a reader needs beside that measure's figures."""
    risks = [
        finding for finding in analysis.findings if finding.measure is measure is ATTRIBUTABLE_RISK
    ]
    if not risks:
        return []
    remarks, risk = [], analysis.recommended.get(measure.name, risks[0]).ratio(0)
    if len(risk.finding.keys) == 1 and risk.estimate < 0 and risk.low <= risk.high:
        limits = f" (at most {_prevented(risk.low)}, and the interval also includes harm)"
        if risk.high < 0:
            limits = f" ({_prevented(risk.high)} to {_prevented(risk.low)})"
        remarks.append(
            "The attributable risk is negative, as it is for a protective exposure. The prevented"
            f" fraction is {_prevented(risk.estimate)}{limits}. This is the proportion of cases"
            " that the exposure prevents, among those that would occur without it."
        )
    exposure = analysis.study.exposure
    if exposure and exposure.has_levels:
        remarks.append(
            "The attributable risk compares the number of cases with the number expected if"
            f" everyone were at the reference level ({exposure.reference}). It assumes that the"
            " ratios are causal."
        )
    if analysis.study.type.sampling.follows_up:
        remarks.append(
            "The attributable risk needs a sample of the whole population. It has no meaning if"
            " people were selected by their exposure."
        )
    if measure.name not in analysis.recommended:
        remarks.append("No attributable risk is recommended for these data.")
    return remarks


def _prevented(attributable: float) -> str:
    """Returns the prevented fraction, 1 − 1/(1 − AR), as a percentage (Miettinen 1974)."""
    return f"{1 - 1 / (1 - attributable):.1%}"


def all_notes(analysis: Findings) -> tuple[str, ...]:
    return (
        *dropped(analysis),
        *(note for note in analysis.leading.computed.notes() if isinstance(note, CodingNote)),
        *results_notes(analysis, lambda method: method.name),
        *remarks_on(analysis, ATTRIBUTABLE_RISK),
        *(f"Interaction: {note}" for note in interaction_notes(analysis)),
    )
