"""The joint effects of two exposures, against those who have neither."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from casecontrol.analysis import additive
from casecontrol.analysis.additive import Interval
from casecontrol.analysis.interaction_table import ADDITIVE_MEASURES, INTERVALS, Interaction
from casecontrol.analysis.recommendations import (
    design_of_model,
    needs_conditioning,
    recommended_for,
)
from casecontrol.analysis.study import Request, Study
from casecontrol.analysis.variables import with_reference
from casecontrol.data import Floats, Subjects
from casecontrol.data.checks import Array
from casecontrol.data.subjects.columns.column import Column, read_exposure
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.formulas.parsing import parse_formula
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.subjects import reading_of, subjects_from
from casecontrol.data.subjects.variables import as_categories
from casecontrol.engine import Alternative, Result, Status, compute
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import computed_of
from casecontrol.engine.settings import as_arguments
from casecontrol.errors import InputError, listed, warn

_OPTIONS = ("firth", "robust", "formula", "reference")

_NOT_FINITE = "The additive measures need all three odds ratios to be finite and to have limits."
_NOT_COMPARED = (
    "Given the sets and covariates, these people cannot be compared with the reference group."
)
_PROTECTIVE = (
    "An odds ratio is below 1. The additive measures assume that the reference group has the lowest"
    " risk, so consider reversing the coding of an exposure."
)
_NO_SYNERGY = (
    "The synergy index is undefined. It needs a positive excess risk with both exposures, and a"
    " positive sum of the excess risks with each alone."
)
_RARE = "Odds ratios are used here in place of risk ratios, which assumes that the illness is rare."


def interaction(
    subjects: Subjects,
    interval: Literal["mover", "delta"] = "mover",
    *,
    method: str | None = None,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    **options: Any,
) -> Interaction:
    """Estimates the interaction of two exposures, on the additive and multiplicative scales.

    Args:
        subjects: The study, with a list of two exposures. It may have strata and covariates.
        interval: The kind of limits for the excess risk and the proportion: `"mover"` (Zou 2008) or
            `"delta"` (Hosmer and Lemeshow 1992). Delta limits are symmetric, and too narrow in
            small studies.
        method: `"or.conditional_logistic"` or `"or.logistic"`. The default is the one that suits
            the study.
        confidence_level: As for `compute`.
        alternative: As for `compute`.
        **options: Options of the regression: `firth`, `robust`, `reference`, and a `formula` of
            covariates. A formula is run as Python code, so do not take one from a stranger.

    >>> import polars as pl
    >>> cells = {"ill": [1, 0] * 4, "a": [0] * 4 + [1] * 4, "b": [0, 0, 1, 1] * 2}
    >>> frame = pl.DataFrame(cells | {"n": [10, 40, 20, 40, 30, 40, 80, 40]})
    >>> joint = interaction(cc.Subjects(frame, case="ill", exposure=["a", "b"], count="n"))
    >>> round(joint.reri.estimate, 6), round(joint.synergy.estimate, 6)
    (4.0, 2.333333)
    """
    if interval not in INTERVALS:
        raise InputError(f"interval must be 'mover' or 'delta', not {interval!r}")
    if not isinstance(subjects, Subjects) or len(subjects.exposures) != 2 or subjects.subgroups:
        raise InputError("interaction takes Subjects with a list of two exposures, and without by=")
    reading = reading_of(subjects)
    if reading.sampling.has_time and method is None:
        raise InputError(
            "interaction does not cover person-time. For a multiplicative term, use irr.poisson"
            " with a formula such as 'smoker * drinker'"
        )
    method = (
        method or recommended_for(design_of_model("adjusted", needs_conditioning(reading))).method
    )
    if not REGISTRY.find(method).method.gives_covariance:
        raise InputError(
            f"interaction needs the covariance of a model's terms, and {method} gives none. Leave"
            " out method, or name a regression"
        )
    (first, has_first), (second, has_second) = map(_exposed, reading.exposures)
    cell = np.where((has_first < 0) | (has_second < 0), -1, has_first + 2 * has_second)
    coding_notes = tuple(
        note
        for column in reading.exposures
        if column.kind == "flag"
        for note in (*column.doubts, *column.notes)
    )

    _refuse_a_formula_of(reading, options.get("formula"))
    complete = (
        subjects_from(replace(reading, exposures=ExposureSet.of([_flag("", cell, [])])))
        .terms(options.get("formula"))
        .complete
    )
    cases, controls = _counts(reading, cell, complete)
    if not cases[0] + controls[0]:
        raise InputError(
            f"interaction: everybody has {first} or {second}, so there is no unexposed"
            " reference group"
        )

    def fit(*exposures: Column) -> Result:
        model = replace(
            reading,
            exposures=ExposureSet.of(
                [exposure._replace(notes=coding_notes) for exposure in exposures]
            ),
            screen=False,
        )
        level: dict[str, Any] = {"confidence_level": confidence_level, "alternative": alternative}
        return compute(method, subjects_from(model), **level, **options)

    labels = (f"{first} only", f"{second} only", "both")
    both = _flag(f"{first} × {second}", cell, [3])
    table = fit(_flag(labels[0], cell, [1]), _flag(labels[1], cell, [2]), both)
    product = fit(_flag(first, cell, [1, 3]), _flag(second, cell, [2, 3]), both)
    joint = _joint(table, product, labels)
    measures = _additive(joint, table.details["covariance"][:3, :3], interval == "mover")

    notes = list(joint.notes)
    product_notes = [
        note for note in product[2:3].notes if not any(note in other for other in notes)
    ]
    notes += [f"Multiplicative term: {note}" for note in product_notes]
    if not np.isfinite(measures[0].estimate):
        notes.append(_why_not_finite(reading, labels, cases, controls, options))
    elif np.isnan(measures[2].estimate):
        notes.append(_NO_SYNERGY)
    if np.isfinite(measures[0].estimate) and (joint.estimate < 1).any():
        notes.append(_PROTECTIVE)
    if reading.sampling.follows_up:
        notes.append(_RARE)
    return Interaction(
        (first, second), cases, controls, joint, *measures, product[2], interval, tuple(notes)
    )


def _why_not_finite(
    reading: Reading,
    labels: Sequence[str],
    cases: Sequence[int],
    controls: Sequence[int],
    options: Mapping[str, Any],
) -> str:
    """Returns a note on why there are no additive measures, with the advice that applies."""
    groups = zip(labels, cases[1:], controls[1:], strict=True)
    if empty := [label for label, ill, well in groups if not ill + well]:
        return f"{_NOT_FINITE} There is nobody in the group {listed(empty)}."
    note = _NOT_FINITE
    if reading.strata:
        note += " A matching factor has no odds ratio of its own."
    if not options.get("firth"):
        note += " If a count is zero, firth=True (--option firth=true) gives a finite odds ratio."
    return note


def options_in(options: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the options of `analyze` that apply to the interaction.

    `interval` may be meant for a regression instead.
    """
    additive_interval = options.get("interval") in [*INTERVALS]
    return {
        k: x for k, x in options.items() if k in _OPTIONS or (k == "interval" and additive_interval)
    }


