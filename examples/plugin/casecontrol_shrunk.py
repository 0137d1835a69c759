"""Empirical Bayes shrinkage, as a casecontrol plugin whose rows depend on each other."""

from collections.abc import Iterator

import numpy as np

from casecontrol import Estimates, Method, Settings, Table, hookimpl


def shrunk(table: Table, settings: Settings) -> Estimates:
    """Each log odds ratio, pulled towards the mean of all by as much as chance explains its spread.

    The spread of the true values is DerSimonian and Laird's (1986) estimate.
    """
    a, b, c, d = (cell + 0.5 for cell in table.cells)
    own, weight = np.log(a * d / (b * c)), 1 / (1 / a + 1 / b + 1 / c + 1 / d)
    excess = np.sum(weight * (own - np.average(own, weights=weight)) ** 2) - (len(own) - 1)
    spread = np.fmax(excess / (weight.sum() - np.sum(weight**2) / weight.sum()), 0)
    precision = 1 / (spread + 1 / weight)
    mean, kept = np.average(own, weights=precision), spread * precision
    variance = kept / weight + (1 - kept) ** 2 / precision.sum()
    return Estimates.log_normal(np.exp(mean + kept * (own - mean)), variance, settings)


@hookimpl
def casecontrol_methods() -> Iterator[Method]:
    yield Method(
        name="or.empirical_bayes",
        measure="odds_ratio",
        accepts=Table,
        function=shrunk,
        summary="Odds ratios shrunk towards their mean",
        title="empirical Bayes shrinkage",
        reference="DerSimonian and Laird 1986",
        splittable=False,
    )
