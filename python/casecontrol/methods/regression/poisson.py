"""Rate ratios and risk ratios that are adjusted by Poisson regression."""

from collections.abc import Mapping
from typing import Any

from casecontrol.data import Subjects
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.catalog import method
from casecontrol.methods.regression.batches import regression
from casecontrol.methods.regression.models import MODEL_OPTIONS, TERM_OPTIONS, Choices

_RATE_OPTIONS = {
    "interval": (None, "wald", "profile"),
    **MODEL_OPTIONS,
    "scaled": (False, True),
    "sparse": (False, True),
}


def _is_for_sparse_data(options: Mapping[str, Any]) -> bool:
    return bool(options.get("sparse"))


@method(
    "irr.poisson",
    Subjects,
    "Breslow and Day 1987",
    "Poisson regression of rates, conditional on strata",
    options=_RATE_OPTIONS,
    designs=["person-time"],
    splittable=False,
    uses_clusters=True,
    by_exposure=True,
    within_strata=False,
    gives_covariance=True,
    gives_term_tests=True,
    interval=Choices.interval_of,
    holds_when_sparse=_is_for_sparse_data,
    title="Poisson regression",
)
def rate_ratios(subjects: Subjects, settings: Settings, **options: Any) -> Estimates:
    """The rate ratio of each term, by Poisson regression (Breslow and Day 1987).

    The fit is conditional on the total number of events in each stratum, with the log of time as
    the offset. The results equal those of a model with one term per stratum. So each stratum may be
    one person, as in a self-controlled case series.

    `interval`, `firth`, `formula` and `reference` work as in `or.conditional_logistic`. `details`
    has Pearson's `dispersion`, and `scaled=True` multiplies the variances by it. `robust=True`
    gives sandwich standard errors: by row if the strata are few and large, and otherwise clustered
    by stratum. `sparse=True` gives profile limits and, for a ratio of 0 or infinity, uses the exact
    probability of that extreme result. With few events, its p-values come from Barndorff-Nielsen's
    modified likelihood root wherever that makes them more than 5% larger.

    >>> rows = {"events": [41, 15], "years": [28010, 19017], "x": [1, 0]}
    >>> study = cc.Subjects(rows, case="events", exposure="x", time="years", design="person-time")
    >>> round(cc.compute("irr.poisson", study)["x"].estimate, 4)
    1.8558
    """
    return regression(
        subjects, settings, Choices(True, poisson="rate ratio", **options).checked(subjects)
    )


@method(
    "rr.poisson",
    Subjects,
    "Zou 2004",
    "Adjusted risk ratios, by Poisson regression",
    options=TERM_OPTIONS,
    designs=["cohort"],
    splittable=False,
    uses_clusters=True,
    by_exposure=True,
    within_strata=False,
    gives_covariance=True,
    title="Poisson regression with sandwich errors",
)
def risk_ratios(subjects: Subjects, settings: Settings, **options: Any) -> Estimates:
    """The risk ratio of each term in a cohort, by modified Poisson regression (Zou 2004).

    Each stratum has its own baseline risk. The standard errors are HC0 sandwich errors. They are
    clustered by stratum if the strata are many or small, as matched sets are. They are too small if
    there are few cases, and a note then says so.

    >>> rows = {"ill": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [30, 10, 70, 90]}
    >>> study = cc.Subjects(rows, case="ill", exposure="x", count="n", design="cohort")
    >>> round(cc.compute("rr.poisson", study)["x"].estimate, 6)
    3.0
    """
    return regression(
        subjects,
        settings,
        Choices(True, robust=True, poisson="risk ratio", **options).checked(subjects),
    )
