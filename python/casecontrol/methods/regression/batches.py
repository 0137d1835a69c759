"""A model for each exposure and subgroup, with a row for each of the exposure's terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from casecontrol.data import Mask, Subjects
from casecontrol.data.tally import missing_notes
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.regression.fits import Fit
from casecontrol.methods.regression.models import Choices, People, model_of

_FIGURES = ("estimate", "low", "high", "log_p_value", "statistic", "standard_error")


def ungrouped_notes(subjects: Subjects) -> list[str]:
    grouped = sum(map(len, subjects.subgroups.values()))
    return missing_notes(0, len(subjects.stratum) - grouped) if grouped else []


def each_study(subjects: Subjects, choices: Choices, settings: Settings) -> Estimates:
    people, names, studies = People(subjects), iter(subjects.labels or ()), []
    for exposure in subjects.exposures:
        for group in subjects.subgroups or [None]:
            model = model_of(subjects, people, choices, exposure, group)
            labels, name = model.terms.of_exposure, next(names)
            found = Fit(model, people, choices, settings, labels, tests=False).estimates()
            if labels == [exposure]:
                found.labels = [name]
            elif group is not None:
                found.labels = [f"{group}: {label}" for label in labels]
            studies.append(found)
    whole = _stacked(studies)
    whole.notes = dict.fromkeys(ungrouped_notes(subjects), True) | dict(whole.notes or {})
    return whole


def _stacked(studies: Sequence[Estimates]) -> Estimates:
    """A detail has an entry a row: that of the row's model."""
    sizes = [len(study.estimate) for study in studies]
    ends = np.cumsum(sizes)

    def flags(name: str) -> dict[Any, Mask]:
        masks: dict[Any, Mask] = {}
        for study, size, end in zip(studies, sizes, ends, strict=True):
            for key, rows in getattr(study, name).items():
                if np.any(rows):
                    masks.setdefault(key, np.zeros(ends[-1], bool))[end - size : end] = rows
        return masks

    each = [study.details or {} for study in studies]
    details = {"coefficients": np.concatenate([one["coefficients"] for one in each])}
    for name in each[0]:
        if name not in ("coefficients", "covariance", "term_tests"):
            details[name] = np.repeat([one[name] for one in each], sizes)
    return Estimates(
        **{name: np.concatenate([getattr(study, name) for study in studies]) for name in _FIGURES},
        labels=[label for study in studies for label in study.labels or ()],
        details=details,
        notes=flags("notes"),
        status=flags("status"),
    )
