"""Approximate intervals for the odds ratio of one table (PASS, chapter 208)."""

from collections.abc import Iterable

import numpy as np

from casecontrol import _core
from casecontrol.data import Floats, Table, stratum_arrays
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.association import null_moments, with_interval, z_test
from casecontrol.methods.catalog import method
from casecontrol.methods.wald import checked_by_score, wald_ratio


def woolf_of_cells(cells: Iterable[Floats], settings: Settings) -> Estimates:
    a, b, c, d = cells
    return wald_ratio(a * d / (b * c), 1 / a + 1 / b + 1 / c + 1 / d, settings, "or.exact")


def _plus_half(table: Table) -> list[Floats]:
    return [cell + 0.5 for cell in table.cells]


def _on_linear_scale(on_log: Estimates, settings: Settings) -> Estimates:
    estimate, error = on_log.estimate, on_log.estimate * on_log.standard_error
    usable = np.where(np.isinf(estimate), np.nan, error)
    low, high = (np.maximum(estimate + side * settings.z * usable, 0) for side in (-1, 1))
    low[np.isnan(estimate)], high[np.isnan(estimate)] = 0, np.inf
    return Estimates(estimate=estimate, low=low, high=high, standard_error=error)


@method(
    "or.woolf",
    Table,
    "Woolf 1955",
    "The sample odds ratio, normal limits on its log",
    title="the sample odds ratio, with Woolf's limits",
)
def woolf(table: Table, settings: Settings) -> Estimates:
    """The odds ratio ad/bc, with Woolf's (1955) limits.

    The variance of the log odds ratio is 1/a + 1/b + 1/c + 1/d.

    >>> cc.compute("or.woolf", cc.Table(96, 104, 109, 666))
    or.woolf, 95% two-sided
      estimate    low   high        p
         5.640  4.001  7.951  5.5e-23
    """
    return woolf_of_cells(table.cells, settings)


@method(
    "or.gart",
    Table,
    "Gart 1966",
    "or.woolf, with ½ added to each cell",
    title="the sample odds ratio with ½ added, and logit limits",
)
def gart(table: Table, settings: Settings) -> Estimates:
    """`or.woolf` with ½ added to each cell (Gart 1966). PASS calls it Logarithm.

    >>> round(cc.compute("or.gart", cc.Table(9, 0, 4, 2)).estimate, 2)
    10.56
    """
    return checked_by_score(
        woolf_of_cells(_plus_half(table), settings), table, settings, "or.exact"
    )


@method(
    "or.simple",
    Table,
    "PASS, chapter 208",
    "Normal limits on the linear scale",
    title="the sample odds ratio, with normal limits",
)
def simple(table: Table, settings: Settings) -> Estimates:
    """The odds ratio ψ, with normal limits on its own scale (PASS, chapter 208).

    The limits are ψ ± z ψ √(1/a + 1/b + 1/c + 1/d), truncated at 0. A table with a zero cell has no
    limits.

    >>> cc.compute("or.simple", cc.Table(96, 104, 109, 666))
    or.simple, 95% two-sided
      estimate    low   high
         5.640  3.703  7.577
    """
    return _on_linear_scale(woolf(table, settings), settings)


@method(
    "or.simple_half",
    Table,
    "PASS, chapter 208",
    "or.simple, with ½ added to each cell",
    title="the sample odds ratio with ½ added, and normal limits",
)
def simple_half(table: Table, settings: Settings) -> Estimates:
    """`or.simple` with ½ added to each cell (PASS, chapter 208).

    >>> round(cc.compute("or.simple_half", cc.Table(96, 104, 109, 666)).high, 3)
    7.547
    """
    return _on_linear_scale(woolf_of_cells(_plus_half(table), settings), settings)


def _score(
    table: Table, settings: Settings, *, continuity: bool = False, unbiased: bool = False
) -> Estimates:
    a, b, c, d = table.cells
    low, high, *risk_ratios = _core.cornfield(stratum_arrays(table), settings, continuity, unbiased)
    test = z_test(*null_moments(table, unbiased), settings, continuity)
    result = with_interval(test, a * d / (b * c), low, high)
    if continuity:
        result.details = {
            "risk_ratio_low": 0 * a if settings.alternative == "less" else risk_ratios[0],
            "risk_ratio_high": a + np.inf if settings.alternative == "greater" else risk_ratios[1],
        }
    return result


@method(
    "or.farrington_manning",
    Table,
    "Farrington and Manning 1990",
    "Score (Cornfield) limits",
    title="the sample odds ratio, with Cornfield's score limits",
)
def farrington_manning(table: Table, settings: Settings) -> Estimates:
    """The odds ratio, with score limits (Farrington and Manning 1990).

    The interval contains the odds ratios that the score test does not reject. These are Cornfield's
    limits, and the test is Pearson's χ² test.

    >>> cc.compute("or.farrington_manning", cc.Table(9, 0, 4, 2))
    or.farrington_manning, 95% two-sided
      estimate     low  high       p
           inf  0.8833   inf  0.0628
    A count of zero puts the estimate at the end of its range.
    """
    return _score(table, settings)


@method(
    "or.miettinen_nurminen",
    Table,
    "Miettinen and Nurminen 1985",
    "Score limits, with the variance times N/(N − 1)",
    title="the sample odds ratio, with Miettinen-Nurminen limits",
)
def miettinen_nurminen(table: Table, settings: Settings) -> Estimates:
    """The odds ratio, with the score limits of Miettinen and Nurminen (1985).

    The variance of the score is multiplied by N/(N − 1).

    >>> round(cc.compute("or.miettinen_nurminen", cc.Table(96, 104, 109, 666)).low, 4)
    4.0025
    """
    return _score(table, settings, unbiased=True)


@method(
    "or.fleiss",
    Table,
    "Fleiss 1981",
    "Score limits with a continuity correction",
    title="the sample odds ratio, with corrected score limits",
)
def fleiss(table: Table, settings: Settings) -> Estimates:
    """The odds ratio, with continuity-corrected score limits (Fleiss 1981) and Yates's test.

    `details` has `risk_ratio_low` and `risk_ratio_high`. Each comes from the table fitted at one
    limit: it is the proportion in the first row, a/(a + b), divided by that in the second row. This
    is a risk ratio only if the rows are cohorts and the first column counts their cases.

    >>> round(cc.compute("or.fleiss", cc.Table(96, 104, 109, 666)).low, 4)
    3.943
    """
    return _score(table, settings, continuity=True)
