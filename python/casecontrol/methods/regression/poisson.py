"""Rate ratios and risk ratios that are adjusted by Poisson regression."""

from collections.abc import Mapping
from typing import Any

from casecontrol.data import Subjects
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.catalog import method
from casecontrol.methods.regression.batches import regression
from casecontrol.methods.regression.models import MODEL_OPTIONS, Choices

_OF_RATES = {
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
    options=_OF_RATES,
    designs=["person-time"],
    splittable=False,
    by_exposure=True,
    within_strata=False,
    gives_covariance=True,
    gives_term_tests=True,
    interval=Choices.interval_of,
    holds_when_sparse=_is_for_sparse_data,
    title="Poisson regression",
)
def rate_ratios(subjects: Subjects, settings: Settings, **options: Any) -> Estimates:
    """The rate ratio of each term, given each stratum's total of events (Breslow and Day 1987).

    The log of time is the offset. The figures are those of a model with a term for each stratum,
    so the strata may be people, as in a self-controlled case series. `interval`, `firth`, `formula`
    and `reference` are as for `or.conditional_logistic`. `details` has Pearson's `dispersion`, and
    `scaled=True` multiplies the variances by it. `robust=True` gives sandwich errors: by row if the
    strata are few and large, and otherwise by stratum. `sparse=True` gives profile limits, and for
    a ratio of 0 or infinity the exact probability of that end.

    >>> rows = {"events": [41, 15], "years": [28010, 19017], "x": [1, 0]}
    >>> study = cc.Subjects(rows, case="events", exposure="x", time="years", design="person-time")
    >>> round(cc.compute("irr.poisson", study)["x"].estimate, 4)
    1.8558
    """
    return regression(subjects, settings, Choices(True, poisson="rate ratio", **options).checked())


@method(
    "rr.poisson",
    Subjects,
    "Zou 2004",
    "Adjusted risk ratios, by Poisson regression",
    options={name: MODEL_OPTIONS[name] for name in ("formula", "reference")},
    designs=["cohort"],
    splittable=False,
    by_exposure=True,
    within_strata=False,
    gives_covariance=True,
    title="Poisson regression with sandwich errors",
)
def risk_ratios(subjects: Subjects, settings: Settings, **options: Any) -> Estimates:
    """The risk ratio of each term in a cohort, with HC0 sandwich errors (Zou 2004).

    Each stratum has its own baseline risk. If the strata are many or small, as matched sets are,
    the errors are by stratum. They are too small if few people fall ill, and a note then says so.

    >>> rows = {"ill": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [30, 10, 70, 90]}
    >>> study = cc.Subjects(rows, case="ill", exposure="x", count="n", design="cohort")
    >>> round(cc.compute("rr.poisson", study)["x"].estimate, 6)
    3.0
    """
    return regression(
        subjects, settings, Choices(True, robust=True, poisson="risk ratio", **options)
    )
