"""The commands that design a study."""

import inspect
import itertools
import sys
import threading
from collections.abc import Sequence
from typing import Annotated, Any

from casecontrol import design as designs
from casecontrol.cli import options as o
from casecontrol.cli import tell
from casecontrol.design.scenario import whittemore_scenarios
from casecontrol.display.grid import wrapped
from casecontrol.errors import InputError

# The number of seconds after which the user is told why a calculation is slow.
_PATIENCE = 10
_STILL_SUMMING = (
    "Still working. A study of this size has many possible outcomes to sum, which may take a"
    " minute for each combination of values."
)

Numbers = list[float] | None
Sizes = list[int] | None

OddsRatio = Annotated[Numbers, o.flag("The assumed true odds ratio.")]
CaseExposure = Annotated[
    Numbers, o.flag("The probability that a case is exposed. Use it instead of --odds-ratio.")
]
Correlation = Annotated[
    Numbers, o.flag("The correlation between the exposures of a case and its matched control.")
]
Ratio = Annotated[Numbers, o.flag("The number of controls per case. The default is 1.")]
FixedControls = Annotated[Sizes, o.flag("The number of controls, if it is fixed.")]
Dropout = Annotated[
    Numbers, o.flag("The proportion of enrolled people who will give no data, such as 0.1.")
]
_CONTROL_EXPOSURE = o.flag("The probability that a control is exposed.")

# A run of fewer studies ends before a progress bar could be read.
_LONG_RUN = 200_000


def _set_flags(**flags: Sequence[Any] | None) -> dict[str, Any]:
    """Returns the values of the flags that the user gave."""
    return {name: list(values) for name, values in flags.items() if values}


def sample_size(
    control_exposure: Annotated[list[float], _CONTROL_EXPOSURE],
    width: Annotated[
        Numbers,
        o.flag(
            "The target width of the confidence interval. Without it, the command finds the"
            " width for the given --cases."
        ),
    ] = None,
    odds_ratio: OddsRatio = None,
    case_exposure: CaseExposure = None,
    ratio: Ratio = None,
    cases: Annotated[Sizes, o.flag("The number of cases, if it is fixed.")] = None,
    controls: FixedControls = None,
    dropout: Dropout = None,
    design: Annotated[
        str, o.flag("The study design: unmatched, or sets (individually matched).", "NAME")
    ] = "unmatched",
    correlation: Correlation = None,
    assurance: Annotated[
        Numbers, o.flag("The required probability that the interval is no wider than --width.")
    ] = None,
    method: Annotated[
        str, o.flag("The method that will give the confidence interval.", "NAME")
    ] = "or.mantel_haenszel",
    option: o.Options = None,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    vaccine_efficacy: Annotated[
        bool, o.flag("State the vaccine efficacy, 1 − OR, in the summary.")
    ] = False,
    format: o.FormatFlag = o.Format.TABLE,
    plot: o.Plot = None,
) -> None:
    """Find the sample size for a given confidence interval width.

    To compare several values, repeat a numeric flag. Every combination is computed.

    \b
    Example:
      casecontrol sample-size --odds-ratio 0.7 --control-exposure 0.06 --width 0.2 --ratio 4
    """
    o.check_plot(plot)
    if not (width or cases):
        raise InputError("give --width to find the sample size, or --cases to find the width")
    numbers = _set_flags(
        control_exposure=control_exposure,
        width=width,
        odds_ratio=odds_ratio,
        case_exposure=case_exposure,
        ratio=ratio,
        cases=cases,
        controls=controls,
        dropout=dropout,
        correlation=correlation,
        assurance=assurance,
    )
    if assurance and not width:
        raise InputError("--assurance needs a target width: add --width")
    # If both group sizes are fixed, only the probability of reaching the width is left to find.
    solving = width and not (cases and controls)
    planner: Any = designs.sample_size if solving or assurance else designs.precision
    plan = planner(
        method,
        design=design,
        confidence_level=level,
        alternative=alternative.value,
        **numbers,
        **o.method_options(option, inspect.signature(planner).parameters),
    )
    o.save_plot(plan, plot)
    o.show(plan, format)
    if format is o.Format.TABLE and (len(plan.cases) == 1 or vaccine_efficacy):
        for paragraph in plan.summary(vaccine_efficacy=vaccine_efficacy).split("\n\n"):
            print(f"\n{wrapped(paragraph)}")


