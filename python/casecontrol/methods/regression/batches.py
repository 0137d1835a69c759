"""One model per exposure and subgroup, with one row per term of the exposure."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from casecontrol import InputError
from casecontrol.data import ExposureValues, Mask, Subjects, Terms
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.regression.fits import Fit
from casecontrol.methods.regression.models import (
    Choices,
    Codes,
    People,
    Screened,
    model_of,
    screened,
    shared_by_exposures,
)
from casecontrol.methods.regression.rows import Rows, estimates_of
from casecontrol.methods.regression.tails import with_score_test

_FIGURES = ("estimate", "low", "high", "log_p_value", "statistic", "standard_error")
_COUNTS = ("sets", "subjects", "dropped_rows", "dropped_sets")
_DETAILS = ("coefficients", "converged", "dispersion", *_COUNTS, "p_value_by", "limits_by")
_MISSING_EXPOSURE = (
    "Rows with a missing exposure were dropped for that exposure. The result's dropped_rows counts"
    " them."
)


def subgroups_of(subjects: Subjects) -> Sequence[str | None]:
    """Returns the names of the subgroups, or a single None for the whole study."""
    return [*subjects.subgroups] if subjects.subgroups else (None,)


def placed(
    result: Estimates, subjects: Subjects, exposures: Any, subgroup: str | None
) -> Estimates:
    """Gives a result's rows their studies. Rows without labels are named for their exposures.

    With many outcomes, the numbering of `exposures` continues from one outcome to the next.
    """
    groups, names = subgroups_of(subjects), subjects.exposures
    exposures = np.broadcast_to(exposures, len(result.labels or np.atleast_1d(exposures)))
    result.studies = exposures * len(groups) + groups.index(subgroup)
    result.labels = result.labels or [names[index] for index in (exposures % len(names)).tolist()]
    return result


def check_many_outcomes(people: People, is_one_term: Mask) -> None:
    if people.outcomes and not is_one_term.all():
        raise InputError("with many outcomes at once, each exposure must be a single term")


def each_study(subjects: Subjects, choices: Choices, settings: Settings) -> Estimates:
    """Fits every study. Exposures with one term are fitted together in the core, others singly."""
    people, values = People(subjects), subjects.exposure_values(settings.threads, choices.reference)
    names = subjects.exposures
    simple = (
        values.numeric
        & (len(names) > 1 or not subjects.subgroups)
        & (not (choices.poisson or choices.clustered))
    )
    check_many_outcomes(people, simple)

    def fit_together(inputs: Any) -> tuple[Estimates, Screened]:
        return _from_the_core(inputs, choices, settings)

    pieces: list[Estimates] = []
    for group in subgroups_of(subjects):
        together = simple
        if simple.any():
            shared = model_of(subjects, people, choices, [], group)
            together = simple & [name not in shared.made_from for name in names]
            if not shared.row_by_row:
                # The formula's terms depend on the rows in use, which missing values change.
                together &= ~values.has_gaps
            parts = from_shared_model(shared, people, choices, values, together, fit_together)
            pieces += [placed(result, subjects, indices, group) for indices, result in parts]
        for index in np.flatnonzero(~together).tolist():
            model = model_of(subjects, people, choices, [names[index]], group)
            terms = model.of_exposure
            result = Fit(model, people, choices, settings, terms, tests=False).estimates()
            result.details = {
                key: value for key, value in (result.details or {}).items() if key in _DETAILS
            }
            pieces.append(placed(result, subjects, index, group))
    return stacked(pieces)


def _from_the_core(inputs: Any, choices: Choices, settings: Settings) -> tuple[Estimates, Screened]:
    figures = screened(inputs, choices, settings)
    all_false = np.zeros(len(figures["coefficient"]), bool)
    rows = Rows(
        coefficients=figures["coefficient"],
        variances=figures["variance"],
        sandwich=figures["sandwich"],
        profiles=np.array([figures[x] for x in ("profile_low", "profile_high", "signed_root")]),
        separated=figures["separated"] > 0,
        constant=figures["constant"] > 0,
        collinear=all_false,
        cut_off=all_false,
        includes_another=figures["displaces_a_covariate"] > 0,
        several_maxima=figures["maxima"] > 1,
        converged=figures["fit_converged"] > 0,
        sets=figures["sets"],
        terms=figures["terms"],
    )
    result = estimates_of(rows, choices, settings)
    result.details = {**(result.details or {}), "converged": rows.converged}
    if choices.by_saddlepoint:
        result = with_score_test(result, figures, settings)
    return result, figures


def from_shared_model(
    shared: Terms,
    people: People,
    choices: Choices,
    values: ExposureValues,
    wanted: Mask,
    work: Callable[[Any], tuple[Estimates, Screened]],
) -> Iterator[tuple[Codes, Estimates]]:
    """Yields the indices of some exposures, and the results of `work` with counts and notes.

    With many outcomes, the numbering continues from one outcome to the next.
    """
    model, base = shared_by_exposures(shared, people, choices), shared.counts
    for exposures, block in values.blocks(wanted):
        result, figures = work((*model, block, people.outcomes))
        used, no_exposure = figures["subjects"], figures["lacking_exposure"]
        outcomes = np.arange(len(used) // len(exposures))
        indices = (len(wanted) * outcomes[:, None] + exposures).ravel()
        sets = figures["sets"] if choices.conditional else np.full(len(indices), base["sets"])
        counts = {
            "sets": sets,
            "subjects": used,
            "dropped_rows": base["dropped_rows"] + no_exposure + figures["lacking_outcome"],
            "dropped_sets": base["dropped_sets"] + base["sets"] - sets,
        }
        result.details = {
            **(result.details or {}),
            **{name: count.astype(np.int64) for name, count in counts.items()},
        }
        notes: dict[str, Any] = dict.fromkeys(shared.notes, True)
        notes[_MISSING_EXPOSURE] = no_exposure > 0
        for index in values.doubts.keys() & exposures.tolist():
            for doubt in values.doubts[index]:
                notes[doubt] = indices % len(wanted) == index
        result.notes = {**notes, **(result.notes or {})}
        yield indices, result


def stacked(pieces: Sequence[Estimates]) -> Estimates:
    """Joins the results in the order of the studies. Each row gets the details of its model."""
    studies = np.concatenate([np.asarray(piece.studies) for piece in pieces])
    order, sizes = np.argsort(studies, kind="stable"), [len(piece.labels or ()) for piece in pieces]
    ends = np.cumsum(sizes)

    def column(parts: Sequence[Any]) -> Any:
        return np.concatenate([*map(np.broadcast_to, parts, sizes)])[order]

    def flags(kind: str) -> dict[Any, Mask]:
        masks: dict[Any, Mask] = {}
        for piece, size, end in zip(pieces, sizes, ends, strict=True):
            for key, rows in getattr(piece, kind).items():
                if np.any(rows):
                    masks.setdefault(key, np.zeros(len(order), bool))[end - size : end] = rows
        return {key: rows[order] for key, rows in masks.items()}

    present = [name for name in _FIGURES if getattr(pieces[0], name) is not None]
    details = [piece.details or {} for piece in pieces]
    labels = [label for piece in pieces for label in piece.labels or ()]
    return Estimates(
        **{name: column([getattr(piece, name) for piece in pieces]) for name in present},
        labels=[labels[row] for row in order],
        details={name: column([of_piece[name] for of_piece in details]) for name in details[0]},
        studies=studies[order],
        notes=flags("notes"),
        status=flags("status"),
    )


def regression(subjects: Subjects, settings: Settings, choices: Choices) -> Estimates:
    if subjects.is_batch:
        return each_study(subjects, choices, settings)
    people = People(subjects)
    model = model_of(subjects, people, choices)
    return Fit(model, people, choices, settings, list(model.columns), tests=True).estimates()
