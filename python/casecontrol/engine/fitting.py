"""Which methods fit which data."""

import warnings
from typing import Any

from casecontrol.data import CohortStrata, Counts, Data, Doses, Strata, Subjects
from casecontrol.data.convert import convert, is_cohort, most_specific
from casecontrol.data.counts import held
from casecontrol.data.dosing import exposure_ladder
from casecontrol.data.reading import Reading
from casecontrol.data.subjects import reading_of
from casecontrol.engine.method import Method
from casecontrol.engine.registry import REGISTRY
from casecontrol.errors import InputError, listed


def _any_design(method: Method, data: Counts) -> bool:
    """A cohort has odds ratios to compare, but a case-control study has no risks."""
    return method.measure == "association" or (method.measure == "homogeneity" and is_cohort(data))


def prepared(method: Method, data: Any) -> Counts:
    """A batch of the type that the method accepts."""
    if not isinstance(data, Counts):
        raise InputError(
            "data must be a Table, Strata, MatchedPairs, MatchedSets, CohortPairs, CohortStrata, "
            f"Doses or Subjects, not {type(data).__name__}. For [[a, b], [c, d]], use"
            f" Table.from_array"
        )
    studies = convert(data, method.accepts, False, True)
    if studies is None and _any_design(method, data):
        studies = convert(data, method.accepts, True, True)
    if studies is None:
        raise _misfit(method, data)
    if method.exact and held(data).fractional:
        raise InputError(
            f"{method.name} needs whole counts. Round them, or use an approximate method"
        )
    return studies


def keeps_lopsided(method: Method) -> bool:
    """Pairs, sets and one table have no place for a stratum that lacks one of the groups."""
    return method.accepts in (Strata, CohortStrata, Doses) and not method.within_strata


def refuse_covariates(method: Method, reading: Reading) -> None:
    if reading.covariates:
        raise InputError(
            f"{method.name} cannot adjust for covariates. Use or.conditional_logistic or "
            "or.logistic, make them strata, or leave them out"
        )


def _misfit(method: Method, data: Counts) -> InputError:
    fitting = _fitting(data)
    alike = [name for name, other in fitting.items() if other.measure == method.measure]
    advice = f"Methods that fit it: {listed(alike or fitting, 20)}."
    if isinstance(data, Doses):
        advice += " For each level against the first, use by_level()."
    elif method.accepts.__name__ == "Table" and not is_cohort(data):
        advice += " Strata are never pooled silently; to pool them on purpose, use or.crude."
    elif method.accepts.__name__.startswith("Cohort") and not is_cohort(data):
        advice += ' For a follow-up study, use CohortPairs, CohortStrata or design="cohort".'
    kinds = f"{method.accepts.__name__} data, and this is {type(most_specific(data)).__name__}"
    return InputError(f"{method.name} takes {kinds}. {advice}")


def needs_order(method: Method) -> bool:
    """Of the methods on doses, only a test that takes no scores can do without them."""
    return method.measure != "association" or "scores" in method.options


def _has_doses(method: Method, reading: Reading) -> bool:
    try:
        return exposure_ladder(reading, 0).ordered or not needs_order(method)
    except InputError:
        return False


def _fitting(data: Data) -> dict[str, Method]:
    sample = reading_of(data) if isinstance(data, Subjects) else None
    if sample and sample.exposures.from_matrix:
        sample = sample.with_exposures(sample.exposures.part(0, 64))

    def fits(method: Method) -> bool:
        if isinstance(data, Subjects):
            if method.accepts is Subjects:
                return True
            if sample and not sample.covariates and not sample.is_binary:
                return method.accepts is Doses and _has_doses(method, sample)
            if sample is None or sample.covariates:
                return False
            counts = sample.tally(keeps_lopsided(method)).data
        else:
            counts = data
        return (
            not (method.exact and held(counts).fractional)
            and (method.splittable or method.measure != "homogeneity" or len(counts) > 1)
            and convert(counts, method.accepts, _any_design(method, counts)) is not None
        )

    REGISTRY.load_all()
    return {name: e.method for name, e in sorted(REGISTRY.entries.items()) if fits(e.method)}


def available_methods(data: Data | None = None) -> dict[str, Method]:
    """The methods by name: all of them, or those that fit `data`.

    A plugin that could not be loaded is reported in a warning.

    >>> available_methods()["or.exact"].measure
    'odds_ratio'
    """
    REGISTRY.load_all()
    for problem in REGISTRY.problems:
        warnings.warn(problem, RuntimeWarning, stacklevel=2)
    if data is None:
        return {name: entry.method for name, entry in sorted(REGISTRY.entries.items())}
    if not isinstance(data, Counts | Subjects):
        raise InputError(f"data must be one of casecontrol's data types, not {type(data).__name__}")
    return _fitting(data)
