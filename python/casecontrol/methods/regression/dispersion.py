"""The dispersion of a Poisson model's counts, and what it means for the standard errors."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Floats, Mask, Terms
from casecontrol.engine import Estimates
from casecontrol.methods.regression.models import FEWEST_IN_A_STRATUM, Choices, Codes, People

# With fewer cases in a group that a term compares, 95% sandwich limits can miss the true value in
# over 7% of studies.
_FEWEST_CASES = 10
# With repeated events, whose counts are skewed, they need this many rows with an event.
_FEWEST_WITH_EVENTS = 40
# Above this dispersion, standard errors are about 10% too small.
_MATERIAL = 1.2
# This normal deviate is exceeded by chance once in 1,000.
_BEYOND_CHANCE = 3.09

_OVERDISPERSED = (
    "The counts of events vary more than Poisson counts do, so these limits are too narrow, and the"
    " p-values too small."
)
_USE_ROBUST = " Use robust=True (--option robust=true)."
_NO_REMEDY = (
    " Look for a miscoded count or a missing covariate. With so few rows that have events, even the"
    " wider limits of scaled=True or robust=True can be too narrow."
)
_FEW_WITH_EVENTS = (
    "This ratio rests on few rows with events, so its limits can still be too narrow."
)
_NO_DISPERSION = (
    "There are no more rows than terms and strata, so the standard errors cannot be estimated."
)
_NO_EVENTS = "Strata without an event add nothing to the fit. They are counted in dropped_sets."
_FEW_ROWS = (
    f"With fewer than {FEWEST_IN_A_STRATUM} rows per stratum, robust standard errors tend to be"
    " too small."
)
_BY_STRATUM = "The robust standard errors treat each stratum as one independent unit."
_FEW_CASES = (
    "This ratio rests on few people who fell ill, or few who did not, so its sandwich limits are"
    " unreliable. Use the odds ratio or, for a yes/no exposure, rr.miettinen_nurminen with strata."
)


class Dispersion(NamedTuple):
    # Pearson's χ² over its degrees of freedom.
    value: float
    df: int
    is_material: bool
    strata_without_events: int


def dispersion_of(
    spread: Sequence[float], people: People, used: Mask, sets: Codes, terms: int
) -> Dispersion:
    chi_square, excess, squares = spread
    sets, weights = sets[used], people.weights(used)
    has_events = np.bincount(sets, people.case[used]) > 0
    repeats = np.zeros(len(has_events))
    repeats[sets] = 1 if people.repeats is None else people.repeats[used]
    df = int(np.bincount(sets, weights)[has_events].sum() - repeats[has_events].sum()) - terms
    value = chi_square / df if df > 0 else np.nan
    # Pearson's χ² alone is erratic where expected counts are tiny, so Dean's (1992) test is added.
    is_material = bool(value > _MATERIAL and excess > _BEYOND_CHANCE * np.sqrt(2 * squares))
    # If nobody has two events, the likelihood is that of first events, which needs no correction.
    is_material = is_material and bool(people.events_and_time(used)[0].max() > 1)
    return Dispersion(value, max(df, 0), is_material, int(repeats[~has_events].sum()))


def _informative_share(values: Floats, weights: Floats) -> float:
    """Returns about what share of the people a slope rests on: 3 over the kurtosis, at most 1."""
    total = weights.sum()
    # Each of these sums takes one pass, and starts no threads.
    squares = values - np.einsum("i,i", weights, values) / total
    squares *= squares
    second, fourth = (
        np.einsum("i,i", weights, squares),
        np.einsum("i,i,i", weights, squares, squares),
    )
    return float(min(3 * second**2 / (fourth * total), 1))


def _have_few(
    model: Terms, people: People, labels: Sequence[str], groups: Sequence[Mask], fewest: int
) -> Mask:
    """Returns which terms have fewer than that many people of some group on one side."""
    used = slice(None) if model.used.all() else model.used
    weights = people.weights(model.used)
    in_groups = [weights * group[used] for group in groups]
    smallest_group = min(x.sum() for x in in_groups)

    def has_few(label: str) -> bool:
        values = model.columns[label][used]
        is_one = values == 1
        if not (is_one | (values == 0)).all():
            return bool(smallest_group * _informative_share(values, weights) < 2 * fewest)
        siblings = next(
            (levels for levels in model.categorical.values() if label in levels), [label]
        )
        at_reference = np.all([model.columns[other][used] == 0 for other in siblings], axis=0)
        sides = (is_one, at_reference)
        return any(np.einsum("i,i", x, side) < fewest for x in in_groups for side in sides)

    return np.array([*map(has_few, labels)], bool)


def without_likelihood_tests(details: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the details without the tests that assume the model's own variance."""
    return {k: x for k, x in details.items() if not k.startswith(("likelihood_ratio", "score_"))}


def add_poisson_details_and_notes(
    result: Estimates, dispersion: Dispersion, model: Terms, people: People, choices: Choices
) -> None:
    details, notes = {**(result.details or {})}, {**(result.notes or {})}
    if choices.robust or choices.scaled:
        details = without_likelihood_tests(details)
    if model.counts["sets"] > 1:
        details["sets"] -= dispersion.strata_without_events
        details["dropped_sets"] += dispersion.strata_without_events
        notes[_NO_EVENTS] = dispersion.strata_without_events > 0
    notes[_BY_STRATUM] = bool(choices.robust) and choices.is_by_set(model)
    has_few_rows = model.counts["subjects"] < FEWEST_IN_A_STRATUM * max(model.counts["sets"], 1)
    notes[_FEW_ROWS] = (
        bool(choices.robust)
        and has_few_rows
        and not (choices.is_by_set(model) or choices.clustered)
    )
    labels, is_corrected = result.labels or (), choices.robust or choices.scaled
    if choices.poisson == "risk ratio":
        few = _have_few(model, people, labels, [people.case, ~people.case], _FEWEST_CASES)
        notes[_FEW_CASES] = few & ~np.isnan(result.estimate)
    else:
        details |= {"dispersion": dispersion.value, "residual_df": dispersion.df}
        details["overdispersed"] = dispersion.is_material
        if dispersion.is_material:
            few = _have_few(model, people, labels, [people.case], _FEWEST_WITH_EVENTS)
            few_for_the_exposure = few[np.isin(labels, model.of_exposure)].any()
            # A screen has its own advice, because its small p-values need more than this.
            advice = (
                "" if people.are_screened else _NO_REMEDY if few_for_the_exposure else _USE_ROBUST
            )
            notes |= {_FEW_WITH_EVENTS: few} if is_corrected else {_OVERDISPERSED + advice: True}
        notes[_NO_DISPERSION] = is_corrected and not dispersion.df
    result.details, result.notes = details, notes
