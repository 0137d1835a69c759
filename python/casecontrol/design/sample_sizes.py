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
    """Returns the smallest study whose confidence interval is no wider than `width`.

    The interval is computed from the expected counts. In a real study it will be wider about half
    the time, unless you give `assurance`. If you give lists of values, it computes every
    combination.

    For matched sets, as in Dupont (1988), the distribution of the number of exposed people in a set
    assumes that the controls are independent, given their case's exposure. Given that number, the
    matched odds ratio determines the probability that the case is one of the exposed people.

    Args:
        method: Any method that gives an interval for the odds ratio. For an exact method, the
            expected counts are rounded.
        control_exposure: The probability that a control is exposed.
        width: The distance between the two limits or, if one-sided, from the estimate to the limit.
        odds_ratio: The expected odds ratio. Give this or `case_exposure`.
        case_exposure: The probability that a case is exposed.
        ratio: The number of controls per case. The total number of controls is rounded up.
        cases: A fixed number of cases, instead of `ratio`. The number of controls is then found.
        controls: A fixed number of controls, instead of `ratio`. The number of cases is then found.
        confidence_level: The confidence level of the interval, between 0 and 1.
        alternative: `"greater"` for a lower limit only, or `"less"` for an upper limit only.
        dropout: The proportion of enrolled people, or of whole matched sets, that will give no
            data.
        design: `"sets"` for individual matching of `ratio` controls to each case.
        correlation: The correlation between the exposures of a case and its control, for `"sets"`
            (Dupont 1988).
        assurance: The required probability that a real study's interval is no wider than `width`.
        **options: The options of the method.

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
    for arguments in grid:
        target = number_between("width", arguments["width"], 0, math.inf)
        study = PlannedStudy(method, design, alternative, options, arguments)
        if arguments["assurance"] is None:
            rows.append(study.solve(target))
        else:
            probability = number_between("assurance", arguments["assurance"], 0, 1)
            rows.append(study.assure(target, probability))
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
    """Returns the confidence interval to expect from a study of a given size.

    It is the reverse of `sample_size`. If `controls` is not given, there are `ratio` controls per
    case. If `width` is given, the plan's `assurance` is the probability that the interval of a real
    study is no wider than `width`.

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
    for arguments in grid:
        study = PlannedStudy(method, design, alternative, options, arguments)
        has_width = arguments["width"] is not None
        target = number_between("width", arguments["width"], 0, math.inf) if has_width else math.nan
        rows.append(study.row(*study.groups.as_given(), target, [], assured=has_width))
    return from_rows(
        Plan, rows, many, method=method, design=design, alternative=alternative, options=options
    )
