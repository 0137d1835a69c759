"""A model's terms and the people that it uses, ready for the core."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from casecontrol import InputError, _core
from casecontrol.data import Floats, Mask, Subjects, Terms
from casecontrol.engine import Settings

Codes: TypeAlias = NDArray[np.int64]
# A note is added if one term per stratum inflates a log odds ratio by more than this fraction.
NOTABLE_BIAS = 0.05
# The score test uses the normal tail within this many standard deviations, where p is above 0.05.
NORMAL_WITHIN = {"two-sided": 1.9, "less": 1.6, "greater": 1.6}
# With fewer sets than this, sandwich errors are too small (Mancl and DeRouen 2001).
FEWEST_CLUSTERS = 40
# In a smaller stratum, the residuals are too dependent for a sandwich that takes the rows apart.
# It is too small by a fraction of about 1 / (rows in a stratum).
FEWEST_IN_A_STRATUM = 20
# Each figure of `_core.screen_models` by its name, with an entry for each exposure.
Screened: TypeAlias = Mapping[str, Floats]

_SMALL_STRATA = (
    "With a term for each of many small strata, the odds ratios are biased away from 1. For"
    " pairs, they are squared. Use or.conditional_logistic."
)


def _of_type(kind: type, description: str, value: object) -> object:
    if value is not None and not isinstance(value, kind):
        raise ValueError(f"it must be {description}")
    return value


TERM_OPTIONS: dict[str, Any] = {
    "formula": partial(_of_type, str, "text, such as 'smoking * age'"),
    "reference": partial(_of_type, Mapping, "a mapping from columns to their reference levels"),
}
MODEL_OPTIONS = {"firth": (False, True), "robust": (False, True), **TERM_OPTIONS}


class Choices(NamedTuple):
    """The kind of regression, and the options that the user gave."""

    conditional: bool
    interval: str | None = None
    firth: bool = False
    # None leaves it to the study: errors are robust if it has clusters.
    robust: bool | None = None
    formula: str | None = None
    reference: Mapping[str, object] | None = None
    tail: str = "normal"
    # For Poisson regression, which is always conditional: what its ratios are called.
    poisson: str = ""
    scaled: bool = False
    sparse: bool = False
    clustered: bool = False

    @property
    def by_saddlepoint(self) -> bool:
        return self.tail == "saddlepoint"

    @staticmethod
    def hold_when_sparse(options: Mapping[str, Any]) -> bool:
        return Choices(True, **options).by_saddlepoint

    @property
    def profile(self) -> bool:
        return (self.interval or ("profile" if self.firth or self.sparse else "wald")) == "profile"

    @staticmethod
    def interval_of(options: Mapping[str, Any]) -> str:
        choices = Choices(True, **options)
        if choices.by_saddlepoint:
            return "Wald limits (saddlepoint limits where counts are sparse)"
        return "profile-likelihood limits" if choices.profile else "Wald limits"

    def checked(self, subjects: Subjects) -> "Choices":
        """Returns the choices for the study, or raises `InputError` if they cannot be combined."""
        if subjects.cluster is not None and self.robust is not False:
            if self.firth or self.profile or self.by_saddlepoint or self.scaled:
                raise InputError(
                    "cluster (--cluster) gives robust Wald limits: leave out firth, interval, tail,"
                    " sparse and scaled"
                )
            return self._replace(robust=True, clustered=True)
        if self.robust and self.firth:
            raise InputError(
                "robust=True and firth=True cannot be combined: robust standard errors are far too"
                " small in the sparse data that Firth's penalty is for. Give only one of them"
            )
        if self.sparse and (self.robust or self.scaled):
            other = "robust" if self.robust else "scaled"
            raise InputError(
                f"{other}=True gives only Wald limits, but sparse=True gives profile limits. Give"
                " only one of them"
            )
        if self.robust and self.profile:
            raise InputError("robust=True gives only Wald limits: leave out interval='profile'")
        if self.by_saddlepoint and (self.firth or self.robust or self.profile):
            raise InputError(
                "tail='saddlepoint' has its own p-values and limits: leave out firth, robust and"
                " interval"
            )
        if self.scaled and (self.firth or self.robust or self.profile):
            raise InputError(
                "scaled=True gives only Wald limits: leave out firth, robust and interval"
            )
        if self.sparse and not self.profile:
            raise InputError("sparse=True gives profile limits: leave out interval")
        return self

    def is_by_set(self, model: Terms) -> bool:
        """Returns whether the sandwich variance is clustered by set, and not by row.

        Poisson regression uses the rows if there are few strata, and no more strata than rows per
        stratum.
        """
        if self.clustered:
            return False
        sets, people = model.counts["sets"], model.counts["subjects"]
        are_small = people < sets**2
        return self.conditional and (not self.poisson or are_small or sets >= FEWEST_CLUSTERS)


def _unless_ones(weights: Codes) -> Floats | None:
    # Weights that were not given are a broadcast of one number.
    distinct = weights if weights.strides[0] else weights[:1]
    return None if (distinct == 1).all() else weights.astype(float)


class People:
    """Each row's outcome, set and weights, read once for all the models of a batch."""

    def __init__(self, subjects: Subjects) -> None:
        outcomes, self.sets = subjects.outcome_values(), subjects.stratum
        # With many outcomes, these are their bits. The core uses each in turn to define the cases.
        self.outcomes = outcomes and next(outcomes.blocks(outcomes.numeric))[1][0]
        self.case = np.zeros(len(self.sets), bool) if outcomes else subjects.case == 1
        self.count, self.repeats = map(_unless_ones, (subjects.count, subjects.repeats))
        self._subjects, self.clusters = subjects, subjects.cluster
        self.are_screened = len(subjects.exposures) > 1

    def outcome(self, used: Mask, choices: Choices, model: Terms, sets: Codes | None = None) -> Any:
        """Returns what the core's regression needs to know about the rows."""
        people, time = self.for_core(used, choices.conditional, sets), self._subjects.time
        if not choices.poisson:
            return people
        time = np.ones(len(used)) if time is None else time
        return people, self._subjects.events, time, choices.is_by_set(model)

    def weights(self, rows: Mask) -> Floats:
        """Returns how many people each of those rows stands for, including repeats."""
        factors = [x[rows] for x in (self.count, self.repeats) if x is not None]
        weights: Floats = np.prod(factors, axis=0) if factors else np.ones(np.count_nonzero(rows))
        return weights

    def events_and_time(self, rows: Mask) -> tuple[Floats, Floats]:
        """Returns those rows' events and time. Without person-time, each has one unit."""
        events, time = self._subjects.events[rows], self._subjects.time
        return events, np.ones(len(events)) if time is None else time[rows]

    def totals(self, rows: Mask) -> dict[str, float]:
        """Returns the cases and the controls among the rows, or their events and their time."""
        if self._subjects.time is None:
            groups = {"cases": rows & self.case, "controls": rows & ~self.case}
            if self.count is None and self.repeats is None:
                return {name: int(np.count_nonzero(group)) for name, group in groups.items()}
            return {name: int(self.weights(group).sum()) for name, group in groups.items()}
        weights, (events, time) = self.weights(rows), self.events_and_time(rows)
        return {"events": int(weights @ events), "time": float(weights @ time)}

    def for_core(self, used: Mask, conditional: bool, sets: Codes | None = None) -> Any:
        sets = np.where(used, self.sets if sets is None else sets, -1)
        return self.case, sets, conditional, self.count, self.repeats


