"""Whittemore's simulation in vectorised NumPy, as the peer for `simulate`."""

import numpy as np

Z = 1.959963984540054


def simulate(scenario, replicates, rng):
    """Returns the estimates' mean and SD, and the coverage and mean length of three intervals."""
    n, even = scenario.cases, np.full(scenario.strata, 1 / scenario.strata)
    cases = rng.multinomial(n, even, replicates)
    if scenario.design == "matched":
        controls = cases * (scenario.controls // n)
    else:
        controls = rng.multinomial(scenario.controls, even, replicates)
    x2 = rng.binomial(cases, 1 - scenario.case_exposure)
    y1 = rng.binomial(controls, scenario.control_exposure)
    y2 = np.maximum(controls - y1, 0.5)
    truth = 1 - (1 - scenario.case_exposure) / (1 - scenario.control_exposure)

    with np.errstate(all="ignore"):
        expected = controls * x2 / y2
        residual = expected.sum(axis=1) / n
        squares = (expected * (controls + x2 * y1 / y2) / y2).sum(axis=1)
        risk, w = 1 - residual, Z * np.sqrt(squares - n * residual**2) / n
        log, logit = np.exp(w / residual), np.exp(np.where(risk > 0, w / (risk * residual), np.nan))
        low = np.array([risk - w, 1 - residual * log, 1 / (1 + residual * logit / risk)])
        high = np.array([risk + w, 1 - residual / log, 1 / (1 + residual / logit / risk)])
        defined = (~np.isnan(low)).sum(axis=1)
        coverage = ((low <= truth) & (truth <= high)).sum(axis=1) / defined
        return risk.mean(), risk.std(ddof=1), coverage, np.nansum(high - low, axis=1) / defined