def of_study(study: Study, request: Request, options: Mapping[str, Any]) -> Interaction:
    """Returns the interaction of the study's exposure with the column that the request names."""
    reading, second = study.reading, request.interaction
    if reading is None or study.exposure is None or second is None:
        raise InputError("interaction (--interaction) needs Subjects with one exposure")
    column, exposed = second if isinstance(second, tuple) else (second, None)
    name = reading.snapshot.find(column, "interaction (--interaction)")
    if name in (reading.case.name, study.exposure.name):
        raise InputError(
            f"interaction (--interaction): {name!r} is already the case or exposure column. Name a"
            " second exposure"
        )
    if reading.exposures[0].per != 1 or any(
        column.name == name and column.per != 1 for column in reading.covariates
    ):
        raise InputError(
            "interaction (--interaction) compares two values, so leave out per (--per)"
        )
    kind = reading.kinds.get(name)
    read = reading.snapshot.read(name, lambda cells: read_exposure(name, cells, kind, exposed))
    references = dict(study.references or {})
    if name in references and exposed is None and read.sides:
        read = with_reference(read, references[name])
    for doubt in read.doubts if read.kind == "flag" else ():
        warn(doubt)
    # The two exposures have their references already.
    references = {k: x for k, x in references.items() if k not in (name, study.exposure.name)}
    options = {k: x for k, x in options.items() if k != "reference"}
    others = reading.with_roles(
        covariates=[column for column in reading.covariates if column.name != name],
        # Subgroups act as strata, and the effect of a stratum cannot be estimated.
        strata=[column for column in reading.strata if (column.name, column.role) != (name, "by")],
    )
    both = replace(others, exposures=ExposureSet.of([*reading.exposures, read]), screen=True)
    options |= {"reference": references} if references else {}
    level = as_arguments(request.settings)
    return interaction(subjects_from(both), **options, **level)


