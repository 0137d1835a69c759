"""Odds ratios that are adjusted by regression."""

from typing import Any

from casecontrol.data import Subjects
from casecontrol.engine import Estimates, Settings
from casecontrol.methods.catalog import method
from casecontrol.methods.regression.batches import regression
from casecontrol.methods.regression.models import MODEL_OPTIONS, Choices

_OPTIONS = {
    "interval": (None, "wald", "profile"),
    **MODEL_OPTIONS,
    "tail": ("normal", "saddlepoint"),
}


@method(
    "or.conditional_logistic",
    Subjects,
    "Prentice and Breslow 1978",
    "Conditional logistic regression",
    options=_OPTIONS,
    splittable=False,
    uses_clusters=True,
    by_exposure=True,
    gives_covariance=True,
    gives_term_tests=True,
    interval=Choices.interval_of,
    holds_when_sparse=Choices.hold_when_sparse,
    title="conditional logistic regression",
)
def conditional_logistic(subjects: Subjects, settings: Settings, **options: Any) -> Estimates:
    """The odds ratio of each term, by conditional logistic regression (Prentice and Breslow 1978).

    The likelihood is conditional on the number of cases in each set, and is exact for sets of any
    size (Gail, Lubin and Rubinstein 1981).

    `interval` is `"wald"` or `"profile"`. Profile limits come with likelihood-ratio p-values.
    `firth=True` penalises the likelihood (Firth 1993), and makes profile limits the default.
    `robust=True` gives sandwich standard errors, clustered by set. A study with `cluster` gets
    them by default, by cluster. `tail="saddlepoint"` gives each
    term the p-value of `test.score` and, where counts are sparse, limits that agree with it.

    `reference` maps a text or categorical column to its reference level. `formula` can add
    interactions. A formula is run as Python code, so use only formulas that you trust.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"ill": [1, 0] * 3, "dose": [2, 1, 2, 1, 0, 1], "set": list("aabbcc")})
    >>> subjects = cc.Subjects(frame, case="ill", exposure="dose", strata="set")
    >>> round(cc.compute("or.conditional_logistic", subjects)["dose"].estimate, 6)
    2.0
    """
    return regression(subjects, settings, Choices(True, **options).checked(subjects))


@method(
    "or.logistic",
    Subjects,
    "Prentice and Pyke 1979",
    "Logistic regression",
    options=_OPTIONS,
    splittable=False,
    uses_clusters=True,
    by_exposure=True,
    gives_covariance=True,
    gives_term_tests=True,
    interval=Choices.interval_of,
    holds_when_sparse=Choices.hold_when_sparse,
    by_outcome=True,
    within_strata=False,
    title="logistic regression",
)
def logistic(subjects: Subjects, settings: Settings, **options: Any) -> Estimates:
    """The odds ratio of each term, by logistic regression without conditioning.

    It suits an unmatched or frequency-matched study. Strata enter the model as terms. Only the
    intercept, which is in `details`, depends on how cases and controls were sampled (Prentice and
    Pyke 1979). The options are those of `or.conditional_logistic`, but robust standard errors treat
    each person as independent (White 1982), unless the study has `cluster`.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"ill": [1, 1, 0, 0], "smoker": [1, 0, 1, 0], "n": [30, 10, 20, 40]})
    >>> subjects = cc.Subjects(frame, case="ill", exposure="smoker", count="n")
    >>> round(cc.compute("or.logistic", subjects)["smoker"].estimate, 6)
    6.0
    """
    return regression(subjects, settings, Choices(False, **options).checked(subjects))
