"""The joint effects of two exposures, against those who have neither."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from casecontrol.analysis import additive
from casecontrol.analysis.additive import Interval
from casecontrol.analysis.interaction_table import ADDITIVE_MEASURES, INTERVALS, Interaction
from casecontrol.analysis.questions import Purpose, Question, Route, natural_ratio
from casecontrol.analysis.recommendations import advice_for
from casecontrol.analysis.request import Request
from casecontrol.analysis.steps import Step
from casecontrol.analysis.study import Study
from casecontrol.analysis.study_type import needs_conditioning
from casecontrol.analysis.variables import with_reference
from casecontrol.data import Floats, Subjects
from casecontrol.data.checks import Array
from casecontrol.data.sampling import COHORT
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.columns.meaning import read_exposure
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.formulas.parsing import parse_formula
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.subjects import reading_of, subjects_from
from casecontrol.data.subjects.variables import as_categories
from casecontrol.engine import Alternative, Result, Settings, Status, compute
from casecontrol.engine.computed import open_end
from casecontrol.engine.figures import blank
from casecontrol.engine.measure import ODDS_RATIO, RISK_RATIO
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import computed_of
from casecontrol.engine.settings import as_arguments
from casecontrol.errors import InputError, listed, warn

_OPTIONS = ("firth", "robust", "scaled", "formula")

_NO_UNITS = "interaction (--interaction) compares two values, so leave out per (--per)"
_NOT_FINITE = "The additive measures need all three ratios to be finite and to have limits."
_NOT_COMPARED = (
    "Given the sets and covariates, these people cannot be compared with the reference group."
)
_PROTECTIVE = (
    "A ratio is below 1. The additive measures assume that the reference group has the lowest"
    " risk, so consider reversing the coding of an exposure."
)
_NO_SYNERGY = (
    "The synergy index is undefined. It needs a positive excess risk with both exposures, and a"
    " positive sum of the excess risks with each alone."
)
_RARE = (
    "Odds ratios are used here in place of risk ratios. Unless the illness is rare, they can show"
    " an additive interaction that the risks do not have."
)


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
        method: The regression. The default is the one that suits the study, and gives risk ratios
            for a cohort, and rate ratios for person-time.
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
    method = method or advice_for(question_for(reading, options), None)[0].method
    if options.get("robust") and REGISTRY.find(method).source.measure is RISK_RATIO:
        # Its errors are always robust.
        del options["robust"]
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

    refuse_a_formula_of(reading, options.get("formula"))
    complete = (
        subjects_from(replace(reading, exposures=ExposureSet.of([_flag("", cell, [])])))
        .terms(options.get("formula"), within_strata=REGISTRY.find(method).method.within_strata)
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

    said, of_product = computed_of(joint).notes(), computed_of(product[2:3]).notes()
    notes = [*said.values()]
    notes += [f"Multiplicative term: {note}" for note in of_product if note not in said]
    if not np.isfinite(measures[0].estimate):
        notes.append(_why_not_finite(reading, labels, cases, controls, options))
    elif np.isnan(measures[2].estimate):
        notes.append(_NO_SYNERGY)
    if np.isfinite(measures[0].estimate) and (joint.estimate < 1).any():
        notes.append(_PROTECTIVE)
    if reading.sampling.follows_up and computed_of(joint).source.measure is ODDS_RATIO:
        notes.append(_RARE)
    return Interaction(
        (first, second),
        cases,
        controls,
        joint,
        *measures,
        product[2],
        interval,
        tuple(notes),
        reading.sampling,
    )


def question_for(reading: Reading, options: Mapping[str, Any]) -> Question:
    ratio = natural_ratio(reading.sampling)
    if ratio is RISK_RATIO and ("firth" in options or not options.get("robust", True)):
        # The model of risks has no such options.
        ratio = ODDS_RATIO
    question = Question(Purpose.INTERACTION, ratio, ratio, Route.MODEL)
    return question._replace(conditional=needs_conditioning(reading))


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
        note += " A matching factor has no ratio of its own."
    if not options.get("firth") and reading.sampling is not COHORT:
        note += " If a count is zero, firth=True (--option firth=true) gives a finite ratio."
    return note


def second_column(study: Study, request: Request) -> Column:
    """Returns the column that the request names for an interaction."""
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
    if any(column.name == name and column.per != 1 for column in reading.covariates):
        raise InputError(_NO_UNITS)
    if name in reading.quantiles and exposed is not None:
        raise InputError(f"interaction (--interaction): {name!r} has quantiles, so give no value")
    kind = reading.kinds.get(name)
    read = reading.quantiles.get(name) or reading.snapshot.read(
        name, lambda cells: read_exposure(name, cells, kind, exposed)
    )
    references = study.references
    if name in references and exposed is None and read.sides:
        read = with_reference(read, references[name])
    for doubt in read.doubts if read.kind == "flag" else ():
        warn(doubt)
    return read


def _has_two_values(column: Column) -> bool:
    return column.sides is not None or (
        not column.refusal and len(as_categories(column).labels.values) == 2
    )


def steps_for(study: Study, request: Request, read: Column) -> list[Step]:
    """Returns the step for the joint effects, or none unless both columns have two values."""
    reading, name = study.reading, read.name
    assert reading is not None
    assert study.exposure is not None
    if not all(map(_has_two_values, (reading.exposures[0], read))):
        return []
    if reading.exposures[0].per != 1:
        raise InputError(_NO_UNITS)
    # The two exposures have their references already.
    references = {k: x for k, x in study.references.items() if k not in (name, study.exposure.name)}
    options = {k: x for k, x in request.options.items() if k in _OPTIONS}
    if request.options.get("interval") in [*INTERVALS]:
        # Any other interval is meant for a regression.
        options["interval"] = request.options["interval"]
    others = reading.with_roles(
        covariates=[column for column in reading.covariates if column.name != name],
        # Subgroups act as strata, and the effect of a stratum cannot be estimated.
        strata=[column for column in reading.strata if (column.name, column.role) != (name, "by")],
    )
    both = replace(others, exposures=ExposureSet.of([*reading.exposures, read]), screen=True)
    options |= {"reference": references} if references else {}
    question = question_for(both, options)._replace(variable=study.exposure)
    return [Step(question, advice_for(question, None)[0].described, options, subjects_from(both))]


def of_step(step: Step, settings: Settings) -> Interaction:
    assert isinstance(step.data, Subjects)
    return interaction(step.data, method=step.method.name, **step.options, **as_arguments(settings))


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
            f" {len(levels.values):,}. For the ratio at each level, use analyze with interaction="
        )
    warn(
        f"Column {column.name!r} is not a yes/no column, so {levels.name(1)!r} was taken as"
        " exposed."
    )
    return f"{column.name} = {levels.name(1)}", levels.codes


def refuse_a_formula_of(reading: Reading, formula: object) -> None:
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
    computed.figures.labels = labels
    blank(computed.figures, lost, _NOT_COMPARED)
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
    excess, proportion, synergy = (
        x if np.isnan(x.estimate) else x._replace(**open_end(measure, settings))
        for x, measure in zip(measures, ADDITIVE_MEASURES, strict=True)
    )
    return excess, proportion, synergy


def _counts(reading: Reading, cell: Array, rows: Array) -> list[tuple[Any, ...]]:
    cases, others = reading.people.totals_by(cell, 4, rows)[:4].T.tolist()
    return [
        tuple(map(int, cases)),
        tuple(others if reading.sampling.has_time else map(int, others)),
    ]