def model_of(
    subjects: Subjects,
    people: People,
    choices: Choices,
    exposures: list[str] | None = None,
    subgroup: str | None = None,
    rows: Mask | None = None,
) -> Terms:
    terms = subjects.terms(
        choices.formula,
        choices.reference,
        rows=rows,
        exposures=exposures,
        subgroup=subgroup,
        strata=not choices.conditional,
        within_strata=choices.conditional and not choices.poisson,
    )
    if terms.counts["sets"] > 1 and not choices.conditional:
        if choices.firth and people.repeats is not None:
            raise InputError(
                "or.logistic cannot use firth=True with strata that have repeats: use"
                " or.conditional_logistic"
            )
        if terms.bias_of_strata > NOTABLE_BIAS:
            terms.notes.append(_SMALL_STRATA)
    return terms


def shared_by_exposures(
    model: Terms, people: People, choices: Choices, without: str | None = None
) -> tuple[list[Floats], int, Any]:
    """Returns the columns, how many of them are the intercept and the strata, and the people."""
    leading = [] if choices.conditional else [np.ones(len(model.used))]
    leading += [model.columns[label] for label in model.of_strata if label != without]
    others = [x for label, x in model.columns.items() if label not in (without, *model.of_strata)]
    case, sets, *conditioning_and_weights = people.for_core(model.used, choices.conditional)
    if people.outcomes:
        # A row that stands for nobody is in no set, but is counted if it lacks an outcome.
        sets[model.complete & ~model.used] = -2
    return [*leading, *others], len(leading), (case, sets, *conditioning_and_weights)


def as_exposure(model: Terms, people: People, choices: Choices, label: str) -> tuple[Any, ...]:
    """Returns what the core needs to screen one term of a model, with the others as covariates."""
    others = shared_by_exposures(model, people, choices, without=label)
    return *others, np.array([model.columns[label]]), None


def screened(inputs: Any, choices: Choices, settings: Settings) -> Screened:
    fit = bool(choices.firth), bool(choices.robust), settings.z if choices.profile else None
    if not choices.by_saddlepoint:
        return _core.screen_models(inputs, settings, fit, None, None)
    within = NORMAL_WITHIN[settings.alternative]
    return _core.screen_models(inputs, settings, fit, within, (settings.z, settings.tail))


def fitted(
    columns: Sequence[Floats],
    people: Any,
    choices: Choices,
    settings: Settings,
    profiled: Sequence[int] = (),
    tested: Sequence[list[int]] = (),
) -> dict[str, Any]:
    firth, robust = bool(choices.firth), bool(choices.robust)
    return _core.regression([*columns], people, settings, firth, robust, [*profiled], [*tested])
