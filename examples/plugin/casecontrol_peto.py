"""Peto's one-step odds ratio, as a casecontrol plugin."""

from collections.abc import Iterator

import numpy as np

from casecontrol import Estimates, Method, Settings, Strata, hookimpl


def peto(strata: Strata, settings: Settings) -> Estimates:
    """One Newton step from an odds ratio of 1: its log is (O − E) / V, with variance 1 / V."""
    a, b, c, d = strata.cells
    n = a + b + c + d
    excess = strata.total((a * d - b * c) / n)
    variance = strata.total((a + b) * (c + d) * (a + c) * (b + d) / (n**2 * (n - 1)))
    return Estimates.log_normal(np.exp(excess / variance), 1 / variance, settings)


@hookimpl
def casecontrol_methods() -> Iterator[Method]:
    yield Method(
        name="or.peto",
        measure="odds_ratio",
        accepts=Strata,
        function=peto,
        summary="Peto's one-step odds ratio",
        title="Peto's one-step method",
        reference="Yusuf and others 1985",
        within_strata=True,
    )
