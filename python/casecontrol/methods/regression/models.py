"""A model's terms and the people that it uses, ready for the core."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Mask, Subjects, tally
from casecontrol.data.checks import Codes
from casecontrol.data.matching import bias_of_terms
from casecontrol.data.terms import Terms
from casecontrol.display.numbers import counted
from casecontrol.engine import Settings
from casecontrol.errors import InputError

# Of a log odds ratio, from a term for each stratum.
_NOTABLE_BIAS = 0.05

_SMALL_STRATA = (
    "With a term for each of many small strata, odds ratios lie too far from 1: for pairs they are"
    " squared. Use or.conditional_logistic."
)


def _of_type(kind: type, wanted: str) -> Any:
    def checked(value: object) -> object:
        if value is not None and not isinstance(value, kind):
            raise ValueError(f"it must be {wanted}")
        return value

    return checked


MODEL_OPTIONS = {
    "firth": (False, True),
    "robust": (False, True),
    "formula": _of_type(str, "text, such as 'smoking * age'"),
    "reference": _of_type(Mapping, "a mapping from columns to their reference levels"),
}


class Choices(NamedTuple):
    """Which regression, with the options that the user gave."""

    conditional: bool
    interval: str | None = None
    firth: bool = False
    robust: bool = False
    formula: str | None = None
    reference: Mapping[str, object] | None = None

    @property
    def profile(self) -> bool:
        return (self.interval or ("profile" if self.firth else "wald")) == "profile"

    def checked(self) -> "Choices":
        if self.robust and self.firth:
            raise InputError(
                "robust=True and firth=True do not go together: sandwich errors are far too small"
                " in the sparse data that Firth's penalty is for. Give one of them"
            )
        if self.robust and self.profile:
            raise InputError("robust=True has Wald limits only: leave out interval='profile'")
        return self


def _unless_ones(weights: Codes) -> Floats | None:
    # Weights that were not given are one number, broadcast.
    distinct = weights if weights.strides[0] else weights[:1]
    return None if (distinct == 1).all() else weights.astype(float)


class People:
    """What `Subjects` says of each row, read once for all the models of a batch."""

    def __init__(self, subjects: Subjects) -> None:
        self.case, self.sets = subjects.case == 1, subjects.stratum
        self.count, self.repeats = map(_unless_ones, (subjects.count, subjects.repeats))

    def as_tallied(self) -> tally.People:
        return tally.People(self.case.astype(np.int64), self.sets, self.count, self.repeats)

    def counted(self, rows: Mask) -> Mask:
        """Those of `rows` that stand for somebody."""
        for weights in (self.count, self.repeats):
            if weights is not None:
                rows = rows & (weights > 0)
        return rows

    def among(self, rows: Mask) -> int:
        weights = [one[rows] for one in (self.count, self.repeats) if one is not None]
        return int(np.prod(weights, axis=0).sum() if weights else np.count_nonzero(rows))

    def sets_among(self, rows: Mask) -> int:
        if (last := self.sets.max()) == 0 and self.repeats is None:
            return int(rows.any())
        repeats = np.zeros(last + 1)
        repeats[self.sets[rows]] = 1 if self.repeats is None else self.repeats[rows]
        return int(repeats.sum())

    def in_sets_with_both(self, rows: Mask) -> Mask:
        sets = np.where(rows, self.sets, -1)
        with_group = np.zeros((2, sets.max() + 2), bool)
        with_group[self.case.view(np.uint8), sets] = True
        found: Mask = rows & (with_group[0] & with_group[1])[sets]
        return found

    def for_core(self, used: Mask, conditional: bool, sets: Codes | None = None) -> Any:
        sets = np.where(used, self.sets if sets is None else sets, -1)
        return self.case, sets, conditional, self.count, self.repeats


class Model(NamedTuple):
    terms: Terms
    used: Mask
    # The sets and subjects used, and the rows and sets dropped.
    counts: dict[str, int]
    notes: list[str]


def model_of(
    subjects: Subjects,
    people: People,
    choices: Choices,
    exposures: list[str] | None = None,
    subgroup: str | None = None,
    rows: Mask | None = None,
) -> Model:
    def terms_in(rows: Mask | None) -> Terms:
        study: dict[str, Any] = {"exposures": exposures, "subgroup": subgroup}
        strata = not choices.conditional
        return subjects.terms(choices.formula, choices.reference, rows=rows, strata=strata, **study)

    terms = terms_in(rows)
    offered = len(terms.complete) if subgroup is None else len(subjects.subgroups[subgroup])
    lacking = offered - int(np.count_nonzero(terms.complete))
    used, notes, lost_sets = people.counted(terms.complete), [], 0
    if choices.conditional:
        counted_rows, used = used, people.in_sets_with_both(used)
        if (lost := counted_rows & ~used).any():
            terms, lost_sets = terms_in(used), people.sets_among(lost)
            notes.append(
                f"Dropped for having no case or no control: {counted(lost_sets, 'set')}, with"
                f" {counted(people.among(lost), 'subject')}."
            )
    counts = {
        "sets": people.sets_among(used),
        "subjects": people.among(used),
        "dropped_rows": lacking,
        "dropped_sets": lost_sets,
    }
    if counts["sets"] > 1 and not choices.conditional:
        if choices.firth and people.repeats is not None:
            raise InputError(
                "or.logistic cannot penalise strata that have repeats: use or.conditional_logistic"
            )
        if bias_of_terms(people.as_tallied(), used) > _NOTABLE_BIAS:
            notes.append(_SMALL_STRATA)
    return Model(terms, used, counts, [*terms.notes, *notes])


def fitted(
    columns: Sequence[Floats],
    people: Any,
    choices: Choices,
    settings: Settings,
    profiled: Sequence[int] = (),
    tested: Sequence[list[int]] = (),
) -> dict[str, Any]:
    firth, robust = bool(choices.firth), bool(choices.robust)
    return _core.logistic([*columns], people, settings, firth, robust, [*profiled], [*tested])
