"""Attributable risk: the proportion of all cases that would not occur without the exposure."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from casecontrol import InputError, _core
from casecontrol.data import CohortStrata, Floats, Strata, stratum_arrays
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.catalog import method
from casecontrol.methods.cohort import pooled
from casecontrol.methods.exact import exact
from casecontrol.methods.stratified import mantel_haenszel_with_variance
from casecontrol.methods.wald import NO_VARIANCE, checked_against, checked_by_score, withhold

Interval: TypeAlias = Callable[[Floats, Floats, Settings], Estimates]
PerStratum: TypeAlias = list[float] | None

# The indices in the list that `_exact_proportions` returns.
_OBSERVED, _LOW, _HIGH = range(3)

# With at least this many people in every cell, the limits on the log scale are reliable.
_WELL_FILLED = 5

_HALVED = (
    "A stratum has no unexposed controls, so that count was replaced by ½, as Whittemore does."
    " ar.mantel_haenszel needs no such correction."
)
_SMALL_STRATA = (
    "These strata are too small for Whittemore's estimator, which is then badly biased. Use"
    " ar.mantel_haenszel."
)
_NO_ESTIMATE = (
    "There is no estimate if a stratum has cases but no controls, or lacks the cases that the"
    " estimator needs. Merge that stratum with another, or use ar.mantel_haenszel."
)
_INFINITE = (
    "An infinite odds ratio has no variance, so the attributable risk has no limits or p-value."
    " Use ar.conservative."
)
_EXCLUDES_0 = (
    "These limits exclude 0, but the data do not rule it out. Logit limits can never reach 0, and"
    " normal limits are too narrow for sparse data. Use ar.log or ar.conservative."
)
_NO_LOGIT = "Logit limits exist only for an estimate between 0 and 1."


def _per_stratum(highest: float, description: str, value: Any) -> PerStratum:
    if value is None:
        return None
    values = np.atleast_1d(np.asarray(value, dtype=float))
    if values.ndim != 1 or not ((values >= 0) & (values < highest)).all() or not values.any():
        raise ValueError(f"it must have one value for each stratum: {description}")
    return values.tolist()  # type: ignore[no-any-return]


_KNOWN_RATES = {
    "disease_rates": partial(_per_stratum, 1, "a risk between 0 and 1 (30 per 100,000 is 0.0003)"),
    "population": partial(_per_stratum, np.inf, "a population size that is not negative"),
}


def _wald(estimate: Floats, variance: Floats, settings: Settings) -> Estimates:
    result = Estimates.normal(estimate, variance, settings)
    result.high[np.isnan(estimate)] = 1.0
    result.low = np.minimum(result.low, 1.0)
    return result


def _log(estimate: Floats, variance: Floats, settings: Settings) -> Estimates:
    """Returns limits computed on log(1 − AR) (Walter 1976)."""
    log_scale_variance = np.where(variance == 0, 0.0, variance / (1 - estimate) ** 2)
    result = Estimates.normal(-np.log1p(-estimate), log_scale_variance, settings)
    result.low, result.high = -np.expm1(-result.low), -np.expm1(-result.high)
    result.estimate, result.standard_error = estimate, np.sqrt(variance)
    return result


def _logit(estimate: Floats, variance: Floats, settings: Settings) -> Estimates:
    """Returns limits computed on log(AR / (1 − AR)) (Leung and Kupper 1981).

    They cannot test whether AR is 0.
    """
    inside = (estimate > 0) & (estimate < 1)
    error, residual = np.sqrt(variance), 1 - estimate
    factor = np.exp(settings.z * error / (estimate * residual))
    factor[~inside | (error == 0)] = np.nan
    low = estimate / (estimate + residual * factor)
    high = estimate / (estimate + residual / factor)
    low = np.maximum(low, np.finfo(float).tiny)  # It may underflow, but it is never 0.
    return Estimates(
        estimate=estimate, low=low, high=high, standard_error=error, notes={_NO_LOGIT: ~inside}
    )


def _advised(estimate: Floats, variance: Floats, settings: Settings) -> Estimates:
    result, logit = _wald(estimate, variance, settings), _logit(estimate, variance, settings)
    use_logit = (estimate >= 0.21) & (estimate <= 0.79)
    result.low, result.high = np.where(
        use_logit, [logit.low, logit.high], [result.low, result.high]
    )
    result.statistic = result.log_p_value = None
    result.details = {"logit": use_logit}
    return result


def _whittemore(
    interval: Interval,
    strata: Strata,
    settings: Settings,
    rates: PerStratum,
    population: PerStratum,
) -> tuple[Estimates, list[Floats]]:
    """Returns Whittemore's estimates, and the figures of the score test of no effect.

    Those figures are the excess, its variance, the smallest count and the number of strata with
    people.
    """
    if (rates is None) != (population is None):
        raise InputError("give both disease_rates and population, or neither")
    known = None if rates is None or population is None else (rates, population)
    estimate, variance, halved, too_small, *score = _core.attributable(
        stratum_arrays(strata), settings, known
    )
    result = interval(estimate, variance, settings)
    result.notes = {**(result.notes or {}), _HALVED: halved > 0, _SMALL_STRATA: too_small > 0}
    return withhold(result, np.isnan(estimate), _NO_ESTIMATE), score


def _exact_proportions(exposed: Floats, unexposed: Floats, settings: Settings) -> list[Floats]:
    """Returns the proportion exposed and its exact limits.

    The limits come from the exact odds ratio of discordant pairs with the same two counts.
    """
    a, b, c, d = (np.broadcast_to(cell, (len(exposed), 2)) for cell in np.eye(2)[[0, 1, 1, 0]])
    *odds, _ = _core.exact(
        (a, b, c, d, np.column_stack([exposed, unexposed])), settings, False, 1.0
    )
    return [1 / (1 + 1 / value) for value in odds]


def _with_note_on_zero(result: Estimates, score: list[Floats], settings: Settings) -> Estimates:
    """Adds a note where the limits exclude 0, but the log limits or the corrected χ do not."""
    excess, variance, smallest_count, strata = score
    above = (result.low > 0) & (settings.alternative != "less")
    below = (result.high < 0) & (settings.alternative != "greater")
    residual = 1 - result.estimate
    margin = settings.z * result.standard_error / residual
    by_log = np.abs(np.log(residual)) < margin
    by_chi = (variance <= 0) | (np.abs(excess) - 0.5 < settings.z * np.sqrt(variance))
    # Opposite effects cancel in the χ, so it is ignored if there are several well-filled strata.
    by_chi &= (strata <= 1) | (smallest_count < _WELL_FILLED)
    result.notes = {**(result.notes or {}), _EXCLUDES_0: (above | below) & (by_log | by_chi)}
    return result


@method(
    "ar.wald",
    Strata,
    "Whittemore 1983",
    "Adjusted attributable risk, normal limits",
    options=_KNOWN_RATES,
    within_strata=False,
    title="Whittemore's estimator, with normal limits",
)
def wald(
    strata: Strata,
    settings: Settings,
    *,
    disease_rates: PerStratum = None,
    population: PerStratum = None,
) -> Estimates:
    """The attributable risk (AR), with Wald limits (Whittemore 1983, equations 5 and 6).

    The estimate is 1 − Σ b (c + d) / (d n), where n is the total number of cases. The limits are
    the estimate ± z standard errors, so the upper limit may exceed 1.

    The method assumes a rare disease and enough people in every stratum. If you give
    `disease_rates` and `population` for each stratum, it uses Whittemore's equations A1 to A4, and
    the disease need not be rare.

    >>> result = cc.compute("ar.wald", cc.Table(235, 42, 220, 74))
    >>> round(result.estimate, 3), round(result.standard_error, 3)
    (0.398, 0.105)
    """
    result, score = _whittemore(_wald, strata, settings, disease_rates, population)
    return checked_against(result, score, "ar.conservative")


@method(
    "ar.log",
    Strata,
    "Whittemore 1983",
    "Adjusted attributable risk, limits on log(1 − AR)",
    options=_KNOWN_RATES,
    within_strata=False,
    title="Whittemore's estimator, with limits on the log scale",
)
def log(
    strata: Strata,
    settings: Settings,
    *,
    disease_rates: PerStratum = None,
    population: PerStratum = None,
) -> Estimates:
    """The estimate of `ar.wald`, with normal limits on log(1 − AR) (Whittemore 1983, appendix).

    >>> round(cc.compute("ar.log", cc.Table(235, 42, 220, 74)).low, 3)
    0.153
    """
    result, score = _whittemore(_log, strata, settings, disease_rates, population)
    return checked_against(result, score, "ar.conservative")


@method(
    "ar.logit",
    Strata,
    "Whittemore 1983",
    "Adjusted attributable risk, limits on its logit",
    options=_KNOWN_RATES,
    within_strata=False,
    title="Whittemore's estimator, with logit limits",
)
def logit(
    strata: Strata,
    settings: Settings,
    *,
    disease_rates: PerStratum = None,
    population: PerStratum = None,
) -> Estimates:
    """The estimate of `ar.wald`, with normal limits on its logit (Whittemore 1983, appendix).

    The limits never reach 0, so there is no test. An estimate outside (0, 1) has no limits.

    >>> round(cc.compute("ar.logit", cc.Table(235, 42, 220, 74)).low, 3)
    0.219
    """
    return _with_note_on_zero(
        *_whittemore(_logit, strata, settings, disease_rates, population), settings
    )


@method(
    "ar.whittemore",
    Strata,
    "Whittemore 1983",
    "Adjusted attributable risk, logit or normal limits",
    options=_KNOWN_RATES,
    within_strata=False,
    title="Whittemore's estimator, with logit or normal limits",
)
def advised(
    strata: Strata,
    settings: Settings,
    *,
    disease_rates: PerStratum = None,
    population: PerStratum = None,
) -> Estimates:
    """The attributable risk, with the limits that Whittemore (1983) advises.

    It uses `ar.logit` if the estimate is from 0.21 to 0.79, and `ar.wald` otherwise.

    >>> cc.compute("ar.whittemore", cc.Table(235, 42, 220, 74)).details
    {'logit': True}
    """
    return _with_note_on_zero(
        *_whittemore(_advised, strata, settings, disease_rates, population), settings
    )


@method(
    "ar.mantel_haenszel",
    Strata,
    "Greenland 1987",
    "Attributable risk for sets and small strata",
    within_strata=False,
    title="the Mantel-Haenszel estimator",
)
def mantel_haenszel(strata: Strata, settings: Settings) -> Estimates:
    """The attributable risk (AR) from the Mantel-Haenszel odds ratio.

    The estimate is p (1 − 1/ψ), where p is the proportion of cases who are exposed and ψ is the
    Mantel-Haenszel odds ratio, assumed to be the same in all strata. The limits are computed on
    log(1 − AR) (Greenland 1987; Kuritz and Landis 1987).

    >>> coffee = cc.MatchedSets([[8, 8], [16, 23, 4]], [[8, 3], [20, 22, 3]])
    >>> round(cc.compute("ar.mantel_haenszel", coffee).estimate, 3)
    0.264
    """
    a, b = map(strata.total, strata.cells[:2])
    psi, log_variance = mantel_haenszel_with_variance(strata)
    p = a / (a + b)
    estimate = p * (1 - 1 / psi)
    from_ratio = (p / psi) ** 2 * (log_variance + 2 * (psi - 1) / a)
    result = _log(estimate, from_ratio + estimate**2 * b / (a * (a + b)), settings)
    result.notes = {NO_VARIANCE: result.standard_error == 0}
    withhold(result, psi == 0, "An odds ratio of 0 gives no finite attributable risk.")
    withhold(result, np.isinf(psi), _INFINITE)
    return checked_by_score(result, strata, settings, "ar.conservative")


@method(
    "ar.conservative",
    Strata,
    "Miettinen 1974",
    "Attributable risk for sparse data, from exact limits",
    exact=True,
    within_strata=False,
    title="a conservative method that combines exact limits",
)
def conservative(strata: Strata, settings: Settings) -> Estimates:
    """The attributable risk, with conservative limits built from exact limits.

    The estimate is p (1 − 1/ψ), where p is the proportion of cases who are exposed (Miettinen
    1974). The odds ratio ψ and the p-value are those of `or.exact`. The limits are the smallest and
    largest values that the exact limits of p and ψ allow. They are wide, but they exist when a cell
    is zero, and they exclude 0 only if `or.exact` excludes 1.

    If no case is exposed, p can be arbitrarily small, so stratified data have an upper limit of 0.
    For a single table, limits below 0 are made narrower by Levin's formula, which uses the
    proportion of controls who are exposed.

    >>> cc.compute("ar.conservative", cc.MatchedPairs(3, 9, 0, 8))
    ar.conservative, 95% two-sided
      estimate     low    high       p
        0.6000  0.1779  0.8088  0.0039
    """
    a, b, c, d = map(strata.total, strata.cells)
    ratio = exact(strata, settings)
    one_table = strata.total(sum(strata.cells) > 0) == 1
    of_cases, of_controls = _exact_proportions(a, b, settings), _exact_proportions(c, d, settings)

    def risk(psi: Floats, if_harmful: int, if_protective: int) -> Floats:
        """Returns the attributable risk from `psi` and the proportions at the given indices."""
        harmful = of_cases[if_harmful] * (1 - 1 / psi)
        excess = of_controls[if_protective] * (psi - 1)
        protective = np.where(
            one_table, excess / (1 + excess), of_cases[if_protective] * (1 - 1 / psi)
        )
        return np.where(psi >= 1, harmful, protective)

    low = risk(ratio.low, _LOW, _HIGH)
    return Estimates(
        estimate=risk(ratio.estimate, _OBSERVED, _OBSERVED),
        low=np.where(np.isnan(low), -np.inf, low),
        high=risk(ratio.high, _HIGH, _LOW) + 0.0,  # Adding 0 turns -0 into 0.
        log_p_value=ratio.log_p_value,
    )


@method(
    "ar.population",
    CohortStrata,
    "Whittemore 1983",
    "Adjusted attributable risk in a population",
    within_strata=False,
    title="standardisation to the whole population",
)
def in_population(cohort: CohortStrata, settings: Settings) -> Estimates:
    """The attributable risk (AR) in a sample of the whole population (Whittemore 1983, equation 4).

    The estimate is 1 − expected cases / observed cases. The expected cases are those that would
    occur if everyone had the risk of the unexposed in their stratum. The limits are computed on
    log(1 − AR) by the delta method, and assume one sample of the whole population.

    >>> population = cc.CohortStrata([6, 57], [6, 1], [11994, 227943], [35994, 11999])
    >>> round(cc.compute("ar.population", population).estimate, 6)
    0.6
    """
    a, b, c, d = cohort.cells
    n = a + b + c + d
    risk = b / (b + d)
    cases = cohort.total(a + b)
    unknown = cohort.total((b + d == 0) & (n > 0)) > 0
    residual = np.where(unknown, np.nan, cohort.total(n * risk) / cases)
    # Each term is a cell's count times the square of a derivative with respect to that count: that
    # of the expected cases, minus `residual` times that of the observed cases.
    weight = n / (b + d)
    case_effect = risk - residual[:, None]
    terms = (
        a * case_effect**2
        + b * (case_effect + weight * (1 - risk)) ** 2
        + c * risk**2
        + d * (risk - weight * risk) ** 2
    )
    variance = np.where(cohort.total(a + c) > 0, cohort.total(terms) / cases**2, 0.0)
    result = _log(1 - residual, np.where(unknown, np.nan, variance), settings)
    withhold(result, unknown, "A stratum has no unexposed people, so there is no estimate.")
    return checked_by_score(result, cohort, settings, "rr.miettinen_nurminen")


@method(
    "ar.levin",
    CohortStrata,
    "Levin 1953",
    "Unadjusted attributable risk in a population",
    within_strata=False,
    pools_strata=True,
    title="Levin's formula, unadjusted",
)
def levin(cohort: CohortStrata, settings: Settings) -> Estimates:
    """The unadjusted attributable risk, by Levin's formula (Whittemore 1983, equation 2).

    The estimate is P (R − 1) / (1 + P (R − 1)), where P is the prevalence of exposure and R is the
    crude risk ratio. It equals `ar.population` on the pooled strata.

    >>> population = cc.CohortStrata([6, 57], [6, 1], [11994, 227943], [35994, 11999])
    >>> round(cc.compute("ar.levin", population).estimate, 6)
    0.4
    """
    return in_population(pooled(cohort), settings)
