"""Sample size for a given precision, and the reverse (PASS, chapter 208)."""

import math
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

from casecontrol.design.expected_study import PlannedStudy
from casecontrol.design.exposure import number_between
from casecontrol.design.plan import Plan
from casecontrol.design.rows import Values, from_rows, grid_of
from casecontrol.engine import Alternative

Design: TypeAlias = Literal["unmatched", "sets"]


def sample_size(
    method: str,
    *,
    control_exposure: Values,
    width: Values,
    odds_ratio: Values | None = None,
    case_exposure: Values | None = None,
    ratio: Values = 1,
    cases: int | Iterable[int] | None = None,
    controls: int | Iterable[int] | None = None,
    confidence_level: Values = 0.95,
    alternative: Alternative = "two-sided",
    dropout: Values = 0,
    design: Design = "unmatched",
    correlation: Values = 0,
    assurance: Values | None = None,
    **options: Any,
) -> Plan:
    """The smallest study whose interval, on the expected counts, is no wider than `width`.

    A real study's is wider about half the time, unless there is `assurance`. Lists of values give
    the grid of all their combinations.

    Args:
        method: Any interval for the odds ratio. An exact one gets the counts rounded.
        control_exposure: The chance that a control is exposed.
        width: From limit to limit; one-sided, from the estimate to the limit.
        odds_ratio: The one expected. Give this or `case_exposure`.
        case_exposure: The chance that a case is exposed.
        ratio: Controls a case. The controls are rounded up.
        cases: Fixes the cases, and solves for the controls, in place of `ratio`.
        controls: The reverse.
        confidence_level: Between 0 and 1.
        alternative: `"greater"` for a lower limit only, `"less"` for an upper.
        dropout: The share of those enrolled, or of whole matched sets, who will give no data.
        design: `"sets"` for individual matching of `ratio` controls to each case.
        correlation: Of a case's exposure with its control's, for `"sets"` (Dupont 1988).
        assurance: The chance wanted that a real study's interval is that narrow.
        **options: The method's own.

    >>> plan = sample_size("or.woolf", odds_ratio=0.2, control_exposure=0.2, width=0.24, ratio=4)
    >>> plan.cases, plan.controls
    (281, 1124)
    """
    grid, many = grid_of(
        confidence_level=confidence_level,
        control_exposure=control_exposure,
        correlation=correlation,
        ratio=ratio,
        cases=cases,
        controls=controls,
        dropout=dropout,
        odds_ratio=odds_ratio,
        case_exposure=case_exposure,
        assurance=assurance,
        width=width,
    )
    rows = []
    for given in grid:
        target = number_between("width", given["width"], 0, math.inf)
        study = PlannedStudy(method, design, alternative, options, given)
        if given["assurance"] is None:
            rows.append(study.solve(target))
        else:
            rows.append(study.assure(target, number_between("assurance", given["assurance"], 0, 1)))
    return from_rows(
        Plan, rows, many, method=method, design=design, alternative=alternative, options=options
    )


def precision(
    method: str,
    *,
    cases: int | Iterable[int],
    control_exposure: Values,
    controls: int | Iterable[int] | None = None,
    odds_ratio: Values | None = None,
    case_exposure: Values | None = None,
    ratio: Values = 1,
    confidence_level: Values = 0.95,
    alternative: Alternative = "two-sided",
    dropout: Values = 0,
    design: Design = "unmatched",
    correlation: Values = 0,
    width: Values | None = None,
    **options: Any,
) -> Plan:
    """The interval to expect from a study of a given size: the reverse of `sample_size`.

    Without `controls`, there are `ratio` for each case. With `width`, the plan's `assurance` is the
    chance that a real study's interval is no wider.

    >>> plan = precision("or.woolf", cases=281, controls=1124, odds_ratio=0.2, control_exposure=0.2)
    >>> round(plan.width, 5)
    0.23969
    """
    grid, many = grid_of(
        confidence_level=confidence_level,
        control_exposure=control_exposure,
        correlation=correlation,
        ratio=ratio,
        dropout=dropout,
        odds_ratio=odds_ratio,
        case_exposure=case_exposure,
        width=width,
        controls=controls,
        cases=cases,
    )
    rows = []
    for given in grid:
        study = PlannedStudy(method, design, alternative, options, given)
        asked = given["width"] is not None
        target = number_between("width", given["width"], 0, math.inf) if asked else math.nan
        rows.append(study.row(*study.groups.as_given(), target, [], assured=asked))
    return from_rows(
        Plan, rows, many, method=method, design=design, alternative=alternative, options=options
    )