def power(
    control_exposure: Annotated[
        list[float],
        o.flag(
            "The probability that a control is exposed. With --design strata, give the flag"
            " once per stratum."
        ),
    ],
    cases: Annotated[Sizes, o.flag("The number of cases.")] = None,
    odds_ratio: OddsRatio = None,
    power: Annotated[Numbers, o.flag("The target power, such as 0.8.")] = None,
    case_exposure: CaseExposure = None,
    ratio: Ratio = None,
    controls: FixedControls = None,
    dropout: Dropout = None,
    design: Annotated[
        str,
        o.flag(
            "The study design: unmatched, sets (individually matched) or strata (frequency"
            " matched).",
            "NAME",
        ),
    ] = "unmatched",
    correlation: Correlation = None,
    shares: Annotated[
        Numbers,
        o.flag(
            "The proportion of the subjects who are in a stratum. Give the flag once per stratum."
        ),
    ] = None,
    method: Annotated[str, o.flag("The test that will be run.", "NAME")] = "or.exact",
    algorithm: Annotated[
        str,
        o.flag(
            "How to compute the power: exact, or normal for the normal approximation in textbooks.",
            "NAME",
        ),
    ] = "exact",
    option: o.Options = None,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    format: o.FormatFlag = o.Format.TABLE,
    plot: o.Plot = None,
) -> None:
    """Find the power, the sample size or the detectable odds ratio.

    Give two of --cases, --odds-ratio and --power, and the command finds the third. To compare
    several values, repeat a numeric flag. Every combination is computed.

    \b
    Example:
      casecontrol power --odds-ratio 2 --control-exposure 0.3 --power 0.9
    """
    o.check_plot(plot)
    numbers = _set_flags(
        control_exposure=control_exposure,
        cases=cases,
        odds_ratio=odds_ratio,
        power=power,
        case_exposure=case_exposure,
        ratio=ratio,
        controls=controls,
        dropout=dropout,
        correlation=correlation,
        shares=shares,
    )
    settings: dict[str, Any] = {
        "design": design,
        "algorithm": algorithm,
        "confidence_level": level,
        "alternative": alternative.value,
    }
    options = o.method_options(option, inspect.signature(designs.power).parameters)
    reminder = threading.Timer(_PATIENCE, tell, [_STILL_SUMMING])
    reminder.start()
    try:
        plan = designs.power(method, **(numbers | settings | options))
    finally:
        reminder.cancel()
    o.save_plot(plan, plot)
    o.show(plan, format)
    if format is o.Format.TABLE and len(plan.to_dict()["results"]) == 1:
        print(f"\n{wrapped(plan.summary())}")


def simulate(
    cases: Annotated[Sizes, o.flag("The number of cases.")] = None,
    controls: Annotated[Sizes, o.flag("The number of controls.")] = None,
    control_exposure: Annotated[Numbers, _CONTROL_EXPOSURE] = None,
    odds_ratio: OddsRatio = None,
    case_exposure: CaseExposure = None,
    strata: Annotated[Sizes, o.flag("The number of strata. The default is 1.")] = None,
    design: Annotated[
        list[str] | None,
        o.flag(
            "The study design: unmatched (the default), strata, sets (individually matched) or"
            " matched (frequency matched).",
            "NAME",
        ),
    ] = None,
    correlation: Correlation = None,
    whittemore: Annotated[bool, o.flag("Simulate the 144 scenarios of Whittemore (1983).")] = False,
    method: o.Methods = None,
    replicates: Annotated[int, o.flag("The number of simulated studies per scenario.")] = 1000,
    seed: Annotated[
        int | None, o.flag("The random seed. The same seed gives the same results.")
    ] = None,
    level: o.Level = 0.95,
    alternative: o.SideFlag = o.Side.TWO_SIDED,
    threads: o.Threads = None,
    format: o.FormatFlag = o.Format.TABLE,
    plot: o.Plot = None,
) -> None:
    """Show how well methods perform on simulated studies.

    To compare several scenarios, repeat a flag that describes the study. Every combination is
    simulated.

    \b
    Example:
      casecontrol simulate --cases 50 --controls 100 --control-exposure 0.2 --odds-ratio 2
    """
    o.check_plot(plot)
    values = _set_flags(
        cases=cases,
        controls=controls,
        control_exposure=control_exposure,
        odds_ratio=odds_ratio,
        case_exposure=case_exposure,
        strata=strata,
        design=design,
        correlation=correlation,
    )
    if whittemore and values:
        raise InputError(
            "--whittemore sets the scenarios itself: leave out"
            f" --{next(iter(values)).replace('_', '-')}"
        )
    if not (whittemore or (cases and controls and control_exposure)):
        raise InputError("give --cases, --controls and --control-exposure, or --whittemore")
    if whittemore:
        scenarios = whittemore_scenarios()
        default_methods = ["ar.wald", "ar.log", "ar.logit"]
    else:
        scenarios = [
            designs.Scenario(**dict(zip(values, row, strict=True)))
            for row in itertools.product(*values.values())
        ]
        default_methods = ["or.exact", "or.mid_p", "or.mantel_haenszel"]
    simulation = designs.simulate(
        method or default_methods,
        scenarios,
        replicates=replicates,
        seed=seed,
        confidence_level=level,
        alternative=alternative.value,
        threads=threads,
        keep_estimates=plot is not None and len(scenarios) == 1,
        progress=sys.stderr.isatty() and replicates * len(scenarios) >= _LONG_RUN,
    )
    o.save_plot(simulation, plot)
    o.show(simulation, format)
