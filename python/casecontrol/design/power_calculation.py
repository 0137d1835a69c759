"""`power`: the power of a test, or the sample size or odds ratio that gives a target power."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from casecontrol.design.power_plan import Power
from casecontrol.design.rows import Values, from_rows, grid_of
from casecontrol.design.tested_study import TestedStudy, checked_shares
from casecontrol.design.words import FOR_POWER, Design, own_word
from casecontrol.engine import Alternative
from casecontrol.errors import InputError


def power(
    method: str,
    *,
    control_exposure: Values,
    cases: int | Iterable[int] | None = None,
    odds_ratio: Values | None = None,
    power: Values | None = None,
    algorithm: Literal["exact", "normal"] = "exact",
    case_exposure: Values | None = None,
    ratio: Values = 1,
    controls: int | Iterable[int] | None = None,
    confidence_level: Values = 0.95,
    alternative: Alternative = "two-sided",
    dropout: Values = 0,
    design: Design = "unmatched",
    correlation: Values = 0,
    shares: Sequence[float] | None = None,
    **options: Any,
) -> Power:
    """Returns the power of a test, or the sample size or odds ratio that gives a target power.

    Give two of `cases`, `odds_ratio` and `power`, and it finds the third. If you give all three, it
    finds the number of controls. If you give lists of values, it computes every combination.

    The search for a sample size tries every n up to 100. Above 100, it measures how much the power
    fluctuates nearby, and tries each n whose power could be on either side of the target.

    The probabilities are estimated from 20,000 simulated studies in three cases: for sets with
    several controls per case, for strata, and when the sum would have more than 4 million study
    results. The Monte Carlo error is at most 0.0035. The same random numbers are used for every
    sample size, so the answer is repeatable and the power curve is smooth.

    A method rejects the null hypothesis if its p-value is at most 1 − `confidence_level`. For a
    two-sided test, a rejection in either direction counts. If a method gives no p-value, its
    confidence interval decides. A note tells you if the method rejects far too often when there is
    no effect, or if zero counts often prevent it from giving a test.

    Args:
        method: The test that will be run. A method without p-values rejects when its interval
            excludes the null value.
        control_exposure: The probability that a control is exposed. For `"strata"`, give one per
            stratum.
        cases: The number of cases.
        odds_ratio: The true odds ratio. You can give `case_exposure` instead.
        power: The target power.
        algorithm: `"exact"` sums over the possible results, or simulates them if there are too
            many. `"normal"` is the normal approximation in textbooks, and accepts
            `continuity=True`.
        case_exposure: The probability that a case is exposed.
        ratio: The number of controls per case. The total number of controls is rounded up.
        controls: A fixed number of controls, instead of `ratio`.
        confidence_level: 1 minus the significance level of the test.
        alternative: `"greater"` or `"less"` for a one-sided test.
        dropout: The proportion of enrolled people, or of whole matched sets, that will give no
            data.
        design: `"sets"` matches `ratio` controls to each case. `"strata"` is frequency matching.
        correlation: The correlation between the exposures of a case and its control, for `"sets"`
            (Dupont 1988).
        shares: The proportion of the cases, and of the controls, in each stratum. The values are
            scaled to sum to 1. By default they are equal.
        **options: The options of the method.

    >>> power("test.fisher", cases=40, ratio=2, control_exposure=0.2, odds_ratio=3).power < 0.75
    True
    """
    if design == "matched" and np.size(control_exposure) < 2:  # type: ignore[arg-type]
        raise InputError(
            'for individual matching, give design="sets" (--design sets). For frequency matching,'
            ' give design="strata", and one control_exposure for each stratum'
        )
    design = own_word(design, FOR_POWER)  # type: ignore[assignment]
    if algorithm not in ("exact", "normal"):
        raise InputError(f"algorithm must be 'exact' or 'normal', not {algorithm!r}")
    effect = odds_ratio if case_exposure is None else case_exposure
    if sum(value is None for value in (cases, effect, power)) > 1:
        raise InputError(
            "give two of cases (--cases), odds_ratio (--odds-ratio) and power (--power). The third"
            " is then calculated"
        )
    if "alpha" in options:
        raise InputError("alpha is not an argument: give confidence_level, which is 1 minus alpha")
    finds_controls = all(value is not None for value in (cases, effect, power))
    if (
        design != "sets"
        and (controls is not None or finds_controls)
        and np.any(np.asarray(ratio) != 1)
    ):
        how = "calculated from cases, odds_ratio and power" if controls is None else "given"
        raise InputError(f"the number of controls is {how}, so leave out ratio")
    stratified = design == "strata"
    if stratified and case_exposure is not None:
        raise InputError(
            'with design="strata", give the common odds_ratio instead of case_exposure'
        )
    if shares is not None and not stratified:
        raise InputError('shares applies only to strata: add design="strata" (--design strata)')
    stratum_shares = checked_shares(shares, control_exposure) if stratified else (1.0,)
    by_stratum = {"control_exposure": tuple(control_exposure)} if stratified else {}  # type: ignore[arg-type]
    grid, many = grid_of(
        confidence_level=confidence_level,
        control_exposure=None if stratified else control_exposure,
        correlation=correlation,
        ratio=ratio,
        dropout=dropout,
        odds_ratio=odds_ratio,
        case_exposure=case_exposure,
        power=power,
        controls=controls,
        cases=cases,
    )
    shared = method, design, alternative, algorithm, options
    rows = [
        TestedStudy(*shared, arguments | by_stratum, stratum_shares).row() for arguments in grid
    ]
    return from_rows(
        Power,
        rows,
        many,
        method=method,
        design=design,
        alternative=alternative,
        algorithm=algorithm,
        shares=stratum_shares if stratified else (),
        stratum_exposures=by_stratum.get("control_exposure", ()),
        options=options,
    )
