"""What a reader should know besides the figures. Each thing is said once."""

from collections.abc import Callable

from casecontrol.analysis.findings import Finding, Findings, Purpose
from casecontrol.data.subjects.labels import CodingNote, DroppedNote
from casecontrol.data.subjects.subjects import Subjects, reading_of
from casecontrol.display.numbers import counted, in_words
from casecontrol.engine.estimates import Status
from casecontrol.engine.measure import ATTRIBUTABLE_RISK, ODDS_RATIO, RISK_RATIO, Measure
from casecontrol.engine.method import Method
from casecontrol.report.description import MOST_EXPOSURES_LISTED
from casecontrol.report.phrases import level_in_words

_ODDS_IN_A_COHORT = "These are odds ratios, which are near risk ratios only if the illness is rare."
_FEW_FOR_RISKS = (
    "The odds ratios lead because the people or the strata are too few for the sandwich limits of"
    " the adjusted risk ratios. For risk ratios with sound limits, give the covariates as strata."
)
_OPTIONS_OF_ODDS = (
    "The odds ratios lead because the options are those of logistic regression. Leave them out for"
    " risk ratios, whose errors are always robust."
)


def dropped(found: Findings) -> list[str]:
    """Returns who was left out of the main analysis, and of the subgroups."""
    study, leading = found.study, found.leading
    if study.parts:
        lacking = [
            f"{counted(entry.missing, 'row')} of {entry.name}"
            for entry in study.codebook
            if entry.missing
        ]
        return (
            [f"Dropped for a missing value, wherever it is needed: {in_words(lacking)}."]
            if lacking
            else []
        )
    if found.sample is None:
        return [
            text for note, text in leading.computed.notes().items() if isinstance(note, DroppedNote)
        ]
    assert isinstance(study.given, Subjects)
    # Subgroups that stand in for strata have been counted as missing values.
    ungrouped = 0 if study.type.strata == study.type.by else reading_of(study.given).ungrouped
    return found.sample.notes + (
        [f"Left out of the subgroups only, for having none: {counted(ungrouped, 'row')}."]
        if ungrouped
        else []
    )


def _is_worth_saying(found: Findings, finding: Finding, note: str) -> bool:
    if isinstance(note, DroppedNote):
        # Only a method that compares within strata can drop more than the leading one.
        drops_more = (
            finding.step.method.within_strata and not found.leading.step.method.within_strata
        )
        return (
            drops_more
            and finding.purpose is Purpose.OTHER
            and not finding.keys[0].subgroup
            and note not in dropped(found)
        )
    return not isinstance(note, CodingNote)


def _noted(found: Findings) -> list[Finding]:
    """Returns the findings whose notes go in the list. Other notes appear beside their results."""
    if found.leading.screen and not found.named:
        return [found.leading]
    aside = (Purpose.INTERACTION, Purpose.MATCHING, Purpose.SCREEN)
    return [found.leading] + [
        one
        for one in found.findings
        if one is not found.leading
        and one.purpose not in aside
        and not one.step.is_superseded
        and (
            one.purpose is not Purpose.CRUDE or Status.NOT_CONVERGED in one.computed.figures.status
        )
    ]


def results_notes(found: Findings, name: Callable[[Method], str]) -> list[str]:
    """Returns each note once, after the names of its methods unless the main result has it too."""
    givers: dict[str, list[Finding]] = {}
    for one in _noted(found):
        for note, text in one.computed.notes().items():
            if _is_worth_saying(found, one, note):
                givers.setdefault(text, []).append(one)
    notes = [doubt for doubt in found.study.doubts if doubt not in givers]
    for text, findings in givers.items():
        variables = {one.step.variable.name: None for one in findings if one.step.variable}
        if findings[0] is found.leading and not found.study.parts:
            notes.append(text)
            continue
        scope = (
            variables
            if found.study.parts or findings[0].purpose is Purpose.CRUDE
            else dict.fromkeys(name(one.step.method) for one in findings)
        )
        in_subgroups = findings[0].keys[0].subgroup or findings[0].purpose is Purpose.HOMOGENEITY
        notes.append(f"{'By subgroup: ' if in_subgroups else ''}{', '.join(scope)}: {text}")
    notes += [f"{name(step.method)} is left out: {why}." for step, why in found.left_out]
    if found.study.type.sampling.follows_up and any(
        one.measure is ODDS_RATIO for one in found.of(Purpose.MAIN)
    ):
        notes.append(_ODDS_IN_A_COHORT)
        if not found.named and any(one.measure is RISK_RATIO for one in found.findings):
            notes.append(_FEW_FOR_RISKS)
        elif not found.named and found.study.exposure:
            notes.append(_OPTIONS_OF_ODDS)
    return notes


def codebook_notes(found: Findings) -> list[str]:
    """Returns the remarks in the codebook that no result repeats."""
    said = {note for one in found.findings for note in one.computed.figures.notes}
    notes = [
        f"{entry.name}: {note}"
        for entry in found.study.codebook
        for note in entry.notes
        if note not in said
    ]
    return notes[:MOST_EXPOSURES_LISTED]


def interaction_notes(found: Findings) -> list[str]:
    said = {*dropped(found), *found.leading.result.notes}
    return (
        [note for note in found.interaction.notes if note not in said] if found.interaction else []
    )


def remarks_on(found: Findings, measure: Measure) -> list[str]:
    """Returns what a reader needs beside that measure's figures."""
    risks = [one for one in found.findings if one.measure is measure is ATTRIBUTABLE_RISK]
    if not risks:
        return []
    remarks, risk = [], found.recommended.get(measure.name, risks[0]).ratio(0)
    if len(risk.finding.keys) == 1 and risk.estimate < 0 and risk.low <= risk.high:
        limits = f" (at most {_prevented(risk.low)}, and the limits also allow harm)"
        if risk.high < 0:
            limits = f" ({_prevented(risk.high)} to {_prevented(risk.low)})"
        remarks.append(
            "The attributable risk is negative, as for an exposure that protects. The prevented"
            " fraction, the share of the cases expected without it that it prevents, is"
            f" {_prevented(risk.estimate)}{limits}."
        )
    exposure = found.study.exposure
    if exposure and exposure.has_levels:
        remarks.append(
            "The attributable risk compares the cases with those expected if everyone were at"
            f" {level_in_words(exposure.reference)}. It assumes that the ratios are causal."
        )
    if found.study.type.sampling.follows_up:
        remarks.append(
            "The attributable risk needs a sample of the whole population. It means nothing if"
            " people were chosen by their exposure."
        )
    if measure.name not in found.recommended:
        remarks.append("None of these attributable risks is recommended for these data.")
    return remarks


def _prevented(attributable: float) -> str:
    """Returns the prevented fraction, 1 − 1/(1 − AR), as a percentage (Miettinen 1974)."""
    return f"{1 - 1 / (1 - attributable):.1%}"


def all_notes(found: Findings) -> tuple[str, ...]:
    return (
        *dropped(found),
        *(note for note in found.leading.computed.notes() if isinstance(note, CodingNote)),
        *results_notes(found, lambda method: method.name),
        *remarks_on(found, ATTRIBUTABLE_RISK),
        *(f"Interaction: {note}" for note in interaction_notes(found)),
    )
