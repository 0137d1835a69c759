"""One model per exposure and subgroup, with one row per term of the exposure."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from casecontrol import InputError
from casecontrol.data import ExposureValues, Floats, Mask, Subjects, Terms
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.regression.fits import Fit
from casecontrol.methods.regression.models import (
    COUNTS,
    FIT,
    SCORE,
    Choices,
    Codes,
    People,
    model_of,
    screened,
    shared_by_exposures,
)
from casecontrol.methods.regression.rows import Rows, estimates_of
from casecontrol.methods.regression.tails import with_score_test

_FIGURES = ("estimate", "low", "high", "log_p_value", "statistic", "standard_error")
_COUNTS = ("sets", "subjects", "dropped_rows", "dropped_sets")
_DETAILS = ("coefficients", "converged", "dispersion", *_COUNTS, "p_value_by", "limits_by")
_GAPS = "Rows that lack the exposure are dropped, and details counts them."
# The core's `Standing`, by number.
_CONSTANT, _SEPARATED = 1, 3


def subgroups_of(subjects: Subjects) -> Sequence[str | None]:
    """Returns the names of the subgroups, or a single None for the whole study."""
    return [*subjects.subgroups] if subjects.subgroups else (None,)


def check_many_outcomes(people: People, is_one_term: Mask) -> None:
    if people.outcomes and not is_one_term.all():
        raise InputError("many outcomes at once need exposures that are one term each")


def each_study(subjects: Subjects, choices: Choices, settings: Settings) -> Estimates:
    """Fits every study. Exposures with one term are fitted together in the core, others singly."""
    people, values = People(subjects), subjects.exposure_values(settings.threads, choices.reference)
    names, groups = subjects.exposures, subgroups_of(subjects)
    simple = values.numeric & (len(names) > 1 or not subjects.subgroups) & (not choices.poisson)
    check_many_outcomes(people, simple)

    def fit_together(given: Any) -> tuple[Estimates, Sequence[Floats]]:
        return _from_the_core(given, choices, settings)

    pieces: list[Estimates] = []
    for index, group in enumerate(groups):
        together = simple
        if simple.any():
            shared = model_of(subjects, people, choices, [], group)
            together = simple & [name not in shared.made_from for name in names]
            if not shared.row_by_row:
                # The formula learns from the rows in use, which an exposure's gaps change.
                together &= ~values.has_gaps
            for places, found in from_shared_model(
                shared, people, choices, values, together, fit_together
            ):
                found.studies = places * len(groups) + index
                found.labels = [names[place] for place in (places % len(names)).tolist()]
                pieces.append(found)
        for place in np.flatnonzero(~together).tolist():
            model = model_of(subjects, people, choices, [names[place]], group)
            terms = model.of_exposure
            found = Fit(model, people, choices, settings, terms, tests=False).estimates()
            found.studies = np.full(len(terms), place * len(groups) + index)
            found.details = {k: x for k, x in (found.details or {}).items() if k in _DETAILS}
            pieces.append(found)
    return stacked(pieces)


def _from_the_core(
    given: Any, choices: Choices, settings: Settings
) -> tuple[Estimates, Sequence[Floats]]:
    figures = screened(given, choices, settings)
    standing, coefficients, variances, sandwich, *profiles = figures[FIT][:7]
    (includes_another, maxima, converged, terms), counts = figures[FIT][7:], figures[COUNTS]
    none = np.zeros(len(standing), bool)
    rows = Rows(
        coefficients=coefficients,
        variances=variances,
        sandwich=sandwich,
        profiles=np.array(profiles),
        separated=standing == _SEPARATED,
        constant=standing == _CONSTANT,
        collinear=none,
        cut_off=none,
        includes_another=includes_another > 0,
        several_maxima=maxima > 1,
        converged=converged > 0,
        sets=counts[0],
        terms=terms,
    )
    found = estimates_of(rows, choices, settings)
    found.details = {**(found.details or {}), "converged": rows.converged}
    if choices.by_saddlepoint:
        found = with_score_test(found, figures[SCORE], settings)
    return found, counts


def from_shared_model(
    shared: Terms,
    people: People,
    choices: Choices,
    values: ExposureValues,
    wanted: Mask,
    work: Callable[[Any], tuple[Estimates, Sequence[Floats]]],
) -> Iterator[tuple[Codes, Estimates]]:
    """Yields the indices of some exposures, and the results of `work` with counts and notes.

    With many outcomes, the places count on from one outcome to the next.
    """
    model, base = shared_by_exposures(shared, people, choices), shared.counts
    for exposures, block in values.blocks(wanted):
        found, (sets, used, gaps, no_outcome) = work((*model, block, people.outcomes))
        places = (len(wanted) * np.arange(len(used) // len(exposures))[:, None] + exposures).ravel()
        sets = sets if choices.conditional else np.full(len(places), base["sets"])
        counts = {
            "sets": sets,
            "subjects": used,
            "dropped_rows": base["dropped_rows"] + gaps + no_outcome,
            "dropped_sets": base["dropped_sets"] + base["sets"] - sets,
        }
        found.details = {
            **(found.details or {}),
            **{name: count.astype(np.int64) for name, count in counts.items()},
        }
        notes: dict[str, Any] = dict.fromkeys(shared.notes, True) | {_GAPS: gaps > 0}
        for place in values.doubts.keys() & exposures.tolist():
            for doubt in values.doubts[place]:
                notes[doubt] = places % len(wanted) == place
        found.notes = {**notes, **(found.notes or {})}
        yield places, found


def stacked(each: Sequence[Estimates]) -> Estimates:
    """Joins the results in the order of the studies. Each row gets the details of its model."""
    studies = np.concatenate([np.asarray(found.studies) for found in each])
    order, sizes = np.argsort(studies, kind="stable"), [len(found.labels or ()) for found in each]
    ends = np.cumsum(sizes)

    def column(parts: Sequence[Any]) -> Any:
        return np.concatenate([*map(np.broadcast_to, parts, sizes)])[order]

    def flags(kind: str) -> dict[Any, Mask]:
        masks: dict[Any, Mask] = {}
        for found, size, end in zip(each, sizes, ends, strict=True):
            for key, rows in getattr(found, kind).items():
                if np.any(rows):
                    masks.setdefault(key, np.zeros(len(order), bool))[end - size : end] = rows
        return {key: rows[order] for key, rows in masks.items()}

    given = [name for name in _FIGURES if getattr(each[0], name) is not None]
    details = [found.details or {} for found in each]
    labels = [label for found in each for label in found.labels or ()]
    return Estimates(
        **{name: column([getattr(found, name) for found in each]) for name in given},
        labels=[labels[row] for row in order],
        details={name: column([one[name] for one in details]) for name in details[0]},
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