def _exposed(column: Column) -> tuple[str, Array]:
    """Returns an exposure's name, and 1 (exposed), 0 (unexposed) or -1 (missing) for each row.

    If the two levels are not a yes and a no, the second level counts as exposed.
    """
    if column.sides is not None:
        return column.name, column.flags()
    if column.refusal:
        raise column.refusal
    levels: Levels = as_categories(column).labels
    if len(levels.values) != 2:
        raise InputError(
            f"interaction: column {column.name!r} must have two values, but it has"
            f" {len(levels.values):,}. Recode it, or use a formula with * {column.name}"
        )
    warn(
        f"Column {column.name!r} is not a yes/no column, so {levels.name(1)!r} was taken as"
        " exposed."
    )
    return f"{column.name} = {levels.name(1)}", levels.codes


def _refuse_a_formula_of(reading: Reading, formula: object) -> None:
    if isinstance(formula, str) and formula:
        named = parse_formula(formula, reading.snapshot).columns
        if twice := [column.name for column in reading.exposures if column.name in named]:
            raise InputError(
                f"interaction: the formula is only for covariates, so leave out {listed(twice)}"
            )


def _flag(name: str, cell: Array, cells: list[int]) -> Column:
    return Column(name, "exposure", "number", np.where(cell < 0, np.nan, np.isin(cell, cells)))


def _joint(table: Result, product: Result, labels: tuple[str, ...]) -> Result:
    """Returns the three joint odds ratios, marking any not measured against the reference.

    That happens when the effect of an exposure, such as a matching factor, cannot be estimated.
    """
    computed = computed_of(table).take(np.arange(3), batch=True)
    first, second, _ = product.status[:3] == Status.NOT_ESTIMABLE
    some_left_out = (table.status[:3] == Status.NOT_ESTIMABLE).any()
    lost = np.array([first, second, first or second]) & some_left_out
    # The same holds for an exposure that is identical to a covariate.
    if not some_left_out:
        lost = table.details.get("includes_a_later_term", lost)[:3]
    figures = computed.figures
    figures.labels = labels
    figures.fields = {
        name: np.where(lost, np.nan, values) for name, values in figures.fields.items()
    }
    figures.notes = {
        note: rows if rows.all() else rows & ~lost for note, rows in figures.notes.items()
    }
    figures.notes[_NOT_COMPARED] = lost
    figures.status[Status.NOT_ESTIMABLE] = figures.status.get(Status.NOT_ESTIMABLE, lost) | lost
    return Result(computed)


def _additive(
    joint: Result, covariance: Floats, mover: bool
) -> tuple[Interval, Interval, Interval]:
    settings = computed_of(joint).settings
    with np.errstate(all="ignore"):
        logs = np.log(joint.estimate)
        if not (np.isfinite(logs).all() and np.isfinite(covariance).all()):
            logs = np.full(3, np.nan)
        measures = [
            additive.excess_risk(logs, covariance, settings.z, mover),
            additive.proportion(logs, covariance, settings.z, mover),
            additive.synergy(logs, covariance, settings.z),
        ]
    for place, measure in enumerate(ADDITIVE_MEASURES):
        if settings.alternative != "two-sided" and not np.isnan(measures[place].estimate):
            end = (
                {"low": measure.lowest}
                if settings.alternative == "less"
                else {"high": measure.highest}
            )
            measures[place] = measures[place]._replace(**end)
    return measures[0], measures[1], measures[2]


def _counts(reading: Reading, cell: Array, rows: Array) -> list[tuple[int, ...]]:
    people = reading.people.take(rows)
    counts = np.bincount(4 * (1 - people.case) + cell[rows], people.weights(), 8)
    return [tuple(map(int, group)) for group in counts.reshape(2, 4)]
