"""Which methods fit which data."""

import warnings
from typing import Any

from casecontrol.data import Counts, Data, Doses, Subjects, Table
from casecontrol.data.convert import COUNT_TYPES, GENERAL, convert, most_specific
from casecontrol.data.counts import held, sampling_of
from casecontrol.data.sampling import CASE_CONTROL, COHORT
from casecontrol.data.subjects.dose_counts import exposure_dose_scale
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.roles import ROLES, Role
from casecontrol.data.subjects.subjects import reading_of, subjects_from
from casecontrol.engine.method import Method
from casecontrol.engine.registry import REGISTRY
from casecontrol.errors import InputError, listed


def _any_design(method: Method, data: Counts) -> bool:
    """Returns whether the method can take the data whichever way they were sampled.

    A cohort has odds ratios to compare, but a case-control study has no risks.
    """
    is_cohort = sampling_of(type(data)) is COHORT
    return method.measure == "association" or (method.measure == "homogeneity" and is_cohort)


def prepared(method: Method, data: Any) -> Counts:
    """Returns the data as a batch of the type that the method accepts."""
    if not isinstance(data, Counts):
        raise InputError(
            f"data must be {', '.join(kind.__name__ for kind in COUNT_TYPES)} or Subjects, not"
            f" {type(data).__name__}. For [[a, b], [c, d]], use Table.from_array"
        )
    if method.accepts is Subjects:
        raise _misfit(method, data)
    studies = convert(data, method.accepts, False, True)
    if studies is None and _any_design(method, data):
        studies = convert(data, method.accepts, True, True)
        if studies is not None and method.keeps_cohorts and sampling_of(type(data)) is COHORT:
            studies = convert(studies, GENERAL[COHORT], True, True)
    if studies is None:
        raise _misfit(method, data)
    if method.exact and held(data).fractional:
        raise InputError(
            f"{method.name} needs counts that are whole numbers. Round them, or use an approximate"
            " method"
        )
    return studies


def keeps_one_group(method: Method) -> bool:
    """Returns whether the method keeps strata that lack one of the two groups.

    Pairs, matched sets and a single table cannot represent such a stratum.
    """
    return method.accepts in (*GENERAL.values(), Doses) and not method.within_strata


def _suits_design(method: Method, reading: Reading) -> bool:
    """Returns whether the method suits the study's design.

    For a method on counts, only person-time is checked here. Converting the counts checks the rest.
    """
    if method.accepts is Subjects:
        return reading.sampling in method.designs
    return sampling_of(method.accepts).has_time == reading.sampling.has_time


def _unused_role(method: Method, reading: Reading) -> Role | None:
    """Returns a role that the study has, and that the method declares that it cannot use."""
    for argument, role in ROLES.items():
        if reading.roles[argument] and getattr(method, role.declared_by, True) is False:
            return role
    return None


def refuse_unused_roles(method: Method, reading: Reading) -> None:
    if not _suits_design(method, reading):
        fitting = _fitting(subjects_from(reading))
        raise InputError(
            f"{method.name} does not suit a {reading.sampling} study. Check design="
            f" (--design). Methods that suit these data: {listed(fitting, 20)}."
        )
    if role := _unused_role(method, reading):
        raise InputError(f"{method.name} {role.advice}")
    if reading.screen and reading.scores is not None and method.accepts not in (Doses, Subjects):
        raise InputError(
            f"{method.name} does not take scores (--scores): use test.trend, or.trend or regression"
        )


def _misfit(method: Method, data: Counts) -> InputError:
    """Returns the error for data that cannot be converted to the type that the method accepts."""
    fitting = _fitting(data)
    same_measure = [name for name, other in fitting.items() if other.measure == method.measure]
    advice = f"Methods that suit these data: {listed(same_measure or fitting, 20)}."
    is_case_control = sampling_of(type(data)) is CASE_CONTROL
    if isinstance(data, Doses):
        advice += " To compare each level with the first, use by_level()."
    elif method.accepts is Table and method.measure == "association":
        advice += " This test takes one table, and strata are never pooled automatically."
    elif method.accepts is Table and is_case_control:
        advice += " Strata are never pooled automatically. To pool them, use or.crude."
    elif (
        method.accepts is not Subjects and sampling_of(method.accepts) is COHORT and is_case_control
    ):
        advice += (
            ' For a follow-up study, use CohortPairs, CohortStrata or design="cohort" (casecontrol'
            " analyze --design cohort)."
        )
    needed, actual = method.accepts.__name__, type(most_specific(data)).__name__
    return InputError(f"{method.name} takes {needed} data, not {actual}. {advice}")


def needs_order(method: Method) -> bool:
    """Returns whether a method on doses needs ordered levels. Only an unscored test does not."""
    return method.measure != "association" or "scores" in method.options


def _has_doses(method: Method, reading: Reading) -> bool:
    try:
        return exposure_dose_scale(reading, 0).ordered or not needs_order(method)
    except InputError:
        return False


def _fits_counts(method: Method, counts: Counts) -> bool:
    if method.accepts is Subjects or (method.exact and held(counts).fractional):
        return False
    compares_subgroups = method.measure == "homogeneity" and not method.splittable
    if compares_subgroups and len(counts) < 2:
        return False
    return convert(counts, method.accepts, _any_design(method, counts)) is not None


def _fits_subjects(method: Method, reading: Reading) -> bool:
    if not _suits_design(method, reading):
        return False
    if _unused_role(method, reading):
        return False
    if method.accepts is Subjects:
        return True
    if not reading.is_binary:
        return method.accepts is Doses and _has_doses(method, reading)
    return _fits_counts(method, reading.tally(keeps_one_group(method)).data)


def all_methods() -> dict[str, Method]:
    REGISTRY.load_all()
    return {name: entry.method for name, entry in sorted(REGISTRY.entries.items())}


def _fitting(data: Data) -> dict[str, Method]:
    """Returns the methods that can take the data, by name."""
    methods = all_methods()
    if not isinstance(data, Subjects):
        return {name: method for name, method in methods.items() if _fits_counts(method, data)}
    reading = reading_of(data)
    if reading.exposures.from_matrix:
        # The first exposures stand for the whole matrix, which may be very large.
        reading = reading.with_exposures(reading.exposures.part(0, 64))
    return {name: method for name, method in methods.items() if _fits_subjects(method, reading)}


def available_methods(data: Data | None = None) -> dict[str, Method]:
    """Return the methods by name: all of them, or those that fit `data`.

    A plugin that could not be loaded is reported in a warning.

    >>> available_methods()["or.exact"].measure
    'odds_ratio'
    """
    REGISTRY.load_all()
    for problem in REGISTRY.problems:
        warnings.warn(problem, RuntimeWarning, stacklevel=2)
    if data is None:
        return all_methods()
    if not isinstance(data, Counts | Subjects):
        raise InputError(f"data must be one of casecontrol's data types, not {type(data).__name__}")
    return _fitting(data)
