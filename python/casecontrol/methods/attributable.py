"""Attributable risk: the share of all cases that would not occur without the exposure."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from casecontrol import _core
from casecontrol.data import CohortStrata, Floats, Strata
from casecontrol.data.counts import for_core
from casecontrol.engine import Estimates, Settings
from casecontrol.errors import InputError
from casecontrol.methods.catalog import method
from casecontrol.methods.stratified import mantel_haenszel_with_variance

Interval: TypeAlias = Callable[[Floats, Floats, Settings], Estimates]
Known: TypeAlias = list[float] | None

_HALVED = (
    "A stratum has no unexposed controls, and ½ was put in their place, as Whittemore does. "
    "ar.mantel_haenszel needs no such device."
)
_THIN = (
    "These strata are too thin for Whittemore's estimator, which is then badly biased. "
    "Use ar.mantel_haenszel."
)
_NO_ESTIMATE = (
    "There is no estimate if a stratum has cases but no controls, or lacks the cases that it needs."
)
_NO_LOGIT = "Logit limits exist only for an estimate between 0 and 1."


def _between(highest: float, wanted: str) -> Callable[[Any], Known]:
    def checked(value: Any) -> Known:
        if value is None:
            return None
        values = np.atleast_1d(np.asarray(value, dtype=float))
        if values.ndim != 1 or not ((values >= 0) & (values < highest)).all() or not values.any():
            raise ValueError(f"it must have one {wanted} for each stratum")
        return values.tolist()  # type: ignore[no-any-return]

    return checked


_KNOWN = {
    "disease_rates": _between(1, "risk between 0 and 1 (30 per 100,000 is 0.0003)"),
    "population": _between(np.inf, "size, not negative,"),
}


def _wald(estimate: Floats, variance: Floats, settings: Settings) -> Estimates:
    found = Estimates.normal(estimate, variance, settings)
    found.high[np.isnan(estimate)] = 1.0
    found.low = np.minimum(found.low, 1.0)
    return found


def _log(estimate: Floats, variance: Floats, settings: Settings) -> Estimates:
    """Limits on log(1 − AR) (Walter 1976)."""
    on_log = np.where(variance == 0, 0.0, variance / (1 - estimate) ** 2)
    found = Estimates.normal(-np.log1p(-estimate), on_log, settings)
    found.low, found.high = -np.expm1(-found.low), -np.expm1(-found.high)
    found.estimate, found.standard_error = estimate, np.sqrt(variance)
    return found


def _logit(estimate: Floats, variance: Floats, settings: Settings) -> Estimates:
    """Limits on log(AR / (1 − AR)) (Leung and Kupper 1981). They cannot test that AR is 0."""
    inside, error, residual = (estimate > 0) & (estimate < 1), np.sqrt(variance), 1 - estimate
    factor = np.exp(settings.z * error / (estimate * residual))
    factor[~inside | (error == 0)] = np.nan
    low, high = estimate / (estimate + residual * factor), estimate / (estimate + residual / factor)
    low = np.maximum(low, np.finfo(float).tiny)  # It may underflow, but it is never 0.
    return Estimates(
        estimate=estimate, low=low, high=high, standard_error=error, notes={_NO_LOGIT: ~inside}
    )


def _advised(estimate: Floats, variance: Floats, settings: Settings) -> Estimates:
    found, logit = _wald(estimate, variance, settings), _logit(estimate, variance, settings)
    shorter = (estimate >= 0.21) & (estimate <= 0.79)
    found.low, found.high = np.where(shorter, [logit.low, logit.high], [found.low, found.high])
    found.statistic, found.log_p_value, found.details = None, None, {"logit": shorter}
    return found


def _without(found: Estimates, undefined: Any, note: str) -> Estimates:
    """No limits or test in the `undefined` rows, whose data do not lack information."""
    if not np.count_nonzero(undefined):
        return found
    for name in ("low", "high", "statistic", "log_p_value"):
        if (figures := getattr(found, name)) is not None:
            figures[undefined] = np.nan
    found.notes = {**(found.notes or {}), note: undefined}
    return found


def _whittemore(
    interval: Interval, strata: Strata, settings: Settings, rates: Known, population: Known
) -> Estimates:
    if (rates is None) != (population is None):
        raise InputError("give both disease_rates and population, or neither")
    known = None if rates is None or population is None else (rates, population)
    estimate, variance, halved, thin = _core.attributable(for_core(strata), settings, known)
    found = interval(estimate, variance, settings)
    found.notes = {**(found.notes or {}), _HALVED: halved > 0, _THIN: thin > 0}
    return _without(found, np.isnan(estimate), _NO_ESTIMATE)


@method(
    "ar.wald",
    Strata,
    "Whittemore 1983",
    "Adjusted attributable risk, normal limits",
    options=_KNOWN,
    within_strata=False,
)
def wald(
    strata: Strata, settings: Settings, *, disease_rates: Known = None, population: Known = None
) -> Estimates:
    """1 − Σ b (c + d) / (d n), for n cases in all, ± z standard errors (Whittemore 1983, 5 and 6).

    It assumes a rare disease and well-filled strata. With each stratum's `disease_rates` and
    `population`, it uses her A1 to A4 and needs no rare disease. The upper limit may exceed 1.

    >>> result = cc.compute("ar.wald", cc.Table(235, 42, 220, 74))
    >>> round(result.estimate, 3), round(result.standard_error, 3)
    (0.398, 0.105)
    """
    return _whittemore(_wald, strata, settings, disease_rates, population)


@method(
    "ar.log",
    Strata,
    "Whittemore 1983",
    "Adjusted attributable risk, limits on log(1 − AR)",
    options=_KNOWN,
    within_strata=False,
)
def log(
    strata: Strata, settings: Settings, *, disease_rates: Known = None, population: Known = None
) -> Estimates:
    """As `ar.wald`, with normal limits on log(1 − AR) (Whittemore 1983, appendix).

    >>> round(cc.compute("ar.log", cc.Table(235, 42, 220, 74)).low, 3)
    0.153
    """
    return _whittemore(_log, strata, settings, disease_rates, population)


@method(
    "ar.logit",
    Strata,
    "Whittemore 1983",
    "Adjusted attributable risk, limits on its logit",
    options=_KNOWN,
    within_strata=False,
)
def logit(
    strata: Strata, settings: Settings, *, disease_rates: Known = None, population: Known = None
) -> Estimates:
    """As `ar.wald`, with normal limits on the logit (Whittemore 1983, appendix).

    They never reach 0, so there is no test; an estimate outside (0, 1) has no limits.

    >>> round(cc.compute("ar.logit", cc.Table(235, 42, 220, 74)).low, 3)
    0.219
    """
    return _whittemore(_logit, strata, settings, disease_rates, population)


@method(
    "ar.whittemore",
    Strata,
    "Whittemore 1983",
    "Adjusted attributable risk, logit or normal limits",
    options=_KNOWN,
    within_strata=False,
)
def advised(
    strata: Strata, settings: Settings, *, disease_rates: Known = None, population: Known = None
) -> Estimates:
    """`ar.logit` for an estimate from 0.21 to 0.79, else `ar.wald`, as Whittemore (1983) advises.

    >>> cc.compute("ar.whittemore", cc.Table(235, 42, 220, 74)).details
    {'logit': True}
    """
    return _whittemore(_advised, strata, settings, disease_rates, population)


@method(
    "ar.mantel_haenszel",
    Strata,
    "Greenland 1987",
    "Attributable risk for matched sets and thin strata",
    within_strata=False,
)
def mantel_haenszel(strata: Strata, settings: Settings) -> Estimates:
    """p (1 − 1/ψ), with limits on log(1 − AR) (Greenland 1987; Kuritz and Landis 1987).

    p is the exposed share of cases and ψ the Mantel-Haenszel odds ratio, taken as common to all
    strata.

    >>> coffee = cc.MatchedSets([[8, 8], [16, 23, 4]], [[8, 3], [20, 22, 3]])
    >>> round(cc.compute("ar.mantel_haenszel", coffee).estimate, 3)
    0.264
    """
    a, b = map(strata.total, strata.cells[:2])
    psi, of_log = mantel_haenszel_with_variance(strata)
    p = a / (a + b)
    estimate = p * (1 - 1 / psi)
    from_ratio = np.where(np.isinf(psi), 0.0, (p / psi) ** 2 * (of_log + 2 * (psi - 1) / a))
    found = _log(estimate, from_ratio + estimate**2 * b / (a * (a + b)), settings)
    return _without(found, psi == 0, "An odds ratio of 0 gives no finite attributable risk.")


@method(
    "ar.population",
    CohortStrata,
    "Whittemore 1983",
    "Adjusted attributable risk in a population",
    within_strata=False,
)
def in_population(cohort: CohortStrata, settings: Settings) -> Estimates:
    """1 − the cases expected at each stratum's unexposed risk, over all (Whittemore 1983, 4).

    The limits are on log(1 − AR), by the delta method, for one sample of the whole population.

    >>> population = cc.CohortStrata([6, 57], [6, 1], [11994, 227943], [35994, 11999])
    >>> round(cc.compute("ar.population", population).estimate, 6)
    0.6
    """
    a, b, c, d = cohort.cells
    n, risk, cases = a + b + c + d, b / (b + d), cohort.total(a + b)
    unknown = cohort.total((b + d == 0) & (n > 0)) > 0
    residual = np.where(unknown, np.nan, cohort.total(n * risk) / cases)
    # Each term is a cell's count times the square of its effect on the expected cases less theirs.
    lever, ill = n / (b + d), risk - residual[:, None]
    terms = (
        a * ill**2
        + b * (ill + lever * (1 - risk)) ** 2
        + c * risk**2
        + d * (risk - lever * risk) ** 2
    )
    variance = np.where(cohort.total(a + c) > 0, cohort.total(terms) / cases**2, 0.0)
    found = _log(1 - residual, np.where(unknown, np.nan, variance), settings)
    return _without(found, unknown, "A stratum has no unexposed people, so there is no estimate.")


@method(
    "ar.levin",
    CohortStrata,
    "Levin 1953",
    "Unadjusted attributable risk in a population",
    within_strata=False,
)
def levin(cohort: CohortStrata, settings: Settings) -> Estimates:
    """P (R − 1) / (1 + P (R − 1)), for prevalence P and crude risk ratio R (Whittemore 1983, 2).

    It is `ar.population` on the pooled strata.

    >>> population = cc.CohortStrata([6, 57], [6, 1], [11994, 227943], [35994, 11999])
    >>> round(cc.compute("ar.levin", population).estimate, 6)
    0.4
    """
    a, b, c, d = (cohort.total(cell)[:, None] for cell in cohort.cells)
    return in_population(CohortStrata(a, b, c, d, fractional=True), settings)
