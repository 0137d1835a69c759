"""The dispersion of a Poisson model's counts, and what it means for the standard errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from casecontrol.data import Mask, Terms, is_overdispersed
from casecontrol.engine import Estimates
from casecontrol.methods.regression.models import Choices, People

# A sandwich by row is too small by about 1 over the size of a stratum.
_FEWEST_IN_A_STRATUM = 20
# With fewer ill on one side of a term, a sandwich's 95% limits can miss in over 7% of studies.
_FEWEST_ILL = 10
_FROM_THE_LIKELIHOOD = ("likelihood_ratio", "score_")

_OVERDISPERSED = (
    "The events vary more than Poisson counts do (see dispersion in details), so these limits are"
    " too narrow. Use scaled=True (--option scaled=true) or robust=True."
)
_NO_DISPERSION = (
    "There are no more rows than terms and strata, so there is nothing to estimate errors from."
)
_NO_EVENTS = "Strata without an event add nothing to the fit, and dropped_sets counts them."
_FEW_ROWS = (
    f"With under {_FEWEST_IN_A_STRATUM} rows in a stratum, robust errors tend to be too small."
)
_BY_STRATUM = "The robust errors take each stratum as one independent unit."
_FEW_ILL = (
    f"Under {_FEWEST_ILL} people fell ill on one side of this term, so its sandwich limits are not"
    " to be trusted. Use rr.miettinen_nurminen with strata, or the odds ratio."
)


class Dispersion(NamedTuple):
    # Pearson's χ² over its degrees of freedom.
    value: float
    df: int
    is_material: bool
    idle_strata: int


def dispersion_of(spread: Sequence[float], model: Terms, people: People, terms: int) -> Dispersion:
    chi_square, excess, squares = spread
    sets, weights = people.sets[model.used], people.weights(model.used)
    has_events = np.bincount(sets, people.case[model.used]) > 0
    repeats = np.zeros(len(has_events))
    repeats[sets] = 1 if people.repeats is None else people.repeats[model.used]
    df = int(np.bincount(sets, weights)[has_events].sum() - repeats[has_events].sum()) - terms
    value = chi_square / df if df > 0 else np.nan
    is_material = is_overdispersed(value, excess, squares)
    return Dispersion(value, max(df, 0), is_material, int(repeats[~has_events].sum()))


def _have_few_ill(model: Terms, people: People, labels: Sequence[str]) -> Mask:
    is_ill = model.used & people.case
    ill, weights = np.flatnonzero(is_ill), people.weights(is_ill)

    def has_few(label: str) -> bool:
        values = model.columns[label][ill]
        if not ((values == 0) | (values == 1)).all():
            return bool(weights.sum() < 2 * _FEWEST_ILL)
        siblings = next((own for own in model.categorical.values() if label in own), [label])
        at_reference = np.all([model.columns[other][ill] == 0 for other in siblings], axis=0)
        return bool(min(weights[values == 1].sum(), weights[at_reference].sum()) < _FEWEST_ILL)

    return np.array([*map(has_few, labels)], bool)


def with_poisson_remarks(
    found: Estimates, dispersion: Dispersion, model: Terms, people: People, choices: Choices
) -> None:
    details, notes = {**(found.details or {})}, {**(found.notes or {})}
    if choices.robust or choices.scaled:
        details = {k: x for k, x in details.items() if not k.startswith(_FROM_THE_LIKELIHOOD)}
    if model.counts["sets"] > 1:
        details["sets"] -= dispersion.idle_strata
        details["dropped_sets"] += dispersion.idle_strata
        notes[_NO_EVENTS] = dispersion.idle_strata > 0
    notes[_BY_STRATUM] = choices.robust and choices.is_by_set(model)
    has_few_rows = model.counts["subjects"] < _FEWEST_IN_A_STRATUM * max(model.counts["sets"], 1)
    notes[_FEW_ROWS] = choices.robust and has_few_rows and not choices.is_by_set(model)
    if choices.poisson == "risk ratio":
        few = _have_few_ill(model, people, found.labels or ())
        notes[_FEW_ILL] = few & ~np.isnan(found.estimate)
    else:
        details |= {"dispersion": dispersion.value, "residual_df": dispersion.df}
        notes[_OVERDISPERSED] = dispersion.is_material and not (choices.robust or choices.scaled)
        notes[_NO_DISPERSION] = (choices.scaled or choices.robust) and not dispersion.df
    found.details, found.notes = details, notes
