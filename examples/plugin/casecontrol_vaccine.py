"""Vaccine effectiveness, as a casecontrol plugin that defines its own measure."""

import math
from collections.abc import Iterator

from casecontrol import Estimates, Measure, Method, Settings, Strata, compute, hookimpl

EFFECTIVENESS = Measure(
    name="vaccine_effectiveness",
    title="vaccine effectiveness",
    abbreviation="VE",
    lowest=-math.inf,
    null=0,
    highest=1,
    truth=lambda odds_ratio, exposed_cases: 1 - odds_ratio,
)


def effectiveness(strata: Strata, settings: Settings) -> Estimates:
    """1 − the exact odds ratio, where the exposed are the vaccinated."""
    # A high effectiveness is a low odds ratio, so the alternatives and the limits are swapped.
    sides = {"less": "greater", "greater": "less", "two-sided": "two-sided"}
    ratio = compute(
        "or.exact",
        strata,
        confidence_level=settings.confidence_level,
        alternative=sides[settings.alternative],  # type: ignore[arg-type]
        threads=settings.threads or None,
    )
    return Estimates(
        estimate=1 - ratio.estimate,
        low=1 - ratio.high,
        high=1 - ratio.low,
        log_p_value=ratio.log_p_value,
    )


@hookimpl
def casecontrol_methods() -> Iterator[Method]:
    yield Method(
        name="ve.exact",
        measure=EFFECTIVENESS,
        accepts=Strata,
        function=effectiveness,
        summary="Vaccine effectiveness, with exact limits",
        title="one minus the conditional odds ratio",
        interval="exact limits",
        reference="Orenstein and others 1985",
        citations=[
            "Orenstein WA, Bernier RH, Dondero TJ, and others. Field evaluation of vaccine"
            " efficacy. Bull World Health Organ 1985;63:1055-1068."
        ],
        exact=True,
        within_strata=True,
    )
